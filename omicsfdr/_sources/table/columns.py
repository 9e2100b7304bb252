"""Which column plays which role in each of a table's contrasts, and which rows are no tests."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from omicsfdr._model.contrast import Status, StatusArray, first_reason
from omicsfdr._model.contrasts import is_summary_row
from omicsfdr._sources.table.headings import (
    Column,
    as_numbers,
    first_named,
    is_enough,
    is_result_name,
    layout_of,
    layouts_named,
    locate,
    matching,
    may_be_raw,
    places_of,
    roles_in,
    single,
    sounds_adjusted,
)
from omicsfdr._sources.table.interpretation import NEARLY_ONE
from omicsfdr._sources.table.layouts import LAYOUTS, PLAIN, RESULT_ROLES, ROLES, Layout, simplified
from omicsfdr._sources.table.side_by_side import Block, side_by_side
from omicsfdr._utils.messages import InputError, inform, input_error, listing
from omicsfdr._utils.numbers import is_missing, is_number
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray

# Cuffdiff once wrote the largest float for an infinite fold change.
_INFINITE = 1e300
WITHOUT_RAW_PVALUES = (
    "The raw ones can't be had back from them. Use them as they are, or start from the counts or "
    "intensities, with `of.tl.contrast|--samples or an h5ad file, and --groupby`."
)
_FEWEST_SAMPLES, _JUDGED_ROWS = 4, 1000
# A fit can do without these, so text in them refuses nothing.
_ONLY_FOR_CHECKS = {"adjusted", "expression", "log_expression", "statistic", "square_statistic"}


@dataclass(frozen=True)
class Columns:
    """One contrast's layout, and the place in the table of the column for each role that it has."""

    layout: Layout
    places: Mapping[str, int]
    # The tool's other measurements.
    others: Sequence[int]
    block: Block | None
    # Whether the columns, or the user's word, leave no doubt of the tool.
    is_certain: bool

    def read(self, table: pd.DataFrame, is_test: BoolArray) -> dict[str, FloatArray]:
        """Each role's numbers, with the rarer roles put in terms of `se` and `pvalue`."""
        numbers = {}
        for role, place in self.places.items():
            try:
                column = table.iloc[:, place]
                numbers[role] = as_numbers(column if is_test.all() else column.where(is_test))
            except InputError:
                gives_se = role == "statistic" and "se" not in self.places
                if gives_se or role not in _ONLY_FOR_CHECKS:
                    raise
        tests_one_term = "terms" in numbers and not (numbers["terms"] > 1).any()
        if tests_one_term and numbers.keys() >= {"effect", "square_statistic"}:
            root = np.sqrt(np.maximum(numbers.pop("square_statistic"), 0))
            numbers["statistic"] = np.sign(numbers["effect"]) * root
        if "effect" in numbers:
            numbers["effect"][np.abs(numbers["effect"]) > _INFINITE] *= np.inf
        if numbers.keys() >= {"lower", "upper"}:
            width = numbers.pop("upper") - numbers.pop("lower")
            numbers.setdefault("se", width / (2 * special.ndtri(0.975)))
        if "minus_log10_pvalue" in numbers:
            numbers.setdefault("pvalue", 10 ** -numbers.pop("minus_log10_pvalue"))
        if numbers.keys() >= {"pvalue_down", "pvalue_up"}:
            down, up = numbers.pop("pvalue_down"), numbers.pop("pvalue_up")
            is_up = numbers["effect"] > 0 if "effect" in numbers else up < down
            # A user who names one side's p-values means to test just that side.
            role = "two_sided_pvalue" if "pvalue" in numbers else "pvalue"
            numbers[role] = np.minimum(2 * np.where(is_up, up, down), NEARLY_ONE)
        return numbers


def recognize(
    table: pd.DataFrame, given: Mapping[str, Column], layout: str | None = None
) -> list[Columns]:
    """The columns of each contrast side by side. Those `given` by role override the layout's."""
    among = LAYOUTS if layout is None else layouts_named(layout)
    found = [places_of(table, column) for column in given.values()]
    if given and all(len(places) == 1 for places in found):
        chosen = {role: places[0] for role, places in zip(given, found, strict=True)}
        holders = (one for one in side_by_side(table) if found[0][0] in one.own.values())
        return [_columns(table, next(holders, None), chosen, among)]

    blocks = side_by_side(table, [str(column) for column in given.values()])
    if not blocks:
        chosen = {role: locate(table, column, role) for role, column in given.items()}
        return [_columns(table, None, chosen, among)]
    return [_columns(table, block, _chosen_in(table, block, given), among) for block in blocks]


def _chosen_in(table: pd.DataFrame, block: Block, given: Mapping[str, Column]) -> dict[str, int]:
    own = {simplified(name): place for name, place in block.own.items()}
    return {
        role: own[simplified(name)] if simplified(name) in own else locate(table, name, role)
        for role, name in given.items()
    }


def _columns(
    table: pd.DataFrame, block: Block | None, chosen: Mapping[str, int], among: Sequence[Layout]
) -> Columns:
    """One contrast's layout, from `among` these, and its columns, with the user's `chosen` ones."""
    view = table if block is None else block.view(table)
    is_named = among is not LAYOUTS
    layout = layout_of(view, among, has_suffix=is_named or (block is not None and block.has_suffix))
    if layout.refusal and not chosen:
        raise InputError(layout.refusal)

    def place_of(name: Hashable) -> int:
        return places_of(table, name)[0] if block is None else block.places[str(name)]

    def places(alternatives: str) -> list[int]:
        return list(map(place_of, matching(view, alternatives)))

    names = roles_in(view, layout)
    if is_named or not is_enough(names | dict.fromkeys(chosen)):
        # Some columns may have been given the names that any table might use.
        usual = roles_in(view, PLAIN)
        names = {role: usual[role] for role in usual.keys() & {"effect", "se", "pvalue"}} | names
    found = {role: place_of(name) for role, name in names.items()}
    others = places(layout.others)
    if chosen.get("pvalue", -1) == found.get("minus_log10_pvalue"):
        chosen = {role: place for role, place in chosen.items() if role != "pvalue"}
    if not is_named:
        layout, found = _overridden(chosen, layout, found, places(layout.effect))
    if block is None:
        for role in found.keys() - chosen.keys():
            single(table, names[role])  # A name that stands for two columns is refused.
    found |= chosen
    if not is_enough(found):
        _refuse_only_adjusted(table)
        _refuse_values_of_samples(table)
        raise input_error(
            "No test results were recognised among the columns {names}. Name all that are "
            "needed: `effect=` and `se=` for ash or cash, or `pvalue=` for q-values.",
            names=listing(table.columns, 20),
        )
    in_order = {role: found[role] for role in ROLES if role in found}
    is_certain = is_named or not layout.proof or bool(places(layout.proof.replace("/", " ")))
    return Columns(layout, in_order, others, block, is_certain)


def _refuse_only_adjusted(table: pd.DataFrame) -> None:
    adjusted = [name for name in table.columns if sounds_adjusted(name)]
    if adjusted and not any(map(may_be_raw, table.columns)):
        raise input_error(
            "This table has only adjusted p-values, in {names}, as those of Cell Ranger and "
            "Proteome Discoverer do. " + WITHOUT_RAW_PVALUES + " If it has standard errors, name "
            "them with `effect=` and `se=`.",
            names=listing(adjusted, 3),
        )


def _refuse_values_of_samples(table: pd.DataFrame) -> None:
    """Counts and log values fill several columns with numbers of much the same size."""
    numbers = table.select_dtypes("number").head(_JUDGED_ROWS).astype(float)
    sizes = numbers.abs().mean()
    is_alike = ((sizes > sizes.median() / 5) & (sizes < 5 * sizes.median())).to_numpy()
    are_whole = (numbers.loc[:, is_alike].fillna(0) % 1 == 0).all(axis=None)
    if (is_alike.sum() >= _FEWEST_SAMPLES or (are_whole and is_alike.sum() > 1)) and not any(
        map(is_result_name, table.columns)
    ):
        raise input_error(
            "This looks like a table of {kind} in samples ({names}), not of test results. It needs "
            "a sample sheet: `use of.read_counts(table, sheet), and then of.tl.contrast|add "
            "--samples SHEET, and --groupby COLUMN --reference NAME or --contrasts SHEET`. If it "
            "does hold results, name them with `effect=` and `se=`, or `pvalue=`.",
            kind="counts" if are_whole else "counts or expression values",
            names=listing(numbers.columns[is_alike], 4),
        )


def _overridden(
    chosen: Mapping[str, int], layout: Layout, found: dict[str, int], own_effects: list[int]
) -> tuple[Layout, dict[str, int]]:
    """What is left of a layout and its columns, once the user has chosen some."""
    is_own_effect = chosen.get("effect") in own_effects
    log_base = layout.log_base if is_own_effect or "effect" not in chosen else None
    decisive = chosen.keys() - ({"se", "effect"} if is_own_effect else {"se"})
    # Another column than the layout's own may be of another contrast, which breaks the set.
    if any(found.get(role, chosen[role]) != chosen[role] for role in decisive):
        rest = {role: place for role, place in found.items() if role not in RESULT_ROLES}
        return replace(PLAIN, tool="given", log_base=log_base), rest
    return replace(layout, log_base=log_base), found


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


def row_status(table: pd.DataFrame, columns: Columns, genes: pd.Index) -> StatusArray:
    """Why each row is no test, or OK. The log says which were left out."""
    view = table if columns.block is None else columns.block.view(table, len(table))
    is_stray = is_summary_row(genes) | _hold_only_words(table, columns.places.values())
    failed, untested = _marked(view, _FAILED), _marked(view, _UNTESTED)
    for name in matching(view, "convergence"):
        codes = pd.to_numeric(first_named(view, name).astype(str), errors="coerce")
        failed |= codes.to_numpy(float) <= _WORST_CONVERGENCE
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
            cells = first_named(table, name).astype(str).str.strip().str.upper()
            found |= cells.isin(words.split()).to_numpy(bool)
    return found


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
