"""Plots of gene sets: across the groups, and one set's score in each sample."""

import re
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from omicsfdr import _store
from omicsfdr._model.analysis import Analysis, View
from omicsfdr._model.contrasts import places
from omicsfdr._model.gene_sets import SetResults
from omicsfdr._store import gene_sets as stored
from omicsfdr._utils.arguments import as_count, as_number
from omicsfdr._utils.messages import InputError, listing
from omicsfdr.pl._expression import draw_samples
from omicsfdr.pl._panels import (
    BLUE,
    GREY,
    INK,
    UP_AND_DOWN,
    VERMILION,
    GroupNames,
    Panels,
    add_legend,
    finish,
    in_panels,
    name_ticks,
    panels,
    tilt_labels,
)
from omicsfdr.stats._differential.gene_sets import SetScores

if TYPE_CHECKING:
    from anndata import AnnData

_MOST_SETS, _LONGEST_NAME = 100, 42
_UNIT = "log2 fold change, beyond the other genes'"


def gene_sets(
    adata: "AnnData",
    key: str = "gene_sets",
    *,
    gene_set: str | None = None,
    n_sets: int = 15,
    fdr: float = 0.05,
    group: GroupNames = None,
    ax: Panels | None = None,
    show: bool | None = None,
) -> Axes | list[Axes]:
    """The surest gene sets across the groups; or one set's score in each sample.

    Parameters
    ----------
    adata
        An object on which `omicsfdr.tl.gene_sets` was run.
    key
        Its `key_added`.
    gene_set
        The set whose scores to draw, with a panel for each group. This reads the matrix.
    n_sets
        Without one, how many sets to show: with their 95% intervals if there is one group.
    fdr
        The q-value up to which a set is marked as called.
    group
        One group or several. By default, all.
    ax
        Axes to draw on, one for each panel.
    show
        Whether to show the figure. By default, only a new one is shown.

    Returns
    -------
    matplotlib.axes.Axes or list of them

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type", reference="T", sample_key="donor")
    >>> of.tl.gene_sets(adata, {"B markers": adata.var.nlargest(40, "true_lfc_B").index})
    >>> ax = of.pl.gene_sets(adata, show=False)
    >>> axes = of.pl.gene_sets(adata, gene_set="B markers", show=False)
    """
    results = stored.read(adata, key)
    if gene_set is not None:
        return _scores(adata, results, str(gene_set), group, ax, show)
    table = surest_sets(results.table(group), as_count(n_sets, "n_sets", 1, _MOST_SETS))
    if table.empty:
        raise InputError("No set was tested in this group. Choose another.")
    with panels(ax, show, 1, sets_inches(table)) as (own, *_):
        draw_sets(table, own, as_number(fdr, "fdr", 0, 1))
    return own


def surest_sets(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """The rows of the sets with the smallest p-values in any group."""
    best = table.dropna(subset="pvalue").sort_values("pvalue", kind="stable")["set"].unique()
    return table[table["set"].isin(best[:count])]


def sets_inches(table: pd.DataFrame) -> tuple[float, float]:
    """The size of the figure of these rows."""
    groups, longest = table["group"].nunique(), min(table["set"].str.len().max(), _LONGEST_NAME)
    width = 3.8 if groups == 1 else 2.4 + 0.33 * groups
    return width + 0.075 * longest, 1.3 + 0.22 * table["set"].nunique() + 0.7 * (groups > 1)


def draw_sets(table: pd.DataFrame, ax: Axes, fdr: float) -> None:
    """One group's intervals, or several groups' dots."""
    groups = list(table["group"].unique())
    names = table.groupby("set", sort=False)["lfc"].mean().sort_values().index
    y, lfc = names.get_indexer(table["set"]), table["lfc"].to_numpy()
    is_called = (table["qvalue"] <= fdr).to_numpy()
    if len(groups) == 1:
        kinds = {f"up, q ≤ {fdr:g}": VERMILION, f"down, q ≤ {fdr:g}": BLUE, "not called": GREY}
        for rows, (label, colour) in zip(
            [is_called & (lfc > 0), is_called & (lfc < 0), ~is_called], kinds.items(), strict=True
        ):
            if rows.any():
                ax.hlines(y[rows], table["lfc_lower"][rows], table["lfc_upper"][rows], colour)
                ax.scatter(lfc[rows], y[rows], 24, colour, linewidths=0, label=label)
        ax.axvline(0, color=INK, linewidth=0.6, zorder=0)
        ax.set_xlabel(_UNIT, fontsize="small")
        add_legend(ax, 3)
    else:
        x, reach = pd.Index(groups).get_indexer(table["group"]), np.nanmax(np.abs(lfc))
        edges, sizes = np.where(is_called, INK, GREY), np.where(is_called, 110, 35)
        dots = ax.scatter(
            x,
            y,
            sizes,
            lfc,
            cmap=UP_AND_DOWN,
            vmin=-reach,
            vmax=reach,
            edgecolors=list(edges),
            linewidths=0.6,
        )
        ax.figure.colorbar(dots, ax=ax, aspect=18).set_label(_UNIT, fontsize="small")
        ax.scatter([], [], 110, "white", edgecolors=INK, linewidths=0.6, label=f"q ≤ {fdr:g}")
        name_ticks(ax.xaxis, groups)
        tilt_labels(ax, 40)
        ax.set_xlim(-0.6, len(groups) - 0.4)
        add_legend(ax)
    ax.set_yticks(range(len(names)), _labels(names), fontsize="small", parse_math=False)
    ax.set_ylim(-0.7, len(names) - 0.3)
    finish(ax, "")


def _labels(names: pd.Index) -> list[str]:
    """Without a start that all share, such as HALLMARK_, and cut in the middle if still long."""
    start = re.match(r"[A-Z]+_(?=.)", names[0])
    if start and len(names) > 1 and names.str.startswith(start[0]).all():
        names = names.str.removeprefix(start[0])
    half = _LONGEST_NAME // 2
    return [
        one if len(one) <= _LONGEST_NAME else f"{one[:half]}…{one[1 - half :]}" for one in names
    ]


def _scores(
    adata: "AnnData",
    results: SetResults,
    name: str,
    group: GroupNames,
    ax: Panels | None,
    show: bool | None,
) -> Axes | list[Axes]:
    from omicsfdr._sources.matrix.refitting import fits_again

    if name not in results.sets.names:
        raise InputError(f"No set is named {name!r}. They are {listing(results.sets.names)}.")
    place = results.sets.names.get_loc(name)
    rows = [row for row in results.rows_of(group) if np.isfinite(results.fields["lfc"][row, place])]
    if not rows:
        raise InputError(f"The set {name!r} has too few genes, or too many, and wasn't tested.")
    groups = [results.groups[row] for row in rows]
    analysis, values = _source_of(adata, results, groups), {}
    in_sets = np.arange(len(results.sets.genes))[places(analysis.genes, results.sets.genes)]
    for refit in fits_again(adata, analysis.contrasts, groups):
        members = results.sets.members[[place]][:, in_sets[refit.genes]]
        logs = refit.fit.values[refit.samples][:, refit.in_fit]
        deviations = np.nan_to_num(logs - np.nanmean(logs, axis=0))
        scores = SetScores(members)(deviations.T)[0]
        values[refit.name] = pd.DataFrame({name: scores})

    def draw(view: View, ax: Axes) -> None:
        draw_samples(view, ax, values=values[view.group], symbols=pd.Series())
        ax.set_xticks([0], _labels(pd.Index([name])), rotation=0, ha="center", parse_math=False)
        ax.set_ylabel("score: log2, beyond the other genes")

    return in_panels(draw, analysis.views(groups), ax, show)


def _source_of(adata: "AnnData", results: SetResults, groups: list[str]) -> Analysis:
    """The result that the sets were tested on, or another with the same comparisons."""
    for key in sorted(_store.keys(adata), key=lambda key: key != results.params["source"]):
        with suppress(InputError):
            analysis = _store.read(adata, key)
            if set(groups) <= set(results.groups_in(analysis.contrasts)) & set(analysis.groups):
                return analysis
    raise InputError(
        "The contrast that these sets were tested on is gone. Run of.tl.gene_sets again."
    )
