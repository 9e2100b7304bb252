"""Describe the samples of one comparison, and flag those that stand apart."""

import numpy as np

from omicsfdr.effects._contrast import FLAGS, Contrast, SampleTable, Status
from omicsfdr.effects.compare._comparisons import REST, Comparison, Comparisons
from omicsfdr.effects.compare._study import Study
from omicsfdr.stats._differential._model import SampleFit
from omicsfdr.stats._differential._normalization import log_cpm
from omicsfdr.stats._differential._outliers import sample_statistics
from omicsfdr.stats._numerics._arrays import FloatArray, IntArray

# Real replicates seldom have a sample beyond these; see benchmarks/replicates.py.
_SHALLOW, _NOISY = 1 / 8, 6
# Half way is as near to the other group. In a weak or uneven response many samples lie between,
# so a sample must pass it by a margin, in units of how far the others stray.
_HALF_WAY, _MARGIN = 0.5, 2
# For each way of ranking them, so many genes' values are kept for the report.
_SHOWN = 8


def sample_table(
    contrast: Contrast, study: Study, fit: SampleFit, comparison: Comparison, asked: Comparisons
) -> SampleTable:
    """The compared samples."""
    rows = np.flatnonzero(~study.pooled.is_other)
    pooled = study.pooled.only(rows)
    variance, shift = (one[rows] for one in sample_statistics(fit))
    depth = np.full(len(rows), np.nan) if fit.sizes is None else pooled.values.sum(axis=1)
    has_two_sides = asked.numbers is None and asked.strata is None and not asked.is_omnibus
    marks = [
        depth < _SHALLOW * np.median(depth),
        variance > _NOISY * _median_of_others(variance),
        has_two_sides & (shift > _HALF_WAY + _MARGIN * _straying_of_others(shift)),
    ]
    groups = [asked.groups.names[code] for code in asked.groups.codes[pooled.first_rows]]
    if asked.reference is None and asked.numbers is None and not asked.is_omnibus:
        groups = [
            name if is_own else REST for name, is_own in zip(groups, pooled.tested, strict=True)
        ]
    shown = _top_genes(contrast)
    return SampleTable(
        level=None if asked.split is None else asked.split.names[comparison.level],
        names=tuple(study.names[row] for row in rows),
        groups=tuple(groups),
        strata=tuple(asked.strata.names[code] for code in pooled.strata) if asked.strata else (),
        flags=tuple(", ".join(np.array(list(FLAGS))[own]) for own in np.transpose(marks)),
        tested=pooled.tested,
        donors=study.donors[rows].astype(float),
        cells=pooled.cells,
        depth=depth,
        sizes=depth if fit.sizes is None else fit.sizes[rows],
        variance=variance.round(3),
        genes=tuple(map(str, contrast.genes[shown])),
        values=_log_values(pooled.values[:, shown], fit, rows).round(2),
    )


def _log_values(values: FloatArray, fit: SampleFit, rows: IntArray) -> FloatArray:
    return values if fit.sizes is None else log_cpm(values, fit.sizes[rows])


def _median_of_others(values: FloatArray) -> FloatArray:
    """For any value above the median: the median of the rest."""
    known = np.sort(values[np.isfinite(values)])[:-1]
    return np.full(len(values), np.median(known) if len(known) > 1 else np.nan)


def _straying_of_others(shift: FloatArray) -> float:
    """Their mean shift. One away from the other group counts as none: the farthest causes those."""
    others = np.sort(shift[np.isfinite(shift)])[:-1]
    return float(np.maximum(others, 0).mean()) if len(others) > 1 else np.nan


def _top_genes(contrast: Contrast) -> IntArray:
    """The surest genes, and those that surely change most."""
    genes = np.flatnonzero(contrast.status == Status.OK)
    orders = [np.asarray(contrast.pvalue)[genes]]
    if contrast.effect is not None and contrast.se is not None:
        orders.append((3 * contrast.se - np.abs(contrast.effect))[genes])
    return np.unique([genes[np.argsort(order, kind="stable")[:_SHOWN]] for order in orders])
