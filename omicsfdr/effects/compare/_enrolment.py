"""Which samples and genes enter one comparison, and whether they are enough."""

from dataclasses import dataclass

import numpy as np

from omicsfdr._notices import announce, gather, inform
from omicsfdr._wording import Message, listing
from omicsfdr.effects._contrast import AutoOrBool
from omicsfdr.effects._names import is_summary_row
from omicsfdr.effects.compare._comparisons import Comparison, Comparisons, Untestable
from omicsfdr.effects.compare._hypothesis import Hypothesis
from omicsfdr.effects.compare._labels import Labels
from omicsfdr.effects.compare._plan import Plan
from omicsfdr.effects.compare._pooling import Pooled, Pools
from omicsfdr.effects.compare._study import Study
from omicsfdr.effects.matrix._matrix import Matrix
from omicsfdr.stats._differential._filter import nearly_empty, well_counted
from omicsfdr.stats._numerics._arrays import BoolArray

_FEWEST_REPLICATES = 2
_FEWEST_FOR_A_SLOPE = 3
# With fewer residual degrees of freedom, a gene's variance is mostly the prior's.
_ENOUGH_DF = 6
# More other conditions add little to the variances, and the fit takes their square in time.
_MOST_OTHERS = 12


@dataclass(frozen=True)
class Enrolment:
    """`min_cells` is None where no cells are counted."""

    pools: Pools
    matrix: Matrix
    comparisons: Comparisons
    samples: Labels
    plan: Plan
    min_cells: int | None
    min_counts: float
    pool: AutoOrBool

    def study(self, comparison: Comparison) -> Study:
        """The compared samples; and the other groups', if those are asked for or needed."""
        if self.pool != "auto":
            return self._study(comparison, None if self.pool else 0)
        studies, refusals = [], []
        for others in 0, _MOST_OTHERS:
            try:
                with gather() as notices:
                    studies.append((self._study(comparison, others), notices))
            except Untestable as refusal:
                refusals.append((refusal, notices))
            if (
                studies and studies[0][0].residual_df >= _ENOUGH_DF
            ) or not self.comparisons.has_others:
                break
        if not studies:
            announce(refusals[0][1])
            raise refusals[0][0]
        study, notices = max(studies, key=lambda one: one[0].residual_df)
        announce(notices)
        return study

    def well_counted(self, pooled: Pooled) -> BoolArray:
        """The genes to test, which the compared samples alone decide."""
        own = pooled.only(~pooled.is_other)
        tested = own.tested
        if self.comparisons.numbers is None and len(np.unique(own.conditions)) > 2:
            codes, sizes = np.unique(own.conditions, return_counts=True)
            tested = 1.0 * (own.conditions == codes[np.where(sizes > 1, sizes, np.inf).argmin()])
        return well_counted(own.values, tested, self.min_counts)

    def _study(self, comparison: Comparison, others: int | None) -> Study:
        pooled, is_log = self.pools.of(comparison, others), self.matrix.scale == "log"
        pooled.values[:, is_summary_row(self.matrix.genes)] = np.nan if is_log else 0
        is_small = pooled.cells < (self.min_cells or 0)
        pooled = self._without(pooled, is_small, f"have fewer than {self.min_cells} cells")
        is_empty = (
            np.count_nonzero(np.isfinite(pooled.values) if is_log else pooled.values, axis=1) == 0
        )
        pooled = self._without(pooled, is_empty, f"have no {'values' if is_log else 'counts'}")
        self._require_replicates(pooled, comparison)
        if not is_log:
            why = "are nearly empty: far shallower than the rest, with no count for most genes"
            pooled = self._without(pooled, self._nearly_empty(pooled), why)
            self._require_replicates(pooled, comparison)
        hypothesis = Hypothesis.of(pooled, comparison, self.comparisons)
        if not hypothesis.effects.size:
            raise Untestable(
                "no interaction can be estimated: that needs two groups that both have samples at "
                "the same two levels."
            )
        return Study.of(pooled, hypothesis, self.samples, self.plan)

    def _without(self, pooled: Pooled, is_dropped: BoolArray, why: str) -> Pooled:
        if is_dropped.any():
            codes = np.unique(self.samples.codes[pooled.first_rows[is_dropped]])
            names = listing(self.samples.names[code] for code in codes)
            inform("small samples", "Left out {names} where they " + why + ".", names=names)
        return pooled.only(~is_dropped)

    def _nearly_empty(self, pooled: Pooled) -> BoolArray:
        """Each compared sample is judged by its own group, and the others by the compared ones."""
        totals = pooled.values.sum(axis=1)
        usual = np.full(len(totals), np.median(totals[~pooled.is_other]))
        for condition in np.unique(pooled.conditions[~pooled.is_other]):
            usual[pooled.conditions == condition] = np.median(
                totals[pooled.conditions == condition]
            )
        if (totals > usual / 2).all() or not (tested := self.well_counted(pooled)).any():
            return np.zeros(len(totals), bool)
        return nearly_empty(pooled.values, usual, tested)

    def _require_replicates(self, pooled: Pooled, comparison: Comparison) -> None:
        asked, own = self.comparisons, pooled.only(~pooled.is_other)
        if asked.is_omnibus and asked.numbers is None:
            if len(np.unique(own.conditions)) < 2:
                raise Untestable("fewer than two of its groups have usable samples.")
            return
        if asked.strata is None:
            self._require_both_sides(own, "")
            return
        for code in np.unique(own.strata) if asked.is_omnibus else (comparison.stratum, asked.base):
            where = f" at {asked.strata.names[code]!r} for the interaction to be estimated"
            self._require_both_sides(own.only(own.strata == code), where)

    def _require_both_sides(self, pooled: Pooled, where: str) -> None:
        """Several samples of one donor are one replicate."""
        donors = self.plan.donors_of(self.samples)[pooled.first_rows]
        facts: dict[str, object] = {"units": "samples" if self.plan.donors is None else "donors"}
        if self.comparisons.numbers is None:
            own, other = (len(np.unique(donors[pooled.tested == side])) for side in (1, 0))
            if min(own, other) >= _FEWEST_REPLICATES:
                return
            facts |= {"own": own, "other": other, "least": _FEWEST_REPLICATES}
            template = "{own} usable {units} against {other}, where each side needs {least}."
        else:
            count, values = len(np.unique(donors)), len(np.unique(pooled.tested))
            if values > 1 and count >= _FEWEST_REPLICATES and len(donors) >= _FEWEST_FOR_A_SLOPE:
                return
            facts |= {"count": count, "values": values}
            template = "{count} usable {units} with {values} distinct values can't give a slope."
        advice = " Add replicates, or merge similar groups."
        if self.min_cells is not None:
            advice = " Check `sample_key`, or lower `min_cells`."
        raise Untestable(
            Message("it has too few replicates{where}: " + template + advice, where=where, **facts)
        )
