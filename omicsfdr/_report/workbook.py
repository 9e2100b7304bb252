"""A workbook for a reader: what was done, each comparison's genes, the samples, any gene sets."""

from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np
import pandas as pd

from omicsfdr._io.sheets import Line, Sheet, write_sheets
from omicsfdr._model.analysis import View
from omicsfdr._model.contrast import Status
from omicsfdr._report.account import REASONS, Account
from omicsfdr._report.samples import SampleSets, values_of

_EFFECT, _RATE, _COUNT = "0.00", "[<0.001]0.0E+00;0.000", "#,##0"
# Each column's format and meaning.
_GENES = {
    "label": ("@", "The gene's symbol, or else its identifier."),
    "lfc": (
        _EFFECT,
        "The best estimate: the raw one, pulled toward zero as far as its noise warrants.",
    ),
    "svalue": (
        _RATE,
        "The share of genes that don't change in the direction shown, in a list that ends here.",
    ),
    "svalue_beyond": (
        _RATE,
        "The share of genes that don't change so much that way, in a list that ends here.",
    ),
    "qvalue": (_RATE, "The share of unchanged genes to expect in a list that ends at this one."),
    "call": (
        "@",
        "Whether it is called, and which way. If not, it may change by less than these data show.",
    ),
    "svalue_alone": (_RATE, "The s-value without the other groups' evidence."),
    "lfc_raw": (_EFFECT, "The change as measured, before any shrinking."),
    "pvalue": (_RATE, "The test's own p-value, not adjusted for the number of genes."),
    "bh": (_RATE, "That, adjusted by Benjamini and Hochberg's method, as DESeq2's padj is."),
    "source_adjusted": (_RATE, "The adjusted p-value that the table came with."),
    "mean_expression": ("[<100]0.00;#,##0", "How highly the gene is expressed, over both sides."),
    "gene": ("@", "The gene's identifier in the data."),
}
_SAMPLES = {
    "level": ("Within", "@", "The part of the study that the sample belongs to."),
    "sample": ("Sample", "@", "The sample's name."),
    "condition": ("Condition", "@", "Its group."),
    "cells": ("Cells", _COUNT, "How many cells it sums."),
    "depth": ("Total counts", _COUNT, "Its counts over all genes."),
    "detected": ("Values", _COUNT, "How many genes it has a value for."),
    "PC1": (
        "PC1",
        "0.0",
        "Its place in a PCA of the most variable genes. Samples that lie close are alike.",
    ),
    "PC2": ("PC2", "0.0", "The same, on the second component."),
    "flag": (
        "Flag",
        "@",
        "Whether it is shallow, noisy, or nearer the other group. A flagged sample was still used.",
    ),
}
_SETS = {
    "set": ("Set", "@", "The gene set's name."),
    "group": ("Comparison", "@", "Where it was tested."),
    "call": (
        "Called",
        "@",
        "Whether its genes rise or fall more than the others; or why it wasn't tested.",
    ),
    "lfc": (
        "Effect",
        _EFFECT,
        "The mean log2 fold change of its genes, less that of the other genes.",
    ),
    "lfc_lower": ("From", _EFFECT, "The lower end of its 95% interval."),
    "lfc_upper": ("To", _EFFECT, "The upper end."),
    "pvalue": ("p-value", _RATE, "From a test that allows for the set's genes moving together."),
    "qvalue": (
        "q-value",
        _RATE,
        "That, adjusted by Benjamini and Hochberg's method over the sets.",
    ),
    "genes": ("Genes", _COUNT, "How many of its genes were tested."),
    "leading_genes": ("Leading genes", "@", "Those that add most to its effect."),
}
_COUNTS = {
    "called": "Called",
    "up": "Up",
    "down": "Down",
    "twofold": "Over twofold",
    "calls_bh": "By BH",
    "calls_table": "By the table's own",
    "genes_used": "Tested",
    "n_group": "In the group",
    "n_reference": "In the reference",
}


def write_for_reader(account: Account, file: IO[bytes], groups: object = None) -> None:
    """Each comparison's table is made as it is written."""
    views, headings = account.views(groups), _headings(account)
    formats = {name: own[0] for name, own in _GENES.items()}
    if not account.nouns.has_folds:  # A slope, or a variant's effect, may be tiny.
        formats |= dict.fromkeys(["lfc", "lfc_raw"], "0.0000")
    others = [*_samples(account, views), *_gene_sets(account, views)]
    is_lone = not account.analysis.contrasts.grouped

    def of_group(view: View) -> Sheet:
        def table() -> pd.DataFrame:
            genes = account.genes(view)
            if "source_adjusted" in headings:
                genes["source_adjusted"] = view.columns["source_adjusted"][genes.index]
            return genes[list(headings)].set_axis(list(headings.values()), axis="columns")

        name = "Results" if is_lone else view.group
        return Sheet(name, int(view.is_used.sum()), table, [formats[name] for name in headings])

    sheets = [*map(of_group, views), *(sheet for sheet, _ in others)]
    legends = [("each comparison", {headings[name]: _GENES[name][1] for name in headings})]
    legends += [(f"the sheet “{sheet.name}”", legend) for sheet, legend in others]
    write_sheets(file, "About", lambda names: _about(account, views, names, legends), sheets)


def _headings(account: Account) -> dict[str, str]:
    headings: dict[str, str] = {}
    for name, heading in account.headings.items():
        headings |= {"pvalue": "p-value"} if name == "bh" else {}
        headings |= {name: heading} if name != "group" else {}
        if name == "bh" and "source_adjusted" in account.analysis.fields:
            headings["source_adjusted"] = f"The table's {account.analysis.contrasts.adjusted_name}"
    return headings


def _sheet(
    name: str, table: pd.DataFrame, columns: dict[str, tuple[str, str, str]]
) -> tuple[Sheet, dict[str, str]]:
    """With the meaning of each of its columns."""
    own = {column: about for column, about in columns.items() if column in table}
    shown = table[list(own)].set_axis([one[0] for one in own.values()], axis="columns")
    sheet = Sheet(name, len(table), lambda: shown, [one[1] for one in own.values()])
    return sheet, {heading: meaning for heading, _, meaning in own.values()}


def _samples(account: Account, views: Sequence[View]) -> Iterator[tuple[Sheet, dict[str, str]]]:
    gathered = SampleSets()
    for view, values in zip(views, values_of(account, views), strict=True):
        gathered.add(view, values)
    if tables := [own.table.assign(level=own.level or None) for own in gathered]:
        yield _sheet("Samples", pd.concat(tables).dropna(axis="columns", how="all"), _SAMPLES)


def _gene_sets(account: Account, views: Sequence[View]) -> Iterator[tuple[Sheet, dict[str, str]]]:
    tables = account.sets(views)
    for key, table in tables.items():
        call = table["direction"].where(table["qvalue"] <= account.fdr, "no")
        table = table.assign(call=call.where(table["status"] == "ok", table["status"]))
        yield _sheet("Gene sets" + f" {key}" * (len(tables) > 1), table, _SETS)


def _about(
    account: Account,
    views: Sequence[View],
    sheets: Sequence[str],
    legends: list[tuple[str, dict[str, str]]],
) -> Iterator[Line]:
    """`sheets` has the name that each comparison's sheet got."""
    said, say = account.of(views), account.nouns.say
    yield Line.heading(said["title"])
    yield Line.text(" ".join(said["details"]))
    yield Line.heading(say(f"Genes called at {said['rule']}"))
    counts = [name for name in _COUNTS if name in said["groups"][0]]
    yield Line(["Comparison", *(_COUNTS[name] for name in counts), "Sheet"], is_bold=True)
    for row, sheet in zip(said["groups"], sheets, strict=False):
        yield Line([row["group"], *(row.get(name) for name in counts), sheet])
    yield from map(
        Line.text,
        filter(None, ["BH is Benjamini and Hochberg's usual adjusted p-value. " + said["why"]]),
    )

    yield Line.heading("Can it be trusted?")
    yield from map(
        Line.text, [said["trust"], *said["warnings"], *said["verdicts"], *said["skipped"]]
    )
    prefixes = [f"{view.group}: " * (len(views) > 1) for view in views]
    for prefix, row in zip(prefixes, said["groups"], strict=True):
        if row["detectable"]:
            yield Line.text(f"{prefix}Nothing is called. {row['detectable']}")
    yield Line.heading(say("Genes that aren't on the sheets"))
    yield from (
        Line.text(prefix + say(_absences(view)))
        for prefix, view in zip(prefixes, views, strict=True)
    )
    yield from map(Line.text, said["switched"])
    if account.gene_sets or account.no_sets:
        yield Line.heading("Pathways")
        yield from map(Line.text, _pathways(account, views))
    yield Line.heading("Methods")
    yield from map(Line.text, [said["methods"], *said["citations"], *said["notes"]])
    if any(row["one_sided"] for row in said["groups"]):
        yield Line.heading("Seen on one side only: untested, but perhaps the largest changes")
    for prefix, row in zip(prefixes, said["groups"], strict=True):
        for side, names in row["one_sided"].items():
            yield Line.text(f"{prefix}Only in {side}, the most abundant first: {', '.join(names)}")
    for where, legend in legends:
        yield Line.heading(f"The columns of {where}")
        yield from (
            Line([heading, say(meaning)], is_wide=True) for heading, meaning in legend.items()
        )


def _absences(view: View) -> str:
    kinds, counts = np.unique(
        view.analysis.status[view.position][~view.is_used], return_counts=True
    )
    reasons = (
        f"{REASONS[Status(kind)].removeprefix('not tested: ')} ({count:,})"
        for kind, count in zip(kinds, counts, strict=True)
    )
    if not len(kinds):
        return "Every gene in the data was tested."
    return f"{counts.sum():,} genes weren't tested, for these reasons: {'; '.join(reasons)}."


def _pathways(account: Account, views: Sequence[View]) -> Iterator[str]:
    if not (tables := account.sets(views)):
        yield account.no_sets
    for table in tables.values():
        called = table[table["qvalue"] <= account.fdr].sort_values("pvalue", kind="stable")
        first = ", ".join(
            f"{one.set} ({one.direction})"
            for one in called.drop_duplicates("set").head(5).itertuples()
        )
        yield (
            f"{len(called):,} of {table['lfc'].count():,} tested gene sets are called, on a sheet "
            f"of their own{f'. The surest: {first}' * bool(first)}."
        )
