"""Fit a method to all groups, and gather their outcomes as one analysis."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from omicsfdr._findings.of_fits import check_question, compare_calls
from omicsfdr._model.analysis import (
    Analysis,
    AnyMethod,
    CovariatesFor,
    Fitted,
    Job,
    Method,
    Options,
    parameters,
)
from omicsfdr._model.contrast import Contrast, Need, Status, first_reason
from omicsfdr._model.contrasts import Contrasts
from omicsfdr._sources.covariates import Covariates
from omicsfdr._utils.messages import (
    InputError,
    Message,
    Notice,
    about,
    gather,
    input_error,
    of_group,
)
from omicsfdr._utils.parallel import map_in_order, on_one_thread
from omicsfdr.stats._numerics.arrays import FloatArray

# Gives the result, and any fields beyond the result's own.
GroupFit = Callable[[Contrast, CovariatesFor, Options], tuple[Any, Mapping[str, FloatArray]]]


@on_one_thread()
def analyse(
    method: Method[Options, Any],
    options: Options,
    contrasts: Contrasts,
    covariates: Covariates | None,
    n_jobs: int | None,
    recorded: Mapping[str, Any],
) -> Analysis:
    """`recorded` are the call's other arguments. Nothing is announced: the analysis has it all."""
    shape = contrasts.status.shape
    _require_needs(method, contrasts)
    status, models, failures = np.empty_like(contrasts.status), {}, {}
    added: dict[str, FloatArray] = {}
    with gather() as notices:
        check_question(method, contrasts)
        design = covariates.design if covariates else None
        job = Job(method, options, contrasts, design, n_jobs)
        for row, (name, fitted) in enumerate(zip(contrasts.names, method.fit(job), strict=True)):
            notices += fitted.notices
            if fitted.failure is not None:
                failures[name] = why = fitted.failure
                text = Message("{method} has no result. {why}", method=method.name, why=why)
                notices.append(Notice("not fitted", text, True, name))
                continue
            status[row], models[row] = fitted.status, fitted.model
            for field, values in fitted.fields.items():
                if field not in added:
                    added[field] = np.full(shape, np.nan)
                added[field][row] = values
    if not models:
        name, why = next(iter(failures.items()))
        # One message for all groups means that an option is at fault, not a group.
        raise InputError(of_group(name if len(set(failures.values())) > 1 else None, why))

    def of_fitted(arrays: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
        """The rows of the groups that have results. A lone row stands for all groups."""
        return {k: v[list(models)] if failures and len(v) > 1 else v for k, v in arrays.items()}

    return Analysis(
        contrasts,
        parameters(method.name, {**recorded, **vars(options), "n_jobs": n_jobs}, contrasts),
        [contrasts.names[row] for row in models],
        of_fitted({**contrasts.arrays, **added}),
        status[list(models)],
        method,
        list(models.values()),
        of_fitted(covariates.as_numbers(contrasts)) if covariates else {},
        covariates.levels if covariates else {},
        notices,
        {**contrasts.skipped, **failures},
    )


def _require_needs(method: AnyMethod, contrasts: Contrasts) -> None:
    for contrast in contrasts:
        for objection in contrast.group.objections:
            if method.needs in objection.needs:
                raise InputError(of_group(contrasts.label(contrast.group.name), objection.refusal))
        if method.needs != "pvalues" and contrast.z is None:
            raise input_error(
                "{method} needs the direction of each effect, but {source} has only p-values. "
                "Name a column of fold changes with `effect=`, or use qvalue.",
                method=method.name,
                source=contrasts.origin.source,
            )


def each_group(fit: GroupFit[Options]) -> Callable[[Job[Options]], Iterable[Fitted]]:
    """A descriptor's `fit`, in which a group that can't be fitted doesn't lose the others."""

    def fit_all(job: Job[Options]) -> Iterable[Fitted]:
        # Gene names play no part in a fit, and are the costliest thing to send to a worker.
        numbered = pd.RangeIndex(len(job.contrasts.genes))
        covariates = job.covariates or (lambda contrast: lambda is_used: None)
        inputs = ((replace(one, genes=numbered), covariates(one)) for one in job.contrasts)
        task = partial(_fit_one, fit, job.method, job.options, job.contrasts.grouped)
        return map_in_order(task, inputs, len(job.contrasts.groups), job.n_jobs)

    return fit_all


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


def _fit_one(
    fit: GroupFit[Options],
    method: AnyMethod,
    options: Options,
    is_named: bool,
    inputs: tuple[Contrast, CovariatesFor],
) -> Fitted:
    contrast, covariates = usable(inputs[0], method.needs), inputs[1]
    with gather() as notices, about(contrast.group.name if is_named else None):
        try:
            result, more = fit(contrast, covariates, options)
        except InputError as error:
            return Fitted(contrast.status, failure=error.args[0])
        if not method.learns_null:
            rate = "svalue" if hasattr(result, "svalue") else "qvalue"
            compare_calls(
                contrast,
                f"{method.name}'s {rate[0]}-value",
                getattr(result, rate),
                lambda other: getattr(fit(other, covariates, options)[0], rate),
            )
    return replace(method.fitted(contrast, result, more), notices=notices)
