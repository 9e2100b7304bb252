"""The compared cells themselves, for the top genes."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from omicsfdr._arguments import as_count
from omicsfdr._docs import with_shared_docs
from omicsfdr._errors import InputError
from omicsfdr._store import ASH_KEY
from omicsfdr.effects._contrasts import Origin
from omicsfdr.effects.compare._cells import normalized_sums
from omicsfdr.effects.compare._labels import Labels
from omicsfdr.effects.matrix._choice import matrix_behind
from omicsfdr.effects.matrix._reduce import Summation
from omicsfdr.get._symbols import symbols_of
from omicsfdr.pl._genes import chosen_genes, shortened, strongest
from omicsfdr.pl._panels import GREY, Group, Panels, View, add_legend, in_panels, views
from omicsfdr.stats._numerics._arrays import FloatArray, IntArray

if TYPE_CHECKING:
    from anndata import AnnData

_FULL_DOT = 130


@with_shared_docs
def dotplot(
    adata: "AnnData",
    key: str = ASH_KEY,
    *,
    genes: str | Sequence[str] | None = None,
    n_genes: int = 10,
    gene_symbols: str | None = None,
    group: Group = None,
    ax: Panels | None = None,
    show: bool | None = None,
) -> Axes | list[Axes]:
    """The top genes in the cells that each group compared, also within the levels of `split_by`.

    A dot's colour is the gene's mean level, relative to its highest in the panel. Its size is the
    share of the cells, or samples, in which the gene was seen. This plot reads the matrix.

    Parameters
    ----------
    {stored}
    genes
        The genes to show. By default, each group's most convincing, the rises first.
    n_genes
        How many to show by default.
    gene_symbols
        A column of `.var` to take the names from, here and in `genes`.
    {panels}

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(
    ...     adata, "condition", reference="control", sample_key="donor", split_by="cell_type"
    ... )
    >>> of.tl.ash(adata)
    >>> ax = of.pl.dotplot(adata, group="B", show=False)
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['control', 'treated']
    """
    chosen, symbols = views(adata, key, group, "pvalue", ""), symbols_of(adata, gene_symbols)
    origin = chosen[0].analysis.contrasts.origin
    if origin.compared is None or origin.continuous:
        raise InputError(
            f"adata.uns[{key!r}] doesn't compare groups of this object's rows, so there are none "
            "to draw. Use a result that comes from of.tl.contrast or sc.tl.rank_genes_groups."
        )
    wanted = chosen_genes(genes, chosen[0].analysis.genes, symbols)
    levels, shares = _expression(adata, origin)
    draw = partial(
        _draw,
        levels=levels,
        shares=shares,
        genes=wanted,
        n_genes=as_count(n_genes, "n_genes", 1),
        symbols=symbols,
    )
    rows = (
        levels.index.get_level_values(1).nunique()
        if origin.reference == "rest" or _shows_all(origin)
        else 2
    )
    return in_panels(draw, chosen, ax, show, height=2.0 + 0.25 * rows)


def _expression(adata: "AnnData", origin: Origin) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Mean levels and shares detected, with a row for each level of the split and each group."""
    sides = Labels.of(adata, str(origin.compared), "groupby")
    if origin.interaction is not None:
        strata = Labels.of(adata, origin.interaction, "interaction")
        is_known = (sides.codes >= 0) & (strata.codes >= 0)
        sides = Labels(
            np.where(is_known, strata.codes * len(sides.names) + sides.codes, -1),
            [f"{stratum}: {side}" for stratum in strata.names for side in sides.names],
        )
    split = Labels(np.zeros(adata.n_obs, np.intp), [""])
    if origin.split_by is not None:
        split = Labels.of(adata, origin.split_by, "split_by")
    index = pd.MultiIndex.from_product([split.names, sides.names])
    is_labelled = (sides.codes >= 0) & (split.codes >= 0)
    codes: IntArray = np.where(is_labelled, split.codes * len(sides.names) + sides.codes, -1)
    sizes = np.bincount(codes[is_labelled], minlength=len(index))[:, None]
    matrix = matrix_behind(origin, adata)
    with np.errstate(divide="ignore", invalid="ignore"):
        if origin.scale == "log":
            sums, missing = Summation(codes, len(index), np.asarray, _known_and_missing).over(
                matrix.values
            )
            level, seen = 2 ** (sums / (sizes - missing)), sizes - missing
        else:
            level = normalized_sums(matrix, codes, len(index))[0] / sizes
            seen = Summation(codes, len(index), np.sign).over(matrix.values)[0]
        tables = [pd.DataFrame(values, index, matrix.genes) for values in (level, seen / sizes)]
    return tables[0][sizes > 0], tables[1][sizes > 0]


def _known_and_missing(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    return np.where(np.isfinite(values), values, 0), ~np.isfinite(values)


def _shows_all(origin: Origin) -> bool:
    return origin.omnibus or origin.interaction is not None


def _rows_of(view: View, rows: pd.MultiIndex) -> list[tuple[str, str]]:
    """The group's reference, and then the group itself."""
    origin = view.analysis.contrasts.origin
    if _shows_all(origin):
        levels = [one for one, _ in rows if not one or f"{view.group}: ".startswith(f"{one}: ")]
        return [row for row in rows if row[0] == max(levels, key=len, default=None)]
    for level, side in rows:
        if origin.groupby == origin.split_by:
            name, tested = level, origin.tested
        else:
            name, tested = f"{level}: {side}" if origin.split_by else side, side
        if name == view.group:
            sides = [one for within, one in rows if within == level]
            # Format 1 doesn't say which was tested.
            if tested is not None and origin.reference != "rest":
                sides = [one for one in sides if one in (tested, origin.reference)]
            sides.sort(key=lambda one: (one != origin.reference, one == tested))
            return [(level, one) for one in sides]
    raise InputError(f"adata has no rows of group {view.group!r} any more. Fit it again.")


def _draw(
    view: View,
    ax: Axes,
    *,
    levels: pd.DataFrame,
    shares: pd.DataFrame,
    genes: list[str] | None,
    n_genes: int,
    symbols: pd.Series,
) -> None:
    if genes is None:
        top = strongest(view.genes[view.genes["gene"].isin(levels.columns)], n_genes)
        top = top.sort_values("z", ascending=False, kind="stable") if "z" in top else top
        genes = list(top["gene"])
    rows, is_first = _rows_of(view, levels.index), ~levels.columns.duplicated()
    level, share = (t.loc[rows, is_first].reindex(columns=genes) for t in (levels, shares))
    y, x = np.indices(level.shape).reshape(2, -1)
    style: dict[str, Any] = {"edgecolors": GREY, "linewidths": 0.5}
    relative = (level / level.max()).fillna(0).to_numpy().ravel()
    sizes = _FULL_DOT * share.to_numpy().ravel()
    dots = ax.scatter(x, y, sizes, relative, cmap="Reds", vmin=0, vmax=1, **style)
    ax.figure.colorbar(dots, ax=ax, label="relative mean", ticks=[0, 1], aspect=8)
    names = [shortened(symbols.get(gene, gene)) for gene in genes]
    ax.set_xticks(range(len(genes)), names, rotation=90, fontsize="small", parse_math=False)
    ax.set_yticks(range(len(rows)), [shortened(side) for _, side in rows], parse_math=False)
    ax.set(xlim=(-0.7, len(genes) - 0.3), ylim=(len(rows) - 0.4, -0.6), xlabel="gene")
    for part in (0.1, 0.5, 1):
        ax.scatter([], [], _FULL_DOT * part, "white", label=f"{part:.0%} seen", **style)
    add_legend(ax, columns=3)
