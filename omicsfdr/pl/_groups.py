"""Plots of all groups at once."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter
from scipy import special

from omicsfdr import _store
from omicsfdr._model.analysis import Analysis, View
from omicsfdr._model.contrast import STATUS_LABELS
from omicsfdr._model.symbols import symbols_for
from omicsfdr._utils.arguments import as_number
from omicsfdr._utils.docstrings import with_shared_docs
from omicsfdr._utils.messages import InputError
from omicsfdr.get._joint import joint_analysis, sharing_table
from omicsfdr.pl._genes import chosen_genes, gene_count, most_convincing
from omicsfdr.pl._panels import (
    GREY,
    INK,
    PANEL_INCHES,
    UP_AND_DOWN,
    Panels,
    add_legend,
    finish,
    name_ticks,
    panels,
    shortened,
    tilt_labels,
)

if TYPE_CHECKING:
    from anndata import AnnData

_MOST_ROWS = 200
# With more groups, the cells are too small for their numbers.
_MOST_WITH_NUMBERS = 12
_MOST_PANELS = 24
# They differ in shape as well as colour, for print.
_STYLES: dict[str, dict[str, Any]] = {
    "raw": {"color": GREY, "marker": "x", "markeredgecolor": "#888888"},
    "called, also on its own": {"color": INK, "marker": "o"},
    "called, by borrowing": {"color": INK, "marker": "D", "mfc": "white"},
    "not called": {"color": INK, "marker": "o", "markerfacecolor": "white"},
}


@with_shared_docs
def heatmap(
    adata: "AnnData",
    key: str = _store.ASH_KEY,
    *,
    genes: str | Sequence[str] | None = None,
    n_genes: int = 24,
    fdr: float = 0.05,
    gene_symbols: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Shrunken fold changes as genes × groups, with the calls marked.

    By default each group gives its most convincing genes in turn, of those tested in most groups.

    Parameters
    ----------
    {stored}
    {genes}
    fdr
        The error rate at which an effect is called.
    {axes}

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type")
    >>> of.tl.ash(adata)
    >>> len(of.pl.heatmap(adata, n_genes=6, show=False).get_yticks())
    6
    """
    analysis = _store.read(adata, key)
    symbols = symbols_for(adata, analysis.genes, gene_symbols)
    if "lfc" not in analysis.fields:
        raise InputError("This result has no shrunken fold changes. Use that of ash, cash or mash.")
    names = chosen_genes(genes, analysis.genes, symbols)
    count = gene_count(names, n_genes, _MOST_ROWS)
    groups, fdr = analysis.views(), as_number(fdr, "fdr", 0, 1)
    names = names or most_convincing(groups, count)
    with panels(ax, show, 1, heatmap_inches(len(names), len(groups))) as (panel,):
        draw_heatmap(groups, names, panel, fdr=fdr, symbols=symbols)
    return panel


def heatmap_inches(genes: int, groups: int) -> tuple[float, float]:
    """The width and height that they need."""
    return max(2.6 + 0.35 * groups, 4.2), 1.9 + 0.17 * genes


def draw_heatmap(
    views: Sequence[View], genes: Sequence[str], ax: Axes, *, fdr: float, symbols: pd.Series
) -> None:
    analysis, positions = views[0].analysis, [view.position for view in views]
    columns = [int(np.flatnonzero(analysis.genes == gene)[0]) for gene in genes]
    cells = np.ix_(positions, columns)
    effects = np.where(analysis.status[cells] == 0, analysis.fields["lfc"][cells], np.nan).T
    reach = max(np.quantile(np.abs(np.nan_to_num(effects)), 0.98), 0.1)
    colours = UP_AND_DOWN.with_extremes(bad=GREY)
    image = ax.imshow(effects, colours, aspect="auto", vmin=-reach, vmax=reach)
    ax.figure.colorbar(image, ax=ax, label="shrunken log2 fold change", extend="both", aspect=25)
    is_called = np.array([view.is_called(fdr)[columns] for view in views])
    label = f"called: {analysis.short_rule(fdr)}"
    x, y = np.nonzero(is_called)
    ax.scatter(x, y, 12, INK, edgecolors="white", linewidths=0.6, label=label)
    if np.isnan(effects).any():
        ax.scatter([], [], 40, GREY, marker="s", label="not tested")
    name_ticks(ax.xaxis, (view.group for view in views))
    tilt_labels(ax, 45)
    name_ticks(ax.yaxis, genes, symbols)
    add_legend(ax, 1)
    finish(ax, "")


@with_shared_docs
def sharing(
    adata: "AnnData",
    key: str = _store.MASH_KEY,
    *,
    factor: float = 0.5,
    lfsr: float = 0.05,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """How often each pair of groups has much the same effect, with alike groups side by side.

    Parameters
    ----------
    {stored}
    factor, lfsr
        As in `omicsfdr.get.sharing`. A pair with no gene to judge by is grey.
    {axes}

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type", reference="T")
    >>> of.tl.mash(adata)
    >>> ax = of.pl.sharing(adata, show=False)
    """
    analysis = joint_analysis(adata, key)
    table = sharing_table(analysis, factor, lfsr)
    with panels(ax, show, 1, sharing_inches(analysis)) as (panel,):
        draw_sharing(table, panel, factor=factor)
    return panel


def sharing_inches(analysis: Analysis) -> tuple[float, float]:
    """The width and height that `draw_sharing` needs."""
    groups = len(analysis.groups)
    side = 1.2 + min(0.4 * groups, 3.2 + 0.13 * groups)
    labels = 0.065 * max(len(shortened(name)) for name in analysis.groups)
    return side + labels + 1.2, side + 0.7 * labels + 0.3


def draw_sharing(table: pd.DataFrame, ax: Axes, *, factor: float = 0.5) -> None:
    """`table` is what `get.sharing` gives for this `factor`."""
    from scipy.cluster import hierarchy
    from scipy.spatial.distance import squareform

    distance = squareform(1 - table.fillna(0).to_numpy(), checks=False)
    order = hierarchy.leaves_list(hierarchy.linkage(distance, "average", optimal_ordering=True))
    shares = table.iloc[order, order].to_numpy()
    colours = colormaps["Purples"].with_extremes(bad=GREY)
    image = ax.imshow(shares, colours, vmin=0, vmax=1, aspect="auto")
    for axis in ax.xaxis, ax.yaxis:
        labels = name_ticks(axis, table.index[order])
    ax.tick_params(labelsize="small" if len(labels) <= 30 else "x-small")
    tilt_labels(ax, 45)
    if len(labels) <= _MOST_WITH_NUMBERS:
        for row, column in np.argwhere(~np.isnan(shares)):
            share = shares[row, column]
            colour = "white" if share > 0.6 else INK
            ax.text(column, row, f"{100 * share:.0f}", ha="center", va="center", c=colour, size=8)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.grid(visible=False)
    alike = f"within a factor of {1 / factor:.3g}" if factor else "of the same sign"
    ax.figure.colorbar(
        image, ax=ax, label=f"effects {alike}", format=PercentFormatter(1), shrink=0.8
    )


@with_shared_docs
def across_groups(
    adata: "AnnData",
    key: str = _store.MASH_KEY,
    *,
    genes: str | Sequence[str] | None = None,
    n_genes: int = 3,
    level: float = 0.95,
    fdr: float = 0.05,
    gene_symbols: str | None = None,
    ax: Panels | None = None,
    show: bool | None = None,
) -> Axes | list[Axes]:
    """A gene's fold change in each group, raw and shrunken, and which calls are borrowed.

    Parameters
    ----------
    {stored}
    {genes}
    level
        The probability of the raw confidence intervals and of the shrunken credible ones.
    fdr
        An effect is called if its s-value is at most this. The call is borrowed if ash wouldn't
        make it from that group alone.
    {axes}

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type", reference="T")
    >>> of.tl.mash(adata)
    >>> ax = of.pl.across_groups(adata, genes="gene1", show=False)
    """
    analysis = joint_analysis(adata, key)
    symbols = symbols_for(adata, analysis.genes, gene_symbols)
    if "lfc" not in analysis.fields:
        raise InputError(f"adata.uns[{key!r}] has no fold changes: its source had only z-scores.")
    level, fdr = as_number(level, "level", 0, 1, strict=True), as_number(fdr, "fdr", 0, 1)
    names = chosen_genes(genes, analysis.genes, symbols)
    count = gene_count(names, n_genes, _MOST_PANELS)
    names = names or most_convincing(analysis.views(), count)
    with panels(ax, show, len(names), across_groups_inches(analysis)) as axes:
        if len(axes) != len(names):
            raise InputError(f"ax has {len(axes)} axes for {len(names)} genes. Pass one for each.")
        for name, panel in zip(names, axes, strict=True):
            draw_across_groups(analysis, name, panel, level=level, fdr=fdr, symbols=symbols)
        rule, columns = f"called: {analysis.short_rule(fdr)}", 2 if len(axes) == 1 else 4
        if ax is None:
            add_key(axes[0].figure, title=rule, loc="outside lower center", ncols=columns)
        else:
            add_key(axes[-1], title=rule, loc="center left", bbox_to_anchor=(1, 0.5))
    return axes[0] if len(axes) == 1 else axes


def across_groups_inches(analysis: Analysis) -> tuple[float, float]:
    """The width and height that one gene needs."""
    return PANEL_INCHES[0], 1.5 + 0.3 * len(analysis.groups)


def draw_across_groups(
    analysis: Analysis, gene: str, ax: Axes, *, level: float, fdr: float, symbols: pd.Series
) -> None:
    """Draw one gene, without the key."""
    table = _effects_of(analysis, gene, level)
    tested = table[table["status"] == 0]
    is_called, is_own = tested["svalue"] <= fdr, tested["svalue_alone"] <= fdr
    ax.axvline(0, color=GREY, linewidth=0.8)
    kinds = tested, tested[is_called & is_own], tested[is_called & ~is_own], tested[~is_called]
    for rows, (label, style) in zip(kinds, _STYLES.items(), strict=True):
        suffix, shift = ("_raw", -0.17) if label == "raw" else ("", 0.17)
        places = rows.index + shift
        ax.hlines(places, rows["lower" + suffix], rows["upper" + suffix], color=style["color"])
        ax.plot(rows["lfc" + suffix], places, linestyle="none", ms=4.5, label=label, **style)
    for place, status in table["status"][table["status"] != 0].items():
        where: dict[str, Any] = {"transform": ax.get_yaxis_transform(), "va": "center"}
        ax.text(0.02, place, STATUS_LABELS[status], fontsize="x-small", color=INK, **where)
    name_ticks(ax.yaxis, analysis.groups)
    ax.set(ylim=(len(table) - 0.4, -0.6), xlabel=f"log2 fold change, {100 * level:g}% interval")
    finish(ax, shortened(symbols.get(gene, gene)))


def add_key(holder: Any, **where: Any) -> None:
    """The legend of `draw_across_groups`, on a figure or on axes."""
    handles = [Line2D([], [], ms=4.5, label=label, **style) for label, style in _STYLES.items()]
    holder.legend(handles=handles, fontsize="small", title_fontsize="small", frameon=False, **where)


def _effects_of(analysis: Analysis, gene: str, level: float) -> pd.DataFrame:
    """A row for each group."""
    row = int(np.flatnonzero(analysis.genes == gene)[0])
    fields = {"lfc": "lfc", "svalue": analysis.rate, "svalue_alone": "svalue_alone"}
    table = pd.DataFrame({name: analysis.fields[field][:, row] for name, field in fields.items()})
    fit = analysis.views()[0].fit.joint
    effect, se, df = fit.effect[[row]], fit.se[[row]], None if fit.df is None else fit.df[[row]]
    table = table.assign(status=analysis.status[:, row], lfc_raw=effect[0])
    tail = (1 + level) / 2
    half = se[0] * (special.ndtri(tail) if df is None else special.stdtrit(df[0], tail))
    lower, upper = fit._model.interval(fit.effect, fit.se, fit.df, level, genes=np.array([row]))
    return table.assign(
        lower=lower[0], upper=upper[0], lower_raw=effect[0] - half, upper_raw=effect[0] + half
    )
