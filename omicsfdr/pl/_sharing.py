"""A heat map of how often groups share their effects."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from omicsfdr import _store
from omicsfdr._docs import with_shared_docs
from omicsfdr._store import MASH_KEY
from omicsfdr.get._sharing import joint_analysis, sharing_table
from omicsfdr.pl._figure import new_axes, show_if_wanted
from omicsfdr.pl._genes import shortened
from omicsfdr.pl._panels import GREY, INK, tilt_labels

if TYPE_CHECKING:
    from anndata import AnnData

# With more groups, the cells are too small for their numbers.
_MOST_WITH_NUMBERS = 12


@with_shared_docs
def sharing(
    adata: "AnnData",
    key: str = MASH_KEY,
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
    ax
        Axes to draw in. By default, a new figure.
    show
        Whether to call `matplotlib.pyplot.show`. By default, if the figure is new and can be shown.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type", reference="T")
    >>> of.tl.mash(adata)
    >>> ax = of.pl.sharing(adata, show=False)
    """
    analysis = joint_analysis(adata, key)
    table = sharing_table(analysis, factor, lfsr)
    panel = new_axes(1, *sharing_inches(analysis))[0] if ax is None else ax
    draw_sharing(table, panel, factor=factor)
    show_if_wanted(show, is_new=ax is None)
    return panel


def sharing_inches(analysis: _store.Analysis) -> tuple[float, float]:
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
    shares, names = table.iloc[order, order].to_numpy(), map(shortened, table.index[order])
    image = ax.imshow(
        shares, cmap=colormaps["Blues"].with_extremes(bad=GREY), vmin=0, vmax=1, aspect="auto"
    )
    labels = list(names)
    style: dict[str, Any] = {
        "fontsize": "small" if len(labels) <= 30 else "x-small",
        "parse_math": False,
    }
    ax.set_xticks(range(len(labels)), labels, **style)
    tilt_labels(ax, 45)
    ax.set_yticks(range(len(labels)), labels, **style)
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
