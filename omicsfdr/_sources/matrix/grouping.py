"""Which rows are compared with which: the groups of `.obs`, each against a reference."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from omicsfdr._model.contrast import Contrast
from omicsfdr._model.contrasts import chosen_groups
from omicsfdr._utils.messages import InputError, Message, about, inform, input_error, listing, warn
from omicsfdr.stats._numerics.arrays import FloatArray, IntArray

if TYPE_CHECKING:
    from anndata import AnnData

REST = "rest"


def obs_column(adata: "AnnData", column: str, argument: str) -> pd.Series:
    """The column that an argument names."""
    if not isinstance(column, str) or column not in adata.obs.columns:
        raise input_error(
            "`" + argument + "={column!r}` isn't a column of adata.obs, which has {names}.",
            column=column,
            names=listing(adata.obs.columns, 20),
        )
    values = adata.obs[column]
    if isinstance(values, pd.Series):
        return values
    # A lazily read object holds xarray columns, in which categories of numbers pass for numbers.
    is_categorical = isinstance(values.dtype, pd.CategoricalDtype)
    loaded = pd.Series(np.asarray(values), dtype="category" if is_categorical else None)
    return loaded.infer_objects()


@dataclass(frozen=True)
class Labels:
    """A column of `.obs` as codes into `names`, with −1 for rows that have no label."""

    codes: IntArray
    names: list[str]

    @classmethod
    def of(cls, adata: "AnnData", column: str, argument: str) -> "Labels":
        labels = pd.Categorical(obs_column(adata, column, argument)).remove_unused_categories()
        if "" in labels.categories:
            labels = labels.remove_categories([""])
        # Results are named by text, so 6 and "6" are one label.
        merged, names = pd.factorize(np.array([str(name) for name in labels.categories], object))
        return cls(np.append(merged, -1)[labels.codes], list(names))


class Untestable(Exception):
    """One comparison can't be made, though the others may be. It takes a `Message`'s arguments."""

    def __init__(self, template: str, /, **facts: object) -> None:
        super().__init__(Message(template, **facts))


@dataclass(frozen=True)
class Sides:
    """One comparison: the rows whose `Grouping.codes` is `own`, against those with the `others`."""

    name: str
    # The level of the split.
    level: int
    own: int
    others: IntArray
    # In an interaction: the level at which the effect is set against that at the base.
    stratum: int = 0


@dataclass(frozen=True)
class Grouping:
    """Each tested group against the reference, within each level of `split`."""

    groupby: str
    groups: Labels
    tested: list[str]
    reference: str | None  # None stands for all the other groups.
    split: Labels | None
    # Each row's number, where a slope is tested. All rows that have one are then a single group.
    numbers: FloatArray | None = None
    # The levels of the `interaction` column, and the code of its reference level.
    strata: Labels | None = None
    base: int = 0
    # The name of one test of all groups, or of all terms of the interaction, if that is asked for.
    omnibus: str | None = None

    @classmethod
    def of(
        cls, adata: "AnnData", groupby: str, groups: object, reference: object, split_by: str | None
    ) -> "Grouping":
        labels = Labels.of(adata, groupby, "groupby")
        if len(labels.names) < 2:
            raise InputError(
                f"adata.obs[{groupby!r}] has only {listing(labels.names)}, so there is nothing to "
                "compare. Choose a column with two or more groups."
            )
        _refuse_measurements(
            adata, groupby, labels, "`continuous=True` tests the change for one unit of it."
        )
        name = str(reference)
        if name != REST and name not in labels.names:
            raise input_error(
                '`reference={name!r}` isn\'t a group of adata.obs[{groupby!r}]. Choose "rest" '
                "or one of {names}.",
                name=name,
                groupby=groupby,
                names=listing(labels.names),
            )
        if name == REST and REST in labels.names:
            warn(
                "group named rest",
                "`reference='rest'` means all other groups, not the group named 'rest'. Rename "
                "that group to use it as the reference.",
            )
        control = None if name == REST else name
        tested = [group for group in chosen_groups(labels.names, groups) if group != control]
        if not tested:
            raise InputError(f"groups holds only the reference {name!r}. Name another group.")
        return cls(groupby, labels, tested, control, _split(adata, groupby, split_by))

    @classmethod
    def along(cls, adata: "AnnData", groupby: str, split_by: str | None) -> "Grouping":
        """The slope on a numeric column."""
        column = obs_column(adata, groupby, "groupby").astype(object)
        numbers = pd.to_numeric(column, errors="coerce").to_numpy(np.float64, na_value=np.nan)
        if (is_text := np.isnan(numbers) & column.notna() & (column != "")).any():
            raise input_error(
                "`continuous=True` needs numbers, but adata.obs[{groupby!r}] holds {names}. "
                "Leave it out to compare groups.",
                groupby=groupby,
                names=listing(column[is_text].unique()),
            )
        labels = Labels(np.where(np.isfinite(numbers), 0, -1), [groupby])
        return cls(groupby, labels, [groupby], None, _split(adata, groupby, split_by), numbers)

    def interacting_with(self, adata: "AnnData", column: str, reference: object) -> "Grouping":
        """The same effects at each level of a column, less those at its reference level."""
        strata = Labels.of(adata, column, "interaction")
        _refuse_measurements(
            adata, column, strata, "Bin them, or swap it with `groupby`, and use `continuous=True`."
        )
        if len(strata.names) < 2:
            raise InputError(
                f"adata.obs[{column!r}] has only {listing(strata.names)}, so no effect can differ "
                "by it. Choose a column with two or more levels."
            )
        name = strata.names[0] if reference is None else str(reference)
        if name not in strata.names:
            raise input_error(
                "`interaction_reference={name!r}` isn't a level of adata.obs[{column!r}]. "
                "Choose one of {names}.",
                name=name,
                column=column,
                names=listing(strata.names),
            )
        if reference is None and not self.is_omnibus:
            inform(
                "interaction",
                "Each effect is set against that at {name!r}, the first level of {column!r}. "
                "`interaction_reference` names another.",
                name=name,
                column=column,
            )
        return replace(self, strata=strata, base=strata.names.index(name))

    @property
    def is_omnibus(self) -> bool:
        return self.omnibus is not None

    @property
    def is_continuous(self) -> bool:
        return self.numbers is not None

    @property
    def has_two_sides(self) -> bool:
        return not self.is_continuous and self.strata is None and not self.is_omnibus

    @property
    def has_others(self) -> bool:
        """Whether some comparison leaves out a group, or a level of the interaction."""
        if self.is_omnibus:
            return len(self.tested) + (self.reference is not None) < self.shape[1]
        return self.stratum_count > 2 or (self.reference is not None and self.shape[1] > 2)

    @property
    def stratum_count(self) -> int:
        return 1 if self.strata is None else len(self.strata.names)

    @cached_property
    def stratum_codes(self) -> IntArray:
        """Each row's level of the interaction, or 0 if there is none."""
        return np.zeros_like(self.groups.codes) if self.strata is None else self.strata.codes

    @property
    def shape(self) -> tuple[int, int]:
        """Levels of the split × groups."""
        return 1 if self.split is None else len(self.split.names), len(self.groups.names)

    @cached_property
    def codes(self) -> IntArray:
        """Each row's place in the flattened `shape`, or −1."""
        level = 0 if self.split is None else self.split.codes
        labelled = (self.groups.codes >= 0) & (level >= 0) & (self.stratum_codes >= 0)
        return np.where(labelled, level * self.shape[1] + self.groups.codes, -1)

    def run(self, test: Callable[[Sides], Contrast]) -> tuple[list[Contrast], dict[str, str]]:
        """Make each comparison, and say why any had to be skipped."""
        contrasts, skipped = [], {}
        for sides in self:
            with about(sides.name):
                try:
                    contrasts.append(test(sides))
                except Untestable as reason:
                    skipped[sides.name] = reason.args[0]
                    warn("group too small", "Skipped, because {reason}", reason=reason.args[0])
        if not contrasts:
            name, why = next(iter(skipped.items()))
            raise input_error("No comparison can be made. For {name!r}, {why}", name=name, why=why)
        return contrasts, skipped

    def __iter__(self) -> Iterator[Sides]:
        place = {name: index for index, name in enumerate(self.groups.names)}
        strata = [one for one in range(self.stratum_count) if one != self.base] or [0]
        for level, labels in enumerate(np.arange(np.prod(self.shape)).reshape(self.shape)):
            within = [] if self.split is None else [self.split.names[level]]
            if self.omnibus is not None:
                groups = [*self.tested, *filter(None, [self.reference])]
                chosen = labels[[place[group] for group in groups]]
                yield Sides((*within, self.omnibus)[0], level, chosen[0], chosen[1:])
                continue
            for stratum, group in product(strata, self.tested):
                own = labels[place[group]]
                others = labels[labels != own]
                if self.reference is not None:
                    others = labels[[place[self.reference]]]
                # A name has only the parts that tell it from the others.
                parts = list(within)
                if self.strata is not None and (len(strata) > 1 or not within):
                    parts.append(self.strata.names[stratum])
                if len(self.tested) > 1 or not parts:
                    parts.append(group)
                yield Sides(": ".join(parts), level, own, others, stratum)


def _split(adata: "AnnData", groupby: str, split_by: str | None) -> Labels | None:
    if split_by == groupby:
        raise input_error("`split_by` and `groupby` must be different columns.")
    return None if split_by is None else Labels.of(adata, split_by, "split_by")


def _refuse_measurements(adata: "AnnData", groupby: str, labels: Labels, remedy: str) -> None:
    """An age or a dose, most of whose values are met once, can't be meant as groups."""
    is_rare = np.bincount(labels.codes + 1)[1:] == 1
    is_numeric = pd.api.types.is_any_real_numeric_dtype(obs_column(adata, groupby, "groupby"))
    if is_numeric and is_rare.sum() > len(labels.codes) / 2:
        raise input_error(
            "adata.obs[{groupby!r}] holds {count:,} different numbers, which aren't groups. "
            + remedy,
            groupby=groupby,
            count=len(labels.names),
        )
