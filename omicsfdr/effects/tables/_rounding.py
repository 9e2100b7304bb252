"""How far a table's numbers may be from those that its tool computed."""

import numpy as np

from omicsfdr.stats._numerics._arrays import FloatArray

_SAMPLE = 2000
# What single precision does to a decimal.
_FLOAT32 = 2e-7
# Below this, many programs switch from a few decimals to an exponent.
_SMALL = 1e-3
_SEVERAL = 5
# A table whose p-values underflow has some below this too.
_NO_UNDERFLOW = 1e-8


def resolution(values: FloatArray) -> float:
    """Half the last decimal place, if the values were all rounded to a few decimals; or else 0."""
    sample = _sample(values)
    # A row for each number of decimals.
    scale = 10.0 ** np.arange(10)[:, None]
    rounded = np.rint(sample * scale) / scale
    tolerance = np.where(scale <= 1e6, _FLOAT32, 1e-15)
    fits = (np.abs(sample - rounded) <= tolerance * np.abs(rounded)).all(axis=1)
    return 0.5 * 10.0 ** -int(fits.argmax()) if fits.any() else 0.0


def behind_zero(pvalue: FloatArray) -> float:
    """The p-value to take for one shown as 0; or 0, where that is only underflow."""
    zeros = np.count_nonzero(pvalue == 0)
    if not zeros or (half := resolution(pvalue)):
        return half if zeros else 0.0
    # Several zeros and then a gap: they were retyped from "<0.001", or counted in permutations.
    least = float(np.min(pvalue[pvalue > 0], initial=1))
    return least if zeros >= _SEVERAL and least > _NO_UNDERFLOW else 0.0


def rounding_error(values: FloatArray) -> FloatArray:
    """The most that rounding, to a few decimals or a few digits, can have moved each value."""
    size, sample = np.abs(values), np.abs(_sample(values))
    error = np.zeros(len(values))
    if (sample >= _SMALL).any() and (half := resolution(sample[sample >= _SMALL])):
        error[(size > half) | (size == 0)] = half
    sample = sample[sample > 1e-300]
    leading = sample / _power_of_ten(sample)
    if len(sample) and (half := resolution(leading)) > 1e-5:
        error = np.maximum(error, half * _power_of_ten(np.clip(size, 1e-300, 1e300)))
    return error


def _power_of_ten(size: FloatArray) -> FloatArray:
    return 10 ** np.floor(np.log10(size))


def _sample(values: FloatArray) -> FloatArray:
    known = values[np.abs(values) < 1e100]
    return known[:: len(known) // _SAMPLE + 1]
