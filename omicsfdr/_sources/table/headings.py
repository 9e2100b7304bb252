"""Find a table's layout, its columns and its genes by their names."""

import re
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from itertools import islice
from numbers import Integral

import numpy as np
import pandas as pd

from omicsfdr._sources.table.layouts import (
    GENE_COLUMNS,
    HEADERLESS_DESEQ2,
    LAYOUTS,
    RESULT_ROLES,
    ROLES,
    Layout,
    names_for,
    simplified,
)
from omicsfdr._utils.messages import InputError, input_error, listing
from omicsfdr._utils.numbers import is_missing, is_number, parse_numbers
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, IntArray

Column = str | int

# Single letters and "sd" or "df" are too likely to mean something else.
_RESULT_NAMES = {name for name in names_for(*RESULT_ROLES) if len(name) > 2} - {"df1", "df2"}
_RESULT_NAMES |= {"logfoldchanges", "qvalue", "svalue", "lfsr", "lfdr"}
_ADJUSTED_NAMES = names_for("adjusted") | {"fdr", "qvalues", "padjust", "adjp", "bh"}
_SAYS_ADJUSTED = re.compile(
    r"(?i)(?<!un)(?<!un.)adj(usted)?[\W_]*p|p[\W_]*(val(ue)?)?[\W_]*adj|(?<![a-z])(fdr|q[\W_]*val)"
)
_SAYS_P = re.compile(r"(?i)(?<![a-z])(p|pr|prob)(?![a-z])|p[\W_]*val")
_BLANK_NAMES = ["", " ", "-", "NA", "NaN", "nan", "#N/A", "None"]


def layout_of(
    table: pd.DataFrame, among: Sequence[Layout] = LAYOUTS, *, has_suffix: bool = False
) -> Layout:
    """The first layout whose signature the table has; or else the last."""
    present = set(map(simplified, table.columns))

    def has(term: str) -> bool:
        return present.isdisjoint(map(simplified, term.split("/"))) == term.startswith("!")

    possible = (one for one in among if has_suffix or not one.has_suffix)
    return next((one for one in possible if all(map(has, one.signature.split()))), among[-1])


def layouts_named(name: str) -> list[Layout]:
    """The layouts of one tool, which end with the one of exactly this name."""
    wanted = simplified(name)
    names = [(simplified(one.tool), simplified(one.tool.split()[0]), one) for one in LAYOUTS]
    # Without its header, Galaxy's table has been given DESeq2's own names.
    tool = wanted.removesuffix("ingalaxy")
    found = [one for full, first, one in names if tool in (full, first)]
    if not found:
        tools = listing(dict.fromkeys(one.tool for one in LAYOUTS), len(LAYOUTS))
        raise input_error("`layout` must be one of {tools}, not {name!r}.", tools=tools, name=name)
    return found + [one for full, _, one in names if full == wanted][:1]


def roles_in(table: pd.DataFrame, layout: Layout) -> dict[str, Hashable]:
    """The column for each role of the layout that the table fills."""
    by_name = _by_name(table)
    found = {role: _matching(by_name, getattr(layout, role)) for role in ROLES}
    # "coef" may as well name each row's contrast, and "FC" be a note.
    ratios = [name for name in found.pop("ratio") if not _holds_words(table[name])]
    found["effect"] = [
        name
        for name in found["effect"]
        if simplified(name) != "coef" or not _holds_words(table[name])
    ]
    if not found["z"]:
        found["effect"] += ratios
    return {role: names[0] for role, names in found.items() if names}


def is_enough(roles: Iterable[str]) -> bool:
    """Whether some method can be fitted to columns in these roles."""
    sets = "pvalue", "z", "minus_log10_pvalue", "pvalue_down pvalue_up", "effect se"
    return any(set(one.split()) <= set(roles) for one in (*sets, "effect lower upper"))


def holds_results(table: pd.DataFrame) -> bool:
    """Whether the table can be used without naming its columns."""
    return is_enough(roles_in(table, layout_of(table)))


def is_result_name(name: object) -> bool:
    """Whether some tool gives this name to a column of test results."""
    return simplified(name) in _RESULT_NAMES


def sounds_adjusted(name: object) -> bool:
    """Whether a heading is that of p-values that were adjusted for many tests."""
    return simplified(name) in _ADJUSTED_NAMES or _SAYS_ADJUSTED.search(str(name)) is not None


def may_be_raw(name: object) -> bool:
    """Whether a heading may be that of p-values that weren't."""
    return _SAYS_P.search(str(name)) is not None and not sounds_adjusted(name)


def matching(table: pd.DataFrame, alternatives: str) -> list[Hashable]:
    """The table's columns that have one of these names, in the order of the names."""
    return _matching(_by_name(table), alternatives)


def places_of(table: pd.DataFrame, column: Hashable) -> list[int]:
    """The columns of a name, or of a number in the file, which starts at 1 and counts row names."""
    if exact := [place for place, name in enumerate(table.columns) if name == column]:
        return exact
    if isinstance(column, Integral) or str(column).isdecimal():
        place = int(str(column)) - 1 - (not pd.api.types.is_integer_dtype(table.index))
        if 0 <= place < table.shape[1]:
            return [place]
    return [at for at, name in enumerate(table.columns) if simplified(name) == simplified(column)]


def locate(table: pd.DataFrame, column: Hashable, argument: str) -> int:
    """The place of the one column that an argument names."""
    places = places_of(table, column)
    if len(places) > 1:
        raise _repeated_name_error(column)
    if not places:
        raise input_error(
            "`" + argument + "=|--" + argument.replace("_", "-") + " `"
            "{column!r} isn't a column. The columns are {names}.",
            column=column,
            names=listing(table.columns, 20),
        )
    return places[0]


def first_named(table: pd.DataFrame, name: Hashable) -> pd.Series:
    """The first column of this name, which contrasts side by side may each repeat."""
    return table.iloc[:, places_of(table, name)[0]]


def single(table: pd.DataFrame, name: Hashable) -> pd.Series:
    """The one column of this name."""
    column = table[name]
    if isinstance(column, pd.DataFrame):
        raise _repeated_name_error(name)
    return column


def as_numbers(column: pd.Series) -> FloatArray:
    """A column as floats. Text that is neither a number nor a missing value is an error."""
    if not pd.api.types.is_numeric_dtype(column):
        column = parse_numbers(column, column.name)
    return column.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)


def name_headerless(table: pd.DataFrame) -> pd.DataFrame:
    """Give DESeq2's names to a table without a header, if its numbers behave as DESeq2's do."""
    names = [name for name in HEADERLESS_DESEQ2 if name != "stat" or table.shape[1] == 7]
    numbers = table.iloc[:, 1:].select_dtypes("number").astype(float)
    if not table.shape[1] == len(names) == numbers.shape[1] + 1:
        return table
    base_mean, effect, se, *rest, pvalue, adjusted = numbers.to_numpy().T
    impossible = (
        (base_mean < 0) | (se < 0) | (pvalue < 0) | (adjusted > 1) | (adjusted < 0.9 * pvalue)
    )
    is_signed_alike = all((effect * stat < 0).sum() * (stat < -1e-3).sum() == 0 for stat in rest)
    if impossible.any() or (pvalue > 1).any() or not is_signed_alike:
        return table
    return table.set_axis(names, axis="columns")


def _by_name(table: pd.DataFrame) -> dict[str, list[Hashable]]:
    by_name: dict[str, list[Hashable]] = {}
    for column in table.columns:
        by_name.setdefault(simplified(column), []).append(column)
    return by_name


def _matching(by_name: dict[str, list[Hashable]], alternatives: str) -> list[Hashable]:
    found: list[Hashable] = []
    for name in alternatives.split():
        columns = by_name.get(simplified(name), [])
        # limma has both "t" and, in some exports, an annotation "T".
        found += [name] if name in columns else columns[:1]
    return list(dict.fromkeys(found))


def _holds_words(column: pd.Series | pd.DataFrame) -> bool:
    first = column.head(20).to_numpy().ravel()
    return any(isinstance(one, str) and not (is_number(one) or is_missing(one)) for one in first)


def _repeated_name_error(name: Hashable) -> InputError:
    return InputError(
        f"Several columns are named {name!r}. Rename or remove all but one, or choose by number."
    )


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
            yield as_identifiers(table.index.get_level_values(-1))
            return
        # Contrasts side by side may each repeat the column.
        places = places_of(table, column) or [locate(table, column, "gene_column")]
        yield as_identifiers(table.iloc[:, places[0]])
        return

    headings = matching(table, f"{layout_of(table).genes} {GENE_COLUMNS}")
    yield from (as_identifiers(first_named(table, name)) for name in headings)
    row_names = as_identifiers(table.index.get_level_values(-1))
    # R numbers the rows of a table that has no names for them, and makes repeated names unique.
    is_numbered = not has_row_names or all(name.isdecimal() for name in row_names[:100])
    texts = (values for _, values in table.items() if not pd.api.types.is_numeric_dtype(values))
    varied = (
        one for one in map(as_identifiers, texts) if one.nunique() >= min(len(table) / 2, 200)
    )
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
    return names.duplicated(keep=False) | names.isin(_BLANK_NAMES)


def as_identifiers(values: pd.Series | pd.Index) -> pd.Index:
    """Text, with "" for what is missing."""
    text = pd.Series(values).astype("string").fillna("")
    return pd.Index(text.to_numpy(dtype=object), dtype=object)
