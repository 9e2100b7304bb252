"""Find where a table starts, below any titles and comments, and what its columns are called."""

import re
from collections import Counter
from dataclasses import dataclass

from omicsfdr._errors import InputError
from omicsfdr._notices import inform
from omicsfdr._numbers import is_missing, is_number

# How many rows are looked at.
SAMPLE_ROWS = 300
_HAS_A_DECIMAL = re.compile(r"(^|[\s<>,;-])\d+[.,]\d")


@dataclass(frozen=True)
class Header:
    """The column names, or None if there is no header; and where the rows of data start."""

    names: list[str] | None
    width: int
    first_row: int


def usual_width(rows: list[list[str]]) -> int:
    """The commonest number of cells among rows that hold a number; 0 if there is no such row."""
    widths = Counter(len(row) for row in rows if any(map(is_number, row)))
    # In a tie the later rows win, since titles come first.
    return max(reversed(widths), key=widths.__getitem__, default=0)


def find_header(rows: list[list[str]]) -> Header:
    """The header is the last row of words above the first row of numbers."""
    width = usual_width(rows)
    full = [row for row in rows if len(row) == width and any(map(is_number, row))]
    body = full[len(full) // 2 :]
    numeric = [
        column
        for column in range(width)
        if (numbers := sum(is_number(row[column]) for row in body))
        and numbers + sum(is_missing(row[column]) for row in body) >= 0.8 * len(body)
    ]
    if not numeric:
        raise InputError(
            "No column of numbers was found near the top of the file. It should be a table of test "
            "results, with one row for each gene. If it is, name its separator with format=."
        )

    header, names = None, None
    for index, row in enumerate(rows):
        cells = _aligned(row, width, last_is_empty=not any(other[-1].strip() for other in body))
        if cells is None:
            continue
        words = sum(_is_heading(cells[column]) for column in numeric)
        numbers = sum(is_number(cells[column]) for column in numeric)
        if words > len(numeric) / 2:
            header, names = index, cells
        elif len(row) == width and _is_data(row, numeric, numbers, below_header=header is not None):
            break
    first_row = index if header is None else header + 1
    if skipped := sum(any(map(str.strip, row)) for row in rows[: first_row - (header is not None)]):
        inform("title", f"Skipped {skipped} title or comment lines above the table.")
    return Header(names, width, first_row)


def _is_heading(cell: str) -> bool:
    """A damaged number, such as "<0.001", must not pass for a heading and take its row away."""
    return not (is_number(cell) or is_missing(cell) or _HAS_A_DECIMAL.search(cell))


def _is_data(row: list[str], numeric: list[int], numbers: int, *, below_header: bool) -> bool:
    """A title that a spreadsheet padded with empty cells has few numbers and no NA."""
    filled = sum(bool(row[column].strip()) for column in numeric)
    return (
        not row[0].startswith("# ")
        and filled > len(numeric) / 2
        and (numbers > 0 or not below_header)
    )


def _aligned(row: list[str], width: int, *, last_is_empty: bool) -> list[str] | None:
    """The row as it would sit above the columns, or None if it can't be their header."""
    cells = [cell.strip() for cell in row]
    if len(cells) == width - 1:
        # Either every row of data ends with a separator, or R left out the row names' heading.
        return [*cells, ""] if last_is_empty else ["", *cells]
    return cells[:width] if len(cells) >= width and not any(cells[width:]) else None
