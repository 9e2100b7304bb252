"""Simulated samples whose genes move together, with a known truth."""

import anndata
import numpy as np
import pandas as pd

import omicsfdr as of
from tests.support import any_warnings


def correlated_study(seed=0, *, shift=0.0, nonnull=0.1, size=6, genes=2000, strength=1.0):
    """Log2 values with two hidden factors. On the first, the groups differ by `shift` SDs.

    `.obs["factor"]` has that factor, and `.var["truth"]` the real changes.
    """
    rng = np.random.default_rng(seed)
    is_case = np.arange(2 * size) < size
    factors = rng.normal(size=(2 * size, 2))
    # With uncorrelated sides, the shift is as surprising among pairs as it is without them.
    sides = np.linalg.qr(np.column_stack([np.ones(size), factors[:, 0].reshape(2, -1).T]))[0]
    factors[:, 0] = np.sqrt(size) * sides[:, -2:].T.ravel()
    factors[:, 0] += shift * is_case
    truth = rng.normal(0, 0.8, genes) * (rng.random(genes) < nonnull)
    loadings = rng.normal(size=(2, genes)) * [[1.2], [0.6]] * strength
    noise = factors @ loadings + rng.normal(size=(2 * size, genes))
    sd = 0.2 * rng.gamma(6, 1 / 6, genes) ** -0.5
    obs = pd.DataFrame(
        {"arm": np.where(is_case, "case", "control"), "factor": factors[:, 0]},
        index=[f"s{number}" for number in range(2 * size)],
    )
    var = pd.DataFrame({"truth": truth}, index=[f"g{number}" for number in range(genes)])
    values = rng.uniform(5, 11, genes) + np.outer(is_case, truth) + sd * noise
    return anndata.AnnData(values, obs=obs, var=var)


def compare(adata, **options):
    """The contrast of case against control, as a table."""
    defaults = {"groupby": "arm", "reference": "control", "scale": "log", "rows": "samples"}
    with any_warnings():
        of.tl.contrast(adata, **defaults | options)
    return of.get.results(adata, options.get("key_added", "contrast"))


def study_with_verdict(least, most, **study):
    """The first such study whose probability of a broad response is in this range."""
    for seed in range(40):
        compare(adata := correlated_study(seed, **study))
        if least <= of.get.summary(adata, "contrast").response_probability[0] <= most:
            return correlated_study(seed, **study)
    raise AssertionError(f"None of 40 has a probability from {least} to {most}.")


def bulk(size=6, genes=1500, seed=0, **obs):
    """Counts of `size` samples a side, in which the first 100 genes rise by 2 with the drug."""
    rng = np.random.default_rng(seed)
    mean = np.tile(rng.lognormal(5, 1, genes), (2 * size, 1))
    mean[size:, :100] *= 4
    obs = pd.DataFrame({"arm": ["ctrl"] * size + ["drug"] * size, **obs}).rename(index=str)
    return anndata.AnnData(1.0 * rng.poisson(mean * rng.gamma(20, 0.05, mean.shape)), obs=obs)


def contrast_of(adata, **options):
    """The drug against the control as a table, and the warnings by kind."""
    with any_warnings() as notices:
        of.tl.contrast(adata, **{"groupby": "arm", "reference": "ctrl"} | options)
    return of.get.results(adata, "contrast"), {n.kind: n.text for n in notices if n.is_warning}
