"""What a contrast is computed from: its matrix, its grouping and, across samples, their sums."""

from dataclasses import dataclass, replace

import numpy as np
from anndata import AnnData

from omicsfdr._model.contrast import AutoOrBool
from omicsfdr._model.contrasts import row_index
from omicsfdr._sources.matrix.centering import INSIST
from omicsfdr._sources.matrix.choice import choose_matrix
from omicsfdr._sources.matrix.grouping import Grouping
from omicsfdr._sources.matrix.labels import Labels, chosen_rows, obs_column
from omicsfdr._sources.matrix.matrix import Matrix
from omicsfdr._sources.matrix.obs_checks import check_labels
from omicsfdr._sources.matrix.options import ContrastOptions
from omicsfdr._sources.matrix.pseudobulk import Aggregation, Nuisance
from omicsfdr._sources.matrix.rows import (
    are_cells_of_samples,
    cells_in_rows,
    rows_are_samples,
    warn_if_cells_may_be_samples,
)
from omicsfdr._sources.matrix.scale import are_chosen_genes
from omicsfdr._sources.matrix.selection import Selection
from omicsfdr._utils.arguments import as_names
from omicsfdr._utils.messages import announce, gather, inform, listing
from omicsfdr.stats._numerics.arrays import BoolArray

# People choose up to this many variable genes.
_MOST_CHOSEN = 5000
# Beyond this many, rows with no label are cells, whose names tell nobody anything.
_MOST_NAMED = 8


@dataclass(frozen=True)
class Study:
    """Nothing has been fitted yet."""

    matrix: Matrix
    grouping: Grouping
    center: AutoOrBool
    # None if cells are compared.
    selection: Selection | None = None


def prepare(
    adata: AnnData,
    options: ContrastOptions,
    *,
    has_company: bool = False,
    expect_cells: bool = False,
) -> Study:
    """Read checked options against the object, and say what was assumed."""
    is_chosen = chosen_rows(adata, options.subset, options.exclude, options.sample_key)
    grouping = replace(_grouping(adata, options, is_chosen), has_company=has_company)
    nuisance = Nuisance.of(adata, options, is_chosen)
    key, rows = options.sample_key, options.rows
    samples = None if key is None else Labels.of(adata, key, "sample_key")
    _check_labels(adata, options, nuisance)
    matrix, are_rows_samples = _matrix(adata, options)
    center = _center(adata, matrix, options.center)
    are_cells = rows == "cells"
    if are_rows_samples:
        samples = Labels(np.arange(adata.n_obs), list(row_index(adata)))
    elif samples is None:
        if rows == "auto" and not expect_cells:
            inform(
                "rows",
                "Each row is taken for a cell, and cells aren't decorrelated. If it is a sample, "
                'pass `rows="samples"`.',
            )
        if rows == "auto":
            warn_if_cells_may_be_samples(matrix, grouping.shape[0])
        return Study(matrix, grouping, center)
    elif rows == "auto":
        are_cells = are_cells_of_samples(matrix, grouping, samples)

    cells = np.ones(adata.n_obs) if are_cells else cells_in_rows(adata, options.min_cells)
    aggregation = Aggregation(
        matrix, grouping, samples, nuisance, cells, may_pool=bool(options.pool)
    )
    if are_cells:
        aggregation.refuse_per_cell_numbers(options.min_cells)
    elif aggregation.unit_sizes.max() > 1:
        inform(
            "joined rows",
            "Rows with the same `sample_key` and group were joined into one sample. To keep "
            "them apart, as samples of one donor, name that column in `paired` instead.",
        )
    min_cells = None if cells is None else options.min_cells
    selection = Selection(aggregation, min_cells, options.min_counts, options.pool, center)
    return Study(matrix, grouping, center, selection)


def _matrix(adata: AnnData, options: ContrastOptions) -> tuple[Matrix, bool]:
    """The matrix, and whether each of its rows is a sample."""
    choice = adata, options.layer, options.use_raw, options.scale
    has_key = options.sample_key is not None
    is_known = has_key or options.rows == "samples" or options.needs_samples
    with gather() as notices:
        matrix = choose_matrix(*choice, across_samples=is_known)
    with gather() as guess:
        are_samples = not has_key and rows_are_samples(matrix, options)
    if are_samples and not is_known:
        # What passes for the counts of cells must now meet the same demands as on any other route.
        with gather() as notices:
            matrix = choose_matrix(*choice, across_samples=True)
    announce([*notices, *guess])
    return matrix, are_samples


def _center(adata: AnnData, matrix: Matrix, asked: AutoOrBool) -> AutoOrBool:
    """Not by default if genes were chosen as variable, or most were dropped after normalising."""
    is_cut = matrix.scale in ("normalized", "log1p") and not matrix.has_target_sum
    is_cut &= not matrix.normalize and len(matrix.genes) <= _MOST_CHOSEN
    if asked != "auto" or not (
        is_cut or matrix.totals is not None or are_chosen_genes(matrix, adata)
    ):
        return asked
    inform(
        "no peak",
        "{matrix} seems to hold only some genes, of which most may change, so zero is where "
        "the normalisation put it. " + INSIST + " looks for the unchanged genes all the same.",
        matrix=matrix.name,
    )
    return False


def _grouping(adata: AnnData, options: ContrastOptions, rows: BoolArray) -> Grouping:
    groupby = options.groupby
    if options.continuous:
        grouping = Grouping.along(adata, groupby, rows, has_unit=groupby in (options.numeric or ()))
    elif options.contrasts is not None:
        grouping = Grouping.by_weights(adata, groupby, options.contrasts, rows)
    else:
        grouping = Grouping.of(adata, groupby, options.groups, options.reference, rows)
    if options.split_by is not None:
        grouping = replace(grouping, split=Labels.of(adata, options.split_by, "split_by", rows))
    if options.omnibus:
        name = " by ".join(filter(None, [groupby, options.interaction]))
        grouping = replace(grouping, omnibus=name)
    if options.interaction is not None:
        reference = options.interaction_reference
        grouping = grouping.interacting_with(adata, options.interaction, reference, rows)
    if count := np.count_nonzero(is_unlabelled := rows & (grouping.codes < 0)):
        inform(
            "unlabelled",
            "{count:,} rows `of adata |`have no label, and were left out{names}.",
            count=count,
            names=f": {listing(row_index(adata)[is_unlabelled])}" if count <= _MOST_NAMED else "",
        )
    return grouping


def _check_labels(adata: AnnData, options: ContrastOptions, nuisance: Nuisance) -> None:
    for argument in "categorical", "numeric":
        for column in getattr(options, argument) or ():
            obs_column(adata, column, argument)
    if not options.continuous:
        named = [] if options.groups is None else as_names(options.groups)
        named += [level for own in (options.contrasts or {}).values() for level in own]
        check_labels(adata, options.groupby, [str(options.reference), *named])
    if options.interaction is not None:
        check_labels(adata, options.interaction, [str(options.interaction_reference)])
    factors = [one.name for one in nuisance.variables if not one.is_numeric]
    for column in dict.fromkeys([options.split_by, options.sample_key, *factors]):
        if column is not None:
            check_labels(adata, column)
