"""Does cash converge, with an objective that never falls, on hard simulated data?

Usage: python -m benchmarks.cash_convergence [--runs 480]
"""

import itertools
import warnings

import numpy as np
import pandas as pd

from benchmarks.common import markdown, parser_for, quietly, repeats
from omicsfdr import stats
from omicsfdr.stats._ash.observations import Observations
from omicsfdr.stats._ash.prior_fit import PriorSpace
from omicsfdr.stats._ash.priors import NormalPrior
from omicsfdr.stats._cash.noise_fit import JointProblem

NOISES = ["inflated", "deflated", "independent"]
PENALTY = np.array([0, 20, 0, 40, 0, 80, 0, 160, 0, 320.0])


def simulate(noise: str, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """π0 from 0.5 to 1, |z| up to 100, and standard errors over up to three orders of magnitude."""
    rng = np.random.default_rng(seed)
    rows = rng.choice([300, 2000, 10_000])
    se = 10 ** (rng.uniform(-0.5, 0.5, rows) * rng.choice([0, 0.5, 3]))
    # One shared factor leaves every z marginally N(0, 1); its size sets this data set's spread.
    factor = {"inflated": rng.uniform(1.5, 3), "deflated": rng.uniform(0, 0.5), "independent": 0}
    loading = (noise != "independent") * np.tanh(rng.normal(rng.uniform(0, 0.1), 0.6, rows))
    z = loading * factor[noise] + np.sqrt(1 - loading**2) * rng.normal(size=rows)
    is_null = rng.random(rows) < rng.choice([0.5, 0.8, 0.95, 1])
    truth = np.where(is_null, 0, rng.choice([0.5, 2, 10]) * rng.standard_t(3, rows))
    return np.clip(truth / se + z, -100, 100) * se, se


def check(noise: str, seed: int) -> dict[str, object]:
    effect, se = simulate(noise, seed)
    data = Observations(effect, se)
    with quietly(), warnings.catch_warnings(action="error"):
        fit, independent = stats.cash(effect, se), stats.ash(effect, se)
        start = PriorSpace(NormalPrior, None, True, 9).even_prior(data)
        problem = JointProblem(start, data, 9, PENALTY)
        problem.solve()
    return {
        "noise": noise,
        "converged": fit.converged,
        "never fell": bool(np.all(np.diff(problem.history) > 0)),
        "finite": bool(np.isfinite(fit.to_frame()).all(axis=None)),
        "at least ash's objective": fit.penalized_loglik >= independent.penalized_loglik - 1e-6,
        "steps": len(problem.history),
    }


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--runs", type=int, default=repeats(480))
    cases = zip(itertools.cycle(NOISES), range(parser.parse_args().runs))
    runs = pd.DataFrame(itertools.starmap(check, cases)).groupby("noise")
    table = runs.sum().drop(columns="steps")
    table.insert(0, "data sets", runs.size())
    print(markdown(table.assign(**{"most steps": runs["steps"].max()})))


if __name__ == "__main__":
    main()
