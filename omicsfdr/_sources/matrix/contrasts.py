"""Compute contrasts from an AnnData's matrix: across cells or across samples, as its rows are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from omicsfdr._findings.of_samples import check_normalization
from omicsfdr._model.contrast import AutoOrBool
from omicsfdr._model.contrasts import PSEUDOREPLICATES, Contrasts, Origin
from omicsfdr._sources.matrix.across_cells import across_cells
from omicsfdr._sources.matrix.across_samples import across_samples
from omicsfdr._sources.matrix.centering import INSIST
from omicsfdr._sources.matrix.choice import choose_matrix
from omicsfdr._sources.matrix.grouping import REST, Grouping, Labels
from omicsfdr._sources.matrix.matrix import Matrix, Scale, some_rows
from omicsfdr._sources.matrix.obs_checks import are_clusters, check_labels, check_pseudoreplication
from omicsfdr._sources.matrix.pseudobulk import Aggregation, Nuisance
from omicsfdr._sources.matrix.scale import are_chosen_genes
from omicsfdr._sources.matrix.selection import Selection
from omicsfdr._utils.arguments import as_count, as_names, as_number, check_choice
from omicsfdr._utils.messages import inform, input_error, warn
from omicsfdr.stats._numerics.arrays import FloatArray

Rows = Literal["auto", "cells", "samples"]

# Where decoupler and scanpy count the cells of a pseudobulk.
_CELL_COUNTS = ["psbulk_cells", "psbulk_n_cells", "n_obs_aggregated"]
# A single-cell study has more rows than this.
_FEW_ROWS = 100
# Typical counts in a row: of most droplet cells, of few, and of next to none.
_CELL_DEPTH = 3e3
_PSEUDOBULK_DEPTH = 1e4
_BULK_DEPTH = 5e4
# Even cells that are sequenced on plates seldom reach this.
_DEEP_BULK_DEPTH = 2e6
# Deep cells often lack a gene with this mean count, and samples hardly ever do.
_ABUNDANT = 20
_MOST_DROPOUT = 0.1
# A sample with more rows than this in a group is made of cells.
_MOST_LIBRARIES = 4
# People choose up to this many variable genes.
_MOST_CHOSEN = 5000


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
    center: AutoOrBool = "auto"


def from_matrix(
    adata: AnnData, options: ContrastOptions, *, expect_cells: bool = False
) -> Contrasts:
    """Each group against its reference. `expect_cells` omits the note that rows look like cells."""
    groupby, sample_key, split_by = options.groupby, options.sample_key, options.split_by
    scale, layer, use_raw, rows = options.scale, options.layer, options.use_raw, options.rows
    check_choice(scale, "scale", ["auto", "counts", "normalized", "log1p", "log"])
    check_choice(rows, "rows", ["auto", "cells", "samples"])
    min_cells = as_count(options.min_cells, "min_cells", 1)
    min_counts = as_number(options.min_counts, "min_counts", 0)
    grouping = _grouping(adata, options)
    nuisance = Nuisance.of(adata, groupby, options.adjust_for, options.paired)
    samples = None if sample_key is None else Labels.of(adata, sample_key, "sample_key")
    decorrelate = _auto_or_bool(options.decorrelate, "decorrelate")
    pool = _auto_or_bool(options.pool, "pool")
    center = _auto_or_bool(options.center, "center")
    if options.omnibus and decorrelate is True:
        raise input_error("An omnibus test can't be decorrelated. Leave out `decorrelate=True`.")
    needs_samples = scale == "log" or True in (decorrelate, pool)
    needs_samples |= bool(nuisance.variables or nuisance.paired) or not grouping.has_two_sides

    is_across_samples = samples is not None or rows == "samples" or needs_samples
    _check_labels(adata, options, nuisance)
    matrix = choose_matrix(adata, layer, use_raw, scale, across_samples=is_across_samples)
    if center == "auto" and _holds_a_selection(matrix, adata):
        center = False
        inform(
            "no peak",
            "{matrix} seems to hold only some genes, of which most may change, so zero is where "
            "the normalisation put it. " + INSIST + " looks for the unchanged genes all the same.",
            matrix=matrix.name,
        )
    are_cells = rows == "cells"
    if samples is not None and rows == "auto":
        are_cells = _are_cells_of_samples(matrix, grouping, samples)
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
            _warn_if_cells_may_be_samples(matrix, grouping.shape[0])
        replicates = PSEUDOREPLICATES if check_pseudoreplication(adata, grouping) else "cells"
        contrasts, facts = across_cells(matrix, grouping, center)
    else:
        replicates = "samples"
        cells = np.ones(adata.n_obs) if are_cells else _cells_in_rows(adata, min_cells)
        aggregation = Aggregation(matrix, grouping, samples, nuisance, cells, may_pool=bool(pool))
        if are_cells:
            aggregation.refuse_per_cell_numbers(min_cells)
        elif aggregation.unit_sizes.max() > 1:
            inform(
                "joined rows",
                "Rows with the same `sample_key` and group were joined into one sample. To keep "
                "them apart, as samples of one donor, name that column in `paired` instead.",
            )
        selection = Selection(aggregation, None if cells is None else min_cells, min_counts, pool)
        contrasts, facts = across_samples(adata, selection, center, decorrelate)
    for contrast in contrasts:
        check_normalization(contrast, not options.center)
    origin = Origin(
        matrix.name,
        groupby=_naming_column(options, grouping),
        compared=groupby,
        reference=str(options.reference),
        sample_key=sample_key,
        split_by=split_by,
        replicates=replicates,
        matrix=matrix.name,
        scale=matrix.scale,
        layer=matrix.layer,
        use_raw=matrix.use_raw,
        tested=grouping.tested[0] if len(grouping.tested) == 1 else None,
        continuous=bool(options.continuous),
        donor_key=sample_key if nuisance.donors is None else nuisance.donors.name,
        decorrelate=decorrelate,
        is_scale_given=scale == matrix.scale,
        interaction=options.interaction,
        interaction_reference=strata.names[grouping.base] if (strata := grouping.strata) else None,
        omnibus=bool(options.omnibus),
        are_clusters=are_clusters(adata, groupby),
    )
    return Contrasts.align(contrasts, origin, **facts)


def _holds_a_selection(matrix: Matrix, adata: AnnData) -> bool:
    """Whether genes were chosen as variable, or most were dropped after normalising."""
    is_cut = matrix.scale in ("normalized", "log1p") and not matrix.has_target_sum
    is_cut &= not matrix.normalize and len(matrix.genes) <= _MOST_CHOSEN
    return is_cut or matrix.totals is not None or are_chosen_genes(matrix, adata)


def _auto_or_bool(value: object, name: str) -> AutoOrBool:
    if not isinstance(value, str):
        return bool(value)
    check_choice(value, f"{name}, unless True or False,", ["auto"])
    return "auto"


def _naming_column(options: ContrastOptions, grouping: Grouping) -> str:
    """The column of `.obs` whose levels name the results, as far as one does."""
    if len(grouping.tested) > 1 and not grouping.is_omnibus:
        return options.groupby
    return options.split_by or options.interaction or options.groupby


def _grouping(adata: AnnData, options: ContrastOptions) -> Grouping:
    groupby, split_by = options.groupby, options.split_by
    if options.sample_key is not None and options.sample_key in (groupby, split_by):
        raise input_error("`sample_key` must name the replicates, such as donors, not the groups.")
    if not options.continuous:
        grouping = Grouping.of(adata, groupby, options.groups, options.reference, split_by)
    elif options.groups is None and options.reference == REST:
        grouping = Grouping.along(adata, groupby, split_by)
    else:
        raise input_error(
            "`continuous=True` tests a slope, so leave out `reference` and `groups|--group`."
        )
    if options.omnibus:
        name = " by ".join(filter(None, [groupby, options.interaction]))
        grouping = replace(grouping, omnibus=name)
    if options.interaction is not None:
        if options.interaction in (groupby, split_by, options.sample_key, options.paired):
            raise input_error(
                "`interaction` must be another column than `groupby`, `split_by` and those of "
                "the replicates."
            )
        reference = options.interaction_reference
        grouping = grouping.interacting_with(adata, options.interaction, reference)
    elif options.interaction_reference is not None:
        raise input_error("`interaction_reference` needs `interaction`, its column of .obs.")
    if unlabelled := np.count_nonzero(grouping.codes < 0):
        inform(
            "unlabelled",
            "{unlabelled:,} rows of adata have no label, and were left out.",
            unlabelled=unlabelled,
        )
    return grouping


def _check_labels(adata: AnnData, options: ContrastOptions, nuisance: Nuisance) -> None:
    if not options.continuous:
        named = [] if options.groups is None else as_names(options.groups)
        check_labels(adata, options.groupby, [str(options.reference), *named])
    if options.interaction is not None:
        check_labels(adata, options.interaction, [str(options.interaction_reference)])
    factors = [one.name for one in nuisance.variables if not one.is_numeric]
    for column in dict.fromkeys([options.split_by, options.sample_key, *factors]):
        if column is not None:
            check_labels(adata, column)


def _rows_are_samples(matrix: Matrix, options: ContrastOptions, needs_samples: bool) -> bool:
    """With no `sample_key`: what the user said, or else a guess that is announced."""
    are_samples = options.rows == "samples"
    if options.rows == "auto":
        is_few = matrix.values.shape[0] <= _FEW_ROWS
        are_samples = _look_like_samples(matrix) or (needs_samples and is_few)
    if needs_samples and not are_samples:
        raise input_error(
            "`adjust_for`, `paired`, `continuous`, `interaction`, `omnibus`, `pool`, `decorrelate` "
            'and `scale="log"` work across samples, not across cells, and the rows were taken for '
            'cells. Name their samples with `sample_key`; or pass `rows="samples"` if each row is '
            "one."
        )
    if options.rows == "auto" and matrix.scale == "log":
        inform("rows", "Each row is taken for a sample. To join replicate runs, pass `sample_key`.")
    elif options.rows == "auto" and are_samples:
        inform(
            "rows",
            "Each row is taken for a sample. If the rows are cells, use `of.tl.contrast|--groupby` "
            'with `rows="cells"`, or with their samples as `sample_key`.',
        )
    return are_samples


def _look_like_samples(matrix: Matrix) -> bool:
    """Whether the rows are few and deep, or very deep and without the dropouts of cells."""
    if matrix.scale != "counts":
        return matrix.scale == "log"
    is_few = matrix.values.shape[0] <= _FEW_ROWS
    if matrix.depth < _BULK_DEPTH:
        return is_few and matrix.depth >= _PSEUDOBULK_DEPTH and _abundant(matrix).nnz > 0
    abundant = _abundant(matrix)
    return is_few or bool(abundant.nnz > (1 - _MOST_DROPOUT) * np.prod(abundant.shape))


def _abundant(matrix: Matrix) -> sparse.csr_array:
    """Some rows' counts of the abundant genes. With none, counting noise hides a sample's own."""
    excerpt = some_rows(matrix.values)[0]
    return excerpt[:, np.flatnonzero(excerpt.mean(axis=0) >= _ABUNDANT)]


def _are_cells_of_samples(matrix: Matrix, grouping: Grouping, samples: Labels) -> bool:
    """Whether rows that have a `sample_key` are cells, rather than a sample's few libraries."""
    if _look_like_samples(matrix):
        return False
    known = (grouping.codes >= 0) & (samples.codes >= 0)
    units = (grouping.codes * len(samples.names) + samples.codes)[known]
    rows = np.unique(units, return_counts=True)[1]
    return bool(rows.max(initial=0) > _MOST_LIBRARIES and np.mean(rows > 1) > 0.25)


def _warn_if_cells_may_be_samples(matrix: Matrix, levels: int) -> None:
    """Warn if rows that are compared as cells, in so many levels of a split, are few and deep."""
    rows = matrix.values.shape[0]
    doubtful_depth = _DEEP_BULK_DEPTH
    if rows <= _FEW_ROWS * levels:
        doubtful_depth = _CELL_DEPTH if rows <= _FEW_ROWS else _PSEUDOBULK_DEPTH
    if matrix.depth >= doubtful_depth and (matrix.scale != "counts" or _abundant(matrix).nnz):
        warn(
            "bulk as cells",
            "The rows are as deep as bulk or pseudobulk samples can be, but were compared as "
            "cells, which is too liberal for samples. If they are samples, use "
            '`of.tl.contrast|--groupby` with `rows="samples"` on raw counts, or with '
            '`scale="log"` on log2 values. `rows="cells"` says that they are cells.',
        )


def _cells_in_rows(adata: AnnData, min_cells: int) -> FloatArray | None:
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
