"""What a comparison tests, as columns of one linear model.

Each condition has a mean, and with a continuous `groupby` a slope. A contrast vector or matrix on
those gives the columns that are tested, and whatever it leaves free is nuisance.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from omicsfdr.effects.compare._comparisons import Comparison, Comparisons
from omicsfdr.effects.compare._pooling import Pooled
from omicsfdr.stats._numerics._arrays import FloatArray, IntArray

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Hypothesis:
    """Samples × columns, centred. The null hypothesis is that the `effects` explain nothing."""

    nuisance: FloatArray
    effects: FloatArray

    @classmethod
    def of(cls, pooled: Pooled, comparison: Comparison, comparisons: Comparisons) -> Self:
        parameters = _indicators(pooled.conditions)
        one_of_each = parameters.argmax(axis=0)
        unit, has_slopes = 1.0, comparisons.numbers is not None
        if has_slopes:
            unit = float(np.ptp(pooled.tested))
            number = (pooled.tested - pooled.tested.mean()) / unit
            parameters = np.hstack([parameters, parameters * number[:, None]])
        conditions = pooled.only(one_of_each)
        if comparisons.is_omnibus:
            free = _null_model(conditions, comparisons)
            contrast = linalg.null_space(free.T)
        else:
            weights = _weights(conditions, comparison, has_slopes)[:, None]
            free, contrast = linalg.null_space(weights.T), unit * weights / np.sum(weights**2)
        nuisance, effects = (
            one - one.mean(axis=0) for one in (parameters @ free, parameters @ contrast)
        )
        basis, sizes, _ = linalg.svd(nuisance, full_matrices=False)
        return cls(basis[:, sizes > _ROUNDING], effects)


def _weights(conditions: Pooled, comparison: Comparison, has_slopes: bool) -> FloatArray:
    """The group less its reference; in an interaction, that less the same at the base level."""
    sign = np.where(conditions.strata == comparison.stratum, 1.0, -1.0) * ~conditions.is_other
    return np.r_[0 * sign, sign] if has_slopes else sign * (2 * conditions.tested - 1)


def _null_model(conditions: Pooled, comparisons: Comparisons) -> FloatArray:
    """Parameters × what is left of them if no group differs, or none interacts."""
    count, has_interaction = len(conditions.strata), comparisons.strata is not None
    if comparisons.numbers is not None:
        return linalg.block_diag(np.eye(count), np.ones((count, int(has_interaction))))
    groups = conditions.conditions // comparisons.stratum_count * has_interaction
    own_means = np.eye(count)[:, conditions.is_other]
    return np.hstack([_indicators(groups), _indicators(conditions.strata), own_means])


def _indicators(codes: IntArray) -> FloatArray:
    return 1.0 * (codes[:, None] == np.unique(codes))
