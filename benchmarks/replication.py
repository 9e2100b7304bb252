"""Does the answer of a small study replicate?

Usage: python -m benchmarks.replication [PART ...] [--seed N] [--studies FOLDER]

studies     3, 5 and 10 a side, drawn from 14 large studies whose other samples verify each result.
large       The calls at 20 a side in the clear studies, and among 79 leukaemias.
mocks       5 v 5 within the larger group of each study, with known effects added to 10% of genes.
small       The same at 3 v 3, and in pairs.
peers       Half of the draws and mocks of 5 v 5, beside limma-voom, edgeR, DESeq2, and DESeq2
            followed by ashr. It needs R.
single      qvalue, cash and locfdr on the mocks of 5 v 5, by q-value.
tables      ash on edgeR's tables of the 5 v 5 draws, which have no standard errors. It needs R.
markers     Markers from a random quarter of the cells of two data sets, verified by the rest.
cell_types  mash across cell types in a few donors, verified by the other donors.

A call is a rate of at most 0.05: the s-value for ash, and else the adjusted p-value. It is
confirmed if the verification has its sign, by more than 1.96 standard errors. The error is the mean
squared error of the fold changes, less the verification's own, over that of the unshrunk ones. The
top 200 is the confirmed share of the 200 best-ranked genes, by lfsr and then p.

--studies takes a folder of your own in place of the 14, for all parts but the last two. Each is an
h5ad of samples × genes, with two values in `obs["group"]`, and `uns["scale"]` "counts" or "log". If
`obs["donor"]` is there, each donor has one sample in each group. A size that leaves under three
samples a side to verify it is passed over. Every such study counts as clear.

`benchmarks/install_peers.sh` installs the peers.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd

import omicsfdr as of
from benchmarks import draws
from benchmarks.common import (
    REAL_DATA,
    Row,
    markdown,
    or_toy,
    parser_for,
    quietly,
    repeats,
    rows_of_each,
)
from benchmarks.draws import Draw
from benchmarks.fitting import PLAIN, fitted, in_r
from benchmarks.mocks import leukaemias
from benchmarks.scoring import (
    OURS,
    PLAIN_ASH,
    RATE,
    Answer,
    scores,
    show_mocks,
    show_studies,
    show_summary,
)

_DRAWS = {3: 20, 5: 20, 10: 10, 20: 3}
_MOCKS, _IN_R = 20, or_toy(10, 1)
_ALL = list(draws.STUDIES)[: or_toy(None, 2)]


class _TooFewSamples(Exception):
    pass


def _of_each(rows: Callable[[str], Iterable[Row]], names: Iterable[str]) -> pd.DataFrame:
    if (runs := rows_of_each(rows, names)).empty:
        raise _TooFewSamples
    return runs


def _in_r(drawn: list[Draw]) -> list[pd.DataFrame]:
    return in_r("replication_peers.R", [one.adata for one in drawn], then="replication_ashr.R")


def _answers(adata: anndata.AnnData, groupby: str, **design: Any) -> dict[str, Answer]:
    ours, plain = fitted(adata, groupby, **design), fitted(adata, groupby, **design, **PLAIN)
    return {
        OURS: Answer(ours.lfc, ours.svalue, (ours.lfsr, ours.pvalue)),
        PLAIN_ASH: Answer(plain.lfc, plain.svalue, (plain.lfsr, plain.pvalue)),
        "BH": Answer(plain.lfc_raw, plain.bh, (plain.pvalue,)),
    }


def _compared(name: str, drawn: list[Draw], *, peers: bool = False) -> Iterator[Row]:
    others = _in_r(drawn) if peers and drawn else [pd.DataFrame()] * len(drawn)
    for draw, table in zip(drawn, others, strict=True):
        paired = "donor" if "donor" in draw.adata.obs else None
        answers = _answers(draw.adata, "arm", reference="b", rows="samples", paired=paired)
        for peer in (column.removesuffix(".lfc") for column in table.filter(like=".lfc")):
            lfc, rate, pvalue = (table[f"{peer}.{column}"] for column in ("lfc", "rate", "p"))
            answers[peer] = Answer(lfc, rate, (pvalue,))
        yield from scores(answers, answers["BH"].lfc, draw, study=name)


def _drawn(name: str, size: int, seed: int) -> list[Draw]:
    rng = draws.generator(seed, name, size)
    return list(draws.draws(draws.load(name, seed), size, repeats(_DRAWS[size]), rng))


def _mocked(name: str, size: int, seed: int, *, paired: bool = False) -> list[Draw]:
    rng = draws.generator(seed, name, size, paired, "mock")
    return list(draws.mock_draws(draws.load(name, seed), size, repeats(_MOCKS), rng, paired=paired))


def studies(seed: int, names: list[str]) -> None:
    def rows(name: str) -> Iterator[Row]:
        for size in 3, 5, 10:
            for row in _compared(name, _drawn(name, size, seed)):
                yield row | {"size": size}

    runs = _of_each(rows, names)
    for size, own in runs.groupby("size"):
        show_studies(f"{size} a side", own)
    sets = {"Developed on": draws.DEVELOPED_ON, "Held out": draws.HELD_OUT, "All": names}
    for title, chosen in sets.items():
        if (is_chosen := runs["study"].isin(chosen)).any():
            show_summary(f"{title}, at 3, 5 and 10 a side", runs[is_chosen])


def large(seed: int, names: list[str]) -> None:
    clear = [name for name in names if name not in draws.WEAK]
    runs = _of_each(lambda name: _compared(name, _drawn(name, 20, seed)), clear)
    calls = runs.pivot_table("calls", "study", "method", sort=False)
    if names == _ALL:
        answers = _answers(leukaemias(), "subtype", reference="NEG").items()
        calls.loc["ALL, 37 v 42"] = {name: np.sum(one.rate <= RATE) for name, one in answers}
    print("Calls at 20 a side\n", markdown(calls, 0), sep="\n", flush=True)


def _show_mocks(
    title: str, size: int, seed: int, names: list[str], *, paired: bool = False
) -> None:
    runs = _of_each(lambda n: _compared(n, _mocked(n, size, seed, paired=paired)), names)
    show_mocks(title, runs)
    if (is_held_out := runs["study"].isin(draws.HELD_OUT)).any():
        show_mocks(f"{title}, held out", runs[is_held_out])


def mocks(seed: int, names: list[str]) -> None:
    _show_mocks("5 v 5", 5, seed, names)


def small(seed: int, names: list[str]) -> None:
    for title, size, paired in ("3 v 3", 3, False), ("3 pairs", 3, True), ("5 pairs", 5, True):
        _show_mocks(title, size, seed, names, paired=paired)


def peers(seed: int, names: list[str]) -> None:
    def beside(source: Callable[[str, int, int], list[Draw]]) -> pd.DataFrame:
        return _of_each(lambda n: _compared(n, source(n, 5, seed)[:_IN_R], peers=True), names)

    show_studies("5 a side", runs := beside(_drawn).assign(size=5))
    show_summary("5 a side", runs)
    show_mocks("5 v 5", beside(_mocked))


def single(seed: int, names: list[str]) -> None:
    def rows(name: str) -> Iterator[Row]:
        for draw in _mocked(name, 5, seed)[:10]:
            plain = fitted(draw.adata, "arm", reference="b", rows="samples", **PLAIN)
            answers = {"BH": Answer(plain.lfc_raw, plain.bh)}
            found = fitted(draw.adata, "arm", reference="b", rows="samples")
            for method in "qvalue", "cash", "locfdr":
                with quietly():
                    getattr(of.tl, method)(draw.adata, "contrast")
                answers[method] = Answer(found.lfc_raw, of.get.results(draw.adata, method).qvalue)
            yield from scores(answers, plain.lfc_raw, draw, study=name)

    show_mocks("5 v 5", _of_each(rows, names))


def tables(seed: int, names: list[str]) -> None:
    def compared(name: str, drawn: list[Draw]) -> Iterator[Row]:
        for draw, found in zip(drawn, _in_r(drawn) if drawn else [], strict=True):
            table = pd.DataFrame({"logFC": found["edgeR.lfc"], "PValue": found["edgeR.p"]})
            answers = {}
            for method, alpha in {OURS: "estimate", "α = 0": 0}.items():
                with quietly():
                    fit = of.fit_table(table, effect="logFC", pvalue="PValue", alpha=alpha)
                answers[method] = Answer(fit["ash_lfc"], fit["ash_svalue"])
            answers["BH"] = Answer(table["logFC"], found["edgeR.rate"])
            yield from scores(answers, table["logFC"], draw, study=name)

    counted = [name for name in names if draws.load(name, seed).uns["scale"] == "counts"]
    show_studies(
        "edgeR's tables", _of_each(lambda n: compared(n, _drawn(n, 5, seed)[:_IN_R]), counted)
    )
    show_mocks(
        "edgeR's tables", _of_each(lambda n: compared(n, _mocked(n, 5, seed)[:_IN_R]), counted)
    )


def _fits(
    draw: Draw, tool: Any, groupby: str, design: dict[str, Any], name: str, **more: dict[str, Any]
) -> Iterator[Row]:
    """Several groups, whose verification is laid end to end in the order of `uns["groups"]`."""
    adata, answers = draw.adata, {}
    for method, options in {OURS: {}, **more}.items():
        with quietly(), warnings.catch_warnings(action="ignore"):
            of.tl.contrast(adata, groupby, **design, decorrelate=options.get("decorrelate", "auto"))
            tool(adata, "contrast", alpha=options.get("alpha", "estimate"), key_added="fit")
        rows = pd.MultiIndex.from_product([adata.uns["groups"], adata.var_names])
        found = of.get.results(adata, "fit").set_index(["group", "gene"]).reindex(rows)
        answers[method] = Answer(found["lfc"].to_numpy(), found["svalue"].to_numpy())
    return scores(answers, found["lfc_raw"].to_numpy(), draw, study=name)


def markers(seed: int, _: list[str]) -> None:
    rows: list[Row] = []
    for name, file in {"PBMC 3k": "pbmc3k", "Kang, untreated": "kang_ctrl_8donors"}.items():
        cells = anndata.read_h5ad(REAL_DATA / f"{file}.h5ad")
        for draw in draws.marker_draws(cells, or_toy(5, 1), draws.generator(seed, name)):
            rows += _fits(
                draw, of.tl.ash, "cell_type", {"rows": "cells"}, name, **{"α = 0": {"alpha": 0}}
            )
    show_studies("Markers", pd.DataFrame(rows))


def cell_types(seed: int, _: list[str]) -> None:
    rows: list[Row] = []
    fixed = {f"α = {alpha}": {"alpha": alpha} for alpha in (0, 1)} | {"plain": PLAIN}
    design = {"reference": "b", "sample_key": "donor", "split_by": "cell_type", "rows": "samples"}
    for name, (samples, size) in draws.cell_type_studies(seed).items():
        for draw in draws.cell_type_draws(samples, size, or_toy(8, 1), draws.generator(seed, name)):
            rows += _fits(draw, of.tl.mash, "arm", design, name, **fixed)
    show_studies("mash", pd.DataFrame(rows))


def main() -> None:
    parts = {
        one.__name__: one
        for one in (studies, large, mocks, small, peers, single, tables, markers, cell_types)
    }
    parser = parser_for(__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--studies", type=Path, metavar="FOLDER")
    options = parser.parse_args()
    names = _ALL
    if options.studies:
        del parts["markers"], parts["cell_types"]
        names = sorted(map(str, options.studies.glob("*.h5ad")))
        if not names:
            parser.error(f"{options.studies} has no h5ad file.")
    for name in options.parts or parts:
        try:
            parts[name](options.seed, names)
        except _TooFewSamples:
            print(f"No study has enough samples for the part {name!r}.\n")


if __name__ == "__main__":
    main()
