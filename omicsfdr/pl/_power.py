"""Plots of how much is found, and how much more could be."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from omicsfdr import _store
from omicsfdr._findings.of_fits import sound_projection
from omicsfdr._model.analysis import Analysis, View
from omicsfdr._utils.docstrings import with_shared_docs
from omicsfdr._utils.messages import InputError
from omicsfdr.pl._panels import (
    COLOURS,
    GREY,
    INK,
    GroupNames,
    Panels,
    add_legend,
    in_panels,
    same_source,
    stored_key,
    views,
)
from omicsfdr.stats._numerics.rates import step_up

if TYPE_CHECKING:
    from anndata import AnnData

_FACTORS = (1, 1.5, 2, 2.5, 3)


@with_shared_docs
def power(
    adata: "AnnData",
    key: str = _store.LOCFDR_KEY,
    *,
    group: GroupNames = None,
    ax: Panels | None = None,
    show: bool | None = None,
) -> Axes | list[Axes]:
    """Whether more samples would help, beside the share of real effects that each cut-off finds.

    Given one axes for a group, only the first is drawn. The projection needs 1,000 genes, 20 of
    them with an lfdr up to 0.2, and a mean lfdr of real effects up to 0.5.

    Parameters
    ----------
    {stored}
    {panels}

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "condition", reference="control", sample_key="donor")
    >>> of.tl.locfdr(adata)
    >>> projection, found = of.pl.power(adata, show=False)
    """
    chosen = views(adata, key, group, "lfdr", "Use the key of locfdr.")
    if chosen[0].analysis.params["method"] != "locfdr":
        raise InputError(
            f"Power comes from locfdr, and adata.uns[{key!r}] doesn't. Run of.tl.locfdr."
        )
    return in_panels(draw_power, chosen, ax, show, per_group=2)


def draw_power(view: View, projection: Axes, found: Axes | None = None) -> None:
    fit = view.fit
    projected = [fit.efdr, *(sound_projection(fit, factor) for factor in _FACTORS[1:])]
    projection.plot(_FACTORS, projected, "o-", color=INK)
    projection.axhline(0.2, color=GREY, linestyle="--", linewidth=0.9, label="good power is below")
    projection.set(
        xlabel="samples, as a multiple of today's",
        ylabel="mean lfdr of real effects",
        ylim=(-0.03, 1.03),
        xlim=(0.9, 3.1),
        xticks=_FACTORS,
    )
    if np.isnan(projected[1:]).all():
        note = "too few genes stand out\nto project from"
        projection.text(0.55, 0.5, note, ha="center", transform=projection.transAxes)
    add_legend(projection)
    if found is not None:
        cuts = np.linspace(0, 1, 201)
        found.plot(cuts, fit.nonnull_cdf(cuts), color=INK)
        if np.isfinite(fit.efdr):
            share = fit.nonnull_cdf(0.2)
            found.plot(0.2, share, "o", color=INK, label=f"{share:.0%} at lfdr ≤ 0.2")
            add_legend(found)
        else:
            note = "no gene stands out from the null"
            found.text(0.5, 0.5, note, ha="center", transform=found.transAxes)
        found.set(
            xlabel="lfdr cut-off",
            ylabel="real effects found",
            xlim=(-0.02, 1.02),
            ylim=(-0.02, 1.02),
        )
        found.yaxis.set_major_formatter(PercentFormatter(1))


@with_shared_docs
def compare(
    adata: "AnnData",
    keys: Sequence[str] | None = None,
    *,
    group: GroupNames = None,
    ax: Panels | None = None,
    show: bool | None = None,
) -> Axes | list[Axes]:
    """Each method's calls at every threshold on its s- or q-value, beside Benjamini and Hochberg's.

    Parameters
    ----------
    adata
        An object on which methods of `omicsfdr.tl` were run.
    keys
        Their `key_added`. By default, all that share the first one's source.
    {panels}

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type", groups="B")
    >>> of.tl.ash(adata)
    >>> of.tl.qvalue(adata)
    >>> [line.get_label().strip() for line in of.pl.compare(adata, show=False).lines]
    ['ash (s)', 'qvalue (q)', 'BH']
    """
    names = [keys] if isinstance(keys, str) else list(keys or _store.keys(adata))
    first = names[0] if keys else stored_key(adata)
    chosen = views(adata, first, group, "qvalue", "Run a method on it first.")
    analyses = {name: _store.read(adata, name) for name in names}
    draw = partial(_draw_calls, analyses=analyses, any_source=bool(keys))
    return in_panels(draw, chosen, ax, show)


def _draw_calls(
    view: View, ax: Axes, *, analyses: Mapping[str, Analysis], any_source: bool
) -> None:
    thresholds = np.linspace(0.001, 0.2, 200)

    def calls(rates: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.sort(rates), thresholds, side="right")

    # Lines that coincide must both show, so each is thinner than the last.
    styles = zip(cycle(COLOURS), cycle([2.6, 2.1, 1.6, 1.1]), cycle(["-"] * 6 + [":"] * 6))
    for name, analysis in analyses.items():
        is_comparable = (
            view.group in analysis.groups if any_source else same_source(view, [analysis])
        )
        if is_comparable and analysis.method is not None:
            colour, width, dashes = next(styles)
            rates = analysis.views(view.group)[0].columns[analysis.rate]
            threshold = analysis.threshold
            beyond = f", over {2**threshold:.3g}-fold" if threshold else ""
            # The space keeps a name that starts with _ in the legend.
            label = f" {name} ({analysis.rate[0]}{beyond})"
            ax.plot(thresholds, calls(rates), dashes, linewidth=width, color=colour, label=label)
    by_bh = calls(step_up(view.genes["pvalue"].to_numpy()))
    ax.plot(thresholds, by_bh, "--", color=INK, linewidth=1, label=" BH")
    top = max(ax.get_ylim()[1], 4)
    ax.set(
        xlabel="threshold on the s- or q-value",
        ylabel="genes called",
        xticks=np.arange(5) / 20,
        ylim=(-0.03 * top, top),
    )
    add_legend(ax, 3)
