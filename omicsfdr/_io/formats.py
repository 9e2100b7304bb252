"""Tell a file's format from its content, and refuse one that would use up the memory."""

import gzip
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

from omicsfdr._utils.messages import InputError, input_error

_LIMITS = {
    "rows": 20_000_000,
    "columns": 2_000,
    "bytes in one line": 1_000_000,
    "bytes unpacked": 8_000_000_000,
    # Parquet and workbooks store a repeated text once, but each copy takes its place in memory.
    "bytes of long text": 250_000_000,
    # A sheet is held as one rectangle, empty cells and all.
    "cells between its corners": 30_000_000,
}
# A count table is read a block at a time, and may have a column for each gene.
_OF_COUNTS = {"values": 400_000_000, "columns": 1_000_000, "bytes in one line": 50_000_000}
# No identifier or number is longer.
LONG_TEXT = 250


@dataclass(frozen=True)
class Limits:
    """The usual limits, each times `factor`."""

    factor: float = 1.0
    of_counts: bool = False

    def __post_init__(self) -> None:
        if not self.factor > 0:
            raise InputError(f"limit_factor must be a positive number, not {self.factor!r}.")

    def check(self, what: str, amount: float) -> None:
        """Refuse an `amount` beyond the limit on `what`."""
        limit = (_LIMITS | _OF_COUNTS if self.of_counts else _LIMITS)[what] * self.factor
        if amount > limit:
            advice = (
                "Check that it is a table of test results: one of counts needs "
                "`of.read_counts|--samples`. If it is"
            )
            raise input_error(
                "The table has more than the limit of {limit:,.0f} {what}. "
                + ("Keep single cells in an h5ad file. Or" if self.of_counts else advice)
                + ", raise every limit with, say, `limit_factor=10`.",
                limit=limit,
                what=what,
            )


SEPARATORS = {"csv": ",", "tsv": "\t", "semicolon": ";", "space": " "}
TABLE_FORMATS = [*SEPARATORS, "xlsx", "parquet"]
ANNDATA_FORMATS = ["h5ad", "zarr"]

GZIP, _ZIP, _HDF5 = b"\x1f\x8b", b"PK\x03\x04", b"\x89HDF\r\n\x1a\n"
_ZARR_MARKS = "zarr.json", ".zgroup"
# One reader takes every kind of workbook, so xls, xlsb and ods all go by the name of xlsx.
_SIGNATURES = {_ZIP: "xlsx", b"\xd0\xcf\x11\xe0": "xlsx", b"PAR1": "parquet", _HDF5: "h5ad"}
_UNREADABLE = {
    b"BZh91AY": "compressed with bzip2. Unpack it, or use gzip",
    b"\xfd7zXZ\x00": "compressed with xz. Unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it, or use gzip",
    b"X\n\x00\x00\x00": "an R object. Export it in R, with write.csv",
    b"RDX": "an R workspace. Export the table in R, with write.csv",
    b"MuData": (
        "a MuData, which holds several AnnData. Save one of them, as with "
        'mdata["rna"].write_h5ad("rna.h5ad")'
    ),
    b"%PDF": "a PDF. Export the table as CSV",
}
_EXTENSIONS = {".csv": "csv", ".xlsx": "xlsx", ".parquet": "parquet", ".pq": "parquet"}
_EXTENSIONS |= {".h5ad": "h5ad", ".zarr": "zarr", ".rnk": "rnk"}
_EXTENSIONS |= dict.fromkeys([".tsv", ".txt", ".tab", ".tabular"], "tsv")


def format_of_content(start: bytes) -> str:
    """One of "xlsx", "parquet", "h5ad", or else "text"."""
    for signature, what in _UNREADABLE.items():
        if start.startswith(signature):
            raise InputError(f"The file is {what}.")
    return next((name for mark, name in _SIGNATURES.items() if start.startswith(mark)), "text")


def format_of_file(path: Path) -> str:
    """The same for a file, in which gzip counts as text; or "zarr" for a store."""
    if is_zarr(path):
        return "zarr"
    try:
        with path.open("rb") as file:
            format = format_of_content(start := file.read(16))
    except OSError as error:
        raise InputError(f"Can't read {str(path)!r}: {error.strerror}. Check the path.") from None
    if packed := _packed_anndata(path, start):
        raise InputError(f"The file is {packed}. Unpack it first.")
    return format


def _packed_anndata(path: Path, start: bytes) -> str | None:
    """These would otherwise pass for a workbook, or for text. Their readers report any damage."""
    with suppress(
        OSError, EOFError, ValueError, NotImplementedError, zipfile.BadZipFile, zlib.error
    ):
        if start.startswith(GZIP):
            with gzip.open(path) as file:
                return "an h5ad file in gzip" if file.read(len(_HDF5)) == _HDF5 else None
        if start.startswith(_ZIP):
            with zipfile.ZipFile(path) as archive:
                if any(name.endswith((*_ZARR_MARKS, ".h5ad")) for name in archive.namelist()):
                    return "an AnnData in a zip archive"
    return None


def format_of_name(name: str) -> str | None:
    """The format that an output's extension asks for, if it asks for any."""
    return _EXTENSIONS.get(Path(name.lower().removesuffix(".gz")).suffix)


def is_zarr(path: Path) -> bool:
    """Whether this is the folder of a zarr store."""
    return path.is_dir() and any((path / name).exists() for name in _ZARR_MARKS)


@contextmanager
def as_file(name: str | Path, limits: Limits) -> Iterator[Path]:
    """A path that can be read twice. Standard input ("-") and pipes are copied to one."""
    path = Path(name).expanduser()
    if name != "-" and not path.is_fifo():
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "input"
        with (
            copy.open("wb") as file,
            nullcontext(sys.stdin.buffer) if name == "-" else path.open("rb") as stream,
        ):
            while piece := stream.read(2**20):
                file.write(piece)
                limits.check("bytes unpacked", file.tell())
        yield copy
