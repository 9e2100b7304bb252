"""Adaptive shrinkage that allows for correlation between genes."""

from dataclasses import dataclass
from functools import partial

from omicsfdr import stats
from omicsfdr._findings.of_fits import check_cash, check_qvalues
from omicsfdr._fit import shrinkage
from omicsfdr._fit.engine import each_group
from omicsfdr._model.analysis import CovariatesFor, Method
from omicsfdr._model.contrast import Contrast
from omicsfdr.stats._ash.result import with_room_for_an_effect
from omicsfdr.stats._numerics.arrays import FloatArray


@dataclass(frozen=True, kw_only=True)
class CashOptions(shrinkage.ShrinkageOptions):
    """See `omicsfdr.tl.cash`."""

    order: int = 10
    gamma: float = 10.0
    rho: float = 0.5


def _fit(
    contrast: Contrast, covariates: CovariatesFor, options: CashOptions
) -> tuple[stats.CashResult, dict[str, FloatArray]]:
    cash = partial(stats.cash, order=options.order, gamma=options.gamma, rho=options.rho)
    fields = shrinkage.checked_fields(contrast, options)
    result = with_room_for_an_effect(shrinkage.shrink(cash, contrast, covariates, options))
    check_qvalues(result)
    check_cash(contrast, result)
    return result, fields | shrinkage.optional_fields(result, options)


CASH: Method[CashOptions, stats.CashResult] = Method(
    "cash",
    CashOptions,
    needs="effects",
    fit=each_group(_fit),
    fields=shrinkage.FIELDS,
    headlines=shrinkage.HEADLINES,
    sentence=lambda params, _: shrinkage.sentence(
        params, "with correlated noise (Stephens 2017; Sun and Stephens 2018)"
    ),
    citations={
        **shrinkage.STEPHENS,
        "Sun and Stephens 2018": "Sun L, Stephens M (2018). Solving the empirical Bayes normal "
        "means problem with correlated noise. arXiv:1812.07488.",
    },
    summary=lambda fit: {
        "converged": fit.converged,
        "noise_mean": fit.noise.mean,
        "noise_sd": fit.noise.sd,
    },
    takes_covariates=True,
    learns_null=True,
)
