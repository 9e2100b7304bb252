"""The distribution of correlated N(0, 1) noise, as a series in the derivatives of φ."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from math import comb, factorial, sqrt

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import herme2poly
from numpy.polynomial.polynomial import polyvander
from numpy.typing import ArrayLike
from scipy import special

from omicsfdr.stats._ash.observations import Observations
from omicsfdr.stats._ash.priors import Components, NormalComponents, Prior, Side
from omicsfdr.stats._numerics.arrays import FloatArray, as_floats
from omicsfdr.stats._numerics.tails import log_density

# φ has long been 0 here, and beyond it a polynomial could overflow.
_FAR = 1e3


def hermite(x: FloatArray, order: int, shrink: FloatArray | float = 1.0) -> Iterator[FloatArray]:
    """hₗ(x) = φ⁽ˡ⁾(x) / (φ(x) √l!) for l = 0 to `order`.

    With `shrink`, these are the means of hₗ under N(x, 1 − `shrink`).
    """
    x = np.clip(x, -_FAR, _FAR)
    previous, current = np.zeros_like(x), np.ones_like(x)
    yield current
    for degree in range(order):
        following = x * current
        following += sqrt(degree) * shrink * previous
        following *= -1 / sqrt(degree + 1)
        previous, current = current, following
        yield current


def _series_tail(
    x: FloatArray, coefficients: list[FloatArray] | FloatArray, side: Side
) -> FloatArray:
    """The mass above `x` (`side` 1) or below it (−1) of the density φ · (1 + Σₗ cₗ hₗ)."""
    terms = zip(coefficients, hermite(x, len(coefficients)), strict=False)
    correction = sum(c * h / sqrt(degree + 1) for degree, (c, h) in enumerate(terms))
    return (
        special.ndtr(-side * x) - side * np.exp(log_density(np.clip(x, -_FAR, _FAR))) * correction
    )


@dataclass(frozen=True, eq=False, repr=False)
class Noise:
    r"""The distribution that correlation gave to one data set's N(0, 1) errors.

    Its density is :math:`f = \varphi + \sum_l \omega_l \varphi^{(l)} / \sqrt{l!}`.

    Attributes
    ----------
    omega : numpy.ndarray
        ω₁ to ω_L. A positive ω₂ widens the shoulders, and a negative one narrows them.
    converged : bool
        Whether the fit reached a maximum.

    Examples
    --------
    >>> noise = of.stats.ecn(np.random.default_rng(0).normal(0, 1.2, 10_000))
    >>> round(noise.sd, 1)
    1.2
    """

    omega: FloatArray
    converged: bool = True

    @property
    def mean(self) -> float:
        """The mean, which is 0 for independent genes."""
        return 0.0 - float(self.omega[:1].sum())

    @property
    def sd(self) -> float:
        """The standard deviation, which is 1 for independent genes."""
        return sqrt(1 + sqrt(2) * self.omega[1:2].sum() - self.mean**2)

    def pdf(self, z: ArrayLike) -> FloatArray:
        """The density at `z`."""
        z = np.clip(as_floats(z, "z"), -_FAR, _FAR)
        ratio = sum(map(np.multiply, np.r_[1, self.omega], hermite(z, len(self.omega))))
        # The fit keeps f ≥ 0 on [−10, 10]. Beyond, a dip below zero holds a mass of about 1e-20.
        return np.maximum(ratio, 0) * np.exp(log_density(z))

    def cdf(self, z: ArrayLike) -> FloatArray:
        """P(noise ≤ `z`)."""
        return np.clip(_series_tail(as_floats(z, "z"), self.omega, -1), 0, 1)

    def to_frame(self) -> pd.DataFrame:
        """One row per term: its `order` and `omega`."""
        return pd.DataFrame({"order": np.arange(len(self.omega)) + 1, "omega": self.omega})

    def _update(self, prior: Prior, data: Observations) -> "CorrelatedComponents":
        return CorrelatedComponents(prior.scales, data, self.omega)

    def __repr__(self) -> str:
        return f"Noise(order={len(self.omega)}, mean={self.mean:.3f}, sd={self.sd:.3f})"


class CorrelatedComponents(Components):
    """Normal components under correlated noise.

    ash's posterior for the noise is normal; here it is multiplied by f / φ. So the effect is ash's
    posterior mean minus its sd times W, where W has the density φ · Σₘ cₘ hₘ / c₀.
    """

    def __init__(self, scales: FloatArray, data: Observations, omega: FloatArray) -> None:
        self._normal = NormalComponents(0.0, scales, data)
        self._coefficients = np.tensordot(
            _addition_formula(omega), list(hermite_means(scales, data, len(omega))), axes=1
        )
        self._ratio = np.maximum(self._coefficients[0], 1e-100)

    @cached_property
    def _series(self) -> list[FloatArray]:
        """c₁ / c₀ onward, at least to c₂."""
        root_kept = np.sqrt(self._normal.prior_variance / self._normal.total_variance)
        factor = np.where(self._ratio > 1e-100, 1 / self._ratio, 0)
        return [(factor := factor * root_kept) * each for each in self._coefficients[1:]]

    @property
    def log_evidence(self) -> FloatArray:
        return self._normal.log_evidence + np.log(self._ratio)

    def moments(self) -> tuple[FloatArray, FloatArray]:
        mean, variance = self._normal.moments()
        first, second = self._series[:2]
        return mean + np.sqrt(variance) * first, variance * (1 + sqrt(2) * second - first**2)

    def tail(self, cut: FloatArray, side: Side) -> FloatArray:
        mean, variance = self._normal.moments()
        return _series_tail((mean - cut) / np.sqrt(variance), self._series, -side)


def _addition_formula(omega: FloatArray) -> FloatArray:
    """What each Hermite mean adds to each cₘ, less a factor of (variance kept)^(m / 2)."""
    formula = np.zeros((max(len(omega) + 1, 3), len(omega) + 1))
    for degree, weight in enumerate(np.r_[1, omega]):
        for m in range(degree + 1):
            formula[m, degree - m] = sqrt(comb(degree, m)) * weight
    return formula


def evidence_ratio(scales: FloatArray, data: Observations, omega: FloatArray) -> FloatArray:
    """Σₗ ωₗ pⱼₖₗ / pⱼₖ₀ with ω₀ = 1, in a third of the time that all `hermite_means` take.

    Where hₗ(x) has a term in xⁿ, its mean has one in zⁿ · shrink^((l + n) / 2). So for each row the
    sum is a polynomial in the shrinkage.
    """
    z, weights = data.effect / data.se, np.r_[1, omega]
    if np.abs(z).max() > _FAR:
        return np.tensordot(weights, list(hermite_means(scales, data, len(omega))), axes=1)
    terms = np.zeros((len(weights), len(weights)))
    for degree, weight in enumerate(weights):
        powers = np.arange(degree % 2, degree + 1, 2)
        terms[(degree + powers) // 2, powers] = weight * _powers_in_hermite(degree)[powers]
    *lower_terms, highest = terms @ polyvander(z, len(omega)).T
    shrink = _shrinkage(scales, data)
    ratio = np.tile(highest, (len(scales), 1))
    for coefficient in reversed(lower_terms):
        ratio *= shrink
        ratio += coefficient
    return ratio


@cache
def _powers_in_hermite(degree: int) -> FloatArray:
    return herme2poly(np.eye(degree + 1)[-1]) * (-1) ** degree / sqrt(factorial(degree))


def _shrinkage(scales: FloatArray, data: Observations) -> FloatArray:
    return data.se**2 / (scales[:, None] ** 2 + data.se**2)


def hermite_means(scales: FloatArray, data: Observations, order: int) -> Iterator[FloatArray]:
    """pⱼₖₗ / pⱼₖ₀ of Sun and Stephens' (17), as components × rows for each l from 0."""
    shrink = _shrinkage(scales, data)
    return hermite(shrink * (data.effect / data.se), order, shrink)
