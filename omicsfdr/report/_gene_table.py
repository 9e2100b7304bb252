"""The top genes of a report."""

from collections.abc import Sequence

import pandas as pd

from omicsfdr.get._calls import rate_name, rate_of
from omicsfdr.pl._genes import strongest
from omicsfdr.pl._panels import View

# A browser sorts this many rows at once. Every gene is in the results themselves.
_MOST_ROWS = 3000
_MOST_OF_A_GROUP = 1000
# Beyond the called genes, a few show what the next best look like.
_UNCALLED = 15


def gene_table(views: Sequence[View], symbols: pd.Series, fdr: float) -> pd.DataFrame:
    """Each group's called genes and the next few, with the columns that matter most first."""
    analysis, parts = views[0].analysis, []
    most = min(_MOST_OF_A_GROUP, _MOST_ROWS // len(views))
    for view in views:
        calls = view.calls(fdr)
        genes = view.genes.assign(call="no")
        for word, chosen in {
            "yes": calls.is_called,
            "up": calls.is_up,
            "down": calls.is_down,
        }.items():
            genes.loc[chosen, "call"] = word
        parts.append(strongest(genes, min(most, int(calls.is_called.sum()) + _UNCALLED)))
    table = strongest(pd.concat(parts, ignore_index=True), _MOST_ROWS)
    headings = {"gene": "Gene"}
    if not symbols.empty:
        symbol = symbols.reindex(table["gene"]).to_numpy()
        table = table.assign(symbol=table["gene"].where(pd.isna(symbol), symbol))
        headings = {"symbol": "Gene"}
    if len(views) > 1:
        headings["group"] = "Group"
    local_rate = next((one for one in ("lfsr_beyond", "lfsr") if one in table), "lfdr")
    headings |= {
        "lfc": "Shrunken log2 FC",
        rate_of(analysis): rate_name(analysis),
        "call": "Called",
        local_rate: local_rate.removesuffix("_beyond"),
        "svalue_alone": "s-value, group alone",
        "lfc_raw": "Raw log2 FC",
        "pvalue": "p-value",
        "mean_expression": views[0].expression_label[0].upper() + views[0].expression_label[1:],
    }
    headings.setdefault("gene", "Identifier")
    return table.filter(headings).rename(columns=headings)
