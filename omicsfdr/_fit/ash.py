"""Adaptive shrinkage of each group's fold changes."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from omicsfdr import stats
from omicsfdr._findings.of_fits import check_overshrinkage, check_qvalues, say_of_average
from omicsfdr._findings.of_samples import say_verdict
from omicsfdr._fit import shrinkage
from omicsfdr._fit.engine import each_group
from omicsfdr._model.analysis import CovariatesFor, Method
from omicsfdr._model.contrast import Contrast, Status
from omicsfdr._utils.arguments import as_number, check_choice
from omicsfdr._utils.messages import gather
from omicsfdr.stats._ash.average import average
from omicsfdr.stats._ash.fit import Estimable, Family
from omicsfdr.stats._ash.priors import FAMILIES
from omicsfdr.stats._ash.result import with_room_for_an_effect
from omicsfdr.stats._numerics.arrays import FloatArray

# Beyond this many degrees of freedom, the normal family too keeps over 0.9 of a large effect.
_FEW_DF = 30
_CASE_RATES = "svalue_if_response", "svalue_if_chance"


@dataclass(frozen=True, kw_only=True)
class AshOptions(shrinkage.ScaledOptions):
    """See `omicsfdr.tl.ash`."""

    family: Family | Literal["auto"] = "auto"
    mode: Estimable = 0.0
    point_mass: bool = True
    prior: stats.Prior | None = None

    @property
    def _fixes_scale(self) -> bool:
        return self.grid is not None or self.prior is not None or self.mode != 0


def _family(contrast: Contrast, options: AshOptions) -> Family:
    """With few degrees of freedom, "auto" takes the t likelihood, which uniform components allow.

    The normal family would widen the standard errors of the largest effects, and so shrink them.
    """
    if options.family != "auto":
        check_choice(options.family, "family", ["auto", *FAMILIES])
        return options.family
    df = np.inf
    if options.df is not None:
        df = as_number(options.df, "df", 0, strict=True)
    elif contrast.df is not None and (is_used := contrast.status == Status.OK).any():
        df = float(np.median(contrast.df[is_used]))
    # A fixed prior brings its own family.
    return "uniform" if df <= _FEW_DF and options.prior is None else "normal"


def fit_group(
    contrast: Contrast, covariates: CovariatesFor, options: AshOptions
) -> tuple[stats.AshResult, dict[str, FloatArray]]:
    """The result, and the fields beyond its own."""
    ash = partial(
        stats.ash,
        family=_family(contrast, options),
        alpha=options.alpha,
        mode=options.mode,
        point_mass=options.point_mass,
        prior=options.prior,
    )
    fields = shrinkage.checked_fields(contrast, options)
    shrink = partial(shrinkage.shrink, ash, covariates=covariates, options=options)
    if contrast.cases():
        result, of_cases = _fit_both_cases(shrink, contrast, options)
        fields |= of_cases
        if "df" in fields:
            fields |= dict.fromkeys(["response_df", "chance_df"], fields["df"])
    else:
        result = _leaving_room(shrink(contrast), options)
    check_qvalues(result)
    check_overshrinkage(result)
    return result, fields | shrinkage.optional_fields(result, options)


def _leaving_room(result: stats.AshResult, options: AshOptions) -> stats.AshResult:
    return with_room_for_an_effect(result) if options.prior is None else result


def _fit_both_cases(
    shrink: Callable[[Contrast], stats.AshResult], contrast: Contrast, options: AshOptions
) -> tuple[stats.AshResult, dict[str, FloatArray]]:
    """The average of the posteriors, and each case's own rates for a call."""
    with gather() as said:
        fits = [shrink(case) for case in contrast.cases()]
    # If neither case has any signal, the genes are thus ranked with the least taken out.
    fits[0] = _leaving_room(fits[0], options)
    single: Any = contrast.effect, contrast.se, contrast.df if options.df is None else fits[0].df
    result = average(fits[0], fits[1], contrast.group.probability or 0, single)
    say_of_average(said, result)

    threshold, rule = options.lfc_threshold, "s-value"
    rates = [f.svalue if threshold is None else f.svalue_beyond(threshold) for f in (*fits, result)]
    if threshold:
        rule = f"s-value for over {2**threshold:.3g}-fold"
    say_verdict(contrast, rates, rule)
    return result, dict(zip(_CASE_RATES, rates[:2], strict=True))


def _sentence(params: Mapping[str, Any], results: Iterable[stats.AshResult]) -> str:
    models = [result._models for result in results]
    priors = [model.prior for own in models for model in own]
    families = " or ".join(sorted({prior.family for prior in priors}))
    how = f"(Stephens 2017) with a prior of {families} components"
    how += shrinkage.alpha_clause(params, [prior.alpha for prior in priors])
    if any(own[1:] for own in models):
        how += (
            ", fitted to the tests of each case, with the posteriors averaged by that probability"
        )
    return shrinkage.sentence(params, how)


ASH = Method(
    "ash",
    AshOptions,
    needs="effects",
    fit=each_group(fit_group),
    fields=[*shrinkage.FIELDS, *_CASE_RATES, "response_pi0", "chance_pi0"],
    headlines=shrinkage.HEADLINES,
    sentence=_sentence,
    citations=shrinkage.STEPHENS,
    summary=lambda result: {"converged": result.converged, "alpha": result.alpha},
    takes_covariates=True,
)
