"""Fit four methods to one source, and set their results side by side."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from omicsfdr import _store, stats
from omicsfdr._arguments import as_number
from omicsfdr._errors import InputError
from omicsfdr._methods import METHODS
from omicsfdr._methods._locfdr import sound_projection
from omicsfdr._notices import Notice, gather
from omicsfdr.effects._contrast import Contrast, Group
from omicsfdr.effects._contrasts import Contrasts
from omicsfdr.effects.covariates._lookup import Covariates
from omicsfdr.stats._numerics._histogram_shape import central_shape
from omicsfdr.tl._diagnosis._ailments import findings_in_the_data, findings_in_the_fits
from omicsfdr.tl._diagnosis._case import Case
from omicsfdr.tl._engine._fitting import analyse
from omicsfdr.tl._engine._request import Request

COMPARED = ("qvalue", "ash", "cash", "locfdr")


def fit_every_method(
    contrasts: Contrasts,
    covariates: Covariates | None = None,
    n_jobs: int | None = None,
    names: Collection[str] = COMPARED,
) -> dict[str, _store.Analysis]:
    """Each method that can be fitted, with its defaults. Findings stand in for the warnings."""
    usable = replace(contrasts, groups=list(map(_without_doubtful_effects, contrasts.groups)))
    analyses, errors = {}, []
    for name in names:
        request = Request.of(METHODS[name], {"n_jobs": n_jobs})
        try:
            analyses[name] = analyse(request, usable, covariates if name == "qvalue" else None)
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


def side_by_side(
    contrasts: Contrasts,
    analyses: Mapping[str, _store.Analysis],
    covariates_of: Callable[[Contrast], pd.DataFrame] | None,
    fdr: float,
    ran: Collection[str] = COMPARED,
) -> tuple[pd.DataFrame, list[Notice]]:
    """The table that `diagnose` returns, and what it says. Findings name only what `ran`."""
    fdr, rows, notices = as_number(fdr, "fdr", 0, 1), [], []
    for contrast in contrasts:
        name = contrast.group.name
        group = name if contrasts.grouped else None
        own = {method: one for method, one in analyses.items() if name in one.groups}
        case = Case(
            contrast,
            contrasts.origin,
            {method: one.result(one.groups.index(name)) for method, one in own.items()},
            ran,
            [
                n
                for method in sorted(own.keys() & ran)
                for n in own[method].notices
                if n.group == group
            ],
            covariates_of(contrast) if covariates_of else pd.DataFrame(),
            fdr,
        )
        if not case.is_used.any():
            continue
        found = [*findings_in_the_data(case), *findings_in_the_fits(case)]
        lists = {"flags": [flag for flag, _ in found], "findings": [str(t) for _, t in found]}
        rows.append({"group": name, **_numbers(case), **lists})
        notices += [Notice(flag, text, False, group) for flag, text in found]
    return pd.DataFrame(rows), notices


def _numbers(case: Case) -> dict[str, float]:
    fits, z = case.fits, case.contrast.z
    row: dict[str, float] = {"genes_used": int(case.is_used.sum()), "calls_bh": case.calls_bh}
    row |= {f"calls_{name}": case.calls(name) if name in fits else np.nan for name in COMPARED}
    row |= {
        f"pi0_{name}": np.nanmean(fits[name].pi0) if name in fits else np.nan for name in COMPARED
    }
    row |= central_shape(np.full(1, np.nan) if z is None else _finite(z[case.is_checked]))
    power = fits.get("locfdr")
    row["efdr"], row["efdr_2x"] = (
        (power.efdr, sound_projection(power, 2)) if power else [np.nan] * 2
    )
    row["surviving"] = _surviving(case)
    return row


def _surviving(case: Case) -> float:
    """How many of ash's calls it makes again after decorrelation."""
    if case.contrast.adjusted_effect is None or not (plain := case.fits.get("ash")):
        return np.nan
    other = case.contrast.decorrelated()
    with gather():
        fit = stats.ash(
            np.asarray(other.effect),
            np.asarray(other.se),
            df=other.df,
            family=plain.prior.family,
            alpha="estimate",
        )
    return int(np.sum((plain.qvalue <= case.fdr) & (fit.qvalue <= case.fdr)))


def _finite(z: np.ndarray) -> np.ndarray:
    return z[np.isfinite(z)] if np.isfinite(z).any() else np.full(1, np.nan)
