"""How a method took one group's contrast, and where that gives reason for care."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from omicsfdr import stats
from omicsfdr._findings.of_samples import BH, RATE, bh_rates, name_correlates
from omicsfdr._model.analysis import AnyMethod, View
from omicsfdr._model.contrast import Contrast, Group, Status
from omicsfdr._model.contrasts import Contrasts
from omicsfdr._utils.messages import (
    InputError,
    Message,
    Notice,
    about,
    announce,
    gather,
    inform,
    warn,
)
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray
from omicsfdr.stats._numerics.checks import say_if_no_signal
from omicsfdr.stats._numerics.rates import passes_bonferroni
from omicsfdr.stats._numerics.tails import t_to_z, z_to_p

_SMOOTH_COUNT = 5
_FEWEST_SMOOTH = 200


def is_sparse(contrast: Contrast) -> bool:
    """Whether many genes have so few counts that their z-scores come in lumps.

    A method that learns the null's shape would take those for signal or noise.
    """
    counts = contrast.expected_count
    return counts is not None and bool(
        np.mean(counts[contrast.status == Status.OK] < _SMOOTH_COUNT) > 0.2
    )


def smooth_genes(contrast: Contrast) -> BoolArray | None:
    """The genes to learn the null from, or None for all."""
    if contrast.expected_count is None or not is_sparse(contrast):
        return None
    is_smooth = contrast.expected_count >= _SMOOTH_COUNT
    if is_smooth.sum() < _FEWEST_SMOOTH:
        warn(
            "sparse",
            "Nearly all genes have too few counts in a group this small for the shape of their "
            "null to be learned, so the error rates may be too low. Use ash.",
        )
        return None
    inform(
        "sparse",
        "The null was learned from the {count:,} genes that expect {least} or more counts in the "
        "smaller group.",
        count=is_smooth.sum(),
        least=_SMOOTH_COUNT,
    )
    return is_smooth


# A share of fewer calls than this says little.
_FEWEST_CALLS = 10


def compare_calls(
    contrast: Contrast,
    rule: str = BH,
    rates: FloatArray | None = None,
    refit: Callable[[Contrast], FloatArray] = bh_rates,
) -> None:
    """Warn of a plain test's list that looks like chance.

    `rates` are the genes' error rates, and `refit` gives them for another contrast.
    """
    pca = contrast.group.pca
    if pca is None or contrast.is_decorrelated:
        return

    def called(other: Contrast) -> np.ndarray:
        with gather():
            return refit(other) <= RATE

    try:
        is_called = called(contrast) if rates is None else rates <= RATE
        if (calls := is_called.sum()) < _FEWEST_CALLS:
            return
        retained = np.sum(is_called & called(contrast.decorrelated()))
    except InputError:  # The user's own fit stands without this.
        return
    if retained < calls / 2:
        warn(
            "correlation",
            "Of the {calls:,} genes at {rule} ≤ {rate}, only {retained:,} are still called after "
            "decorrelation. Genes move together, and the groups may differ in that way by chance, "
            "so many calls may be false.{correlates}",
            calls=calls,
            rule=rule,
            rate=RATE,
            retained=retained,
            correlates=name_correlates(pca),
        )


def say_of_average(said: list[Notice], result: stats.AshResult) -> None:
    """Of what two fits said, pass on every warning, and the notes that hold for their average."""
    kinds = [one.kind for one in said]
    holds = (one for one in said if one.is_warning or kinds.count(one.kind) > 1)
    announce({one.kind: one for one in holds if one.kind != "no signal"}.values())
    say_if_no_signal("ash", result.svalue, "an s-value", result.pi0)


# cash's estimate of the SD of independent noise seldom falls this low.
_NARROW_NOISE = 0.9
# One gene may pass Bonferroni's correction by chance, but two hardly.
_MANY_LOST = 2
# A list at q ≤ 0.05 with twice that share of wrong signs isn't what its reader takes it for.
_WORST_SIGNS = 0.1
# Stored with a fit, but of concern only to those who use its q-values.
LOOSE_QVALUES = "low pi0"
# In simulations, weaker studies than this often missed their projected Efdr by over 0.25.
_FEWEST_GENES, _FEWEST_CLEAR, _WORST_EFDR = 1000, 20, 0.5
# A group whose calls are borrowed beyond this share shows little of its own.
_MOSTLY = 0.75


def check_standard_errors(group: Group) -> None:
    """Warn if they had to be recovered from p-values."""
    if group.se_origin == "approximate":
        warn(
            "approximate se",
            "The source has no standard errors, so they are approximate: |effect| / z, with z from "
            "the p-value. The shrunken fold changes are rough, and the very largest can be shrunk "
            "too much.",
        )


def check_question(method: AnyMethod, contrasts: Contrasts) -> None:
    """Warn if the source tested several coefficients, and the method tests one."""
    for group in contrasts.groups:
        if group.terms > 1 and method.needs != "pvalues":
            with about(contrasts.label(group.name)):
                warn(
                    "several coefficients",
                    "The table's p-values test {terms} coefficients together, but {method} tests "
                    "only the one whose effect the table shows. These are different questions: for "
                    "a change in any of them, use qvalue.",
                    terms=group.terms,
                    method=method.name,
                )


def check_overshrinkage(fit: stats.AshResult) -> None:
    """Say so if five effects of over 8 se lose a quarter, as the normal family makes them on t."""
    if fit.df is not None and fit.prior.family == "normal":
        size = np.abs(fit.effect)
        if (count := np.sum((size > 8 * fit.se) & (np.abs(fit.mean) < 0.75 * size))) >= 5:
            inform(
                "few df",
                "With so few degrees of freedom, the normal family shrinks {count:,} precise "
                'effects by over a quarter. `family="uniform"` uses the t likelihood itself, and '
                "usually keeps more of their size.",
                count=count,
            )


def check_cash(contrast: Contrast, fit: stats.CashResult) -> None:
    """Warn if cash's noise has taken up lumps or real effects, or adds calls by being narrow."""
    if is_sparse(contrast):
        warn(
            "sparse",
            "Many genes have so few counts in the smaller group that their z-scores come in lumps. "
            "cash takes those for the shape of the noise, and then makes too many false calls. Use "
            "ash, or first drop the genes that are seen in few cells.",
        )
    used = np.isfinite(fit.qvalue)
    z = t_to_z(fit.effect[used] / fit.se[used], None if fit.df is None else fit.df[used])
    if (lost := np.sum(passes_bonferroni(z_to_p(z)) & (fit.qvalue[used] > 0.1))) >= _MANY_LOST:
        warn(
            "lost signal",
            "cash doesn't call {lost:,} genes that pass Bonferroni's correction, which holds under "
            "any correlation. So it is probably taking a broad real response for noise, and "
            "shrinking real fold changes to nothing. Those genes are safe to report; take their "
            "sizes from ash.",
            lost=lost,
        )
    if fit.noise.sd >= _NARROW_NOISE:
        return
    with gather():
        plain = stats.ash(fit.effect, fit.se, df=fit.df)
    if np.sum(fit.qvalue <= 0.1) >= np.sum(plain.qvalue <= 0.1) + _FEWEST_CALLS:
        warn(
            "narrow noise",
            "cash takes the noise to be narrower than N(0, 1), with an SD of {sd:.2f}, and so "
            "calls more genes than ash. Correlation can narrow it, but so do genes with very few "
            "counts, and then the extra calls are false. Leave such genes out, as a table's "
            "`min_expression=10` does, and fit again.",
            sd=fit.noise.sd,
        )


def check_qvalues(result: Any) -> None:
    """Say so if a prior makes the q-values of genes with no evidence small."""
    prior = result.prior
    worst = np.max(result.svalue, where=result.qvalue <= 0.05, initial=0)
    if not prior.allows_zero:
        advice = "Use the lfsr or the s-value."
        if prior.mode:
            advice = (
                "Genes with no evidence are taken to change by {mode:.3g}, so their lfsr is small "
                "too. Use `lfc_threshold=`, or subtract the mode from the effects and fit again."
            )
        finding = "This prior has no point mass at zero, so every lfdr and q-value is 0 and means "
        warn("no null", finding + "nothing. " + advice, mode=prior.mode)
    elif worst > _WORST_SIGNS:
        text = Message(
            "Choose genes by s-value. The prior has many effects too small to have a clear sign, "
            "and the q-values count those as found: at q ≤ 0.05, about {worst:.0%} of the genes "
            "may not change in the direction shown.",
            worst=worst,
        )
        # It is kept with the result, and shown to whoever asks for q-values.
        announce([Notice(LOOSE_QVALUES, text, is_warning=False, is_silent=True)])


def sound_projection(fit: stats.LocfdrResult, factor: float) -> float:
    """The Efdr to expect of `factor` times the samples, or NaN if there is too little to go on.

    The projection stretches whatever exceeds the null, and in a weak study that is mostly noise.
    """
    is_sound = (
        np.isfinite(fit.lfdr).sum() >= _FEWEST_GENES
        and np.sum(fit.lfdr <= 0.2) >= _FEWEST_CLEAR
        and fit.efdr <= _WORST_EFDR
    )
    return fit.projected_efdr(factor) if is_sound else np.nan


# Errors that correlate by more than this, and are taken not to, add a half to mash's false calls.
_NOTABLE_CORRELATION = 0.2


def check_disjoint(groups: Sequence[Group], is_disjoint: BoolArray, of_small_z: FloatArray) -> None:
    """Say that groups with no sample's name in common are taken for different donors.

    It is a warning where they look like the same donors under other names.
    """
    if not is_disjoint.any():
        return
    sizes = np.array([group.sizes for group in groups])
    are_alike = (sizes[:, None] == sizes).all(axis=2) & (of_small_z > _NOTABLE_CORRELATION)
    (warn if np.any(is_disjoint & are_alike) else inform)(
        "disjoint samples",
        "Groups that have no donor in common were taken to have independent errors. If the same "
        "donors gave samples to several, name them with `sample_key` or `paired`, or mash will "
        "make too many false calls.",
    )


def borrowed(view: View, fdr: float) -> int:
    """How many of mash's calls the group wouldn't have on its own evidence."""
    return int(
        np.sum(view.is_called(fdr) & ~(view.columns.get("svalue_alone", 0 * view.is_used) <= fdr))
    )


def check_borrowing(view: View, fdr: float) -> None:
    """Warn the reader of a report of a list that rests on the other groups."""
    if (count := borrowed(view, fdr)) > _MOSTLY * (calls := view.is_called(fdr).sum()):
        warn(
            "borrowed",
            "Most of its calls are borrowed ({count:,} of {calls:,}), so they say that the genes "
            "change elsewhere, and little of this group.",
            count=count,
            calls=calls,
        )
