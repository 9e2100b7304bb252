"""Replace a file only once all of its new content is safely on disk."""

import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from omicsfdr._errors import InputError
from omicsfdr.io._formats import is_zarr


def check_destination(name: str | Path, *, folder: bool = False) -> None:
    """Refuse, before any work is done, a place that can't or shouldn't be written."""
    if _is_stream(name):
        if folder:
            raise InputError("A zarr store is a folder, so it can't go to a stream. Give a path.")
        return
    path = Path(name).expanduser().resolve()
    if not path.parent.is_dir():
        raise InputError(f"The folder {str(path.parent)!r} doesn't exist. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"The folder {str(path.parent)!r} can't be written to. Choose another.")
    is_replaceable = (
        path.is_dir() and (is_zarr(path) or not any(path.iterdir()))
        if folder
        else not path.is_dir()
    )
    if path.exists() and not is_replaceable:
        what = "isn't a zarr store" if folder else "is a folder"
        raise InputError(
            f"{str(name)!r} exists and {what}, so it won't be replaced. Choose another name."
        )


@contextmanager
def staged(name: str | Path) -> Iterator[Path]:
    """A path to write a file or folder to, which becomes `name` if the block succeeds.

    "-" is standard output.
    """
    if _is_stream(name):
        with tempfile.TemporaryDirectory() as folder:
            draft = Path(folder) / "output"
            yield draft
            _send(draft, name)
        return
    path = Path(name).expanduser().resolve()
    # Beside the destination, because a rename is atomic only within one file system.
    draft = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        yield draft
        _put_in_place(draft, path)
    finally:
        if draft.is_dir():
            shutil.rmtree(draft)
        draft.unlink(missing_ok=True)


def _is_stream(name: str | Path) -> bool:
    path = Path(name)
    return name == "-" or str(name) == "/dev/stdout" or path.is_fifo() or path.is_char_device()


def _send(draft: Path, name: str | Path) -> None:
    with draft.open("rb") as content:
        if str(name) in ("-", "/dev/stdout"):
            shutil.copyfileobj(content, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        else:
            with Path(name).open("wb") as stream:
                shutil.copyfileobj(content, stream)


def _put_in_place(draft: Path, path: Path) -> None:
    if draft.is_file():
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
    if path.exists():
        shutil.copymode(path, draft)
    if not path.is_dir():
        draft.replace(path)
        return
    # A folder can't be renamed over another, so the old one steps aside until the new one is in.
    old = draft.with_suffix(".old")
    try:
        path.rename(old)
        draft.rename(path)
    finally:
        if not path.exists():
            old.rename(path)
    shutil.rmtree(old)
