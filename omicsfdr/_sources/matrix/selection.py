"""Which samples and genes enter one comparison, and whether they are enough."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from omicsfdr._model.contrast import AutoOrBool
from omicsfdr._model.contrasts import is_summary_row
from omicsfdr._sources.matrix.design import ModelFrame, model_frame
from omicsfdr._sources.matrix.grouping import Comparison, Untestable
from omicsfdr._sources.matrix.pseudobulk import Aggregation, Pseudobulk
from omicsfdr._utils.messages import announce, gather, inform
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
    """Leaves out small samples and genes with low counts, and pools other groups if it helps."""

    aggregation: Aggregation
    # None where no cells are counted.
    min_cells: int | None
    min_counts: float
    pool: AutoOrBool
    center: AutoOrBool

    def frame(self, comparison: Comparison) -> ModelFrame:
        """The compared samples; and the other groups', if those are asked for or needed."""
        has_others = sum(map(len, comparison.sides)) < self.aggregation.grouping.shape[1]
        if self.pool != "auto" or not has_others:
            return self._frame(comparison, None if self.pool is True else 0)
        frames, refusals = [], []
        for others in 0, _MOST_OTHERS:
            try:
                with gather() as notices:
                    frames.append((self._frame(comparison, others), notices))
            except Untestable as refusal:
                refusals.append((refusal, notices))
            if frames and frames[0][0].residual_df >= _ENOUGH_DF:
                break
        if not frames:
            announce(refusals[0][1])
            raise refusals[0][0]
        frame, notices = max(frames, key=lambda one: one[0].residual_df)
        announce(notices)
        return frame

    def well_counted(self, bulk: Pseudobulk) -> BoolArray:
        """The genes to test, which the compared samples alone decide."""
        own = bulk.compared
        tested = own.tested
        if self.aggregation.grouping.numbers is None:
            # The smallest side with replicates, and of several the shallowest, against the others.
            sides = np.unique(own.sides, return_inverse=True)[1]
            sizes, depth = np.bincount(sides), np.bincount(sides, own.values.sum(axis=1))
            tested = 1.0 * (sides == np.lexsort([depth, sizes, sizes == 1])[0])
        return well_counted(own.values, tested, self.min_counts)

    def _frame(self, comparison: Comparison, others: int | None) -> ModelFrame:
        aggregation, matrix = self.aggregation, self.aggregation.matrix
        bulk, is_log = aggregation.pseudobulk(comparison, others), matrix.scale == "log"
        bulk.values[:, is_summary_row(matrix.genes)] = np.nan if is_log else 0
        is_small = bulk.cells < (self.min_cells or 0)
        bulk = self._without(bulk, is_small, f"have fewer than {self.min_cells} cells")
        is_empty = ~np.any(np.isfinite(bulk.values) if is_log else bulk.values, axis=1)
        bulk = self._without(bulk, is_empty, f"have no {'values' if is_log else 'counts'}")
        self._require_replicates(bulk, comparison)
        if not is_log:
            why = "are nearly empty: far shallower than the rest, with no count for most genes"
            bulk = self._without(bulk, self._nearly_empty(bulk), why)
            self._require_replicates(bulk, comparison)
        return model_frame(bulk, comparison, aggregation.grouping, aggregation.nuisance)

    def _without(self, bulk: Pseudobulk, is_dropped: BoolArray, why: str) -> Pseudobulk:
        if is_dropped.any():
            names = self.aggregation.listed(bulk.first_rows[is_dropped])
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

    def _require_replicates(self, bulk: Pseudobulk, comparison: Comparison) -> None:
        """Several samples of one donor are one replicate. An omnibus test does without a side."""
        grouping = self.aggregation.grouping
        on_side = [bulk.sides == side for side in range(len(comparison.sides))]
        donors = np.array([len(np.unique(bulk.donors[rows])) for rows in on_side])
        groups, strata = grouping.names_of(np.array([side[0] for side in comparison.sides]))
        places = np.array([f" at {one!r} for the interaction to be estimated" for one in strata])
        places = places if strata else np.full(len(donors), "")
        if grouping.numbers is not None:
            for rows, count, where in zip(on_side, donors, places, strict=True):
                values = len(np.unique(bulk.tested[rows]))
                is_few = count < _FEWEST_REPLICATES or rows.sum() < _FEWEST_FOR_A_SLOPE
                if (is_few or values < 2) and (count or grouping.omnibus is None):
                    why = "{count} usable {units} with {values} distinct values can't give a slope."
                    self._refuse(why, where, count=count, values=values)
        elif grouping.omnibus is not None:
            if np.count_nonzero(donors) < 2:
                raise Untestable("fewer than two of its groups have usable samples.")
        elif donors[scarce := donors.argmin()] < _FEWEST_REPLICATES:
            is_beside, where = places == places[scarce], str(places[scarce])
            if is_beside.sum() > 2:
                where = f" of {groups[scarce]!r}{where}"
            own, other = (donors[is_beside & (comparison.is_tested == one)].min() for one in (1, 0))
            why = "{own} usable {units} against {other}, where each side needs {least}."
            self._refuse(why, where, own=own, other=other, least=_FEWEST_REPLICATES)

    def _refuse(self, template: str, where: str, **facts: object) -> NoReturn:
        units = "samples" if self.aggregation.nuisance.donors is None else "donors"
        advice = " Add replicates, or merge similar groups."
        if self.min_cells is not None:
            advice = " Check `sample_key`, or lower `min_cells`."
        raise Untestable(
            "it has too few replicates{where}: " + template + advice,
            where=where,
            units=units,
            **facts,
        )
