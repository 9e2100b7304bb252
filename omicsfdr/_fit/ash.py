"""Adaptive shrinkage of each group's fold changes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from omicsfdr import stats
from omicsfdr._findings.of_fits import check_overshrinkage
from omicsfdr._fit import shrinkage
from omicsfdr._fit.engine import each_group
from omicsfdr._model.analysis import CovariatesFor, Method
from omicsfdr._model.contrast import Contrast, Status
from omicsfdr._utils.arguments import as_number, check_choice
from omicsfdr.stats._ash.fit import Estimable, Family
from omicsfdr.stats._ash.priors import FAMILIES
from omicsfdr.stats._numerics.arrays import FloatArray

# Beyond this many degrees of freedom, the normal family too keeps over 0.9 of a large effect.
_FEW_DF = 30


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


def _fit(
    contrast: Contrast, covariates: CovariatesFor, options: AshOptions
) -> tuple[stats.AshResult, dict[str, FloatArray]]:
    ash = partial(
        stats.ash,
        family=_family(contrast, options),
        alpha=options.alpha,
        mode=options.mode,
        point_mass=options.point_mass,
        prior=options.prior,
    )
    result, fields = shrinkage.shrink(ash, contrast, covariates, options)
    check_overshrinkage(result)
    return result, fields


def _sentence(params: Mapping[str, Any], results: Iterable[stats.AshResult]) -> str:
    priors = [result.prior for result in results]
    families = " or ".join(sorted({prior.family for prior in priors}))
    scaled = shrinkage.alpha_clause(params, [prior.alpha for prior in priors])
    how = f"(Stephens 2017) with a prior of {families} components{scaled}"
    return shrinkage.sentence(params, how)


ASH = Method(
    "ash",
    AshOptions,
    needs="effects",
    fit=each_group(_fit),
    fields=shrinkage.FIELDS,
    headlines=shrinkage.HEADLINES,
    sentence=_sentence,
    citations=shrinkage.STEPHENS,
    summary=lambda result: {"converged": result.converged, "alpha": result.alpha},
    takes_covariates=True,
)
