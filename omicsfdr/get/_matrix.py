"""One field for all groups, in the shape that enrichment tools take."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from omicsfdr import _store
from omicsfdr._arguments import check_choice
from omicsfdr._docs import with_shared_docs
from omicsfdr._notices import LOOSE_QVALUES, announce, inform
from omicsfdr._store import ASH_KEY
from omicsfdr._wording import listing
from omicsfdr.get._symbols import symbols_of

if TYPE_CHECKING:
    from anndata import AnnData


@with_shared_docs
def matrix(
    adata: "AnnData", key: str = ASH_KEY, field: str = "lfc", *, gene_symbols: str | None = None
) -> pd.DataFrame:
    """One field as groups × genes, as decoupler and heat maps take it.

    A gene that wasn't tested in a group is NaN there. Drop such genes, group by group: filled with
    zeros, they would pass for evidence of no change, and inflate enrichment scores. For decoupler's
    p-values to hold, give it `field="z"`: shrunken effects are mostly 0, with a few large ones.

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
        announce(replace(one, is_warning=True, is_old=False) for one in said)
    symbols = symbols_of(adata, gene_symbols, unasked=()).reindex(analysis.genes).to_numpy(object)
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
