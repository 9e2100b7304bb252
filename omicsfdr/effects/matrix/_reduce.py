"""Sum a matrix's rows by label, without changing, densifying or loading the whole of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from omicsfdr._progress import progress
from omicsfdr.effects.matrix._matrix import Matrix
from omicsfdr.effects.matrix._tiles import Tile, is_dask, read_tile, tiles_of
from omicsfdr.stats._numerics._arrays import BoolArray, FloatArray, IntArray, blocks

_CACHED_VALUES = 2**16
_ROW_TOTAL = 1e4


def _as_they_are(values: FloatArray) -> tuple[FloatArray]:
    return (values,)


@dataclass(frozen=True)
class Summation:
    """What to sum, and for which rows. A sparse matrix's zeros must stay zero throughout."""

    # One for each row, from 0 to `count` − 1, or −1 to leave the row out.
    labels: IntArray
    count: int
    # First the values are checked and put on their natural scale, in place or not.
    prepare: Callable[[FloatArray], FloatArray]
    # Then they are turned into the quantities to be summed.
    terms: Callable[[FloatArray], Sequence[Any]] = _as_they_are
    # In between, every row can be brought to the same total.
    normalize: bool = False
    # Rows' totals, unless they are the sums of whole rows in a tile.
    totals: FloatArray | None = None

    def over(self, matrix: Any) -> FloatArray:
        """Terms × labels × genes, in one pass; or two, to normalise a matrix stored by column."""
        tiles, summation = tiles_of(matrix), self
        if self.normalize and self.totals is None and tiles[0].columns.stop < matrix.shape[1]:
            summation = replace(self, totals=_row_totals(matrix, self.prepare))
        if is_dask(matrix):
            return _sum_with_dask(matrix, tiles, summation)
        sums = self._zeros(matrix.shape[1])
        for tile in progress(tiles, "reading"):
            summation._of_rows(tile.rows)._add(sums, tile.columns.start, read_tile(matrix, tile))
        return sums

    def _zeros(self, genes: int) -> FloatArray:
        return np.zeros((len(self.terms(np.zeros(1))), self.count, genes))

    def _of_rows(self, rows: slice) -> "Summation":
        totals = None if self.totals is None else self.totals[rows]
        return replace(self, labels=self.labels[rows], totals=totals)

    def _add(self, sums: FloatArray, first_gene: int, part: Any) -> None:
        if not sparse.issparse(part):
            self._add_dense(sums, first_gene, np.asarray(part))
            return
        if not part.has_canonical_format:
            # A value that is stored in two pieces must be whole before it is squared.
            part = part.copy()
            part.sum_duplicates()
        self._add_sparse(sums, first_gene, part)

    def _add_dense(self, sums: FloatArray, first_gene: int, part: Any) -> None:
        genes = slice(first_gene, first_gene + part.shape[1])
        order = np.argsort(self.labels, kind="stable")[np.count_nonzero(self.labels < 0) :]
        for block in blocks(len(order), 8 * _CACHED_VALUES // part.shape[1] + 1):
            rows = order[block]
            values = self.prepare(np.asarray(part[rows], dtype=np.float64))
            if self.normalize:
                totals = values.sum(axis=1) if self.totals is None else self.totals[rows]
                values *= _factors(totals)[:, None]
            present, place = np.unique(self.labels[rows], return_inverse=True)
            members = sparse.csr_array((np.ones(len(rows)), (place, np.arange(len(rows)))))
            for total, term in zip(sums, self.terms(values), strict=True):
                total[present, genes] += members @ term

    def _add_sparse(self, sums: FloatArray, first_gene: int, part: Any) -> None:
        factors = None
        if self.normalize:
            factors = _factors(
                _sum_rows(self.prepare, part) if self.totals is None else self.totals
            )
        offsets = self.labels * sums.shape[2] + first_gene
        any_left_out, lines = (self.labels < 0).any(), len(part.indptr) - 1
        for block in blocks(lines, _CACHED_VALUES * lines // (part.nnz + 1) + 1):
            starts = part.indptr[block.start : block.stop + 1]
            stored, lengths = slice(starts[0], starts[-1]), np.diff(starts)
            values = self.prepare(part.data[stored].astype(np.float64))
            across, by_row = part.indices[stored], part.format == "csr"
            if by_row:
                places = np.repeat(offsets[block], lengths) + across
            else:
                places = offsets[across] + np.repeat(np.arange(lines)[block], lengths)
            if factors is not None:
                values *= np.repeat(factors[block], lengths) if by_row else factors[across]
            if any_left_out:
                values, places = values[places >= 0], places[places >= 0]
            for total, term in zip(sums, self.terms(values), strict=True):
                np.add.at(total.ravel(), places, np.asarray(term, dtype=np.float64))


def _factors(totals: FloatArray) -> FloatArray:
    return _ROW_TOTAL / np.where(totals > 0, totals, np.inf)


def row_totals(matrix: Matrix, genes: BoolArray | None = None) -> FloatArray:
    """Each row's sum on the natural scale, over these genes or all."""
    return _row_totals(matrix.values, matrix.label.linear, genes)


def _sum_rows(
    prepare: Callable[[FloatArray], FloatArray], part: Any, genes: BoolArray | None = None
) -> FloatArray:
    weights = np.ones(part.shape[1]) if genes is None else genes.astype(np.float64)
    if not sparse.issparse(part):
        return prepare(np.array(part, dtype=np.float64)) @ weights
    values = prepare(part.data.astype(np.float64))
    return type(part)((values, part.indices, part.indptr), part.shape) @ weights


def _row_totals(
    matrix: Any, prepare: Callable[[FloatArray], FloatArray], genes: BoolArray | None = None
) -> FloatArray:
    tiles = tiles_of(matrix)
    chosen = [None if genes is None else genes[tile.columns] for tile in tiles]
    if is_dask(matrix):
        import dask

        chunks = zip(matrix.to_delayed().ravel(), chosen, strict=True)
        parts = dask.compute(*(dask.delayed(_sum_rows)(prepare, *chunk) for chunk in chunks))
    else:
        pairs = zip(tiles, chosen, strict=True)
        parts = (_sum_rows(prepare, read_tile(matrix, tile), own) for tile, own in pairs)
    totals = np.zeros(matrix.shape[0])
    for tile, part in zip(tiles, parts, strict=True):
        totals[tile.rows] += part
    return totals


def _sum_with_dask(matrix: Any, tiles: list[Tile], summation: Summation) -> FloatArray:
    """Sum each chunk where it lies, and the chunks in a fixed tree, so that results repeat."""
    import dask

    parts = [
        dask.delayed(_sum_chunk)(dask.delayed(summation._of_rows(tile.rows), traverse=False), chunk)
        for chunk, tile in zip(matrix.to_delayed().ravel(), tiles, strict=True)
    ]
    strips = []
    for column in range(matrix.numblocks[1]):
        level = parts[column :: matrix.numblocks[1]]
        while len(level) > 1:
            level = [dask.delayed(sum)(level[few]) for few in blocks(len(level), 4)]
        strips += level
    return np.concatenate(dask.compute(*strips), axis=2)


def _sum_chunk(summation: Summation, chunk: Any) -> FloatArray:
    sums = summation._zeros(chunk.shape[1])
    summation._add(sums, 0, chunk)
    return sums
