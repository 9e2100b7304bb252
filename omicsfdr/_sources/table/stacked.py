"""Take apart a table that has several contrasts one below the other, and find each row again."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from omicsfdr._model.contrasts import places
from omicsfdr._sources.table.headings import as_identifiers, matching, places_of, single
from omicsfdr._sources.table.layouts import CONTRAST_COLUMNS, GROUP_COLUMNS, Layout
from omicsfdr._utils.messages import InputError, input_error, listing, warn
from omicsfdr.stats._numerics.arrays import IntArray


@dataclass(frozen=True)
class TableRows:
    """A table, and each group's genes with their rows in it."""

    table: pd.DataFrame
    groups: Mapping[str, tuple[pd.Index, IntArray]]
    # Where contrasts stand side by side and so share rows: the label of each group's columns.
    labels: Mapping[str, str] = field(default_factory=dict)
    # The places of the columns that hold the tool's measurements.
    measured: frozenset[int] = frozenset()
    # These belong to no group.
    intercept_rows: IntArray = field(default_factory=lambda: np.zeros(0, np.intp))

    def of(self, group: str, genes: pd.Index) -> IntArray:
        """The row of each of these genes, or −1."""
        own_genes, own_rows = self.groups[group]
        rows = np.full(len(genes), -1)
        rows[places(own_genes, genes)] = own_rows
        return rows


# No method can learn from fewer rows, and each group costs a fit however small it is.
_FEWEST_ROWS = 20
_MOST_TINY_GROUPS = 100
# Results are kept for every gene in every group. More, and most of them empty, won't fit in memory.
_MOST_CELLS = 20_000_000
_CELLS_PER_ROW = 4


def group_columns(
    table: pd.DataFrame, layout: Layout, genes: pd.Index, measured: Collection[int]
) -> list[pd.Series]:
    """The columns that tell contrasts apart. Those in the `measured` places hold results."""

    def named(alternatives: str) -> dict[Hashable, pd.Series]:
        return {
            name: single(table, name)
            for name in matching(table, alternatives)
            if places_of(table, name)[0] not in measured
        }

    def share_repeated(columns: list[pd.Series]) -> float:
        """The share of rows that repeat a gene, within the groups that these columns make."""
        keys = [genes, *(column.to_numpy() for column in columns)]
        return float(pd.DataFrame(dict(enumerate(keys))).duplicated().mean())

    # pertpy leaves its contrast column empty when there is only one.
    native = {
        name: column
        for name, column in named(layout.groups).items()
        if (as_identifiers(column) != "").any()
    }
    declared = native | named(f"{layout.contrasts} {CONTRAST_COLUMNS}")
    fractional = {name: column for name, column in declared.items() if _has_fractions(column)}
    certain = [column for name, column in declared.items() if name not in fractional]
    found = [column for column in certain if column.nunique() > 1]
    found = found or [column for name, column in native.items() if name not in fractional][:1]

    doubtful = []
    for name, column in (fractional | named(GROUP_COLUMNS)).items():
        if any(one.name == name for one in found) or (count := column.nunique()) < 2:
            continue
        # Doses and subclusters such as 1.2 name groups, but a measurement has too many values.
        if count > len(table) / _FEWEST_ROWS and _has_fractions(column):
            continue
        before = share_repeated(found)
        if before > 0.02 and share_repeated([*found, column]) <= before / 2:
            found.append(column)
        elif column.ne(column.shift()).sum() == count <= len(table) / 50:
            doubtful.append(f"The rows come in blocks by {name!r}")
    if (share := share_repeated(found)) >= 0.45:
        doubtful.append(f"{share:.0%} of the rows repeat a gene")
    if doubtful:
        warn(
            "stacked contrasts",
            "{finding}, yet they are fitted together. If the table stacks several contrasts, name "
            "the column that tells them apart with `group_column=`.",
            finding=doubtful[0],
        )
    return found


def rows_by_group(columns: list[pd.Series]) -> dict[str, IntArray]:
    """The rows of each combination of values."""
    first, *others = (pd.Series(as_identifiers(column)) for column in columns)
    names = first.str.cat(others, sep=": ") if others else first
    if (blank := np.flatnonzero(first == "")).size:
        raise InputError(
            f"Row {blank[0] + 1:,} has no value for {columns[0].name!r}, so it belongs to no "
            "contrast. Fill it in, or remove the row."
        )
    return dict(names.groupby(names, sort=False).indices)


def check_size(rows: Mapping[str, IntArray], genes: pd.Index, columns: list[Hashable]) -> None:
    """Refuse so many groups, or such unlike ones, that fitting them would exhaust the machine."""
    sizes = np.array([len(own) for own in rows.values()])
    if (tiny := np.sum(sizes < _FEWEST_ROWS)) > _MOST_TINY_GROUPS:
        finding = (
            f"{tiny:,} groups of fewer than {_FEWEST_ROWS} rows, which is beyond the limit of "
            f"{_MOST_TINY_GROUPS}"
        )
    else:
        most = max(_MOST_CELLS, _CELLS_PER_ROW * sizes.sum())
        if len(sizes) * sizes.sum() <= most:
            return
        if (cells := len(sizes) * genes[np.concatenate(list(rows.values()))].nunique()) <= most:
            return
        finding = f"{cells:,} pairs of a group and a gene, which is beyond the limit of {most:,}"
    raise input_error(
        "The values of {columns} make {finding}. If they don't tell contrasts apart, rename "
        "the column or name another with `group_column=`. If they do, fit a few at a time "
        "with `groups=|--group`.",
        columns=listing(columns),
        finding=finding,
    )


def _has_fractions(column: pd.Series) -> bool:
    text = as_identifiers(column.head(1000)).str.replace(",", ".")
    numbers = np.asarray(pd.to_numeric(text, errors="coerce"), float)
    return bool(np.mean(np.nan_to_num(numbers, posinf=0, neginf=0) % 1 != 0) > 0.3)
