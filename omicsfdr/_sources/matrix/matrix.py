"""An expression matrix, read and summed a tile at a time: dense or sparse, on disk or in Dask."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from omicsfdr._model.contrasts import gene_index, is_summary_row
from omicsfdr._utils.messages import InputError, input_error, listing
from omicsfdr._utils.parallel import progress
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, IntArray, blocks

if TYPE_CHECKING:
    from anndata import AnnData

Scale = Literal["counts", "normalized", "log1p", "log"]

# log2(1 + counts per million) stays below 20, and log intensities below 40.
LARGEST_LOG = 50
_ROW_TOTAL = 1e4
_EXCERPT_ROWS = 200
_VALUES_PER_TILE = 2**21
_CACHED_VALUES = 2**16


@dataclass(frozen=True)
class Matrix:
    """Cells or samples × genes, with the name under which the user knows it."""

    values: Any
    genes: pd.Index
    layer: str | None
    use_raw: bool
    scale: Scale = "counts"
    # The natural log of the base, for log1p values.
    log_base: float = 1.0
    # Whether the rows must still be brought to one total.
    normalize: bool = False
    # Whether rows were normalised to a set total, and have lost no gene since.
    has_target_sum: bool = False
    # A typical row's total in multiples of its smallest value, which for counts is its depth.
    depth: float = 0.0
    # Each row's depth over all genes, where the matrix holds only some.
    totals: FloatArray | None = None

    @property
    def name(self) -> str:
        if self.layer is not None:
            return f"adata.layers[{self.layer!r}]"
        return "adata.raw.X" if self.use_raw else "adata.X"

    @property
    def without_values(self) -> "Matrix":
        """The values are too large to send along with a Dask task."""
        return replace(self, values=None, totals=None, genes=self.genes[:0])

    def linear(self, values: FloatArray) -> FloatArray:
        """Check values, and undo log1p in place."""
        if not values.min(initial=0) >= 0 or values.max(initial=0) == np.inf:
            raise self.unusable(values)
        if self.scale == "log1p":
            if values.max(initial=0) > LARGEST_LOG:
                raise input_error(
                    "{matrix} was taken for log1p values, but reaches {values:.4g}. Pass "
                    "`layer=` with counts or log-normalised values for all cells.",
                    matrix=self.name,
                    values=values.max(),
                )
            values *= self.log_base
            np.expm1(values, out=values)
        return values

    def unusable(self, values: FloatArray) -> InputError:
        """The error for values that can't have come from counts."""
        fault = "was scaled gene by gene" if np.isfinite(values).all() else "has NaN or infinities"
        if (values < 0).any():
            fault = "has negative values, so it was probably scaled"
        return input_error(
            "{matrix} {fault}, and fold changes can't be computed from it. Pass `layer=` with "
            "counts or log-normalised values, or `recompute=False` to use scanpy's scores "
            "without fold changes. For log intensities, as in proteomics, use "
            '`of.tl.contrast(..., scale="log")|--groupby with --scale log`.',
            matrix=self.name,
            fault=fault,
        )


def layer_names(adata: "AnnData") -> list[str]:
    """The layers, without the None under which anndata 0.13 lists X."""
    return [name for name in adata.layers if name is not None]


def find_matrix(adata: "AnnData", layer: str | None, use_raw: bool | None) -> Matrix:
    """The matrix that scanpy would use: the layer if named, or else .raw if there is one."""
    if layer is not None:
        if use_raw:
            raise input_error("`layer=` and `use_raw=True` name different matrices. Pass only one.")
        if layer not in layer_names(adata):
            raise InputError(
                f"adata has no layer {layer!r}. Its layers are: {listing(layer_names(adata))}."
            )
        return Matrix(adata.layers[layer], gene_index(adata), layer, use_raw=False)
    if use_raw or (use_raw is None and adata.raw is not None):
        if adata.raw is None:
            raise input_error(
                "The test used adata.raw, which is gone. Pass `layer=`, or test again."
            )
        return Matrix(adata.raw.X, adata.raw.var_names, None, use_raw=True)
    if adata.X is None:
        raise input_error("adata.X is empty. Pass `layer=` with counts or log-normalised values.")
    return Matrix(adata.X, gene_index(adata), None, use_raw=False)


class _Tile(NamedTuple):
    """Where a piece lies in its matrix."""

    rows: slice
    columns: slice


def _is_dask(matrix: Any) -> bool:
    """Whether this is a Dask array, or anndata's view of one, without importing Dask."""
    return any(kind.__module__.startswith("dask.") for kind in type(matrix).__mro__)


def _tiles_of(matrix: Any) -> list[_Tile]:
    """Cut the matrix along the way it is stored, row by row of tiles."""
    height, width = matrix.shape
    if _is_dask(matrix):
        rows, columns = (list(pairwise(np.cumsum([0, *sizes]).tolist())) for sizes in matrix.chunks)
        return [_Tile(slice(*r), slice(*c)) for r in rows for c in columns]
    layout = getattr(matrix, "format", None)
    stored = height * width
    if layout is not None:
        stored = matrix.nnz if sparse.issparse(matrix) else matrix.group["data"].shape[0]
    pieces = stored // _VALUES_PER_TILE + 1
    if layout == "csc":
        return [_Tile(slice(0, height), part) for part in blocks(width, width // pieces + 1)]
    return [_Tile(part, slice(0, width)) for part in blocks(height, height // pieces + 1)]


def _read_tile(matrix: Any, tile: _Tile) -> Any:
    """A NumPy array, or a CSR or CSC matrix."""
    layout = getattr(matrix, "format", None)
    if layout is None:
        return np.asarray(matrix[tile.rows])
    if not sparse.issparse(matrix):
        part = matrix[:, tile.columns] if layout == "csc" else matrix[tile.rows]
        # SciPy trusts a file's indices, and would crash on one that lies outside the matrix.
        length = part.shape[0 if layout == "csc" else 1]
        if part.indices.min(initial=0) < 0 or part.indices.max(initial=-1) >= length:
            raise InputError(
                "The matrix is damaged: it has values outside its own shape. Copy the file again."
            )
        return part
    # SciPy's slicing looks at every value, where the index pointer says enough.
    lines = tile.columns if layout == "csc" else tile.rows
    starts = matrix.indptr[lines.start : lines.stop + 1]
    stored = slice(starts[0], starts[-1])
    return (sparse.csc_array if layout == "csc" else sparse.csr_array)(
        (matrix.data[stored], matrix.indices[stored], starts - starts[0]),
        shape=[part.stop - part.start for part in tile],
    )


def some_rows(matrix: Any) -> tuple[sparse.csr_array, bool]:
    """An excerpt to judge by, and whether its rows are whole. From disk, one tile is read."""
    whole = True
    if not (isinstance(matrix, np.ndarray) or sparse.issparse(matrix)):
        first = _tiles_of(matrix)[0]
        whole = first.columns.stop == matrix.shape[1]
        matrix = matrix.blocks[0, 0].compute() if _is_dask(matrix) else _read_tile(matrix, first)
    chosen = np.unique(np.linspace(0, matrix.shape[0] - 1, _EXCERPT_ROWS).astype(int))
    excerpt = sparse.csr_array(matrix[chosen].astype(np.float64))
    excerpt.sum_duplicates()
    excerpt.eliminate_zeros()
    return excerpt, whole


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
        """Terms × labels × genes, in one pass."""
        tiles = _tiles_of(matrix)
        if _is_dask(matrix):
            return self._over_dask(matrix, tiles)
        sums = self._zeros(matrix.shape[1])
        for tile in progress(tiles, "reading"):
            self._of_rows(tile.rows)._add(sums, tile.columns.start, _read_tile(matrix, tile))
        return sums

    def _over_dask(self, matrix: Any, tiles: list[_Tile]) -> FloatArray:
        """Sum each chunk where it lies, and the chunks in a fixed tree, so that results repeat."""
        import dask

        parts = [
            dask.delayed(_sum_chunk)(dask.delayed(self._of_rows(tile.rows), traverse=False), chunk)
            for chunk, tile in zip(matrix.to_delayed().ravel(), tiles, strict=True)
        ]
        strips = []
        for column in range(matrix.numblocks[1]):
            level = parts[column :: matrix.numblocks[1]]
            while len(level) > 1:
                level = [dask.delayed(sum)(level[few]) for few in blocks(len(level), 4)]
            strips += level
        return np.concatenate(dask.compute(*strips), axis=2)

    def _zeros(self, genes: int) -> FloatArray:
        return np.zeros((len(self.terms(np.zeros(1))), self.count, genes))

    def _of_rows(self, rows: slice) -> "Summation":
        totals = None if self.totals is None else self.totals[rows]
        return replace(self, labels=self.labels[rows], totals=totals)

    def _add(self, sums: FloatArray, first_gene: int, part: Any) -> None:
        if sparse.issparse(part):
            self._add_sparse(sums, first_gene, part)
        else:
            self._add_dense(sums, first_gene, np.asarray(part))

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
        if not part.has_canonical_format:
            # A value that is stored in two pieces must be whole before it is squared.
            part = part.copy()
            part.sum_duplicates()
        factors = None
        if self.normalize:
            totals = _sum_rows(self.prepare, part) if self.totals is None else self.totals
            factors = _factors(totals)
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


def _sum_chunk(summation: Summation, chunk: Any) -> FloatArray:
    sums = summation._zeros(chunk.shape[1])
    summation._add(sums, 0, chunk)
    return sums


def known_and_missing(values: FloatArray) -> tuple[FloatArray, BoolArray]:
    """The terms to sum of log values, in which that of an undetected 0 is missing too."""
    return np.where(np.isfinite(values), values, 0), ~np.isfinite(values)


def mean_logs(matrix: Matrix, labels: IntArray, count: int) -> tuple[FloatArray, FloatArray]:
    """Each label's mean of log values, or NaN; and how many of its rows have one."""
    sums, missing = Summation(labels, count, np.asarray, known_and_missing).over(matrix.values)
    known = np.bincount(labels + 1, minlength=count + 1)[1:, None] - missing
    return sums / np.where(known > 0, known, np.nan), known


def normalized_sums(matrix: Matrix, labels: IntArray, count: int) -> FloatArray:
    """Each label's sums of normalised counts, and of their squares."""
    totals, is_gene = matrix.totals, ~is_summary_row(matrix.genes)
    # Where no tile holds a whole row, the totals take a pass of their own.
    is_by_column = _tiles_of(matrix.values)[0].columns.stop < len(matrix.genes)
    if matrix.normalize and totals is None and (is_by_column or not is_gene.all()):
        totals = row_totals(matrix, is_gene)
    linear = matrix.without_values.linear
    summation = Summation(labels, count, linear, _with_squares, matrix.normalize, totals)
    return summation.over(matrix.values)


def _with_squares(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    return values, values * values


def _factors(totals: FloatArray) -> FloatArray:
    return _ROW_TOTAL / np.where(totals > 0, totals, np.inf)


def row_totals(matrix: Matrix, genes: BoolArray | None = None) -> FloatArray:
    """Each row's sum on the natural scale, over these genes or all."""
    values, prepare = matrix.values, matrix.without_values.linear
    tiles = _tiles_of(values)
    chosen = [None if genes is None else genes[tile.columns] for tile in tiles]
    if _is_dask(values):
        import dask

        chunks = zip(values.to_delayed().ravel(), chosen, strict=True)
        parts = dask.compute(*(dask.delayed(_sum_rows)(prepare, *chunk) for chunk in chunks))
    else:
        pairs = zip(tiles, chosen, strict=True)
        parts = (_sum_rows(prepare, _read_tile(values, tile), own) for tile, own in pairs)
    totals = np.zeros(values.shape[0])
    for tile, part in zip(tiles, parts, strict=True):
        totals[tile.rows] += part
    return totals


def _sum_rows(
    prepare: Callable[[FloatArray], FloatArray], part: Any, genes: BoolArray | None = None
) -> FloatArray:
    weights = np.ones(part.shape[1]) if genes is None else genes.astype(np.float64)
    if not sparse.issparse(part):
        return prepare(np.array(part, dtype=np.float64)) @ weights
    values = prepare(part.data.astype(np.float64))
    return type(part)((values, part.indices, part.indptr), part.shape) @ weights
