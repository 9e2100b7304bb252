"""The figures of a report, as images that the page can hold within itself."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from omicsfdr._findings.of_fits import sound_projection
from omicsfdr._model.analysis import Analysis, View
from omicsfdr.get._joint import sharing_table
from omicsfdr.pl._decorrelation import draw_before_and_after, draw_components
from omicsfdr.pl._effects import draw_ma, draw_shrinkage, draw_volcano
from omicsfdr.pl._expression import draw_samples
from omicsfdr.pl._genes import most_convincing
from omicsfdr.pl._groups import (
    across_groups_inches,
    add_key,
    draw_across_groups,
    draw_heatmap,
    draw_sharing,
    heatmap_inches,
    sharing_inches,
)
from omicsfdr.pl._histograms import draw_pi0, draw_prior, draw_pvalues, draw_zscores
from omicsfdr.pl._panels import PANEL_INCHES, finish, legend_rows
from omicsfdr.pl._power import draw_power
from omicsfdr.stats import LocfdrResult

# Fixed margins spare each figure a trial drawing, which would double the time of a report.
_MARGINS = {"left": 0.17, "right": 0.96, "bottom": 0.14}
# Fitting letters to pixels is a fifth of the drawing, and is lost when a browser scales the image.
_NO_HINTING = {"text.hinting": "no_hinting"}


@dataclass(frozen=True)
class Picture:
    """A PNG in base 64, and how to read it."""

    png: str
    caption: str


def main_pictures(view: View, symbols: pd.Series, fdr: float) -> Iterator[Picture]:
    """The figures that show one group's answer."""
    if view.has("lfc"):
        volcano = partial(draw_volcano, fdr=fdr, n_genes=10, symbols=symbols)
        yield _picture(volcano, view, "The higher a gene, the surer the direction of its change.")
        caption = "Noisy fold changes are shrunk toward zero, and precise ones stay."
        yield _picture(partial(draw_ma, fdr=fdr), view, caption)
    else:
        yield _pvalue_picture(view)
    if (table := view.contrast.group.samples) is not None:
        values = pd.DataFrame(table.values, columns=list(table.genes))
        caption = "Top genes, sample by sample. Lines join a donor's, and rings mark a flagged one."
        yield _picture(partial(draw_samples, values=values, symbols=symbols), view, caption)


def overview_pictures(views: Sequence[View], symbols: pd.Series, fdr: float) -> Iterator[Picture]:
    """The figure that leads a report of several groups."""
    if len(views := [view for view in views if view.has("lfc")]) > 1:
        genes = most_convincing(views, 24)
        with _figure(heatmap_inches(len(genes), len(views)), "constrained") as figure:
            draw_heatmap(views, genes, figure.subplots(), fdr=fdr, symbols=symbols)
            yield _saved(figure, "Each group's top genes, in all the groups.")


def _pvalue_picture(view: View) -> Picture:
    covariate = next(iter(view.analysis.covariates), None)
    caption = "A sound test gives a peak on the left, and is flat on the right."
    return _picture(partial(draw_pvalues, covariate=covariate), view, caption)


def finer_pictures(view: View) -> Iterator[Picture]:
    """The figures that show how it came about."""
    if view.has("lfc"):
        yield _pvalue_picture(view)
        yield _picture(draw_shrinkage, view, "The larger a standard error, the more shrinkage.")
    if hasattr(view.fit, "prior"):
        yield _picture(draw_prior, view, "What the true effects are estimated to look like.")
    if view.has("z"):
        caption = "A peak much wider than N(0, 1) means many small effects, or correlated noise."
        yield _picture(draw_zscores, view, caption)
    if view.contrast.group.pca:
        caption = "Where the groups part along a residual component, many genes shift together."
        yield _picture(draw_components, view, caption)
        caption = "A peak that narrows with decorrelation was widened by genes that move together."
        yield _picture(draw_before_and_after, view, caption)
    if "pi0" in view.columns:
        for name in view.analysis.covariates:
            caption = "Where π0 is low, a gene needs less evidence."
            yield _picture(partial(draw_pi0, covariate=name), view, caption)
    if isinstance(view.fit, LocfdrResult) and sound_projection(view.fit, 2) >= 0:
        yield _picture(draw_power, view, "Would more samples help? This projection is optimistic.")


def joint_pictures(analysis: Analysis, symbols: pd.Series, fdr: float) -> Iterator[Picture]:
    """The figures of all groups at once, for a method that fits them together."""
    with _figure(sharing_inches(analysis), "constrained") as figure:
        draw_sharing(sharing_table(analysis, 0.5, fdr), figure.subplots())
        caption = (
            "How often two groups have much the same effect, among genes that change in either."
        )
        yield _saved(
            figure, caption + " A group with little evidence of its own takes after the others."
        )
    if "lfc" not in analysis.fields:
        return
    for gene in most_convincing(analysis.views(), 2):
        with _figure(across_groups_inches(analysis), "constrained") as figure:
            draw_across_groups(
                analysis, gene, figure.subplots(), level=0.95, fdr=fdr, symbols=symbols
            )
            add_key(figure, loc="outside lower center", ncols=2)
            yield _saved(figure, "One of the top genes in each group, raw beside shrunken.")


def _picture(draw: Callable[[View, Axes], None], view: View, caption: str) -> Picture:
    """One panel of one group."""
    with _figure(PANEL_INCHES) as figure:
        draw(view, ax := figure.subplots())
        finish(ax, "")
        figure.subplots_adjust(**_MARGINS, top=0.97 - 0.06 * max(legend_rows(ax), 1))
        for dots in ax.collections:
            if isinstance(dots, PathCollection) and dots.get_rasterized():
                _drop_covered(dots, ax)
        return _saved(figure, caption)


def _drop_covered(dots: PathCollection, ax: Axes) -> None:
    """Of the dots on one pixel only the last can be seen, and most genes share theirs."""
    ax.autoscale_view()
    places = np.ma.filled(dots.get_offsets(), np.nan)
    is_seen = ~pd.DataFrame(np.rint(ax.transData.transform(places))).duplicated(keep="last")
    dots.set_offsets(places[is_seen])
    if (values := dots.get_array()) is not None:
        dots.set_array(values[is_seen])


@contextmanager
def _figure(
    inches: tuple[float, float], layout: Literal["constrained"] | None = None
) -> Iterator[Figure]:
    # The page must look the same whatever style the user has set, and a font that lacks a letter of
    # some gene's name is no reason to interrupt them.
    with style.context(["default", _NO_HINTING]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        yield Figure(inches, dpi=130, layout=layout)


def _saved(figure: Figure, caption: str) -> Picture:
    # Harder packing takes twice as long, and saves a twentieth.
    packing = {"compress_level": 3}
    figure.savefig(
        png := io.BytesIO(), format="png", metadata={"Software": None}, pil_kwargs=packing
    )
    return Picture(base64.b64encode(png.getvalue()).decode(), caption)
