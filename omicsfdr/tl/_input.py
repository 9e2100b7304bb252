"""Find the test results that a tool was asked to fit, in an AnnData or beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from omicsfdr import _store
from omicsfdr._model.contrasts import Contrasts, gene_index, union, var_table
from omicsfdr._sources.covariates import Covariates
from omicsfdr._sources.matrix.record import CHANGED, change_since
from omicsfdr._sources.scanpy import as_stored, is_scanpy_result, recomputed
from omicsfdr._sources.table.from_table import (
    TableOptions,
    as_table,
    from_mapping,
    from_table,
    refuse_if_bare_dataset,
)
from omicsfdr._sources.table.headings import gene_names, holds_results, layout_of
from omicsfdr._sources.table.stacked import TableRows
from omicsfdr._utils.messages import (
    InputError,
    Message,
    gather,
    input_error,
    listing,
    warn,
)

# Programs rely on one of these being chosen over results under other keys.
_USUAL_KEYS = ("rank_genes_groups", "contrast", "var")


@dataclass(frozen=True)
class Input:
    """The arguments that say what is fitted; see `omicsfdr.tl.ash`."""

    source: Any
    table: TableOptions
    recompute: bool = True
    layer: str | None = None
    covariates: str | Sequence[str] | None = None


def resolve(adata: AnnData, given: Input) -> tuple[Contrasts, Covariates | None]:
    """The contrasts that a tool's arguments ask for, with all that was said in making them."""
    source, options = given.source, given.table
    if source is None and not options.columns:
        source = _only_source(adata)
    with gather() as notices:
        contrasts, rows = _read(adata, source, options, given.recompute, given.layer)
        contrasts = over_genes_of(adata, contrasts)
    contrasts = replace(contrasts, notices=[*contrasts.notices, *notices])
    contrasts = contrasts.forced() if options.force else contrasts
    return contrasts, Covariates.find(given.covariates, contrasts, rows, adata)


def over_genes_of(adata: AnnData, contrasts: Contrasts) -> Contrasts:
    """The genes of `.raw` if the source is exactly those; or else of `.var`, then any others."""
    own = contrasts.genes
    genes = union(gene_index(adata), [own], contrasts.origin.matrix or "the source")
    if (shared := gene_index(adata).isin(own).sum()) < min(len(own), adata.n_vars) / 2:
        warn(
            "few genes match",
            "Only {shared:,} genes of the source are in adata.var_names, so .var is mostly NaN. It "
            "has {own}, and adata has {known}. If the genes were renamed since, test them again.",
            shared=shared,
            own=listing(own[:3]),
            known=listing(gene_index(adata)[:3]),
        )
    is_raw = adata.raw is not None and len(own) == len(genes) and own.equals(adata.raw.var_names)
    return contrasts if is_raw else contrasts.over(genes)


def _read(
    adata: AnnData, key: Any, options: TableOptions, recompute: bool, layer: str | None
) -> tuple[Contrasts, TableRows | None]:
    entry = adata.uns.get(key) if isinstance(key, str) else None
    is_scanpys = is_scanpy_result(entry) and not _store.is_analysis(entry)
    if layer is not None and not (is_scanpys and recompute):
        raise input_error(
            "`layer=` says where to recompute a scanpy result from, and this source isn't "
            "recomputed. Leave it out, or pass it `to of.tl.contrast|with --groupby`."
        )
    if isinstance(key, Mapping) and key.keys() >= {"names", "scores"}:
        raise InputError(
            "This is the result of scanpy's rank_genes_groups, which is read from .uns. Put it "
            'there, as adata.uns["rank_genes_groups"] = result, and leave out source.'
        )
    if isinstance(key, Mapping):
        return from_mapping(key, partial(_from_any_table, adata), options)
    if entry is None or isinstance(entry, pd.DataFrame):
        return _from_any_table(adata, key, options)
    if options.columns:
        raise input_error(
            "adata.uns[{key!r}] has no columns to choose from. Leave out `effect=`, `se=` and "
            "`pvalue=`, or leave out `source` to use columns of adata.var.",
            key=key,
        )
    if options.log_base is not None:
        template = "`log_base=` is for a table's effects, and adata.uns[{key!r}] is no table."
        raise input_error(template + " Leave it out.", key=key)
    if _store.is_analysis(entry):
        stored = _store.read(adata, key).contrasts.only(options.groups)
        if change := change_since(adata, stored.origin):
            warn(CHANGED, "{change}", change=change)
        # Doubts are raised again, but that one is judged afresh. The notes tell of work that isn't
        # done again.
        notices = [
            one if one.is_warning else replace(one, is_silent=True)
            for one in stored.notices
            if one.kind != CHANGED
        ]
        return replace(stored, origin=replace(stored.origin, source=key), notices=notices), None
    if not is_scanpys:
        raise InputError(_with_choices(f"adata.uns[{key!r}] isn't a test result.", adata))
    if recompute:
        return recomputed(adata, key, options.groups, layer), None
    return as_stored(adata, key, options.groups), None


def _from_any_table(
    adata: AnnData, source: Any, options: TableOptions
) -> tuple[Contrasts, TableRows]:
    table, origin, is_aligned = _table(adata, source)
    if is_aligned:
        return from_table(table, origin, options, gene_index(adata), split=False)
    known = gene_index(adata).append([] if adata.raw is None else [adata.raw.var_names])
    genes = gene_names(table, known=known)
    found = from_table(table, origin, options, genes)
    if not genes.isin(known).any():
        raise InputError(
            f"No gene of {origin} is in adata.var_names. It has {listing(genes[:3])}, and "
            f"adata has {listing(known[:3])}. Use the same identifiers in both."
        )
    return found


def _table(adata: AnnData, source: Any) -> tuple[pd.DataFrame, str, bool]:
    """The table, what to call it, and whether its rows are the genes of `.var` already."""
    if source is None or (isinstance(source, str) and source == "var" and "var" not in adata.varm):
        return var_table(adata), "adata.var", True
    if isinstance(source, str):
        if isinstance(adata.uns.get(source), pd.DataFrame):
            return adata.uns[source], f"adata.uns[{source!r}]", False
        if source not in adata.varm:
            raise InputError(_with_choices(f"{source!r} is in neither .uns nor .varm.", adata))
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


def _only_source(adata: AnnData) -> str:
    """The one source; or else the one under a usual key, with a warning."""
    found = _candidates(adata)
    usual = [key for key in found if key in _USUAL_KEYS] or found
    if not found:
        refuse_if_bare_dataset(adata)
    if len(usual) != 1:
        finding = ("Several" if found else "No") + " differential-expression results were found."
        raise InputError(_with_choices(finding, adata))
    if others := [key for key in found if key != usual[0]]:
        warn(
            "several sources",
            "{chosen!r} was fitted, but adata also holds {others}. Name the one that you mean with "
            "`source=`.",
            chosen=usual[0],
            others=listing(others),
        )
    return usual[0]


def _with_choices(finding: str, adata: AnnData) -> Message:
    """What is wrong with a source, and what there is to choose from."""
    found = _candidates(adata)
    advice = "Pass one of {keys} `as source|with --source`."
    if "var" in found:
        advice += ' "var" means the {tool} columns of adata.var.'
    if not found:
        advice = (
            "`Run sc.tl.rank_genes_groups or of.tl.contrast first, pass a DataFrame as source|"
            "Compare groups with --groupby`, or name columns of adata.var with `effect=` and `se=`."
        )
    tool = layout_of(var_table(adata)).tool
    return Message("{finding} " + advice, finding=finding, keys=listing(found), tool=tool)


def _candidates(adata: AnnData) -> list[str]:
    found = [
        key
        for key, entry in adata.uns.items()
        if (_store.is_analysis(entry) or is_scanpy_result(entry)) and not _store.is_fit(entry)
    ]
    tables = [*adata.varm.items(), ("var", var_table(adata))]
    return found + [k for k, one in tables if isinstance(one, pd.DataFrame) and holds_results(one)]
