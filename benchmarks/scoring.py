"""Score each method's answer against a draw's verification, and tabulate many draws."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks import draws
from benchmarks.common import Row, markdown
from benchmarks.draws import Draw

RATE = 0.05
OURS, PLAIN_ASH = "omicsfdr", "plain ash"
_TOP = 200
# Added to each count, so that a study with next to no calls doesn't decide a mean of ratios.
_FEW_CALLS = 5


class Answer(NamedTuple):
    """Each gene's fold change and error rate, and the keys that rank the genes, foremost first."""

    lfc: Any
    rate: Any
    ranking: tuple[Any, ...] = ()


def scores(answers: dict[str, Answer], unshrunk: Any, draw: Draw, **labels: Any) -> Iterator[Row]:
    """Errors are summed over the genes that every method tested."""
    is_shared = np.isfinite([draw.effect, unshrunk, *(one.lfc for one in answers.values())]).all(0)

    def error(lfc: Any) -> float:
        return np.sum(((lfc - draw.effect) ** 2 - draw.se**2)[is_shared])

    for method, (lfc, rate, ranking) in answers.items():
        is_called = np.asarray(rate <= RATE) & np.isfinite(draw.effect)
        agrees = np.where(lfc == 0, unshrunk, lfc) * draw.effect > 0
        is_confirmed = agrees & (np.abs(draw.effect) > 1.96 * draw.se)
        yield labels | {
            "method": method,
            "calls": is_called.sum(),
            "confirmed": np.sum(is_called & is_confirmed),
            "wrong": np.sum(is_called & ~agrees),
            "top": is_confirmed[np.lexsort((ranking or (rate,))[::-1])[:_TOP]].mean(),
            "error": error(lfc),
            "unshrunk": error(unshrunk),
        }


def show_studies(title: str, runs: pd.DataFrame) -> None:
    means = runs.groupby(["study", "method"], sort=False).mean(numeric_only=True)
    cells = pd.Series(
        [
            f"{one.confirmed:,.0f} / {f'{one.wrong / one.calls:.2f}' if one.calls else '–'} / "
            f"{one.error / one.unshrunk:.2f} / {one.top:.3f}"
            for one in means.itertuples()
        ],
        means.index,
    )
    table = cells.unstack().loc[runs["study"].unique(), runs["method"].unique()].fillna("–")
    print(f"{title}: confirmed calls in a draw / wrong sign / error / top {_TOP}\n")
    print(markdown(table), flush=True)


def show_summary(title: str, runs: pd.DataFrame) -> None:
    """Ratios are geometric means over the clear studies and the sizes that a method was run on."""
    is_weak = runs["study"].isin(draws.WEAK)
    means = runs[~is_weak].groupby(["method", "study", "size"], sort=False).mean(numeric_only=True)
    table = {}
    for method in runs["method"].unique():
        own = means.loc[method]
        bh, plain = (means.loc[name].loc[own.index] for name in ("BH", PLAIN_ASH))
        gain = (own.confirmed + _FEW_CALLS) / (bh.confirmed + _FEW_CALLS)
        error = own.error / own.unshrunk / (plain.error / plain.unshrunk)
        table[method] = {
            "Confirmed": np.exp(np.log(own.confirmed + _FEW_CALLS).mean()),
            "Over BH's": np.exp(np.log(gain).mean()),
            "Wrong sign": own.wrong.sum() / own.calls.sum(),
            "Error, over plain ash's": np.exp(np.log(error).mean()),
            "At worst": error.max(),
            f"Top {_TOP}": own.top.mean(),
            "Less BH's": (own.top - bh.top).mean(),
            "Wrong signs in weak studies": runs.wrong[is_weak & (runs.method == method)].sum(),
        }
    print(f"{title}\n", markdown(pd.DataFrame(table).T.rename_axis("Method")), sep="\n", flush=True)


def show_mocks(title: str, runs: pd.DataFrame) -> None:
    false = (runs["wrong"] / runs["calls"].clip(lower=1)).groupby(runs["method"], sort=False)
    # DESeq2 and edgeR can't take arrays, so each method is set against BH on its own splits.
    true = runs.pivot_table("confirmed", "study", "method", sort=False)
    table = pd.DataFrame(
        {
            "FDR": false.mean(),
            "Its se": false.sem(),
            "Splits over 0.2": false.agg(lambda own: f"{sum(own > 0.2)} of {len(own)}"),
            "True calls over BH's": true.sum() / (true.notna().T @ true["BH"]),
        }
    )
    print(f"{title}, mock comparisons\n", markdown(table), sep="\n", flush=True)
