"""A file's rows of text, one at a time. A count table may be too large to hold as text."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import IO, TypeAlias

import pandas as pd

from omicsfdr._io.formats import SEPARATORS, Limits, as_file
from omicsfdr._io.header import SAMPLE_ROWS
from omicsfdr._io.parquet import read_parquet
from omicsfdr._io.reading import unpacked
from omicsfdr._io.text import cells_of, open_quote_error, text_lines
from omicsfdr._io.workbook import rows_of_sheet
from omicsfdr._utils.messages import InputError, Message, input_error

Source: TypeAlias = str | Path | pd.DataFrame

_EXCEL_HINT = re.compile(r'"?sep=([,;\t|])"?[,;\t]*$')
# featureCounts lists every exon of a gene in one cell.
_LONGEST_CELL = 2**22
_SAMPLE_CHARACTERS = 2**21


@dataclass(frozen=True)
class Rows:
    """Each row's cells, with its number in the file; and how much of that has been read."""

    numbered: Iterator[tuple[int, list[str]]]
    share_read: Callable[[], float] = lambda: 1.0


@contextmanager
def opened_rows(
    source: Source,
    role: str,
    limits: Limits,
    format: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> Iterator[Rows | pd.DataFrame]:
    """A DataFrame or Parquet is typed already. Errors in the block say which file they are of."""
    if not isinstance(source, Source):
        raise InputError(f"{role} must be a path or a DataFrame, not a {type(source).__name__}.")
    try:
        if isinstance(source, pd.DataFrame):
            yield source
            return
        with as_file(source, limits) as path, unpacked(path, format, sheet, limits) as opened:
            file, format, share_read = opened
            if format == "parquet":
                yield read_parquet(file, limits).values
            elif format == "xlsx":
                yield Rows(enumerate(rows_of_sheet(file, sheet, limits), 1))
            else:
                yield Rows(_split(file, SEPARATORS.get(format), encoding, limits), share_read)
    except InputError as error:
        why = error.args[0]
        raise InputError(Message("{role}: {why}", role=role, why=why)) from None


def _split(
    file: IO[bytes], separator: str | None, encoding: str | None, limits: Limits
) -> Iterator[tuple[int, list[str]]]:
    lines, top, size = text_lines(file, encoding, limits), [], 0
    for line in islice(lines, SAMPLE_ROWS):
        top.append(line)
        if (size := size + len(line)) > _SAMPLE_CHARACTERS and len(top) > 3:
            break
    if top and (hint := _EXCEL_HINT.match(top[0].strip())):
        separator, top[0] = separator or hint[1], "\n"
    separator = separator or _separator_of([line for line in top if line.strip()])
    every: Iterator[str] = chain(top, lines)
    if separator == " ":
        every = (line.replace("\t", " ").strip() + "\n" for line in every)
    # A comment may hold anything. In a table with tabs, a name such as 5" UTR needs no quotes.
    every = (
        "#\n" if line.startswith("# ") and separator not in line.strip(separator + "\n") else line
        for line in every
    )
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    reader = csv.reader(every, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if row and row[-1].count(separator) > 1 and "\n" in row[-1]:
                raise open_quote_error()
            yield reader.line_num, row
    except csv.Error:
        raise open_quote_error() from None


def _separator_of(lines: list[str]) -> str:
    """The one that gives the most lines one width. R's header is a cell short."""
    if not lines:
        raise input_error("The file is empty. Check the step that made it.")

    def agreement(separator: str) -> int:
        widths = Counter(len(cells_of(line, separator)) for line in lines if separator in line)
        del widths[1]
        usual = max(widths, key=lambda width: (widths[width], width), default=0)
        return widths[usual] + min(widths[usual - 1], 1)

    # In a tie, commas may be decimal marks, and spaces a part of names.
    best = max("\t;,|", key=agreement)
    return best if 2 * agreement(best) > min(len(lines), agreement(" ")) else " "


def filled(row: list[str]) -> int:
    """How many cells hold anything."""
    return sum(1 for cell in row if cell.strip())


def is_note(row: list[str]) -> bool:
    """Whether a row is blank, a comment or a sentence."""
    first = next(filter(None, map(str.strip, row)), "#")
    return first.startswith(("# ", "##")) or (
        filled(row) <= 1 and (first[0] == "#" or " " in first)
    )


def with_row_names(frame: pd.DataFrame) -> pd.DataFrame:
    """With any index of names as the first column, and with text for headings."""
    if not isinstance(frame.index, pd.RangeIndex):
        taken = set(frame.columns)
        headings = ["" if name is None or name in taken else name for name in frame.index.names]
        frame = frame.copy(deep=False).reset_index(names=headings, allow_duplicates=True)
    return frame.set_axis([str(name).strip() for name in frame.columns], axis="columns")
