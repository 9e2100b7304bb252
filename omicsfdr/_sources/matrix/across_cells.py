"""Contrasts in which each cell counts as one observation, and how their errors correlate."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from omicsfdr._model.contrast import AutoOrBool, Contrast, Group, Status, first_reason
from omicsfdr._model.contrasts import is_summary_row
from omicsfdr._sources.matrix.centering import centered_cells
from omicsfdr._sources.matrix.grouping import Comparison, Grouping, Untestable
from omicsfdr._sources.matrix.matrix import Matrix, normalized_sums
from omicsfdr._utils.messages import inform
from omicsfdr.stats._differential.quasi_poisson import GroupMoments
from omicsfdr.stats._mash.correlation import correlation_of_design
from omicsfdr.stats._mash.input import MOST_GROUPS
from omicsfdr.stats._numerics.arrays import FloatArray
from omicsfdr.stats._numerics.tails import t_to_z, z_to_p

_FEWEST_CELLS = 2
# With more cells than this, the error in the dispersion no longer matters.
_CELLS_FOR_NORMAL = 500


def across_cells(
    matrix: Matrix, grouping: Grouping, center: AutoOrBool
) -> tuple[list[Contrast], dict[str, Any]]:
    """All the comparisons, and what else `Contrasts` holds, from one pass over the matrix."""
    levels, groups = grouping.shape
    sums = normalized_sums(matrix, grouping.codes, levels * groups)
    sizes = np.bincount(grouping.codes + 1, minlength=levels * groups + 1)[1:]
    row_totals = sums[0, sizes > 0].sum(axis=1) / sizes[sizes > 0]
    is_normalized = matrix.has_target_sum and not matrix.normalize
    if is_normalized and np.ptp(row_totals) > 1e-3 * row_totals.mean():
        # Samples were normalised one by one, each to its own median, before they were joined.
        inform(
            "renormalized",
            "The rows of {matrix} had different totals, and were normalised again.",
            matrix=matrix.name,
        )
        return across_cells(replace(matrix, normalize=True), grouping, center)
    genes, is_summary = matrix.genes, is_summary_row(matrix.genes)
    sums[:, :, is_summary] = 0
    totals = sums.reshape(2, levels, groups, -1).sum(axis=2)

    def test(comparison: Comparison) -> Contrast:
        (group,), others = grouping.places(comparison)
        cells = int(sizes[group]), int(sizes[others].sum())
        if min(cells) < _FEWEST_CELLS:
            raise Untestable(
                "it has {own} cells against {other}, and each side needs {least}. "
                "Merge it with a similar group, or leave it out.",
                own=cells[0],
                other=cells[1],
                least=_FEWEST_CELLS,
            )
        own, is_rest = sums[:, group], grouping.reference is None
        other = totals[:, comparison.level] - own if is_rest else sums[:, others[0]]
        one, two = GroupMoments.from_sums(cells[0], *own), GroupMoments.from_sums(cells[1], *other)
        ratio, is_centered = centered_cells(one, two, center)
        mean = (one.n * one.mean + two.n * two.mean) / sum(cells)
        effect, se, mean = np.where(is_summary, np.nan, [ratio.effect, ratio.se, mean])
        df = np.full(len(genes), sum(cells) - 2.0) if sum(cells) < _CELLS_FOR_NORMAL else None
        z = t_to_z(effect / se, df)
        reasons = {Status.NO_COUNTS: mean == 0, Status.NO_VARIANCE: np.isnan(z)}
        status = first_reason(len(genes), {Status.NOT_A_GENE: is_summary} | reasons)
        facts = Group(comparison.name, cells, is_centered=is_centered)
        return Contrast(
            facts, genes, status, effect, se, df, z, z_to_p(z), mean, ratio.expected_count
        )

    contrasts, skipped = grouping.run(test)
    return contrasts, {"skipped": skipped, "correlation": _error_correlation(grouping, contrasts)}


def _error_correlation(grouping: Grouping, contrasts: Sequence[Contrast]) -> FloatArray | None:
    """From the design, within each level of the split. Between levels, donors may be shared."""
    if len(grouping.tested) < 2 or not 0 < len(contrasts) <= MOST_GROUPS:
        return None
    level_of = {one.name: one.level for one in grouping}
    levels = np.array([level_of[one.group.name] for one in contrasts])
    sizes = [one.group.sizes for one in contrasts]
    within = correlation_of_design(sizes, against_rest=grouping.reference is None)
    return np.where(levels[:, None] == levels, within, np.nan)
