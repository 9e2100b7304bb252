"""What the methods that shrink effects do alike with one contrast."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, cast

import numpy as np

from omicsfdr._arguments import as_number
from omicsfdr._errors import InputError
from omicsfdr._methods._method import GroupResult
from omicsfdr._notices import LOOSE_QVALUES, Notice, announce, inform, warn
from omicsfdr._wording import Message
from omicsfdr.effects._contrast import Contrast, Status
from omicsfdr.effects.covariates._design import Design
from omicsfdr.stats import AshResult, Prior
from omicsfdr.stats._ash._fit import Estimable
from omicsfdr.stats._ash._priors import FAMILIES
from omicsfdr.stats._numerics._arrays import FloatArray
from omicsfdr.stats._numerics._rates import tail_mean

if TYPE_CHECKING:
    from omicsfdr.stats import MashResult

_Result = TypeVar("_Result", bound=AshResult)
# A list at q ≤ 0.05 with twice that share of wrong signs isn't what its reader takes it for.
_WORST_SIGNS = 0.1
# No q-value exceeds π0, so from here down a customary cut-off calls every gene.
LOW_PI0 = 0.1
FIELDS = (
    "lfc lfc_sd lfc_lower lfc_upper z_shrunk z_shrunk_sd lfdr lfsr qvalue svalue lfsr_beyond "
    "svalue_beyond pi0"
).split()
HEADLINES = "lfc lfc_lower lfc_upper lfsr lfsr_beyond svalue_beyond qvalue svalue pi0".split()
PRIOR_TYPES = {f"{name} prior": family for name, family in FAMILIES.items()}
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


class _Shrunk(GroupResult, Protocol):
    @property
    def svalue(self) -> FloatArray: ...

    @property
    def prior(self) -> Prior: ...


def shrink(
    fit: Callable[..., _Result], contrast: Contrast, design: Design, options: ShrinkageOptions
) -> tuple[_Result, dict[str, FloatArray]]:
    """Fit the contrast, and add the intervals and threshold rates that were asked for."""
    fields = checked_fields(contrast, options)
    result = fit(
        *effect_and_se(contrast),
        df=fields.get("df", contrast.df),
        null_weight=options.null_weight,
        grid=options.grid,
        covariates=design.matrix(contrast.status == Status.OK),
    )
    warn_if_qvalues_mislead(result)
    return result, fields | asked_for(result, options)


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
        raise InputError(
            Message(
                "`level` and `lfc_threshold` concern fold changes, and this source has only "
                "z-scores. Use the AnnData without `recompute=False`, or a table with standard "
                "errors."
            )
        )
    return fields


def asked_for(result: "AshResult | MashResult", options: ShrinkageOptions) -> dict[str, FloatArray]:
    """Intervals and threshold rates, in the shape of the result's other arrays."""
    fields = {}
    if options.level is not None:
        fields["lfc_lower"], fields["lfc_upper"] = result.interval(options.level)
    if options.lfc_threshold is not None:
        fields["lfsr_beyond"] = result.lfsr_beyond(options.lfc_threshold)
        fields["svalue_beyond"] = np.apply_along_axis(tail_mean, 0, fields["lfsr_beyond"])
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
    if contrast.group.se_origin == "approximate":
        warn(
            "approximate se",
            "The source has no standard errors, so they are approximate: |effect| / z, with z from "
            "the p-value. The shrunken fold changes are rough, and the very largest can be shrunk "
            "too much.",
        )
    return contrast.effect, contrast.se


def shrinkage_sentence(params: Mapping[str, Any], how: str) -> str:
    """What was shrunk, by adaptive shrinkage with `how`."""
    what = "z-scores" if params["standard_errors"] == "none" else "Fold changes"
    by = f", and the share of null genes as a penalised logistic function of {params['adjusted']}"
    return (
        f"{what} were shrunk, and local false sign rates and q-values estimated"
        f"{by + ',' if params['adjusted'] else ','} by adaptive shrinkage {how}"
    )


def alpha_clause(params: Mapping[str, Any], alphas: Sequence[float]) -> str:
    """Words to append on how the prior's scale follows the standard error, if it does."""
    if not any(alphas):
        return ""
    ends = dict.fromkeys(f"{end:.2g}" for end in np.round([min(alphas), max(alphas)], 2))
    how = "estimated at " if params["alpha"] == "estimate" else ""
    return f", scaled by the standard error to a power ({how}{' to '.join(ends)})"


def warn_if_qvalues_mislead(result: _Shrunk) -> None:
    """Say so if a prior makes the q-values of genes with no evidence small."""
    prior = result.prior
    worst = np.max(result.svalue, where=result.qvalue <= 0.05, initial=0)
    if not prior.allows_zero:
        advice = "Use the lfsr or the s-value."
        if prior.mode:
            advice = (
                "Genes with no evidence are taken to change by {mode:.3g}, so their lfsr is small "
                "too. Use `lfc_threshold=`, or subtract the mode from the effects and fit again."
            )
        finding = "This prior has no point mass at zero, so every lfdr and q-value is 0 and means "
        warn("no null", finding + "nothing. " + advice, mode=prior.mode)
    elif worst > _WORST_SIGNS:
        text = Message(
            "Choose genes by s-value. The prior has many effects too small to have a clear sign, "
            "and the q-values count those as found: at q ≤ 0.05, about {worst:.0%} of the genes "
            "may not change in the direction shown.",
            worst=worst,
        )
        # It is kept with the result, and shown to whoever asks for q-values.
        announce([Notice(LOOSE_QVALUES, text, is_warning=False, is_old=True)])
