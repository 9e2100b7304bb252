"""Write workbooks. The same content gives the same bytes, and no text becomes a formula."""

import datetime
import io
import re
import textwrap
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Any, Self

import numpy as np
import pandas as pd

from omicsfdr._utils.messages import InputError
from omicsfdr._utils.parallel import progress

# What a sheet, a cell and a sheet's name can hold.
_MOST_ROWS, _MOST_COLUMNS = 2**20 - 1, 2**14
_MOST_CHARACTERS, _LONGEST_NAME = 2**15 - 1, 31
_NOT_IN_A_NAME = re.compile(
    "[\\\\/*?:\\[\\]\x00-\x1f\ufffe\uffff\U00010000-\U0010ffff]|^'|'$|_(?=x[0-9A-Fa-f]{4}_)"
)
# What XML can't hold is written as _xHHHH_, and so is the start of any text that looks like that.
_NEEDS_ESCAPING = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
# The earliest date that a zip file can hold, in place of the time of writing.
_EPOCH = datetime.datetime(1980, 1, 1)
_TIMES = (datetime.date, datetime.time, datetime.timedelta)
# The widths of the first sheet's columns, in characters; and the most lines that a row can show.
_FIRST, _OTHERS, _MOST_LINES = 30, [13] * 9, 26


def write_plain(table: pd.DataFrame, file: IO[bytes], name: str) -> None:
    """One sheet, for a program to read."""
    for what, size, most in (
        ("rows", len(table), _MOST_ROWS),
        ("columns", table.shape[1], _MOST_COLUMNS),
    ):
        if size > most:
            raise InputError(f"A sheet holds {most:,} {what}, not {size:,}. Write TSV or Parquet.")
    _check_lengths(table)
    with _book(file) as book:
        page = book.create_sheet(name)
        page.freeze_panes = "A2"
        page.append([_cell(page, str(name)) for name in table.columns])
        for row in progress(table.itertuples(index=False, name=None), "writing", len(table)):
            page.append([_cell(page, value) for value in row])


@dataclass(frozen=True)
class Sheet:
    """A table for a reader, with each column's number format. Its name may not be allowed."""

    name: str
    rows: int
    table: Callable[[], pd.DataFrame]
    formats: Sequence[str]


@dataclass(frozen=True)
class Line:
    """A row of the first sheet. If it `is_wide`, its last cell is a paragraph."""

    cells: Sequence[Any]
    is_bold: bool = False
    is_wide: bool = False

    @classmethod
    def heading(cls, text: str) -> Self:
        return cls([text], is_bold=True, is_wide=True)

    @classmethod
    def text(cls, text: str) -> Self:
        return cls([text], is_wide=True)


def write_sheets(
    file: IO[bytes],
    first: str,
    lines: Callable[[Sequence[str]], Iterable[Line]],
    sheets: Sequence[Sheet],
) -> None:
    """A sheet of `lines`, which are told the others' names; and the tables, cut where too long."""
    taken = {first.casefold(), "history"}  # Excel keeps that name for itself.
    names = [
        [_free_name(one.name, taken) for _ in range(0, one.rows or 1, _MOST_ROWS)] for one in sheets
    ]
    with _book(file) as book:
        _write_lines(book.create_sheet(first), lines([", ".join(own) for own in names]))
        for sheet, own in zip(progress(sheets, "writing"), names, strict=True):
            table = sheet.table()
            for part, name in enumerate(own):
                rows = table.iloc[part * _MOST_ROWS :].head(_MOST_ROWS)
                _write_table(book.create_sheet(name), rows, sheet.formats)


def _free_name(wanted: str, taken: set[str]) -> str:
    copy, name = 1, ""
    while not name or name.casefold() in taken:
        suffix = f" ({copy})" * (copy > 1)
        name = (
            _NOT_IN_A_NAME.sub("-", wanted[: _LONGEST_NAME - len(suffix)].strip() or "-") + suffix
        )
        copy += 1
    taken.add(name.casefold())
    return name


def _write_lines(page: Any, lines: Iterable[Line]) -> None:
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    widths, row = [_FIRST, *_OTHERS], 0
    for place, width in enumerate(widths, 1):
        page.column_dimensions[get_column_letter(place)].width = width
    page.sheet_view.showGridLines = False
    for line in lines:
        if line.is_bold and line.is_wide and row:
            page.append([])
            row += 1
        # A merged cell doesn't grow with its text, and a row can only be so high.
        room = sum(widths[len(line.cells) - 1 :])
        for last, height in (
            _paragraphs(line.cells[-1], room)
            if line.is_wide
            else [(line.cells[-1], 1 + line.is_bold)]
        ):
            row += 1
            cells = [_cell(page, value, is_styled=True) for value in (*line.cells[:-1], last)]
            for place, cell in enumerate(cells):
                side = "right" if 0 < place < len(cells) - 1 else "left"
                cell.alignment = Alignment(
                    side,
                    "top",
                    wrap_text=line.is_wide or line.is_bold,
                    indent=side == "left" and place > 1,
                )
                cell.font = Font(
                    "Calibri", 13 if line.is_bold and line.is_wide else 11, line.is_bold
                )
                cell.number_format = "@" if cell.data_type == "s" else "#,##0"
            if line.is_wide:
                ends = map(get_column_letter, (len(cells), len(widths)))
                page.merged_cells.add(":".join(f"{end}{row}" for end in ends))
                height = max(height, -(-len(str(line.cells[0])) // _FIRST) * (len(cells) > 1))
            page.row_dimensions[row].height = 15 * height + 3
            page.append(cells)


def _paragraphs(text: str, room: int) -> Iterator[tuple[str, int]]:
    lines = textwrap.wrap(text, room, drop_whitespace=False, replace_whitespace=False) or [""]
    for start in range(0, len(lines), _MOST_LINES):
        yield "".join(part := lines[start : start + _MOST_LINES]), len(part)


def _write_table(page: Any, table: pd.DataFrame, formats: Sequence[str]) -> None:
    from openpyxl.styles import Alignment, Font, PatternFill
    from openpyxl.utils import get_column_letter

    for place, ((heading, column), format) in enumerate(
        zip(table.items(), formats, strict=True), 1
    ):
        longest = (
            column.head(500).astype(str).str.len().max() if format == "@" and len(column) else 9
        )
        # A heading takes two lines, and leaves room for its filter's button.
        width = max(longest + 4, len(heading) / 2 + 7, max(map(len, heading.split())) + 4)
        page.column_dimensions[get_column_letter(place)].width = min(width, 70)
    page.freeze_panes, page.row_dimensions[1].height = "B2", 32
    page.auto_filter.ref = f"A1:{get_column_letter(table.shape[1])}{len(table) + 1}"
    headings = [_cell(page, name) for name in table.columns]
    for cell, format in zip(headings, formats, strict=True):
        cell.font, cell.fill = Font("Calibri", 11, True), PatternFill("solid", "EEEEEE")
        cell.alignment = Alignment(
            "left" if format == "@" else "right", "top", wrap_text=True, indent=1
        )
    page.append(headings)
    # A row is written as it is appended, so each column's one cell, with its style, serves all.
    cells = [_cell(page, None, is_styled=True) for _ in formats]
    for cell, format in zip(cells, formats, strict=True):
        cell.number_format = format
        cell.alignment = Alignment("left" if format == "@" else "right", indent=1)
    for row in table.itertuples(index=False, name=None):
        for cell, value, format in zip(cells, row, formats, strict=True):
            if format == "@":
                cell.value, cell.data_type = _escaped(value)[:_MOST_CHARACTERS], "s"
            else:
                cell.value = value if abs(value) < np.inf else None
        page.append(cells)


@contextmanager
def _book(file: IO[bytes]) -> Iterator[Any]:
    from openpyxl import Workbook
    from openpyxl.writer.excel import ExcelWriter

    book, stamped = Workbook(write_only=True), io.BytesIO()
    book.properties.created = book.properties.modified = _EPOCH
    try:
        yield book
        ExcelWriter(book, zipfile.ZipFile(stamped, "w")).save()
    except BaseException:
        # Left open, openpyxl's temporary files would fail again, aloud, when they are collected.
        for page in book.worksheets:
            with suppress(Exception):
                page._writer.close()
        raise
    with zipfile.ZipFile(stamped) as source, zipfile.ZipFile(file, "w") as target:
        for name in source.namelist():
            target.writestr(zipfile.ZipInfo(name), source.read(name), zipfile.ZIP_DEFLATED)


def _cell(page: Any, value: Any, *, is_styled: bool = False) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if pd.api.types.is_scalar(value) and (pd.isna(value) or value == ""):
        return WriteOnlyCell(page) if is_styled else None
    if isinstance(value, bool | np.bool_):
        return WriteOnlyCell(page, bool(value))
    if isinstance(value, _TIMES) and getattr(value, "tzinfo", None) is None:
        return WriteOnlyCell(page, value)
    is_number = _fits_a_cell(value)
    # openpyxl would round a float to 16 digits, and take text for a formula or an error.
    cell = WriteOnlyCell(page, str(value) if is_number else _escaped(value))
    cell.data_type = "n" if is_number else "s"
    return cell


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
