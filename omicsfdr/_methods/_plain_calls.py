"""Where it matters, count a method's calls both with decorrelation and without."""

from collections.abc import Callable

import numpy as np

from omicsfdr._errors import InputError
from omicsfdr._notices import gather, warn
from omicsfdr.effects._contrast import Contrast
from omicsfdr.effects.compare._verdict import BH, RATE, bh_rates, name_followers, say_verdict
from omicsfdr.stats._numerics._arrays import FloatArray

# A share of fewer calls than this says little.
_FEWEST_CALLS = 10


def compare_calls(
    contrast: Contrast,
    rule: str = BH,
    rates: FloatArray | None = None,
    refit: Callable[[Contrast], FloatArray] = bh_rates,
) -> None:
    """Give an open verdict the method's own count, and warn of a plain list that looks like chance.

    `rates` are the genes' error rates, and `refit` gives them for another contrast.
    """
    axes = contrast.group.axes
    if axes is None:
        return

    def called(other: Contrast) -> np.ndarray:
        with gather():
            return refit(other) <= RATE

    try:
        if contrast.is_decorrelated:
            if 0 < (axes.response or 0) < 1:
                say_verdict(contrast, called(contrast.plain()).sum(), rule)
            return
        is_called = called(contrast) if rates is None else rates <= RATE
        if (calls := is_called.sum()) < _FEWEST_CALLS:
            return
        retained = np.sum(is_called & called(contrast.decorrelated()))
    except InputError:  # The user's own fit stands without this.
        return
    if retained < calls / 2:
        warn(
            "correlation",
            "Of the {calls:,} genes at {rule} ≤ {rate}, only {retained:,} are still called after "
            "decorrelation. Genes move together, and the groups may differ in that way by chance, "
            "so many calls may be false.{followers}",
            calls=calls,
            rule=rule,
            rate=RATE,
            retained=retained,
            followers=name_followers(axes),
        )
