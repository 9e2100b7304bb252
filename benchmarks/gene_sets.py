"""Does the test of gene sets hold its rate on real replicates, and does it find what replicates?

Usage: python -m benchmarks.gene_sets [PART ...] [--splits N] [--no-peers]

nulls       Random groups of one study's samples, with nothing changed: 5 v 5, 3 v 3 and 5 pairs.
draws       5 v 5 of a real response, which the samples left over verify. Random sets are added.
interferon  The first sets in Kang's stimulated cells.
speed       10,000 sets and more, on 20,000 genes × 100 samples.

The sets are the 50 hallmark sets, called at 0.05 after BH. The peers are decoupler's ulm on our z,
and limma's camera and fry. A set is confirmed if, in the samples left over, its genes' mean t
differs from the others' in the same direction, by over 1.96 standard errors of such a mean.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd
from scipy import stats

import omicsfdr as of
from benchmarks import draws, mocks
from benchmarks.common import REAL_DATA, Row, markdown, or_toy, parser_for, quietly, rows_of_each
from benchmarks.fitting import in_r
from benchmarks.speed.commands import bulk_study
from benchmarks.speed.measuring import Job, measure
from omicsfdr.stats._numerics.rates import step_up

# The constants were chosen on the first four, which have symbols of their own.
RESPONSES = ["Macaque blood, LPS", "Muscle, exercise", "Kidney tumours", "Neuroblastoma, MYCN"]
RESPONSES += ["Tuberculosis, blood", "Dendritic cells, infected", "Two populations"]
NULLS = [*RESPONSES, "Leukaemia, STAT3", "Kang, monocytes", "Kang, CD4 T cells"]


def hallmarks() -> dict[str, list[str]]:
    lines = (REAL_DATA / "hallmark.gmt").read_text().splitlines()
    return {line.split("\t")[0]: line.split("\t")[2:] for line in lines}


def load(name: str) -> anndata.AnnData:
    """All its genes that have a symbol, which the example data give for Ensembl's."""
    if name.startswith("Kang"):
        study = (mocks.DEVELOPED_ON | mocks.HELD_OUT)[name]()
        study.obs["arm"], study.uns["scale"] = "a", "counts"
    else:
        study = draws.load(name, 0, most_genes=None)
    if study.var_names.str.startswith("ENSG").any():
        symbols = anndata.read_h5ad(Path(__file__).parents[1] / "data" / "airway.h5ad").var[
            "symbol"
        ]
        symbols = symbols.astype(object).reindex(
            study.var_names.str.partition(".").get_level_values(0)
        )
        study = study[:, (symbols.notna() & ~symbols.duplicated()).to_numpy()].copy()
        study.var_names = symbols.dropna().unique()
    return study


def _signed_pvalues(
    comparisons: list[anndata.AnnData], sets: dict[str, Any], peers: bool
) -> Iterator[pd.DataFrame]:
    """Sets × methods for each comparison, without the sets that we find too small."""
    import decoupler

    if not comparisons:
        return
    members = pd.DataFrame({name: comparisons[0].var_names.isin(own) for name, own in sets.items()})
    members = members.loc[:, members.sum() >= 10]
    net = pd.DataFrame(
        [(n, gene) for n in members for gene in sets[n]], columns=["source", "target"]
    )
    others = (
        in_r("gene_sets.R", comparisons, sets=members)
        if peers
        else [pd.DataFrame()] * len(comparisons)
    )
    for adata, table in zip(comparisons, others, strict=True):
        paired = "donor" if "donor" in adata.obs else None
        with quietly(), warnings.catch_warnings(action="ignore"):
            of.tl.contrast(
                adata, "arm", reference="b", rows="samples", paired=paired, scale=adata.uns["scale"]
            )
            score, _ = decoupler.mt.ulm(
                of.get.matrix(adata, "contrast", "z").dropna(axis=1), net, verbose=False
            )
            found = []
            # Each collection is tested alone, as a user would.
            for is_random in False, True:
                if own := {n: sets[n] for n in members if n.startswith("random") == is_random}:
                    of.tl.gene_sets(adata, own)
                    found.append(of.get.gene_sets(adata).set_index("set"))
        ours = pd.concat(found)
        signed = {
            "omicsfdr": np.copysign(ours.pvalue, ours.lfc),
            "decoupler": _raw(score.iloc[0], adata),
        }
        if peers:
            signed |= dict(table.set_axis(members.columns).items())
        yield pd.DataFrame(signed).dropna(subset="omicsfdr")


def _raw(score: pd.Series, adata: anndata.AnnData) -> pd.Series:
    """Ulm's score is a t statistic. Its own p-values are adjusted already."""
    return np.copysign(2 * stats.t.sf(score.abs(), adata.n_vars - 2), score)


def _is_called(signed: pd.Series) -> np.ndarray:
    return step_up(signed.abs().to_numpy()) <= 0.05


def _null_rows(name: str, splits: int, peers: bool) -> Iterator[Row]:
    study = load(name)
    study = study[study.obs["arm"] == "a"]
    for design, size in {"5 v 5": 5, "3 v 3": 3, "5 pairs": 5}.items():
        rng, size, drawn = draws.generator(name, design), min(size, study.n_obs // 2), []
        for _ in range(splits):
            one = study[rng.permutation(study.n_obs)[: 2 * size]].copy()
            one.obs = pd.DataFrame({"arm": list("ab") * size}, one.obs_names)
            if "pairs" in design:
                one.obs["donor"] = np.repeat(np.arange(size), 2).astype(str)
            drawn.append(one)
        # The peers are slow, and their faults plain.
        tables = list(
            _signed_pvalues(drawn[: splits // 4], hallmarks(), peers and design == "5 v 5")
        )
        for table in tables + list(_signed_pvalues(drawn[splits // 4 :], hallmarks(), False)):
            for method, signed in table.items():
                rates = {
                    "p < 0.05": np.mean(signed.abs() < 0.05),
                    "a call": _is_called(signed).any(),
                }
                yield {"design": design, "study": name, "method": method, **rates}


def _real_rows(name: str, splits: int, peers: bool) -> Iterator[Row]:
    study, rng = load(name), draws.generator(name, "sets")
    sizes = [study.var_names.isin(own).sum() for own in hallmarks().values()]
    random = {
        f"random{at}": rng.choice(study.var_names, size, False) for at, size in enumerate(sizes)
    }
    drawn, sets = list(draws.draws(study, 5, max(splits // 3, 1), rng)), hallmarks() | random
    for draw, table in zip(
        drawn, _signed_pvalues([one.adata for one in drawn], sets, peers), strict=True
    ):
        with np.errstate(divide="ignore", invalid="ignore"):
            t = pd.Series(draw.effect / draw.se, study.var_names)
        t = t[np.isfinite(t) & (of.get.results(draw.adata, "contrast").status == "ok").to_numpy()]
        is_random = table.index.str.startswith("random")
        inside = np.array([t.index.isin(sets[one]) for one in table.index[~is_random]])
        k, others = inside.sum(axis=1), (~inside).sum(axis=1)
        z = (inside @ t / k - ~inside @ t / others) / (t.std() * np.sqrt(1 / k + 1 / others))
        for method, signed in table.items():
            agreement = (z * np.copysign(1, signed[~is_random]))[_is_called(signed[~is_random])]
            counts = {"calls": len(agreement), "confirmed": np.sum(agreement > 1.96)}
            counts |= {
                "wrong sign": np.sum(agreement < 0),
                "random": _is_called(signed[is_random]).sum(),
            }
            yield {"study": name, "method": method, **counts}


def nulls(splits: int, peers: bool) -> None:
    runs = rows_of_each(lambda name: _null_rows(name, splits, peers), or_toy(NULLS, NULLS[-1:]))
    print(markdown(runs.groupby(["design", "method"], sort=False).mean(numeric_only=True)))
    ours = runs[runs["method"] == "omicsfdr"]
    print(markdown(ours.groupby("study", sort=False).mean(numeric_only=True)), flush=True)


def real_draws(splits: int, peers: bool) -> None:
    runs = rows_of_each(
        lambda name: _real_rows(name, splits, peers), or_toy(RESPONSES, RESPONSES[:1])
    )
    print(markdown(runs.groupby("method", sort=False).mean(numeric_only=True), 2))
    print(markdown(runs.pivot_table("confirmed", "study", "method", sort=False), 1), flush=True)


def interferon(*_: Any) -> None:
    cells = anndata.read_h5ad(REAL_DATA / "kang_2000cells.h5ad")
    with quietly():
        of.tl.contrast(
            cells, "condition", reference="ctrl", sample_key="donor", split_by="cell_type"
        )
        of.tl.gene_sets(cells, hallmarks())
    first = of.get.gene_sets(cells).groupby("group").head(2)
    print(markdown(first[["group", "set", "lfc", "qvalue"]]), flush=True)


def _job(count: int) -> Job:
    adata, rng = bulk_study(or_toy(20_000, 1000), 100), np.random.default_rng(0)
    design = {"reference": "control", "rows": "samples"}
    if not count:
        return lambda: of.tl.contrast(adata, "arm", **design)
    of.tl.contrast(adata, "arm", **design)
    genes = adata.var_names.to_numpy(object)
    sets = {
        f"s{at}": list(genes[rng.integers(len(genes), size=rng.integers(15, 300))])
        for at in range(or_toy(count, 20))
    }
    return lambda: of.tl.gene_sets(adata, sets)


def speed(*_: Any) -> None:
    jobs = {"the contrast": 0, "10,000 sets": 10_000, "100,000 sets": 100_000}
    table = pd.DataFrame({name: measure(_job, n) for name, n in jobs.items()}, ["seconds", "MB"])
    print(markdown(table.T.rename_axis("20,000 genes × 100 samples"), 1))


def main() -> None:
    parts = {"nulls": nulls, "draws": real_draws, "interferon": interferon, "speed": speed}
    parser = parser_for(__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument(
        "--splits", type=int, default=or_toy(24, 4), help="null splits of each study"
    )
    parser.add_argument("--no-peers", dest="peers", action="store_false", help="leave R out")
    options = parser.parse_args()
    for name in options.parts or parts:
        parts[name](options.splits, options.peers)


if __name__ == "__main__":
    main()
