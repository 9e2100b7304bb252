"""Results group by group, and sample by sample."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from omicsfdr import _store
from omicsfdr._model.analysis import Analysis, View
from omicsfdr._model.contrast import SampleTable
from omicsfdr._utils.arguments import as_number
from omicsfdr._utils.docstrings import with_shared_docs
from omicsfdr._utils.messages import VERDICT, InputError
from omicsfdr.stats._numerics.rates import step_up

if TYPE_CHECKING:
    from anndata import AnnData


def summary(adata: "AnnData", key: str = _store.ASH_KEY, *, fdr: float = 0.05) -> pd.DataFrame:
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
        `group`, and its `answer` in words, which the plots and the report give too. Then
        `n_group` and `n_reference`, the cells or samples compared, where known; `genes` and
        `genes_used`; and that answer in numbers: `called`, the genes whose `called_by` is at most
        `fdr`, of which `up` rise and `down` fall. `called_by` is "svalue" for ash, cash and mash,
        and else "qvalue".

        The others are for comparison: `pi0`; `calls` by q-value (by s-value if the prior has no
        point mass at zero), `calls_svalue`, `calls_bh` by Benjamini and Hochberg's method, and
        `calls_table` by a table's own adjusted p-values. ash and mash add their `alpha`. cash adds
        its noise, and locfdr its null and its power: `efdr`, and `efdr_2x` for twice the samples,
        which is NaN where too few genes stand out to project from.

        `rule` says in words what makes a call. With `lfc_threshold`, that is `svalue_beyond`.
        Across samples, `response_probability` is that of a broad response, and `verdict` says what
        hangs on it; see :doc:`/decorrelation`.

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
    analysis: Analysis,
    fdr: float = 0.05,
    groups: object = None,
    word: Callable[[str], str] = str,
) -> pd.DataFrame:
    """The table that `summary` returns, with its verdicts as `word` words them."""
    fdr = as_number(fdr, "fdr", 0, 1)
    table = pd.DataFrame([_row(view, fdr) for view in analysis.views(groups)])
    if analysis.method is not None:
        table["rule"] = analysis.rule(fdr)
        table.insert(1, "answer", [_answer(row) for row in table.to_dict("records")])
    probabilities = [view.contrast.group.probability for view in analysis.views(groups)]
    if any(one is not None for one in probabilities):
        table["response_probability"] = np.array(probabilities, float)
    notices = [*analysis.contrasts.notices, *analysis.notices]
    if verdicts := {one.group: word(one.text) for one in notices if one.kind == VERDICT}:
        table["verdict"] = table["group"].map(verdicts)
    return table


def _answer(row: dict[str, Any]) -> str:
    ways = f": {row['up']:,.0f} up, {row['down']:,.0f} down" if row.get("up", np.nan) >= 0 else ""
    return f"{row['called']:,} called" + ways * bool(row["called"])


def _row(view: View, fdr: float) -> dict[str, Any]:
    method, facts = view.analysis.method, view.contrast.group
    columns = {name: values[view.is_used] for name, values in view.columns.items()}
    row: dict[str, Any] = {"group": view.group}
    if any(facts.sizes):
        row["n_group"], row["n_reference"] = facts.sizes
    row |= {"genes": len(view.is_used), "genes_used": len(columns["pvalue"])}
    by_bh = {"calls_bh": np.sum(step_up(view.bh_pvalue) <= fdr)}
    if facts.adjusted_name:
        by_bh["calls_table"] = np.sum(view.columns["source_adjusted"] <= fdr)
    if method is None:
        return row | by_bh
    calls = {name: chosen.sum() for name, chosen in view.calls(fdr).items()}
    row |= {"called": calls.pop("yes"), "called_by": view.analysis.rate}
    row |= (calls if "z" in columns else {}) | {"pi0": np.nanmean(view.fit.pi0)}
    has_qvalues = not hasattr(view.fit, "prior") or view.fit.prior.allows_zero
    rates = {
        "calls": "qvalue" if has_qvalues else "svalue",
        "calls_svalue": "svalue",
        "calls_alone": "svalue_alone",
        "calls_beyond": "svalue_beyond",
    }
    row |= {name: np.sum(columns[rate] <= fdr) for name, rate in rates.items() if rate in columns}
    return row | by_bh | dict(method.summary(view.fit))


@with_shared_docs
def samples(adata: "AnnData", key: str = _store.ASH_KEY) -> pd.DataFrame:
    """One row for each sample of each comparison across samples.

    Parameters
    ----------
    {stored} A contrast's will do too.

    Returns
    -------
    pandas.DataFrame
        `group`, which names the comparison; `sample`; its `condition`; its `cells` and its `depth`
        in counts, where those are known; its `residual_variance`, which is about 1 for a typical
        sample; and `flag`, which is empty, or says that it is "shallow", "noisy" or "nearer the
        other group". A flagged sample is still used.

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "condition", reference="control", sample_key="donor")
    >>> of.get.samples(adata).loc[0, ["sample", "condition", "flag"]].tolist()
    ['donor1', 'treated', '']
    """
    parts = []
    for view in _store.read(adata, key).views():
        own = samples_of(view)
        columns = {"group": view.group, "sample": own.names, "condition": own.conditions}
        numbers = {"cells": own.cells, "depth": own.depth, "residual_variance": own.variance}
        parts.append(pd.DataFrame({**columns, **numbers, "flag": own.flags}))
    return pd.concat(parts, ignore_index=True)


def samples_of(view: View) -> SampleTable:
    """One comparison's samples, or a refusal that says why there are none."""
    if (table := view.contrast.group.samples) is not None:
        return table
    if view.analysis.contrasts.origin.replicates == "samples":
        raise InputError("This result was stored without its samples. Run of.tl.contrast again.")
    raise InputError(
        "This result doesn't compare samples. Use of.tl.contrast with sample_key=, or with "
        'rows="samples".'
    )
