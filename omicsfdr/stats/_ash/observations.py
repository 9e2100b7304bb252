"""Effects and standard errors, checked and put on the scale of the prior."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from omicsfdr._utils.messages import InputError, warn
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, Rows, as_vector, require_rows
from omicsfdr.stats._numerics.tails import MAX_DF, Df, normal_se

# Squares of the data, and the tenth powers of z in cash, must stay within floating point.
_EXTREME_SIZE = 1e100
_EXTREME_Z = 1e25
_TOO_PRECISE = 10_000
# In log se, and in asinh |z|. The likelihood is close to linear over so little.
_BIN_WIDTHS = np.array([[0.25], [0.2]])


@dataclass(frozen=True)
class Observations:
    """Usable rows: `effect` = truth + `se` × noise, where the noise is t on `df`, or normal.

    Both are in multiples of `unit`. `pi0` replaces the prior's weight on its point mass.
    """

    effect: FloatArray
    se: FloatArray
    df: Df = None
    unit: FloatArray | float = 1.0
    pi0: FloatArray | None = None
    # How many rows each stands for, once they are binned.
    counts: FloatArray | None = None

    def __len__(self) -> int:
        return len(self.effect)

    def __getitem__(self, rows: Rows) -> Self:
        values = ((field.name, getattr(self, field.name)) for field in fields(self))
        return replace(self, **{k: v[rows] for k, v in values if isinstance(v, np.ndarray)})

    def with_normal_noise(self) -> Self:
        """Widen each se until a normal test gives the t test's p-value."""
        if self.df is None:
            return self
        return replace(self, se=normal_se(self.effect, self.se, self.df), df=None)

    def tempered(self) -> Self:
        """Give rows with an implausibly small se an ordinary one, for fitting the prior.

        A single exact row outweighs thousands of others on how much weight lies near zero.
        """
        if self.se.min() * _TOO_PRECISE > self.se.max():
            return self
        usual = np.quantile(self.se, 0.1, method="higher")
        suspect = self.se * _TOO_PRECISE < usual
        if suspect.any():
            warn(
                "tiny se",
                "{count:,} rows have an se over {too_precise:,} times smaller than most, which "
                "usually means a failed model fit. They count as ordinary rows when the prior is "
                "fitted; check them before trusting their own results.",
                count=suspect.sum(),
                too_precise=_TOO_PRECISE,
            )
        return replace(self, se=np.where(suspect, usual, self.se))

    def rescaled(self, alpha: float) -> Self:
        """Divide each row by se^α, which turns the model for any α into that for α = 0."""
        if alpha == 0:
            return self
        unit = self.se**alpha
        return replace(self, effect=self.effect / unit, se=self.se / unit, unit=unit)

    def binned(self) -> Self:
        """One row for all those with much the same se and |effect / se|, at their means."""
        log_se, size = np.log(self.se), np.abs(self.effect) / self.se
        across, along = np.rint(np.array([log_se - log_se.min(), np.arcsinh(size)]) / _BIN_WIDTHS)
        bins = pd.factorize(across * (along.max() + 1) + along)[0]
        counts = np.bincount(bins).astype(float)

        def mean(values: FloatArray) -> FloatArray:
            return np.bincount(bins, values) / counts

        se = np.exp(mean(log_se))
        df = 1 / mean(1 / self.df) if isinstance(self.df, np.ndarray) else self.df
        return type(self)(np.sqrt(mean(size**2)) * se, se, df, counts=counts)

    def total(self, values: FloatArray) -> float:
        """The sum of one value for each row, over all the rows that they stand for."""
        return float(values.sum() if self.counts is None else values @ self.counts)

    @property
    def log_jacobian(self) -> float:
        """What brings a log-likelihood of the rescaled rows back to the original scale."""
        return -self.total(np.log(self.unit)) if isinstance(self.unit, np.ndarray) else 0.0


def checked_input(
    effect: ArrayLike, se: ArrayLike, df: ArrayLike | None
) -> tuple[FloatArray, FloatArray, FloatArray | None]:
    """Copy the input into vectors of one length, and refuse what can't be right."""
    effect = as_vector(effect, "effect")
    se = as_vector(se, "se", len(effect))
    if (negative := np.isfinite(se) & (se < 0)).any():
        raise InputError(
            f"se is negative in {negative.sum():,} rows, so it isn't a standard error. "
            "Check that effect and se aren't swapped."
        )
    if df is None:
        return effect, se, None
    df = as_vector(df, "df", len(effect))
    if (df[usable_rows(effect, se, None)] <= 0).any():
        raise InputError("df must be positive. Leave it out to use the normal likelihood.")
    return effect, se, df


def usable_rows(effect: FloatArray, se: FloatArray, df: FloatArray | None) -> BoolArray:
    """Which rows say something about their effect."""
    usable = np.isfinite(effect) & np.isfinite(se) & (se > 0)
    return usable if df is None else usable & ~np.isnan(df)


def observe(
    effect: FloatArray, se: FloatArray, df: FloatArray | None
) -> tuple[Observations, BoolArray]:
    """The usable rows, and where they stand in the input."""
    usable = usable_rows(effect, se, df)
    require_rows(usable, "a finite effect and a finite se above 0")
    data = Observations(effect, se, df)
    if not usable.all():
        data = data[usable]
    in_range = data.se.min() > 1 / _EXTREME_SIZE and data.se.max() < _EXTREME_SIZE
    if not in_range or (np.abs(data.effect) > _EXTREME_Z * data.se).any():
        raise InputError(
            f"Some rows have |effect / se| above {_EXTREME_Z:g}, or an se beyond "
            f"{_EXTREME_SIZE:g} or its inverse. Such values come from a failed model fit or "
            "stand for missing ones: set them to NaN."
        )
    if data.df is not None:
        capped = np.minimum(data.df, MAX_DF)
        shared = None if capped[0] == MAX_DF else float(capped[0])
        data = replace(data, df=capped if np.ptp(capped) else shared)
    return data, usable
