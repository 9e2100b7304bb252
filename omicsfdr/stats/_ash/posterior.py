"""Each row's posterior: a point mass at the prior's mode, and a mixture of smooth components."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from omicsfdr.stats._ash.observations import Observations
from omicsfdr.stats._ash.priors import Components, Prior, Side
from omicsfdr.stats._numerics.arrays import FloatArray, IntArray

# How a prior's components meet the data. cash differs from ash in this alone.
Update = Callable[[Prior, Observations], Components]


def independent_update(prior: Prior, data: Observations) -> Components:
    """Ash's model, in which the noise has its nominal distribution."""
    return prior._given(data)


class Posterior:
    """The posteriors of a block of rows. Effects go in and come out on their original scale."""

    def __init__(self, prior: Prior, data: Observations, update: Update) -> None:
        self._prior, self._data, self._update = prior, data, update
        spread = prior._only((prior.scales != 0) & (prior.weights > 0))
        self._components = update(spread, data)
        point = prior._only(prior.scales == 0)

        pi0 = np.full(len(data), prior.pi0)
        weights = spread.weights[:, None]
        if data.pi0 is not None and len(weights):
            pi0 = data.pi0
            weights = weights / weights.sum() * (1 - pi0)
        with np.errstate(divide="ignore"):
            log_null = np.log(pi0)
            log_joint = np.log(weights) + self._components.log_evidence
        if prior.pi0 > 0:
            log_null += update(point, data).log_evidence[0]

        shift = np.maximum(log_null, log_joint.max(axis=0, initial=-np.inf))
        null, joint = np.exp(log_null - shift), np.exp(log_joint - shift)
        total = null + joint.sum(axis=0)
        self._point_weight, self._weights = null / total, joint / total
        self._point = prior.mode * np.broadcast_to(data.unit, len(data))
        self.log_evidence = shift + np.log(total)

    @cached_property
    def mean_and_sd(self) -> tuple[FloatArray, FloatArray]:
        """The law of total variance, which can't go negative as E β² − (E β)² can."""
        means, variances = self._components.moments()
        mode, unit = self._prior.mode, self._data.unit
        mean = self._average(means) + self._point_weight * mode
        variance = self._average(variances + (means - mean) ** 2)
        variance += self._point_weight * (mode - mean) ** 2
        return mean * unit, np.sqrt(np.maximum(variance, 0)) * unit

    def mass_at(self, cut: FloatArray | float) -> FloatArray:
        """P(β = cut)."""
        return self._point_weight * (self._point == cut)

    def tail(self, cut: FloatArray | float, side: Side) -> FloatArray:
        """P(β ≥ cut) where `side` is 1, and P(β ≤ cut) where it is −1."""
        point = self._point_weight * (side * (self._point - cut) >= 0)
        return np.minimum(point + self._smooth_tail(cut, side), 1)

    def false_sign_rate(self, threshold: float = 0.0) -> FloatArray:
        """1 − max(P(β > T), P(β < −T)), from the small tail so that it keeps its digits."""
        side = np.where(self.mean_and_sd[0] >= 0, 1.0, -1.0)
        rate = self.tail(side * threshold, -side)
        if threshold == 0:
            return np.minimum(rate, np.minimum(1 - rate + self.mass_at(0), 1))
        return np.minimum(rate, self.tail(-side * threshold, side))

    def quantile(self, probability: FloatArray) -> FloatArray:
        """The smallest x with P(β ≤ x) ≥ `probability`, for one probability per row."""
        below = self._smooth_tail(self._point, -1)
        above = self._smooth_tail(self._point, 1)
        side = (above > 1 - probability).astype(float) - (below > probability)
        quantile = self._point.copy()
        rows = np.flatnonzero(side)
        if len(rows):
            quantile[rows] = self._rows(rows)._smooth_quantile(probability[rows], side[rows])
        return quantile

    def _smooth_quantile(self, probability: FloatArray, side: FloatArray) -> FloatArray:
        """Solve for quantiles known to lie on one `side` of the point mass."""
        from scipy.optimize.elementwise import find_root

        mean, sd = self.mean_and_sd
        sd = np.maximum(sd, 4 * np.spacing(np.abs(mean)))
        target = np.where(side > 0, 1 - probability, probability)
        # Cantelli's inequality brackets every quantile.
        odds = np.sqrt(probability / (1 - probability))
        bracket = -1.01 / odds - 0.01, 1.01 * odds + 0.01

        def miss(distance: FloatArray, rows: IntArray) -> FloatArray:
            # Updating costs as much as evaluating, so settled rows stay until most are.
            part = self._rows(rows) if 3 * len(rows) < len(mean) else None
            if part is not None:
                tail = part._smooth_tail(mean[rows] + distance * sd[rows], side[rows])
            else:
                cut = mean.copy()
                cut[rows] += distance * sd[rows]
                tail = self._smooth_tail(cut, side)[rows]
            return tail - target[rows]

        root = find_root(miss, bracket, args=(np.arange(len(mean)),), tolerances={"xatol": 1e-10})
        # With no sign change, the posterior is narrower than the spacing of floats at its mean.
        quantile = mean + np.where(root.success, root.x, 0) * sd
        return np.where(side * (quantile - self._point) > 0, quantile, self._point)

    def _smooth_tail(self, cut: FloatArray | float, side: Side) -> FloatArray:
        cut = np.broadcast_to(cut / self._data.unit, len(self._data))
        return np.maximum(self._average(self._components.tail(cut, side)), 0)

    def _average(self, values: FloatArray) -> FloatArray:
        return np.einsum("kj,kj->j", self._weights, values)

    def _rows(self, rows: IntArray) -> "Posterior":
        return Posterior(self._prior, self._data[rows], self._update)


class AveragePosterior(Posterior):
    """The mixture of several models' posteriors for the same rows."""

    def __init__(self, weights: Sequence[float], parts: Sequence[Posterior]) -> None:
        self._shares, self._parts = np.array(weights), parts
        self._point = parts[0]._point
        self._point_weight = self.mass_at(self._point)

    @cached_property
    def mean_and_sd(self) -> tuple[FloatArray, FloatArray]:
        means, sds = np.stack([part.mean_and_sd for part in self._parts], axis=1)
        return mixture_moments(self._shares, means, sds)

    def mass_at(self, cut: FloatArray | float) -> FloatArray:
        return self._shares @ [part.mass_at(cut) for part in self._parts]

    def _smooth_tail(self, cut: FloatArray | float, side: Side) -> FloatArray:
        """All but the first part's point mass. With an estimated mode, another's lies elsewhere."""
        return self._shares @ [
            part._smooth_tail(cut, side)
            + part._point_weight
            * ((part._point != self._point) & (side * (part._point - cut) >= 0))
            for part in self._parts
        ]

    def _rows(self, rows: IntArray) -> Posterior:
        return AveragePosterior(self._shares.tolist(), [part._rows(rows) for part in self._parts])


def mixture_moments(
    weights: FloatArray, means: FloatArray, sds: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The mean and SD of a mixture of parts × rows."""
    mean = weights @ means
    return mean, np.sqrt(weights @ (sds**2 + (means - mean) ** 2))
