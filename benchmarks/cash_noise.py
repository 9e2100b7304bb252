"""Error rates and the prior under correlated noise, after Figures 2 and 6 of Sun and Stephens.

Usage: python -m benchmarks.cash_noise [--runs 20] [--figure FILE.png]

The noise is four sets of real null z-scores from GTEx liver where that file is present, and else
comes from one simulated factor that all genes share.
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import norm

from benchmarks.common import REAL_DATA, calls, markdown, or_toy, parser_for, quietly
from omicsfdr import stats
from omicsfdr.pl._panels import BLUE, INK, VERMILION
from omicsfdr.stats._numerics.tails import z_to_p

FDR = 0.1


def noises(rng: np.random.Generator) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each kind of noise, named with its SD, and standard errors whose mean square is 1."""
    if (path := REAL_DATA / "liver_null_z.csv.gz").exists():
        table = pd.read_csv(path)
        found, se = {f"liver {name}": table[name].to_numpy() for name in table.columns[:4]}, table.s
    else:
        loading, se = np.tanh(rng.normal(0, 0.6, 10_000)), rng.lognormal(0, 0.5, 10_000)
        own = np.sqrt(1 - loading**2) * rng.normal(size=10_000)
        found = {f"factor {size}": size * loading + own for size in (1.5, 2, 3, 0)}
    found["independent"] = rng.normal(size=len(se))
    named = {f"{name}, SD {z.std():.2f}": z for name, z in found.items()}
    return named, np.asarray(se / np.sqrt(np.mean(se**2)))


def priors(noise: dict[str, np.ndarray], se: np.ndarray, path: str | None) -> pd.DataFrame:
    """Figure 2: the same effects, of which 60% are null, under each noise."""
    rng, x, rows = np.random.default_rng(1), np.linspace(-6, 6, 1200), {}
    truth = rng.normal(0, rng.choice([0, 1, 3], len(se), p=[0.6, 0.3, 0.1]))
    cdf = 0.6 * (x >= 0) + 0.3 * norm.cdf(x) + 0.1 * norm.cdf(x, scale=3)
    figure = Figure((13, 2.9), layout="constrained")
    for ax, (name, z) in zip(
        figure.subplots(1, len(noise), sharey=True), noise.items(), strict=True
    ):
        ax.plot(x, cdf, color=INK, linewidth=3, alpha=0.3, label="truth")
        rows[name] = {}
        for method, colour, style in [(stats.ash, BLUE, "--"), (stats.cash, VERMILION, "-")]:
            prior = method(truth + se * z, se).prior
            rows[name][f"{method.__name__}: π0"] = prior.pi0
            rows[name][f"{method.__name__}: largest cdf error"] = np.abs(prior.cdf(x) - cdf).max()
            ax.plot(x, prior.cdf(x), style, color=colour, linewidth=1.2, label=method.__name__)
        ax.set(title=name, xlabel="true effect")
    figure.axes[0].set_ylabel("cumulative probability")
    figure.axes[0].legend(frameon=False)
    if path:
        figure.savefig(path, dpi=90)
    return pd.DataFrame(rows).T.rename_axis("noise")


def error_rates(noise: dict[str, np.ndarray], se: np.ndarray, runs: int) -> pd.DataFrame:
    """Figure 6: 10% of effects from N(0, 2²); the FDR, with power in brackets."""
    rng, rows = np.random.default_rng(2), []
    for name, z in noise.items():
        for _ in range(runs):
            truth = rng.normal(0, 2, len(se)) * (rng.random(len(se)) < 0.1)
            effect = truth + se * z
            storey = stats.qvalue(z_to_p(effect / se))
            qvalues = {
                "BH": storey.bh,
                "qvalue": storey.qvalue,
                "ash": stats.ash(effect, se).qvalue,
                "locfdr": stats.locfdr(effect / se).qvalue,
                "cash": stats.cash(effect, se).qvalue,
            }
            rows += [
                {"noise": name, "method": m} | calls(q <= FDR, truth == 0)
                for m, q in qvalues.items()
            ]
    means = pd.DataFrame(rows).groupby(["noise", "method"], sort=False).mean()
    return (
        means.apply(lambda row: "{:.2f} ({:.2f})".format(*row), axis="columns")
        .unstack(sort=False)
        .rename_axis(columns=None)
    )


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--runs", type=int, default=or_toy(20, 1))
    parser.add_argument("--figure")
    options = parser.parse_args()
    noise, se = noises(np.random.default_rng(0))
    with quietly():
        print(markdown(priors(noise, se, options.figure), 2))
        print(markdown(error_rates(noise, se, options.runs)))


if __name__ == "__main__":
    main()
