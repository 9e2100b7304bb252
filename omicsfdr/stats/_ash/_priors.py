"""Unimodal priors: mixtures of one shape at many scales. Each family is one class."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from omicsfdr.stats._ash._components import Components, NormalComponents, UniformComponents
from omicsfdr.stats._ash._observations import Observations
from omicsfdr.stats._input import as_floats
from omicsfdr.stats._numerics._arrays import BoolArray, FloatArray
from omicsfdr.stats._numerics._tails import log_density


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
