"""Let one run at a time write to a destination."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from omicsfdr._notices import logger


@contextmanager
def locked(path: Path) -> Iterator[None]:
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
    except OSError:  # Some network file systems have no locks. `version_of` still guards there.
        pass


def version_of(path: Path) -> tuple[int, int, int] | None:
    """What changes when any program writes or replaces this path."""
    if not path.exists():
        return None
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns
