"""What `omicsfdr.stats` says of its own results, where the numbers alone would hide it."""

from typing import TYPE_CHECKING

import numpy as np

from omicsfdr._utils.messages import inform, warn

if TYPE_CHECKING:
    from omicsfdr.stats import AshResult, LocfdrResult, MashResult
    from omicsfdr.stats._numerics.arrays import FloatArray

# Fewer rows than this can't teach a method its prior, or the shape of their histogram.
_FEW_ROWS = {"ash": 30, "cash": 30, "mash": 100, "locfdr": 300}
WORST_MISFIT = 1.5
# Correlation alone can widen a normal null to √2 at most (Sun and Stephens 2018).
_WIDEST_NULL = 1.5
NULL_REMEDY = 'Use `null="theoretical"`, or ash, which allows for many real effects.'


def say_if_no_signal(method: str, rate: "FloatArray", name: str, pi0: "float | FloatArray") -> None:
    """Tell the user that an empty list of genes is the answer, and not a failure."""
    if not (rate <= 0.1).any():
        inform(
            "no signal",
            "{method} found no signal: no gene has {name} of 0.1 or less, and π0 is {pi0:.3f}.",
            method=method,
            name=name,
            pi0=np.nanmean(pi0),
        )


def check_prior(method: str, result: "AshResult | MashResult", rows: int, scales: int = 0) -> None:
    """Warn if it didn't converge, or had too few rows; for ash, fewer than it has scales."""
    if not result.converged:
        warn(
            "not converged",
            "{method} didn't converge, so its error rates may be off. Look for rows with an "
            "extreme effect or se, and compare with another method.",
            method=method,
        )
    if rows < max(_FEW_ROWS[method], scales):
        warn(
            "few rows",
            "{method} learns its prior from all rows, and {rows} are too few to learn it well. "
            "Pass every gene that was tested.",
            method=method,
            rows=rows,
        )
    else:
        say_if_no_signal(method, result.svalue, "an s-value", result.pi0)


def check_null(result: "LocfdrResult", uncapped_pi0: float, rows: int, is_off_centre: bool) -> None:
    """Warn if locfdr's density fits badly, or its null can't be ordinary noise."""
    if rows < _FEW_ROWS["locfdr"]:
        warn(
            "few rows",
            "locfdr needs hundreds of rows, better thousands, and has {count}. Its error rates are "
            "rough; qvalue is steadier.",
            count=rows,
        )
    if result.misfit > WORST_MISFIT:
        warn(
            "misfit",
            "The smooth density fits the histogram of z badly (misfit {misfit:.1f}, where 1.5 is "
            "the limit), so the lfdr is unreliable. Try a larger `df=`, or leave out genes with "
            "very few counts, whose z-scores come in lumps.",
            misfit=result.misfit,
        )
    shape = "The empirical null, N({mean:.2f}, {sd:.2f}²) with π0 = {pi0:.2f}, "
    facts = {"mean": result.null_mean, "sd": result.null_sd, "pi0": uncapped_pi0}
    if result.null == "theoretical":
        if is_off_centre:
            warn(
                "mostly non-null",
                "Most genes are probably non-null, so π0 can't be read from the central peak, and "
                "the lfdr is too high. Use ash or qvalue.",
            )
        elif uncapped_pi0 > 1.05 + 2 * result.pi0_se:
            warn(
                "narrow peak",
                "The z-scores' peak is narrower than N(0, 1), which would need π0 = "
                '{uncapped_pi0:.2f} to match it. The lfdr is too high; use `null="mle"`.',
                uncapped_pi0=uncapped_pi0,
            )
    elif max(result.null_sd_left, result.null_sd_right) > _WIDEST_NULL or abs(result.null_mean) > 1:
        warn(
            "wide null",
            shape + "is too wide or too far from 0 for ordinary noise. Unless "
            "the genes are strongly correlated, most are probably non-null, and real effects are "
            "being counted as null. " + NULL_REMEDY,
            **facts,
        )
    elif result.null_sd < 1 / _WIDEST_NULL or uncapped_pi0 < 0.7:
        warn(
            "narrow null",
            shape + "covers only a narrow peak, as when many genes have very "
            "few counts. Null genes outside it would be called. " + NULL_REMEDY,
            **facts,
        )


def check_pi0(pi0: "float | FloatArray", floor: float) -> None:
    """Warn if qvalue's estimate had to be raised."""
    if np.any(pi0 < floor):
        warn(
            "pi0 floor",
            "π0 was estimated as low as {lowest:.3f}, which would make any p-value significant, "
            "and was raised to {floor:g}{where}. Check that the null p-values are uniform, and "
            "that no covariate was derived from the test.",
            lowest=np.nanmin(pi0),
            floor=floor,
            where=f" for {np.sum(pi0 < floor):,} rows" * np.ndim(pi0),
        )
