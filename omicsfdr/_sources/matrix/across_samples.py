"""Contrasts with each biological sample as one observation, by a moderated linear model."""

from dataclasses import replace
from typing import Any

import numpy as np
from anndata import AnnData

from omicsfdr._findings.of_samples import flag_samples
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
from omicsfdr._sources.matrix.decorrelation import SampleColumns, decorrelated
from omicsfdr._sources.matrix.design import ModelFrame
from omicsfdr._sources.matrix.grouping import REST, Grouping, Sides, Untestable
from omicsfdr._sources.matrix.obs_checks import check_samples
from omicsfdr._sources.matrix.pseudobulk import Pseudobulk
from omicsfdr._sources.matrix.residuals import Residuals
from omicsfdr._sources.matrix.selection import Selection
from omicsfdr._utils.messages import Message, inform, listing, warn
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

_NO_ONE_EFFECT = Objection(
    "omnibus",
    ("effects", "z"),
    Message(
        "An omnibus test asks whether any of several terms differ, so it has p-values but no one "
        "effect to shrink. Use qvalue; or leave out `omnibus=True`, for each term's own effect."
    ),
)


def across_samples(
    adata: AnnData, selection: Selection, decorrelate: AutoOrBool
) -> tuple[list[Contrast], dict[str, Any]]:
    """All the comparisons, and what else `Contrasts` holds of them."""
    aggregation = selection.aggregation
    grouping, genes = aggregation.grouping, aggregation.matrix.genes
    obs, residuals = SampleColumns(adata, grouping, aggregation.samples), Residuals(aggregation)
    # A row of each sample that is compared.
    used_rows: list[int] = []

    def test(sides: Sides) -> Contrast:
        frame = selection.frame(sides)
        fit, kept, reasons = _fit(frame, selection, obs)
        is_voom = fit.weights is not None
        fit, has_group_weights = _with_other_groups(frame, fit, selection.pool == "auto")
        model = _sample_model(frame, fit, is_voom, has_group_weights)
        group = Group(sides.name, _sizes(frame.bulk, grouping), model=model)
        effect, se, df, level = (
            restore_rows(one, kept) for one in (fit.effect, fit.se, fit.df, fit.level)
        )
        if grouping.is_omnibus:
            statistic, pvalue = (restore_rows(one, kept) for one in moderated_f(fit, frame.terms))
            effect[np.isnan(pvalue) & (se > 0)] = np.nan
        reasons |= {Status.TOO_FEW_VALUES: np.isnan(effect), Status.NO_VARIANCE: se == 0}
        status = first_reason(len(genes), {Status.NOT_A_GENE: is_summary_row(genes)} | reasons)
        if not (status == Status.OK).any():
            raise Untestable("no gene has enough values, and enough variation, to be tested.")

        if grouping.is_omnibus:
            group = replace(group, objections=(_NO_ONE_EFFECT,), terms=frame.terms)
            arrays = {"df": df, "pvalue": pvalue, "expression": 2**level, "f_statistic": statistic}
            contrast = Contrast(group, genes, status, **arrays)
        else:
            with np.errstate(divide="ignore", invalid="ignore"):
                z = t_to_z(effect / se, df)
            plain = Contrast(group, genes, status, effect, se, df, z, z_to_p(z), 2**level)
            contrast = decorrelated(plain, fit, kept, frame.bulk, obs, decorrelate)
            residuals.add(sides, frame.bulk, fit, kept)
        used_rows.extend(frame.bulk.first_rows[~frame.bulk.is_other])
        table = _sample_table(contrast, frame, fit, sides, grouping)
        return replace(contrast, group=replace(contrast.group, samples=table))

    contrasts, skipped = grouping.run(test)
    check_samples(adata, aggregation, np.unique(used_rows))
    names = [one.group.name for one in contrasts]
    return contrasts, {"skipped": skipped, **residuals.correlations(names)}


def _fit(
    frame: ModelFrame, selection: Selection, obs: SampleColumns
) -> tuple[SampleFit, BoolArray, dict[Status, BoolArray]]:
    """The fit, the genes that are in it, and the reasons that some are not to be tested."""
    bulk, matrix = frame.bulk, selection.aggregation.matrix
    if matrix.scale == "log":
        has_two_sides = selection.aggregation.grouping.has_two_sides
        reasons = _on_one_side_only(bulk.compared) if has_two_sides else {}
        return fit_logs(bulk.values, frame.design), np.ones(len(matrix.genes), bool), reasons
    kept = _genes_to_test(bulk, selection)
    counts, are_all_genes = bulk.values[:, kept], matrix.totals is None
    _warn_of_technical_replicates(counts, bulk, obs)
    fit = fit_counts(
        counts,
        bulk.values.sum(axis=1) if are_all_genes else bulk.depth,
        frame.design,
        are_all_genes=are_all_genes,
        is_missing=_silent_in_other_groups(counts, bulk),
    )
    has_no_counts = bulk.compared.values.sum(axis=0) == 0
    return fit, kept, {Status.NO_COUNTS: has_no_counts, Status.LOW_COUNTS: ~kept}


def _genes_to_test(bulk: Pseudobulk, selection: Selection) -> BoolArray:
    kept = selection.well_counted(bulk)
    if not kept.any():
        raise Untestable(
            "no gene reaches {least:g} counts in enough samples. Lower `min_counts`, or "
            "merge the group with a similar one.",
            least=selection.min_counts,
        )
    if not kept.all():
        inform(
            "low counts",
            "Tested {count:,} of {total:,} genes; the others don't reach {least:g} counts in "
            "enough samples, and have the status 'low counts' or 'no counts'.",
            count=kept.sum(),
            total=len(kept),
            least=selection.min_counts,
        )
    return kept


def _warn_of_technical_replicates(counts: FloatArray, bulk: Pseudobulk, obs: SampleColumns) -> None:
    side = bulk.conditions
    are_replicates = (side[:, None] == side) & (bulk.donors[:, None] != bulk.donors)
    sets = technical_replicates(counts, are_replicates)
    alike = [bulk.names[sets == code] for code in np.flatnonzero(np.bincount(sets) > 1)]
    if not alike:
        return
    advice = Message("If so, give each set one name in a column, and pass it as `sample_key`.")
    if columns := obs.sorting_into(sets, side, bulk.first_rows):
        advice = Message("If so, `sample_key={column!r}` joins them.", column=columns[0])
    warn(
        "technical replicates",
        "Some samples are far more alike than the rest, as lanes or copies of one library are: "
        "{sets}{more}. Counted as replicates, they make many false calls. {advice}",
        sets="; ".join(listing(one, 4) for one in alike[:3]),
        more=f"; and {len(alike) - 3:,} more sets" if alike[3:] else "",
        advice=advice,
    )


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


def _with_other_groups(frame: ModelFrame, fit: SampleFit, is_auto: bool) -> tuple[SampleFit, bool]:
    """The fit with pooled groups' own noise kept out of the test, and whether that took weights."""
    groups, is_other = frame.bulk.conditions, frame.bulk.is_other
    if not is_other.any():
        return fit, False
    relative = relative_variances(fit, groups, is_other)
    is_unlike = are_unlike(relative, is_other)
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
        extreme = relative == max(relative[is_other], key=lambda one: max(one, 1 / (one or 1e-9)))
        warn(
            "unequal variances",
            "The groups differ in noise: that of {names} has about {ratio:.2g} times the "
            "variance of the compared samples. One variance for all then gives false calls, or "
            "loses true ones. Leave out `pool=True`.",
            names=listing(frame.bulk.names[extreme & is_other], 4),
            ratio=relative[extreme][0],
        )
    return fit, False


def _sample_model(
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
    return SampleModel(
        frame.pairing,
        donors,
        fit.design.correlation,
        adjusted_for=tuple(one.name for one in frame.adjusters),
        is_weighted=is_voom,
        pooled=int(frame.bulk.is_other.sum()),
        has_group_weights=has_group_weights,
    )


def _sizes(bulk: Pseudobulk, grouping: Grouping) -> tuple[int, int]:
    """How many samples stand in the group, and in its reference."""
    tested = bulk.tested[~bulk.is_other]
    own = len(tested) if grouping.is_continuous or grouping.is_omnibus else int(tested.sum())
    return own, len(tested) - own


def _sample_table(
    contrast: Contrast, frame: ModelFrame, fit: SampleFit, sides: Sides, grouping: Grouping
) -> SampleTable:
    """The compared samples."""
    rows, bulk, strata = ~frame.bulk.is_other, frame.bulk.compared, grouping.strata
    variance, shift = (one[rows] for one in sample_statistics(fit))
    groups = [grouping.groups.names[code] for code in grouping.groups.codes[bulk.first_rows]]
    if grouping.reference is None and not (grouping.is_continuous or grouping.is_omnibus):
        groups = np.where(bulk.tested, groups, REST).tolist()
    shown = _top_genes(contrast)
    values = bulk.values[:, shown]
    depth = sizes = np.full(len(values), np.nan)
    if fit.sizes is not None:
        depth, sizes = bulk.values.sum(axis=1), fit.sizes[rows]
        values = log_cpm(values, sizes)
    return SampleTable(
        level=None if grouping.split is None else grouping.split.names[sides.level],
        names=tuple(bulk.names),
        groups=tuple(groups),
        strata=tuple(strata.names[code] for code in bulk.strata) if strata else (),
        flags=flag_samples(depth, variance, np.where(grouping.has_two_sides, shift, np.nan)),
        tested=bulk.tested,
        donors=frame.donors[rows].astype(float),
        cells=bulk.cells,
        depth=depth,
        sizes=sizes,
        variance=variance.round(3),
        genes=tuple(map(str, contrast.genes[shown])),
        values=values.round(2),
    )


def _top_genes(contrast: Contrast) -> IntArray:
    """The genes with the smallest p-values, and those with the largest effects less 3 se."""
    genes = np.flatnonzero(contrast.status == Status.OK)
    orders = [np.asarray(contrast.pvalue)[genes]]
    if contrast.effect is not None and contrast.se is not None:
        orders.append((3 * contrast.se - np.abs(contrast.effect))[genes])
    return np.unique([genes[np.argsort(order, kind="stable")[:_SHOWN]] for order in orders])
