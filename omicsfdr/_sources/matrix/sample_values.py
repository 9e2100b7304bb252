"""The log2 values of a stored comparison's samples, summed from the matrix again."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from omicsfdr._model.contrast import Group, SampleTable
from omicsfdr._model.contrasts import Origin, is_summary_row, row_index
from omicsfdr._sources.matrix.choice import matrix_behind
from omicsfdr._sources.matrix.grouping import REST, Grouping
from omicsfdr._sources.matrix.labels import Labels, chosen_rows
from omicsfdr._sources.matrix.matrix import Matrix, Summation, mean_logs
from omicsfdr._sources.matrix.record import change_since
from omicsfdr._utils.messages import InputError, gather
from omicsfdr.stats._differential.counts import log_cpm
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, IntArray

if TYPE_CHECKING:
    from anndata import AnnData

# Groups whose sums fit in this many numbers (256 MB) share one pass over the matrix.
_MOST_SUMS = 2**25


def sample_values(
    adata: "AnnData", origin: Origin, groups: Sequence[Group]
) -> Iterator[pd.DataFrame]:
    """Each group's samples × the matrix's genes, or a refusal if the object has changed."""
    if change := change_since(adata, origin):
        raise InputError(change)
    matrix = matrix_behind(origin, adata)
    if origin.scale != "log" and matrix.scale != "counts":
        raise InputError(
            f"{matrix.name} no longer holds the counts. Keep them in a layer, and fit again."
        )
    # Each row's sample in this pass. Groups with one reference have some samples in common.
    codes, batch = np.full(adata.n_obs, -1), list[tuple[SampleTable, IntArray]]()
    for group in groups:
        assert group.samples is not None
        own = _sample_of_row(adata, origin, origin.design_of(group), group.samples)
        pairs = np.unique([own[own >= 0], codes[own >= 0]], axis=1)
        is_split = (
            len(pairs.T) > len(group.samples.names)
            or np.isin(codes[own < 0], pairs[1][pairs[1] >= 0]).any()
        )
        if is_split or (codes.max() + len(pairs.T)) * len(matrix.genes) > _MOST_SUMS:
            yield from _summed(matrix, codes, batch)
            codes, batch = np.full(adata.n_obs, -1), []
            pairs = np.unique([own[own >= 0], codes[own >= 0]], axis=1)
        places = np.where(pairs[1] < 0, codes.max() + np.cumsum(pairs[1] < 0), pairs[1])
        codes[own >= 0] = places[own[own >= 0]]
        batch.append((group.samples, places))
    yield from _summed(matrix, codes, batch)


def _summed(
    matrix: Matrix, codes: IntArray, batch: list[tuple[SampleTable, IntArray]]
) -> Iterator[pd.DataFrame]:
    if not batch:
        return
    count = int(codes.max()) + 1
    if matrix.scale == "log":
        sums = mean_logs(matrix, codes, count)[0]
    else:
        sums = Summation(codes, count, np.asarray).over(matrix.values)[0]
    for table, places in batch:
        values = sums[places] if matrix.scale == "log" else log_cpm(sums[places], table.sizes)
        logs = pd.DataFrame(values - np.reshape(table.offsets, (-1, 1)), columns=matrix.genes)
        logs = logs.loc[:, ~matrix.genes.duplicated() & ~is_summary_row(matrix.genes)]
        _require_same_values(logs, table, matrix)
        yield logs


def _require_same_values(logs: pd.DataFrame, table: SampleTable, matrix: Matrix) -> None:
    """A few genes' values were stored, to two decimals. They vouch for the matrix."""
    stored = pd.DataFrame(table.values, columns=list(table.genes))
    known = stored.columns.intersection(logs.columns).difference(
        matrix.genes[matrix.genes.duplicated()]
    )
    if not np.allclose(logs[known], stored[known], rtol=0, atol=0.011, equal_nan=True):
        raise InputError(
            f"The samples have other values in {matrix.name} than the contrast was made from, as "
            "after a subset or a change to the matrix. Run of.tl.contrast again."
        )


def rows_in_design(adata: "AnnData", design: Mapping[str, Any]) -> BoolArray:
    """Those that its `subset` and `exclude` left."""
    with gather():
        return chosen_rows(adata, *map(design.get, ["subset", "exclude", "sample_key"]))


def _sample_of_row(
    adata: "AnnData", origin: Origin, design: Mapping[str, Any], table: SampleTable
) -> IntArray:
    """Each row's place in the table, or −1."""
    is_used = rows_in_design(adata, design)
    if origin.split_by is not None:
        is_used &= Labels.of(adata, origin.split_by, "split_by").rows_of([str(table.level)])

    def names(column: str | None) -> np.ndarray:
        labels = Labels.of(adata, str(column), "groupby")
        return np.array([*labels.names, ""], object)[labels.codes[is_used]]

    ours: list[Any] = [names(origin.sample_key) if origin.sample_key else row_index(adata)[is_used]]
    stored: list[Sequence[Any] | FloatArray] = [table.names]
    if origin.continuous:
        has_unit = design["groupby"] in (design.get("numeric") or ())
        numbers = Grouping.along(adata, design["groupby"], is_used, has_unit=has_unit).numbers
        ours.append(np.asarray(numbers)[is_used])
        stored.append(table.tested)
    else:
        groups = names(design["groupby"])
        # Before 0.3, all the other groups were summed as one.
        if not origin.designs and origin.reference == REST and not origin.omnibus:
            groups[(groups != table.groups[0]) & (groups != "")] = REST
        ours.append(groups)
        stored.append(table.groups)
    if table.strata:
        ours.append(names(origin.interaction))
        stored.append(table.strata)
    samples = pd.MultiIndex.from_arrays(stored)
    codes = np.full(adata.n_obs, -1)
    if samples.is_unique:
        codes[is_used] = samples.get_indexer(pd.MultiIndex.from_arrays(ours))
    if len(absent := np.setdiff1d(np.arange(len(samples)), codes)):
        raise InputError(
            f"adata has no rows of sample {table.names[absent[0]]!r} any more, or its name "
            "repeats. Run of.tl.contrast again."
        )
    return codes
