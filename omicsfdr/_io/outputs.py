"""Replace files only once all their new content is on disk, and never where something is lost."""

import os
import secrets
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from omicsfdr._io.formats import ANNDATA_FORMATS, SEPARATORS, format_of_file, is_zarr
from omicsfdr._io.table import Table
from omicsfdr._io.workbook import count_sheets
from omicsfdr._utils.messages import InputError, logger, warn


@contextmanager
def staged(name: str | Path) -> Iterator[Path]:
    """A path to write a file or folder to, which becomes `name` if the block succeeds.

    "-" is standard output.
    """
    with staged_together({"": name}) as drafts:
        yield drafts[""]


@contextmanager
def staged_together(names: Mapping[str, str | Path]) -> Iterator[dict[str, Path]]:
    """A draft for each of several outputs. If anything fails, no file is replaced.

    Other runs that write the same outputs wait, so an input that is rewritten is read in the block.
    """
    paths = {key: _resolved(name) for key, name in names.items() if not _is_stream(name)}
    with ExitStack() as stack:
        # In one order for all runs, so that no two wait for each other. Long names are cut to fit.
        for path in sorted({path.with_name(path.name[:100]) for path in paths.values()}):
            stack.enter_context(_locked(path))
        drafts, versions = {}, {path: _version_of(path) for path in paths.values()}
        for key in names:
            if key in paths:
                # Beside the destination, because a rename is atomic only within one file system.
                hidden = f".{paths[key].name[:100]}.{secrets.token_hex(4)}.tmp"
                drafts[key] = paths[key].with_name(hidden)
                stack.callback(_remove, drafts[key])
            else:
                drafts[key] = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "output"
        yield drafts

        for key, path in paths.items():
            _finish(drafts[key], path)
            if _version_of(path) != versions[path]:
                raise InputError(
                    f"Another program wrote {str(names[key])!r} during this run, so it wasn't "
                    "replaced. Run again, or choose another name."
                )
        # What a stream was sent can't be taken back, so streams go while files can still be spared.
        for key, name in names.items():
            if key not in paths:
                _send(drafts[key], name)
        _put_in_place([(drafts[key], path) for key, path in paths.items()])


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Wait for any other run that writes this path. The system frees the lock of one that dies."""
    lock = path.with_name(f".{path.name}.lock")
    while True:
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _acquire(descriptor, path)
            # The run that was waited for has removed its lock, and a third may hold a new one.
            if lock.exists() and os.path.samestat(os.fstat(descriptor), lock.stat()):
                try:
                    yield
                finally:
                    with suppress(OSError):
                        lock.unlink()
                return
        finally:
            os.close(descriptor)


def _acquire(descriptor: int, path: Path) -> None:
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        logger.info("Waiting for another run that writes %r.", str(path))
        fcntl.flock(descriptor, fcntl.LOCK_EX)
    except OSError:  # Some network file systems have no locks. `_version_of` still guards there.
        pass


def _version_of(path: Path) -> tuple[int, int, int] | None:
    """What changes when any program writes or replaces this path."""
    if not path.exists():
        return None
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _resolved(name: str | Path) -> Path:
    """Where a name leads."""
    path = Path(os.path.realpath(Path(name).expanduser()))
    if path.is_symlink():
        raise InputError(f"{str(name)!r} is a link that leads back to itself. Remove it.")
    return path


def is_standard_output(name: str | Path) -> bool:
    """Whether this is one of its two names."""
    return name == "-" or str(name) == "/dev/stdout"


def _is_stream(name: str | Path) -> bool:
    """Whether what is written here is passed on, and replaces nothing."""
    path = Path(name)
    return is_standard_output(name) or path.is_fifo() or path.is_char_device()


def _send(draft: Path, name: str | Path) -> None:
    with draft.open("rb") as content:
        if is_standard_output(name):
            shutil.copyfileobj(content, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        else:
            with Path(name).open("wb") as stream:
                shutil.copyfileobj(content, stream)


def _finish(draft: Path, path: Path) -> None:
    if draft.is_file():
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
    if path.exists():
        shutil.copymode(path, draft)


def _put_in_place(moves: list[tuple[Path, Path]]) -> None:
    """Each old output steps aside until all the new ones are in, and comes back if one fails."""
    with ExitStack() as undo:
        for place, (draft, path) in enumerate(moves, 1):
            # Nothing can fail after the last, so a file there is never absent, even briefly.
            if path.is_dir() or (path.exists() and place < len(moves)):
                old = path.rename(draft.with_suffix(".old"))
                undo.callback(old.rename, path)
            draft.replace(path)
            if place < len(moves):
                undo.callback(path.rename, draft)
        undo.pop_all()
    for draft, _ in moves:
        _remove(draft.with_suffix(".old"))


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


_TELLING_EXTENSIONS = (
    ".csv .tsv .txt .xlsx .xls .parquet .h5ad .zarr .html .htm .pdf .docx .png .json .gz .rnk"
).split()
_KINDS = {"text": "a text table", "xlsx": "a workbook", "parquet": "a Parquet file"}
_KINDS |= dict.fromkeys(ANNDATA_FORMATS, "an AnnData")


def check_destination(name: str | Path, *, folder: bool = False) -> None:
    """Refuse, before any work is done, a place that can't or shouldn't be written."""
    if _is_stream(name):
        if folder:
            raise InputError("A zarr store is a folder, so it can't go to a stream. Give a path.")
        return
    path = _resolved(name)
    if not path.parent.is_dir():
        raise InputError(f"The folder {str(path.parent)!r} doesn't exist. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"The folder {str(path.parent)!r} can't be written to. Choose another.")
    if folder and path.exists():
        holds_anndata = is_zarr(path) and (path / "obs").exists() and (path / "var").exists()
        if not (holds_anndata or (path.is_dir() and not any(path.iterdir()))):
            raise _refusal(name, "exists and isn't a zarr store of an AnnData")
    elif path.is_dir():
        raise _refusal(name, "exists and is a folder")


def check_apart(name: str | Path, other: str | Path) -> None:
    """Refuse an output that lies within an input or output, or the other way round."""
    if _is_stream(name) or _is_stream(other):
        return
    for inner, outer in ((name, other), (other, name)):
        if _resolved(outer) in _resolved(inner).parents:
            raise InputError(
                f"{str(inner)!r} is inside {str(outer)!r}, so one would damage the other. Write "
                "to a place outside it."
            )


def check_kind(name: str | Path, format: str, source: Path | None) -> None:
    """Refuse to write this format over a file that no such run could have made."""
    if _is_stream(name) or not (path := _resolved(name)).is_file() or not os.access(path, os.R_OK):
        return
    try:
        found = format_of_file(path)
    except InputError:  # It is known for a MuData, an R object or the like.
        raise _refusal(name, "is a kind of file that omicsfdr never writes") from None
    written = "text" if format in (*SEPARATORS, "rnk") else format
    is_input = source is not None and path.samefile(source)
    if found != written and (is_input or found in ANNDATA_FORMATS):
        raise _refusal(name, f"is {_KINDS[found]}, and what would be written is not")
    if found == "xlsx" and not is_input:
        with path.open("rb") as file:
            if (count := count_sheets(file)) > 1 and not _is_as_we_wrote_it(path):
                raise _refusal(name, f"is a workbook of {count} sheets")


def _is_as_we_wrote_it(path: Path) -> bool:
    """Whoever has added to one of our workbooks has saved it with a later date."""
    with suppress(zipfile.BadZipFile, KeyError), zipfile.ZipFile(path) as book:
        return book.read("docProps/core.xml").count(b">1980-01-01T00:00:00Z<") == 2
    return False


def check_extension(name: str | Path, what: str, *usual: str) -> None:
    """Warn if a name promises another kind of file than is written."""
    suffix = Path(name).suffix.lower()
    if suffix not in usual and suffix in _TELLING_EXTENSIONS:
        warn(
            "extension",
            "{name!r} holds {what}, which its extension hides. Name it with {usual}.",
            name=str(name),
            what=what,
            usual=usual[0],
        )


def check_nothing_lost(name: str | Path, table: Table, source: Path) -> None:
    """Refuse to write a table over its own file, if that holds more than the table."""
    if table.extras and not _is_stream(name) and is_same(name, source):
        raise _refusal(name, f"has {' and '.join(table.extras)}, which would be lost")


def is_same(name: str | Path, other: str | Path) -> bool:
    """Whether two names lead to one file, even where letter case doesn't count."""
    one, two = _resolved(name), _resolved(other)
    return one == two or (one.exists() and two.exists() and one.samefile(two))


def _refusal(name: str | Path, reason: str) -> InputError:
    return InputError(f"{str(name)!r} {reason}, so it won't be replaced. Choose another name.")
