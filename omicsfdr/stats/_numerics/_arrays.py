"""Array types, and ways to work through rows."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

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
