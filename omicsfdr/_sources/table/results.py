"""The numbers in one set of columns, in log2, and the contrast that some of their rows make."""

import math
import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from omicsfdr._model.contrast import (
    EVERY_NEED,
    Contrast,
    Group,
    Objection,
    Status,
    StatusArray,
    first_reason,
)
from omicsfdr._sources.table.columns import WITHOUT_RAW_PVALUES, Columns, row_status
from omicsfdr._sources.table.completeness import top_genes_only
from omicsfdr._sources.table.faulty_numbers import looks_adjusted
from omicsfdr._sources.table.headings import may_be_raw, sounds_adjusted
from omicsfdr._sources.table.interpretation import Evidence, interpret
from omicsfdr._sources.table.layouts import PLAIN, LogBase, simplified
from omicsfdr._sources.table.scores import Numbers, rank_correlation, rounding_error
from omicsfdr._utils.messages import Message, inform, input_error, listing, warn
from omicsfdr.stats._numerics.arrays import FloatArray, IntArray, are_fillers
from omicsfdr.stats._numerics.tails import p_to_z, z_to_p

_BASES: dict[str, LogBase] = {"2": 2, "e": "e", "10": 10, "linear": "linear"}
_TO_LOG2 = {2: 1.0, "e": 1 / math.log(2), 10: math.log2(10)}
CONVERSIONS = {"e": "natural logs", 10: "log10", "linear": "ratios"}
_RATIO_NAMES = {*map(simplified, PLAIN.ratio.split()), "ratio", "hr"}
_ENOUGH_ROWS = 20
_NAMES_A_FOLD_CHANGE = r"(?i)fold|fc(?![a-z])|log.?2|abundance"


def as_log_base(value: object) -> LogBase | None:
    """Check the argument."""
    if value is None:
        return None
    name = "e" if value == math.e else str(value).removesuffix(".0")
    if name not in _BASES:
        template = "`log_base` must be 2, 'e', 10 or 'linear', not {value!r}."
        raise input_error(template, value=value)
    return _BASES[name]


def _base_in_name(name: object) -> LogBase | None:
    """The base that a heading states, as "log2 ratio" does."""
    stated = re.search(r"(?i)log[ _.]?(2|10)(?!\d)|(?<![a-z])l(2)fc", str(name))
    return _BASES[stated[1] or stated[2]] if stated else None


def _ratio_objection(numbers: Numbers, name: object) -> Objection | None:
    """The objection to taking for logs what are ratios, or ratios with a minus sign for a fall."""
    is_known = np.isfinite(numbers["effect"])
    effect = numbers["effect"][is_known]
    is_signed = _are_signed_ratios(effect)
    if not len(effect) or not (is_signed or (effect >= 0).all()):
        return None
    are_ratios = simplified(name) in _RATIO_NAMES
    if not are_ratios and len(effect) >= _ENOUGH_ROWS:
        # In a list of rises only, the null-like genes are next to 0, not next to 1.
        if "pvalue" in numbers:
            pvalue = numbers["pvalue"][is_known]
            falls, null_like = effect < 1, np.abs(effect[pvalue > 0.5])
            are_ratios = (
                len(null_like) > 0.05 * len(effect) and abs(np.median(null_like) - 1) < 0.25
            )
            are_ratios &= is_signed or rank_correlation(effect[falls], pvalue[falls]) > 0
        else:
            lower, middle, upper = np.quantile(effect, [0.25, 0.5, 0.75])
            are_ratios = not is_signed and 0.5 < lower < 1 < upper and abs(middle - 1) < 0.1
    if not are_ratios:
        return None
    refusal = Message(
        "{name!r} holds ratios, not their logs: its values centre on 1, not on 0. Pass "
        '`log_base="linear"`.',
        name=name,
    )
    return Objection("ratios", ("effects", "z"), refusal)


def _in_log2(numbers: Numbers, base: LogBase, se_name: object) -> dict[str, FloatArray]:
    """The effect and se in log2, and how far rounding may have moved each."""
    effect, se = numbers["effect"], numbers.get("se")
    se_factor: float | FloatArray
    if base != "linear":
        se_factor = _TO_LOG2[base]
        converted, slope = effect * se_factor, np.asarray(se_factor)
    else:
        known = effect[np.isfinite(effect)]
        if (known < 0).any() and not _are_signed_ratios(known):
            raise input_error(
                "The effects include {value:g}, so they aren't ratios. Leave out "
                '`log_base="linear"`.',
                value=known[(known < 0)].max(),
            )
        converted = np.where(effect < 0, -1, 1) * np.log2(np.abs(effect))
        slope = _TO_LOG2["e"] / np.abs(effect)
        se_factor = 1.0 if se is None else _se_factor(converted, slope, numbers, se_name)
    found = {"effect": converted, "effect_error": rounding_error(effect) * slope}
    if se is not None:
        found |= {"se": se * se_factor, "se_error": rounding_error(se) * se_factor}
    return found


def _are_signed_ratios(effect: FloatArray) -> bool:
    """Partek, IPA and others write a halving as −2."""
    return bool((np.abs(effect) >= 1).all() and (effect < 0).any())


def _se_factor(
    effect: FloatArray, slope: FloatArray, numbers: Numbers, name: object
) -> float | FloatArray:
    """What turns the se beside a ratio into log2. Tools give that of its log, or its own."""
    factors: dict[str, float | FloatArray] = {
        "the ratios' natural logs": _TO_LOG2["e"],
        "the ratios' log2": 1.0,
        "the ratios' log10": _TO_LOG2[10],
        "the ratios themselves": slope,
    }
    base = _base_in_name(name)
    scale = f"the ratios' log{base}" if base else "the ratios' natural logs"
    if "pvalue" in numbers:
        z, size = p_to_z(numbers["pvalue"]), np.abs(effect) / numbers["se"]
        rows = np.isfinite(size) & (z > 0.3) & (z < 2)
        if rows.any():
            scale = min(factors, key=lambda one: np.mean(np.abs(size / factors[one] - z)[rows]))
    inform("se of ratios", "{name!r} was taken for the se of {scale}.", name=name, scale=scale)
    return factors[scale]


def _point_to_standard_errors(table: pd.DataFrame, numbers: Numbers) -> None:
    """Name a column that is the effect over its z, where t and z are much alike."""
    z, effect = p_to_z(np.clip(numbers["pvalue"], 0, 1)), np.abs(numbers["effect"])
    rows = (z > 0.3) & (z < 1.5) & (effect > 0)
    for name, column in table.select_dtypes(float).items() if rows.sum() >= _ENOUGH_ROWS else ():
        ratio = (column.to_numpy(float, na_value=np.nan) * z / effect)[rows]
        if np.mean((ratio > 0.8) & (ratio < 1.05)) > 0.9:
            warn(
                "unnamed se",
                "The column {name!r} fits the effects and p-values as their standard errors would. "
                "If it is those, `se={name!r}` gives better results.",
                name=name,
            )
            return


# A table may hold any float, and what comes of an extreme one gets a status.
_QUIETLY: dict[str, Any] = dict.fromkeys(["divide", "invalid", "over"], "ignore")
_ONLY_SVALUES = Objection(
    "shrunk",
    EVERY_NEED,
    Message(
        "The table has s-values and no p-values, so it comes from lfcShrink() and is already "
        "shrunk. Export the table from DESeq2's results()."
    ),
)


@dataclass(frozen=True)
class Results:
    """All rows of one set of columns. `numbers` are keyed by role, and in log2."""

    columns: Columns
    numbers: Numbers
    # Why each row is no test, or OK.
    status: StatusArray
    # The scale that the effects came on, or None if it had to be assumed.
    log_base: LogBase | None
    # Set if the effects look like ratios, and the user named no base.
    ratio_objection: Objection | None
    pvalue_name: object
    adjusted_name: object
    # Whether the layout or the heading says that the effects are fold changes.
    is_fold_change: bool
    # The columns of numbers that play no role.
    passed_over: list[Hashable]

    @classmethod
    @np.errstate(**_QUIETLY)
    def read(
        cls, table: pd.DataFrame, columns: Columns, genes: pd.Index, log_base: LogBase | None
    ) -> Self:
        """The user's `log_base` comes before the layout's, and that before a heading's."""
        status = row_status(table, columns, genes)
        numbers, ratios = columns.read(table, status == Status.OK), None
        if numbers.keys() >= {"effect", "se"}:
            is_gap = are_fillers(numbers["effect"], numbers["se"])
            status[is_gap] = Status.NOT_TESTED
            for values in numbers.values():
                values[is_gap] = np.nan
        names = {role: table.columns[place] for role, place in columns.places.items()}
        if numbers.keys() >= {"effect", "pvalue"} and not numbers.keys() & {"se", "statistic"}:
            _point_to_standard_errors(table, numbers)
        is_fold_change = columns.layout.tool not in (PLAIN.tool, "given") or "effect" not in names
        is_fold_change |= re.search(_NAMES_A_FOLD_CHANGE, str(names.get("effect"))) is not None
        if "effect" in numbers:
            ratios = None if log_base else _ratio_objection(numbers, names["effect"])
            log_base = log_base or columns.layout.log_base or _base_in_name(names["effect"])
            numbers |= _in_log2(numbers, log_base or 2, names.get("se"))
        else:
            log_base = None
        passed_over = [
            name
            for place, (name, kind) in enumerate(table.dtypes.items())
            if pd.api.types.is_float_dtype(kind) and place not in columns.places.values()
        ]
        return cls(
            columns,
            numbers,
            status,
            log_base,
            ratios,
            names.get("pvalue"),
            names.get("adjusted"),
            is_fold_change,
            passed_over,
        )

    @np.errstate(**_QUIETLY)
    def contrast(self, name: str, genes: pd.Index, rows: IntArray) -> Contrast:
        """The contrast of these rows."""
        is_whole = len(rows) == len(self.status)
        numbers = {role: one if is_whole else one[rows] for role, one in self.numbers.items()}
        expression = numbers.get("expression")
        if "log_expression" in numbers:
            expression = 2 ** np.clip(numbers["log_expression"], -1000, 1000)
        signed = numbers.get("effect", numbers.get("z"))
        if self.ratio_objection is not None and "pvalue" in numbers:
            numbers = {role: numbers[role] for role in numbers.keys() & {"pvalue", "adjusted"}}
        evidence = interpret(numbers, self.columns.layout, genes)
        self._warn_if_adjusted(numbers, evidence)

        reasons = {}
        if expression is not None:
            reasons[Status.NO_COUNTS] = expression == 0
        if "pvalue" in numbers and signed is not None:
            reasons[Status.MISSING_PVALUE] = np.isnan(evidence.pvalue) & np.isfinite(signed)
        group = Group(
            name,
            se_origin=evidence.se_origin,
            uniform_null=evidence.uniform_null,
            objections=self._objections(numbers, evidence),
            terms=evidence.terms,
            adjusted_name=str(self.adjusted_name) if "adjusted" in numbers else None,
        )
        status = self.status[rows]
        status = np.where(status == Status.OK, first_reason(len(rows), reasons), status)
        arrays = evidence.effect, evidence.se, evidence.df, evidence.z, evidence.pvalue
        return Contrast(group, genes, status, *arrays, expression, adjusted=numbers.get("adjusted"))

    def _objections(self, numbers: Numbers, evidence: Evidence) -> tuple[Objection, ...]:
        if self.columns.layout.is_shrunk:
            return (_ONLY_SVALUES,)
        if self.ratio_objection is not None and "pvalue" not in numbers:
            return (replace(self.ratio_objection, needs=EVERY_NEED),)
        pvalue, adjusted = evidence.pvalue, numbers.get("adjusted")
        if not evidence.uniform_null and evidence.z is not None:
            pvalue, adjusted = z_to_p(evidence.z), None
        signed = numbers.get("effect", numbers.get("z"))
        selected = top_genes_only(pvalue, signed, adjusted, is_fold_change="effect" in numbers)
        # The first is the one that the user hears of, so causes come before their symptoms.
        causes = [one for one in evidence.objections if one.kind == "columns disagree"]
        others = [one for one in evidence.objections if one not in causes]
        if evidence.z is None and not others and self.passed_over:
            refusal = Message(
                "This method needs the direction of each effect, and the table has only p-values "
                "under known headings. If one of {names} holds fold changes, name it with "
                "`effect=`; or use qvalue.",
                names=listing(self.passed_over, 12),
            )
            others = [Objection("only p-values", ("effects", "z"), refusal)]
        return *filter(None, [self.ratio_objection]), *causes, *selected, *others

    def _warn_if_adjusted(self, numbers: Numbers, evidence: Evidence) -> None:
        """Judge the p-values by name and ties, where `interpret` had no score to check them by."""
        if "pvalue" not in numbers or evidence.se_origin not in ("none", "approximate"):
            return
        if "z" in numbers or not evidence.uniform_null:
            return
        pvalue, adjusted = numbers["pvalue"], numbers.get("adjusted")
        has_other_adjusted = adjusted is not None and not np.array_equal(pvalue, adjusted, True)
        if sounds_adjusted(self.pvalue_name):
            finding = "sounds like p-values that are adjusted already"
        elif not has_other_adjusted and looks_adjusted(pvalue):
            finding = "has the long runs of equal values that adjusted p-values have"
        else:
            return
        remedy = ": name the raw ones with `pvalue=`."
        if not any(map(may_be_raw, self.passed_over)):
            remedy = ", and the table has no others. " + WITHOUT_RAW_PVALUES
        warn(
            "adjusted twice",
            "{name!r} {finding}. If they are adjusted, real effects will be missed" + remedy,
            name=self.pvalue_name,
            finding=finding,
        )
