"""What a result's rows and effects are called, where they needn't be genes and fold changes."""

import re
from dataclasses import dataclass
from typing import Self

from omicsfdr._model.analysis import Analysis
from omicsfdr._model.contrast import Status

_ROWS_OF_TOOL = {"MSstats": "protein", "Perseus": "protein", "ANCOM-BC2": "feature"}
_VARIANT = r"(?i)rs\d+|(chr)?[\dxy]{1,2}[:_]\d{3,}.*"
_GAPS = [Status.TOO_FEW_VALUES, Status.ONLY_IN_GROUP, Status.ONLY_IN_REFERENCE]
# Our sentences quote users' names, which stay as they are.
_OURS = re.compile(
    r"""(?<!\w)'[^']*'(?!\w)|"[^"]*"|“[^”]*”"""
    r"""|\b(?P<row>[Gg]ene)(?P<many>s?)(?: or proteins?)?\b(?![-_]| set)"""
    r"|(?P<effect>(?:log2 )?[Ff]old change)"
)


@dataclass(frozen=True)
class Nouns:
    """The project's sentences speak of genes and fold changes, and are reworded for others."""

    row: str
    is_fold_change: bool
    # Whether an effect of 1 is twofold between two groups, which a slope isn't.
    has_folds: bool

    @classmethod
    def of(cls, analysis: Analysis) -> Self:
        origin = analysis.contrasts.origin
        row = _ROWS_OF_TOOL.get(str(origin.layout), "gene" if origin.is_fold_change else "feature")
        if origin.layout and analysis.genes[:100].astype(str).str.fullmatch(_VARIANT).mean() > 0.5:
            row = "variant"
        # Log values with gaps may be of proteins, peptides or metabolites.
        if origin.scale == "log" and any((analysis.status == one).any() for one in _GAPS):
            row = "feature"
        is_fold_change = origin.is_fold_change and row != "variant"
        return cls(row, is_fold_change, is_fold_change and not origin.continuous)

    def say(self, text: str) -> str:
        """One of our sentences or labels, with these nouns."""

        def reworded(found: re.Match[str]) -> str:
            if found["row"] and self.row != "gene":
                return (self.row.title() if found["row"] == "Gene" else self.row) + found["many"]
            if found["effect"] and not self.is_fold_change:
                return "Effect" if found[0][0] == "F" else "effect"
            return found[0]

        return re.sub(r"\b([Aa]) effect", r"\1n effect", _OURS.sub(reworded, text))
