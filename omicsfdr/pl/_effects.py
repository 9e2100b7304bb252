"""Plots of fold changes."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import LogLocator, NullFormatter

from omicsfdr import _store
from omicsfdr._model.analysis import View
from omicsfdr._model.symbols import symbols_for
from omicsfdr._utils.docstrings import with_shared_docs
from omicsfdr._utils.messages import about, listing, warn
from omicsfdr.pl._genes import chosen_genes, label_points, strongest
from omicsfdr.pl._panels import (
    BLUE,
    GREY,
    INK,
    VERMILION,
    GroupNames,
    Panels,
    add_legend,
    expression_label,
    in_panels,
    name_ticks,
    plain_log_ticks,
    scatter,
    shortened,
    use_root_scale,
    views,
)
from omicsfdr.stats._numerics.arrays import FloatArray

if TYPE_CHECKING:
    from anndata import AnnData

_NEEDS_LFC = "lfc", "Use the key of ash, cash or mash, fitted to a source with fold changes."
_RAW, _SHRUNKEN = "raw log2 fold change", "shrunken log2 fold change"


@with_shared_docs
def ma(
    adata: "AnnData",
    key: str = _store.ASH_KEY,
    *,
    fdr: float = 0.05,
    group: GroupNames = None,
    ax: Panels | None = None,
    show: bool | None = None,
) -> Axes | list[Axes]:
    """Raw beside shrunken fold changes, against expression. Given one axes, they share it.

    Parameters
    ----------
    {stored}
    fdr
        Genes with an s-value up to this are coloured.
    {panels}

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type")
    >>> of.tl.ash(adata)
    >>> raw, shrunken = of.pl.ma(adata, group="B", show=False)
    """
    chosen = views(adata, key, group, *_NEEDS_LFC)
    return in_panels(partial(draw_ma, fdr=fdr), chosen, ax, show, per_group=2)


def draw_ma(view: View, first: Axes, second: Axes | None = None, *, fdr: float) -> None:
    genes = view.genes
    if view.has("mean_expression"):
        x, name = genes["mean_expression"], expression_label(view.analysis.contrasts.origin)
    else:
        x, name = 1 / genes["se_raw"], "1 / standard error"
    if second is None:
        scatter(first, x, genes["lfc_raw"], color="#E4E4E4", label="raw")
        panels = [(first, "lfc", "log2 fold change")]
    else:
        panels = [(first, "lfc_raw", _RAW), (second, "lfc", _SHRUNKEN)]
    effects = genes[["lfc_raw", "lfc"]].to_numpy()
    low, high = effects.min(initial=0), effects.max(initial=0)
    margin = 0.05 * (high - low) or 1
    for ax, column, label in panels:
        ax.axhline(0, color=INK, linewidth=0.6, zorder=0)
        _scatter_calls(ax, view, x, genes[column], fdr)
        ax.set(
            xscale="log",
            ylim=(low - margin, high + margin),
            xlabel=f"{name}\n(log scale)",
            ylabel=label,
        )
        plain_log_ticks(ax.xaxis)
        add_legend(ax, 3, markerscale=2.5, handlelength=0.8)


def _scatter_calls(ax: Axes, view: View, x: pd.Series, y: pd.Series, fdr: float) -> None:
    calls = view.calls(fdr)
    scatter(ax, x[~calls["yes"]], y[~calls["yes"]], color=GREY)
    for name, colour in ("up", VERMILION), ("down", BLUE):
        label = f"{(chosen := calls[name]).sum():,} {name}, {view.analysis.short_rule(fdr)}"
        scatter(ax, x[chosen], y[chosen], color=colour, label=label)


@with_shared_docs
def volcano(
    adata: "AnnData",
    key: str = _store.ASH_KEY,
    *,
    fdr: float = 0.05,
    genes: str | Sequence[str] | None = None,
    n_genes: int = 10,
    gene_symbols: str | None = None,
    group: GroupNames = None,
    ax: Panels | None = None,
    show: bool | None = None,
) -> Axes | list[Axes]:
    """Shrunken fold changes against the evidence for their sign, with the top genes named.

    Parameters
    ----------
    {stored}
    fdr
        Genes with an s-value up to this are coloured.
    genes
        The genes to ring and name, by identifier or symbol, whether or not they are called.
    n_genes
        Without those, how many of the called genes to name, as far as there is room beside them.
    gene_symbols
        A column of `.var` to take the names from. By default, one such as `feature_name`.
    {panels}

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type")
    >>> of.tl.ash(adata)
    >>> len(of.pl.volcano(adata, show=False))
    3
    """
    chosen = views(adata, key, group, *_NEEDS_LFC)
    symbols = symbols_for(adata, chosen[0].analysis.genes, gene_symbols)
    wanted = chosen_genes(genes, chosen[0].analysis.genes, symbols)
    draw = partial(draw_volcano, fdr=fdr, n_genes=n_genes, symbols=symbols, wanted=wanted)
    return in_panels(draw, chosen, ax, show)


def evidence(local_rate: FloatArray) -> FloatArray:
    """A gene's height in the volcano."""
    return -np.log10(np.maximum(local_rate, 1e-300))


def draw_volcano(
    view: View,
    ax: Axes,
    *,
    fdr: float,
    n_genes: int,
    symbols: pd.Series,
    wanted: list[str] | None = None,
) -> None:
    threshold, rate = view.analysis.threshold, view.genes[view.analysis.local_rate]
    genes = view.genes.assign(evidence=evidence(rate))
    _scatter_calls(ax, view, genes["lfc"], genes["evidence"], fdr)
    for edge in [-threshold, threshold] if threshold else []:
        ax.axvline(edge, color=GREY, linewidth=0.6, zorder=0)
    low, high = min(genes["lfc"].min(), -0.1), max(genes["lfc"].max(), 0.1)
    ax.set(xlim=(low - 0.2 * (high - low), high + 0.2 * (high - low)), xlabel=_SHRUNKEN)
    label = "−log10 lfsr" + (", up to 300" if genes["evidence"].max() >= 300 else "")
    use_root_scale(ax, label, max(genes["evidence"].max(), 2))
    add_legend(ax, markerscale=2.5, handlelength=0.8)
    top = strongest(view, n_genes, genes[view.calls(fdr)["yes"]])
    if wanted is not None:
        top = genes[genes["gene"].isin(wanted)]
        ax.scatter(top["lfc"], top["evidence"], 30, "none", edgecolors=INK, linewidths=0.8)
        if untested := [symbols.get(gene, gene) for gene in wanted if gene not in set(top["gene"])]:
            with about(view.analysis.contrasts.label(view.group)):
                warn(
                    "untested",
                    "{names} wasn't tested, and so isn't drawn.",
                    names=listing(untested),
                )
    names = [shortened(symbols.get(gene, gene)) for gene in top["gene"]]
    x, y = top["lfc"].to_numpy(), top["evidence"].to_numpy()
    label_points(ax, names, x, y, is_each_needed=wanted is not None)


@with_shared_docs
def shrinkage(
    adata: "AnnData",
    key: str = _store.ASH_KEY,
    *,
    group: GroupNames = None,
    ax: Panels | None = None,
    show: bool | None = None,
) -> Axes | list[Axes]:
    """Shrunken against raw fold changes, coloured by standard error.

    Parameters
    ----------
    {stored}
    {panels}

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type")
    >>> of.tl.ash(adata)
    >>> ax = of.pl.shrinkage(adata, group="B", show=False)
    """
    return in_panels(draw_shrinkage, views(adata, key, group, *_NEEDS_LFC), ax, show)


def draw_shrinkage(view: View, ax: Axes) -> None:
    genes = view.genes.sort_values("se_raw", ascending=False)
    low, high = genes["se_raw"].quantile([0.01, 0.99])
    colours = {"c": genes["se_raw"], "norm": LogNorm(low / 1.05, high * 1.05), "cmap": "viridis"}
    points = scatter(ax, genes["lfc_raw"], genes["lfc"], **colours)
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8, zorder=0)
    ax.set(xlabel=_RAW, ylabel=_SHRUNKEN)
    bar = ax.figure.colorbar(
        points,
        ax=ax,
        label="standard error (log scale)",
        format="%g",
        ticks=LogLocator(subs=(1, 2, 5)),
    )
    bar.ax.yaxis.set_minor_formatter(NullFormatter())


@with_shared_docs
def intervals(
    adata: "AnnData",
    key: str = _store.ASH_KEY,
    *,
    genes: str | Sequence[str] | None = None,
    n_genes: int = 15,
    level: float = 0.95,
    gene_symbols: str | None = None,
    group: GroupNames = None,
    ax: Panels | None = None,
    show: bool | None = None,
) -> Axes | list[Axes]:
    """A forest plot of credible intervals, with the raw fold changes beside them.

    Parameters
    ----------
    {stored}
    {genes}
    level
        The intervals' probability.
    {panels}

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type")
    >>> of.tl.ash(adata)
    >>> axes = of.pl.intervals(adata, genes=["gene1", "gene2"], show=False)
    """
    chosen = views(adata, key, group, *_NEEDS_LFC)
    symbols = symbols_for(adata, chosen[0].analysis.genes, gene_symbols)
    wanted = chosen_genes(genes, chosen[0].analysis.genes, symbols)

    def draw(view: View, ax: Axes) -> None:
        lower, upper = (bound[view.genes.index] for bound in view.fit.interval(level))
        table = view.genes.assign(lower=lower, upper=upper)
        if wanted is None:
            top = strongest(view, n_genes, table)
            table = top.sort_values("lfc", ascending=False).set_index("gene")
        else:
            table = table.drop_duplicates("gene").set_index("gene").reindex(wanted)
        _draw_intervals(table, ax, level, symbols)

    rows = len(wanted) if wanted else n_genes
    return in_panels(draw, chosen, ax, show, height=1.4 + 0.2 * rows)


def _draw_intervals(table: pd.DataFrame, ax: Axes, level: float, symbols: pd.Series) -> None:
    places, label = np.arange(len(table)), f"shrunken, {100 * level:g}% interval"
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(places, table["lower"], table["upper"], color=BLUE)
    ax.plot(table["lfc"], places, "o", color=BLUE, markersize=4, label=label)
    ax.plot(
        table["lfc_raw"], places, "x", color=INK, markersize=4, markeredgewidth=0.8, label="raw"
    )
    for place in places[table["lfc"].isna()]:
        ax.text(0, place, " left out", va="center", fontsize="x-small", color=INK)
    name_ticks(ax.yaxis, table.index, symbols)
    ax.set(ylim=(len(table) - 0.4, -0.6), xlabel="log2 fold change")
    add_legend(ax, handletextpad=0)
