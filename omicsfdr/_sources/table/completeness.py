"""Notice a table that holds only its best genes. Every method here learns from the rest."""

from dataclasses import replace

import numpy as np

from omicsfdr._model.contrast import EVERY_NEED, Objection, Status
from omicsfdr._model.contrasts import Contrasts
from omicsfdr._sources.table.scores import resolution
from omicsfdr._utils.messages import Message
from omicsfdr.stats._numerics.arrays import FloatArray
from omicsfdr.stats._numerics.tails import p_to_z

_REMEDY = (
    "The fit needs every gene that was tested. Export them all: results(dds) unfiltered in DESeq2, "
    "topTags(n = Inf) in edgeR, topTable(number = Inf) in limma, FindMarkers(logfc.threshold = 0, "
    "min.pct = 0) in Seurat, with return.thresh = 1 and only.pos = FALSE for FindAllMarkers, and "
    "no n_genes or cut-off in scanpy. If this really is all of them, pass `force=True`."
)
# So many rows beside a gap, with none in it, happen by chance less than once in a million tables.
_CLIFF = 20
_ENOUGH_ROWS = 30
# To lose this share of the rows changes no error rate much.
_NEGLIGIBLE = 0.01


def top_genes_only(
    pvalue: FloatArray,
    effect: FloatArray | None,
    adjusted: FloatArray | None,
    *,
    is_fold_change: bool,
) -> list[Objection]:
    """The objection, if any, to a table filtered on p-value, fold change or sign."""
    finding = _selected_by_pvalue(pvalue, adjusted)
    if finding is None and effect is not None:
        is_known = np.isfinite(effect)
        finding = _selected_by_sign(effect[is_known])
        if finding is None and is_fold_change:
            finding = _selected_by_size(np.abs(effect[is_known]), pvalue[is_known])
    return [] if finding is None else [_objection(finding)]


def with_selection_across_groups(contrasts: Contrasts) -> Contrasts:
    """Object to genes that were kept for being significant in any group. No one group shows it."""
    pvalue = np.where(contrasts.status == Status.OK, contrasts.arrays["pvalue"], np.nan)
    tests = np.isfinite(pvalue).sum(axis=0)
    if not all(group.uniform_null for group in contrasts.groups) or not (tests > 1).any():
        return contrasts
    least = np.nanmin(pvalue[:, tests > 0], axis=0)
    # Šidák's correction makes the least of a null gene's p-values uniform again.
    corrected = 1 - (1 - least) ** tests[tests > 0]
    if (cliff := _cliff(corrected)) is None:
        return contrasts
    bound = least[corrected <= cliff].max()
    objection = _objection(f"next to all its genes have p ≤ {bound:.2g} in some group")
    groups = [
        one
        if any(o.kind == objection.kind for o in one.objections)
        else replace(one, objections=(*one.objections, objection))
        for one in contrasts.groups
    ]
    return replace(contrasts, groups=groups)


def _objection(finding: str) -> Objection:
    looks = "This looks like a list of top genes only: {finding}. "
    doubt = Message(looks + "If so, the error rates are too low.", finding=finding)
    return Objection("top genes only", EVERY_NEED, Message(looks + _REMEDY, finding=finding), doubt)


def _selected_by_pvalue(pvalue: FloatArray, adjusted: FloatArray | None) -> str | None:
    known = pvalue[np.isfinite(pvalue)]
    if len(known) < 5:
        return None
    largest, share = known.max(), _share_of_tests(pvalue, adjusted)
    if share > 0.95 and largest > 0.05:
        return None
    middle, right = np.histogram(known, [0.25, 0.5, 0.75, 1])[0][::2]
    if largest <= (0.5 if len(known) >= _ENOUGH_ROWS else 0.05):
        finding = f"none of its {len(known):,} p-values is above {largest:.3g}"
    elif (cliff := _cliff(known)) is not None:
        finding = f"its p-values all but stop at {cliff:.3g}"
    elif share < 0.85 and right < middle / 2 - 2 * np.sqrt(middle):
        # limma sorts by B, so the head of its table thins out rather than stops.
        finding = "it has far too few large p-values"
    else:
        return None
    if share < 0.95:
        return finding + ", and they were adjusted for more tests than it has rows"
    return finding


def _cliff(pvalue: FloatArray) -> float | None:
    """A p-value below 0.9 at which the density falls to almost nothing, if there is one.

    However strong the signal, noise keeps the density of |z| smooth.
    """
    order = np.sort(pvalue)[::-1]
    z = p_to_z(order)
    edges = np.flatnonzero(order[: len(z) // 20 + 1] < 0.9)
    window = np.minimum(z[edges], 0.3)
    above = np.searchsorted(z, z[edges] + window, side="right") - edges
    # Rounding piles p-values up with gaps between, so a cliff must have almost no row beyond it.
    is_cliff = above >= _CLIFF + 10 * edges
    return float(order[edges[is_cliff][0]]) if is_cliff.any() else None


def _share_of_tests(pvalue: FloatArray, adjusted: FloatArray | None) -> float:
    """Rows / m, where m · p / rank is Benjamini and Hochberg's adjustment; NaN if unknown."""
    if adjusted is None:
        return np.nan
    both = (pvalue >= 0) & (adjusted >= 0)
    order = np.argsort(pvalue[both])
    p, adjustment = pvalue[both][order], adjusted[both][order]
    # The first few ranks of a fair sample can be far off by chance.
    rows = np.flatnonzero((p > 1e-300) & (np.arange(len(p)) >= len(p) // 10))
    tests = np.max(adjustment[rows] / p[rows] * (rows + 1), initial=0)
    return float(len(p) / tests) if tests else np.nan


def _selected_by_sign(effect: FloatArray) -> str | None:
    rarer, commoner = sorted([np.sum(effect > 0), np.sum(effect < 0)])
    if commoner >= _ENOUGH_ROWS and rarer < commoner / 200:
        return f"{commoner:,} of its {len(effect):,} effects have the same sign"
    return None


def _selected_by_size(size: FloatArray, pvalue: FloatArray) -> str | None:
    """Noise puts effects all round zero, and above all those of the genes with large p-values."""
    if (gap := _gap_at_zero(size)) is not None:
        return f"the centre of the effects is missing, with next to none nearer zero than {gap:.2g}"
    for large in (0.1, 0.3):
        if (gap := _gap_at_zero(size[pvalue > large])) is not None:
            return (
                f"the centre of the effects is missing, since next to none with p above {large} is "
                f"nearer zero than {gap:.2g}"
            )
    return None


def _gap_at_zero(size: FloatArray) -> float | None:
    """A size below which there are next to none of these, though there are many just above it."""
    if not (step := 2 * resolution(size)):
        # Exact zeros are then placeholders, as for genes with no counts.
        size = size[size > 0]
    order = np.sort(size)
    # A few favourite genes may have been spared.
    below = np.arange(len(order) // 100 + 1)[: len(order)]
    gap = order[below]
    near, beside = (np.searchsorted(order, gap * times, "right") - below for times in (1.5, 2))
    # Rounding leaves zero only half a step's worth of values, so more must stand beside it.
    enough = np.where(gap < 2.5 * step, 3, 1) * _ENOUGH_ROWS + 10 * below
    # A pile far nearer to zero than the rest is of fits that stalled there, and no cut-off.
    is_gap = (gap > _NEGLIGIBLE * order[len(order) // 2 :][:1]) & (
        beside >= np.maximum(enough, _NEGLIGIBLE * len(order))
    )
    # A filter leaves a sharp edge. Effects that are all strong thin out toward zero.
    edge = np.searchsorted(order, gap * 1.2 + step, "right") - below
    is_gap &= (edge >= near / 4) & (near >= beside / 3)
    for place in np.flatnonzero(is_gap)[:1]:
        # Differences of a few counts take few values, of which the least isn't a cut-off.
        if step or len(np.unique(order[place : place + beside[place]])) >= _CLIFF / 2:
            return float(gap[place])
    return None
