"""Diagnose a result, and write the page that says whether to trust it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from omicsfdr import _store
from omicsfdr._arguments import as_number
from omicsfdr._errors import InputError
from omicsfdr._store import ASH_KEY
from omicsfdr._tables._refitting import analysis_behind
from omicsfdr.effects._names import chosen_groups
from omicsfdr.get._symbols import symbols_of, symbols_of_table
from omicsfdr.io._atomic import staged
from omicsfdr.io._destinations import check_destination
from omicsfdr.pl._panels import View
from omicsfdr.report._page import render
from omicsfdr.tl._diagnosis._of_a_fit import findings_of
from omicsfdr.tl._diagnosis._side_by_side import COMPARED, fit_every_method

if TYPE_CHECKING:
    from anndata import AnnData

_MOST_GROUPS = 20


def write_report(
    data: "AnnData | pd.DataFrame",
    path: str | Path,
    key: str = ASH_KEY,
    *,
    groups: str | Sequence[str] | None = None,
    fdr: float = 0.05,
    gene_symbols: str | None = None,
    **options: Any,
) -> None:
    """Write one self-contained page: the answer, whether to trust it, top genes, plots and methods.

    The other methods are run on the same source for comparison, as in `omicsfdr.tl.diagnose`.

    Parameters
    ----------
    data
        An AnnData on which a method of `omicsfdr.tl` was run, or a table of test results.
    path
        The HTML file.
    key
        For an AnnData, the method's `key_added`. For a table, the method to fit.
        A table from `omicsfdr.fit_table` is reported as it was fitted.
    groups
        The groups to show. By default, the first 20.
    fdr
        The error rate at which calls are counted.
    gene_symbols
        A column of `.var`, or of the table, to name genes by. By default, one such as
        `feature_name` or `symbol`.
    **options
        For a table, as in `omicsfdr.fit_table`.

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type", groups="B")
    >>> of.tl.ash(adata)
    >>> of.write_report(adata, "report.html")
    >>> "Stephens 2017" in Path("report.html").read_text(encoding="utf-8")
    True
    """
    check_destination(path)
    if isinstance(data, pd.DataFrame):
        analysis = analysis_behind(data, key, options)
        symbols = symbols_of_table(data, options.get("gene_column"), gene_symbols)
    elif options:
        raise InputError(
            "An AnnData's report shows what is stored. Pass the method's options to omicsfdr.tl."
        )
    else:
        analysis, symbols = _store.read(data, key), symbols_of(data, gene_symbols)
    page = page_for(analysis, symbols, groups=groups, fdr=fdr)
    with staged(path) as draft:
        draft.write_text(page, encoding="utf-8")


def page_for(
    analysis: _store.Analysis,
    symbols: pd.Series,
    *,
    groups: object = None,
    fdr: float,
    word: Callable[[str], str] = str,
) -> str:
    """The report's HTML, with its messages as `word` words them."""
    if analysis.method is None:
        raise InputError("A report needs a fitted method. Run of.tl.ash on the contrast first.")
    fdr = as_number(fdr, "fdr", 0, 1)
    shown = chosen_groups(
        analysis.groups, analysis.groups[:_MOST_GROUPS] if groups is None else groups
    )
    views = [View(analysis, position) for position in analysis.positions(shown)]
    others, names = {}, [name for name in COMPARED if name != analysis.method_name]
    with suppress(InputError):  # The source may suit no other method.
        others = fit_every_method(analysis.contrasts.only(shown), names=names)
    return render(views, findings_of(analysis, shown, others, fdr), others, symbols, fdr, word)
