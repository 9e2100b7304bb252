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

    def times(self, factor: float) -> "GroupMoments":
        """The same cells, with every value multiplied by `factor`."""
        return GroupMoments(self.n, self.mean * factor, self.variance * factor**2)


@dataclass(frozen=True)
class LogRatio:
    """Each gene's comparison, with NaN where it has no counts or no variance."""

    effect: FloatArray
    se: FloatArray
    # The standard error if the gene didn't differ, which unlike `se` doesn't depend on the effect.
    null_se: FloatArray
    # How many Poisson counts the smaller group would be worth if the gene didn't differ.
    expected_count: FloatArray


# Depths within this factor count as equal, since the estimate of their ratio is no better.
_SAME_DEPTH = 1.1
_FEWEST_FAINT = 100
# A faint gene with so many times the usual dispersion has a burst in one cell.
_BURST = 10


def at_equal_depth(one: GroupMoments, two: GroupMoments) -> tuple[GroupMoments, GroupMoments]:
    """Restate the deeper group as more cells of the shallower's depth, whose mean is as precise.

    After normalising, one read of a shallow cell is worth more. A faint gene's dispersion would
    then be large where the shallow cells show it, and small where they don't, so that falls would
    count for more than rises. What a read is worth is the faint genes' variance / mean.
    """
    total = one.n * one.mean + two.n * two.mean
    is_faint = total <= np.median(total[total > 0]) if total.any() else total > 0
    worth = []
    for group in one, two:
        is_seen = is_faint & (group.variance > 0)
        if is_seen.sum() < _FEWEST_FAINT:
            return one, two
        mean, variance = group.mean[is_seen], group.variance[is_seen]
        is_usual = variance < _BURST * np.median(variance / mean) * mean
        worth.append(variance[is_usual].sum() / mean[is_usual].sum())
    if max(worth) < _SAME_DEPTH * min(worth):
        return one, two
    first, second = (
        GroupMoments(group.n * deeper, group.mean, group.variance * deeper)
        for group, deeper in zip((one, two), max(worth) / np.array(worth), strict=True)
    )
    return first, second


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
    return LogRatio(effect, se, limit, min(one.n, two.n) * mean / pooled)
