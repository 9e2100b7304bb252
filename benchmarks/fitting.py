"""Fit one comparison of samples, here or with the peers in R."""

import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import Any

import anndata
import joblib
import pandas as pd

import omicsfdr as of
from benchmarks.common import BIOCONDUCTOR, CRAN, quietly
from benchmarks.mocks import scale_of
from omicsfdr.stats._numerics.rates import step_up

# Ash on the moderated t test as it is.
PLAIN = {"decorrelate": False}
# R takes most of a benchmark's time, and its answers don't change with our code.
_remembered = joblib.Memory(Path(__file__).parents[1] / ".cache", verbose=0).cache


def fitted(
    adata: anndata.AnnData, groupby: str, *, alpha: Any = "estimate", **options: Any
) -> pd.DataFrame:
    """Ash's results, with BH's as `bh`, and the probability of a broad response in `.attrs`."""
    with quietly(), warnings.catch_warnings(action="ignore"):
        of.tl.contrast(adata, groupby, scale=scale_of(adata), **options)
        of.tl.ash(adata, "contrast", alpha=alpha)
    found = of.get.results(adata)
    found["bh"] = step_up(found.pvalue.to_numpy())
    found.attrs["probability"] = of.get.summary(adata).get("response_probability", [None])[0]
    return found


def in_r(
    script: str,
    comparisons: list[anndata.AnnData],
    then: str = "",
    sets: pd.DataFrame | None = None,
) -> list[pd.DataFrame]:
    """What a script makes of each comparison, and `then` a script that needs ashr.

    A sample's heading is its arm, and then any donor after a colon. Genes × `sets` follow them.
    """
    steps = [(BIOCONDUCTOR, script), *[(CRAN, then)] * bool(then)]
    programs = [(program, Path(__file__).with_name(name).read_text()) for program, name in steps]
    tables = [
        one.to_df().set_axis(one.obs.filter(["arm", "donor"]).astype(str).agg(":".join, axis=1))
        for one in comparisons
    ]
    more = [] if sets is None else [(1 * sets).set_axis(["set"] * sets.shape[1], axis=1)]
    texts = [
        pd.concat([one.T.reset_index(drop=True), *more], axis=1).to_csv(index=False)
        for one in tables
    ]
    return _run_in_r(programs, texts, scale_of(comparisons[0]))


@_remembered
def _run_in_r(programs: list[tuple[str, str]], tables: list[str], scale: str) -> list[pd.DataFrame]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number, table in enumerate(tables):
            (folder / f"in{number}.csv").write_text(table)
        for program, code in programs:
            (script := folder / "script.R").write_text(code)
            subprocess.run([program, script, folder, scale], stdout=subprocess.DEVNULL, check=True)
        return [pd.read_csv(folder / f"out{number}.csv") for number in range(len(tables))]
