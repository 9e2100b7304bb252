import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats as distributions

from omicsfdr import InputError, OmicsFDRWarning, stats
from omicsfdr.stats._numerics.mixture import nonnegative_step
from tests.support import R_FITS, any_warnings, normal_means, real_table, reference

COLUMNS = ["mean", "sd", "lfdr", "lfsr", "qvalue", "svalue"]


@pytest.fixture(scope="module")
def data():
    table = reference("ash_input")
    return table.effect.to_numpy(), table.se.to_numpy()


@pytest.mark.parametrize("name", [name for name in R_FITS if name.startswith("ash_")])
def test_matches_ashr(name, data):
    expected = R_FITS[name]
    options = dict(expected["r_arguments"])
    options["family"] = options.pop("mixcompdist")
    options["point_mass"] = options.pop("method", None) != "shrink"
    fit = stats.ash(*data, **options)

    assert fit.converged
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-6)
    assert fit.penalized_loglik == pytest.approx(expected["penalized_loglik"], abs=1e-6)
    assert_allclose(fit.prior.weights, expected["prior"]["pi"], atol=1e-5)
    columns = reference(name)
    assert_allclose(fit.to_frame()[columns.columns], columns, atol=1e-5, rtol=0)


@pytest.mark.parametrize(("name", "calls"), [("leukemia", 3346), ("mouse_heart", 17191)])
def test_calls_in_sun_and_stephens_table_1(name, calls):
    table = real_table(name)
    assert np.sum(stats.ash(table.effect, table.se).qvalue <= 0.1) == calls


def test_a_large_fit_satisfies_the_kkt_conditions():
    _, effect, se = normal_means(30_000)
    prior = stats.ash(effect, se).prior
    likelihood = distributions.norm.pdf(effect, scale=np.hypot(prior.scales[:, None], se))
    gradient = (likelihood / (prior.weights @ likelihood)).sum(axis=1)
    gradient[0] += 9 / prior.pi0
    assert gradient.max() <= 30_009 * (1 + 1e-9)
    assert_allclose(gradient[prior.weights > 0], 30_009, rtol=1e-9)


def test_a_fit_that_stops_early_says_so(data, monkeypatch):
    monkeypatch.setattr("omicsfdr.stats._numerics.mixture._MAX_STEPS", 1)
    with pytest.warns(OmicsFDRWarning, match="didn't converge"):
        assert not stats.ash(*data).converged


def test_em_takes_over_when_a_newton_step_fails(data, monkeypatch):
    real_step, failures = nonnegative_step, iter(range(3))

    def failing_at_first(*arguments):
        if next(failures, None) is not None:
            raise np.linalg.LinAlgError
        return real_step(*arguments)

    monkeypatch.setattr("omicsfdr.stats._numerics.mixture.nonnegative_step", failing_at_first)
    assert_allclose(stats.ash(*data).lfsr, reference("ash_normal").lfsr, atol=1e-5)


@pytest.mark.parametrize(
    ("effect", "se"), [(np.nan, 1), (np.inf, 1), (1, np.nan), (1, np.inf), (1, -np.inf), (1, 0)]
)
def test_an_unusable_row_stays_in_place_and_changes_no_other(data, effect, se):
    full = stats.ash(*data)
    padded = stats.ash(np.insert(data[0], 5, effect), np.insert(data[1], 5, se))
    assert padded.to_frame().loc[5, COLUMNS].isna().all()
    assert_array_equal(padded.to_frame().drop(5), full.to_frame())
    for got, expected in zip(padded.interval(), full.interval(), strict=True):
        assert_array_equal(got, np.insert(expected, 5, np.nan))


def test_pandas_and_masked_missing_values_count_as_nan(data):
    nullable = pd.Series(data[0], dtype="Float64").mask(np.arange(2000) == 0)
    masked = np.ma.masked_array(data[0], np.arange(2000) == 0)
    expected = np.r_[np.nan, stats.ash(data[0][1:], data[1][1:]).lfsr]
    assert_array_equal(stats.ash(nullable, data[1]).lfsr, expected)
    assert_array_equal(stats.ash(masked, data[1]).lfsr, expected)


@pytest.mark.parametrize(
    ("effect", "se", "options", "message"),
    [
        ([1, 2], [1, -1], {}, "negative"),
        ([1, 2], [1, 1, 1], {}, "one value per row"),
        ([np.nan, 1], [1, 0], {}, "None of the 2 rows"),
        ([], [], {}, "None of the 0 rows"),
        ([[1, 2]], [[1, 1]], {}, "shape"),
        (["a", "b"], [1, 1], {}, "must hold numbers"),
        ([1e300, 1], [1, 1], {}, "set them to NaN"),
        ([1, 2], 1, {"family": "cauchy"}, "family must be one of"),
        ([1, 2], 1, {"df": 0}, "df must be positive"),
        ([1, 2], 1, {"df": [3, 4, 5]}, "df has 3 values"),
        ([1, 2], 1, {"alpha": 2}, "alpha"),
        ([1, 2], 1, {"mode": "median"}, "mode"),
        ([1, 2], 1, {"null_weight": 0.5}, "null_weight"),
        ([1, 2], 1, {"grid": [-1, 1]}, "grid"),
        ([1, 2], 1, {"prior": "normal"}, "earlier result"),
    ],
)
def test_bad_input_is_refused(effect, se, options, message):
    with pytest.raises(InputError, match=message):
        stats.ash(effect, se, **options)


@pytest.mark.parametrize("family", ["normal", "uniform", "halfuniform"])
@pytest.mark.parametrize(("effect", "se"), [(0.3, 1e-12), (1e6, 1.0)])
def test_one_wild_row_barely_moves_the_others(data, family, effect, se):
    plain = stats.ash(*data, family=family)
    with any_warnings() as notices:
        wild = stats.ash(np.append(data[0], effect), np.append(data[1], se), family=family)
    assert [notice.kind for notice in notices] == ["tiny se"] * (se < 1)
    assert len(wild.prior.scales) <= len(plain.prior.scales) + 2
    assert_allclose(wild.lfsr[:-1], plain.lfsr, atol=0.02)
    assert_allclose(wild.mean[:-1], plain.mean, atol=0.05)
    assert wild.mean[-1] == pytest.approx(effect, rel=1e-6)


def test_the_grid_is_bounded_whatever_the_spread_of_the_rows():
    se = np.logspace(-40, 40, 500)
    with any_warnings():
        fit = stats.ash(3 * se, se)
    assert fit.converged
    assert len(fit.prior.scales) < 100


@pytest.mark.parametrize("rows", [1, 2, 10])
def test_few_rows_give_a_repeatable_result_and_a_warning(data, rows):
    with pytest.warns(OmicsFDRWarning, match="too few"):
        first, second = (stats.ash(data[0][:rows], data[1][:rows]) for _ in range(2))
    assert np.isfinite(first.to_frame()).all(axis=None)
    assert_array_equal(first.to_frame(), second.to_frame())


def test_pure_noise_is_reported_as_such(caplog):
    fits = [stats.ash(*normal_means(10_000, pi0=1, seed=seed)[1:]) for seed in range(5)]
    assert np.median([fit.pi0 for fit in fits]) > 0.95
    assert caplog.text.count("found no signal") == sum(fit.svalue.min() > 0.1 for fit in fits) > 2


def test_tied_rows_share_a_q_value(data):
    fit = stats.ash(np.round(data[0]), 1.0)
    expected = [fit.lfdr[fit.lfdr <= value].mean() for value in fit.lfdr]
    assert_allclose(fit.qvalue, expected, rtol=1e-12)


def test_the_normal_family_keeps_the_t_tests_p_value(data):
    effect, se = data
    df = np.linspace(3, 30, len(effect))
    z = distributions.norm.isf(distributions.t.sf(np.abs(effect / se), df))
    assert_allclose(
        stats.ash(effect, se, df=df).lfsr, stats.ash(effect, np.abs(effect) / z).lfsr, atol=1e-8
    )


@pytest.mark.parametrize("family", ["normal", "uniform"])
def test_infinite_df_is_the_normal_likelihood(data, family):
    df = np.where(np.arange(2000) == 0, 1e9, np.inf)
    expected = stats.ash(*data, family=family).lfsr
    assert_allclose(stats.ash(*data, family=family, df=np.inf).lfsr, expected, atol=1e-12)
    assert_allclose(stats.ash(*data, family=family, df=df).lfsr, expected, atol=1e-7)


def test_an_effect_of_exactly_zero_is_not_significant(data):
    fit = stats.ash(np.append(data[0], 0), np.append(data[1], 1), df=4)
    assert fit.mean[-1] == 0
    assert fit.lfsr[-1] > 0.5


@pytest.mark.parametrize("alpha", [0, 0.5, 1])
def test_alpha_is_recovered(alpha):
    rng, found, gains = np.random.default_rng(0), [], []
    for _ in range(5):
        se = rng.lognormal(0, 0.8, 5000)
        effect = rng.normal(0, 2, 5000) * (rng.random(5000) < 0.5) * se**alpha + rng.normal(0, se)
        fit = stats.ash(effect, se, alpha="estimate")
        found.append(fit.alpha)
        gains.append(fit.penalized_loglik - stats.ash(effect, se, alpha=alpha).penalized_loglik)
    assert np.mean(found) == pytest.approx(alpha, abs=0.05)
    # By design, a rounder α is kept unless another gains 0.5.
    assert np.median(gains) >= -0.5


@pytest.mark.parametrize("family", ["normal", "uniform"])
@pytest.mark.parametrize("mode", [-40, 0.7])
def test_the_mode_is_recovered_and_error_rates_still_refer_to_zero(family, mode):
    _, effect, se = normal_means(3000)
    fit = stats.ash(effect + mode, se, family=family, mode="estimate")
    assert fit.mode == pytest.approx(mode, abs=0.07)
    assert (fit.lfdr == 0).all()
    assert_allclose(fit.lfsr, np.minimum(fit.cdf(0), 1 - fit.cdf(0)), atol=1e-12)


def test_an_estimated_mode_stays_at_zero_for_pure_noise():
    with any_warnings():
        fits = [stats.ash(*normal_means(500, 1, seed)[1:], mode="estimate") for seed in range(30)]
    # The mode moves on a test at 1%, and without that test it always would.
    assert sum(fit.mode != 0 for fit in fits) <= 4
    assert sum(fit.svalue.min() <= 0.1 for fit in fits) <= 7


def test_a_heavier_null_weight_raises_pi0(data):
    light, usual, heavy = (stats.ash(*data, null_weight=w).pi0 for w in (1, 10, 1000))
    assert light < usual < heavy


def test_a_one_point_grid_gives_the_textbook_shrinkage(data):
    effect, se = data
    fit = stats.ash(effect, se, grid=[2.0], point_mass=False)
    assert_allclose(fit.mean, effect * 4 / (4 + se**2))
    assert_allclose(fit.sd, np.sqrt(4 * se**2 / (4 + se**2)))


def test_a_fixed_prior_gives_a_few_rows_what_the_whole_fit_gave_them(data):
    whole = stats.ash(*data, family="uniform", alpha=0.5)
    few = stats.ash(data[0][:3], data[1][:3], prior=whole.prior)
    assert_allclose(few.lfsr, reference("ash_uniform_alpha05").lfsr[:3], atol=1e-5)
    with pytest.raises(InputError, match="brings its own alpha"):
        stats.ash(*data, prior=whole.prior, alpha=1)


@pytest.mark.parametrize(("family", "sign"), [("+uniform", 1), ("-uniform", -1)])
def test_one_sided_families_stay_on_their_side(data, family, sign):
    fit = stats.ash(*data, family=family)
    assert (sign * fit.mean >= 0).all()
    assert_allclose(fit.lfsr, fit.lfdr)


@pytest.mark.parametrize("options", [{"null_weight": 1}, {"point_mass": False}])
def test_halfuniform_without_a_penalty_warns(data, options):
    with pytest.warns(OmicsFDRWarning, match="misleadingly small"):
        stats.ash(*data, family="halfuniform", **options)


def test_imprecise_rows_leave_the_precise_ones_alone():
    rng, se, changes = np.random.default_rng(0), np.repeat([1.0, 10.0], 5000), []
    for _ in range(15):
        effect = rng.normal(size=10_000) * (rng.random(10_000) < 0.5) + rng.normal(0, se)
        alone, together = stats.ash(effect[:5000], 1.0), stats.ash(effect, se)
        changes.append(np.abs(together.lfsr[:5000] - alone.lfsr).max())
    assert np.mean(changes) < 0.03


def test_the_result_is_frozen_and_owns_its_input(data):
    effect = data[0].copy()
    with any_warnings():
        fit = stats.ash(effect, data[1])
    effect[:] = 0
    assert_array_equal(fit.effect, data[0])
    assert "2,000 of 2,000 rows" in repr(fit)
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.pi0 = 1
