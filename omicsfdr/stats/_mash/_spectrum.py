"""One decomposition for each gene and pattern, after which every scale costs a few operations.

Write the effects as ω F a, with a ~ N(0, I), and let P be the precision of the errors. Along the
eigenvectors of Fᵀ P F, the coordinates of a are independent both before and after seeing the data.
"""

import numpy as np

from omicsfdr.stats._mash._estimates import Estimates
from omicsfdr.stats._numerics._arrays import FloatArray


class Spectrum:
    """What a block of genes says about effects that follow one pattern, F Fᵀ."""

    def __init__(self, factor: FloatArray, data: Estimates) -> None:
        genes, (groups, rank) = len(data), factor.shape
        weighted = (data.precision.reshape(-1, groups) @ factor).reshape(genes, groups, rank)
        gram, score = factor.T @ weighted, data.score @ factor
        if rank == 1:
            information, self._rotation = gram[:, 0], np.ones((genes, 1, 1))
        else:
            information, self._rotation = np.linalg.eigh(gram)
            score = np.einsum("jr,jrs->js", score, self._rotation)
        # Directions that only missing groups could show must stay blank at any scale.
        is_seen = information > rank * np.finfo(float).eps * information[:, -1:]
        self._factor, self._data = factor, data
        self._information, self._score = information * is_seen, score * is_seen

    def log_bayes_factor(self, scales: FloatArray) -> FloatArray:
        """Scales × genes: the log of the likelihood over that of no effect."""
        variance = scales[:, None] ** 2
        total = np.zeros((len(scales), len(self._score)))
        for information, score in zip(self._information.T, self._score.T, strict=True):
            widening = 1 + variance * information
            total += variance * score**2 / widening - np.log(widening)
        total /= 2
        if self._data.excess is not None:
            # Exact for groups with unrelated effects and errors; otherwise right in each margin.
            for group in np.flatnonzero(self._factor.any(axis=1)).tolist():
                total += self.t_excess(group, scales) * self._data.informative[:, group]
        return total

    def t_excess(self, group: int, scales: FloatArray) -> FloatArray:
        """The part of `log_bayes_factor` that stands for one group's t errors."""
        return self._data.t_excess(group, scales * np.linalg.norm(self._factor[group]))

    def moments(self, scales: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Genes × groups × scales: the effects' posterior means and variances."""
        axes, variance = self._factor @ self._rotation, self._variance(scales)
        return axes @ (variance * self._score[:, :, None]), axes**2 @ variance

    def moments_of_sum(
        self, weights: FloatArray, scales: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Scales × genes: the same for each gene's effects times its `weights`, added up."""
        axes, variance = (weights @ self._factor)[:, None] @ self._rotation, self._variance(scales)
        return (axes @ (variance * self._score[:, :, None]))[:, 0].T, (axes**2 @ variance)[:, 0].T

    def scatter(self, scales: FloatArray, share: FloatArray) -> FloatArray:
        """The sum of E[β βᵀ] / ω² over scales × genes, each counted by its `share`."""
        variance = self._variance(scales)
        weight = (share.T / scales**2)[:, None, :]
        mean = self._rotation @ (variance * self._score[:, :, None] * np.sqrt(weight))
        spread = self._rotation * np.sqrt(np.sum(variance * weight, axis=2))[:, None, :]
        both = np.concatenate([mean, spread], axis=2)
        return self._factor @ np.tensordot(both, both, axes=([0, 2], [0, 2])) @ self._factor.T

    def _variance(self, scales: FloatArray) -> FloatArray:
        """Genes × rank × scales: the posterior variance of ω a along each eigenvector."""
        return 1 / (1 / scales**2 + self._information[:, :, None])
