"""Each group's q-values, with a π₀ that may depend on covariates."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from omicsfdr import stats
from omicsfdr._findings.of_fits import smooth_genes
from omicsfdr._fit.engine import each_group
from omicsfdr._model.analysis import CovariatesFor, Method
from omicsfdr._model.contrast import Contrast, Status
from omicsfdr._utils.messages import warn
from omicsfdr.stats._qvalue.pi0 import Link, Pi0Method


@dataclass(frozen=True, kw_only=True)
class QvalueOptions:
    """See `omicsfdr.tl.qvalue`."""

    link: Link = "logistic"
    lambdas: float | Sequence[float] | None = None
    pi0_method: Pi0Method = "smoother"
    pfdr: bool = False
    pi0: float | None = None
    min_pi0: float = 0.15


def _fit(
    contrast: Contrast, covariates: CovariatesFor, options: QvalueOptions
) -> tuple[stats.QvalueResult, dict[str, Any]]:
    if not contrast.group.uniform_null and options.pi0 is None:
        warn(
            "threshold test",
            "The p-values come from a test against a fold-change threshold, so the null ones "
            "aren't uniform and π0 can't be estimated. It was set to 1, which gives Benjamini and "
            "Hochberg's q-values, and no covariate was used.",
        )
        covariates, options = lambda _: None, replace(options, pi0=1.0)
    is_smooth, is_used = smooth_genes(contrast), contrast.status == Status.OK
    design = covariates(is_used if is_smooth is None else is_used & is_smooth)
    pvalue = np.asarray(contrast.pvalue)
    return stats.qvalue(pvalue, covariates=design, learn_from=is_smooth, **vars(options)), {}


def _sentence(params: Mapping[str, Any], results: Iterable[stats.QvalueResult]) -> str:
    if all(np.ndim(result.pi0) == 0 and result.pi0 == 1 for result in results):
        return "p-values were adjusted for the false discovery rate (Benjamini and Hochberg 1995)"
    done = "p-values were turned into q-values (Storey and Tibshirani 2003)"
    if not params["covariates"]:
        return done
    model = f"a {params['link']} function (Boca and Leek 2018) of {params['covariates']}"
    return f"{done}, with the share of null genes modelled as {model}"


QVALUE = Method(
    "qvalue",
    QvalueOptions,
    needs="pvalues",
    fit=each_group(_fit),
    fields=["qvalue", "pi0"],
    headlines=["qvalue", "pi0"],
    sentence=_sentence,
    citations={
        "Benjamini and Hochberg 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false "
        "discovery rate: a practical and powerful approach to multiple testing. J R Stat Soc B 57, "
        "289–300.",
        "Boca and Leek 2018": "Boca SM, Leek JT (2018). A direct approach to estimating false "
        "discovery rates conditional on covariates. PeerJ 6, e6035.",
        "Storey and Tibshirani 2003": "Storey JD, Tibshirani R (2003). Statistical significance "
        "for genomewide studies. PNAS 100, 9440–9445.",
    },
    takes_covariates=True,
)
