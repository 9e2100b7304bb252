"""Compute contrasts from an AnnData's matrix, across cells or across samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from omicsfdr._arguments import as_count, as_names, as_number, check_choice
from omicsfdr._errors import InputError
from omicsfdr._notices import inform, warn
from omicsfdr._wording import Message
from omicsfdr.effects._contrast import AutoOrBool
from omicsfdr.effects._contrasts import Contrasts, Origin
from omicsfdr.effects.compare._annotations import Annotations
from omicsfdr.effects.compare._cells import across_cells
from omicsfdr.effects.compare._comparisons import REST, Comparisons
from omicsfdr.effects.compare._correlation import among_cells
from omicsfdr.effects.compare._enrolment import Enrolment
from omicsfdr.effects.compare._label_checks import check_adjuster, check_labels
from omicsfdr.effects.compare._labels import Labels
from omicsfdr.effects.compare._plan import Plan
from omicsfdr.effects.compare._pooling import Pools
from omicsfdr.effects.compare._replicates import (
    NESTED_CELLS,
    are_clusters,
    remark_on_shared_donors,
    warn_if_rows_stand_for_samples,
)
from omicsfdr.effects.compare._residuals import Residuals
from omicsfdr.effects.compare._rows import (
    FEW_ROWS,
    are_cells_of_samples,
    look_like_samples,
    warn_if_cells_may_be_samples,
)
from omicsfdr.effects.compare._samples import AcrossSamples
from omicsfdr.effects.compare._shift import warn_if_shifted
from omicsfdr.effects.matrix._choice import choose_matrix
from omicsfdr.effects.matrix._matrix import Matrix, Scale
from omicsfdr.stats._numerics._arrays import FloatArray

if TYPE_CHECKING:
    from anndata import AnnData

Rows = Literal["auto", "cells", "samples"]
# Where decoupler and scanpy count the cells of a pseudobulk.
_CELL_COUNTS = ["psbulk_cells", "psbulk_n_cells", "n_obs_aggregated"]
_NEEDS_SAMPLES = Message(
    "`adjust_for`, `paired`, `continuous`, `interaction`, `omnibus`, `pool`, `decorrelate` and "
    '`scale="log"` work across samples, not across cells, and the rows were taken for cells. Name '
    "their samples with `sample_key`; or "
    'pass `rows="samples"` if each row is one.'
)


@dataclass(frozen=True)
class ContrastOptions:
    """See `omicsfdr.tl.contrast`."""

    groupby: str
    groups: object = None
    reference: object = "rest"
    sample_key: str | None = None
    split_by: str | None = None
    scale: Scale | Literal["auto"] = "auto"
    layer: str | None = None
    use_raw: bool | None = None
    min_cells: int = 5
    min_counts: float = 5.0
    rows: Rows = "auto"
    adjust_for: str | Sequence[str] | None = None
    paired: bool | str | None = None
    continuous: bool = False
    decorrelate: AutoOrBool = "auto"
    pool: AutoOrBool = "auto"
    interaction: str | None = None
    interaction_reference: object = None
    omnibus: bool = False


def from_matrix(
    adata: "AnnData", options: ContrastOptions, *, expect_cells: bool = False
) -> Contrasts:
    """Each group against its reference. With `expect_cells`, that guess goes without saying."""
    groupby, sample_key, split_by = options.groupby, options.sample_key, options.split_by
    scale, layer, use_raw, rows = options.scale, options.layer, options.use_raw, options.rows
    check_choice(scale, "scale", ["auto", "counts", "normalized", "log1p", "log"])
    check_choice(rows, "rows", ["auto", "cells", "samples"])
    min_cells = as_count(options.min_cells, "min_cells", 1)
    min_counts = as_number(options.min_counts, "min_counts", 0)
    comparisons = _comparisons(adata, options)
    plan = Plan.of(adata, groupby, options.adjust_for, options.paired)
    samples = None if sample_key is None else Labels.of(adata, sample_key, "sample_key")
    decorrelate, pool = (_auto_or_bool(getattr(options, n), n) for n in ("decorrelate", "pool"))
    if options.omnibus and decorrelate is True:
        raise InputError(
            Message("An omnibus test can't be decorrelated. Leave out `decorrelate=True`.")
        )
    needs_samples = plan.needs_samples or scale == "log" or True in (decorrelate, pool)
    needs_samples |= bool(options.continuous or options.omnibus or comparisons.strata)

    is_across_samples = samples is not None or rows == "samples" or needs_samples
    _check_labels(adata, options, plan)
    matrix = choose_matrix(adata, layer, use_raw, scale, across_samples=is_across_samples)
    are_cells = rows == "cells"
    if samples is not None and rows == "auto":
        are_cells = are_cells_of_samples(matrix, comparisons, samples)
    elif samples is None and _rows_are_samples(matrix, options, needs_samples):
        samples = Labels(np.arange(adata.n_obs), list(adata.obs_names))

    if samples is None:
        if rows == "auto" and not expect_cells:
            inform(
                "rows",
                "Each row is taken for a cell, and cells aren't decorrelated. If it is a sample, "
                'pass `rows="samples"`.',
            )
        if rows == "auto":
            warn_if_cells_may_be_samples(matrix, comparisons.shape[0])
        is_nested = warn_if_rows_stand_for_samples(adata, groupby, comparisons)
        replicates = NESTED_CELLS if is_nested else "cells"
        contrasts, skipped = across_cells(matrix, comparisons)
        errors = {"correlation": among_cells(comparisons, contrasts)}
    else:
        replicates = "samples"
        residuals = Residuals(comparisons, samples, plan.donors_of(samples), len(matrix.genes))
        annotations = Annotations(adata, comparisons, samples)
        cells = np.ones(adata.n_obs) if are_cells else _cells_in_rows(adata, min_cells)
        with_others = bool(pool) and comparisons.has_others
        pools = Pools(matrix, comparisons, samples, plan.variables, cells, with_others=with_others)
        if are_cells:
            pools.require_steady_numbers(min_cells)
        elif pools.rows.max() > 1:
            inform(
                "joined rows",
                "Rows with the same `sample_key` and group were joined into one sample. To keep "
                "them apart, as samples of one donor, name that column in `paired` instead.",
            )
        fewest = None if cells is None else min_cells
        enrolment = Enrolment(pools, matrix, comparisons, samples, plan, fewest, min_counts, pool)
        across = AcrossSamples(enrolment, residuals, annotations, decorrelate)
        contrasts, skipped = comparisons.run(across.test)
        used = np.unique(across.used_rows)
        remark_on_shared_donors(adata, groupby, comparisons, samples, plan, used)
        # One row for each sample of a group, however many levels of the split it is met in.
        units = pd.DataFrame(
            {"sample": samples.codes[used], "group": comparisons.groups.codes[used]}
        )
        for adjuster in plan.adjusters:
            check_adjuster(adata, adjuster.name, used[~units.duplicated()])
        errors = residuals.facts([one.group.name for one in contrasts])
    for contrast in contrasts:
        warn_if_shifted(contrast)
    origin = Origin(
        matrix.name,
        groupby=_naming_column(options, comparisons),
        compared=groupby,
        reference=str(options.reference),
        sample_key=sample_key,
        split_by=split_by,
        replicates=replicates,
        matrix=matrix.name,
        scale=matrix.scale,
        layer=matrix.layer,
        use_raw=matrix.use_raw,
        tested=comparisons.tested[0] if len(comparisons.tested) == 1 else None,
        continuous=bool(options.continuous),
        donor_key=sample_key if plan.donors is None else plan.donors.name,
        decorrelate=decorrelate,
        is_scale_given=scale == matrix.scale,
        interaction=options.interaction,
        interaction_reference=strata.names[comparisons.base]
        if (strata := comparisons.strata)
        else None,
        omnibus=bool(options.omnibus),
        are_clusters=are_clusters(adata, groupby),
    )
    return Contrasts.align(contrasts, origin, skipped=skipped, **errors)


def _auto_or_bool(value: object, name: str) -> AutoOrBool:
    if not isinstance(value, str):
        return bool(value)
    check_choice(value, f"{name}, unless True or False,", ["auto"])
    return "auto"


def _naming_column(options: ContrastOptions, comparisons: Comparisons) -> str:
    """The column of `.obs` whose levels name the results, as far as one does."""
    if len(comparisons.tested) > 1 and not comparisons.is_omnibus:
        return options.groupby
    return options.split_by or options.interaction or options.groupby


def _comparisons(adata: "AnnData", options: ContrastOptions) -> Comparisons:
    groupby, split_by = options.groupby, options.split_by
    if options.sample_key is not None and options.sample_key in (groupby, split_by):
        raise InputError(
            Message("`sample_key` must name the replicates, such as donors, not the groups.")
        )
    if not options.continuous:
        comparisons = Comparisons.of(adata, groupby, options.groups, options.reference, split_by)
    elif options.groups is None and options.reference == REST:
        comparisons = Comparisons.along(adata, groupby, split_by)
    else:
        raise InputError(
            Message(
                "`continuous=True` tests a slope, so leave out `reference` and `groups|--group`."
            )
        )
    if options.omnibus:
        name = " by ".join(filter(None, [groupby, options.interaction]))
        comparisons = replace(comparisons, omnibus=name)
    if options.interaction is not None:
        if options.interaction in (groupby, split_by, options.sample_key, options.paired):
            raise InputError(
                Message(
                    "`interaction` must be another column than `groupby`, `split_by` and those of "
                    "the replicates."
                )
            )
        reference = options.interaction_reference
        comparisons = comparisons.interacting_with(adata, options.interaction, reference)
    elif options.interaction_reference is not None:
        raise InputError(
            Message("`interaction_reference` needs `interaction`, its column of .obs.")
        )
    if unlabelled := np.count_nonzero(comparisons.codes < 0):
        inform(
            "unlabelled",
            "{unlabelled:,} rows of adata have no label, and were left out.",
            unlabelled=unlabelled,
        )
    return comparisons


def _rows_are_samples(matrix: Matrix, options: ContrastOptions, needs_samples: bool) -> bool:
    """With no `sample_key`: what the user said, or else a guess that is announced."""
    are_samples = options.rows == "samples"
    if options.rows == "auto":
        is_few = matrix.values.shape[0] <= FEW_ROWS
        are_samples = look_like_samples(matrix) or (needs_samples and is_few)
    if needs_samples and not are_samples:
        raise InputError(_NEEDS_SAMPLES)
    if options.rows == "auto" and matrix.scale == "log":
        inform("rows", "Each row is taken for a sample. To join replicate runs, pass `sample_key`.")
    elif options.rows == "auto" and are_samples:
        inform(
            "rows",
            "Each row is taken for a sample. If the rows are cells, use `of.tl.contrast|--groupby` "
            'with `rows="cells"`, or with their samples as `sample_key`.',
        )
    return are_samples


def _check_labels(adata: "AnnData", options: ContrastOptions, plan: Plan) -> None:
    if not options.continuous:
        named = [] if options.groups is None else as_names(options.groups)
        check_labels(adata, options.groupby, [str(options.reference), *named])
    if options.interaction is not None:
        check_labels(adata, options.interaction, [str(options.interaction_reference)])
    factors = [one.name for one in plan.variables if not one.is_numeric]
    for column in dict.fromkeys([options.split_by, options.sample_key, *factors]):
        if column is not None:
            check_labels(adata, column)


def _cells_in_rows(adata: "AnnData", min_cells: int) -> FloatArray | None:
    """How many cells each row of a pseudobulk sums, if a column says so."""
    is_asked = min_cells != ContrastOptions.min_cells
    for name in _CELL_COUNTS + ["n_cells", "ncells"] * is_asked:
        if name in adata.obs.columns:
            inform("cell counts", "`min_cells` applies to adata.obs[{name!r}].", name=name)
            numbers = pd.to_numeric(np.asarray(adata.obs[name]), errors="coerce").astype(float)
            return np.nan_to_num(numbers, nan=min_cells)
    if is_asked:
        warn(
            "cell counts",
            "`min_cells` wasn't applied: the rows are samples, and .obs has no column such as "
            "'psbulk_cells' that counts their cells. Add one, or leave small samples out first.",
        )
    return None
