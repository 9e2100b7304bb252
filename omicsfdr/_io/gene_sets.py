"""Read gene sets from a GMT file, or from a table with a row for each set and gene."""

import re
from itertools import chain, islice
from pathlib import Path

import pandas as pd

from omicsfdr._io.counts.rows import Rows, opened_rows
from omicsfdr._io.formats import Limits, format_of_name
from omicsfdr._io.header import SAMPLE_ROWS
from omicsfdr._utils.messages import InputError

# Enrichr's older libraries give every gene a weight of 1.
_WEIGHT_OF_ONE = re.compile(r",1\.0$")


def read_sets(path: str | Path) -> dict[str, list[str]] | pd.DataFrame:
    """Each set's genes; or a table, if the file has the headings `source` and `target`."""
    # A GMT file's rows differ in length, so its separator can't be found from them.
    format = format_of_name(str(path)) or "tsv"
    if format == "csv":
        # A table's separator can be found, and Excel's .csv may have semicolons.
        with opened_rows(path, "The gene sets", Limits(of_counts=True)) as rows:
            if isinstance(rows, Rows) and (table := _table(rows)) is not None:
                return table
    with opened_rows(path, "The gene sets", Limits(of_counts=True), format) as rows:
        if not isinstance(rows, Rows):
            return rows
        top = list(islice(rows.numbered, SAMPLE_ROWS))
        if (table := _table(Rows(chain(top, rows.numbered)))) is not None:
            return table
        sets: dict[str, list[str]] = {}
        for line, row in chain(top, rows.numbered):
            cells = [cell.strip() for cell in row]
            if not any(cells) or (cells[0].startswith("#") and not any(cells[2:])):
                continue
            if len(cells) < 2 or not cells[0]:
                raise InputError(
                    f"Line {line:,} isn't a set. In a GMT file, each line has a name, a "
                    "description and then the genes, all apart by tabs."
                )
            genes = list(filter(None, cells[2:]))
            if genes and genes[0].endswith(",1.0"):
                genes = [_WEIGHT_OF_ONE.sub("", gene) for gene in genes]
            if set(sets.setdefault(cells[0], genes)) != set(genes):
                raise InputError(f"Line {line:,} has another set named {cells[0]!r}. Rename one.")
    return sets


def _table(rows: Rows) -> pd.DataFrame | None:
    """What follows the headings, if they are near the top. If not, no more has been read."""
    for _, row in islice(rows.numbered, SAMPLE_ROWS):
        if {"source", "target"} <= set(headings := [cell.strip().lower() for cell in row]):
            body = [[one.strip() or None for one in own] for _, own in rows.numbered if any(own)]
            if any(len(own) != len(headings) for own in body):
                raise InputError("Its rows differ in length. Export the table again.")
            return pd.DataFrame(body, columns=headings, dtype=object)
    return None
