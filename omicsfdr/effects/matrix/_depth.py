"""Each row's depth, where its own total isn't that: after a choice of genes, or beside totals."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from omicsfdr._errors import InputError
from omicsfdr._notices import gather, inform, warn
from omicsfdr.effects._names import is_summary_row
from omicsfdr.effects.matrix._matrix import Matrix, find_matrix, var_table
from omicsfdr.effects.matrix._reduce import row_totals
from omicsfdr.effects.matrix._scale import with_scale
from omicsfdr.stats._numerics._arrays import FloatArray

if TYPE_CHECKING:
    from anndata import AnnData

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


def totals_of_genes(matrix: Matrix) -> FloatArray | None:
    """What to normalise rows by, unless that is their own sums."""
    is_gene = ~is_summary_row(matrix.genes)
    return (
        matrix.totals if matrix.totals is not None or is_gene.all() else row_totals(matrix, is_gene)
    )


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
