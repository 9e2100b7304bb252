"""The samples on principal components of the residuals, and the z-scores before and after."""

from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from omicsfdr._model.analysis import View
from omicsfdr._utils.docstrings import with_shared_docs
from omicsfdr._utils.messages import InputError, listing
from omicsfdr.pl._expression import condition_order, condition_style
from omicsfdr.pl._genes import label_points
from omicsfdr.pl._panels import (
    GREY,
    INK,
    GroupNames,
    Panels,
    add_legend,
    in_panels,
    shortened,
    stored_key,
    views,
)
from omicsfdr.stats._numerics.tails import log_density

if TYPE_CHECKING:
    from anndata import AnnData

_MOST_NAMED = 24


@with_shared_docs
def decorrelation(
    adata: "AnnData",
    key: str | None = None,
    *,
    group: GroupNames = None,
    ax: Panels | None = None,
    show: bool | None = None,
) -> Axes | list[Axes]:
    """The samples on two principal components, beside the z-scores before and after decorrelation.

    The components are those of the residuals, and the groups differ most along the horizontal one.
    Any contrast across samples can be drawn, even with `decorrelate=False`. Given one axes for a
    group, only the samples are drawn.

    Parameters
    ----------
    {stored} Or the contrast's. By default, "contrast" or else the first that is stored.
    {panels}

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "condition", reference="control", sample_key="donor")
    >>> samples, scores = of.pl.decorrelation(adata, show=False)
    """
    key = stored_key(adata, "contrast") if key is None else key
    remedy = "Use the key of of.tl.contrast across samples, or of a method that was run on it."
    chosen = views(adata, key, group, "pvalue", remedy)
    drawn = [view for view in chosen if view.contrast.group.pca]
    lacking = [view.group for view in chosen if not view.contrast.group.pca]
    if not drawn or (lacking and group is not None):
        which = f" for {listing(lacking)}" if chosen[0].analysis.contrasts.grouped else ""
        raise InputError(
            f"adata.uns[{key!r}] has no principal components to draw{which}. They come from "
            "of.tl.contrast across samples, given enough samples and genes."
        )
    return in_panels(_draw, drawn, ax, show, per_group=2)


def _draw(view: View, samples: Axes, scores: Axes | None = None) -> None:
    draw_components(view, samples)
    if scores is not None:
        draw_before_and_after(view, scores)


def draw_components(view: View, ax: Axes) -> None:
    pca = view.contrast.group.pca
    assert pca is not None
    origin, tested = view.analysis.contrasts.origin, np.array(pca.tested)
    # The samples may have only one main component.
    x, y = np.array([*pca.scores, tested * 0])[:2]
    scatter = partial(ax.scatter, s=36 if len(x) <= 60 else 12, linewidths=0, alpha=0.85)
    title = ""
    if pca.correlates:
        title = f"PC{pca.components[0]} correlates with {pca.correlates[0]}"
    if origin.continuous:
        ax.set_title(title)
        bar = ax.figure.colorbar(scatter(x, y, c=tested, cmap="viridis"), ax=ax)
        bar.set_label(str(origin.compared), parse_math=False)
    else:
        own, reference = view.analysis.contrasts.sides(view.contrast.group)
        conditions = condition_order(view.analysis)
        colours = [condition_style(name, conditions)[0] for name in (own, reference)]
        if colours[0] == colours[1]:
            colours = [INK, GREY]
        sides = (1, own, colours[0], "o"), (0, reference.removeprefix("the "), colours[1], "s")
        strata = np.array(pca.strata or [""] * len(x))
        for (side, name, colour, marker), level in product(sides, dict.fromkeys(strata)):
            # A legend leaves out labels that start with _.
            label = " " + ", ".join(filter(None, [name, str(level)]))
            own_x, own_y = (one[(tested == side) & (strata == level)] for one in (x, y))
            face = "white" if level == origin.interaction_reference else colour
            style: dict[str, Any] = {"edgecolors": colour, "linewidths": float(face == "white")}
            scatter(own_x, own_y, color=face, marker=marker, label=label, **style)
        add_legend(ax, title=title)
    labels = [
        f"PC{number} ({share:.0%} of residual variance)"
        for number, share in zip(pca.components, pca.shares, strict=True)
    ]
    ax.set(xlabel=labels[0], ylabel="".join(labels[1:]))
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.15)
    # The samples that lie furthest out are named first.
    order = np.argsort(-np.hypot(x, y))[:_MOST_NAMED]
    ax.autoscale_view()
    label_points(ax, [shortened(pca.samples[one]) for one in order], x[order], y[order])


def draw_before_and_after(view: View, ax: Axes) -> None:
    contrast = view.contrast if view.contrast.is_decorrelated else view.contrast.decorrelated()
    before, after = (np.asarray(one.z)[view.is_used] for one in (contrast.plain(), contrast))
    reach = np.clip(np.quantile(np.abs(before), 0.99) + 1, 4.5, 10)
    edges = np.linspace(-reach, reach, int(np.clip(np.sqrt(len(before)), 21, 71)))
    x, per_density = np.linspace(-reach, reach, 400), len(before) * (edges[1] - edges[0])
    ax.stairs(np.histogram(before, edges)[0], edges, fill=True, color=GREY, label="plain")
    ax.stairs(np.histogram(after, edges)[0], edges, color=INK, lw=1.5, label="decorrelated")
    ax.plot(x, per_density * np.exp(log_density(x)), "--", color=INK, linewidth=1, label="N(0, 1)")
    ax.set(xlim=(-reach, reach), xlabel="z-score", ylabel="genes")
    add_legend(ax, 3)
