"""Fit the noise distribution: alone for null z-scores, or together with the prior.

The joint problem is only biconvex. The first rounds alternate, starting from "all null" with ω
first, because the other order can explain pure noise as signal. Alternation then crawls, since ω
and the small components mimic each other, so the rest of the way is by Newton steps in both at
once.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.linalg import LinAlgError
from scipy.special import eval_hermitenorm, xlogy

from omicsfdr.stats._ash.observations import Observations
from omicsfdr.stats._ash.prior_fit import likelihood_matrix
from omicsfdr.stats._ash.priors import Prior
from omicsfdr.stats._cash.noise import Noise, evidence_ratio, hermite, hermite_means
from omicsfdr.stats._numerics.arrays import FloatArray, blocks, cached_blocks, unbuffered
from omicsfdr.stats._numerics.mixture import fit_weights

# The noise's density f is kept from going negative within ± this, where it is scanned for dips.
SUPPORT = 10.0
_SCAN = np.linspace(-SUPPORT, SUPPORT, 4001)
_SPACING = _SCAN[1] - _SCAN[0]
_ACROSS_A_DIP = np.linspace(-0.8, 0.8, 9)
_NEGLIGIBLE_DIP = 1e-10
_MAX_CUTTING_ROUNDS = 40
_DAMPING = 1e-9
_ALTERNATIONS = 3
_MAX_STEPS = 300
_STEP_LENGTHS = 0.5 ** np.arange(25)
# In log-likelihood: a Newton step that promises less than this has nothing left to find.
_TOLERANCE = 1e-7
# The same, once no step can be found that raises the objective.
_TOLERANCE_IF_STALLED = 1e3 * _TOLERANCE


def fit_null_noise(z: FloatArray, penalty: FloatArray) -> Noise:
    """Maximise Σ log f(z) − Σ `penalty` · |ω|, which is problem (11) of Sun and Stephens."""
    return _fit_omega(np.array(list(hermite(z, len(penalty)))), np.zeros(len(penalty)), penalty)


def _fit_omega(terms: FloatArray, omega: FloatArray, penalty: FloatArray) -> Noise:
    """The best ω when each row's density is terms[0] + ω · terms[1:]."""

    def objective(omega: FloatArray) -> float:
        return _sum_log(terms[0] + omega @ terms[1:]) - float(penalty @ np.abs(omega))

    value = objective(omega)
    for _ in range(_MAX_STEPS):
        scores = terms[1:] / (terms[0] + omega @ terms[1:])
        better, value, promise = _newton_step(
            objective, value, scores @ scores.T, -scores.sum(axis=1), omega, penalty
        )
        if better is None:
            return Noise(omega, converged=promise < _TOLERANCE_IF_STALLED)
        omega = better
    return Noise(omega, converged=False)


def _sum_log(density: FloatArray) -> float:
    return float(np.log(density).sum()) if density.min(initial=1) > 0 else -np.inf


class JointProblem:
    """Problem (18) of Sun and Stephens, for the components of one prior."""

    def __init__(
        self, prior: Prior, data: Observations, null_penalty: float, penalty: FloatArray
    ) -> None:
        self.prior, self.data, self.null_penalty, self.penalty = prior, data, null_penalty, penalty
        self.independent, _ = likelihood_matrix(prior, data)
        # The matrix's floor, times a polynomial far out, would not be negligible.
        self.independent[self.independent < 1e-60] = 0
        self._latest: tuple[FloatArray, FloatArray] | None = None
        # The objective at the start, and after each accepted step.
        self.history: list[float] = []

    def solve(self) -> tuple[Prior, Noise]:
        """Climb to a maximum, accepting only steps that raise the objective."""
        z = self.data.effect / self.data.se
        # Beyond the support nothing is noise, and such rows would only bend the start.
        omega = fit_null_noise(z[np.abs(z) <= SUPPORT], self.penalty).omega
        weights = self._best_weights(omega, None)
        self.history, converged = [self.objective(weights, omega)], False
        for count in range(_MAX_STEPS):
            moved, promise = None, np.inf
            if count >= _ALTERNATIONS:
                moved, promise = self._newton(weights, omega, self.history[-1])
            if promise < _TOLERANCE:
                converged = True
                break
            moved = moved or self._alternate(weights, omega)
            value = self.objective(*moved)
            if value > self.history[-1]:
                weights, omega = moved
                self.history.append(value)
            elif count >= _ALTERNATIONS:
                converged = promise < _TOLERANCE_IF_STALLED
                break
        return replace(self.prior, weights=weights), Noise(omega, converged)

    def objective(self, weights: FloatArray, omega: FloatArray) -> float:
        """The penalised log-likelihood, up to a constant."""
        density = np.r_[1, omega] @ self._terms(weights)
        return (
            _sum_log(density) + xlogy(self.null_penalty, weights[0]) - self.penalty @ np.abs(omega)
        )

    def _terms(self, weights: FloatArray) -> FloatArray:
        """Σₖ πₖ pⱼₖₗ, as orders × rows."""
        # A step asks for those of the point that the last one ended at.
        if self._latest is not None and np.array_equal(self._latest[0], weights):
            return self._latest[1]
        used = np.flatnonzero(weights)
        terms = np.empty((len(self.penalty) + 1, len(self.data)))
        for rows in blocks(len(self.data), 4096):
            weighted = weights[used, None] * self.independent[used, rows]
            means = hermite_means(self.prior.scales[used], self.data[rows], len(self.penalty))
            for term, mean in zip(terms, means, strict=True):
                np.einsum("kj,kj->j", weighted, mean, out=term[rows])
        self._latest = weights.copy(), terms
        return terms

    def _likelihood(self, omega: FloatArray) -> FloatArray:
        """Σₗ ωₗ pⱼₖₗ, as components × rows."""
        likelihood = np.empty_like(self.independent)
        with unbuffered():
            for rows in cached_blocks(len(self.data), len(likelihood)):
                ratio = evidence_ratio(self.prior.scales, self.data[rows], omega)
                np.multiply(ratio, self.independent[:, rows], out=likelihood[:, rows])
        return likelihood

    def _best_weights(self, omega: FloatArray, start: FloatArray | None) -> FloatArray:
        likelihood = self._likelihood(omega)
        np.maximum(likelihood, 1e-65, out=likelihood)
        likelihood /= likelihood.max(axis=0)
        return fit_weights(likelihood, self.null_penalty, start).weights

    def _alternate(self, weights: FloatArray, omega: FloatArray) -> tuple[FloatArray, FloatArray]:
        omega = _fit_omega(self._terms(weights), omega, self.penalty).omega
        return self._best_weights(omega, weights), omega

    def _newton(
        self, weights: FloatArray, omega: FloatArray, value: float
    ) -> tuple[tuple[FloatArray, FloatArray] | None, float]:
        """A better point if the step finds one, and the gain that it promised."""
        likelihood = self._likelihood(omega)
        inverse = 1 / (weights @ likelihood)
        # As in `fit_weights`, this linear term keeps the weights on the simplex.
        slope = len(self.data) + self.null_penalty - likelihood @ inverse
        if self.null_penalty:
            slope[0] -= self.null_penalty / weights[0]
        free = np.flatnonzero((weights > 0) | (slope < 0))
        scores = np.vstack([likelihood[free], self._terms(weights)[1:]]) * inverse
        gradient = np.r_[slope[free], -scores[len(free) :].sum(axis=1)]
        hessian = scores @ scores.T
        if self.null_penalty:
            hessian[0, 0] += self.null_penalty / weights[0] ** 2

        def unpacked(point: FloatArray) -> tuple[FloatArray, FloatArray]:
            all_weights = np.zeros_like(weights)
            all_weights[free] = point[: len(free)] / point[: len(free)].sum()
            return all_weights, point[len(free) :]

        def objective(point: FloatArray) -> float:
            return self.objective(*unpacked(point))

        start = np.r_[weights[free], omega]
        better, _, promise = _newton_step(objective, value, hessian, gradient, start, self.penalty)
        return None if better is None else unpacked(better), promise


def _newton_step(
    objective: Callable[[FloatArray], float],
    value: float,
    hessian: FloatArray,
    gradient: FloatArray,
    point: FloatArray,
    penalty: FloatArray,
) -> tuple[FloatArray | None, float, float]:
    """Halve the step from `point` until the `objective` exceeds its `value` there.

    Gives the better point or None, the value reached, and the gain promised to first order.
    """
    try:
        target = _newton_target(hessian, gradient, point, penalty)
    except (LinAlgError, RuntimeError):
        return None, value, np.inf
    saved = penalty @ (np.abs(point) - np.abs(target))[-len(penalty) :]
    promise = float(gradient @ (point - target) + saved)
    for step in _STEP_LENGTHS if promise >= _TOLERANCE else ():
        trial = (1 - step) * point + step * target
        if (reached := objective(trial)) > value:
            return trial, reached, promise
    return None, value, promise


def _newton_target(
    hessian: FloatArray, gradient: FloatArray, point: FloatArray, penalty: FloatArray
) -> FloatArray:
    """Minimise the quadratic at `point`, plus Σ `penalty` · |ω|, subject to the constraints.

    Any weights that move along with ω come first among the unknowns, and stay at or above zero.
    f / φ is a polynomial, so it is constrained only where a candidate is found to dip below zero:
    these are the `cuts` of a cutting-plane method.
    """
    count, order = len(point), len(penalty)
    first = count - order
    unit = np.sqrt(np.maximum(np.diag(hessian), 1e-6))
    root = np.linalg.cholesky(hessian / np.outer(unit, unit) + _DAMPING * np.eye(count), upper=True)
    whiten = np.linalg.inv(root) / unit[:, None]

    cost = np.r_[np.zeros(first), penalty]
    bounded = np.flatnonzero((np.arange(count) < first) | (cost > 0))
    # Within one orthant the penalty is linear.
    sign = np.sign(np.where(point != 0, point, -gradient))
    sign[(np.arange(count) < first) | (sign == 0)] = 1
    cuts = np.vstack([_scan_basis(order)[::80], _dips(point[first:], below=1e-3)[0]])
    lasting = len(cuts)
    for _ in range(_MAX_CUTTING_ROUNDS):
        constraints = np.vstack([np.diag(sign)[bounded], cuts @ np.eye(count)[first:]])
        slack = constraints @ point + (np.arange(len(constraints)) >= len(bounded))
        step, multipliers = _least_distance(
            (gradient + cost * sign) @ whiten, constraints @ whiten, slack
        )
        target = point + whiten @ step
        pressure = multipliers[: len(bounded)]
        target[bounded[(pressure > 0) | (sign * target < 0)[bounded]]] = 0
        # A bound that costs more than twice the penalty is holding ωₗ on the wrong side of zero.
        wrong_side = bounded[(pressure > 2 * cost[bounded] * (1 + 1e-6)) & (bounded >= first)]
        sign[wrong_side] *= -1
        more_cuts, deepest = _dips(target[first:], below=-_NEGLIGIBLE_DIP)
        if not (len(more_cuts) or len(wrong_side)):
            break
        # Of the later cuts, those that the step doesn't press against have been superseded.
        is_kept = (multipliers[len(bounded) :] > 0) | (np.arange(len(cuts)) < lasting)
        cuts = np.vstack([cuts[is_kept], more_cuts])
    # Mixing in a little of φ lifts what is left of any dip.
    target[first:] /= 1 - min(deepest, 0)
    return target


def _least_distance(
    gradient: FloatArray, constraints: FloatArray, slack: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Minimise ½‖d‖² + gradient · d where constraints · d + slack ≥ 0; also give the multipliers.

    Lawson and Hanson (1974, chapter 23) turn this into non-negative least squares.
    """
    from scipy.optimize import nnls

    norms, size = np.linalg.norm(constraints, axis=1), np.linalg.norm(gradient) + 1e-12
    norms[norms == 0] = 1
    system = np.vstack([constraints.T, (constraints @ gradient - slack) / size]) / norms
    wanted = np.eye(len(system))[-1]
    solution = nnls(system, wanted, maxiter=100 * system.shape[1])[0]
    multipliers = size * solution / (1 - system[-1] @ solution) / norms
    return multipliers @ constraints - gradient, multipliers


@cache
def _scan_basis(order: int) -> FloatArray:
    return _basis(_SCAN, order)


def _basis(z: FloatArray, order: int) -> FloatArray:
    return eval_hermitenorm(np.arange(1, order + 1), z[:, None]) * _basis_scales(order)


@cache
def _basis_scales(order: int) -> FloatArray:
    return np.cumprod(-1 / np.sqrt(np.arange(1, order + 1)), dtype=np.float64)


def _dips(omega: FloatArray, below: float) -> tuple[FloatArray, float]:
    """h₁ to h_L across each minimum of f / φ that is `below` a value; and the lowest value."""
    ratio = _scan_basis(len(omega)) @ omega
    before, at, after = ratio[:-2], ratio[1:-1], ratio[2:]
    lowest = np.flatnonzero((at < before) & (at <= after))
    # The vertex of the parabola through each lowest point and its neighbours.
    curvature = (before - 2 * at + after)[lowest]
    places = _SCAN[lowest + 1] + _SPACING * (before - after)[lowest] / (2 * curvature)
    minima = 1 + _basis(np.append(places, (-SUPPORT, SUPPORT)), len(omega)) @ omega
    # One cut would only halve a dip's width, so several are spread across it.
    width = _SPACING * np.sqrt(2 * np.abs(minima[:-2]) / curvature)
    across = (places + width * _ACROSS_A_DIP[:, None])[:, minima[:-2] < below]
    return _basis(np.clip(across.ravel(), -SUPPORT, SUPPORT), len(omega)), float(minima.min())
