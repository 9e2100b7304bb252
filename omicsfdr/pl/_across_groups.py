"""One gene's effects in all groups, raw beside shrunken."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy import special

from omicsfdr import _store
from omicsfdr._arguments import as_count, as_number
from omicsfdr._docs import with_shared_docs
from omicsfdr._errors import InputError
from omicsfdr._store import MASH_KEY
from omicsfdr.effects._contrast import STATUS_LABELS
from omicsfdr.get._calls import rate_of, short_rule
from omicsfdr.get._sharing import joint_analysis
from omicsfdr.get._symbols import symbols_of
from omicsfdr.pl._figure import new_axes, show_if_wanted
from omicsfdr.pl._genes import chosen_genes, most_convincing, shortened
from omicsfdr.pl._panels import BLUE, GREY, INK, ORANGE, PANEL_INCHES, Panels, finish

if TYPE_CHECKING:
    from anndata import AnnData

_MOST_GENES = 24
# They differ in shape as well as colour, for print.
_STYLES: dict[str, dict[str, Any]] = {
    "raw": {"color": GREY, "marker": "x", "markeredgecolor": "#888888"},
    "called, also on its own": {"color": BLUE, "marker": "o"},
    "called, by borrowing": {"color": ORANGE, "marker": "D"},
    "not called": {"color": INK, "marker": "o", "markerfacecolor": "white"},
}


@with_shared_docs
def across_groups(
    adata: "AnnData",
    key: str = MASH_KEY,
    *,
    genes: str | Sequence[str] | None = None,
    n_genes: int = 3,
    level: float = 0.95,
    fdr: float = 0.05,
    gene_symbols: str | None = None,
    ax: Panels | None = None,
    show: bool | None = None,
) -> Axes | list[Axes]:
    """A gene's fold change in each group, raw and shrunken, and which calls are borrowed.

    Parameters
    ----------
    {stored}
    genes
        One gene or several, each in a panel. By default, the most convincing.
    n_genes
        How many to show by default.
    level
        The probability of the raw confidence intervals and of the shrunken credible ones.
    fdr
        An effect is called if its s-value is at most this. The call is borrowed if ash wouldn't
        make it from that group alone.
    gene_symbols
        A column of `.var` to take the names from, here and in `genes`.
    ax
        Axes to draw in, one for each gene. By default, a new figure.
    show
        Whether to call `matplotlib.pyplot.show`. By default, if the figure is new and can be shown.

    Returns
    -------
    matplotlib.axes.Axes or list of them
        One for each gene.

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type", reference="T")
    >>> of.tl.mash(adata)
    >>> ax = of.pl.across_groups(adata, genes="gene1", show=False)
    """
    analysis, symbols = joint_analysis(adata, key), symbols_of(adata, gene_symbols)
    if "lfc" not in analysis.fields:
        raise InputError(f"adata.uns[{key!r}] has no fold changes: its source had only z-scores.")
    level, fdr = as_number(level, "level", 0, 1, strict=True), as_number(fdr, "fdr", 0, 1)
    if genes is None:
        names = most_convincing(
            analysis, as_count(n_genes, "n_genes", 1, _MOST_GENES), analysis.positions()
        )
    else:
        names = chosen_genes(genes, analysis.genes, symbols) or []
        if not 0 < len(names) <= _MOST_GENES:
            raise InputError(
                f"genes must name 1 to {_MOST_GENES} genes, each of which gets a panel."
            )
    if ax is None:
        axes = new_axes(len(names), *across_groups_inches(analysis))
    elif len(axes := list(np.ravel(np.array(ax, dtype=object)))) != len(names):
        raise InputError(f"ax has {len(axes)} axes for {len(names)} genes. Pass one for each.")
    for name, panel in zip(names, axes, strict=True):
        draw_across_groups(analysis, name, panel, level=level, fdr=fdr)
        finish(panel, shortened(symbols.get(name, name)))
    rule = f"called: {short_rule(analysis, fdr)}"
    if ax is None:
        add_key(
            axes[0].figure, title=rule, loc="outside lower center", ncols=2 if len(axes) == 1 else 4
        )
    else:
        add_key(axes[-1], title=rule, loc="center left", bbox_to_anchor=(1, 0.5))
    show_if_wanted(show, is_new=ax is None)
    return axes[0] if len(axes) == 1 else axes


def across_groups_inches(analysis: _store.Analysis) -> tuple[float, float]:
    """The width and height that one gene needs."""
    return PANEL_INCHES[0], 1.5 + 0.3 * len(analysis.groups)


def draw_across_groups(
    analysis: _store.Analysis, gene: str, ax: Axes, *, level: float, fdr: float
) -> None:
    """Draw one gene, without the key."""
    table = _effects_of(analysis, gene, level)
    tested = table[table["status"] == 0]
    is_called, is_own = tested["svalue"] <= fdr, tested["svalue_alone"] <= fdr
    ax.axvline(0, color=GREY, linewidth=0.8)
    kinds = tested, tested[is_called & is_own], tested[is_called & ~is_own], tested[~is_called]
    for rows, (label, style) in zip(kinds, _STYLES.items(), strict=True):
        suffix, shift = ("_raw", -0.17) if label == "raw" else ("", 0.17)
        places = rows.index + shift
        ax.hlines(places, rows["lower" + suffix], rows["upper" + suffix], color=style["color"])
        ax.plot(rows["lfc" + suffix], places, linestyle="none", ms=4.5, label=label, **style)
    for place, status in table["status"][table["status"] != 0].items():
        where: dict[str, Any] = {"transform": ax.get_yaxis_transform(), "va": "center"}
        ax.text(0.02, place, STATUS_LABELS[status], fontsize="x-small", color=INK, **where)
    names = list(map(shortened, analysis.groups))
    ax.set_yticks(table.index, names, fontsize="small", parse_math=False)
    ax.set(ylim=(len(table) - 0.4, -0.6), xlabel=f"log2 fold change, {100 * level:g}% interval")


def add_key(holder: Any, **where: Any) -> None:
    """The legend of `draw_across_groups`, on a figure or on axes."""
    handles = [Line2D([], [], ms=4.5, label=label, **style) for label, style in _STYLES.items()]
    holder.legend(handles=handles, fontsize="small", title_fontsize="small", frameon=False, **where)


def _effects_of(analysis: _store.Analysis, gene: str, level: float) -> pd.DataFrame:
    """A row for each group."""
    row = int(np.flatnonzero(analysis.genes == gene)[0])
    fields = {"lfc": "lfc", "svalue": rate_of(analysis), "svalue_alone": "svalue_alone"}
    table = pd.DataFrame({name: analysis.fields[field][:, row] for name, field in fields.items()})
    fit = analysis.result(0).joint
    effect, se, df = fit.effect[[row]], fit.se[[row]], None if fit.df is None else fit.df[[row]]
    table = table.assign(status=analysis.status[:, row], lfc_raw=effect[0])
    tail = (1 + level) / 2
    half = se[0] * (special.ndtri(tail) if df is None else special.stdtrit(df[0], tail))
    lower, upper = fit._model.for_genes([row]).interval(effect, se, df, level)
    return table.assign(
        lower=lower[0], upper=upper[0], lower_raw=effect[0] - half, upper_raw=effect[0] + half
    )
