import numpy as np
import pytest
from scipy import integrate, stats

from omicsfdr.stats._differential.components import principal_components, rotate_at_random
from omicsfdr.stats._differential.decorrelation import Tests as Estimates
from omicsfdr.stats._differential.decorrelation import (
    decorrelate,
    probability_of_response,
)


def factor_model(size, loadings, genes=4000, seed=0):
    """An effect and `size` residual coordinates that are exchangeable, and the genes' true SDs."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(size + 1, len(loadings))) * loadings
    values = factors @ rng.normal(size=(len(loadings), genes)) + rng.normal(size=(size + 1, genes))
    sd = rng.gamma(4, 1 / 4, genes) ** -0.5
    return values[0] * sd, values[1:] * sd, np.full(genes, size), rng.random(genes), factors, sd


def decorrelated(effect, residuals, df, level):
    """Beside a plain test that is moderated by the true prior of the variances, on 8 df."""
    plain_sd = np.sqrt((np.sum(residuals**2, axis=0) + 8 * np.median(residuals.var(0))) / (df + 8))
    return decorrelate(Estimates(effect, plain_sd, df + 8), residuals, df, level)


def test_the_axes_are_the_factors_and_give_each_gene_its_own_noise():
    _, residuals, df, level, factors, sd = factor_model(10, [3])
    pca = principal_components(residuals, df, level)
    factor = factors[1:, 0]
    assert abs(pca.directions[:, 0] @ factor) / np.linalg.norm(factor) > 0.999
    assert pca.spectrum[0] / pca.spectrum[1:].mean() == pytest.approx(1 + factor @ factor, rel=0.1)
    assert np.std(np.log(pca.sd / sd)) < 0.6 * np.std(np.log(residuals.std(axis=0) / sd))


def test_chance_agrees_with_rotating_a_whole_covariance_matrix():
    spectrum = np.array([5, 2, 0.5, 0.4, 0.3, 0.3, 0.2, 0.2, 0.1])
    whole = np.exp(np.interp(np.linspace(0, 8, 10), np.arange(9), np.log(spectrum)))
    rotations = stats.ortho_group.rvs(10, 3000, random_state=1)
    covariances = rotations * whole @ rotations.swapaxes(1, 2)
    variances, directions = np.linalg.eigh(covariances[:, 1:, 1:])
    slopes = (np.einsum("si,sia->sa", covariances[:, 0, 1:], directions) / variances)[:, ::-1]
    left = 1 / np.linalg.inv(covariances)[:, 0, 0]

    assert stats.ks_2samp(rotate_at_random(spectrum, 9).noise, left).pvalue > 0.01
    for main in (2, 9):
        ours = rotate_at_random(spectrum, main).slopes[:, :2]
        np.testing.assert_allclose(np.mean(ours**2, 0), np.mean(slopes[:, :2] ** 2, 0), rtol=0.15)


@pytest.mark.parametrize("size", [4, 8, 60])
def test_null_genes_give_calibrated_tests_study_by_study(size):
    plain, adjusted = [], []
    for seed in range(40):
        effect, residuals, df, level, *_ = factor_model(size, [1.5, 1], 2000, seed)
        found = decorrelated(effect, residuals, df, level).single
        adjusted.append(np.mean(stats.t.sf(abs(found.effect / found.se), found.df) < 0.025))
        plain.append(
            np.mean(stats.t.sf(abs(effect) / np.sqrt((residuals**2).mean(0)), size) < 0.025)
        )
    assert np.median(adjusted) == pytest.approx(0.05, abs=0.01)
    # Medians, since chance passes for a response in a study or two of a hundred.
    ours, theirs = np.median(np.abs(np.subtract([adjusted, plain], 0.05)), axis=1)
    assert ours < theirs / 2


@pytest.mark.parametrize("size", [8, 60])
def test_chance_seldom_passes_for_a_response(size):
    found = []
    for seed in range(60):
        effect, residuals, df, level, *_ = factor_model(size, [1.5, 1], 500, seed)
        found.append(decorrelated(effect, residuals, df, level).probability)
    # A probability of 0.95 takes a lift of 2.3 SDs, which 1 in 100 has, or 2 with both statistics.
    assert np.sum(np.array(found) > 0.95) <= stats.binom.ppf(0.999, 60, 0.02)
    assert np.median(found) < 0.5
    assert min(found) > 1 / 6


@pytest.mark.parametrize("lifts", [[-3.0, 0.0], [1.0, 2.0], [2.5, 2.5]])
def test_the_probability_is_that_of_its_model(lifts):
    def if_lifted(x):
        return integrate.quad(lambda shift: stats.norm.pdf(x - shift) / 6.5, 1.5, 8)[0]

    odds = 5 * (0.05 + 0.95 * np.mean([if_lifted(x) / stats.norm.pdf(x) for x in lifts]))
    assert probability_of_response(np.array(lifts)) == pytest.approx(odds / (1 + odds))
    assert probability_of_response(np.array([lifts[0], 60.0])) == 1


def test_independent_genes_are_left_much_as_they_are():
    effect, residuals, df, level, _, sd = factor_model(8, [])
    found = decorrelated(effect, residuals, df, level).single
    assert np.std((found.effect - effect) / sd) < 0.1
    assert np.median(found.se / sd) == pytest.approx(1, abs=0.06)


def test_a_broad_response_is_not_taken_for_noise():
    slopes, spreads = [], []
    for seed in range(41):
        effect, residuals, df, level, _, sd = factor_model(8, [0.5], seed=seed)
        truth = np.random.default_rng([seed, 1]).normal(0, 3, len(sd)) * sd
        found = decorrelated(effect + truth, residuals, df, level)
        assert found.probability == 1
        found = found.if_response
        slopes.append(np.polyfit(truth, found.effect, 1)[0])
        spreads.append(np.std((found.effect - truth) / found.se))
    assert np.mean(slopes) == pytest.approx(1, abs=0.01)
    assert 0.7 < np.median(spreads) < 1.15


def test_a_response_along_an_axis_stays_where_it_is_beyond_chance():
    effect, residuals, df, level, factors, _ = factor_model(20, [1])
    truth = 10 * factors[1:, 0] @ residuals / np.sum(factors[1:, 0] ** 2)
    found = decorrelated(effect + truth, residuals, df, level)
    assert found.probability == 1
    found = found.if_response
    assert np.polyfit(effect + truth, found.effect, 1)[0] > 0.8
