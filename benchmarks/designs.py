"""Contrasts across samples, beside edgeR and limma: shallow counts, large effects, and size.

Usage: python -m benchmarks.designs [heart] [depth] [families] [speed] [memory]
"""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from scipy import sparse

import omicsfdr as of
from benchmarks.common import (
    BIOCONDUCTOR,
    REAL_DATA,
    Row,
    calls,
    markdown,
    or_toy,
    quietly,
    repeats,
)
from omicsfdr.stats._numerics.rates import step_up

FDR = 0.05
SPLITS = repeats(30)


def study(
    counts: np.ndarray, group: np.ndarray, donor: np.ndarray | None = None
) -> anndata.AnnData:
    obs = pd.DataFrame({"group": group, "donor": np.arange(len(group)) if donor is None else donor})
    return anndata.AnnData(counts.astype(float), obs=obs.rename(index=str))


def ours(adata: anndata.AnnData) -> np.ndarray:
    """Each gene's p-value, or NaN."""
    of.tl.contrast(adata, "group", reference=False, rows="samples", paired="donor")
    return of.get.results(adata, "contrast").pvalue.to_numpy()


def in_r(method: str, studies: list[anndata.AnnData]) -> tuple[np.ndarray, float]:
    """Studies × genes of p-values from "edgeR" or "voom", and the seconds that they took."""
    rows = [
        np.column_stack([np.full(len(s), i), s.obs.astype(int), s.X]) for i, s in enumerate(studies)
    ]
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "in.csv"), Path(folder, "out.csv")
        np.savetxt(given, np.vstack(rows), "%d", ",")
        command = [BIOCONDUCTOR, Path(__file__).with_suffix(".R"), method, given, found]
        seconds = subprocess.run(command, check=True, capture_output=True).stdout
        return np.genfromtxt(found, delimiter=",", ndmin=2), float(seconds)


def is_called(pvalue: np.ndarray) -> np.ndarray:
    called, is_tested = np.zeros(len(pvalue), bool), ~np.isnan(pvalue)
    called[is_tested] = step_up(pvalue[is_tested]) <= FDR
    return called


def heart() -> Iterator[Row]:
    """Ischemic against myogenic; and myogenic against myogenic at a third of the depth."""
    hearts, rng = anndata.read_h5ad(REAL_DATA / "heart_pseudobulk.h5ad"), np.random.default_rng(0)
    for cell_type in "CM", "Fib":
        some = hearts[(hearts.obs["cell_type"] == cell_type) & (hearts.obs["zone"] != "fibrotic")]
        is_ischemic = (some.obs["zone"] == "ischemic").to_numpy()
        studies, myogenic = [study(some.X, is_ischemic)], some.X[~is_ischemic].astype(int)
        for _ in range(SPLITS):
            is_thin = rng.permutation(len(myogenic)) < len(myogenic) // 2
            thinned = rng.binomial(myogenic, np.where(is_thin, 1 / 3, 1)[:, None])
            studies.append(study(thinned, is_thin))
        edger = np.array([is_called(p) for p in in_r("edgeR", studies)[0]])
        pvalues = [ours(one) for one in studies]
        null = {"ours": [is_called(p).sum() for p in pvalues[1:]], "edgeR": edger[1:].sum(axis=1)}
        for one in studies[1:]:
            of.tl.ash(one)
        null["ash"] = [of.get.summary(one).calls[0] for one in studies[1:]]
        yield {
            "cell type": cell_type,
            "edgeR's calls": int(edger[0].sum()),
            "of them untested": int(np.isnan(pvalues[0][edger[0]]).sum()),
            "our calls": int(is_called(pvalues[0]).sum()),
            "in both": int(np.sum(is_called(pvalues[0]) & edger[0])),
        } | {f"null, {name}": f"{np.mean(n):.1f} ({max(n)})" for name, n in null.items()}


def depth() -> Iterator[Row]:
    """False calls among 4,000 simulated null genes, where one side is far shallower."""
    rng = np.random.default_rng(0)
    for size, ratio in or_toy([(5, 3), (50, 10), (100, 30)], [(5, 3)]):
        is_thin, studies = np.arange(2 * size) < size, []
        for _ in range(or_toy(3, 1)):
            noise = np.exp(rng.normal(size=(2 * size, 4000)) * rng.uniform(0.1, 0.8, 4000))
            depths = rng.lognormal(0, 0.4, 2 * size) / np.where(is_thin, ratio, 1)
            mean = rng.lognormal(3, 1.5, 4000) * noise * depths[:, None]
            studies.append(study(rng.poisson(mean), is_thin))
        found = {"ours": map(ours, studies)} | {m: in_r(m, studies)[0] for m in ("voom", "edgeR")}
        yield {"samples": f"{size} v {size}", "depths": f"1 : {ratio}"} | {
            name: round(np.mean([is_called(p).sum() for p in each])) for name, each in found.items()
        }


def replicates() -> dict[str, np.ndarray]:
    """Samples × genes of counts that differ by no treatment."""
    bottomly = pd.read_csv(REAL_DATA / "bottomly_counts.csv.gz", index_col=0).T.to_numpy()
    strain = pd.read_csv(REAL_DATA / "bottomly_samples.csv")["strain"].to_numpy()
    kang = anndata.read_h5ad(REAL_DATA / "kang_ctrl_8donors.h5ad")
    kang = kang[kang.obs["cell_type"] == "CD14+ Monocytes"]
    rng = np.random.default_rng(0)
    sizes = rng.gamma(4, 5, 6000)
    return {
        "independent genes": rng.poisson(
            rng.lognormal(5, 1.5, 6000) * rng.gamma(sizes, 1 / sizes, (200, 6000))
        ),
        "yeast": pd.read_csv(REAL_DATA / "yeast_wt_counts.csv.gz", index_col=0).T.to_numpy(),
        "Bottomly, DBA/2J": bottomly[strain == "DBA/2J"],
        "Kang, monocytes": pd.get_dummies(kang.obs["donor"]).to_numpy(float).T @ kang.X,
    }


def families() -> Iterator[Row]:
    """3 v 3, with a tenth of the genes thinned to log2 fold changes from t on 3 df."""
    rng, group = np.random.default_rng(0), np.arange(6) < 3
    for name, counts in replicates().items():
        counts, scores = counts[:, counts.any(axis=0)].astype(int), []
        for _ in range(SPLITS):
            truth = rng.standard_t(3, counts.shape[1]) * (rng.random(counts.shape[1]) < 0.1)
            share = 2 ** np.minimum(np.outer(np.where(group, 1, -1), truth), 0)
            adata = study(rng.binomial(rng.permutation(counts)[:6], share), group)
            scores.append({"method": "BH"} | calls(is_called(ours(adata)), truth == 0))
            for family in "normal", "auto":
                of.tl.ash(adata, "contrast", family=family)
                found = of.get.results(adata)
                is_large = np.abs(truth) > 2
                scores.append(
                    {
                        "method": family,
                        "size kept": (found.lfc[is_large] / truth[is_large]).median(),
                    }
                    | calls((found.qvalue <= FDR).to_numpy(), truth == 0)
                )
        for method, means in pd.DataFrame(scores).groupby("method", sort=False).mean().iterrows():
            yield {"replicates": name, "method": method, **means}


def speed() -> Iterator[Row]:
    """Processor time for 10,000 genes, beside limma-voom's."""
    rng, genes = np.random.default_rng(0), or_toy(10_000, 200)
    for samples, donors in [(12, 12), (12, 8), (100, 70), (500, 500)][: or_toy(None, 2)]:
        counts = rng.poisson(rng.lognormal(4, 1.5, genes) * rng.gamma(9, 1 / 9, (samples, genes)))
        adata = study(counts, np.arange(samples) < samples // 2, np.arange(samples) % donors)
        ours(adata[:, :100].copy())
        start = time.process_time()
        ours(adata)
        seconds = time.process_time() - start
        ratio = in_r("voom", [adata])[1] / seconds
        yield {"samples": samples, "donors": donors, "seconds": seconds, "limma / ours": ratio}


def memory() -> Iterator[Row]:
    """The peak beyond the matrix, for 100 paired donors and 20,000 genes, by cell types."""
    rng, genes = np.random.default_rng(0), or_toy(20_000, 1000)
    mean = rng.lognormal(-2, 2, genes) * rng.gamma(9, 1 / 9, (200, genes))
    counts = sparse.csr_matrix(rng.poisson(mean), dtype=np.float32)
    for types in or_toy([5, 20, 40], [2]):
        row = np.arange(200 * types)
        obs = pd.DataFrame({"group": row % 2, "donor": row // 2 % 100, "type": row // 200})
        adata = anndata.AnnData(sparse.vstack([counts] * types), obs=obs.rename(index=str))
        tracemalloc.start()
        of.tl.contrast(adata, "group", reference=0, sample_key="donor", split_by="type")
        yield {"cell types": types, "peak MB": tracemalloc.get_traced_memory()[1] // 10**6}
        tracemalloc.stop()


def main() -> None:
    studies = {one.__name__: one for one in (heart, depth, families, speed, memory)}
    for name in sys.argv[1:] or studies:
        with quietly():
            table = pd.DataFrame(studies[name]())
        print(studies[name].__doc__, markdown(table), sep="\n\n", flush=True)


if __name__ == "__main__":
    main()
