"""How right is each method on mock comparisons of real data, with known effects added?

Usage: python -m benchmarks.calibration [--study NAME] [--splits N] [--seed N] [--no-peers]
       python -m benchmarks.calibration COUNTS [--subset COLUMN=VALUE] [--sample-key COLUMN]
                                               [--size N] [--other N] [--splits N] [--nonnull SHARE]

The first form runs the studies of decorrelation, on the data in the folder OMICSFDR_DATA, beside
R's limma and sva.

The second runs every method on COUNTS, an .h5ad file or a CSV of genes × samples. Its rows, or with
--sample-key its donors, are split at random, so that no gene differs. Then reads are dropped at
random from one side or the other to give some genes a log2 fold change from N(0, 1).
"""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import anndata
import numpy as np
import pandas as pd
import scanpy as sc
from scipy import stats

import omicsfdr as of
from benchmarks.common import calls, markdown, or_toy, parser_for, quietly
from benchmarks.decorrelation import STUDIES, Settings
from benchmarks.mocks import Split, mock_comparison
from omicsfdr.stats._numerics.rates import step_up

FDR = 0.05
FITS = {
    "qvalue": (of.tl.qvalue, {}),
    "qvalue, by expression": (of.tl.qvalue, {"covariates": "mean_expression"}),
    "ash": (of.tl.ash, {"level": 0.95}),
    "ash, by expression": (of.tl.ash, {"level": 0.95, "covariates": "mean_expression"}),
    "cash": (of.tl.cash, {"level": 0.95}),
    "locfdr": (of.tl.locfdr, {}),
}


def read_counts(path: str, subset: str | None) -> anndata.AnnData:
    if not path.endswith(".h5ad"):
        return anndata.AnnData(pd.read_csv(path, index_col=0).T)
    adata = anndata.read_h5ad(path)
    if subset:
        column, pattern = subset.split("=", 1)
        adata = adata[adata.obs[column].astype(str).str.contains(pattern, regex=False)].copy()
    return adata


def estimates(adata: anndata.AnnData, sample_key: str | None) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each method's q-values and, where it has them, its fold changes and 95% intervals."""
    logged = adata.copy()
    sc.pp.normalize_total(logged, target_sum=1e4)
    sc.pp.log1p(logged)
    for test in ("t-test", "wilcoxon"):
        sc.tl.rank_genes_groups(logged, "arm", groups=["a"], method=test)
        found = sc.get.rank_genes_groups_df(logged, "a").set_index("names").loc[adata.var_names]
        yield (
            f"scanpy {test}, BH",
            pd.DataFrame({"q": found.pvals_adj, "lfc": found.logfoldchanges}),
        )

    yield from _ours(adata, "", FITS, sample_key=sample_key)
    fits = {"ash": (of.tl.ash, {"level": 0.95, "alpha": 0})}
    yield from _ours(adata, "plain, ", fits, sample_key=sample_key, decorrelate=False)


def _ours(
    adata: anndata.AnnData, prefix: str, fits: dict[str, Any], **contrast: Any
) -> Iterator[tuple[str, pd.DataFrame]]:
    of.tl.contrast(adata, "arm", reference="b", **contrast)
    raw = of.get.results(adata, "contrast")
    half = raw.se_raw * stats.t.ppf(0.975, raw.get("df", np.inf))
    bounds = {"lfc_lower": raw.lfc_raw - half, "lfc_upper": raw.lfc_raw + half}
    yield (
        (prefix or "our contrast, ") + "BH",
        pd.DataFrame({"q": step_up(raw.pvalue.to_numpy()), "lfc": raw.lfc_raw, **bounds}),
    )
    for name, (tool, options) in fits.items():
        try:
            tool(adata, "contrast", key_added="fit", **options)
        except of.InputError:
            continue
        found = of.get.results(adata, "fit")
        yield prefix + name, found.assign(q=found.qvalue)
        if name == "ash":
            yield prefix + "ash, by s-value", found.assign(q=found.svalue)


def scores(found: pd.DataFrame, truth: np.ndarray, is_tested: np.ndarray) -> dict[str, float]:
    is_called = (found.q <= FDR).to_numpy()
    row = calls(is_called, truth == 0) | {"false calls": float(np.sum(is_called & (truth == 0)))}
    if "lfc" in found:
        row["RMSE"] = np.sqrt(np.nanmean((found.lfc - truth)[is_tested] ** 2))
    if "lfc_lower" in found:
        covers = ((found.lfc_lower <= truth) & (truth <= found.lfc_upper)).to_numpy()
        row["coverage"] = covers[is_tested].mean()
        row["coverage of changed"] = covers[is_tested & (truth != 0)].mean()
    return row


def every_method(options: argparse.Namespace) -> None:
    counts, rows = read_counts(options.counts, options.subset), []
    split = Split(options.size, options.other or counts.n_obs, options.nonnull)
    rng = np.random.default_rng(options.seed)
    for _ in range(options.splits):
        adata, truth = mock_comparison(counts, split, rng, options.sample_key)
        with quietly(), warnings.catch_warnings(action="ignore"):
            found = dict(estimates(adata, options.sample_key))
            # Fold changes are scored on the same genes for every method.
            is_tested = found["our contrast, BH"].lfc.notna().to_numpy()
            rows += [
                {"method": name} | scores(one, truth, is_tested) for name, one in found.items()
            ]
    runs = pd.DataFrame(rows).groupby("method", sort=False)
    table = runs.mean()
    table.insert(0, "splits fitted", runs.size())
    table.insert(2, "worst", runs["FDP"].max())
    print(markdown(table.assign(**{"false calls": table["false calls"].round().astype(int)})))


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("counts", nargs="?")
    parser.add_argument("--study", choices=STUDIES, action="append", help="default: all")
    parser.add_argument("--no-peers", dest="peers", action="store_false", help="leave R out")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--subset", help="use the rows whose COLUMN of .obs contains VALUE")
    parser.add_argument("--sample-key", help="split these samples rather than the rows")
    parser.add_argument("--size", type=int, default=4, help="rows or samples in the first group")
    parser.add_argument("--other", type=int, help="those in the second (default: all the rest)")
    parser.add_argument("--splits", type=int, default=or_toy(30, 1))
    parser.add_argument("--nonnull", type=float, default=0.1)
    options = parser.parse_args()

    if options.counts:
        every_method(options)
        return
    for name in options.study or STUDIES:
        STUDIES[name](Settings(options.splits, options.seed, options.peers))


if __name__ == "__main__":
    main()
