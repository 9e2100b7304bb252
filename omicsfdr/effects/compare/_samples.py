"""Contrasts in which each biological sample counts as one observation."""

from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from omicsfdr._notices import VERDICT, inform, warn
from omicsfdr._wording import Message, listing
from omicsfdr.effects._contrast import (
    AutoOrBool,
    Contrast,
    Group,
    Objection,
    SampleModel,
    Status,
    first_reason,
)
from omicsfdr.effects._names import is_summary_row
from omicsfdr.effects.compare._annotations import Annotations
from omicsfdr.effects.compare._comparisons import Comparison, Untestable
from omicsfdr.effects.compare._decorrelating import obstacle, with_adjusted
from omicsfdr.effects.compare._enrolment import Enrolment
from omicsfdr.effects.compare._pooling import Pooled
from omicsfdr.effects.compare._residuals import Residuals
from omicsfdr.effects.compare._sample_table import sample_table
from omicsfdr.effects.compare._study import Study
from omicsfdr.effects.compare._verdict import say_verdict
from omicsfdr.stats._differential._group_variances import are_unlike, evened_out, relative_variances
from omicsfdr.stats._differential._likeness import technical_replicates
from omicsfdr.stats._differential._model import SampleFit, fit_counts, fit_logs
from omicsfdr.stats._differential._omnibus import moderated_f
from omicsfdr.stats._numerics._arrays import BoolArray, FloatArray, restore_rows
from omicsfdr.stats._numerics._tails import t_to_z, z_to_p

_NO_ONE_EFFECT = Objection(
    "omnibus",
    ("effects", "z"),
    Message(
        "An omnibus test asks whether any of several terms differ, so it has p-values but no one "
        "effect to shrink. Use qvalue; or leave out `omnibus=True`, for each term's own effect."
    ),
)


@dataclass(frozen=True)
class AcrossSamples:
    """How a matrix's samples are compared."""

    enrolment: Enrolment
    # Receives each fit, for the correlation of errors between comparisons.
    residuals: Residuals
    annotations: Annotations
    decorrelate: AutoOrBool
    # Receives a row of each sample that is compared.
    used_rows: list[int] = field(default_factory=list)

    def test(self, comparison: Comparison) -> Contrast:
        """One comparison, with all that there is to say of it."""
        study, genes = self.enrolment.study(comparison), self.enrolment.matrix.genes
        fit, kept, reasons = self._fit(study)
        is_voom = fit.weights is not None
        fit, has_group_weights = self._with_other_groups(study, fit)
        model = _model(study, fit, is_voom, has_group_weights)
        group = Group(comparison.name, self._sizes(study.pooled), model=model)
        effect, se, df, level = (
            restore_rows(one, kept) for one in (fit.effect, fit.se, fit.df, fit.level)
        )
        if is_omnibus := self.enrolment.comparisons.is_omnibus:
            statistic, pvalue = (restore_rows(one, kept) for one in moderated_f(fit, study.terms))
            effect[np.isnan(pvalue) & (se > 0)] = np.nan
        reasons |= {Status.TOO_FEW_VALUES: np.isnan(effect), Status.NO_VARIANCE: se == 0}
        status = first_reason(len(genes), {Status.NOT_A_GENE: is_summary_row(genes)} | reasons)
        if not (status == Status.OK).any():
            raise Untestable("no gene has enough values, and enough variation, to be tested.")

        if is_omnibus:
            group = replace(group, objections=(_NO_ONE_EFFECT,), terms=study.terms)
            arrays = {"df": df, "pvalue": pvalue, "expression": 2**level, "f_statistic": statistic}
            contrast = Contrast(group, genes, status, **arrays)
        else:
            with np.errstate(divide="ignore", invalid="ignore"):
                z = t_to_z(effect / se, df)
            contrast = Contrast(group, genes, status, effect, se, df, z, z_to_p(z), 2**level)
            contrast = self._decorrelated(contrast, fit, kept, study)
            self.residuals.add(comparison, study, fit, kept)
        self.used_rows.extend(study.pooled.first_rows[~study.pooled.is_other])
        table = sample_table(contrast, study, fit, comparison, self.enrolment.comparisons)
        return replace(contrast, group=replace(contrast.group, samples=table))

    def _fit(self, study: Study) -> tuple[SampleFit, BoolArray, dict[Status, BoolArray]]:
        """The fit, the genes that are in it, and the reasons that some are not to be tested."""
        pooled, matrix, asked = study.pooled, self.enrolment.matrix, self.enrolment.comparisons
        compared = pooled.only(~pooled.is_other)
        if matrix.scale == "log":
            has_two_sides = asked.numbers is None and asked.strata is None and not asked.is_omnibus
            reasons = _on_one_side_only(compared) if has_two_sides else {}
            return fit_logs(pooled.values, study.design), np.ones(len(matrix.genes), bool), reasons
        kept = self._well_counted(pooled)
        counts, is_whole = pooled.values[:, kept], matrix.totals is None
        self._warn_of_technical_replicates(counts, study)
        fit = fit_counts(
            counts,
            pooled.values.sum(axis=1) if is_whole else pooled.depth,
            study.design,
            are_all_genes=is_whole,
            is_missing=_silent_in_other_groups(counts, pooled),
        )
        return (
            fit,
            kept,
            {Status.NO_COUNTS: compared.values.sum(axis=0) == 0, Status.LOW_COUNTS: ~kept},
        )

    def _with_other_groups(self, study: Study, fit: SampleFit) -> tuple[SampleFit, bool]:
        """Say that they were used, and keep their own level of noise out of the test."""
        groups, is_other = study.pooled.conditions, study.pooled.is_other
        if not is_other.any():
            return fit, False
        relative = relative_variances(fit, groups, is_other)
        is_unlike, is_auto = are_unlike(relative, is_other), self.enrolment.pool == "auto"
        inform(
            "pooled",
            "{count} samples of other groups inform the variances{how}, which leaves {df} residual "
            "degrees of freedom. `pool=False` uses only the compared ones.",
            count=is_other.sum(),
            how=", weighted to vary as the compared ones do" if is_unlike and is_auto else "",
            df=study.residual_df,
        )
        if is_unlike and is_auto:
            return evened_out(fit, groups, is_other), True
        if is_unlike:
            extreme = relative == max(
                relative[is_other], key=lambda one: max(one, 1 / (one or 1e-9))
            )
            warn(
                "unequal variances",
                "The groups differ in noise: that of {names} has about {ratio:.2g} times the "
                "variance of the compared samples. One variance for all then gives false calls, or "
                "loses true ones. Leave out `pool=True`.",
                names=listing(compress(study.names, extreme & is_other), 4),
                ratio=relative[extreme][0],
            )
        return fit, False

    def _decorrelated(
        self, contrast: Contrast, fit: SampleFit, kept: BoolArray, study: Study
    ) -> Contrast:
        if (why := obstacle(fit)) is None:
            contrast = with_adjusted(contrast, fit, kept, study, self.annotations)
        elif self.decorrelate is True:
            raise Untestable(Message("{why}. Add some, or leave out `decorrelate=True`.", why=why))
        contrast = contrast.decorrelated() if self.decorrelate else contrast
        if why is None:
            say_verdict(contrast)
        elif self.decorrelate:
            inform(VERDICT, "This is the plain test, because {why}.", why=why)
        return contrast

    def _warn_of_technical_replicates(self, counts: FloatArray, study: Study) -> None:
        side = study.pooled.conditions
        are_replicates = (side[:, None] == side) & (study.donors[:, None] != study.donors)
        sets = technical_replicates(counts, are_replicates)
        names = np.array(study.names)
        if not (alike := [names[sets == code] for code in np.flatnonzero(np.bincount(sets) > 1)]):
            return
        advice = Message("If so, give each set one name in a column, and pass it as `sample_key`.")
        if columns := self.annotations.grouping(sets, side, study.pooled.first_rows):
            advice = Message("If so, `sample_key={column!r}` joins them.", column=columns[0])
        warn(
            "technical replicates",
            "Some samples are far more alike than the rest, as lanes or copies of one library are: "
            "{sets}{more}. Counted as replicates, they make many false calls. {advice}",
            sets="; ".join(listing(one, 4) for one in alike[:3]),
            more=f"; and {len(alike) - 3:,} more sets" if alike[3:] else "",
            advice=advice,
        )

    def _sizes(self, pooled: Pooled) -> tuple[int, int]:
        asked, tested = self.enrolment.comparisons, pooled.tested[~pooled.is_other]
        own = len(tested) if asked.numbers is not None or asked.is_omnibus else int(tested.sum())
        return own, len(tested) - own

    def _well_counted(self, pooled: Pooled) -> BoolArray:
        kept = self.enrolment.well_counted(pooled)
        if not kept.any():
            raise Untestable(
                Message(
                    "no gene reaches {least:g} counts in enough samples. Lower `min_counts`, or "
                    "merge the group with a similar one.",
                    least=self.enrolment.min_counts,
                )
            )
        if not kept.all():
            inform(
                "low counts",
                "Tested {count:,} of {total:,} genes; the others don't reach {least:g} counts in "
                "enough samples, and have the status 'low counts' or 'no counts'.",
                count=kept.sum(),
                total=len(kept),
                least=self.enrolment.min_counts,
            )
        return kept


def _silent_in_other_groups(counts: FloatArray, pooled: Pooled) -> BoolArray:
    """A group with no counts of a gene doesn't vary in it, and would lower its variance."""
    is_silent = np.zeros(counts.shape, bool)
    for condition in np.unique(pooled.conditions[pooled.is_other]):
        samples = pooled.conditions == condition
        is_silent[samples] = ~counts[samples].any(axis=0)
    return is_silent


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


def _model(study: Study, fit: SampleFit, is_voom: bool, has_group_weights: bool) -> SampleModel:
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
    others = int(study.pooled.is_other.sum())
    return SampleModel(
        study.pairing,
        donors,
        fit.design.correlation,
        study.adjusted_for,
        is_voom,
        others,
        has_group_weights,
    )
