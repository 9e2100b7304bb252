"""Replace files only once all of their new content is safely on disk."""

import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from omicsfdr._errors import InputError
from omicsfdr.io._locking import locked, version_of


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
    paths = {key: resolved(name) for key, name in names.items() if not is_stream(name)}
    with ExitStack() as stack:
        # In one order for all runs, so that no two wait for each other. Long names are cut to fit.
        for path in sorted({path.with_name(path.name[:100]) for path in paths.values()}):
            stack.enter_context(locked(path))
        drafts, versions = {}, {path: version_of(path) for path in paths.values()}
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
            if version_of(path) != versions[path]:
                raise InputError(
                    f"Another program wrote {str(names[key])!r} during this run, so it wasn't "
                    "replaced. Run again, or choose another name."
                )
        # What a stream was sent can't be taken back, so streams go while files can still be spared.
        for key, name in names.items():
            if key not in paths:
                _send(drafts[key], name)
        _put_in_place([(drafts[key], path) for key, path in paths.items()])


def resolved(name: str | Path) -> Path:
    """Where a name leads."""
    path = Path(os.path.realpath(Path(name).expanduser()))
    if path.is_symlink():
        raise InputError(f"{str(name)!r} is a link that leads back to itself. Remove it.")
    return path


def is_stream(name: str | Path) -> bool:
    """Whether what is written here is passed on, and replaces nothing."""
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
