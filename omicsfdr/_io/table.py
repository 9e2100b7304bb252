"""A table as it was read: typed for computing, and as it came for writing back."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from omicsfdr._io.header import Header, is_comment, say_comments_skipped
from omicsfdr._utils.messages import InputError
from omicsfdr._utils.numbers import favours_decimal_comma, standard_spelling

_NAMES_AN_IDENTIFIER = re.compile(
    r"(?i)^$|(^|[^a-z])(id|names?|genes?|group|cluster|contrast|variable|feature|row)$|id$|symbol|probe|entrez"
)
# Leading zeros and long runs of digits mean something that a float would lose.
_LOOKS_LIKE_A_CODE = r"^(0\d+|\d{16,}|\d+E\d+)$"
# So may a plus sign, a zero at either end, or a mark between thousands. Python's "1.0" loses none.
_MORE_THAN_ITS_VALUE = r"^\+|^-?0\d|[.,]\d+0$|^-?\d{16,}$|\d[^\d.,eE+-]\d|[.,].*[.,]"


@dataclass(frozen=True, kw_only=True)
class Table:
    """Row names, where the file's first column has no heading, are the index of `values`.

    Each kind of file has a subclass, which keeps what `values` can't hold.
    """

    values: pd.DataFrame
    has_header: bool = True
    # The places in `values` of the columns that a fit read as numbers. All others pass through.
    used: frozenset[int] = frozenset()
    # What the file holds beside the table, and so would lose if the table were written over it.
    extras: tuple[str, ...] = ()
    sheet: str = "results"

    def as_frame(self) -> pd.DataFrame:
        """The table for a format that has types."""
        return self.values

    def as_text(self) -> list[pa.ChunkedArray]:
        """The file's own spelling of its columns, row names first; none if it isn't text."""
        return []

    def own_places(self, count: int) -> range:
        """The place in `values` of each of the file's `count` columns; -1 for row names."""
        first = 0 if isinstance(self.values.index, pd.RangeIndex) else -1
        return range(first, first + count)


@dataclass(frozen=True)
class Grid:
    """The cells of the table proper, and where they stood among the rows and columns read."""

    names: list[str]
    columns: list[pa.ChunkedArray]
    rows: np.ndarray
    places: list[int]
    has_header: bool
    has_notes: bool


@dataclass(frozen=True, kw_only=True)
class TextTable(Table):
    """A table that keeps the spelling of each column of its file."""

    spelling: list[pa.ChunkedArray]
    decimal_comma: bool

    def as_frame(self) -> pd.DataFrame:
        """A column that no fit used stays text if numbers would lose some of it, as of "1.10"."""
        frame = self.values.copy(deep=False)
        for place, column in zip(self.own_places(len(self.spelling)), self.spelling, strict=True):
            if place < 0 or place in self.used:
                continue
            is_number = pd.api.types.is_numeric_dtype(frame.dtypes.iloc[place])
            if _any(column, _MORE_THAN_ITS_VALUE if is_number else r"^\s|\s$"):
                frame.isetitem(place, column.to_pandas().array)
        return frame

    def as_text(self) -> list[pa.ChunkedArray]:
        """The columns that a fit used get the decimal point that the new ones have."""
        spelling = list(self.spelling)
        for index, place in enumerate(self.own_places(len(spelling))):
            if self.decimal_comma and place in self.used:
                digits = standard_spelling(spelling[index], self.decimal_comma)
                if digits is not None:
                    spelling[index] = pc.coalesce(digits, spelling[index])
        return spelling


def trimmed(header: Header, columns: list[pa.ChunkedArray]) -> Grid:
    """Drop blank rows and columns, comments, and repeats of the header."""
    names = header.names or [f"column{number}" for number in range(1, len(columns) + 1)]
    # Spaces are padding if the numbers have them too. Otherwise they are the user's text.
    if any(_any(columns[place][:100], r"^\s+\S|\S\s+$") for place in header.numeric):
        columns = [pc.utf8_trim_whitespace(column) for column in columns]
    is_data = np.ones(len(columns[0]), bool)
    for padding in ([""] * len(names), names):
        is_data[_rows_equal_to(padding, columns)] = False
    marked = np.flatnonzero(np.array(pc.starts_with(columns[0], "#"), dtype=bool) & is_data)
    cells = zip(
        *(column.take(marked).to_pylist() for column in columns if len(marked)), strict=True
    )
    comments = marked[np.array([is_comment(row, header.numeric) for row in cells], dtype=bool)]
    if len(comments):
        is_data[comments] = False
        say_comments_skipped(len(comments), columns[0][int(comments[0])].as_py())
    if not is_data.any():
        raise InputError("The table has a header but no rows. Check the step that made it.")
    if not is_data.all():
        columns = [column.filter(is_data) for column in columns]
    places = [
        place
        for place, column in enumerate(columns)
        if (names[place] and header.names) or _any(column, r"\S")
    ]
    return Grid(
        [names[place] for place in places],
        [columns[place] for place in places],
        np.flatnonzero(is_data),
        places,
        has_header=header.names is not None,
        has_notes=header.has_notes or len(comments) > 0,
    )


def typed_table(grid: Grid) -> TextTable:
    """Turn the columns that hold measurements into numbers."""
    decimal_comma = favours_decimal_comma(grid.columns)
    has_several = len(grid.columns) > 1
    values = [
        _typed(name, pc.utf8_trim_whitespace(column), has_several and place == 0, decimal_comma)
        for place, (name, column) in enumerate(zip(grid.names, grid.columns, strict=True))
    ]
    frame = pd.concat(values, axis="columns").set_axis(grid.names, axis="columns")
    if grid.names[0] == "" and has_several:
        frame = frame.iloc[:, 1:].set_axis(pd.Index(values[0]).rename(None))
    return TextTable(
        values=frame,
        has_header=grid.has_header,
        extras=("title or comment lines",) if grid.has_notes else (),
        spelling=grid.columns,
        decimal_comma=decimal_comma,
    )


def _typed(name: str, column: pa.ChunkedArray, is_first: bool, decimal_comma: bool) -> pd.Series:
    digits = None if _NAMES_AN_IDENTIFIER.search(name) else standard_spelling(column, decimal_comma)
    if digits is None or _is_text_after_all(column, digits, is_first, decimal_comma):
        return column.to_pandas()
    is_whole = not digits.null_count and _all(digits, r"^-?\d{1,15}$")
    # Arrow's own memory is read-only.
    return pc.cast(digits, pa.int64() if is_whole else pa.float64()).to_pandas().copy()


def _is_text_after_all(
    column: pa.ChunkedArray, digits: pa.ChunkedArray, is_first: bool, decimal_comma: bool
) -> bool:
    """Whether a column that could be read as numbers would lose something by it."""
    if digits.null_count == len(digits):
        return not _all(column, "^(|NA|NaN)$")
    is_whole = _all(digits, r"^[+-]?\d+(E\d+)?$")
    # "123,456" may as well be a list of two, and "1.200" among decimal commas a code.
    if decimal_comma:
        if is_whole and _any(column, r"\d[. ]\d"):
            return True
    elif _all(column, r"^[^.]*$") and _any(column, "[, ]"):
        return True
    is_code = is_whole and _all(digits, r"^\d")
    return is_code and (is_first or _any(digits, _LOOKS_LIKE_A_CODE))


def _rows_equal_to(texts: list[str], columns: list[pa.ChunkedArray]) -> np.ndarray:
    rows = np.arange(len(columns[0]))
    for text, column in zip(texts, columns, strict=True):
        cells = column if len(rows) == len(column) else column.take(rows)
        rows = rows[np.array(pc.equal(pc.utf8_trim_whitespace(cells), text), dtype=bool)]
        if not len(rows):
            break
    return rows


def _all(column: pa.ChunkedArray, pattern: str) -> bool:
    """Whether every cell matches. The first few usually settle it."""
    return all(
        pc.all(pc.match_substring_regex(part, pattern), min_count=0).as_py()
        for part in (column[:100], column)
    )


def _any(column: pa.ChunkedArray, pattern: str) -> bool:
    return any(
        pc.any(pc.match_substring_regex(part, pattern), min_count=0).as_py()
        for part in (column[:100], column)
    )
