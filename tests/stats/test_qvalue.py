import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.genmod.families import Binomial
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.stats.multitest import multipletests

from omicsfdr import InputError, OmicsFDRWarning, stats
from omicsfdr._sources.covariates import _design_matrix
from tests.support import R_FITS, any_warnings, real_table, reference


@pytest.fixture(scope="module")
def table():
    return reference("qvalue")


def bh(p):
    return multipletests(p, method="fdr_bh")[1]


def test_matches_qvalue(table):
    fit, expected = stats.qvalue(table.p), R_FITS["storey"]
    assert fit.pi0 == pytest.approx(expected["pi0"], abs=1e-6)
    assert_allclose(fit.qvalue, table.storey_qvalue, atol=1e-6)
    assert_allclose(fit.bh, bh(table.p))
    assert_allclose(stats.pi0(table.p).pi0_lambda, expected["pi0_lambda"])
    assert stats.pi0(table.p, pi0_method="bootstrap").pi0 == pytest.approx(
        expected["pi0_bootstrap"]
    )
    assert stats.pi0(table.p, lambdas=0.5).pi0 == pytest.approx(expected["pi0_lambda"][9])


@pytest.mark.parametrize("link", ["logistic", "linear"])
def test_matches_swfdr(table, link):
    covariates = table[["x", "class"]]
    fit = stats.qvalue(table.p, covariates=covariates, link=link)
    assert_allclose(fit.pi0, table[f"{link}_pi0"], atol=1e-3, rtol=0)
    assert_allclose(fit.qvalue, table[f"{link}_qvalue"], atol=1e-3, rtol=0)
    assert_allclose(fit.model.predict(covariates[:5]), table[f"{link}_pi0"][:5], atol=1e-3)


def test_the_bmi_gwas():
    table = real_table("bmi_gwas")
    design = _design_matrix(
        table[["N", "maf_class"]], "~ ns(N, df=5) + maf_class", np.ones(len(table), bool)
    )
    fit = stats.qvalue(table.p, covariates=design)
    assert_allclose(fit.pi0, table.swfdr_pi0, atol=1e-3, rtol=0)
    assert (np.sum(fit.qvalue <= 0.05), np.sum(fit.bh <= 0.05)) == (254, 247)


@pytest.mark.parametrize(
    ("name", "calls"), [("leukemia", (1579, 1972)), ("mouse_heart", (4130, 6502))]
)
def test_calls_in_sun_and_stephens_table_1(name, calls):
    fit = stats.qvalue(real_table(name).p)
    assert (np.sum(fit.bh <= 0.1), np.sum(fit.qvalue <= 0.1)) == calls


def test_the_positive_fdr_follows_its_definition(table):
    p = table.p[:300].to_numpy()
    rate = [0.8 * 300 * t / np.sum(p <= t) / (1 - (1 - t) ** 300) for t in p]
    expected = [min(0.8, np.min(rate, where=p >= t, initial=1)) for t in p]
    assert_allclose(stats.qvalue(p, pi0=0.8, pfdr=True).qvalue, expected, rtol=1e-6)
    assert stats.qvalue([0, 0.5], pi0=1, pfdr=True).qvalue[0] == pytest.approx(2 / 3)


def test_one_lambda_is_a_plain_logistic_regression(table):
    design = np.column_stack([np.ones(2000), table.x, table["class"]])
    expected = GLM(table.p >= 0.8, design, Binomial()).fit().mu / 0.2
    fit = stats.pi0(table.p, covariates=design[:, 1:], lambdas=0.8, threshold=False)
    assert expected.max() > 1
    assert_allclose(fit.pi0, expected, atol=1e-5)
    assert fit.pi0_lambda.shape == (2000, 1)


def test_a_partition_gives_each_part_its_own_storey_estimate(table):
    fit = stats.pi0(table.p, covariates=table["class"], link="linear", lambdas=0.5)
    assert_allclose(fit.pi0, (table.p >= 0.5).groupby(table["class"]).transform("mean") / 0.5)


def test_the_variance_bound_is_lemma_7_and_holds():
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 400)
    draws = [
        np.where(rng.random(400) < x / 4 + 0.5, rng.random(400), rng.beta(1, 2, 400))
        for _ in range(300)
    ]
    design = np.column_stack([np.ones(400), x])
    for options in ({"lambdas": 0.8, "threshold": False}, {}):
        with any_warnings():
            fits = [stats.pi0(p, covariates=x, link="linear", **options) for p in draws]
        estimates = np.array([fit.pi0 for fit in fits])
        assert (estimates.var(axis=0) <= fits[0].variance_bound).all()
        # Smoothing leaves next to no bias, and cutting off at 1 then lowers the higher estimates.
        bias, se = estimates.mean(axis=0) - x / 4 - 0.5, estimates.std(axis=0) / np.sqrt(300)
        assert (bias > -4 * se)[x < 0.5].all()
        if options:
            assert (bias > 0).all()
            assert_allclose(fits[0].variance_bound, np.diag(design @ np.linalg.pinv(design)) / 0.16)
    assert stats.pi0(draws[0], lambdas=0.5).variance_bound == pytest.approx(1 / 400)
    with pytest.raises(InputError, match="linear"):
        _ = stats.pi0(draws[0], covariates=x).variance_bound


def test_the_bootstrap_bound_is_seeded_and_matches_the_binomial(table):
    fit = stats.pi0(table.p, lambdas=0.5)
    share = np.mean(table.p >= 0.5)
    expected = 2 * (share + 1.645 * np.sqrt(share * (1 - share) / 2000))
    assert fit.upper_bound(samples=1000) == pytest.approx(expected, abs=0.005)
    by_row = stats.pi0(table.p, covariates=table.x)
    first, again, other = (by_row.upper_bound(samples=20, seed=seed) for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)
    assert np.mean(first >= by_row.pi0) > 0.95


@pytest.mark.parametrize("with_covariate", [False, True])
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (lambda p: p < 0.9, "largest p-value"),
        (lambda p: p.index < 150, "too few"),
        (lambda p: p.index < 1, "too few"),
    ],
)
def test_small_or_truncated_sets_fall_back_to_bh(table, rows, message, with_covariate):
    part = table[rows(table.p)]
    with pytest.warns(OmicsFDRWarning, match=f"{message}.*Benjamini"):
        fit = stats.qvalue(part.p, covariates=part.x if with_covariate else None)
    assert np.all(fit.pi0 == 1)
    assert_allclose(fit.qvalue, bh(part.p))


def test_a_spike_at_one_is_left_out(table):
    with pytest.warns(OmicsFDRWarning, match="600 p-values are exactly 1"):
        fit = stats.qvalue(np.r_[table.p, np.ones(600)])
    assert_allclose(fit.qvalue, np.r_[table.storey_qvalue, np.ones(600)], atol=1e-6)


@pytest.mark.parametrize("levels", [10, 100, 1000])
def test_discrete_p_values_are_no_spike(levels):
    p = np.random.default_rng(0).integers(1, levels + 1, 20_000) / levels
    assert stats.pi0(p).used.all()


def test_rows_that_are_not_learned_from_count_as_null(table):
    p, x = np.r_[table.p, np.full(2000, 0.4)], np.tile(table[["x", "class"]], (2, 1))
    fit = stats.qvalue(p, learn_from=np.arange(4000) < 2000)
    assert_allclose(fit.qvalue, (R_FITS["storey"]["pi0"] + 1) / 2 * bh(p), atol=1e-6)
    by_row = stats.qvalue(p, covariates=x, learn_from=np.arange(4000) < 2000)
    assert_allclose(by_row.pi0, np.r_[table.logistic_pi0, np.ones(2000)], atol=1e-3)
    with pytest.raises(InputError, match="learn_from"):
        stats.qvalue(p, learn_from=[0, 1])


def test_missing_p_values_change_no_others(table):
    fit = stats.qvalue(
        np.r_[np.nan, np.inf, table.p], covariates=np.r_[[[0, 0]] * 2, table[["x", "class"]]]
    )
    assert_allclose(fit.qvalue, np.r_[np.nan, np.nan, table.logistic_qvalue], atol=1e-3)
    assert np.isnan(fit.pi0[:2]).all()


def test_constant_collinear_and_rescaled_covariates_change_nothing(table):
    design = np.column_stack(
        [1e9 * table.x, table["class"], 1 - table["class"], np.full(2000, 0.1)]
    )
    assert_allclose(stats.pi0(table.p, covariates=design).pi0, table.logistic_pi0, atol=1e-3)
    assert_allclose(
        stats.pi0(table.p, covariates=np.zeros(2000)).pi0, R_FITS["storey"]["pi0"], atol=1e-3
    )


def test_rows_with_a_missing_covariate_get_the_overall_pi0(table):
    with pytest.warns(OmicsFDRWarning, match="10 rows lack a covariate"):
        fit = stats.qvalue(table.p, covariates=table.x.mask(table.index < 10))
    assert_allclose(fit.qvalue[:10], table.storey_qvalue[:10], atol=1e-6)


def test_a_separating_covariate_cannot_make_any_p_value_significant(table):
    with pytest.warns(OmicsFDRWarning, match="raised to 0.15"):
        fit = stats.qvalue(table.p, covariates=table.p < 0.5)
    assert fit.pi0.min() == 0.15
    assert (fit.qvalue >= 0.15 * bh(table.p) - 1e-12).all()


@given(
    st.integers(0, 2**32),
    st.sampled_from([1, 7, 250, 1500]),
    st.sampled_from([1, 3, 320]),
    st.sampled_from([0.01, 1, 30]),
    st.booleans(),
)
def test_any_p_values_give_ordered_q_values_whatever_their_order(seed, rows, decimals, power, pfdr):
    rng = np.random.default_rng(seed)
    p = np.array([round(value, decimals) for value in (rng.random(rows) ** power).tolist()])
    order = rng.permutation(rows)
    with any_warnings():
        fit, shuffled = stats.qvalue(p, pfdr=pfdr), stats.qvalue(p[order], pfdr=pfdr)
        adjusted = stats.qvalue(p, covariates=rng.normal(size=(rows, 2)))
    assert_array_equal(shuffled.qvalue, fit.qvalue[order])
    assert (pd.Series(fit.qvalue).groupby(p).nunique() == 1).all()
    assert (np.diff(fit.qvalue[np.argsort(p)]) >= 0).all()
    assert all(((q >= 0) & (q <= 1)).all() for q in (fit.qvalue, adjusted.qvalue))


@pytest.mark.parametrize(
    ("p", "options", "message"),
    [
        ([0.5, 1.2], {}, "from 0 to 1"),
        ([-3.0], {}, "from 0 to 1"),
        ([np.nan], {}, "None of the"),
        ([0.5], {"covariates": [1, 2]}, "one row for each"),
        ([0.5], {"link": "probit"}, "link"),
        ([0.5], {"lambdas": [0.1, 0.2]}, "lambdas"),
        ([0.5], {"lambdas": 1}, "lambdas"),
        ([0.5], {"pi0": 0}, "pi0"),
        ([0.5], {"pi0": 1, "covariates": [1]}, "only one"),
        (np.linspace(0, 1, 300), {"covariates": np.eye(300)}, "too few"),
    ],
)
def test_bad_input_is_refused(p, options, message):
    with pytest.raises(InputError, match=message):
        stats.qvalue(p, **options)
