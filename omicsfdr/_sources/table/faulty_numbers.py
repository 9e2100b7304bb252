"""What is wrong with a table's numbers: floors, gaps, adjustment, shrinkage and mixed-up columns.

Each test asks for a mark that is both clear and large, so that no ordinary table has it by chance.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from omicsfdr._model.contrast import EVERY_NEED, Need, Objection
from omicsfdr._sources.table.agreement import (
    MOST_MISFITS,
    Agreement,
    beyond_any_t,
    fits_z,
    statistic_gives_pvalues,
)
from omicsfdr._sources.table.scores import (
    Numbers,
    Scores,
    pvalue_for_zero,
    rank_correlation,
    rounding_error,
)
from omicsfdr._utils.messages import Message, inform, warn
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray
from omicsfdr.stats._numerics.tails import p_to_z, z_to_p

_SEVERAL = 5
_MANY = 20
_ENOUGH_ROWS = 200


def at_floor(pvalue: FloatArray, size: FloatArray | None) -> BoolArray:
    """The rows that share the smallest p-value, if far more do than share the next one."""
    least = np.nanmin(pvalue, initial=1)
    is_least = pvalue == least
    at_next = np.sum(pvalue == np.nanmin(pvalue[~is_least], initial=1))
    # A join with annotation repeats whole rows.
    count = is_least.sum() if size is None else len(np.unique(size[is_least]))
    return is_least & (1e-300 < least < 0.05 and count >= max(_SEVERAL, 3 * at_next))


def looks_adjusted(pvalue: FloatArray) -> bool:
    """Whether the p-values have the long, uneven runs of equal values that adjustment leaves."""
    known = pvalue[np.isfinite(pvalue)]
    if len(known) < _ENOUGH_ROWS:
        return False
    if np.mean(known == 1) > 0.75:  # Bonferroni's.
        return True
    if rounding_error(known).max() > 1e-4:
        return False
    values, runs = np.unique(known[(known > 0.1) & (known < 1)], return_counts=True)
    if len(values) < 2 or len(values) > 0.6 * runs.sum() or runs.max() < _MANY:
        return False
    # Exact and permutation tests have ties too, but on a lattice; and those of genes with a few
    # counts stand among many single values.
    steps = np.diff(values)
    is_lattice = len(steps) > _SEVERAL and np.median(steps) < 3 * np.quantile(steps, 0.1)
    is_uneven = np.mean(np.abs(np.diff(np.log(runs)))) > 0.5
    return bool(is_uneven and not is_lattice)


def is_one_sided(effect: FloatArray, pvalue: FloatArray) -> bool:
    """Whether the p-values are below ½ for effects of one sign, and above it for the others."""
    rises, falls = (pvalue[(sign * effect > 0) & np.isfinite(pvalue)] for sign in (1, -1))
    return min(len(rises), len(falls)) >= _MANY and any(
        min(np.mean(toward <= 0.5), np.mean(away >= 0.5)) > 0.97
        for toward, away in ((rises, falls), (falls, rises))
    )


def are_unrelated(effect: FloatArray, pvalue: FloatArray) -> bool:
    """Whether the size of an effect says nothing of its p-value."""
    known = np.isfinite(effect + pvalue)
    if known.sum() < _ENOUGH_ROWS:
        return False
    # In a test of the effect itself this is above 0.5, even if standard errors vary tenfold.
    return rank_correlation(np.abs(effect[known]), -pvalue[known]) < 0.15


def is_limma_treat(numbers: Numbers) -> bool:
    """Whether t is 0 for effects that aren't, as limma's treat() makes it within its threshold."""
    if "se" in numbers or not numbers.keys() >= {"effect", "statistic"}:
        return False
    effect, t, pvalue = (numbers[role] for role in ("effect", "statistic", "pvalue"))
    is_zero = (t == 0) & np.isfinite(effect)
    # Rounding makes zeros too, but their p-values are next to 1.
    is_set = is_zero & (effect != 0) & (pvalue + rounding_error(pvalue) < 1 - rounding_error(t))
    return bool(is_set.sum() >= max(3, is_zero.sum() / 4))


def rises_too_steeply(effect: FloatArray, pvalue: FloatArray, level: FloatArray) -> bool:
    """Whether z per unit of effect grows with the effect, as it does against a threshold.

    In an ordinary test it is 1 / se, which among well-expressed genes is level or falls.
    """
    rows = np.flatnonzero(np.isfinite(effect + level) & (effect != 0) & (pvalue > 0) & (pvalue < 1))
    if len(rows) < 4 * _ENOUGH_ROWS:
        return False
    rows = rows[level[rows] >= np.quantile(level[rows], 0.75)]
    rows = rows[np.argsort(np.abs(effect[rows]))]
    eighths = np.array_split(p_to_z(pvalue[rows]) / np.abs(effect[rows]), 8)
    return bool(np.median(eighths[-1]) > 1.4 * np.median(np.concatenate(eighths[2:4])))


def _has_ceiling(se: FloatArray, mean_count: FloatArray) -> bool:
    """Whether standard errors stop rising as counts fall, as a normal prior makes them.

    Unshrunk ones are largest for the genes with next to no counts, and pile up only there.
    """
    is_known = np.isfinite(se + mean_count)
    se, mean_count = se[is_known], mean_count[is_known]
    if len(se) < _ENOUGH_ROWS or rounding_error(se).max() > 0.01:
        return False
    if not rank_correlation(se, mean_count) < -0.3:
        return False
    empty, sparse = se[(mean_count > 0) & (mean_count < 1)], se[(mean_count > 2) & (mean_count < 8)]
    if min(len(empty), len(sparse)) >= _MANY and np.median(empty) < 0.9 * np.median(sparse):
        return True
    share = se[mean_count > 4] / np.quantile(se, 0.999)
    top, below = np.sum(share > 0.96), np.sum((share > 0.92) & (share <= 0.96))
    return bool(top >= max(_MANY, 0.02 * len(share), 1.5 * below))


def _share_of_chi_square(scores: Scores, df: float) -> float:
    """The mean of (effect / se)² over χ² / df among null-like genes, which is 1 if unshrunk."""
    assert scores.statistic is not None
    null_like = (scores.pvalue > 0.2) & (scores.statistic > 0.01)
    if null_like.sum() < _ENOUGH_ROWS / 2:
        return 1.0
    return float(
        df * np.mean(np.minimum(scores.score[null_like] ** 2 / scores.statistic[null_like], 1))
    )


# Columns of one test rank the genes alike, whatever was done to either.
_UNRELATED = 0.2
SORTED_ALONE = "One column may have been sorted alone, or pasted from another table."
_UNSHRUNK = (
    "Shrinking twice would hide real effects. Export the unshrunk table, from DESeq2's results() "
    "rather than lfcShrink(), or use qvalue or locfdr, which need only p-values. If they aren't "
    "shrunk, pass `force=True`."
)


def disagreement(scores: Scores, score: str, genes: pd.Index) -> Objection:
    """The objection to a table that agrees in no known way. `score` is what was compared with p."""
    evidence = _example(scores, score, genes)
    usable = scores.is_precise & (scores.score != 0)
    precise = scores.take(usable if usable.any() else slice(None))
    size, z = np.abs(precise.score), p_to_z(precise.pvalue)
    factor = np.median(z / size)
    is_related = rank_correlation(np.abs(scores.score), -scores.pvalue) >= _UNRELATED

    statistic_agrees = scores.se is not None and is_related and statistic_gives_pvalues(scores)
    if scores.se is not None and np.isfinite(factor):
        scaled = replace(scores, score=scores.score * factor, error=scores.error * factor)
        if is_related and fits_z(scaled):
            finding = Message(
                "The standard errors and p-values disagree by a constant factor: each se is "
                "{factor:.3g} times the one that its effect and p-value imply. The effects and "
                "standard errors may be on different scales, as natural logs are 0.693 times log2.",
                factor=factor,
            )
            return columns_disagree(finding, ("effects",))
        is_smaller = factor > 1.05 and np.mean(size <= z + precise.slack()) > 0.8
        # Shrinkage changes the effect and its se, but leaves the statistic as it was.
        if scores.statistic is not None:
            is_smaller &= np.mean(np.abs(scores.statistic - scores.score) > scores.slack()) > 0.1
        if (is_related and is_smaller) or (statistic_agrees and factor > 0.95):
            return _already_shrunk(evidence)
    cause = (
        "Check that the columns come from one test, and that the p-values are raw."
        if is_related
        else SORTED_ALONE
    )
    finding = Message(
        "The p-values disagree with {score} in a way that no known test explains: {evidence}. "
        "{cause}",
        score=score,
        evidence=evidence,
        cause=cause,
    )
    return columns_disagree(finding, ("effects",) if statistic_agrees else EVERY_NEED)


def _example(scores: Scores, score: str, genes: pd.Index) -> str:
    """A row that is typical of those in which the two disagree."""
    z = p_to_z(scores.pvalue)
    gap = np.where(scores.low > 0, np.abs(np.abs(scores.score) - z), 0)
    rows = np.flatnonzero(gap >= gap.max() / 2) if gap.max() < 1 else np.flatnonzero(gap >= 0.5)
    row = rows[np.argsort(gap[rows])[len(rows) // 2]]
    return (
        f"for {str(genes[scores.rows[row]])!r}, {score} is {scores.score[row]:.3g}, but p = "
        f"{scores.pvalue[row]:.3g} means |z| = {z[row]:.3g}"
    )


def columns_disagree(finding: str, needs: tuple[Need, ...]) -> Objection:
    """A refusal on this ground, which `force=True` turns into a warning."""
    remedy = " Export the table again, or pass `force=True` to use it as it is."
    doubt = " The results can't be trusted until that is explained."
    refusal, warning = (Message("{finding}" + end, finding=finding) for end in (remedy, doubt))
    return Objection("columns disagree", needs, refusal, warning)


def _already_shrunk(evidence: str) -> Objection:
    """The objection to shrinking effects a second time."""
    looks = "The fold changes look already shrunk: {evidence}. "
    doubt = Message(looks + "If so, real effects will be missed.", evidence=evidence)
    return Objection("shrunk", ("effects",), Message(looks + _UNSHRUNK, evidence=evidence), doubt)


def shrinkage(agreement: Agreement, scores: Scores, numbers: Numbers) -> tuple[Objection, ...]:
    """Shrinkage leaves some marks even where effect / se can't be checked, or passes the check."""
    if agreement.kind == "χ²" and agreement.df is not None:
        share = _share_of_chi_square(scores, float(agreement.df))
        if share < 0.5:
            return (_already_shrunk(f"(effect / se)² is only {share:.0%} of what χ² implies"),)
    if "expression" in numbers and _has_ceiling(numbers["se"], numbers["expression"]):
        warn(
            "shrunk",
            "The standard errors pile up at a ceiling, as they do after DESeq2's betaPrior=TRUE or "
            'lfcShrink(type="normal"). If the fold changes are already shrunk, ash and cash will '
            "shrink them too far: export the unshrunk ones.",
        )
    return ()


def crossed_signs(effect: FloatArray, statistic: FloatArray) -> tuple[Objection, ...]:
    """Some tools give the statistic the opposite sign, but none does so for only some genes."""
    product = effect * statistic
    same, crossed = np.sum(product > 0), np.sum(product < 0)
    if min(same, crossed) < max(_SEVERAL, MOST_MISFITS * (same + crossed)):
        return ()
    finding = Message(
        "The effects disagree with the statistic: their signs differ in {count:,} rows. {cause}",
        count=crossed,
        cause=SORTED_ALONE,
    )
    return (columns_disagree(finding, ("effects", "z")),)


_KINDS = {"χ²": "likelihood ratio", "one-sided": "one-sided", "threshold": "threshold test"}


def explain_agreement(agreement: Agreement, scores: Scores, score: str, genes: pd.Index) -> None:
    """Say which way the table agrees, and point out the rows that don't."""
    if agreement.kind == "adjusted":
        warn(
            "adjusted twice",
            "The p-values are adjusted already, so the raw ones that {score} gives were used.",
            score=score,
        )
    elif agreement.kind == "rough":
        warn(
            "se disagrees with p",
            "effect / se only roughly matches the p-values. That is harmless after a "
            "likelihood-ratio test; if the fold changes were shrunk, export the unshrunk ones.",
        )
    elif agreement.is_two_sided_tail:
        inform(
            "agreement",
            "The p-values agree with {score}: they are {words}.",
            score=score,
            words=agreement.words,
        )
    elif agreement.kind != "χ²" or scores.se is not None:
        inform(
            _KINDS[agreement.kind],
            "The p-values are {words}. ash, cash and locfdr use {score}, which tests the one "
            "effect in the table against zero, both ways.",
            words=agreement.words,
            score=score,
        )
    if agreement.is_two_sided_tail and agreement.misfits.any():
        strays = scores.take(agreement.misfits)
        strays = strays.take(beyond_any_t(strays) if agreement.kind == "t" else slice(None))
        strays = strays.take(
            np.abs(np.abs(strays.score) - p_to_z(strays.pvalue)) > 0.5 + strays.error
        )
        if len(strays):
            warn(
                "rows disagree",
                "In {count:,} rows the p-value disagrees with {score}: {example}. Check whether "
                "they were edited.",
                count=len(strays),
                score=score,
                example=_example(strays, score, genes),
            )


def warn_if_strongest_missing(pvalue: FloatArray, size: FloatArray, *, is_score: bool) -> None:
    """Warn if the strongest genes lack a p-value. `size` is |score|, or else |effect|."""
    known, lacking = (size[np.isfinite(size) & (np.isnan(pvalue) == gap)] for gap in (False, True))
    if len(lacking) < _SEVERAL or len(known) < _MANY:
        return
    # Outliers that a tool sets aside are often strong too, but they don't take every top place.
    count = int(np.sum(lacking > (known.max() if is_score else np.quantile(known, 0.9))))
    if count >= _SEVERAL and (is_score or count > len(lacking) / 2):
        warn(
            "strongest missing",
            "The missing p-values belong to the strongest genes: {count:,} of those have none, and "
            'are left out. Text such as "<0.001" may have been read as missing. If so, export the '
            "table again at full precision.",
            count=count,
        )


def without_floor(
    pvalue: FloatArray, implied: FloatArray | None = None, size: FloatArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """The p-values and their |z|, with those at a floor or at 0 taken from the z `implied`.

    That is the statistic's z. Without it they can't be recovered, and the user is warned.
    """
    is_zero = pvalue == 0
    half = pvalue_for_zero(pvalue)
    if half:
        pvalue = np.where(is_zero, half, pvalue)
    z = p_to_z(pvalue)
    least = np.nanmin(pvalue, initial=1)
    if implied is not None:
        is_least = is_zero if is_zero.any() else pvalue == least
        # One row at the least p-value is no floor, unless it was rounded to 0.
        is_beyond = is_least & (np.abs(implied) > z) & (is_least.sum() > 1 or is_zero.any())
        if least > 1e-300 and (np.abs(implied) > 1.05 * z)[is_beyond].any():
            _explain_recovery(int(is_least.sum()), least, is_rounded=half > 0)
            pvalue = np.where(is_beyond, z_to_p(implied), pvalue)
        return pvalue, np.where(is_beyond, np.abs(implied), z)
    if half:
        warn(
            "rounded p-values",
            "The p-values are rounded, so those shown as 0 were taken for {rounding:g}, and error "
            "rates and shrunken fold changes are rough. Export the table at full precision.",
            rounding=half,
        )
    elif count := at_floor(pvalue, size).sum():
        warn(
            "floor",
            "{count:,} p-values stop at a floor of {least:.2g}, which hides how precise those "
            "genes are. They were taken to be at least as precise as the next strongest. If the "
            "floor isn't the test's own, export the table at full precision.",
            count=count,
            least=least,
        )
    return pvalue, z


def _explain_recovery(count: int, least: float, *, is_rounded: bool) -> None:
    if is_rounded:
        warn(
            "rounded p-values",
            "The p-values are rounded, so the {count:,} shown as 0 were taken from the statistic, "
            "and error rates are rough. Export the table at full precision.",
            count=count,
        )
    else:
        inform(
            "floor",
            "{count:,} p-values stop at {least:.2g}, so they were taken from the statistic.",
            count=count,
            least=least,
        )
