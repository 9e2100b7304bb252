"""Which rows are compared with which. Every comparison is weights on the conditions' means.

A condition is a group of `groupby`, at one level of any interaction. A group against a reference or
the rest, an interaction, an omnibus test and named weights differ only in how those are made.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import pandas as pd

from omicsfdr._model.contrast import Contrast
from omicsfdr._model.contrasts import chosen_groups
from omicsfdr._sources.matrix.labels import Labels, column_named, obs_column, quantities
from omicsfdr._utils.arguments import as_names
from omicsfdr._utils.messages import InputError, Message, about, inform, input_error, listing, warn
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, IntArray

if TYPE_CHECKING:
    from anndata import AnnData

REST = "rest"


class Untestable(Exception):
    """One comparison can't be made, though the others may be. It takes a `Message`'s arguments."""

    def __init__(self, template: str, /, **facts: object) -> None:
        super().__init__(Message(template, **facts))


@dataclass(frozen=True)
class Comparison:
    """Weights on some sides' means, or on their slopes if `groupby` is a number.

    A side is one condition, or all those of the rest, which are averaged by their sizes.
    """

    name: str
    # The level of the split.
    level: int
    # Each side's conditions, and whether it counts as the group and not as its reference.
    sides: Sequence[IntArray]
    is_tested: BoolArray
    # Terms × sides. Only an omnibus test may have several terms.
    weights: FloatArray
    # The tested group, or the name that the weights were given.
    label: str


class _Factor(NamedTuple):
    """A comparison's part that concerns the groups, or the levels of the interaction."""

    label: str
    sides: Sequence[IntArray]
    weights: FloatArray


@dataclass(frozen=True)
class Grouping:
    """The comparisons to make within each level of `split`."""

    groupby: str
    groups: Labels
    tested: list[str]
    reference: str | None  # None stands for all the other groups.
    split: Labels | None = None
    # Each row's number, where a slope is tested. All rows that have one are then a single group.
    numbers: FloatArray | None = None
    # For each of the `tested` names, if they aren't groups: a weight for each group.
    weights: FloatArray | None = None
    # The levels of the `interaction` column, and the code of its reference level.
    strata: Labels | None = None
    base: int = 0
    # The name of one test of all groups, or of all terms of the interaction, if that is asked for.
    omnibus: str | None = None
    # Whether it shares its result with another, so that even a lone comparison needs its name.
    has_company: bool = False

    @classmethod
    def of(
        cls,
        adata: "AnnData",
        groupby: str,
        groups: object,
        reference: object,
        rows: BoolArray | None = None,
    ) -> Self:
        """Each group against the reference, among these `rows`."""
        labels = _groups(adata, groupby, rows)
        name = labels.spelled(reference)
        if name != REST and name not in labels.names:
            raise input_error(
                '`reference={name!r}` isn\'t a group of {column}. Choose "rest" or one of {names}.',
                name=name,
                column=column_named(groupby),
                names=listing(labels.names),
            )
        if name == REST and REST in labels.names:
            warn(
                "group named rest",
                "`reference='rest'` means all other groups, not the group named 'rest'. Rename "
                "that group to use it as the reference.",
            )
        control = None if name == REST else name
        if groups is not None and not (isinstance(groups, str) and groups == "all"):
            groups = [labels.spelled(one) for one in as_names(groups)]
        tested = [group for group in chosen_groups(labels.names, groups) if group != control]
        if not tested:
            raise InputError(f"groups holds only the reference {name!r}. Name another group.")
        return cls(groupby, labels, tested, control)

    @classmethod
    def by_weights(
        cls,
        adata: "AnnData",
        groupby: str,
        contrasts: Mapping[str, Mapping[str, float]],
        rows: BoolArray,
    ) -> Self:
        """Named weights on the groups."""
        labels = _groups(adata, groupby, rows)
        weights = np.zeros((len(contrasts), len(labels.names)))
        for own, (name, given) in zip(weights, contrasts.items(), strict=True):
            for level, weight in given.items():
                if labels.spelled(level) not in labels.names:
                    raise input_error(
                        "The contrast {name!r} names {level!r}, which isn't a group of {column}. "
                        "Choose from {names}.",
                        name=name,
                        level=level,
                        column=column_named(groupby),
                        names=listing(labels.names, 20),
                    )
                own[labels.names.index(labels.spelled(level))] += weight
            if not own.any():
                raise InputError(f"The contrast {name!r} sets a group against itself. Name two.")
        return cls(groupby, labels, list(contrasts), None, weights=weights)

    @classmethod
    def along(cls, adata: "AnnData", groupby: str, rows: BoolArray, *, has_unit: bool) -> Self:
        """The slope on a numeric column."""
        column = obs_column(adata, groupby, "groupby").astype(object).where(rows)
        if has_unit:
            column = pd.Series(quantities(adata, groupby, rows))
        numbers = pd.to_numeric(column, errors="coerce").to_numpy(np.float64, na_value=np.nan)
        if (is_text := np.isnan(numbers) & column.notna() & (column != "")).any():
            raise input_error(
                "`continuous=True` needs numbers, but {column} holds {names}. Leave it out to "
                "compare groups, or drop a unit with `numeric={groupby!r}`.",
                column=column_named(groupby),
                groupby=groupby,
                names=listing(column[is_text].unique()),
            )
        labels = Labels(np.where(np.isfinite(numbers), 0, -1), [groupby])
        return cls(groupby, labels, [groupby], None, numbers=numbers)

    def interacting_with(
        self, adata: "AnnData", column: str, reference: object, rows: BoolArray
    ) -> Self:
        """The same effects at each level of a column, less those at its reference level."""
        strata = Labels.of(adata, column, "interaction", rows)
        _refuse_measurements(
            adata, column, strata, "Bin them, or swap it with `groupby`, and use `continuous=True`."
        )
        if len(strata.names) < 2:
            raise input_error(
                "{column} has only {names}, so no effect can differ by it. Choose a column with "
                "two or more levels.",
                column=column_named(column),
                names=listing(strata.names),
            )
        name = strata.names[0] if reference is None else strata.spelled(reference)
        if name not in strata.names:
            raise input_error(
                "`interaction_reference={name!r}` isn't a level of {column}. Choose one of "
                "{names}.",
                name=name,
                column=column_named(column),
                names=listing(strata.names),
            )
        if reference is None and self.omnibus is None:
            inform(
                "interaction",
                "Each effect is set against that at {name!r}, the first level of {column!r}. "
                "`interaction_reference` names another.",
                name=name,
                column=column,
            )
        return replace(self, strata=strata, base=strata.names.index(name))

    @property
    def has_direction(self) -> bool:
        """Whether each effect says how much higher some samples are than the others."""
        return self.numbers is None and self.strata is None and self.omnibus is None

    @property
    def stratum_count(self) -> int:
        return 1 if self.strata is None else len(self.strata.names)

    @property
    def shape(self) -> tuple[int, int]:
        """Levels of the split × conditions."""
        levels = 1 if self.split is None else len(self.split.names)
        return levels, len(self.groups.names) * self.stratum_count

    @cached_property
    def codes(self) -> IntArray:
        """Each row's place in the flattened `shape`, or −1."""
        level, stratum = (0 if one is None else one.codes for one in (self.split, self.strata))
        places = level * self.shape[1] + self.groups.codes * self.stratum_count + stratum
        return np.where((self.groups.codes >= 0) & (level >= 0) & (stratum >= 0), places, -1)

    def places(self, comparison: Comparison) -> list[IntArray]:
        """Each side's places in the flattened `shape`."""
        return [comparison.level * self.shape[1] + side for side in comparison.sides]

    def names_of(self, conditions: IntArray) -> tuple[list[str], list[str]]:
        """Their groups; and their levels of the interaction, if there is one."""
        groups, strata = np.divmod(conditions, self.stratum_count)
        levels = [] if self.strata is None else [self.strata.names[code] for code in strata]
        return [self.groups.names[code] for code in groups], levels

    def run(self, test: Callable[[Comparison], Contrast]) -> tuple[list[Contrast], dict[str, str]]:
        """Make each comparison, and say why any had to be skipped."""
        contrasts, skipped = [], {}
        for comparison in self:
            with about(comparison.name):
                try:
                    contrasts.append(test(comparison))
                except Untestable as reason:
                    skipped[comparison.name] = reason.args[0]
                    warn("group too small", "Skipped, because {reason}", reason=reason.args[0])
        return contrasts, skipped

    def __iter__(self) -> Iterator[Comparison]:
        over_strata, count = self._over_strata(), self.stratum_count
        levels = [""] if self.split is None else self.split.names
        for (level, within), strata in product(enumerate(levels), over_strata):
            for groups in self._over_groups():
                # A name has only the parts that tell it from the others.
                parts = [within] if within else []
                if strata.label and (len(over_strata) > 1 or not within):
                    parts.append(strata.label)
                are_several = self.has_company or (len(self.tested) > 1 and self.omnibus is None)
                if are_several or not parts:
                    parts.append(groups.label)
                sides = [one * count + other for one, other in product(groups.sides, strata.sides)]
                is_tested = np.repeat(groups.weights[0] > 0, len(strata.sides))
                weights = np.kron(groups.weights, strata.weights).astype(float)
                yield Comparison(": ".join(parts), level, sides, is_tested, weights, groups.label)

    def _over_groups(self) -> Iterator[_Factor]:
        place = {name: index for index, name in enumerate(self.groups.names)}
        every = np.arange(len(place))
        if self.numbers is not None:
            yield _Factor(self.omnibus or self.groupby, [every], np.ones((1, 1)))
        elif self.weights is not None and self.omnibus is not None:
            yield _with_weights(self.omnibus, self.weights)
        elif self.weights is not None:
            yield from map(_with_weights, self.tested, self.weights[:, None])
        elif self.omnibus is not None:
            names = [*self.tested, *filter(None, [self.reference])]
            yield _against_last(self.omnibus, [place[name] for name in names])
        elif self.reference is not None:
            yield from (_against_last(n, [place[n], place[self.reference]]) for n in self.tested)
        else:
            for name in self.tested:
                yield _against_last(name, [place[name], np.delete(every, place[name])])

    def _over_strata(self) -> list[_Factor]:
        if self.strata is None:
            return [_Factor("", [np.zeros(1, np.intp)], np.ones((1, 1)))]
        others = [one for one in range(self.stratum_count) if one != self.base]
        if self.omnibus is not None:
            return [_against_last("", [*others, self.base])]
        return [_against_last(self.strata.names[one], [one, self.base]) for one in others]


def _against_last(label: str, sides: Sequence[int | IntArray]) -> _Factor:
    terms = len(sides) - 1
    if not terms:
        raise input_error(
            "An omnibus test needs two or more groups. Name more in `groups|--group`."
        )
    weights = np.hstack([np.eye(terms), -np.ones((terms, 1))])
    return _Factor(label, [np.atleast_1d(side) for side in sides], weights)


def _with_weights(label: str, weights: FloatArray) -> _Factor:
    used = np.flatnonzero(weights.any(axis=0))
    return _Factor(label, list(used[:, None]), weights[:, used])


def _groups(adata: "AnnData", groupby: str, rows: BoolArray | None) -> Labels:
    labels = Labels.of(adata, groupby, "groupby", rows)
    if len(labels.names) < 2:
        raise input_error(
            "{column} has only {names}, so there is nothing to compare. Choose a column with two "
            "or more groups.",
            column=column_named(groupby),
            names=listing(labels.names),
        )
    _refuse_measurements(
        adata, groupby, labels, "`continuous=True` tests the change for one unit of it."
    )
    return labels


def _refuse_measurements(adata: "AnnData", groupby: str, labels: Labels, remedy: str) -> None:
    """An age or a dose, most of whose values are met once, can't be meant as groups."""
    is_rare = np.bincount(labels.codes + 1)[1:] == 1
    is_numeric = pd.api.types.is_any_real_numeric_dtype(obs_column(adata, groupby, "groupby"))
    if is_numeric and is_rare.sum() > len(labels.codes) / 2:
        raise input_error(
            "{column} holds {count:,} different numbers, which aren't groups. " + remedy,
            column=column_named(groupby),
            count=len(labels.names),
        )
