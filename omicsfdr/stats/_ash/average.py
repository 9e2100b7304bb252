"""The average of ash's posteriors with a broad response and without one."""

from dataclasses import dataclass

import numpy as np

from omicsfdr.stats._ash.posterior import mixture_moments
from omicsfdr.stats._ash.priors import Prior
from omicsfdr.stats._ash.result import AshResult, Model
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray
from omicsfdr.stats._numerics.rates import tail_mean


@dataclass(frozen=True, eq=False, repr=False)
class AveragedResult(AshResult):
    """An `AshResult` whose posteriors and `pi0` are averaged over two cases.

    `prior` and the log-likelihoods are those of the likelier case. `effect`, `se` and `df` are the
    single test that stands for both.
    """

    probability: float
    response_effect: FloatArray
    response_se: FloatArray
    response_df: FloatArray | None
    response_prior: Prior
    response_pi0: float | FloatArray
    chance_effect: FloatArray
    chance_se: FloatArray
    chance_df: FloatArray | None
    chance_prior: Prior
    chance_pi0: float | FloatArray

    @property
    def _models(self) -> list[Model]:
        response = self.response_effect, self.response_se, self.response_df
        chance = self.chance_effect, self.chance_se, self.chance_df
        return [
            Model(*response, self.response_prior, self.response_pi0, self.probability),
            Model(*chance, self.chance_prior, self.chance_pi0, 1 - self.probability),
        ]


def average(
    if_response: AshResult,
    if_chance: AshResult,
    probability: float,
    single_test: tuple[FloatArray, FloatArray, FloatArray],
) -> AveragedResult:
    """Mix two fits to the same rows, given the `probability` of the first."""
    fits, weights = (if_response, if_chance), np.array([probability, 1 - probability])
    means, sds, lfdrs, lfsrs = np.stack([[f.mean, f.sd, f.lfdr, f.lfsr] for f in fits], axis=1)
    mean, sd = mixture_moments(weights, means, sds)
    # Each fit's chance that the effect isn't above zero, and that it isn't below.
    other_side = 1 - lfsrs + lfdrs
    is_up = np.array([_is_likelier_up(one) for one in fits])
    wrong = np.where([is_up, ~is_up], lfsrs, other_side)
    lfdr, lfsr = np.minimum([weights @ lfdrs, np.min(weights @ wrong, axis=0)], 1)
    likelier = fits[probability < 0.5]
    pi0 = probability * if_response.pi0 + (1 - probability) * if_chance.pi0
    cases = (getattr(f, name) for f in fits for name in ("effect", "se", "df", "prior", "pi0"))
    return AveragedResult(
        *single_test,
        mean,
        sd,
        lfdr,
        lfsr,
        tail_mean(lfdr),
        tail_mean(lfsr),
        pi0,
        likelier.prior,
        likelier.loglik,
        likelier.penalized_loglik,
        if_response.converged and if_chance.converged,
        probability,
        *cases,
    )


def _is_likelier_up(fit: AshResult) -> BoolArray:
    """Under a prior that is symmetric about zero, the estimate's own sign is the likelier."""
    if fit.prior._is_symmetric and fit.mode == 0:
        return fit.effect >= 0
    return fit.cdf(0) - fit.lfdr <= (1 - fit.lfdr) / 2
