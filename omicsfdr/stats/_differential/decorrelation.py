"""Effects with the chance part of the correlation between genes taken out.

Groups differ along the principal components of the residuals by chance, and by a broad response.
Each case gives its own test, and a Bayes factor weighs the two. `docs/methods.md` states the
method and its sources, and `docs/decorrelation.md` its limits.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from omicsfdr.stats._differential.components import (
    PrincipalComponents,
    principal_components,
    rotate_at_random,
)
from omicsfdr.stats._numerics.arrays import FloatArray
from omicsfdr.stats._numerics.tails import MAX_DF, log_density

# The variance, in logs, that the rotations leave out by taking the spectrum for exact, times the
# df. It is never under that of a squared median of normal errors, which is given times the genes.
_SPECTRUM_ERROR, _MEDIAN_ERROR = 0.08, 5.4
# Most comparisons are made because a response is expected.
_PRIOR_ODDS = 5
# This share of responses is too weak to show. The others lift a log variance by 1.5 to 8 SDs.
_UNSEEN, _LEAST_LIFT, _MOST_LIFT = 0.05, 1.5, 8
# The tail of chance isn't known well enough to tell any larger probability from 1.
_CERTAIN = 0.999


def probability_of_response(lifts: FloatArray) -> float:
    """Given statistics that are N(0, 1) by chance, and any of which a response may lift."""
    # The upper end matters only where a response is certain anyway.
    if_lifted = special.log_ndtr(lifts - _LEAST_LIFT) - np.log(_MOST_LIFT - _LEAST_LIFT)
    with np.errstate(over="ignore"):
        bayes_factor = _UNSEEN + (1 - _UNSEEN) * np.exp(if_lifted - log_density(lifts)).mean()
    probability = float(1 - 1 / (1 + _PRIOR_ODDS * bayes_factor))
    return 1.0 if probability > _CERTAIN else probability


# With less, the components say next to nothing of how far chance can go.
FEWEST_DF = 3
FEWEST_GENES = 100
# Chance can put half its variance on the first component, and a response seldom over this share.
# A difference along it counts as evidence by that share too.
_FIRST_SHARE = 0.15
# A slope on it of more chance SDs than this is a response of that one program.
_BEYOND_CHANCE = 5
_ROBUST_STEPS = 6
# A gene this many median errors from the regression, about two SDs, has half the weight.
_HALF_WEIGHT = 3
# A gene stands out on its own if noise reaches as far in no more than this share of genes.
_OUTLYING = 0.01
_TRIMMING_STEPS = 3
# Noise that seems to be below this quantile of chance is taken for luck, and raised to it.
_LEAST_NOISE = 0.1
# A gene that doesn't follow a weak response would seem to change the other way, and lead the
# average of both cases. So there, this share of what was removed is taken as a further error.
_OWN_SLOPE = 0.3


class Tests(NamedTuple):
    """Each gene's effect, with t noise."""

    effect: FloatArray
    se: FloatArray
    df: FloatArray


@dataclass(frozen=True)
class Decorrelated:
    """The tests that hold if there is a broad response, if there is none, and one for both."""

    if_response: Tests
    if_chance: Tests
    single: Tests
    probability: float
    pca: PrincipalComponents
    # How far the groups differ along each main component.
    slopes: FloatArray
    # The SD, in logs, of the variance that chance gives the plain test's scores.
    chance_sd: float
    # The share of their variance that lies along the first component.
    first_share: float


def decorrelate(
    plain: Tests, residuals: FloatArray, residual_df: FloatArray, level: FloatArray
) -> Decorrelated:
    """Adjust effects that, but for a real change, are exchangeable with each row of `residuals`.

    Those are coordinates × genes, and no gene's are all zero. `level` is the mean log expression.
    """
    pca = principal_components(residuals, residual_df, level)
    explained, slopes, error_sizes = _regress(plain.effect / pca.sd, pca, level)
    noise, trimmed_noise = _noise_variances(error_sizes, float(np.median(pca.df)))
    chance = rotate_at_random(pca.spectrum, len(explained))
    slope_variance = np.mean(chance.slopes**2, axis=0) + noise / (len(level) * pca.variances)
    # What each component adds to each gene's variance.
    spread = slope_variance[:, None] * pca.loadings**2

    # Two variances show a response: on the components and off them; and off them alone, where
    # chance on the many components of a large study can't hide it.
    weights = np.r_[_FIRST_SHARE, np.ones(len(slopes) - 1)] * pca.variances
    seen = np.array([slopes**2 @ weights, 0]) + trimmed_noise
    by_chance = np.array([chance.slopes**2 @ weights + chance.noise, chance.noise])
    logs = np.log(by_chance)
    error = max(_SPECTRUM_ERROR / len(residuals), _MEDIAN_ERROR / len(level))
    lifts = (np.log(seen) - logs.mean(axis=1)) / np.sqrt(logs.var(axis=1) + error)
    # Real samples are seldom normal along the first component, as with two hidden batches, so an
    # uneven draw goes further than the rotations do. Only the share off it counts as evidence.
    along = slopes**2 * pca.variances
    within_chance = min(along[0], _BEYOND_CHANCE**2 * slope_variance[0] * pca.variances[0])
    lifts *= np.sqrt(1 - within_chance / (along.sum() + noise))

    fitted = pca.sd * explained.sum(axis=0)
    # A gene that is missing from some samples has a slope of its own, which isn't known.
    left = (1 - residual_df / len(residuals)) * spread.sum(axis=0)
    left += max(noise, np.quantile(chance.noise, _LEAST_NOISE))
    if_chance = Tests(plain.effect - fitted, pca.sd * np.sqrt(left), pca.df)

    # Wiener's filter for the first slope, over that for the rest, which is ash's to apply.
    signal = max(np.max(seen / by_chance.mean(axis=1)) - 1, 0)
    relative = 1 / (1 + slope_variance[0] * pca.variances[0] / _FIRST_SHARE)
    kept = relative * (1 + signal) / (1 + relative * signal)
    kept = max(kept, 1 - 1 / max(slopes[0] ** 2 / slope_variance[0] - _BEYOND_CHANCE**2, 1))
    narrowing = 1 - (1 - kept**2) * spread[0] / (spread.sum(axis=0) + chance.noise.mean())
    effect = plain.effect - pca.sd * (1 - kept) * explained[0]
    if_response = Tests(effect, plain.se * np.sqrt(narrowing), plain.df)

    probability = probability_of_response(lifts)
    single = _single_test(if_response, if_chance, probability)
    if_chance = if_chance._replace(se=np.hypot(if_chance.se, _OWN_SLOPE * fitted))
    in_all = np.log(chance.slopes**2 @ pca.variances + chance.noise)
    chance_sd = float(np.sqrt(in_all.var() + error))
    facts = pca, slopes, chance_sd, float(along[0] / (along.sum() + noise))
    return Decorrelated(if_response, if_chance, single, probability, *facts)


# A response has half the weight at this probability, a tenth at 0.93 and nine tenths at 0.965.
_EVEN, _STEEPNESS = 0.95, 6


def _weight_of_response(probability: float) -> float:
    """Whatever chance is left in, a method that takes one test learns as signal in all genes.

    So a response has little weight until it is likely.
    """
    return float(special.expit(_STEEPNESS * (special.logit(probability) - special.logit(_EVEN))))


def chance_widening(z: FloatArray, chance_sd: float) -> float:
    """The factor for standard errors that allows for chance, where only z-scores are at hand.

    With no loadings nothing can be removed. But scores that are wider than N(0, 1) by no more than
    chance makes them can be taken for noise.
    """
    variance = _noise_variances(np.abs(z), MAX_DF)[1]
    # The variance by chance has a mean of 1, and so a mean log a little under 0.
    lift = np.log(max(variance, 1)) / chance_sd + chance_sd / 2
    weight = _weight_of_response(probability_of_response(np.array([lift])))
    return float(np.sqrt(weight + (1 - weight) * max(variance, 1)))


def _single_test(if_response: Tests, if_chance: Tests, probability: float) -> Tests:
    """One test for methods that take no more: a weighted mean of the two."""
    weight = _weight_of_response(probability)
    left_in = weight * (if_response.effect - if_chance.effect)
    # If it is chance after all, what was left in is an error.
    variance = weight * if_response.se**2 + (1 - weight) * (if_chance.se**2 + left_in**2)
    df = weight * if_response.df + (1 - weight) * if_chance.df
    return Tests(if_chance.effect + left_in, np.sqrt(variance), df)


def _regress(
    t: FloatArray, pca: PrincipalComponents, level: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Regress t on the loadings across genes, robustly, so that real effects have little pull.

    Gives each component's part of each gene's t, its overall slope, and the size of each error.
    Slopes vary with the rank of expression, since counting noise dilutes the components in weak
    genes.
    """
    ordered = np.sort(level)
    rank = np.searchsorted(ordered, level) / len(level) - 0.5
    columns = np.vstack([pca.loadings, pca.loadings * rank])
    errors = t
    for _ in range(_ROBUST_STEPS):
        typical = np.median(np.abs(errors)) or 1.0
        weighted = columns / (1 + (errors / (_HALF_WEIGHT * typical)) ** 2)
        coefficients = np.linalg.lstsq(weighted @ columns.T, weighted @ t)[0]
        errors = t - coefficients @ columns
    middle, trend = coefficients.reshape(2, -1, 1)
    explained = (middle + trend * rank) * pca.loadings
    slopes = np.sum(explained * pca.loadings, axis=1) / np.sum(pca.loadings**2, axis=1)
    return explained, slopes, np.abs(errors) / np.sqrt(1 - len(columns) / len(t))


def _noise_variances(sizes: FloatArray, df: float) -> tuple[float, float]:
    """The squared scale of t errors, by their median size: of all, and without the outlying."""
    scale = trimmed = np.median(sizes) / special.stdtrit(df, 0.75)
    reach, median = special.stdtrit(df, [1 - _OUTLYING / 2, 0.75 - _OUTLYING / 4])
    for _ in range(_TRIMMING_STEPS):
        trimmed = np.median(sizes[sizes <= reach * trimmed]) / median
    return float(scale**2), float(trimmed**2)
