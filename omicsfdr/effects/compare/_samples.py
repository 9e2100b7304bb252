"""Contrasts in which each biological sample counts as one observation."""

from dataclasses import dataclass, field

import numpy as np

from omicsfdr._notices import VERDICT, inform, warn
from omicsfdr._wording import Message, listing
from omicsfdr.effects._contrast import (
    Contrast,
    Decorrelate,
    Group,
    SampleModel,
    Status,
    first_reason,
)
from omicsfdr.effects._names import is_summary_row
from omicsfdr.effects.compare._annotations import Annotations
from omicsfdr.effects.compare._comparisons import Comparison, Comparisons, Untestable
from omicsfdr.effects.compare._decorrelating import obstacle, with_adjusted
from omicsfdr.effects.compare._labels import Labels
from omicsfdr.effects.compare._plan import Plan
from omicsfdr.effects.compare._pooling import Pooled, Pools
from omicsfdr.effects.compare._residuals import Residuals
from omicsfdr.effects.compare._study import Study
from omicsfdr.effects.compare._verdict import say_verdict
from omicsfdr.effects.matrix._matrix import Matrix
from omicsfdr.stats._differential._filter import nearly_empty, well_counted
from omicsfdr.stats._differential._likeness import technical_replicates
from omicsfdr.stats._differential._model import SampleFit, fit_counts, fit_logs
from omicsfdr.stats._numerics._arrays import BoolArray, FloatArray, restore_rows
from omicsfdr.stats._numerics._tails import t_to_z, z_to_p

_FEWEST_REPLICATES = 2
_FEWEST_FOR_A_SLOPE = 3


@dataclass(frozen=True)
class AcrossSamples:
    """How a matrix's samples are compared. `min_cells` is None where no cells are counted."""

    pools: Pools
    matrix: Matrix
    comparisons: Comparisons
    samples: Labels
    plan: Plan
    min_cells: int | None
    min_counts: float
    # Receives each fit, for the correlation of errors between comparisons.
    residuals: Residuals
    annotations: Annotations
    decorrelate: Decorrelate
    # Receives a row of each sample that enters a comparison.
    used_rows: list[int] = field(default_factory=list)

    def run(self, *, are_cells: bool) -> tuple[list[Contrast], dict[str, str]]:
        """All the comparisons, and the reasons for any skipped."""
        if are_cells:
            self.pools.require_steady_numbers(self.min_cells or 1)
        elif self.pools.rows.max() > 1:
            inform(
                "joined rows",
                "Rows with the same `sample_key` and group were joined into one sample. To keep "
                "them apart, as samples of one donor, name that column in `paired` instead.",
            )
        return self.comparisons.run(lambda one: self._test(one, self.pools.of(one)))

    def _test(self, comparison: Comparison, pooled: Pooled) -> Contrast:
        is_total = is_summary_row(self.matrix.genes)
        pooled.values[:, is_total] = np.nan if self.matrix.scale == "log" else 0
        pooled = self._large_enough(pooled)
        self._require_replicates(pooled)
        if self.matrix.scale != "log":
            self._require_replicates(pooled := self._deep_enough(pooled))
        study = Study.of(pooled, self.samples, self.plan)
        values, genes = pooled.values, self.matrix.genes
        if self.matrix.scale == "log":
            kept = np.ones(len(genes), bool)
            reasons = _on_one_side_only(pooled) if self.comparisons.numbers is None else {}
            fit = fit_logs(values, study.design)
        else:
            kept = self._well_counted(pooled)
            reasons = {Status.NO_COUNTS: values.sum(axis=0) == 0, Status.LOW_COUNTS: ~kept}
            is_whole = self.matrix.totals is None
            depth = values.sum(axis=1) if is_whole else pooled.depth
            fit = fit_counts(values[:, kept], depth, study.design, are_all_genes=is_whole)
            self._warn_of_technical_replicates(values[:, kept], study)

        effect, se, df, level = (
            restore_rows(one, kept) for one in (fit.effect, fit.se, fit.df, fit.level)
        )
        reasons |= {Status.TOO_FEW_VALUES: np.isnan(effect), Status.NO_VARIANCE: se == 0}
        status = first_reason(len(genes), {Status.NOT_A_GENE: is_total} | reasons)
        if not (status == Status.OK).any():
            raise Untestable("no gene has enough values, and enough variation, to be tested.")
        with np.errstate(divide="ignore", invalid="ignore"):
            z = t_to_z(effect / se, df)
        group = Group(comparison.name, self._sizes(study.group), model=_model(study, fit))
        contrast = Contrast(group, genes, status, effect, se, df, z, z_to_p(z), 2**level)
        if (why := obstacle(fit)) is None:
            contrast = with_adjusted(contrast, fit, kept, study, self.annotations)
        elif self.decorrelate is True:
            raise Untestable(Message("{why}. Add some, or leave out `decorrelate=True`.", why=why))
        self.residuals.add(comparison, study, fit, kept)
        self.used_rows.extend(study.first_rows)
        contrast = contrast.decorrelated() if self.decorrelate else contrast
        if why is None:
            say_verdict(contrast)
        elif self.decorrelate:
            inform(VERDICT, "This is the plain test, because {why}.", why=why)
        return contrast

    def _warn_of_technical_replicates(self, counts: FloatArray, study: Study) -> None:
        side = study.group if self.comparisons.numbers is None else np.zeros(len(counts))
        are_replicates = (side[:, None] == side) & (study.donors[:, None] != study.donors)
        sets = technical_replicates(counts, are_replicates)
        names = np.array(study.names)
        if not (alike := [names[sets == code] for code in np.flatnonzero(np.bincount(sets) > 1)]):
            return
        advice = Message("If so, give each set one name in a column, and pass it as `sample_key`.")
        if columns := self.annotations.grouping(sets, side, study.first_rows):
            advice = Message("If so, `sample_key={column!r}` joins them.", column=columns[0])
        warn(
            "technical replicates",
            "Some samples are far more alike than the rest, as lanes or copies of one library are: "
            "{sets}{more}. Counted as replicates, they make many false calls. {advice}",
            sets="; ".join(listing(one, 4) for one in alike[:3]),
            more=f"; and {len(alike) - 3:,} more sets" if alike[3:] else "",
            advice=advice,
        )

    def _sizes(self, tested: FloatArray) -> tuple[int, int]:
        own = len(tested) if self.comparisons.numbers is not None else int(tested.sum())
        return own, len(tested) - own

    def _large_enough(self, pooled: Pooled) -> Pooled:
        is_small = pooled.cells < (self.min_cells or 0)
        is_log = self.matrix.scale == "log"
        is_empty = ~(np.isfinite(pooled.values) if is_log else pooled.values).any(axis=1)
        for dropped, template in [
            (is_small, "Left out {names} where they have fewer than {least} cells."),
            (is_empty & ~is_small, "Left out {names} where they have no {what}."),
        ]:
            if dropped.any():
                codes = np.unique(self.samples.codes[pooled.first_rows[dropped]])
                names = listing(self.samples.names[code] for code in codes)
                what = "values" if is_log else "counts"
                inform("small samples", template, names=names, least=self.min_cells, what=what)
        return pooled.only(~is_small & ~is_empty)

    def _deep_enough(self, pooled: Pooled) -> Pooled:
        is_empty = nearly_empty(pooled.values, pooled.tested, self.min_counts)
        if is_empty.any():
            codes = np.unique(self.samples.codes[pooled.first_rows[is_empty]])
            inform(
                "nearly empty samples",
                "Left out {names} where they are nearly empty: under a tenth as deep as their "
                "group, and with no count for most tested genes.",
                names=listing(self.samples.names[code] for code in codes),
            )
        return pooled.only(~is_empty)

    def _require_replicates(self, pooled: Pooled) -> None:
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
        raise Untestable(Message("it has too few replicates: " + template + advice, **facts))

    def _well_counted(self, pooled: Pooled) -> BoolArray:
        kept = well_counted(pooled.values, pooled.tested, self.min_counts)
        if not kept.any():
            raise Untestable(
                Message(
                    "no gene reaches {least:g} counts in enough samples. Lower `min_counts`, or "
                    "merge the group with a similar one.",
                    least=self.min_counts,
                )
            )
        if not kept.all():
            inform(
                "low counts",
                "Tested {count:,} of {total:,} genes; the others don't reach {least:g} counts in "
                "enough samples, and have the status 'low counts' or 'no counts'.",
                count=kept.sum(),
                total=len(kept),
                least=self.min_counts,
            )
        return kept


def _on_one_side_only(pooled: Pooled) -> dict[Status, BoolArray]:
    """Genes seen in every sample of one side, and in none of the other."""
    is_seen = ~np.isnan(pooled.values)
    own, other = ((is_seen == (pooled.tested == side)[:, None]).all(axis=0) for side in (1, 0))
    if own.any() or other.any():
        warn(
            "one side only",
            "{own:,} genes or proteins were seen in every sample of the group and in none of its "
            "reference, and {other:,} the other way round. They have no fold change, but may be "
            "the largest changes: look for the statuses 'only in group' and 'only in reference'.",
            own=own.sum(),
            other=other.sum(),
        )
    return {Status.ONLY_IN_GROUP: own, Status.ONLY_IN_REFERENCE: other}


def _model(study: Study, fit: SampleFit) -> SampleModel:
    """Say how the donors were modelled, and keep it for the report."""
    samples, donors = len(study.donors), int(study.donors.max()) + 1
    if study.pairing == "paired" and samples == 2 * donors:
        inform("paired", "Paired by donor, with {pairs} pairs.", pairs=donors)
    elif study.pairing == "paired":
        inform("paired", "Compared within each of {donors} donors.", donors=donors)
    elif study.pairing == "correlated":
        inform(
            "partly paired",
            "The {samples} samples come from {donors} donors. All were used, with a correlation of "
            "{correlation:.2f} between those of one donor.",
            samples=samples,
            donors=donors,
            correlation=fit.design.correlation,
        )
    is_weighted = fit.weights is not None
    return SampleModel(
        study.pairing, donors, fit.design.correlation, study.adjusted_for, is_weighted
    )
