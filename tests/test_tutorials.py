import os
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient

TUTORIALS = Path(__file__).parents[1] / "tutorials"
# As in the tests themselves, searching the libraries for garbage would be a tenth of the time.
FRESH_START = "import gc; gc.freeze(); gc.set_threshold(200_000)\n%reset -f"
# What each notebook's text tells the reader to see in its results.
CLAIMS = {
    "1_markers": "{'CD79A', 'MS4A1'} <= set(markers.gene) and results.lfc.min() > raw.min() / 5",
    "2_bulk": "of.get.summary(adata, 'qvalue').calls[0] > of.get.summary(adata, 'storey').calls[0]",
    "3_donors": "of.get.summary(null).called[0] == 0 and called.true_lfc_treated.ne(0).mean() > 0.9"
    " and calls['batch'] == 0 < calls[None]",
    "4_correlation": "calls.ash.sum() < calls.plain.sum() / 2"
    " and verdicts.str.contains('no sign').mean() > 0.75",
    "5_cell_types": "(calls.mash / calls.ash).idxmax() == 'NK'"
    " and set(of.get.gene_sets(cells).query('qvalue <= 0.05')['set']) == {'response'}"
    " and differences.svalue.min() > 0.05",
    "6_two_factors": "called.extra.eq(0).mean() < 0.1 < 0.5 < in_one_list.extra.eq(0).mean()"
    " and len(called) > 25",
}
# Cells as replicates, and a batch that isn't named. Nothing else may warn.
MISTAKES_SHOWN = {"3_donors": 2}


@pytest.fixture(scope="module")
def kernel():
    """One for all notebooks, since importing scanpy takes longer than most of them."""
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    manager = AsyncKernelManager()
    run_sync(manager.start_kernel)(cwd=TUTORIALS, env=environment)
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


@pytest.mark.parametrize("path", sorted(TUTORIALS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_tutorial_runs_and_shows_what_it_says(path, kernel):
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(FRESH_START))
    notebook.cells.append(nbformat.v4.new_code_cell(f"assert {CLAIMS[path.stem]}"))
    client = NotebookClient(notebook, km=kernel, timeout=300)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    printed = "".join(output.get("text", "") for output in outputs)
    assert printed.count("OmicsFDRWarning") == MISTAKES_SHOWN.get(path.stem, 0)
    assert any("image/png" in output.get("data", {}) for output in outputs)
