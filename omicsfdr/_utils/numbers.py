"""Numbers as people and spreadsheets write them."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from omicsfdr._utils.messages import InputError

_MISSING = (
    "|-|--|–|—|.|na|n/a|n.a.|<na>|nan|-nan|null|none|\\n|#n/a|#na|#nv|#num!|#value!|#div/0!"
).split("|")
_SPACES = "[ \u00a0\u202f\u2009'’]"


def _pattern(decimal_mark: str, separator: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}(({separator}|{_SPACES})\d{{3}})+)"
    return rf"(?i)^[+-]?(({whole}({decimal_mark}\d*)?|{decimal_mark}\d+)(e[+-]?\d+)?|inf(inity)?)$"


_POINT_STYLE, _COMMA_STYLE = _pattern(r"\.", ","), _pattern(",", r"\.")
_EITHER_STYLE = re.compile(_POINT_STYLE + "|" + _COMMA_STYLE.removeprefix("(?i)"), re.ASCII)


def is_number(text: str) -> bool:
    """Whether one cell is a number in either style."""
    return _EITHER_STYLE.match(text.strip().replace("−", "-").replace("–", "-")) is not None


def is_missing(text: str) -> bool:
    """Whether one cell stands for no value."""
    return text.strip().lower() in _MISSING


def favours_decimal_comma(columns: list[pa.ChunkedArray]) -> bool:
    """Whether more cells can only be read with a decimal comma than only with a point."""
    if not any(holds_any(column[:2000], ",") for column in columns):
        return False
    balance = 0
    for column in columns:
        cells = _tidy(column[:2000])
        for style, vote in ((_COMMA_STYLE, 1), (_POINT_STYLE, -1)):
            balance += vote * (pc.sum(pc.match_substring_regex(cells, style)).as_py() or 0)
    return balance > 0


def standard_spelling(column: pa.ChunkedArray, decimal_comma: bool) -> pa.ChunkedArray | None:
    """The same digits with a decimal point and null for missing; None if a cell is no number.

    `decimal_comma` settles a column such as "1,234" that could be read either way.
    """
    if len(column) > 100 and standard_spelling(column[:100], decimal_comma) is None:
        return None
    cells = _tidy(column)
    if not decimal_comma:
        try:
            pc.cast(cells, pa.float64())
        except pa.ArrowInvalid:
            pass
        else:
            return cells
    for comma in (decimal_comma, not decimal_comma):
        fits = pc.match_substring_regex(cells, _COMMA_STYLE if comma else _POINT_STYLE)
        if pc.all(fits, min_count=0).as_py():
            cells = pc.replace_substring_regex(cells, _SPACES + (r"|\." if comma else "|,"), "")
            return pc.replace_substring(cells, ",", ".")
    return None


def parse_numbers(column: pd.Series, name: object) -> pd.Series:
    """Read a column of text that has to be numbers, or say which cell isn't one."""
    text = pa.chunked_array(
        [pa.array(column.astype("string").to_numpy(object, na_value=None), pa.string())]
    )
    decimal_comma = favours_decimal_comma([text])
    spelled = standard_spelling(text, decimal_comma)
    if spelled is not None:
        return pc.cast(spelled, pa.float64()).to_pandas()
    style = _COMMA_STYLE if decimal_comma else _POINT_STYLE
    row = pc.index(pc.match_substring_regex(_tidy(text), style), False).as_py()
    raise InputError(
        f"Column {name!r} should hold numbers, but row {row + 1:,} has {str(column.iloc[row])!r}. "
        "Export the table again at full precision, with NA for missing values."
    )


def concatenated(cells: pa.Array) -> bytes:
    """The cells that aren't null in UTF-8, with nothing between them, as Arrow holds them."""
    present = cells.drop_null()
    if not len(present):
        return b""
    _, offsets, text = present.buffers()
    starts = np.frombuffer(offsets, np.int32 if present.type == pa.string() else np.int64)
    return bytes(memoryview(text)[starts[present.offset] : starts[present.offset + len(present)]])


def holds_any(cells: pa.Array | pa.ChunkedArray, characters: str) -> bool:
    """Whether any cell has one of these characters."""
    chunks = cells.chunks if isinstance(cells, pa.ChunkedArray) else [cells]
    texts = (concatenated(chunk).decode() for chunk in chunks)
    return any(character in text for text in texts for character in characters)


def _tidy(column: pa.ChunkedArray) -> pa.ChunkedArray:
    cells = pc.utf8_trim_whitespace(column)
    is_absent = pc.is_in(pc.ascii_lower(cells), pa.array(_MISSING))
    if holds_any(cells, "−–"):
        cells = pc.replace_substring_regex(cells, "[−–]", "-")
    return pc.if_else(is_absent, pa.scalar(None, cells.type), cells)


# A lone letter, as in "1a" or "10X", is more often part of a name.
_QUANTITY = (
    r"^\s*([+-]?[\d.,]*\d(?:[eE][+-]?\d+)?)\s*([^\W\d_]{2}\S*|[%°]\S*|[hdwygsmM]|(?<=\s)\D)?\s*$"
)


def numbers_and_units(texts: pd.Index) -> tuple[np.ndarray, list[str]]:
    """The number in each text such as "10 mg" or "0,5", or NaN; and the units that were met."""
    parts = pd.Series(texts, dtype=object).str.extract(_QUANTITY)
    try:
        numbers = parse_numbers(parts[0], None).to_numpy(float)
    except InputError:  # As for dates, or for decimal points beside commas.
        numbers = np.full(len(texts), np.nan)
    units = [unit for unit in parts[1].dropna().unique() if unit not in ("st", "nd", "rd", "th")]
    return numbers, units
