"""Unimodal priors, and what the data say of an effect that came from one of their components.

Each family is one class: a mixture of one shape at many scales. Arrays are components × rows.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from omicsfdr.stats._ash.observations import Observations
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, as_floats
from omicsfdr.stats._numerics.mixture import LOG_FLOOR, scale_rows
from omicsfdr.stats._numerics.tails import LOG_ROOT_2PI, log_density, quick_cdf
from omicsfdr.stats._numerics.truncated import End, log_mean_density, moments, moments_by_quadrature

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
        return log_mean_density(*self._ends, width / data.se, data.df)

    @property
    def log_evidence(self) -> FloatArray:
        return self._log_density - np.log(self.data.se)

    def moments(self) -> tuple[FloatArray, FloatArray]:
        effect, se = self.data.effect, self.data.se
        lower, upper = self._ends
        log_mass = self._log_density + np.log(self.upper - self.lower) - np.log(se)
        offset, variance, is_unsound = moments(lower.x, upper.x, log_mass, self.data.df)
        mean = effect + se * offset
        if is_unsound.any():
            components, rows = is_unsound.nonzero()
            low, high, data = self.lower[components, 0], self.upper[components, 0], self.data[rows]
            peak = np.clip(data.effect, low, high)
            offset, variance[is_unsound] = moments_by_quadrature(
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
        log_ratio = log_mean_density(
            self._end(cut), end, np.abs(reach) / self.data.se, self.data.df
        )
        with np.errstate(divide="ignore"):
            log_share = np.log(np.maximum(reach, 0) / (self.upper - self.lower))
        tail = np.exp(np.minimum(log_ratio - self._log_density + log_share, 0))
        return np.maximum(tail, log_share >= 0)


@dataclass(frozen=True, eq=False, repr=False)
class Prior(ABC):
    """The fitted distribution of true effects, which a result holds as `prior`.

    Attributes
    ----------
    family : str
        The shape of the components.
    weights : numpy.ndarray
        Each component's share. They sum to 1.
    scales : numpy.ndarray
        A normal component's standard deviation, or how far a uniform one reaches from the mode
        (negative for one that lies to its left). A first scale of 0 is the point mass.
    mode : float
        Where every component peaks.
    alpha : float
        The prior is that of effect / se^alpha.

    Examples
    --------
    >>> from omicsfdr import stats
    >>> rng = np.random.default_rng(0)
    >>> prior = stats.ash(rng.normal(0, np.hypot(2, 1), 5000), 1.0).prior
    >>> prior.cdf([-2, 2]).round(1)  # The truth is N(0, 2²).
    array([0.2, 0.8])
    """

    weights: FloatArray
    scales: FloatArray
    mode: float = 0.0
    alpha: float = 0.0

    family: ClassVar[str]
    _is_symmetric: ClassVar[bool] = True
    _takes_t_noise: ClassVar[bool] = True

    @staticmethod
    def _scales_from(grid: FloatArray) -> FloatArray:
        """The components' scales, for a grid of positive ones."""
        return grid

    @abstractmethod
    def _given(self, data: Observations) -> Components:
        """Confront each component with each row."""

    @abstractmethod
    def _standard_pdf(self, x: FloatArray) -> FloatArray:
        """Density of the component with scale 1 and mode 0."""

    @abstractmethod
    def _standard_cdf(self, x: FloatArray) -> FloatArray:
        """Distribution function of the component with scale 1 and mode 0."""

    @property
    def pi0(self) -> float:
        """The weight of the point mass, or 0 if there is none."""
        return float(self.weights[self.scales == 0].sum())

    @property
    def allows_zero(self) -> bool:
        """Whether the model has a point mass at zero, without which lfdr and q-values are all 0."""
        return bool(self.mode == 0 and self.scales[0] == 0)

    def pdf(self, x: ArrayLike) -> FloatArray:
        """Density at `x` of the continuous part, which integrates to 1 − `pi0`."""
        spread = self._only(self.scales != 0)
        standard = (as_floats(x, "x")[..., None] - self.mode) / spread.scales
        return self._standard_pdf(standard) @ (spread.weights / np.abs(spread.scales))

    def cdf(self, x: ArrayLike) -> FloatArray:
        """P(effect ≤ `x`), the point mass included."""
        spread = self._only(self.scales != 0)
        deviation = as_floats(x, "x") - self.mode
        below = self._standard_cdf(deviation[..., None] / spread.scales)
        below = np.where(spread.scales > 0, below, 1 - below)
        return np.minimum(below @ spread.weights + self.pi0 * np.heaviside(deviation, 1), 1)

    def to_frame(self) -> pd.DataFrame:
        """One row per component: its `scale` and `weight`."""
        return pd.DataFrame({"scale": self.scales, "weight": self.weights})

    @property
    def _in_use(self) -> int:
        return int(np.count_nonzero(self.weights))

    def _only(self, components: BoolArray) -> Self:
        return replace(self, weights=self.weights[components], scales=self.scales[components])

    def __repr__(self) -> str:
        return (
            f"Prior(family={self.family!r}, pi0={self.pi0:.3f}, mode={self.mode:.3g}, "
            f"{self._in_use} of {len(self.weights)} components in use)"
        )


class NormalPrior(Prior):
    """N(mode, σ²): any scale mixture of normals."""

    family = "normal"
    _takes_t_noise = False

    def _given(self, data: Observations) -> Components:
        return NormalComponents(self.mode, self.scales, data)

    def _standard_pdf(self, x: FloatArray) -> FloatArray:
        return np.exp(log_density(x))

    def _standard_cdf(self, x: FloatArray) -> FloatArray:
        return special.ndtr(x)


class UniformPrior(Prior):
    """U(mode − a, mode + a): any symmetric unimodal distribution."""

    family = "uniform"
    _left_end: ClassVar[float] = -1.0

    def _given(self, data: Observations) -> Components:
        lower, upper = np.sort([self._left_end * self.scales, self.scales], axis=0)
        return UniformComponents(self.mode + lower, self.mode + upper, data)

    def _standard_pdf(self, x: FloatArray) -> FloatArray:
        return np.heaviside(x - self._left_end, 0.5) * (x <= 1) / (1 - self._left_end)

    def _standard_cdf(self, x: FloatArray) -> FloatArray:
        return np.clip((x - self._left_end) / (1 - self._left_end), 0, 1)


class PositiveUniformPrior(UniformPrior):
    """U(mode, mode + a): effects that can only be above the mode."""

    family = "+uniform"
    _left_end = 0.0
    _is_symmetric = False


class NegativeUniformPrior(PositiveUniformPrior):
    """U(mode − a, mode): effects that can only be below the mode."""

    family = "-uniform"

    @staticmethod
    def _scales_from(grid: FloatArray) -> FloatArray:
        return -grid


class HalfUniformPrior(PositiveUniformPrior):
    """Both one-sided kinds: any unimodal distribution."""

    family = "halfuniform"

    @staticmethod
    def _scales_from(grid: FloatArray) -> FloatArray:
        return np.concatenate([-grid, grid])


FAMILIES: dict[str, type[Prior]] = {
    "normal": NormalPrior,
    "uniform": UniformPrior,
    "halfuniform": HalfUniformPrior,
    "+uniform": PositiveUniformPrior,
    "-uniform": NegativeUniformPrior,
}
