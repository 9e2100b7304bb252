"""The parts of `benchmarks.speed` that need large matrices and files."""

import gzip
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib.externals.loky import get_reusable_executor
from scipy import sparse, special

import omicsfdr as of
from benchmarks.common import markdown, or_toy, quietly, repeats
from benchmarks.speed.measuring import Job, measure, megabytes

WORKER_LIMIT_MB = 700


def counts(cells: int, genes: int, groups: int, seed: int = 0) -> Any:
    """Sparse counts with about 7% non-zero, in which each group has 2% of genes changed."""
    import anndata

    cells, genes, groups = or_toy((cells, genes, groups), (2000, 1000, 4))
    shared, rng = np.random.default_rng(0), np.random.default_rng(seed)
    level = shared.lognormal(-3.7, 1.7, genes)
    rates = level * 2 ** (
        shared.normal(size=(groups, genes)) * (shared.random((groups, genes)) < 0.02)
    )
    labels = rng.permutation(cells) % groups
    parts = [
        sparse.csr_matrix(rng.poisson(rates[some]), dtype=np.float32)
        for some in np.array_split(labels, cells // 1000)
    ]
    obs = pd.DataFrame({"group": pd.Categorical(labels.astype(str))}).rename(index=str)
    return anndata.AnnData(sparse.vstack(parts, format="csr"), obs=obs)


def _show(table: dict[Any, Any], heading: str | list[str]) -> None:
    print(markdown(pd.DataFrame(table, ["seconds", "MB"]).T.rename_axis(heading), 2))


def _prepare_markers(path: Path, job: str) -> Job:
    import scanpy as sc

    adata = sc.read_h5ad(path)

    def run(on: Any) -> None:
        if job == "tl.ash":
            of.tl.ash(on)
        else:
            sc.tl.rank_genes_groups(on, "group", method=job.removeprefix("scanpy "))

    run(adata[:2000].copy())  # So that scanpy's compiler has done its work.
    return lambda: run(adata)


def cells() -> None:
    import scanpy as sc

    adata = counts(100_000, 20_000, 20)
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    sc.tl.rank_genes_groups(adata, "group")
    size = (adata.X.data.nbytes + adata.X.indices.nbytes) / 1e6
    with tempfile.TemporaryDirectory() as folder:
        adata.write_h5ad(path := Path(folder) / "cells.h5ad")
        jobs = ["tl.ash", "scanpy t-test", "scanpy wilcoxon"]
        table = {
            job: measure(_prepare_markers, path, job, repeats=1 if "wil" in job else 3)
            for job in jobs
        }
        table["omicsfdr ash, h5ad to h5ad (whole process)"] = command(
            "ash", path, "-o", path.with_stem("out")
        )[:2]
    _show(table, f"100,000 cells × 20,000 genes × 20 groups; matrix of {size:,.0f} MB")


def groups() -> None:
    import anndata

    adata, table = counts(100_000, 10_000, 2000), {}
    with tempfile.TemporaryDirectory() as folder, quietly():
        path = Path(folder) / "screen.h5ad"
        table["tl.contrast"] = _seconds(lambda: of.tl.contrast(adata, "group"))
        turns = []
        for _ in range(or_toy(5, 1)):
            get_reusable_executor().shutdown()  # Each run pays for starting its workers.
            one = _seconds(lambda: of.tl.ash(adata, "contrast", key_added="serial"))
            two = _seconds(lambda: of.tl.ash(adata, "contrast", n_jobs=2))
            turns.append([one, two, one / two])
        names = ["tl.ash", "tl.ash, n_jobs=2", "the ratio of the two"]
        table |= zip(names, np.median(turns, axis=0), strict=True)
        serial = adata.uns.pop("serial")["fields"]
        assert all(
            np.array_equal(adata.uns["ash"]["fields"][k], serial[k], equal_nan=True) for k in serial
        )
        table["write_h5ad"] = _seconds(lambda: adata.write_h5ad(path))
        table["read_h5ad and get.summary"] = _seconds(
            lambda: of.get.summary(anndata.read_h5ad(path))
        )
        heading = f"2,000 groups × 10,000 genes; file of {path.stat().st_size / 1e6:,.0f} MB"
    print(markdown(pd.DataFrame({"seconds": table}).rename_axis(heading), 2))


def _seconds(job: Job) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def command(*words: object, cap: int | None = None) -> tuple[float, float, int]:
    """The seconds, peak MB and exit code of the real command."""
    script = (
        "import sys, re, atexit; from omicsfdr.cli import main; "
        "atexit.register(lambda: print(re.search(r'VmHWM:\\s+(\\d+)', "
        "open('/proc/self/status').read())[1])); sys.exit(main())"
    )
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", script, *map(str, words)],
        capture_output=True,
        text=True,
        check=False,
        preexec_fn=cap and (lambda: resource.setrlimit(resource.RLIMIT_AS, (cap, cap))),
    )
    return time.perf_counter() - start, int(done.stdout.split()[-1]) * 1024 / 1e6, done.returncode


def tables() -> None:
    rng, table = (
        np.random.default_rng(0),
        {"--version": command("--version"), "ash --help": command("ash", "--help")},
    )
    with tempfile.TemporaryDirectory() as folder:
        path, output = Path(folder) / "table", Path(folder) / "out.tsv"
        for rows in or_toy([600, 60_000, 600_000], [600]):
            se = rng.lognormal(-1, 0.5, rows)
            effect = rng.normal(rng.normal(size=rows) * (rng.random(rows) < 0.2), se)
            p = 2 * special.ndtr(-np.abs(effect / se))
            columns = {
                "baseMean": 1 / se**2,
                "log2FoldChange": effect,
                "lfcSE": se,
                "stat": effect / se,
                "pvalue": p,
            }
            pd.DataFrame(columns).rename(index="gene{}".format).to_csv(path)
            table[f"ash on a CSV of {rows:,} rows"] = command("ash", path, "-o", output)
        frame = pd.DataFrame(columns)[:60_000]
        frame.to_excel(workbook := path.with_suffix(".xlsx"))
        table["ash on a workbook of 60,000 rows"] = command("ash", workbook, "-o", output)
        for name, column in {
            "one long text repeated": pd.Categorical.from_codes([0] * len(frame), ["x" * 30_000]),
            "60,000 groups": frame.index,
        }.items():
            frame.assign(contrast=column).to_parquet(path)
            table[f"Parquet with {name}, under a 2 GB cap"] = command(
                "ash", path, "-o", output, cap=2 * 10**9
            )
        # Gzip members can follow each other, so a huge file is quick to make.
        too_large = {
            "21 million rows": (b"g,1,1\n" * 1_000_000, 21),
            "3,000 columns": (b"1," * 2999 + b"1\n", 10_000),
            "a line of 4 GB": (b"x" * 10**7, 400),
            "9 GB unpacked": ((b"g" * 995 + b",1,1\n") * 10_000, 900),
        }
        for name, (piece, copies) in list(too_large.items())[or_toy(slice(None), slice(1, 2))]:
            path.write_bytes(gzip.compress(piece) * copies)
            table[f"gzip with {name}, under a 2 GB cap"] = command(
                "ash", path, "-o", output, cap=2 * 10**9
            )
    frame = pd.DataFrame(table, ["seconds", "MB", "exit code"]).T.astype({"exit code": int})
    print(markdown(frame.rename_axis("whole process"), 2))


@contextmanager
def local_cluster(**options: Any) -> Iterator[Any]:
    """A client of two workers, with every port on loopback."""
    from distributed import Client, LocalCluster

    options |= {"host": "127.0.0.1", "dashboard_address": None}
    options |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def disk() -> None:
    import anndata
    import h5py

    with tempfile.TemporaryDirectory() as folder, quietly():
        path, block, copies = Path(folder) / "atlas.h5ad", counts(20_000, 20_000, 20), repeats(30)
        obs = pd.concat([block.obs] * copies, ignore_index=True).rename(index=str)
        obs["donor"] = pd.Categorical((np.arange(len(obs)) // or_toy(997, 97) % 8).astype(str))
        anndata.AnnData(obs=obs, var=block.var).write_h5ad(path)
        with h5py.File(path, "r+") as file:
            block.X.indptr = block.X.indptr.astype(np.int64)
            anndata.io.write_elem(file, "X", block.X)
            for _ in range(copies - 1):
                anndata.io.sparse_dataset(file["X"]).append(block.X)

        words = ["ash", path, "-o", path.with_suffix(".tsv"), "--groupby", "group"]
        levels = {"cells": [], "samples": ["--sample-key", "donor"]}
        table = {(level, "one process"): command(*words, *more) for level, more in levels.items()}
        with local_cluster(memory_limit=f"{WORKER_LIMIT_MB}MB") as client:
            for level, more in levels.items():
                seconds, _, code = command(*words, *more, "--scheduler", client.scheduler.address)
                peak = max(client.run(megabytes, "VmHWM").values())
                table[level, f"2 Dask workers of {WORKER_LIMIT_MB} MB (the larger's peak)"] = (
                    seconds,
                    peak,
                    code,
                )
        heading = [f"file of {path.stat().st_size / 1e6:,.0f} MB", "on"]
    frame = pd.DataFrame(table, ["seconds", "MB", "exit code"]).T.astype({"exit code": int})
    print(markdown(frame.rename_axis(heading), 1))
