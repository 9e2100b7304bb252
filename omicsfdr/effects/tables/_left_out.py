"""Find the rows of a table that are no tests: totals, units, failed fits and placeholders."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from omicsfdr._notices import inform
from omicsfdr._numbers import is_missing, is_number
from omicsfdr._wording import listing
from omicsfdr.effects._contrast import Status, StatusArray, first_reason
from omicsfdr.effects._names import is_summary_row
from omicsfdr.effects.tables._columns import Columns
from omicsfdr.effects.tables._headings import matching
from omicsfdr.stats._numerics._arrays import BoolArray

# The columns in which tools mark a row, whatever the layout, and the words that they use.
_FAILED = {
    "status": "FAIL FAILED ERROR",
    "converged betaConv fullBetaConv reducedBetaConv": "FALSE 0 0.0",
}
_UNTESTED = {
    "status": "NOTEST LOWDATA HIDATA",
    "issue": "ONECONDITIONMISSING COMPLETEMISSING",
    "zero_mean": "TRUE",
}
# nebula's code for a fit that may have failed. Other optimisers have none so low.
_WORST_CONVERGENCE = -20
# More rows of words than this are no units or notes, but a fault of the export.
_MOST_NOTES = 3


def left_out(table: pd.DataFrame, columns: Columns, genes: pd.Index) -> StatusArray:
    """Each row's reason, or OK. The log says which were left out."""
    view = table if columns.block is None else columns.block.view(table, len(table))
    is_stray = is_summary_row(genes) | _hold_only_words(table, columns.places.values())
    failed, untested = _marked(view, _FAILED), _marked(view, _UNTESTED)
    for name in matching(view, "convergence"):
        failed |= _first(view, name, as_number=True).to_numpy() <= _WORST_CONVERGENCE
    if columns.layout.tool == "Cuffdiff":  # Its FAIL means that no test was tried.
        failed, untested = np.zeros_like(failed), untested | failed
    if is_stray.any():
        rows = np.flatnonzero(is_stray)
        inform(
            "not genes",
            "Left out {rows}, as totals, units or notes.",
            rows=", ".join(f"row {row + 1:,} ({listing([genes[row]])})" for row in rows[:8])
            + (f" and {len(rows) - 8:,} more" if len(rows) > 8 else ""),
        )
    if failed.any():
        inform(
            "failed fits",
            "Left out {count:,} rows that the table marks as failed.",
            count=failed.sum(),
        )
    reasons = {Status.NOT_A_GENE: is_stray, Status.FAILED_FIT: failed, Status.NOT_TESTED: untested}
    return first_reason(len(table), reasons)


def _marked(table: pd.DataFrame, marks: dict[str, str]) -> BoolArray:
    found = np.zeros(len(table), bool)
    for names, words in marks.items():
        for name in matching(table, names):
            found |= _first(table, name).str.strip().str.upper().isin(words.split()).to_numpy(bool)
    return found


def _first(table: pd.DataFrame, name: object, *, as_number: bool = False) -> pd.Series:
    column = table.iloc[:, list(table.columns).index(name)].astype(str)
    return pd.to_numeric(column, errors="coerce").astype(float) if as_number else column


def _hold_only_words(table: pd.DataFrame, places: Collection[int]) -> BoolArray:
    """Rows with words in several columns of numbers, and a number in none."""
    found = np.zeros(len(table), bool)
    texts = [at for at in places if not pd.api.types.is_numeric_dtype(table.dtypes.iloc[at])]
    if len(texts) < 2:
        return found
    # Units and notes stand at the top or the bottom.
    for row in {*range(len(table))[:_MOST_NOTES], *range(len(table))[-_MOST_NOTES:]}:
        cells = [str(cell) for cell in table.iloc[row, list(places)] if not is_missing(str(cell))]
        found[row] = len(cells) > 1 and not any(is_number(cell.lstrip("<>≤≥= ")) for cell in cells)
    return found if found.sum() < len(table) / 2 else np.zeros_like(found)
