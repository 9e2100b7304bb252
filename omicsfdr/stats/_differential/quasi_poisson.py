"""A log2 ratio of mean normalised counts, with a standard error that holds for sparse counts."""

from dataclasses import dataclass

import numpy as np
from scipy.special import kl_div

from omicsfdr.stats._numerics.arrays import FloatArray

# A group's own dispersion outweighs the pooled one once it rests on this many counts.
_PRIOR_COUNTS = 5


@dataclass(frozen=True)
class GroupMoments:
    """The number of cells, and each gene's mean and variance among them."""

    n: float
    mean: FloatArray
    variance: FloatArray

    @classmethod
    def from_sums(cls, n: float, total: FloatArray, squares: FloatArray) -> "GroupMoments":
        # Sums that came from a subtraction may be a rounding error below zero.
        mean = np.maximum(total, 0) / n
        scatter = squares - n * mean**2
        return cls(n, mean, np.where(scatter > 1e-12 * squares, scatter, 0) / (n - 1))


@dataclass(frozen=True)
class LogRatio:
    """Each gene's comparison, with NaN where it has no counts or no variance."""

    effect: FloatArray
    se: FloatArray
    mean: FloatArray
    # How many Poisson counts the smaller group would be worth if the gene didn't differ.
    expected_count: FloatArray


def log_ratio(one: GroupMoments, two: GroupMoments) -> LogRatio:
    """Compare two groups of cells.

    effect / se is the signed root of the quasi-Poisson deviance. Unlike a Wald statistic, it stays
    calibrated when one group has no counts.
    """
    n = one.n + two.n
    mean = (one.n * one.mean + two.n * two.mean) / n
    with np.errstate(divide="ignore", invalid="ignore"):
        pooled = ((one.n - 1) * one.variance + (two.n - 1) * two.variance) / (n - 2) / mean
        pooled[pooled == 0] = np.nan
        first, second = (
            (group.n * group.variance / pooled + _PRIOR_COUNTS * pooled)
            / (group.n * group.mean / pooled + _PRIOR_COUNTS)
            for group in (one, two)
        )
        # The smaller group carries most of the variance of the difference.
        dispersion = (two.n * first + one.n * second) / n
        deviance = 2 * (one.n * kl_div(one.mean, mean) + two.n * kl_div(two.mean, mean))

        pseudocount = pooled / (4 * min(one.n, two.n))
        effect = np.log2((one.mean + pseudocount) / (two.mean + pseudocount))
        se = np.abs(effect) / np.sqrt(deviance / dispersion)
        limit = np.sqrt(dispersion * mean * n / (one.n * two.n)) / (mean + pseudocount) / np.log(2)
    se = np.where(np.abs(one.mean - two.mean) < 1e-5 * mean, limit, se)
    return LogRatio(effect, se, mean, min(one.n, two.n) * mean / pooled)
