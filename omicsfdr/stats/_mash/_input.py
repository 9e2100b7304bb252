"""Check the matrices that users pass to mash."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from omicsfdr._errors import InputError
from omicsfdr._wording import Message
from omicsfdr.stats._ash._observations import checked_input, observe
from omicsfdr.stats._input import are_fillers, as_floats
from omicsfdr.stats._mash._patterns import ROUNDING, checked_covariance, numbered
from omicsfdr.stats._numerics._arrays import FloatArray
from omicsfdr.stats._numerics._tails import MAX_DF

# Time grows with the square of the number of groups or faster, and is minutes by here.
MOST_GROUPS = 100


def check_group_count(groups: int) -> None:
    """Refuse too few groups to share anything, and too many to fit in reasonable time."""
    if groups < 2:
        raise InputError(
            f"mash shares evidence between groups, so it needs at least two, and has {groups}. "
            "Use ash for a single comparison."
        )
    if groups > MOST_GROUPS:
        raise InputError(
            Message(
                "mash takes at most {most} groups, and has {groups:,}. Fit related groups "
                "together in smaller batches, or use ash, which fits each group alone.",
                most=MOST_GROUPS,
                groups=groups,
            )
        )


def checked_matrices(
    effect: ArrayLike, se: ArrayLike, df: ArrayLike | None
) -> tuple[FloatArray, FloatArray, FloatArray | None, list[str]]:
    """Genes × groups, with NaN as the effect of all that can't be used; and the groups' names."""
    values = as_floats(effect, "effect")
    if values.ndim != 2:
        raise InputError(
            f"effect has shape {values.shape}, but must be genes × groups. Use ash for a single "
            "comparison."
        )
    check_group_count(values.shape[1])
    errors = _like(effect, values.shape, se, "se")
    degrees = None if df is None else _like(effect, values.shape, df, "df")
    _, usable = observe(*checked_input(values.ravel(), errors, degrees))
    values[(~usable | are_fillers(values.ravel(), errors)).reshape(values.shape)] = np.nan
    if degrees is not None:
        degrees = np.minimum(degrees, MAX_DF).reshape(values.shape)
    names = numbered(values.shape[1])
    if isinstance(effect, pd.DataFrame) and not isinstance(effect.columns, pd.RangeIndex):
        names = list(map(str, effect.columns))
    return values, errors.reshape(values.shape), degrees, names


def _like(effect: ArrayLike, shape: tuple[int, ...], given: ArrayLike, name: str) -> FloatArray:
    """One number for each entry of `effect`, flattened."""
    if isinstance(effect, pd.DataFrame):
        pairs = []
        if isinstance(given, pd.DataFrame):
            pairs = [(effect.index, given.index), (effect.columns, given.columns)]
        elif isinstance(given, pd.Series):
            pairs = [(effect.columns, given.index)]
        if any(set(ours) == set(theirs) and not ours.equals(theirs) for ours, theirs in pairs):
            raise InputError(
                f"{name} has the genes or groups of effect in another order. Put them in the same."
            )
    values = as_floats(given, name)
    if values.shape not in (shape, (), shape[1:], (1, shape[1]), (shape[0], 1)):
        raise InputError(
            f"{name} has shape {values.shape}, but effect has {shape}. Pass one number, one for "
            "each group, or one for each gene and group."
        )
    return np.broadcast_to(values, shape).flatten()


def checked_correlation(correlation: ArrayLike | None, groups: Sequence[str]) -> FloatArray:
    """The errors' correlation between groups, which is the identity if none is given."""
    if correlation is None:
        return np.eye(len(groups))
    matrix = checked_covariance(correlation, "correlation", groups)
    if np.abs(np.diag(matrix) - 1).max() > ROUNDING:
        raise InputError("correlation must have ones on its diagonal. Is it a covariance?")
    np.fill_diagonal(matrix, 1)
    return matrix
