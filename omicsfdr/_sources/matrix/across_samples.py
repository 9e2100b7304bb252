"""Contrasts in which each biological sample counts as one observation."""

from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from omicsfdr._findings.of_samples import flag_samples, say_verdict
from omicsfdr._model.contrast import (
    AutoOrBool,
    Contrast,
    Group,
    Objection,
    SampleModel,
    SampleTable,
    Status,
    first_reason,
)
from omicsfdr._model.contrasts import is_summary_row
from omicsfdr._sources.matrix.decorrelation import SampleColumns, obstacle, with_decorrelated
from omicsfdr._sources.matrix.design import ModelFrame
from omicsfdr._sources.matrix.grouping import REST, Grouping, Sides, Untestable
from omicsfdr._sources.matrix.pseudobulk import Pseudobulk
from omicsfdr._sources.matrix.residuals import Residuals
from omicsfdr._sources.matrix.selection import Selection
from omicsfdr._utils.messages import VERDICT, Message, inform, listing, warn
from omicsfdr.stats._differential.counts import log_cpm
from omicsfdr.stats._differential.moderated import SampleFit, fit_counts, fit_logs, moderated_f
from omicsfdr.stats._differential.sample_checks import (
    are_unlike,
    relative_variances,
    reweighted,
    sample_statistics,
    technical_replicates,
)
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, IntArray, restore_rows
from omicsfdr.stats._numerics.tails import t_to_z, z_to_p

# For each way of ranking them, so many genes' values are kept for the report.
_SHOWN = 8


def sample_table(
    contrast: Contrast, frame: ModelFrame, fit: SampleFit, sides: Sides, grouping: Grouping
) -> SampleTable:
    """The compared samples."""
    rows = np.flatnonzero(~frame.bulk.is_other)
    bulk = frame.bulk.only(rows)
    variance, shift = (one[rows] for one in sample_statistics(fit))
    depth = np.full(len(rows), np.nan) if fit.sizes is None else bulk.values.sum(axis=1)
    groups = [grouping.groups.names[code] for code in grouping.groups.codes[bulk.first_rows]]
    if grouping.reference is None and grouping.numbers is None and not grouping.is_omnibus:
        groups = [
            name if is_own else REST for name, is_own in zip(groups, bulk.tested, strict=True)
        ]
    shown = _top_genes(contrast)
    return SampleTable(
        level=None if grouping.split is None else grouping.split.names[sides.level],
        names=tuple(frame.names[row] for row in rows),
        groups=tuple(groups),
        strata=tuple(grouping.strata.names[code] for code in bulk.strata)
        if grouping.strata
        else (),
        flags=flag_samples(depth, variance, np.where(grouping.has_two_sides, shift, np.nan)),
        tested=bulk.tested,
        donors=frame.donors[rows].astype(float),
        cells=bulk.cells,
        depth=depth,
        sizes=depth if fit.sizes is None else fit.sizes[rows],
        variance=variance.round(3),
        genes=tuple(map(str, contrast.genes[shown])),
        values=_log_values(bulk.values[:, shown], fit, rows).round(2),
    )


def _log_values(values: FloatArray, fit: SampleFit, rows: IntArray) -> FloatArray:
    return values if fit.sizes is None else log_cpm(values, fit.sizes[rows])


def _top_genes(contrast: Contrast) -> IntArray:
    """The surest genes, and those that surely change most."""
    genes = np.flatnonzero(contrast.status == Status.OK)
    orders = [np.asarray(contrast.pvalue)[genes]]
    if contrast.effect is not None and contrast.se is not None:
        orders.append((3 * contrast.se - np.abs(contrast.effect))[genes])
    return np.unique([genes[np.argsort(order, kind="stable")[:_SHOWN]] for order in orders])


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

    selection: Selection
    # Receives each fit, for the correlation of errors between comparisons.
    residuals: Residuals
    annotations: SampleColumns
    decorrelate: AutoOrBool
    # Receives a row of each sample that is compared.
    used_rows: list[int] = field(default_factory=list)

    def test(self, sides: Sides) -> Contrast:
        """One comparison, with all that there is to say of it."""
        frame, genes = self.selection.frame(sides), self.selection.matrix.genes
        fit, kept, reasons = self._fit(frame)
        is_voom = fit.weights is not None
        fit, has_group_weights = self._with_other_groups(frame, fit)
        model = _model(frame, fit, is_voom, has_group_weights)
        group = Group(sides.name, self._sizes(frame.bulk), model=model)
        effect, se, df, level = (
            restore_rows(one, kept) for one in (fit.effect, fit.se, fit.df, fit.level)
        )
        if is_omnibus := self.selection.grouping.is_omnibus:
            statistic, pvalue = (restore_rows(one, kept) for one in moderated_f(fit, frame.terms))
            effect[np.isnan(pvalue) & (se > 0)] = np.nan
        reasons |= {Status.TOO_FEW_VALUES: np.isnan(effect), Status.NO_VARIANCE: se == 0}
        status = first_reason(len(genes), {Status.NOT_A_GENE: is_summary_row(genes)} | reasons)
        if not (status == Status.OK).any():
            raise Untestable("no gene has enough values, and enough variation, to be tested.")

        if is_omnibus:
            group = replace(group, objections=(_NO_ONE_EFFECT,), terms=frame.terms)
            arrays = {"df": df, "pvalue": pvalue, "expression": 2**level, "f_statistic": statistic}
            contrast = Contrast(group, genes, status, **arrays)
        else:
            with np.errstate(divide="ignore", invalid="ignore"):
                z = t_to_z(effect / se, df)
            contrast = Contrast(group, genes, status, effect, se, df, z, z_to_p(z), 2**level)
            contrast = self._decorrelated(contrast, fit, kept, frame)
            self.residuals.add(sides, frame, fit, kept)
        self.used_rows.extend(frame.bulk.first_rows[~frame.bulk.is_other])
        table = sample_table(contrast, frame, fit, sides, self.selection.grouping)
        return replace(contrast, group=replace(contrast.group, samples=table))

    def _fit(self, frame: ModelFrame) -> tuple[SampleFit, BoolArray, dict[Status, BoolArray]]:
        """The fit, the genes that are in it, and the reasons that some are not to be tested."""
        bulk, matrix, grouping = frame.bulk, self.selection.matrix, self.selection.grouping
        compared = bulk.only(~bulk.is_other)
        if matrix.scale == "log":
            reasons = _on_one_side_only(compared) if grouping.has_two_sides else {}
            return fit_logs(bulk.values, frame.design), np.ones(len(matrix.genes), bool), reasons
        kept = self._well_counted(bulk)
        counts, is_whole = bulk.values[:, kept], matrix.totals is None
        self._warn_of_technical_replicates(counts, frame)
        fit = fit_counts(
            counts,
            bulk.values.sum(axis=1) if is_whole else bulk.depth,
            frame.design,
            are_all_genes=is_whole,
            is_missing=_silent_in_other_groups(counts, bulk),
        )
        return (
            fit,
            kept,
            {Status.NO_COUNTS: compared.values.sum(axis=0) == 0, Status.LOW_COUNTS: ~kept},
        )

    def _with_other_groups(self, frame: ModelFrame, fit: SampleFit) -> tuple[SampleFit, bool]:
        """Say that they were used, and keep their own level of noise out of the test."""
        groups, is_other = frame.bulk.conditions, frame.bulk.is_other
        if not is_other.any():
            return fit, False
        relative = relative_variances(fit, groups, is_other)
        is_unlike, is_auto = are_unlike(relative, is_other), self.selection.pool == "auto"
        inform(
            "pooled",
            "{count} samples of other groups inform the variances{how}, which leaves {df} residual "
            "degrees of freedom. `pool=False` uses only the compared ones.",
            count=is_other.sum(),
            how=", weighted to vary as the compared ones do" if is_unlike and is_auto else "",
            df=frame.residual_df,
        )
        if is_unlike and is_auto:
            return reweighted(fit, groups, is_other), True
        if is_unlike:
            extreme = relative == max(
                relative[is_other], key=lambda one: max(one, 1 / (one or 1e-9))
            )
            warn(
                "unequal variances",
                "The groups differ in noise: that of {names} has about {ratio:.2g} times the "
                "variance of the compared samples. One variance for all then gives false calls, or "
                "loses true ones. Leave out `pool=True`.",
                names=listing(compress(frame.names, extreme & is_other), 4),
                ratio=relative[extreme][0],
            )
        return fit, False

    def _decorrelated(
        self, contrast: Contrast, fit: SampleFit, kept: BoolArray, frame: ModelFrame
    ) -> Contrast:
        if (why := obstacle(fit)) is None:
            contrast = with_decorrelated(contrast, fit, kept, frame, self.annotations)
        elif self.decorrelate is True:
            raise Untestable("{why}. Add some, or leave out `decorrelate=True`.", why=why)
        contrast = contrast.decorrelated() if self.decorrelate else contrast
        if why is None:
            say_verdict(contrast)
        elif self.decorrelate:
            inform(VERDICT, "This is the plain test, because {why}.", why=why)
        return contrast

    def _warn_of_technical_replicates(self, counts: FloatArray, frame: ModelFrame) -> None:
        side = frame.bulk.conditions
        are_replicates = (side[:, None] == side) & (frame.donors[:, None] != frame.donors)
        sets = technical_replicates(counts, are_replicates)
        names = np.array(frame.names)
        if not (alike := [names[sets == code] for code in np.flatnonzero(np.bincount(sets) > 1)]):
            return
        advice = Message("If so, give each set one name in a column, and pass it as `sample_key`.")
        if columns := self.annotations.sorting_into(sets, side, frame.bulk.first_rows):
            advice = Message("If so, `sample_key={column!r}` joins them.", column=columns[0])
        warn(
            "technical replicates",
            "Some samples are far more alike than the rest, as lanes or copies of one library are: "
            "{sets}{more}. Counted as replicates, they make many false calls. {advice}",
            sets="; ".join(listing(one, 4) for one in alike[:3]),
            more=f"; and {len(alike) - 3:,} more sets" if alike[3:] else "",
            advice=advice,
        )

    def _sizes(self, bulk: Pseudobulk) -> tuple[int, int]:
        grouping, tested = self.selection.grouping, bulk.tested[~bulk.is_other]
        own = (
            len(tested)
            if grouping.numbers is not None or grouping.is_omnibus
            else int(tested.sum())
        )
        return own, len(tested) - own

    def _well_counted(self, bulk: Pseudobulk) -> BoolArray:
        kept = self.selection.well_counted(bulk)
        if not kept.any():
            raise Untestable(
                "no gene reaches {least:g} counts in enough samples. Lower `min_counts`, or "
                "merge the group with a similar one.",
                least=self.selection.min_counts,
            )
        if not kept.all():
            inform(
                "low counts",
                "Tested {count:,} of {total:,} genes; the others don't reach {least:g} counts in "
                "enough samples, and have the status 'low counts' or 'no counts'.",
                count=kept.sum(),
                total=len(kept),
                least=self.selection.min_counts,
            )
        return kept


def _silent_in_other_groups(counts: FloatArray, bulk: Pseudobulk) -> BoolArray:
    """A group with no counts of a gene doesn't vary in it, and would lower its variance."""
    is_silent = np.zeros(counts.shape, bool)
    for condition in np.unique(bulk.conditions[bulk.is_other]):
        samples = bulk.conditions == condition
        is_silent[samples] = ~counts[samples].any(axis=0)
    return is_silent


def _on_one_side_only(bulk: Pseudobulk) -> dict[Status, BoolArray]:
    """Genes seen in every sample of one side, and in none of the other."""
    is_seen = ~np.isnan(bulk.values)
    own, other = ((is_seen == (bulk.tested == side)[:, None]).all(axis=0) for side in (1, 0))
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


def _model(
    frame: ModelFrame, fit: SampleFit, is_voom: bool, has_group_weights: bool
) -> SampleModel:
    """Say how the donors were modelled, and keep it for the report."""
    samples, donors = len(frame.donors), int(frame.donors.max()) + 1
    if frame.pairing == "paired" and samples == 2 * donors:
        inform("paired", "Paired by donor, with {pairs} pairs.", pairs=donors)
    elif frame.pairing == "paired":
        inform("paired", "Compared within each of {donors} donors.", donors=donors)
    elif frame.pairing == "correlated":
        inform(
            "partly paired",
            "The {samples} samples come from {donors} donors. All were used, with a correlation of "
            "{correlation:.2f} between those of one donor.",
            samples=samples,
            donors=donors,
            correlation=fit.design.correlation,
        )
    others = int(frame.bulk.is_other.sum())
    return SampleModel(
        frame.pairing,
        donors,
        fit.design.correlation,
        frame.adjusted_for,
        is_voom,
        others,
        has_group_weights,
    )
