"""Each group's local false discovery rates, with an empirical null."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from omicsfdr import stats
from omicsfdr._methods._each_group import each_group
from omicsfdr._methods._method import Method
from omicsfdr._methods._sparse import smooth_genes
from omicsfdr.effects._contrast import Contrast
from omicsfdr.stats._locfdr._fit import Basis, NullKind

# In simulations, weaker studies than this often missed their projected Efdr by over 0.25.
_FEWEST_GENES, _FEWEST_CLEAR, _WORST_EFDR = 1000, 20, 0.5
_NULLS = {
    "theoretical": "the theoretical null",
    "mle": "an empirical null fitted by maximum likelihood",
    "central": "an empirical null fitted by central matching",
    "split": "a split-normal empirical null",
}


@dataclass(frozen=True, kw_only=True)
class LocfdrOptions:
    """See `omicsfdr.tl.locfdr`."""

    null: NullKind = "mle"
    bins: int = 119
    df: int | None = None
    basis: Basis = "spline"


def _fit(
    contrast: Contrast, _: object, options: LocfdrOptions
) -> tuple[stats.LocfdrResult, dict[str, Any]]:
    z = np.asarray(contrast.z)
    return stats.locfdr(z, **vars(options), learn_from=smooth_genes(contrast)), {}


def sound_projection(fit: stats.LocfdrResult, factor: float) -> float:
    """The Efdr to expect of `factor` times the samples, or NaN if there is too little to go on.

    The projection stretches whatever exceeds the null, and in a weak study that is mostly noise.
    """
    is_sound = (
        np.isfinite(fit.lfdr).sum() >= _FEWEST_GENES
        and np.sum(fit.lfdr <= 0.2) >= _FEWEST_CLEAR
        and fit.efdr <= _WORST_EFDR
    )
    return fit.projected_efdr(factor) if is_sound else np.nan


def _summary(fit: stats.LocfdrResult) -> dict[str, Any]:
    null = {"null_mean": fit.null_mean, "null_sd": fit.null_sd}
    return null | {"efdr": fit.efdr, "efdr_2x": sound_projection(fit, 2)}


LOCFDR = Method(
    "locfdr",
    LocfdrOptions,
    needs="z",
    fit=each_group(_fit),
    fields=["lfdr", "qvalue"],
    headlines=["lfdr", "qvalue"],
    model_types={"locfdr": stats.LocfdrResult},
    sentence=lambda params, _: (
        f"Local false discovery rates were estimated with {_NULLS[params['null']]} (Efron 2005)"
    ),
    citations={
        "Efron 2005": "Efron B (2005). Local false discovery rates. Stanford University report."
    },
    summary=_summary,
    learns_null=True,
)
