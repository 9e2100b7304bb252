"""mash against mashr's numbers, and against plain calculations of the same model."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy import stats as distributions

from omicsfdr import InputError, stats
from omicsfdr.stats._mash.correlation import correlation_of_small_z
from omicsfdr.stats._mash.estimates import Estimates
from omicsfdr.stats._mash.prior import Separate
from tests.support import REFERENCE, any_warnings, reference, warning_kinds

MASHR = json.loads((REFERENCE / "mash_fits.json").read_text())
EFFECT, SE, TRUTH = (
    reference("mash_input").filter(regex=f"^{name}_").to_numpy()
    for name in ("effect", "se", "truth")
)
V, GRID = np.array(MASHR["correlation"]), MASHR["grid"]
FIELDS = "mean", "sd", "lfdr", "lfsr"


def with_missing(effect, share=0.25, seed=0):
    return np.where(np.random.default_rng(seed).random(effect.shape) < share, np.nan, effect)


def observed(truth, correlation=0.0, se=0.4, df=None, seed=0):
    rng, groups = np.random.default_rng(seed), truth.shape[1]
    se = se * rng.lognormal(0, 0.3, truth.shape)
    between = correlation + (1 - correlation) * np.eye(groups)
    noise = rng.multivariate_normal(np.zeros(groups), between, len(truth))
    if df:
        noise /= np.sqrt(rng.chisquare(df, truth.shape) / df)
    return truth + se * noise, se, between


def sparse_effects(shape, share, seed=1):
    rng = np.random.default_rng(seed)
    return rng.normal(0, 1.2, shape) * (rng.random(shape) < share)


def true_calls_and_fdp(svalue, mean, truth):
    is_right = (np.sign(mean) == np.sign(truth))[svalue <= 0.05]
    return is_right.sum(), np.sum(~is_right) / max(len(is_right), 1)


def ash_in_each(effect, se, **options):
    with any_warnings():
        fits = [stats.ash(*column, **options) for column in zip(effect.T, se.T, strict=True)]
    return (np.transpose([getattr(fit, name) for fit in fits]) for name in ("svalue", "mean"))


@pytest.mark.parametrize(
    ("name", "correlation"), [("mash_independent", None), ("mash_correlated", V)]
)
def test_gives_mashrs_numbers(name, correlation):
    fit = stats.mash(EFFECT, SE, correlation=correlation, patterns="canonical", grid=GRID)
    for field in FIELDS:
        expected = reference(name).filter(regex=f"^{field}_")
        np.testing.assert_allclose(getattr(fit, field), expected, rtol=0, atol=1e-7)
    assert fit.loglik == pytest.approx(MASHR[name]["loglik"], abs=1e-6)
    np.testing.assert_allclose(fit.weights, list(MASHR[name]["weights"].values()), atol=1e-7)
    np.testing.assert_allclose(fit.sharing(), MASHR[name]["sharing"], atol=1e-9)


def plain_posterior(fit, gene):
    """Each component's share, mean and sd, from the textbook formulas on the tested groups."""
    prior, seen = fit._model.prior, ~np.isnan(fit.effect[gene])
    effect, se = fit.effect[gene, seen], fit.se[gene, seen]
    errors = V[np.ix_(seen, seen)] * np.outer(se, se)
    components = [(prior.null_weight, 0 * errors)] + [
        (weight, scale**2 * shape[np.ix_(seen, seen)])
        for shape, row in zip(fit.patterns.values(), prior.weights, strict=True)
        for scale, weight in zip(fit.grid, row, strict=True)
        if weight
    ]
    joint, means, sds = [], [], []
    for weight, spread in components:
        joint.append(weight * distributions.multivariate_normal.pdf(effect, cov=spread + errors))
        gain = spread @ np.linalg.inv(spread + errors)
        means.append(gain @ effect)
        sds.append(np.sqrt(np.diag(gain @ errors)))
    return seen, np.array(joint), np.array(means), np.array(sds)


def test_a_gene_that_is_missing_from_some_groups_is_fitted_from_the_rest_exactly():
    effect = with_missing(EFFECT[:120], 0.4)
    effect[0] = np.nan
    fit = stats.mash(effect, SE[:120], correlation=V, patterns="canonical", grid=GRID)
    lower, upper = fit.interval(0.9)
    beyond = fit.lfsr_beyond(0.5)
    for values in (*(getattr(fit, one) for one in FIELDS), fit.svalue, fit.qvalue, lower, beyond):
        np.testing.assert_array_equal(np.isnan(values), np.isnan(effect))

    loglik = 0
    for gene in np.flatnonzero(~np.isnan(effect).all(axis=1)):
        seen, joint, means, sds = plain_posterior(fit, gene)
        loglik, share = loglik + np.log(joint.sum()), joint / joint.sum()

        def below(cut, share=share, means=means, sds=sds):
            return share @ distributions.norm.cdf(cut, means, np.maximum(sds, 1e-100))

        np.testing.assert_allclose(fit.mean[gene, seen], share @ means, atol=1e-10)
        np.testing.assert_allclose(fit.lfdr[gene, seen], share @ (sds == 0), atol=1e-10)
        for rate, cut in ((fit.lfsr, 1e-50), (beyond, 0.5)):
            expected = np.minimum(below(cut), 1 - below(-cut))
            np.testing.assert_allclose(rate[gene, seen], expected, atol=1e-10)
        for end, probability in ((lower, 0.05), (upper, 0.95)):
            assert (below(end[gene, seen] - 1e-6) < probability).all()
            assert (below(end[gene, seen] + 1e-6) > probability).all()
    assert fit.loglik == pytest.approx(loglik)


def test_effects_do_not_leak_into_groups_that_have_none_when_entries_are_missing():
    fit = stats.mash(with_missing(EFFECT), SE, correlation=V)
    found, fdp = true_calls_and_fdp(fit.svalue, fit.mean, TRUTH)
    alone, _ = true_calls_and_fdp(*ash_in_each(with_missing(EFFECT), SE), TRUTH)
    assert fdp <= 0.09
    assert found > 1.3 * alone
    # Some genes change in the first two groups alone.
    pair = [name for name, shape in fit.patterns.items() if (np.diag(shape) > 0).sum() == 2]
    assert fit.weights[pair].idxmax().endswith(" in group 0, group 1")
    assert fit.weights.sum() == pytest.approx(1)


def test_a_noisy_group_without_effects_is_not_made_to_look_like_the_others():
    truth = sparse_effects((2000, 1), 0.2) * [1, 1, 1, 1, 0]
    effect, se, _ = observed(truth, se=np.array([0.3, 0.3, 0.3, 0.3, 0.8]))
    calls = np.sum(stats.mash(effect, se).svalue <= 0.05, axis=0)
    assert calls[-1] <= 0.02 * calls[0]
    assert calls[0] > 200


@pytest.mark.parametrize(("correlation", "df"), [(0, None), (0.4, None)])
def test_unrelated_groups_do_as_well_as_with_ash(correlation, df):
    truth = sparse_effects((2000, 6), 0.1)
    effect, se, between = observed(truth, correlation, df=df)
    fit = stats.mash(effect, se, correlation=between, df=df)
    options = {"family": "uniform", "df": df} if df else {}
    alone, _ = true_calls_and_fdp(*ash_in_each(effect, se, **options), truth)
    found, fdp = true_calls_and_fdp(fit.svalue, fit.mean, truth)
    assert found >= 0.95 * alone
    assert fdp < 0.08


def test_a_pattern_with_opposite_signs_is_learned():
    shape = np.array([1, -0.8, 0.5, -0.4])
    truth = sparse_effects((2000, 1), 0.2) * shape
    fit = stats.mash(*observed(truth)[:2])
    best = fit.patterns[fit.weights.drop("null").idxmax()]
    np.testing.assert_allclose(best, np.outer(shape, shape), atol=0.1)
    assert true_calls_and_fdp(fit.svalue, fit.mean, truth)[1] < 0.07


def test_correlated_noise_gives_no_calls_once_its_correlation_is_known():
    effect, se, between = observed(np.zeros((2000, 5)), 0.5)
    estimated = correlation_of_small_z(with_missing(effect / se))
    np.testing.assert_allclose(estimated, between, atol=0.1)
    assert estimated[np.triu_indices(5, 1)].mean() == pytest.approx(0.5, abs=0.04)
    assert np.sum(stats.mash(effect, se).svalue <= 0.05) > 100
    assert np.sum(stats.mash(effect, se, correlation=between).svalue <= 0.05) <= 5


def test_separate_effects_have_the_likelihood_of_every_combination_of_groups():
    separate = Separate(np.array([0, 1.5]), np.array([[0.8, 0.2], [0.9, 0.1], [0.7, 0.3]]))
    # With correlated errors it is an approximation, which a gene or two strain.
    for correlation, mean_error, most_error in (0, 1e-10, 1e-10), (0.3, 0.01, 0.2):
        effect, se, between = observed(sparse_effects((40, 3), 0.3), correlation)
        data = Estimates.of(effect, se, None, between, 0)
        exact = np.zeros(len(effect))
        for gene, choice in itertools.product(range(40), itertools.product((0, 1), repeat=3)):
            spread = np.diag(separate.scales[list(choice)] ** 2) + between * np.outer(
                *se[[gene] * 2]
            )
            density = distributions.multivariate_normal.pdf(effect[gene], cov=spread)
            exact[gene] += separate.weights[range(3), choice].prod() * density
        ours = separate.log_bayes_factor(data) + data.null_loglik
        assert np.abs(ours - np.log(exact)).mean() < mean_error
        assert np.abs(ours - np.log(exact)).max() < most_error


@pytest.mark.parametrize("df", [4, 12, 60])
def test_with_df_each_effect_has_its_t_likelihood(df):
    effect, se, _ = observed(sparse_effects((300, 2), 0.3), se=0.25, df=df)
    fit = stats.mash(effect, se, df=df, patterns={"independent": np.eye(2)}, grid=[1.2])

    beta = np.linspace(-8, 8, 4000)
    at_zero = distributions.t.pdf(effect / se, df).prod(axis=1)
    slab = distributions.t.pdf((effect[..., None] - beta) / se[..., None], df)
    slab *= distributions.norm.pdf(beta, 0, 1.2) * (beta[1] - beta[0])
    spread = slab.sum(axis=2).prod(axis=1)
    pi0 = optimize.minimize_scalar(
        lambda p: -np.log(p * at_zero + (1 - p) * spread).sum() - 9 * np.log(p), bounds=(0, 1)
    ).x
    lfdr = (pi0 * at_zero / (pi0 * at_zero + (1 - pi0) * spread))[:, None]
    slab /= slab.sum(axis=2, keepdims=True)
    negative = slab[..., beta < 0].sum(axis=2)

    assert fit.weights["null"] == pytest.approx(pi0, abs=0.005)
    # Effects that are beyond doubt get lighter tails on purpose.
    in_doubt = 2 * distributions.t.sf(np.abs(effect / se), df) > 1e-6
    np.testing.assert_allclose(
        fit.mean[in_doubt], ((1 - lfdr) * (slab @ beta))[in_doubt], atol=0.01
    )
    lfsr = lfdr + (1 - lfdr) * np.minimum(negative, 1 - negative)
    np.testing.assert_allclose(fit.lfsr[in_doubt], lfsr[in_doubt], rtol=0.03, atol=1e-4)
    assert (fit.lfsr <= 1.03 * lfsr + 1e-4)[~in_doubt].all()


def test_large_effects_keep_their_size_on_few_df():
    rng, false_shares = np.random.default_rng(0), []
    for seed in range(1, 9):
        truth = 0.6 * rng.standard_t(3, (3000, 1)) * (rng.random((3000, 1)) < 0.2) * np.ones(3)
        effect, se, _ = observed(truth, se=0.25, df=6, seed=seed)
        fit, large = stats.mash(effect, se, df=6), np.abs(truth) > 2
        assert np.median(fit.mean[large] / truth[large]) > 0.9
        false_shares.append(true_calls_and_fdp(fit.svalue, fit.mean, truth)[1])
    assert np.mean(false_shares) < 0.07


def test_huge_effects_that_differ_between_groups_are_not_pooled_on_few_df():
    truth = sparse_effects((1000, 1), 0.3) * np.ones(3)
    truth[:3] = [[3, 4, 5], [-5, -3, -4], [4, 5, 3]]
    effect, se, _ = observed(truth, se=0.15, df=10)
    np.testing.assert_allclose(stats.mash(effect, se, df=10).mean[:3], effect[:3], atol=0.2)


def test_groups_against_the_rest_give_no_calls_on_noise_though_each_gene_has_its_own_correlation():
    rng, sizes = np.random.default_rng(0), np.geomspace(400, 40, 5)
    against_rest = np.where(np.eye(5), 1, -sizes / (sizes.sum() - sizes)[:, None])
    sd = rng.lognormal(0, 0.4, (2000, 5)) / np.sqrt(sizes)
    effect, se = rng.normal(0, sd) @ against_rest.T, np.sqrt(sd**2 @ against_rest.T**2)
    covariance = against_rest / sizes @ against_rest.T
    between = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    with any_warnings() as notices:
        fit = stats.mash(effect, se, correlation=between)
    assert np.sum(fit.svalue <= 0.05) <= 2
    assert "singular correlation" in {notice.kind for notice in notices}


@pytest.mark.parametrize("correlation", [None, [[1, -1], [-1, 1]]])
def test_two_mirror_images_are_one_comparison(correlation):
    effect, se = EFFECT[:, :1] * [1, -1], SE[:, [0, 0]]
    with any_warnings() as notices:
        fit = stats.mash(effect, se, correlation=correlation, grid=GRID)
    alone = stats.ash(effect[:, 0], se[:, 0], grid=GRID)
    assert warning_kinds(notices) == {"repeated group"}
    np.testing.assert_allclose(fit.mean, alone.mean[:, None] * [1, -1], atol=1e-7)
    np.testing.assert_allclose(fit.lfsr, alone.lfsr[:, None] * [1, 1], atol=1e-7)


def test_a_repeated_group_adds_no_evidence():
    effect, se, order = with_missing(EFFECT[:600, :3]), SE[:600, :3], [0, 1, 1, 2, 0]
    plain, sign = stats.mash(effect, se, df=10, grid=GRID), [1, 1, -1, 1, 1]
    with any_warnings():
        fit = stats.mash(effect[:, order] * sign, se[:, order], df=10, grid=GRID)
    np.testing.assert_allclose(fit.lfsr[:, [0, 1, 3]], plain.lfsr, atol=1e-8)
    np.testing.assert_allclose(fit.mean, plain.mean[:, order] * sign, atol=1e-8)


def test_order_units_and_blocks_do_not_matter(monkeypatch):
    effect, se = with_missing(EFFECT[:800], 0.1), SE[:800]
    fit = stats.mash(effect, se, correlation=V, df=20)
    groups = [3, 0, 4, 1, 2]
    monkeypatch.setattr("omicsfdr.stats._mash.estimates.BLOCK_ROWS", 300)
    other = stats.mash(
        -1e4 * effect[::-1, groups], 1e4 * se[::-1, groups], correlation=V[groups][:, groups], df=20
    )
    np.testing.assert_allclose(other.lfsr, fit.lfsr[::-1, groups], atol=1e-5)
    np.testing.assert_allclose(other.mean / -1e4, fit.mean[::-1, groups], atol=1e-5)


def test_weights_from_a_sample_of_very_many_genes_are_much_the_same(monkeypatch):
    options = {"correlation": V, "patterns": "canonical", "grid": GRID}
    monkeypatch.setattr("omicsfdr.stats._mash.prior_fit._MOST_LIKELIHOODS", 1000 * 10 * len(GRID))
    fit = stats.mash(EFFECT, SE, **options)
    expected = reference("mash_correlated").filter(regex="^lfsr_").to_numpy()
    assert 0 < np.abs(fit.lfsr - expected).mean() < 0.02
    assert np.sum(fit.lfsr < 0.05) == pytest.approx(np.sum(expected < 0.05), rel=0.02)


@pytest.mark.parametrize("df", [None, 5])
def test_wild_entries_and_an_empty_group_leave_other_genes_alone(df):
    effect, se = EFFECT[:1000].copy(), SE[:1000].copy()
    effect[:, 4] = np.nan
    plain = stats.mash(effect, se, df=df)
    effect[0, 0], se[1, 1], se[2, 2], se[3, 3], effect[4, 0] = 1e6, 1e-14, 1e9, 0, np.inf
    with any_warnings() as notices:
        fit = stats.mash(effect, se, df=df)
    assert warning_kinds(notices) == {"tiny se"}
    assert np.isnan(fit.mean[[3, 4], [3, 0]]).all()
    assert np.isfinite([fit.lfsr[:3, :4], fit.sd[:3, :4], fit.interval()[0][:3, :4]]).all()
    assert fit.mean[0, 0] == pytest.approx(1e6, rel=0.01)
    assert np.nanmean(np.abs(fit.lfsr - plain.lfsr)[5:]) < 0.02


def test_dataframes_name_the_groups_and_a_users_matrices_are_matched_by_name():
    names = list("ABCDE")
    effect, se = (pd.DataFrame(values[:300], columns=names) for values in (EFFECT, SE))
    shuffled = pd.DataFrame(V, names, names).iloc[[2, 0, 1, 4, 3], ::-1]
    fit = stats.mash(effect, se, correlation=shuffled, patterns={"mine": 4 * shuffled})
    np.testing.assert_allclose(fit.correlation, V)
    np.testing.assert_allclose(fit.patterns["mine"], V)
    assert list(fit.weights.index) == ["null", "mine"]
    assert "only C" in stats.mash(effect, se, patterns="canonical").weights
    with pytest.raises(InputError, match="another order"):
        stats.mash(effect, se[names[::-1]])
    with pytest.raises(InputError, match="lacks 'C'"):
        stats.mash(effect, se, correlation=shuffled.iloc[1:])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effect": EFFECT[:, 0]}, "genes × groups"),
        ({"effect": EFFECT[:, :1]}, "at least two"),
        ({"effect": EFFECT.T}, "at most 100 groups"),
        ({"effect": EFFECT * np.nan}, "None of the"),
        ({"se": SE[1:]}, "se has shape"),
        ({"se": EFFECT}, "negative"),
        ({"df": 0}, "df must be positive"),
        ({"correlation": np.eye(4)}, "each of the 5 groups"),
        ({"correlation": 2 * V}, "ones on its diagonal"),
        ({"correlation": 2 * np.eye(5) - 1}, "positive semi-definite"),
        ({"correlation": np.triu(V)}, "symmetric"),
        ({"patterns": "learned"}, "'auto', 'canonical'"),
        ({"patterns": np.eye(5)}, "'auto', 'canonical'"),
        ({"patterns": {}}, "at least one"),
        ({"patterns": {"a": np.zeros((5, 5))}}, "not only zeros"),
        ({"patterns": {"a": np.diag([1, 1, 0, 1, 1])}}, "any variance in group 'group 2'"),
        ({"grid": [-1]}, "grid must"),
        ({"null_weight": 0}, "null_weight"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        stats.mash(**{"effect": EFFECT, "se": SE} | options)


@pytest.mark.parametrize("genes", [1, 3, 30])
def test_few_genes_are_fitted_with_a_warning(genes):
    with any_warnings() as notices:
        fit = stats.mash(EFFECT[:genes], SE[:genes], df=6)
    assert warning_kinds(notices) == {"few rows"}
    assert np.isfinite([fit.lfsr, *fit.interval()]).all()
