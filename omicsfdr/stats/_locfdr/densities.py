"""The density of all z-scores, by Lindsey's Poisson regression, and that of the null ones.

Each comes with its derivatives by the bin counts, from which all standard errors follow.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import special

from omicsfdr._utils.messages import InputError, input_error
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray
from omicsfdr.stats._numerics.regression import natural_spline, quantile_knots
from omicsfdr.stats._numerics.tails import LOG_ROOT_2PI

NULL_REMEDY = 'Use `null="theoretical"`, or ash, which allows for many real effects.'
# The histogram stops this many robust SDs from the median, so that its bins resolve the centre.
_REACH = 10
_MAX_POISSON_STEPS = 50
_TINY = np.finfo(np.float64).eps
# Quadrature for the moments of a truncated normal.
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(64)


@dataclass(frozen=True)
class Histogram:
    """Equal bins, closed on the right, and how many z lie beyond them on each side."""

    midpoints: FloatArray
    counts: FloatArray
    beyond: FloatArray

    @classmethod
    def of(cls, z: FloatArray, bins: int) -> "Histogram":
        centre, spread = robust_centre_and_sd(z)
        inside = z[np.abs(z - centre) <= _REACH * spread]
        breaks = np.linspace(inside.min(), inside.max(), bins + 1)
        # A z that is on a break but for rounding belongs to the bin on its left.
        places = np.searchsorted(breaks[1:-1] + 1e-7 * (breaks[1] - breaks[0]), inside)
        beyond = np.array([np.sum(z < breaks[0]), np.sum(z > breaks[-1])], dtype=float)
        counts = np.bincount(places, minlength=bins).astype(float)
        return cls((breaks[1:] + breaks[:-1]) / 2, counts, beyond)


@dataclass(frozen=True)
class Density:
    """Smoothed counts, and how their logs respond to each count: X G⁻¹ Xᵀ in Efron's (4.6)."""

    counts: FloatArray
    influence: FloatArray
    df: int
    misfit: float


def robust_centre_and_sd(z: FloatArray) -> tuple[float, float]:
    """The median, and the SD of a normal with the same quartiles."""
    lower, median, upper = np.quantile(z, [0.25, 0.5, 0.75])
    return median, (upper - lower) / 1.3489795003921634


def fit_density(histogram: Histogram, df: int, basis: str) -> Density:
    """Model the log counts by a natural spline or a polynomial with `df` terms."""
    x, y = histogram.midpoints, histogram.counts
    design = natural_spline(x, quantile_knots(x, df)) if basis == "spline" else polynomial(x, df)
    fitted = poisson_fit(design, y)
    information = design.T @ (fitted[:, None] * design)
    influence = design @ np.linalg.pinv(information, rcond=1e-15, hermitian=True) @ design.T
    misfit = np.sum(((y - fitted) ** 2 / (fitted + 1))[1:-1]) / (len(x) - 2 - df)
    return Density(fitted, influence, df, float(misfit))


def polynomial(x: FloatArray, degree: int) -> FloatArray:
    """A well-conditioned basis of the polynomials up to `degree`."""
    return legvander(2 * (x - x[0]) / (x[-1] - x[0]) - 1, degree)


def poisson_fit(design: FloatArray, counts: FloatArray) -> FloatArray:
    """The fitted values of a Poisson regression, by reweighted least squares.

    statsmodels has this too, but importing it takes thirty times as long as all of locfdr.
    """
    log_fitted, deviance, change = np.log((counts + counts.mean()) / 2 + _TINY), np.inf, np.inf
    # Over a run of empty bins the fit sinks toward 0 for ever, while all else has long settled.
    for _ in range(_MAX_POISSON_STEPS):
        fitted = np.exp(log_fitted)
        before, deviance = deviance, 2 * special.kl_div(counts, fitted).sum()
        if not np.isfinite(deviance):
            break
        change = abs(deviance - before)
        if change < 1e-9 + 1e-10 * deviance:
            break
        root = np.sqrt(np.maximum(fitted, _TINY))
        working = root * log_fitted + (counts - fitted) / root
        log_fitted = np.minimum(design @ np.linalg.lstsq(root[:, None] * design, working)[0], 700)
    if not (np.isfinite(deviance) and change < 0.01):
        raise InputError(
            "No smooth density fits the histogram of z, probably because many z are tied. Leave "
            "out genes with very few counts, lower df, or use ash."
        )
    return np.maximum(fitted, 1e-300)


@dataclass(frozen=True)
class Null:
    """The log of the null counts in each bin, and the normal curve that they follow."""

    log_counts: FloatArray
    mean: float
    # To the left and to the right of the mean. They differ only for the split normal.
    sds: FloatArray
    # Bins × bins: the derivative of `log_counts` by each observed count.
    influence: FloatArray
    # The same for the mean and the two SDs.
    parameter_influence: FloatArray


def _theoretical_null(z: FloatArray, histogram: Histogram, density: Density) -> Null:
    """N(0, 1), scaled to match the central bins."""
    x, central = histogram.midpoints, _central_bins(z, histogram)
    log_shape = -(x**2) / 2
    level = np.log(density.counts[central].sum()) - special.logsumexp(log_shape[central])
    if is_mostly_off_centre(z):
        # The central bins aren't the null's, and matching them could take any π₀ above 1.
        level = min(level, np.log(len(z) * (x[1] - x[0])) - LOG_ROOT_2PI)
    influence = np.tile(density.influence[central].mean(axis=0), (len(x), 1))
    return Null(level + log_shape, 0.0, np.ones(2), influence, np.zeros((3, len(x))))


def is_mostly_off_centre(z: FloatArray) -> bool:
    """Whether fewer than half of the z lie within ±2, where 95% of nulls would."""
    return bool(np.mean(np.abs(z) < 2) < 0.5)


def _central_null(z: FloatArray, histogram: Histogram, density: Density) -> Null:
    """The parabola that best matches the log density in the central bins."""
    x = histogram.midpoints
    design = np.vander(x, 3, increasing=True)
    coefficients, change = _match_centre(design, z, histogram, density)
    if coefficients[2] >= 0:
        raise _no_peak_error()
    variance = -0.5 / coefficients[2]
    mean, sd = coefficients[1] * variance, np.sqrt(variance)
    # Equation (4.16).
    jacobian = np.array([[0, variance, 2 * mean * variance], [0, 0, sd**3], [0, 0, sd**3]])
    return Null(design @ coefficients, mean, np.full(2, sd), design @ change, jacobian @ change)


def _split_null(z: FloatArray, histogram: Histogram, density: Density) -> Null:
    """The same with one curvature on each side of the mode, which is taken as known."""
    x = histogram.midpoints
    mode = x[np.argmax(density.counts)]
    design = np.column_stack(
        [np.ones_like(x), np.minimum(x - mode, 0) ** 2, np.maximum(x - mode, 0) ** 2]
    )
    coefficients, change = _match_centre(design, z, histogram, density)
    if (coefficients[1:] >= 0).any():
        raise _no_peak_error()
    sds = np.sqrt(-0.5 / coefficients[1:])
    parameters = np.vstack([np.full(len(x), np.nan), sds[:, None] ** 3 * change[1:]])
    return Null(design @ coefficients, mode, sds, design @ change, parameters)


def _mle_null(z: FloatArray, histogram: Histogram, density: Density) -> Null:
    """A truncated normal, fitted to the central z themselves by maximum likelihood."""
    reach = 1.0 if len(z) > 500_000 else 4.3 * np.exp(-0.26 * np.log10(len(z)))
    mean, sd = robust_centre_and_sd(z)
    for _ in range(2):
        centre, radius = mean, reach * sd
        inside = (z[np.abs(z - centre) <= radius] - centre) / radius
        natural, moments, covariance = _fit_truncated_normal(inside)
        variance = -0.5 / natural[1]
        mean, sd = centre + radius * natural[0] * variance, radius * np.sqrt(variance)

    x = histogram.midpoints
    mass = np.diff(special.ndtr((centre + np.array([-radius, radius]) - mean) / sd))[0]
    log_shape = -(((x - mean) / sd) ** 2) / 2
    log_counts = np.log(len(inside) / mass) + log_shape - special.logsumexp(log_shape)

    # One more z in a bin moves the sufficient statistics, by the share of the bin that is inside.
    share = np.clip((radius - np.abs(x - centre)) / (x[1] - x[0]) + 0.5, 0, 1) / len(inside)
    u = (x - centre) / radius
    deviation = np.column_stack([u, u**2]) - moments
    change = np.linalg.solve(covariance, deviation.T * share)
    by_sd = [0, radius * variance**1.5]
    jacobian = np.array([[radius * variance, 2 * (mean - centre) * variance], by_sd, by_sd])
    return Null(log_counts, mean, np.full(2, sd), share + deviation @ change, jacobian @ change)


NULLS = {
    "theoretical": _theoretical_null,
    "mle": _mle_null,
    "central": _central_null,
    "split": _split_null,
}


def _central_bins(z: FloatArray, histogram: Histogram) -> BoolArray:
    lower, upper = np.quantile(z, [0.25, 0.75])
    central = (lower < histogram.midpoints) & (histogram.midpoints < upper)
    if central.sum() < 3:
        raise InputError("Fewer than 3 bins lie between the quartiles of z. Pass more bins.")
    return central


def _match_centre(
    design: FloatArray, z: FloatArray, histogram: Histogram, density: Density
) -> tuple[FloatArray, FloatArray]:
    """Least squares on the central log density: the coefficients, and their derivatives (4.7)."""
    central = _central_bins(z, histogram)
    solver = np.linalg.pinv(design[central])
    return solver @ np.log(density.counts[central]), solver @ density.influence[central]


def _fit_truncated_normal(u: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Newton's method for the density ∝ exp(a u + b u²) on [−1, 1].

    Gives (a, b), and the mean and covariance of (u, u²).
    """
    if len(u) < 10 or np.ptp(u) == 0:
        raise _no_peak_error()
    observed = np.array([u.mean(), np.mean(u**2)])
    statistics = np.array([_NODES, _NODES**2])
    natural = np.array([u.mean(), -0.5]) / u.var()
    for _ in range(100):
        weights = special.softmax(natural @ statistics + np.log(_NODE_WEIGHTS))
        covariance = np.cov(statistics, aweights=weights, ddof=0)
        step = np.linalg.lstsq(covariance, observed - statistics @ weights)[0]
        natural = natural + step / max(1, np.sqrt(abs(step @ covariance @ step)))
        if np.abs(step).max() < 1e-10 and natural[1] < 0:
            return natural, observed, covariance
    raise _no_peak_error()


def _no_peak_error() -> InputError:
    return input_error(
        "The empirical null can't be fitted, because the middle of the z histogram isn't one "
        "bell-shaped peak. Most genes are probably non-null, or many z are tied. " + NULL_REMEDY
    )


def local_fdr(
    x: FloatArray, smooth: FloatArray, null_counts: FloatArray, kind: str, mean: float, sd: float
) -> FloatArray:
    """The share of each bin that is null."""
    lfdr = null_counts / np.maximum(smooth, null_counts)
    # A dip of the null below the density, inside its own peak, is no evidence of an effect.
    mode = x[np.argmax(smooth)]
    centre = mode if kind != "mle" and abs(mode - mean) < sd else mean
    # Where both curves have all but vanished, their ratio means nothing.
    ends = np.r_[x[(lfdr == 1) & (null_counts > 1e-4)], centre]
    lfdr[(ends.min() <= x) & (x <= ends.max())] = 1
    if kind == "mle":
        lfdr[np.abs(x - mean) <= sd] = 1
    return lfdr
