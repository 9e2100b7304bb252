"""Error rates of gene lists, from those of single genes."""

import numpy as np

from omicsfdr._notices import inform
from omicsfdr.stats._numerics._arrays import BoolArray, FloatArray, IntArray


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


def say_if_no_signal(method: str, rate: FloatArray, name: str, pi0: float | FloatArray) -> None:
    """Tell the user that an empty list of genes is the answer, and not a failure."""
    if not (rate <= 0.1).any():
        inform(
            "no signal",
            "{method} found no signal: no gene has {name} of 0.1 or less, and π0 is {pi0:.3f}.",
            method=method,
            name=name,
            pi0=np.nanmean(pi0),
        )
