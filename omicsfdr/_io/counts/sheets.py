"""Read a sample sheet, or nf-core's sheet of contrasts. Neither need hold a number."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from omicsfdr._io.counts.rows import Rows, Source, filled, is_note, opened_rows, with_row_names
from omicsfdr._io.formats import Limits
from omicsfdr._io.table import Grid, typed_table
from omicsfdr._utils.messages import InputError, listing

# "none" and "-" are treatments.
_MISSING = ["", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>"]


def read_samples(source: Source, encoding: str | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The sheet with its numbers as numbers; and as text, in which the samples' names are found."""
    with opened_rows(source, "The sample sheet", Limits(), encoding=encoding) as rows:
        if isinstance(rows, pd.DataFrame):
            sheet = with_row_names(rows).reset_index(drop=True)
            _check_headings(list(sheet.columns))
            return sheet, _as_text(sheet)
        text = _text_table(rows)
    columns = [pa.chunked_array([pa.array(one, pa.string())]) for _, one in text.items()]
    grid = Grid([name or "row" for name in text], columns, np.arange(0), [], True, False)
    typed = typed_table(grid).values.set_axis(text.columns, axis="columns")
    return pd.DataFrame({name: _column(typed[name], text[name]) for name in text}), text


def _column(typed: pd.Series, text: pd.Series) -> pd.Series:
    """Labels such as 1.1 and 1.10 stay apart, and a gap doesn't turn 1 into 1.0."""
    text = text.mask(text.isin(_MISSING))
    if not pd.api.types.is_numeric_dtype(typed) or typed.nunique() < text.nunique():
        return text.astype("category")
    return typed.astype("Int64") if typed.hasnans and (typed.dropna() % 1 == 0).all() else typed


def _as_text(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.astype(object).map(lambda one: "" if pd.isna(one) is True else str(one).strip())


def _text_table(rows: Rows) -> pd.DataFrame:
    numbered = [(line, [one.strip() for one in row]) for line, row in rows.numbered]
    numbered = [(line, row) for line, row in numbered if not is_note(row)]
    counts = Counter(filled(row) for _, row in numbered)
    usual = max(counts, key=lambda count: (counts[count], count), default=0)
    # A title has fewer cells than the rows, and R gives its row names no heading.
    starts = [
        at for at, (_, row) in enumerate(numbered) if filled(row) >= max(usual - 1, min(usual, 2))
    ]
    starts += [0] * bool(numbered)
    if numbered and usual == 2 and numbered[0][1][:1] == [""]:
        starts.insert(0, 0)
    if not starts or starts[0] == len(numbered) - 1:
        raise InputError("It needs a row of headings, and rows below it.")
    (_, header), *body = numbered[starts[0] :]
    body = [(line, row) for line, row in body if row != header]
    if all(len(row) == len(header) + 1 for _, row in body) and any(row[-1] for _, row in body):
        header = ["", *header]
    for line, row in body:
        if any(row[len(header) :]):
            raise InputError(
                f"Line {line:,} has more fields than the {len(header)} headings. A field that "
                "holds the separator needs quotation marks."
            )
    cells = [[*row, *[""] * len(header)][: len(header)] for _, row in body]
    table = pd.DataFrame(cells, columns=header, dtype=object)
    table = table.loc[:, (table.columns != "") | (table != "").any().to_numpy()]
    # A spreadsheet's remarks stand in columns with no heading.
    table = table.loc[:, (table.columns != "") | ~table.columns.duplicated()]
    _check_headings(list(table.columns))
    return table


def _check_headings(headings: list[str]) -> None:
    if repeated := [name for name, count in Counter(headings).items() if count > 1]:
        raise InputError(f"Several columns are named {listing(repeated)}. Rename all but one.")


@dataclass(frozen=True)
class ContrastRow:
    """One row of the sheet. The last four may each list several names, apart by semicolons."""

    id: str
    variable: str
    exclude_samples_col: str
    reference: str
    target: str
    blocking: str
    exclude_samples_values: str


_REQUIRED = "id", "variable", "reference", "target"
_OPTIONAL = "blocking", "exclude_samples_col", "exclude_samples_values"
# nf-core evaluates these in R.
_FORMULAS = "formula", "make_contrasts_str"


def read_contrasts(source: Source, encoding: str | None) -> list[ContrastRow]:
    """A row for each comparison."""
    with opened_rows(source, "The sheet of contrasts", Limits(), encoding=encoding) as rows:
        table = _as_text(rows) if isinstance(rows, pd.DataFrame) else _text_table(rows)
        table = table.rename(columns=lambda name: str(name).lower())
        _check_headings(list(table.columns))
        if absent := [name for name in _REQUIRED if name not in table]:
            raise InputError(
                f"It needs the columns {listing(_REQUIRED)}, and lacks {listing(absent)}. It has "
                f"{listing(table.columns)}."
            )
        optional = table.reindex(columns=[*_OPTIONAL, *_FORMULAS], fill_value="")
        optional = optional.mask(optional.isin(_MISSING), "")
        if (optional[list(_FORMULAS)] != "").any(axis=None):
            raise InputError(
                "A formula is never evaluated. Say what is compared in the other columns."
            )
        table = table[list(_REQUIRED)].join(optional[list(_OPTIONAL)])
        if (is_blank := (table[list(_REQUIRED)] == "").any(axis=1)).any():
            raise InputError(
                f"Contrast {is_blank.argmax() + 1} lacks one of {listing(_REQUIRED)}. Fill it in."
            )
        if (repeated := table["id"][table["id"].duplicated()]).size:
            raise InputError(f"Several rows have the id {listing(repeated.unique())}. Rename them.")
        if ((table["exclude_samples_col"] == "") != (table["exclude_samples_values"] == "")).any():
            raise InputError("exclude_samples_col and exclude_samples_values need each other.")
    return [ContrastRow(**row) for row in table.to_dict("records")]
