"""What all plots share: colours, one group's data, and the grid of panels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PathCollection
from matplotlib.legend import Legend
from matplotlib.ticker import LogLocator, NullLocator

from omicsfdr import _store
from omicsfdr._errors import InputError
from omicsfdr._wording import listing
from omicsfdr.get._calls import Calls, calls_of, short_rule
from omicsfdr.get._results import tidy

if TYPE_CHECKING:
    from anndata import AnnData

Group: TypeAlias = str | Sequence[str] | None
Panels: TypeAlias = Axes | Sequence[Axes]

# Okabe and Ito's colours, which stay apart under each kind of colour blindness.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
GREY, INK = "#BBBBBB", "#333333"
PANEL_INCHES = (4.2, 3.4)
_legend_rows: WeakKeyDictionary[Legend, int] = WeakKeyDictionary()
_MOST_GROUPS = 48
_LEGEND_LETTERS = 60
_NO_WINDOW = ("agg", "cairo", "pdf", "pgf", "ps", "svg", "template")


@dataclass(frozen=True)
class View:
    """One group of one analysis."""

    analysis: _store.Analysis
    position: int

    @property
    def group(self) -> str:
        return self.analysis.groups[self.position]

    @cached_property
    def genes(self) -> pd.DataFrame:
        """The genes that were used, indexed by their place among all."""
        return tidy(self.analysis, self.group)[self.analysis.is_used(self.position)]

    @cached_property
    def fit(self) -> Any:
        return self.analysis.result(self.position)

    def calls(self, fdr: float) -> Calls:
        """Which of `genes` are called."""
        every = calls_of(self.analysis, self.position, fdr)
        return Calls(*(mask[self.genes.index] for mask in vars(every).values()))

    def rule(self, fdr: float) -> str:
        """The rule for a call, for a legend."""
        return short_rule(self.analysis, fdr)

    def has(self, field: str) -> bool:
        """One group of several may lack what the others have."""
        return field in self.genes and bool(self.genes[field].notna().any())

    @property
    def expression_label(self) -> str:
        """What `mean_expression` is, with its unit."""
        origin = self.analysis.contrasts.origin
        if origin.replicates == "samples":
            return "mean intensity" if origin.scale == "log" else "mean counts per million"
        if origin.replicates is not None:
            return "mean normalised counts in a cell"
        is_cpm = any(tool in str(origin.layout) for tool in ("edgeR", "limma"))
        if origin.layout and origin.layout.startswith("DESeq2"):
            return "mean normalised counts"
        return "mean CPM or intensity" if is_cpm else "mean expression, in the table's units"

    def covariate(self, name: str) -> pd.Series:
        if name not in self.analysis.covariates:
            return self.genes[name]
        return self.analysis.covariate(name, self.position)[self.genes.index]


def views(adata: "AnnData", key: str, group: Group, needs: str, remedy: str) -> list[View]:
    """The groups to draw, of an analysis that has the field that the plot `needs`."""
    analysis = _store.read(adata, key)
    if needs not in analysis.fields:
        raise InputError(f"adata.uns[{key!r}] has no {needs} to draw. {remedy}")
    positions = analysis.positions(group)
    if len(positions) > _MOST_GROUPS:
        raise InputError(
            f"{len(positions):,} groups are too many for one figure. Choose some with group=."
        )
    chosen = [View(analysis, position) for position in positions]
    if not (able := [view for view in chosen if view.has(needs)]):
        raise InputError(
            f"{listing(view.group for view in chosen)} has no {needs} to draw. {remedy}"
        )
    return able


def stored_key(adata: "AnnData", preferred: str = "ash") -> str:
    """The preferred key if it is there, or else the first method's, or else a contrast's."""
    keys = _store.keys(adata) or [preferred]
    return min(keys, key=lambda key: (key != preferred, not _store.is_fit(adata.uns.get(key))))


def same_source(view: View, analyses: Sequence[_store.Analysis]) -> list[View]:
    """The view's group in each analysis that was fitted to the same p-values."""
    candidates = [
        View(one, one.groups.index(view.group)) for one in analyses if view.group in one.groups
    ]
    own = view.analysis.columns(view.position)["pvalue"]
    return [
        one
        for one in candidates
        if np.array_equal(one.analysis.columns(one.position)["pvalue"], own, equal_nan=True)
    ]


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
    import matplotlib.pyplot as plt

    count = len(chosen) * per_group
    if ax is None:
        columns = min(count, 4 if per_group == 2 or count > 9 else 2 if count == 4 else 3)
        rows = -(-count // columns)
        figure = plt.figure(
            figsize=(PANEL_INCHES[0] * columns, height * rows), layout="constrained"
        )
        axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    else:
        axes = list(np.ravel(np.array(ax, dtype=object)))
        if len(axes) not in (count, len(chosen)):
            raise InputError(
                f"ax has {len(axes)} axes, but {listing(view.group for view in chosen)} need "
                f"{count}. Pass one for each panel, or choose one group with group=."
            )
    for view, own in zip(
        chosen, np.array(axes, dtype=object).reshape(len(chosen), -1), strict=True
    ):
        draw(view, *own)
        for panel in own:
            finish(panel, view.group if view.analysis.grouped else "")
    if show or (show is None and ax is None and plt.get_backend().lower() not in _NO_WINDOW):
        plt.show()
    return axes[0] if len(axes) == 1 else axes


def finish(ax: Axes, heading: str) -> None:
    """Put the group's name before the title, and keep users' text from being read as TeX."""
    legend = ax.get_legend()
    # The title stands above the legend, which stands above the axes.
    title = ": ".join(filter(None, [heading, ax.get_title()]))
    # A given height spares matplotlib from measuring every tick label to place the title.
    ax.set_title(title, y=1, pad=6 + 13 * legend_rows(ax), fontsize="medium", parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(visible=False)
    for text in [
        ax.xaxis.label,
        *ax.texts,
        *([*legend.get_texts(), legend.get_title()] if legend else []),
    ]:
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
    ladder = np.outer(10.0 ** np.arange(7), [1, 2, 3, 5, 7.5]).ravel()
    ticks = [top := ladder[ladder >= highest][0]]
    for tick in ladder[::-1]:
        if (
            min(np.sqrt(ticks[-1]) - np.sqrt(tick), np.sqrt(tick)) > 0.11 * np.sqrt(top)
            and tick % 1 == 0
        ):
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
