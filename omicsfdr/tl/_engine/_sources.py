"""Turn whatever `source=` points to into contrasts over the object's genes."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from omicsfdr import _store
from omicsfdr._errors import InputError
from omicsfdr._notices import gather, warn
from omicsfdr._wording import Message, listing
from omicsfdr.effects import _scanpy
from omicsfdr.effects._contrasts import Contrasts
from omicsfdr.effects._names import union
from omicsfdr.effects._pydeseq2 import as_table, refuse_if_bare_dataset
from omicsfdr.effects.matrix._matrix import var_table
from omicsfdr.effects.tables._from_mapping import from_mapping
from omicsfdr.effects.tables._from_table import Reading, from_table
from omicsfdr.effects.tables._genes import gene_names
from omicsfdr.effects.tables._table_rows import TableRows
from omicsfdr.tl._engine._candidates import only_source, with_choices
from omicsfdr.tl._engine._request import Source

if TYPE_CHECKING:
    from anndata import AnnData


def resolve(
    adata: "AnnData", where: Source, reading: Reading
) -> tuple[Contrasts, TableRows | None]:
    """The contrasts with all that was said in making them, and any table that they came from."""
    if where.source is None and not reading.columns:
        where = replace(where, source=only_source(adata))
    with gather() as notices:
        contrasts, table = _read(adata, where, reading)
        contrasts = over_genes_of(adata, contrasts)
    contrasts = replace(contrasts, notices=[*contrasts.notices, *notices])
    return contrasts.forced() if reading.force else contrasts, table


def over_genes_of(adata: "AnnData", contrasts: Contrasts) -> Contrasts:
    """The genes of `.raw` if the source is exactly those; or else of `.var`, then any others."""
    own = contrasts.genes
    genes = union(adata.var_names, [own], contrasts.origin.matrix or "the source")
    if (shared := adata.var_names.isin(own).sum()) < min(len(own), adata.n_vars) / 2:
        warn(
            "few genes match",
            "Only {shared:,} genes of the source are in adata.var_names, so .var is mostly NaN. It "
            "has {own}, and adata has {known}.",
            shared=shared,
            own=listing(own[:3]),
            known=listing(adata.var_names[:3]),
        )
    is_raw = adata.raw is not None and len(own) == len(genes) and own.equals(adata.raw.var_names)
    return contrasts if is_raw else contrasts.over(genes)


def _read(adata: "AnnData", where: Source, reading: Reading) -> tuple[Contrasts, TableRows | None]:
    key = where.source
    entry = adata.uns.get(key) if isinstance(key, str) else None
    is_scanpys = _scanpy.is_scanpy_result(entry) and not _store.is_analysis(entry)
    if where.layer is not None and not (is_scanpys and where.recompute):
        raise InputError(
            Message(
                "`layer=` says where to recompute a scanpy result from, and this source isn't "
                "recomputed. Leave it out, or pass it `to of.tl.contrast|with --groupby`."
            )
        )
    if isinstance(key, Mapping):
        return from_mapping(key, partial(_from_any_table, adata), reading)
    if entry is None or isinstance(entry, pd.DataFrame):
        return _from_any_table(adata, key, reading)
    if reading.columns:
        raise InputError(
            Message(
                "adata.uns[{key!r}] has no columns to choose from. Leave out `effect=`, `se=` and "
                "`pvalue=`, or leave out `source` to use columns of adata.var.",
                key=key,
            )
        )
    if reading.log_base is not None:
        template = "`log_base=` is for a table's effects, and adata.uns[{key!r}] is no table."
        raise InputError(Message(template + " Leave it out.", key=key))
    if _store.is_analysis(entry):
        stored = _store.read(adata, key).contrasts.only(reading.groups)
        # Doubts are raised again. The notes tell of work that isn't done again.
        notices = [one if one.is_warning else replace(one, is_old=True) for one in stored.notices]
        return replace(stored, origin=replace(stored.origin, source=key), notices=notices), None
    if not is_scanpys:
        raise InputError(with_choices(f"adata.uns[{key!r}] isn't a test result.", adata))
    if where.recompute:
        return _scanpy.recomputed(adata, key, reading.groups, where.layer), None
    return _scanpy.as_stored(adata, key, reading.groups), None


def _from_any_table(adata: "AnnData", source: Any, reading: Reading) -> tuple[Contrasts, TableRows]:
    table, origin, is_aligned = _table(adata, source)
    if is_aligned:
        return from_table(table, origin, reading, adata.var_names, split=False)
    known = adata.var_names.append([] if adata.raw is None else [adata.raw.var_names])
    genes = gene_names(table, known=known)
    found = from_table(table, origin, reading, genes)
    if not genes.isin(known).any():
        raise InputError(
            f"No gene of {origin} is in adata.var_names. It has {listing(genes[:3])}, and "
            f"adata has {listing(known[:3])}. Use the same identifiers in both."
        )
    return found


def _table(adata: "AnnData", source: Any) -> tuple[pd.DataFrame, str, bool]:
    """The table, what to call it, and whether its rows are the genes of `.var` already."""
    if source is None or (isinstance(source, str) and source == "var" and "var" not in adata.varm):
        return var_table(adata), "adata.var", True
    if isinstance(source, str):
        if isinstance(adata.uns.get(source), pd.DataFrame):
            return adata.uns[source], f"adata.uns[{source!r}]", False
        if source not in adata.varm:
            raise InputError(with_choices(f"{source!r} is in neither .uns nor .varm.", adata))
        table = adata.varm[source]
        if source == "LFC":
            refuse_if_bare_dataset(adata)
        if isinstance(table, np.ndarray):
            table = pd.DataFrame(table, columns=table.dtype.names or range(1, table.shape[1] + 1))
        return table, f"adata.varm[{source!r}]", True
    if (table := as_table(source)) is not None:
        return table, f"the {type(source).__name__}", False
    refuse_if_bare_dataset(source)
    raise InputError(
        "source must be a key of .uns or .varm, a DataFrame, a DeseqStats or a mapping of those, "
        f"not a {type(source).__name__}."
    )
