"""A smooth function, tabulated for speed."""

import numpy as np

from omicsfdr.stats._numerics._arrays import FloatArray


class CubicTable:
    """Hermite's cubics through `values` and `slopes` at the positions 0, 1, 2 and so on."""

    def __init__(self, values: FloatArray, slopes: FloatArray) -> None:
        rise, left, right = np.diff(values), slopes[:-1], slopes[1:]
        cube, square = left + right - 2 * rise, 3 * rise - 2 * left - right
        # Each piece is expanded about position 0, so that no look-up needs its own offset.
        start = np.arange(len(rise))
        self._pieces = np.column_stack(
            [
                cube,
                square - 3 * cube * start,
                left - (2 * square - 3 * cube * start) * start,
                values[:-1] - (left - (square - cube * start) * start) * start,
            ]
        )

    def at(self, position: FloatArray) -> FloatArray:
        """The function at positions within the table. NaN stays NaN."""
        with np.errstate(invalid="ignore"):
            pieces = self._pieces.take(position.astype(np.intp), axis=0, mode="clip")
        # Worked in place, since fresh arrays would take as long as the arithmetic.
        value = pieces[..., 0] * position
        for term in (1, 2):
            value += pieces[..., term]
            value *= position
        value += pieces[..., 3]
        return value
