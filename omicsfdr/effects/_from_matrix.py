"""Compute contrasts from an AnnData's matrix, across cells or across samples."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from omicsfdr._errors import InputError
from omicsfdr._notices import inform, listing
from omicsfdr.effects._cells import across_cells
from omicsfdr.effects._comparisons import (
    NESTED_CELLS,
    Comparisons,
    Labels,
    warn_if_rows_stand_for_samples,
)
from omicsfdr.effects._contrast import Source
from omicsfdr.effects._matrix import (
    Matrix,
    Scale,
    find_matrix,
    holds_counts,
    layer_names,
    with_scale,
)
from omicsfdr.effects._samples import across_samples
from omicsfdr.effects._tiles import some_rows
from omicsfdr.stats._arrays import as_count, as_number, check_choice

if TYPE_CHECKING:
    from anndata import AnnData

# No single-cell study has so few rows that are each sequenced so deeply.
_BULK_MOST_ROWS = 100
_BULK_LEAST_DEPTH = 5e4


def from_matrix(
    adata: "AnnData",
    groupby: str,
    *,
    groups: object = None,
    reference: object = "rest",
    sample_key: str | None = None,
    split_by: str | None = None,
    scale: Scale | Literal["auto"] = "auto",
    layer: str | None = None,
    use_raw: bool | None = None,
    min_cells: int = 5,
    min_counts: float = 5.0,
) -> Source:
    """See `omicsfdr.tl.contrast`."""
    check_choice(scale, "scale", ["auto", "counts", "normalized", "log1p", "log"])
    min_cells, min_counts = (
        as_count(min_cells, "min_cells", 1),
        as_number(min_counts, "min_counts", 0),
    )
    comparisons = Comparisons.of(adata, groupby, groups, reference, split_by)
    if sample_key is not None and sample_key in (groupby, split_by):
        raise InputError("sample_key must name the replicates, such as donors, not the groups.")
    samples = None if sample_key is None else Labels.of(adata, sample_key, "sample_key")

    if samples is None or scale in ("log", "counts"):
        matrix = with_scale(find_matrix(adata, layer, use_raw), adata, scale)
    else:
        matrix = _raw_counts(adata, layer, use_raw, scale)
    is_bulk = matrix.scale == "log" or _is_bulk(matrix)
    rows_are_doubtful = samples is None and warn_if_rows_stand_for_samples(adata, groupby)
    if samples is None and is_bulk:
        inform(
            "bulk", "Each row is taken for one independent sample. To pair them, pass sample_key."
        )
        samples = Labels(np.arange(adata.n_obs), list(adata.obs_names))

    if samples is None:
        contrasts, skipped = across_cells(matrix, comparisons)
    else:
        contrasts, skipped = across_samples(
            matrix, comparisons, samples, 1 if is_bulk else min_cells, min_counts
        )
    facts: dict[str, Any] = {
        # scanpy's plots take each result's name for a level of this column.
        "groupby": split_by if split_by is not None and len(comparisons.tested) == 1 else groupby,
        "compared": groupby,
        "reference": str(reference),
        "matrix": matrix.name,
        "scale": matrix.scale,
        "layer": matrix.layer,
        "use_raw": matrix.use_raw,
        "replicates": NESTED_CELLS
        if rows_are_doubtful
        else "cells"
        if samples is None
        else "samples",
        "standard_errors": "computed",
    }
    return Source(contrasts, grouped=True, facts=facts, skipped=skipped)


def _raw_counts(adata: "AnnData", layer: str | None, use_raw: bool | None, scale: str) -> Matrix:
    """The matrix named, or else the first with counts, looking where counts are usually kept."""
    places = [(layer, use_raw)]
    if layer is None and not use_raw:
        layers = sorted(layer_names(adata), key=lambda name: name != "counts")
        named_counts = [name for name in layers if "count" in name.lower() or name == "raw"]
        places = [(None, False)] * (adata.X is not None) + [(name, None) for name in named_counts]
        places += [(None, True)] * (adata.raw is not None and use_raw is None)
        # Spliced and unspliced reads are whole numbers too, but only a part of each gene's count.
        places += [
            (n, None)
            for n in layers
            if n not in named_counts and "spliced" not in n and n != "ambiguous"
        ]
    matrices = [find_matrix(adata, *place) for place in places]
    for matrix in matrices if scale == "auto" else ():
        if holds_counts(matrix):
            inform("counts", f"Summing the counts in {matrix.name} for each sample.")
            return matrix
    raise InputError(
        "sample_key needs raw counts, and there are none in "
        f"{listing(matrix.name for matrix in matrices)}. Keep them in a layer before normalising, "
        'as in adata.layers["counts"] = adata.X.copy(). For estimated counts that are not whole '
        'numbers pass scale="counts", and for log intensities scale="log".'
    )


def _is_bulk(matrix: Matrix) -> bool:
    if matrix.scale != "counts" or matrix.values.shape[0] > _BULK_MOST_ROWS:
        return False
    return bool(np.median(some_rows(matrix.values)[0].sum(axis=1)) >= _BULK_LEAST_DEPTH)
