"""Add results to an h5ad file or zarr store without loading its matrices."""

import shutil
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import anndata
import h5py
import numpy as np
from anndata.io import read_elem, sparse_dataset, write_elem

from omicsfdr._errors import InputError


@contextmanager
def opened(path: Path, format: str, *, use_dask: bool = False) -> Iterator[anndata.AnnData]:
    """The annotations in memory, and the matrices left on disk for as long as the block runs."""
    with _root(path, format, "r") as root:
        try:
            adata = _lazy(root, use_dask) if _is_current(root) else _read_whole(path, format)
        except MemoryError:
            raise
        except Exception as error:  # Any layer, from HDF5 up, may be the one that objects.
            raise _unreadable(path, error) from None
        yield adata


def save_results(
    adata: anndata.AnnData,
    keys: Sequence[str],
    source: tuple[Path, str],
    target: tuple[Path, str],
) -> None:
    """Write a copy of `source` that has the `keys` of `.uns`, and `.var`, as `adata` has them."""
    with _root(*source, "r") as root:
        can_copy = _is_current(root) and source[1] == target[1]
    with _writing_settings():
        if not can_copy:
            whole = _read_whole(*source)
            whole.var = adata.var
            whole.uns.update({key: adata.uns[key] for key in keys})
            write = whole.write_h5ad if target[1] == "h5ad" else whole.write_zarr
            write(target[0], convert_strings_to_categoricals=False)
            return
        _copy(source[0], target[0])
        with _root(*target, "r+") as root:
            _update(root, adata, keys)
        if target[1] == "zarr":
            import zarr

            zarr.consolidate_metadata(target[0])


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
def _root(path: Path, format: str, mode: str) -> Iterator[Any]:
    try:
        if format == "zarr":
            import zarr

            root = zarr.open_group(path, mode=mode, use_consolidated=False)
        else:
            root = h5py.File(path, mode)
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None
    try:
        yield root
    finally:
        if format == "h5ad":
            root.close()


@contextmanager
def _writing_settings() -> Iterator[None]:
    with warnings.catch_warnings(), anndata.settings.override(allow_write_nullable_strings=True):
        # zarr warns that record arrays and consolidated metadata, which scanpy uses too, are new.
        warnings.filterwarnings("ignore", module=r"zarr|anndata\._io")
        yield


def _is_current(root: Any) -> bool:
    """Whether the file has the layout of anndata 0.8 and later, whose parts can be read apart."""
    return root.attrs.get("encoding-type") == "anndata"


def _read_whole(path: Path, format: str) -> anndata.AnnData:
    return anndata.read_h5ad(path) if format == "h5ad" else anndata.read_zarr(path)


def _lazy(root: Any, use_dask: bool) -> anndata.AnnData:
    def matrix(group: Any, name: str) -> Any:
        if name not in group:
            return None
        if use_dask:
            return anndata.experimental.read_elem_lazy(group[name])
        is_sparse = group[name].attrs.get("encoding-type", "").endswith("_matrix")
        return sparse_dataset(group[name]) if is_sparse else group[name]

    parts = {name: read_elem(root[name]) for name in ("obs", "var", "uns", "varm") if name in root}
    if "layers" in root:
        parts["layers"] = {name: matrix(root["layers"], name) for name in root["layers"]}
    if "raw" in root and root["raw"].attrs.get("encoding-type") == "raw":
        parts["raw"] = {"X": matrix(root["raw"], "X"), "var": read_elem(root["raw"]["var"])}
    return anndata.AnnData(matrix(root, "X"), **parts)


def _unreadable(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path.name!r} can't be read as an AnnData ({error}). Check that it is whole, and that "
        "anndata wrote it."
    )
