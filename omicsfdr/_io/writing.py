"""Write a table. The same table always gives the same bytes, and text stays text."""

import gzip
from collections.abc import Iterator
from typing import IO, cast

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from omicsfdr._io.formats import SEPARATORS
from omicsfdr._io.parquet import write_parquet
from omicsfdr._io.sheets import write_plain
from omicsfdr._io.table import Table
from omicsfdr._utils.numbers import concatenated, holds_any

_ROWS_AT_ONCE = 2**16


def write_table(table: Table, file: IO[bytes], format: str, *, gzipped: bool = False) -> None:
    """Write the table's own columns as they came, and then those that were added."""
    if gzipped:
        with gzip.GzipFile(filename="", mode="wb", compresslevel=4, fileobj=file, mtime=0) as inner:
            write_table(table, cast(IO[bytes], inner), format)
    elif format == "parquet":
        write_parquet(table, file)
    elif format == "xlsx":
        write_plain(_with_row_names(table.as_frame()), file, table.sheet)
    elif spelling := table.as_text():
        file.writelines(_lines(_with_row_names(table.values), spelling, SEPARATORS[format]))
    else:
        file.writelines(_lines(_with_row_names(table.as_frame()), [], SEPARATORS[format]))


def _with_row_names(frame: pd.DataFrame) -> pd.DataFrame:
    if isinstance(frame.index, pd.RangeIndex):
        return frame
    headings = [name or "" for name in frame.index.names]
    return frame.reset_index(names=headings, allow_duplicates=True)


def _lines(frame: pd.DataFrame, spelling: list[pa.ChunkedArray], separator: str) -> Iterator[bytes]:
    yield _joined([pa.array([str(name)]) for name in frame.columns], separator)
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        kept = [column[rows].combine_chunks() for column in spelling]
        added = [_as_text(column) for _, column in frame.iloc[rows, len(spelling) :].items()]
        yield _joined(kept + added, separator)


def _as_text(column: pd.Series) -> pa.Array:
    if pd.api.types.is_float_dtype(column):
        # Arrow writes the fewest digits that give the same float back.
        numbers = pa.array(column.to_numpy(na_value=np.nan), from_pandas=True)
        return numbers.cast(pa.string()).fill_null("NA")
    texts = column.astype(object).map(str, na_action="ignore")
    return pa.array(texts.to_numpy(object, na_value="NA"), pa.string())


def _joined(columns: list[pa.Array], separator: str) -> bytes:
    special = f'"\n\r{separator}'

    def quoted_if_needed(cells: pa.Array) -> pa.Array:
        if not holds_any(cells, special):
            return cells
        is_needed = pc.match_substring_regex(cells, f"[{special}]")
        quoted = pc.binary_join_element_wise('"', pc.replace_substring(cells, '"', '""'), '"', "")
        return pc.if_else(is_needed, quoted, cells)

    *others, last = map(quoted_if_needed, columns)
    ended = pc.binary_join_element_wise(last, "\n", "")
    return concatenated(pc.binary_join_element_wise(*others, ended, separator))


def write_ranks(scores: pd.Series, file: IO[bytes]) -> None:
    """GSEA's .rnk: names and scores, the highest first, with no heading and no quotes."""
    ordered = scores.sort_values(ascending=False, kind="stable")
    names = ordered.index.astype(str).str.replace(r"[\t\r\n]", " ", regex=True)
    file.write("".join(f"{n}\t{v:.8g}\n" for n, v in zip(names, ordered, strict=True)).encode())
