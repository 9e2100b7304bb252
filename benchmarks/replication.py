"""Does the answer of a small study replicate?

Usage: python -m benchmarks.replication [PART ...] [--seed N] [--no-peers]

studies     5 v 5 and 10 v 10 drawn from eight large studies, beside limma-voom, edgeR, DESeq2, and
            DESeq2 followed by ashr. The samples left over verify each result.
mocks       5 v 5 within the larger group of each study, with known effects added to 10% of genes.
small       Both of those at 3 v 3, and in pairs.
tables      ash on edgeR's tables of the 5 v 5 draws, which have no standard errors. It needs R.
markers     Markers from a random quarter of the cells of two data sets, verified by the rest.
cell_types  mash across cell types in a few donors, verified by the other donors.

A call is a rate of at most 0.05: the s-value for ash, and else the adjusted p-value. It is
confirmed if the verification has its sign, by more than 1.96 standard errors. The error is the mean
squared error of the fold changes, less the verification's own, over that of the unshrunk ones.

`benchmarks/install_peers.sh` installs the peers.
"""

import argparse
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import anndata
import numpy as np
import pandas as pd

import omicsfdr as of
from benchmarks import draws
from benchmarks.common import REAL_DATA, markdown, quietly
from benchmarks.draws import Draw
from benchmarks.fitting import PLAIN, fitted, in_r

RATE = 0.05
OURS, EARLIER = "omicsfdr", "plain ash"
_DRAWS = {3: 20, 5: 20, 10: 10}
_MOCKS = 20
# For each method: each gene's fold change, and its error rate.
Answers = dict[str, tuple[Any, Any]]
Row = dict[str, Any]


def scores(answers: Answers, unshrunk: Any, draw: Draw, **labels: Any) -> Iterator[Row]:
    """Errors are summed over the genes that every method tested."""
    is_shared = np.isfinite([draw.effect, unshrunk, *(lfc for lfc, _ in answers.values())]).all(0)

    def error(lfc: Any) -> float:
        return np.sum(((lfc - draw.effect) ** 2 - draw.se**2)[is_shared])

    for method, (lfc, rate) in answers.items():
        is_called = np.asarray(rate <= RATE) & np.isfinite(draw.effect)
        agrees = np.asarray(lfc * draw.effect > 0)
        yield labels | {
            "method": method,
            "calls": is_called.sum(),
            "confirmed": np.sum(is_called & agrees & (np.abs(draw.effect) > 1.96 * draw.se)),
            "wrong": np.sum(is_called & ~agrees),
            "error": error(lfc),
            "unshrunk": error(unshrunk),
        }


def _in_r(drawn: list[Draw]) -> list[pd.DataFrame]:
    return in_r("replication_peers.R", [one.adata for one in drawn], then="replication_ashr.R")


def _compared(name: str, drawn: Iterable[Draw], *, peers: bool = False) -> Iterator[Row]:
    drawn = list(drawn)
    others = _in_r(drawn) if peers else [pd.DataFrame()] * len(drawn)
    for draw, table in zip(drawn, others, strict=True):
        design = {"reference": "b", "rows": "samples"}
        design |= {"paired": "donor"} if "donor" in draw.adata.obs else {}
        ours = fitted(draw.adata, "arm", **design)
        plain = fitted(draw.adata, "arm", **design, **PLAIN)
        answers = {OURS: (ours.lfc, ours.svalue), EARLIER: (plain.lfc, plain.svalue)}
        answers["BH"] = plain.lfc_raw, plain.bh
        for peer in (column.removesuffix(".lfc") for column in table.filter(like=".lfc")):
            answers[peer] = table[f"{peer}.lfc"], table[f"{peer}.rate"]
        yield from scores(answers, plain.lfc_raw, draw, study=name, verdict=ours.attrs["verdict"])


def _drawn(name: str, size: int, seed: int, *, paired: bool = False) -> Iterator[Draw]:
    rng = draws.generator(seed, name, size, paired)
    return draws.draws(draws.load(name, seed), size, _DRAWS[size], rng, paired=paired)


def _mocked(name: str, size: int, seed: int, *, paired: bool = False) -> Iterator[Draw]:
    rng = draws.generator(seed, name, size, paired, "mock")
    return draws.mock_draws(draws.load(name, seed), size, _MOCKS, rng, paired=paired)


def show_replication(title: str, rows: Iterable[Row]) -> None:
    runs = pd.DataFrame(rows)
    means = runs.groupby(["study", "method"], sort=False).mean(numeric_only=True)
    means["error"] /= means["unshrunk"]
    cells = pd.Series(
        [
            f"{one.confirmed:,.0f} / {f'{one.wrong / one.calls:.2f}' if one.calls else '–'} / "
            f"{one.error:.2f}"
            for one in means.itertuples()
        ],
        means.index,
    )
    table = cells.unstack().loc[runs["study"].unique(), runs["method"].unique()].fillna("–")
    if "verdict" in runs:
        said = runs[runs["method"] == OURS].groupby("study")["verdict"]
        table["Response / can't tell / chance"] = said.agg(
            lambda own: " / ".join(str(sum(own == v)) for v in ("response", "can't tell", "chance"))
        )
    print(f"{title}: confirmed calls in a draw / wrong sign / error\n", markdown(table), sep="\n")

    ratios = means.xs(OURS, level="method") / means.xs(EARLIER, level="method")
    ratios = ratios[~ratios.index.isin(draws.WEAK)]
    for figure in "confirmed", "error":
        own = ratios[figure]
        mean = np.exp(np.log(own).mean())
        print(f"{figure} over {EARLIER}'s: {mean:.2f} ({own.min():.2f} to {own.max():.2f})")
    if len(weak := runs[runs["study"].isin(draws.WEAK)]):
        print("Wrong signs in the weak studies:", weak.groupby("method")["wrong"].sum().to_dict())
    print(flush=True)


def show_mocks(title: str, rows: Iterable[Row]) -> None:
    runs = pd.DataFrame(rows)
    false = (runs["wrong"] / runs["calls"].clip(lower=1)).groupby(runs["method"], sort=False)
    # DESeq2 and edgeR can't take arrays, so each method is set against BH on its own splits.
    true = runs.pivot_table("confirmed", "study", "method", sort=False)
    table = pd.DataFrame(
        {
            "FDR": false.mean(),
            "Splits over 0.2": false.agg(lambda own: f"{sum(own > 0.2)} of {len(own)}"),
            "True calls over BH's": true.sum() / (true.notna().T @ true["BH"]),
        }
    )
    print(f"{title}, mock comparisons\n", markdown(table), sep="\n", flush=True)


def studies(seed: int, peers: bool) -> None:
    for size in 5, 10:
        each = (_compared(name, _drawn(name, size, seed), peers=peers) for name in draws.STUDIES)
        show_replication(f"{size} v {size}", (row for rows in each for row in rows))


def mocks(seed: int, peers: bool) -> None:
    each = (_compared(name, _mocked(name, 5, seed), peers=peers) for name in draws.STUDIES)
    show_mocks("5 v 5", (row for rows in each for row in rows))


def small(seed: int, _: bool) -> None:
    designs = [(f"{name}, 3 v 3", name, 3, False) for name in draws.STRONG]
    designs += [(name, name, 3, False) for name in draws.WEAK]
    designs += [(f"{draws.PAIRED}, {size} pairs", draws.PAIRED, size, True) for size in _DRAWS]
    each = (_compared(title, _drawn(name, n, seed, paired=p)) for title, name, n, p in designs)
    show_replication("Small and paired", (row for rows in each for row in rows))
    for title, size, paired in ("3 v 3", 3, False), ("3 pairs", 3, True), ("5 pairs", 5, True):
        each = (_compared(name, _mocked(name, size, seed, paired=paired)) for name in draws.STUDIES)
        show_mocks(title, (row for rows in each for row in rows))


def tables(seed: int, _: bool) -> None:
    def compared(name: str, drawn: list[Draw]) -> Iterator[Row]:
        for draw, found in zip(drawn, _in_r(drawn), strict=True):
            table = pd.DataFrame({"logFC": found["edgeR.lfc"], "PValue": found["edgeR.p"]})
            answers = {}
            for method, alpha in {OURS: "estimate", EARLIER: 0}.items():
                with quietly():
                    fit = of.fit_table(table, effect="logFC", pvalue="PValue", alpha=alpha)
                answers[method] = fit["ash_lfc"], fit["ash_svalue"]
            answers["BH"] = table["logFC"], found["edgeR.rate"]
            yield from scores(answers, table["logFC"], draw, study=name)

    counted = [name for name in draws.STUDIES if draws.load(name, seed).uns["scale"] == "counts"]
    for show, source in (show_replication, _drawn), (show_mocks, _mocked):
        each = (compared(name, list(source(name, 5, seed))[:10]) for name in counted)
        show("edgeR's tables", (row for rows in each for row in rows))


def _fits(
    draw: Draw, tool: Any, groupby: str, design: dict[str, Any], name: str, **more: dict[str, Any]
) -> Iterator[Row]:
    """Several groups, whose verification is laid end to end in the order of `uns["groups"]`."""
    adata, answers = draw.adata, {}
    for method, options in {OURS: {}, **more, EARLIER: PLAIN}.items():
        with quietly(), warnings.catch_warnings(action="ignore"):
            of.tl.contrast(adata, groupby, **design, decorrelate=options.get("decorrelate", "auto"))
            tool(adata, "contrast", alpha=options.get("alpha", "estimate"), key_added="fit")
        rows = pd.MultiIndex.from_product([adata.uns["groups"], adata.var_names])
        found = of.get.results(adata, "fit").set_index(["group", "gene"]).reindex(rows)
        answers[method] = found["lfc"].to_numpy(), found["svalue"].to_numpy()
    return scores(answers, found["lfc_raw"].to_numpy(), draw, study=name)


def markers(seed: int, _: bool) -> None:
    rows: list[Row] = []
    for name, file in {"PBMC 3k": "pbmc3k", "Kang, untreated": "kang_ctrl_8donors"}.items():
        cells = anndata.read_h5ad(REAL_DATA / f"{file}.h5ad")
        for draw in draws.marker_draws(cells, 5, draws.generator(seed, name)):
            rows += _fits(draw, of.tl.ash, "cell_type", {"rows": "cells"}, name)
    show_replication("Markers", rows)


def cell_types(seed: int, _: bool) -> None:
    rows: list[Row] = []
    fixed = {f"α = {alpha}": {"alpha": alpha} for alpha in (0, 0.5, 1)}
    design = {"reference": "b", "sample_key": "donor", "split_by": "cell_type", "rows": "samples"}
    for name, (samples, size) in draws.cell_type_studies(seed).items():
        for draw in draws.cell_type_draws(samples, size, 8, draws.generator(seed, name)):
            rows += _fits(draw, of.tl.mash, "arm", design, name, **fixed)
    show_replication("mash", rows)


def main() -> None:
    parts = {one.__name__: one for one in (studies, mocks, small, tables, markers, cell_types)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-peers", dest="peers", action="store_false", help="leave R out")
    options = parser.parse_args()
    for name in options.parts or parts:
        parts[name](options.seed, options.peers)


if __name__ == "__main__":
    main()
