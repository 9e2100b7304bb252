"""Some genes, sample by sample."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from omicsfdr._arguments import as_count
from omicsfdr._docs import with_shared_docs
from omicsfdr._errors import InputError
from omicsfdr._store import ASH_KEY
from omicsfdr.effects._contrast import SampleTable
from omicsfdr.effects._contrasts import Origin
from omicsfdr.effects.compare._labels import Labels, obs_column
from omicsfdr.effects.matrix._choice import matrix_behind
from omicsfdr.effects.matrix._reduce import Summation
from omicsfdr.get._samples import table_of
from omicsfdr.get._symbols import symbols_of
from omicsfdr.pl._genes import chosen_genes, shortened, strongest
from omicsfdr.pl._panels import (
    COLOURS,
    GREY,
    INK,
    Group,
    Panels,
    View,
    add_legend,
    in_panels,
    tilt_labels,
    views,
)
from omicsfdr.stats._differential._normalization import log_cpm

if TYPE_CHECKING:
    from anndata import AnnData

_MARKERS = "so^Dv<>p"
_MOST_GENES = 12


@with_shared_docs
def samples(
    adata: "AnnData",
    key: str = ASH_KEY,
    *,
    genes: str | Sequence[str] | None = None,
    n_genes: int = 5,
    gene_symbols: str | None = None,
    group: Group = None,
    ax: Panels | None = None,
    show: bool | None = None,
) -> Axes | list[Axes]:
    """Each sample's expression of some genes, by condition, with a donor's samples joined.

    A sample that `omicsfdr.get.samples` flags is ringed, and named.

    Parameters
    ----------
    {stored} A contrast's will do too.
    genes
        Up to 12 genes. By default, each group's most convincing.
    n_genes
        How many to show by default.
    gene_symbols
        A column of `.var` to take the names from, here and in `genes`.
    {panels}

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "condition", reference="control", sample_key="donor")
    >>> ax = of.pl.samples(adata, genes=["gene1", "gene2"], show=False)
    """
    chosen, symbols = views(adata, key, group, "pvalue", ""), symbols_of(adata, gene_symbols)
    analysis = chosen[0].analysis
    wanted = chosen_genes(genes, analysis.genes, symbols)
    count = as_count(
        n_genes if wanted is None else len(wanted), "The number of genes", 1, _MOST_GENES
    )
    tables = {view.group: table_of(analysis, view.position) for view in chosen}

    def draw(view: View, ax: Axes) -> None:
        values = _log_values(adata, analysis.contrasts.origin, tables[view.group])
        top = strongest(view.genes[view.genes["gene"].isin(values.columns)], count)["gene"]
        draw_samples(view, ax, values=values.reindex(columns=wanted or top), symbols=symbols)

    return in_panels(draw, chosen, ax, show)


def _log_values(adata: "AnnData", origin: Origin, table: SampleTable) -> pd.DataFrame:
    """Samples × genes, summed from the matrix again."""

    def has(column: str | None, label: str) -> np.ndarray:
        labels = Labels.of(adata, str(column), "groupby")
        return labels.codes == (labels.names.index(label) if label in labels.names else -2)

    codes, own = np.full(adata.n_obs, -1), table.groups[0]
    in_level = table.level is None or has(origin.split_by, table.level)
    for place, (name, group) in enumerate(zip(table.names, table.groups, strict=True)):
        rows = has(origin.sample_key, name) if origin.sample_key else adata.obs_names == name
        if origin.continuous:
            numbers = obs_column(adata, str(origin.compared), "groupby").astype(object)
            rows &= pd.to_numeric(numbers, errors="coerce").to_numpy(float) == table.tested[place]
        elif group == "rest" == origin.reference and not table.tested[place]:
            rows &= ~has(origin.compared, own) & (
                Labels.of(adata, str(origin.compared), "groupby").codes >= 0
            )
        else:
            rows &= has(origin.compared, group)
        rows &= in_level & (not table.strata or has(origin.interaction, table.strata[place]))
        if not rows.any():
            raise InputError(f"adata has no rows of sample {name!r} any more. Fit it again.")
        codes[rows] = place
    matrix = matrix_behind(origin, adata)
    if origin.scale == "log":
        summation = Summation(codes, len(table.names), np.asarray, _known_and_missing)
        sums, missing = summation.over(matrix.values)
        known = np.bincount(codes + 1)[1:, None] - missing
        values = sums / np.where(known > 0, known, np.nan)
    elif matrix.scale != "counts":
        raise InputError(
            f"{matrix.name} no longer holds the counts. Keep them in a layer, and fit again."
        )
    else:
        sums = Summation(codes, len(table.names), np.asarray).over(matrix.values)[0]
        values = log_cpm(sums, table.sizes)
    return pd.DataFrame(values, columns=matrix.genes).loc[:, ~matrix.genes.duplicated()]


def _known_and_missing(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.where(np.isfinite(values), values, 0), ~np.isfinite(values)


def draw_samples(view: View, ax: Axes, *, values: pd.DataFrame, symbols: pd.Series) -> None:
    table, origin = table_of(view.analysis, view.position), view.analysis.contrasts.origin
    conditions = np.array(table.conditions)
    # The reference comes first.
    strata = np.array(table.strata or 0 * table.tested)
    order = list(dict.fromkeys(conditions[np.lexsort([table.tested, strata])]))
    place = np.array([order.index(one) for one in conditions]) / max(len(order) - 1, 1)
    if origin.continuous:
        place = (table.tested - table.tested.min()) / np.ptp(table.tested)
    # A donor's samples share an offset, so that the lines between them stay apart.
    offset = 0.12 / len(order) * (np.unique(table.donors, return_inverse=True)[1] * 0.618 % 1 - 0.5)
    x, y = (
        np.arange(values.shape[1]) + (0.55 * (place - 0.5) + 2 * offset)[:, None],
        values.to_numpy(),
    )
    for donor in np.flatnonzero(np.bincount(table.donors.astype(int)) > 1):
        rows = np.flatnonzero(table.donors == donor)
        rows = rows[np.argsort(place[rows])]
        ax.plot(x[rows], y[rows], color=GREY, linewidth=0.6, zorder=0.5)
    sets = {f"{origin.compared}, rising to the right": place >= 0}
    if not origin.continuous:
        sets = {name: conditions == name for name in order}
    for number, (name, rows) in enumerate(sets.items()):
        colour, marker = COLOURS[number % len(COLOURS)], _MARKERS[number % len(_MARKERS)]
        ax.scatter(x[rows], y[rows], 14, colour, marker=marker, linewidths=0, label=f" {name}")
    if (is_flagged := np.array(table.flags) != "").any():
        label = " " + ", ".join(list(dict.fromkeys(np.array(table.names)[is_flagged]))[:3])
        ax.scatter(
            x[is_flagged], y[is_flagged], 70, "none", edgecolors=INK, linewidths=0.7, label=label
        )
    names = [shortened(symbols.get(gene, gene)) for gene in values.columns]
    ax.set_xticks(range(len(names)), names, fontsize="small", parse_math=False)
    if sum(map(len, names)) > 36:
        tilt_labels(ax, 20)
    unit = "log2 intensity" if origin.scale == "log" else "log2 counts per million"
    ax.set(xlim=(-0.6, len(names) - 0.4), ylabel=unit)
    add_legend(ax, 3)
