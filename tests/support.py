"""Data for the tests: R's numbers, real data where it is present, and simulations."""

import json
import os
import warnings
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
import zarr

import omicsfdr as of
from omicsfdr._utils.messages import gather

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"
REAL_DATA = Path(os.environ.get("OMICSFDR_DATA", ROOT.parent / "shared" / "data"))
R_FITS = json.loads((REFERENCE / "fits.json").read_text())
# `stats` keeps R's defaults, where `tl` and `fit_table` estimate α.
default_ash = partial(of.stats.ash, alpha="estimate")


def reference(name):
    return pd.read_csv(REFERENCE / f"{name}.csv.gz")


def real_path(name):
    if not (REAL_DATA / name).exists():
        pytest.skip(f"{name} is third-party data; set OMICSFDR_DATA to a folder that holds it")
    return REAL_DATA / name


def real_table(name):
    return pd.read_csv(real_path(f"{name}.csv.gz"))


def normal_means(rows=2000, pi0=0.8, seed=0):
    """Truth, effect and se, with non-null effects from N(0, 2²)."""
    rng = np.random.default_rng(seed)
    truth = np.where(rng.random(rows) < pi0, 0, rng.normal(0, 2, rows))
    se = rng.gamma(5, 1 / 5, rows) ** -0.5
    return truth, truth + se * rng.normal(size=rows), se


@contextmanager
def any_warnings():
    """For tests of the numbers, on inputs that may or may not deserve one of our warnings."""
    with gather() as notices:
        yield notices


def real_adata(name):
    return anndata.read_h5ad(real_path(f"{name}.h5ad"))


def lognormalized(adata, base=None):
    import scanpy as sc

    adata = adata.copy()
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata, base=base)
    return adata


def deseq2():
    """DESeq2's results for 2,500 genes, read without our own reader."""
    return _deseq2().copy()


@cache
def _deseq2():
    return pd.read_csv(
        REFERENCE / "tables" / "deseq2.csv", index_col=0, float_precision="round_trip"
    )


def with_genes(table):
    """An AnnData that has these genes and nothing else."""
    return anndata.AnnData(np.zeros((2, len(table))), var=pd.DataFrame(index=table.index))


@contextmanager
def _without_zarrs_remarks():
    with warnings.catch_warnings():
        # zarr calls record arrays, which scanpy's own results have too, unstable.
        warnings.filterwarnings("ignore", module="zarr|anndata")
        yield


@_without_zarrs_remarks()
def save(adata, path):
    if path.suffix != ".zarr":
        adata.write_h5ad(path)
        return
    # anndata would write each of hundreds of small files four times over.
    adata.write_zarr(zarr.storage.MemoryStore(files := {}))
    for name, content in files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_bytes(content.to_bytes())


@_without_zarrs_remarks()
def saved_and_read(adata, path):
    save(adata, path)
    return (anndata.read_zarr if path.suffix == ".zarr" else anndata.read_h5ad)(path)


def warning_kinds(notices):
    return {notice.kind for notice in notices if notice.is_warning and not notice.is_silent}
