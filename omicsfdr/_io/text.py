"""Read delimited text, in any encoding, into columns of text."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from omicsfdr._io.formats import Limits
from omicsfdr._io.header import SAMPLE_ROWS, Header, find_header, say_comments_skipped, usual_width
from omicsfdr._utils.messages import InputError, inform, input_error
from omicsfdr._utils.numbers import is_missing, is_number

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY = "The file holds binary data. Export the table as CSV, TSV, xlsx or Parquet."
_PIECE_BYTES = 2**19
_SMALL_FILE = 2**24
# Enough of a packed file to tell how large all of it is. To unpack 8 GB would take a minute.
_FAIR_SAMPLE = 2**28


def read_within(file: IO[bytes], share_read: Callable[[], float], limits: Limits) -> bytes:
    """The file's content. Little of it is held until all is known to be within the limits."""
    size, line, pieces = 0, 0, []
    ends = {b"\n": 0, b"\r": 0}
    while piece := file.read(_PIECE_BYTES):
        size += len(piece)
        if size <= _SMALL_FILE:
            pieces.append(piece)
        present = [end for end in ends if end in piece]
        for end in present:
            ends[end] += int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord(end)))
        # A line within one piece is shorter than the limit, so only those across pieces count.
        line += min((piece.find(end) for end in present), default=len(piece))
        limits.check("bytes in one line", line)
        if present:
            line = len(piece) - 1 - max(piece.rfind(end) for end in present)
        limits.check("rows", max(ends.values()) - 1)
        limits.check("bytes unpacked", size / share_read() if size > _FAIR_SAMPLE else size)
    limits.check("bytes in one line", line)
    if size <= _SMALL_FILE:
        return b"".join(pieces)
    pieces.clear()
    file.seek(0)
    return file.read()


def to_utf8(content: bytes, encoding: str | None) -> bytes:
    """Recode the content, with no byte-order mark and with every line ended by a line feed."""
    encoding = encoding or _wide_encoding(content)
    try:
        content = _recoded(content) if encoding is None else content.decode(encoding).encode()
    except (UnicodeError, LookupError) as error:
        raise _wrong_encoding(encoding, error) from None
    # DOS programs end a file with a control character.
    content = content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if b"\x00" in content:
        raise InputError(_BINARY)
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content if content.endswith(b"\n") else content + b"\n"


def text_lines(file: IO[bytes], encoding: str | None, limits: Limits) -> Iterator[str]:
    """What `to_utf8` makes of a file, a line at a time."""
    encoding = encoding or _wide_encoding(file.read(_PIECE_BYTES))
    file.seek(0)
    try:
        # Latin-1 keeps every byte, for `_recoded` to judge.
        text = io.TextIOWrapper(file, encoding or "latin-1")
        while line := text.readline(_PIECE_BYTES):
            while not line.endswith("\n") and (more := text.readline(_PIECE_BYTES)):
                limits.check("bytes in one line", len(line := line + more))
            if "\x00" in line:
                raise InputError(_BINARY)
            if encoding is None and not line.isascii():
                line = _recoded(line.encode("latin-1")).decode()
            yield line.removeprefix("\ufeff").removesuffix("\x1a")
        text.detach()
    except (UnicodeError, LookupError) as error:
        raise _wrong_encoding(encoding, error) from None


def _wrong_encoding(encoding: str | None, error: Exception) -> InputError:
    return input_error(
        "The file isn't text in {encoding} ({error}). Save it as UTF-8, or pass `encoding=`.",
        encoding=encoding,
        error=error,
    )


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, by its mark or its zero bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:1000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Read just the bytes that aren't UTF-8 this way, since a file can mix the two."""
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("windows-1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error("omicsfdr.windows-1252", _as_windows_1252)


def _recoded(content: bytes) -> bytes:
    """As UTF-8, from text that is UTF-8, Windows-1252 or a mixture."""
    if content.isascii():
        return content
    recoded = content.decode(errors="omicsfdr.windows-1252").encode()
    if recoded != content:
        inform(
            "encoding",
            "Text that isn't UTF-8 was read as Windows-1252. If it looks wrong, pass `encoding=`.",
        )
    return recoded


_SAMPLE_BYTES = 2**21
# All but the last line, which may be the header, of more comments than the sample would hold.
_LONG_PREAMBLE = re.compile(rb"(?:#[^\n]*\n(?=#)){100,}+")
_EXCEL_HINT = re.compile(rb'"?sep=([,;\t|])"?\n')


def read_text(
    content: bytes, separator: str | None, limits: Limits
) -> tuple[Header, list[pa.ChunkedArray]]:
    """The header and the columns below it, from UTF-8 whose lines end with a line feed."""
    if hint := _EXCEL_HINT.match(content):
        separator, content = separator or hint[1].decode(), b"\n" + content[hint.end() :]
    preamble = _long_preamble(content)
    content = content[preamble:]
    start = content[: content.find(b"\n", _SAMPLE_BYTES) + 1 or None]
    lines = start.decode().split("\n", SAMPLE_ROWS)[:-1]
    middle = sorted(lines, key=len)[len(lines) // 2]
    limits.check("columns", max(middle.count(mark) + 1 for mark in separator or "\t,;"))
    separator = separator or _separator_of(lines)
    rows = [cells_of(line, separator) for line in lines]
    limits.check("columns", usual_width(rows))
    header = find_header(rows)
    if preamble:
        header = replace(header, has_notes=True)

    body = content[sum(len(line.encode()) + 1 for line in lines[: header.first_row]) :]
    has_padded_quotes = f'{separator} "'.encode() in start or f'" {separator}'.encode() in start
    if separator == " " or has_padded_quotes:
        body, separator = _without_padding(body, separator), separator.replace(" ", "\t")
    try:
        return _columns(body, separator, header, quoted=True)
    except InputError:
        if b'"' not in body or any(line.startswith('"') for line in lines[header.first_row :][:2]):
            raise
    # An unquoted table can have a stray quotation mark, as in the name 5" UTR.
    return _columns(body, separator, header, quoted=False)


def _long_preamble(content: bytes) -> int:
    """Its length; or 0 if the lines are rows of numbers, whose genes all start with "#"."""
    if (comments := _LONG_PREAMBLE.match(content)) is None:
        return 0
    lines = comments[0].splitlines()
    middle = re.split("[\t,;]", lines[len(lines) // 2].decode())
    return 0 if any(map(is_number, middle[1:])) else comments.end()


def cells_of(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _separator_of(lines: list[str]) -> str:
    """The separator that splits a header too, and frees the most numbers in rows of one width."""
    # In a single column, a comma is a decimal mark.
    is_one_column = all(is_number(line) or is_missing(line) for line in lines[len(lines) // 2 :])
    if is_one_column and "," not in lines[0]:
        return "\t"

    def merit(separator: str) -> tuple[bool, float]:
        rows = [cells_of(line, separator) for line in lines]
        width = usual_width(rows)
        numbers = [sum(map(is_number, row)) if len(row) == width > 1 else 0 for row in rows]
        # A list of numbers in one cell has many too, but no header comes apart with it.
        above = rows[: next((place for place, count in enumerate(numbers) if count > 1), len(rows))]
        is_headed = any(numbers) and any(0 <= width - len(row) <= 1 < len(row) for row in above)
        # Descriptions have spaces and numbers in them too, so spaces must win clearly.
        return is_headed and separator != " ", sum(numbers) / (1.5 if separator == " " else 1)

    # Tabs count as spaces too, and are the choice when nothing else has merit.
    text = "\t" + "".join(lines).replace("\t", " ")
    merits = {separator: merit(separator) for separator in "\t;|, " if separator in text}
    # Commas come late and lose a tie, since they may be decimal marks.
    return max(merits, key=merits.__getitem__)


def _without_padding(body: bytes, separator: str) -> bytes:
    """Rewrite the rare file with runs of spaces, or spaces round quotes, which Arrow can't read."""
    lines: Iterator[str] = io.StringIO(body.decode(), newline="\n")
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    rewritten = io.StringIO()
    writer = csv.writer(rewritten, delimiter=separator.replace(" ", "\t"), lineterminator="\n")
    try:
        writer.writerows(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise open_quote_error() from None
    return rewritten.getvalue().encode()


def _columns(
    body: bytes, separator: str, header: Header, *, quoted: bool
) -> tuple[Header, list[pa.ChunkedArray]]:
    names = [str(column) for column in range(header.width)]
    faults, notes = [], []

    def on_wrong_width(row: arrow_csv.InvalidRow) -> str:
        text = row.text.strip(separator + ' \t"')
        is_sentence = (
            row.actual_columns == 1 and " " in text and sum(map(is_number, text.split())) < 3
        )
        if "\n" not in text and (not text or text.startswith("#") or is_sentence):
            if text:
                notes.append(text)
            return "skip"
        faults.append(row)
        return "error"

    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(body),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
            arrow_csv.ParseOptions(
                delimiter=separator,
                quote_char=quoted and '"',
                newlines_in_values=quoted,
                invalid_row_handler=on_wrong_width,
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid as error:
        if not faults:
            raise InputError(f"The table can't be read ({error}). Export it again.") from None
        row = faults[0]
        offset = max((b"\n" + body).find(f"\n{row.text}\n".encode()), 0)
        line = header.first_row + 1 + body.count(b"\n", 0, offset)
        raise InputError(
            f"Line {line:,} has {row.actual_columns} fields where the table has {header.width}: "
            f"{row.text[:80]!r}. The file may be cut short, or a field may hold an unquoted "
            "separator. Mend that line, or export the table again."
        ) from None
    has_quotes = quoted and b'"' in body
    if has_quotes and any(_swallowed_rows(one, separator, header.width) for one in table.columns):
        raise open_quote_error()
    if notes:
        say_comments_skipped(len(notes), notes[0])
    return replace(header, has_notes=header.has_notes or bool(notes)), list(table.columns)


def _swallowed_rows(column: pa.ChunkedArray, separator: str, width: int) -> bool:
    """A quote that is never closed takes the rows after it for one field."""
    multiline = column.filter(pc.match_substring(column, "\n"))
    return (pc.max(pc.count_substring(multiline, separator)).as_py() or 0) >= max(width - 1, 1)


def open_quote_error() -> InputError:
    return InputError(
        "A quotation mark in the table is never closed. Remove it, or export the table again."
    )
