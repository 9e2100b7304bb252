"""Fit one comparison of samples, here or with the peers in R."""

import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import Any

import anndata
import pandas as pd

import omicsfdr as of
from benchmarks.common import BIOCONDUCTOR, CRAN, quietly
from benchmarks.mocks import scale_of
from omicsfdr.stats._numerics.rates import step_up

# The moderated t test as it is, and one prior for all genes.
PLAIN = {"decorrelate": False, "alpha": 0}
_VERDICTS = {"This is a broad": "response", "Chance": "chance", "These samples": "can't tell"}


def fitted(
    adata: anndata.AnnData, groupby: str, *, alpha: Any = "estimate", **options: Any
) -> pd.DataFrame:
    """Ash's results, with BH's as `bh`, and the verdict in a word in `.attrs`."""
    with quietly(), warnings.catch_warnings(action="ignore"):
        of.tl.contrast(adata, groupby, scale=scale_of(adata), **options)
        of.tl.ash(adata, "contrast", alpha=alpha)
    found = of.get.results(adata)
    found["bh"] = step_up(found.pvalue.to_numpy())
    verdict = of.get.summary(adata).get("verdict", [""])[0]
    found.attrs["verdict"] = next((v for k, v in _VERDICTS.items() if verdict.startswith(k)), None)
    return found


def in_r(script: str, comparisons: list[anndata.AnnData], then: str = "") -> list[pd.DataFrame]:
    """What a script makes of each comparison's arms, and `then` a script that needs ashr."""
    steps = [(BIOCONDUCTOR, script), *[(CRAN, then)] * bool(then)]
    with tempfile.TemporaryDirectory() as folder:
        for number, adata in enumerate(comparisons):
            table = adata.to_df().set_axis(adata.obs["arm"]).T
            table.to_csv(Path(folder) / f"in{number}.csv", index=False)
        for program, name in steps:
            command = [program, Path(__file__).with_name(name), folder, scale_of(comparisons[0])]
            subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        return [pd.read_csv(Path(folder) / f"out{n}.csv") for n in range(len(comparisons))]
