"""Effects with the chance part of the correlation between genes taken out.

`docs/decorrelation.md` states the method, its sources and its limits.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from omicsfdr.stats._differential._axes import Axes, find_axes
from omicsfdr.stats._differential._chance import rotate_at_random
from omicsfdr.stats._differential._response import Difference, weigh_response
from omicsfdr.stats._numerics._arrays import FloatArray

# With less, the axes say next to nothing of how far chance can go.
FEWEST_DF = 3
FEWEST_GENES = 100
_ROBUST_STEPS = 6
# A gene this many median errors from the regression, about two SDs, has half the weight.
_HALF_WEIGHT = 3
# A gene stands out on its own if noise reaches as far in no more than this share of genes.
_OUTLYING = 0.01
_TRIMMING_STEPS = 3
# Noise that seems to be below this quantile of chance is taken for luck, and raised to it.
_LEAST_NOISE = 0.1


@dataclass(frozen=True)
class Decorrelated:
    """Each gene's adjusted effect, with t noise on `df`, and what was found on each axis."""

    effect: FloatArray
    se: FloatArray
    df: FloatArray
    axes: Axes
    # How far the groups differ along each main axis.
    slopes: FloatArray
    # From 0, where the groups differ as chance would have it, to 1, where the response is broad.
    response: float


def decorrelate(
    effect: FloatArray,
    residuals: FloatArray,
    residual_df: FloatArray,
    level: FloatArray,
    plain_sd: FloatArray,
    plain_df: FloatArray,
) -> Decorrelated:
    """Adjust effects that, but for a real change, are exchangeable with each row of `residuals`.

    Those are coordinates × genes, and no gene's are all zero. `level` is the mean log expression.
    Where nothing is put down to chance, the result is the plain test's.
    """
    axes = find_axes(residuals, residual_df, level)
    explained, difference = _regress(effect / axes.sd, axes, level)
    chance = rotate_at_random(axes.spectrum, len(explained))
    slope_variance = np.mean(chance.slopes**2, axis=0)
    slope_variance += difference.noise / (len(effect) * axes.variances)
    response, kept = weigh_response(difference, axes, chance, slope_variance)

    # What stays of a slope may be chance after all, and widens the genes that follow its axis.
    whole = slope_variance @ axes.loadings**2
    left = (kept**2 * slope_variance) @ axes.loadings**2
    # A gene that is missing from some samples has a slope of its own, which isn't known.
    left += (1 - residual_df / len(residuals)) * (whole - left)

    # A broad response swells the noise that is seen, so there the plain test's variance is scaled.
    usual_noise = chance.noise.mean()
    if_response = plain_sd**2 * (usual_noise + left) / (usual_noise + whole)
    if_chance = axes.sd**2 * (max(difference.noise, np.quantile(chance.noise, _LEAST_NOISE)) + left)
    return Decorrelated(
        effect - axes.sd * ((1 - kept) @ explained),
        np.sqrt(response * if_response + (1 - response) * if_chance),
        response * plain_df + (1 - response) * axes.df,
        axes,
        difference.slopes,
        response,
    )


def _regress(t: FloatArray, axes: Axes, level: FloatArray) -> tuple[FloatArray, Difference]:
    """Regress t on the loadings across genes, robustly, so that real effects have little pull.

    Gives each axis's part of each gene's t, and a summary. Slopes vary with the rank of expression,
    since counting noise dilutes the axes in weak genes.
    """
    ordered = np.sort(level)
    rank = np.searchsorted(ordered, level) / len(level) - 0.5
    columns = np.vstack([axes.loadings, axes.loadings * rank])
    errors = t
    for _ in range(_ROBUST_STEPS):
        typical = np.median(np.abs(errors)) or 1.0
        weighted = columns / (1 + (errors / (_HALF_WEIGHT * typical)) ** 2)
        coefficients = np.linalg.lstsq(weighted @ columns.T, weighted @ t)[0]
        errors = t - coefficients @ columns
    middle, trend = coefficients.reshape(2, -1, 1)
    explained = (middle + trend * rank) * axes.loadings
    slopes = np.sum(explained * axes.loadings, axis=1) / np.sum(axes.loadings**2, axis=1)
    sizes = np.abs(errors) / np.sqrt(1 - len(columns) / len(t))
    return explained, Difference(slopes, *_variances(sizes, float(np.median(axes.df))))


def _variances(sizes: FloatArray, df: float) -> tuple[float, float]:
    """The squared scale of t errors, by their median size: of all, and without the outlying."""
    scale = trimmed = np.median(sizes) / special.stdtrit(df, 0.75)
    reach, median = special.stdtrit(df, [1 - _OUTLYING / 2, 0.75 - _OUTLYING / 4])
    for _ in range(_TRIMMING_STEPS):
        trimmed = np.median(sizes[sizes <= reach * trimmed]) / median
    return float(scale**2), float(trimmed**2)
