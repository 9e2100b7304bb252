"""Contrasts from tables of test results: a file, a DataFrame, `.var`, PyDESeq2, or several."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from omicsfdr._model.contrasts import Contrasts, Origin, chosen_groups, require_unique
from omicsfdr._sources.table.columns import Columns, recognize
from omicsfdr._sources.table.completeness import with_selection_across_groups
from omicsfdr._sources.table.headings import (
    Column,
    best_for_pairing,
    gene_names,
    is_ambiguous,
    locate,
    places_of,
)
from omicsfdr._sources.table.layouts import LogBase, simplified
from omicsfdr._sources.table.results import CONVERSIONS, Results, as_log_base
from omicsfdr._sources.table.stacked import TableRows, check_size, group_columns, rows_by_group
from omicsfdr._utils.messages import (
    InputError,
    about,
    announce,
    gather,
    inform,
    listing,
    of_group,
    warn,
)
from omicsfdr.stats._numerics.arrays import IntArray


def as_table(source: object) -> pd.DataFrame | None:
    """A DataFrame as it is, or the results that a `DeseqStats` holds."""
    if isinstance(source, pd.DataFrame):
        return source
    if not hasattr(source, "run_wald_test"):
        return None
    if not hasattr(source, "results_df"):
        raise InputError("This DeseqStats has no results yet. Call its .summary() first.")
    if getattr(source, "shrunk_LFCs", False):
        raise InputError(
            "This DeseqStats is already shrunk by lfc_shrink(), and shrinking twice would hide "
            "real effects. Make a new DeseqStats, and call only .summary() on it."
        )
    return source.results_df


def refuse_if_bare_dataset(data: Any) -> None:
    """A `DeseqDataSet` looks as if it held results."""
    if "LFC" in getattr(data, "varm", ()) and (
        "design_matrix" in data.obsm or "dispersions" in data.var.columns
    ):
        raise InputError(
            "A PyDESeq2 DeseqDataSet holds natural-log fold changes in .varm['LFC'], with no "
            "standard errors. Make a DeseqStats from it, call .summary(), and pass it or its "
            "results_df as source."
        )


@dataclass(frozen=True)
class TableOptions:
    """Which groups and columns of a source to use, and whether to override objections."""

    groups: str | Sequence[str] | None = None
    effect: Column | None = None
    se: Column | None = None
    pvalue: Column | None = None
    z: Column | None = None
    force: bool = False
    log_base: LogBase | None = None

    @property
    def columns(self) -> dict[str, Column]:
        """The columns that were named, by role."""
        roles = {"effect": self.effect, "se": self.se, "pvalue": self.pvalue, "z": self.z}
        return {role: column for role, column in roles.items() if column is not None}


def from_table(
    table: pd.DataFrame,
    origin: str,
    options: TableOptions,
    genes: pd.Index,
    *,
    layout: str | None = None,
    group_column: Column | None = None,
    split: bool = True,
    alternatives: Iterable[pd.Index] | None = None,
) -> tuple[Contrasts, TableRows]:
    """One contrast for each set of columns and each value of the group columns.

    Without `split`, the rows are the `genes` as they stand. With `alternatives` to `genes`, the
    table stands alone, and its identifiers may be blank or repeat. Otherwise they must join others.
    """
    if table.empty:
        raise InputError(f"{origin} has no rows. Check the step that made it.")
    sets = recognize(table, options.columns, layout)
    log_base = as_log_base(options.log_base)
    measured = frozenset(at for one in sets for at in (*one.places.values(), *one.others))
    if group_column is not None:
        by = [table.iloc[:, locate(table, group_column, "group_column")]]
    else:
        names = group_columns(table, sets[0].layout, genes, measured) if split else []
        by = [table.iloc[:, places_of(table, name)[0]] for name in names]
    stacked = rows_by_group(by) if by else {"": np.arange(len(table))}
    intercepts = [
        stacked.pop(name) for name in [*stacked] if _is_intercept(name) and len(stacked) > 1
    ]
    if intercepts:
        inform("intercept", "The rows of the intercept were left out: it is no contrast.")
    if alternatives is not None and len(stacked) > 1:
        genes = best_for_pairing(chain([genes], alternatives), stacked.values())
    labels = [one.block.label if one.block and len(sets) > 1 else "" for one in sets]
    parts = {
        ": ".join(filter(None, (value, label))) or "all": (number, rows)
        for value, rows in stacked.items()
        for number, label in enumerate(labels)
    }
    wanted = chosen_groups(list(parts), options.groups)
    check_size({group: parts[group][1] for group in wanted}, genes, [one.name for one in by])

    grouped = bool(by) or len(sets) > 1
    results = {
        number: Results.read(table, sets[number], genes, log_base)
        for number in sorted({parts[group][0] for group in wanted})
    }
    _describe(table, origin, next(iter(results.values())), by, labels)
    if log_base is None:
        _say_what_was_assumed(table, next(iter(results.values())))
    own_genes = {n: _genes_of(table, sets[n], genes) if split else genes for n in results}
    contrasts, rows_of = [], {}
    for group in wanted:
        number, rows = parts[group]
        if len(sets) > 1 and split:
            rows = _filled(rows, own_genes[number], results[number])
        own = own_genes[number][rows]
        if alternatives is not None:
            # Rows side by side are one gene, unless each contrast lists its genes itself.
            side = "" if own_genes[number].equals(genes) else labels[number]
            own = _told_apart(own, rows, side) if len(parts) > 1 else _numbered(own)
        elif split:
            require_unique(own, origin)
        rows_of[group] = own, rows
        try:
            with about(group if grouped else None):
                contrasts.append(results[number].contrast(group, *rows_of[group]))
        except InputError as error:
            raise InputError(of_group(group if grouped else None, error.args[0])) from None
    label_of = {group: labels[parts[group][0]] for group in wanted}
    aligned = Contrasts.align(contrasts, Origin(origin, sets[0].layout.tool), grouped=grouped)
    no_contrast = np.concatenate([np.zeros(0, np.intp), *intercepts])
    return (
        with_selection_across_groups(aligned),
        TableRows(table, rows_of, label_of, measured, no_contrast),
    )


def _is_intercept(group: str) -> bool:
    return "intercept" in map(simplified, group.split(": "))


def _numbered(names: pd.Index) -> pd.Index:
    """A table's rows stay apart by position, so its identifiers are free to repeat."""
    genes = pd.Series(names)
    while (repeat := genes.duplicated()).any():
        copy = genes[repeat].groupby(genes[repeat]).cumcount() + 2
        genes = genes.mask(repeat, genes[repeat] + " (" + copy.astype(str).astype(object) + ")")
    return pd.Index(genes, dtype=object)


def _told_apart(names: pd.Index, rows: IntArray, side: str) -> pd.Index:
    """Blank and repeated names get their row's number, so that they pair with no other group's."""
    genes = names.to_numpy(object, copy=True)
    for place in np.flatnonzero(is_ambiguous(names)):
        genes[place] = f"{genes[place]} (row {rows[place] + 1}{side and ' of ' + side})".strip()
    return _numbered(pd.Index(genes, dtype=object))


def _genes_of(table: pd.DataFrame, columns: Columns, genes: pd.Index) -> pd.Index:
    """Tables that were pasted side by side may each list the genes in an order of their own."""
    if columns.block is None:
        return genes
    own = columns.block.own
    view = table.iloc[:, list(own.values())].set_axis(list(own), axis="columns")
    found = gene_names(view.reset_index(drop=True), known=genes)
    is_numbering = found.equals(pd.RangeIndex(len(table)).astype(str))
    return genes if is_numbering or found[found != ""].isin(genes).mean() < 0.5 else found


def _filled(rows: IntArray, genes: pd.Index, results: Results) -> IntArray:
    """Without the blank rows below the shorter of such tables."""
    has_number = np.isfinite(next(iter(results.numbers.values()))[rows])
    return rows[has_number | (genes[rows] != "")]


def _describe(
    table: pd.DataFrame, origin: str, first: Results, by: list[pd.Series], labels: list[str]
) -> None:
    remarks = [first.columns.describe(table)]
    if first.log_base in CONVERSIONS:
        remarks.append(f"{CONVERSIONS[first.log_base]} converted to log2")
    if len(labels) > 1:
        remarks.append(f"one fit for each of {listing(labels)}, which stand side by side")
    if by:
        remarks.append(f"one fit for each {listing(column.name for column in by)}")
    inform("layout", "Read {origin} in the {how}.", origin=origin, how="; ".join(remarks))


def _say_what_was_assumed(table: pd.DataFrame, first: Results) -> None:
    """Where the user named no base, and the columns don't fix it."""
    if "effect" not in first.numbers or first.ratios is not None:
        return
    name = table.columns[first.columns.places["effect"]]
    if first.columns.layout.caution:
        warn("log base", first.columns.layout.caution)
    elif first.log_base is None:
        # A column that is just called "effect" claims no scale, and its results are in its units.
        (inform if simplified(name) == "effect" else warn)(
            "log base",
            "Nothing says what scale {name!r} is on, so it was taken for log2. Confirm that with "
            '`log_base=2`; or, if it holds natural logs, pass `log_base="e"`.',
            name=name,
        )
    elif not first.columns.is_certain:
        warn(
            "log base",
            "{name!r} was taken for natural logs, as in {tool}, though the table lacks that tool's "
            'other columns. Confirm that with `log_base="e"`, or pass `log_base=2`.',
            name=name,
            tool=first.columns.layout.tool,
        )


def from_mapping(
    tables: Mapping[Any, Any],
    read: Callable[[Any, TableOptions], tuple[Contrasts, TableRows]],
    options: TableOptions,
) -> tuple[Contrasts, TableRows]:
    """A group for each table, named by its key. Their layouts and genes may differ."""
    by_name = {str(name): table for name, table in tables.items()}
    if not by_name or len(by_name) < len(tables) or any(one is None for one in by_name.values()):
        raise InputError("source must map different names to tables, such as {'B': stats_b}.")
    frames: list[pd.DataFrame] = []
    contrasts, rows, layouts = [], {}, []
    for name in chosen_groups(list(by_name), options.groups):
        try:
            with gather() as notices:
                found, own = read(by_name[name], replace(options, groups=None))
            if len(found.groups) > 1:
                raise InputError("Its table holds several contrasts. Give each a key of its own.")
        except InputError as error:
            raise InputError(of_group(name, error.args[0])) from None
        announce(replace(notice, group=name) for notice in notices)
        contrasts.append(replace(found[0], group=replace(found.groups[0], name=name)))
        genes, positions = own.groups[found.names[0]]
        rows[name] = genes, positions + sum(map(len, frames))
        frames.append(own.table.loc[:, ~own.table.columns.duplicated()])
        layouts.append(str(found.origin.layout))
    origin = Origin("the tables", ", ".join(dict.fromkeys(layouts)))
    aligned = with_selection_across_groups(Contrasts.align(contrasts, origin))
    return aligned, TableRows(pd.concat(frames, ignore_index=True), rows)
