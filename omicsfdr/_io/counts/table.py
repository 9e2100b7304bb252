"""A count table's headings and first rows; and then its numbers, a block at a time."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from omicsfdr._io.counts.rows import Rows, filled, is_note, with_row_names
from omicsfdr._io.formats import Limits
from omicsfdr._io.header import SAMPLE_ROWS, say_comments_skipped
from omicsfdr._utils.messages import InputError, inform
from omicsfdr._utils.numbers import (
    favours_decimal_comma,
    is_missing,
    is_number,
    parse_numbers,
    standard_spelling,
)

_CELLS_AT_ONCE = 2**19
# So many rows tell what a column holds.
_JUDGED_ROWS = 20
_MOST_HEADER_ROWS = 10
# Rows × the columns of numbers, and rows × those of text.
Block = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class CountTable:
    """What is known of the table before it is read."""

    header: list[str]
    top: list[list[str]]
    # Takes the places of the columns of numbers, and of text. It can be called once.
    blocks: Callable[[Sequence[int], Sequence[int]], Iterator[Block]]

    def holds_numbers(self, place: int) -> bool:
        """Whether most of a column's first cells that aren't missing are numbers."""
        cells = [row[place] for row in self.top[:_JUDGED_ROWS]]
        words = sum(not (cell.isdecimal() or is_number(cell) or is_missing(cell)) for cell in cells)
        return 2 * words < len(cells) and bool(self.header[place] or filled(cells))


def table_of(
    rows: Rows | pd.DataFrame, limits: Limits, merit: Callable[[list[str]], int]
) -> CountTable:
    """Of several rows that may be the header, the one with the most `merit` is."""
    if isinstance(rows, pd.DataFrame):
        return _of_frame(with_row_names(rows))
    top: list[tuple[int, list[str]]] = []
    for line, row in rows.numbered:
        if not is_note(row):
            top.append((line, row))
        if len(top) >= min(SAMPLE_ROWS, max(_CELLS_AT_ONCE // (len(row) + 1), _JUDGED_ROWS)):
            break
    if len(top) < 2:
        raise InputError("It needs a row of headings, and rows of numbers below it.")
    width = Counter(len(row) for _, row in top[len(top) // 2 :]).most_common(1)[0][0]
    place = _header_place([row for _, row in top], merit)
    header, top = [cell.strip() for cell in top[place][1]], top[place + 1 :]
    if len(header) == width - 1 and any(row[-1].strip() for _, row in top):
        header = ["", *header]  # R gives its row names no heading.
    header = [*header, *[""] * width][: max(width, len(np.trim_zeros(header, "b")))]
    # Words between the header and the numbers describe the samples, or give units.
    if words := sum(1 for _ in _leading_words([row for _, row in top[:-1]])):
        inform("second header", "Skipped {count} rows of words below the headings.", count=words)
    top = top[words:]

    def blocks(numeric: Sequence[int], texts: Sequence[int]) -> Iterator[Block]:
        body, seen, has_comma = _full_rows(chain(top, rows.numbered), header), 0, None
        while batch := list(islice(body, _CELLS_AT_ONCE // len(header) + 1)):
            seen += len(batch) * len(header)
            limits.check("values", seen / rows.share_read())
            cells = np.array([row for _, row in batch], object)
            flat = pa.chunked_array([pa.array(cells[:, numeric].ravel(), pa.string())])
            has_comma = _has_decimal_comma(flat) if has_comma is None else has_comma
            if (digits := standard_spelling(flat, has_comma)) is None:
                raise _no_number(batch, header, numeric)
            numbers = pc.cast(digits, pa.float64()).to_numpy().reshape(len(batch), -1)
            yield _narrowed(numbers), cells[:, texts]

    return CountTable(header, [row for _, row in _full_rows(iter(top), header)], blocks)


def _of_frame(frame: pd.DataFrame) -> CountTable:
    def as_text(part: pd.DataFrame) -> np.ndarray:
        cells = part.to_numpy(object)
        return np.where(pd.isna(cells), "", np.frompyfunc(str, 1, 1)(cells))

    def blocks(numeric: Sequence[int], texts: Sequence[int]) -> Iterator[Block]:
        part = frame.iloc[:, list(numeric)]
        for place in np.flatnonzero(~part.dtypes.map(pd.api.types.is_numeric_dtype).to_numpy(bool)):
            part.isetitem(place, parse_numbers(part.iloc[:, place], part.columns[place]).to_numpy())
        numbers = part.to_numpy(np.float64, na_value=np.nan)
        yield _narrowed(numbers), as_text(frame.iloc[:, list(texts)])

    if frame.empty:
        raise InputError("It is empty. Check the step that made it.")
    rows = max(min(SAMPLE_ROWS, _CELLS_AT_ONCE // frame.shape[1]), _JUDGED_ROWS)
    return CountTable(list(frame.columns), as_text(frame.head(rows)).tolist(), blocks)


def _leading_words(rows: list[list[str]]) -> Iterator[list[str]]:
    for row in rows[:_MOST_HEADER_ROWS]:
        if any(map(is_number, row[1:])) or all(map(is_missing, row[1:])):
            return
        yield row


def _header_place(rows: list[list[str]], merit: Callable[[list[str]], int]) -> int:
    """Samples may be numbered, so the first row of numbers may be the header too."""
    least = np.median([filled(row) for row in rows]) / 2
    places = []
    for place, row in enumerate(rows[:-1]):
        if filled(row) >= max(least, 2):
            places.append(place)
            if 2 * sum(map(is_number, row[-_JUDGED_ROWS:])) > filled(row[-_JUDGED_ROWS:]):
                break
        if len(places) > _MOST_HEADER_ROWS:
            break
    # A row of counts may hold a few samples' numbers by chance, so words have the first say.
    if len(places) > 1 and len(set(rows[places[-1]][1:])) > merit(rows[places[-1]]) + 1:
        places.pop()
    return max(places, key=lambda place: (merit(rows[place]), filled(rows[place])), default=0)


def _full_rows(
    rows: Iterator[tuple[int, list[str]]], header: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """Without blank rows, comments and repeats of the header."""
    notes, width = [], len(header)
    for line, row in rows:
        is_plain = len(row) == width and row[-1] and row[-1] != header[-1] and row[0][:1] != "#"
        if not is_plain:
            if is_note(row) and not any(map(is_number, row[1:])):
                notes += [text] if (text := " ".join(row).strip(" #")) else []
                continue
            if [cell.strip() for cell in row[-width + 1 :]] == header[1:]:
                continue
            if len(row) < len(np.trim_zeros(header, "b")) or filled(row[width:]):
                raise InputError(
                    f"Line {line:,} has {len(row):,} fields where the table has {width:,}. The "
                    "file may be cut short, or a field may hold an unquoted separator. Mend that "
                    "line, or export the table again."
                )
            row = [*row, *[""] * width][:width]
        yield line, row
    if notes:
        say_comments_skipped(len(notes), notes[0])


def _has_decimal_comma(cells: pa.ChunkedArray) -> bool:
    """In "1.234" the mark parts thousands if the smaller numbers have none, and else decimals."""

    def count(pattern: str) -> int:
        return int(pc.sum(pc.match_substring_regex(cells, rf"^\s*({pattern})\s*$")).as_py() or 0)

    marked = count(r".*[.,].*\d")
    for mark in ",", r"\.":
        if marked and count(rf"[1-9]\d{{0,2}}{mark}\d{{3}}") == marked and not count(r"\d{4,}"):
            are_thousands = count(r"[1-9]\d{0,2}") > marked / 100
            return are_thousands != (mark == ",")
    return favours_decimal_comma([cells.filter(pc.match_substring_regex(cells, r"\..*\.|,"))])


def _narrowed(numbers: np.ndarray) -> np.ndarray:
    """Whole counts take half the memory."""
    with np.errstate(invalid="ignore"):
        whole = numbers.astype(np.int32)
    return whole if np.array_equal(whole, numbers) else numbers


def _no_number(
    batch: list[tuple[int, list[str]]], header: list[str], numeric: Sequence[int]
) -> InputError:
    for line, row in batch:
        for place in numeric:
            if not (is_number(row[place]) or is_missing(row[place])):
                return InputError(
                    f"Line {line:,} has {row[place][:40]!r} under {header[place]!r}, where a "
                    "number should be. Mend it, or write NA if it is missing."
                )
    return InputError(
        f"From line {batch[0][0]:,} on, some numbers have a decimal comma and others a point. "
        "Export the table again, with one of them."
    )
