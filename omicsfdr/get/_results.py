"""Results gene by gene, with their symbols: as a table, a matrix or a fitted model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from omicsfdr import _store
from omicsfdr._findings.of_fits import LOOSE_QVALUES
from omicsfdr._model.symbols import CELLXGENE, USUAL_SYMBOLS, symbols_for, symbols_in
from omicsfdr._sources.table.headings import Column, gene_names
from omicsfdr._utils.arguments import check_choice
from omicsfdr._utils.docstrings import with_shared_docs
from omicsfdr._utils.messages import InputError, announce, inform, listing

if TYPE_CHECKING:
    from anndata import AnnData


def symbols_of_table(
    table: pd.DataFrame, gene_column: Column | None, column: str | None
) -> pd.Series:
    """Each gene's symbol, by the identifiers that a fit of the table knows its genes by."""
    return symbols_in([table.set_axis(gene_names(table, gene_column))], column, USUAL_SYMBOLS)


def results(
    adata: "AnnData",
    key: str = _store.ASH_KEY,
    *,
    group: str | Sequence[str] | None = None,
    gene_symbols: str | None = None,
) -> pd.DataFrame:
    """Every result, one row for each group and gene.

    Parameters
    ----------
    adata
        An object on which a function of `omicsfdr.tl` was run.
    key
        Its `key_added`.
    group
        One group or several. By default, all.
    gene_symbols
        A column of `.var` to put beside `gene`. By default, the one that `omicsfdr.read_counts`
        found, or CELLxGENE's `feature_name`.

    Returns
    -------
    pandas.DataFrame
        `group`, if the source has groups; `gene`; the source's `mean_expression`, `expected_count`,
        `lfc_raw`, `se_raw`, `df`, `z` and `pvalue`; the method's `lfc`, `lfc_sd`, `lfdr`, `lfsr`,
        `qvalue`, `svalue` and `pi0`; and `status`, which is "ok" or why the gene was left out. Only
        the columns that apply are there. Intervals and thresholds add theirs, and an open verdict
        gives ash `svalue_if_response` and `svalue_if_chance`.

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type")
    >>> of.tl.ash(adata)
    >>> markers = of.get.results(adata, group="B").query("svalue < 0.005 and lfc > 1")
    >>> bool(adata.var.loc[markers["gene"], "true_lfc_B"].gt(0).all())
    True
    """
    analysis = _store.read(adata, key)
    return analysis.table(group, symbols_for(adata, analysis.genes, gene_symbols, CELLXGENE))


def fit(adata: "AnnData", key: str = _store.ASH_KEY, *, group: str | None = None) -> Any:
    """One group's fitted model, as `omicsfdr.stats` returned it.

    Parameters
    ----------
    adata
        An object on which a method of `omicsfdr.tl` was run.
    key
        Its `key_added`.
    group
        Needed if there are several.

    Returns
    -------
    AshResult, CashResult, LocfdrResult, QvalueResult or MashResult
        Its rows are those of `results` for that group. mash, with no `group`, gives the fit of all.

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type")
    >>> of.tl.ash(adata)
    >>> lower, upper = of.get.fit(adata, group="B").interval(0.9)
    >>> len(lower) == adata.n_vars
    True
    """
    analysis = _store.read(adata, key)
    first, *others = analysis.views(group)
    if group is None and hasattr(first.fit, "joint"):
        return first.fit.joint
    if others:
        raise InputError(
            f"Each group has its own fit. Pass one of {listing(analysis.groups)} as group=."
        )
    return first.fit


@with_shared_docs
def matrix(
    adata: "AnnData",
    key: str = _store.ASH_KEY,
    field: str = "lfc",
    *,
    gene_symbols: str | None = None,
) -> pd.DataFrame:
    """One field as groups × genes, as decoupler and heat maps take it.

    A gene that wasn't tested in a group is NaN there. Drop such genes, group by group: filled with
    zeros, they would pass for evidence of no change, and inflate enrichment scores. decoupler's
    scores of `field="z"` rank gene sets, but its p-values don't hold; use `omicsfdr.tl.gene_sets`.

    Parameters
    ----------
    {stored}
    field
        A numeric column of `results`, such as "lfc", "z" or "svalue".
    gene_symbols
        A column of `.var` to name the genes by. A gene with no symbol, or one that it shares, keeps
        its identifier.

    Returns
    -------
    pandas.DataFrame
        One row for each group.

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type")
    >>> of.tl.ash(adata)
    >>> of.get.matrix(adata).loc[["B"]].dropna(axis="columns").shape
    (1, 2000)
    """
    analysis = _store.read(adata, key)
    check_choice(field, "field", analysis.field_names)
    if field in ("qvalue", "lfdr"):
        said = (one for one in analysis.notices if one.kind == LOOSE_QVALUES)
        announce(replace(one, is_warning=True, is_silent=False) for one in said)
    symbols = (
        symbols_for(adata, analysis.genes, gene_symbols, unasked=())
        .reindex(analysis.genes)
        .to_numpy(object)
    )
    names = pd.Index(np.where(pd.isna(symbols), analysis.genes, symbols), dtype=object)
    if gene_symbols is not None and (is_shared := names.duplicated(keep=False)).any():
        inform(
            "shared symbols",
            "Several genes share each of {names}, and so keep their identifiers.",
            names=listing(names[is_shared].unique()),
        )
        names = names.where(~is_shared, analysis.genes)
    values = np.where(analysis.status == 0, analysis.fields[field], np.nan)
    return pd.DataFrame(values, pd.Index(analysis.groups, dtype=object), names)
