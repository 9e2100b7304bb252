"""Tell the user how a table's p-values were read, and mend those that were cut off."""

import numpy as np
import pandas as pd

from omicsfdr._notices import inform, warn
from omicsfdr.effects.tables import _marks
from omicsfdr.effects.tables._agreement import Agreement, beyond_any_t
from omicsfdr.effects.tables._compared import Compared
from omicsfdr.effects.tables._disagreement import example
from omicsfdr.effects.tables._rounding import behind_zero
from omicsfdr.stats._numerics._arrays import FloatArray
from omicsfdr.stats._numerics._tails import p_to_z, z_to_p

_KINDS = {"χ²": "likelihood ratio", "one-sided": "one-sided", "threshold": "threshold test"}


def remark_on_agreement(
    agreement: Agreement, compared: Compared, score: str, genes: pd.Index
) -> None:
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
    elif agreement.kind != "χ²" or compared.se is not None:
        inform(
            _KINDS[agreement.kind],
            "The p-values are {words}. ash, cash and locfdr use {score}, which tests the one "
            "effect in the table against zero, both ways.",
            words=agreement.words,
            score=score,
        )
    if agreement.is_two_sided_tail and agreement.misfits.any():
        strays = compared.take(agreement.misfits)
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
                example=example(strays, score, genes),
            )


def remark_on_pvalues(pvalue: FloatArray, size: FloatArray, *, is_score: bool) -> None:
    """Warn if the genes that lack a p-value are the ones that matter."""
    if count := _marks.strongest_without_pvalue(pvalue, size, is_score=is_score):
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

    Where there is none, the user is warned.
    """
    is_zero = pvalue == 0
    half = behind_zero(pvalue)
    if half:
        pvalue = np.where(is_zero, half, pvalue)
    z = p_to_z(pvalue)
    least = np.nanmin(pvalue, initial=1)
    if implied is not None:
        is_least = is_zero if is_zero.any() else pvalue == least
        # One row at the least p-value is no floor, unless it was rounded to 0.
        is_beyond = is_least & (np.abs(implied) > z) & (is_least.sum() > 1 or is_zero.any())
        if least > 1e-300 and (np.abs(implied) > 1.05 * z)[is_beyond].any():
            _remark_on_mending(int(is_least.sum()), least, is_rounded=half > 0)
            pvalue = np.where(is_beyond, z_to_p(implied), pvalue)
        return pvalue, np.where(is_beyond, np.abs(implied), z)
    if half:
        warn(
            "rounded p-values",
            "The p-values are rounded, so those shown as 0 were taken for {rounding:g}, and error "
            "rates and shrunken fold changes are rough. Export the table at full precision.",
            rounding=half,
        )
    elif count := _marks.at_floor(pvalue, size).sum():
        warn(
            "floor",
            "{count:,} p-values stop at a floor of {least:.2g}, which hides how precise those "
            "genes are. They were taken to be at least as precise as the next strongest. If the "
            "floor isn't the test's own, export the table at full precision.",
            count=count,
            least=least,
        )
    return pvalue, z


def _remark_on_mending(count: int, least: float, *, is_rounded: bool) -> None:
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
