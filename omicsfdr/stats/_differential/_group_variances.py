"""Let other groups inform the variances, without their own level of noise doing so."""

from dataclasses import replace

import numpy as np

from omicsfdr.stats._differential._model import SampleFit, fit_logs
from omicsfdr.stats._numerics._arrays import BoolArray, FloatArray, IntArray

# Twice the variance in one group, or a quarter more in all, shifts the t's tails by too much.
_ONE_UNLIKE, _ALL_UNLIKE = 2.0, 1.25
# Each gene's SD holds some of the excess that is looked for, so the weights take a few rounds.
_ROUNDS = 3
# A group that the design leaves less than this many degrees of freedom shows nothing of its noise.
_LEAST_DF = 0.25


def relative_variances(fit: SampleFit, groups: IntArray, is_other: BoolArray) -> FloatArray:
    """For each other group's samples, its residual variance over the one to test by; and else 1.

    That is the compared samples' own, or the median group's if that is larger, since a few samples
    are often alike by chance.
    """
    sets = np.unique(np.where(is_other, groups + 1, 0), return_inverse=True)[1]
    is_known = ~np.isnan(fit.values) & (fit.sd > 0)
    squares = np.sum(np.nan_to_num(fit.standardized_residuals()) ** 2, axis=1)
    df = np.sum(fit.rotation()[1] ** 2, axis=1)
    expected = np.bincount(sets, df * is_known.sum(axis=1))
    can_tell = (np.bincount(sets, df) > _LEAST_DF) & (expected > 0)
    variance = np.bincount(sets, squares) / np.where(can_tell, expected, np.nan)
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


def evened_out(fit: SampleFit, groups: IntArray, is_other: BoolArray) -> SampleFit:
    """The fit again, with each other group weighted to vary as the compared samples do."""
    has_trend = fit.weights is None
    for _ in range(_ROUNDS):
        relative = np.clip(relative_variances(fit, groups, is_other), 0.1, None)
        weights = (np.ones_like(fit.values) if fit.weights is None else fit.weights) / relative[
            :, None
        ]
        design = (
            fit.design if fit.design.correlation is None else replace(fit.design, correlation=0.0)
        )
        fit = replace(fit_logs(fit.values, design, weights, has_trend=has_trend), sizes=fit.sizes)
    return fit
