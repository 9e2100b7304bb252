"""Read a table in whatever format it has."""

import gzip
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from omicsfdr._io.formats import (
    GZIP,
    SEPARATORS,
    TABLE_FORMATS,
    Limits,
    format_of_content,
    format_of_file,
)
from omicsfdr._io.parquet import read_parquet
from omicsfdr._io.table import Table, trimmed, typed_table
from omicsfdr._io.text import read_text, read_within, to_utf8
from omicsfdr._io.workbook import read_workbook
from omicsfdr._utils.messages import InputError, input_error, listing


def read_file(
    path: Path, format: str | None, sheet: str | int | None, encoding: str | None, limits: Limits
) -> Table:
    """Read the table, or raise an `InputError` whatever is wrong with the file."""
    with unpacked(path, format, sheet, limits) as (file, format, share_read):
        if format == "xlsx":
            return read_workbook(file, sheet, limits)
        if format == "parquet":
            return read_parquet(file, limits)
        content = to_utf8(read_within(file, share_read, limits), encoding)
    if content.isspace():
        raise InputError("The file is empty. Check the step that made it.")
    header, columns = read_text(content, SEPARATORS.get(format), limits)
    del content  # It is as large as the columns.
    return typed_table(trimmed(header, columns))


@contextmanager
def unpacked(
    path: Path, format: str | None, sheet: str | int | None, limits: Limits
) -> Iterator[tuple[IO[bytes], str, Callable[[], float]]]:
    """The open file, its format, and what tells the share of it that has been read."""
    if format is not None and format not in TABLE_FORMATS:
        raise InputError(f"format must be one of {listing(TABLE_FORMATS)}, not {format!r}.")
    if format_of_file(path) in ("h5ad", "zarr"):
        raise InputError(
            "This is an AnnData, not a table. Open it with anndata, and use omicsfdr.tl."
        )
    size = path.stat().st_size
    limits.check("bytes unpacked", size)
    try:
        with path.open("rb") as plain:
            is_packed = plain.peek(2).startswith(GZIP)
            file = cast(IO[bytes], gzip.GzipFile(fileobj=plain)) if is_packed else plain
            found = format_of_content(file.read(16))
            file.seek(0)
            if is_packed and found != "text":
                raise InputError(f"The file is a gzipped {found} file. Unpack it first.")
            if sheet is not None and (format or found) != "xlsx":
                raise input_error(
                    "`sheet=` was given, but the file isn't a workbook. Leave it out."
                )
            yield file, format or found, lambda: plain.tell() / size
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"The file is damaged or cut short ({error}). Copy or export it again."
        ) from None
