"""Results group by group."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from omicsfdr import _store
from omicsfdr._arguments import as_number
from omicsfdr._notices import VERDICT
from omicsfdr._store import ASH_KEY
from omicsfdr.get._calls import calls_of, rate_of, rule_in_words
from omicsfdr.stats._numerics._rates import step_up
from omicsfdr.stats._numerics._tails import z_to_p

if TYPE_CHECKING:
    from anndata import AnnData


def summary(adata: "AnnData", key: str = ASH_KEY, *, fdr: float = 0.05) -> pd.DataFrame:
    """What was found, one row for each group.

    Parameters
    ----------
    adata
        An object on which a function of `omicsfdr.tl` was run.
    key
        Its `key_added`.
    fdr
        The error rate at which calls are counted.

    Returns
    -------
    pandas.DataFrame
        `group`; `n_group` and `n_reference`, the cells or samples compared, where known; `genes`
        and `genes_used`; and the answer that the plots and the report give too: `called`, the genes
        whose `called_by` is at most `fdr`, of which `up` rise and `down` fall. `called_by` is
        "svalue" for ash, cash and mash, and else "qvalue".

        Then come `pi0`, and the counts by each rule: `calls` by q-value (by s-value if the prior
        has no point mass at zero), `calls_svalue`, and `calls_bh` by Benjamini and Hochberg's
        method. ash and mash add their `alpha`. cash adds its noise, and locfdr its null and its
        power: `efdr`, and `efdr_2x` for twice the samples, which is NaN where too few genes stand
        out to project from.

        `rule` says in words what makes a call. With `lfc_threshold`, that is `svalue_beyond`.
        Across samples, `verdict` says in a sentence whether the groups differ by a broad response,
        chance was taken out, or the samples can't tell; see :doc:`/decorrelation`.

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type")
    >>> of.tl.ash(adata)
    >>> of.get.summary(adata)[["group", "genes_used"]]
      group  genes_used
    0     B        2000
    1    NK        2000
    2     T        2000
    """
    return summarize(_store.read(adata, key), fdr)


def summarize(
    analysis: _store.Analysis,
    fdr: float = 0.05,
    groups: object = None,
    word: Callable[[str], str] = str,
) -> pd.DataFrame:
    """The table that `summary` returns, with its verdicts as `word` words them."""
    fdr = as_number(fdr, "fdr", 0, 1)
    table = pd.DataFrame([_row(analysis, position, fdr) for position in analysis.positions(groups)])
    if analysis.method is not None:
        table["rule"] = rule_in_words(analysis, fdr)
    notices = [*analysis.contrasts.notices, *analysis.notices]
    if verdicts := {one.group: word(one.text) for one in notices if one.kind == VERDICT}:
        table["verdict"] = table["group"].map(verdicts)
    return table


def _row(analysis: _store.Analysis, position: int, fdr: float) -> dict[str, Any]:
    is_used = analysis.is_used(position)
    columns = {name: values[is_used] for name, values in analysis.columns(position).items()}
    row: dict[str, Any] = {"group": analysis.groups[position]}
    if any(sizes := analysis.facts(position).sizes):
        row["n_group"], row["n_reference"] = sizes
    row |= {"genes": len(is_used), "genes_used": len(columns["pvalue"])}
    facts, pvalue = analysis.facts(position), columns["pvalue"]
    is_other_test = facts.terms > 1 or not facts.uniform_null
    if is_other_test and analysis.method is not None and analysis.method.needs != "pvalues":
        pvalue = z_to_p(columns["z"])  # Counts that stand together come from one test.
    by_bh = {"calls_bh": np.sum(step_up(pvalue) <= fdr)}
    if analysis.method is None:
        return row | by_bh
    result = analysis.result(position)
    calls = calls_of(analysis, position, fdr)
    row |= {"called": calls.is_called.sum(), "called_by": rate_of(analysis)}
    if "z" in columns:
        row |= {"up": calls.is_up.sum(), "down": calls.is_down.sum()}
    row["pi0"] = np.nanmean(result.pi0)
    rates = {
        "calls": "qvalue" if analysis.method.has_qvalues(result) else "svalue",
        "calls_svalue": "svalue",
        "calls_alone": "svalue_alone",
        "calls_beyond": "svalue_beyond",
    }
    row |= {name: np.sum(columns[rate] <= fdr) for name, rate in rates.items() if rate in columns}
    return row | by_bh | dict(analysis.method.summary(result))
