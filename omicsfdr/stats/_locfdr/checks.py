"""What locfdr says of a fit that shouldn't be trusted."""

from omicsfdr._utils.messages import warn
from omicsfdr.stats._locfdr.densities import NULL_REMEDY
from omicsfdr.stats._locfdr.result import LocfdrResult

# Fewer rows than this don't show the shape of their histogram.
_FEW_ROWS = 300
WORST_MISFIT = 1.5
# Correlation alone can widen a normal null to √2 at most (Sun and Stephens 2018).
_WIDEST_NULL = 1.5


def check_null(result: LocfdrResult, uncapped_pi0: float, rows: int, is_off_centre: bool) -> None:
    """Warn if locfdr's density fits badly, or its null can't be ordinary noise."""
    if rows < _FEW_ROWS:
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
