"""Which samples and genes enter one comparison, and whether they are enough."""

from dataclasses import dataclass

import numpy as np

from omicsfdr._model.contrast import AutoOrBool
from omicsfdr._model.contrasts import is_summary_row
from omicsfdr._sources.matrix.design import Hypothesis, ModelFrame
from omicsfdr._sources.matrix.grouping import Grouping, Labels, Sides, Untestable
from omicsfdr._sources.matrix.matrix import Matrix
from omicsfdr._sources.matrix.pseudobulk import Aggregation, Nuisance, Pseudobulk
from omicsfdr._utils.messages import announce, gather, inform, listing
from omicsfdr.stats._differential.counts import nearly_empty, well_counted
from omicsfdr.stats._numerics.arrays import BoolArray

_FEWEST_REPLICATES = 2
_FEWEST_FOR_A_SLOPE = 3
# With fewer residual degrees of freedom, a gene's variance is mostly the prior's.
_ENOUGH_DF = 6
# More other conditions add little to the variances, and the fit takes their square in time.
_MOST_OTHERS = 12


@dataclass(frozen=True)
class Selection:
    """`min_cells` is None where no cells are counted."""

    aggregation: Aggregation
    matrix: Matrix
    grouping: Grouping
    samples: Labels
    nuisance: Nuisance
    min_cells: int | None
    min_counts: float
    pool: AutoOrBool

    def frame(self, sides: Sides) -> ModelFrame:
        """The compared samples; and the other groups', if those are asked for or needed."""
        if self.pool != "auto":
            return self._frame(sides, None if self.pool else 0)
        studies, refusals = [], []
        for others in 0, _MOST_OTHERS:
            try:
                with gather() as notices:
                    studies.append((self._frame(sides, others), notices))
            except Untestable as refusal:
                refusals.append((refusal, notices))
            if (
                studies and studies[0][0].residual_df >= _ENOUGH_DF
            ) or not self.grouping.has_others:
                break
        if not studies:
            announce(refusals[0][1])
            raise refusals[0][0]
        frame, notices = max(studies, key=lambda one: one[0].residual_df)
        announce(notices)
        return frame

    def well_counted(self, bulk: Pseudobulk) -> BoolArray:
        """The genes to test, which the compared samples alone decide."""
        own = bulk.only(~bulk.is_other)
        tested = own.tested
        if self.grouping.numbers is None and len(np.unique(own.conditions)) > 2:
            codes, sizes = np.unique(own.conditions, return_counts=True)
            tested = 1.0 * (own.conditions == codes[np.where(sizes > 1, sizes, np.inf).argmin()])
        return well_counted(own.values, tested, self.min_counts)

    def _frame(self, sides: Sides, others: int | None) -> ModelFrame:
        bulk, is_log = self.aggregation.of(sides, others), self.matrix.scale == "log"
        bulk.values[:, is_summary_row(self.matrix.genes)] = np.nan if is_log else 0
        is_small = bulk.cells < (self.min_cells or 0)
        bulk = self._without(bulk, is_small, f"have fewer than {self.min_cells} cells")
        is_empty = (
            np.count_nonzero(np.isfinite(bulk.values) if is_log else bulk.values, axis=1) == 0
        )
        bulk = self._without(bulk, is_empty, f"have no {'values' if is_log else 'counts'}")
        self._require_replicates(bulk, sides)
        if not is_log:
            why = "are nearly empty: far shallower than the rest, with no count for most genes"
            bulk = self._without(bulk, self._nearly_empty(bulk), why)
            self._require_replicates(bulk, sides)
        hypothesis = Hypothesis.of(bulk, sides, self.grouping)
        if not hypothesis.effects.size:
            raise Untestable(
                "no interaction can be estimated: that needs two groups that both have samples at "
                "the same two levels."
            )
        return ModelFrame.of(bulk, hypothesis, self.samples, self.nuisance)

    def _without(self, bulk: Pseudobulk, is_dropped: BoolArray, why: str) -> Pseudobulk:
        if is_dropped.any():
            codes = np.unique(self.samples.codes[bulk.first_rows[is_dropped]])
            names = listing(self.samples.names[code] for code in codes)
            inform("small samples", "Left out {names} where they " + why + ".", names=names)
        return bulk.only(~is_dropped)

    def _nearly_empty(self, bulk: Pseudobulk) -> BoolArray:
        """Each compared sample is judged by its own group, and the others by the compared ones."""
        totals = bulk.values.sum(axis=1)
        usual = np.full(len(totals), np.median(totals[~bulk.is_other]))
        for condition in np.unique(bulk.conditions[~bulk.is_other]):
            usual[bulk.conditions == condition] = np.median(totals[bulk.conditions == condition])
        if (totals > usual / 2).all() or not (tested := self.well_counted(bulk)).any():
            return np.zeros(len(totals), bool)
        return nearly_empty(bulk.values, usual, tested)

    def _require_replicates(self, bulk: Pseudobulk, sides: Sides) -> None:
        grouping, own = self.grouping, bulk.only(~bulk.is_other)
        if grouping.is_omnibus and grouping.numbers is None:
            if len(np.unique(own.conditions)) < 2:
                raise Untestable("fewer than two of its groups have usable samples.")
            return
        if grouping.strata is None:
            self._require_both_sides(own, "")
            return
        for code in (
            np.unique(own.strata) if grouping.is_omnibus else (sides.stratum, grouping.base)
        ):
            where = f" at {grouping.strata.names[code]!r} for the interaction to be estimated"
            self._require_both_sides(own.only(own.strata == code), where)

    def _require_both_sides(self, bulk: Pseudobulk, where: str) -> None:
        """Several samples of one donor are one replicate."""
        donors = self.nuisance.donors_of(self.samples)[bulk.first_rows]
        facts: dict[str, object] = {
            "units": "samples" if self.nuisance.donors is None else "donors"
        }
        if self.grouping.numbers is None:
            own, other = (len(np.unique(donors[bulk.tested == side])) for side in (1, 0))
            if min(own, other) >= _FEWEST_REPLICATES:
                return
            facts |= {"own": own, "other": other, "least": _FEWEST_REPLICATES}
            template = "{own} usable {units} against {other}, where each side needs {least}."
        else:
            count, values = len(np.unique(donors)), len(np.unique(bulk.tested))
            if values > 1 and count >= _FEWEST_REPLICATES and len(donors) >= _FEWEST_FOR_A_SLOPE:
                return
            facts |= {"count": count, "values": values}
            template = "{count} usable {units} with {values} distinct values can't give a slope."
        advice = " Add replicates, or merge similar groups."
        if self.min_cells is not None:
            advice = " Check `sample_key`, or lower `min_cells`."
        raise Untestable(
            "it has too few replicates{where}: " + template + advice, where=where, **facts
        )
