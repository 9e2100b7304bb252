"""Notice a table whose unchanged genes lie off zero. Its effects are the user's, and stay."""

import numpy as np

from omicsfdr._model.contrast import Contrast, Status
from omicsfdr._utils.messages import warn
from omicsfdr.stats._differential.centering import highest_peak

# In standard errors of a typical gene. From here on, ash's false calls at least double.
_HARMFUL = 0.5
_FEWEST_GENES = 100


def check_shift(contrast: Contrast) -> None:
    """Warn if the peak of the effects is clear, and far enough from zero to make false calls."""
    is_used = contrast.status == Status.OK
    if contrast.effect is None or contrast.se is None or contrast.group.objections:
        return
    effect, se = contrast.effect[is_used], contrast.se[is_used]
    peak = highest_peak(effect, se, may_stray=True) if len(effect) >= _FEWEST_GENES else None
    if peak and peak.is_clear and peak.is_off_zero and abs(peak.at) > _HARMFUL * np.nanmedian(se):
        warn(
            "shifted",
            "The peak of the unchanged genes lies at {at:.2f} in log2, as after a response in one "
            "direction, so many of them will be called. Start from the counts, with "
            "`of.tl.contrast|--groupby`, which puts them at zero; or subtract that number from the "
            "fold changes, and keep only those and their standard errors.",
            at=peak.at,
        )
