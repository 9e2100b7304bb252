"""Read a sample sheet, or nf-core's sheet of contrasts. Neither need hold a number."""

from collections import Counter
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from omicsfdr._io.counts.rows import Rows, Source, filled, is_note, opened_rows, with_row_names
from omicsfdr._io.formats import Limits
from omicsfdr._utils.messages import InputError, listing
from omicsfdr._utils.numbers import favours_decimal_comma, standard_spelling

# "none" and "-" are treatments.
_MISSING = ["", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>"]


def read_samples(source: Source, encoding: str | None) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The sheet as text, in which names are found; and with its own types, if it has any."""
    with opened_rows(source, "The sample sheet", Limits(), encoding=encoding) as rows:
        if isinstance(rows, Rows):
            return _text_table(rows), None
        sheet = with_row_names(rows).reset_index(drop=True)
        _check_headings(list(sheet.columns))
        return _as_text(sheet), sheet


def typed(text: pd.DataFrame, names: str) -> pd.DataFrame:
    """Columns of numbers as numbers, and all others as categories, like that of the `names`."""
    cells = {name: pa.chunked_array([pa.array(one, pa.string())]) for name, one in text.items()}
    has_comma, columns = favours_decimal_comma(list(cells.values())), {}
    for name, column in text.items():
        columns[name] = labels = column.mask(column.isin(_MISSING)).astype("category")
        digits = None if name == names else standard_spelling(cells[name], has_comma)
        if digits is None or column.str.fullmatch(r"0\d+|\d{16,}").any():
            continue
        numbers = pd.Series(pc.cast(digits, pa.float64()).to_numpy(), column.index)
        # Labels such as 1.1 and 1.10 stay apart, "none" stays a dose, and a gap keeps 1 from 1.0.
        if numbers.nunique() == (~labels.cat.categories.str.startswith("#")).sum():
            is_whole = (numbers.dropna() % 1 == 0).all()
            columns[name] = (
                numbers.astype("Int64" if numbers.hasnans else int) if is_whole else numbers
            )
    return pd.DataFrame(columns, text.index)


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
