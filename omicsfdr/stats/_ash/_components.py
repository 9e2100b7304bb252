"""What the data say about an effect if it came from one given component of the prior.

Every array here is components × rows.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import special

from omicsfdr.stats._ash._observations import Observations
from omicsfdr.stats._numerics import _truncated
from omicsfdr.stats._numerics._arrays import FloatArray
from omicsfdr.stats._numerics._mixture import LOG_FLOOR, scale_rows
from omicsfdr.stats._numerics._tails import LOG_ROOT_2PI, log_density, quick_cdf
from omicsfdr.stats._numerics._truncated import End

Side = FloatArray | int
# Below this, a difference of two `quick_cdf` values has too few digits.
_CLEAR_MASS = 1e-6


class Components(ABC):
    """The evidence for each component, and the effect's posterior within it."""

    @property
    @abstractmethod
    def log_evidence(self) -> FloatArray:
        """Log density of the observed effect."""

    @abstractmethod
    def moments(self) -> tuple[FloatArray, FloatArray]:
        """Posterior mean and variance."""

    @abstractmethod
    def tail(self, cut: FloatArray, side: Side) -> FloatArray:
        """Posterior probability above `cut` where `side` is 1, and below it where it is −1."""

    def write_likelihood(self, out: FloatArray) -> FloatArray:
        """Write each row's evidence as shares of its largest, and return the log of that."""
        return scale_rows(self.log_evidence, out)


class NormalComponents(Components):
    """Normal components under normal noise, whose posteriors are normal too."""

    def __init__(self, mode: float, scales: FloatArray, data: Observations) -> None:
        self.mode, self.se = mode, data.se
        self.deviation = data.effect - mode
        self.prior_variance = scales[:, None] ** 2
        self.total_variance = self.prior_variance + data.se**2

    @property
    def log_evidence(self) -> FloatArray:
        log_evidence = np.log(self.total_variance)
        log_evidence += self.deviation**2 / self.total_variance
        log_evidence *= -0.5
        log_evidence -= LOG_ROOT_2PI
        return log_evidence

    @cached_property
    def _moments(self) -> tuple[FloatArray, FloatArray]:
        kept = self.prior_variance / self.total_variance
        return self.mode + kept * self.deviation, kept * self.se**2

    def moments(self) -> tuple[FloatArray, FloatArray]:
        return self._moments

    def tail(self, cut: FloatArray, side: Side) -> FloatArray:
        mean, variance = self._moments
        return special.ndtr(side * (mean - cut) / np.sqrt(variance))


class UniformComponents(Components):
    """Uniform components, whose posteriors are the noise distribution cut to their support."""

    def __init__(self, lower: FloatArray, upper: FloatArray, data: Observations) -> None:
        self.lower, self.upper, self.data = lower[:, None], upper[:, None], data

    def write_likelihood(self, out: FloatArray) -> FloatArray:
        """Shares that are next to nothing need no digits of their own, which saves the logs."""
        effect, se, df = self.data.effect, self.data.se, self.data.df
        points = int(self.lower[0, 0] == self.upper[0, 0])
        lower, upper = self.lower[points:], self.upper[points:]
        narrowest = np.min(upper - lower) if len(lower) else 0
        if narrowest == 0:
            return super().write_likelihood(out)
        out[:points] = np.exp(log_density((self.lower[:points] - effect) / se, df)) / se
        mass = quick_cdf(upper - effect, se, df)
        mass -= quick_cdf(lower - effect, se, df)
        np.divide(mass, upper - lower, out=out[points:])

        largest = out.max(axis=0)
        is_vague = largest * narrowest < _CLEAR_MASS
        largest[is_vague] = 1
        out /= largest
        np.maximum(out, np.full_like(largest, np.exp(LOG_FLOOR)), out=out)
        log_scale = np.log(largest)
        if is_vague.any():
            exact = UniformComponents(self.lower[:, 0], self.upper[:, 0], self.data[is_vague])
            log_scale[is_vague] = scale_rows(shares := exact.log_evidence)
            out[:, is_vague] = shares
        return log_scale

    def _end(self, at: FloatArray) -> End:
        return End.at((at - self.data.effect) / self.data.se, self.data.df)

    @cached_property
    def _ends(self) -> tuple[End, End]:
        return self._end(self.lower), self._end(self.upper)

    @cached_property
    def _log_density(self) -> FloatArray:
        width, data = self.upper - self.lower, self.data
        if not width.any():
            return log_density((self.lower - data.effect) / data.se, data.df)
        return _truncated.log_mean_density(*self._ends, width / data.se, data.df)

    @property
    def log_evidence(self) -> FloatArray:
        return self._log_density - np.log(self.data.se)

    def moments(self) -> tuple[FloatArray, FloatArray]:
        effect, se = self.data.effect, self.data.se
        lower, upper = self._ends
        log_mass = self._log_density + np.log(self.upper - self.lower) - np.log(se)
        offset, variance, is_unsound = _truncated.moments(lower.x, upper.x, log_mass, self.data.df)
        mean = effect + se * offset
        if is_unsound.any():
            components, rows = is_unsound.nonzero()
            low, high, data = self.lower[components, 0], self.upper[components, 0], self.data[rows]
            peak = np.clip(data.effect, low, high)
            offset, variance[is_unsound] = _truncated.moments_by_quadrature(
                peak=(peak - data.effect) / data.se,
                left=(peak - low) / data.se,
                right=(high - peak) / data.se,
                df=data.df,
            )
            mean[is_unsound] = peak + data.se * offset
        return np.clip(mean, self.lower, self.upper), se**2 * variance

    def tail(self, cut: FloatArray, side: Side) -> FloatArray:
        cut = np.clip(cut, self.lower.min(initial=0), self.upper.max(initial=0))
        lower, upper = self._ends
        is_up = np.broadcast_to(side > 0, len(cut))
        end = End(np.where(is_up, upper.x, lower.x), np.where(is_up, upper.tail, lower.tail))
        reach = np.where(is_up, self.upper - cut, cut - self.lower)
        log_ratio = _truncated.log_mean_density(
            self._end(cut), end, np.abs(reach) / self.data.se, self.data.df
        )
        with np.errstate(divide="ignore"):
            log_share = np.log(np.maximum(reach, 0) / (self.upper - self.lower))
        tail = np.exp(np.minimum(log_ratio - self._log_density + log_share, 0))
        return np.maximum(tail, log_share >= 0)
