"""A table's scores beside its p-values: what rounding allows, and the df that they imply."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pandas as pd

from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, IntArray
from omicsfdr.stats._numerics.tails import MAX_DF, Df, degrees_of_freedom, p_to_z, tail

_SAMPLE = 2000
# What single precision does to a decimal.
_FLOAT32 = 2e-7
# Below this, many programs switch from a few decimals to an exponent.
_SMALL = 1e-3
_SEVERAL = 5
# A table whose p-values underflow has some below this too.
_NO_UNDERFLOW = 1e-8


# One contrast's columns by role, in log2.
Numbers = Mapping[str, FloatArray]


def resolution(values: FloatArray) -> float:
    """Half the last decimal place, if the values were all rounded to a few decimals; or else 0."""
    sample = _sample(values)
    # A row for each number of decimals.
    scale = 10.0 ** np.arange(10)[:, None]
    rounded = np.rint(sample * scale) / scale
    tolerance = np.where(scale <= 1e6, _FLOAT32, 1e-15)
    fits = (np.abs(sample - rounded) <= tolerance * np.abs(rounded)).all(axis=1)
    return 0.5 * 10.0 ** -int(fits.argmax()) if fits.any() else 0.0


def pvalue_for_zero(pvalue: FloatArray) -> float:
    """The p-value to take for one shown as 0; or 0, where that is only underflow."""
    zeros = np.count_nonzero(pvalue == 0)
    if not zeros:
        return 0.0
    if half := resolution(pvalue):
        return half
    # Several zeros and then a gap: they were retyped from "<0.001", or counted in permutations.
    least = float(np.min(pvalue[pvalue > 0], initial=1))
    return least if zeros >= _SEVERAL and least > _NO_UNDERFLOW else 0.0


def rounding_error(values: FloatArray) -> FloatArray:
    """The most that rounding, to a few decimals or a few digits, can have moved each value."""
    size, sample = np.abs(values), np.abs(_sample(values))
    error = np.zeros(len(values))
    if (sample >= _SMALL).any() and (half := resolution(sample[sample >= _SMALL])):
        error[(size > half) | (size == 0)] = half
    sample = sample[sample > 1e-300]
    leading = sample / _power_of_ten(sample)
    if len(sample) and (half := resolution(leading)) > 1e-5:
        error = np.maximum(error, half * _power_of_ten(np.clip(size, 1e-300, 1e300)))
    return error


def _power_of_ten(size: FloatArray) -> FloatArray:
    return 10 ** np.floor(np.log10(size))


def _sample(values: FloatArray) -> FloatArray:
    known = values[np.abs(values) < 1e100]
    return known[:: len(known) // _SAMPLE + 1]


# Tools differ in their last digits, and some keep only three. Neither moves a score further.
_RELATIVE, _ABSOLUTE = 0.015, 0.01
# What a p-value computed as 1 − cdf can be wrong by.
_CANCELLATION = 1e-15
_SIX_DIGITS = 1e-5


@dataclass(frozen=True)
class Scores:
    """Rows with a p-value and a score: effect / se, or a statistic that should equal it."""

    rows: IntArray
    score: FloatArray
    # The most that rounding can have moved the score.
    error: FloatArray
    pvalue: FloatArray
    # The least and the most that the p-value can have been before rounding.
    low: FloatArray
    high: FloatArray
    # Whether the p-value pins down z, despite underflow, a floor, or rounding to a few decimals.
    is_precise: BoolArray
    se: FloatArray | None = None
    se_error: FloatArray | None = None
    df: FloatArray | None = None
    statistic: FloatArray | None = None

    @classmethod
    def of(
        cls, score: FloatArray, error: FloatArray, pvalue: FloatArray, **more: FloatArray | None
    ) -> Self:
        """Keep the rows that can be compared."""
        rows = np.flatnonzero(np.isfinite(score) & np.isfinite(pvalue))
        pvalue = pvalue[rows]
        tolerance = rounding_error(pvalue) + _SIX_DIGITS * pvalue + _CANCELLATION
        tolerance[pvalue == 0] = np.maximum(tolerance[pvalue == 0], pvalue_for_zero(pvalue))
        # The smallest p-value may be a floor, which stands for any below it.
        is_least = pvalue == pvalue.min(initial=1)
        low, high = np.where(is_least, 0, pvalue - tolerance), pvalue + tolerance
        is_precise = (pvalue > max(1e-300, 20 * resolution(pvalue[~is_least]))) & (pvalue < 0.7)
        if is_least.sum() > 1:
            is_precise &= ~is_least
        others = {name: values[rows] for name, values in more.items() if values is not None}
        return cls(rows, score[rows], error[rows], pvalue, low, high, is_precise, **others)

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, which: BoolArray | IntArray | slice) -> Self:
        arrays = {one.name: getattr(self, one.name) for one in fields(self)}
        return replace(self, **{k: v[which] for k, v in arrays.items() if v is not None})

    def sample(self, size: int) -> Self:
        return self.take(slice(None, None, len(self) // size + 1))

    def slack(self) -> FloatArray:
        """How far each score may be from the one behind its p-value."""
        return self.error + _RELATIVE * np.abs(self.score) + _ABSOLUTE

    def sizes(self, slack: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The least and the most that each |score| can be."""
        size = np.abs(self.score)
        return np.maximum(size - slack, 0), np.minimum(size + slack, 1e100)

    def outside(self, one_end: FloatArray, other_end: FloatArray) -> BoolArray:
        """The rows whose p-value can't lie between these two."""
        least, most = np.minimum(one_end, other_end), np.maximum(one_end, other_end)
        return (self.high < least) | (self.low > most)

    def misfits(
        self, pvalue_of: Callable[[FloatArray], FloatArray], slack: FloatArray | None = None
    ) -> BoolArray:
        """The rows whose p-value isn't this function of |score|."""
        return self.outside(*map(pvalue_of, self.sizes(self.slack() if slack is None else slack)))


# With more, no table's digits could tell t from z.
_AS_NORMAL = 1e5
_ENOUGH_FOR_A_TREND = 20
# How many times the df rise, and their rank correlation with |t|. Rounded p-values hide the largest
# t, and with them most of the rise.
_TRENDS = (3, 0.6), (1.5, 0.9)


def two_sided(size: FloatArray, df: Df = None) -> FloatArray:
    """The p-value of |z| or |t|."""
    return 2 * tail(size, None if df is None else np.minimum(df, MAX_DF))


def shared_df(scores: Scores) -> float | None:
    """The one df that best serves all rows; None if it isn't that of a t test."""
    precise = scores.take(scores.is_precise)
    if not len(precise):
        return None
    # The largest t pin the df down best.
    largest = precise.take(np.argsort(np.abs(precise.score))[-max(200, len(precise) // 100) :])
    df = float(np.median(_implied_df(largest)))
    return df if 0.99 <= df < _AS_NORMAL else None


def typical_df(scores: Scores) -> float | None:
    """The typical df, if the rows look like t tests that each have their own."""
    # With no precise p-value, a rough one will do.
    usable = scores.is_precise if scores.is_precise.any() else scores.low > 0
    few = scores.take(usable).sample(_SAMPLE)
    if not len(few):
        return None
    few = few.take(np.argsort(np.abs(few.score)))
    least, most = few.sizes(few.error)
    fewest = degrees_of_freedom(most, p_to_z(np.minimum(few.high, 1)))
    utmost = degrees_of_freedom(least, p_to_z(np.maximum(few.low, few.pvalue / 2)))
    own, quarter = _implied_df(few), len(few) // 4 + 1
    if np.median(own[-quarter:]) >= _AS_NORMAL and few.misfits(two_sided).mean() < 0.05:
        return None
    # An se that is too small mimics few df for small t and many for large. A t test has no such
    # trend, or a loose one.
    if scores.se is not None and len(few) >= _ENOUGH_FOR_A_TREND:
        large, small = np.median(fewest[-quarter:]), np.median(utmost[:quarter])
        trend = rank_correlation(own, np.abs(few.score))
        if any(large > rise * small and trend > tightness for rise, tightness in _TRENDS):
            return None
    return max(float(np.median(own)), 1)


def df_of_each(scores: Scores, length: int, typical: float) -> FloatArray:
    """Each of the table's rows' df, or the median where its p-value doesn't tell."""
    precise = scores.take(scores.is_precise)
    own = _implied_df(precise)
    df = np.full(length, max(np.median(own), 1) if len(own) else typical)
    df[precise.rows] = np.maximum(own, 1)
    return df


def rank_correlation(one: FloatArray, other: FloatArray) -> float:
    """Spearman's, over a few thousand of the rows; NaN if either is constant."""
    step = len(one) // 5000 + 1
    return float(pd.DataFrame({0: one[::step], 1: other[::step]}).corr("spearman").iloc[0, 1])


def _implied_df(scores: Scores) -> FloatArray:
    return degrees_of_freedom(np.abs(scores.score), p_to_z(scores.pvalue))
