"""Whether the difference between the groups is a response or chance, and how much of it to keep.

Chance parts the groups mostly along the leading axis of the residuals. A broad response shows on
the other axes too, and apart from all of them, so the variance that lies there is the evidence.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from omicsfdr.stats._differential._axes import Axes
from omicsfdr.stats._differential._chance import Chance
from omicsfdr.stats._numerics._arrays import FloatArray

# Up to the first quantile of chance a difference is chance, and from the second it is a response.
_CHANCE, _RESPONSE = 0.95, 0.995
# With more residual degrees of freedom, chance on the many axes can hide a response that shows
# apart from them all. With fewer, a second look would add only false alarms.
_LARGE_STUDY = 20
# The rotations take the residuals' spectrum for exact. This SD, in logs, allows for its error.
_SPECTRUM_ERROR = 0.1
# Chance and a few changed genes seldom give this many times the usual variance.
_BROAD = 2
# The same two bounds for the leading slope alone, as p-values. Real samples have heavy tails on
# that axis, so they are far stricter.
_SLOPE_CHANCE, _SLOPE_RESPONSE = 1e-3, 1e-4


@dataclass(frozen=True)
class Difference:
    """The groups' difference over all genes, in units of each gene's SD."""

    # Along each main axis.
    slopes: FloatArray
    # The variance that the axes leave, and the same without the genes that stand out on their own.
    noise: float
    trimmed_noise: float


def weigh_response(
    difference: Difference, axes: Axes, chance: Chance, slope_variance: FloatArray
) -> tuple[float, FloatArray]:
    """The weight of a response, from 0 to 1, and the share of each axis's slope to keep."""
    along = axes.variances * difference.slopes**2
    seen = float(along[1:].sum()) + difference.trimmed_noise
    by_chance = chance.slopes[:, 1:] ** 2 @ axes.variances[1:] + chance.noise
    error = special.ndtri((np.arange(len(by_chance)) + 0.5) / len(by_chance)) * _SPECTRUM_ERROR
    looks = [(seen, by_chance)]
    looks += [(difference.trimmed_noise, chance.noise)] * (len(axes.spectrum) > _LARGE_STUDY)
    broad = max(
        _between(variance, *np.quantile(usual * np.exp(error), [_CHANCE, _RESPONSE]))
        for variance, usual in looks
    )

    # The weight is a share of variance, so its root is the share of a slope.
    kept = np.full(len(along), np.sqrt(broad))
    # A response is believed to hold no more variance on the leading axis than it shows off it.
    believed = slope_variance[0] * axes.variances[0] + max(seen - _BROAD * by_chance.mean(), 0)
    kept[0] *= np.sqrt(believed / max(along[0], believed))

    score = abs(difference.slopes[0]) / np.sqrt(slope_variance[0])
    bounds = -special.stdtrit(
        len(axes.spectrum) - 2, np.array([_SLOPE_CHANCE, _SLOPE_RESPONSE]) / 2
    )
    on_the_axis = _between(score, *bounds)
    return max(broad, on_the_axis), np.maximum(kept, np.sqrt(on_the_axis))


def _between(value: float, low: float, high: float) -> float:
    """Where a value lies from 0 at `low` to 1 at `high`, on a log scale."""
    return float(np.log(np.clip(value, low, high) / low) / np.log(high / low))
