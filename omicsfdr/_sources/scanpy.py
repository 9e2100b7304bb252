"""Read what `scanpy.tl.rank_genes_groups` stored.

`mask_var` and `n_genes` both shorten the list, and scanpy records neither.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from omicsfdr._model.contrast import EVERY_NEED, Contrast, Group, Objection, Status, first_reason
from omicsfdr._model.contrasts import (
    PSEUDOREPLICATES,
    Contrasts,
    Origin,
    chosen_groups,
    require_unique,
)
from omicsfdr._sources.matrix.from_matrix import from_matrix
from omicsfdr._sources.matrix.grouping import Grouping
from omicsfdr._sources.matrix.labels import Labels
from omicsfdr._sources.matrix.obs_checks import are_clusters, check_pseudoreplication
from omicsfdr._sources.matrix.options import ContrastOptions
from omicsfdr._sources.table.interpretation import z_of_scores
from omicsfdr._utils.messages import InputError, Message, about, inform, input_error, warn

# The last twentieth of a whole ranking trails off over about an interquartile range.
_ABRUPT = 0.25


def is_scanpy_result(entry: object) -> bool:
    """Whether an entry of `.uns` has the shape of a `rank_genes_groups` result."""
    return (
        isinstance(entry, Mapping)
        and "groupby" in entry.get("params", {})
        and getattr(getattr(entry.get("names"), "dtype", None), "names", None) is not None
    )


def recomputed(adata: AnnData, key: str, groups: object, layer: str | None) -> Contrasts:
    """Effects and standard errors from the matrix and groups that scanpy's test used."""
    params = adata.uns[key]["params"]
    tested = chosen_groups(adata.uns[key]["names"].dtype.names, groups)
    groupby = str(params["groupby"])
    if groupby not in adata.obs.columns:
        raise input_error(
            "adata.uns[{key!r}] compared the groups of adata.obs[{groupby!r}], which is gone. "
            "Test again, or pass `recompute=False` to use the stored scores.",
            key=key,
            groupby=groupby,
        )
    present = set(Labels.of(adata, groupby, "groupby").names)
    if not present.intersection(tested):
        raise InputError(
            f"The groups in adata.obs[{groupby!r}] were renamed or removed after "
            f"adata.uns[{key!r}] was computed. Run sc.tl.rank_genes_groups again."
        )
    for group in tested:
        if group not in present:
            warn(
                "group gone", "Group {group!r} has no cells any more, and was skipped.", group=group
            )
    options = ContrastOptions(
        groupby,
        groups=[group for group in tested if group in present],
        reference=params.get("reference", "rest"),
        layer=layer or params.get("layer") or None,
        # After adata.raw.to_adata(), what was .raw is .X.
        use_raw=not layer and bool(params.get("use_raw")) and adata.raw is not None,
    )
    contrasts = _within_mask(from_matrix(adata, options, expect_cells=True), adata.uns[key])
    for contrast in contrasts:
        _warn_if_stale(adata.uns[key], contrast)
    inform(
        "recomputed",
        "scanpy stores no standard errors, so log2 fold changes and their standard errors were "
        "recomputed from {matrix} ({scale}) for the groups of {groupby!r}.",
        matrix=contrasts.origin.matrix,
        scale=contrasts.origin.scale,
        groupby=groupby,
    )
    return replace(contrasts, origin=replace(contrasts.origin, source=key))


def as_stored(adata: AnnData, key: str, groups: object) -> Contrasts:
    """Scanpy's own scores and p-values, with no fold changes."""
    entry = adata.uns[key]
    params = entry["params"]
    groupby, reference = str(params["groupby"]), str(params.get("reference", "rest"))
    use_raw = bool(params.get("use_raw")) and adata.raw is not None
    listed, genes_tested = len(entry["names"]), adata.raw.n_vars if use_raw else adata.n_vars
    if "pvals" not in entry:
        raise InputError(_rerun(key, groupby, "has no p-values"))
    objections: tuple[Objection, ...] = ()
    if listed < genes_tested and _is_top_list(entry):
        refusal = _rerun(key, groupby, f"holds only {listed:,} of {genes_tested:,} genes")
        doubt = Message("scanpy stored its top genes only, so the error rates are too low.")
        objections = (Objection("top genes only", EVERY_NEED, refusal, doubt),)

    contrasts, tested = [], chosen_groups(entry["names"].dtype.names, groups)
    for name in tested:
        genes = pd.Index(entry["names"][name], dtype=object)
        if genes.isna().any() or (genes == "").any():
            raise InputError(_rerun(key, groupby, "was filtered"))
        require_unique(genes, f"adata.uns[{key!r}]")
        z, pvalue = (np.asarray(entry[field][name], np.float64) for field in ("scores", "pvals"))
        # scanpy gives a gene with no counts a score of exactly 0 and a p-value of exactly 1.
        status = first_reason(len(z), {Status.NO_COUNTS: (z == 0) & (pvalue == 1)})
        z = z_of_scores(z, pvalue)
        group = Group(name, se_origin="none", objections=objections)
        contrasts.append(Contrast(group, genes, status, z=z, pvalue=pvalue))
    origin = Origin(
        key, None, groupby, groupby, reference, layer=params.get("layer"), use_raw=use_raw
    )
    origin = replace(origin, are_clusters=are_clusters(adata, groupby))
    # The labels may have changed since, which does the stored scores no harm.
    with suppress(InputError):
        if check_pseudoreplication(adata, Grouping.of(adata, groupby, tested, reference)):
            origin = replace(origin, replicates=PSEUDOREPLICATES)
    return Contrasts.align(contrasts, origin)


def _is_top_list(entry: Mapping[str, Any]) -> bool:
    """Whether the lists were cut by rank. A mask gives every group the same genes."""
    first, *others = entry["names"].dtype.names
    genes = pd.Index(entry["names"][first], dtype=object)
    are_shared = all(set(entry["names"][other]) == set(genes) for other in others)
    if genes.hasnans or genes.has_duplicates or not are_shared:
        return True
    scores = np.asarray(entry["scores"][first], np.float64)
    if (np.diff(scores) > 0).any():  # Ranked by size, so a cut takes the scores nearest zero.
        return bool(np.abs(scores).min() > _ABRUPT * np.median(np.abs(scores)))
    last, twentieth, lower, upper = np.quantile(scores, [0, 0.05, 0.25, 0.75])
    return not others and bool(last > 0 or twentieth - last < _ABRUPT * (upper - lower))


def _within_mask(contrasts: Contrasts, entry: Mapping[str, Any]) -> Contrasts:
    """Recomputed contrasts, without the genes that scanpy was told to leave out."""
    listed = entry["names"][contrasts.names[0]]
    is_tested = contrasts.genes.isin(listed)
    if len(listed) >= len(is_tested) or not is_tested.any():
        return contrasts
    if _is_top_list(entry):
        inform(
            "top list",
            "scanpy stored only its top genes, so all genes were recomputed. If it also had a "
            "mask_var, which it doesn't record, test again without n_genes.",
        )
        return contrasts
    inform("masked", "Only the {count:,} genes that scanpy tested are used.", count=is_tested.sum())
    arrays = {name: np.where(is_tested, v, np.nan) for name, v in contrasts.arrays.items()}
    status = np.where(is_tested, contrasts.status, np.int8(Status.NOT_IN_SOURCE))
    return replace(contrasts, status=status, arrays=arrays)


def _warn_if_stale(entry: Mapping[str, Any], contrast: Contrast) -> None:
    """Scanpy's clear markers of a group should be up in ours too."""
    if "pvals_adj" not in entry or contrast.effect is None:
        return
    names, scores, adjusted = (
        entry[name][contrast.group.name][:20] for name in ("names", "scores", "pvals_adj")
    )
    effects = contrast.effect[contrast.genes.isin(names[(scores > 0) & (adjusted < 0.01)])]
    if len(effects) >= 5 and np.mean(effects < 0) > 0.3:
        with about(contrast.group.name):
            warn(
                "stale test",
                "Many of scanpy's top genes are down in the recomputed effects, so the cells or "
                "their labels have probably changed since. The results are for the labels as they "
                "are now.",
            )


def _rerun(key: str, groupby: str, fault: str) -> Message:
    return Message(
        "adata.uns[{key!r}] {fault}, and the fit needs a score and a p-value for every gene. Run "
        'sc.tl.rank_genes_groups(adata, {groupby!r}, method="wilcoxon") with no n_genes, or leave '
        "out `recompute=False`.",
        key=key,
        fault=fault,
        groupby=groupby,
    )
