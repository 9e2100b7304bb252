from pathlib import Path

import anndata
import pytest

from omicsfdr.cli import main
from tests.support import ROOT

COMMAND = ["ash", str(ROOT / "wrappers" / "galaxy" / "test-data" / "cells.h5ad")]


def test_it_is_the_table_that_would_have_been_the_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main([*COMMAND, "-o", "a.h5ad", "--table", "beside.csv"]) == 0
    assert main([*COMMAND, "-o", "alone.csv"]) == 0
    assert Path("beside.csv").read_bytes() == Path("alone.csv").read_bytes()
    assert "ash" in anndata.read_h5ad("a.h5ad").uns


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-o a.tsv --table b.tsv", "goes beside an AnnData"),
        ("-o a.h5ad --table b.h5ad", "--table is a table"),
        ("-o a.h5ad --table b.xlsx --workbook b.xlsx", "would overwrite"),
    ],
)
def test_a_refusal_writes_nothing(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main([*COMMAND, *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
