"""What is amiss in one group whichever method is used, for `diagnose` and the report.

Each finding's kind is its flag in `diagnose`.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from omicsfdr import stats
from omicsfdr._findings.of_fits import compare_calls, smooth_genes, sound_projection
from omicsfdr._findings.of_samples import name_correlates
from omicsfdr._model.contrast import Contrast, Status
from omicsfdr._model.contrasts import PSEUDOREPLICATES, Origin
from omicsfdr._utils.messages import InputError, Notice, announce, gather, warn
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray
from omicsfdr.stats._numerics.rates import (
    central_width,
    depends_under_the_null,
    has_excess_of_small,
    is_uneven_on_the_right,
    passes_bonferroni,
    step_up,
)

# Signal is faint if less than this share of the genes that seem to change can be called.
_FEW_FOUND = 0.05
# What five free odd terms of the noise gain in log-likelihood by chance, once in a hundred times.
_CHANCE_GAIN = 7.5
_WIDE_NOISE = 1.05
# No q-value exceeds π0, so from here down a customary cut-off calls every gene.
_LOW_PI0 = 0.1


@dataclass(frozen=True)
class Case:
    """Any of the `fits` may serve as evidence, but a finding names only the methods that `ran`."""

    contrast: Contrast
    origin: Origin
    fits: Mapping[str, Any]
    ran: Collection[str]
    # What the methods that ran have said of this group.
    said: Sequence[Notice]
    # A row for each gene.
    covariates: pd.DataFrame
    fdr: float

    @cached_property
    def is_used(self) -> BoolArray:
        return (self.contrast.status == Status.OK) & np.isfinite(np.asarray(self.contrast.pvalue))

    @cached_property
    def is_checked(self) -> BoolArray:
        """Genes with very few counts have lumpy p-values, which no check should be blamed for."""
        with gather():
            smooth = smooth_genes(self.contrast)
        return self.is_used if smooth is None else self.is_used & smooth

    @cached_property
    def pvalue(self) -> FloatArray:
        """Those of the genes that are checked."""
        return np.asarray(self.contrast.pvalue)[self.is_checked]

    @cached_property
    def other_pvalue(self) -> FloatArray:
        """The same with decorrelation, or without it if it was used. If neither is known, as is."""
        contrast = self.contrast
        if contrast.decorrelated_effect is not None:
            return np.asarray(contrast.decorrelated().pvalue)[self.is_checked]
        if contrast.plain_pvalue is not None:
            return contrast.plain_pvalue[self.is_checked]
        return self.pvalue

    @cached_property
    def calls_bh(self) -> int:
        return int(np.sum(step_up(np.asarray(self.contrast.pvalue)[self.is_used]) <= self.fdr))

    def calls(self, method: str) -> int:
        """By q-value, which every method has."""
        return int(np.sum(self.fits[method].qvalue <= self.fdr))

    def own_fit(self, method: str) -> Any:
        """The method's result, if a finding may speak of it."""
        return self.fits.get(method) if method in self.ran else None

    @cached_property
    def is_faint(self) -> bool:
        """Whether there is an excess of small p-values, but few genes stand out."""
        if not len(self.pvalue) or not has_excess_of_small(self.pvalue):
            return False
        is_plain = self.contrast.decorrelated_effect is not None
        if is_plain and not has_excess_of_small(self.other_pvalue):
            return False
        # Neither of these methods puts any of the excess down to noise.
        trusting = [name for name in ("ash", "qvalue") if name in self.fits]
        pi0 = min(
            [2 * np.mean(self.pvalue > 0.5), *(np.nanmean(self.fits[n].pi0) for n in trusting)]
        )
        calls = max([self.calls_bh, *map(self.calls, trusting)])
        return bool(calls < _FEW_FOUND * (1 - pi0) * len(self.pvalue))


def check_data(case: Case) -> None:
    """Raise every finding that applies."""
    if case.origin.replicates == PSEUDOREPLICATES:
        warn(
            "replicates",
            "Cells were used as replicates, although each sample's cells all fall in one group. "
            "With such pseudoreplication, differences between samples pass for effects, whichever "
            "method is used. Compute the contrast again with `sample_key`.",
        )
    is_correlated = _check_correlation(case)
    if case.contrast.group.uniform_null:
        _check_null_pvalues(case)
    if case.is_faint and not is_correlated and not case.origin.are_clusters:
        _warn_of_low_power(case)


def check_no_nulls(case: Case) -> None:
    """Warn if ash's π0 is so low that its q-values call every gene."""
    if (ash := case.own_fit("ash")) and (pi0 := np.nanmean(ash.pi0)) <= _LOW_PI0:
        warn(
            "no nulls",
            "ash takes nearly every gene to change a little (π0 = {pi0:.2f}), so its q-values are "
            "small for all. Choose genes by s-value, with `lfc_threshold=` for a change that "
            "matters.",
            pi0=pi0,
        )


def _check_null_pvalues(case: Case) -> None:
    # Chance correlation tilts the histogram too, which is no fault of the test.
    if is_uneven_on_the_right(case.pvalue) and is_uneven_on_the_right(case.other_pvalue):
        warn(
            "uneven p-values",
            "The p-value histogram isn't flat on the right, so the null p-values aren't uniform. "
            "The share of null genes can't then be estimated well, and error rates may be off. "
            "Leave out genes with very few counts, and check that the test's design includes "
            "pairing and batch.",
        )
    for name, values in case.covariates.items():
        if depends_under_the_null(case.pvalue, values[case.is_checked].reset_index(drop=True)):
            warn(
                "dependent covariate",
                "The null p-values seem to depend on the covariate {name!r}, which breaks the one "
                "assumption of a covariate-adjusted π0. Leave out the genes at its extreme, such "
                "as those with very few counts, or fit without it.",
                name=str(name),
            )


def _warn_of_low_power(case: Case) -> None:
    template = (
        "The study looks underpowered: there are more small p-values than chance gives, but few of "
        "the genes behind them can be singled out. Add replicates, or test gene sets."
    )
    fit = case.own_fit("locfdr")
    if np.isfinite(projected := sound_projection(fit, 2) if fit else np.nan):
        template += (
            " A typical one has an lfdr of {now:.2f}; twice the samples would lower it to "
            "{projected:.2f} at best."
        )
    warn("underpowered", template, now=fit and fit.efdr, projected=projected)


def _check_correlation(case: Case) -> bool:
    """Whether correlation between genes could be behind the calls.

    Across samples the residuals say so. A table has none, and can only show that the question is
    open. Across cells there is no such question: nearly every gene does differ between them.
    """
    if (pca := case.contrast.group.pca) is None:
        if is_wide := case.origin.replicates in (None, "samples") and _is_too_wide(case):
            _warn_of_width(case)
        return is_wide
    found = [one for one in case.said if one.kind == "correlation"]
    if not found:
        with gather() as found:
            compare_calls(case.contrast)
    announce(warnings := [one for one in found if one.is_warning][:1])
    if pca.correlates and not warnings:
        text = "The groups differ in a way in which the samples also vary within groups.{names}"
        warn("batch", text, names=name_correlates(pca))
    return bool(warnings)


def _is_too_wide(case: Case) -> bool:
    """Whether taking the spread of the z-scores for noise fits better, and changes the answer."""
    contrast = case.contrast
    if contrast.z is None or not has_excess_of_small(case.pvalue):
        return False
    effect, se, df = contrast.effect, contrast.se, contrast.df
    if effect is None or se is None or contrast.group.objections:
        effect, se, df = contrast.z, np.ones(len(contrast.z)), None
    with gather():
        try:
            wide = case.fits.get("cash") or stats.cash(
                np.where(case.is_used, effect, np.nan), se, df=df
            )
        except InputError:
            return False
        # The likelihoods can be compared only under the same family.
        plain = stats.ash(wide.effect, wide.se, df=wide.df)
    is_better = wide.penalized_loglik - plain.penalized_loglik > _CHANCE_GAIN
    calls, left = (int(np.sum(fit.qvalue <= case.fdr)) for fit in (plain, wide))
    matters = case.is_faint or calls - left >= max(10, calls / 4)
    return is_better and wide.noise.sd > _WIDE_NOISE and matters


def _warn_of_width(case: Case) -> None:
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
    facts = {"certain": is_certain.sum(), "calls": is_called.sum(), "fdr": case.fdr}
    warn("correlation", template, spread=central_width(case.pvalue), **facts)
