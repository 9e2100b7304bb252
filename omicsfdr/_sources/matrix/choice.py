"""Which matrix is read, by the user's word, convention or evidence; and how deep its rows are."""

from dataclasses import replace
from typing import TYPE_CHECKING, Literal, cast

import numpy as np
import pandas as pd
from scipy import sparse

from omicsfdr._model.contrasts import Origin, var_table
from omicsfdr._sources.matrix.matrix import (
    LARGEST_LOG,
    Matrix,
    Scale,
    Summation,
    find_matrix,
    layer_names,
    normalized_sums,
    row_totals,
    some_rows,
)
from omicsfdr._sources.matrix.scale import with_scale
from omicsfdr._utils.messages import InputError, gather, inform, input_error, listing, warn
from omicsfdr.stats._numerics.arrays import FloatArray

if TYPE_CHECKING:
    from anndata import AnnData

# In order of preference. scanpy's pseudobulk is "sum".
_COUNT_LAYERS = ["counts", "raw_counts", "counts_raw", "rawcounts", "count", "raw", "sum"]
# Whole numbers that are only a part of each gene's count, or scanpy's other summaries of it.
_OTHER_LAYERS = {"spliced", "unspliced", "ambiguous", "nascent", "mature"}
_OTHER_LAYERS |= {"count_nonzero", "mean", "median", "var"}


def raw_counts(adata: "AnnData", layer: str | None, use_raw: bool | None, scale: str) -> Matrix:
    """The matrix to take for counts. `scale` is what the user said of the matrix named, or of X."""
    if layer is not None or use_raw:
        places = usual = [find_matrix(adata, layer, use_raw)]
    else:
        places = [find_matrix(adata, None, False)] if adata.X is not None else []
        places += [find_matrix(adata, None, True)] if adata.raw and use_raw is None else []
        usual = places + [
            find_matrix(adata, name, None)
            for convention in _COUNT_LAYERS
            for name in layer_names(adata)
            if name.lower() == convention
        ]
        places += [find_matrix(adata, name, None) for name in layer_names(adata)]
    samples = {one.name: some_rows(one.values)[0] for one in places}
    if scale in ("normalized", "log1p") and (layer is not None or use_raw or adata.X is not None):
        usual = usual[1:]
    known = {one.name for one in usual}
    others = [
        one
        for one in places
        if one.layer not in (None, layer) and one.name not in known
        if one.layer.lower() not in _OTHER_LAYERS
    ]

    matrix = _in_a_usual_place(usual, samples) or _behind_x(others, samples)
    if matrix is None and scale == "counts":
        matrix = _estimated(usual, others, samples, "log1p" in adata.uns)
    matrix = matrix or _by_guess(others, samples)
    if matrix is None:
        raise input_error(
            "This contrast needs raw counts, and none of {names} can be taken for them. Keep "
            'them before normalising, as in adata.layers["counts"] = adata.X.copy(). For '
            'estimated counts that are not whole, pass `layer=` and `scale="counts"`. For '
            'intensities, take log2, with NaN for those not detected, and pass `scale="log"`.',
            names=", ".join(samples) or "its matrices",
        )
    inform("counts", "Using the counts in {matrix}.", matrix=matrix.name)
    return matrix


def _in_a_usual_place(usual: list[Matrix], samples: dict[str, sparse.csr_array]) -> Matrix | None:
    """Of those with whole numbers, the first that has the most genes."""
    whole = [one for one in usual if _is_whole(samples[one.name])]
    # Zeros and ones alone say where a gene was detected.
    whole = [one for one in whole if samples[one.name].max() > 1] or whole
    if not whole:
        return None
    matrix = max(whole, key=lambda one: len(one.genes))
    own = samples[matrix.name]
    if others := [
        one.name
        for one in whole
        if one.genes.equals(matrix.genes) and _differ(own, samples[one.name])
    ]:
        warn(
            "several counts",
            "{matrix} was used, but {others} holds other whole numbers. If those are the raw "
            "counts, name them with `layer=` or `use_raw=True`.",
            matrix=matrix.name,
            others=" and ".join(others),
        )
    return matrix


def _behind_x(layers: list[Matrix], samples: dict[str, sparse.csr_array]) -> Matrix | None:
    """The layer of whole numbers that X was computed from."""
    whole = (one for one in layers if _is_whole(samples[one.name]))
    return next((one for one in whole if _relation_to_x(one, samples) == "source"), None)


def _estimated(
    usual: list[Matrix], layers: list[Matrix], samples: dict[str, sparse.csr_array], is_logged: bool
) -> Matrix | None:
    """Counts that aren't whole can't be told from normalised values, so their place decides."""
    is_only_raw = len(usual) == 1 and usual[0].use_raw
    if named := [one for one in usual if one.layer is not None or is_only_raw]:
        return named[0]
    beyond_logs = [one for one in usual + layers if samples[one.name].max() > LARGEST_LOG]
    matrix = next(iter(beyond_logs + usual[: not is_logged]), None)
    if matrix is not None and matrix.layer is not None:
        _warn_of_guess(matrix, layers)
    return matrix


def _by_guess(layers: list[Matrix], samples: dict[str, sparse.csr_array]) -> Matrix | None:
    """A layer of whole numbers that nothing speaks for, and nothing against."""
    possible = [
        one
        for one in sorted(layers, key=lambda one: "count" not in str(one.layer).lower())
        if _is_whole(samples[one.name]) and samples[one.name].max() > 1
        if _relation_to_x(one, samples) != "coarser"
    ]
    if possible:
        _warn_of_guess(possible[0], possible)
    return next(iter(possible), None)


def _warn_of_guess(matrix: Matrix, possible: list[Matrix]) -> None:
    warn(
        "assumed counts",
        "{matrix} was taken for the raw counts, though nothing shows that it holds them. Say which "
        "layer does, with `layer=`; the candidates are {layers}.",
        matrix=matrix.name,
        layers=listing(one.layer for one in possible),
    )


def _relation_to_x(layer: Matrix, samples: dict[str, sparse.csr_array]) -> str | None:
    """Normalising and logging keep the order of a row's values. Bins and masks merge some."""
    x, own = samples.get("adata.X"), samples[layer.name]
    if x is None or x.shape != own.shape:
        return None
    order = np.argsort(values := x[:: 1 + x.shape[0] // 10].toarray(), axis=1)
    rises, steps = (
        np.diff(np.take_along_axis(one, order, axis=1))
        for one in (values, own[:: 1 + x.shape[0] // 10].toarray())
    )
    if (steps < 0).any() or (steps[rises == 0] != 0).any():
        return None
    return "source" if (steps[rises > 0] > 0).all() else "coarser"


def _is_whole(sample: sparse.csr_array) -> bool:
    values = sample.data
    return bool(len(values) and np.all((values > 0) & (values == np.round(values))))


def _differ(one: sparse.csr_array, other: sparse.csr_array) -> bool:
    # From a file, the rows of two matrices are sampled alike only if they are stored alike.
    return one.shape == other.shape and (one != other).nnz > 0


# Where scanpy and Seurat keep a row's total over all genes.
_TOTALS = "total_counts", "n_counts", "nCount_RNA", "nUMI"
# Leaving out rare, mitochondrial or ribosomal genes keeps more than this share of genes or reads.
_SUBSET = 0.5
# Totals that are stale, as after downsampling, don't follow the counts that are left.
_LEAST_CORRELATION = 0.5


def with_depth(matrix: Matrix, adata: "AnnData") -> Matrix:
    """Give counts their depth over all genes, if they hold only some and the object knows it."""
    if not matrix.normalize:
        return matrix
    is_subset = _are_chosen_genes(matrix, adata)
    recorded = {
        name: pd.to_numeric(np.asarray(adata.obs[name]), errors="coerce").astype(float)
        for name in _TOTALS
        if name in adata.obs.columns
    }
    if not is_subset:
        recorded = {k: v for k, v in recorded.items() if matrix.depth < _SUBSET * np.median(v)}
    if not (is_subset or recorded):
        return matrix
    own = row_totals(matrix)
    found = _from_matrices(matrix, adata, own) if is_subset else None
    fitting = ((f"adata.obs[{k!r}]", totals) for k, totals in recorded.items() if _fit(totals, own))
    found = found or next(fitting, None)
    if found:
        inform(
            "depth",
            "{matrix} holds only some of the genes, so each row's depth was taken from {place}.",
            matrix=matrix.name,
            place=found[0],
        )
        return replace(matrix, totals=found[1])
    if is_subset:
        warn(
            "subset totals",
            "{matrix} holds only {count:,} chosen genes, and each row's depth was taken from "
            "those. If they were chosen as variable, all fold changes are shifted. Use the counts "
            "of all genes, or put their totals in adata.obs['total_counts'].",
            matrix=matrix.name,
            count=len(matrix.genes),
        )
    return matrix


def _are_chosen_genes(matrix: Matrix, adata: "AnnData") -> bool:
    if adata.raw is not None and len(matrix.genes) < _SUBSET * adata.raw.n_vars:
        return True
    var = adata.raw.var if matrix.use_raw else var_table(adata)
    return "highly_variable" in var and bool(var["highly_variable"].eq(True).all())


def _from_matrices(
    matrix: Matrix, adata: "AnnData", own: FloatArray
) -> tuple[str, FloatArray] | None:
    """Counts of more genes give the depth, and values that were normalised by it imply it."""
    for use_raw in [True] * (adata.raw is not None) + [False] * (adata.X is not None):
        try:
            with gather() as doubts:
                other = with_scale(find_matrix(adata, None, use_raw), adata, "auto")
            is_shared = other.genes.isin(matrix.genes)
            if doubts or is_shared.sum() != len(matrix.genes):
                continue
            if other.normalize and not is_shared.all():
                return other.name, row_totals(other)
            normalized = row_totals(other, is_shared)
        except InputError:  # Scaled values say nothing of depth.
            continue
        seen = normalized > 0
        # Equal totals mean that the genes were chosen first.
        if not other.normalize and np.ptp(normalized[seen]) > 0.01 * normalized.max():
            return other.name, own * normalized.max() / np.where(seen, normalized, np.inf)
    return None


def _fit(totals: FloatArray, own: FloatArray) -> bool:
    """Whether these can be the totals of the counts that are left and of others."""
    if not (totals >= 0.999 * own).all() or own.sum() > 0.999 * totals.sum():
        return False
    logs = np.log1p([totals, own])
    return bool(np.ptp(logs, axis=1).all() and np.corrcoef(logs)[0, 1] > _LEAST_CORRELATION)


def choose_matrix(
    adata: "AnnData",
    layer: str | None,
    use_raw: bool | None,
    scale: Scale | Literal["auto"],
    *,
    across_samples: bool,
) -> Matrix:
    """The matrix for a contrast. Samples need counts, unless they are log intensities."""
    if scale == "counts" or (across_samples and scale != "log"):
        counts = raw_counts(adata, layer, use_raw, scale)
        matrix = with_scale(counts, adata, "counts", is_given=scale == "counts")
    else:
        matrix = with_scale(find_matrix(adata, layer, use_raw), adata, scale)
    return with_depth(matrix, adata)


def matrix_behind(origin: Origin, adata: "AnnData") -> Matrix:
    """The matrix that a stored result came from, read as the user said then."""
    use_raw = origin.use_raw and adata.raw is not None if origin.groupby else None
    matrix = find_matrix(adata, origin.layer, use_raw)
    was_logged_since = (
        origin.scale == "counts" and matrix.name == "adata.X" and "log1p" in adata.uns
    )
    is_known = origin.scale == "log" or (origin.is_scale_given and not was_logged_since)
    scale = cast(Scale, origin.scale) if is_known else "auto"
    return with_depth(with_scale(matrix, adata, scale), adata)


def computed(name: str, origin: Origin, adata: "AnnData") -> pd.Series:
    """Each gene's "mean_expression" or "detection_rate", over all rows."""
    matrix = matrix_behind(origin, adata)
    everyone = np.zeros(adata.n_obs, np.intp)
    if origin.scale == "log":
        sums = Summation(everyone, 1, np.isnan).over(matrix.values)
        return pd.Series(1 - sums[0, 0] / adata.n_obs, matrix.genes)
    if name == "mean_expression":
        sums = normalized_sums(matrix, everyone, 1)
    else:
        sums = Summation(everyone, 1, np.sign).over(matrix.values)
    return pd.Series(sums[0, 0] / adata.n_obs, matrix.genes)
