"""Do interactions, pooling, omnibus tests and differences between cell types hold their rates?

Usage: python -m benchmarks.factorial [fission] [nulls] [pooling] [differences]

fission      Interactions of strain and minute, beside limma-voom's.
nulls        Real replicates dealt at random into 2 × 2 and into five levels, with three samples in
             each; and the 2 × 2 again, with interactions from N(0, 1) in a tenth of the genes.
pooling      Six groups of real replicates, of which "a" has effects, beside limma on all six.
differences  Kang's untreated donors, 4 v 4 in five cell types, with effects that are partly shared.

Calls are made at 0.05. fission and pooling need R with edgeR.
"""

from collections.abc import Iterator
from itertools import combinations, product
from typing import Any

import anndata
import numpy as np
import pandas as pd
from scipy import stats

import omicsfdr as of
from benchmarks import draws, mash
from benchmarks.common import REAL_DATA, Row, markdown, or_toy, parser_for, quietly, repeats
from benchmarks.fitting import fitted, in_r
from omicsfdr.stats._numerics.rates import step_up

SETS = ["Yeast, Δsnf2", "Dendritic cells, infected", "Two populations", "Neuroblastoma, MYCN"]
SETS = or_toy([*SETS, "COPD, arrays"], SETS[:1])
DRAWS = repeats(20)


def dealt(name: str, arms: list[str], rng: np.random.Generator) -> anndata.AnnData:
    study = draws.load(name, 0)
    adata = study[rng.permutation(np.flatnonzero(study.obs["arm"] == "a"))[: len(arms)]].copy()
    adata.obs = pd.DataFrame({"arm": arms}, adata.obs_names)
    return adata


def shifted(adata: anndata.AnnData, change: np.ndarray, rng: np.random.Generator) -> None:
    """Add samples × genes of log2 changes; to counts, by dropping reads."""
    if adata.uns["scale"] == "log":
        adata.X += change
    else:
        adata.X = 1.0 * rng.binomial(adata.X.astype(int), 2 ** (change - change.max(axis=0)))


def planted(adata: anndata.AnnData, changed: Any, rng: np.random.Generator) -> np.ndarray:
    truth = rng.normal(size=adata.n_vars) * (rng.random(adata.n_vars) < 0.1)
    shifted(adata, np.outer(changed, truth), rng)
    return truth


def calls(rate: Any, is_right: Any) -> Row:
    is_right = np.asarray(is_right)[np.asarray(rate <= 0.05)]
    return {"true calls": is_right.sum(), "FDR": np.sum(~is_right) / max(len(is_right), 1)}


def fission() -> Iterator[Row]:
    adata = anndata.read_h5ad(REAL_DATA / "fission.h5ad")
    adata.obs["arm"] = adata.obs["strain"].astype(str) + " " + adata.obs["minute"].astype(str)
    (voom,) = in_r("factorial_fission.R", [adata])
    of.tl.contrast(adata, "strain", reference="wt", interaction="minute", rows="samples")
    for minute, ours in of.get.results(adata, "contrast").groupby("group", observed=True):
        ours = ours.reset_index()
        correlations = {name: ours[name].corr(voom[minute]) for name in ("lfc_plain", "lfc_raw")}
        yield {"case": minute, "method": "correlation with voom"} | correlations


def nulls() -> Iterator[Row]:
    for name, draw in product(SETS, range(DRAWS)):
        rng = draws.generator(name, draw)
        adata = dealt(name, list(np.repeat(list("abcde"), 3)), rng)
        of.tl.contrast(adata, "arm", omnibus=True, rows="samples", scale=adata.uns["scale"])
        small = {"F of five levels": of.get.results(adata, "contrast").pvalue}
        small["pooled"] = fitted(adata, "arm", groups="a", reference="b", rows="samples").pvalue

        adata = dealt(name, list("aaaaaabbbbbb"), rng)
        adata.obs["level"] = list("xxxyyy") * 2
        design = {"reference": "b", "interaction": "level", "rows": "samples"}
        found = fitted(adata, "arm", **design)
        small |= {"2 × 2": found.pvalue, "2 × 2, plain": found.pvalue_plain}
        row = {key: np.mean(pvalue.dropna() < 0.05) for key, pvalue in small.items()}
        truth = planted(adata, (adata.obs["arm"] == "a") & (adata.obs["level"] == "y"), rng)
        found = fitted(adata, "arm", **design)
        yield {"case": name, "method": "ash"} | row | calls(found.svalue, found.lfc * truth > 0)


def pooling() -> Iterator[Row]:
    for case, size, factor in ("2 each", 2, 1), ("3 each", 3, 1), ("3 each, one noisy", 3, 3):
        for name in SETS:
            rng, studies, truths = draws.generator(name, case), [], []
            for _ in range(DRAWS // 2):
                studies.append(adata := dealt(name, list(np.repeat(list("abcdef"), size)), rng))
                truths.append(planted(adata, adata.obs["arm"] == "a", rng))
                if factor > 1:
                    _make_noisy(adata, factor, rng)
            for adata, truth, limma in zip(
                studies, truths, in_r("factorial.R", studies), strict=True
            ):
                design = {"groups": "a", "reference": "b", "rows": "samples"}
                ours, alone = (fitted(adata, "arm", **design, pool=one) for one in ("auto", False))
                rates = {"limma, BH": step_up(limma.pvalue.to_numpy())}
                for method, found in ("pooled", ours), ("not pooled", alone):
                    rates[f"{method}, plain, BH"] = step_up(found.pvalue_plain.to_numpy())
                    rates[f"{method}, ash"] = found.svalue
                for method, rate in rates.items():
                    yield {"case": case, "method": method} | calls(rate, truth != 0)


def _make_noisy(adata: anndata.AnnData, factor: float, rng: np.random.Generator) -> None:
    """Give group "f" so many times each gene's SD."""
    is_noisy, is_log = (adata.obs["arm"] == "f").to_numpy(), adata.uns["scale"] == "log"
    sd = draws.log_values(adata)[(adata.obs["arm"] != "a").to_numpy()].std(axis=0, ddof=1)
    noise = rng.normal(0, sd * np.sqrt(factor**2 - 1), (is_noisy.sum(), adata.n_vars))
    own = adata.X[is_noisy]
    adata.X[is_noisy] = own + noise if is_log else np.round(own * 2 ** noise.clip(max=6))


def all_the_same(rng: np.random.Generator, genes: int, groups: int) -> np.ndarray:
    return np.repeat(mash.in_all(rng, genes, 1), groups, axis=1)


def same_or_single(rng: np.random.Generator, genes: int, groups: int) -> np.ndarray:
    """10% of genes change alike in all cell types, and 2% in each one alone."""
    single = rng.normal(0, 1.2, (genes, groups)) * (rng.random((genes, groups)) < 0.02)
    return all_the_same(rng, genes, groups) + single


def differences() -> Iterator[Row]:
    cells = anndata.read_h5ad(REAL_DATA / "kang_ctrl_8donors.h5ad")
    cells = cells[cells.obs.cell_type.isin(cells.obs.cell_type.value_counts().index[:5])].copy()
    cases = same_or_single, mash.mostly_shared, mash.in_lineages, all_the_same
    for effects, draw in product(cases, range(DRAWS // 2)):
        adata, truth = mash.thinned(cells, effects, np.random.default_rng(draw))
        of.tl.contrast(adata, "arm", reference="b", sample_key="donor", split_by="cell_type")
        of.tl.mash(adata)
        effect, se = (of.get.matrix(adata, "mash", one).T for one in ("lfc_raw", "se_raw"))
        for one, other in combinations(truth.columns[:4], 2):
            real, found = truth[one] - truth[other], of.get.difference(adata, one, other)
            z = ((effect[one] - effect[other]) / np.hypot(se[one], se[other])).to_numpy()
            bh = step_up(2 * stats.norm.sf(np.abs(z)))
            for method, rate, sign in ("mash", found.svalue, found.lfc), ("z test, BH", bh, z):
                row = calls(rate, sign * real > 0) | {"calls": np.sum(rate <= 0.05)}
                yield {"case": effects.__name__, "method": method} | row


def main() -> None:
    parts = {part.__name__: part for part in (fission, nulls, pooling, differences)}
    parser = parser_for(__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    for name in parser.parse_args().parts or parts:
        with quietly():
            runs = pd.DataFrame(parts[name]())
        print(markdown(runs.groupby(["case", "method"], sort=False).mean()), flush=True)


if __name__ == "__main__":
    main()
