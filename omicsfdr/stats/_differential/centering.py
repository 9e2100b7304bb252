"""Where the unchanged genes lie, when normalisation has put them off zero.

A response in one direction shifts every other gene the opposite way. The unchanged genes still
agree with each other, to within their standard errors, and so make a peak among the effects.
"""

from dataclasses import dataclass

import numpy as np

from omicsfdr.stats._numerics.arrays import FloatArray

# With fewer genes a peak may be a coincidence, and more than the most precise add little.
_FEWEST_GENES, _MOST_GENES = 20, 4000
# A few very precise genes, such as the ribosomal ones, may all change. They don't get to decide.
_PRECISE_SHARE = 0.2
_CANDIDATES, _ZOOMS, _ZOOM_POINTS = 41, 2, 9
# The peak is that of the unchanged genes if this share of all lie in it, as their errors would
# have it, and no other is this high beside it.
_LEAST_SHARE, _RIVAL = 0.45, 0.7
# A shift matters if it is this many of its own standard errors, and this many of a gene's.
_CLEAR, _NOTABLE = 2, 0.15
# Up to a typical gene's standard error, a peak that may stray needs a cause for its shift too:
# among the genes that stand out, three to one the other way.
_STANDS_OUT, _ONE_WAY = 3, 3


@dataclass(frozen=True)
class Peak:
    """The highest peak of the effects."""

    at: float
    se: float
    # How far the median gene lies from it, if that is more than its error; and else 0.
    lean: float
    # Whether it can be taken for the unchanged genes, and lies far enough from 0 to matter.
    is_clear: bool
    is_off_zero: bool


def highest_peak(effect: FloatArray, se: FloatArray, *, may_stray: bool) -> Peak | None:
    """The δ that maximises Σ φ((effect − δ) / se) / se, or None for too few genes.

    Between a few samples the peak `may_stray` by chance, since genes move together. Cells are many,
    and are scaled by their totals, which even a response in both directions changes.
    """
    # An effect of exactly 0 is that of two sides with one constant value, and was never shifted.
    usable = np.flatnonzero((np.abs(effect) > 1e-9 * se) & (se > 0) & np.isfinite(se))
    if len(usable) < _FEWEST_GENES:
        return None
    if len(usable) > _MOST_GENES:
        usable = usable[se[usable] <= np.partition(se[usable], _MOST_GENES)[_MOST_GENES]]
    effect, se = effect[usable], np.maximum(se[usable], np.quantile(se[usable], _PRECISE_SHARE))

    def heights(places: FloatArray) -> FloatArray:
        return np.exp(-(((effect - places[:, None]) / se) ** 2) / 2) @ (1 / se)

    places = np.quantile(effect, np.linspace(0.02, 0.98, _CANDIDATES))
    coarse = fine = heights(places)
    for _ in range(_ZOOMS):
        beside = np.clip(fine.argmax() + np.array([-1, 1]), 0, len(places) - 1)
        places = np.linspace(places[beside[0]], places[beside[1]], _ZOOM_POINTS)
        fine = heights(places)
    at = float(places[fine.argmax()])

    z = (effect - at) / se
    nearness = np.exp(-(z**2) / 2)
    curvature = np.sum(nearness * (1 - z**2) / se**3)
    error = np.linalg.norm(nearness * z / se**2) / curvature if curvature > 0 else np.inf
    is_clear = np.sqrt(2) * nearness.mean() >= _LEAST_SHARE and not _has_rival(coarse)
    is_off_zero = abs(at) > max(_CLEAR * error, _NOTABLE / np.sqrt(np.mean(se**-2.0)))
    if may_stray:
        away, along = (np.sum(side * np.sign(at) * z > _STANDS_OUT) for side in (-1, 1))
        is_off_zero &= bool(abs(at) > np.median(se) or away > _ONE_WAY * along)
    lean = np.median(effect - at) * (abs(np.median(z)) > 1)
    return Peak(at, float(error), float(lean), bool(is_clear), bool(is_off_zero))


def _has_rival(heights: FloatArray) -> bool:
    """Whether a second peak is nearly as high, with a real dip between it and the highest."""
    top = int(heights.argmax())
    for side in heights[top:], heights[top::-1]:
        is_past_a_dip = np.minimum.accumulate(side) < _RIVAL * side
        if np.any(is_past_a_dip & (side > _RIVAL * heights[top])):
            return True
    return False
