"""Check the arrays that users pass."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from omicsfdr._errors import InputError
from omicsfdr._notices import inform
from omicsfdr.stats._numerics._arrays import BoolArray, FloatArray

_HUGE_SE = 10


def as_floats(values: ArrayLike, name: str) -> FloatArray:
    """Copy numbers of any shape into a float array, with NaN for each kind of missing value."""
    try:
        if isinstance(values, pd.Series | pd.DataFrame | pd.Index):
            return values.astype(np.float64).to_numpy(copy=True)
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(np.float64), np.nan)
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers, with NaN for missing ({error}).") from None


def as_vector(values: ArrayLike, name: str, length: int | None = None) -> FloatArray:
    """Copy one number per row. Given a `length`, a single number stands for every row."""
    vector = as_floats(values, name)
    if vector.ndim == 0:
        return np.full(1 if length is None else length, vector)
    if vector.ndim > 1:
        raise InputError(
            f"{name} has shape {vector.shape}, but must have one value per row. "
            "Fit each contrast on its own."
        )
    if length is not None and len(vector) != length:
        raise InputError(
            f"{name} has {len(vector):,} values, but there are {length:,} rows. "
            "Pass one value per row, with NaN where it is missing."
        )
    return vector


def require_rows(usable: BoolArray, needs: str) -> None:
    """Refuse input in which no row can be used."""
    if not usable.any():
        raise InputError(
            f"None of the {len(usable):,} rows can be used: a row needs {needs}. "
            "Check that the right columns were passed."
        )


def as_mask(learn_from: ArrayLike | None, usable: BoolArray) -> BoolArray:
    """The usable rows that a method is to learn from; by default, all."""
    if learn_from is None:
        return usable
    mask = np.asarray(learn_from)
    if mask.dtype != bool or mask.shape != usable.shape or not (mask & usable).any():
        raise InputError(
            "learn_from must be True or False for each row, and True for some usable ones."
        )
    return mask & usable


def are_fillers(effect: FloatArray, se: FloatArray) -> BoolArray:
    """Entries that stand for no test: mashr's authors advise filling gaps with 0 and a huge se."""
    is_known = np.isfinite(effect) & np.isfinite(se) & (se > 0)
    is_zero = is_known & (effect == 0)
    if not is_zero.any() or not (others := se[is_known & ~is_zero]).size:
        return np.zeros_like(is_zero)
    # A test of two groups with no counts gives 0 too, but its se is like other faint genes'.
    is_huge = se > max(2 * np.quantile(others, 0.99), _HUGE_SE * np.median(others))
    if count := np.sum(found := is_zero & is_huge):
        inform(
            "fillers",
            "{count:,} effects are 0 with a huge se, as gaps are filled for mashr. They were left "
            "out as not tested.",
            count=count,
        )
    return found
