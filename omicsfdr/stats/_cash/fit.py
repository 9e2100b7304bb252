"""Adaptive shrinkage with correlated noise (Sun and Stephens 2018)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from omicsfdr._utils.arguments import as_count, as_number
from omicsfdr._utils.messages import InputError, warn
from omicsfdr._utils.parallel import on_one_thread
from omicsfdr.stats._ash.covariate_prior import adapt_prior
from omicsfdr.stats._ash.observations import checked_input, observe
from omicsfdr.stats._ash.posterior import Update
from omicsfdr.stats._ash.prior_fit import PriorFit, PriorSpace, checked_grid
from omicsfdr.stats._ash.priors import NormalPrior
from omicsfdr.stats._ash.result import AshResult, summarize
from omicsfdr.stats._cash.noise import Noise
from omicsfdr.stats._cash.noise_fit import SUPPORT, JointProblem, fit_null_noise
from omicsfdr.stats._numerics.arrays import FloatArray, as_vector, require_rows
from omicsfdr.stats._numerics.checks import FEW_ROWS, check_prior
from omicsfdr.stats._numerics.regression import as_design

_HIGHEST_ORDER = 20


@dataclass(frozen=True, eq=False, repr=False)
class CashResult(AshResult):
    """All that an `AshResult` has, and the noise.

    Attributes
    ----------
    noise : Noise
        The fitted distribution of (effect − truth) / se.
    """

    noise: Noise

    @property
    def _update(self) -> Update:
        return self.noise._update


@on_one_thread()
def cash(
    effect: ArrayLike,
    se: ArrayLike,
    *,
    df: ArrayLike | None = None,
    order: int = 10,
    gamma: float = 10.0,
    rho: float = 0.5,
    null_weight: float = 10.0,
    grid: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
) -> CashResult:
    r"""Shrink effects as `ash` does, while learning how correlation has distorted the noise.

    The model is :math:`\hat\beta_j = \beta_j + s_j Z_j`, with ash's normal prior on :math:`\beta_j`
    and :math:`Z_j \sim \varphi + \sum_{l \le L} \omega_l \varphi^{(l)} / \sqrt{l!}`. The objective
    is ash's, less :math:`\gamma \sum_{l \text{ even}} |\omega_l| / \rho^{l/2}`.

    Parameters
    ----------
    effect, se, df, null_weight, grid
        As in `ash`, with the normal family.
    covariates
        As in `ash`. The noise is fitted without them first, and then held fixed.
    order
        L, the number of terms in the noise's density, up to 20. With 0 this is ash.
    gamma
        γ, the penalty on noise that departs from N(0, 1).
    rho
        ρ, a typical correlation between genes. A smaller one penalises higher terms more.

    Returns
    -------
    CashResult
        The same as `ash` gives, and the `noise`.

    References
    ----------
    Sun L, Stephens M (2018). Solving the empirical Bayes normal means problem with correlated
    noise. arXiv:1812.07488.

    Examples
    --------
    No gene has any effect here, but the noise is too wide in its shoulders:

    >>> rng = np.random.default_rng(0)
    >>> se = rng.lognormal(0, 0.5, 10_000)
    >>> effect = se * rng.normal(rng.choice([-1.2, 1.2], 10_000), 0.8)
    >>> int(np.sum(of.stats.ash(effect, se).qvalue <= 0.1)) > 100
    True
    >>> int(np.sum(cash(effect, se).qvalue <= 0.1))
    0
    """
    effect, se, df = checked_input(effect, se, df)
    data, usable = observe(effect, se, df)
    data = data.with_normal_noise()
    penalty = _omega_penalty(order, gamma, rho)
    null_penalty = as_number(null_weight, "null_weight", 1) - 1
    space = PriorSpace(
        NormalPrior, None if grid is None else checked_grid(grid), True, null_penalty
    )

    design = None if covariates is None else as_design(covariates, len(effect))[usable]

    tempered = data.tempered()
    if order == 0:
        fit = space.best(tempered, mode=0.0, alpha=0.0)
        noise = Noise(np.zeros(0), fit.converged)
    else:
        problem = JointProblem(space.even_prior(tempered), tempered, null_penalty, penalty)
        prior, noise = problem.solve()
        fit = PriorFit(prior, noise.converged, other_costs=float(penalty @ np.abs(noise.omega)))
    if design is not None:
        fit = adapt_prior(fit, tempered, design, null_penalty, noise._update)

    summaries = summarize(fit, data, usable, null_penalty, noise._update)
    result = CashResult(effect, se, df, **summaries, noise=noise)
    check_prior("cash", result, len(data), max(FEW_ROWS, len(fit.prior.scales)))
    return result


def ecn(z: ArrayLike, *, order: int = 10, gamma: float = 10.0, rho: float = 0.5) -> Noise:
    """Fit the exchangeable correlated noise model to z-scores that are known to be null.

    Parameters
    ----------
    z
        Null z-scores, such as those of a mock comparison. Missing ones are left out.
    order, gamma, rho
        As in `cash`.

    Returns
    -------
    Noise
        The distribution that correlation gave them.

    Examples
    --------
    >>> noise = ecn(np.random.default_rng(0).normal(0.2, 0.9, 10_000))
    >>> round(noise.mean, 1), round(noise.sd, 1)
    (0.2, 0.9)
    """
    z = as_vector(z, "z")
    require_rows(np.isfinite(z), "a finite z")
    z = z[np.isfinite(z)]
    if np.abs(z).max() > 2 * SUPPORT:
        raise InputError(
            f"|z| reaches {np.abs(z).max():.3g}, which no correlation between N(0, 1) errors "
            "gives. For z-scores that include real effects, use cash."
        )
    penalty = _omega_penalty(order, gamma, rho)
    noise = fit_null_noise(z, penalty) if order else Noise(np.zeros(0))
    if not noise.converged:
        warn("not converged", "ecn didn't converge. Try a lower order, or a larger gamma.")
    return noise


def _omega_penalty(order: int, gamma: float, rho: float) -> FloatArray:
    """Equation (10): nothing for the odd terms, which shift and skew the noise."""
    degree = np.arange(1, as_count(order, "order", 0, _HIGHEST_ORDER) + 1)
    gamma, rho = as_number(gamma, "gamma", 0), as_number(rho, "rho", 0.01, 1)
    return np.where(degree % 2, 0, gamma / rho ** (degree / 2))
