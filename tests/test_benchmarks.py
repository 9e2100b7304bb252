"""`make benchmarks` runs each at a toy size. Here is what others are asked to run themselves."""

import subprocess
import sys

import anndata
import numpy as np
import pandas as pd

from tests.support import ROOT


def test_replication_runs_on_any_folder_of_studies(tmp_path, monkeypatch):
    rng, group = np.random.default_rng(0), np.repeat(["ill", "well"], 10)
    values = rng.normal(8, 0.3, (20, 400)) + np.outer(group == "ill", np.arange(400) < 40) * 3
    obs = pd.DataFrame({"group": group}).rename(index=str)
    anndata.AnnData(values, obs=obs, uns={"scale": "log"}).write_h5ad(tmp_path / "mine.h5ad")
    monkeypatch.setenv("OMICSFDR_TOY", "1")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    command = [sys.executable, "-m", "benchmarks.replication", "studies", "large", "mocks"]
    printed = subprocess.check_output([*command, "--studies", "."], cwd=tmp_path, text=True)
    of_five = printed.partition("5 a side:")[2].partition("| mine.h5ad | ")[2]
    assert 40 <= int(of_five.split()[0]) <= 42
    assert "10 a side:" not in printed
    assert "No study has enough samples for the part 'large'" in printed
    assert "5 v 5, mock comparisons" in printed
