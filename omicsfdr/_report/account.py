"""All that a report and a workbook say of one result. Each part is worked out once, if needed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from omicsfdr._findings.of_fits import borrowed
from omicsfdr._fit.diagnosis import findings_of
from omicsfdr._model.analysis import Analysis, View
from omicsfdr._model.contrast import STATUS_LABELS, Status
from omicsfdr._model.contrasts import chosen_groups
from omicsfdr._model.gene_sets import SetResults
from omicsfdr._report.answers import detectable, why_so_many
from omicsfdr._report.nouns import Nouns
from omicsfdr._report.wording import methods_text, question, trust
from omicsfdr._sources.matrix.record import CHANGED, change_since
from omicsfdr._utils.arguments import as_number
from omicsfdr._utils.messages import VERDICT, InputError, Message, Notice, merge
from omicsfdr.get._summary import summarize
from omicsfdr.pl._genes import strongest
from omicsfdr.pl._panels import expression_label
from omicsfdr.stats._numerics.rates import step_up

if TYPE_CHECKING:
    from anndata import AnnData

# Fewer groups keep their order, which may be that of a time course.
_MANY_GROUPS = 8
# The notes that say what was assumed or left out. The others only tell how the work went.
_WORTH_READING = {
    *("chosen rows", "unlabelled", "no sample", "small samples", "empty groups", "joined rows"),
    *("centered", "no peak", "own variances", "shared donors", "unused pairs"),
    *("log base", "se of ratios", "estimated counts", "log2", "inexact names", "numbered blocks"),
    *("few df", "sparse", "z scale", "masked", "failed fits", "one-sided", "idle covariates"),
    *("error correlation", "disjoint samples", "singular correlation", "repeated members"),
}
_SWITCHED = "switched but filtered"
# What each status means to somebody who looks for a gene.
REASONS = {
    **{status: f"not tested: {STATUS_LABELS[status]}" for status in Status},
    Status.LOW_COUNTS: "not tested: too few counts",
    Status.TOO_FEW_VALUES: "not tested: missing in too many samples",
    Status.NO_VARIANCE: "not tested: its values don't vary",
    Status.MISSING_PVALUE: "not tested: the table has no p-value",
    Status.NOT_IN_SOURCE: "not tested: no result for it here",
    Status.ONLY_IN_GROUP: "not tested: seen only in the group",
    Status.ONLY_IN_REFERENCE: "not tested: seen only in the reference",
    Status.NOT_TESTED: "not tested by the table's tool",
}


@dataclass(frozen=True)
class Account:
    """A fitted method's result, with its messages as `word` words them."""

    analysis: Analysis
    symbols: pd.Series
    fdr: float
    # The object that it came from, and the gene sets that were tested on it, by key.
    adata: "AnnData | None" = None
    gene_sets: Mapping[str, SetResults] = field(default_factory=dict)
    title: str | None = None
    word: Callable[[str], str] = str

    def __post_init__(self) -> None:
        if self.analysis.method is None:
            raise InputError("A report needs a fitted method. Run of.tl.ash on the contrast first.")
        as_number(self.fdr, "fdr", 0, 1)

    def views(self, groups: object = None) -> list[View]:
        """Those that were asked for; or else all, and of many those with the most calls first."""
        views = self.analysis.views(chosen_groups(self.analysis.groups, groups))
        if groups is None and len(views) > _MANY_GROUPS:
            views.sort(key=lambda view: -view.is_called(self.fdr).sum())
        return views

    @cached_property
    def nouns(self) -> Nouns:
        return Nouns.of(self.analysis)

    def of(self, views: Sequence[View]) -> dict[str, Any]:
        """What there is to say of these groups, in words and counts."""
        notices, say = self._notices(views), self.nouns.say
        rows = summarize(self.analysis, self.fdr, [view.group for view in views]).to_dict("records")
        for view, row in zip(views, rows, strict=True):
            row |= self._counts(view) | {"borrowed": borrowed(view, self.fdr)}
            row["has_warnings"] = any(
                one.group in (None, view.group) for one in notices["warnings"]
            )
            row["detectable"] = "" if row["called"] else say(detectable(view, self.fdr, self.nouns))
            row["one_sided"] = self._one_sided(view)
        heading, details = question(views, self.nouns)
        text, citations = methods_text(self.analysis, self.gene_sets.values(), self.fdr)
        called = sum(row["called"] for row in rows)
        return {
            "title": self.title or heading,
            "details": [heading + "."]
            * bool(self.title and self.analysis.contrasts.origin.compared)
            + details,
            "groups": rows,
            "rule": self.analysis.rule(self.fdr),
            "trust": say(trust(views, called, notices["warnings"], self.fdr)),
            "why": say(why_so_many(self.analysis, rows, self.fdr)),
            "methods": say(text),
            "citations": citations,
            **{part: [say(self.word(n.text)) for n in merge(own)] for part, own in notices.items()},
        }

    def _notices(self, views: Sequence[View]) -> dict[str, list[Notice]]:
        """All that was said of these groups, and all that there is to add, by its place."""
        analysis, names = self.analysis, [view.group for view in views]
        said = [*analysis.contrasts.notices, *analysis.notices]
        said += [one for results in self.gene_sets.values() for one in results.notices]
        said = [one for one in said if one.group in names or one.group not in analysis.groups]
        if self.adata is not None and (
            change := change_since(self.adata, analysis.contrasts.origin)
        ):
            said.append(Notice(CHANGED, change, True))
        parts: dict[str, list[Notice]] = {
            part: [] for part in ("verdicts", "warnings", "skipped", "switched", "notes")
        }
        for notice in said + [one for view in views for one in self._findings(view)]:
            if len(analysis.groups) == 1 and notice.group in names:
                notice = replace(notice, group=None)
            if notice.is_warning:
                parts["skipped" if notice.group in analysis.skipped else "warnings"].append(notice)
            elif notice.kind in (VERDICT, _SWITCHED, *_WORTH_READING):
                part = {VERDICT: "verdicts", _SWITCHED: "switched"}.get(notice.kind, "notes")
                parts[part].append(notice)
        return parts

    @cached_property
    def _found(self) -> dict[str, list[Notice]]:
        return {}

    def _findings(self, view: View) -> list[Notice]:
        if view.group not in self._found:
            self._found[view.group] = findings_of(view, self.fdr)
        return self._found[view.group]

    def _counts(self, view: View) -> dict[str, Any]:
        counts: dict[str, Any] = {}
        effect = next((view.columns[one] for one in ("lfc", "lfc_raw") if view.has(one)), None)
        if effect is not None and self.nouns.has_folds:
            counts["twofold"] = np.sum(view.is_called(self.fdr) & (np.abs(effect) > 1))
        if view.contrast.is_decorrelated:
            plain = np.asarray(view.contrast.plain_pvalue)[view.is_used]
            counts["calls_plain"] = np.sum(step_up(plain) <= self.fdr)
        return counts

    def _one_sided(self, view: View) -> dict[str, list[str]]:
        """By side, the names of those that were seen there alone, the most abundant first."""
        status, found = self.analysis.status[view.position], {}
        for side, kind in enumerate([Status.ONLY_IN_GROUP, Status.ONLY_IN_REFERENCE]):
            if (status == kind).any():
                name = self.analysis.contrasts.sides(view.contrast.group)[side]
                order = np.argsort(-view.columns["mean_expression"][status == kind], kind="stable")
                found[name] = list(self.labels[status == kind][order])
        return found

    @cached_property
    def labels(self) -> np.ndarray:
        """Each gene's symbol, or else its identifier."""
        symbols = self.symbols.reindex(self.analysis.genes).to_numpy(object)
        return np.where(pd.isna(symbols), self.analysis.genes.to_numpy(object), symbols)

    def genes(self, view: View) -> pd.DataFrame:
        """Its tested genes, the best first, with their `label`, `call` and BH's adjusted p."""
        call = np.full(len(view.genes), "no", object)
        for word, is_so in view.calls(self.fdr).items():
            call[is_so] = word
        added = {"label": self.labels[view.is_used], "call": call, "bh": step_up(view.bh_pvalue)}
        return strongest(view, len(call), view.genes.assign(**added))

    @cached_property
    def headings(self) -> dict[str, str]:
        """The columns of `genes` that a reader needs, with those that matter most first."""
        analysis, nouns = self.analysis, self.nouns
        effect = "log2 FC" if nouns.is_fold_change else "effect"
        headings = {
            "label": nouns.say("Gene"),
            "group": "Group",
            "lfc": f"Shrunken {effect}",
            analysis.rate: f"{analysis.rate[0]}-value",
            "call": "Called",
            "svalue_alone": "s-value, group alone",
            "lfc_raw": f"Raw {effect}",
            "bh": "BH adjusted p",
            "mean_expression": (unit := expression_label(analysis.contrasts.origin))[0].upper()
            + unit[1:],
            "gene": "Identifier",
        }
        known = {
            "label",
            "group",
            "call",
            "bh",
            *analysis.fields,
            *["gene"] * (not self.symbols.empty),
        }
        return {name: heading for name, heading in headings.items() if name in known}

    @property
    def no_sets(self) -> str:
        """What to do for pathways where none were tested, unless the rows have none."""
        origin = self.analysis.contrasts.origin
        if self.nouns.row not in ("gene", "protein") and origin.scale != "log":
            return ""
        how = "`of.tl.gene_sets|--gene-sets` tests them, given a GMT file."
        if origin.omnibus:
            how = "That needs each group's own effect, which an omnibus test doesn't give."
        elif origin.replicates != "samples":
            how = "A sound test of them needs the counts of several samples on each side."
        return self.word(Message("No gene sets were tested. " + how))

    def sets(self, views: Sequence[View]) -> dict[str, pd.DataFrame]:
        """Each collection's rows for these groups."""
        tables = {}
        for key, results in self.gene_sets.items():
            shared = results.groups_in(self.analysis.contrasts)
            if groups := [view.group for view in views if view.group in shared]:
                tables[key] = results.table(groups)
        return tables
