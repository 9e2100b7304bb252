"""Read one sheet of a workbook: xlsx, xlsb, xls or ods."""

import datetime
import inspect
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from omicsfdr._io.formats import Limits
from omicsfdr._io.header import SAMPLE_ROWS, find_header
from omicsfdr._io.table import Table, trimmed, typed_table
from omicsfdr._io.workbook_xml import Survey, check_ods, shared_texts, survey, unescaped
from omicsfdr._utils.messages import InputError, input_error, listing, warn
from omicsfdr._utils.numbers import is_number

_Rows = list[list[Any]]


@dataclass(frozen=True, kw_only=True)
class SheetTable(Table):
    """A table that keeps the cells of its sheet, each with its own type."""

    cells: list[pd.Series]

    def as_frame(self) -> pd.DataFrame:
        frame = self.values.copy(deep=False)
        for place, column in zip(self.own_places(len(self.cells)), self.cells, strict=True):
            if place >= 0 and place not in self.used:
                frame.isetitem(place, column.array)
        return frame


def read_workbook(file: IO[bytes], sheet: str | int | None, limits: Limits) -> SheetTable:
    """The table of the given sheet, or of the only one that has numbers."""
    with _damage_as_input_error():
        name, rows, extras = _sheet(file, sheet, limits)
    header = find_header([list(map(_text, row)) for row in rows[:SAMPLE_ROWS]])
    columns = list(zip(*rows[header.first_row :], strict=True)) or [()] * header.width
    del rows
    texts = [pa.chunked_array([pa.array(map(_text, one), pa.string())]) for one in columns]
    grid = trimmed(header, texts)
    typed = typed_table(grid)
    cells = [_series(np.array(columns[place], object)[grid.rows]) for place in grid.places]
    _warn_of_dates(cells)

    values = typed.values
    for place, column in zip(typed.own_places(len(cells)), cells, strict=True):
        if place >= 0 and pd.api.types.infer_dtype(column) in ("boolean", "date", "datetime64"):
            values.isetitem(place, column.array)
    return SheetTable(
        values=values,
        has_header=typed.has_header,
        extras=(*extras, *typed.extras),
        # Other programs allow names that Excel doesn't.
        sheet=name if len(name) <= 31 and not set(name) & set("\\/*?:[]") else "results",
        cells=cells,
    )


def rows_of_sheet(file: IO[bytes], sheet: str | int | None, limits: Limits) -> Iterator[list[str]]:
    """The same sheet's rows, as text."""
    with _damage_as_input_error():
        rows = _sheet(file, sheet, limits)[1]
    _warn_of_dates(
        [pd.Series(column, dtype=object) for column in islice(zip(*rows, strict=False), 3)]
    )
    return (list(map(_text, row)) for row in rows)


def count_sheets(file: IO[bytes]) -> int:
    """How many sheets a workbook has; 0 if it can't be read."""
    from python_calamine import CalamineWorkbook

    try:
        with _damage_as_input_error():
            return len(CalamineWorkbook.from_filelike(file).sheet_names)
    except InputError:
        return 0


@contextmanager
def _damage_as_input_error() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit, Warning):
        raise
    except BaseException as error:  # Any layer may object, and a panic in Rust is no Exception.
        raise InputError(
            f"The file isn't a readable workbook ({error}). Save it again, with no password, or "
            "as CSV."
        ) from None


def _sheet(
    file: IO[bytes], sheet: str | int | None, limits: Limits
) -> tuple[str, _Rows, list[str]]:
    """The sheet's name and rows, and what else the workbook holds."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    surveyor = _surveyor(file, limits)
    file.seek(0)
    book = CalamineWorkbook.from_filelike(file)

    @cache
    def load(name: str) -> tuple[Any, Survey]:
        found = surveyor(name)
        source = CalamineWorkbook.from_filelike(found.carrier) if found.carrier else book
        page = _page(source, name)
        limits.check("rows", page.height - 1)
        limits.check("columns", page.width)
        limits.check("cells between its corners", page.height * page.width)
        return page, found

    def has_numbers(name: str) -> bool:
        top = load(name)[0].to_python(nrows=SAMPLE_ROWS)
        return any(is_number(_text(cell)) for row in top for cell in row)

    pages = [one for one in book.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet]
    visible = [one.name for one in pages if one.visible == SheetVisibleEnum.Visible]
    name = _chosen([one.name for one in pages], sheet, filter(has_numbers, visible))
    page, found = load(name)
    rows: _Rows = page.to_python(skip_empty_area=False)
    if found.carrier:
        rows = [[unescaped(one) if type(one) is str else one for one in row] for row in rows]
    for (row, column), text in found.texts.items():
        if row < len(rows) and column < len(rows[row]) and rows[row][column] == "":
            rows[row][column] = text
    extras = sorted(found.extras)
    if others := [other for other in book.sheet_names if other != name]:
        extras.insert(0, f"other sheets ({listing(others)})")
    return name, [row for row in rows if row.count("") < len(row)], extras


def _page(book: Any, name: str) -> Any:
    # From 0.12 on, calamine warns unless it is told whether to load the merged ranges.
    if "load_merged_cells" in inspect.signature(book.get_sheet_by_name).parameters:
        return book.get_sheet_by_name(name, load_merged_cells=False)
    return book.get_sheet_by_name(name)


def _surveyor(file: IO[bytes], limits: Limits) -> Callable[[str], Survey]:
    if file.read(2) == b"PK":
        archive = zipfile.ZipFile(file)
        limits.check("bytes unpacked", sum(part.file_size for part in archive.infolist()))
        if "xl/workbook.xml" in archive.namelist():
            shared = shared_texts(archive, limits)
            return lambda name: survey(archive, name, shared, limits)
        if "content.xml" in archive.namelist():
            check_ods(archive, limits)
    return lambda _: Survey(extras={"a format other than xlsx"})


def _chosen(names: list[str], sheet: str | int | None, with_numbers: Iterator[str]) -> str:
    if sheet is None:
        # A sheet of notes is no candidate.
        first = next(with_numbers, names[0])
        if next(with_numbers, None) is None:
            return first
        raise input_error(
            "The workbook has several sheets: {names}. Choose one with `sheet=`.",
            names=listing(names, 40),
        )
    if sheet in names:
        return str(sheet)
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise InputError(f"The workbook has no sheet {sheet!r}. Its sheets are {listing(names, 40)}.")


def _plain(cell: Any) -> Any:
    """A workbook keeps whole numbers as floats."""
    return int(cell) if type(cell) is float and cell.is_integer() and abs(cell) < 2**53 else cell


def _text(cell: object) -> str:
    return str(_plain(cell))


def _series(cells: np.ndarray) -> pd.Series:
    """The cells under the narrowest type that changes none of them."""
    column = pd.Series([None if cell == "" else _plain(cell) for cell in cells], dtype=object)
    kind = pd.api.types.infer_dtype(column)
    if kind in ("string", "mixed", "mixed-integer"):
        return pd.Series(list(map(_plain, cells)), dtype=object)
    if kind == "integer" and column.hasnans:
        return column.astype("Int64")
    return column.astype(float) if kind == "mixed-integer-float" else column.infer_objects()


def _warn_of_dates(cells: list[pd.Series]) -> None:
    for column in cells:
        if column.dtype == object:
            kinds = column.map(type)
            dates = kinds.isin([datetime.date, datetime.datetime]).sum()
            if 0 < dates < kinds.isin([str]).sum():
                warn(
                    "dates",
                    "Excel has turned some cells into dates, as it does to gene names such as "
                    "SEPT1 and MARCH1. They are kept as dates; take the names from the original "
                    "export.",
                )
                return
