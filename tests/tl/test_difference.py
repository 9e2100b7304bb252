"""Differences between groups, from mash's posterior."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import omicsfdr as of
from tests.support import any_warnings, saved_and_read, with_genes

pytestmark = pytest.mark.filterwarnings("ignore:Genes move together")
V = 0.4 + 0.6 * np.eye(3)


def fitted(truth, rng, gaps=0.0, **options):
    se = rng.lognormal(-1.2, 0.4, truth.shape) * [1, 1.5, 2]
    effect = truth + se * rng.multivariate_normal(np.zeros(3), V, len(truth))
    effect[rng.random(effect.shape) < gaps] = np.nan
    genes = [f"g{number}" for number in range(len(truth))]
    tables = {
        name: pd.DataFrame({"effect": effect[:, place], "se": se[:, place]}, genes)
        for place, name in enumerate("abc")
    }
    adata = with_genes(tables["a"])
    with any_warnings():
        of.tl.mash(adata, tables, correlation=V, **options)
    return adata, effect, se


def some(rng, share, *shape):
    return rng.normal(0, 1.5, shape) * (rng.random(shape) < share)


@pytest.mark.parametrize(("other", "weights"), [("b", [1, -1, 0]), ("rest", [1, -0.5, -0.5])])
def test_the_posterior_is_that_of_the_mixture_of_normals(other, weights):
    rng = np.random.default_rng(0)
    truth = some(rng, 0.3, 300, 1) + some(rng, 0.1, 300, 3)
    adata, effect, se = fitted(truth, rng, alpha=0, patterns="canonical", grid=[0.5, 2])
    found, fit = of.get.difference(adata, "a", other), of.get.fit(adata, "mash")
    priors = [np.zeros((3, 3)), *(s**2 * u for u in fit.patterns.values() for s in fit.grid)]
    shares = np.r_[fit.weights["null"], fit._model.prior.weights.ravel()]
    for gene in range(40):
        totals = [prior + V * np.outer(se[gene], se[gene]) for prior in priors]
        gains = [weights @ u @ np.linalg.inv(t) for u, t in zip(priors, totals, strict=True)]
        means = np.array(gains) @ effect[gene]
        variances = [(weights - gain) @ u @ weights for gain, u in zip(gains, priors, strict=True)]
        share = shares * [stats.multivariate_normal(cov=t).pdf(effect[gene]) for t in totals]
        share, is_free = share / share.sum(), np.array(variances) > 1e-10
        mean, sds = share @ means, np.sqrt(np.array(variances)[is_free])
        signs = [share[is_free] @ stats.norm.cdf(s * means[is_free] / sds) for s in (1, -1)]
        expected = mean, np.sqrt(share @ (variances + means**2) - mean**2), 1 - max(signs)
        assert_allclose(
            found.loc[gene, ["lfc", "lfc_sd", "lfsr"]].astype(float), expected, atol=1e-8
        )


@pytest.mark.parametrize("alpha", [0, "estimate", 1])
def test_effects_that_are_all_the_same_do_not_differ(alpha):
    rng = np.random.default_rng(0)
    adata = fitted(some(rng, 0.3, 2000, 1) * np.ones(3), rng, alpha=alpha)[0]
    assert of.get.summary(adata, "mash").called.min() > 200
    assert np.sum(of.get.difference(adata, "a", "c").svalue <= 0.05) <= 2


def test_the_rate_holds():
    rng, is_right = np.random.default_rng(0), []
    for _ in range(12):
        truth = some(rng, 0.2, 3000, 1) + some(rng, 0.1, 3000, 3)
        found = of.get.difference(fitted(truth, rng, gaps=0.1)[0], "a", "b")
        is_right += list((found.lfc * (truth[:, 0] - truth[:, 1]) > 0)[found.svalue <= 0.05])
    assert len(is_right) > 12 * 100
    assert np.mean(is_right) > 0.92


def test_gaps_get_no_value(tmp_path):
    rng = np.random.default_rng(0)
    truth = some(rng, 0.2, 3000, 1) + some(rng, 0.1, 3000, 3)
    adata, effect, _ = fitted(truth, rng, gaps=0.1)
    adata = saved_and_read(adata, tmp_path / "a.h5ad")
    found, mirrored = of.get.difference(adata, "a", "b"), of.get.difference(adata, "b", "a")
    assert list(found) == ["gene", "lfc", "lfc_sd", "lfsr", "svalue"]
    assert (found.svalue.isna() == np.isnan(effect[:, :2]).any(axis=1)).all()
    assert_allclose(mirrored[["lfc", "lfsr"]] * [-1, 1], found[["lfc", "lfsr"]], atol=1e-9)
    is_alone = np.isnan(effect[:, 0]) | np.isnan(effect[:, 1:]).all(axis=1)
    assert (of.get.difference(adata, "a").lfc.isna() == is_alone).all()
    for groups, words in (("a", "a"), "two different"), (("a", "x"), "No group is named"):
        with pytest.raises(of.InputError, match=words):
            of.get.difference(adata, *groups)
