"""Error rates of gene lists, and checks that their p-values look as the methods assume.

Each check asks for a departure that is both clear and large, since with thousands of genes a
harmless one is clear too.
"""

import numpy as np
import pandas as pd

from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, IntArray
from omicsfdr.stats._numerics.tails import p_to_z


def tail_mean(local_rate: FloatArray) -> FloatArray:
    """Average each local error rate with all that are no larger.

    This turns lfdr into q-values and lfsr into s-values (Stephens 2017). Ties share one value,
    and NaN stays NaN.
    """
    order = _order(local_rate)
    ordered = local_rate[order]
    # Rounding in a long sum could lift a mean above the largest of its terms.
    running = np.minimum(np.cumsum(ordered) / np.arange(1, len(ordered) + 1), ordered)
    if (is_tied := ordered[1:] == ordered[:-1]).any():
        ends = np.flatnonzero(np.append(~is_tied, True))
        running = np.repeat(running[ends], np.diff(ends, prepend=-1))
    means = np.empty_like(ordered)
    means[order] = running
    return means


def tail_means(local_rate: FloatArray) -> FloatArray:
    """`tail_mean` within each column of genes × groups, since each group has its own gene list."""
    return np.apply_along_axis(tail_mean, 0, local_rate)


def _order(rates: FloatArray) -> IntArray:
    """`np.argsort` of rates from 0 to 1, in a third of the time."""
    # NumPy sorts 16-bit keys by counting, and a nearly sorted array in one sweep.
    leading_bits = rates.astype(np.float32).view(np.uint32)
    nearly = np.lexsort([leading_bits.astype(np.uint16), (leading_bits >> 16).astype(np.uint16)])
    return nearly[np.argsort(rates[nearly], kind="stable")]


def step_up(pvalue: FloatArray, *, positive: bool = False) -> FloatArray:
    """Adjust p-values as Benjamini and Hochberg (1995) do. NaN stays NaN and isn't counted.

    With `positive`, the rate is conditional on making at least one call (Storey 2002).
    """
    count = np.count_nonzero(~np.isnan(pvalue))
    order = _order(pvalue)[:count]
    ordered = pvalue[order]
    expected_false = count * ordered
    if positive:
        with np.errstate(divide="ignore", invalid="ignore"):
            any_call = -np.expm1(count * np.log1p(-ordered))
            expected_false = np.where(ordered > 0, expected_false / any_call, 1.0)
    rate = expected_false / np.arange(1, count + 1)
    adjusted = np.full(len(pvalue), np.nan)
    adjusted[order] = np.minimum(np.minimum.accumulate(rate[::-1])[::-1], 1.0)
    return adjusted


def passes_bonferroni(pvalue: FloatArray) -> BoolArray:
    """Under any correlation, a null is among these at most 5% of the time. NaN isn't counted."""
    return pvalue * np.count_nonzero(~np.isnan(pvalue)) <= 0.05


# A departure of this many standard errors is clear.
_CLEAR = 4.5


def central_shape(z: FloatArray) -> dict[str, float]:
    """The median, spread and Bowley skew of the middle half: 0, 1 and 0 for N(0, 1)."""
    lower, median, upper = np.quantile(z, [0.25, 0.5, 0.75])
    skew = (upper + lower - 2 * median) / (upper - lower) if upper > lower else np.nan
    return {"z_median": median, "z_spread": (upper - lower) / 1.349, "z_skew": skew}


def central_width(pvalue: FloatArray) -> float:
    """The median |z| behind these p-values, as a multiple of that of N(0, 1)."""
    known = pvalue[~np.isnan(pvalue)]
    return float(np.divide(*p_to_z(np.array([np.median(known) if len(known) else 0.5, 0.5]))))


def is_uneven_on_the_right(pvalue: FloatArray) -> bool:
    """Whether any fifth of the p-values above 0.5 is far from their mean level, or that from 1."""
    counts = np.histogram(pvalue, 5, (0.5, 1))[0]
    level = counts.mean()
    is_lumpy = np.abs(counts - level).max() > max(0.15 * level, _CLEAR * np.sqrt(level))
    return bool(is_lumpy) or _has_too_many_large(pvalue)


def has_excess_of_small(pvalue: FloatArray) -> bool:
    """Whether clearly more than a tenth of the p-values are below 0.1."""
    return bool(np.mean(pvalue < 0.1) > 0.1 + max(0.01, _CLEAR * 0.3 / np.sqrt(len(pvalue))))


def depends_under_the_null(pvalue: FloatArray, covariate: pd.Series) -> bool:
    """Whether the large p-values, which are mostly null, change shape along the covariate.

    Real effects change how many p-values exceed 0.5, but leave those nearly uniform, and can't make
    them more than half.
    """
    parts = [
        part.to_numpy()
        for _, part in pd.Series(pvalue).groupby(strata(covariate, 5), observed=True)
    ]
    large = [part[part > 0.5] for part in parts]
    overall = np.concatenate(large).mean() if any(map(len, large)) else 0.75
    shifted = (
        abs(part.mean() - overall) > max(0.015, _CLEAR / np.sqrt(48 * len(part)))
        for part in large
        if len(part)
    )
    too_many = [_has_too_many_large(part) for part in parts]
    return any(shifted) or (any(too_many) and not all(too_many))


def strata(covariate: pd.Series, count: int) -> pd.Series:
    """A covariate's levels, or else up to `count` ranges that hold equally many rows."""
    if covariate.dtype == "category" or covariate.nunique() <= count:
        return covariate.astype("category")
    return pd.qcut(covariate, count, duplicates="drop")


def _has_too_many_large(pvalue: FloatArray) -> bool:
    return bool(np.mean(pvalue > 0.5) > 0.5 + max(0.04, _CLEAR * 0.5 / np.sqrt(len(pvalue))))
