"""Notice a normalisation that has failed."""

import numpy as np

from omicsfdr._notices import about, warn
from omicsfdr.effects._contrast import Contrast, Status

# In log2. Real cell types differ from the rest by up to about 0.2 in this way.
_LARGE_SHIFT = 0.35


def warn_if_shifted(contrast: Contrast) -> None:
    """Warn if the best-measured genes nearly all move one way, as when normalisation has failed."""
    assert contrast.expression is not None
    used = np.flatnonzero(contrast.status == Status.OK)
    if len(used) < 100 or contrast.effect is None:
        return
    count = max(100, len(used) // 10)
    effects = contrast.effect[used[np.argpartition(-contrast.expression[used], count - 1)[:count]]]
    shift = np.median(effects)
    if abs(shift) > _LARGE_SHIFT and np.mean(effects * shift > 0) > 0.85:
        with about(contrast.group.name):
            warn(
                "shifted",
                "Nearly all well-expressed genes change the same way, by about {shift:.2f} in "
                "log2. That is usually a fault of normalisation, and makes unchanged genes "
                "significant. Pass raw counts of all genes, or normalise all samples together "
                "first.",
                shift=shift,
            )
