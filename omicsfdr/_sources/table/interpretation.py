"""Make one contrast's effect, se, statistic and p-value agree, and fill in what it lacks."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from omicsfdr._model.contrast import EVERY_NEED, Objection
from omicsfdr._sources.table.agreement import agreement_of, df_by_row
from omicsfdr._sources.table.faulty_numbers import (
    SORTED_ALONE,
    are_unrelated,
    at_floor,
    columns_disagree,
    crossed_signs,
    disagreement,
    explain_agreement,
    is_limma_treat,
    is_one_sided,
    rises_too_steeply,
    shrinkage,
    warn_if_strongest_missing,
    without_floor,
)
from omicsfdr._sources.table.layouts import Layout
from omicsfdr._sources.table.scores import Numbers, Scores, rank_correlation, rounding_error
from omicsfdr._utils.messages import Message, inform, input_error, warn
from omicsfdr.stats._numerics.arrays import FloatArray
from omicsfdr.stats._numerics.tails import p_to_z, t_to_z, z_to_p

# The most for a p-value that is made here. qvalue takes a spike at exactly 1 for untested genes.
NEARLY_ONE = 1 - 1e-12
_ENOUGH_TO_RANK = 30
# F and its p-value rank the genes almost alike, even where their df differ by gene.
_ALIKE = 0.6
_FEWEST_TO_JUDGE = 5
# So many rows are judged even if their p-values are all large.
_PLENTY = 30
_MOST_STRAY_ROWS = 3
_THRESHOLDED = Objection(
    "threshold test",
    ("effects", "z"),
    Message(
        "The p-values come from a test against a fold-change threshold, and the table has no "
        "standard errors to use instead. Export the ordinary test, and pass `lfc_threshold=` to "
        "ash."
    ),
)


@dataclass(frozen=True)
class Evidence:
    """The arrays of a `Contrast`, and what is known of them."""

    pvalue: FloatArray
    z: FloatArray | None = None
    effect: FloatArray | None = None
    se: FloatArray | None = None
    df: FloatArray | None = None
    se_origin: str = "none"
    uniform_null: bool = True
    objections: tuple[Objection, ...] = ()
    terms: int = 1


def interpret(numbers: Numbers, layout: Layout, genes: pd.Index) -> Evidence:
    """Make sense of one contrast's columns, which are keyed by role and already in log2."""
    _check_ranges(numbers, genes)
    if layout.only_pvalues or (numbers.get("terms", np.ones(1)) > 1).any():
        why = layout.only_pvalues or "Its F tests several coefficients at once"
        refusal = Message("{why}, so there is no one effect to shrink. Use qvalue.", why=why)
        objection = Objection("several coefficients", ("effects", "z"), refusal)
        return Evidence(numbers["pvalue"], objections=(objection,))
    if "pvalue" not in numbers:
        return _without_pvalues(numbers)
    if layout.is_thresholded or is_limma_treat(numbers):
        effect, pvalue = numbers.get("effect"), numbers["pvalue"]
        evidence = _with_implied_se(effect, p_to_z(pvalue), pvalue)
        return replace(evidence, uniform_null=False, objections=(_THRESHOLDED,))
    if (scored := _score(numbers)) is not None:
        return _with_score(numbers, layout, genes, *scored)
    if "effect" in numbers:
        warn_if_strongest_missing(numbers["pvalue"], np.abs(numbers["effect"]), is_score=False)
    return _without_score(numbers, layout)


def _check_ranges(numbers: Numbers, genes: pd.Index) -> None:
    pvalue, se = numbers.get("pvalue"), numbers.get("se")
    if pvalue is not None and (outside := (pvalue < 0) | (pvalue > 1) & np.isfinite(pvalue)).any():
        remedy = "Name the column of raw p-values, not of their logs, with `pvalue=`."
        if outside.sum() <= _MOST_STRAY_ROWS < len(pvalue) / 10:
            remedy = "If that row is a total or a note, remove it."
        raise input_error(
            "The p-value of {gene!r} is {pvalue:g}, which is outside [0, 1]. " + remedy,
            gene=str(genes[outside.argmax()]),
            pvalue=pvalue[outside][0],
        )
    if se is not None and (negative := np.isfinite(se) & (se < 0)).any():
        raise input_error(
            "The standard error is negative in {count:,} rows. Name the right column with `se=`.",
            count=negative.sum(),
        )


def _score(numbers: Numbers) -> tuple[str, FloatArray, FloatArray] | None:
    """What the p-values can be checked against: its name, its values and their rounding error."""
    if numbers.keys() >= {"effect", "se"}:
        se, se_error = np.where(np.isinf(numbers["se"]), np.nan, numbers["se"]), numbers["se_error"]
        score = numbers["effect"] / se
        error = (numbers["effect_error"] + np.abs(score) * se_error) / np.maximum(se - se_error, 0)
        return "effect / se", score, np.nan_to_num(error, nan=0, posinf=1e6)
    for role, name in (("statistic", "the statistic"), ("z", "the score")):
        if role in numbers:
            return name, numbers[role], rounding_error(numbers[role])
    return None


def _without_pvalues(numbers: Numbers) -> Evidence:
    scored = _score(numbers)
    assert scored is not None  # Or else the columns would have been refused.
    _, score, _ = scored
    effect, df = numbers.get("effect"), numbers.get("df")
    if effect is not None and "se" in numbers:
        z = t_to_z(score, df)
        return Evidence(np.minimum(z_to_p(z), NEARLY_ONE), z, effect, numbers["se"], df, "given")
    return _with_implied_se(effect, score, np.minimum(z_to_p(score), NEARLY_ONE))


def _with_score(
    numbers: Numbers,
    layout: Layout,
    genes: pd.Index,
    name: str,
    score: FloatArray,
    error: FloatArray,
) -> Evidence:
    """Find which test turns the score into the p-values, and take z and df from that test."""
    effect, pvalue = numbers.get("effect"), numbers["pvalue"]
    se = numbers.get("se") if effect is not None else None
    beside = {role: numbers.get(role) for role in ("se_error", "df", "statistic")}
    scores = Scores.of(score, error, pvalue, se=se, **beside)
    is_judged = np.sum(scores.pvalue < 0.7) >= _FEWEST_TO_JUDGE or len(scores) > _PLENTY
    fewest = 1 if se is None else _FEWEST_TO_JUDGE
    agreement = agreement_of(scores) if len(scores) >= fewest else None
    if layout.has_own_test and agreement is not None and not agreement.is_two_sided_tail:
        agreement = None  # Another test's p-values may mimic anything.
    warn_if_strongest_missing(pvalue, np.abs(score), is_score=True)

    if agreement is None:
        if is_judged and not layout.has_own_test:
            return _disputed(numbers, disagreement(scores, name, genes))
        if se is None:
            return _without_score(numbers, layout)
        df = numbers.get("df")
        return Evidence(without_floor(pvalue)[0], t_to_z(score, df), effect, se, df, "given")

    explain_agreement(agreement, scores, name, genes)
    is_given = agreement.df is scores.df
    df = numbers.get("df") if is_given else df_by_row(agreement, scores, len(pvalue))
    z = t_to_z(score, df)
    if agreement.kind == "adjusted":
        pvalue = np.where(np.isnan(pvalue), np.nan, z_to_p(z))
    else:
        pvalue, _ = without_floor(pvalue, z if agreement.is_two_sided_tail else None)
    uniform_null = agreement.kind not in ("one-sided", "threshold")

    if se is not None:
        objections = shrinkage(agreement, scores, numbers)
        terms = int(agreement.df or 1) if agreement.kind == "χ²" else 1
        return Evidence(pvalue, z, effect, se, df, "given", uniform_null, objections, terms)
    if agreement.kind == "χ²":
        return (
            Evidence(pvalue) if effect is None else _with_implied_se(effect, p_to_z(pvalue), pvalue)
        )
    if effect is None or "statistic" not in numbers:
        if agreement.is_two_sided_tail:
            # A precise p-value tells z better than degrees of freedom that were estimated.
            is_precise = rounding_error(numbers["pvalue"]) <= 1e-3 * numbers["pvalue"]
            z = np.where(is_precise, z_of_scores(z, pvalue), z)
        return replace(_with_implied_se(effect, z, pvalue), uniform_null=uniform_null)
    z, se = np.sign(effect) * np.abs(z), _se_from(effect, np.abs(score))
    objections = crossed_signs(effect, score)
    return Evidence(pvalue, z, effect, se, df, "effect / statistic", uniform_null, objections)


def _disputed(numbers: Numbers, reason: Objection) -> Evidence:
    """Where score and p disagree, z is from p. It serves `force=True` and unaffected methods."""
    pvalue, effect = without_floor(numbers["pvalue"])[0], numbers.get("effect")
    signed = numbers.get("z", numbers.get("statistic")) if effect is None else effect
    assert signed is not None
    evidence = _with_implied_se(effect, np.sign(signed) * p_to_z(pvalue), pvalue)
    if effect is not None and "se" in numbers:
        evidence = replace(evidence, se=numbers["se"], se_origin="given")
    return replace(evidence, objections=(reason,))


def _without_score(numbers: Numbers, layout: Layout) -> Evidence:
    """A table with no signed score, whose z can come only from its p-values."""
    effect, pvalue = numbers.get("effect"), numbers["pvalue"]
    size = None if effect is None else np.abs(effect)
    objections: tuple[Objection, ...] = ()
    implied = None
    if (square := numbers.get("square_statistic")) is not None:
        implied, objections = _from_f_or_chi_square(square, pvalue)
    pvalue, z = without_floor(pvalue, implied, size)
    if effect is None:
        score = numbers.get("z")
        signed_z = None if score is None else np.sign(score) * z
        return Evidence(pvalue, signed_z, objections=objections)

    two_sided = numbers.get("two_sided_pvalue")
    if two_sided is None and is_one_sided(effect, pvalue):
        # Next to 1, a p-value has lost the digits that would say how far out its gene is.
        nearest = np.maximum(rounding_error(pvalue), np.finfo(float).eps)
        two_sided = 2 * np.minimum(pvalue, np.maximum(1 - pvalue, nearest))
    if two_sided is not None:
        inform("one-sided", "The p-values are one-sided. ash, cash and locfdr test both ways.")
        return replace(_with_implied_se(effect, p_to_z(two_sided), pvalue), uniform_null=False)
    if not (layout.has_own_test or objections) and are_unrelated(effect, pvalue):
        warn(
            "columns disagree",
            "Larger effects don't have smaller p-values. That can happen with a rank test on "
            "sparse counts. Otherwise a column may have been sorted alone: export the table again.",
        )
    level = numbers.get("log_expression")
    if square is None and level is not None and rises_too_steeply(effect, pvalue, level):
        warn(
            "threshold test",
            "The p-values look like those of a test against a fold-change threshold, such as "
            "glmTreat. If so, real effects will be missed: export the ordinary test.",
        )
    evidence = replace(_with_implied_se(effect, z, pvalue), objections=objections)
    return evidence if implied is not None else _with_censored_se(evidence)


def _with_censored_se(evidence: Evidence) -> Evidence:
    """A p-value at a floor only bounds the se, and that bound would shrink a large effect most.

    Those genes get the se that is usual among the next strongest, where that is smaller.
    """
    assert evidence.effect is not None
    assert evidence.se is not None
    is_censored = at_floor(evidence.pvalue, np.abs(evidence.effect))
    others = np.flatnonzero(~is_censored & np.isfinite(evidence.se + evidence.pvalue))
    if not is_censored.any() or len(others) < _ENOUGH_TO_RANK:
        return evidence
    usual = np.median(evidence.se[others[np.argsort(evidence.pvalue[others])[:_ENOUGH_TO_RANK]]])
    return replace(evidence, se=np.where(is_censored, np.minimum(evidence.se, usual), evidence.se))


def _from_f_or_chi_square(
    square: FloatArray, pvalue: FloatArray
) -> tuple[FloatArray | None, tuple[Objection, ...]]:
    """The |z| of F or χ² where p has lost it, and the objection if the two aren't of one test."""
    root = np.sqrt(np.maximum(square, 0))
    scores = Scores.of(root, np.sqrt(root**2 + rounding_error(square)) - root, pvalue)
    if len(scores) >= _ENOUGH_TO_RANK:
        likeness = rank_correlation(scores.score, -scores.pvalue)
        if likeness < _ALIKE:
            finding = Message(
                "The p-values disagree with the statistic: their ranks correlate by only "
                "{likeness:.2f}. {cause}",
                likeness=likeness,
                cause=SORTED_ALONE,
            )
            return None, (columns_disagree(finding, EVERY_NEED),)
    is_cut_off = (pvalue == 0).any() or at_floor(pvalue, root).any()
    if is_cut_off and (agreement := agreement_of(scores)) and agreement.is_two_sided_tail:
        return t_to_z(root, df_by_row(agreement, scores, len(pvalue))), ()
    return None, ()


def _with_implied_se(effect: FloatArray | None, z: FloatArray, pvalue: FloatArray) -> Evidence:
    """With the se that each effect and its z imply."""
    if effect is None:
        return Evidence(pvalue, z)
    z = np.sign(effect) * np.abs(z)
    return Evidence(pvalue, z, effect, _se_from(effect, np.abs(z)), se_origin="approximate")


def _se_from(effect: FloatArray, size: FloatArray) -> FloatArray:
    """|effect| / |statistic|. Where either is 0, the row gets an se that leaves it unremarkable."""
    se = np.abs(effect) / size
    known = np.isfinite(se) & (se > 0)
    usual = np.median(se[known]) if known.any() else 1.0
    return np.where((effect == 0) | (size < 1e-10), np.maximum(usual, 100 * np.abs(effect)), se)


def z_of_scores(score: FloatArray, pvalue: FloatArray) -> FloatArray:
    """The z of scores that may be t: the size from the p-value, and the sign from the score."""
    z = np.sign(score) * p_to_z(pvalue)
    is_z_already = np.isclose(score, z, rtol=1e-5, atol=1e-6)
    return np.where(is_z_already | (pvalue == 0) | np.isnan(pvalue), score, z)
