"""The numbers in one set of columns, and the contrast that some of their rows make."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from omicsfdr._notices import warn
from omicsfdr._wording import Message, listing
from omicsfdr.effects._contrast import (
    EVERY_NEED,
    Contrast,
    Group,
    Objection,
    Status,
    StatusArray,
    first_reason,
)
from omicsfdr.effects.tables._columns import Columns
from omicsfdr.effects.tables._completeness import top_genes_only
from omicsfdr.effects.tables._evidence import Evidence, Numbers
from omicsfdr.effects.tables._interpreting import interpret
from omicsfdr.effects.tables._layouts import LogBase, names_for, simplified
from omicsfdr.effects.tables._left_out import left_out
from omicsfdr.effects.tables._marks import looks_adjusted
from omicsfdr.effects.tables._scale import base_in_name, in_log2, ratio_objection
from omicsfdr.stats._input import are_fillers
from omicsfdr.stats._numerics._arrays import IntArray
from omicsfdr.stats._numerics._tails import z_to_p

_ADJUSTED_NAMES = names_for("adjusted") | {"fdr", "qvalues", "padjust", "adjp", "bh"}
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
    """`numbers` are keyed by role, and in log2."""

    columns: Columns
    numbers: Numbers
    # Why each row is no test, or OK.
    status: StatusArray
    # The scale that the effects came on, or None if it had to be assumed.
    log_base: LogBase | None
    ratios: Objection | None
    pvalue_name: object
    # The columns of numbers that play no role.
    passed_over: list[Hashable]

    @classmethod
    @np.errstate(**_QUIETLY)
    def read(
        cls, table: pd.DataFrame, columns: Columns, genes: pd.Index, log_base: LogBase | None
    ) -> Self:
        """The user's `log_base` comes before the layout's, and that before a heading's."""
        status = left_out(table, columns, genes)
        numbers, ratios = columns.read(table, status == Status.OK), None
        if numbers.keys() >= {"effect", "se"}:
            is_gap = are_fillers(numbers["effect"], numbers["se"])
            status[is_gap] = Status.NOT_TESTED
            for values in numbers.values():
                values[is_gap] = np.nan
        names = {role: table.columns[place] for role, place in columns.places.items()}
        if "effect" in numbers:
            ratios = None if log_base else ratio_objection(numbers, names["effect"])
            log_base = log_base or columns.layout.log_base or base_in_name(names["effect"])
            numbers |= in_log2(numbers, log_base or 2, names.get("se"))
        else:
            log_base = None
        passed_over = [
            name
            for place, (name, kind) in enumerate(table.dtypes.items())
            if pd.api.types.is_float_dtype(kind) and place not in columns.places.values()
        ]
        return cls(columns, numbers, status, log_base, ratios, names.get("pvalue"), passed_over)

    @np.errstate(**_QUIETLY)
    def contrast(self, name: str, genes: pd.Index, rows: IntArray) -> Contrast:
        """The contrast of these rows."""
        is_whole = len(rows) == len(self.status)
        numbers = {role: one if is_whole else one[rows] for role, one in self.numbers.items()}
        expression = numbers.get("expression")
        if "log_expression" in numbers:
            expression = 2 ** np.clip(numbers["log_expression"], -1000, 1000)
        signed = numbers.get("effect", numbers.get("z"))
        if self.ratios is not None and "pvalue" in numbers:
            numbers = {role: numbers[role] for role in numbers.keys() & {"pvalue", "adjusted"}}
        evidence = interpret(numbers, self.columns.layout, genes)
        self._warn_if_adjusted(numbers, evidence)

        reasons = {}
        if expression is not None:
            reasons[Status.NO_COUNTS] = expression == 0
        if "pvalue" in numbers and signed is not None:
            reasons[Status.MISSING_PVALUE] = np.isnan(evidence.pvalue) & np.isfinite(signed)
        objections = self._objections(numbers, evidence)
        facts = evidence.se_origin, evidence.uniform_null, objections
        group = Group(name, (0, 0), *facts, terms=evidence.terms)
        status = self.status[rows]
        status = np.where(status == Status.OK, first_reason(len(rows), reasons), status)
        arrays = evidence.effect, evidence.se, evidence.df, evidence.z, evidence.pvalue
        return Contrast(group, genes, status, *arrays, expression)

    def _objections(self, numbers: Numbers, evidence: Evidence) -> tuple[Objection, ...]:
        if self.columns.layout.is_shrunk:
            return (_ONLY_SVALUES,)
        if self.ratios is not None and "pvalue" not in numbers:
            return (Objection(self.ratios.kind, EVERY_NEED, self.ratios.refusal),)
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
        return *filter(None, [self.ratios]), *causes, *selected, *others

    def _warn_if_adjusted(self, numbers: Numbers, evidence: Evidence) -> None:
        """Where a score can check the p-values, it has."""
        if "pvalue" not in numbers or evidence.se_origin not in ("none", "approximate"):
            return
        if "z" in numbers or not evidence.uniform_null:
            return
        pvalue, adjusted = numbers["pvalue"], numbers.get("adjusted")
        if simplified(self.pvalue_name) in _ADJUSTED_NAMES:
            finding = "sounds like p-values that are adjusted already"
        elif (adjusted is None or np.array_equal(pvalue, adjusted, True)) and looks_adjusted(
            pvalue
        ):
            finding = "has the long runs of equal values that adjusted p-values have"
        else:
            return
        warn(
            "adjusted twice",
            "{name!r} {finding}. If they are adjusted, real effects will be missed: name the raw "
            "ones with `pvalue=`.",
            name=self.pvalue_name,
            finding=finding,
        )
