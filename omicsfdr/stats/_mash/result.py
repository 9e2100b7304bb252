"""The result of mash, for all groups and for one, and all that can be asked of its posteriors."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from omicsfdr._utils.arguments import as_number
from omicsfdr._utils.parallel import progress
from omicsfdr.stats._ash.priors import NormalPrior, Prior
from omicsfdr.stats._ash.result import Model
from omicsfdr.stats._mash.estimates import Estimates
from omicsfdr.stats._mash.marginal import Marginal
from omicsfdr.stats._mash.prior import JointPosterior, JointPrior
from omicsfdr.stats._numerics.arrays import FloatArray, Rows
from omicsfdr.stats._numerics.rates import tail_means


def pairwise_sharing(
    mean: FloatArray, lfsr: FloatArray, factor: float, cutoff: float
) -> FloatArray:
    """Groups × groups: the share of genes whose effects have one sign and are within `factor`.

    It is taken over the genes that were tested in both groups, and have an lfsr below `cutoff` in
    either. Without any, it is NaN.
    """
    factor = as_number(factor, "factor", 0, 0.99)
    cutoff = as_number(cutoff, "lfsr", 0, 1, strict=True)
    somewhere = (lfsr < cutoff).any(axis=1)
    mean, is_clear = mean[somewhere], lfsr[somewhere] < cutoff
    size, sign, tested = np.abs(mean), np.sign(mean), ~np.isnan(mean)
    sharing = np.full((mean.shape[1],) * 2, np.nan)
    for group, row in enumerate(sharing):
        own = np.s_[:, [group]]
        counted = (is_clear | is_clear[own]) & tested & tested[own]
        alike = (sign == sign[own]) & (size > factor * size[own]) & (size[own] > factor * size)
        total = counted.sum(axis=0)
        np.divide(np.sum(alike & counted, axis=0), total, out=row, where=total > 0)
    return sharing


def prior_units(effect: FloatArray, se: FloatArray, alpha: float) -> FloatArray:
    """Each entry's se^α, and 1 where it wasn't tested."""
    return np.where(np.isnan(effect), 1, se) ** alpha


@dataclass(frozen=True, eq=False)
class JointModel:
    """All that a fit learned or was told, which gives any gene its posterior."""

    prior: JointPrior
    correlation: FloatArray
    # The factor by which regularising the correlation made each group's se grow.
    widening: FloatArray
    smallest_se: float
    # For each gene, as in `Estimates.of`.
    common: FloatArray | None = None
    # The prior is that of effect / se^alpha.
    alpha: float = 0.0

    def summarize(
        self,
        effect: FloatArray,
        se: FloatArray,
        df: FloatArray | None,
        count: int,
        summaries: Callable[[Marginal, FloatArray], Sequence[FloatArray]],
        groups: Sequence[int] | None = None,
        genes: Rows = np.s_[:],
    ) -> tuple[FloatArray, float]:
        """`count` summaries × genes × groups, with NaN where `effect` is; and the log-likelihood.

        `summaries` gets posteriors in the prior's units, and the size of those. Given `groups`, the
        others are left NaN too. Given `genes`, the others are left out.
        """
        unit = prior_units(effect, se, self.alpha)
        effect, se = effect / unit, se / unit * self.widening
        data = Estimates.of(effect, se, df, self.correlation, self.smallest_se, self.common)
        data, unit = data[genes], unit[genes]
        values = np.full((count, *unit.shape), np.nan)
        loglik = -float(np.sum(np.log(unit), where=data.informative))
        for block in progress(list(data.blocks()), "mash: posteriors"):
            posterior = JointPosterior(self.prior, data[block].with_t_excess(self.prior.grid))
            loglik += posterior.loglik
            for tested, group, marginal in posterior.marginals(groups or range(data.groups)):
                rows = block.start + tested
                values[:, rows, group] = summaries(marginal, unit[rows, group])
        return values, loglik

    def interval(
        self,
        effect: FloatArray,
        se: FloatArray,
        df: FloatArray | None,
        level: float,
        groups: Sequence[int] | None = None,
        genes: Rows = np.s_[:],
    ) -> tuple[FloatArray, FloatArray]:
        """The ends of the equal-tailed credible intervals."""
        level = as_number(level, "level", 0, 1, strict=True)
        ends = (1 - level) / 2, (1 + level) / 2
        (lower, upper), _ = self.summarize(
            effect,
            se,
            df,
            2,
            lambda one, unit: [one.quantile(end) * unit for end in ends],
            groups,
            genes,
        )
        return lower, upper


@dataclass(frozen=True, eq=False, repr=False)
class MashResult:
    """Posteriors of the true effects, as genes × groups, with NaN where a gene wasn't tested.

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
        The mean lfdr, or lfsr, of the genes that are at least as convincing in the same group.
    loglik : float
        The log-likelihood of the effects. With `df`, that of their widened normal errors.
    converged : bool
        Whether the conditions for a maximum hold for the weights.

    Examples
    --------
    >>> from omicsfdr import stats
    >>> rng = np.random.default_rng(0)
    >>> truth = np.outer(np.r_[3.0, rng.normal(0, 2, 199), np.zeros(800)], [1, 1, 0])
    >>> fit = stats.mash(truth + rng.normal(0, 0.5, truth.shape), 0.5)
    >>> fit.weights.drop("null").idxmax()
    'equal in group 0, group 1'
    >>> fit.sharing().round(1)[0]
    array([1., 1., 0.])
    >>> lower, upper = fit.interval(0.95)
    >>> lower[0] > 0
    array([ True,  True, False])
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
    loglik: float
    converged: bool
    _model: JointModel

    @property
    def weights(self) -> pd.Series:
        """The prior's weight on "null" and on each pattern, summed over scales."""
        prior = self._model.prior
        names = ["null", *(pattern.name for pattern in prior.patterns)]
        values = [prior.null_weight, *prior.weights.sum(axis=1)]
        if prior.separate is not None:
            names, values = [*names, "separate"], [*values, prior.separate_weight]
        return pd.Series(values, pd.Index(names, name="pattern"), name="weight")

    @property
    def patterns(self) -> dict[str, FloatArray]:
        """Each pattern's covariance between groups, with a largest variance of 1."""
        return {pattern.name: pattern.covariance for pattern in self._model.prior.patterns}

    @property
    def grid(self) -> FloatArray:
        """The scales at which each pattern was tried."""
        return self._model.prior.grid

    @property
    def correlation(self) -> FloatArray:
        """The correlation of errors between groups, as it was used."""
        return self._model.correlation

    @property
    def alpha(self) -> float:
        """The patterns and the grid are those of effect / se^alpha."""
        return self._model.alpha

    @property
    def pi0(self) -> FloatArray:
        """For each group, the prior probability that an effect is exactly zero."""
        return np.array([self._model.prior.margin(g)[0][0] for g in range(self.mean.shape[1])])

    def interval(self, level: float = 0.95) -> tuple[FloatArray, FloatArray]:
        """Lower and upper ends of the equal-tailed credible intervals.

        An end is exactly zero where it falls within the point mass.
        """
        return self._model.interval(self.effect, self.se, self.df, level)

    def lfsr_beyond(self, threshold: float) -> FloatArray:
        """The chance of error in claiming that the effect exceeds `threshold` in its direction."""
        threshold = as_number(threshold, "threshold", 0)
        rates, _ = self._model.summarize(
            self.effect,
            self.se,
            self.df,
            1,
            lambda one, unit: [one.false_sign_rate(threshold / unit)],
        )
        return rates[0]

    def svalue_beyond(self, threshold: float) -> FloatArray:
        """The mean of `lfsr_beyond` over the group's genes that are at least as convincing."""
        return tail_means(self.lfsr_beyond(threshold))

    def sharing(self, factor: float = 0.5, lfsr: float = 0.05) -> FloatArray:
        """Groups × groups: how often two groups have much the same effect.

        Among the genes that were tested in both and have an lfsr below `lfsr` in either, this is
        the share for which the ratio of the posterior means is between `factor` and its inverse.
        A `factor` of 0 asks only for the same sign. It is NaN if there are no such genes.
        """
        return pairwise_sharing(self.mean, self.lfsr, factor, lfsr)

    def __repr__(self) -> str:
        genes, groups = self.mean.shape
        return (
            f"MashResult({genes:,} genes × {groups} groups, "
            f"{np.sum(self.svalue <= 0.05):,} effects with s ≤ 0.05"
            f"{'' if self.converged else ', not converged'})"
        )


_PER_GENE = "effect se df mean sd lfdr lfsr qvalue svalue".split()


@dataclass(frozen=True, eq=False)
class Shared:
    """What belongs to all groups. It is stored once, with the first."""

    model: JointModel
    loglik: float
    correlation_from: str


@dataclass(frozen=True, eq=False, repr=False)
class MashGroup:
    """One group's column of a `MashResult`, which is `joint`. `prior` is the group's margin."""

    effect: FloatArray
    se: FloatArray
    df: FloatArray | None
    mean: FloatArray
    sd: FloatArray
    lfdr: FloatArray
    lfsr: FloatArray
    qvalue: FloatArray
    svalue: FloatArray
    pi0: float
    prior: Prior
    converged: bool
    place: int
    shared: Shared | None
    # Set when the result is read back.
    every_group: Callable[[], Sequence["MashGroup"]] | None = None

    mode = 0.0

    @property
    def alpha(self) -> float:
        """The prior is that of effect / se^alpha."""
        return self.prior.alpha

    @property
    def _models(self) -> list[Model]:
        return [Model(self.effect, self.se, self.df, self.prior, self.pi0)]

    @cached_property
    def joint(self) -> MashResult:
        """The fit of all groups."""
        assert self.every_group is not None
        groups = self.every_group()
        assert groups[0].shared is not None
        arrays: dict[str, Any] = dict.fromkeys(_PER_GENE)
        for name in _PER_GENE:
            if getattr(self, name) is not None:
                arrays[name] = np.column_stack([getattr(group, name) for group in groups])
        shared = groups[0].shared
        return MashResult(
            **arrays, loglik=shared.loglik, converged=self.converged, _model=shared.model
        )

    def interval(self, level: float = 0.95) -> tuple[FloatArray, FloatArray]:
        """Lower and upper ends of the group's equal-tailed credible intervals."""
        fit = self.joint
        lower, upper = fit._model.interval(fit.effect, fit.se, fit.df, level, [self.place])
        return lower[:, self.place], upper[:, self.place]

    def __repr__(self) -> str:
        return (
            f"One group of a mash fit ({np.isfinite(self.mean).sum():,} of {len(self.mean):,} "
            f"rows, pi0={self.pi0:.3f}, {np.sum(self.svalue <= 0.05):,} with s ≤ 0.05)"
        )


def split_by_group(result: MashResult, correlation_from: str) -> Iterator[MashGroup]:
    """Each group's part, in order."""
    shared = Shared(result._model, result.loglik, correlation_from)
    arrays = {name: getattr(result, name) for name in _PER_GENE}
    for place in range(result.mean.shape[1]):
        own: dict[str, Any] = {
            name: None if whole is None else whole[:, place] for name, whole in arrays.items()
        }
        prior = NormalPrior(*result._model.prior.margin(place), 0.0, result.alpha)
        yield MashGroup(
            **own,
            pi0=prior.pi0,
            prior=prior,
            converged=result.converged,
            place=place,
            shared=None if place else shared,
        )
