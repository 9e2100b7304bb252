"""The standard normal or t distribution on an interval, however narrow or far in a tail.

An interval comes with its `width`, since `upper − lower` loses it when both ends are large.
"""

from typing import NamedTuple

import numpy as np

from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray
from omicsfdr.stats._numerics.tails import Df, log_density, log_tail, tail

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(40)


class End(NamedTuple):
    """One end of an interval, and the probability of lying farther from zero on its side."""

    x: FloatArray
    tail: FloatArray

    @classmethod
    def at(cls, x: FloatArray, df: Df) -> "End":
        return cls(x, tail(x, df))


def log_mean_density(one: End, other: End, width: FloatArray, df: Df) -> FloatArray:
    """Log of P(X is between the ends) / width, which is the log density where the width is 0."""
    near_tail = np.maximum(one.tail, other.tail)
    spans_zero = np.signbit(one.x) != np.signbit(other.x)
    # Across zero, the nearer end's tail is left out of the interval too.
    mass = np.abs(one.tail - other.tail)
    mass += spans_zero * (1 - 2 * near_tail)
    narrow = mass <= 1e-3 * near_tail
    with np.errstate(divide="ignore", invalid="ignore"):
        result = np.log(np.divide(mass, width, out=mass), out=mass)

        far = (near_tail < 1e-280) & ~spans_zero
        if far.any():
            ends = [log_tail(_at(end.x, far), _df_at(df, far)) for end in (one, other)]
            share = -np.expm1(-np.abs(ends[0] - ends[1]))
            result[far] = np.maximum(*ends) + np.log(share / width[far])
            narrow[far] = share <= 1e-3

    if narrow.any():
        # The two tails cancel, but the density is so flat that two Gauss points are exact.
        lower = np.minimum(_at(one.x, narrow), _at(other.x, narrow))
        points = lower + width[narrow] * (0.5 + np.array([[-0.5], [0.5]]) / np.sqrt(3))
        result[narrow] = np.logaddexp(*log_density(points, _df_at(df, narrow))) - np.log(2)
    return result


def moments(
    lower: FloatArray, upper: FloatArray, log_mass: FloatArray, df: Df
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Mean and variance of X between two ends, and where these closed forms can't be trusted."""
    inverse_df = 0.0 if df is None else 1 / np.asarray(df)
    with np.errstate(all="ignore"):
        at_lower, at_upper = (
            np.exp(_log_partial_mean(end, df) - log_mass) for end in (lower, upper)
        )
        mean = (at_lower - at_upper) / (1 - inverse_df)
        at_lower *= lower
        at_upper *= upper
        variance = (1 + at_lower - at_upper) / (1 - 2 * inverse_df) - mean**2
        largest_term, doubt = 1 + np.abs(at_lower) + np.abs(at_upper), np.abs(log_mass)
        is_sound = (variance > largest_term * (1e-5 + 1e-7 * doubt)) & (doubt < 1e3)
    # The closed forms are 0/0 at one and two degrees of freedom.
    return mean, variance, ~is_sound | (inverse_df > 1 / 2.1)


def _log_partial_mean(x: FloatArray, df: Df) -> FloatArray:
    """Log of (1 + x²/ν) f(x), which is (1 − 1/ν) times the integral of u f(u) from x on."""
    if df is None:
        return log_density(x)
    return (1 - df) / 2 * np.log1p(x**2 / df) + log_density(np.zeros(1), df)


def moments_by_quadrature(
    peak: FloatArray, left: FloatArray, right: FloatArray, df: Df
) -> tuple[FloatArray, FloatArray]:
    """Mean of X − peak and variance of X, on the interval from peak − left to peak + right.

    `peak` is the interval's nearest point to zero. The integral runs outward from it, in sinh steps
    that follow short and long tails alike.
    """
    distance = np.abs(peak)
    # Beyond u(2·distance + u) = `negligible`, even u² f(peak + u) has fallen by e⁻⁴⁵.
    if df is None:
        unit, negligible = 1 / (1 + distance), np.full_like(distance, 90)
    else:
        unit = (df + distance**2) / ((df + 1) * (1 + distance))
        negligible = (df + distance**2) * np.expm1(90 / np.maximum(df - 2, 0.5))
    reach = negligible / (distance + np.sqrt(distance**2 + negligible))

    ends = np.arcsinh(np.minimum([left, right], reach) / unit)[:, None]
    steps = ends * (_NODES[:, None] + 1) / 2
    offset = np.sinh(steps) * unit * np.array([-1, 1])[:, None, None]
    square_gain = offset * (2 * peak + offset)
    if df is None:
        log_ratio = -square_gain / 2
    else:
        log_ratio = -(df + 1) / 2 * np.log1p(square_gain / (df + peak**2))
    weight = _NODE_WEIGHTS[:, None] * ends * np.cosh(steps) * np.exp(log_ratio)
    weight /= weight.sum(axis=(0, 1))
    mean = (weight * offset).sum(axis=(0, 1))
    return mean, (weight * (offset - mean) ** 2).sum(axis=(0, 1))


def _at(values: FloatArray, mask: BoolArray) -> FloatArray:
    return np.broadcast_to(values, mask.shape)[mask]


def _df_at(df: Df, mask: BoolArray) -> Df:
    return _at(df, mask) if isinstance(df, np.ndarray) else df
