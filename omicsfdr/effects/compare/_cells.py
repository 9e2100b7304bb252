"""Contrasts in which each cell counts as one observation."""

from dataclasses import replace

import numpy as np
import pandas as pd

from omicsfdr._notices import inform
from omicsfdr.effects._contrast import Contrast, Group, Status, first_reason
from omicsfdr.effects._names import is_summary_row
from omicsfdr.effects.compare._comparisons import Comparison, Comparisons, Untestable
from omicsfdr.effects.matrix._depth import totals_of_genes
from omicsfdr.effects.matrix._matrix import Matrix
from omicsfdr.effects.matrix._reduce import Summation
from omicsfdr.stats._differential._quasi_poisson import GroupMoments, log_ratio
from omicsfdr.stats._numerics._arrays import BoolArray, FloatArray, IntArray
from omicsfdr.stats._numerics._tails import t_to_z, z_to_p

_FEWEST_CELLS = 2
# With more cells than this, the error in the dispersion no longer matters.
_CELLS_FOR_NORMAL = 500


def across_cells(matrix: Matrix, comparisons: Comparisons) -> tuple[list[Contrast], dict[str, str]]:
    """All the comparisons, and the reasons for any skipped, from one pass over the matrix."""
    levels, groups = comparisons.shape
    sums = normalized_sums(matrix, comparisons.codes, levels * groups)
    sizes = np.bincount(comparisons.codes + 1, minlength=levels * groups + 1)[1:]
    row_totals = sums[0, sizes > 0].sum(axis=1) / sizes[sizes > 0]
    if (
        matrix.has_targets
        and not matrix.normalize
        and np.ptp(row_totals) > 1e-3 * row_totals.mean()
    ):
        # Samples were normalised one by one, each to its own median, before they were joined.
        inform(
            "renormalized",
            "The rows of {matrix} had different totals, and were normalised again.",
            matrix=matrix.name,
        )
        return across_cells(replace(matrix, normalize=True), comparisons)
    totals = sums.reshape(2, levels, groups, -1).sum(axis=2)

    is_total = is_summary_row(matrix.genes)

    def test(comparison: Comparison) -> Contrast:
        own = sums[:, comparison.own]
        is_rest = comparisons.reference is None
        other = totals[:, comparison.level] - own if is_rest else sums[:, comparison.others[0]]
        cells = int(sizes[comparison.own]), int(sizes[comparison.others].sum())
        return _test(comparison.name, matrix.genes, is_total, cells, own, other)

    return comparisons.run(test)


def normalized_sums(matrix: Matrix, labels: IntArray, count: int) -> FloatArray:
    """Each label's sums of normalised counts, and of their squares."""
    totals = totals_of_genes(matrix) if matrix.normalize else None
    summation = Summation(
        labels, count, matrix.label.linear, _with_squares, matrix.normalize, totals
    )
    return summation.over(matrix.values)


def _with_squares(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    return values, values * values


def _test(
    name: str,
    genes: pd.Index,
    is_total: BoolArray,
    sizes: tuple[int, int],
    own: FloatArray,
    other: FloatArray,
) -> Contrast:
    if min(sizes) < _FEWEST_CELLS:
        raise Untestable(
            f"it has {sizes[0]} cells against {sizes[1]}, and each side needs {_FEWEST_CELLS}. "
            "Merge it with a similar group, or leave it out."
        )
    ratio = log_ratio(
        GroupMoments.from_sums(sizes[0], *own), GroupMoments.from_sums(sizes[1], *other)
    )
    effect, se, mean = np.where(is_total, np.nan, [ratio.effect, ratio.se, ratio.mean])
    df = np.full(len(genes), sum(sizes) - 2.0) if sum(sizes) < _CELLS_FOR_NORMAL else None
    z = t_to_z(effect / se, df)
    status = first_reason(
        len(genes),
        {Status.NOT_A_GENE: is_total, Status.NO_COUNTS: mean == 0, Status.NO_VARIANCE: np.isnan(z)},
    )
    return Contrast(
        Group(name, sizes), genes, status, effect, se, df, z, z_to_p(z), mean, ratio.expected_count
    )
