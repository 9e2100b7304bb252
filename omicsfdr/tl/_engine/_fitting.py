"""Fit a method to contrasts, and gather the groups' outcomes as one analysis."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from omicsfdr import _store
from omicsfdr._errors import InputError
from omicsfdr._methods._method import AnyMethod, Job
from omicsfdr._notices import Notice, about, gather, warn
from omicsfdr._threads import on_one_thread
from omicsfdr._wording import Message, of_group
from omicsfdr.effects._contrasts import Contrasts
from omicsfdr.effects.covariates._lookup import Covariates
from omicsfdr.stats._numerics._arrays import FloatArray
from omicsfdr.tl._engine._request import Request, as_params


@on_one_thread()
def analyse(
    request: Request[Any],
    contrasts: Contrasts,
    covariates: Covariates | None = None,
    arguments: Mapping[str, Any] = {},
) -> _store.Analysis:
    """Nothing is announced: all notices are in the analysis. `arguments` join its parameters."""
    method, shape = request.method, contrasts.status.shape
    _require_needs(method, contrasts)
    status, models, failures = np.empty_like(contrasts.status), {}, {}
    added: dict[str, FloatArray] = {}
    with gather() as notices:
        _warn_of_other_question(method, contrasts)
        job = Job(method, request.options, contrasts, covariates, request.n_jobs)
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
        return {k: v[list(models)] if failures and len(v) > 1 else v for k, v in arrays.items()}

    return _store.Analysis(
        contrasts,
        as_params(method.name, {**request.keywords(), **arguments}, contrasts, method.model_types),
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


def _warn_of_other_question(method: AnyMethod, contrasts: Contrasts) -> None:
    for group in contrasts.groups:
        if group.terms > 1 and method.needs != "pvalues":
            with about(group.name if contrasts.grouped else None):
                warn(
                    "several coefficients",
                    "The table's p-values test {terms} coefficients together, but {method} tests "
                    "only the one whose effect the table shows. These are different questions: for "
                    "a change in any of them, use qvalue.",
                    terms=group.terms,
                    method=method.name,
                )


def _require_needs(method: AnyMethod, contrasts: Contrasts) -> None:
    for contrast in contrasts:
        name = contrast.group.name if contrasts.grouped else None
        for objection in contrast.group.objections:
            if method.needs in objection.needs:
                raise InputError(of_group(name, objection.refusal))
        if method.needs != "pvalues" and contrast.z is None:
            raise InputError(
                Message(
                    "{method} needs the direction of each effect, but {source} has only p-values. "
                    "Name a column of fold changes with `effect=`, or use qvalue.",
                    method=method.name,
                    source=contrasts.origin.source,
                )
            )
