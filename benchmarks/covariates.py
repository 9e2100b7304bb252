"""The simulations of Boca and Leek for π0(x), and what a covariate adds to ash.

Usage: python -m benchmarks.covariates [--runs 2000]
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.stats import norm

import omicsfdr as of
from benchmarks.common import markdown, parser_for, quietly, repeats
from omicsfdr.stats._numerics.rates import tail_mean
from omicsfdr.stats._numerics.regression import natural_spline, quantile_knots

ROWS = 1000
X, WAVE, STEP = np.linspace(-1, 1, ROWS), np.linspace(-5, 5, ROWS), np.arange(ROWS) < ROWS / 2


def spline(x: np.ndarray, df: int) -> np.ndarray:
    return natural_spline(x, quantile_knots(x, df))[:, 1:]


# The true π0, and the design that it is fitted with.
SCENARIOS = {
    "x/4 + 1/2, linear (correct)": (X / 4 + 0.5, X),
    "φ(x), linear (wrong)": (norm.pdf(3 * X), X),
    "φ(x), spline of 6 df": (norm.pdf(3 * X), spline(X, 6)),
    "sine and step, linear (wrong)": (np.sin(WAVE) / 4 + STEP / 4 + 0.5, np.c_[WAVE, STEP]),
    "sine and step, sine (correct)": (np.sin(WAVE) / 4 + STEP / 4 + 0.5, np.c_[np.sin(WAVE), STEP]),
}
SHAPES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "1 − 0.5x³": lambda x: 1 - 0.5 * x**3,
    "idle": lambda x: np.full_like(x, 0.875),
    "a dip in the middle": lambda x: 1 - 0.6 * np.exp(-(((x - 0.5) / 0.15) ** 2)),
}


def boca_and_leek(
    truth: np.ndarray, design: np.ndarray, runs: int, blocks: bool
) -> dict[str, float]:
    """Non-null p-values are Beta(1, 2). With `blocks`, being null correlates by 0.9."""
    rng, fits = np.random.default_rng(0), {"λ = 0.8": [], "smoothed": [], "clipped": []}
    for _ in range(runs):
        shared = np.sqrt(0.9 * blocks) * np.repeat(rng.normal(size=10), ROWS // 10)
        is_null = norm.cdf(rng.normal(shared, np.sqrt(1 - 0.9 * blocks))) < truth
        p = np.where(is_null, rng.random(ROWS), rng.beta(1, 2, ROWS))
        one = of.stats.pi0(p, covariates=design, link="linear", lambdas=0.8, threshold=False)
        fits["λ = 0.8"].append(one.pi0)
        for name in ("smoothed", "clipped"):
            fits[name].append(
                of.stats.pi0(p, covariates=design, link="linear", threshold=name == "clipped").pi0
            )
    row = {
        f"least bias, {name}": (np.mean(all, axis=0) - truth).min() for name, all in fits.items()
    }
    return row | {
        "largest variance / bound": (np.var(fits["λ = 0.8"], axis=0) / one.variance_bound).max()
    }


def ash_with_a_covariate(pi0: Callable[[np.ndarray], np.ndarray]) -> dict[str, str]:
    """True calls at q ≤ 0.1 relative to plain ash, with the FDR in brackets."""
    counts = []
    for rng in map(np.random.default_rng, range(repeats(30))):
        x = rng.random(20_000)
        is_null = rng.random(20_000) < pi0(x)
        z = rng.normal(~is_null * rng.normal(0, 2, 20_000))
        null = pi0(x) * norm.pdf(z)
        qvalues = {
            "plain ash": of.stats.ash(z, 1).qvalue,
            "linear in x": of.stats.ash(z, 1, covariates=x).qvalue,
            "spline, as tl.ash": of.fit_table(
                pd.DataFrame({"z": z, "x": x}), covariates="x"
            ).ash_qvalue,
            "true model": tail_mean(null / (null + (1 - pi0(x)) * norm.pdf(z, scale=np.sqrt(5)))),
        }
        counts.append(
            [np.bincount(is_null[np.asarray(q) <= 0.1], minlength=2) for q in qvalues.values()]
        )
    true, false = np.sum(counts, axis=0).T
    return {
        name: f"{t / true[0]:.2f} ({f / (t + f):.1%})"
        for name, t, f in zip(qvalues, true, false, strict=True)
    }


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--runs", type=int, default=repeats(2000))
    runs = parser.parse_args().runs
    with quietly():
        table = {name: boca_and_leek(*one, runs, blocks=False) for name, one in SCENARIOS.items()}
        table["x/4 + 1/2, correlated in blocks"] = boca_and_leek(X / 4 + 0.5, X, runs, blocks=True)
        print(markdown(pd.DataFrame(table).T.rename_axis("π0(x), and the model")))
        table = {name: ash_with_a_covariate(shape) for name, shape in SHAPES.items()}
        print(markdown(pd.DataFrame(table).T.rename_axis("π0(x)")))


if __name__ == "__main__":
    main()
