"""Check `.obs` against the design: misspelled labels, numbered batches and pseudoreplication."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from omicsfdr._sources.matrix.grouping import Grouping
from omicsfdr._sources.matrix.labels import Labels, column_named, obs_column
from omicsfdr._sources.matrix.options import ContrastOptions
from omicsfdr._sources.matrix.pseudobulk import Aggregation
from omicsfdr._utils.messages import inform, listing, warn
from omicsfdr._utils.numbers import numbers_and_units
from omicsfdr.stats._numerics.arrays import IntArray

# What R, pandas, SQL and spreadsheets write for a missing value. "none" and "null" are treatments.
_MISSING = re.compile(r"(?i:[<#]?n[./]?a[.>]?|nan|nat|missing)|None|NULL|[-–?.]*")
_NAMES_A_BATCH = re.compile(r"batch|run|lane|plate|chip|pool|donor|patient|subject|(^|_)id$", re.I)
# Batches are few, and numbered with few gaps; or they go by a date or a long code.
_MOST_BATCHES, _MOST_GAPS, _LONG_CODE = 12, 3, 10_000

_DONOR = r"donor|patient|subject|individual|participant|animal|mouse"
# "patient_id", but not "patient_sex".
_NAMES_A_DONOR = re.compile(rf"({_DONOR})s?[\W_]*(id|name|number|no|code)?$", re.IGNORECASE)
_NAMES_A_SAMPLE = re.compile(r"(sample|specimen)[\W_]*(id|name)?$|orig.?ident", re.IGNORECASE)
_NAMES_A_REPLICATE = re.compile(
    _DONOR + r"|sample|replicate|specimen|orig.?ident|library|batch|(^|[^a-z])rep([^a-z]|$)",
    re.IGNORECASE,
)
_CLUSTERS = r"clust|leiden|louvain|kmeans|snn_res"
# Cell types nest as donors do, so only the names of their columns or levels tell them apart.
_NAMES_A_CELL_TYPE = re.compile(
    _CLUSTERS + r"|(?<!geno)(?<!pheno)type|annot|lineage|subset|phase"
    r"|population|compartment|cell.?(state|class|label|ontology)|predicted",
    re.IGNORECASE,
)
_IS_A_CELL_TYPE = re.compile(r"\bcells?\b|cyte|blast|neuron|phage|^(CD\d|NK\b|DC\b)", re.IGNORECASE)
# A few cells are always given to the wrong sample.
_STRAY_SHARE = 0.02
# A column with fewer rows to a level than this holds measurements or barcodes.
_FEWEST_ROWS = 3
_ROWS_TO_GLANCE_AT = 6000


def check_labels(adata: AnnData, column: str, named: Collection[str] = ()) -> None:
    """Warn of a label that is spelled twice, or looks missing. Those `named` are meant."""
    labels = [one for one in obs_column(adata, column, "groupby").dropna().unique() if one != ""]
    spellings: dict[str, list[object]] = {}
    for label in labels:
        spellings.setdefault(_plain(label), []).append(label)
    if twins := [" and ".join(map(_shown, own)) for own in spellings.values() if len(own) > 1]:
        warn(
            "labels spelled twice",
            "In {column}, some labels differ only by spaces, case or type: {twins}. "
            "Those that are written differently were kept apart. If they mean the same, spell them "
            "alike.",
            column=column_named(column),
            twins="; ".join(twins[:5]) + (f"; and {len(twins) - 5:,} more" if twins[5:] else ""),
        )
    missing = [one for one in labels if _MISSING.fullmatch(str(one).strip()) and one not in named]
    if missing:
        warn(
            "labels look missing",
            "In {column}, {labels} looks like a missing value, but was used as a label. If it is "
            "missing, `make it NaN|leave it empty, or its samples out with --exclude`.",
            column=column_named(column),
            labels=listing(missing),
        )


def _plain(label: object) -> str:
    text = re.sub(r"[\s\u200b\ufeff]", "", unicodedata.normalize("NFKC", str(label))).casefold()
    return re.sub(r"^(\d+)\.0$", r"\1", text)


def _shown(label: object) -> str:
    return repr(str(label)) if isinstance(label, str) else str(label)


def check_pseudoreplication(adata: AnnData, grouping: Grouping) -> bool:
    """Warn if the two sides of a comparison come from different donors, and say whether they do."""
    groupby = grouping.groupby
    may_be_unnamed = not _are_cell_types(groupby, grouping.groups)
    for column, samples in _labellings(adata, groupby, _NAMES_A_REPLICATE):
        if any(_levels_apart(samples, grouping)):
            _warn_of_cells("The cells of one {column!r}", column, groupby)
            return True
        # With the donors known to be on both sides, what nests in the groups is something else.
        may_be_unnamed &= not _NAMES_A_DONOR.search(column)
    if not may_be_unnamed:
        return False
    nested = [
        (len(samples.names), column)
        for column, samples in _labellings(adata, groupby, None)
        if not _are_cell_types(column, samples)
        and min(_levels_apart(samples, grouping), default=0) > 1
    ]
    if nested:
        opening = "{column!r} looks like donors or samples. If it is, the cells of each"
        _warn_of_cells(opening, max(nested)[1], groupby)
    return bool(nested)


def are_clusters(adata: AnnData, groupby: str) -> bool:
    """Whether scanpy has recorded making this column, or its name says so. The log is told."""
    entry = adata.uns.get(groupby)
    is_recorded = isinstance(entry, Mapping) and "resolution" in entry.get("params", {})
    if found := is_recorded or re.search(_CLUSTERS, groupby, re.IGNORECASE) is not None:
        inform(
            "clusters",
            "If the groups of {groupby!r} are clusters of these same data, the error rates only "
            "rank the genes: clusters of pure noise get calls too.",
            groupby=groupby,
        )
    return found


def check_design_columns(
    adata: AnnData, aggregation: Aggregation, used: IntArray, options: ContrastOptions
) -> None:
    """Check the donors and the columns of `adjust_for`. `used` has a row of each sample."""
    _check_shared_donors(adata, aggregation, used)
    # One row for each sample of a group, however many levels of the split it is met in.
    samples, groups = aggregation.samples.codes[used], aggregation.grouping.groups.codes[used]
    is_repeat = pd.DataFrame({"sample": samples, "group": groups}).duplicated()
    for adjuster in aggregation.nuisance.adjusters:
        if adjuster.name not in (*(options.categorical or ()), *(options.numeric or ())):
            _check_adjuster(adata, adjuster.name, used[~is_repeat])


def _check_adjuster(adata: AnnData, column: str, samples: IntArray) -> None:
    """Warn of codes that are fitted as a quantity, or the reverse. `samples` has a row of each."""
    values = obs_column(adata, column, "adjust_for").iloc[samples].dropna()
    sizes = values.astype(object).value_counts()
    numbers, units = numbers_and_units(sizes.index.astype(str))
    levels = np.unique(numbers[np.isfinite(numbers)])
    if len(levels) < 3:
        return
    is_whole = (levels == np.round(levels)).all()
    is_numbering = is_whole and levels[0] in (0, 1) and (np.diff(levels) == 1).all()
    is_named = _NAMES_A_BATCH.search(column) is not None
    if pd.api.types.is_any_real_numeric_dtype(values):
        is_close = np.ptp(levels) < _MOST_GAPS * len(levels) or levels[0] >= _LONG_CODE
        are_codes = is_numbering or is_named or (is_close and len(levels) <= _MOST_BATCHES)
        if is_whole and are_codes and sizes.median() > 1:
            warn(
                "numbered levels",
                "{name!r} holds {count} whole numbers from {low:.0f} to {high:.0f}, and was "
                "adjusted for as a quantity, by a straight line. If they only name batches or "
                "donors, make it categorical: `adata.obs[{name!r}] = "
                'adata.obs[{name!r}].astype("category")|--categorical {name!r}`.',
                name=column,
                count=len(levels),
                low=levels[0],
                high=levels[-1],
            )
        return
    # Few samples share an age or a score, where every batch and donor has several.
    is_measured = not is_whole or (len(levels) > 3 and np.mean(sizes == 1) >= 0.25)
    is_measured |= bool(units)
    if (
        is_measured
        and (units or not is_numbering)
        and not is_named
        and len(levels) > len(sizes) / 2
    ):
        texts, unit = sizes.index[~np.isfinite(numbers)], "".join(units[:1])
        mend = "replace the exceptions, and " * bool(len(texts))
        warn(
            "numbers as levels",
            "The levels of {name!r} are numbers{but}, yet each of the {count} got a mean of its "
            "own, which costs as many degrees of freedom. If it is a quantity, {mend}use "
            "`adata.obs[{name!r}] = adata.obs[{name!r}].astype(str){strip}.astype(float)|--numeric "
            "{name!r}`.",
            name=column,
            count=len(sizes),
            but=f", except {listing(texts)}" if len(texts) else "",
            mend=mend + "give all one unit, and " * (len(units) > 1),
            strip=f".str.removesuffix({unit!r})" if unit else "",
        )


def _check_shared_donors(adata: AnnData, aggregation: Aggregation, used: IntArray) -> None:
    """Point to a column of donors that the design knows nothing of. Only `used` samples count."""
    grouping, samples, nuisance = aggregation.grouping, aggregation.samples, aggregation.nuisance
    if nuisance.donors is not None or nuisance.paired is False:
        return
    modelled = [grouping.groupby, *(one.name for one in nuisance.adjusters)]
    # Whoever summed rows into samples has said what the replicates are. Other rows may be cells.
    is_summed = len(samples.names) < adata.n_obs
    patterns = [_NAMES_A_DONOR] if is_summed else [_NAMES_A_DONOR, _NAMES_A_SAMPLE]
    for column in adata.obs.columns:
        if column in modelled or not any(one.search(str(column)) for one in patterns):
            continue
        donors = Labels.of(adata, column, "paired").codes
        rows = pd.DataFrame({"label": grouping.codes, "sample": samples.codes, "donor": donors})
        is_used = (rows >= 0).all(axis=1) & rows["sample"].isin(samples.codes[used])
        rows = rows[is_used].drop_duplicates()
        rows = rows.assign(level=rows["label"] // grouping.shape[1])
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


def _are_cell_types(column: str, labels: Labels) -> bool:
    return bool(_NAMES_A_CELL_TYPE.search(column) or any(map(_IS_A_CELL_TYPE.search, labels.names)))


def _labellings(
    adata: AnnData, groupby: str, named: re.Pattern[str] | None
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


def _levels_apart(samples: Labels, grouping: Grouping) -> Iterator[int]:
    """For each comparison: 0 if its sides share levels, or else the fewest that a side has."""
    known = (grouping.codes >= 0) & (samples.codes >= 0)
    cells = sparse.coo_array(
        (np.ones(known.sum()), (grouping.codes[known], samples.codes[known])),
        (np.prod(grouping.shape), len(samples.names)),
    ).toarray()
    for comparison in grouping:
        own, other = (cells[side].sum(axis=0) for side in grouping.places(comparison))
        smaller = min(own.sum(), other.sum())
        if smaller >= _FEWEST_ROWS:
            are_shared = np.minimum(own, other).sum() > _STRAY_SHARE * smaller
            yield 0 if are_shared else int(min(np.sum(own > other), np.sum(other > own)))


def _warn_of_cells(opening: str, column: str, groupby: str) -> None:
    warn(
        "pseudoreplication",
        opening + " all fall on one side of the comparison, so they aren't independent replicates, "
        "and nearly any gene can look significant. Use `of.tl.contrast(adata, {groupby!r}, "
        "sample_key={column!r})|--groupby {groupby!r} --sample-key {column!r}`. If each donor gave "
        "both sides, name the donors' column instead, to pair them.",
        column=column,
        groupby=groupby,
    )
