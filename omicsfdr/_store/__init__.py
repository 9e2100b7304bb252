"""Write an analysis to `.uns` and `.var` as `docs/stored.md` describes, and read it back."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from omicsfdr._fit import METHODS
from omicsfdr._model.analysis import Analysis
from omicsfdr._model.contrasts import gene_index, var_table
from omicsfdr._store.entry import from_entry, from_file, readable, to_entry
from omicsfdr._store.views import UNSTORABLE, scanpy_view, var_columns
from omicsfdr._utils.messages import InputError, inform, input_error, listing, warn

if TYPE_CHECKING:
    from anndata import AnnData

# From here on .var would be unreadable, and HDF5 can't hold a record array's field names.
_TOO_MANY_GROUPS = 200
_LONGEST_HEADER_BYTES = 25_000


class DefaultKey(str):
    """A key that the user didn't pass, and that so gives way to the one fit that is stored."""


ASH_KEY, MASH_KEY, LOCFDR_KEY, QVALUE_KEY = map(DefaultKey, ["ash", "mash", "locfdr", "qvalue"])


def parameter(entry: object, name: str) -> Any:
    """One of the `params` of an entry of `.uns`, or None, whatever that entry holds."""
    params = entry.get("params") if isinstance(entry, Mapping) else None
    return from_file(params.get(name)) if isinstance(params, Mapping) else None


def is_analysis(entry: object) -> bool:
    """Whether an entry of `.uns` was written here."""
    return parameter(entry, "package") == "omicsfdr"


def is_fit(entry: Any) -> bool:
    """Whether an entry of `.uns` holds a method's results, and not just their input."""
    return is_analysis(entry) and parameter(entry, "method") in METHODS


def keys(adata: "AnnData") -> list[str]:
    """The entries of `.uns` that were written here."""
    if not hasattr(adata, "uns"):
        raise InputError(
            f"This reads results from an AnnData, but got a {type(adata).__name__}. What "
            "of.fit_table returns has its results as columns already. To summarise or plot them, "
            "run of.tl.ash(adata, table) with an AnnData of the table's genes."
        )
    return [key for key, entry in adata.uns.items() if is_analysis(entry)]


def check_writable(
    adata: "AnnData", key: str, is_own: Callable[[object], bool] = is_analysis
) -> None:
    """Refuse, before any work is done, a key that can't or shouldn't be written."""
    if not isinstance(key, str) or not key or UNSTORABLE.search(key) or key.startswith("__"):
        raise input_error(
            "`key_added={key!r}` can't be saved in a file. Use letters, digits and _.", key=key
        )
    if key in adata.uns and not is_own(adata.uns[key]):
        raise input_error(
            "adata.uns[{key!r}] holds something else, which would be lost. Pass another "
            "`key_added`.",
            key=key,
        )
    if adata.is_view and adata.isbacked:
        raise InputError("A view of a backed AnnData can't be changed. Call .to_memory() first.")


def write(adata: "AnnData", key: str, analysis: Analysis) -> None:
    """Replace whatever `key` wrote before. All that can fail comes before the first change."""
    check_writable(adata, key)
    entry, columns = to_entry(analysis), {}
    header_bytes = sum(len(group.encode()) + 80 for group in analysis.groups)
    if len(analysis.groups) < _TOO_MANY_GROUPS and header_bytes < _LONGEST_HEADER_BYTES:
        columns = var_columns(analysis, key, gene_index(adata))
        in_raw = [] if adata.raw is None else [adata.raw.var_names]
        entry |= scanpy_view(analysis, gene_index(adata).append(in_raw))
        source = adata.uns.get(analysis.contrasts.origin.source)
        if isinstance(source, Mapping):
            entry |= {name: source[name].copy() for name in ("pts", "pts_rest") if name in source}
    else:
        inform(
            "many groups",
            "With {count:,} groups, nothing is added to .var or for scanpy's plots. "
            "of.get.results(adata, {key!r}) has every result.",
            count=len(analysis.groups),
            key=key,
        )
    entry["var_columns"] = np.array(list(columns), dtype=object)

    # An entry that was copied from another key lists that key's columns.
    is_own = key in adata.uns and parameter(adata.uns[key], "key_added") in (key, None)
    earlier = list(np.ravel(adata.uns[key].get("var_columns", list(columns)))) if is_own else []
    var = var_table(adata).drop(columns=earlier, errors="ignore")
    if taken := [name for name in columns if name in var.columns]:
        raise input_error(
            "adata.var already has {names}, which adata.uns[{key!r}] didn't write. Pass "
            "another `key_added`, or drop those columns.",
            names=listing(taken),
            key=key,
        )
    if columns:
        var = pd.concat([var, pd.DataFrame(columns, index=var.index)], axis="columns")
    # Assigning to a view turns it into an object of its own, as scanpy's tools do.
    adata.var = var
    adata.uns[key] = entry


def read(adata: "AnnData", key: str) -> Analysis:
    """The analysis stored under `key`."""
    ours = keys(adata)
    if isinstance(key, DefaultKey) and key not in ours:
        stored = [one for one in ours if is_fit(adata.uns[one])] or ours
        key = stored[0] if len(stored) == 1 else key
    entry = adata.uns.get(key)
    if not is_analysis(entry):
        remedy = "Run of.tl.ash or another method first."
        if ours:
            remedy = f"It has {listing(ours)}: pass one as key."
        raise InputError(f"adata.uns has no omicsfdr result under {key!r}. {remedy}")
    with readable(key, entry, "its function of of.tl"):
        analysis = from_entry(entry)
    shown = getattr(getattr(entry.get("names"), "dtype", None), "names", None)
    if shown and list(shown) != list(analysis.groups):
        warn(
            "renamed groups",
            "The groups were renamed after adata.uns[{key!r}] was made, as by rename_categories. "
            "scanpy's plots now show {now}, and ours still {then}. Test and fit them again.",
            key=key,
            now=listing(shown, 3),
            then=listing(analysis.groups, 3),
        )
    return analysis
