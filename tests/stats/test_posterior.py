"""One set of checks for every family and likelihood."""

import math
from functools import cache

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate
from scipy import stats as distributions

from omicsfdr import InputError, stats
from omicsfdr.stats._ash.observations import Observations
from omicsfdr.stats._ash.prior_fit import likelihood_matrix
from omicsfdr.stats._ash.priors import FAMILIES
from omicsfdr.stats._numerics.tails import log_tail, p_to_z, quick_cdf, t_to_z
from tests.stats.quadrature import NumericalPosterior, assert_matches_quadrature, prior_density
from tests.support import any_warnings, normal_means

MODELS = [("normal", None)] + [
    (family, df) for family in FAMILIES if family != "normal" for df in (None, 4.5)
]
MIRROR = {"+uniform": "-uniform", "-uniform": "+uniform"}


def noise_of(df):
    if df is None:
        return lambda x: np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
    peak = math.gamma((df + 1) / 2) / math.gamma(df / 2) / np.sqrt(df * np.pi)
    return lambda x: peak * (1 + x**2 / df) ** (-(df + 1) / 2)


@pytest.mark.parametrize("options", [{}, {"mode": 0.3, "alpha": 0.5}, {"point_mass": False}])
@pytest.mark.parametrize(("family", "df"), MODELS)
def test_closed_forms_match_quadrature(family, df, options):
    _, effect, se = normal_means(60, pi0=0.3)
    with any_warnings():
        fit = stats.ash(effect, se, family=family, df=df, **options)
    assert_matches_quadrature(fit, lambda _: noise_of(df), [0, 1, effect.argmin(), effect.argmax()])
    rows = zip(effect, se, strict=True)
    evidence = [NumericalPosterior(fit.prior, *row, noise_of(df)).evidence for row in rows]
    assert fit.loglik == pytest.approx(np.log(evidence).sum(), abs=1e-6)


def test_each_row_has_its_own_df_even_where_the_t_has_no_moments():
    _, effect, se = normal_means(300, pi0=0.3)
    df = np.resize([0.5, 1, 1.5, 2, 2.05, 2.2, 3, 40], 300)
    with any_warnings():
        fit = stats.ash(effect, se, family="halfuniform", df=df)
    assert_matches_quadrature(fit, lambda row: noise_of(df[row]), range(16))


def one_uniform(lower, upper):
    return FAMILIES["+uniform"](np.ones(1), np.array([upper - lower]), mode=lower)


def test_a_posterior_cut_off_far_in_the_tail():
    fit = stats.ash([0.0], [1.0], prior=one_uniform(-31.571, -6.379))
    assert fit.mean[0] == pytest.approx(-6.529, abs=5e-4)


@pytest.mark.parametrize("df", [None, 1, 5, 300, 1e5])
@pytest.mark.parametrize(
    ("lower", "width"),
    [(-1e-9, 3e-9), (3, 1e-4), (3, 0.1), (20, 2), (45, 1e-6), (1e3, 1), (1e3, 1e3)],
)
def test_narrow_and_distant_intervals_match_high_precision(lower, width, df):
    @cache
    def density(u):
        gain = u * (2 * lower + u)
        return (
            mpmath.exp(-gain / 2) if df is None else (1 + gain / (df + lower**2)) ** (-(df + 1) / 2)
        )

    with mpmath.workdps(25):
        cuts = [0, *np.geomspace(width * 1e-7, width, 15)]
        mass, first, second = (
            mpmath.quad(lambda u, k=k: u**k * density(u), cuts) for k in range(3)
        )
        offset, sd = float(first / mass), float(mpmath.sqrt(second / mass - (first / mass) ** 2))
    fit = stats.ash([0.0], [1.0], df=df, prior=one_uniform(lower, lower + width))
    assert fit.mean[0] == pytest.approx(lower + offset, abs=1e-5 * sd)
    assert fit.sd[0] == pytest.approx(sd, rel=1e-5)
    assert fit.cdf(fit.quantile(0.3))[0] == pytest.approx(0.3, abs=1e-5)


@pytest.mark.parametrize("df", [0.7, 3, 50, 2000])
def test_t_tails_match_high_precision(df):
    t = np.array([0, 0.3, 2, 9, 38, 60, 1000, 1e5, 1e20])
    with mpmath.workdps(60):
        cuts = [df / (df + mpmath.mpf(x) ** 2) for x in t]
        tails = [mpmath.betainc(df / 2, 0.5, 0, cut, regularized=True) / 2 for cut in cuts]
        expected = np.array([float(mpmath.log(tail)) for tail in tails])
    assert_allclose(log_tail(t, df), expected, rtol=1e-10)
    assert_allclose(log_tail(t, np.full(len(t), df)), expected, rtol=1e-10)
    assert_allclose(distributions.norm.logcdf(t_to_z(-t, df)), expected, rtol=1e-9)


@pytest.mark.parametrize("df", [None, 0.7, 2, 2.5, 5, 300, np.resize([3.0, 8], 4001)])
def test_the_quick_distribution_function_is_scipys(df):
    x = np.sinh(np.linspace(-40, 40, 4001) ** 3 / 1600)
    scale = np.resize([1e-3, 1, 7], len(x))
    exact = distributions.norm if df is None else distributions.t(df)
    assert_allclose(quick_cdf(x * scale, scale, df), exact.cdf(x), atol=1e-11, rtol=0)


@pytest.mark.parametrize(("family", "df"), MODELS[1:])
def test_the_likelihood_of_ordinary_and_wild_rows_matches_high_precision(family, df):
    effect, se = np.array([[0, 1], [0.7, 0.3], [-4, 0.5], [3, 1e6], [-30, 1], [200, 0.1]]).T
    scales = np.r_[0, FAMILIES[family]._scales_from(np.array([0.01, 1, 8]))]
    prior = FAMILIES[family](np.ones(len(scales)), scales)
    shares, log_scale = likelihood_matrix(prior, Observations(effect, se, df))

    def upper_tail(x):
        if x < 0:
            return 1 - upper_tail(-x)
        if df is None:
            return mpmath.ncdf(-x)
        return mpmath.betainc(df / 2, 0.5, 0, df / (df + x**2), regularized=True) / 2

    def density(scale, effect, se):
        ends = (-scale, scale) if family == "uniform" else (0, scale)
        ends = [mpmath.mpf(end) for end in (ends if scale else (-1e-15, 1e-15))]
        tails = [upper_tail(np.sign(effect or 1) * (effect - end) / se) for end in ends]
        return abs((tails[0] - tails[1]) / (ends[0] - ends[1]))

    with mpmath.workdps(50):
        exact = np.vectorize(density, otypes=[object])(scales[:, None], effect, se)
        largest = exact.max(axis=0)
        assert_allclose(shares, (exact / largest).astype(float), atol=1e-9, rtol=0)
        assert log_scale == pytest.approx(float(sum(map(mpmath.log, largest))), abs=1e-8)


def test_p_values_that_underflow_give_a_finite_z():
    assert_allclose(
        p_to_z(np.array([1, 0.05, 1e-320, 0])), [0, 1.959964, 38.2872, 38.4854], atol=1e-3
    )


@pytest.mark.parametrize(("family", "df"), [*MODELS, ("normal", 4.5), ("uniform", 500)])
def test_far_tails_stay_finite_and_in_range(family, df):
    _, effect, se = normal_means(500)
    effect[:6] = se[:6] * [40, -40, 200, -200, 1000, -1000]
    with any_warnings():
        fit = stats.ash(effect, se, family=family, df=df)
    lower, upper = fit.interval()
    assert fit.converged
    assert np.isfinite([fit.mean, fit.sd, lower, upper]).all()
    assert_probabilities_are_sound(fit)
    if df is None and family not in MIRROR:
        assert_allclose(fit.mean[:6], effect[:6], rtol=2e-2)
        assert (fit.lfsr[:6] < 1e-60).all()
    if df is None and family == "normal":
        assert_allclose((upper - lower)[:6], 3.92 * se[:6], rtol=2e-2)


def assert_probabilities_are_sound(fit):
    beyond = fit.lfsr_beyond(0.5)
    rates = np.array([fit.lfdr, fit.lfsr, fit.qvalue, fit.svalue, beyond, fit.cdf(0.1)])
    assert ((rates >= 0) & (rates <= 1)).all()
    assert (fit.lfsr >= fit.lfdr).all()
    assert (beyond >= fit.lfsr - 1e-9).all()


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    rows = draw(st.sampled_from([3, 40, 300]))
    se = rng.lognormal(0, draw(st.sampled_from([0, 0.5, 2.5])), rows)
    signal = draw(st.sampled_from([0, 1, 30])) * rng.standard_t(2, rows) * (rng.random(rows) < 0.4)
    family, df = draw(st.sampled_from([*MODELS, ("normal", 3)]))
    options = {"family": family, "df": df, "alpha": draw(st.sampled_from([0, 0.5, 1]))}
    return signal + rng.normal(0, se), se, options


@given(problems())
def test_probabilities_are_in_range_and_symmetric_priors_only_shrink(problem):
    effect, se, options = problem
    with any_warnings():
        fit = stats.ash(effect, se, **options)
    assert fit.converged
    assert_probabilities_are_sound(fit)
    if options["family"] in ("normal", "uniform"):
        assert (fit.mean * effect >= 0).all()
        assert (np.abs(fit.mean) <= np.abs(effect)).all()


@given(problems(), st.sampled_from([-1, 1e-6, -1e5]))
def test_sign_scale_and_row_order_change_nothing(problem, factor):
    effect, se, options = problem
    order = np.random.default_rng(0).permutation(len(effect))
    family = MIRROR.get(options["family"], options["family"]) if factor < 0 else options["family"]
    with any_warnings():
        fit = stats.ash(effect, se, **options)
        other = stats.ash(
            factor * effect[order], abs(factor) * se[order], **options | {"family": family}
        )
    assert_allclose(other.mean / factor / se[order], (fit.mean / se)[order], atol=1e-5, rtol=1e-6)
    assert_allclose(other.lfsr, fit.lfsr[order], atol=1e-5)


@pytest.mark.parametrize(("family", "df"), MODELS[:3])
def test_samples_are_seeded_and_follow_the_posterior(family, df):
    _, effect, se = normal_means(500, pi0=0.5)
    prior = stats.ash(effect, se, family=family, df=df).prior
    fit = stats.ash([3.0, np.nan, -1.0], 1.0, df=df, prior=prior)
    draws = fit.sample(20_000, seed=1)
    assert_array_equal(draws[:5], fit.sample(5, seed=1))
    assert not np.array_equal(draws[:5, 0], fit.sample(5, seed=2)[:, 0])
    assert_allclose(draws.mean(axis=0), fit.mean, atol=0.04)
    assert_allclose(draws.std(axis=0), fit.sd, atol=0.04)
    assert_allclose(np.mean(draws[:, ::2] == 0, axis=0), fit.lfdr[::2], atol=0.015)


def test_intervals_cover_the_truth():
    truth, effect, se = normal_means(20_000, pi0=0)
    lower, upper = stats.ash(effect, se, point_mass=False).interval(0.9)
    assert np.mean((lower <= truth) & (truth <= upper)) == pytest.approx(0.9, abs=0.01)


def test_a_threshold_of_zero_is_the_lfsr_and_s_values_are_its_tail_means():
    fit = stats.ash(*normal_means(300, pi0=0.5)[1:])
    assert_allclose(fit.lfsr_beyond(0), fit.lfsr)
    beyond = fit.lfsr_beyond(1)
    assert_allclose(fit.svalue_beyond(1), [beyond[beyond <= value].mean() for value in beyond])


@pytest.mark.parametrize("family", FAMILIES)
def test_the_priors_pdf_and_cdf(family):
    prior = stats.ash(*normal_means()[1:], family=family, mode=0.2).prior
    x = np.linspace(-60.001, 60, 400_001)
    assert_allclose(prior.pdf(x), prior_density(prior, x), atol=1e-12)
    expected = integrate.cumulative_trapezoid(prior.pdf(x), x, initial=0) + prior.pi0 * (x >= 0.2)
    assert_allclose(prior.cdf(x), expected, atol=2e-4)
    assert prior.cdf(0.2) - prior.cdf(0.2 - 1e-12) == pytest.approx(prior.pi0)


@pytest.mark.parametrize(
    ("method", "value"), [("interval", 95), ("quantile", 1), ("lfsr_beyond", -1), ("sample", 0)]
)
def test_out_of_range_arguments_are_refused(method, value):
    with pytest.raises(InputError, match="must be"):
        getattr(stats.ash(*normal_means()[1:]), method)(value)
