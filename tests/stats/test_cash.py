from math import factorial

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermeval
from numpy.testing import assert_allclose
from scipy import integrate, optimize
from scipy import stats as distributions

from benchmarks import cash_convergence
from omicsfdr import InputError, OmicsFDRWarning, stats
from tests.stats.quadrature import NumericalPosterior, assert_matches_quadrature
from tests.stats.test_posterior import assert_probabilities_are_sound
from tests.support import R_FITS, any_warnings, normal_means, real_table, reference

KINDS = ["cash_inflated", "cash_deflated", "cash_null"]


def noise_density(omega):
    """Equation (8), with NumPy's Hermite polynomials."""
    series = [(-1) ** n * value / np.sqrt(factorial(n)) for n, value in enumerate([1, *omega])]
    return lambda z: distributions.norm.pdf(z) * hermeval(z, series)


@pytest.fixture(scope="module", params=KINDS)
def fitted(request):
    table = reference(request.param)
    return stats.cash(table.effect, table.se), table, R_FITS[request.param]


def test_matches_cashr(fitted):
    fit, table, expected = fitted
    assert fit.converged
    assert fit.penalized_loglik >= expected["penalized_loglik"] - 1e-3
    columns = ["mean", "lfdr", "lfsr", "qvalue"]
    assert_allclose(fit.to_frame()[columns], table[columns], atol=5e-3, rtol=0)
    assert_allclose(fit.noise.omega, expected["omega"], atol=5e-3)
    assert_probabilities_are_sound(fit)


def test_posteriors_match_quadrature(fitted):
    fit = fitted[0]
    rows = [0, 1, 2, fit.effect.argmax(), fit.effect.argmin()]
    assert_matches_quadrature(fit, lambda _: noise_density(fit.noise.omega), rows)


def test_the_likelihood_and_objective_match_quadrature():
    table = reference("cash_inflated")[:120]
    with any_warnings():
        fit = stats.cash(table.effect, table.se, gamma=1, rho=0.8, order=6)
    density, omega = noise_density(fit.noise.omega), fit.noise.omega
    rows = zip(table.effect, table.se, strict=True)
    loglik = sum(np.log(NumericalPosterior(fit.prior, *row, density).evidence) for row in rows)
    penalty = abs(omega[1]) / 0.8 + abs(omega[3]) / 0.8**2 + abs(omega[5]) / 0.8**3
    assert fit.loglik == pytest.approx(loglik, abs=1e-6)
    assert fit.penalized_loglik == pytest.approx(loglik + 9 * np.log(fit.pi0) - penalty, abs=1e-6)


def test_the_noise_is_a_distribution(fitted):
    noise, z = fitted[0].noise, np.linspace(-10, 10, 200_001)
    exact = noise_density(noise.omega)(z)
    assert (exact / distributions.norm.pdf(z)).min() > -1e-8
    assert_allclose(noise.pdf(z), exact, atol=1e-12)
    assert (noise.pdf([-np.inf, -30, -12, 12, 30, np.inf]) >= 0).all()
    assert integrate.trapezoid(exact, z) == pytest.approx(1, abs=1e-9)
    assert_allclose(noise.cdf(z), integrate.cumulative_trapezoid(exact, z, initial=0), atol=1e-8)
    assert noise.mean == pytest.approx(integrate.trapezoid(z * exact, z), abs=1e-8)
    assert noise.sd**2 == pytest.approx(integrate.trapezoid((z - noise.mean) ** 2 * exact, z))


@pytest.mark.parametrize(
    ("name", "objective", "pi0", "calls"),
    [("leukemia", 2339.5794, 0.8147, 387), ("mouse_heart", -12489.1261, 1, 0)],
)
def test_the_papers_real_data(name, objective, pi0, calls):
    table = real_table(name)
    fit = stats.cash(table.effect, table.se)
    assert fit.penalized_loglik >= objective - 5e-5  # cashr's is known to four decimals.
    assert fit.pi0 == pytest.approx(pi0, abs=1e-3)
    assert np.sum(fit.qvalue <= 0.1) == pytest.approx(calls, abs=2 * bool(calls))


@pytest.mark.parametrize(
    ("column", "with_se", "objective", "pi0", "calls"),
    [
        ("X1", False, -15780.48, 1, 0),
        ("X3", False, -19144.88, 1, 0),
        ("X4", False, -11784.54, 1, 0),
        ("X2", True, -16148.03, 1, 0),
        # With equal standard errors, small effects and noise look alike.
        ("X2", False, -18602.85, 0.208, 1321),
    ],
)
def test_real_null_z_scores(column, with_se, objective, pi0, calls):
    table = real_table("liver_null_z")
    se = table.s if with_se else 1.0
    fit = stats.cash(table[column] * se, se)
    assert fit.penalized_loglik >= objective - 5e-3  # cashr's is known to two decimals.
    assert fit.pi0 == pytest.approx(pi0, abs=5e-3)
    assert np.sum(fit.qvalue <= 0.1) == pytest.approx(calls, rel=0.02)


def test_order_zero_is_ash():
    table = reference("ash_input")
    fit, expected = stats.cash(table.effect, table.se, order=0), reference("ash_normal")
    assert_allclose(fit.to_frame()[expected.columns], expected, atol=1e-5, rtol=0)
    assert fit.penalized_loglik == pytest.approx(R_FITS["ash_normal"]["penalized_loglik"], abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_hard_simulations_converge_without_a_fall_or_an_overflow(seed):
    assert all(cash_convergence.check(cash_convergence.NOISES[seed % 3], seed).values())


@pytest.mark.parametrize("order", [1, 2, 3, 20])
def test_far_tails_and_other_orders(order):
    _, effect, se = normal_means(1000)
    effect[:4] = se[:4] * [40, -100, 1000, 1e6]
    fit = stats.cash(effect, se, order=order)
    assert_probabilities_are_sound(fit)
    assert_allclose(fit.mean[:4], effect[:4], rtol=0.02)
    assert np.isfinite(fit.interval()).all()


def test_sign_scale_and_missing_rows_change_nothing():
    table = reference("cash_inflated")
    fit = stats.cash(table.effect, table.se, df=8)
    other = stats.cash(np.r_[-1e3 * table.effect, np.nan], np.r_[1e3 * table.se, 1], df=8)
    assert_allclose(other.lfsr, np.r_[fit.lfsr, np.nan], atol=1e-3)


@pytest.mark.parametrize("rows", [1, 5])
def test_few_rows_give_a_result_and_a_warning(rows):
    with any_warnings() as notices:
        fit = stats.cash(*(values[:rows] for values in normal_means()[1:]))
    assert "few rows" in [notice.kind for notice in notices]
    assert np.isfinite(fit.to_frame()).all(axis=None)


def test_a_fit_that_stops_early_says_so(monkeypatch):
    monkeypatch.setattr("omicsfdr.stats._cash.noise_fit._MAX_STEPS", 2)
    table = reference("cash_inflated")
    with pytest.warns(OmicsFDRWarning, match="cash didn't converge"):
        assert not stats.cash(table.effect, table.se).converged
    with pytest.warns(OmicsFDRWarning, match="ecn didn't converge"):
        assert not stats.ecn(np.random.default_rng(0).normal(0, 1.4, 2000)).converged


def test_ecn_reaches_the_optimum_of_a_general_solver():
    z, grid = np.random.default_rng(0).normal(0.1, 0.85, 1000), np.linspace(-10, 10, 2001)

    def loss(omega):
        density = np.maximum(noise_density(omega)(z), 1e-300)
        return -np.log(density).sum() + 20 * abs(omega[1]) + 40 * abs(omega[3])

    positive = {
        "type": "ineq",
        "fun": lambda w: noise_density(w)(grid) / distributions.norm.pdf(grid),
    }
    general = optimize.minimize(
        loss, [0, 0, 0, 0.01], constraints=positive, options={"ftol": 1e-10}
    )
    assert loss(stats.ecn(np.r_[z, np.nan], order=4).omega) == pytest.approx(general.fun, abs=1e-3)


@pytest.mark.parametrize("options", [{"order": -1}, {"order": 2.5}, {"gamma": -1}, {"rho": 0}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        stats.cash([1, 2], 1, **options)


def test_ecn_refuses_what_cannot_be_noise():
    with pytest.raises(InputError, match="use cash"):
        stats.ecn([0, 1, 50])
