"""What a report leads with: the question, the count of genes, and whether to trust it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from omicsfdr._notices import Notice
from omicsfdr._wording import Message
from omicsfdr.effects._contrast import FLAGS
from omicsfdr.effects._contrasts import Origin
from omicsfdr.get._calls import rate_of, threshold_of
from omicsfdr.pl._decorrelation import has_axes
from omicsfdr.pl._panels import View

# A group whose calls are borrowed beyond this share shows little of its own.
_MOSTLY = 0.75


@dataclass(frozen=True)
class Question:
    """What was compared with what, on which units, and so what "up" means."""

    title: str
    details: list[str]


def question(views: Sequence[View]) -> Question:
    """In the user's own names, as far as the source records them."""
    analysis = views[0].analysis
    origin = analysis.contrasts.origin
    if origin.compared is None:
        details = [f"Fitted to {origin.source} ({origin.layout} layout)."]
        if "z" in analysis.fields:
            details.append(
                "A table doesn't record what was compared with what, so “up” means a positive "
                "fold change or score there."
            )
        return Question("Differential expression", details)

    reference = "the rest" if origin.reference == "rest" else origin.reference
    tested = origin.tested or (analysis.groups[0] if len(analysis.groups) == 1 else "each group")
    title, up = (
        f"{origin.compared}: {tested} against {reference}",
        f"higher in {tested} than in {reference}",
    )
    if origin.continuous:
        title, up = (
            f"The change for one unit of {origin.compared}",
            f"rising with {origin.compared}",
        )
    meaning = f"“Up” means {up}."
    if origin.interaction is not None:
        base = origin.interaction_reference
        title += f", by {origin.interaction} against {base}"
        meaning = (
            f"Each effect is the log2 fold change at one level of {origin.interaction}, less that "
            f"at {base}. So “up” means a greater rise there, or a smaller fall."
        )
    if origin.omnibus:
        title = f"Any effect of {origin.compared}"
        if origin.interaction is not None:
            title = f"Any interaction of {origin.compared} and {origin.interaction}"
        meaning = "An omnibus test says that something differs, but not where or which way."
    if origin.split_by is not None:
        title += f", within each {origin.split_by}"
    return Question(title, [meaning, *_design(origin, views)])


def _design(origin: Origin, views: Sequence[View]) -> list[str]:
    if origin.replicates != "samples":
        return [
            "Each cell counts as one observation, so this describes the cells in hand. It says "
            "nothing of how donors would differ."
        ]
    models = [model for view in views if (model := view.analysis.facts(view.position).model)]
    sentences = [
        "Each row is one sample."
        if origin.sample_key is None
        else f"Rows of one group with the same {origin.sample_key} make one sample."
    ]
    if any(model.pairing != "independent" for model in models):
        sentences.append(f"Samples that share their {origin.donor_key} are modelled as related.")
    adjusted = dict.fromkeys(name for model in models for name in model.adjusted_for)
    sentences.append(
        f"Adjusted for {', '.join(adjusted)}." if adjusted else "Not adjusted for any other column."
    )
    return sentences


def borrowed(view: View, fdr: float) -> int | None:
    """How many calls the group wouldn't have on its own evidence, if it was fitted with others."""
    if "svalue_alone" not in view.genes:
        return None
    return int((view.calls(fdr).is_called & ~(view.genes["svalue_alone"] <= fdr)).sum())


def doubts_about(view: View, fdr: float) -> Iterator[Notice]:
    """Samples that stand apart or can't tell, and a list that rests on the other groups."""
    if (table := view.analysis.facts(view.position).samples) is not None:
        for flag, meaning in FLAGS.items():
            flagged = [
                name for name, own in zip(table.names, table.flags, strict=True) if flag in own
            ]
            for name in dict.fromkeys(flagged):
                text = Message(
                    "Sample {name!r} " + meaning + ". It was used: check its label and quality, "
                    "and whether the result holds without it.",
                    name=name,
                )
                yield Notice(f"{flag}: {name}", text, True, view.group)
    axes = view.analysis.facts(view.position).axes
    if axes is not None and 0 < (axes.response or 0) < 1:
        text = Message("How many genes change is uncertain, as the verdict below says.")
        yield Notice("open verdict", text, True, view.group)
    calls = int(view.calls(fdr).is_called.sum())
    if (count := borrowed(view, fdr) or 0) > _MOSTLY * calls:
        text = Message(
            "Most of its calls are borrowed ({count:,} of {calls:,}), so they say that the genes "
            "change elsewhere, and little of this group.",
            count=count,
            calls=calls,
        )
        yield Notice("borrowed", text, True, view.group)


def trust(views: Sequence[View], called: int, doubts: Sequence[Notice], fdr: float) -> str:
    """One sentence on whether to trust the counts."""
    analysis = views[0].analysis
    origin = analysis.contrasts.origin
    if origin.are_clusters:
        return (
            "No error rate holds for clusters that were found in these same data: clusters of pure "
            "noise get calls too. Use the list to rank markers."
        )
    if doubts:
        kinds = len({doubt.kind for doubt in doubts})
        reasons = "the reason below" if kinds == 1 else f"the {kinds} reasons below"
        return f"Read this result with care, for {reasons}."
    if called == 0:
        return "No gene is called."
    wrong = (
        "unchanged" if rate_of(analysis) == "qvalue" else "unchanged, or to change the other way"
    )
    if threshold := threshold_of(analysis):
        wrong = f"changed by less than {2**threshold:.3g}-fold in the direction shown"
    expected = (
        f"None of the checks found a problem, so expect about {100 * fdr:g}% of the called genes "
        f"to be {wrong}"
    )
    if origin.replicates == "cells":
        return expected + "; more, if the groups were found by clustering these cells."
    if origin.decorrelate and all(map(has_axes, views)):
        return expected + "."
    return expected + "; more, if genes have moved together by chance."
