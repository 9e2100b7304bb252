"""The arguments of a contrast: checked, and as plain values that can be stored and used again."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from omicsfdr._model.contrast import AutoOrBool
from omicsfdr._sources.matrix.grouping import REST
from omicsfdr._sources.matrix.matrix import Scale
from omicsfdr._utils.arguments import as_count, as_names, as_number, check_choice
from omicsfdr._utils.messages import InputError, input_error, listing, warn

Rows = Literal["auto", "cells", "samples"]
# Thirds that were typed with six digits still add to zero.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class ContrastOptions:
    """See `omicsfdr.tl.contrast`."""

    groupby: str
    groups: Any = None
    reference: object = REST
    contrasts: Mapping[str, Mapping[str, float]] | None = None
    sample_key: str | None = None
    split_by: str | None = None
    subset: Mapping[str, Any] | None = None
    exclude: Sequence[str] | None = None
    scale: Scale | Literal["auto"] = "auto"
    layer: str | None = None
    use_raw: bool | None = None
    min_cells: int = 5
    min_counts: float = 5.0
    rows: Rows = "auto"
    adjust_for: Sequence[str] | None = None
    categorical: Sequence[str] | None = None
    numeric: Sequence[str] | None = None
    paired: bool | str | None = None
    continuous: bool = False
    decorrelate: AutoOrBool = "auto"
    pool: AutoOrBool = "auto"
    interaction: str | None = None
    interaction_reference: object = None
    omnibus: bool = False
    center: AutoOrBool = "auto"

    def checked(self) -> Self:
        """The same in their standard forms, or an error if they don't go together."""
        check_choice(self.scale, "scale", ["auto", "counts", "normalized", "log1p", "log"])
        check_choice(self.rows, "rows", ["auto", "cells", "samples"])
        if not isinstance(self.paired, bool | np.bool_ | str | None):
            raise InputError(
                f"paired must be None, True, False or a column's name, not {self.paired!r}."
            )
        if not isinstance(self.subset, Mapping | None):
            raise InputError(
                f"subset must map columns to values, as {{'tissue': 'liver'}}, not {self.subset!r}."
            )
        base = self.interaction_reference
        options = replace(
            self,
            groups=_groups(self.groups),
            reference=str(self.reference),
            contrasts=None if self.contrasts is None else _named_weights(self.contrasts),
            subset={name: as_names(one) for name, one in (self.subset or {}).items()} or None,
            exclude=None if self.exclude is None else as_names(self.exclude) or None,
            min_cells=as_count(self.min_cells, "min_cells", 1),
            min_counts=as_number(self.min_counts, "min_counts", 0),
            adjust_for=None if self.adjust_for is None else as_names(self.adjust_for),
            categorical=None if self.categorical is None else as_names(self.categorical),
            numeric=None if self.numeric is None else as_names(self.numeric),
            continuous=bool(self.continuous),
            decorrelate=_auto_or_bool(self.decorrelate, "decorrelate"),
            pool=_auto_or_bool(self.pool, "pool"),
            interaction_reference=None if base is None else str(base),
            omnibus=bool(self.omnibus),
            center=_auto_or_bool(self.center, "center"),
        )
        options._refuse_conflicts()
        return options

    @property
    def needs_samples(self) -> bool:
        """Whether anything was asked for that can't be done across cells."""
        designed = self.adjust_for, self.paired, self.continuous, self.interaction, self.omnibus
        insists = True in (self.decorrelate, self.pool)
        return any(designed) or insists or self.contrasts is not None or self.scale == "log"

    def _refuse_conflicts(self) -> None:
        groupby, names_groups = self.groupby, self.groups is not None or self.reference != REST
        if self.sample_key is not None and self.sample_key in (groupby, self.split_by):
            raise input_error(
                "`sample_key` must name the replicates, such as donors, not the groups."
            )
        if self.split_by == groupby:
            raise input_error("`split_by` and `groupby` must be different columns.")
        if self.continuous and (names_groups or self.contrasts):
            raise input_error(
                "`continuous=True` tests a slope, so leave out `reference` and `groups|--group`, "
                "and any `contrasts`."
            )
        if self.contrasts and names_groups:
            raise input_error(
                "`contrasts` says what is compared with what, so leave out `reference` and "
                "`groups|--group`."
            )
        others = groupby, self.split_by, self.sample_key, self.paired
        if self.interaction is not None and self.interaction in others:
            raise input_error(
                "`interaction` must be another column than `groupby`, `split_by` and those of "
                "the replicates."
            )
        if self.interaction is None and self.interaction_reference is not None:
            raise input_error("`interaction_reference` needs `interaction`, its column.")
        if groupby in (*(self.adjust_for or ()), self.paired):
            raise input_error(
                "{groupby!r} is the column being tested, so it can't be in `adjust_for` or "
                "`paired` too.",
                groupby=groupby,
            )
        if both := set(self.categorical or ()) & set(self.numeric or ()):
            raise input_error(
                "{names} can't be both `categorical` and `numeric`.", names=listing(both)
            )
        if self.omnibus and self.decorrelate is True:
            raise input_error(
                "An omnibus test can't be decorrelated. Leave out `decorrelate=True`."
            )


def _groups(groups: Any) -> str | list[str] | None:
    if groups is None or isinstance(groups, str):
        return groups
    values = groups.values() if isinstance(groups, Mapping) else ()
    is_series = isinstance(groups, pd.Series) and groups.dtype.kind in "fi" and not groups.sum()
    if (is_series and groups.any()) or any(isinstance(one, Real | Mapping) for one in values):
        raise InputError(
            "groups takes names, and these weights would be ignored. Pass them as "
            'contrasts={"name": {"A": 0.5, "B": 0.5, "C": -1}}.'
        )
    return as_names(groups)


def _named_weights(contrasts: object) -> dict[str, dict[str, float]]:
    is_nested = isinstance(contrasts, Mapping) and all(
        isinstance(one, Mapping | pd.Series) for one in contrasts.values()
    )
    if not (is_nested and contrasts):
        raise InputError(
            "contrasts must map each name to the groups' weights, as in "
            '{"AB - C": {"A": 0.5, "B": 0.5, "C": -1}}. A formula is never evaluated.'
        )
    assert isinstance(contrasts, Mapping)
    named = {str(name): _weights(str(name), own.items()) for name, own in contrasts.items()}
    if len(named) < len(contrasts) or "" in named:
        raise InputError("Each of the contrasts needs a name of its own.")
    return named


def _weights(name: str, given: Iterable[tuple[object, object]]) -> dict[str, float]:
    weights: dict[str, float] = {}
    for level, weight in given:
        number = as_number(weight, f"The weight of {str(level)!r} in {name!r}")
        weights[str(level)] = weights.get(str(level), 0) + number
    total, size = math.fsum(weights.values()), math.fsum(map(abs, weights.values()))
    if not size:
        raise InputError(f"The contrast {name!r} has no weight but 0. Give two groups one.")
    if abs(total) > _ROUNDING * size:
        raise InputError(
            f"The weights of the contrast {name!r} add to {total:.3g}, so it would measure how "
            "highly genes are expressed, and not a difference. Make them add to 0, as 0.5, 0.5 "
            "and -1 do."
        )
    return weights


def _auto_or_bool(value: object, name: str) -> AutoOrBool:
    if value is None:
        warn(
            "none for " + name,
            '{name}=None was taken for False. Pass False to say so, or "auto" for the default.',
            name=name,
        )
    if not isinstance(value, str):
        return bool(value)
    check_choice(value, f"{name}, unless True or False,", ["auto"])
    return "auto"
