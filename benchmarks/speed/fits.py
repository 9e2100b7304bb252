"""Each method on arrays in memory, beside the R package that does the same."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import BIOCONDUCTOR, CRAN, markdown, or_toy
from benchmarks.mash import mostly_shared
from benchmarks.speed.measuring import Job, measure
from omicsfdr import stats
from omicsfdr.stats._numerics.regression import natural_spline, quantile_knots
from omicsfdr.stats._numerics.tails import z_to_p

# ashr's name for each setting, and our arguments.
ASH = {
    "ashr normal": {},
    "ashr uniform": {"family": "uniform"},
    "ashr t": {"family": "uniform", "df": 5},
}


def normal_means(rows: int) -> dict[str, np.ndarray]:
    """80% nulls, the other effects from N(0, 2²), and 1 / se² from Gamma(5, rate 5)."""
    rng, rows = np.random.default_rng(0), or_toy(rows, 1000)
    se = rng.gamma(5, 1 / 5, rows) ** -0.5
    return {"effect": rng.normal(rng.normal(0, 2, rows) * (rng.random(rows) > 0.8), se), "se": se}


def shared_effects(genes: int, groups: int) -> dict[str, np.ndarray]:
    """Effects in all groups, in half of them or in one, with correlated errors."""
    rng, (genes, groups) = np.random.default_rng(0), or_toy((genes, groups), (300, 6))
    truth = 2 * mostly_shared(rng, genes, groups)
    truth[::3, : groups // 2] = 0
    correlation = 0.2 + 0.8 * np.eye(groups)
    se = 0.4 * rng.gamma(5, 1 / 5, truth.shape) ** -0.5
    effect = truth + se * rng.multivariate_normal(np.zeros(groups), correlation, genes)
    return {"effect": effect, "se": se, "correlation": correlation}


def in_r(peer: str, arrays: dict[str, np.ndarray], repeats: int) -> tuple[float, float]:
    """The peer's best seconds, with its package loaded already, and its peak MB."""
    with tempfile.TemporaryDirectory() as folder:
        for name, values in arrays.items():
            np.savetxt(Path(folder, name), values, delimiter=",")
        program = BIOCONDUCTOR if peer == "qvalue" else CRAN
        command = [program, Path(__file__).with_suffix(".R"), peer, folder, str(or_toy(repeats, 1))]
        printed = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    seconds, megabytes = map(float, printed.split()[-2:])
    return seconds, megabytes


def _prepare_ash(peer: str, rows: int, alpha: float | str) -> Job:
    return partial(stats.ash, **normal_means(rows), **ASH[peer], alpha=alpha)


def _prepare_other(job: str, rows: int) -> Job:
    effect, se = normal_means(rows).values()
    p, x = z_to_p(effect / se), np.random.default_rng(1).random(len(se))
    spline = natural_spline(x, quantile_knots(x, 5))[:, 1:]
    return {
        "locfdr": partial(stats.locfdr, effect / se),
        "qvalue": partial(stats.qvalue, p),
        "qvalue, with π₀ on five spline columns": partial(stats.qvalue, p, covariates=spline),
        "cash": partial(stats.cash, effect, se),
    }[job]


def _prepare_mash(genes: int, groups: int, patterns: str) -> Job:
    return partial(stats.mash, **shared_effects(genes, groups), patterns=patterns)


def _beside(ours: tuple[float, float], peer: tuple[float, float] | None) -> dict[str, float]:
    (seconds, megabytes), (peer_seconds, peer_megabytes) = ours, peer or (np.nan, np.nan)
    return {
        "ms": 1000 * seconds,
        "MB": megabytes,
        "R's ms": 1000 * peer_seconds,
        "R's MB": peer_megabytes,
        "R's time / ours": peer_seconds / seconds,
    }


def fits() -> None:
    table = {}
    for peer, rows in *((peer, 20_000) for peer in ASH), ("ashr normal", 200_000):
        theirs = in_r(peer, normal_means(rows), 5 if rows < 100_000 else 2)
        for alpha in 0, "estimate":
            ours = measure(_prepare_ash, peer, rows, alpha, repeats=20)
            table[f"{peer}, {rows:,} rows, alpha={alpha}"] = _beside(ours, theirs)
    for job in "locfdr", "qvalue", "qvalue, with π₀ on five spline columns", "cash":
        theirs = in_r(job, normal_means(20_000), 20) if job in ("locfdr", "qvalue") else None
        table[job] = _beside(measure(_prepare_other, job, 20_000, repeats=20), theirs)
    print(markdown(pd.DataFrame(table).T.rename_axis("job"), 1))


def mash() -> None:
    table = {}
    for patterns in "canonical", "auto":
        theirs = in_r(f"mashr {patterns}", shared_effects(10_000, 10), 1)
        ours = measure(_prepare_mash, 10_000, 10, patterns, repeats=3)
        table[f"10,000 × 10, {patterns}"] = _beside(ours, theirs)
    for genes, groups in (20_000, 40), (2_000, 100):
        ours = measure(_prepare_mash, genes, groups, "auto")
        table[f"{genes:,} × {groups}, auto"] = _beside(ours, None)
    print(markdown(pd.DataFrame(table).T.rename_axis("genes × groups"), 1))
