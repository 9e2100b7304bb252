"""Skim a sheet's XML for what calamine doesn't tell: its size in memory, and what it leaves out."""

import io
import re
import shutil
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO

import numpy as np

from omicsfdr._io.formats import LONG_TEXT, Limits

_PIECE_BYTES = 2**22
_FILLED_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_SHARED_CELL = re.compile(rb' t="s"[^>]*>\s*<v>(\d+)<')
_ERROR_CELL = re.compile(
    rb'<c r="([A-Z]+)(\d+)"[^>]* t="e"[^>]*>(?:<f[^>]*>(?:[^<]*</f>)?)?<v>([^<]+)'
)
_FORMULA_WITHOUT_VALUE = re.compile(
    rb'<c r="([A-Z]+)(\d+)"[^>]*><f[^>]*>([^<]+)</f>(?:<v ?/>|<v></v>)?</c>'
)
_IN_A_SHEET = {
    "formulas": (b"<f>", b"<f "),
    "links": (b"<hyperlink ",),
    "colours": (b"<conditionalFormatting",),
}
_IN_A_NAME = {"comments": "comments", "drawings": "charts or pictures", "vbaProject": "macros"}
# Excel writes as _xHHHH_ what XML can't hold. calamine before 0.10 decodes only some of those, so
# they are carried past it behind a character that Unicode reserves for programs' own use.
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_|\ufdd0".encode())
_CARRIED = re.compile("\ufdd0(....)")
# Every workbook has two, neither of which is a colour.
_BLANK_FILLS = 2


@dataclass
class Survey:
    """What a sheet has beside its values."""

    # By row and column from 0: errors such as "#N/A", and formulas that were never computed.
    texts: dict[tuple[int, int], str] = field(default_factory=dict)
    extras: set[str] = field(default_factory=set)
    # A copy of the workbook to read the sheet from, if it has escaped text.
    carrier: IO[bytes] | None = None


@dataclass
class SharedTexts:
    """The texts that cells can refer to. Long ones have their length, by their number."""

    long_texts: dict[int, int] = field(default_factory=dict)
    has_escapes: bool = False


def shared_texts(archive: zipfile.ZipFile, limits: Limits) -> SharedTexts:
    """Go through them once, and refuse them if they are beyond a limit."""
    found, count = SharedTexts(), 0
    for name in filter(_holds_shared_texts, archive.namelist()):
        for piece in _pieces(archive, name, b"</si>", limits):
            texts = piece.replace(b"<si/>", b"</si>").split(b"</si>")[:-1]
            sizes = enumerate(map(len, texts), count)
            found.long_texts |= {number: size for number, size in sizes if size > LONG_TEXT}
            found.has_escapes |= _has_escapes(piece)
            count += len(texts)
            limits.check("bytes of long text", sum(found.long_texts.values()))
    return found


def _holds_shared_texts(name: str) -> bool:
    return name.lower().endswith("sharedstrings.xml")


def survey(archive: zipfile.ZipFile, sheet: str, shared: SharedTexts, limits: Limits) -> Survey:
    """Go through a sheet once, and refuse it if it is beyond a limit."""
    found, part = Survey(extras=_extras_of_book(archive)), _part_of(archive, sheet)
    width, long_text, has_escapes = 0, 0, shared.has_escapes
    for piece in _pieces(archive, part, b"</c>", limits):
        has_escapes = has_escapes or _has_escapes(piece)
        if cells := _FILLED_CELL.findall(piece):
            width = max(width, *map(_column_number, {letters for letters, _ in cells}))
            limits.check("columns", width)
            limits.check("cells between its corners", width * int(cells[-1][1]))
        between_tags = np.diff(np.flatnonzero(np.frombuffer(piece, np.uint8) == ord("<")))
        long_text += int(between_tags[between_tags > LONG_TEXT].sum())
        if lengths := shared.long_texts:
            long_text += sum(lengths.get(int(number), 0) for number in _SHARED_CELL.findall(piece))
        limits.check("bytes of long text", long_text)

        found.extras |= {
            what for what, marks in _IN_A_SHEET.items() if any(mark in piece for mark in marks)
        }
        if b't="e"' in piece:
            found.texts |= _texts(_ERROR_CELL, piece, "")
        if "formulas" in found.extras:
            found.texts |= _texts(_FORMULA_WITHOUT_VALUE, piece, "=")
    if has_escapes:
        found.carrier = _with_escapes_carried(archive, part, limits)
    return found


def _has_escapes(piece: bytes) -> bool:
    return b"_x" in piece and _ESCAPE.search(piece) is not None


def _with_escapes_carried(archive: zipfile.ZipFile, sheet: str, limits: Limits) -> IO[bytes]:
    def carried(found: re.Match[bytes]) -> bytes:
        return "\ufdd0".encode() + (found[1] or b"FDD0")

    with zipfile.ZipFile(
        copy := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as target:
        for name in archive.namelist():
            with target.open(name, "w", force_zip64=True) as part:
                if name == sheet or _holds_shared_texts(name):
                    pieces = _pieces(archive, name, b"</t>", limits)
                    part.writelines(_ESCAPE.sub(carried, piece) for piece in pieces)
                elif "worksheets/" not in name:
                    shutil.copyfileobj(archive.open(name), part)
    copy.seek(0)
    return copy


def unescaped(text: str) -> str:
    """A cell of a `Survey.carrier`, as it was typed. Some characters take two escapes."""
    halves = _CARRIED.sub(lambda found: chr(int(found[1], 16)), text)
    return halves.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def check_ods(archive: zipfile.ZipFile, limits: Limits) -> None:
    """Refuse an ods workbook that is beyond a limit once its repeats are spelled out."""

    def repeats(xml: bytes, what: bytes) -> int:
        return int(found[1]) if (found := re.search(what + rb'-repeated="(\d+)"', xml)) else 1

    cells = long_text = 0
    for piece in _pieces(archive, "content.xml", b"</table:table-row>", limits):
        for row in piece.split(b"<table:table-row"):
            times = repeats(row, b"rows")
            for cell in row.split(b"<table:table-cell"):
                if b"office:value-type" in cell:
                    copies = times * repeats(cell, b"columns")
                    text = len(cell.partition(b"<text:p")[2].rpartition(b"</text:p")[0])
                    cells += copies
                    long_text += copies * text if text > LONG_TEXT else 0
        limits.check("cells between its corners", cells)
        limits.check("bytes of long text", long_text)


def _pieces(archive: zipfile.ZipFile, name: str, end: bytes, limits: Limits) -> Iterator[bytes]:
    """A part of the archive in pieces that close with `end`, and with no prefix on its tags."""
    rest, prefix = b"", None
    with archive.open(name) as part:
        while more := part.read(_PIECE_BYTES):
            if prefix is None:
                root = re.search(rb"<(\w+:)(worksheet|sst)\b", more[:1000])
                prefix = root[1] if root else b""
            rest += more
            if prefix:
                rest = rest.replace(b"<" + prefix, b"<").replace(b"</" + prefix, b"</")
            # Formatted cells with no value have no closing tag, but their rows do.
            cut = max(
                rest.rfind(mark) + len(mark) if mark in rest else 0 for mark in (end, b"</row>")
            )
            yield rest[:cut]
            rest = rest[cut:]
            limits.check("bytes of long text", len(rest))
    yield rest


def _part_of(archive: zipfile.ZipFile, sheet: str) -> str:
    from xml.etree import ElementTree

    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    entry = next(one for one in book.iterfind(".//{*}sheet") if one.get("name") == sheet)
    link = next(value for name, value in entry.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(one.attrib["Target"] for one in links if one.get("Id") == link)
    return "xl/" + target.removeprefix("/").removeprefix("xl/")


def _extras_of_book(archive: zipfile.ZipFile) -> set[str]:
    names = archive.namelist()
    extras = {what for mark, what in _IN_A_NAME.items() if any(mark in name for name in names)}
    if "xl/styles.xml" in names:
        with archive.open("xl/styles.xml") as styles:
            if styles.read(_PIECE_BYTES).count(b"<fill>") > _BLANK_FILLS:
                extras.add("colours")
    return extras


def _texts(pattern: re.Pattern[bytes], piece: bytes, start: str) -> dict[tuple[int, int], str]:
    import html

    return {
        (int(row) - 1, _column_number(letters) - 1): start + html.unescape(text.decode())
        for letters, row, text in pattern.findall(piece)
    }


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(letters[::-1]))
