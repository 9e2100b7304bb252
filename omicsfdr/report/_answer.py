"""What a report leads with: the question, the count of genes, and whether to trust it."""

from collections.abc import Sequence
from dataclasses import dataclass

from omicsfdr._notices import Notice
from omicsfdr.effects._contrasts import Origin
from omicsfdr.get._calls import rate_of
from omicsfdr.pl._decorrelation import has_axes
from omicsfdr.pl._panels import View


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


def trust(views: Sequence[View], called: int, doubts: Sequence[Notice], fdr: float) -> str:
    """One sentence on whether to trust the counts."""
    if doubts:
        kinds = len({doubt.kind for doubt in doubts})
        reasons = "the reason below" if kinds == 1 else f"the {kinds} reasons below"
        return f"Read this result with care, for {reasons}."
    if called == 0:
        return "No gene is called."
    analysis = views[0].analysis
    wrong = (
        "unchanged, or to change the other way" if rate_of(analysis) == "svalue" else "unchanged"
    )
    expected = (
        f"None of the checks found a problem, so expect about {100 * fdr:g}% of the called genes "
        f"to be {wrong}"
    )
    origin = analysis.contrasts.origin
    is_decorrelated = origin.decorrelate and all(map(has_axes, views))
    if is_decorrelated or origin.replicates == "cells":
        return expected + "."
    return expected + "; more, if genes have moved together by chance."
