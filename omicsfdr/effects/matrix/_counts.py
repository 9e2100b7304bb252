"""Find an AnnData's raw counts: by the user's word, by convention, or by evidence."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from omicsfdr._errors import InputError
from omicsfdr._notices import inform, warn
from omicsfdr._wording import Message, listing
from omicsfdr.effects.matrix._matrix import LARGEST_LOG, Matrix, find_matrix, layer_names
from omicsfdr.effects.matrix._tiles import some_rows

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
        raise InputError(
            Message(
                "This contrast needs raw counts, and none of {names} can be taken for them. Keep "
                'them before normalising, as in adata.layers["counts"] = adata.X.copy(). For '
                'estimated counts that are not whole, pass `layer=` and `scale="counts"`. For '
                'intensities, take log2, with NaN for those not detected, and pass `scale="log"`.',
                names=", ".join(samples) or "its matrices",
            )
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
    if rivals := [
        one.name
        for one in whole
        if one.genes.equals(matrix.genes) and _differ(own, samples[one.name])
    ]:
        warn(
            "several counts",
            "{matrix} was used, but {others} holds other whole numbers. If those are the raw "
            "counts, name them with `layer=` or `use_raw=True`.",
            matrix=matrix.name,
            others=" and ".join(rivals),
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
