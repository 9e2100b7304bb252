"""One source from several tables, each read on its own terms."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from omicsfdr._errors import InputError
from omicsfdr._notices import announce, gather
from omicsfdr._wording import of_group
from omicsfdr.effects._contrasts import Contrasts, Origin
from omicsfdr.effects._names import chosen_groups
from omicsfdr.effects.tables._completeness import with_selection_across_groups
from omicsfdr.effects.tables._from_table import Reading
from omicsfdr.effects.tables._table_rows import TableRows


def from_mapping(
    tables: Mapping[Any, Any],
    read: Callable[[Any, Reading], tuple[Contrasts, TableRows]],
    reading: Reading,
) -> tuple[Contrasts, TableRows]:
    """A group for each table, named by its key. Their layouts and genes may differ."""
    by_name = {str(name): table for name, table in tables.items()}
    if not by_name or len(by_name) < len(tables) or any(one is None for one in by_name.values()):
        raise InputError("source must map different names to tables, such as {'B': stats_b}.")
    frames: list[pd.DataFrame] = []
    contrasts, rows, layouts = [], {}, []
    for name in chosen_groups(list(by_name), reading.groups):
        try:
            with gather() as notices:
                found, own = read(by_name[name], replace(reading, groups=None))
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
