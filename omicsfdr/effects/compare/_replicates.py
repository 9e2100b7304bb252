"""Notice rows that are compared as if they were independent, though they share a donor."""

import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from omicsfdr._notices import inform, warn
from omicsfdr.effects.compare._comparisons import Comparisons
from omicsfdr.effects.compare._labels import Labels, obs_column
from omicsfdr.effects.compare._plan import Plan
from omicsfdr.stats._numerics._arrays import IntArray

if TYPE_CHECKING:
    from anndata import AnnData

# What a source records as its replicates, when they are cells and should have been samples.
NESTED_CELLS = "cells within samples"
_DONOR = r"donor|patient|subject|individual|participant|animal|mouse"
# "patient_id", but not "patient_sex".
_NAMES_A_DONOR = re.compile(rf"({_DONOR})s?[\W_]*(id|name|number|no|code)?$", re.IGNORECASE)
_NAMES_A_SAMPLE = re.compile(r"(sample|specimen)[\W_]*(id|name)?$|orig.?ident", re.IGNORECASE)
_NAMES_A_REPLICATE = re.compile(
    _DONOR + r"|sample|replicate|specimen|orig.?ident|library|batch|(^|[^a-z])rep([^a-z]|$)",
    re.IGNORECASE,
)
# Kinds of cell nest as donors do, so only the names of their columns or levels tell them apart.
_NAMES_A_KIND = re.compile(
    r"clust|leiden|louvain|kmeans|snn_res|(?<!geno)(?<!pheno)type|annot|lineage|subset|phase"
    r"|population|compartment|cell.?(state|class|label|ontology)|predicted",
    re.IGNORECASE,
)
_NAMES_CLUSTERS = re.compile(r"clust|leiden|louvain|kmeans|snn_res", re.IGNORECASE)
_IS_A_KIND = re.compile(r"\bcells?\b|cyte|blast|neuron|phage|^(CD\d|NK\b|DC\b)", re.IGNORECASE)
# A few cells are always given to the wrong sample.
_STRAY_SHARE = 0.02
# A column with fewer rows to a level than this holds measurements or barcodes.
_FEWEST_ROWS = 3
_ROWS_TO_GLANCE_AT = 6000


def warn_if_rows_stand_for_samples(
    adata: "AnnData", groupby: str, comparisons: Comparisons
) -> bool:
    """Warn if the two sides of a comparison come from different donors, and say whether they do."""
    may_be_unnamed = not _are_kinds(groupby, comparisons.groups)
    for column, samples in _labellings(adata, groupby, _NAMES_A_REPLICATE):
        if any(_levels_apart(samples, comparisons)):
            _warn_of_cells("The cells of one {column!r}", column, groupby)
            return True
        # With the donors known to be on both sides, what nests in the groups is something else.
        may_be_unnamed &= not _NAMES_A_DONOR.search(column)
    if not may_be_unnamed:
        return False
    nested = [
        (len(samples.names), column)
        for column, samples in _labellings(adata, groupby, None)
        if not _are_kinds(column, samples)
        and min(_levels_apart(samples, comparisons), default=0) > 1
    ]
    if nested:
        opening = "{column!r} looks like donors or samples. If it is, the cells of each"
        _warn_of_cells(opening, max(nested)[1], groupby)
    return bool(nested)


def are_clusters(adata: "AnnData", groupby: str) -> bool:
    """Whether scanpy has recorded making this column, or its name says so. The log is told."""
    entry = adata.uns.get(groupby)
    is_recorded = isinstance(entry, Mapping) and "resolution" in entry.get("params", {})
    if found := is_recorded or _NAMES_CLUSTERS.search(groupby) is not None:
        inform(
            "clusters",
            "If the groups of {groupby!r} are clusters of these same data, the error rates only "
            "rank the genes: clusters of pure noise get calls too.",
            groupby=groupby,
        )
    return found


def remark_on_shared_donors(
    adata: "AnnData",
    groupby: str,
    comparisons: Comparisons,
    samples: Labels,
    plan: Plan,
    used: IntArray,
) -> None:
    """Point to a column of donors that the design knows nothing of. Only `used` samples count."""
    if plan.donors is not None or plan.paired is False:
        return
    modelled = [groupby, *(one.name for one in plan.adjusters)]
    # Whoever summed rows into samples has said what the replicates are. Other rows may be cells.
    is_summed = len(samples.names) < adata.n_obs
    patterns = [_NAMES_A_DONOR] if is_summed else [_NAMES_A_DONOR, _NAMES_A_SAMPLE]
    for column in adata.obs.columns:
        if column in modelled or not any(one.search(str(column)) for one in patterns):
            continue
        donors = Labels.of(adata, column, "paired").codes
        rows = pd.DataFrame({"label": comparisons.codes, "sample": samples.codes, "donor": donors})
        rows = rows[
            (rows >= 0).all(axis=1) & rows["sample"].isin(samples.codes[used])
        ].drop_duplicates()
        rows = rows.assign(level=rows["label"] // comparisons.shape[1])
        if rows.duplicated(["label", "sample"]).any() or rows["donor"].nunique() < 2:
            continue
        if rows.duplicated(["label", "donor"]).any():
            (inform if is_summed else warn)(
                "shared donors",
                "Some samples of a group have the same {column!r}, but were taken as independent, "
                "which overstates the evidence. `paired={column!r}` models that, and "
                "`paired=False` says that they are independent.",
                column=column,
            )
            return
        if rows.drop_duplicates(["level", "sample"]).duplicated(["level", "donor"]).any():
            inform(
                "unused pairs",
                "Samples of different groups have the same {column!r}. `paired={column!r}` pairs "
                "them, which usually finds more.",
                column=column,
            )
            return


def _are_kinds(column: str, labels: Labels) -> bool:
    return bool(_NAMES_A_KIND.search(column) or any(map(_IS_A_KIND.search, labels.names)))


def _labellings(
    adata: "AnnData", groupby: str, named: re.Pattern[str] | None
) -> Iterator[tuple[str, Labels]]:
    """The columns that sort the rows into several sets, none of them tiny."""
    for column in adata.obs.columns:
        if not isinstance(column, str) or column == groupby or (named and not named.search(column)):
            continue
        some = obs_column(adata, column, "sample_key").iloc[:_ROWS_TO_GLANCE_AT]
        if pd.api.types.infer_dtype(some) in ("mixed", "mixed-integer"):
            continue
        if some.nunique() * _FEWEST_ROWS <= len(some):
            labels = Labels.of(adata, column, "sample_key")
            if len(labels.names) > 1:
                yield column, labels


def _levels_apart(samples: Labels, comparisons: Comparisons) -> Iterator[int]:
    """For each comparison: 0 if its sides share levels, or else the fewest that a side has."""
    known = (comparisons.codes >= 0) & (samples.codes >= 0)
    cells = sparse.coo_array(
        (np.ones(known.sum()), (comparisons.codes[known], samples.codes[known])),
        (np.prod(comparisons.shape), len(samples.names)),
    ).toarray()
    for comparison in comparisons:
        own, other = cells[comparison.own], cells[comparison.others].sum(axis=0)
        smaller = min(own.sum(), other.sum())
        if smaller >= _FEWEST_ROWS and np.minimum(own, other).sum() > _STRAY_SHARE * smaller:
            yield 0
        elif smaller >= _FEWEST_ROWS:
            yield int(min(np.sum(own > other), np.sum(other > own)))


def _warn_of_cells(opening: str, column: str, groupby: str) -> None:
    warn(
        "cells as replicates",
        opening + " all fall on one side of the comparison, so they aren't independent replicates, "
        "and nearly any gene can look significant. Use `of.tl.contrast(adata, {groupby!r}, "
        "sample_key={column!r})|--groupby {groupby!r} --sample-key {column!r}`. If each donor gave "
        "both sides, name the donors' column instead, to pair them.",
        column=column,
        groupby=groupby,
    )
