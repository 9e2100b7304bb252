"""Whether correlation between genes could be behind a group's calls.

Across samples the residuals say so. A table has none, and can only show that the question is open.
"""

from collections.abc import Iterator

import numpy as np

from omicsfdr import stats
from omicsfdr._errors import InputError
from omicsfdr._methods._plain_calls import compare_calls
from omicsfdr._notices import gather
from omicsfdr._wording import Message
from omicsfdr.effects._contrast import SampleAxes
from omicsfdr.effects.compare._verdict import name_followers
from omicsfdr.stats._numerics import _histogram_shape
from omicsfdr.stats._numerics._rates import passes_bonferroni
from omicsfdr.tl._diagnosis._case import Case, Finding

# What five free odd terms of the noise gain in log-likelihood by chance, once in a hundred times.
_CHANCE_GAIN = 7.5
_WIDE_NOISE = 1.05


def correlation_findings(case: Case) -> Iterator[Finding]:
    """Across cells there is none: nearly every gene does differ between them."""
    if (axes := case.contrast.group.axes) is not None:
        yield from _from_residuals(case, axes)
    elif case.origin.replicates in (None, "samples") and (spread := _wide_spread(case)):
        yield "correlation", _open_question(case, spread)


def _from_residuals(case: Case, axes: SampleAxes) -> Iterator[Finding]:
    doubts = [one for one in case.said if one.kind == "correlation"]
    if not doubts:
        with gather() as said:
            compare_calls(case.contrast)
        doubts = [one for one in said if one.is_warning]
    if doubts:
        yield "correlation", doubts[0].text
    elif axes.followers:
        text = "The groups differ along an axis on which the samples also vary within groups."
        yield "batch", Message(text + "{followers}", followers=name_followers(axes))


def _wide_spread(case: Case) -> float | None:
    """The spread of the z-scores, if taking it for noise fits better and changes the answer."""
    contrast = case.contrast
    if contrast.z is None or not _histogram_shape.has_excess_of_small(case.pvalue):
        return None
    with gather():
        try:
            wide = case.fits.get("cash") or _fit_with_free_noise(case)
        except InputError:
            return None
        # The likelihoods can be compared only under the same family.
        plain = stats.ash(wide.effect, wide.se, df=wide.df)
    is_better = wide.penalized_loglik - plain.penalized_loglik > _CHANCE_GAIN
    calls, left = (int(np.sum(fit.qvalue <= case.fdr)) for fit in (plain, wide))
    matters = case.is_faint or calls - left >= max(10, calls / 4)
    if not (is_better and wide.noise.sd > _WIDE_NOISE and matters):
        return None
    return _histogram_shape.central_width(case.pvalue)


def _fit_with_free_noise(case: Case) -> stats.CashResult:
    contrast = case.contrast
    if contrast.effect is None or contrast.se is None or contrast.group.objections:
        return stats.cash(np.where(case.is_used, np.asarray(contrast.z), np.nan), 1.0)
    return stats.cash(np.where(case.is_used, contrast.effect, np.nan), contrast.se, df=contrast.df)


def _open_question(case: Case, spread: float) -> Message:
    is_certain = passes_bonferroni(np.where(case.is_used, np.asarray(case.contrast.pvalue), np.nan))
    template = (
        "The z-scores are {spread:.1f} times as wide as noise alone would give. That is either a "
        "broad real response, or genes that move together and differ between the groups by "
        "chance, and then most calls would be false. "
    )
    if case.origin.replicates is None:
        template += (
            "A table of results can't tell which. The samples' counts or intensities can: use "
            "`of.tl.contrast|an h5ad file of them and --groupby`."
        )
    elif case.contrast.group.model is None:
        template += "This result was stored without what could tell. Compute the contrast again."
    else:
        template += "With so few samples or genes, the data can't tell which."
    if is_certain.any():
        template += " Genes that pass Bonferroni's correction hold either way: {certain:,} here."
    cash = case.own_fit("cash")
    is_called = cash.svalue <= case.fdr if cash else np.zeros_like(is_certain)
    if is_called.any() and is_called[is_certain].all():
        template += (
            " cash takes the width for chance, so its {calls:,} calls (s-value ≤ {fdr:g}) are the "
            "cautious list."
        )
    return Message(
        template, spread=spread, certain=is_certain.sum(), calls=is_called.sum(), fdr=case.fdr
    )
