"""Give groups of samples their own variances where that matters, and say how all were modelled."""

import numpy as np

from omicsfdr._model.contrast import AutoOrBool, SampleModel
from omicsfdr._sources.matrix.design import ModelFrame
from omicsfdr._utils.messages import inform, listing, warn
from omicsfdr.stats._differential.group_variances import (
    are_unlike,
    relative_variances,
    reweighted,
    with_own_variances,
)
from omicsfdr.stats._differential.moderated import SampleFit
from omicsfdr.stats._numerics.arrays import FloatArray


def with_group_variances(
    frame: ModelFrame, fit: SampleFit, pool: AutoOrBool
) -> tuple[SampleFit, SampleModel]:
    """The fit with any weights that its groups need, and the model for the report."""
    is_voom, bulk = fit.weights is not None, frame.bulk
    weighted, variances = with_own_variances(fit, bulk.sides, _side_weights(frame))
    if variances is not None:
        facts = {
            "names": listing(bulk.names[variances == np.nanmax(variances)], 4),
            "ratio": np.nanmax(variances) / np.nanmin(variances),
        }
        text = (
            "The compared groups differ in size or weight, and in noise: that of {names} has about "
            "{ratio:.1f} times the variance of another. "
        )
        if pool is True:
            warn("own variances", text + "One for all misleads. Leave out `pool=True`.", **facts)
        else:
            inform("own variances", text + "So each was given its own.", **facts)
            fit = weighted
    has_own_variances = variances is not None and pool is not True
    fit, has_group_weights = _with_other_groups(frame, fit, pool == "auto")
    _say_pairing(frame, fit)
    return fit, SampleModel(
        frame.pairing,
        int(frame.donors.max()) + 1,
        fit.design.correlation,
        adjusted_for=tuple(one.name for one in frame.adjusters),
        is_weighted=is_voom,
        pooled=int(bulk.is_other.sum()),
        has_group_weights=has_group_weights,
        has_own_variances=has_own_variances,
    )


def _side_weights(frame: ModelFrame) -> FloatArray:
    """The size of each side's weight in the effect. In an omnibus test all count alike."""
    return np.abs(frame.weights[0]) if frame.terms == 1 else np.ones(frame.weights.shape[1])


def _with_other_groups(frame: ModelFrame, fit: SampleFit, is_auto: bool) -> tuple[SampleFit, bool]:
    """The fit with pooled groups' own noise kept out of the test, and whether that took weights."""
    groups, is_other = frame.bulk.conditions, frame.bulk.is_other
    if not is_other.any():
        return fit, False
    relative = relative_variances(fit, groups, is_other)
    is_unlike = are_unlike(relative, is_other)
    inform(
        "pooled",
        "{count} samples of other groups inform the variances{how}, which leaves {df} residual "
        "degrees of freedom. `pool=False` uses only the compared ones.",
        count=is_other.sum(),
        how=", weighted to vary as the compared ones do" if is_unlike and is_auto else "",
        df=frame.residual_df,
    )
    if is_unlike and is_auto:
        return reweighted(fit, groups, is_other), True
    if is_unlike:
        extreme = relative == max(relative[is_other], key=lambda one: max(one, 1 / (one or 1e-9)))
        warn(
            "unequal variances",
            "The groups differ in noise: that of {names} has about {ratio:.2g} times the "
            "variance of the compared samples. One variance for all then gives false calls, or "
            "loses true ones. Leave out `pool=True`.",
            names=listing(frame.bulk.names[extreme & is_other], 4),
            ratio=relative[extreme][0],
        )
    return fit, False


def _say_pairing(frame: ModelFrame, fit: SampleFit) -> None:
    samples, donors = len(frame.donors), int(frame.donors.max()) + 1
    if frame.pairing == "paired" and samples == 2 * donors:
        inform("paired", "Paired by donor, with {pairs} pairs.", pairs=donors)
    elif frame.pairing == "paired":
        inform("paired", "Compared within each of {donors} donors.", donors=donors)
    elif frame.pairing == "correlated":
        inform(
            "partly paired",
            "The {samples} samples come from {donors} donors. All were used, with a correlation of "
            "{correlation:.2f} between those of one donor.",
            samples=samples,
            donors=donors,
            correlation=fit.design.correlation,
        )
