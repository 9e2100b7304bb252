"""Time and peak memory, beside the peers in the same run.

Usage: python -m benchmarks.speed [PART ...], where --help lists the parts

With no part named, all run. R's packages and ashrink are measured where they are installed. Each
job runs in a process of its own; memory is its peak beyond what it held before starting.
"""

import argparse
import importlib.util
import os
import platform
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import atlas, large_data, mash_speed
from benchmarks.common import markdown
from benchmarks.decorrelation import prepare_timing
from benchmarks.measuring import measure
from omicsfdr import stats
from omicsfdr.stats._numerics.regression import natural_spline, quantile_knots
from omicsfdr.stats._numerics.tails import z_to_p

# Each job's rows, the peer that does the same in R, and the time to reach as a multiple of T.
JOBS = {
    "ash normal": (20_000, "ashr normal", 1 / 18),
    "ash normal, 200,000 rows": (200_000, "ashr normal", 1 / 25),
    "ash uniform": (20_000, "ashr uniform", 1 / 2),
    "ash uniform, t likelihood": (20_000, "ashr t", 2),
    "cash": (20_000, "cashr", 5),
    "covariate π0": (20_000, "swfdr", 1 / 2),
    "qvalue": (20_000, "qvalue", np.nan),
    "locfdr": (20_000, "locfdr", np.nan),
    "95% intervals, normal": (20_000, "", np.nan),
    "95% intervals, uniform with t": (20_000, "", np.nan),
}


def simulate(rows: int) -> pd.DataFrame:
    """80% nulls, the other effects from N(0, 2²), and 1 / se² from Gamma(5, rate 5)."""
    rng = np.random.default_rng(0)
    se = rng.gamma(5, 1 / 5, rows) ** -0.5
    effect = rng.normal(rng.normal(0, 2, rows) * (rng.random(rows) > 0.8), se)
    return pd.DataFrame(
        {"effect": effect, "se": se, "p": z_to_p(effect / se), "x": rng.random(rows)}
    )


def prepare_fit(job: str, rows: int) -> object:
    effect, se, p, x = np.ascontiguousarray(simulate(rows).to_numpy().T)
    if "intervals" in job:
        return stats.ash(
            effect, se, **{"family": "uniform", "df": 5} if "with t" in job else {}
        ).interval
    if job == "ashrink":
        import ashrink

        return lambda: ashrink.fit(effect, se, null_weight=10)
    design = natural_spline(x, quantile_knots(x, 5))[:, 1:] if "covariate" in job else None
    return {
        "ash normal": lambda: stats.ash(effect, se),
        "ash normal, 200,000 rows": lambda: stats.ash(effect, se),
        "ash uniform": lambda: stats.ash(effect, se, family="uniform"),
        "ash uniform, t likelihood": lambda: stats.ash(effect, se, family="uniform", df=5),
        "cash": lambda: stats.cash(effect, se),
        "covariate π0": lambda: stats.qvalue(p, covariates=design),
        "qvalue": lambda: stats.qvalue(p),
        "locfdr": lambda: stats.locfdr(effect / se),
    }[job]


def in_r(rows: int) -> pd.DataFrame:
    """Seconds and MB of each R package that is installed."""
    found = []
    if shutil.which("Rscript"):
        with tempfile.TemporaryDirectory() as folder:
            simulate(rows).to_csv(path := Path(folder) / "input.csv", index=False)
            command = ["Rscript", Path(__file__).with_name("peers.R"), path]
            lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        found = [line.split("\t") for line in lines.splitlines() if line.count("\t") == 2]
    return pd.DataFrame(found, columns=["peer", "seconds", "MB"]).set_index("peer").astype(float)


def fits() -> None:
    peers = {rows: in_r(rows) for rows in (20_000, 200_000)}
    table = {}
    for job, (rows, peer, reach) in JOBS.items():
        seconds, megabytes = measure(prepare_fit, job, rows, repeats=20)
        times = peers[rows].seconds
        table[job] = {
            "ms": 1000 * seconds,
            "MB": megabytes,
            "in T": seconds / times.get("mixsqp", np.nan),
            "target": reach,
            "R package's time / ours": times.get(peer, np.nan) / seconds,
        }
    print(markdown(pd.DataFrame(table).T.rename_axis("job")))
    print(markdown(pd.concat(peers, names=["rows"])))
    if importlib.util.find_spec("ashrink"):
        both = {
            job: measure(prepare_fit, job, 2000, repeats=2) for job in ("ashrink", "ash normal")
        }
        print(markdown(pd.DataFrame(both, ["seconds", "MB"]).T.rename_axis("2,000 rows"), 4))


def rows() -> None:
    table = {}
    for job in ("ash normal", "covariate π0"):
        (small, _), (large, megabytes) = (
            measure(prepare_fit, job, n, repeats=3) for n in (250_000, 2_500_000)
        )
        table[job] = {
            "250,000: seconds": small,
            "2,500,000: seconds": large,
            "ratio": large / small,
            "MB": megabytes,
        }
    print(markdown(pd.DataFrame(table).T.rename_axis("job"), 2))


def decorrelation() -> None:
    solver, table = in_r(20_000).seconds.get("mixsqp", np.nan), {}
    for samples, genes in (12, 20_000), (12, 200_000), (500, 20_000):
        seconds, megabytes = measure(prepare_timing, samples, genes, repeats=3)
        table[f"{genes:,} genes × {samples} samples"] = {
            "ms": 1000 * seconds,
            "MB": megabytes,
            "in T": seconds / solver,
        }
    print(markdown(pd.DataFrame(table).T.rename_axis("decorrelation"), 2))


def mash() -> None:
    print(mash_speed.table(in_r(20_000).seconds.get("mixsqp", np.nan)))


PARTS = {
    part.__name__: part
    for part in (
        fits,
        rows,
        decorrelation,
        mash,
        large_data.cells,
        large_data.groups,
        large_data.tables,
        large_data.disk,
        atlas.atlas,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    chosen = parser.parse_args().parts or PARTS
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, NumPy "
        f"{np.__version__}\n"
    )
    for name in chosen:
        PARTS[name]()


if __name__ == "__main__":
    main()
