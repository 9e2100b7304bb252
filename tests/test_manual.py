"""Every piece of code in the guides runs, in its page's order."""

import re
import shutil

import matplotlib.pyplot as plt
import pytest

import omicsfdr as of
from tests.support import ROOT, any_warnings

GUIDES = "index choosing designs decorrelation mash gene_sets error_rates inputs".split()


@pytest.mark.parametrize("page", GUIDES)
def test_its_examples_run(page, tmp_path, monkeypatch, unrendered):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "tests" / "reference" / "tables" / "deseq2.csv", "results.csv")
    adata = of.datasets.simulated(genes=400)
    obs, donor = adata.obs, adata.obs["donor"].cat.codes
    obs["sample"] = obs["donor"].astype(str) + obs["condition"].astype(str)
    obs["batch"], obs["age"] = (donor % 2).map({0: "a", 1: "b"}), 30.5 + 7 * donor
    obs["genotype"] = (donor < 3).map({True: "wt", False: "mutant"})
    obs["time"] = obs["cell_type"].cat.rename_categories(["0h", "2h", "8h"])
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    assert blocks
    names = {"of": of, "adata": adata}
    for block in blocks:
        with any_warnings() as notices:
            exec(block, names)
        assert [notice.text for notice in notices if notice.is_warning] == [], block
        plt.close("all")
