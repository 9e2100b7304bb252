"""Find where a table starts, below any titles and comments, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from omicsfdr._utils.messages import inform, input_error
from omicsfdr._utils.numbers import is_missing, is_number

# How many rows are looked at.
SAMPLE_ROWS = 300
_NAMES_A_RESULT = re.compile(r"(?i)^(base.?mean|p.?val|p.?adj|fdr|lfc|(avg.)?log2?.?f)")
_MENTIONS_A_RESULT = re.compile(r"(?i)p.?val|log2?.?f")
_HAS_A_DECIMAL = re.compile(r"(^|[\s<>,;-])\d+[.,]\d")
# Perseus describes its columns in rows below the header.
_PERSEUS_MARK = "#!{"


@dataclass(frozen=True)
class Header:
    """The column names, or None if there is no header; and where the rows of data start."""

    names: list[str] | None
    width: int
    first_row: int
    # The columns that hold numbers near the top of the file.
    numeric: list[int]
    # Whether the file has titles or comments, which are no part of the table.
    has_notes: bool


def usual_width(rows: list[list[str]]) -> int:
    """The commonest number of cells among rows that hold a number; 0 if there is no such row."""
    widths = Counter(len(row) for row in rows if any(map(is_number, row)))
    # In a tie the later rows win, since titles come first.
    return max(reversed(widths), key=widths.__getitem__, default=0)


def find_header(rows: list[list[str]]) -> Header:
    """The header is a row of words above the first row of numbers."""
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
        raise input_error(
            "No column of numbers was found near the top of the file. It should be a table of "
            "test results, with one row for each gene. If it is, name its separator with "
            "`format=`."
        )

    if (found := _headings(rows, numeric, body)) is None:
        names = None
        is_row = (len(row) == width and not is_comment(row, numeric) for row in rows)
        first_row = title_end = next((index for index, is_so in enumerate(is_row) if is_so), 0)
    else:
        place, names = found
        first_row, title_end = place + 1, place
        if place and (labelled := _under_labels(names, rows[place - 1])) is not None:
            names, title_end = labelled, place - 1
    if skipped := sum(any(map(str.strip, row)) for row in rows[:title_end]):
        inform(
            "title", "Skipped {skipped} title or comment lines above the table.", skipped=skipped
        )
    return Header(names, width, first_row, numeric, has_notes=skipped > 0)


def is_comment(row: Sequence[str], numeric: list[int]) -> bool:
    """Whether a row of full width is a remark, and not a gene whose name starts with "#"."""
    if row[0].startswith(_PERSEUS_MARK):
        return True
    cells = [row[column] for column in numeric]
    if not row[0].startswith("#") or any(map(is_number, cells)):
        return False
    is_padded = row[0].startswith("# ") and not any(map(str.strip, row[1:]))
    return is_padded or not all(map(is_missing, cells))


def say_comments_skipped(count: int, example: str) -> None:
    """Tell of comments among the rows."""
    template = "Skipped {count} comment lines, such as {example!r}."
    inform("comments", template, count=count, example=example[:60])


def _headings(
    rows: list[list[str]], numeric: list[int], body: list[list[str]]
) -> tuple[int, list[str]] | None:
    """The header's place and its cells."""
    width = len(body[0])
    are_genes_marked = all(row[0].startswith("# ") for row in body)
    candidates: list[tuple[int, list[str]]] = []
    for index, row in enumerate(rows):
        if (cells := _aligned(row, width, body)) is None or row[0].startswith(_PERSEUS_MARK):
            continue
        words = sum(_is_heading(cells[column]) for column in numeric)
        if words > len(numeric) / 2 or (words >= 2 and any(map(_NAMES_A_RESULT.search, cells))):
            candidates.append((index, cells))
            continue
        # Above the header, a comment may hold numbers.
        is_remark = row[0].startswith("# ") and not (candidates or are_genes_marked)
        if len(row) == width and _is_data(row, numeric) and not is_remark:
            break

    def merit(candidate: tuple[int, list[str]]) -> tuple[int, int, bool, int]:
        index, cells = candidate
        results = sum(bool(_NAMES_A_RESULT.search(cell)) for cell in cells)
        mentions = sum(bool(_MENTIONS_A_RESULT.search(cell)) for cell in cells)
        return results, mentions, not cells[0].startswith("#"), index

    # Of several, such as a title or a row of units, the one that names results; or else the last.
    return max(candidates, key=merit, default=None)


def _under_labels(names: list[str], above: list[str]) -> list[str] | None:
    """Repeated headings, each with the label that spans it, if the row above tells them apart."""
    above = [cell.strip() for cell in above] + [""] * len(names)
    spanning = [next(filter(None, above[place::-1]), "") for place in range(len(names))]
    counts = Counter(filter(None, names))
    labelled = []
    for name, own, label in zip(names, above, spanning, strict=False):
        # A heading that is merged downwards, as the genes' often is, stands in the upper row.
        labelled.append(f"{label}: {name}" if counts[name] > 1 and label else name or own)
    repeated = [new for old, new in zip(names, labelled, strict=True) if counts[old] > 1]
    are_apart = len(set(repeated) - counts.keys()) == len(repeated)
    return labelled if repeated and are_apart else None


def _is_heading(cell: str) -> bool:
    """A damaged number, such as "<0.001", must not pass for a heading and take its row away."""
    return not (is_number(cell) or is_missing(cell) or _HAS_A_DECIMAL.search(cell))


def _is_data(row: list[str], numeric: list[int]) -> bool:
    """A title that a spreadsheet padded with empty cells has few numbers and no NA."""
    filled = sum(bool(row[column].strip()) for column in numeric)
    return filled > len(numeric) / 2


def _aligned(row: list[str], width: int, body: list[list[str]]) -> list[str] | None:
    """The row as it would sit above the columns, or None if it can't be their header."""
    cells = [cell.strip() for cell in row]
    if len(cells) < max(width - 1, 1) or any(cells[width:]):
        return None
    cells = [*cells, ""][:width]
    if cells[-1] or not cells[0]:
        return cells
    # One heading short. Either every row ends with a separator, or R gave its row names none.
    ends_with_separator = not any(other[-1].strip() for other in body)
    is_misplaced = _NAMES_A_RESULT.search(cells[0]) and not any(
        is_number(other[0]) for other in body
    )
    is_short = is_misplaced or (len(row) < width and not ends_with_separator)
    return ["", *cells[:-1]] if is_short else cells
