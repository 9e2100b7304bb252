"""A table as it was read: typed for computing, and as it was spelled for writing back."""

import re
from dataclasses import dataclass
from functools import reduce

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from omicsfdr._errors import InputError
from omicsfdr._numbers import favours_decimal_comma, standard_spelling
from omicsfdr.io._header import Header

_NAMES_AN_IDENTIFIER = re.compile(
    r"(?i)^$|(^|[^a-z])(id|names?|genes?|group|cluster|contrast|variable|feature|row)$|id$|symbol|probe|entrez"
)
# Leading zeros and long runs of digits mean something that a float would lose.
_LOOKS_LIKE_A_CODE = r"^(0\d+|\d{16,}|\d+E\d+)$"


@dataclass(frozen=True)
class Table:
    """Row names, where the file's first column has no heading, are the index of `values`."""

    values: pd.DataFrame
    # The file's own digits for each column, row names first; None for a file that isn't text.
    spelling: list[pa.ChunkedArray] | None = None
    has_header: bool = True


def typed_table(header: Header, columns: list[pa.ChunkedArray]) -> Table:
    """Drop what is only padding, and turn the columns that hold measurements into numbers."""
    names = header.names or [f"column{number}" for number in range(1, len(columns) + 1)]
    columns = [pc.utf8_trim_whitespace(column) for column in columns]
    is_blank = reduce(pc.and_, (pc.equal(column, "") for column in columns))
    repeats_header = reduce(pc.and_, map(pc.equal, columns, names))
    is_data = pc.invert(pc.or_(pc.or_(is_blank, repeats_header), pc.starts_with(columns[0], "# ")))
    if not pc.any(is_data).as_py():
        raise InputError("The table has a header but no rows. Check the step that made it.")
    filled = [
        (name, column.filter(is_data))
        for name, column in zip(names, columns, strict=True)
        if (name and header.names) or pc.any(pc.not_equal(column, "")).as_py()
    ]

    decimal_comma = favours_decimal_comma([column for _, column in filled])
    values, spelling = [], []
    for place, (name, column) in enumerate(filled):
        is_first = place == 0 and len(filled) > 1
        digits = (
            None if _NAMES_AN_IDENTIFIER.search(name) else standard_spelling(column, decimal_comma)
        )
        if digits is None or _is_text_after_all(column, digits, is_first, decimal_comma):
            values.append(column.to_pandas())
            spelling.append(column)
        else:
            is_whole = not digits.null_count and _all(digits, r"^-?\d{1,15}$")
            # Arrow's own memory is read-only.
            values.append(
                pc.cast(digits, pa.int64() if is_whole else pa.float64()).to_pandas().copy()
            )
            spelling.append(pc.coalesce(digits, column) if decimal_comma else column)
    frame = pd.concat(values, axis="columns").set_axis([name for name, _ in filled], axis="columns")
    if filled[0][0] == "" and len(filled) > 1:
        frame = frame.iloc[:, 1:].set_axis(pd.Index(values[0]).rename(None))
    return Table(frame, spelling, has_header=header.names is not None)


def _is_text_after_all(
    column: pa.ChunkedArray, digits: pa.ChunkedArray, is_first: bool, decimal_comma: bool
) -> bool:
    """Whether a column that could be read as numbers would lose something by it."""
    if digits.null_count == len(digits):
        return not _all(column, "^(|NA|NaN)$")
    if not decimal_comma and _all(column, r"^[^.]*$") and not _all(column, r"^[^, ]*$"):
        return True  # "123,456" may as well be a list of two.
    is_whole = _all(digits, r"^\d+(E\d+)?$")
    return is_whole and (
        is_first or pc.any(pc.match_substring_regex(digits, _LOOKS_LIKE_A_CODE)).as_py()
    )


def _all(column: pa.ChunkedArray, pattern: str) -> bool:
    """Whether every cell matches. The first few usually settle it."""
    return all(
        pc.all(pc.match_substring_regex(part, pattern), min_count=0).as_py()
        for part in (column[:100], column)
    )
