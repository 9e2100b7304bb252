"""The benchmarks that need neither R nor third-party data still run, at a toy size."""

import importlib
import pkgutil
import sys

import anndata
import joblib
import numpy as np
import pandas as pd
import pytest

import benchmarks
from benchmarks.speed.commands import bulk_study

pytestmark = pytest.mark.filterwarnings("ignore")


def run(command, monkeypatch, capsys):
    name, *arguments = command.split()
    monkeypatch.setenv("OMICSFDR_TOY", "1")
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    with joblib.parallel_config("sequential"):
        importlib.import_module(f"benchmarks.{name}").main()
    return capsys.readouterr().out


def test_every_benchmark_can_be_imported():
    names = [one.name for one in pkgutil.walk_packages(benchmarks.__path__, "benchmarks.")]
    assert "benchmarks.speed.atlas" in names
    for name in names:
        importlib.import_module(name)


@pytest.mark.parametrize(
    "command",
    [
        "ash_scenarios --runs 1",
        "cash_convergence --runs 2",
        "cash_noise --runs 1",
        "covariates --runs 2",
        "locfdr_simulation --runs 3",
        "calibration counts.csv --size 4 --splits 2",
    ],
)
def test_it_prints_a_table(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    bulk_study(400, 8).to_df().T.to_csv("counts.csv")
    assert "| --- |" in run(command, monkeypatch, capsys)


def test_replication_runs_on_any_folder_of_studies(tmp_path, monkeypatch, capsys):
    rng, group = np.random.default_rng(0), np.repeat(["ill", "well"], 10)
    values = rng.normal(8, 0.3, (20, 400)) + np.outer(group == "ill", np.arange(400) < 40) * 3
    obs = pd.DataFrame({"group": group}).rename(index=str)
    anndata.AnnData(values, obs=obs, uns={"scale": "log"}).write_h5ad(tmp_path / "mine.h5ad")
    monkeypatch.chdir(tmp_path)
    printed = run("replication studies large mocks --studies .", monkeypatch, capsys)
    of_five = printed.partition("5 a side:")[2].partition("| mine.h5ad | ")[2]
    assert 40 <= int(of_five.split()[0]) <= 42
    assert "10 a side:" not in printed
    assert "No study has enough samples for the part 'large'" in printed
    assert "5 v 5, mock comparisons" in printed
