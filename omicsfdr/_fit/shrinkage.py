"""What the methods that shrink effects do alike with one contrast."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

from omicsfdr._findings.of_fits import check_standard_errors
from omicsfdr._model.analysis import CovariatesFor
from omicsfdr._model.contrast import Contrast, Status
from omicsfdr._utils.arguments import as_number
from omicsfdr._utils.messages import inform, input_error
from omicsfdr.stats import AshResult, MashResult
from omicsfdr.stats._ash.fit import Estimable
from omicsfdr.stats._numerics.arrays import FloatArray
from omicsfdr.stats._numerics.rates import tail_means

_Result = TypeVar("_Result", bound=AshResult)
FIELDS = (
    "lfc lfc_sd lfc_lower lfc_upper z_shrunk z_shrunk_sd lfdr lfsr qvalue svalue lfsr_beyond "
    "svalue_beyond pi0"
).split()
HEADLINES = "lfc lfc_lower lfc_upper lfsr lfsr_beyond svalue_beyond qvalue svalue pi0".split()
STEPHENS = {
    "Stephens 2017": (
        "Stephens M (2017). False discovery rates: a new deal. Biostatistics 18, 275–294."
    )
}


@dataclass(frozen=True, kw_only=True)
class ShrinkageOptions:
    """See `omicsfdr.tl.ash`."""

    df: float | None = None
    null_weight: float = 10.0
    grid: Sequence[float] | None = None
    level: float | None = None
    lfc_threshold: float | None = None


class _Default(str):
    """Tells the default "estimate" from one that was passed."""


DEFAULT_ALPHA = cast(Estimable, _Default("estimate"))


@dataclass(frozen=True, kw_only=True)
class ScaledOptions(ShrinkageOptions):
    """For a prior of effect / se^alpha."""

    alpha: Estimable = DEFAULT_ALPHA

    def __post_init__(self) -> None:
        if isinstance(self.alpha, _Default):
            object.__setattr__(self, "alpha", 0.0 if self._fixes_scale else "estimate")

    @property
    def _fixes_scale(self) -> bool:
        """Whether an option is in the effects' own units, which an estimated α would change."""
        return self.grid is not None


def shrink(
    fit: Callable[..., _Result],
    contrast: Contrast,
    covariates: CovariatesFor,
    options: ShrinkageOptions,
) -> _Result:
    """Fit the contrast's own test."""
    return fit(
        *effect_and_se(contrast),
        df=contrast.df if options.df is None else options.df,
        null_weight=options.null_weight,
        grid=options.grid,
        covariates=covariates(contrast.status == Status.OK),
    )


def checked_fields(contrast: Contrast, options: ShrinkageOptions) -> dict[str, FloatArray]:
    """Check the options before any work is done, and give the field that `df` replaces."""
    fields = {}
    if options.level is not None:
        as_number(options.level, "level", 0, 1, strict=True)
    if options.df is not None:
        fields["df"] = np.full(len(contrast.genes), as_number(options.df, "df", 0, strict=True))
    if options.lfc_threshold is not None:
        as_number(options.lfc_threshold, "lfc_threshold", 0)
    if contrast.effect is None and (options.level, options.lfc_threshold) != (None, None):
        raise input_error(
            "`level` and `lfc_threshold` concern fold changes, and this source has only "
            "z-scores. Use the AnnData without `recompute=False`, or a table with standard "
            "errors."
        )
    return fields


def optional_fields(
    result: AshResult | MashResult, options: ShrinkageOptions
) -> dict[str, FloatArray]:
    """Intervals and threshold rates, in the shape of the result's other arrays."""
    fields = {}
    if options.level is not None:
        fields["lfc_lower"], fields["lfc_upper"] = result.interval(options.level)
    if options.lfc_threshold is not None:
        fields["lfsr_beyond"] = result.lfsr_beyond(options.lfc_threshold)
        fields["svalue_beyond"] = tail_means(fields["lfsr_beyond"])
    return fields


def effect_and_se(contrast: Contrast) -> tuple[Any, Any]:
    """What there is to shrink, with a word if that is less than users expect."""
    if contrast.effect is None:
        inform(
            "z scale",
            "The source has scores but no standard errors, so z-scores are shrunk and no fold "
            "change is reported (scanpy's view shows 0). For fold changes, pass the AnnData or "
            "h5ad file without `recompute=False`.",
        )
        return contrast.z, 1.0
    check_standard_errors(contrast.group)
    return contrast.effect, contrast.se


def sentence(params: Mapping[str, Any], how: str) -> str:
    """For a paper: what was shrunk, by adaptive shrinkage with `how`."""
    what = "z-scores" if params["standard_errors"] == "none" else "Fold changes"
    by = f", and the share of null genes as a penalised logistic function of {params['covariates']}"
    return (
        f"{what} were shrunk, and local false sign rates and q-values estimated"
        f"{by + ',' if params['covariates'] else ','} by adaptive shrinkage {how}"
    )


def alpha_clause(params: Mapping[str, Any], alphas: Sequence[float]) -> str:
    """Words to append on how the prior's scale follows the standard error, if it does."""
    if not any(alphas):
        return ""
    ends = dict.fromkeys(f"{end:.2g}" for end in np.round([min(alphas), max(alphas)], 2))
    how = "estimated at " if params["alpha"] == "estimate" else ""
    return f", scaled by the standard error to a power ({how}{' to '.join(ends)})"
