"""Map a method for one group over all of them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from omicsfdr._errors import InputError
from omicsfdr._methods._method import AnyMethod, Fitted, GroupResult, Job, Options
from omicsfdr._methods._models import pack
from omicsfdr._methods._plain_calls import compare_calls
from omicsfdr._notices import about, gather
from omicsfdr._parallel import map_in_order
from omicsfdr.effects._contrast import Contrast, Need, Status, first_reason
from omicsfdr.effects.covariates._design import Design
from omicsfdr.stats._numerics._arrays import FloatArray

# Gives the result, and any fields beyond the result's own.
GroupFit = Callable[[Contrast, Design, Options], tuple[GroupResult, Mapping[str, FloatArray]]]


def each_group(fit: GroupFit[Options]) -> Callable[[Job[Options]], Iterable[Fitted]]:
    """A descriptor's `fit`, in which a group that can't be fitted doesn't lose the others."""
    return partial(_fit_all, fit)


def usable(contrast: Contrast, needs: Need) -> Contrast:
    """The contrast with a status, and NaN, for each gene that can't meet the need."""
    reasons = {}
    if needs == "effects" and contrast.effect is not None and contrast.se is not None:
        needed = [contrast.effect, contrast.se]
        reasons[Status.ZERO_SE] = contrast.se == 0
    else:
        needed = [np.asarray(contrast.pvalue if needs == "pvalues" else contrast.z)]
    reasons[Status.MISSING_VALUE] = ~np.isfinite(needed).all(axis=0)
    if needs == "effects" and contrast.df is not None:
        reasons[Status.MISSING_VALUE] |= np.isnan(contrast.df)
    own = first_reason(len(contrast.status), reasons)
    status = np.where(contrast.status == Status.OK, own, contrast.status)
    hidden: dict[str, Any] = {
        name: np.where(status == Status.OK, values, np.nan)
        for name in ("effect", "se", "df", "z", "pvalue")
        if (values := getattr(contrast, name)) is not None
    }
    return replace(contrast, status=status, **hidden)


def _fit_all(fit: GroupFit[Options], job: Job[Options]) -> Iterable[Fitted]:
    # Gene names play no part in a fit, and are the costliest thing to send to a worker.
    numbered = pd.RangeIndex(len(job.contrasts.genes))
    inputs = (
        (replace(one, genes=numbered), job.covariates.design(one) if job.covariates else Design())
        for one in job.contrasts
    )
    task = partial(_fit_one, fit, job.method, job.options, job.contrasts.grouped)
    return map_in_order(task, inputs, len(job.contrasts.groups), job.n_jobs)


def _fit_one(
    fit: GroupFit[Options],
    method: AnyMethod,
    options: Options,
    is_named: bool,
    inputs: tuple[Contrast, Design],
) -> Fitted:
    contrast = usable(inputs[0], method.needs)
    with gather() as notices, about(contrast.group.name if is_named else None):
        try:
            result, more = fit(contrast, inputs[1], options)
        except InputError as error:
            return Fitted(contrast.status, failure=error.args[0])
        if not method.learns_null:
            rate = "svalue" if hasattr(result, "svalue") else "qvalue"
            compare_calls(
                contrast,
                f"{method.name}'s {rate[0]}-value",
                getattr(result, rate),
                lambda other: getattr(fit(other, inputs[1], options)[0], rate),
            )
    return replace(pack(method, contrast, result, more), notices=notices)
