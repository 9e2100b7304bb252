"""Simulation (4.1) of Efron (2005), beside his Tables 1 to 4.

Usage: python -m benchmarks.locfdr_simulation [--runs 250]

His figures are in brackets. His empirical null is central matching.
"""

import numpy as np
import pandas as pd
from scipy.stats import norm

from benchmarks.common import REAL_DATA, markdown, or_toy, parser_for, quietly
from omicsfdr import stats

Z = [1.5, 2.0, 2.5, 3.0, 3.5, 4.0]
# Mean fdr; then SD of log fdr, its formula, and SD of log Fdr, for each of the two nulls.
TABLE_1 = {
    500: """
        .95 .08 .09 .09 .06 .07 .17
        .77 .15 .15 .08 .17 .17 .27
        .45 .17 .18 .08 .28 .28 .40
        .17 .15 .18 .10 .45 .45 .56
        .05 .18 .24 .12 .68 .67 .72
        .01 .20 .27 .16 .89 .90 .90
    """,
    1500: """
        .96 .05 .05 .05 .04 .04 .10
        .76 .08 .09 .05 .09 .10 .15
        .44 .09 .10 .05 .16 .16 .23
        .16 .08 .10 .06 .25 .25 .32
        .04 .10 .13 .07 .38 .38 .42
        .01 .11 .15 .10 .50 .51 .52
    """,
    4500: """
        .96 .03 .03 .03 .02 .02 .05
        .77 .05 .05 .03 .05 .06 .08
        .43 .06 .06 .03 .09 .09 .12
        .16 .05 .06 .03 .14 .14 .18
        .04 .06 .08 .04 .21 .22 .23
        .01 .06 .09 .05 .28 .29 .29
    """,
}
# For N = 1500: mean, SD and formula.
TABLE_2 = {
    ("central", "pi0"): (".924", ".011", ".013"),
    ("central", "null_mean"): ("", "", ".049"),
    ("central", "null_sd"): ("1.020", ".031", ".032"),
    ("theoretical", "pi0"): (".915", ".015", ".015"),
    **dict.fromkeys([("mle", "pi0"), ("mle", "null_mean"), ("mle", "null_sd")], ("", "", "")),
}
TABLE_3 = {
    "central": (".076", ".011", ".232", ".040"),
    "theoretical": (".085", ".015", ".285", ".060"),
}
TABLE_4 = {1: ".45", 1.5: ".33", 2: ".28", 2.5: ".22"}

Fits = list[stats.LocfdrResult]


def fits_of(rows: int, null: str, runs: int, factor: float = 1.0) -> Fits:
    """A tenth of the true scores follow N(3, 1) exactly; `factor` multiplies the sample size."""
    scores = np.r_[
        norm.ppf((np.arange(rows // 10) + 0.5) / (rows // 10), 3), np.zeros(rows * 9 // 10)
    ]
    rng = np.random.default_rng(rows)
    return [stats.locfdr(rng.normal(np.sqrt(factor) * scores), null=null) for _ in range(runs)]


def beside(ours: float, paper: str, digits: int = 2) -> str:
    return f"{ours:.{digits}f}" + f" ({float(paper or 0):.{digits}f})" * bool(paper)


def accuracy(fits: Fits) -> list[np.ndarray]:
    """At each of Z: the SD of log fdr, its formula, the SD of log Fdr, and its formula."""

    def at_z(values: pd.Series, fit: stats.LocfdrResult) -> np.ndarray:
        return np.interp(Z, fit.bins.z, values)

    local = [at_z(np.log(fit.bins.null_count / fit.bins.smooth_count), fit) for fit in fits]
    tail = [at_z(np.log(fit.bins.fdr_right), fit) for fit in fits]
    formulas = [
        [at_z(f.bins[name], f) for f in fits] for name in ("log_lfdr_se", "log_fdr_right_se")
    ]
    return [np.std(local, 0), np.mean(formulas[0], 0), np.std(tail, 0), np.mean(formulas[1], 0)]


def table_1(fits: dict[tuple[int, str], Fits]) -> pd.DataFrame:
    table = []
    for rows, text in TABLE_1.items():
        paper = np.array(text.split()).reshape(len(Z), -1)
        mean = np.mean(
            [np.interp(Z, f.bins.z, f.bins.lfdr) for f in fits[rows, "theoretical"]], axis=0
        )
        columns = {
            "N": rows,
            "z": [f"{z:.1f}" for z in Z],
            "mean fdr": list(map(beside, mean, paper[:, 0])),
        }
        for null, start in [("theoretical", 1), ("central", 4)]:
            his = [*paper.T[start : start + 3], [""] * len(Z)]
            names = ["local", "local formula", "tail", "tail formula"]
            for name, ours, theirs in zip(names, accuracy(fits[rows, null]), his, strict=True):
                columns[f"{null}: {name}"] = list(map(beside, ours, theirs))
        table.append(pd.DataFrame(columns))
    return pd.concat(table)


def table_2(fits: dict[tuple[int, str], Fits]) -> pd.DataFrame:
    table = {}
    for (null, name), paper in TABLE_2.items():
        values, formulas = np.array(
            [[getattr(f, name), getattr(f, f"{name}_se")] for f in fits[1500, null]]
        ).T
        ours = values.mean(), values.std(), formulas.mean()
        table[null, name] = [beside(*pair, 3) for pair in zip(ours, paper, strict=True)]
    return pd.DataFrame(table, ["mean", "SD", "formula"]).T.rename_axis(["null", "estimate"])


def table_3(fits: dict[tuple[int, str], Fits]) -> pd.DataFrame:
    table = {}
    for null, paper in TABLE_3.items():
        share, efdr = np.array([[1 - fit.pi0, fit.efdr] for fit in fits[1500, null]]).T
        ours = share.mean(), share.std(), efdr.mean(), efdr.std()
        table[null] = [beside(*pair, 3) for pair in zip(ours, paper, strict=True)]
    return pd.DataFrame(table, ["1 − π0", "its SD", "Efdr", "its SD"]).T.rename_axis("null")


def table_4(fits: dict[tuple[int, str], Fits]) -> pd.DataFrame:
    today = fits[4500, "mle"][:40]
    table = {
        "simulation, projected": [
            beside(np.mean([f.projected_efdr(c) for f in today]), "") for c in TABLE_4
        ],
        "simulation, run at that size": [
            beside(np.mean([f.efdr for f in fits_of(4500, "mle", 40, c)]), "") for c in TABLE_4
        ],
    }
    if (path := REAL_DATA / "hiv.csv.gz").exists():
        hiv = stats.locfdr(pd.read_csv(path).z, null="central")
        table["HIV study, projected"] = [
            beside(hiv.projected_efdr(c), his) for c, his in TABLE_4.items()
        ]
    return pd.DataFrame(table, [f"× {c}" for c in TABLE_4]).T.rename_axis("Efdr with the samples")


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--runs", type=int, default=or_toy(250, 3))
    runs = parser.parse_args().runs
    with quietly():
        fits = {
            (n, null): fits_of(n, null, runs)
            for n in TABLE_1
            for null in ("theoretical", "central", "mle")
        }
        for table in (table_1, table_2, table_3, table_4):
            print(markdown(table(fits)))


if __name__ == "__main__":
    main()
