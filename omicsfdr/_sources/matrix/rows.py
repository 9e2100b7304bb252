"""Whether a matrix's rows are cells or samples: what the user said, or a guess that is told."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from omicsfdr._sources.matrix.grouping import Grouping
from omicsfdr._sources.matrix.labels import Labels
from omicsfdr._sources.matrix.matrix import Matrix, some_rows
from omicsfdr._sources.matrix.options import ContrastOptions
from omicsfdr._utils.messages import inform, input_error, warn
from omicsfdr.stats._numerics.arrays import FloatArray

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


def rows_are_samples(matrix: Matrix, options: ContrastOptions) -> bool:
    """With no `sample_key`: what the user said, or else a guess that is announced."""
    are_samples, needs_samples = options.rows == "samples", options.needs_samples
    if options.rows == "auto":
        is_few = matrix.values.shape[0] <= _FEW_ROWS
        are_samples = _look_like_samples(matrix) or (needs_samples and is_few)
    if needs_samples and not are_samples:
        raise input_error(
            "`contrasts`, `adjust_for`, `paired`, `continuous`, `interaction`, `omnibus`, `pool`, "
            '`decorrelate` and `scale="log"` work across samples, not across cells, and the rows '
            'were taken for cells. Name their samples with `sample_key`; or pass `rows="samples"` '
            "if each row is one."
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


def are_cells_of_samples(matrix: Matrix, grouping: Grouping, samples: Labels) -> bool:
    """Whether rows that have a `sample_key` are cells, rather than a sample's few libraries."""
    if _look_like_samples(matrix):
        return False
    known = (grouping.codes >= 0) & (samples.codes >= 0)
    units = (grouping.codes * len(samples.names) + samples.codes)[known]
    rows = np.unique(units, return_counts=True)[1]
    return bool(rows.max(initial=0) > _MOST_LIBRARIES and np.mean(rows > 1) > 0.25)


def warn_if_cells_may_be_samples(matrix: Matrix, levels: int) -> None:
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


def cells_in_rows(adata: AnnData, min_cells: int) -> FloatArray | None:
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
