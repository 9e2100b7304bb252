"""Contrasts with each biological sample as one observation, by a moderated linear model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from omicsfdr._findings.of_samples import flag_samples
from omicsfdr._model.contrast import (
    Contrast,
    Group,
    Objection,
    SampleTable,
    Status,
    Weights,
    first_reason,
)
from omicsfdr._model.contrasts import is_summary_row
from omicsfdr._sources.matrix.decorrelation import SampleColumns, decorrelated
from omicsfdr._sources.matrix.design import ModelFrame
from omicsfdr._sources.matrix.grouping import Comparison, Grouping, Untestable
from omicsfdr._sources.matrix.obs_checks import check_design_columns
from omicsfdr._sources.matrix.options import ContrastOptions
from omicsfdr._sources.matrix.residuals import Residuals
from omicsfdr._sources.matrix.sample_fit import ComparisonFit, fit_comparison
from omicsfdr._sources.matrix.selection import Selection
from omicsfdr._sources.matrix.value_checks import (
    check_replicates,
    name_switched_genes,
    on_one_side_only,
)
from omicsfdr._utils.messages import Message, inform, listing, warn
from omicsfdr.stats._differential.counts import log_cpm
from omicsfdr.stats._differential.moderated import moderated_f
from omicsfdr.stats._differential.sample_checks import sample_statistics
from omicsfdr.stats._numerics.arrays import BoolArray, IntArray, restore_rows
from omicsfdr.stats._numerics.tails import t_to_z, z_to_p

# For each way of ranking them, so many genes' values are kept for the report.
_SHOWN = 8
_MOST_NAMED = 6

_NO_ONE_EFFECT = Objection(
    "omnibus",
    ("effects", "z"),
    Message(
        "An omnibus test asks whether any of several terms differ, so it has p-values but no one "
        "effect to shrink. Use qvalue; or leave out `omnibus=True`, for each term's own effect."
    ),
)


def across_samples(
    adata: AnnData, selection: Selection, options: ContrastOptions
) -> tuple[list[Contrast], dict[str, Any]]:
    """All the comparisons, and what else `Contrasts` holds of them."""
    aggregation = selection.aggregation
    grouping, genes = aggregation.grouping, aggregation.matrix.genes
    obs, residuals = SampleColumns(adata, grouping, aggregation.samples), Residuals(aggregation)
    # A row of each sample that is compared.
    used_rows: list[int] = []

    def test(comparison: Comparison) -> Contrast:
        found = fit_comparison(selection, comparison)
        frame, fit, kept = found.frame, found.fit, found.kept
        effect, se, df, level = (
            restore_rows(one, kept) for one in (fit.effect, fit.se, fit.test_df(fit.df), fit.level)
        )
        if options.omnibus:
            _warn_of_empty_sides(comparison, frame, grouping, options)
            statistic, pvalue = (restore_rows(one, kept) for one in moderated_f(fit, frame.terms))
            effect[np.isnan(pvalue) & (se > 0)] = np.nan
        reasons = {Status.NOT_A_GENE: is_summary_row(genes)} | _checked_values(found, genes, obs)
        reasons |= {Status.TOO_FEW_VALUES: np.isnan(effect), Status.NO_VARIANCE: se == 0}
        status = first_reason(len(genes), reasons)
        if not (status == Status.OK).any():
            raise Untestable("no gene has enough values, and enough variation, to be tested.")

        group = _group(comparison, found, options, grouping)
        if options.omnibus:
            arrays = {"df": df, "pvalue": pvalue, "expression": 2**level, "f_statistic": statistic}
            contrast = Contrast(group, genes, status, **arrays)
        else:
            with np.errstate(divide="ignore", invalid="ignore"):
                z = t_to_z(effect / se, df)
            plain = Contrast(group, genes, status, effect, se, df, z, z_to_p(z), 2**level)
            contrast = decorrelated(plain, fit, kept, frame.bulk, obs, options.decorrelate)
            residuals.add(comparison.name, frame.bulk, fit, kept)
        used_rows.extend(frame.bulk.first_rows[~frame.bulk.is_other])
        table = _sample_table(contrast, found, comparison, grouping)
        return replace(contrast, group=replace(contrast.group, samples=table))

    contrasts, skipped = grouping.run(test)
    if contrasts:
        check_design_columns(adata, aggregation, np.unique(used_rows), options)
    names = [one.group.name for one in contrasts]
    return contrasts, {"skipped": skipped, **residuals.correlations(names)}


def _checked_values(
    found: ComparisonFit, genes: pd.Index, obs: SampleColumns
) -> dict[Status, BoolArray]:
    """Say what the values show beside the test, and give the reasons not to test some genes."""
    bulk, has_direction = found.frame.bulk, obs.grouping.has_direction
    if found.fit.sizes is None:
        return on_one_side_only(bulk.compared) if has_direction else {}
    check_replicates(bulk.values[:, found.kept], found.fit.sizes, bulk, obs)
    if has_direction:
        name_switched_genes(bulk.compared, genes, ~found.kept, obs.adata)
    has_no_counts = bulk.compared.values.sum(axis=0) == 0
    return {Status.NO_COUNTS: has_no_counts, Status.LOW_COUNTS: ~found.kept}


def _group(
    comparison: Comparison, found: ComparisonFit, options: ContrastOptions, grouping: Grouping
) -> Group:
    sides = found.frame.bulk.sides[~found.frame.bulk.is_other]
    own = len(sides) if options.omnibus else int(comparison.is_tested[sides].sum())
    is_centered = bool(found.offsets.any())
    group = Group(
        comparison.name, (own, len(sides) - own), model=found.model, is_centered=is_centered
    )
    if options.omnibus:
        return replace(group, objections=(_NO_ONE_EFFECT,), terms=found.frame.terms)
    if options.contrasts is None:
        return group
    given = {name: one for name, one in options.contrasts[comparison.label].items() if one}
    levels = tuple(map(grouping.groups.spelled, given))
    weights = Weights(comparison.label, options.groupby, levels, tuple(given.values()))
    return replace(group, weights=weights)


def _warn_of_empty_sides(
    comparison: Comparison, frame: ModelFrame, grouping: Grouping, options: ContrastOptions
) -> None:
    """An omnibus test goes on without them, and so asks less than it was asked to."""
    sides = enumerate(comparison.sides)
    empty = np.array([side[0] for place, side in sides if place not in frame.bulk.sides], np.intp)
    if not len(empty):
        return
    groups, strata = grouping.names_of(empty)
    if not strata:
        inform("empty groups", "The test lacks {names}, with no samples.", names=listing(groups))
        return
    cells = [
        f"{options.interaction} {level!r}"
        + f" at {options.groupby} {group!r}" * (not options.continuous)
        for group, level in zip(groups, strata, strict=True)
    ]
    advice = Message(
        " It can't see a difference that is the same wherever there are samples, as when arms "
        "share their start and then part for good. For the difference at each {groupby}, use "
        "`of.tl.contrast(adata, {column!r}, reference={base!r}, split_by={groupby!r})|--groupby "
        "{column!r} --reference {base!r} --split-by {groupby!r}`, with the same samples.",
        groupby=options.groupby,
        column=options.interaction,
        base=grouping.names_of(np.array([grouping.base]))[1][0],
    )
    warn(
        "empty cells",
        "There are no samples of {cells}{more}, so the test has only {terms} of its {asked} "
        "terms.{advice}",
        cells=", ".join(cells[:_MOST_NAMED]),
        more=f" and {len(cells) - _MOST_NAMED:,} more" * (len(cells) > _MOST_NAMED),
        terms=frame.terms,
        asked=np.linalg.matrix_rank(comparison.weights),
        advice="" if options.continuous else advice,
    )


def _sample_table(
    contrast: Contrast, found: ComparisonFit, comparison: Comparison, grouping: Grouping
) -> SampleTable:
    """The compared samples."""
    frame, fit, offsets = found.frame, found.fit, found.offsets
    rows, bulk = ~frame.bulk.is_other, frame.bulk.compared
    variance, shift = (one[rows] for one in sample_statistics(fit))
    groups, strata = grouping.names_of(bulk.conditions)
    shown = _top_genes(contrast)
    values = bulk.values[:, shown]
    depth = sizes = np.full(len(values), np.nan)
    if fit.sizes is not None:
        depth, sizes = bulk.values.sum(axis=1), fit.sizes[rows]
        values = log_cpm(values, sizes)
    return SampleTable(
        level=None if grouping.split is None else grouping.split.names[comparison.level],
        names=tuple(bulk.names),
        groups=tuple(groups),
        strata=tuple(strata),
        flags=flag_samples(depth, variance, np.where(grouping.has_direction, shift, np.nan)),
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
