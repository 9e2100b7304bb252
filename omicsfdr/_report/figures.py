"""The figures of a report, as images that the page can hold within itself."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from omicsfdr._findings.of_fits import sound_projection
from omicsfdr._model.analysis import Analysis, View
from omicsfdr._report.nouns import Nouns
from omicsfdr._report.samples import SampleSet
from omicsfdr.get._joint import sharing_table
from omicsfdr.pl._decorrelation import draw_before_and_after, draw_components
from omicsfdr.pl._effects import draw_ma, draw_shrinkage, draw_volcano
from omicsfdr.pl._expression import draw_samples
from omicsfdr.pl._gene_sets import draw_sets, sets_inches, surest_sets
from omicsfdr.pl._genes import most_convincing, strongest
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
from omicsfdr.pl._samples import draw_depths, draw_pca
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
    # For a volcano: the edges of its axes as shares of the image, and then their limits.
    frame: list[float] | None = None


def main_pictures(
    view: View, symbols: pd.Series, fdr: float, values: pd.DataFrame | None
) -> Iterator[Picture]:
    """The figures that show one group's answer, with these samples' `values`. None is empty."""
    if not view.is_called(fdr).any():
        return
    if view.has("lfc"):
        volcano = partial(draw_volcano, fdr=fdr, n_genes=10, symbols=symbols)
        caption = "The higher a gene, the surer the direction of its change."
        yield _picture(volcano, view, caption, has_frame=True)
    else:
        yield _pvalue_picture(view)
    if values is not None:
        known = view.genes[view.genes["gene"].isin(values.columns)].drop_duplicates("gene")
        top = values[strongest(view, 5, known)["gene"]]
        caption = (
            "The top genes in each sample. Any lines join the samples of one donor, and a ring "
            "marks a flagged sample."
        )
        if top.size:
            yield _picture(partial(draw_samples, values=top, symbols=symbols), view, caption)


def sample_pictures(samples: SampleSet, order: Sequence[str]) -> Iterator[Picture]:
    """An ordinary PCA, and the depths. The conditions take their colours in this `order`."""
    table = samples.table
    if samples.shares.size:
        caption = (
            f"Samples that lie close are alike in the {samples.genes:,} most variable genes. A "
            "strong response parts the groups; a weak one, or large differences between donors, "
            "may leave them mixed."
        )
        yield _picture(lambda _, ax: draw_pca(table, samples.shares, order, ax), None, caption)
    for column, unit in {"depth": "total counts", "detected": "values that aren't missing"}.items():
        if table[column].notna().any():
            with _figure(PANEL_INCHES, "constrained") as figure:
                draw_depths(table, column, unit, order, figure.subplots())
                yield _saved(
                    figure, f"Each sample's {unit}. One far below the rest may have failed."
                )


def set_pictures(table: pd.DataFrame, fdr: float) -> Iterator[Picture]:
    """The surest gene sets, if any is called."""
    if (table["qvalue"] <= fdr).any():
        with _figure(sets_inches(shown := surest_sets(table, 15)), "constrained") as figure:
            draw_sets(shown, figure.subplots(), fdr)
            lines = ", with their 95% intervals" * (shown["group"].nunique() == 1)
            yield _saved(figure, f"The surest gene sets{lines}.")


def overview_pictures(views: Sequence[View], symbols: pd.Series, fdr: float) -> Iterator[Picture]:
    """The figure that leads a report of several groups."""
    if len(views := [view for view in views if view.has("lfc")]) > 1 and any(
        one.is_called(fdr).any() for one in views
    ):
        genes = most_convincing(views, 24)
        with _figure(heatmap_inches(len(genes), len(views)), "constrained") as figure:
            draw_heatmap(views, genes, figure.subplots(), fdr=fdr, symbols=symbols)
            _reword(figure, Nouns.of(views[0].analysis))
            yield _saved(figure, "Each group's top genes, in all the groups.")


def _pvalue_picture(view: View) -> Picture:
    covariate = next(iter(view.analysis.covariates), None)
    caption = "A sound test gives a peak on the left, and is flat on the right."
    return _picture(partial(draw_pvalues, covariate=covariate), view, caption)


def finer_pictures(view: View, fdr: float) -> Iterator[Picture]:
    """The figures that show how it came about."""
    has_calls = view.is_called(fdr).any()
    if view.has("lfc") or not has_calls:
        yield _pvalue_picture(view)
    if view.has("lfc") and has_calls:
        caption = "Noisy fold changes are shrunk toward zero, and precise ones stay."
        yield _picture(partial(draw_ma, fdr=fdr), view, caption)
        yield _picture(draw_shrinkage, view, "The larger a standard error, the more shrinkage.")
    if hasattr(view.fit, "prior") and has_calls:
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
            _reword(figure, Nouns.of(analysis))
            yield _saved(figure, "One of the top genes in each group, raw beside shrunken.")


def _picture(
    draw: Callable[[Any, Axes], None], view: View | None, caption: str, *, has_frame: bool = False
) -> Picture:
    """One panel of one group."""
    with _figure(PANEL_INCHES) as figure:
        draw(view, ax := figure.subplots())
        finish(ax, "")
        if view is not None:
            _reword(figure, Nouns.of(view.analysis))
        figure.subplots_adjust(**_MARGINS, top=0.97 - 0.06 * max(legend_rows(ax), 1))
        for dots in ax.collections:
            if isinstance(dots, PathCollection) and dots.get_rasterized():
                _drop_covered(dots, ax)
        left, bottom, right, top = ax.get_position().extents
        frame = np.array([left, right, bottom, top, *ax.get_xlim(), *ax.get_ylim()]).tolist()
        return replace(_saved(figure, caption), frame=frame if has_frame else None)


def _reword(figure: Figure, nouns: Nouns) -> None:
    for label in (axis.label for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        label.set_text(nouns.say(label.get_text()))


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
