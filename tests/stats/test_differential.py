"""The linear model and its parts, against direct calculations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import interpolate, optimize, special, stats

from omicsfdr.stats._differential.counts import _LOG_MEANS, _VARIATIONS, _bias_table, _is_central
from omicsfdr.stats._differential.linear import Design, consensus_correlation, fit_linear
from omicsfdr.stats._differential.moderated import _trigamma_inverse, fit_logs
from omicsfdr.stats._numerics.regression import natural_spline
from omicsfdr.stats._numerics.tails import log_tail

BLOCKS = np.array([0, 0, 0, 1, 1, 2, 2, 3, 4, 4, 5, 5])
SAME_BLOCK = 1.0 * (BLOCKS[:, None] == BLOCKS)


def columns(rng):
    return np.column_stack([np.ones(12), rng.normal(size=12), np.arange(12) % 2])


@pytest.mark.parametrize("correlation", [None, 0.0, 0.6])
def test_each_gene_gets_its_own_generalised_least_squares(correlation):
    rng = np.random.default_rng(0)
    values, weights = rng.normal(size=(12, 60)), rng.gamma(2, size=(12, 60))
    values[rng.random(values.shape) < np.linspace(0, 0.7, 60)] = np.nan
    design = Design(columns(rng), BLOCKS, correlation)
    fit = fit_linear(values, design, weights)

    matrix, covariance = np.hstack([np.eye(6)[BLOCKS], design.columns]), np.eye(12)
    if correlation is not None:
        matrix, covariance = design.columns, np.where(covariance, 1, correlation * SAME_BLOCK)
    for gene, seen in enumerate(~np.isnan(values.T)):
        root = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(seen, seen)]))
        root *= np.sqrt(weights[seen, gene])
        x, y = root @ matrix[seen], root @ values[seen, gene]
        inverse, rank = np.linalg.pinv(x, 1e-10), np.linalg.matrix_rank(x)
        assert fit.df[gene] == seen.sum() - rank
        assert fit.scatter[gene] == pytest.approx(np.sum((y - x @ inverse @ y) ** 2), abs=1e-9)
        expected = [inverse[-1] @ y, np.linalg.norm(inverse[-1])]
        if np.linalg.matrix_rank(x[:, :-1]) == rank:
            expected = [np.nan, np.nan]
        assert_allclose([fit.effect[gene], fit.unit_se[gene]], expected, rtol=1e-6)


@pytest.mark.parametrize("correlation", [None, 0.0])
def test_coordinates_are_a_rotation_of_the_whitened_values(correlation):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(12, 50)) + rng.normal(size=(6, 50))[BLOCKS]
    fit = fit_logs(values, Design(columns(rng), BLOCKS, correlation))
    whitened = fit.design.whiten(values.T[:, None], np.ones((50, 12)))[:, 0].T
    (along, basis), (effect, residuals) = fit.rotation(), fit.coordinates()
    assert_allclose(effect, along @ whitened)
    assert_allclose(residuals, basis.T @ whitened)


def test_one_genes_correlation_maximises_the_restricted_likelihood():
    rng = np.random.default_rng(0)
    design, values = Design(columns(rng), BLOCKS, 0.0), rng.normal(size=12) + BLOCKS
    contrasts = np.linalg.svd(design.columns)[0][:, 3:]

    def deviance(correlation):
        covariance = contrasts.T @ np.where(np.eye(12), 1, correlation * SAME_BLOCK) @ contrasts
        scatter = values @ contrasts @ np.linalg.solve(covariance, contrasts.T @ values)
        return 9 * np.log(scatter) + np.linalg.slogdet(covariance)[1]

    best = optimize.minimize_scalar(deviance, bounds=(0, 0.99)).x
    assert consensus_correlation(values[:, None], design, None) == pytest.approx(best, abs=0.005)


@pytest.mark.parametrize(("row", "column"), [(0, 70), (0, 100), (10, 80), (20, 110), (40, 90)])
def test_the_bias_of_a_log_count_is_its_sum_over_the_distribution(row, column):
    mean, size = 2 ** _LOG_MEANS[column], 1 / max(_VARIATIONS[row] ** 2, 1e-7)
    counts = np.arange(5000)
    expected = stats.nbinom.pmf(counts, size, size / (size + mean)) @ np.log2((counts + 0.5) / mean)
    assert _bias_table()[row, column] == pytest.approx(expected, abs=1e-5)


def test_trimming_goes_by_mean_ranks():
    rng = np.random.default_rng(0)
    for length in range(1, 60):
        values = rng.integers(0, 6, length).astype(float)
        ranks, dropped = stats.rankdata(values), int(0.3 * length)
        expected = (ranks >= dropped + 1) & (ranks <= length - dropped)
        assert_array_equal(_is_central(values, 0.3), expected)


def test_t_tails_with_a_few_different_df_are_exact():
    rng = np.random.default_rng(0)
    t, df = rng.standard_cauchy((4, 500)), rng.choice([3.5, 4.5, 9.5], 500)
    assert_allclose(log_tail(t, df), stats.t.logsf(np.abs(t), df), rtol=1e-9)


@pytest.mark.parametrize("value", np.geomspace(1e-8, 1e6, 8))
def test_the_prior_df_come_from_the_exact_inverse_of_trigamma(value):
    assert special.polygamma(1, _trigamma_inverse(value)) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    "knots", [[0, 1], [-1, 0, 3], [0, 1, 2, 4, 9], [0, 1e-3, 2e-3, 1, 50, 1e5]]
)
def test_splines_are_scipys_between_the_knots_and_straight_beyond(knots):
    knots = np.array(knots, float)
    assert_array_equal(natural_spline(knots, knots), np.eye(len(knots)))
    inside = np.linspace(knots[:-1], knots[1:], 7)[1:-1].ravel()
    x = np.r_[inside, knots[0] - 2.5, knots[-1] + 40]
    spline = interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    nearest = np.clip(x, knots[0], knots[-1])
    expected = spline(nearest) + (x - nearest)[:, None] * spline(nearest, 1)
    assert_allclose(natural_spline(x, knots), expected, rtol=1e-9, atol=1e-9)
