"""Fit four methods to one source, set them side by side, and gather the findings."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from omicsfdr._findings.of_data import Case, check_data, check_no_nulls
from omicsfdr._findings.of_fits import check_borrowing, sound_projection
from omicsfdr._findings.of_samples import warn_of_flags_and_verdict
from omicsfdr._fit import METHODS
from omicsfdr._fit.ash import AshOptions, fit_group
from omicsfdr._fit.engine import analyse
from omicsfdr._model.analysis import Analysis, View
from omicsfdr._model.contrast import Group
from omicsfdr._model.contrasts import Contrasts
from omicsfdr._sources.covariates import Covariates
from omicsfdr._utils.arguments import as_number
from omicsfdr._utils.messages import InputError, Notice, about, gather
from omicsfdr.stats._numerics.rates import central_shape

_COMPARED = ("qvalue", "ash", "cash", "locfdr")


def diagnosis(
    contrasts: Contrasts,
    covariates: Covariates | None,
    fdr: float,
    n_jobs: int | None,
    ran: Collection[str],
) -> tuple[pd.DataFrame, list[Notice]]:
    """The table that `diagnose` returns, and what it says. Findings name only what `ran`."""
    fdr, ran, rows, notices = as_number(fdr, "fdr", 0, 1), ran or _COMPARED, [], []
    analyses = _fit_every_method(contrasts, covariates, n_jobs)
    for contrast in contrasts:
        name, label = contrast.group.name, contrasts.label(contrast.group.name)
        own = {method: one for method, one in analyses.items() if name in one.groups}
        fits = {method: one.views(name)[0].fit for method, one in own.items()}
        said = [n for m in sorted(own.keys() & ran) for n in own[m].notices if n.group == label]
        values = covariates.values(contrast) if covariates else pd.DataFrame()
        case = Case(contrast, contrasts.origin, fits, ran, said, values, fdr)
        if not case.is_used.any():
            continue
        with gather() as found:
            check_data(case)
            check_no_nulls(case)
        found += [one for one in said if one.kind in ("lost signal", "narrow noise")]
        lists = {"flags": [one.kind for one in found], "findings": [str(one.text) for one in found]}
        rows.append({"group": name, **_numbers(case), **lists})
        notices += [Notice(one.kind, one.text, False, label) for one in found]
    return pd.DataFrame(rows), notices


def findings_of(view: View, fdr: float) -> list[Notice]:
    """What a report adds to all that was said of a group when it was fitted."""
    analysis, label = view.analysis, view.analysis.contrasts.label(view.group)
    said = [one for one in analysis.notices if one.group == label]
    fits = {analysis.params["method"]: view.fit}
    covariates = pd.DataFrame({name: view.covariate(name) for name in analysis.covariates})
    with gather() as found, about(label):
        check_data(
            Case(view.contrast, analysis.contrasts.origin, fits, fits, said, covariates, fdr)
        )
        warn_of_flags_and_verdict(view.contrast.group)
        check_borrowing(view, fdr)
    return [one for one in found if one not in said]


def _fit_every_method(
    contrasts: Contrasts, covariates: Covariates | None, n_jobs: int | None
) -> dict[str, Analysis]:
    """Each method that can be fitted, with its defaults."""
    usable = replace(contrasts, groups=list(map(_without_doubtful_effects, contrasts.groups)))
    analyses, errors = {}, []
    for name in _COMPARED:
        chosen = covariates if name == "qvalue" else None
        try:
            method = METHODS[name]
            analyses[name] = analyse(method, method.options(), usable, chosen, n_jobs, {})
        except InputError as error:
            errors.append(error)
    if not analyses:
        raise errors[0]
    return analyses


def _without_doubtful_effects(group: Group) -> Group:
    """z-scores still show correlation where the fold changes can't be used."""
    if {objection.needs for objection in group.objections} != {("effects",)}:
        return group
    return replace(group, objections=(), lacks=("lfc_raw", "se_raw", "df", *group.lacks))


def _numbers(case: Case) -> dict[str, float]:
    row: dict[str, float] = {"genes_used": int(case.is_used.sum()), "calls_bh": case.calls_bh}
    fits = {name: case.fits.get(name) for name in _COMPARED}
    row |= {f"calls_{name}": case.calls(name) if fit else np.nan for name, fit in fits.items()}
    row |= {f"pi0_{name}": np.nanmean(fit.pi0) if fit else np.nan for name, fit in fits.items()}
    z = np.zeros(0) if case.contrast.z is None else case.contrast.z[case.is_checked]
    row |= central_shape(z[np.isfinite(z)] if np.isfinite(z).any() else np.full(1, np.nan))
    row |= {"efdr": np.nan, "efdr_2x": np.nan}
    if power := fits["locfdr"]:
        row |= {"efdr": power.efdr, "efdr_2x": sound_projection(power, 2)}
    return row | {"surviving": _retained(case)}


def _retained(case: Case) -> float:
    """How many of ash's calls it makes again after decorrelation."""
    if case.contrast.decorrelated_effect is None or not (plain := case.fits.get("ash")):
        return np.nan
    with gather():
        fit, _ = fit_group(case.contrast.decorrelated(), lambda _: None, AshOptions())
    return int(np.sum((plain.qvalue <= case.fdr) & (fit.qvalue <= case.fdr)))
