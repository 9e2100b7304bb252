import os
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

TUTORIALS = Path(__file__).parents[1] / "tutorials"
# What each notebook's text tells the reader to see in its results.
CLAIMS = {
    "1_markers": "{'CD79A', 'MS4A1'} <= set(markers.gene) and results.lfc.min() > raw.min() / 5",
    "2_bulk": "of.get.summary(adata, 'qvalue').calls[0] > of.get.summary(adata, 'storey').calls[0]",
    "3_donors": "of.get.summary(null).calls[0] == 0 and called.true_lfc_treated.ne(0).mean() > 0.9",
    "4_correlation": "'correlation' in table.loc[worst, 'flags'] and table.calls_cash[worst] == 0",
}


@pytest.mark.parametrize("path", sorted(TUTORIALS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_tutorial_runs_and_shows_what_it_says(path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(f"assert {CLAIMS[path.stem]}"))
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": TUTORIALS}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
