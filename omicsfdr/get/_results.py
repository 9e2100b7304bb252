"""Results gene by gene."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from omicsfdr import _store
from omicsfdr._errors import InputError
from omicsfdr._store import ASH_KEY
from omicsfdr._wording import listing
from omicsfdr.effects._contrast import STATUS_LABELS
from omicsfdr.get._symbols import CELLXGENE, symbols_of

if TYPE_CHECKING:
    from anndata import AnnData


def results(
    adata: "AnnData",
    key: str = ASH_KEY,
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
        A column of `.var` to put beside `gene`. By default, CELLxGENE's `feature_name`, if any.

    Returns
    -------
    pandas.DataFrame
        `group`, if the source has groups; `gene`; the source's `mean_expression`, `expected_count`,
        `lfc_raw`, `se_raw`, `df`, `z` and `pvalue`; the method's `lfc`, `lfc_sd`, `lfdr`, `lfsr`,
        `qvalue`, `svalue` and `pi0`; and `status`, which is "ok" or why the gene was left out. Only
        the columns that apply are there. Intervals and thresholds add theirs.

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type")
    >>> of.tl.ash(adata)
    >>> markers = of.get.results(adata, group="B").query("svalue < 0.005 and lfc > 1")
    >>> bool(adata.var.loc[markers["gene"], "true_lfc_B"].gt(0).all())
    True
    """
    return tidy(_store.read(adata, key), group, symbols_of(adata, gene_symbols, CELLXGENE))


def tidy(
    analysis: _store.Analysis, group: object = None, symbols: pd.Series | None = None
) -> pd.DataFrame:
    """The table that `results` returns."""
    positions, genes = np.array(analysis.positions(group)), len(analysis.genes)
    table: dict[str, Any] = {}
    if analysis.grouped:
        table["group"] = np.repeat(np.array(analysis.groups, dtype=object)[positions], genes)
    table["gene"] = np.tile(analysis.genes.to_numpy(dtype=object), len(positions))
    if symbols is not None and symbols.name is not None:
        heading = "symbol" if symbols.name in (*table, *analysis.fields, "status") else symbols.name
        table[heading] = np.tile(symbols.reindex(analysis.genes).to_numpy(object), len(positions))
    for name in analysis.field_names:
        values = analysis.fields[name]
        table[name] = values[positions % len(values)].ravel()
    status = analysis.status[positions].ravel()
    if analysis.method and "pi0" not in table:
        pi0 = np.repeat([analysis.model(position)["pi0"] for position in positions], genes)
        table["pi0"] = np.where(status == 0, pi0, np.nan)
    table["status"] = np.array(STATUS_LABELS, dtype=object)[status]
    return pd.DataFrame(table, copy=False)


def fit(adata: "AnnData", key: str = ASH_KEY, *, group: str | None = None) -> Any:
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
    position, *others = analysis.positions(group)
    if group is None and hasattr(first := analysis.result(position), "joint"):
        return first.joint
    if others:
        raise InputError(
            f"Each group has its own fit. Pass one of {listing(analysis.groups)} as group=."
        )
    return analysis.result(position)
