"""Read and write Parquet, whose columns keep their exact types from file to file."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from omicsfdr._io.formats import LONG_TEXT, Limits
from omicsfdr._io.table import Table
from omicsfdr._utils.messages import InputError, listing


@dataclass(frozen=True, kw_only=True)
class ParquetTable(Table):
    """A table that keeps Arrow's version of its file, which gave the first `width` columns."""

    schema: pa.Schema
    # None for a column of floats that `values` holds exactly, to spare the memory.
    stored: list[pa.ChunkedArray | None]
    width: int


def read_parquet(file: IO[bytes], limits: Limits) -> ParquetTable:
    """Read the file, once its size in memory is known to be within the limits."""
    from pyarrow import parquet

    try:
        reader = parquet.ParquetFile(file)
        about = reader.metadata
        limits.check("rows", about.num_rows)
        limits.check("columns", about.num_columns)
        parts = [about.row_group(part) for part in range(about.num_row_groups)]
        unpacked = sum(part.total_byte_size for part in parts)
        # Repeated values are stored once, but each takes its place in memory.
        limits.check("bytes unpacked", max(unpacked, 8 * about.num_rows * about.num_columns))
        _check_text(file, parts, limits)
        stored = reader.read(use_threads=False)
        values = stored.to_pandas()
    except (pa.ArrowException, ValueError, KeyError) as error:
        if isinstance(error, InputError | MemoryError):
            raise
        raise InputError(f"The file isn't readable Parquet ({error}). Export it again.") from None
    kept = []
    for name, column in zip(stored.column_names, stored.columns, strict=True):
        is_in_values = values.columns.is_unique and name in values.columns
        # pandas would make floats of these, and so change a long identifier.
        if is_in_values and pa.types.is_integer(column.type) and column.null_count:
            values[name] = pd.array(column.to_pylist())
        is_exact = is_in_values and column.type == pa.float64() and not column.null_count
        kept.append(None if is_exact else column)
    table = ParquetTable(values=values, schema=stored.schema, stored=kept, width=values.shape[1])
    del stored
    pa.default_memory_pool().release_unused()
    return table


def write_parquet(table: Table, file: IO[bytes]) -> None:
    """Write the table."""
    from pyarrow import parquet

    frame = table.as_frame()
    if frame.columns.has_duplicates:
        repeated = listing(frame.columns[frame.columns.duplicated()].unique())
        raise InputError(f"Parquet can't hold several columns named {repeated}. Write TSV.")
    if not isinstance(table, ParquetTable):
        mixed = [name for name, column in frame.items() if _has_several_types(column)]
        frame.astype(dict.fromkeys(mixed, "string")).to_parquet(file)
        return
    columns = [
        frame[name].to_numpy() if column is None else column
        for name, column in zip(table.schema.names, table.stored, strict=True)
    ]
    stored = pa.Table.from_arrays(columns, schema=table.schema)
    for name, column in frame.iloc[:, table.width :].items():
        stored = stored.append_column(name, pa.array(column, from_pandas=True))
    parquet.write_table(stored, file)


def _has_several_types(column: pd.Series) -> bool:
    return column.dtype == object and column.dropna().map(type).nunique() > 1


def _check_text(file: IO[bytes], parts: list[Any], limits: Limits) -> None:
    chunks = [part.column(place) for part in parts for place in range(part.num_columns)]
    texts = [chunk for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
    spelled_out = (chunk.total_uncompressed_size - LONG_TEXT * chunk.num_values for chunk in texts)
    limits.check("bytes of long text", sum(max(size, 0) for size in spelled_out))
    as_changes = {
        chunk.path_in_schema for chunk in texts if any("DELTA" in way for way in chunk.encodings)
    }
    total = 0
    for path in dict.fromkeys(chunk.path_in_schema for chunk in texts):
        for lengths in _lengths(file, path, can_share=path not in as_changes):
            total += int(lengths[lengths > LONG_TEXT].sum())
            limits.check("bytes of long text", total)


def _lengths(file: IO[bytes], path: str, *, can_share: bool) -> Iterator[np.ndarray]:
    """The length of each text of a column, with repeats shared or else only a few held at once."""
    from pyarrow import parquet

    reader = parquet.ParquetFile(file, read_dictionary=[path] if can_share else None)
    for batch in reader.iter_batches(
        2**16 if can_share else 2**7, columns=[path], use_threads=False
    ):
        for cells in batch.columns:
            while pa.types.is_nested(cells.type) and not pa.types.is_map(cells.type):
                cells = cells.field(0) if pa.types.is_struct(cells.type) else cells.flatten()
            if pa.types.is_dictionary(cells.type):
                lengths = pc.binary_length(cells.dictionary).take(cells.indices)
                yield lengths.drop_null().to_numpy()
            else:
                yield np.full(len(cells), cells.nbytes // max(len(cells), 1))
