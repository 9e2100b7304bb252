"""Fit the noise distribution: alone for null z-scores, or together with the prior.

The joint problem is only biconvex. The first rounds alternate, starting from "all null" with ω
first, because the other order can explain pure noise as signal. Alternation then crawls, since ω
and the small components mimic each other, so the rest of the way is by Newton steps in both at
once.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import LinAlgError
from scipy.special import xlogy

from omicsfdr.stats._ash._observations import Observations
from omicsfdr.stats._ash._prior_fit import likelihood_matrix
from omicsfdr.stats._ash._priors import Prior
from omicsfdr.stats._cash._noise import Noise, evidence_ratio, hermite, hermite_means
from omicsfdr.stats._cash._noise_step import SUPPORT, newton_target
from omicsfdr.stats._numerics._arrays import FloatArray, blocks, cached_blocks, unbuffered
from omicsfdr.stats._numerics._mixture import fit_weights

_ALTERNATIONS = 3
_MAX_STEPS = 300
# In log-likelihood: a Newton step that promises less than this has nothing left to find.
_TOLERANCE = 1e-7
_HALVINGS = 0.5 ** np.arange(25)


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
        gradient = -scores.sum(axis=1)
        try:
            target = newton_target(scores @ scores.T, gradient, omega, penalty)
        except (LinAlgError, RuntimeError):
            break
        promise = _promise(gradient, omega, target, penalty)
        if promise < _TOLERANCE:
            return Noise(omega, converged=True)
        for step in _HALVINGS:
            trial = (1 - step) * omega + step * target
            if (reached := objective(trial)) > value:
                omega, value = trial, reached
                break
        else:
            return Noise(omega, converged=promise < 1e3 * _TOLERANCE)
    return Noise(omega, converged=False)


def _promise(
    gradient: FloatArray, point: FloatArray, target: FloatArray, penalty: FloatArray
) -> float:
    """The gain of a step, to first order."""
    order = len(penalty)
    return gradient @ (point - target) + penalty @ (np.abs(point) - np.abs(target))[-order:]


def _sum_log(density: FloatArray) -> float:
    return float(np.log(density).sum()) if density.min(initial=1) > 0 else -np.inf


@dataclass(frozen=True)
class JointFit:
    """The prior and the noise, with the objective after each accepted step up to a constant."""

    prior: Prior
    noise: Noise
    history: list[float]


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

    def solve(self) -> JointFit:
        """Climb to a maximum, accepting only steps that raise the objective."""
        z = self.data.effect / self.data.se
        # Beyond the support nothing is noise, and such rows would only bend the start.
        omega = fit_null_noise(z[np.abs(z) <= SUPPORT], self.penalty).omega
        weights = self._best_weights(omega, None)
        history, converged = [self.objective(weights, omega)], False
        for count in range(_MAX_STEPS):
            moved, promise = None, np.inf
            if count >= _ALTERNATIONS:
                moved, promise = self._newton(weights, omega, history[-1])
            if promise < _TOLERANCE:
                converged = True
                break
            moved = moved or self._alternate(weights, omega)
            value = self.objective(*moved)
            if value > history[-1]:
                (weights, omega), history = moved, [*history, value]
            elif count >= _ALTERNATIONS:
                converged = promise < 1e3 * _TOLERANCE
                break
        return JointFit(replace(self.prior, weights=weights), Noise(omega, converged), history)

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
        # As in `_mixture`, this linear term keeps the weights on the simplex.
        slope = len(self.data) + self.null_penalty - likelihood @ inverse
        if self.null_penalty:
            slope[0] -= self.null_penalty / weights[0]
        free = np.flatnonzero((weights > 0) | (slope < 0))
        scores = np.vstack([likelihood[free], self._terms(weights)[1:]]) * inverse
        gradient = np.r_[slope[free], -scores[len(free) :].sum(axis=1)]
        hessian = scores @ scores.T
        if self.null_penalty:
            hessian[0, 0] += self.null_penalty / weights[0] ** 2
        point = np.r_[weights[free], omega]
        try:
            target = newton_target(hessian, gradient, point, self.penalty)
        except (LinAlgError, RuntimeError):
            return None, np.inf
        promise = _promise(gradient, point, target, self.penalty)
        for step in _HALVINGS if promise >= _TOLERANCE else ():
            trial = (1 - step) * point + step * target
            moved = np.zeros_like(weights), trial[len(free) :]
            moved[0][free] = trial[: len(free)] / trial[: len(free)].sum()
            if self.objective(*moved) > value:
                return moved, promise
        return None, promise
