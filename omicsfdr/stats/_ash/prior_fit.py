"""Choose the prior: its grid, its weights by convex optimisation, its mode and α by profiling."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from omicsfdr._utils.messages import InputError
from omicsfdr.stats._ash.observations import Observations
from omicsfdr.stats._ash.posterior import Update, independent_update
from omicsfdr.stats._ash.priors import Prior
from omicsfdr.stats._numerics.arrays import FloatArray, as_vector, cached_blocks, unbuffered
from omicsfdr.stats._numerics.mixture import fit_weights

_STEP = np.sqrt(2)
# A row this many times beyond nine tenths of the others doesn't get to set their grid.
_OUTLYING = 100
_MAX_SCALES = 80
_MAX_OUTLIER_SCALES = 12


def default_grid(deviation: FloatArray, se: FloatArray) -> FloatArray:
    """Increasing scales, from a tenth of the smallest se to twice the largest effect.

    This is the grid of Stephens (2017, S.2), unless a few rows lie far from the rest. Those get a
    wide component of their own, so that the grid stays short and the other rows' fit stays put.
    """
    size = np.abs(deviation)
    excess = np.sqrt(np.maximum(size - se, 0) * (size + se))
    smallest = se.min() / 10

    outlying = excess > _OUTLYING * 10 * smallest
    if outlying.any():
        outlying = excess > _OUTLYING * np.quantile(size + se, 0.9, method="lower")
    largest = 2 * np.max(excess, where=~outlying, initial=0) or 8 * smallest

    span = max(np.log(largest / smallest), 0)
    log_step = max(np.log(_STEP), span / _MAX_SCALES)
    # The allowance keeps an exact power of the step from gaining a scale by rounding.
    steps = np.ceil(span / log_step - 1e-9)
    grid = largest * np.exp(log_step * np.arange(-steps, 1))

    doublings = np.unique(np.ceil(np.log2(2 * excess[outlying] / largest)))[::-1]
    doublings = doublings[:: len(doublings) // _MAX_OUTLIER_SCALES + 1][::-1]
    return np.concatenate([grid, largest * 2**doublings])


def checked_grid(grid: ArrayLike) -> FloatArray:
    """Sort a user's scales. A zero is dropped, because `point_mass` decides that."""
    scales = as_vector(grid, "grid")
    if not (((scales == 0) | (scales > 1e-100) & (scales < 1e100)).all() and scales.any()):
        raise InputError(
            "grid must hold finite, positive scales: standard deviations for the normal family, "
            "and distances from the mode for the uniform ones."
        )
    return np.unique(scales[scales > 0])


# Half the 99th percentile of χ² on one degree of freedom.
_CLEAR_GAIN = 3.3
# An α that gains less than this is within one standard error of the rounder one, which is kept.
_SLIGHT_GAIN = 0.5


@dataclass(frozen=True)
class PriorFit:
    """A prior, and how its fitting went."""

    prior: Prior
    converged: bool
    # Only for comparing fits to the same rows.
    objective: float = np.nan
    # Each row's own weight on the point mass, where covariates set it.
    pi0: FloatArray | None = None
    # What penalties other than that on π₀ take from the objective.
    other_costs: float = 0.0


@dataclass(frozen=True)
class PriorSpace:
    """The priors to choose among, and the penalty λ in λ · log π₀."""

    family: type[Prior]
    grid: FloatArray | None
    point_mass: bool
    null_penalty: float

    def even_prior(self, data: Observations, mode: float = 0.0, alpha: float = 0.0) -> Prior:
        """All the components, with equal weights, for rows already rescaled by α."""
        grid = default_grid(data.effect - mode, data.se) if self.grid is None else self.grid
        scales = np.concatenate([[0.0] * self.point_mass, self.family._scales_from(grid)])
        return self.family(np.full(len(scales), 1 / len(scales)), scales, mode, alpha)

    def best(self, data: Observations, mode: float | None, alpha: float | None) -> PriorFit:
        """The prior with the highest objective. A `mode` or `alpha` of None is estimated."""
        if alpha is None:
            alpha = self.best_alpha(data, mode)
        rescaled = data.rescaled(alpha)
        if mode is not None:
            return self._best_weights(rescaled, mode, alpha)
        candidates = np.unique(np.quantile(rescaled.effect, np.linspace(0, 1, 11)))
        precision = 1e-3 * np.median(rescaled.se)
        moved = _profile(lambda at: self._best_weights(rescaled, at, alpha), candidates, precision)
        # A point mass a hair off zero would give every null row a certain sign.
        at_zero = self._best_weights(rescaled, 0.0, alpha)
        return moved if moved.objective > at_zero.objective + _CLEAR_GAIN else at_zero

    def best_alpha(self, data: Observations, mode: float | None) -> float:
        """The top of a parabola through the profile likelihood, around its best eighth."""
        if np.ptp(data.se) == 0:
            return 0.0
        # Where signs don't matter, a few hundred bins stand in for any number of rows.
        rows = data.binned() if mode == 0 and self.family._is_symmetric else data
        profile = cache(lambda eighths: self.best(rows, mode, eighths / 8).objective)
        quarters = range(0, 9, 2)
        if np.ptp([profile(one) for one in quarters]) < _SLIGHT_GAIN:
            return 0.0
        best = max(quarters, key=profile)
        best = max(range(max(best - 1, 0), min(best + 2, 9)), key=profile)
        near = np.clip(best, 1, 7) + np.arange(-1, 2)
        parabola = np.polyfit(near / 8, [profile(one) - profile(best) for one in near.tolist()], 2)
        between = np.linspace(near[0] / 8, near[-1] / 8, 26).round(2)
        gains = np.polyval(parabola, between)
        return float(between[gains.argmax()] if gains.max() > _SLIGHT_GAIN else best / 8)

    def _best_weights(self, data: Observations, mode: float, alpha: float) -> PriorFit:
        prior = self.even_prior(data, mode, alpha)
        likelihood, log_scale = likelihood_matrix(prior, data)
        mixture = fit_weights(likelihood, self.null_penalty, counts=data.counts)
        loglik = data.total(np.log(mixture.density)) + log_scale + data.log_jacobian
        objective = loglik + xlogy(self.null_penalty, mixture.weights[0])
        return PriorFit(replace(prior, weights=mixture.weights), mixture.converged, objective)


def likelihood_matrix(
    prior: Prior, data: Observations, update: Update = independent_update
) -> tuple[FloatArray, float]:
    """Components × rows, each row's values scaled to a maximum of 1; and the log of all scales."""
    likelihood = np.empty((len(prior.scales), len(data)))
    log_scale = 0.0
    with unbuffered():
        for rows in cached_blocks(len(data), len(likelihood)):
            block = data[rows]
            log_scale += block.total(update(prior, block).write_likelihood(likelihood[:, rows]))
    return likelihood, log_scale


def _profile(
    fit_at: Callable[[float], PriorFit], candidates: Sequence[float] | FloatArray, precision: float
) -> PriorFit:
    """Try each candidate, then refine between the best one's neighbours."""
    from scipy.optimize import minimize_scalar

    fits = [fit_at(float(value)) for value in candidates]
    best = int(np.argmax([fit.objective for fit in fits]))
    bounds = candidates[max(best - 1, 0)], candidates[min(best + 1, len(fits) - 1)]

    def loss(value: float) -> float:
        fits.append(fit_at(float(value)))
        return -fits[-1].objective

    minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": precision})
    return max(fits, key=lambda fit: fit.objective)
