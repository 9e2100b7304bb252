"""Processes, lazy matrices and a Dask cluster all give the numbers of a plain run."""

import io
import multiprocessing
import os
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from pathlib import Path

import anndata
import dask.array
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster
from distributed.utils import get_mp_context
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

import omicsfdr as of
from omicsfdr._utils.parallel import map_in_order, on_one_thread
from omicsfdr.cli import main
from tests.support import any_warnings, normal_means, save

CONTRASTS = {
    "cells": {"groupby": "cell_type"},
    "samples": {
        "groupby": "condition",
        "reference": "control",
        "sample_key": "donor",
        "split_by": "cell_type",
    },
}


def results(adata, level, **options):
    of.tl.contrast(adata, **CONTRASTS[level])
    of.tl.ash(adata, **options)
    return of.get.results(adata)


def assert_same(found, expected):
    assert_allclose(
        found[["lfc_raw", "se_raw", "lfsr"]], expected[["lfc_raw", "se_raw", "lfsr"]], atol=1e-7
    )


@pytest.mark.parametrize("method", ["ash", "cash", "locfdr", "qvalue"])
def test_processes_give_exactly_the_serial_numbers_and_warnings(ranked, method):
    options = {"mode": 0.1} if method == "ash" else {}
    with any_warnings():
        for key, n_jobs in [("one", 1), ("two", 2)]:
            getattr(of.tl, method)(ranked, key_added=key, n_jobs=n_jobs, **options)
    pd.testing.assert_frame_equal(
        of.get.results(ranked, "one"), of.get.results(ranked, "two"), check_exact=True
    )
    assert list(ranked.uns["one"]["warnings"]) == list(ranked.uns["two"]["warnings"])


@pytest.mark.parametrize("fit", [of.stats.ash, of.stats.cash])
def test_blas_threads_change_no_digit(fit):
    _, effect, se = normal_means(2500)
    with threadpool_limits(2):
        threaded = fit(effect, se)
    with threadpool_limits(1):
        assert_array_equal(threaded.lfsr, fit(effect, se).lfsr)


def where_it_ran(_):
    return os.getpid(), {
        pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
    }


def test_tasks_run_in_other_processes_on_one_blas_thread():
    with threadpool_limits(2):
        for n_jobs in (1, 2):
            pids, threads = zip(*map_in_order(where_it_ran, range(4), 4, n_jobs), strict=True)
            assert (set(pids) == {os.getpid()}) == (n_jobs == 1)
            assert all(counts <= {1} for counts in threads)


@pytest.mark.parametrize("count", [2, 5, 700])
def test_shared_tasks_come_back_once_each_and_in_order(count):
    assert list(map_in_order(abs, range(0, -count, -1), count, 2)) == list(range(count))


def test_an_error_in_a_worker_reaches_the_caller_and_a_lost_worker_is_replaced():
    with pytest.raises(ValueError, match="one"):
        list(map_in_order(int, ["one", "2"], 2, 2))
    with pytest.raises(BrokenExecutor):
        list(map_in_order(os._exit, [1, 1], 2, 2))
    assert list(map_in_order(int, "12", 2, np.int64(2))) == [1, 2]


def worker_pids():
    list(map_in_order(abs, range(2), 2, 2))
    return [one.pid for one in multiprocessing.active_children() if "Loky" in one.name]


def test_workers_that_were_ended_while_idle_are_replaced():
    ended = [psutil.Process(pid) for pid in worker_pids()]
    for worker in ended:
        worker.kill()
    time.sleep(0.5)
    assert list(map_in_order(int, "12", 2, 2)) == [1, 2]


def test_an_interrupt_stops_the_workers_tasks():
    def inputs():
        yield from [600] * 2
        time.sleep(0.5)
        raise KeyboardInterrupt

    workers = [psutil.Process(pid) for pid in worker_pids()]
    with pytest.raises(KeyboardInterrupt):
        list(map_in_order(time.sleep, inputs(), 3, 2))
    assert not any(worker.is_running() for worker in workers)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_workers_end_with_a_parent_that_is_killed():
    script = (
        "import time; from omicsfdr._utils.parallel import map_in_order\n"
        "for _ in map_in_order(time.sleep, [0, 600, 600], 3, 2): print(flush=True)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        children = psutil.Process(parent.pid).children()
        parent.kill()
    assert len(children) >= 2

    def is_alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    deadline = time.monotonic() + 60
    while any(map(is_alive, children)) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not any(map(is_alive, children))


def test_blas_is_as_it_was_after_fits_in_threads_that_overlap():
    entered, may_leave = threading.Event(), threading.Event()
    other = threading.Thread(target=on_one_thread()(lambda: entered.set() or may_leave.wait(60)))
    with threadpool_limits(2):
        before = where_it_ran(0)
        with on_one_thread():
            other.start()
            entered.wait(60)
        may_leave.set()
        other.join()
        assert where_it_ran(0) == before


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_progress_bar_shows_on_a_terminal_only(ranked, is_terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr("omicsfdr._utils.parallel._SECONDS_BEFORE_SHOWING", 0)
    of.tl.ash(ranked)
    assert ("fitting" in stream.getvalue()) == is_terminal


@pytest.mark.parametrize("level", CONTRASTS)
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_a_lazily_read_store(counts, container, level, tmp_path):
    expected = results(counts.copy(), level)
    counts.X = container(counts.X.toarray())
    save(counts, tmp_path / "a.zarr")
    with warnings.catch_warnings(action="ignore"):
        lazy = anndata.experimental.read_lazy(tmp_path / "a.zarr")
    lazy.X = lazy.X.rechunk((100, 250 if container is not sparse.csr_matrix else -1))
    assert_same(results(lazy, level), expected)
    assert isinstance(lazy.X, dask.array.Array)
    assert_allclose(lazy.var["ash_lfsr_B"], expected.query("group == 'B'").lfsr, atol=1e-7)


def test_each_chunk_is_read_once(counts):
    reads = []

    def noted(chunk, block_id):
        reads.append(block_id[0])
        return chunk

    counts.X = dask.array.from_array(counts.X.toarray(), (60, -1)).map_blocks(
        noted, meta=np.empty((0, 0), "f")
    )
    of.tl.contrast(counts, "cell_type")
    # The first is also looked at to tell the scale.
    assert sorted(reads) == [0, *range(9)]


def die_once(chunk, flag, block_id):
    if block_id[0] == 5 and not Path(flag).exists():
        Path(flag).touch()
        os._exit(1)
    return chunk


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
class TestOnACluster:
    @pytest.fixture(scope="class")
    def cluster(self):
        options = {
            "host": "127.0.0.1",
            "dashboard_address": None,
            "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
        }
        # Each worker, and each that replaces a dead one, would spend seconds on imports.
        if "forkserver" in multiprocessing.get_all_start_methods():
            dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"})
            get_mp_context().set_forkserver_preload(
                ["distributed", __name__, "omicsfdr.tl._contrast"]
            )
        with LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **options) as cluster:
            yield cluster

    @pytest.mark.parametrize("level", CONTRASTS)
    def test_a_worker_can_die_mid_run(self, cluster, counts, level, tmp_path):
        expected = results(counts.copy(), level)
        chunks = dask.array.from_array(counts.X.toarray(), (60, -1))
        counts.X = chunks.map_blocks(die_once, str(tmp_path / "died"), meta=np.empty((0, 0), "f"))
        with Client(cluster):
            assert_same(results(counts, level), expected)
        assert (tmp_path / "died").exists()

    @pytest.mark.parametrize(
        "design",
        [
            {**CONTRASTS["samples"], "pool": True},
            {**CONTRASTS["samples"], "split_by": None, "interaction": "cell_type"},
            {"groupby": "cell_type", "sample_key": "donor", "omnibus": True},
            {"groupby": "dose", "sample_key": "donor", "continuous": True},
        ],
        ids=["pool", "interaction", "omnibus", "continuous"],
    )
    def test_each_design_gives_the_same_numbers(self, cluster, counts, design):
        is_treated = counts.obs["condition"] == "treated"
        counts.obs["dose"] = is_treated * (1.0 + counts.obs["donor"].cat.codes)
        lazy = counts.copy()
        lazy.X = dask.array.from_array(counts.X.toarray(), (180, -1))
        with any_warnings():
            of.tl.contrast(counts, **design)
            with Client(cluster):
                of.tl.contrast(lazy, **design)
        found, expected = (adata.uns["contrast"]["fields"] for adata in (lazy, counts))
        assert found.keys() == expected.keys()
        assert np.isfinite(expected["pvalue"]).any()
        for field in expected:
            assert_allclose(found[field], expected[field], atol=1e-7, err_msg=field)

    def test_fits_run_on_the_workers_and_survive_the_loss_of_one(self, cluster, tmp_path):
        def task(number):
            return die_once(os.getpid(), tmp_path / "died", [number])

        with Client(cluster):
            pids = list(map_in_order(task, range(12), 12, None))
        assert (tmp_path / "died").exists()
        assert len(pids) == 12
        assert os.getpid() not in pids

    def test_a_fit_inside_a_task_does_not_wait_for_its_own_thread(self, cluster, counts):
        expected = results(counts.copy(), "cells")
        counts.X = dask.array.from_array(counts.X.toarray(), (180, -1))
        with Client(cluster) as client:
            client.wait_for_workers(2)
            tasks = [
                client.submit(lambda: results(counts.copy(), "cells"), pure=False) for _ in "ab"
            ]
            for task in tasks:
                assert_same(task.result(timeout=120), expected)

    @pytest.mark.parametrize("name", ["in.h5ad", "in.zarr"])
    def test_the_command_line_takes_an_address(self, cluster, counts, name, tmp_path, monkeypatch):
        save(counts, tmp_path / name)
        monkeypatch.chdir(tmp_path)  # The workers stay where they were started.
        words = [
            "ash",
            name,
            "-o",
            str(tmp_path / "out.tsv"),
            "--groupby",
            "cell_type",
        ]
        before = cluster.scheduler.n_tasks
        assert main([*words, "--scheduler", cluster.scheduler_address]) == 0
        assert cluster.scheduler.n_tasks >= before + 4
        assert_same(of.read_table(tmp_path / "out.tsv"), results(counts, "cells"))
