"""What HDF5 does badly: report a full disk, and name a compression that it lacks."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py


@contextmanager
def writable_hdf5(path: Path, mode: str) -> Iterator[h5py.File]:
    """Open with "w" or "r+". If a write fails, its error is raised once the file is closed."""
    with _ForgivingFile(path, "w+" if mode == "w" else "r+") as file:
        with h5py.File(file, mode) as root:
            yield root
        if file.failure is not None:
            raise file.failure


def unknown_compression(path: Path) -> str | None:
    """The name of a filter that the file uses and this installation lacks, if there is one."""

    def of_element(_name: str, element: Any) -> str | None:
        if isinstance(element, h5py.Dataset):
            settings = element.id.get_create_plist()
            for code, *_, name in map(settings.get_filter, range(settings.get_nfilters())):
                if not h5py.h5z.filter_avail(code):
                    return re.split("[;:]", name.decode(errors="replace"))[0] or f"filter {code}"
        return None

    try:
        with h5py.File(path, "r") as root:
            return root.visititems(of_element)
    except (OSError, RuntimeError, KeyError, ValueError):  # The file is damaged, or no HDF5.
        return None


class _ForgivingFile(io.FileIO):
    """Keeps what it can't write in memory, since HDF5 crashes on closing after a failed write."""

    def __init__(self, path: Path, mode: str) -> None:
        super().__init__(path, mode)
        self.failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, content: Any) -> int:
        start, rest = self.tell(), memoryview(content).cast("B")
        size = len(rest)
        while rest and self.failure is None:
            try:
                rest = rest[super().write(rest) :]
            except OSError as error:
                self.failure = error
        if rest:
            self._unwritten.append((start + size - len(rest), bytes(rest)))
            self.seek(start + size)
        return size

    def readinto(self, buffer: Any) -> int:
        start, target = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(target) or 0
        target[count:] = bytes(len(target) - count)
        for offset, content in self._unwritten:
            low, high = max(offset, start), min(offset + len(content), start + len(target))
            if low < high:
                target[low - start : high - start] = content[low - offset : high - offset]
        return len(target)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0
