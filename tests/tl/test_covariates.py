"""Covariates: in ash's prior, and as users name them."""

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats as distributions

import omicsfdr as of
from tests.support import any_warnings, deseq2, reference, saved_and_read, warning_kinds


def simulate(pi0, seed, rows=10_000):
    rng = np.random.default_rng(seed)
    x = rng.random(rows)
    is_null = rng.random(rows) < pi0(x)
    z = rng.normal(~is_null * rng.normal(0, 2, rows))
    return pd.DataFrame({"effect": z, "se": 1.0, "x": x, "is_null": is_null})


def true_and_false_calls(pi0, fit):
    tables = [simulate(pi0, seed) for seed in range(8)]
    return np.sum(
        [np.bincount(t.is_null[np.asarray(fit(t)) <= 0.1], minlength=2) for t in tables], axis=0
    )


def plain(table):
    return of.stats.ash(table.effect, 1).qvalue


def linear(table):
    return of.stats.ash(table.effect, 1, covariates=table.x).qvalue


def spline(table):
    return of.fit_table(table, covariates="x").ash_qvalue


@pytest.mark.parametrize("fit", [linear, spline])
def test_an_informative_covariate_adds_true_calls(fit):
    def pi0(x):
        return 1 - 0.5 * x**3

    true, false = true_and_false_calls(pi0, fit)
    assert true >= 1.25 * true_and_false_calls(pi0, plain)[0]
    assert false / (true + false) <= 0.13  # About 0.104, with an SD of 0.007.


@pytest.mark.parametrize("fit", [linear, spline])
def test_an_idle_covariate_does_no_harm(fit):
    def pi0(x):
        return 0.875

    assert true_and_false_calls(pi0, fit)[0] >= 0.98 * true_and_false_calls(pi0, plain)[0]


@pytest.mark.parametrize("method", ["ash", "cash", "qvalue"])
def test_a_pi0_that_is_not_monotone_is_found(method):
    def pi0(x):
        return 1 - 0.6 * np.exp(-(((x - 0.5) / 0.15) ** 2))

    table = simulate(pi0, 0, rows=20_000)
    # A skewed version of the covariate must serve as well as the covariate itself.
    fitted = of.fit_table(table.assign(skewed=np.exp(20 * table.x)), method, covariates="skewed")
    assert np.corrcoef(fitted[f"{method}_pi0"], pi0(table.x))[0, 1] > 0.8
    if method == "ash":
        assert np.abs(fitted.ash_pi0 - pi0(table.x)).mean() < 0.06  # One π0 is off by 0.18.


def test_each_row_gets_the_posterior_of_its_own_pi0():
    table = simulate(lambda x: 1 - 0.8 * x, 0, rows=3000)
    table.loc[0, "x"], table.loc[1, "effect"] = np.nan, np.nan
    with pytest.warns(of.OmicsFDRWarning, match="1 rows lack a covariate"):
        fit = of.stats.ash(
            table.effect, 1, covariates=np.column_stack([table.x, table.x, np.ones(3000)])
        )
    shape = fit.prior.weights[1:] / fit.prior.weights[1:].sum()
    spread = np.hypot(fit.prior.scales[1:, None], 1)
    null = fit.pi0 * distributions.norm.pdf(table.effect)
    density = null + (1 - fit.pi0) * (shape @ distributions.norm.pdf(table.effect, scale=spread))
    assert fit.converged
    assert np.isfinite(fit.pi0[0])
    assert_allclose(fit.lfdr, null / density)
    assert_allclose(fit.lfsr_beyond(0), fit.lfsr)
    assert fit.loglik == pytest.approx(np.nansum(np.log(density)))


@pytest.mark.parametrize("pi0", [lambda x: x < 0.5, lambda x: 1])
def test_perfect_separation_and_pure_noise_still_give_a_fit(pi0):
    table = simulate(pi0, 0, rows=3000)
    fit = of.stats.ash(table.effect, 1, covariates=table.x < 0.5, family="uniform")
    assert np.isfinite(fit.to_frame()).all(axis=None)
    assert fit.pi0[table.x < 0.5].min() > 0.9


def test_covariates_need_a_point_mass_to_act_on():
    with pytest.raises(of.InputError, match="point mass"):
        of.stats.ash([1, 2], 1, covariates=[0, 1], point_mass=False)


def test_formulas_and_indicators_give_swfdrs_model():
    table = reference("qvalue").rename(columns={"class": "gene class"})
    adata = anndata.AnnData(var=table[["p", "x", "gene class"]].rename(index=str))
    of.tl.qvalue(adata, covariates="~ x + C(`gene class`)")
    assert_allclose(adata.var["qvalue_pi0"], table.logistic_pi0, atol=1e-3)
    expected = of.stats.pi0(table.p, covariates=table["gene class"]).pi0
    for values in (
        table["gene class"] == 1,
        table["gene class"].map({0: "a/b", 1: "c"}),
        table["gene class"],
    ):
        adata.var["kind"] = values.to_numpy()
        of.tl.qvalue(adata, covariates="kind")
        assert_allclose(adata.var["qvalue_pi0"], expected, atol=1e-6)


@pytest.mark.parametrize("recompute", [True, False])
def test_expression_and_detection_are_computed_when_absent(ranked, counts, recompute):
    values = counts.X.toarray().astype(float)
    ranked.var["level"] = (values / values.sum(axis=1, keepdims=True)).mean(axis=0)
    ranked.var["seen"] = (values > 0).mean(axis=0)
    for key, names in {"a": ["mean_expression", "detection_rate"], "b": ["level", "seen"]}.items():
        with any_warnings():
            of.tl.qvalue(ranked, covariates=names, recompute=recompute, groups="B", key_added=key)
    assert_allclose(ranked.var["a_pi0_B"], ranked.var["b_pi0_B"], atol=1e-3)


@pytest.mark.parametrize(
    "formula", ["bs(x, df=4)", "cr(x, df=4)", "poly(x, 2)", "scale(x) + C(x > 0.5)"]
)
def test_formulaics_own_transforms(formula):
    table = reference("qvalue")
    fitted = of.fit_table(table[["p", "x"]].assign(df=1), "qvalue", covariates=f"~ {formula}")
    assert fitted.qvalue_pi0.corr(table.x) < -0.7


def test_covariates_are_joined_by_name_and_found_in_raw():
    table = deseq2()
    expected = of.fit_table(table, "qvalue", covariates="baseMean").qvalue_pi0
    adata = anndata.AnnData(np.zeros((2, 2500)), var=pd.DataFrame({"level": table.baseMean[::-1]}))
    adata.raw = adata.copy()
    adata = adata[:, :2000].copy()
    of.tl.qvalue(adata, table, covariates=["level"])
    assert_allclose(
        of.get.results(adata, "qvalue").set_index("gene").pi0[table.index], expected, atol=1e-6
    )


@pytest.mark.parametrize("method", ["ash", "qvalue"])
@pytest.mark.parametrize(
    "covariates",
    ["log2FoldChange", ["baseMean", "padj"], "~ ns(abs(stat))", "size", "score", "ash_lfsr_B"],
)
def test_a_test_result_is_refused_under_any_name(method, covariates):
    table = deseq2()
    table = table.assign(
        size=table.log2FoldChange.abs(), score=-np.log10(table.pvalue), ash_lfsr_B=0.5
    )
    with pytest.raises(of.InputError, match="evidence twice"):
        of.fit_table(table, method, covariates=covariates)


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ("length", "No covariate is named 'length'"),
        ("~ ns(length)", "names none of the columns"),
        ("~ baseMean + length", "can't be used"),
        ("~ baseMean +", "can't be used"),
        ("~ nope(baseMean)", "can't be used"),
        ("y ~ baseMean", "left of its ~"),
        ("symbol", "different texts"),
        ("empty", "No usable gene"),
        ("detection_rate", "can't be computed from a table"),
        (np.ones((2500, 1)), "must be names"),
        (True, "must be names"),
    ],
)
def test_bad_covariates_are_refused(covariates, message):
    table = deseq2().assign(symbol=lambda t: t.index, empty=np.nan)
    with pytest.raises(of.InputError, match=message):
        of.fit_table(table, "qvalue", covariates=covariates)


@pytest.mark.parametrize("suffix", [".h5ad", ".zarr"])
@pytest.mark.parametrize("method", ["ash", "cash", "locfdr", "qvalue"])
def test_every_methods_fit_comes_back_from_a_file(method, suffix, tmp_path):
    table = simulate(lambda x: 1 - 0.4 * x, 0, rows=2000).rename(index=str)
    table["a/b"] = np.where(table.index.astype(int) % 2, "odd", None)
    table.loc["3", "se"] = np.nan
    adata = anndata.AnnData(var=table.drop(columns="a/b"))
    options = {} if method == "locfdr" else {"covariates": ["x", "a/b"]}
    with any_warnings() as notices:
        getattr(of.tl, method)(adata, table, **options)
    assert warning_kinds(notices) == ({"missing covariate"} if options else set())
    read = saved_and_read(adata, tmp_path / f"a{suffix}")
    pd.testing.assert_frame_equal(
        of.get.fit(read, method).to_frame(), of.get.fit(adata, method).to_frame()
    )
    pd.testing.assert_frame_equal(of.get.summary(read, method), of.get.summary(adata, method))
    assert_array_equal(of.get.fit(read, method).qvalue, read.var[f"{method}_qvalue"])
    assert of.get.results(read, method).status[3] == "missing value"


def test_the_log_of_zero_counts_as_undetected():
    rng = np.random.default_rng(0)
    values = rng.normal(20, 1, (12, 800))
    values[:6, :200] += 2
    is_missing = rng.random(values.shape) < rng.uniform(0, 0.3, 800)
    values[is_missing] = rng.choice([np.nan, -np.inf], is_missing.sum())
    adata = anndata.AnnData(
        values, obs={"condition": ["a"] * 6 + ["b"] * 6, "sample": list("abcdefghijkl")}
    )
    adata.var["seen"] = 1 - is_missing.mean(axis=0)
    with any_warnings():
        of.tl.contrast(adata, "condition", reference="b", sample_key="sample", scale="log")
        for name in "detection_rate", "seen":
            of.tl.qvalue(adata, "contrast", covariates=name, key_added=name)
    assert_allclose(adata.var["detection_rate_pi0_a"], adata.var["seen_pi0_a"], atol=1e-3)
