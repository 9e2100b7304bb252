"""Array types, ways to work through rows, and checks of the arrays that users pass."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from omicsfdr._utils.messages import InputError, inform

FloatArray = NDArray[np.float64]
BoolArray = NDArray[np.bool_]
IntArray = NDArray[np.intp]
Rows = slice | BoolArray | IntArray

# Some twenty values for each of this many rows, and their temporaries, stay in the CPU's cache.
BLOCK_ROWS = 2048
_CACHED_VALUES = 1 << 16
_SHORTEST_ROW = 1024


def blocks(length: int, size: int = BLOCK_ROWS) -> Iterator[slice]:
    """Cut `range(length)` into consecutive slices."""
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def cached_blocks(rows: int, values_per_row: int) -> Iterator[slice]:
    """As many rows at a time as stay in the CPU's cache."""
    return blocks(rows, max(_CACHED_VALUES // values_per_row, _SHORTEST_ROW))


@contextmanager
def unbuffered() -> Iterator[None]:
    """NumPy copies an operand that it broadcasts along rows shorter than its buffer; stop that."""
    with np.errstate():  # This restores the size.
        np.setbufsize(_SHORTEST_ROW)
        yield


def restore_rows(values: FloatArray, usable: BoolArray) -> FloatArray:
    """Put the results of the usable rows back in the input's order, with NaN for the others."""
    if usable.all():
        return values
    full = np.full((len(usable), *values.shape[1:]), np.nan)
    full[usable] = values
    return full


def one_row_if_shared(values: FloatArray) -> FloatArray:
    """Just the first row, if all are the same to within rounding."""
    same = all(np.allclose(row, values[0], 1e-10, 0, equal_nan=True) for row in values[1:])
    return values[:1].copy() if same else values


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
