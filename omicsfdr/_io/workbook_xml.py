"""Skim a sheet's XML for what calamine doesn't tell: its size in memory, and what it leaves out."""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field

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
# Every workbook has two, neither of which is a colour.
_BLANK_FILLS = 2


@dataclass
class Survey:
    """What a sheet has beside its values."""

    # By row and column from 0: errors such as "#N/A", and formulas that were never computed.
    texts: dict[tuple[int, int], str] = field(default_factory=dict)
    extras: set[str] = field(default_factory=set)


def is_xlsx(archive: zipfile.ZipFile) -> bool:
    """Whether this is an xlsx workbook, and not ods or xlsb."""
    return "xl/workbook.xml" in archive.namelist()


def long_shared_texts(archive: zipfile.ZipFile, limits: Limits) -> dict[int, int]:
    """The length of each long text that cells can refer to, by its number."""
    lengths: dict[int, int] = {}
    count = 0
    for name in archive.namelist():
        if name.lower().endswith("sharedstrings.xml"):
            for piece in _pieces(archive, name, b"</si>", limits):
                texts = piece.replace(b"<si/>", b"</si>").split(b"</si>")[:-1]
                sizes = enumerate(map(len, texts), count)
                lengths |= {number: size for number, size in sizes if size > LONG_TEXT}
                count += len(texts)
                limits.check("bytes of long text", sum(lengths.values()))
    return lengths


def survey(archive: zipfile.ZipFile, sheet: str, shared: dict[int, int], limits: Limits) -> Survey:
    """Go through a sheet once, and refuse it if it is beyond a limit."""
    found = Survey(extras=_extras_of_book(archive))
    width = long_text = 0
    for piece in _pieces(archive, _part_of(archive, sheet), b"</c>", limits):
        if cells := _FILLED_CELL.findall(piece):
            width = max(width, *map(_column_number, {letters for letters, _ in cells}))
            limits.check("columns", width)
            limits.check("cells between its corners", width * int(cells[-1][1]))
        between_tags = np.diff(np.flatnonzero(np.frombuffer(piece, np.uint8) == ord("<")))
        long_text += int(between_tags[between_tags > LONG_TEXT].sum())
        if shared:
            long_text += sum(shared.get(int(number), 0) for number in _SHARED_CELL.findall(piece))
        limits.check("bytes of long text", long_text)

        found.extras |= {
            what for what, marks in _IN_A_SHEET.items() if any(mark in piece for mark in marks)
        }
        if b't="e"' in piece:
            found.texts |= _texts(_ERROR_CELL, piece, "")
        if "formulas" in found.extras:
            found.texts |= _texts(_FORMULA_WITHOUT_VALUE, piece, "=")
    return found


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
