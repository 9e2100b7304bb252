"""Choose the genes to name, and put names beside their points."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from omicsfdr._model.analysis import View
from omicsfdr._utils.arguments import as_count, as_names
from omicsfdr._utils.messages import InputError, listing
from omicsfdr.pl._panels import GREY
from omicsfdr.stats._numerics.arrays import FloatArray

_IN_DOUBT = 0.05
# In points. The layout isn't settled yet, so the axes are taken to be a little smaller than now.
_FONT, _LINE, _SHRINK = 7, 8.5, 0.92
_GAPS = (3.5, 7, 12, 18, 26, 36, 50)
_WIDEST = 0.38
_DIRECTIONS = sorted(
    set(product((1, -1, 0), repeat=2)) - {(0, 0)}, key=lambda one: (abs(one[1]), -one[0])
)
_LEADER = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 1}


def strongest(view: View, count: int, genes: pd.DataFrame | None = None) -> pd.DataFrame:
    """Its most convincing genes, or the best of some. Where rates tie, the smaller p-value wins.

    At a rate of 0 the evidence is beyond measure, and the larger effect wins.
    """
    genes = view.genes if genes is None else genes
    rate, pvalue = genes[view.analysis.local_rate], genes["pvalue"]
    size = next((genes[name].abs() for name in ("lfc", "z") if name in genes), -pvalue)
    return genes.iloc[np.lexsort([-size, pvalue.where(rate > 0, 0), rate])[:count]]


def most_convincing(views: Sequence[View], count: int) -> list[str]:
    """Each group's strongest genes in turn, among those that were tested in most of the groups."""
    analysis, is_common = views[0].analysis, np.mean([one.is_used for one in views], axis=0) > 0.5
    picks: list[tuple[int, float, int, int]] = []
    for place, view in enumerate(views):
        genes = pd.DataFrame(view.columns)[view.is_used & (is_common | ~is_common.any())]
        rates = strongest(view, count, genes)[analysis.local_rate]
        picks += [(rank, rate, place, gene) for rank, (gene, rate) in enumerate(rates.items())]
    # A group's turn is over once its genes are in doubt.
    picks.sort(key=lambda pick: (pick[1] > _IN_DOUBT, pick))
    first_of = {gene: place for *_, place, gene in reversed(picks)}
    genes = list(dict.fromkeys(gene for *_, gene in picks))[:count]
    return list(analysis.genes[sorted(genes, key=first_of.__getitem__)])


def chosen_genes(
    names: str | Sequence[str] | None, known: pd.Index, symbols: pd.Series
) -> list[str] | None:
    """The identifiers of the genes that a user names, by identifier or by symbol."""
    if names is None:
        return None
    symbols, genes = symbols[symbols.index.isin(known)], []
    for name in as_names(names):
        genes += [name] if name in known else list(symbols.index[symbols == name]) or [name]
    if unknown := [gene for gene in genes if gene not in known]:
        raise InputError(
            f"There are no results for {listing(unknown)}. Check the names, or pass gene_symbols=."
        )
    return genes


def gene_count(chosen: list[str] | None, n_genes: int, most: int) -> int:
    """How many genes will be drawn, in a plot that has room for `most`."""
    return as_count(n_genes if chosen is None else len(chosen), "The number of genes", 1, most)


def label_points(
    ax: Axes, names: Sequence[str], x: FloatArray, y: FloatArray, *, is_each_needed: bool = False
) -> None:
    """Each name is nearer to its point than to any other that is named, so no two leaders cross.

    The first have priority, and one that finds no such room is left out, unless `is_each_needed`.
    Set the limits first; those of x are widened until the outermost names fit outside their points.
    """
    ax.apply_aspect()
    size = _SHRINK * np.array(ax.get_position().size) * ax.figure.bbox.size * 72 / ax.figure.dpi
    measure, font = text_to_path.get_text_width_height_descent, FontProperties(size=_FONT)
    widths = np.array([measure(name, font, ismath=False)[0] + 2 for name in names])
    _make_room(ax, x, np.minimum((widths + 2 * _GAPS[0]) / size[0], _WIDEST))
    points = (ax.transScale + ax.transLimits).transform(np.column_stack([x, y])) * size
    placed: dict[int, tuple[FloatArray, float]] = {}

    def distance(box: FloatArray, point: FloatArray) -> float:
        return float(np.hypot(*(np.clip(point, *box) - point)))

    def has_room(box: FloatArray, gap: float, own: int, others: Sequence[int] | None) -> bool:
        """With no `others`, a name need only keep off the other names."""
        return bool(
            (box[0] >= 0).all()
            and (box[1] <= np.add(size, [0, _LINE / 2])).all()
            and all(distance(box, points[one]) > gap + 0.7 for one in others or () if one != own)
            and all(
                (others is None or distance(other, points[own]) > reach + 0.7)
                and not ((box[0] < other[1]) & (box[1] > other[0])).all()
                for other, reach in placed.values()
            )
        )

    for own, (name, width) in enumerate(zip(names, widths, strict=True)):
        half = np.array([width, _LINE]) / 2
        # A place that leaves room for those still to come is tried first.
        tries: list[Sequence[int] | None] = [
            range(len(names)),
            list(placed),
            *[None] * is_each_needed,
        ]
        for others, gap, direction in product(tries, _GAPS, _DIRECTIONS):
            offset = gap * np.array(direction) / np.linalg.norm(direction)
            box = points[own] + offset + half * direction + np.array([-half, half])
            if has_room(box, gap, own, others):
                corner = {"relpos": tuple((1 - np.array(direction)) / 2)}
                ax.annotate(
                    name,
                    (x[own], y[own]),
                    tuple(offset),
                    textcoords="offset points",
                    arrowprops=_LEADER | corner if gap > _GAPS[0] else None,
                    ha=("center", "left", "right")[direction[0]],
                    va=("center", "bottom", "top")[direction[1]],
                    fontsize=_FONT,
                )
                placed[own] = box, gap
                break


def _make_room(ax: Axes, x: FloatArray, shares: FloatArray) -> None:
    """Leave each point its share of the width on either side. Each widening asks for a bit more."""
    low, high = ax.get_xlim()
    for _ in range(20):
        room = shares * (high - low)
        low, high = np.min(x - room, initial=low), np.max(x + room, initial=high)
    ax.set_xlim(low, high, auto=None)  # An equal aspect may still have to adjust them.
