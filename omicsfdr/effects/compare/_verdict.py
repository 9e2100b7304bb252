"""One sentence on whether the groups differ by a broad response or by chance."""

import numpy as np

from omicsfdr._notices import VERDICT, inform
from omicsfdr._wording import Message, listing
from omicsfdr.effects._contrast import Contrast, SampleAxes
from omicsfdr.stats._numerics._arrays import FloatArray
from omicsfdr.stats._numerics._rates import step_up

RATE = 0.05
BH = "BH's adjusted p-value"
_BROAD = (
    "This is a broad response: the groups differ in many genes, by more than random groups of "
    "these samples would, which takes a real effect or a batch."
)
_CHANCE = (
    "Chance was taken out: apart from any genes that stand out on their own, the groups differ no "
    "more than random groups of these samples would."
)
_OPEN = (
    "These samples can't tell a broad response from chance, so part of the difference was taken "
    "out; with `decorrelate=False`, the plain test would call {calls:,} genes at {rule} ≤ {rate}."
)
_CHANCE_LEFT_IN = (
    "Chance was left in, as asked, although overall the groups differ no more than random groups "
    "of these samples would."
)
_OPEN_LEFT_IN = (
    "These samples can't tell a broad response from chance, and as asked, nothing was taken out."
)


def bh_rates(contrast: Contrast) -> FloatArray:
    """Benjamini and Hochberg's adjusted p-values."""
    return step_up(np.asarray(contrast.pvalue))


def say_verdict(contrast: Contrast, plain_calls: int | None = None, rule: str = BH) -> None:
    """Log it. Unless a method brings its own count of the plain test's calls, that is BH's."""
    assert contrast.group.axes is not None
    response = contrast.group.axes.response
    if response == 1:
        inform(VERDICT, _BROAD)
    elif not contrast.is_decorrelated:
        inform(VERDICT, _OPEN_LEFT_IN if response else _CHANCE_LEFT_IN)
    elif not response:
        inform(VERDICT, _CHANCE)
    else:
        if plain_calls is None:
            plain_calls = int(np.sum(bh_rates(contrast.plain()) <= RATE))
        inform(VERDICT, _OPEN, calls=plain_calls, rule=rule, rate=RATE)


def name_followers(axes: SampleAxes) -> str:
    """A sentence to append on the columns that follow the axis, if any do."""
    if not axes.followers:
        return ""
    return Message(
        " Within the groups, the axis on which they differ most follows {names} in .obs. If that "
        "is no result of what is tested, name it in `adjust_for`.",
        names=listing(axes.followers, 3),
    )
