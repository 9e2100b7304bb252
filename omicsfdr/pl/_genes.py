"""Choose the genes to name, and name them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from omicsfdr import _store
from omicsfdr._arguments import as_names
from omicsfdr._errors import InputError
from omicsfdr._wording import listing

_IN_DOUBT = 0.05


def strongest(genes: pd.DataFrame, count: int) -> pd.DataFrame:
    """The most convincing genes. Where error rates underflow and tie, the larger effect wins."""
    rate = next(
        name for name in ("lfsr_beyond", "lfsr", "lfdr", "qvalue", "pvalue") if name in genes
    )
    size = next((genes[name].abs() for name in ("lfc", "z") if name in genes), -genes["pvalue"])
    return genes.iloc[np.lexsort([-size, genes[rate]])[:count]]


def most_convincing(analysis: _store.Analysis, count: int, positions: Sequence[int]) -> list[str]:
    """Each group's strongest genes in turn, among those that were tested in most of the groups."""
    is_tested = analysis.status[list(positions)] == 0
    is_common = is_tested.mean(axis=0) > 0.5
    picks: list[tuple[int, float, int, int]] = []
    for place, position in enumerate(positions):
        genes = pd.DataFrame(analysis.columns(position))[
            is_tested[place] & (is_common | ~is_common.any())
        ]
        top = strongest(genes, count)
        rates = top["lfsr_beyond" if "lfsr_beyond" in top else "lfsr"]
        picks += [(rank, rate, place, gene) for rank, (gene, rate) in enumerate(rates.items())]
    # A group's turn is over once its genes are in doubt.
    picks.sort(key=lambda pick: (pick[1] > _IN_DOUBT, pick))
    first_of = {gene: place for *_, place, gene in reversed(picks)}
    genes = list(dict.fromkeys(gene for *_, gene in picks))[:count]
    return list(analysis.genes[sorted(genes, key=first_of.__getitem__)])


def chosen_genes(
    names: str | Sequence[str] | None, known: pd.Index, symbols: pd.Series
) -> list[str] | None:
    """The identifiers of the genes that a user names, by identifier or by symbol."""
    if names is None:
        return None
    symbols, genes = symbols[symbols.index.isin(known)], []
    for name in as_names(names):
        genes += [name] if name in known else list(symbols.index[symbols == name]) or [name]
    if unknown := [gene for gene in genes if gene not in known]:
        raise InputError(
            f"There are no results for {listing(unknown)}. Check the names, or pass gene_symbols=."
        )
    return genes


def shortened(name: str) -> str:
    """A name that fits beside an axis."""
    return name if len(name) <= 20 else name[:19] + "…"
