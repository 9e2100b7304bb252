"""Plots of the matrix itself: the compared cells, or samples, for the top genes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from omicsfdr import _store
from omicsfdr._model.analysis import View
from omicsfdr._model.contrast import Group
from omicsfdr._model.contrasts import Origin
from omicsfdr._model.symbols import symbols_of
from omicsfdr._sources.matrix.choice import matrix_behind
from omicsfdr._sources.matrix.labels import Labels, chosen_rows, obs_column
from omicsfdr._sources.matrix.matrix import Summation, mean_logs, normalized_sums
from omicsfdr._utils.arguments import as_count
from omicsfdr._utils.docstrings import with_shared_docs
from omicsfdr._utils.messages import InputError, gather
from omicsfdr.get._summary import samples_of
from omicsfdr.pl._genes import chosen_genes, gene_count, strongest
from omicsfdr.pl._panels import (
    COLOURS,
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
from omicsfdr.stats._differential.counts import log_cpm
from omicsfdr.stats._numerics.arrays import BoolArray, IntArray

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
    chosen, symbols = views(adata, key, group), symbols_of(adata, gene_symbols)
    origin = chosen[0].analysis.contrasts.origin
    if origin.compared is None or origin.continuous:
        raise InputError(
            f"adata.uns[{key!r}] doesn't compare groups of this object's rows, so there are none "
            "to draw. Use a result that comes from of.tl.contrast or sc.tl.rank_genes_groups."
        )
    wanted = chosen_genes(genes, chosen[0].analysis.genes, symbols)
    count = as_count(n_genes, "n_genes", 1)
    designs = {repr(design := origin.design_of(one.contrast.group)): design for one in chosen}
    tables = {name: _expression(adata, origin, design) for name, design in designs.items()}

    def draw(view: View, ax: Axes) -> None:
        levels, shares = tables[repr(origin.design_of(view.contrast.group))]
        names = _top_genes(view, count, levels.columns) if wanted is None else wanted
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
    is_labelled = (sides.codes >= 0) & (split.codes >= 0) & _chosen(adata, design)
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


def _chosen(adata: "AnnData", design: Mapping[str, Any]) -> BoolArray:
    with gather():
        return chosen_rows(adata, *map(design.get, ["subset", "exclude", "sample_key"]))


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


def _top_genes(view: View, count: int, available: pd.Index) -> list[str]:
    top = strongest(view, count, view.genes[view.genes["gene"].isin(available)])
    top = top.sort_values("z", ascending=False, kind="stable") if "z" in top else top
    return list(top["gene"])


def _draw_dots(level: pd.DataFrame, share: pd.DataFrame, ax: Axes, symbols: pd.Series) -> None:
    rows, genes = level.index, level.columns
    y, x = np.indices(level.shape).reshape(2, -1)
    style: dict[str, Any] = {"edgecolors": GREY, "linewidths": 0.5}
    relative = (level / level.max()).fillna(0).to_numpy().ravel()
    sizes = _FULL_DOT * share.to_numpy().ravel()
    dots = ax.scatter(x, y, sizes, relative, cmap="Reds", vmin=0, vmax=1, **style)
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
    chosen, symbols = views(adata, key, group), symbols_of(adata, gene_symbols)
    analysis = chosen[0].analysis
    wanted = chosen_genes(genes, analysis.genes, symbols)
    count = gene_count(wanted, n_genes, _MOST_GENES)
    for view in chosen:
        samples_of(view)

    def draw(view: View, ax: Axes) -> None:
        values = _log_values(adata, analysis.contrasts.origin, view.contrast.group)
        draw_samples(view, ax, values=values, genes=wanted, count=count, symbols=symbols)

    return in_panels(draw, chosen, ax, show)


def _log_values(adata: "AnnData", origin: Origin, compared: Group) -> pd.DataFrame:
    """Samples × genes, summed from the matrix again."""
    table, design = compared.samples, origin.design_of(compared)
    assert table is not None

    def has(column: str | None, label: str) -> np.ndarray:
        labels = Labels.of(adata, str(column), "groupby")
        return labels.codes == (labels.names.index(label) if label in labels.names else -2)

    codes, own = np.full(adata.n_obs, -1), table.groups[0]
    in_level = _chosen(adata, design) & (table.level is None or has(origin.split_by, table.level))
    for place, (name, group) in enumerate(zip(table.names, table.groups, strict=True)):
        rows = has(origin.sample_key, name) if origin.sample_key else adata.obs_names == name
        if origin.continuous:
            numbers = obs_column(adata, str(origin.compared), "groupby").astype(object)
            rows &= pd.to_numeric(numbers, errors="coerce").to_numpy(float) == table.tested[place]
        elif group == "rest" == origin.reference and not table.tested[place]:
            is_labelled = Labels.of(adata, str(origin.compared), "groupby").codes >= 0
            rows &= is_labelled & ~has(origin.compared, own)
        else:
            rows &= has(design["groupby"], group)
        rows &= in_level & (not table.strata or has(origin.interaction, table.strata[place]))
        if not rows.any():
            raise InputError(f"adata has no rows of sample {name!r} any more. Fit it again.")
        codes[rows] = place
    matrix = matrix_behind(origin, adata)
    if origin.scale == "log":
        values = mean_logs(matrix, codes, len(table.names))[0]
    elif matrix.scale != "counts":
        raise InputError(
            f"{matrix.name} no longer holds the counts. Keep them in a layer, and fit again."
        )
    else:
        sums = Summation(codes, len(table.names), np.asarray).over(matrix.values)[0]
        values = log_cpm(sums, table.sizes)
    return pd.DataFrame(values - np.reshape(table.offsets, (-1, 1)), columns=matrix.genes)


def draw_samples(
    view: View,
    ax: Axes,
    *,
    values: pd.DataFrame,
    symbols: pd.Series,
    genes: Any = None,
    count: int = 5,
) -> None:
    """These genes, or else the strongest of those in samples × genes of `values`."""
    table, origin = samples_of(view), view.analysis.contrasts.origin
    known = view.genes[view.genes["gene"].isin(values.columns)].drop_duplicates("gene")
    genes = genes or strongest(view, count, known)["gene"]
    values = values.loc[:, ~values.columns.duplicated()].reindex(columns=genes)
    conditions = np.array(table.conditions, object)
    if origin.reference == "rest" and not origin.omnibus and len(set(table.groups)) > len(COLOURS):
        conditions[table.tested == 0] = "rest"
    # The reference comes first.
    strata = np.array(table.strata or 0 * table.tested)
    order = list(dict.fromkeys(conditions[np.lexsort([table.tested, strata])]))
    place = np.array([order.index(one) for one in conditions]) / max(len(order) - 1, 1)
    if origin.continuous:
        place = (table.tested - table.tested.min()) / np.ptp(table.tested)
    # A donor's samples share an offset, so that the lines between them stay apart.
    offset = 0.12 / len(order) * (np.unique(table.donors, return_inverse=True)[1] * 0.618 % 1 - 0.5)
    x = np.arange(values.shape[1]) + (0.55 * (place - 0.5) + 2 * offset)[:, None]
    y = values.to_numpy()
    for donor in np.flatnonzero(np.bincount(table.donors.astype(int)) > 1):
        rows = np.flatnonzero(table.donors == donor)
        rows = rows[np.argsort(place[rows])]
        ax.plot(x[rows], y[rows], color=GREY, linewidth=0.6, zorder=0.5)
    sets = {f"{origin.compared}, rising to the right": place >= 0}
    if not origin.continuous:
        sets = {name: conditions == name for name in order}
    for number, (name, rows) in enumerate(sets.items()):
        colour, marker = COLOURS[number % len(COLOURS)], _MARKERS[number % len(_MARKERS)]
        ax.scatter(x[rows], y[rows], 14, colour, marker=marker, linewidths=0, label=f" {name}")
    if (is_flagged := np.array(table.flags) != "").any():
        label = " " + ", ".join(list(dict.fromkeys(np.array(table.names)[is_flagged]))[:3])
        ax.scatter(
            x[is_flagged], y[is_flagged], 70, "none", edgecolors=INK, linewidths=0.7, label=label
        )
    names = name_ticks(ax.xaxis, values.columns, symbols)
    if sum(map(len, names)) > 36:
        tilt_labels(ax, 20)
    unit = "log2 intensity" if origin.scale == "log" else "log2 counts per million"
    ax.set(xlim=(-0.6, len(names) - 0.4), ylabel=unit)
    add_legend(ax, 3)
