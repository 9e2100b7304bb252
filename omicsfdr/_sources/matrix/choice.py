"""Which matrix is read: the one that the user names, or else by convention or evidence."""

from typing import TYPE_CHECKING, Literal, cast

import numpy as np
import pandas as pd
from scipy import sparse

from omicsfdr._model.contrasts import ESTIMATED_COUNTS, Origin
from omicsfdr._sources.matrix.matrix import (
    LARGEST_LOG,
    Matrix,
    Scale,
    Summation,
    find_matrix,
    known_and_missing,
    layer_names,
    normalized_sums,
    some_rows,
)
from omicsfdr._sources.matrix.scale import with_depth, with_scale
from omicsfdr._utils.messages import inform, input_error, listing, warn

if TYPE_CHECKING:
    from anndata import AnnData

# In order of preference. scanpy's pseudobulk is "sum".
_COUNT_LAYERS = ["counts", "raw_counts", "counts_raw", "rawcounts", "count", "raw", "sum"]
# Whole numbers that are only a part of each gene's count, or scanpy's other summaries of it.
_OTHER_LAYERS = {"spliced", "unspliced", "ambiguous", "nascent", "mature"}
_OTHER_LAYERS |= {"count_nonzero", "mean", "median", "var"}

# A few rows of each matrix, by its name.
_Excerpts = dict[str, sparse.csr_array]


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
        counts = _raw_counts(adata, layer, use_raw, scale)
        matrix = with_scale(counts, adata, "counts", is_given=scale == "counts")
    else:
        matrix = with_scale(find_matrix(adata, layer, use_raw), adata, scale)
    return with_depth(matrix, adata)


def matrix_behind(origin: Origin, adata: "AnnData") -> Matrix:
    """The matrix that a stored result came from, read as the user said then."""
    use_raw = origin.use_raw and adata.raw is not None if origin.groupby else None
    matrix = find_matrix(adata, origin.layer, use_raw)
    is_x_logged = matrix.name == "adata.X" and "log1p" in adata.uns
    was_logged_since = origin.scale == "counts" and is_x_logged
    is_known = origin.scale == "log" or (origin.is_scale_given and not was_logged_since)
    scale = cast(Scale, origin.scale) if is_known else "auto"
    return with_depth(with_scale(matrix, adata, scale), adata)


def computed_covariate(name: str, origin: Origin, adata: "AnnData") -> pd.Series:
    """Each gene's "mean_expression" or "detection_rate", over all rows."""
    matrix = matrix_behind(origin, adata)
    everyone = np.zeros(adata.n_obs, np.intp)
    if origin.scale == "log":
        _, missing = Summation(everyone, 1, np.asarray, known_and_missing).over(matrix.values)
        return pd.Series(1 - missing[0] / adata.n_obs, matrix.genes)
    if name == "mean_expression":
        sums = normalized_sums(matrix, everyone, 1)
    else:
        sums = Summation(everyone, 1, np.sign).over(matrix.values)
    return pd.Series(sums[0, 0] / adata.n_obs, matrix.genes)


def _raw_counts(adata: "AnnData", layer: str | None, use_raw: bool | None, scale: str) -> Matrix:
    """The matrix to take for counts. `scale` is what the user said of the matrix named, or of X."""
    if layer is not None or use_raw:
        places = usual = [find_matrix(adata, layer, use_raw)]
        layers = []
    else:
        places = [find_matrix(adata, None, False)] if adata.X is not None else []
        places += [find_matrix(adata, None, True)] if adata.raw and use_raw is None else []
        layers = [find_matrix(adata, name, None) for name in layer_names(adata)]
        by_convention = [
            one for name in _COUNT_LAYERS for one in layers if _lower_name(one) == name
        ]
        usual, places = places + by_convention, places + layers
    excerpts = {one.name: some_rows(one.values)[0] for one in places}
    if scale in ("normalized", "log1p") and (layer is not None or use_raw or adata.X is not None):
        usual = usual[1:]
    others = [one for one in layers if _lower_name(one) not in {*_COUNT_LAYERS, *_OTHER_LAYERS}]

    matrix = _in_a_usual_place(usual, excerpts) or _behind_x(others, excerpts)
    matrix = matrix or next((one for one in places if one.layer == ESTIMATED_COUNTS), None)
    if matrix is None and scale == "counts":
        matrix = _estimated(usual, others, excerpts, "log1p" in adata.uns)
    matrix = matrix or _by_guess(others, excerpts)
    if matrix is None:
        raise input_error(
            "This contrast needs raw counts, and `none of {names} can be taken for them. Keep them "
            'before normalising, as in adata.layers["counts"] = adata.X.copy()|these are not all '
            'whole numbers from 0 up`. If they are log2 values, pass `scale="log"`; and if they '
            'are estimated counts, as from salmon, `scale="counts"`. `Take np.log2(adata.X + 1) of '
            "FPKM or TPM, and log2 of intensities, with NaN for those not detected|With --samples, "
            "FPKM or TPM need --log-offset 1, and intensities --log-offset 0`.",
            names=", ".join(excerpts) or "its matrices",
        )
    inform("counts", "Using the counts in {matrix}.", matrix=matrix.name)
    return matrix


def _in_a_usual_place(usual: list[Matrix], excerpts: _Excerpts) -> Matrix | None:
    """Of those with whole numbers, the first that has the most genes."""
    whole = [one for one in usual if _is_whole(excerpts[one.name])]
    # Zeros and ones alone say where a gene was detected.
    whole = [one for one in whole if excerpts[one.name].max() > 1] or whole
    if not whole:
        return None
    matrix = max(whole, key=lambda one: len(one.genes))
    own = excerpts[matrix.name]
    alike = [one.name for one in whole if one.genes.equals(matrix.genes)]
    if others := [name for name in alike if _differ(own, excerpts[name])]:
        warn(
            "several counts",
            "{matrix} was used, but {others} holds other whole numbers. If those are the raw "
            "counts, name them with `layer=` or `use_raw=True`.",
            matrix=matrix.name,
            others=" and ".join(others),
        )
    return matrix


def _behind_x(layers: list[Matrix], excerpts: _Excerpts) -> Matrix | None:
    """The layer of whole numbers that X was computed from."""
    whole = (one for one in layers if _is_whole(excerpts[one.name]))
    return next((one for one in whole if _relation_to_x(one, excerpts) == "source"), None)


def _estimated(
    usual: list[Matrix], layers: list[Matrix], excerpts: _Excerpts, is_logged: bool
) -> Matrix | None:
    """Counts that aren't whole can't be told from normalised values, so their place decides."""
    is_only_raw = len(usual) == 1 and usual[0].use_raw
    if named := [one for one in usual if one.layer is not None or is_only_raw]:
        return named[0]
    beyond_logs = [one for one in usual + layers if excerpts[one.name].max() > LARGEST_LOG]
    matrix = next(iter(beyond_logs + usual[: not is_logged]), None)
    if matrix is not None and matrix.layer is not None:
        _warn_of_guess(matrix, layers)
    return matrix


def _by_guess(layers: list[Matrix], excerpts: _Excerpts) -> Matrix | None:
    """A layer of whole numbers that nothing speaks for, and nothing against."""
    possible = [
        one
        for one in sorted(layers, key=lambda one: "count" not in _lower_name(one))
        if _is_whole(excerpts[one.name]) and excerpts[one.name].max() > 1
        if _relation_to_x(one, excerpts) != "coarser"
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


def _relation_to_x(layer: Matrix, excerpts: _Excerpts) -> str | None:
    """Normalising and logging keep the order of a row's values. Bins and masks merge some."""
    x, own = excerpts.get("adata.X"), excerpts[layer.name]
    if x is None or x.shape != own.shape:
        return None
    few = np.s_[:: 1 + x.shape[0] // 10]
    order = np.argsort(x[few].toarray(), axis=1)
    rises = np.diff(np.take_along_axis(x[few].toarray(), order, axis=1))
    steps = np.diff(np.take_along_axis(own[few].toarray(), order, axis=1))
    if (steps < 0).any() or (steps[rises == 0] != 0).any():
        return None
    return "source" if (steps[rises > 0] > 0).all() else "coarser"


def _lower_name(layer: Matrix) -> str:
    return str(layer.layer).lower()


def _is_whole(excerpt: sparse.csr_array) -> bool:
    values = excerpt.data
    return bool(len(values) and np.all((values > 0) & (values == np.round(values))))


def _differ(one: sparse.csr_array, other: sparse.csr_array) -> bool:
    # From a file, the rows of two matrices are sampled alike only if they are stored alike.
    return one.shape == other.shape and (one != other).nnz > 0
