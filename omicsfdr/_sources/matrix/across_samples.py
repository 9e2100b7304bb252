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
    SampleTable,
    Status,
    first_reason,
)
from omicsfdr._model.contrasts import is_summary_row
from omicsfdr._sources.matrix.centering import centered_samples
from omicsfdr._sources.matrix.decorrelation import SampleColumns, decorrelated
from omicsfdr._sources.matrix.design import ModelFrame
from omicsfdr._sources.matrix.grouping import REST, Grouping, Sides, Untestable
from omicsfdr._sources.matrix.obs_checks import check_samples
from omicsfdr._sources.matrix.pseudobulk import Pseudobulk
from omicsfdr._sources.matrix.residuals import Residuals
from omicsfdr._sources.matrix.selection import Selection
from omicsfdr._sources.matrix.value_checks import (
    check_replicates,
    name_switched_genes,
    on_one_side_only,
)
from omicsfdr._sources.matrix.variances import with_group_variances
from omicsfdr._utils.messages import Message, inform
from omicsfdr.stats._differential.counts import log_cpm
from omicsfdr.stats._differential.moderated import SampleFit, fit_counts, fit_logs, moderated_f
from omicsfdr.stats._differential.sample_checks import sample_statistics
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
    adata: AnnData, selection: Selection, center: AutoOrBool, decorrelate: AutoOrBool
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
        fit, model = with_group_variances(frame, fit, selection.pool)
        fit, offsets = centered_samples(fit, frame.terms, center)
        sizes = _sizes(frame.bulk, grouping)
        group = Group(sides.name, sizes, model=model, is_centered=bool(offsets.any()))
        effect, se, df, level = (
            restore_rows(one, kept) for one in (fit.effect, fit.se, fit.test_df(fit.df), fit.level)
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
        table = _sample_table(contrast, frame, fit, offsets, sides, grouping)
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
    has_two_sides = selection.aggregation.grouping.has_two_sides
    if matrix.scale == "log":
        reasons = on_one_side_only(bulk.compared) if has_two_sides else {}
        return fit_logs(bulk.values, frame.design), np.ones(len(matrix.genes), bool), reasons
    kept = _genes_to_test(bulk, selection)
    counts, are_all_genes = bulk.values[:, kept], matrix.totals is None
    fit = fit_counts(
        counts,
        bulk.values.sum(axis=1) if are_all_genes else bulk.depth,
        frame.design,
        are_all_genes=are_all_genes,
        is_missing=_silent_in_other_groups(counts, bulk),
    )
    check_replicates(counts, np.asarray(fit.sizes), bulk, obs)
    if has_two_sides:
        name_switched_genes(bulk.compared, matrix.genes, ~kept)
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


def _silent_in_other_groups(counts: FloatArray, bulk: Pseudobulk) -> BoolArray:
    """A group with no counts of a gene doesn't vary in it, and would lower its variance."""
    is_silent = np.zeros(counts.shape, bool)
    for condition in np.unique(bulk.conditions[bulk.is_other]):
        samples = bulk.conditions == condition
        is_silent[samples] = ~counts[samples].any(axis=0)
    return is_silent


def _sizes(bulk: Pseudobulk, grouping: Grouping) -> tuple[int, int]:
    """How many samples stand in the group, and in its reference."""
    tested = bulk.tested[~bulk.is_other]
    own = len(tested) if grouping.is_continuous or grouping.is_omnibus else int(tested.sum())
    return own, len(tested) - own


def _sample_table(
    contrast: Contrast,
    frame: ModelFrame,
    fit: SampleFit,
    offsets: FloatArray,
    sides: Sides,
    grouping: Grouping,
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
        values=(values - offsets[rows, None]).round(2),
        offsets=offsets[rows],
    )


def _top_genes(contrast: Contrast) -> IntArray:
    """The genes with the smallest p-values, and those with the largest effects less 3 se."""
    genes = np.flatnonzero(contrast.status == Status.OK)
    orders = [np.asarray(contrast.pvalue)[genes]]
    if contrast.effect is not None and contrast.se is not None:
        orders.append((3 * contrast.se - np.abs(contrast.effect))[genes])
    return np.unique([genes[np.argsort(order, kind="stable")[:_SHOWN]] for order in orders])
