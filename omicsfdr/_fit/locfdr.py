"""Each group's local false discovery rates, with an empirical null."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from omicsfdr import stats
from omicsfdr._findings.of_fits import smooth_genes, sound_projection
from omicsfdr._fit.engine import each_group
from omicsfdr._model.analysis import Method
from omicsfdr._model.contrast import Contrast
from omicsfdr.stats._locfdr.fit import Basis, NullKind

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
    sentence=lambda params, _: (
        f"Local false discovery rates were estimated with {_NULLS[params['null']]} (Efron 2005)"
    ),
    citations={
        "Efron 2005": "Efron B (2005). Local false discovery rates. Stanford University report."
    },
    summary=_summary,
    learns_null=True,
)
