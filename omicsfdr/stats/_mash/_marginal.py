"""The posterior of one group's effects: a point mass at zero, and a mixture of normals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from omicsfdr.stats._numerics._arrays import FloatArray, IntArray, Rows


@dataclass(frozen=True, eq=False)
class Marginal:
    """The log weight of zero for each gene, and components × genes for the rest.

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
