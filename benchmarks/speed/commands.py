"""The whole command, from its start to its exit, beside the R script that a user would write."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import anndata
import numpy as np
import pandas as pd

from benchmarks.common import BIOCONDUCTOR, CRAN, markdown, or_toy

HERE = Path(__file__).parent
OMICSFDR = Path(sys.executable).with_name("omicsfdr")
TURNS = or_toy(7, 1)


def bulk_study(genes: int, samples: int, cell_types: int = 1) -> anndata.AnnData:
    """Two arms of negative binomial counts, with three hidden factors and 10% of genes changed."""
    rng = np.random.default_rng(0)
    rows = np.arange(samples * cell_types)
    obs = pd.DataFrame({"sample": rows % samples, "cell_type": rows // samples})
    obs["arm"] = np.where(obs["sample"] < samples // 2, "control", "treated")
    log_mean = rng.normal(7, 2.5, genes)
    log_mean = log_mean + rng.normal(size=(len(rows), 3)) @ rng.normal(0, 0.1, (3, genes))
    log_mean[obs["arm"] == "treated"] += rng.normal(size=genes) * (rng.random(genes) < 0.1)
    counts = rng.poisson(2**log_mean * rng.gamma(20, 1 / 20, log_mean.shape))
    return anndata.AnnData(counts.astype(np.float32), obs=obs.astype(str).rename(index=str))


def _installed_alone(folder: str) -> Path:
    """The command as a pipeline has it. Beside Dask and xarray, anndata would import those too."""
    uv, target = OMICSFDR.with_name("uv"), Path(folder, "venv")
    subprocess.run([uv, "venv", "--quiet", "--python", sys.executable, target], check=True)
    install = [uv, "pip", "install", "--quiet", "--python", target]
    install += or_toy(["--compile-bytecode"], [])
    subprocess.run([*install, HERE.parents[1]], check=True)
    return target / "bin" / "omicsfdr"


def _seconds(*command: object) -> float:
    start = time.perf_counter()
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return time.perf_counter() - start


def _take_turns(jobs: dict[str, Callable[[], float]], heading: str) -> None:
    """Print each job's median seconds, and the median and range of its ratio to the first."""
    seconds = pd.DataFrame({name: job() for name, job in jobs.items()} for _ in range(TURNS))
    ratios = seconds.div(seconds.iloc[:, 0], axis="index").agg(["median", "min", "max"]).T
    table = ratios.add_suffix(" ratio").assign(seconds=seconds.median())
    print(markdown(table.rename_axis(heading), 2))


def gene_list() -> None:
    adata = bulk_study(or_toy(20_000, 300), 12)
    with tempfile.TemporaryDirectory() as folder:
        csv, sheet, tested, out = (Path(folder, name) for name in ("a", "s", "b", "out.csv"))
        adata.obs_names = "s" + adata.obs_names
        adata.obs[["arm"]].to_csv(sheet)
        adata.to_df().T.astype(int).to_csv(csv)

        def then_ashr(method: str) -> float:
            """As one script: the second R's start, and its reading and writing, don't count."""
            testing = _seconds(BIOCONDUCTOR, HERE / "gene_list.R", method, csv, tested)
            shrinking = subprocess.check_output([CRAN, HERE / "shrink.R", tested, out])
            return testing + float(shrinking.split()[-1])

        design = "--samples", sheet, "--groupby", "arm", "--reference", "control"
        alone, words = _installed_alone(folder), ("ash", csv, "-o", out, *design)
        jobs = {
            "omicsfdr ash": lambda: _seconds(alone, *words),
            "the same, with the test extra installed": lambda: _seconds(OMICSFDR, *words),
            "DESeq2, then ashr": lambda: then_ashr("DESeq2"),
            "limma-voom, then ashr": lambda: then_ashr("voom"),
        }
        _take_turns(jobs, "20,000 genes, 6 v 6")


def example() -> None:
    table = HERE.parents[1] / "data" / "airway_pydeseq2.csv.gz"
    with tempfile.TemporaryDirectory() as folder:
        out, page = Path(folder, "out.csv"), Path(folder, "report.html")
        ours = _installed_alone(folder), "ash", table, "-o", out
        jobs = {
            "omicsfdr ash": lambda: _seconds(*ours),
            "omicsfdr ash --report": lambda: _seconds(*ours, "--report", page),
            "ashr": lambda: _seconds(CRAN, HERE / "shrink.R", table, out),
        }
        _take_turns(jobs, "the example table")
