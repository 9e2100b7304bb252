"""Put a contrast's unchanged genes at zero, and say what was done."""

from dataclasses import replace

import numpy as np

from omicsfdr._model.contrast import AutoOrBool
from omicsfdr._utils.messages import Message, inform, warn
from omicsfdr.stats._differential.centering import Peak, highest_peak
from omicsfdr.stats._differential.moderated import SampleFit
from omicsfdr.stats._differential.quasi_poisson import (
    GroupMoments,
    LogRatio,
    at_equal_depth,
    log_ratio,
)
from omicsfdr.stats._numerics.arrays import FloatArray

# With fewer expected counts, a gene's effect takes a few values only.
_SMOOTH_COUNT = 5
# Under this many genes the rows are a panel, whose genes may have been chosen because they change.
_PANEL = 500
# The others are in log2. A shift of 7% is one that a reader of fold changes would notice.
_WORTH_SAYING = 0.1
# The peak of a response in both directions is seldom further than this from zero, or from the
# median gene. Many cells or samples also show unchanged genes to differ by nearly as much.
_FAR = 0.25
# Between distant types, the few genes that both express may agree on a shift of over twofold.
_TOO_FAR_FOR_A_FEW = 1
# These name the contrast, since a fit of scanpy's result computes one too, but has no such option.
INSIST = "`center=True in of.tl.contrast|--center with --groupby`"
_REFUSE = "`center=False in of.tl.contrast|--no-center with --groupby`"


def centered_cells(
    one: GroupMoments, two: GroupMoments, asked: AutoOrBool
) -> tuple[LogRatio, bool]:
    """The comparison of two groups of cells, and whether it had to be centred."""
    ratio = log_ratio(*at_equal_depth(one, two))
    is_smooth = ratio.expected_count >= _SMOOTH_COUNT
    effect, se = ratio.effect[is_smooth], ratio.null_se[is_smooth]
    peak = _to_subtract(effect, se, asked, len(is_smooth), may_stray=False)
    if peak is None:
        return ratio, False
    _say_shift(peak.at)
    ratio = log_ratio(*at_equal_depth(one.times(2**-peak.at), two))
    return replace(ratio, se=np.hypot(ratio.se, peak.se)), True


def centered_samples(fit: SampleFit, terms: int, asked: AutoOrBool) -> tuple[SampleFit, FloatArray]:
    """The fit with its last `terms` centred, and what was taken off each sample's values."""
    offsets = np.zeros(len(fit.values))
    for column in range(-terms, 0):
        effect, se = (fit.effect, fit.se) if column == -1 else fit.of_term(column)
        # A slope is judged by what it makes between the furthest samples.
        span = np.ptp(tested := fit.design.columns[:, column])
        peak = _to_subtract(effect * span, se * span, asked, len(effect), may_stray=True)
        if peak is None:
            continue
        offsets += peak.at * tested / span
        if terms == 1:
            _say_shift(peak.at, span)
            error = peak.se / span / np.where(fit.sd > 0, fit.sd, np.inf)
            effect = fit.effect - peak.at / span * (fit.sd > 0)
            fit = replace(fit, effect=effect, unit_se=np.hypot(fit.unit_se, error))
    if terms > 1 and np.ptp(offsets) >= _WORTH_SAYING:
        inform(
            "centered",
            "The groups' unchanged genes lay up to {size:.2g} apart in log2, as after a response "
            "in one direction, and were brought together. " + _REFUSE + " leaves them.",
            size=np.ptp(offsets),
        )
    return replace(fit, values=fit.values - offsets[:, None]) if offsets.any() else fit, offsets


def _to_subtract(
    effect: FloatArray, se: FloatArray, asked: AutoOrBool, genes: int, *, may_stray: bool
) -> Peak | None:
    """The peak, if it is to be moved to zero. Any doubt of it is said."""
    if not asked:
        return None
    peak = highest_peak(effect, se, may_stray=may_stray)
    if peak is not None and not peak.is_clear:
        wider = highest_peak(effect, np.hypot(se, _FAR), may_stray=may_stray)
        peak = wider if wider and wider.is_clear and abs(wider.at) > _FAR else peak
    if peak is None or not (peak.is_clear or asked is True or _is_far(peak)):
        # A handful of genes can't be normalised either, and are the user's to judge.
        (warn if peak and genes < _PANEL else inform)(
            "no peak",
            "No peak of unchanged genes stands out, so zero is where the normalisation put it. If "
            "most genes move one way, the others will seem to move the other way.",
        )
        return None
    is_sure = peak.is_clear and (abs(peak.at) < _TOO_FAR_FOR_A_FEW or len(effect) >= _PANEL)
    is_taken = np.isfinite(peak.se) and (asked is True or (is_sure and peak.is_off_zero))
    if abs(peak.lean) > _FAR or (_is_far(peak) and not is_taken):
        warn(
            "uncertain zero",
            "So many genes change that the unchanged ones can't be placed for sure. The highest "
            "peak of the effects lay at {at:.2f} in log2, and {done}. Small changes may have the "
            "wrong sign: ask for larger ones, with `lfc_threshold`.",
            at=peak.at,
            done="was moved to zero" if is_taken else Message(INSIST + " would move it"),
        )
    return peak if is_taken else None


def _is_far(peak: Peak) -> bool:
    return peak.is_off_zero and abs(peak.at) > _FAR


def _say_shift(shift: float, span: float = 1) -> None:
    if abs(shift) >= _WORTH_SAYING:
        inform(
            "centered",
            "The peak of the unchanged genes lay {size:.2g} {side} zero in log2, as when the "
            "changes in one direction outweigh the others, and was moved there. "
            + _REFUSE
            + " leaves it.",
            size=abs(shift) / span,
            side="above" if shift > 0 else "below",
        )
