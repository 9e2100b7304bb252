"""Give a contrast across samples its decorrelated effects, in place of its own or beside them."""

from dataclasses import replace
from itertools import compress

import numpy as np

from omicsfdr._wording import Message
from omicsfdr.effects._contrast import Contrast, SampleAxes, Status
from omicsfdr.effects.compare._annotations import Annotations
from omicsfdr.effects.compare._study import Study
from omicsfdr.stats._differential._decorrelation import (
    FEWEST_DF,
    FEWEST_GENES,
    Decorrelated,
    decorrelate,
)
from omicsfdr.stats._differential._model import SampleFit
from omicsfdr.stats._numerics._arrays import BoolArray, FloatArray

# An axis is worth explaining once it adds this much to the variance of the z-scores.
_NOTABLE = 0.2


def obstacle(fit: SampleFit) -> Message | None:
    """Why this fit can't be decorrelated, if it can't."""
    if (df := int(fit.residual_df.max())) < FEWEST_DF:
        return Message(
            "it has too few samples for decorrelation, which needs {least} residual degrees of "
            "freedom, as from 3 samples against 2 or from 4 pairs, where this design leaves {df}",
            least=FEWEST_DF,
            df=df,
        )
    if (count := _varies(fit).sum()) < FEWEST_GENES:
        return Message(
            "it has too few genes for decorrelation, which learns from at least {least} tested "
            "ones, and here there are {count}",
            least=FEWEST_GENES,
            count=count,
        )
    return None


def with_adjusted(
    plain: Contrast, fit: SampleFit, kept: BoolArray, study: Study, annotations: Annotations
) -> Contrast:
    """The contrast with its `adjusted_` arrays, and its samples' places on the axes.

    `kept` marks the genes that are in the fit.
    """
    usable = _varies(fit) & (plain.status[kept] == Status.OK)
    effect, residuals = fit.coordinates()
    per_gene = fit.residual_df, fit.level, fit.sd, fit.df
    found = decorrelate(effect[usable], residuals[:, usable], *(one[usable] for one in per_gene))
    # A gene with no residuals follows no axis, and stays as it is.
    adjusted, unit = np.array([plain.effect, plain.se, plain.df]), fit.unit_se[usable]
    adjusted[:, np.flatnonzero(kept)[usable]] = found.effect * unit, found.se * unit, found.df
    return replace(
        plain,
        group=replace(plain.group, axes=_sample_axes(found, fit, study, annotations)),
        adjusted_effect=adjusted[0],
        adjusted_se=adjusted[1],
        adjusted_df=adjusted[2],
    )


def _varies(fit: SampleFit) -> BoolArray:
    return np.isfinite(fit.effect) & fit.residuals.any(axis=0)


def _sample_axes(
    found: Decorrelated, fit: SampleFit, study: Study, annotations: Annotations
) -> SampleAxes:
    axes = found.axes
    widening = found.slopes**2 * axes.variances
    leading = int(np.argmax(widening))
    shown = [leading, *(axis for axis in range(len(widening)) if axis != leading)][:2]

    weights = fit.typical_weights()
    effect, basis = fit.design.rotation(weights)
    # An axis has no sign of its own. The tested group lies on its positive side.
    scores = basis @ axes.directions * np.where(found.slopes < 0, -1, 1)
    places = (scores + np.outer(effect, np.abs(found.slopes))) * np.sqrt(axes.variances)

    def as_residuals(columns: FloatArray) -> FloatArray:
        return basis.T @ fit.design.whiten(columns.T[None], weights[None])[0].T

    followers: tuple[str, ...] = ()
    if widening[leading] >= _NOTABLE:
        followers = annotations.following(
            axes.directions[:, leading],
            study.pooled,
            fit.design.columns[:, -1].round(9),
            as_residuals,
        )
    is_compared, strata = ~study.pooled.is_other, annotations.comparisons.strata
    return SampleAxes(
        samples=tuple(compress(study.names, is_compared)),
        tested=tuple(study.pooled.tested[is_compared].tolist()),
        numbers=tuple(axis + 1 for axis in shown),
        shares=tuple((axes.variances[shown] / len(axes.spectrum)).tolist()),
        places=tuple(map(tuple, places[is_compared][:, shown].T.round(4).tolist())),
        followers=followers,
        response=found.response,
        strata=tuple(strata.names[code] for code in study.pooled.strata[is_compared])
        if strata
        else (),
    )
