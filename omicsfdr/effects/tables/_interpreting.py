"""Make one contrast's effect, se, statistic and p-value agree, and fill in what it lacks."""

from dataclasses import replace

import numpy as np
import pandas as pd

from omicsfdr._errors import InputError
from omicsfdr._wording import Message
from omicsfdr.effects._contrast import Objection
from omicsfdr.effects.tables import _marks
from omicsfdr.effects.tables._agreement import agreement_of, df_by_row
from omicsfdr.effects.tables._compared import Compared
from omicsfdr.effects.tables._disagreement import (
    crossed_signs,
    disagreement,
    shrinkage,
)
from omicsfdr.effects.tables._evidence import (
    NEARLY_ONE,
    Evidence,
    Numbers,
    approximate,
    se_from,
    z_of_scores,
)
from omicsfdr.effects.tables._layouts import Layout
from omicsfdr.effects.tables._remarks import remark_on_agreement, remark_on_pvalues, without_floor
from omicsfdr.effects.tables._rounding import rounding_error
from omicsfdr.effects.tables._without_score import without_score
from omicsfdr.stats._numerics._arrays import FloatArray
from omicsfdr.stats._numerics._tails import p_to_z, t_to_z, z_to_p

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
    if layout.is_thresholded or _is_treat(numbers):
        effect, pvalue = numbers.get("effect"), numbers["pvalue"]
        evidence = approximate(effect, p_to_z(pvalue), pvalue)
        return replace(evidence, uniform_null=False, objections=(_THRESHOLDED,))
    if (scored := _score(numbers)) is None:
        return without_score(numbers, layout)
    return _checked(numbers, layout, genes, *scored)


def _check_ranges(numbers: Numbers, genes: pd.Index) -> None:
    pvalue, se = numbers.get("pvalue"), numbers.get("se")
    if pvalue is not None and (outside := (pvalue < 0) | (pvalue > 1) & np.isfinite(pvalue)).any():
        remedy = "Name the column of raw p-values, not of their logs, with `pvalue=`."
        if outside.sum() <= _MOST_STRAY_ROWS < len(pvalue) / 10:
            remedy = "If that row is a total or a note, remove it."
        raise InputError(
            Message(
                "The p-value of {gene!r} is {pvalue:g}, which is outside [0, 1]. " + remedy,
                gene=str(genes[outside.argmax()]),
                pvalue=pvalue[outside][0],
            )
        )
    if se is not None and (negative := np.isfinite(se) & (se < 0)).any():
        raise InputError(
            Message(
                "The standard error is negative in {count:,} rows. Name the right column with "
                "`se=`.",
                count=negative.sum(),
            )
        )


def _is_treat(numbers: Numbers) -> bool:
    if "se" in numbers or not numbers.keys() >= {"effect", "statistic"}:
        return False
    effect, t, pvalue = (numbers[role] for role in ("effect", "statistic", "pvalue"))
    return _marks.is_zeroed_within_threshold(effect, t, pvalue)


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
    effect = numbers.get("effect")
    if effect is not None and "se" in numbers:
        z = t_to_z(scored[1], numbers.get("df"))
        return Evidence(
            np.minimum(z_to_p(z), NEARLY_ONE), z, effect, numbers["se"], numbers.get("df"), "given"
        )
    return approximate(effect, scored[1], np.minimum(z_to_p(scored[1]), NEARLY_ONE))


def _checked(
    numbers: Numbers,
    layout: Layout,
    genes: pd.Index,
    name: str,
    score: FloatArray,
    error: FloatArray,
) -> Evidence:
    effect, pvalue = numbers.get("effect"), numbers["pvalue"]
    se = numbers.get("se") if effect is not None else None
    beside = {role: numbers.get(role) for role in ("se_error", "df", "statistic")}
    compared = Compared.of(score, error, pvalue, se=se, **beside)
    is_judged = np.sum(compared.pvalue < 0.7) >= _FEWEST_TO_JUDGE or len(compared) > _PLENTY
    fewest = 1 if se is None else _FEWEST_TO_JUDGE
    agreement = agreement_of(compared) if len(compared) >= fewest else None
    if layout.has_own_test and agreement is not None and not agreement.is_two_sided_tail:
        agreement = None  # Another test's p-values may mimic anything.
    remark_on_pvalues(pvalue, np.abs(score), is_score=True)

    if agreement is None:
        if is_judged and not layout.has_own_test:
            return _disputed(numbers, disagreement(compared, name, genes))
        if se is None:
            return without_score(numbers, layout, is_remarked=True)
        df = numbers.get("df")
        return Evidence(without_floor(pvalue)[0], t_to_z(score, df), effect, se, df, "given")

    remark_on_agreement(agreement, compared, name, genes)
    is_given = agreement.df is compared.df
    df = numbers.get("df") if is_given else df_by_row(agreement, compared, len(pvalue))
    z = t_to_z(score, df)
    if agreement.kind == "adjusted":
        pvalue = np.where(np.isnan(pvalue), np.nan, z_to_p(z))
    elif agreement.is_two_sided_tail:
        pvalue = without_floor(pvalue, z)[0]
    else:
        pvalue = without_floor(pvalue)[0]
    uniform_null = agreement.kind not in ("one-sided", "threshold")

    if se is not None:
        objections = shrinkage(agreement, compared, numbers)
        terms = int(agreement.df or 1) if agreement.kind == "χ²" else 1
        return Evidence(pvalue, z, effect, se, df, "given", uniform_null, objections, terms)
    if agreement.kind == "χ²":
        return Evidence(pvalue) if effect is None else approximate(effect, p_to_z(pvalue), pvalue)
    if effect is None or "statistic" not in numbers:
        if agreement.is_two_sided_tail:
            # A precise p-value tells z better than degrees of freedom that were estimated.
            is_precise = rounding_error(numbers["pvalue"]) <= 1e-3 * numbers["pvalue"]
            z = np.where(is_precise, z_of_scores(z, pvalue), z)
        return replace(approximate(effect, z, pvalue), uniform_null=uniform_null)
    z, se = np.sign(effect) * np.abs(z), se_from(effect, np.abs(score))
    objections = crossed_signs(effect, score)
    return Evidence(pvalue, z, effect, se, df, "effect / statistic", uniform_null, objections)


def _disputed(numbers: Numbers, reason: Objection) -> Evidence:
    """What `force=True` is left with, and the methods that the objection doesn't concern."""
    pvalue, effect = without_floor(numbers["pvalue"])[0], numbers.get("effect")
    signed = numbers.get("z", numbers.get("statistic")) if effect is None else effect
    assert signed is not None
    evidence = approximate(effect, np.sign(signed) * p_to_z(pvalue), pvalue)
    if effect is not None and "se" in numbers:
        evidence = replace(evidence, se=numbers["se"], se_origin="given")
    return replace(evidence, objections=(reason,))
