"""What a contrast shows before any fit: its verdict, its samples, and its normalisation."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from omicsfdr._model.contrast import Contrast, Group, SamplePca, Status
from omicsfdr._utils.messages import VERDICT, Message, about, inform, listing, warn
from omicsfdr.stats._numerics.arrays import FloatArray
from omicsfdr.stats._numerics.rates import step_up

RATE = 0.05
BH = "BH's adjusted p-value"
_BROAD = (
    "the groups differ in many genes, by more than random groups of these samples would, which "
    "takes a real effect or a batch."
)
# Under the first probability the data speak against a response, and over the second for one.
_UNLIKELY, _LIKELY = 0.5, 0.95


def bh_rates(contrast: Contrast) -> FloatArray:
    """Benjamini and Hochberg's adjusted p-values."""
    return step_up(np.asarray(contrast.pvalue))


def say_verdict(contrast: Contrast, rates: Sequence[FloatArray] = (), rule: str = BH) -> None:
    """Log it. Unless a method brings `rates` for both cases and its own, the counts are BH's."""
    probability = contrast.group.probability
    assert probability is not None
    if probability == 1:
        inform(VERDICT, "This is a broad response, with a probability of over 99%: " + _BROAD)
        return
    finding = "These samples can't tell a broad response from chance: its probability is {p:.0%}."
    if probability > _LIKELY:
        finding = "This is probably a broad response, with a probability of {p:.0%}: " + _BROAD
    elif probability < _UNLIKELY:
        finding = (
            "These samples show no sign of a broad response, but can't rule out a weak one: its "
            "probability is {p:.0%}."
        )
    shown = np.clip(probability, 0.01, 0.99)
    if not contrast.is_decorrelated:
        inform(VERDICT, finding + " As asked, the plain test assumes that there is one.", p=shown)
        return
    rates = rates or [bh_rates(one) for one in (*contrast.cases(), contrast)]
    if_response, if_chance, is_called = (one <= RATE for one in rates)
    inform(
        VERDICT,
        finding + " At {rule} ≤ {rate}, {either:,} genes are called either way, and {more:,} more "
        "would be if it is one. Weighing both cases gives {called:,}.",
        called=is_called.sum(),
        either=np.sum(if_response & if_chance),
        more=np.sum(if_response & ~if_chance),
        rule=rule,
        rate=RATE,
        p=shown,
    )


def check_direction(contrast: Contrast) -> None:
    """Warn of a response that lies mostly where chance does."""
    pca = contrast.group.pca
    if pca and (pca.probability or 0) > _LIKELY and pca.first_share > 0.5:
        warn(
            "one direction of variation",
            "Most of the difference between the groups ({share:.0%}) lies along the way in which "
            "the samples vary most within groups, such as their mix of cells. An uneven draw of "
            "samples looks the same, and then many calls are wrong. Find what varies, with "
            "`of.pl.decorrelation|--report`, and name it in `adjust_for` unless that responds.",
            share=pca.first_share,
        )


def name_correlates(pca: SamplePca) -> str:
    """A sentence to append on the columns that are correlated with the first component, if any."""
    if not pca.correlates:
        return ""
    return Message(
        " The principal component of the residuals on which the groups differ most is correlated "
        "with {names} in .obs. If that is no result of what is tested, name it in `adjust_for`.",
        names=listing(pca.correlates, 3),
    )


# In log2. Real cell types differ from the rest by up to about 0.2 in this way.
_LARGE_SHIFT = 0.35


def check_normalization(contrast: Contrast, is_centering_off: bool) -> None:
    """Warn if the best-measured genes nearly all move one way, as when normalisation has failed."""
    assert contrast.expression is not None
    used = np.flatnonzero(contrast.status == Status.OK)
    if len(used) < 100 or contrast.effect is None:
        return
    count = max(100, len(used) // 10)
    effects = contrast.effect[used[np.argpartition(-contrast.expression[used], count - 1)[:count]]]
    shift = np.median(effects)
    if abs(shift) > _LARGE_SHIFT and np.mean(effects * shift > 0) > 0.85:
        remedy = Message(
            "Check that the matrix has all genes, normalised together. If so, the change may be "
            "real, as under stress: `lfc_threshold` calls only the genes that go beyond it."
        )
        with about(contrast.group.name):
            warn(
                "shifted",
                "Nearly all well-expressed genes change the same way, by about {shift:.2f} in "
                "log2. A fault of normalisation does that, and makes unchanged genes significant. "
                "{remedy}",
                shift=shift,
                remedy=Message("Leave out `center=False`.") if is_centering_off else remedy,
            )


# Each flag of a sample, and what it says of it.
_FLAGS = {
    "shallow": "has under an eighth of the usual counts",
    "noisy": "varies over six times as much as the others",
    "nearer the other group": "is nearer to the other group than its own, in genes that respond",
}
# Real replicates seldom have a sample beyond these; see benchmarks/replicates.py.
_SHALLOW, _NOISY = 1 / 8, 6
# Half way is as near to the other group. In a weak or uneven response many samples lie between,
# so a sample must pass it by a margin, in units of how far the others stray.
_HALF_WAY, _MARGIN = 0.5, 2


def flag_samples(depth: FloatArray, variance: FloatArray, shift: FloatArray) -> tuple[str, ...]:
    """Each sample's flags. Its shift is 0 at its own group's mean, and 1 at the other's."""
    # The most extreme sample is left out of what the others are judged by.
    usual, shifts = (np.sort(one[np.isfinite(one)])[:-1] for one in (variance, shift))
    straying = np.maximum(shifts, 0).mean() if len(shifts) > 1 else np.nan
    applies = [
        depth < _SHALLOW * np.median(depth),
        variance > _NOISY * (np.median(usual) if len(usual) > 1 else np.nan),
        shift > _HALF_WAY + _MARGIN * straying,
    ]
    return tuple(", ".join(compress(_FLAGS, own)) for own in np.transpose(applies))


def warn_of_flags_and_verdict(group: Group) -> None:
    """Warn the reader of a report of flagged samples, and of a verdict that is open."""
    for flag, meaning in _FLAGS.items():
        own = zip(group.samples.names, group.samples.flags, strict=True) if group.samples else ()
        for name in dict.fromkeys(name for name, flags in own if flag in flags):
            warn(
                flag + ": " + name,
                "Sample {name!r} " + meaning + ". It was used: check its label and quality, "
                "and whether the result holds without it.",
                name=name,
            )
    pca = group.pca
    if pca and (_UNLIKELY <= (pca.probability or 0) <= _LIKELY or 0 < (pca.response or 0) < 1):
        warn("open verdict", "How many genes change is uncertain, as the verdict below says.")
