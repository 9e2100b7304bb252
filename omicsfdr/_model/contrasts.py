"""The one thing that sources make and methods take: all groups' contrasts, aligned by gene name."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from omicsfdr._model.contrast import ARRAYS, AutoOrBool, Contrast, Group, Status, StatusArray
from omicsfdr._utils.arguments import as_names
from omicsfdr._utils.messages import InputError, Notice, listing
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, IntArray, one_row_if_shared

if TYPE_CHECKING:
    from anndata import AnnData

# HTSeq's totals, as it writes them now, as it once did and as R renames them; STAR's; and sums.
_HTSEQ = "no_feature", "ambiguous", "too_low_aQual", "not_aligned", "alignment_not_unique"
_SUMMARY_ROWS = [prefix + name for name in _HTSEQ for prefix in ("__", "", "X__")]
_SUMMARY_ROWS += ["N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous", "Unassigned"]
_SUMMARY_ROWS += [
    f"Unassigned_{why}"
    for why in "Ambiguity MappingQuality MultiMapping NoFeatures Unmapped".split()
]
_SUMMARY_ROWS += ["Total", "TOTAL", "total", "Totals", "Grand Total", "Sum", "Average", "Mean"]
# The layer whose name says that its values are counts, though they aren't whole.
ESTIMATED_COUNTS = "estimated_counts"


def chosen_groups(available: Sequence[str], wanted: object) -> list[str]:
    """The groups that `groups=` asks for: one name, several, or None for all."""
    if wanted is None or (isinstance(wanted, str) and wanted == "all" and "all" not in available):
        return list(available)
    names = as_names(wanted)
    if unknown := [name for name in names if name not in available]:
        raise InputError(f"No group is named {listing(unknown)}. Choose from {listing(available)}.")
    if not names:
        raise InputError("groups is empty. Leave it out to use every group.")
    return names


def require_unique(genes: pd.Index, where: str) -> pd.Index:
    """Refuse names by which genes can't be matched."""
    if genes.has_duplicates:
        raise InputError(
            f"Genes are matched by name, but {where} repeats "
            f"{listing(genes[genes.duplicated()].unique())}. Make the names unique, as with "
            "adata.var_names_make_unique(), before testing."
        )
    return genes


def union(genes: pd.Index, others: Iterable[pd.Index], where: str) -> pd.Index:
    """`genes`, and then any others. Names may repeat only if all the lists are the same."""
    for index in others:
        if not index.equals(genes):
            added = index[~require_unique(index, where).isin(genes)]
            genes = require_unique(genes, "adata.var_names").append(added)
    return genes


def places(some: pd.Index, genes: pd.Index) -> IntArray | slice:
    """Where some genes stand among all."""
    return slice(None) if some.equals(genes) else genes.get_indexer(some)


def is_summary_row(names: pd.Index | pd.Series) -> BoolArray:
    """Which names are those of a counting tool's or a spreadsheet's totals."""
    return pd.Index(names, dtype=object).isin(_SUMMARY_ROWS)


def gene_index(adata: "AnnData") -> pd.Index:
    """`var_names`, which are only numbers in an object that was read lazily without its index."""
    return adata.var_names if isinstance(adata.var, pd.DataFrame) else adata.var.true_index


def row_index(adata: "AnnData") -> pd.Index:
    """The same for `obs_names`."""
    return adata.obs_names if isinstance(adata.obs, pd.DataFrame) else adata.obs.true_index


def var_table(adata: "AnnData") -> pd.DataFrame:
    """`.var` as a DataFrame, which it isn't in an object that was read lazily."""
    return adata.var if isinstance(adata.var, pd.DataFrame) else adata.var.to_memory()


# The facts of an `Origin` that users see among a result's parameters.
ORIGIN_PARAMS = (
    "source layout groupby compared reference sample_key split_by replicates matrix scale layer "
    "use_raw tested continuous donor_key decorrelate interaction interaction_reference omnibus"
).split()
# What an origin records as its replicates, when they are cells and should have been samples.
PSEUDOREPLICATES = "cells within samples"


@dataclass(frozen=True)
class RowRecord:
    """The rows of an object: how many, a digest of their names, and one of each column's labels."""

    count: int
    names: str
    columns: Mapping[str, str]


@dataclass(frozen=True)
class Origin:
    """What was compared with what, and where the numbers came from. None is unknown."""

    source: str
    layout: str | None = None
    # The column of `.obs` whose levels the groups are named after, which scanpy's plots look for.
    groupby: str | None = None
    compared: str | None = None
    # None for named contrasts, each of which has its own.
    reference: str | None = "rest"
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
    # The arguments of each call that went into a contrast of the matrix, to fit it again by.
    designs: tuple[Mapping[str, Any], ...] = ()
    record: RowRecord | None = None
    # False if nothing says that a table's effects are fold changes.
    is_fold_change: bool = True

    def design_of(self, group: Group) -> Mapping[str, Any]:
        """The arguments that made a comparison. Releases before 0.3 stored only some."""
        name = None if group.weights is None else group.weights.name
        own = (one for one in self.designs if name is None or name in one["contrasts"])
        return next(own, {"groupby": self.compared, "sample_key": self.sample_key})

    @property
    def params(self) -> dict[str, Any]:
        """What users see of it. These names are public."""
        return {name: getattr(self, name) for name in ORIGIN_PARAMS}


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

    @property
    def adjusted_name(self) -> str | None:
        """The heading of a table's own adjusted p-values."""
        return next((one.adjusted_name for one in self.groups if one.adjusted_name), None)

    def sides(self, group: Group) -> tuple[str, str]:
        """What a comparison of groups sets against what, in words."""
        if group.weights is not None:
            return group.weights.side(1), group.weights.side(-1)
        origin = self.origin
        reference = "the rest" if origin.reference == "rest" else str(origin.reference)
        if group.samples is not None:
            return group.samples.groups[0], reference
        is_prefixed = origin.split_by or origin.interaction
        return origin.tested or (
            group.name.rpartition(": ")[2] if is_prefixed else group.name
        ), reference

    def label(self, group: str) -> str | None:
        """How messages name a group: not at all, if it is a lone contrast."""
        return group if self.grouped else None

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
            name = self.label(group.name)
            notices += [
                Notice(o.kind, o.warning, True, name) for o in group.objections if o.warning
            ]
            firm = tuple(objection for objection in group.objections if not objection.warning)
            groups.append(replace(group, objections=firm))
        return replace(self, groups=groups, notices=notices)


def _blank(name: str, shape: tuple[int, ...]) -> FloatArray:
    # A contrast with no df has normal noise.
    return np.full(shape, np.inf if name == "df" else np.nan)
