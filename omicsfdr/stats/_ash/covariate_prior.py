"""A prior whose weight on the null depends on covariates.

Row j has the odds exp(xⱼβ) : Σw of being null, and its non-null components share the weights w. The
slopes β have a ridge penalty, whose strength is chosen by marginal likelihood. If no strength
clearly beats having no slopes at all, the prior stays exactly as it was.
"""

from dataclasses import dataclass, replace

import numpy as np

from omicsfdr._utils.messages import inform, warn
from omicsfdr.stats._ash.observations import Observations
from omicsfdr.stats._ash.posterior import Update, independent_update
from omicsfdr.stats._ash.prior_fit import PriorFit, likelihood_matrix
from omicsfdr.stats._ash.priors import Prior
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, blocks
from omicsfdr.stats._numerics.mixture import nonnegative_step
from omicsfdr.stats._numerics.regression import Whitening

# Prior SDs to try for the log-odds' slope along each whitened direction.
_SLOPE_SDS = (0.07, 0.15, 0.3, 0.6, 1.2)
# In log marginal likelihood. An idle covariate seldom gains this much.
_CLEAR_GAIN = 2.0
_MAX_STEPS = 300
_TOLERANCE = 1e-7


def adapt_prior(
    plain: PriorFit,
    data: Observations,
    design: FloatArray,
    null_penalty: float,
    update: Update = independent_update,
) -> PriorFit:
    """Refit a prior that has a point mass, with covariates."""
    complete = ~np.isnan(design).any(axis=1)
    if not complete.all():
        warn(
            "missing covariate",
            "{count:,} rows lack a covariate, and get a typical π0.",
            count=np.sum(~complete),
        )
    covariates = np.zeros((0, len(data)))
    if complete.any():
        # Zero is the mean, where a row that lacks a covariate is put.
        covariates = np.nan_to_num(Whitening.of(design[complete]).apply(design)[1:], copy=False)

    allowed = _allowed_components(plain.prior, data)
    prior = plain.prior._only(allowed)
    problem = _Problem(likelihood_matrix(prior, data, update)[0], covariates, null_penalty)
    point = np.r_[np.zeros(len(covariates)), prior.weights[1:] / max(prior.pi0, 1e-6)]
    best, to_beat = None, problem.objective(point, 0) + _CLEAR_GAIN
    for sd in _SLOPE_SDS if len(covariates) else ():
        point, evidence, converged = problem.maximize(point, ridge=sd**-2)
        if evidence > to_beat:
            best, to_beat = (point, sd**-2, converged), evidence
    if best is None:
        inform(
            "idle covariates", "The covariates say nothing clear about π0, so all genes share one."
        )
        return replace(plain, pi0=np.full(len(data), prior.pi0))

    point, ridge, converged = best
    slopes, weights = np.split(point, [len(covariates)])
    odds = problem.null_odds(slopes)
    pi0 = odds / (odds + weights.sum())
    average = np.zeros(len(allowed))
    average[allowed] = np.r_[pi0.mean(), (1 - pi0.mean()) * weights / weights.sum()]
    costs = plain.other_costs + ridge * float(slopes @ slopes) / 2
    return PriorFit(
        replace(plain.prior, weights=average),
        plain.converged and converged,
        pi0=pi0,
        other_costs=costs,
    )


def _allowed_components(prior: Prior, data: Observations) -> BoolArray:
    """All but those narrower than both the noise and any that the plain fit needed.

    They look just like the null, so the fit could use them to bend the logistic curve, and would
    then count null genes as non-null.
    """
    size = np.abs(prior.scales)
    narrowest = np.min(size, where=(size > 0) & (prior.weights > 0), initial=size.max())
    return (size == 0) | (size >= min(narrowest, np.median(data.se)))


@dataclass(frozen=True)
class _Problem:
    """A point is the slopes followed by the non-null weights."""

    likelihood: FloatArray
    covariates: FloatArray
    null_penalty: float

    def null_odds(self, slopes: FloatArray) -> FloatArray:
        return np.exp(np.clip(slopes @ self.covariates, -50, 50))

    def objective(self, point: FloatArray, ridge: float) -> float:
        """Ash's objective, with its penalty on the rows' mean log π₀."""
        slopes, weights = np.split(point, [len(self.covariates)])
        odds = self.null_odds(slopes)
        total = odds + weights.sum()
        loglik = np.log((odds * self.likelihood[0] + weights @ self.likelihood[1:]) / total).sum()
        return (
            loglik + self.null_penalty * np.log(odds / total).mean() - ridge * slopes @ slopes / 2
        )

    def maximize(self, point: FloatArray, ridge: float) -> tuple[FloatArray, float, bool]:
        """The best point, Laplace's approximation of the marginal likelihood, and convergence."""
        count, value = len(self.covariates), self.objective(point, ridge)
        for _ in range(_MAX_STEPS):
            gradient, information = self._derivatives(point, ridge)
            step = _step_with_free_slopes(information, gradient, point, count)
            promise = gradient @ step
            sizes = 0.5 ** np.arange(30) if promise > _TOLERANCE else ()
            size = next((s for s in sizes if self.objective(point + s * step, ridge) > value), None)
            if size is None:
                break
            point = np.r_[(point + size * step)[:count], np.maximum(point + size * step, 0)[count:]]
            value = self.objective(point, ridge)
        volume = np.linalg.slogdet(information[:count, :count] / ridge)[1] / 2
        return point, value - volume, bool(promise < 1e4 * _TOLERANCE)

    def _derivatives(self, point: FloatArray, ridge: float) -> tuple[FloatArray, FloatArray]:
        """The gradient, and the outer product of the rows' scores in place of the curvature."""
        count, rows_in_all = len(self.covariates), self.likelihood.shape[1]
        slopes, weights = np.split(point, [count])
        all_odds, penalty = self.null_odds(slopes), self.null_penalty / rows_in_all
        gradient = np.r_[-ridge * slopes, np.zeros(len(weights))]
        information = np.diag(np.r_[np.full(count, ridge), np.zeros(len(weights))])
        for rows in blocks(rows_in_all):
            odds, likelihood, x = all_odds[rows], self.likelihood[:, rows], self.covariates[:, rows]
            total, density = odds + weights.sum(), odds * likelihood[0] + weights @ likelihood[1:]
            lfdr, pi0 = odds * likelihood[0] / density, odds / total
            scores = np.vstack([(lfdr - pi0) * x, likelihood[1:] / density - 1 / total])
            gradient += scores.sum(axis=1)
            gradient[:count] += penalty * x @ (1 - pi0)
            gradient[count:] -= penalty * np.sum(1 / total)
            information += scores @ scores.T
            information[count:, count:] += penalty * np.sum(total**-2)
        return gradient, information


def _step_with_free_slopes(
    information: FloatArray, gradient: FloatArray, point: FloatArray, count: int
) -> FloatArray:
    """A Newton step that keeps the weights non-negative, with the slopes profiled out."""
    slopes, weights = slice(count), slice(count, None)
    response = np.linalg.solve(
        information[slopes, slopes],
        np.column_stack([gradient[slopes], information[slopes, weights]]),
    )
    reduced = (
        np.column_stack([gradient[weights], information[weights, weights]])
        - information[weights, slopes] @ response
    )
    now = point[weights]
    change = nonnegative_step(reduced[:, 1:], -reduced[:, 0], now, now) - now
    return np.r_[response[:, 0] - response[:, 1:] @ change, change]
