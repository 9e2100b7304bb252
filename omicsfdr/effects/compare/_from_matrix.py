"""Compute contrasts from an AnnData's matrix, across cells or across samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from omicsfdr._arguments import as_count, as_names, as_number, check_choice
from omicsfdr._errors import InputError
from omicsfdr._notices import inform, warn
from omicsfdr._wording import Message
from omicsfdr.effects._contrast import Decorrelate
from omicsfdr.effects._contrasts import Contrasts, Origin
from omicsfdr.effects.compare._annotations import Annotations
from omicsfdr.effects.compare._cells import across_cells
from omicsfdr.effects.compare._comparisons import REST, Comparisons
from omicsfdr.effects.compare._correlation import among_cells
from omicsfdr.effects.compare._label_checks import check_adjuster, check_labels
from omicsfdr.effects.compare._labels import Labels
from omicsfdr.effects.compare._plan import Plan
from omicsfdr.effects.compare._pooling import Pools
from omicsfdr.effects.compare._replicates import (
    NESTED_CELLS,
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
    '`adjust_for`, `paired`, `continuous`, `decorrelate` and `scale="log"` work across samples, '
    "not across cells, and the rows were taken for cells. Name their samples with `sample_key`; or "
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
    decorrelate: Decorrelate = "auto"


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
    decorrelate = options.decorrelate
    if isinstance(decorrelate, str):
        check_choice(decorrelate, "decorrelate, unless True or False,", ["auto"])
    else:
        decorrelate = bool(decorrelate)
    needs_samples = (
        plan.needs_samples or options.continuous or decorrelate is True or scale == "log"
    )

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
        across = AcrossSamples(
            Pools(matrix, comparisons, samples, plan.variables, cells),
            matrix,
            comparisons,
            samples,
            plan,
            None if cells is None else min_cells,
            min_counts,
            residuals,
            annotations,
            decorrelate,
        )
        contrasts, skipped = across.run(are_cells=are_cells)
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
        groupby=split_by if split_by is not None and len(comparisons.tested) == 1 else groupby,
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
    )
    return Contrasts.align(contrasts, origin, skipped=skipped, **errors)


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
