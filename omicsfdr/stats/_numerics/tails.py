"""Normal and t tails, and conversions between t, z and p that stay exact far from zero."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from omicsfdr.stats._numerics.arrays import FloatArray


class CubicTable:
    """Hermite's cubics through `values` and `slopes` at the positions 0, 1, 2 and so on."""

    def __init__(self, values: FloatArray, slopes: FloatArray) -> None:
        rise, left, right = np.diff(values), slopes[:-1], slopes[1:]
        cube, square = left + right - 2 * rise, 3 * rise - 2 * left - right
        # Each piece is expanded about position 0, so that no look-up needs its own offset.
        start = np.arange(len(rise))
        self._pieces = np.column_stack(
            [
                cube,
                square - 3 * cube * start,
                left - (2 * square - 3 * cube * start) * start,
                values[:-1] - (left - (square - cube * start) * start) * start,
            ]
        )

    def at(self, position: FloatArray) -> FloatArray:
        """The function at positions within the table. NaN stays NaN."""
        with np.errstate(invalid="ignore"):
            pieces = self._pieces.take(position.astype(np.intp), axis=0, mode="clip")
        # Worked in place, since fresh arrays would take as long as the arithmetic.
        value = pieces[..., 0] * position
        for term in (1, 2):
            value += pieces[..., term]
            value *= position
        value += pieces[..., 3]
        return value


# Degrees of freedom: one number, one per row, or None for the normal distribution.
Df = float | FloatArray | None

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
# Beyond this, t is normal to ten digits, and an infinite df needs no case of its own.
MAX_DF = 1e12
_KNOTS_PER_UNIT = 512
_TABLE_END = 8
_KNOTS_PER_SIDE = 2048
_MOST_TABLES = 32
_VALUES_PER_TABLE = 256


def log_density(x: FloatArray, df: Df = None) -> FloatArray:
    """Log density of the standard normal or t distribution."""
    if df is None:
        return -0.5 * x**2 - LOG_ROOT_2PI
    return -(df + 1) / 2 * np.log1p(x**2 / df) - (0.5 * np.log(df) + special.betaln(0.5, df / 2))


def log_tail(x: FloatArray, df: Df = None) -> FloatArray:
    """Log of P(X > |x|) for a standard normal or t variable, to about eleven digits."""
    size = np.abs(x)
    if df is None:
        return special.log_ndtr(-size)
    if _are_too_many(df, size):
        return _t_log_tail(size, df)
    position = np.arcsinh(size)
    position *= _KNOTS_PER_UNIT
    beyond = position >= _TABLE_END * _KNOTS_PER_UNIT
    position[beyond] = 0
    value = _look_up(_log_tail_table, position, df)
    if beyond.any():
        value[beyond] = _t_log_tail(size[beyond], np.broadcast_to(df, size.shape)[beyond])
    return value


def quick_cdf(x: FloatArray, scale: FloatArray, df: Df) -> FloatArray:
    """P(`scale` · X ≤ x) for finite x, within 1e-11, so a small tail has few digits."""
    # Tails heavier than this are no cubics at the ends of a table.
    if df is not None and (np.min(df) < 2 or _are_too_many(df, x)):
        return special.stdtr(df, x / scale)
    position = np.abs(x)
    position += 2 * scale
    np.divide(x, position, out=position)
    position += 1
    position *= _KNOTS_PER_SIDE
    return _look_up(_cdf_table, position, df)


def tail(x: FloatArray, df: Df = None) -> FloatArray:
    """P(X > |x|) for a standard normal or t variable."""
    return special.ndtr(-np.abs(x)) if df is None else np.exp(log_tail(x, df))


def t_to_z(t: FloatArray, df: Df) -> FloatArray:
    """The z with the same tail probability as t."""
    if df is None:  # Normal already.
        return t
    df = np.minimum(df, MAX_DF)
    z = -np.sign(t) * special.ndtri_exp(_t_log_tail(np.abs(t), df))
    # Near zero the tail is ½ to within rounding, but the ratio of the densities is exact.
    slope = np.exp(log_density(np.zeros(1), df) + LOG_ROOT_2PI)
    return np.where(np.abs(t) < 1e-5, t * slope, z)


def normal_se(effect: FloatArray, se: FloatArray, df: float | FloatArray) -> FloatArray:
    """The standard error at which a normal test gives the t test's p-value."""
    t = np.maximum(np.abs(effect / se), 1e-10)
    return se * t / t_to_z(t, df)


def z_to_p(z: FloatArray) -> FloatArray:
    """Two-sided p-value."""
    return 2 * special.ndtr(-np.abs(z))


def p_to_z(pvalue: FloatArray) -> FloatArray:
    """|z| of a two-sided p-value. A p that underflowed to 0 counts as the smallest float."""
    smallest = np.finfo(np.float64).smallest_subnormal
    return np.abs(special.ndtri_exp(np.log(np.maximum(pvalue, smallest)) - np.log(2)))


def degrees_of_freedom(t: FloatArray, z: FloatArray) -> FloatArray:
    """The df at which each |t| has the tail probability of its |z|, from ½ to ten million."""
    from scipy.optimize.elementwise import find_root

    def miss(log_df: FloatArray, t: FloatArray, target: FloatArray) -> FloatArray:
        return _t_log_tail(t, np.exp(log_df)) - target

    low, high = np.log([0.5, 1e7])
    root = find_root(miss, (low, high), args=(t, log_tail(z)), tolerances={"xatol": 1e-8})
    # With no root, z lies beyond the normal's at one end, or the heaviest t's at the other.
    return np.exp(np.where(root.success, root.x, np.where(root.f_bracket[1] > 0, high, low)))


def _t_log_tail(t: FloatArray, df: float | FloatArray) -> FloatArray:
    probability = special.stdtr(df, -t)
    log_probability = np.log(np.maximum(probability, 1e-300))
    far = probability < 1e-290
    if far.any():
        t, df = t[far], np.broadcast_to(df, far.shape)[far]
        # The Mills ratio is (df + t²)/(df t) · ₂F₁(½, 1; df/2 + 1; −df/t²), and here t > 36.
        term, series = np.ones_like(t), np.ones_like(t)
        for k in range(8):
            term = -term * (2 * k + 1) * df / (df + 2 * k + 2) / t**2
            series += term
        log_probability[far] = log_density(t, df) + np.log((1 / t + t / df) * series)
    return log_probability


def _are_too_many(df: float | FloatArray, x: FloatArray) -> bool:
    """Missing values give genes one of a few df, each of which is worth its table."""
    most = min(_MOST_TABLES, x.size // _VALUES_PER_TABLE)
    return np.ndim(df) > 0 and len(np.unique(df)) > most


def _look_up(table_of: Callable[[Any], CubicTable], position: FloatArray, df: Df) -> FloatArray:
    """Read each row from the table of its df, in a twentieth of the time of `stdtr`."""
    if not isinstance(df, np.ndarray) or not df.ndim:
        return table_of(None if df is None else float(df)).at(position)
    value = np.full_like(position, np.nan)
    for one in np.unique(df):
        value[..., df == one] = table_of(float(one)).at(position[..., df == one])
    return value


@lru_cache(maxsize=2 * _MOST_TABLES)
def _log_tail_table(df: float) -> CubicTable:
    """The log tail against asinh(t), in which it is nearly straight."""
    knots = np.arange(_TABLE_END * _KNOTS_PER_UNIT + 1) / _KNOTS_PER_UNIT
    t = np.sinh(knots)
    value = _t_log_tail(t, df)
    return CubicTable(value, -np.exp(log_density(t, df) - value) * np.cosh(knots) / _KNOTS_PER_UNIT)


@lru_cache(maxsize=2 * _MOST_TABLES)
def _cdf_table(df: float | None) -> CubicTable:
    """The distribution function against x / (2 + |x|), which takes the whole line to (−1, 1)."""
    knots = np.arange(1 - _KNOTS_PER_SIDE, _KNOTS_PER_SIDE) / _KNOTS_PER_SIDE
    gap = 1 - np.abs(knots)
    x = 2 * knots / gap
    value = special.ndtr(x) if df is None else special.stdtr(df, x)
    slope = np.exp(log_density(x, df)) * 2 / gap**2 / _KNOTS_PER_SIDE
    # An x that rounds to the very end needs a piece there too.
    return CubicTable(np.r_[0, value, 1, 1], np.r_[0, slope, 0, 0])
