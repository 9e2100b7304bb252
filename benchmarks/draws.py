"""Small studies drawn from large real ones, whose other samples verify the result.

The verification is plain arithmetic, and shares no code with the package.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import anndata
import numpy as np
import pandas as pd

from benchmarks.common import REAL_DATA
from benchmarks.mocks import Split, mock_comparison

# The default's constants were chosen on these.
DEVELOPED_ON = {
    "Yeast, Δsnf2": "yeast_snf2",
    "Dendritic cells, infected": "mtb_dendritic",
    "Two populations": "montpick_population",
    "Neuroblastoma, MYCN": "neuroblastoma_mycn",
    "Tuberculosis, blood": "tb_blood",
    "Cell lines, sex": "pickrell_sex",
    "Two cortical regions": "gtex_cortex",
    "COPD, arrays": "copd_pbmc_array",
}
HELD_OUT = {
    "Muscle, exercise": "muscle_exercise",
    "Macaque blood, LPS": "macaque_lps",
    "Kidney tumours": "kidney_pairs",
    "COVID-19, blood": "covid_blood",
    "Brown and white fat": "mouse_fat",
    "Leukaemia, STAT3": "leukaemia_stat3",
}
STUDIES = DEVELOPED_ON | HELD_OUT
# Even all their samples show little of a response.
WEAK = ["Cell lines, sex", "Two cortical regions", "COPD, arrays", "Leukaemia, STAT3"]
CLEAR = [name for name in STUDIES if name not in WEAK]
_MOST_GENES, _FEWEST_TO_VERIFY = 4000, 3


@dataclass(frozen=True)
class Draw:
    """Arm "a" against "b", with each gene's log2 fold change as other evidence has it."""

    adata: anndata.AnnData
    effect: np.ndarray
    # Zero where the effect is a known truth.
    se: np.ndarray


def generator(*keys: object) -> np.random.Generator:
    """One stream for each set of keys, so that no draw depends on which others are made."""
    return np.random.default_rng([zlib.crc32(str(key).encode()) for key in keys])


@cache
def load(name: str, seed: int, most_genes: int | None = _MOST_GENES) -> anndata.AnnData:
    """One of the 14, or any file, with a random part of its genes. Arm "a" is the larger group."""
    study = anndata.read_h5ad(
        REAL_DATA / "studies" / f"{STUDIES[name]}.h5ad" if name in STUDIES else name
    )
    if len(set(study.obs.get("group", ()))) != 2 or study.uns.get("scale") not in ("counts", "log"):
        raise ValueError(
            f"{name} needs two groups in obs['group'], and a uns['scale']. See --help."
        )
    genes = np.sort(generator(seed, name).permutation(study.n_vars)[:most_genes])
    study = study[:, genes].copy()
    study.X = study.to_df().to_numpy(float)
    larger = study.obs["group"].value_counts().idxmax()
    study.obs["arm"] = np.where(study.obs["group"] == larger, "a", "b")
    return study


def log_values(study: anndata.AnnData) -> np.ndarray:
    """Counts become log2(y + ½), less the log of the median-of-ratios size factor."""
    if study.uns["scale"] == "log":
        return study.X
    logs = np.log2(study.X[:, (study.X > 0).all(axis=0)])
    return np.log2(study.X + 0.5) - np.median(logs - logs.mean(axis=0), axis=1, keepdims=True)


def _difference(a: np.ndarray, b: np.ndarray, paired: bool) -> tuple[np.ndarray, np.ndarray]:
    """The difference of two sets of rows' means, and its standard error."""
    variance = sum(part.var(axis=0, ddof=1) / len(part) for part in ([a - b] if paired else [a, b]))
    return a.mean(axis=0) - b.mean(axis=0), np.sqrt(variance)


def draws(
    study: anndata.AnnData, size: int, count: int, rng: np.random.Generator
) -> Iterator[Draw]:
    """`size` samples a side, which the samples left over verify. Donors give at least 4 pairs."""
    values, paired = log_values(study), "donor" in study.obs
    size = max(size, 4) if paired else size
    arms = [np.flatnonzero(study.obs["arm"] == arm) for arm in "ab"]
    if paired:
        arms = [rows[np.argsort(study.obs["donor"].to_numpy()[rows])] for rows in arms]
    for _ in range(count if min(map(len, arms)) >= size + _FEWEST_TO_VERIFY else 0):
        orders = [rng.permutation(len(rows)) for rows in arms]
        a, b = arms[0][orders[0]], arms[1][orders[0 if paired else 1]]
        drawn = study[np.r_[a[:size], b[:size]]].copy()
        drawn.obs = drawn.obs[["arm", "donor"] if paired else ["arm"]]
        yield Draw(drawn, *_difference(values[a[size:]], values[b[size:]], paired))


def mock_draws(
    study: anndata.AnnData, size: int, count: int, rng: np.random.Generator, *, paired: bool = False
) -> Iterator[Draw]:
    """Two sides from the larger group. A tenth of the genes get effects from N(0, 0.8²)."""
    larger = study[study.obs["arm"] == "a"].copy()
    for _ in range(count if larger.n_obs >= 2 * size else 0):
        drawn, truth = mock_comparison(larger, Split(size, size, 0.1, 0.8), rng)
        drawn.obs = drawn.obs[["arm"]]
        if paired:
            drawn.obs["donor"] = drawn.obs.groupby("arm", observed=True).cumcount().astype(str)
        yield Draw(drawn, truth, np.zeros_like(truth))


def marker_draws(cells: anndata.AnnData, count: int, rng: np.random.Generator) -> Iterator[Draw]:
    """Each common type against the rest in a quarter of the cells, by the log2 ratio of counts.

    A gene that the other cells hardly show on either side can't be verified, and is NaN.
    """
    sizes = cells.obs["cell_type"].value_counts()
    types = list(sizes.index[sizes >= 100])
    cells = cells[cells.obs["cell_type"].isin(types)].copy()
    cells.X = cells.X.astype(float)
    cells.uns["groups"] = types
    for _ in range(count):
        is_drawn = rng.random(cells.n_obs) < 0.25
        left, parts = cells[~is_drawn], []
        for name in types:
            is_own = (left.obs["cell_type"] == name).to_numpy()
            own, rest = _log_share(left.X[is_own]), _log_share(left.X[~is_own])
            parts.append([own[0] - rest[0], np.hypot(own[1], rest[1])])
        yield Draw(cells[is_drawn].copy(), *np.concatenate(parts, axis=1))


def _log_share(counts: Any) -> tuple[np.ndarray, np.ndarray]:
    """The log2 of each gene's mean share of a cell's reads, and its standard error."""
    shares = counts.multiply(1 / np.asarray(counts.sum(axis=1))).tocsr()
    mean, square = (np.ravel(one.mean(axis=0)) for one in (shares, shares.power(2)))
    mean[np.ravel(counts.sum(axis=0)) < 5] = np.nan
    return np.log2(mean), np.sqrt((square / mean**2 - 1) / counts.shape[0]) / np.log(2)


def cell_type_studies(seed: int) -> dict[str, tuple[anndata.AnnData, int]]:
    """Counts for each donor, arm and cell type, and how many donors to draw from each arm."""
    kang = anndata.read_h5ad(REAL_DATA / "kang_2000cells.h5ad")
    kang = kang[kang.obs["cell_type"].isin(["CD4 T cells", "CD14+ Monocytes", "B cells"])]
    kang = _summed(kang, kang.obs["condition"] == "stim", kang.obs["donor"], kang.obs["cell_type"])

    heart = anndata.read_h5ad(REAL_DATA / "heart_pseudobulk.h5ad")
    first = heart.obs.groupby("patient", observed=True)["zone"].transform("first")
    heart = heart[(heart.obs["zone"] == first) & (first != "fibrotic")]
    heart = _summed(
        heart, heart.obs["zone"] == "ischemic", *heart.obs[["patient", "cell_type"]].T.values
    )

    # With no treatment at hand, each of three kinds of lymphocyte is set against CD4 T cells.
    blood = anndata.read_h5ad(REAL_DATA / "sorted_blood.h5ad")
    donors = blood.obs["donor"][blood.obs["cell_type"] == "NK"]
    parts = {
        name: blood[blood.obs["donor"].isin(donors) & blood.obs["cell_type"].isin([name, "CD4"])]
        for name in ("CD8", "NK", "B-cells")
    }
    blood = anndata.concat(parts, label="kind", index_unique="-")
    blood = _summed(blood, blood.obs["cell_type"] != "CD4", blood.obs["donor"], blood.obs["kind"])

    studies = {"Interferon, 4 pairs": (kang, 4), "Ischemic heart, 3 v 3": (heart, 3)}
    studies["Lymphocytes, 4 pairs"] = blood, 4
    for name, (samples, size) in studies.items():
        genes = np.flatnonzero(np.median(samples.X, axis=0) >= 2)
        kept = np.sort(generator(seed, name).permutation(genes)[:3000])
        studies[name] = samples[:, kept].copy(), size
    return studies


def _summed(rows: anndata.AnnData, in_a: Any, donor: Any, cell_type: Any) -> anndata.AnnData:
    labels = {"arm": np.where(in_a, "a", "b"), "donor": donor, "cell_type": cell_type}
    keys = [pd.Index(np.asarray(values, str), name=name) for name, values in labels.items()]
    sums = rows.to_df().groupby(keys).sum().astype(float)
    obs = sums.index.to_frame(index=False).rename(index=str)
    uns = {"scale": "counts", "groups": list(obs["cell_type"].unique())}
    return anndata.AnnData(sums.to_numpy(), obs=obs, var=rows.var[[]], uns=uns)


def cell_type_draws(
    samples: anndata.AnnData, size: int, count: int, rng: np.random.Generator
) -> Iterator[Draw]:
    """Some donors of each arm, in all cell types. The other donors verify each type on its own."""
    obs = samples.obs
    arms = [set(obs["donor"][obs["arm"] == arm]) for arm in "ab"]
    for _ in range(count):
        pools = arms[:1] if arms[0] == arms[1] else arms
        is_drawn = obs["donor"].isin(np.ravel([rng.permutation(sorted(p))[:size] for p in pools]))
        parts = []
        for name in samples.uns["groups"]:
            left = samples[~is_drawn & (obs["cell_type"] == name)].copy()
            values, in_a = log_values(left), (left.obs["arm"] == "a").to_numpy()
            is_paired = list(left.obs["donor"][in_a]) == list(left.obs["donor"][~in_a])
            parts.append(_difference(values[in_a], values[~in_a], is_paired))
        yield Draw(samples[is_drawn].copy(), *np.concatenate(parts, axis=1))
