"""What can be amiss in one group: in its data, or in how a method took them."""

from collections.abc import Iterator

import numpy as np

from omicsfdr._methods._cash import NARROW_NOISE, lost_signal
from omicsfdr._methods._locfdr import sound_projection
from omicsfdr._methods._shrinkage import LOW_PI0
from omicsfdr._wording import Message
from omicsfdr.effects.compare._replicates import NESTED_CELLS
from omicsfdr.stats._numerics import _histogram_shape
from omicsfdr.tl._diagnosis._case import Case, Finding
from omicsfdr.tl._diagnosis._correlation import correlation_findings

_REPLICATES = Message(
    "Cells were used as replicates, although each sample's cells all fall in one group. "
    "Differences between samples then pass for effects, whichever method is used. Compute the "
    "contrast again with `sample_key`."
)
_UNEVEN = Message(
    "The p-value histogram isn't flat on the right, so the null p-values aren't uniform. The share "
    "of null genes can't then be estimated well, and error rates may be off. Leave out genes with "
    "very few counts, and check that the test's design includes pairing and batch."
)


def findings_in_the_data(case: Case) -> Iterator[Finding]:
    """What is amiss whichever method is used."""
    if case.origin.replicates == NESTED_CELLS:
        yield "replicates", _REPLICATES
    correlation = dict(correlation_findings(case))
    yield from correlation.items()
    if case.contrast.group.uniform_null:
        # Chance correlation tilts the histogram too, which is no fault of the test.
        if all(map(_histogram_shape.is_uneven_on_the_right, [case.pvalue, case.other_pvalue])):
            yield "uneven p-values", _UNEVEN
        yield from _dependent_covariates(case)
    if case.is_faint and "correlation" not in correlation and not case.origin.are_clusters:
        yield "underpowered", _underpowered(case)


def findings_in_the_fits(case: Case) -> Iterator[Finding]:
    """What is amiss with the methods that ran. Each also warns of this when it is fitted."""
    if (ash := case.own_fit("ash")) and (pi0 := np.nanmean(ash.pi0)) <= LOW_PI0:
        text = Message(
            "ash takes nearly every gene to change a little (π0 = {pi0:.2f}), so its q-values are "
            "small for all. Choose genes by s-value, with `lfc_threshold=` for a change that "
            "matters.",
            pi0=pi0,
        )
        yield "no nulls", text
    if not (cash := case.own_fit("cash")):
        return
    if loss := lost_signal(cash):
        yield "lost signal", loss
    plain = case.calls("ash") if "ash" in case.fits else case.calls_bh
    if cash.noise.sd < NARROW_NOISE and case.calls("cash") - plain >= max(10, plain / 4):
        text = Message(
            "cash takes the noise to be narrower than N(0, 1), with an SD of {sd:.2f}, and so "
            "makes many more calls. Genes with very few counts can cause that without making the "
            "others any surer. Leave them out, and fit again.",
            sd=cash.noise.sd,
        )
        yield "narrow noise", text


def _dependent_covariates(case: Case) -> Iterator[Finding]:
    for name, values in case.covariates.items():
        checked = values[case.is_checked].reset_index(drop=True)
        if _histogram_shape.depends_under_the_null(case.pvalue, checked):
            text = Message(
                "The null p-values seem to depend on the covariate {name!r}, which breaks the one "
                "assumption of a covariate-adjusted π0. Leave out the genes at its extreme, such "
                "as those with very few counts, or fit without it.",
                name=str(name),
            )
            yield "dependent covariate", text


def _underpowered(case: Case) -> Message:
    template = (
        "The study looks underpowered: there are more small p-values than chance gives, but few of "
        "the genes behind them can be singled out. Add replicates, or test gene sets."
    )
    fit = case.own_fit("locfdr")
    if fit is None or np.isnan(projected := sound_projection(fit, 2)):
        return Message(template)
    template += (
        " A typical one has an lfdr of {now:.2f}; twice the samples would lower it to "
        "{projected:.2f} at best."
    )
    return Message(template, now=fit.efdr, projected=projected)
