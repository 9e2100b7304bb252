"""The part of `benchmarks.speed` that runs beside the first release, from the clone's history."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import REAL_DATA, markdown

ROOT = Path(__file__).parents[1]
RELEASE = "7586ad7"
EXAMPLE = ROOT / "data" / "airway_pydeseq2.csv.gz"
T_LIKELIHOOD = """
import timeit, numpy as np
from omicsfdr import stats
rng = np.random.default_rng(0)
se = rng.gamma(5, 1 / 5, 20_000) ** -0.5
effect = rng.normal(rng.normal(0, 2, 20_000) * (rng.random(20_000) > 0.8), se)
fit = lambda: stats.ash(effect, se, family="uniform", df=5)
print(min(timeit.repeat(fit, number=1, repeat=20)))
"""


def _seconds(package: Path, words: list[object]) -> float:
    """The time of one Python process, or the time that it prints."""
    environment = os.environ | {"PYTHONPATH": str(package), "PYTHONDONTWRITEBYTECODE": ""}
    start = time.perf_counter()
    command = [sys.executable, *map(str, words)]
    done = subprocess.run(command, cwd=package, env=environment, capture_output=True, check=True)
    return float(done.stdout) if words[0] == "-c" else time.perf_counter() - start


def _ten_groups(path: Path) -> None:
    """The example's genes ten times, each time with fresh noise."""
    table, rng = pd.read_csv(EXAMPLE), np.random.default_rng(0)
    table = table[["gene", "baseMean", "log2FoldChange", "lfcSE"]]
    pd.concat(
        table.assign(
            contrast=f"c{group}", log2FoldChange=rng.normal(table.log2FoldChange / 2, table.lfcSE)
        )
        for group in range(10)
    ).to_csv(path, index=False)


def _checked_out(commit: str, folder: Path) -> Path:
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
    return folder


def _show(pairs: dict[str, np.ndarray]) -> None:
    table = {
        job: [*np.median(seconds, axis=0), *np.quantile(seconds[:, 1] / seconds[:, 0], [0.5, 0, 1])]
        for job, seconds in pairs.items()
    }
    headings = ["first release", "now", "ratio", "least", "most"]
    print(markdown(pd.DataFrame(table, headings).T.rename_axis("seconds")))


def release() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = _checked_out(RELEASE, Path(name, "release"))
        _ten_groups(groups := folder / "groups.csv")
        ash, report = (
            ["-m", "omicsfdr", "ash", "-o", folder / "out.tsv"],
            ["--report", folder / "r.html"],
        )
        jobs = {
            "omicsfdr ash on the example table": ([*ash, EXAMPLE], 21),
            "The same with --report": ([*ash, EXAMPLE, *report], 11),
            "Ten such groups with --report": ([*ash, groups, *report], 9),
            "ash with the t likelihood, 20,000 rows": (["-c", T_LIKELIHOOD], 7),
        }
        # The two take turns, so that a change in the machine's load falls on both.
        _show(
            {
                job: np.array(
                    [[_seconds(one, words) for one in (folder, ROOT)] for _ in range(runs)]
                )
                for job, (words, runs) in jobs.items()
            }
        )


def suite() -> None:
    """`make test` of the last commit, in environments that are installed before the timing."""

    def make(target: str, tree: Path) -> float:
        start, environment = time.perf_counter(), os.environ | {"OMICSFDR_DATA": str(REAL_DATA)}
        subprocess.run(["make", target], cwd=tree, env=environment, capture_output=True, check=True)
        return time.perf_counter() - start

    with tempfile.TemporaryDirectory() as name:
        trees = [_checked_out(commit, Path(name, commit)) for commit in (RELEASE, "HEAD")]
        for tree in trees:
            make(".venv/test.installed", tree)
        pairs = np.array([[make("test", tree) for tree in trees] for _ in range(3)])
    _show({f"make test, with{'' if REAL_DATA.exists() else 'out'} the real data": pairs})
