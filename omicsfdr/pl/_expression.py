"""Plots of the matrix itself: the compared cells, or samples, for the top genes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from omicsfdr import _store
from omicsfdr._model.analysis import Analysis, View
from omicsfdr._model.contrasts import Origin
from omicsfdr._model.symbols import symbols_for
from omicsfdr._sources.matrix.choice import matrix_behind
from omicsfdr._sources.matrix.labels import Labels
from omicsfdr._sources.matrix.matrix import Summation, mean_logs, normalized_sums
from omicsfdr._sources.matrix.record import CHANGED, change_since
from omicsfdr._sources.matrix.sample_values import rows_in_design, sample_values
from omicsfdr._utils.arguments import as_count
from omicsfdr._utils.docstrings import with_shared_docs
from omicsfdr._utils.messages import InputError, listing, warn
from omicsfdr.get._summary import samples_of
from omicsfdr.pl._genes import chosen_genes, gene_count, strongest
from omicsfdr.pl._panels import (
    COLOURS,
    DARK_GREY,
    GREY,
    INK,
    GroupNames,
    Panels,
    add_legend,
    in_panels,
    name_ticks,
    shortened,
    tilt_labels,
    views,
)
from omicsfdr.stats._numerics.arrays import FloatArray, IntArray

if TYPE_CHECKING:
    from anndata import AnnData

_FULL_DOT = 130
_MARKERS = "so^Dv<>p"
_MOST_GENES = 12


@with_shared_docs
def dotplot(
    adata: "AnnData",
    key: str = _store.ASH_KEY,
    *,
    genes: str | Sequence[str] | None = None,
    n_genes: int = 10,
    gene_symbols: str | None = None,
    group: GroupNames = None,
    ax: Panels | None = None,
    show: bool | None = None,
) -> Axes | list[Axes]:
    """The top genes in the cells that each group compared, also within the levels of `split_by`.

    A dot's colour is the gene's mean level, relative to its highest in the panel. Its size is the
    share of the cells, or samples, in which the gene was seen. This plot reads the matrix.

    Parameters
    ----------
    {stored}
    {genes}
    {panels}

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(
    ...     adata, "condition", reference="control", sample_key="donor", split_by="cell_type"
    ... )
    >>> of.tl.ash(adata)
    >>> ax = of.pl.dotplot(adata, group="B", show=False)
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['control', 'treated']
    """
    chosen = views(adata, key, group)
    symbols = symbols_for(adata, chosen[0].analysis.genes, gene_symbols)
    origin = chosen[0].analysis.contrasts.origin
    if origin.compared is None or origin.continuous:
        raise InputError(
            f"adata.uns[{key!r}] doesn't compare groups of this object's rows, so there are none "
            "to draw. Use a result that comes from of.tl.contrast or sc.tl.rank_genes_groups."
        )
    wanted = chosen_genes(genes, chosen[0].analysis.genes, symbols)
    if change := change_since(adata, origin):
        warn(CHANGED, "{change} The dots show it as it is now.", change=change)
    count = as_count(n_genes, "n_genes", 1)
    designs = {repr(design := origin.design_of(one.contrast.group)): design for one in chosen}
    tables = {name: _expression(adata, origin, design) for name, design in designs.items()}

    def draw(view: View, ax: Axes) -> None:
        levels, shares = tables[repr(origin.design_of(view.contrast.group))]
        names = _in_matrix(view, wanted, count, levels.columns)
        if wanted is None and "z" in view.genes:
            z = view.genes.drop_duplicates("gene").set_index("gene")["z"]
            names = list(z[names].sort_values(ascending=False, kind="stable").index)
        rows, is_first = _rows_of(view, levels.index), ~levels.columns.duplicated()
        level, share = (t.loc[rows, is_first].reindex(columns=names) for t in (levels, shares))
        _draw_dots(level, share, ax, symbols)

    rows = max(
        len(_rows_of(one, tables[repr(origin.design_of(one.contrast.group))][0].index))
        for one in chosen
    )
    return in_panels(draw, chosen, ax, show, height=2.0 + 0.25 * rows)


def _expression(
    adata: "AnnData", origin: Origin, design: Mapping[str, Any]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Mean levels and shares detected, with a row for each level of the split and each group."""
    sides = Labels.of(adata, design["groupby"], "groupby")
    if origin.interaction is not None:
        strata = Labels.of(adata, origin.interaction, "interaction")
        is_known = (sides.codes >= 0) & (strata.codes >= 0)
        sides = Labels(
            np.where(is_known, strata.codes * len(sides.names) + sides.codes, -1),
            [f"{stratum}: {side}" for stratum in strata.names for side in sides.names],
        )
    split = Labels(np.zeros(adata.n_obs, np.intp), [""])
    if origin.split_by is not None:
        split = Labels.of(adata, origin.split_by, "split_by")
    index = pd.MultiIndex.from_product([split.names, sides.names])
    is_labelled = (sides.codes >= 0) & (split.codes >= 0) & rows_in_design(adata, design)
    codes: IntArray = np.where(is_labelled, split.codes * len(sides.names) + sides.codes, -1)
    sizes = np.bincount(codes[is_labelled], minlength=len(index))[:, None]
    matrix = matrix_behind(origin, adata)
    with np.errstate(divide="ignore", invalid="ignore"):
        if origin.scale == "log":
            logs, seen = mean_logs(matrix, codes, len(index))
            level = 2**logs
        else:
            level = normalized_sums(matrix, codes, len(index))[0] / sizes
            seen = Summation(codes, len(index), np.sign).over(matrix.values)[0]
        tables = [pd.DataFrame(values, index, matrix.genes) for values in (level, seen / sizes)]
    return tables[0][sizes > 0], tables[1][sizes > 0]


def _rows_of(view: View, rows: pd.MultiIndex) -> list[tuple[str, str]]:
    """The group's reference, and then the group itself."""
    origin = view.analysis.contrasts.origin
    group = view.contrast.group
    if group.weights and group.samples and origin.interaction is None:
        ordered = sorted(zip(group.weights.values, group.weights.levels, strict=True))
        return [(group.samples.level or "", side) for _, side in ordered]
    if origin.omnibus or origin.interaction is not None:
        levels = [one for one, _ in rows if not one or f"{view.group}: ".startswith(f"{one}: ")]
        return [row for row in rows if row[0] == max(levels, key=len, default=None)]
    for level, side in rows:
        if origin.groupby == origin.split_by:
            name, tested = level, origin.tested
        else:
            name, tested = f"{level}: {side}" if origin.split_by else side, side
        if name == view.group:
            sides = [one for within, one in rows if within == level]
            # Format 1 doesn't say which was tested.
            if tested is not None and origin.reference != "rest":
                sides = [one for one in sides if one in (tested, origin.reference)]
            sides.sort(key=lambda one: (one != origin.reference, one == tested))
            return [(level, one) for one in sides]
    raise InputError(f"adata has no rows of group {view.group!r} any more. Fit it again.")


def _draw_dots(level: pd.DataFrame, share: pd.DataFrame, ax: Axes, symbols: pd.Series) -> None:
    rows, genes = level.index, level.columns
    y, x = np.indices(level.shape).reshape(2, -1)
    style: dict[str, Any] = {"edgecolors": GREY, "linewidths": 0.5}
    relative = (level / level.max()).fillna(0).to_numpy().ravel()
    sizes = _FULL_DOT * share.to_numpy().ravel()
    dots = ax.scatter(x, y, sizes, relative, cmap="Purples", vmin=0, vmax=1, **style)
    ax.figure.colorbar(dots, ax=ax, label="relative mean", ticks=[0, 1], aspect=8)
    name_ticks(ax.xaxis, genes, symbols)
    ax.tick_params("x", labelrotation=90)
    ax.set_yticks(range(len(rows)), [shortened(side) for _, side in rows], parse_math=False)
    ax.set(xlim=(-0.7, len(genes) - 0.3), ylim=(len(rows) - 0.4, -0.6), xlabel="gene")
    for part in (0.1, 0.5, 1):
        ax.scatter([], [], _FULL_DOT * part, "white", label=f"{part:.0%} seen", **style)
    add_legend(ax, columns=3)


@with_shared_docs
def samples(
    adata: "AnnData",
    key: str = _store.ASH_KEY,
    *,
    genes: str | Sequence[str] | None = None,
    n_genes: int = 5,
    gene_symbols: str | None = None,
    group: GroupNames = None,
    ax: Panels | None = None,
    show: bool | None = None,
) -> Axes | list[Axes]:
    """Each sample's expression of some genes, by condition, with a donor's samples joined.

    There is room for 12 genes. A sample that `omicsfdr.get.samples` flags is ringed, and named.

    Parameters
    ----------
    {stored} A contrast's will do too.
    {genes}
    {panels}

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "condition", reference="control", sample_key="donor")
    >>> ax = of.pl.samples(adata, genes=["gene1", "gene2"], show=False)
    """
    chosen = views(adata, key, group)
    symbols = symbols_for(adata, chosen[0].analysis.genes, gene_symbols)
    analysis = chosen[0].analysis
    wanted = chosen_genes(genes, analysis.genes, symbols)
    count = gene_count(wanted, n_genes, _MOST_GENES)
    for view in chosen:
        samples_of(view)
    found = sample_values(adata, analysis.contrasts.origin, [one.contrast.group for one in chosen])
    values = {}
    for view, own in zip(chosen, found, strict=True):
        values[view.group] = own[_in_matrix(view, wanted, count, own.columns)]

    def draw(view: View, ax: Axes) -> None:
        draw_samples(view, ax, values=values[view.group], symbols=symbols)

    return in_panels(draw, chosen, ax, show)


def _in_matrix(view: View, wanted: list[str] | None, count: int, present: pd.Index) -> list[str]:
    """The genes that are wanted, or else the strongest that the object still has."""
    known = view.genes[view.genes["gene"].isin(present)].drop_duplicates("gene")
    genes = wanted or list(strongest(view, count, known)["gene"])
    if not genes or not set(genes) <= set(present):
        gone = listing(one for one in genes if one not in present) if genes else "its genes"
        raise InputError(
            f"The matrix no longer has {gone}, as after a subset or new var_names. Use the object "
            "as it was, or run of.tl.contrast again."
        )
    return genes


def sample_places(view: View) -> tuple[FloatArray, np.ndarray]:
    """Each sample's place from 0 to 1, with the reference first; and what to call its condition."""
    table, origin = samples_of(view), view.analysis.contrasts.origin
    if origin.continuous:
        name = np.full(len(table.names), f"{origin.compared}, rising to the right", object)
        return (table.tested - table.tested.min()) / np.ptp(table.tested), name
    conditions = np.array(table.conditions, object)
    if origin.reference == "rest" and not origin.omnibus and len(set(table.groups)) > len(COLOURS):
        conditions[table.tested == 0] = "rest"
    strata = np.array(table.strata or 0 * table.tested)
    order = pd.Index(conditions[np.lexsort([table.tested, strata])]).unique()
    return order.get_indexer(conditions) / max(len(order) - 1, 1), conditions


def condition_order(analysis: Analysis) -> list[str]:
    """The conditions of all groups, so that each has one colour wherever it is drawn."""
    order: dict[str, None] = {}
    for table in filter(None, (group.samples for group in analysis.contrasts.groups)):
        references_first = np.lexsort([table.tested, np.array(table.strata or 0 * table.tested)])
        order |= dict.fromkeys(np.array(table.conditions, object)[references_first])
    return list(order)


def condition_style(name: str, order: Sequence[str]) -> tuple[str, str]:
    """Its colour and its marker. What stands for several conditions is grey."""
    if name not in order:
        return DARK_GREY, "o"
    return COLOURS[order.index(name) % len(COLOURS)], _MARKERS[order.index(name) % len(_MARKERS)]


def value_label(origin: Origin) -> str:
    """The unit of a sample's value."""
    return "log2 intensity" if origin.scale == "log" else "log2 counts per million"


def draw_samples(view: View, ax: Axes, *, values: pd.DataFrame, symbols: pd.Series) -> None:
    """Samples × a few genes of `values`."""
    table, (place, conditions) = samples_of(view), sample_places(view)
    order = pd.unique(conditions[np.argsort(place, kind="stable")])
    # A donor's samples share an offset, so that the lines between them stay apart.
    offset = 0.12 / len(order) * (np.unique(table.donors, return_inverse=True)[1] * 0.618 % 1 - 0.5)
    x = np.arange(values.shape[1]) + (0.55 * (place - 0.5) + 2 * offset)[:, None]
    y = values.to_numpy()
    for donor in np.flatnonzero(np.bincount(table.donors.astype(int)) > 1):
        rows = np.flatnonzero(table.donors == donor)
        rows = rows[np.argsort(place[rows])]
        ax.plot(x[rows], y[rows], color=GREY, linewidth=0.6, zorder=0.5)
    of_all_groups = condition_order(view.analysis)
    for name in order:
        rows, (colour, marker) = conditions == name, condition_style(name, of_all_groups)
        ax.scatter(x[rows], y[rows], 14, colour, marker=marker, linewidths=0, label=f" {name}")
    if (is_flagged := np.array(table.flags) != "").any():
        label = " " + ", ".join(list(dict.fromkeys(np.array(table.names)[is_flagged]))[:3])
        ax.scatter(
            x[is_flagged], y[is_flagged], 70, "none", edgecolors=INK, linewidths=0.7, label=label
        )
    names = name_ticks(ax.xaxis, values.columns, symbols)
    if sum(map(len, names)) > 36:
        tilt_labels(ax, 20)
    unit = value_label(view.analysis.contrasts.origin)
    ax.set(xlim=(-0.6, len(names) - 0.4), ylabel=unit)
    add_legend(ax, 3)
