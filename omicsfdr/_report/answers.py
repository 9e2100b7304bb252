"""Two things that a reader asks: why so many genes, and with none, what could have been found."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from omicsfdr._model.analysis import Analysis, View
from omicsfdr._report.nouns import Nouns
from omicsfdr.stats._numerics.tails import MAX_DF

_POWER = 0.8


def why_so_many(analysis: Analysis, groups: Sequence[Mapping[str, Any]], fdr: float) -> str:
    """Why the list differs in length from BH's, if it does."""
    assert analysis.method is not None
    called, by_bh = (sum(one[name] for one in groups) for name in ("called", "calls_bh"))
    if analysis.threshold:
        return "BH tests for any change, and these calls for a change beyond a threshold."
    if called < by_bh and analysis.method.learns_null:
        return (
            "This list is shorter than BH's because the method learns how wide the noise is from "
            "all genes. That is cautious, and takes some of a broad response for noise."
        )
    if called <= by_bh:
        return ""
    return (
        "This list is longer because BH allows that every gene may be unchanged, and so stays far "
        f"under its {100 * fdr:g}% of errors when many do change. {analysis.method.name} learns "
        f"how many change{', also from the other groups,' * analysis.method.is_joint} and uses "
        f"the {100 * fdr:g}% up, so the extra genes are the smaller and less sure changes."
    )


def detectable(view: View, fdr: float, nouns: Nouns) -> str:
    """The change that a lone gene would need, to stand out from all the others."""
    if not view.has("se_raw") or view.contrast.group.se_origin == "approximate":
        return ""
    se = view.columns["se_raw"][view.is_used]
    df = np.minimum(view.columns["df"][view.is_used], MAX_DF) if view.has("df") else MAX_DF
    size = se * (special.stdtrit(df, _POWER) - special.stdtrit(df, fdr / len(se) / 2))
    sizes = np.nanquantile(size, [0.5, 0.1]) + (view.analysis.threshold or 0)
    if not np.isfinite(sizes).all():
        return ""
    typical, best = (
        f"{float(f'{2 ** min(one, 30):.2g}'):,.10g}-fold" if nouns.has_folds else f"{one:.2g}"
        for one in sizes
    )
    return (
        f"To be called four times in five, a lone change would have to be about {typical} in a "
        f"typical gene, or {best} in the best-measured tenth. Smaller ones aren't ruled out."
    )
