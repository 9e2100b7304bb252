"""Add results to an h5ad file or zarr store without loading its matrices."""

import io
import math
import re
import shutil
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import anndata
import h5py
import numpy as np
from anndata.io import read_elem, sparse_dataset, write_elem

from omicsfdr._utils.messages import InputError

_VALUES_AT_ONCE = 2**22


@contextmanager
def opened(path: Path, format: str, *, use_dask: bool = False) -> Iterator[anndata.AnnData]:
    """The annotations in memory, and the matrices left on disk for as long as the block runs."""
    with _root(path, format) as root:
        with _damage_as_input_error(path):
            adata = _lazy(root, use_dask) if _is_current(root) else _read_whole(path, format)
        try:
            yield adata
        except (InputError, MemoryError):
            raise
        except Exception:
            # The matrices are read deep inside the work, where their damage looks like our fault.
            for name in ("X", "layers", "raw/X"):
                if name in root:
                    with _damage_as_input_error(path, f"{name} is damaged: "):
                        _read_through(root[name])
            raise


def save_results(
    adata: anndata.AnnData,
    keys: Sequence[str],
    source: tuple[Path, str],
    target: tuple[Path, str],
) -> None:
    """Write a copy of `source` that has the `keys` of `.uns`, and `.var`, as `adata` has them.

    `source` and `target` are each a path and its format, "h5ad" or "zarr".
    """
    with _root(*source) as root:
        can_copy = _is_current(root) and source[1] == target[1]
        # pandas 3 makes all text nullable, which anndata 0.10 can't read, so the input decides.
        is_nullable = _has_nullable_text(root)
    if can_copy:
        _copy(source[0], target[0])
        with _writing(is_nullable=is_nullable), _writable(*target) as root:
            _update(root, adata, keys)
        return
    with _damage_as_input_error(source[0]), _writing(is_nullable=is_nullable):
        whole = _read_whole(*source)
    whole.var = adata.var
    whole.uns.update({key: adata.uns[key] for key in keys})
    save_whole(whole, target, is_nullable=is_nullable)


def save_whole(
    adata: anndata.AnnData, target: tuple[Path, str], *, is_nullable: bool = False
) -> None:
    """Write an object that is in memory, with nullable text or without."""
    with _writing(is_nullable=is_nullable):
        if target[1] == "zarr":
            adata.write_zarr(target[0], convert_strings_to_categoricals=False)
            return
        with _writable_hdf5(target[0], "w") as root:
            write_elem(root, "/", adata)
            # Older versions of anndata can't read the mark for something absent.
            for name in ("X", "raw"):
                if getattr(adata, name) is None and name in root:
                    del root[name]


@contextmanager
def _writing(*, is_nullable: bool) -> Iterator[None]:
    with (
        warnings.catch_warnings(),
        anndata.settings.override(allow_write_nullable_strings=is_nullable),
    ):
        # zarr warns that record arrays and consolidated metadata, which scanpy uses too, are new.
        warnings.filterwarnings("ignore", module=r"zarr|anndata\._io")
        yield


@contextmanager
def _writable(path: Path, format: str) -> Iterator[Any]:
    if format == "h5ad":
        with _writable_hdf5(path, "r+") as root:
            yield root
        return
    import zarr

    yield zarr.open_group(path, mode="r+", use_consolidated=False)
    zarr.consolidate_metadata(path)


def _update(root: Any, adata: anndata.AnnData, keys: Sequence[str]) -> None:
    """Touch only what changed, so that the rest stays as the user's own anndata wrote it."""
    if "uns" not in root:
        write_elem(root, "uns", {})
    for key in keys:
        write_elem(root["uns"], key, adata.uns[key])
    var, before = root["var"], read_elem(root["var"])
    for name in before.columns.difference(adata.var.columns):
        del var[name]
    for name, column in adata.var.items():
        if name not in before.columns or not column.equals(before[name]):
            write_elem(var, name, column.to_numpy())
    names = list(adata.var.columns)
    var.attrs["column-order"] = (
        np.array(names, h5py.string_dtype()) if isinstance(var, h5py.Group) else names
    )


def _copy(source: Path, target: Path) -> None:
    """Copy content alone: an input is often read-only, and its copy must not be."""
    if source.is_dir():
        target.mkdir()
        for part in source.iterdir():
            _copy(part, target / part.name)
    else:
        shutil.copyfile(source, target)


@contextmanager
def _root(path: Path, format: str) -> Iterator[Any]:
    with _damage_as_input_error(path):
        if format == "zarr":
            import zarr

            root = zarr.open_group(path, mode="r", use_consolidated=False)
        else:
            with suppress(ImportError):
                import hdf5plugin  # noqa: F401  Importing it adds zstd and other filters.
            root = h5py.File(path, "r")
    try:
        yield root
    finally:
        if format == "h5ad":
            root.close()


def _has_nullable_text(element: Any) -> bool:
    if element.attrs.get("encoding-type") == "nullable-string-array":
        return True
    parts = () if hasattr(element, "shape") else element
    return any(_has_nullable_text(element[name]) for name in parts)


def _is_current(root: Any) -> bool:
    """Whether the file has the layout of anndata 0.8 and later, whose parts can be read apart."""
    return root.attrs.get("encoding-type") == "anndata"


def _read_whole(path: Path, format: str) -> anndata.AnnData:
    return anndata.read_h5ad(path) if format == "h5ad" else anndata.read_zarr(path)


def _lazy(root: Any, use_dask: bool) -> anndata.AnnData:
    def matrix(group: Any, name: str) -> Any:
        if name not in group:
            return None
        is_sparse = group[name].attrs.get("encoding-type", "").endswith("_matrix")
        if is_sparse:
            # SciPy trusts these, and would crash if they led outside the values.
            starts, count = group[name]["indptr"][:], group[name]["data"].shape[0]
            if starts[0] != 0 or starts[-1] > count or (starts[1:] < starts[:-1]).any():
                raise ValueError(f"{name} is damaged: its index is out of order")
        if use_dask:
            return anndata.experimental.read_elem_lazy(group[name])
        return sparse_dataset(group[name]) if is_sparse else group[name]

    parts = {name: read_elem(root[name]) for name in ("obs", "var", "uns", "varm") if name in root}
    if "layers" in root:
        parts["layers"] = {name: matrix(root["layers"], name) for name in root["layers"]}
    if "raw" in root and root["raw"].attrs.get("encoding-type") == "raw":
        parts["raw"] = {"X": matrix(root["raw"], "X"), "var": read_elem(root["raw"]["var"])}
    return anndata.AnnData(matrix(root, "X"), **parts)


def _read_through(element: Any) -> None:
    """Read every array below this element, a block at a time, and keep none."""
    if not hasattr(element, "shape"):
        for name in element:
            _read_through(element[name])
    elif element.shape:
        step = max(_VALUES_AT_ONCE // max(math.prod(element.shape[1:]), 1), 1)
        for start in range(0, element.shape[0], step):
            element[start : start + step]


@contextmanager
def _damage_as_input_error(path: Path, where: str = "") -> Iterator[None]:
    try:
        yield
    except (MemoryError, Warning):
        raise
    except BlockingIOError:
        raise InputError(
            f"{path.name!r} is open for writing in another program, such as a notebook that read "
            'it with backed="r+". Close it there, with adata.file.close().'
        ) from None
    except Exception as error:  # Any layer, from HDF5 up, may be the one that objects.
        if compression := _unknown_compression(path):
            raise InputError(
                f"{path.name!r} is compressed with {compression}, which h5py alone can't read. "
                'Install hdf5plugin, or save the file with compression="gzip".'
            ) from None
        raise InputError(
            f"{path.name!r} can't be read as an AnnData ({where}{error}). Check that it is whole, "
            "and that anndata wrote it."
        ) from None


def _unknown_compression(path: Path) -> str | None:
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


@contextmanager
def _writable_hdf5(path: Path, mode: str) -> Iterator[h5py.File]:
    """Open with "w" or "r+". If a write fails, its error is raised once the file is closed."""
    with _ForgivingFile(path, "w+" if mode == "w" else "r+") as file:
        with h5py.File(file, mode) as root:
            yield root
        if file.failure is not None:
            raise file.failure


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
