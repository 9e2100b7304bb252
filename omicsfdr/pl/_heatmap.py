"""The effects of some genes in all groups."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from omicsfdr import _store
from omicsfdr._arguments import as_count, as_number
from omicsfdr._docs import with_shared_docs
from omicsfdr._errors import InputError
from omicsfdr._store import ASH_KEY
from omicsfdr.get._calls import calls_of, short_rule
from omicsfdr.get._symbols import symbols_of
from omicsfdr.pl._figure import new_axes, show_if_wanted
from omicsfdr.pl._genes import chosen_genes, most_convincing, shortened
from omicsfdr.pl._panels import GREY, INK, add_legend, finish, tilt_labels

if TYPE_CHECKING:
    from anndata import AnnData

_MOST_GENES = 200


@with_shared_docs
def heatmap(
    adata: "AnnData",
    key: str = ASH_KEY,
    *,
    genes: str | Sequence[str] | None = None,
    n_genes: int = 24,
    fdr: float = 0.05,
    gene_symbols: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Shrunken fold changes as genes × groups, with the calls marked.

    Parameters
    ----------
    {stored}
    genes
        The genes to show, from top to bottom. By default each group's most convincing, in turn,
        among those that were tested in most groups.
    n_genes
        How many to show by default.
    fdr
        The error rate at which an effect is called.
    gene_symbols
        A column of `.var` to take the names from, here and in `genes`.
    ax
        The axes to draw in. By default, a new figure.
    show
        Whether to call `matplotlib.pyplot.show`. By default, if the figure is new and can be shown.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type")
    >>> of.tl.ash(adata)
    >>> len(of.pl.heatmap(adata, n_genes=6, show=False).get_yticks())
    6
    """
    analysis, symbols = _store.read(adata, key), symbols_of(adata, gene_symbols)
    if "lfc" not in analysis.fields:
        raise InputError("This result has no shrunken fold changes. Use that of ash, cash or mash.")
    positions = analysis.positions()
    names = chosen_genes(genes, analysis.genes, symbols)
    count = as_count(
        n_genes if names is None else len(names), "The number of genes", 1, _MOST_GENES
    )
    names = names or most_convincing(analysis, count, positions)
    panel = new_axes(1, *heatmap_inches(len(names), len(positions)))[0] if ax is None else ax
    draw_heatmap(
        analysis, positions, names, panel, fdr=as_number(fdr, "fdr", 0, 1), symbols=symbols
    )
    show_if_wanted(show, is_new=ax is None)
    return panel


def heatmap_inches(genes: int, groups: int) -> tuple[float, float]:
    """The width and height that they need."""
    return max(2.6 + 0.35 * groups, 4.2), 1.9 + 0.17 * genes


def draw_heatmap(
    analysis: _store.Analysis,
    positions: Sequence[int],
    genes: Sequence[str],
    ax: Axes,
    *,
    fdr: float,
    symbols: pd.Series,
) -> None:
    columns = [int(np.flatnonzero(analysis.genes == gene)[0]) for gene in genes]
    cells = np.ix_(positions, columns)
    effects = np.where(analysis.status[cells] == 0, analysis.fields["lfc"][cells], np.nan).T
    reach = max(np.quantile(np.abs(np.nan_to_num(effects)), 0.98), 0.1)
    colours = colormaps["RdBu_r"].with_extremes(bad=GREY)
    image = ax.imshow(effects, colours, aspect="auto", vmin=-reach, vmax=reach)
    ax.figure.colorbar(image, ax=ax, label="shrunken log2 fold change", extend="both", aspect=25)
    is_called = np.array([calls_of(analysis, one, fdr).is_called[columns] for one in positions])
    label = f"called: {short_rule(analysis, fdr)}"
    x, y = np.nonzero(is_called)
    ax.scatter(x, y, 12, INK, edgecolors="white", linewidths=0.6, label=label)
    if np.isnan(effects).any():
        ax.scatter([], [], 40, GREY, marker="s", label="not tested")
    groups = [shortened(analysis.groups[one]) for one in positions]
    ax.set_xticks(range(len(groups)), groups, fontsize="small", parse_math=False)
    tilt_labels(ax, 45)
    names = [shortened(symbols.get(gene, gene)) for gene in genes]
    ax.set_yticks(range(len(names)), names, fontsize="small", parse_math=False)
    add_legend(ax, 1)
    finish(ax, "")
