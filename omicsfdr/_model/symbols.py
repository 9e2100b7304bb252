"""Find the genes' symbols."""

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from omicsfdr._model.contrasts import gene_index, var_table
from omicsfdr._utils.messages import input_error, listing, warn

if TYPE_CHECKING:
    from anndata import AnnData

# The entry of `.uns` that names the column of `.var` with the genes' symbols.
SYMBOLS_KEY = "gene_symbols"
USUAL_SYMBOLS = (
    "feature_name gene_symbol gene_symbols symbol gene_name hgnc_symbol mgi_symbol gene_names "
    "external_gene_name"
).split()
# Only CELLxGENE's is added to a table unasked, where a program might trip over a new column.
CELLXGENE = ("feature_name",)


def symbols_of(
    adata: "AnnData", column: str | None, unasked: Sequence[str] = USUAL_SYMBOLS
) -> pd.Series:
    """Each gene's symbol, from `.var` or else `.raw.var`, under the column's name. May be empty."""
    tables = [var_table(adata)] if adata.raw is None else [var_table(adata), adata.raw.var]
    said = adata.uns.get(SYMBOLS_KEY)
    if column is None and unasked and isinstance(said, str) and said in tables[0]:
        column = said
    return symbols_in(tables, column, unasked)


def symbols_for(
    adata: "AnnData", genes: pd.Index, column: str | None, unasked: Sequence[str] = USUAL_SYMBOLS
) -> pd.Series:
    """The same for a stored result's genes, which the object may no longer call by those names."""
    symbols, names = symbols_of(adata, column, unasked), gene_index(adata)
    # A result has all the genes that the object had, so a name that it lacks is new.
    if len(symbols) and (is_new := ~names.isin(genes)).any() and not genes.isin(names).all():
        warn(
            "renamed genes",
            "The result has genes such as {then}, where adata has {now}. Since var_names were "
            "changed, those genes have no symbols here. Test them again, under their new names.",
            then=listing(genes[~genes.isin(names)][:2]),
            now=listing(names[is_new][:2]),
        )
    return symbols


def symbols_in(
    tables: Sequence[pd.DataFrame], column: Hashable, unasked: Sequence[str]
) -> pd.Series:
    names = list(dict.fromkeys(name for table in tables for name in table.columns))
    if column is None:
        column = symbols_column(names, unasked)
    elif column not in names:
        refusal = "`gene_symbols={column!r}` isn't a column. Choose from {names}."
        raise input_error(refusal, column=column, names=listing(names, 20))
    if column is None:
        return pd.Series(dtype=object)
    parts = [
        table.loc[:, table.columns == column].iloc[:, 0] for table in tables if column in table
    ]
    symbols = pd.concat([part.dropna().astype(str).astype(object) for part in parts])
    return symbols[~symbols.index.duplicated() & ~symbols.isin(["", "NA"])]


def symbols_column(columns: Iterable[Any], usual: Sequence[str] = USUAL_SYMBOLS) -> Any:
    """The first column with one of the `usual` names, however its words are parted; or None."""
    plain = {re.sub(r"[\W_]", "", str(name).lower()): name for name in reversed(list(columns))}
    return next((plain[key] for one in usual if (key := one.replace("_", "")) in plain), None)
