"""Adaptive shrinkage that allows for correlation between genes."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from omicsfdr import stats
from omicsfdr._methods import _shrinkage
from omicsfdr._methods._each_group import each_group
from omicsfdr._methods._method import Method
from omicsfdr._methods._sparse import is_sparse
from omicsfdr._notices import Notice, announce, warn
from omicsfdr._wording import Message
from omicsfdr.effects._contrast import Contrast
from omicsfdr.effects.covariates._design import Design
from omicsfdr.stats._numerics._arrays import FloatArray
from omicsfdr.stats._numerics._rates import passes_bonferroni
from omicsfdr.stats._numerics._tails import t_to_z, z_to_p

# cash's estimate of the SD of independent noise seldom falls this low.
NARROW_NOISE = 0.9
# One gene may pass Bonferroni's correction by chance, but two hardly.
_MANY_LOST = 2


@dataclass(frozen=True, kw_only=True)
class CashOptions(_shrinkage.ShrinkageOptions):
    """See `omicsfdr.tl.cash`."""

    order: int = 10
    gamma: float = 10.0
    rho: float = 0.5


def _fit(
    contrast: Contrast, design: Design, options: CashOptions
) -> tuple[stats.CashResult, dict[str, FloatArray]]:
    if is_sparse(contrast):
        warn(
            "sparse",
            "Many genes have so few counts in the smaller group that their z-scores come in lumps. "
            "cash takes those for the shape of the noise, and then makes too many false calls. Use "
            "ash, or first drop the genes that are seen in few cells.",
        )
    cash = partial(stats.cash, order=options.order, gamma=options.gamma, rho=options.rho)
    result, fields = _shrinkage.shrink(cash, contrast, design, options)
    if result.noise.sd < NARROW_NOISE and (result.qvalue <= 0.1).sum() >= 10:
        warn(
            "narrow noise",
            "cash takes the noise to be narrower than N(0, 1), with an SD of {sd:.2f}, and so can "
            "call more genes than ash. Correlation can narrow it, but so do genes with very few "
            "counts, and then the extra calls are false. Leave such genes out, as a table's "
            "`min_expression=10` does, and fit again.",
            sd=result.noise.sd,
        )
    if loss := lost_signal(result):
        announce([Notice("lost signal", loss, is_warning=True)])
    return result, fields


def lost_signal(fit: stats.CashResult) -> Message | None:
    """A caution if cash passes over genes that correlation can hardly account for."""
    used = np.isfinite(fit.qvalue)
    z = t_to_z(fit.effect[used] / fit.se[used], None if fit.df is None else fit.df[used])
    is_certain = passes_bonferroni(z_to_p(z))
    if (lost := np.count_nonzero(is_certain & (fit.qvalue[used] > 0.1))) < _MANY_LOST:
        return None
    return Message(
        "cash doesn't call {lost:,} genes that pass Bonferroni's correction, which holds under "
        "any correlation. So it is probably taking a broad real response for noise, and shrinking "
        "real fold changes to nothing. Those genes are safe to report; take their sizes from ash.",
        lost=lost,
    )


def _summary(fit: stats.CashResult) -> dict[str, Any]:
    return {"converged": fit.converged, "noise_mean": fit.noise.mean, "noise_sd": fit.noise.sd}


CASH = Method(
    "cash",
    CashOptions,
    needs="effects",
    fit=each_group(_fit),
    fields=_shrinkage.FIELDS,
    headlines=_shrinkage.HEADLINES,
    model_types={"cash": stats.CashResult, "noise": stats.Noise, **_shrinkage.PRIOR_TYPES},
    sentence=lambda params, _: _shrinkage.shrinkage_sentence(
        params, "with correlated noise (Stephens 2017; Sun and Stephens 2018)"
    ),
    citations={
        **_shrinkage.STEPHENS,
        "Sun and Stephens 2018": "Sun L, Stephens M (2018). Solving the empirical Bayes normal "
        "means problem with correlated noise. arXiv:1812.07488.",
    },
    summary=_summary,
    takes_covariates=True,
    learns_null=True,
)
