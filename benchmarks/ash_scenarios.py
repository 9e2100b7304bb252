"""The six scenarios of Stephens (2017): coverage, π0, and the effect of imprecise genes.

Usage: python -m benchmarks.ash_scenarios [--runs 100]
"""

from itertools import product

import numpy as np
import pandas as pd

from benchmarks.common import markdown, or_toy, parser_for, quietly
from omicsfdr import stats
from omicsfdr.stats._numerics.tails import z_to_p

ROWS = 1000
# Weights, means and SDs of the non-null effects (Table 1).
SCENARIOS = {
    "spiky": ([0.4, 0.2, 0.2, 0.2], [0] * 4, [0.25, 0.5, 1, 2]),
    "near-normal": ([2 / 3, 1 / 3], [0, 0], [1, 2]),
    "flat-top": ([1 / 7] * 7, np.arange(-1.5, 2, 0.5), [0.5] * 7),
    "skew": ([1 / 4, 1 / 4, 1 / 3, 1 / 6], [-2, -1, 0, 1], [2, 1.5, 1, 1]),
    "big-normal": ([1], [0], [4]),
    "bimodal": ([0.5, 0.5], [-2, 2], [1, 1]),
}
# Table 2: all observations, then significant negative and positive ones.
PAPER = {
    "normal": [
        [0.90, 0.94, 0.95, 0.94, 0.96, 0.96],
        [0.93, 0.94, 1.00, 0.94, 0.95, 0.98],
        [0.94, 0.94, 0.94, 0.86, 0.95, 0.96],
    ],
    "uniform": [
        [0.87, 0.93, 0.94, 0.93, 0.96, 0.96],
        [0.86, 0.88, 0.93, 0.91, 0.94, 0.94],
        [0.93, 0.93, 0.93, 0.84, 0.95, 0.95],
    ],
    "halfuniform": [
        [0.88, 0.93, 0.94, 0.94, 0.96, 0.96],
        [0.87, 0.87, 0.92, 0.93, 0.94, 0.94],
        [0.92, 0.92, 0.93, 0.92, 0.95, 0.95],
    ],
}
SUBSETS = ["all", "negative calls", "positive calls"]


def simulate(scenario: str, family: str, runs: int) -> tuple[list[float], np.ndarray]:
    """Coverage of the lower 95% bound in each subset, and each run's error in π0."""
    weights, means, sds = map(np.array, SCENARIOS[scenario])
    rng, covered, counted, errors = np.random.default_rng(0), np.zeros(3), np.zeros(3), []
    for _ in range(runs):
        pi0, kind = rng.random(), rng.choice(len(weights), ROWS, p=weights)
        truth = rng.normal(means[kind], sds[kind]) * (rng.random(ROWS) > pi0)
        with quietly():
            fit = stats.ash(rng.normal(truth), 1.0, family=family)
        is_called = fit.lfsr < 0.05
        subsets = np.array([np.ones(ROWS), is_called & (fit.mean < 0), is_called & (fit.mean > 0)])
        covered += subsets @ (fit.quantile(0.05) <= truth)
        counted += subsets.sum(axis=1)
        errors.append(fit.pi0 - pi0)
    return list(covered / counted), np.array(errors)


def imprecise_genes() -> pd.DataFrame:
    """Equation (27): how much 5,000 genes with se = 10 move the results of 5,000 with se = 1."""
    rng, se = np.random.default_rng(0), np.repeat([1.0, 10.0], 5000)
    effect = rng.normal(rng.normal(size=10_000) * (rng.random(10_000) < 0.5), se)
    rates = {
        "ash's lfsr": lambda rows: stats.ash(effect[rows], se[rows]).lfsr,
        "Storey's q-value": lambda rows: stats.qvalue(z_to_p(effect / se)[rows]).qvalue,
    }
    changes = {name: np.abs(of(slice(None))[:5000] - of(slice(5000))) for name, of in rates.items()}
    return pd.DataFrame(changes).agg(["mean", "max"]).T.rename_axis("change in")


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--runs", type=int, default=or_toy(100, 1))
    runs = parser.parse_args().runs
    found = {case: simulate(*case, runs) for case in product(SCENARIOS, PAPER)}

    coverage = {
        (subset, family): {
            scenario: f"{found[scenario, family][0][i]:.3f} ({paper:.2f})"
            for scenario, paper in zip(SCENARIOS, PAPER[family][i], strict=True)
        }
        for (i, subset), family in product(enumerate(SUBSETS), PAPER)
    }
    print(markdown(pd.DataFrame(coverage).T.rename_axis(["genes", "family"])))
    pi0 = {
        family: {
            scenario: f"{errors.mean():+.3f} ({np.mean(errors < -0.05):.0%})"
            for scenario in SCENARIOS
            for errors in [found[scenario, family][1]]
        }
        for family in PAPER
    }
    print("Mean error of π0, and the share of runs in which it is over 0.05 too low:\n")
    print(markdown(pd.DataFrame(pi0).T.rename_axis("family")))
    print(markdown(imprecise_genes()))


if __name__ == "__main__":
    main()
