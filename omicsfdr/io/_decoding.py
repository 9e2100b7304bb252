"""From the bytes of a text file to UTF-8, within the limits."""

import codecs
from collections.abc import Callable
from typing import IO

import numpy as np

from omicsfdr._errors import InputError
from omicsfdr._notices import inform
from omicsfdr._wording import Message
from omicsfdr.io._limits import Limits

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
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
        content = _mended(content) if encoding is None else content.decode(encoding).encode()
    except (UnicodeError, LookupError) as error:
        raise InputError(
            Message(
                "The file isn't text in {encoding} ({error}). Save it as UTF-8, or pass "
                "`encoding=`.",
                encoding=encoding,
                error=error,
            )
        ) from None
    # DOS programs end a file with a control character.
    content = content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if b"\x00" in content:
        raise InputError(
            "The file holds binary data. Export the table as CSV, TSV, xlsx or Parquet."
        )
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content if content.endswith(b"\n") else content + b"\n"


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, by its mark or its zero bytes."""
    for mark, encoding in _MARKS.items():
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


def _mended(content: bytes) -> bytes:
    mended = (
        content if content.isascii() else content.decode(errors="omicsfdr.windows-1252").encode()
    )
    if mended != content:
        inform(
            "encoding",
            "Text that isn't UTF-8 was read as Windows-1252. If it looks wrong, pass `encoding=`.",
        )
    return mended
