"""Work out what has been done to a matrix's values, and how deep its rows are."""

from dataclasses import replace
from operator import itemgetter
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from omicsfdr._model.contrasts import var_table
from omicsfdr._sources.matrix.matrix import (
    LARGEST_LOG,
    Matrix,
    Scale,
    find_matrix,
    row_totals,
    some_rows,
)
from omicsfdr._utils.messages import InputError, gather, inform, input_error, warn
from omicsfdr.stats._numerics.arrays import FloatArray

if TYPE_CHECKING:
    from anndata import AnnData

# Wide enough for values that were logged in single precision.
_ROUNDING = 1e-4
_THREE_DECIMALS = 2e-3
# Counts with this many zeros also have values as small as this.
_FEWEST_ZEROS, _SMALL_COUNT = 20, 50
# Where scanpy and Seurat keep a row's total over all genes.
_TOTALS = "total_counts", "n_counts", "nCount_RNA", "nUMI"
# Leaving out rare, mitochondrial or ribosomal genes keeps more than this share of genes or reads.
_SUBSET = 0.5
# Totals that are stale, as after downsampling, don't follow the counts that are left.
_LEAST_CORRELATION = 0.5


def with_scale(
    matrix: Matrix, adata: "AnnData", scale: Scale | Literal["auto"], *, is_given: bool = True
) -> Matrix:
    """Say what the values are, and whether their rows still differ in depth.

    `.uns["log1p"]` belongs to the whole object, and says nothing of which layer was logged, so the
    values have the first word. `is_given` is False where "counts" is our choice, not the user's.
    """
    if 0 in matrix.values.shape:
        raise InputError(f"{matrix.name} is empty. Check the filters that came before.")
    log_base = float(np.log((adata.uns.get("log1p") or {}).get("base") or np.e))
    excerpt, whole_rows = some_rows(matrix.values)
    if scale == "log":
        _check_logs(matrix, excerpt, log_base if "log1p" in adata.uns else None)
        return replace(matrix, scale=scale)
    was_recognized = scale == "auto"
    if scale == "auto":
        was_scaled = "std" in adata.var.columns
        scale, log_base = _recognize(matrix, excerpt, whole_rows, log_base, was_scaled)
    matrix = replace(matrix, scale=scale, log_base=log_base)
    matrix.linear(excerpt.data.copy())  # A scale that was given may not fit the values.

    if scale == "counts" and (was_recognized or not is_given):
        _refuse_intensities(matrix, excerpt)

    rows = _linear_rows(excerpt, log_base if scale == "log1p" else None)
    is_unnormalized = scale == "counts" or (scale == "log1p" and all(map(_is_whole, rows)))
    has_target_sum = was_recognized and whole_rows and _have_target_sum(rows)
    depths = [row.sum() / (1 if scale == "counts" else row.min()) for row in rows]
    depth = float(np.median(depths or 0))
    return replace(matrix, normalize=is_unnormalized, has_target_sum=has_target_sum, depth=depth)


def _refuse_intensities(matrix: Matrix, excerpt: sparse.csr_array) -> None:
    """Counts that reach 0 also reach 1, 2 and 3. Intensities leave a gap above what they miss."""
    rows, genes = np.count_nonzero(np.diff(excerpt.indptr)), len(np.unique(excerpt.indices))
    zeros = rows * genes - excerpt.nnz
    if zeros >= _FEWEST_ZEROS and (least := np.quantile(excerpt.data, 0.001)) > _SMALL_COUNT:
        raise input_error(
            "{matrix} has zeros, and then next to no values below {least:,.0f}, so it holds "
            "intensities with 0 for missing, and not counts. `Set the zeros to NaN, take log2, and "
            'pass scale="log"|With --samples, --log-offset 0 takes their log2`. If they are counts '
            'after all, pass `scale="counts"`.',
            matrix=matrix.name,
            least=least,
        )


def _recognize(
    matrix: Matrix, excerpt: sparse.csr_array, whole_rows: bool, log_base: float, was_scaled: bool
) -> tuple[Scale, float]:
    if not (np.isfinite(excerpt.data) & (excerpt.data > 0)).all():
        raise matrix.unusable(excerpt.data)
    is_count = [bool((row == np.round(row)).all()) for row in _linear_rows(excerpt, None)]
    if all(is_count):
        return "counts", log_base
    if np.mean(is_count) > 0.1 and sum(is_count) > 3:
        raise input_error(
            "Some rows of {matrix} hold counts and others don't, as when a normalised object "
            "is joined to a raw one. Join the raw counts, and normalise afterwards; or, if "
            'they are all counts, use `of.tl.contrast(..., scale="counts")|--groupby with '
            "--scale counts`.",
            matrix=matrix.name,
        )

    could_be_log = excerpt.data.max() <= LARGEST_LOG
    bases = {log_base, 1.0, float(np.log(2)), float(np.log(10))} if could_be_log else set()
    rows = {base: _linear_rows(excerpt, base) for base in [None, *bases]}
    checks = [(_off_lattice, _THREE_DECIMALS)] + [(_uneven_totals, _ROUNDING)] * whole_rows
    for misfit, tolerance in checks:
        (least, best), *others = sorted(((misfit(rows[b]), b) for b in rows), key=itemgetter(0))
        # A check that several scales pass, as after quantile normalisation, says nothing.
        if least < tolerance and all(other > max(10 * least, _ROUNDING) for other, _ in others):
            return ("normalized", log_base) if best is None else ("log1p", best)
    if not could_be_log:
        # Estimated or corrected counts. If they were normalised already, again does no harm.
        return "counts", log_base
    if was_scaled and _has_unit_variances(excerpt):
        raise matrix.unusable(excerpt.data)
    # Dropping rare genes after normalising leaves the totals nearly, but not exactly, equal.
    if not _ROUNDING < _uneven_totals(rows[log_base]) < min(0.05, _uneven_totals(rows[None])):
        warn(
            "assumed scale",
            "{matrix} isn't counts, and doesn't show how it was made from them. It was taken for "
            "log1p, to base {base:.3g}, of normalised values; if it isn't, the fold changes are "
            "wrong. Pass `layer=` with counts, or use `of.tl.contrast(..., scale=)|--groupby "
            "with --scale`.",
            matrix=matrix.name,
            base=np.exp(log_base),
        )
    return "log1p", log_base


def _check_logs(matrix: Matrix, excerpt: sparse.csr_array, recorded_base: float | None) -> None:
    values = excerpt.data[np.isfinite(excerpt.data)]
    zeros = 1 - excerpt.nnz / np.prod(excerpt.shape)
    if len(values) and zeros > 0.001 and np.quantile(values, 0.01) > 5:
        raise input_error(
            "{zeros:.1%} of {matrix} is exactly 0, far below all its other values, so those zeros "
            "stand for missing values. `Make the matrix dense, and set them to NaN|With --samples, "
            "--missing 0 says so`.",
            zeros=zeros,
            matrix=matrix.name,
        )
    if recorded_base is not None and not np.isclose(recorded_base, np.log(2)):
        warn(
            "log base",
            '`scale="log"` takes values for log2, but adata.uns["log1p"] records the base '
            "{base:.3g}. If that concerns {matrix}, the effects are in that base too; use "
            "sc.pp.log1p(adata, base=2).",
            base=np.exp(recorded_base),
            matrix=matrix.name,
        )


def _linear_rows(excerpt: sparse.csr_array, log_base: float | None) -> list[FloatArray]:
    """Each row's non-zero values, with this log1p undone."""
    linear = excerpt.data if log_base is None else np.expm1(excerpt.data * log_base)
    return [row for row in np.split(linear, excerpt.indptr[1:-1]) if len(row)]


def _is_whole(row: FloatArray) -> bool:
    return bool(np.allclose(row, np.round(row), rtol=_ROUNDING, atol=0))


def _totals(rows: list[FloatArray]) -> FloatArray:
    return np.array([row.sum() for row in rows])


def _off_lattice(rows: list[FloatArray]) -> float:
    """In normalised counts, a row's smallest values are whole multiples of a single count's."""
    multiples = [np.unique(row)[1:4] / row.min() for row in rows]
    # Nearly equal values are near a multiple of 1 on any scale, and so prove nothing.
    errors = [np.abs(few / np.maximum(np.round(few), 2) - 1).max() for few in multiples if len(few)]
    return float(np.quantile(errors, 0.3)) if errors else np.inf


def _uneven_totals(rows: list[FloatArray]) -> float:
    """Normalised rows have equal totals, unless genes were dropped since."""
    totals = _totals(rows)
    return float(np.median(np.abs(totals / np.median(totals) - 1))) if len(rows) > 2 else np.inf


def _have_target_sum(rows: list[FloatArray]) -> bool:
    """Whether most rows share their total with another."""
    totals = np.sort(_totals(rows))
    return len(rows) > 3 and bool(np.mean(np.diff(totals) < 1e-5 * totals[1:]) > 0.5)


def _has_unit_variances(excerpt: sparse.csr_array) -> bool:
    """Scaling without centring leaves no negative value, but genes of variance near 1."""
    variance = excerpt.power(2).mean(axis=0) - excerpt.mean(axis=0) ** 2
    return bool(0.25 < variance.mean() < 1.5)


def with_depth(matrix: Matrix, adata: "AnnData") -> Matrix:
    """Give counts their depth over all genes, if they hold only some and the object knows it."""
    if not matrix.normalize:
        return matrix
    is_subset = are_chosen_genes(matrix, adata)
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
    found = _totals_from_matrices(matrix, adata, own) if is_subset else None
    fitting = ((f"adata.obs[{k!r}]", v) for k, v in recorded.items() if _can_be_totals(v, own))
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


def are_chosen_genes(matrix: Matrix, adata: "AnnData") -> bool:
    if adata.raw is not None and len(matrix.genes) < _SUBSET * adata.raw.n_vars:
        return True
    var = adata.raw.var if matrix.use_raw else var_table(adata)
    return "highly_variable" in var and bool(var["highly_variable"].eq(True).all())


def _totals_from_matrices(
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


def _can_be_totals(totals: FloatArray, own: FloatArray) -> bool:
    """Whether these can be the totals of the counts that are left and of others."""
    if not (totals >= 0.999 * own).all() or own.sum() > 0.999 * totals.sum():
        return False
    logs = np.log1p([totals, own])
    return bool(np.ptp(logs, axis=1).all() and np.corrcoef(logs)[0, 1] > _LEAST_CORRELATION)
