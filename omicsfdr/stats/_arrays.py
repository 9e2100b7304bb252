"""Array types, and the checks that every method makes of its input."""

from collections.abc import Collection, Iterator
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from omicsfdr._errors import InputError
from omicsfdr._notices import listing

FloatArray = NDArray[np.float64]
BoolArray = NDArray[np.bool_]
IntArray = NDArray[np.intp]
Rows = slice | BoolArray | IntArray

# Some twenty values for each of this many rows, and their temporaries, stay in the CPU's cache.
BLOCK_ROWS = 2048


def blocks(length: int, size: int = BLOCK_ROWS) -> Iterator[slice]:
    """Cut `range(length)` into consecutive slices."""
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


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


def as_number(
    value: Any, name: str, low: float = -np.inf, high: float = np.inf, *, strict: bool = False
) -> float:
    """Check that an option is a finite number from `low` to `high`, or `strict`ly between."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if np.isfinite(number) and (low < number < high if strict else low <= number <= high):
            return number
    limits = [f"{'above' if strict else 'at least'} {low:g}"] * bool(np.isfinite(low))
    limits += [f"{'below' if strict else 'at most'} {high:g}"] * bool(np.isfinite(high))
    raise InputError(
        f"{name} must be a number {' and '.join(limits)}".strip() + f", not {value!r}."
    )


def as_count(value: Any, name: str, low: int, high: float = np.inf) -> int:
    """Check that an option is a whole number from `low` to `high`."""
    if not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    return int(as_number(value, name, low, high))


def check_choice(value: Any, name: str, choices: Collection[str]) -> None:
    """Check that an option is one of a few words."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {listing(choices)}, not {value!r}.")


def require_rows(usable: BoolArray, needs: str) -> None:
    """Refuse input in which no row can be used."""
    if not usable.any():
        raise InputError(
            f"None of the {len(usable):,} rows can be used: a row needs {needs}. "
            "Check that the right columns were passed."
        )


def restore_rows(values: FloatArray, usable: BoolArray) -> FloatArray:
    """Put the results of the usable rows back in the input's order, with NaN for the others."""
    if usable.all():
        return values
    full = np.full((len(usable), *values.shape[1:]), np.nan)
    full[usable] = values
    return full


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
