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
)
from omicsfdr._sources.table.layouts import LogBase, simplified
from omicsfdr._sources.table.results import CONVERSIONS, Results, as_log_base
from omicsfdr._sources.table.shift import check_shift
from omicsfdr._sources.table.side_by_side import under_headings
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
    """One contrast for each set of columns side by side, and each stack of rows.

    `genes` names each row, and `origin` is what messages call the table. There are three uses:

    - The table stands alone, so its identifiers may be blank or repeat. `alternatives` are other
      candidates for `genes`, in case one of them pairs the rows of stacked contrasts better.
    - It is to be joined to an AnnData by name, so they must be unique. `alternatives` is None.
    - Its rows are an AnnData's genes already, and so can't be stacks. `split` is False.
    """
    if table.empty:
        raise InputError(f"{origin} has no rows. Check the step that made it.")
    found = recognize(table, options.columns, layout)
    sets = {one.block.label if one.block and len(found) > 1 else "": one for one in found}
    log_base = as_log_base(options.log_base)
    measured = frozenset(at for one in found for at in (*one.places.values(), *one.others))
    if group_column is not None:
        by = [table.iloc[:, locate(table, group_column, "group_column")]]
    else:
        by = group_columns(table, found[0].layout, genes, measured) if split else []
    stacks = rows_by_group(by) if by else {"": np.arange(len(table))}
    intercept_rows = _pop_intercepts(stacks)
    if alternatives is not None and len(stacks) > 1:
        genes = best_for_pairing(chain([genes], alternatives), stacks.values())
    parts = {
        ": ".join(filter(None, (value, label))) or "all": (label, rows)
        for value, rows in stacks.items()
        for label in sets
    }
    wanted = chosen_groups(list(parts), options.groups)
    label_of = {group: parts[group][0] for group in wanted}
    check_size({group: parts[group][1] for group in wanted}, genes, [one.name for one in by])

    results = {
        label: Results.read(table, columns, genes, log_base)
        for label, columns in sets.items()
        if label in label_of.values()
    }
    first = next(iter(results.values()))
    _describe(table, origin, first, by, list(sets))
    if log_base is None:
        _say_what_was_assumed(table, first)

    genes_of = {
        label: _genes_of(table, sets[label], genes) if split else genes for label in results
    }
    grouped = bool(by) or len(sets) > 1
    contrasts, rows_of = [], {}
    for group in wanted:
        label, rows = parts[group]
        if len(sets) > 1 and split:
            rows = _filled(rows, genes_of[label], results[label])
        names = genes_of[label][rows]
        if alternatives is not None:
            # Rows side by side are one gene, unless each contrast lists its genes itself.
            side = "" if genes_of[label].equals(genes) else label
            names = _told_apart(names, rows, side) if len(parts) > 1 else _numbered(names)
        elif split:
            require_unique(names, origin)
        rows_of[group] = names, rows
        try:
            with about(group if grouped else None):
                contrasts.append(results[label].contrast(group, names, rows))
                check_shift(contrasts[-1])
        except InputError as error:
            raise InputError(of_group(group if grouped else None, error.args[0])) from None
    about_it = Origin(origin, found[0].layout.tool, is_fold_change=first.is_fold_change)
    aligned = Contrasts.align(contrasts, about_it, grouped=grouped)
    return (
        with_selection_across_groups(aligned),
        TableRows(table, rows_of, label_of, measured, intercept_rows),
    )


def _pop_intercepts(stacks: dict[str, IntArray]) -> IntArray:
    """Take out the stacks of a model's intercept, unless none would be left. Gives their rows."""
    rows = np.zeros(0, np.intp)
    for name in list(stacks):
        if "intercept" in map(simplified, name.split(": ")) and len(stacks) > 1:
            rows = np.append(rows, stacks.pop(name))
    if len(rows):
        inform("intercept", "The rows of the intercept were left out: it is no contrast.")
    return rows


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
    view = under_headings(table, columns.block.own)
    found = gene_names(view.reset_index(drop=True), known=genes)
    is_numbering = found.equals(pd.RangeIndex(len(table)).astype(str))
    return genes if is_numbering or found[found != ""].isin(genes).mean() < 0.5 else found


def _filled(rows: IntArray, genes: pd.Index, results: Results) -> IntArray:
    """Drop the blank rows below the shorter of the tables that were pasted side by side."""
    has_number = np.isfinite(next(iter(results.numbers.values()))[rows])
    return rows[has_number | (genes[rows] != "")]


def _describe(
    table: pd.DataFrame, origin: str, first: Results, by: list[pd.Series], labels: list[str]
) -> None:
    used = ", ".join(
        f"{role.replace('_', ' ')} = {table.columns[place]!r}"
        for role, place in first.columns.places.items()
    )
    remarks = [f"{first.columns.layout.tool} layout: {used}"]
    if first.log_base in CONVERSIONS:
        remarks.append(f"{CONVERSIONS[first.log_base]} converted to log2")
    if len(labels) > 1:
        remarks.append(f"one fit for each of {listing(labels)}, which stand side by side")
    if by:
        remarks.append(f"one fit for each {listing(column.name for column in by)}")
    inform("layout", "Read {origin} in the {how}.", origin=origin, how="; ".join(remarks))


def _say_what_was_assumed(table: pd.DataFrame, first: Results) -> None:
    """Say what log base was taken, where the user named none and the columns don't fix it."""
    if "effect" not in first.numbers or first.ratio_objection is not None:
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
    contrasts, rows, origins = [], {}, []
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
        origins.append(found.origin)
    layouts = ", ".join(dict.fromkeys(str(one.layout) for one in origins))
    origin = Origin(
        "the tables", layouts, is_fold_change=all(one.is_fold_change for one in origins)
    )
    aligned = with_selection_across_groups(Contrasts.align(contrasts, origin))
    return aligned, TableRows(pd.concat(frames, ignore_index=True), rows)
