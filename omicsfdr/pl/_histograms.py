"""Plots of the data beside what the methods made of them."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from omicsfdr import _store
from omicsfdr._model.analysis import Analysis, View
from omicsfdr._utils.docstrings import with_shared_docs
from omicsfdr._utils.messages import InputError, listing
from omicsfdr.pl._panels import (
    COLOURS,
    DARK_GREY,
    INK,
    GroupNames,
    Panels,
    add_legend,
    in_panels,
    plain_log_ticks,
    same_source,
    scatter,
    stored_key,
    use_root_scale,
    views,
)
from omicsfdr.stats._numerics.arrays import FloatArray
from omicsfdr.stats._numerics.rates import strata
from omicsfdr.stats._numerics.tails import log_density

if TYPE_CHECKING:
    from anndata import AnnData

_PALE = "#DDDDDD"
# A first bar above this density would flatten the rest, which is what has to be judged.
_TALL_PEAK = 4


@with_shared_docs
def prior(
    adata: "AnnData",
    key: str = _store.ASH_KEY,
    *,
    group: GroupNames = None,
    ax: Panels | None = None,
    show: bool | None = None,
) -> Axes | list[Axes]:
    """The fitted distribution of true effects, over the histogram of observed ones.

    Parameters
    ----------
    {stored}
    {panels}

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type")
    >>> of.tl.ash(adata)
    >>> ax = of.pl.prior(adata, group="B", show=False)
    """
    chosen = views(adata, key, group, "lfsr", "Use the key of ash or cash.")
    return in_panels(draw_prior, chosen, ax, show)


def draw_prior(view: View, ax: Axes) -> None:
    fit, rows = view.fit, view.genes.index
    observed = fit.effect[rows] / fit.se[rows] ** fit.alpha
    reach = 1.2 * np.quantile(np.abs(observed - fit.mode), 0.99) or 1
    edges = fit.mode + np.linspace(-reach, reach, 62)
    shares = np.histogram(observed, edges)[0] / len(rows)
    ax.stairs(shares, edges, fill=True, color=_PALE, label="observed")
    ax.stairs(_true_shares(fit, rows, edges), edges, color=INK, linewidth=1.5, label="true")
    if pi0 := np.nanmean(fit.pi0):
        label = "exactly 0: " + ("over 99%" if pi0 > 0.99 else f"{pi0:.0%}")
        ax.axvline(fit.mode, ymax=0.97, color=DARK_GREY, linewidth=1.2, label=label)
    unit = "log2 fold change" if "lfc" in view.genes else "z-score"
    if fit.alpha:
        unit += f" / se^{fit.alpha:.2g}"
    beyond = np.sum(np.abs(observed - fit.mode) > reach)
    _finish_histogram(ax, unit, "share of genes", beyond)
    add_legend(ax, 3, handlelength=1)


def _true_shares(fit: Any, rows: pd.Index, edges: FloatArray) -> FloatArray:
    """The prior's mass in each bin, but for its point mass. An average has two, in other units."""
    some, shares = rows[:: 1 + len(rows) // 100], np.zeros(len(edges) - 1)
    for model in fit._models:
        own = edges[:, None] * (fit.se[some] ** fit.alpha / model.se[some] ** model.prior.alpha)
        below = model.prior.cdf(own) - model.prior.pi0 * (own >= model.prior.mode)
        shares += model.weight * np.diff(below.mean(axis=1))
    return shares


def _finish_histogram(ax: Axes, xlabel: str, ylabel: str, beyond: int = 0) -> None:
    if beyond:
        xlabel += f" ({beyond:,} beyond the axis)"
    # A line at zero would lie under the axis.
    ax.set(xlabel=xlabel, ylabel=ylabel, ylim=(-0.02 * ax.get_ylim()[1], None))


@with_shared_docs
def zscores(
    adata: "AnnData",
    key: str | None = None,
    *,
    group: GroupNames = None,
    ax: Panels | None = None,
    show: bool | None = None,
) -> Axes | list[Axes]:
    """The histogram of z-scores with N(0, 1), cash's noise, and locfdr's null and thinned counts.

    The last three are drawn where those methods have been run on the same source.

    Parameters
    ----------
    {stored} By default, the first that is stored.
    {panels}

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type", groups="B")
    >>> of.tl.cash(adata)
    >>> ax = of.pl.zscores(adata, "cash", show=False)
    """
    chosen = views(adata, key or stored_key(adata), group, "z", "Its source has only p-values.")
    others = [_store.read(adata, name) for name in _store.keys(adata)]
    return in_panels(partial(draw_zscores, others=others), chosen, ax, show)


def draw_zscores(view: View, ax: Axes, *, others: Sequence[Analysis] = ()) -> None:
    z = view.genes["z"].dropna().to_numpy()
    fits = {one.analysis.params["method"]: one for one in [*same_source(view, others), view]}
    reach = np.clip(np.quantile(np.abs(z), 0.99) + 1, 4.5, 10)
    edges, x = np.linspace(-reach, reach, 81), np.linspace(-reach, reach, 400)
    per_density = len(z) * (edges[1] - edges[0])
    ax.stairs(np.histogram(z, edges)[0], edges, fill=True, color=_PALE)
    ax.plot(x, per_density * np.exp(log_density(x)), "--", color=INK, linewidth=1, label="N(0, 1)")
    if "cash" in fits:
        noise = fits["cash"].fit.noise
        ax.plot(x, per_density * noise.pdf(x), color=DARK_GREY, label="cash's noise")
    if "locfdr" in fits:
        fit = fits["locfdr"].fit
        # Where sparse genes were set aside, the null is scaled up from those in its histogram.
        share = (fit.bins["count"].sum() + fit.beyond.sum()) / len(z)
        to_our_bins = 1 / share * (edges[1] - edges[0]) / np.diff(fit.bins["z"])[0]
        null = np.exp(np.interp(x, fit.bins["z"], np.log(fit.bins["null_count"]), np.nan, np.nan))
        ax.plot(x, to_our_bins * null, "-.", color=INK, label="locfdr's null")
        is_known = ~np.isnan(fit.z)
        thinned = np.histogram(fit.z[is_known], edges, weights=1 - fit.lfdr[is_known])[0]
        ax.stairs(thinned, edges, fill=True, color=DARK_GREY, label="non-null")
    ax.set_xlim(-reach, reach)
    _finish_histogram(ax, "z-score", "genes", np.sum(np.abs(z) > reach))
    add_legend(ax)


@with_shared_docs
def pvalues(
    adata: "AnnData",
    key: str | None = None,
    *,
    covariate: str | None = None,
    group: GroupNames = None,
    ax: Panels | None = None,
    show: bool | None = None,
) -> Axes | list[Axes]:
    """The p-value histogram, split by a covariate; its right should be flat.

    A π0 that was read from these p-values is dashed. ash's π0 counts only effects of exactly zero,
    and is no level of this histogram.

    Parameters
    ----------
    {stored} By default, "qvalue" or else the first that is stored.
    covariate
        One of the fit's covariates, or "mean_expression". By default the fit's first, if it has
        any.
    {panels}

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type", groups="B")
    >>> of.tl.qvalue(adata, covariates="mean_expression")
    >>> ax = of.pl.pvalues(adata, show=False)
    """
    chosen = views(adata, key or stored_key(adata, "qvalue"), group)
    draw = partial(draw_pvalues, covariate=_covariate_name(chosen[0], covariate))
    return in_panels(draw, chosen, ax, show)


def draw_pvalues(view: View, ax: Axes, *, covariate: str | None) -> None:
    genes, edges = view.genes, np.linspace(0, 1, 21)
    parts = [("all genes", genes)]
    if covariate is not None:
        values = view.covariate(covariate)[view.is_used]
        levels = strata(values, 3)
        shown = levels.isin(levels.value_counts().index[: len(COLOURS)])
        by_level = genes[shown].groupby(levels, observed=True)
        parts = [(_range_name(values[part.index]), part) for _, part in by_level]
    peak, method = 0.0, view.analysis.method
    for (name, part), colour in zip(parts, COLOURS, strict=False):
        density = np.histogram(part["pvalue"].dropna(), edges)[0] * 20 / len(part)
        if method is not None and method.needs == "pvalues":
            name += f", π0 = {part['pi0'].mean():.2f}"
            ax.axhline(part["pi0"].mean(), color=colour, linestyle="--", linewidth=0.9)
        ax.stairs(density, edges, color=colour, linewidth=1.5, label=f" {name}", baseline=None)
        peak = max(peak, density.max())
    ax.set_xlim(-0.02, 1.02)
    ax.set_ylim(0, max(1.1 * peak, 1.5))
    _finish_histogram(ax, "p-value", "density")
    if peak > _TALL_PEAK:
        use_root_scale(ax, "density", peak)
    add_legend(ax, min(len(parts), 2), title=covariate)


@with_shared_docs
def pi0(
    adata: "AnnData",
    key: str = _store.QVALUE_KEY,
    *,
    covariate: str | None = None,
    group: GroupNames = None,
    ax: Panels | None = None,
    show: bool | None = None,
) -> Axes | list[Axes]:
    """Each gene's prior chance of being null, against a covariate.

    Parameters
    ----------
    {stored}
    covariate
        One of the fit's covariates. By default, the first.
    {panels}

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type", groups="B")
    >>> of.tl.qvalue(adata, covariates="mean_expression")
    >>> ax = of.pl.pi0(adata, show=False)
    """
    chosen = views(adata, key, group, "pi0", "Fit it with covariates=.")
    draw = partial(draw_pi0, covariate=str(_covariate_name(chosen[0], covariate)))
    return in_panels(draw, chosen, ax, show)


def draw_pi0(view: View, ax: Axes, *, covariate: str) -> None:
    values, share = view.covariate(covariate)[view.is_used], view.genes["pi0"]
    if values.dtype == "category":
        known = values.notna()
        places = values.cat.codes + np.linspace(-0.25, 0.25, len(values))
        scatter(ax, places[known], share[known], color=INK)
        levels = values.cat.categories
        is_crowded = sum(map(len, levels)) > 35
        tilted: dict[str, Any] = {"rotation": 45, "ha": "right"} if is_crowded else {}
        ax.set_xticks(range(len(levels)), levels, parse_math=False, **tilted)
    else:
        scatter(ax, values, share, color=INK)
        if values.min() > 0 and values.max() > 30 * values.median():
            ax.set_xscale("log")
            plain_log_ticks(ax.xaxis)
            covariate += " (log scale)"
    mean = share.mean()
    ax.axhline(mean, color=INK, linestyle="--", linewidth=0.9, label=f"mean {mean:.2f}")
    ax.set(xlabel=covariate, ylabel="π0, the share of null genes", ylim=(-0.02, 1.04))
    add_legend(ax)


def _covariate_name(view: View, name: str | None) -> str | None:
    available = [*view.analysis.covariates, *{"mean_expression"} & view.analysis.fields.keys()]
    if name is not None and name not in available:
        raise InputError(
            f"The fit has no covariate {name!r}. Choose from {listing(dict.fromkeys(available))}."
        )
    return name or next(iter(view.analysis.covariates), None)


def _range_name(values: pd.Series) -> str:
    if values.nunique() == 1:
        return f"{values.iloc[0]:{'' if values.dtype == 'category' else 'g'}}"
    ends = values.min(), values.max()
    return " to ".join(f"{end:,.0f}" if abs(end) >= 100 else f"{end:.2g}" for end in ends)
