"""Small simulated files with the names and the form of the third-party data."""

from itertools import product
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.draws import STUDIES

_GENES = 400
_PAIRED = "mtb_dendritic", "muscle_exercise", "macaque_lps", "kidney_pairs"
_LOGGED = "copd_pbmc_array", "kidney_pairs"
_KANGS_TYPES = ["CD4 T cells", "CD14+ Monocytes", "B cells", "CD8 T cells", "NK cells"]


def _crossed(each: int = 1, **levels: Any) -> pd.DataFrame:
    """So many rows for every combination of the levels."""
    return pd.DataFrame(list(product(*levels.values())) * each, columns=list(levels))


def _donors(count: int) -> list[str]:
    return [f"donor{number}" for number in range(count)]


def _counts(obs: pd.DataFrame, genes: pd.Index, level: float = 8) -> anndata.AnnData:
    """Counts of about 2^level, in which each value of each column moves a tenth of the genes."""
    rng, causes = np.random.default_rng(0), pd.get_dummies(obs.astype(str))
    shape = causes.shape[1], len(genes)
    spread = np.where(causes.columns.str.contains("donor"), 0.2, 1)[:, None]
    effects = rng.normal(0, spread, shape) * (rng.random(shape) < 0.1)
    mean = 2 ** (rng.normal(level, 1, len(genes)) + causes.to_numpy(float) @ effects)
    counts = rng.poisson(mean * rng.gamma(20, 1 / 20, mean.shape))
    var = pd.DataFrame(index=genes)
    return anndata.AnnData(1.0 * counts, obs.rename(index=str), var, {"scale": "counts"})


def _cells(obs: pd.DataFrame, genes: pd.Index) -> anndata.AnnData:
    cells = _counts(obs, genes, level=0)
    return anndata.AnnData(sparse.csr_matrix(cells.X), cells.obs, cells.var)


def _logged(counts: anndata.AnnData) -> anndata.AnnData:
    return anndata.AnnData(np.log2(counts.X + 1), counts.obs, counts.var, {"scale": "log"})


def write(folder: Path) -> None:
    """Fill a folder, for `OMICSFDR_DATA` to name."""
    airway = anndata.read_h5ad(Path(__file__).parents[1] / "data" / "airway.h5ad")
    named = airway.var["symbol"].astype(object).dropna().drop_duplicates()[:_GENES]
    ensembl, symbols = named.index, pd.Index(named.to_numpy())

    zones = _crossed(patient=_donors(16), cell_type=["CM", "Fib"])
    zones["zone"] = np.repeat(["myogenic", "ischemic"], [20, 12])
    minutes = _crossed(3, strain=["wt", "mut"], minute=[0, 15, 30])
    blood = _crossed(donor=_donors(8), cell_type=["CD4", "CD8", "NK", "B-cells", "Monocytes"])
    kang = {"donor": _donors(8), "cell_type": _KANGS_TYPES}
    tumours = _crossed(20, patient_id=_donors(5), condition=["ctrl", "panobinostat"])
    files = {
        "heart_pseudobulk": _counts(zones, symbols),
        "fission": _counts(minutes, symbols),
        "sorted_blood": _counts(blood, ensembl),
        "ubiquitin_proteomics": _logged(_counts(_crossed(3, condition=["Ctrl", "Ubi6"]), symbols)),
        "pbmc3k": _cells(_crossed(250, cell_type=["CD14+ Mono", "Memory CD4 T"]), symbols),
        "kang_ctrl_8donors": _cells(_crossed(25, **kang), ensembl),
        "kang_2000cells": _cells(_crossed(15, **kang, condition=["ctrl", "stim"]), symbols),
        "glioblastoma": _cells(tumours, symbols),
    }
    for name in STUDIES.values():
        obs = _crossed(donor=_donors(30), group=["one", "other"])
        study = _counts(obs, ensembl) if name in _PAIRED else _counts(obs[["group"]], symbols)
        files[f"studies/{name}"] = _logged(study) if name in _LOGGED else study
    (folder / "studies").mkdir()
    with anndata.settings.override(allow_write_nullable_strings=True):
        for name, adata in files.items():
            adata.write_h5ad(folder / f"{name}.h5ad")

    tables = {
        "yeast_wt_counts": _counts(_crossed(20, strain=["wt"]), symbols),
        "airway_counts": _counts(_crossed(cell=_donors(4), dex=["untrt", "trt"]), ensembl),
        "bottomly_counts": _counts(_crossed(5, strain=["C57BL/6J", "DBA/2J"], batch="67"), symbols),
        "all_log2": _logged(_counts(_crossed(20, subtype=["NEG", "BCR/ABL"]), symbols)),
    }
    for name, adata in tables.items():
        adata.to_df().T.to_csv(folder / f"{name}.csv.gz")
        adata.obs.to_csv(folder / f"{name.partition('_')[0]}_samples.csv")

    sets = [[f"SET_{at}", "", *symbols[at : at + 20]] for at in range(0, _GENES, 20)]
    (folder / "hallmark.gmt").write_text("".join("\t".join(one) + "\n" for one in sets))
