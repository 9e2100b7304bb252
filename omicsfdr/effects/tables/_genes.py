"""Find the column of a table that names its genes."""

from collections.abc import Collection, Iterable, Iterator
from itertools import islice

import pandas as pd

from omicsfdr.effects.tables._headings import Column, layout_of, locate, matching, places_of
from omicsfdr.effects.tables._layouts import GENE_COLUMNS
from omicsfdr.stats._numerics._arrays import BoolArray, IntArray

_BLANKS = ["", " ", "-", "NA", "NaN", "nan", "#N/A", "None"]


def gene_names(
    table: pd.DataFrame, column: Column | None = None, known: pd.Index | None = None
) -> pd.Index:
    """The table's identifiers. Of several candidates, the one that best matches `known` genes."""
    candidates = identifiers(table, column)
    if known is None:
        return next(candidates)
    return max(candidates, key=lambda names: names.isin(known).sum())


def identifiers(table: pd.DataFrame, column: Column | None = None) -> Iterator[pd.Index]:
    """The column that was named; or else all that may name the genes, the likeliest first."""
    has_row_names = not pd.api.types.is_integer_dtype(table.index)
    if column is not None:
        if has_row_names and str(column) == "1":
            yield as_names(table.index.get_level_values(-1))
            return
        # Contrasts side by side may each repeat the column.
        places = places_of(table, column) or [locate(table, column, "gene_column")]
        yield as_names(table.iloc[:, places[0]])
        return

    headings = matching(table, f"{layout_of(table).genes} {GENE_COLUMNS}")
    yield from (as_names(table.iloc[:, places_of(table, name)[0]]) for name in headings)
    row_names = as_names(table.index.get_level_values(-1))
    # R numbers the rows of a table that has no names for them, and makes repeated names unique.
    is_numbered = not has_row_names or all(name.isdecimal() for name in row_names[:100])
    texts = (values for _, values in table.items() if not pd.api.types.is_numeric_dtype(values))
    varied = (one for one in map(as_names, texts) if one.nunique() >= min(len(table) / 2, 200))
    others = list(islice(varied, 1))
    yield from [*others, row_names] if is_numbered else [row_names, *others]


def best_for_pairing(candidates: Iterable[pd.Index], groups: Collection[IntArray]) -> pd.Index:
    """The first that names each group's rows uniquely, or else the one that pairs most of them."""
    best, most = pd.Index([]), -1
    for names in candidates:
        unique = [own[~is_ambiguous(own)] for own in (names[rows] for rows in groups)]
        paired = int(unique[0].append(unique[1:]).duplicated(keep=False).sum())
        if paired > most:
            best, most = names, paired
            if paired and sum(map(len, unique)) == sum(map(len, groups)):
                break
    return best


def is_ambiguous(names: pd.Index) -> BoolArray:
    """Blank and repeated names, which say nothing of which gene a row is."""
    return names.duplicated(keep=False) | names.isin(_BLANKS)


def as_names(values: pd.Series | pd.Index) -> pd.Index:
    """Text, with "" for what is missing."""
    text = pd.Series(values).astype("string").fillna("")
    return pd.Index(text.to_numpy(dtype=object), dtype=object)
