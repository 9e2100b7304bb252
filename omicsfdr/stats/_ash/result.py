"""The result of adaptive shrinkage, and all that can be asked of its posteriors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import xlogy

from omicsfdr._utils.arguments import as_count, as_number
from omicsfdr._utils.messages import InputError
from omicsfdr.stats._ash.observations import Observations, observe
from omicsfdr.stats._ash.posterior import AveragePosterior, Posterior, Update, independent_update
from omicsfdr.stats._ash.prior_fit import PriorFit
from omicsfdr.stats._ash.priors import Prior
from omicsfdr.stats._numerics.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    as_vector,
    cached_blocks,
    restore_rows,
)
from omicsfdr.stats._numerics.rates import tail_mean


@dataclass(frozen=True, eq=False)
class Model:
    """Estimates with their prior, and the weight that a result gives to the posteriors of those."""

    effect: FloatArray
    se: FloatArray
    df: FloatArray | None
    prior: Prior
    pi0: float | FloatArray
    weight: float = 1.0

    def observed(self) -> tuple[Observations, BoolArray]:
        """The usable rows as the prior sees them, and where they stand."""
        data, usable = observe(self.effect, self.se, self.df)
        data = on_prior_scale(data, type(self.prior), self.prior.alpha)
        if isinstance(self.pi0, np.ndarray):
            data = replace(data, pi0=self.pi0[usable])
        return data, usable


@dataclass(frozen=True, eq=False, repr=False)
class AshResult:
    """Posteriors of the true effects. Rows keep the input's order, with NaN where unusable.

    Attributes
    ----------
    effect, se, df : numpy.ndarray
        The input. `df` is None if it wasn't given.
    mean, sd : numpy.ndarray
        Posterior mean, which is the shrunken effect, and standard deviation.
    lfdr : numpy.ndarray
        Local false discovery rate: the probability that the effect is exactly zero.
    lfsr : numpy.ndarray
        Local false sign rate: the probability that it is zero or has the less likely sign.
    qvalue, svalue : numpy.ndarray
        The mean lfdr, or lfsr, of all rows that are at least as convincing.
    pi0 : float or numpy.ndarray
        The prior's weight on its point mass. With covariates there is one for each row.
    prior : Prior
        The distribution of true effects. With covariates, its average over the rows.
    loglik, penalized_loglik : float
        The log-likelihood of the effects, and the objective that was maximised.
    converged : bool
        Whether the conditions for a maximum hold.

    Examples
    --------
    >>> from omicsfdr import stats
    >>> rng = np.random.default_rng(0)
    >>> fit = stats.ash(np.r_[6.0, rng.normal(0, 2, 99), rng.normal(0, 1, 900)], 1.0)
    >>> lower, upper = fit.interval(0.95)
    >>> bool(0 < lower[0] < fit.mean[0] < upper[0])
    True
    >>> fit.sample(10, seed=1).shape
    (10, 1000)
    """

    effect: FloatArray
    se: FloatArray
    df: FloatArray | None
    mean: FloatArray
    sd: FloatArray
    lfdr: FloatArray
    lfsr: FloatArray
    qvalue: FloatArray
    svalue: FloatArray
    pi0: float | FloatArray
    prior: Prior
    loglik: float
    penalized_loglik: float
    converged: bool

    @property
    def alpha(self) -> float:
        """The prior is that of effect / se^alpha."""
        return self.prior.alpha

    @property
    def mode(self) -> float:
        """The value that effects are shrunk toward."""
        return self.prior.mode

    def cdf(self, x: ArrayLike) -> FloatArray:
        """Posterior P(effect ≤ `x`), for one `x` or one per row."""
        cut = as_vector(x, "x", len(self.effect))
        return self._map(lambda posterior, rows: posterior.tail(cut[rows], -1))

    def quantile(self, probability: ArrayLike) -> FloatArray:
        """Posterior quantile, for one `probability` or one per row, strictly between 0 and 1."""
        level = as_vector(probability, "probability", len(self.effect))
        if not ((level > 0) & (level < 1)).all():
            raise InputError("probability must be strictly between 0 and 1, such as 0.975.")
        return self._map(lambda posterior, rows: posterior.quantile(level[rows]))

    def interval(self, level: float = 0.95) -> tuple[FloatArray, FloatArray]:
        """Lower and upper ends of the equal-tailed credible interval.

        An end is exactly the prior's mode where it falls within the point mass.
        """
        level = as_number(level, "level", 0, 1, strict=True)
        return self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)

    def sample(self, size: int = 1, *, seed: int | np.random.Generator = 0) -> FloatArray:
        """Draws from the posteriors, as `size` × rows. The same `seed` gives the same draws."""
        shape = as_count(size, "size", 1), len(self.effect)
        uniform = np.maximum(np.random.default_rng(seed).random(shape).ravel(), 2.0**-53)
        draws = self._map(lambda posterior, rows: posterior.quantile(uniform[rows]), copies=size)
        return draws.reshape(shape)

    def lfsr_beyond(self, threshold: float) -> FloatArray:
        """The chance of error in claiming that the effect exceeds `threshold` in its direction.

        This is 1 − max(P(effect > threshold), P(effect < −threshold)). At 0 it is the lfsr.
        """
        threshold = as_number(threshold, "threshold", 0)
        return self._map(lambda posterior, _: posterior.false_sign_rate(threshold))

    def svalue_beyond(self, threshold: float) -> FloatArray:
        """The mean of `lfsr_beyond` over all rows that are at least as convincing."""
        return tail_mean(self.lfsr_beyond(threshold))

    def to_frame(self) -> pd.DataFrame:
        """The input and the posterior summaries, one row each."""
        names = ["effect", "se", "mean", "sd", "lfdr", "lfsr", "qvalue", "svalue"]
        names += ["pi0"] * np.ndim(self.pi0)
        return pd.DataFrame({name: getattr(self, name) for name in names})

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({np.isfinite(self.mean).sum():,} of {len(self.mean):,} rows, "
            f"family={self.prior.family!r}, pi0={np.nanmean(self.pi0):.3f}, "
            f"{np.sum(self.svalue <= 0.05):,} with s ≤ 0.05"
            f"{'' if self.converged else ', not converged'})"
        )

    @property
    def _update(self) -> Update:
        return independent_update

    @property
    def _models(self) -> list[Model]:
        return [Model(self.effect, self.se, self.df, self.prior, self.pi0)]

    def _map(
        self, summary: Callable[[Posterior, IntArray], FloatArray], copies: int = 1
    ) -> FloatArray:
        """Summarise the posteriors block by block, over `copies` of the rows laid end to end."""
        models = self._models
        data, (usable, *_) = zip(*(model.observed() for model in models), strict=True)
        places = np.flatnonzero(np.tile(usable, copies))
        values = np.full(copies * len(usable), np.nan)
        for block in cached_blocks(len(places), sum(model.prior._in_use for model in models)):
            rows = np.arange(block.start, block.stop) % len(data[0])
            parts = [
                Posterior(model.prior, own[rows], self._update)
                for model, own in zip(models, data, strict=True)
            ]
            weights = [model.weight for model in models]
            posterior = AveragePosterior(weights, parts) if parts[1:] else parts[0]
            values[places[block]] = summary(posterior, places[block])
        return values


_Result = TypeVar("_Result", bound=AshResult)


def with_room_for_an_effect(result: _Result) -> _Result:
    """Raise a prior's share of real effects to one row's worth, spread evenly over its scales.

    The maximum likelihood often lies at π₀ = 1, which would say of every row that it surely doesn't
    change. No number of rows can show that.
    """
    prior, rows = result.prior, np.count_nonzero(~np.isnan(result.mean))
    lacking = prior.pi0 - rows / (rows + 1)
    if lacking <= 0 or np.ndim(result.pi0) or len(prior.scales) < 2:
        return result
    moved = np.where(prior.scales == 0, -1, 1 / (len(prior.scales) - 1))
    fit = PriorFit(replace(prior, weights=prior.weights + lacking * moved), result.converged)
    summaries = summarize(fit, *result._models[0].observed(), 0, result._update)
    del summaries["loglik"], summaries["penalized_loglik"]  # Those stay the maximum's.
    return replace(result, **summaries)


def on_prior_scale(data: Observations, family: type[Prior], alpha: float) -> Observations:
    """The rows as a prior of this family sees them."""
    return (data if family._takes_t_noise else data.with_normal_noise()).rescaled(alpha)


def summarize(
    fit: PriorFit,
    data: Observations,
    usable: BoolArray,
    null_penalty: float,
    update: Update = independent_update,
) -> dict[str, Any]:
    """The fields of a result that follow from its prior."""
    prior, data = fit.prior, replace(data, pi0=fit.pi0)
    mean, sd, lfdr, lfsr = np.empty((4, len(data)))
    loglik = data.log_jacobian
    for rows in cached_blocks(len(data), prior._in_use):
        posterior = Posterior(prior, data[rows], update)
        mean[rows], sd[rows] = posterior.mean_and_sd
        lfdr[rows], lfsr[rows] = posterior.mass_at(0), posterior.false_sign_rate()
        loglik += posterior.log_evidence.sum()
    np.maximum(lfsr, lfdr, out=lfsr)
    null_term = np.mean(
        xlogy(null_penalty * (prior.scales[0] == 0), prior.pi0 if fit.pi0 is None else fit.pi0)
    )
    per_row = {"mean": mean, "sd": sd, "lfdr": lfdr, "lfsr": lfsr}
    per_row |= {"qvalue": tail_mean(lfdr), "svalue": tail_mean(lfsr)}
    return {name: restore_rows(values, usable) for name, values in per_row.items()} | {
        "pi0": prior.pi0 if data.pi0 is None else restore_rows(data.pi0, usable),
        "prior": prior,
        "loglik": float(loglik),
        "penalized_loglik": float(loglik + null_term - fit.other_costs),
        "converged": fit.converged,
    }
