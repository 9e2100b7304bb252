"""Write a table. The same table always gives the same bytes, and text stays text."""

import datetime
import gzip
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from omicsfdr._io.formats import SEPARATORS
from omicsfdr._io.parquet import write_parquet
from omicsfdr._io.table import Table
from omicsfdr._utils.messages import InputError
from omicsfdr._utils.numbers import concatenated, holds_any
from omicsfdr._utils.parallel import progress

_ROWS_AT_ONCE = 2**16
# What a sheet and a cell of a workbook can hold.
_MOST_ROWS = 2**20 - 1
_MOST_CHARACTERS = 2**15 - 1
# What XML can't hold is written as _xHHHH_, and so is the start of any text that looks like that.
_NEEDS_ESCAPING = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
# The earliest date that a zip file can hold, in place of the time of writing.
_EPOCH = datetime.datetime(1980, 1, 1)
_TIMES = (datetime.date, datetime.time, datetime.timedelta)


def write_table(table: Table, file: IO[bytes], format: str, *, gzipped: bool = False) -> None:
    """Write the table's own columns as they came, and then those that were added."""
    if gzipped:
        with gzip.GzipFile(filename="", mode="wb", compresslevel=4, fileobj=file, mtime=0) as inner:
            write_table(table, cast(IO[bytes], inner), format)
    elif format == "parquet":
        write_parquet(table, file)
    elif format == "xlsx":
        _write_workbook(_with_row_names(table.as_frame()), file, table.sheet)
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


def _write_workbook(table: pd.DataFrame, file: IO[bytes], sheet: str) -> None:
    """Write one sheet. No text becomes a formula, and the same table gives the same bytes."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.writer.excel import ExcelWriter

    if len(table) > _MOST_ROWS:
        raise InputError(
            f"A sheet holds {_MOST_ROWS:,} rows, not {len(table):,}. Write TSV or Parquet."
        )
    _check_lengths(table)
    book = Workbook(write_only=True)
    book.properties.created = book.properties.modified = _EPOCH
    page = book.create_sheet(sheet)
    page.freeze_panes = "A2"

    def cell_for(value: Any) -> Any:
        if pd.api.types.is_scalar(value) and (pd.isna(value) or value == ""):
            return None
        if isinstance(value, bool | np.bool_):
            return bool(value)
        if isinstance(value, _TIMES) and getattr(value, "tzinfo", None) is None:
            return WriteOnlyCell(page, value)
        is_number = _fits_a_cell(value)
        # openpyxl would round a float to 16 digits, and take text for a formula or an error.
        cell = WriteOnlyCell(page, str(value) if is_number else _escaped(value))
        cell.data_type = "n" if is_number else "s"
        return cell

    stamped = io.BytesIO()
    try:
        page.append([cell_for(str(name)) for name in table.columns])
        for row in progress(table.itertuples(index=False, name=None), "writing", len(table)):
            page.append([cell_for(value) for value in row])
        ExcelWriter(book, zipfile.ZipFile(stamped, "w")).save()
    except OSError:
        # Left open, openpyxl's temporary file would fail again, aloud, when it is collected.
        with suppress(OSError, StopIteration):
            page._writer.close()
        raise
    with zipfile.ZipFile(stamped) as source, zipfile.ZipFile(file, "w") as target:
        for name in source.namelist():
            target.writestr(zipfile.ZipInfo(name), source.read(name), zipfile.ZIP_DEFLATED)


def _fits_a_cell(value: object) -> bool:
    """A cell's number is a finite float, which has no room for a very long integer."""
    if isinstance(value, int | np.integer):
        return abs(int(value)) <= 2**53
    return isinstance(value, float | np.floating) and abs(value) != np.inf


def _escaped(value: object) -> str:
    return _NEEDS_ESCAPING.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))


def _check_lengths(table: pd.DataFrame) -> None:
    for name, column in table.items():
        for text in [name, *(() if pd.api.types.is_numeric_dtype(column) else column)]:
            if len(_escaped(text)) > _MOST_CHARACTERS:
                raise InputError(
                    f"The text {str(text)[:40]!r} of column {name!r} is longer than a workbook's "
                    f"{_MOST_CHARACTERS:,} characters. Write TSV or Parquet."
                )
