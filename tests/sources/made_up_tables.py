"""Tables of test results whose p-values come from scipy, in each way that tools compute them."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.stats import norm

from omicsfdr._sources.table.from_table import TableOptions, from_table
from tests.support import any_warnings, warning_kinds


def draw(rows=600, seed=0, signal=0.2):
    """A generator, and effects with their standard errors."""
    rng = np.random.default_rng(seed)
    se = rng.lognormal(-1.2, 0.5, rows)
    truth = np.where(rng.random(rows) < signal, rng.normal(0, 1.5, rows), 0)
    # Beyond a z of 37 the p-value would be 0, and give no standard error.
    return rng, truth.clip(-33 * se, 33 * se), se


def wald(rows=600, seed=0, signal=0.2):
    """A plain DESeq2 table."""
    rng, truth, se = draw(rows, seed, signal)
    effect = truth + se * rng.normal(size=rows)
    columns = {"log2FoldChange": effect, "lfcSE": se, "stat": effect / se}
    table = pd.DataFrame(columns, index=[f"g{row}" for row in range(rows)])
    return table.assign(pvalue=2 * norm.sf(table.stat.abs()))


def t_test(rows=600, seed=0, signal=0.2, df=8.0):
    """A limma table. `df` may be a range, from which each gene draws its own."""
    rng, truth, se = draw(rows, seed, signal)
    df = rng.uniform(*df, rows) if isinstance(df, tuple) else df
    effect, se = truth + se * rng.normal(size=rows), se * np.sqrt(rng.chisquare(df, rows) / df)
    columns = {"logFC": effect, "t": effect / se, "P.Value": 2 * stats.t.sf(abs(effect / se), df)}
    return pd.DataFrame(columns, index=[f"g{row}" for row in range(rows)])


def with_se(limma):
    se = limma.logFC / limma.t
    return pd.DataFrame({"effect": limma.logFC, "se": se, "pvalue": limma["P.Value"]})


def likelihood_ratio(rows, seed, signal, df):
    table = wald(rows, seed, signal)
    others = np.random.default_rng([seed, 1]).normal(size=(df - 1, rows))
    stat = table.stat**2 + (others**2).sum(axis=0)
    return table.assign(stat=stat, pvalue=stats.chi2.sf(stat, df))


def alternative(name, threshold):
    """DESeq2's results(altHypothesis=name, lfcThreshold=threshold)."""

    def make(rows=600, seed=0, signal=0.2):
        table = wald(rows, seed, signal)
        effect, se = table.log2FoldChange.to_numpy(), table.lfcSE.to_numpy()

        def beyond(end):
            return norm.sf((abs(effect) - end) / se) + norm.sf((abs(effect) + end) / se)

        ends = (np.arange(200)[:, None] + 0.5) / 200 * threshold
        pvalue = {
            "greaterAbs": lambda: beyond(threshold),
            "greaterAbs2014": lambda: np.minimum(2 * norm.sf((abs(effect) - threshold) / se), 1),
            "greaterAbsUPSHOT": lambda: beyond(ends).mean(axis=0),
            "lessAbs": lambda: norm.sf((threshold - abs(effect)) / se),
            "greater": lambda: norm.sf((effect - threshold) / se),
            "less": lambda: norm.sf((-threshold - effect) / se),
            "PyDESeq2's greater": lambda: norm.sf(np.maximum((effect - threshold) / se, 0)),
            "PyDESeq2's lessAbs": lambda: norm.sf(np.maximum((threshold - abs(effect)) / se, 0)),
            "PyDESeq2's lfc_null": lambda: 2 * norm.sf(abs(effect - threshold) / se),
        }[name]()
        return table.assign(pvalue=pvalue).drop(columns="stat")

    return make


def rounded(table, style):
    """As it reads after being saved in a printf style."""
    numbers = table.select_dtypes(float)
    return table.assign(
        **{name: np.char.mod(style, numbers[name]).astype(float) for name in numbers}
    )


def read(table, **reading):
    """The first contrast that the methods would be given, and the kinds of warning raised."""
    with any_warnings() as notices:
        contrasts, _ = from_table(
            table, "the table", TableOptions(**reading), table.index.astype(str), alternatives=[]
        )
    return contrasts[0], warning_kinds(notices)


def objections(table, **reading):
    return [objection.kind for objection in read(table, **reading)[0].group.objections]
