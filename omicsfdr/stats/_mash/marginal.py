"""The posterior of one group's effects, under normal errors and under t errors.

The joint model stands in for a t error with the normal that has the same p-value. That normal is
far too wide for a large effect: left as it is, it would find too few effects and shrink the best
hits most. So each entry's normal likelihood is divided out again, and its t likelihood multiplied
in, as a mixture of normals over their precision.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from omicsfdr.stats._numerics.arrays import FloatArray, IntArray, Rows
from omicsfdr.stats._numerics.tails import MAX_DF


@dataclass(frozen=True, eq=False)
class Marginal:
    """For each gene, a mixture of a point mass at zero and normals, which are components × genes.

    A gene's weights need not sum to 1.
    """

    log_zero: FloatArray
    log_weights: FloatArray
    means: FloatArray
    variances: FloatArray

    @cached_property
    def _weights(self) -> tuple[FloatArray, FloatArray]:
        shift = np.maximum(self.log_zero, self.log_weights.max(axis=0, initial=-np.inf))
        # Smaller weights would be subnormal, which is many times slower.
        smooth = np.exp(np.maximum(self.log_weights - shift, -700))
        zero = np.exp(self.log_zero - shift)
        total = zero + smooth.sum(axis=0)
        return zero / total, smooth / total

    @cached_property
    def _sds(self) -> FloatArray:
        return np.sqrt(self.variances)

    @property
    def lfdr(self) -> FloatArray:
        """P(β = 0)."""
        return self._weights[0]

    @cached_property
    def mean(self) -> FloatArray:
        """The posterior mean."""
        return self._average(self.means)

    @cached_property
    def sd(self) -> FloatArray:
        """By the law of total variance, which can't go negative."""
        smooth = self._average(self.variances + (self.means - self.mean) ** 2)
        return np.sqrt(smooth + self.lfdr * self.mean**2)

    def false_sign_rate(self, threshold: FloatArray | float = 0.0) -> FloatArray:
        """1 − max(P(β > T), P(β < −T)), from the small tail so that it keeps its digits."""
        side = np.where(self.mean >= 0, 1.0, -1.0)
        against = self._tail(side * threshold, -side)
        if not np.any(threshold):
            return np.clip(np.minimum(self.lfdr + against, 1 - against), self.lfdr, 1)
        smaller = np.minimum(against, self._tail(-side * threshold, side))
        return np.minimum(self.lfdr + smaller, 1)

    def quantile(self, probability: float) -> FloatArray:
        """The smallest x with P(β ≤ x) ≥ `probability`."""
        from scipy.optimize.elementwise import find_root

        below = self._tail(0.0, -1.0)
        side = (below + self.lfdr < probability).astype(float) - (below > probability)

        def miss(distance: FloatArray, genes: IntArray) -> FloatArray:
            cut = self.mean[genes] + distance * self.sd[genes]
            target = np.where(side[genes] > 0, 1 - probability, probability)
            return self._tail(cut, side[genes], genes) - target

        # Cantelli's inequality brackets every quantile.
        odds = np.sqrt(probability / (1 - probability))
        genes, bracket = np.flatnonzero(side), (-1.01 / odds, 1.01 * odds)
        quantile = np.zeros(len(side))
        if len(genes):
            root = find_root(miss, bracket, args=(genes,), tolerances={"xatol": 1e-8})
            quantile[genes] = self.mean[genes] + root.x * self.sd[genes]
        return quantile

    def _tail(
        self, cut: FloatArray | float, side: FloatArray | float, genes: Rows = np.s_[:]
    ) -> FloatArray:
        """The normals' mass above `cut` where `side` is 1, and below it where it is −1."""
        tails = special.ndtr(side * (self.means[:, genes] - cut) / self._sds[:, genes])
        return np.einsum("kj,kj->j", self._weights[1][:, genes], tails)

    def _average(self, values: FloatArray) -> FloatArray:
        return np.einsum("kj,kj->j", self._weights[1], values)


# This many precisions give a t likelihood to about 1%.
_PRECISIONS = 10
# They reach this far down the log density of the precision, and further for a large t.
_USUAL_DEPTH = 6.0
_GREATEST_DEPTH = 20.0
# Not one in a million null effects has a tail probability as small as this.
_BEYOND_DOUBT = 5e-7


def raised_df(df: FloatArray, t: FloatArray) -> FloatArray:
    """More degrees of freedom for effects that are beyond doubt.

    Their normal would be several times too wide, and hide how they differ between groups. Their
    error rates come out smaller than the t's, where both are negligible.
    """
    beyond, may_be = np.ones(len(t)), np.abs(t) > -special.ndtri(_BEYOND_DOUBT)
    beyond[may_be] = np.abs(t[may_be] / special.stdtrit(df[may_be], _BEYOND_DOUBT))
    return np.minimum(df * np.maximum(beyond, 1) ** 4, MAX_DF)


@dataclass(frozen=True, eq=False)
class TErrors:
    """One group's estimates: `effect` = truth + `se` × t on `df`. The normal's sd is `wide_se`."""

    effect: FloatArray
    se: FloatArray
    df: FloatArray
    wide_se: FloatArray

    def log_excess(self, scales: FloatArray) -> FloatArray:
        """Scales × genes: what t adds to the log Bayes factor of N(0, scale²) against zero."""
        log_prior, precision = self._mixture
        excess = np.empty((1 + len(scales), len(self.effect)))
        for row, scale in zip(excess, np.append(0.0, scales), strict=True):
            variance, wide = scale**2 + 1 / precision, scale**2 + self.wide_se**2
            exponent = log_prior - self.effect**2 / variance / 2
            largest = exponent.max(axis=0)
            terms = np.exp(np.maximum(exponent - largest, -150)) * np.sqrt(wide / variance)
            row[:] = largest + np.log(terms.sum(axis=0)) + self.effect**2 / wide / 2
        return excess[1:] - excess[0]

    def corrected(self, normal: Marginal) -> Marginal:
        """The posterior under the t likelihood, from that under the normal."""
        log_prior, precision = (part[:, None] for part in self._mixture)
        log_prior = log_prior + np.log(precision) / 2
        change = precision - 1 / self.wide_se**2
        # No component is wider than the error that it has seen, whatever rounding says.
        variances = np.minimum(normal.variances, self.wide_se**2 * (1 - 1e-12))
        miss, kept = self.effect - normal.means, 1 / (1 + change * variances)
        log_weights = normal.log_weights + log_prior + (np.log(kept) - change * kept * miss**2) / 2
        at_zero = np.logaddexp.reduce(log_prior - change * self.effect**2 / 2)[0]
        parts = log_weights, normal.means + change * variances * kept * miss, kept * variances
        return Marginal(
            normal.log_zero + at_zero, *(one.reshape(-1, len(at_zero)) for one in parts)
        )

    @cached_property
    def _mixture(self) -> tuple[FloatArray, FloatArray]:
        """Log weights, and precisions τ / se² at even steps in log τ, for τ ~ χ²(df) / df.

        They cover what τ could be if the estimate is right, and if all of it is error.
        """
        df = self.df

        def reach(depth: float) -> tuple[FloatArray, FloatArray]:
            # Roughly the two roots of (df + 1) / 2 · (eᵘ − 1 − u) = depth.
            ratio = 2 * depth / (df + 1)
            return -np.sqrt(2 * ratio) - ratio / 2, np.log1p(np.sqrt(2 * ratio) + 2 * ratio / 3)

        low, high = reach(_USUAL_DEPTH)
        low -= np.log1p((self.effect / self.se) ** 2 / df)
        low = np.maximum(low, reach(_GREATEST_DEPTH)[0])
        steps = (np.arange(_PRECISIONS)[:, None] + 0.5) / _PRECISIONS
        log_tau = np.log1p(1 / df) + low + (high - low) * steps
        return df / 2 * (log_tau - np.expm1(log_tau)), np.exp(log_tau) / self.se**2
