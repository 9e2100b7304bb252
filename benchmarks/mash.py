"""How much does mash find beside ash, and how often is its sign wrong?

Usage: python -m benchmarks.mash [donors] [markers] [missing] [simulated] [--splits N]

donors     The untreated cells of Kang's eight donors, split at random into 4 v 4, in five cell
           types. Reads are dropped at random to give some genes known effects.
markers    Their CD4 T cells, dealt at random into groups of unequal size, each of which is set
           against the rest or against the smallest. Some genes lose reads in one group.
missing    The simulation in tests/reference/mash_input, with a quarter of its entries removed.
simulated  Normal and t errors, under several ways of sharing effects.

A call is an s-value of at most 0.05, and is false unless the true effect has its sign.
"""

import itertools
import json
from collections.abc import Callable, Iterator
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from scipy import sparse

import omicsfdr as of
from benchmarks.common import REAL_DATA, Row, markdown, or_toy, parser_for, quietly

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
Effects = Callable[[np.random.Generator, int, int], np.ndarray]
FITS = {
    "ash": (of.tl.ash, {}),
    "mash": (of.tl.mash, {}),
    "mash, correlation from z": (of.tl.mash, {"correlation": "z"}),
    "mash, independent errors": (of.tl.mash, {"correlation": "independent"}),
    "mash, canonical patterns": (of.tl.mash, {"patterns": "canonical"}),
}


def _some(rng: np.random.Generator, share: float, *shape: int) -> np.ndarray:
    return rng.normal(0, 0.8, shape) * (rng.random(shape) < share)


def in_all(rng: np.random.Generator, genes: int, groups: int) -> np.ndarray:
    """10% of genes change in all groups, by amounts that vary by 25%."""
    return _some(rng, 0.1, genes, 1) * rng.normal(1, 0.25, (genes, groups))


def mostly_shared(rng: np.random.Generator, genes: int, groups: int) -> np.ndarray:
    """The same, and another 5% of genes change in one group."""
    shared = in_all(rng, genes, groups)
    single = _some(rng, 0.05 / 0.9, genes, 1) * np.eye(groups)[rng.integers(groups, size=genes)]
    return np.where(shared == 0, single, shared)


def unrelated(rng: np.random.Generator, genes: int, groups: int) -> np.ndarray:
    return _some(rng, 0.1, genes, groups)


def in_all_but_one(rng: np.random.Generator, genes: int, groups: int) -> np.ndarray:
    """The last group, which is the noisiest, has no effects."""
    return in_all(rng, genes, groups) * (np.arange(groups) < groups - 1)


def in_lineages(rng: np.random.Generator, genes: int, groups: int) -> np.ndarray:
    """Each gene changes in the even groups, in the odd ones, or in all."""
    sets = np.array([np.arange(groups) % 2 == 0, np.arange(groups) % 2 == 1, np.ones(groups)])
    return in_all(rng, genes, groups) * sets[rng.integers(3, size=genes)]


def in_a_random_half(rng: np.random.Generator, genes: int, groups: int) -> np.ndarray:
    return in_all(rng, genes, groups) * (rng.random((genes, groups)) < 0.5)


def no_effects(_: np.random.Generator, genes: int, groups: int) -> np.ndarray:
    return np.zeros((genes, groups))


def scores(svalue: np.ndarray, mean: np.ndarray, truth: np.ndarray) -> Row:
    is_right = (np.sign(mean) == np.sign(truth))[svalue <= 0.05]
    return {
        "true calls": is_right.sum(),
        "false calls": np.sum(~is_right),
        "FDP": np.sum(~is_right) / max(len(is_right), 1),
        "RMSE": np.sqrt(np.nanmean((mean - truth) ** 2)),
    }


def thinned(
    cells: anndata.AnnData, effects: Effects, rng: np.random.Generator
) -> tuple[anndata.AnnData, pd.DataFrame]:
    """Four donors as "a" against four as "b", and the true effects as genes × cell types."""
    in_a = cells.obs.donor.isin(rng.permutation(cells.obs.donor.unique())[:4]).to_numpy()
    types = cells.obs.cell_type.value_counts().index
    truth = effects(rng, cells.n_vars, len(types))
    reads = sparse.coo_array(cells.X)
    change = truth[reads.col, types.get_indexer(cells.obs.cell_type)[reads.row]]
    kept = np.minimum(2 ** np.where(in_a[reads.row], change, -change), 1)
    reads.data = rng.binomial(reads.data.astype(np.int64), kept).astype(np.float64)
    obs = cells.obs.assign(arm=np.where(in_a, "a", "b"))
    adata = anndata.AnnData(sparse.csr_matrix(reads), obs=obs, var=cells.var[[]])
    return adata, pd.DataFrame(truth, columns=types.astype(str))


def donors(splits: int) -> Iterator[Row]:
    cells = anndata.read_h5ad(REAL_DATA / "kang_ctrl_8donors.h5ad")
    cells = cells[cells.obs.cell_type.isin(cells.obs.cell_type.value_counts().index[:5])].copy()
    for effects in (mostly_shared, unrelated, in_all_but_one, no_effects):
        for split in range(splits):
            adata, truth = thinned(cells, effects, np.random.default_rng(split))
            design = {"reference": "b", "sample_key": "donor", "split_by": "cell_type"}
            of.tl.contrast(adata, "arm", **design)
            of.tl.contrast(adata, "arm", **design, decorrelate=False, key_added="plain")
            fits = FITS | {"plain mash": (of.tl.mash, {"source": "plain", "alpha": 0})}
            for name, (tool, options) in fits.items():
                tool(adata, **{"source": "contrast"} | options, key_added="fit")
                found = of.get.results(adata, "fit").set_index("group").loc[truth.columns]
                score = scores(
                    found.svalue.to_numpy(), found.lfc.to_numpy(), truth.T.values.ravel()
                )
                yield {"effects": effects.__name__, "method": name} | score


def markers(splits: int) -> Iterator[Row]:
    cells = anndata.read_h5ad(REAL_DATA / "kang_ctrl_8donors.h5ad")
    cells = cells[cells.obs.cell_type == "CD4 T cells"].copy()
    shares = np.array([0.45, 0.25, 0.15, 0.1, 0.05])
    # Thinning a gene that holds much of a cell's total would shift all the others.
    is_minor = np.ravel(cells.X.sum(axis=0)) < 1e-3 * cells.X.sum()
    for reference, split in itertools.product(("rest", "4"), range(splits)):
        rng = np.random.default_rng(split)
        group = rng.choice(len(shares), cells.n_obs, p=shares)
        kept = 2 ** -np.abs(_some(rng, 0.03, len(shares), cells.n_vars) * is_minor)
        reads = sparse.coo_array(cells.X)
        reads.data = 1.0 * rng.binomial(
            reads.data.astype(np.int64), kept[group[reads.row], reads.col]
        )
        obs = pd.DataFrame({"group": group.astype(str)}, cells.obs_names)
        adata = anndata.AnnData(sparse.csr_matrix(reads), obs=obs, var=cells.var[[]])
        others = (1 - np.eye(len(shares))) * shares / (1 - shares[:, None])
        truth = np.log2(kept / (others @ kept) if reference == "rest" else kept[:-1] / kept[-1])
        of.tl.contrast(adata, "group", reference=reference)
        for name, (tool, options) in FITS.items():
            tool(adata, "contrast", key_added="fit", **options)
            found = of.get.results(adata, "fit")
            score = scores(found.svalue.to_numpy(), found.lfc.to_numpy(), truth.round(9).ravel())
            against = "the rest" if reference == "rest" else "the smallest"
            yield {"effects": f"against {against}", "method": name} | score


def compared(
    effect: np.ndarray, se: np.ndarray, truth: np.ndarray, correlation: np.ndarray, df: int | None
) -> Iterator[Row]:
    """Ash in each group, with the family that `tl.ash` would choose, and mash."""
    family = "uniform" if df else "normal"
    alone = [of.stats.ash(*one, df=df, family=family) for one in zip(effect.T, se.T, strict=True)]
    svalue, mean = np.transpose([(fit.svalue, fit.mean) for fit in alone], (1, 2, 0))
    yield {"method": "ash"} | scores(svalue, mean, truth)
    for name, patterns in (("mash", "auto"), ("mash, canonical patterns", "canonical")):
        fit = of.stats.mash(effect, se, correlation=correlation, patterns=patterns, df=df)
        yield {"method": name} | scores(fit.svalue, fit.mean, truth)


def missing(splits: int) -> Iterator[Row]:
    table = pd.read_csv(REFERENCE / "mash_input.csv.gz")
    effect, se, truth = (table.filter(like=f"{k}_").to_numpy() for k in ("effect", "se", "truth"))
    correlation = json.loads((REFERENCE / "mash_fits.json").read_text())["correlation"]
    for split in range(splits):
        is_missing = np.random.default_rng(split).random(effect.shape) < 0.25
        for row in compared(np.where(is_missing, np.nan, effect), se, truth, correlation, None):
            yield {"effects": "mash_input"} | row


def simulated(splits: int) -> Iterator[Row]:
    genes, groups = or_toy((4000, 6), (400, 3))
    cases = [(one, 0.2, None) for one in (in_all, in_all_but_one, in_lineages, in_a_random_half)]
    for effects, rho, df in [*cases, (unrelated, 0, None), (unrelated, 0, 8)]:
        correlation = rho + (1 - rho) * np.eye(groups)
        for split in range(splits):
            rng = np.random.default_rng(split)
            truth = effects(rng, genes, groups)
            se = np.linspace(0.15, 0.45, groups) * rng.lognormal(0, 0.4, truth.shape)
            noise = rng.multivariate_normal(np.zeros(groups), correlation, genes)
            if df:
                noise /= np.sqrt(rng.chisquare(df, truth.shape) / df)
            for row in compared(truth + se * noise, se, truth, correlation, df):
                yield {
                    "effects": f"{effects.__name__}, t on {df} df" if df else effects.__name__
                } | row


def main() -> None:
    parts = {part.__name__: part for part in (donors, markers, missing, simulated)}
    parser = parser_for(__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--splits", type=int, default=or_toy(10, 1))
    options = parser.parse_args()
    for name in options.parts or parts:
        with quietly():
            runs = pd.DataFrame(parts[name](options.splits))
        runs = runs.groupby(["effects", "method"], sort=False)
        print(markdown(runs.mean().assign(**{"most false calls": runs["false calls"].max()})))


if __name__ == "__main__":
    main()
