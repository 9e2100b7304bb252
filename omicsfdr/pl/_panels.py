"""What all plots share: colours, the groups to draw, and the grid of panels."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PathCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.legend import Legend
from matplotlib.ticker import LogLocator, NullLocator

from omicsfdr import _store
from omicsfdr._model.analysis import Analysis, View
from omicsfdr._model.contrasts import Origin
from omicsfdr._sources.table.layouts import LAYOUTS, PLAIN
from omicsfdr._utils.messages import InputError, listing

if TYPE_CHECKING:
    from anndata import AnnData

GroupNames: TypeAlias = str | Sequence[str] | None
Panels: TypeAlias = Axes | Sequence[Axes]

# Okabe and Ito's colours, which stay apart under each kind of colour blindness. Vermilion always
# means up and blue down, so conditions have the others.
VERMILION, BLUE = "#D55E00", "#0072B2"
COLOURS = "#009E73", "#CC79A7", "#333333", "#C9BB00", "#7B4FB0", "#8C6D46"
UP_AND_DOWN = LinearSegmentedColormap.from_list("up and down", [BLUE, "white", VERMILION])
GREY, INK, DARK_GREY = "#BBBBBB", "#333333", "#777777"
PANEL_INCHES = (4.2, 3.4)
_legend_rows: WeakKeyDictionary[Legend, int] = WeakKeyDictionary()
_MOST_GROUPS = 48
_LEGEND_LETTERS = 60
_NO_WINDOW = ("agg", "cairo", "pdf", "pgf", "ps", "svg", "template")


def views(
    adata: "AnnData", key: str, group: GroupNames, needs: str = "pvalue", remedy: str = ""
) -> list[View]:
    """The groups to draw, of an analysis that has the field that the plot `needs`."""
    analysis = _store.read(adata, key)
    if needs not in analysis.fields:
        raise InputError(f"adata.uns[{key!r}] has no {needs} to draw. {remedy}")
    if len(chosen := analysis.views(group)) > _MOST_GROUPS:
        raise InputError(
            f"{len(chosen):,} groups are too many for one figure. Choose some with group=."
        )
    if not (able := [view for view in chosen if view.has(needs)]):
        raise InputError(
            f"{listing(view.group for view in chosen)} has no {needs} to draw. {remedy}"
        )
    return able


def stored_key(adata: "AnnData", preferred: str = "ash") -> str:
    """The preferred key if it is there, or else the first method's, or else a contrast's."""
    keys = _store.keys(adata) or [preferred]
    return min(keys, key=lambda key: (key != preferred, not _store.is_fit(adata.uns.get(key))))


def same_source(view: View, analyses: Sequence[Analysis]) -> list[View]:
    """The view's group in each analysis that was fitted to the same p-values."""
    own = view.columns["pvalue"]
    others = (one.views(view.group)[0] for one in analyses if view.group in one.groups)
    return [one for one in others if np.array_equal(one.columns["pvalue"], own, equal_nan=True)]


def in_panels(
    draw: Callable[..., None],
    chosen: Sequence[View],
    ax: Panels | None,
    show: bool | None,
    *,
    per_group: int = 1,
    height: float = PANEL_INCHES[1],
) -> Axes | list[Axes]:
    """Call `draw(view, *axes)` for each group."""
    count = len(chosen) * per_group
    columns = 4 if per_group == 2 or count > 9 else 2 if count == 4 else 3
    with panels(ax, show, count, (PANEL_INCHES[0], height), columns) as axes:
        if len(axes) not in (count, len(chosen)):
            raise InputError(
                f"ax has {len(axes)} axes, but {listing(view.group for view in chosen)} need "
                f"{count}. Pass one for each panel, or choose one group with group=."
            )
        for view, own in zip(chosen, np.array(axes, object).reshape(len(chosen), -1), strict=True):
            draw(view, *own)
            for panel in own:
                finish(panel, view.analysis.contrasts.label(view.group) or "")
    return axes[0] if len(axes) == 1 else axes


@contextmanager
def panels(
    ax: Panels | None, show: bool | None, count: int, inches: tuple[float, float], columns: int = 3
) -> Iterator[list[Axes]]:
    """The user's axes, or a new figure's, each of this size. By default only a new one is shown."""
    import matplotlib.pyplot as plt

    if ax is None:
        rows, columns = -(-count // columns), min(count, columns)
        figure = plt.figure(figsize=(inches[0] * columns, inches[1] * rows), layout="constrained")
        yield [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    else:
        yield list(np.ravel(np.array(ax, dtype=object)))
    if show or (show is None and ax is None and plt.get_backend().lower() not in _NO_WINDOW):
        plt.show()


def expression_label(origin: Origin) -> str:
    """What `mean_expression` is, with its unit."""
    if origin.replicates == "samples":
        return "geometric mean " + ("intensity" if origin.scale == "log" else "counts per million")
    if origin.replicates is not None:
        return "mean normalised counts in a cell"
    return next((one.unit for one in LAYOUTS if one.tool == origin.layout), PLAIN.unit)


def name_ticks(axis: Axis, names: Iterable[str], symbols: Any = None) -> list[str]:
    """Label an axis with genes or groups, as text."""
    labels = [shortened(name if symbols is None else symbols.get(name, name)) for name in names]
    axis.set_ticks(range(len(labels)), labels, fontsize="small", parse_math=False)
    return labels


def shortened(name: str) -> str:
    """A name that fits beside an axis."""
    return name if len(name) <= 20 else name[:19] + "…"


def finish(ax: Axes, heading: str) -> None:
    """Put the group's name before the title, and keep users' text from being read as TeX."""
    legend = ax.get_legend()
    # The title stands above the legend, which stands above the axes.
    title = ": ".join(filter(None, [heading, ax.get_title()]))
    # A given height spares matplotlib from measuring every tick label to place the title.
    ax.set_title(title, y=1, pad=6 + 13 * legend_rows(ax), fontsize="medium", parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(visible=False)
    in_legend = [*legend.get_texts(), legend.get_title()] if legend else []
    for text in ax.xaxis.label, *ax.texts, *in_legend:
        text.set_parse_math(False)


def add_legend(ax: Axes, columns: int = 2, **options: Any) -> None:
    """Small and frameless, and above the axes, where it can hide nothing."""
    style = {"fontsize": "small", "title_fontsize": "small", "frameon": False, "borderpad": 0}
    spacing = {"borderaxespad": 0.3, "columnspacing": 1, "handlelength": 1.4, "handletextpad": 0.4}
    # A legend that is wider than its panel would be cut short.
    widest = max(map(len, ax.get_legend_handles_labels()[1]), default=0)
    columns = max(min(columns, _LEGEND_LETTERS // (widest + 1)), 1)
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": columns}
    legend = ax.legend(**style | spacing | options | place)
    _legend_rows[legend] = -(-len(legend.get_texts()) // columns) + bool(options.get("title"))


def legend_rows(ax: Axes) -> int:
    """How many lines of text the legend takes."""
    legend = ax.get_legend()
    return 0 if legend is None else _legend_rows.get(legend, 0)


def tilt_labels(ax: Axes, degrees: float) -> None:
    for label in ax.get_xticklabels():
        label.set(rotation=degrees, ha="right", rotation_mode="anchor")


def plain_log_ticks(axis: Axis) -> None:
    """Label a log axis with ordinary numbers, which are quicker to read, and to draw, than TeX."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5), numticks=7))
    axis.set_major_formatter(_short_number)
    axis.set_minor_locator(NullLocator())


def _short_number(value: float, _: object) -> str:
    text = f"{value:g}" if value < 1e4 else f"{value:.0e}"
    return text.replace("e+0", "e").replace("e-0", "e−")


def use_root_scale(ax: Axes, label: str, highest: float) -> None:
    """Keep small values in view beside huge ones, on a y axis that says so and reaches its top."""
    ax.set_yscale(
        "function", functions=(lambda y: np.sign(y) * np.sqrt(np.abs(y)), lambda y: y * np.abs(y))
    )
    round_numbers = np.outer(10.0 ** np.arange(7), [1, 2, 3, 5, 7.5]).ravel()
    ticks = [top := round_numbers[round_numbers >= highest][0]]
    for tick in round_numbers[::-1]:
        room = min(np.sqrt(ticks[-1]) - np.sqrt(tick), np.sqrt(tick))
        if room > 0.11 * np.sqrt(top) and tick % 1 == 0:
            ticks.append(tick)
    ax.set(
        yticks=[0, *ticks[::-1]],
        ylim=(-0.0004 * top, 1.05 * top),
        ylabel=f"{label} (square-root scale)",
    )
    ax.yaxis.set_major_formatter("{x:g}")


def scatter(ax: Axes, x: Any, y: Any, **style: Any) -> PathCollection:
    """Small dots, which a vector file holds as one image if there are many."""
    return ax.scatter(x, y, s=5, linewidths=0, rasterized=len(x) > 500, **style)
