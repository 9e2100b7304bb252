"""The checks of samples that people expect: an ordinary PCA, and the depths."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from omicsfdr.pl._expression import condition_style
from omicsfdr.pl._genes import label_points
from omicsfdr.pl._panels import add_legend, finish, shortened
from omicsfdr.stats._numerics.arrays import FloatArray

# More names than this wouldn't fit, so only the samples that lie furthest out get theirs.
_MOST_NAMED, _MOST_IN_LEGEND = 24, 12


def draw_pca(samples: pd.DataFrame, shares: FloatArray, order: Sequence[str], ax: Axes) -> None:
    """`samples` has `sample`, `condition`, `PC1` and `PC2`, and `order` the conditions."""
    x, y = samples["PC1"].to_numpy(), samples["PC2"].to_numpy()
    for name in order:
        if (rows := (samples["condition"] == name).to_numpy()).any():
            colour, marker = condition_style(name, order)
            size = 36 if len(x) <= 60 else 12
            ax.scatter(
                x[rows],
                y[rows],
                size,
                colour,
                marker=marker,
                linewidths=0,
                label=" " + shortened(name),
            )
    labels = [f"PC{number} ({share:.0%} of variance)" for number, share in enumerate(shares, 1)]
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.margins(0.15)
    if samples["condition"].nunique() <= _MOST_IN_LEGEND:
        add_legend(ax, 4)
    named = np.argsort(-np.hypot(x, y))[: _MOST_NAMED if len(x) <= _MOST_NAMED else 8]
    ax.autoscale_view()
    names = [shortened(name) for name in samples["sample"].iloc[named]]
    label_points(ax, names, x[named], y[named], is_each_needed=True)


def draw_depths(
    samples: pd.DataFrame, column: str, unit: str, order: Sequence[str], ax: Axes
) -> None:
    """A bar for each sample, in the colours of `draw_pca`."""
    number = pd.Index(order).get_indexer(samples["condition"])
    rows = np.lexsort([-samples[column], number])
    ax.barh(
        range(len(rows)),
        samples[column].iloc[rows],
        color=[condition_style(order[one], order)[0] for one in number[rows]],
    )
    named = np.arange(len(rows))
    if len(rows) > _MOST_NAMED:
        named = np.argsort(samples[column].to_numpy()[rows])[:1]
    names = [shortened(name) for name in samples["sample"].iloc[rows[named]]]
    ax.set_yticks(named, names, fontsize="x-small", parse_math=False)
    ax.set(xlabel=unit, ylim=(len(rows) - 0.4, -0.6))
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    ax.locator_params("x", nbins=5)
    finish(ax, "")
