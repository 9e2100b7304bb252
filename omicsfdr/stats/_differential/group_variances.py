"""Groups of samples that vary more, or less, than the others, in all genes alike."""

from dataclasses import replace

import numpy as np

from omicsfdr.stats._differential.moderated import SampleFit
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, IntArray

# Twice the variance in one group, or a quarter more in all, shifts the t's tails by too much.
_ONE_UNLIKE, _ALL_UNLIKE = 2.0, 1.25
# Each gene's SD holds some of the excess that is looked for, so the weights take a few rounds.
_REWEIGHTING_ROUNDS = 3
# A group that the design leaves less than this many degrees of freedom shows nothing of its noise.
_LEAST_GROUP_DF = 0.25


def _variances(fit: SampleFit, sets: IntArray) -> tuple[FloatArray, FloatArray]:
    """Each set of samples' residual variance in units of the genes' own, or NaN; and its df."""
    is_known = ~np.isnan(fit.values) & (fit.sd > 0)
    squares = np.sum(np.nan_to_num(fit.standardized_residuals()) ** 2, axis=1)
    df = np.sum(fit.rotation()[1] ** 2, axis=1)
    expected = np.bincount(sets, df * is_known.sum(axis=1))
    df = np.bincount(sets, df).astype(float)
    can_tell = (df > _LEAST_GROUP_DF) & (expected > 0)
    return np.bincount(sets, squares) / np.where(can_tell, expected, np.nan), df


def relative_variances(fit: SampleFit, groups: IntArray, is_other: BoolArray) -> FloatArray:
    """The residual variance of each sample's group over the usual one; 1 for compared samples.

    The usual is the compared samples' own, or the median group's if that is larger, since a few
    samples are often alike by chance.
    """
    sets = np.unique(np.where(is_other, groups + 1, 0), return_inverse=True)[1]
    variance = _variances(fit, sets)[0]
    if not variance[0] > 0:
        return np.ones(len(groups))
    # The compared samples are two groups.
    usual = max(variance[0], np.nanmedian(np.r_[variance[0], variance]))
    return np.where(is_other, np.nan_to_num(variance / usual, nan=1)[sets], 1)


def are_unlike(relative: FloatArray, is_other: BoolArray) -> bool:
    """Whether one variance for all groups would mislead."""
    overall = abs(np.log(np.mean(relative[is_other]) or 1e-300))
    is_one_unlike = (relative > _ONE_UNLIKE) | (relative < 1 / _ONE_UNLIKE)
    return bool(is_one_unlike.any() or overall > np.log(_ALL_UNLIKE))


def reweighted(fit: SampleFit, groups: IntArray, is_other: BoolArray) -> SampleFit:
    """The fit again, with each other group weighted to vary as the compared samples do."""
    for _ in range(_REWEIGHTING_ROUNDS):
        fit = fit.with_variances(np.clip(relative_variances(fit, groups, is_other), 0.1, None))
    return fit


# A few real samples are often this much more alike than the others by chance.
_ALIKE_BY_CHANCE = 2
# One variance for all will do while it misjudges that of the effect by less than this factor.
_MISJUDGED = 1.2
# One ratio serves all genes, but says no more of each one's than so many degrees of freedom would.
_SHARED_DF = 4


def with_own_variances(
    fit: SampleFit, sides: IntArray, weights: FloatArray
) -> tuple[SampleFit, FloatArray | None]:
    """The fit with a variance for each side, and each sample's; or None if one will do.

    `sides` is −1 for other samples, and `weights` has the size of each side's in the effect. The
    small or heavy sides decide an effect's error, and the large ones the pooled variance. So at
    equal sizes and weights one will always do.
    """
    codes, sets = np.unique(np.where(sides < 0, len(weights), sides), return_inverse=True)
    sizes = np.bincount(sets[sides >= 0])
    shares = weights[codes[: len(sizes)]] ** 2 / sizes
    if sizes.min() == sizes.max() and np.allclose(shares / shares.max(), 1):
        return fit, None
    given = np.ones(len(sizes))
    for step in range(_REWEIGHTING_ROUNDS):
        variance, df = (one[: len(sizes)] for one in _variances(fit, sets))
        pooled = np.nansum(variance * df) / (df @ np.isfinite(variance) or np.nan)
        found = given * np.clip(np.nan_to_num(variance / (pooled or np.nan), nan=1), 0.01, None)
        largest = found[shares <= (1 + 1e-9) * shares.min()].max()
        wanted = np.maximum(found, np.minimum(_ALIKE_BY_CHANCE * found, largest))
        misjudged = np.average(wanted, weights=shares) / np.average(wanted, weights=df + 1e-9)
        if not step and 1 / _MISJUDGED < misjudged < _MISJUDGED:
            return fit, None
        fit, given = fit.with_variances(np.append(wanted / given, 1)[sets]), wanted
    # Satterthwaite's rule, for the share of the effect's variance that the weights added.
    doubt = max(1 - 1 / misjudged, 0) ** 2 / (df[given.argmax()] + _SHARED_DF)
    return replace(fit, doubt=doubt), np.append(found, np.nan)[sets]
