"""The public functions that write a report or a workbook, for an AnnData or a table."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from omicsfdr import _store
from omicsfdr._fit import METHODS
from omicsfdr._fit.tables import analyse_table
from omicsfdr._io.outputs import check_destination, check_extension, check_kind, staged
from omicsfdr._io.table import Table
from omicsfdr._model.analysis import Analysis
from omicsfdr._model.symbols import symbols_for
from omicsfdr._report.account import Account
from omicsfdr._report.page import page_for
from omicsfdr._report.workbook import write_for_reader
from omicsfdr._sources.table.headings import as_numbers, single
from omicsfdr._store import gene_sets
from omicsfdr._store.entry import argument_from
from omicsfdr._utils.messages import InputError, listing, warn
from omicsfdr.get._results import symbols_of_table

if TYPE_CHECKING:
    from anndata import AnnData


def write_report(
    data: "AnnData | pd.DataFrame",
    path: str | Path,
    key: str = _store.ASH_KEY,
    *,
    groups: str | Sequence[str] | None = None,
    fdr: float = 0.05,
    gene_symbols: str | None = None,
    title: str | None = None,
    **options: Any,
) -> None:
    """Write one self-contained page: the answer, whether to trust it, every gene, and the methods.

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
        The groups to show. By default, the 20 with the most calls.
    fdr
        The error rate at which calls are counted.
    gene_symbols
        A column of `.var`, or of the table, to name genes by. By default, one such as
        `feature_name` or `symbol`.
    title
        The page's heading. By default, what was compared.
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
    check_extension(path, "a web page", ".html", ".htm")
    page = page_for(_account(data, key, fdr, gene_symbols, title, options), groups)
    with staged(path) as draft:
        draft.write_text(page, encoding="utf-8")


def write_workbook(
    data: "AnnData | pd.DataFrame",
    path: str | Path,
    key: str = _store.ASH_KEY,
    *,
    groups: str | Sequence[str] | None = None,
    fdr: float = 0.05,
    gene_symbols: str | None = None,
    title: str | None = None,
    **options: Any,
) -> None:
    """Write a workbook for a reader.

    Its first sheet says what was compared and found, any warnings, the methods, and what each
    column means. Each comparison has a sheet of its tested genes, the best first. The samples and
    any gene sets follow.

    Parameters
    ----------
    data, key, fdr, gene_symbols, title, **options
        As in `omicsfdr.write_report`.
    path
        The .xlsx file.
    groups
        The groups to include. By default, all.

    Examples
    --------
    >>> adata = of.datasets.simulated(genes=300)
    >>> of.tl.contrast(adata, "condition", reference="control", sample_key="donor")
    >>> of.tl.ash(adata)
    >>> of.write_workbook(adata, "results.xlsx")
    >>> list(pd.read_excel("results.xlsx", sheet_name=None, engine="openpyxl"))
    ['About', 'treated', 'Samples']
    """
    check_destination(path)
    check_kind(path, "xlsx", None)
    check_extension(path, "a workbook", ".xlsx")
    account = _account(data, key, fdr, gene_symbols, title, options)
    with staged(path) as draft, draft.open("wb") as file:
        write_for_reader(account, file, groups)


def _account(
    data: "AnnData | pd.DataFrame",
    key: str,
    fdr: float,
    gene_symbols: str | None,
    title: str | None,
    options: dict[str, Any],
) -> Account:
    if isinstance(data, pd.DataFrame):
        analysis = _analysis_behind(data, key, options)
        symbols = symbols_of_table(data, options.get("gene_column"), gene_symbols)
        return Account(analysis, symbols, fdr, title=title)
    if options:
        raise InputError(
            "An AnnData's report shows what is stored. Pass the method's options to omicsfdr.tl."
        )
    analysis = _store.read(data, key)
    sets = gene_sets.of_contrasts(data, analysis.contrasts)
    return Account(
        analysis, symbols_for(data, analysis.genes, gene_symbols), fdr, data, sets, title
    )


# Loose enough for a table that was saved with a few digits.
_agree = partial(np.allclose, rtol=1e-2, atol=1e-3, equal_nan=True)


def _analysis_behind(table: pd.DataFrame, key: str, options: dict[str, Any]) -> Analysis:
    """Fit again with the options that the table records, and check that its columns come back."""
    calls = table.attrs.get("omicsfdr", {}).get("calls", {})
    if isinstance(key, _store.DefaultKey) and len(calls) == 1:
        key = next(iter(calls))
    key = str(key)
    same_method = [name for name, call in calls.items() if call["method"] == key]
    prefix = options.get("key_added") or (key if key in calls else next(iter(same_method), key))
    recorded = {"method": key, **calls.get(prefix, {})}
    if prefix in calls and hasattr(METHODS[recorded["method"]].options, "alpha"):
        recorded.setdefault("alpha", 0.0)  # A record without it is from when that was the default.
    for name in ("prior", "patterns", "correlation"):
        if isinstance(text := recorded.get(name), str) and text[:1] in "{[":
            recorded[name] = argument_from(name, text)
    named = recorded.get("covariates")
    is_formula = isinstance(named, str) and named not in (*table.columns, "mean_expression")
    if is_formula and "covariates" not in options:
        # A record can come from somebody's file, and a formula is run as code.
        raise InputError(f"The table was fitted with covariates={named!r}. Pass that again.")
    if isinstance(named, str):
        recorded["covariates"] = [named]  # In a list it is a name, even if its column is dropped.
    headings = table.columns.get_level_values(0)
    unfitted = table.loc[:, [not str(name).startswith(f"{prefix}_") for name in headings]]
    arguments: dict[str, Any] = recorded | {"key_added": prefix} | options
    extended, analysis = analyse_table(Table(values=unfitted), **arguments)
    fitted = extended.values

    shared = [
        name for name in fitted.select_dtypes(float) if name in table and name not in unfitted
    ]
    if other := [n for n in shared if not _agree(as_numbers(single(table, n)), fitted[n])]:
        if not options:
            raise InputError(
                f"The table's {listing(other)} came from other options or rows than it records. "
                "Pass the options that it was fitted with, or drop those columns for a new fit."
            )
        warn(
            "other fit",
            "These options give other {names} than the table has.",
            names=listing(other),
        )
    return analysis
