"""The prior of a gene's effects in all groups, and the posteriors that follow from it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from omicsfdr.stats._mash.estimates import Estimates, Spectrum
from omicsfdr.stats._mash.input import Pattern
from omicsfdr.stats._mash.marginal import Marginal
from omicsfdr.stats._numerics.arrays import FloatArray, IntArray
from omicsfdr.stats._numerics.mixture import fit_weights, scale_rows
from omicsfdr.stats._numerics.tails import LOG_ROOT_2PI

# A pattern that leaves a difference less than this share of its variance makes the effects equal.
_EQUAL = 1e-12


@dataclass(frozen=True, eq=False)
class Separate:
    """The part of the prior in which each group has an ash prior of its own, independently.

    No pattern can stand for this: "independent" gives a gene an effect in every group or in none,
    so a gene that changes in two unrelated groups would get calls in the others too.
    """

    # The SDs of the normals, the first of which is 0; and groups × their weights.
    scales: FloatArray
    weights: FloatArray

    @classmethod
    def fit(cls, data: Estimates, grid: FloatArray, counts: FloatArray, penalty: float) -> Self:
        """Fit each group alone, to genes that stand for `counts` genes each."""
        scales = np.append(0.0, grid)
        weights = np.tile(scales == 0, (data.groups, 1)).astype(float)
        for group, genes in enumerate(data.tested.T & (counts > 0)):
            if genes.any():
                likelihood = _log_evidence(data, group, scales) + data.t_excess(group, scales)
                likelihood = np.ascontiguousarray(likelihood[:, genes])
                scale_rows(likelihood)
                weights[group] = fit_weights(likelihood, penalty, counts=counts[genes]).weights
        return cls(scales, weights)

    def log_bayes_factor(self, data: Estimates) -> FloatArray:
        """The log of each gene's likelihood over that of no effect, for one block of genes."""
        total = self._loglik(data) - data.null_loglik
        if data.excess is not None:
            for group in range(data.groups):
                total += self._log_shares(data, group)[1] * data.informative[:, group]
        return total

    def _loglik(self, data: Estimates) -> FloatArray:
        """Take the groups in turn, keeping what they say of the errors to come as a normal.

        This is assumed density filtering. It gives a proper density, which is the exact one if the
        errors are independent or there are no effects.
        """
        # Groups with the least effects say most about the errors, so they go first.
        order = np.argsort(self.weights @ self.scales**2, kind="stable")
        expected, total = np.zeros((len(data), data.groups)), np.zeros(len(data))
        covariance = data.in_groups(order).correlations(np.s_[:])
        for group in order:
            used = self.weights[group] > 0
            is_seen, se = data.informative[:, group], data.se[:, group]
            innovation = data.effect[:, group] / se - expected[:, 0]
            # A group that mirrors an earlier one has no variance left, and isn't informative.
            noise = np.where(is_seen, covariance[:, 0, 0], 1)
            variance = noise + (self.scales[used, None] / se) ** 2
            slopes = innovation / variance
            log_joint = np.log(self.weights[group, used, None])
            log_joint = log_joint - (innovation * slopes + np.log(variance)) / 2
            evidence = np.logaddexp.reduce(log_joint)
            total += np.where(is_seen, evidence - np.log(se) - LOG_ROOT_2PI, 0)

            share = np.exp(log_joint - evidence) * is_seen
            slope = np.sum(share * slopes, axis=0)[:, None]
            curvature = np.sum(share * (1 / variance - (slopes - slope.T) ** 2), axis=0)[:, None]
            link = covariance[:, 0, 1:]
            expected = expected[:, 1:] + link * slope
            covariance = covariance[:, 1:, 1:] - (link * curvature)[:, None] * link[:, :, None]
        return total

    def posterior(self, data: Estimates, group: int) -> Marginal:
        """The posteriors in one group, from its own estimates with their normal errors.

        The weights are such that they would sum to 1 with t errors.
        """
        genes = data.tested[:, group]
        log_shares, t_excess = self._log_shares(data, group)
        log_weights = (log_shares - t_excess)[:, genes]
        effect, se = data.effect[genes, group], data.se[genes, group]
        used = (self.weights[group] > 0) & (self.scales > 0)
        kept = self.scales[used, None] ** 2 / (self.scales[used, None] ** 2 + se**2)
        return Marginal(log_weights[0], log_weights[used], kept * effect, kept * se**2)

    def posterior_of_sum(self, data: Estimates, weights: FloatArray) -> Marginal:
        """Of a difference, whose two sides are independent. Each is zero, or else one normal."""
        # Side × (the chance of zero, the mean, the variance) × genes
        sides = np.zeros((2, 3, len(data)))
        sides[:, 0] = 1
        for group in np.flatnonzero(weights.any(axis=0)).tolist():
            genes, own = data.tested[:, group], self.posterior(data, group)
            weight, side = weights[genes, group], sides[int(weights[:, group].max() > 0)]
            side[0, genes] *= own.lfdr
            side[1:, genes] += weight * own.mean, (weight * own.sd) ** 2
        zero = np.clip(sides[:, 0], 1e-300, 1 - 1e-12)
        means = sides[:, 1] / (1 - zero)
        variances = np.maximum(sides[:, 2] / (1 - zero) - zero * means**2, 1e-200)
        # One side changes, the other does, or both do.
        changes = np.array([[1, 0], [0, 1], [1, 1]])
        log_weights = changes @ np.log1p(-zero) + (1 - changes) @ np.log(zero)
        return Marginal(np.log(zero).sum(axis=0), log_weights, changes @ means, changes @ variances)

    def _log_shares(self, data: Estimates, group: int) -> tuple[FloatArray, FloatArray]:
        """Each scale's posterior share with normal errors, and what t adds to the evidence."""
        log_shares, used = np.full((len(self.scales), len(data)), -np.inf), self.weights[group] > 0
        log_joint = _log_evidence(data, group, self.scales[used])
        log_joint += np.log(self.weights[group, used, None])
        log_shares[used] = log_joint - np.logaddexp.reduce(log_joint)
        with_t = log_shares[used] + data.t_excess(group, self.scales[used])
        return log_shares, np.logaddexp.reduce(with_t)


def _log_evidence(data: Estimates, group: int, scales: FloatArray) -> FloatArray:
    """Scales × genes: the normal log density of a group's effect / se, but for a constant."""
    effect, se = data.effect[:, group], data.se[:, group]
    widening = 1 + (scales[:, None] / se) ** 2
    return -((effect / se) ** 2 / widening + np.log(widening)) / 2


@dataclass(frozen=True, eq=False)
class JointPrior:
    """A mixture of no effect, each pattern at each scale of the grid, and separate effects.

    `weights` is patterns × grid. With the two other weights, it sums to 1.
    """

    patterns: tuple[Pattern, ...]
    grid: FloatArray
    null_weight: float
    weights: FloatArray
    separate_weight: float = 0.0
    separate: Separate | None = None

    def margin(self, group: int) -> tuple[FloatArray, FloatArray]:
        """One group's own prior: the weights and scales of normals, the first of which is zero."""
        sds = np.sqrt([pattern.covariance[group, group] for pattern in self.patterns])
        scales = np.append(0.0, np.outer(sds, self.grid))
        weights = np.append(self.null_weight, self.weights)
        if self.separate is not None:
            scales = np.append(scales, self.separate.scales)
            weights = np.append(weights, self.separate_weight * self.separate.weights[group])
        distinct, place = np.unique(scales, return_inverse=True)
        total = np.bincount(place, weights).astype(np.float64)
        used = (total > 0) | (distinct == 0)
        return total[used], distinct[used]

    def with_room_for_an_effect(self, genes: int) -> Self:
        """As in ash: no group's share of real effects is to be under one gene's worth."""
        groups = range(len(self.patterns[0].covariance))
        lacking = max(self.margin(group)[0][0] for group in groups) - genes / (genes + 1)
        in_all = np.flatnonzero([pattern.support.all() for pattern in self.patterns])
        if lacking <= 0 or not len(in_all):
            return self
        weights = self.weights * (1 - lacking)
        weights[in_all[0]] += lacking / len(self.grid)
        null, separate = (1 - lacking) * np.array([self.null_weight, self.separate_weight])
        return replace(self, weights=weights, null_weight=null, separate_weight=separate)

    def spread_over(self, original: IntArray, sign: FloatArray) -> Self:
        """The same prior for more groups, each of which is `sign` times one of these."""
        place, signs = np.ix_(original, original), np.outer(sign, sign)
        patterns = tuple(Pattern(one.name, one.covariance[place] * signs) for one in self.patterns)
        separate = self.separate and replace(self.separate, weights=self.separate.weights[original])
        return replace(self, patterns=patterns, separate=separate)


class _Part:
    """One pattern at the scales that have any weight, and what a block of genes says of it."""

    def __init__(
        self, pattern: Pattern, grid: FloatArray, weights: FloatArray, data: Estimates
    ) -> None:
        self.pattern, self.scales = pattern, grid[weights > 0]
        self.spectrum = Spectrum(pattern.factor, data)
        log_prior = np.log(weights[weights > 0, None])
        self.log_joint = log_prior + self.spectrum.log_bayes_factor(self.scales)
        self.log_total = np.logaddexp.reduce(self.log_joint)

    @cached_property
    def moments(self) -> tuple[FloatArray, FloatArray]:
        return self.spectrum.moments(self.scales)


class JointPosterior:
    """The posteriors of a block of genes. Each weight is the prior's times a Bayes factor."""

    def __init__(self, prior: JointPrior, data: Estimates) -> None:
        self._data, self._separate = data, prior.separate if prior.separate_weight > 0 else None
        with np.errstate(divide="ignore"):
            self._log_null = np.full(len(data), np.log(prior.null_weight))
        self._parts = [
            _Part(pattern, prior.grid, weights, data)
            for pattern, weights in zip(prior.patterns, prior.weights, strict=True)
            if (weights > 0).any()
        ]
        self._log_separate = np.full(len(data), -np.inf)
        if self._separate is not None:
            evidence = self._separate.log_bayes_factor(data)
            self._log_separate = np.log(prior.separate_weight) + evidence

    @property
    def loglik(self) -> float:
        """The log density of the block's effects."""
        log_joint = [self._log_null, *(part.log_total for part in self._parts), self._log_separate]
        return float(np.sum(np.logaddexp.reduce(log_joint) + self._data.null_loglik))

    def marginals(self, groups: Iterable[int]) -> Iterator[tuple[IntArray, int, Marginal]]:
        """For each of these groups, the genes that were tested in it and their posteriors there."""
        data = self._data
        for group in groups:
            if not len(genes := np.flatnonzero(data.tested[:, group])):
                continue
            marginal, errors = self._marginal(genes, group), data.t_errors(group)
            yield genes, group, errors.corrected(marginal) if errors else marginal

    def _marginal(self, genes: IntArray, group: int) -> Marginal:
        """The posteriors if this group's own errors were normal."""
        log_zeros, normals = [self._log_null[genes]], [np.empty((3, 0, len(genes)))]
        for part in self._parts:
            if part.pattern.support[group]:
                log_weights = part.log_joint - part.spectrum.t_excess(group, part.scales)
                means, variances = (values[genes, group].T for values in part.moments)
                normals.append(np.array([log_weights[:, genes], means, variances]))
            else:
                log_zeros.append(part.log_total[genes])
        if self._separate is not None:
            own = self._separate.posterior(self._data, group)
            log_zeros.append(own.log_zero + self._log_separate[genes])
            log_weights = own.log_weights + self._log_separate[genes]
            normals.append(np.array([log_weights, own.means, own.variances]))
        return Marginal(np.logaddexp.reduce(log_zeros), *np.concatenate(normals, axis=1))

    def of_sum(self, weights: FloatArray) -> Marginal:
        """Of each gene's effects times its `weights`. Patterns that make that 0 join the null."""
        log_zeros, normals = [self._log_null], [np.empty((3, 0, len(weights)))]
        for part in self._parts:
            is_equal = np.sum((weights @ part.pattern.factor) ** 2, axis=1) < _EQUAL
            log_zeros.append(np.where(is_equal, part.log_total, -np.inf))
            means, variances = part.spectrum.moments_of_sum(weights, part.scales)
            log_weights = np.where(is_equal, -np.inf, part.log_joint)
            normals.append(np.array([log_weights, means, np.where(is_equal, 1, variances)]))
        if self._separate is not None:
            own = self._separate.posterior_of_sum(self._data, weights)
            log_zeros.append(own.log_zero + self._log_separate)
            log_weights = own.log_weights + self._log_separate
            normals.append(np.array([log_weights, own.means, own.variances]))
        return Marginal(np.logaddexp.reduce(log_zeros), *np.concatenate(normals, axis=1))
