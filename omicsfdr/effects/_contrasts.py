"""The one thing that sources make and methods take: all groups' contrasts, aligned by gene."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from omicsfdr._notices import Notice
from omicsfdr.effects._contrast import ARRAYS, AutoOrBool, Contrast, Group, Status, StatusArray
from omicsfdr.effects._names import chosen_groups, places, union
from omicsfdr.stats._numerics._arrays import FloatArray, one_row_if_shared


@dataclass(frozen=True)
class Origin:
    """What was compared with what, and where the numbers came from. None is unknown."""

    source: str
    layout: str | None = None
    # The column of `.obs` whose levels the groups are named after, which scanpy's plots look for.
    groupby: str | None = None
    compared: str | None = None
    reference: str = "rest"
    sample_key: str | None = None
    split_by: str | None = None
    replicates: str | None = None
    matrix: str | None = None
    scale: str | None = None
    layer: str | None = None
    use_raw: bool = False
    # The level of `compared` that was set against the reference, if there was just one.
    tested: str | None = None
    # Whether `compared` is a number, and each effect the change for one unit of it.
    continuous: bool = False
    donor_key: str | None = None
    # As it was asked for.
    decorrelate: AutoOrBool = False
    # Whether the user named the scale, which then holds for whatever reads the matrix later.
    is_scale_given: bool = False
    # The column whose levels' effects were set against that at its reference level.
    interaction: str | None = None
    interaction_reference: str | None = None
    omnibus: bool = False
    # Whether the groups are clusters that were found in the same data.
    are_clusters: bool = False


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Each array has a row for each group, or one for all, and a column for each gene."""

    genes: pd.Index
    groups: Sequence[Group]
    status: StatusArray
    arrays: Mapping[str, FloatArray]
    origin: Origin
    # False for one contrast with no name, such as a DESeq2 table.
    grouped: bool = True
    # Why each group that has no contrast was left out.
    skipped: Mapping[str, str] = field(default_factory=dict)
    # What was said in making them, which holds for whatever is fitted to them.
    notices: Sequence[Notice] = ()
    # Groups × groups: how a gene's errors correlate, with NaN where that isn't known.
    correlation: FloatArray | None = None
    # For each gene: the variance, in squared se, of a further error that it has in all groups.
    common_error: FloatArray | None = None

    @classmethod
    def align(cls, contrasts: Sequence[Contrast], origin: Origin, **facts: Any) -> Self:
        """Line contrasts up by gene name."""
        genes = union(contrasts[0].genes, (one.genes for one in contrasts), origin.source)
        status = np.full((len(contrasts), len(genes)), Status.NOT_IN_SOURCE, np.int8)
        arrays = {
            name: _blank(name, status.shape)
            for name, attribute in ARRAYS.items()
            if any(getattr(one, attribute) is not None for one in contrasts)
        }
        groups = []
        for row, contrast in enumerate(contrasts):
            where = places(contrast.genes, genes)
            status[row, where] = contrast.status
            own = {name: getattr(contrast, ARRAYS[name]) for name in arrays}
            lacks = tuple(name for name, values in own.items() if values is None)
            for name in own.keys() - lacks:
                arrays[name][row, where] = own[name]
            groups.append(replace(contrast.group, lacks=lacks))
        if "mean_expression" in arrays:
            arrays["mean_expression"] = one_row_if_shared(arrays["mean_expression"])
        return cls(genes, groups, status, arrays, origin, **facts)

    @cached_property
    def names(self) -> list[str]:
        return [group.name for group in self.groups]

    def __getitem__(self, row: int) -> Contrast:
        group = self.groups[row]
        arrays = {
            ARRAYS[name]: values[row % len(values)]
            for name, values in self.arrays.items()
            if name not in group.lacks
        }
        return Contrast(group, self.genes, self.status[row], **arrays)

    def __iter__(self) -> Iterator[Contrast]:
        return (self[row] for row in range(len(self.groups)))

    def only(self, groups: object) -> Self:
        """The groups that `groups=` asks for, as if the source had no others."""
        names = chosen_groups(self.names, groups)
        if groups is None or (names == self.names and not self.skipped):
            return self
        rows = [self.names.index(name) for name in names]
        subset = self.align([self[row] for row in rows], self.origin, grouped=self.grouped)
        return replace(
            subset,
            notices=[one for one in self.notices if one.group is None or one.group in names],
            correlation=None if self.correlation is None else self.correlation[np.ix_(rows, rows)],
            common_error=self.common_error,
        )

    def over(self, genes: pd.Index) -> Self:
        """The same for a list of genes that includes all of these."""
        if isinstance(where := places(self.genes, genes), slice):
            return self
        status = np.full((len(self.groups), len(genes)), Status.NOT_IN_SOURCE, np.int8)
        status[:, where] = self.status
        arrays = {name: _blank(name, (len(v), len(genes))) for name, v in self.arrays.items()}
        for name, values in arrays.items():
            values[:, where] = self.arrays[name]
        common = None
        if self.common_error is not None:
            common = np.zeros(len(genes))
            common[where] = self.common_error
        return replace(self, genes=genes, status=status, arrays=arrays, common_error=common)

    def forced(self) -> Self:
        """With each objection that can be overridden turned into a warning, for good."""
        groups, notices = [], list(self.notices)
        for group in self.groups:
            name = group.name if self.grouped else None
            notices += [Notice(o.kind, o.doubt, True, name) for o in group.objections if o.doubt]
            firm = tuple(objection for objection in group.objections if not objection.doubt)
            groups.append(replace(group, objections=firm))
        return replace(self, groups=groups, notices=notices)


def _blank(name: str, shape: tuple[int, ...]) -> FloatArray:
    # A contrast with no df has normal noise.
    return np.full(shape, np.inf if name == "df" else np.nan)
