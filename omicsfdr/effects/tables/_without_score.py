"""Read a table that has no signed score to check its p-values against."""

from dataclasses import replace

import numpy as np

from omicsfdr._notices import inform, warn
from omicsfdr._wording import Message
from omicsfdr.effects._contrast import EVERY_NEED, Objection
from omicsfdr.effects.tables import _marks
from omicsfdr.effects.tables._agreement import agreement_of, df_by_row
from omicsfdr.effects.tables._compared import Compared
from omicsfdr.effects.tables._degrees import rank_correlation
from omicsfdr.effects.tables._disagreement import (
    SORTED_ALONE,
    objection,
)
from omicsfdr.effects.tables._evidence import Evidence, Numbers, approximate
from omicsfdr.effects.tables._layouts import Layout
from omicsfdr.effects.tables._remarks import remark_on_pvalues, without_floor
from omicsfdr.effects.tables._rounding import rounding_error
from omicsfdr.stats._numerics._arrays import FloatArray
from omicsfdr.stats._numerics._tails import p_to_z, t_to_z

_ENOUGH_TO_RANK = 30
# F and its p-value rank the genes almost alike, even where their df differ by gene.
_ALIKE = 0.6


def without_score(numbers: Numbers, layout: Layout, *, is_remarked: bool = False) -> Evidence:
    """A table with no signed score, whose z can come only from its p-values."""
    effect, pvalue = numbers.get("effect"), numbers["pvalue"]
    size = None if effect is None else np.abs(effect)
    objections: tuple[Objection, ...] = ()
    implied = None
    if (square := numbers.get("square_statistic")) is not None:
        implied, objections = _from_square(square, pvalue)
    if size is not None and not is_remarked:
        remark_on_pvalues(pvalue, size, is_score=False)
    pvalue, z = without_floor(pvalue, implied, size)
    if effect is None:
        score = numbers.get("z")
        return Evidence(
            pvalue, None if score is None else np.sign(score) * z, objections=objections
        )

    two_sided = numbers.get("two_sided_pvalue")
    if two_sided is None and _marks.is_one_sided(effect, pvalue):
        # Next to 1, a p-value has lost the digits that would say how far out its gene is.
        nearest = np.maximum(rounding_error(pvalue), np.finfo(float).eps)
        two_sided = 2 * np.minimum(pvalue, np.maximum(1 - pvalue, nearest))
    if two_sided is not None:
        inform("one-sided", "The p-values are one-sided. ash, cash and locfdr test both ways.")
        return replace(approximate(effect, p_to_z(two_sided), pvalue), uniform_null=False)
    if not (layout.has_own_test or objections) and _marks.are_unrelated(effect, pvalue):
        warn(
            "columns disagree",
            "Larger effects don't have smaller p-values. That can happen with a rank test on "
            "sparse counts. Otherwise a column may have been sorted alone: export the table again.",
        )
    level = numbers.get("log_expression")
    if square is None and level is not None and _marks.rises_too_steeply(effect, pvalue, level):
        warn(
            "threshold test",
            "The p-values look like those of a test against a fold-change threshold, such as "
            "glmTreat. If so, real effects will be missed: export the ordinary test.",
        )
    evidence = replace(approximate(effect, z, pvalue), objections=objections)
    return evidence if implied is not None else _with_censored_se(evidence)


def _with_censored_se(evidence: Evidence) -> Evidence:
    """A p-value at a floor only bounds the se, and that bound would shrink a large effect most.

    Those genes get the se that is usual among the next strongest, where that is smaller.
    """
    assert evidence.effect is not None
    assert evidence.se is not None
    is_censored = _marks.at_floor(evidence.pvalue, np.abs(evidence.effect))
    others = np.flatnonzero(~is_censored & np.isfinite(evidence.se + evidence.pvalue))
    if not is_censored.any() or len(others) < _ENOUGH_TO_RANK:
        return evidence
    usual = np.median(evidence.se[others[np.argsort(evidence.pvalue[others])[:_ENOUGH_TO_RANK]]])
    return replace(evidence, se=np.where(is_censored, np.minimum(evidence.se, usual), evidence.se))


def _from_square(
    square: FloatArray, pvalue: FloatArray
) -> tuple[FloatArray | None, tuple[Objection, ...]]:
    """The |z| of F or χ² where p has lost it, and the objection if the two aren't of one test."""
    root = np.sqrt(np.maximum(square, 0))
    compared = Compared.of(root, np.sqrt(root**2 + rounding_error(square)) - root, pvalue)
    if len(compared) >= _ENOUGH_TO_RANK:
        likeness = rank_correlation(compared.score, -compared.pvalue)
        if likeness < _ALIKE:
            finding = Message(
                "The p-values disagree with the statistic: their ranks correlate by only "
                "{likeness:.2f}. {cause}",
                likeness=likeness,
                cause=SORTED_ALONE,
            )
            return None, (objection(finding, EVERY_NEED),)
    is_cut_off = (pvalue == 0).any() or _marks.at_floor(pvalue, root).any()
    if is_cut_off and (agreement := agreement_of(compared)) and agreement.is_two_sided_tail:
        return t_to_z(root, df_by_row(agreement, compared, len(pvalue))), ()
    return None, ()
