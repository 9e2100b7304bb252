"""The whole job for a table of test results, without AnnData."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from omicsfdr._fit import METHODS
from omicsfdr._fit.engine import analyse
from omicsfdr._io.formats import Limits, as_file
from omicsfdr._io.reading import read_file
from omicsfdr._io.table import Table
from omicsfdr._model.analysis import Analysis
from omicsfdr._model.contrast import ARRAYS, STATUS_LABELS, Status
from omicsfdr._model.contrasts import Contrasts, places
from omicsfdr._sources.covariates import Covariates
from omicsfdr._sources.table.from_table import TableOptions, as_table, from_table
from omicsfdr._sources.table.headings import identifiers, name_headerless
from omicsfdr._sources.table.stacked import TableRows
from omicsfdr._utils.arguments import as_number, check_choice, picked
from omicsfdr._utils.messages import (
    InputError,
    announce,
    gather,
    inform,
    input_error,
    listing,
)

# The options that `fit_table` and the command have, and `omicsfdr.tl` hasn't.
TABLE_ONLY = "layout", "gene_column", "group_column", "min_expression"


def read_table(
    path: str | Path,
    *,
    format: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    limit_factor: float = 1.0,
) -> pd.DataFrame:
    r"""Read a table of test results, however it was saved.

    The format, compression, encoding, separator, decimal mark and header are found from the
    content.

    Parameters
    ----------
    path
        A CSV, TSV or space-separated file, which may be gzipped; a workbook (xlsx, xls, xlsb or
        ods); or Parquet.
    format
        One of "csv", "tsv", "semicolon", "space", "xlsx" (any workbook) and "parquet", if the guess
        is wrong.
    sheet
        The name or number, from 1, of a workbook's sheet. Needed if it has several.
    encoding
        The encoding of a text file that is neither Unicode nor Windows-1252.
    limit_factor
        Multiplies every limit on a file's size, such as 20 million rows and 2,000 columns.

    Returns
    -------
    pandas.DataFrame
        Measurements are numbers, and identifiers stay text. A first column with no heading, as R
        writes its row names, is the index.

    Examples
    --------
    >>> text = "gene;log2FoldChange;lfcSE\nNA;1,5;0,25\n0001;NA;NA\n"
    >>> _ = Path("results.csv").write_text(text)
    >>> of.read_table("results.csv")
       gene  log2FoldChange  lfcSE
    0    NA             1.5   0.25
    1  0001             NaN    NaN
    """
    limits = Limits(limit_factor)
    with as_file(path, limits) as file:
        return load_table(file, limits, format, sheet, encoding).values


def load_table(
    path: Path,
    limits: Limits,
    format: str | None = None,
    sheet: Any = None,
    encoding: str | None = None,
) -> Table:
    """Read a table together with its spelling, for writing back."""
    table = read_file(path, format, sheet, encoding, limits)
    if table.has_header:
        return table
    named = name_headerless(table.values)
    if named is not table.values:
        inform(
            "no header", "The table has no header, and was taken for DESeq2's, as Galaxy writes it."
        )
    return replace(table, values=named)


def fit_table(
    table: Any,
    method: str = "ash",
    *,
    layout: str | None = None,
    gene_column: str | int | None = None,
    group_column: str | int | None = None,
    min_expression: float | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit a method to a table of test results, and add its columns.

    Parameters
    ----------
    table
        A DataFrame as DESeq2, edgeR, limma, Seurat, scanpy or another tool makes it, with every
        gene that was tested; a PyDESeq2 `DeseqStats`; or a file's path.
    method
        "ash", "cash", "mash", "locfdr" or "qvalue".
    layout
        The tool that made the table, such as "sleuth", if it isn't recognised.
    gene_column
        The column of identifiers, by name or number, if it isn't recognised.
    group_column
        A column with one contrast for each value, if it isn't recognised.
    min_expression
        Leave out the rows whose mean expression is below this, with the status "low counts". That
        is DESeq2's `baseMean`, or 2 to the power of edgeR's `logCPM` or limma's `AveExpr`.
    **options
        Arguments of the method's function in `omicsfdr.tl`, such as `effect`, `se`, `pvalue`,
        `log_base`, `covariates`, `force` and `key_added`.

    Returns
    -------
    pandas.DataFrame
        A copy of the table, with `{method}_{field}` columns such as `ash_lfc`, `ash_lfsr`,
        `ash_qvalue` and `ash_status`. Contrasts that stand side by side each get their own, with
        `_{contrast}` after the name. `.attrs["omicsfdr"]` holds the parameters and any warnings.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> effect = rng.normal(0, 0.3, 1000) + np.r_[rng.normal(0, 2, 200), np.zeros(800)]
    >>> table = pd.DataFrame({"log2FoldChange": effect, "lfcSE": 0.3})
    >>> list(of.fit_table(table, "ash"))[2:]
    ['ash_lfc', 'ash_lfc_sd', 'ash_lfdr', 'ash_lfsr', 'ash_qvalue', 'ash_svalue', 'ash_status']
    """
    if isinstance(table, str | Path):
        with as_file(table, Limits()) as path:
            source = load_table(path, Limits())
    elif (values := as_table(table)) is not None:
        source = Table(values=values)
    else:
        raise InputError(
            f"table must be a DataFrame, a DeseqStats or a path, not a {type(table).__name__}. "
            "For an AnnData, use omicsfdr.tl."
        )
    table_options: dict[str, Any] = {
        "layout": layout,
        "gene_column": gene_column,
        "group_column": group_column,
        "min_expression": min_expression,
    }
    extended, analysis = analyse_table(source, method, **table_options, **options)
    frame, fitted = source.values, extended.as_frame()
    # What `write_report` needs to describe this fit, and any earlier one of the same table.
    named = [name for name in ["alpha", *options] if name in analysis.params]
    call = {"method": method, **table_options} | {name: analysis.params[name] for name in named}
    calls = frame.attrs.get("omicsfdr", {}).get("calls", {}) | {analysis.params["key_added"]: call}
    warnings = list(map(str, analysis.said(warnings=True)))
    fitted.attrs = frame.attrs | {
        "omicsfdr": {"params": analysis.params, "warnings": warnings, "calls": calls}
    }
    return fitted


def analyse_table(source: Table, method: str, **options: Any) -> tuple[Table, Analysis]:
    """The table with its new columns, and the analysis behind them."""
    check_choice(method, "method", METHODS)
    chosen, table, reading = METHODS[method], source.values, picked(TableOptions, options)
    layout, gene_column, group_column, least = (options.pop(name, None) for name in TABLE_ONLY)
    # Every option that this method has for a table, with its default unless it was given.
    known = vars(reading) | ({"covariates": None} if chosen.takes_covariates else {})
    fitting = picked(chosen.options, options)
    known |= vars(fitting) | {"key_added": method, "n_jobs": None}
    if unknown := options.keys() - known.keys():
        raise InputError(
            f"{method} has no option {listing(sorted(unknown))} for a table. It has "
            f"{listing(known, 30)}."
        )
    keywords = known | options | {"min_expression": least}
    with gather() as notices:
        genes = identifiers(table, gene_column)
        contrasts, rows = from_table(
            table,
            "the table",
            reading,
            next(genes),
            layout=layout,
            group_column=group_column,
            alternatives=genes,
        )
        if least is not None:
            contrasts = _without_low_counts(contrasts, as_number(least, "min_expression", 0))
    contrasts = replace(contrasts, notices=notices)
    contrasts = contrasts.forced() if reading.force else contrasts
    given = Covariates.find(options.get("covariates"), contrasts, rows, None)
    analysis = analyse(chosen, fitting, contrasts, given, keywords["n_jobs"], keywords)
    added = {f"{keywords['key_added']}_{k}": v for k, v in _new_columns(analysis, rows).items()}
    if taken := [name for name in added if name in table.columns]:
        advice = "The table already has {names}. Pass another `key_added=`, or drop those columns."
        raise input_error(advice, names=listing(taken))
    announce([*contrasts.notices, *analysis.notices])
    covariates = {at for at, name in enumerate(table.columns) if name in analysis.covariates}
    extended, lower_levels = table.copy(), [""] * (table.columns.nlevels - 1)
    for name, column in added.items():
        extended[(name, *lower_levels) if lower_levels else name] = column
    return replace(source, values=extended, used=rows.measured | covariates), analysis


def _without_low_counts(contrasts: Contrasts, least: float) -> Contrasts:
    if "mean_expression" not in contrasts.arrays:
        raise input_error(
            "`min_expression` needs a column of mean expression, such as baseMean, logCPM or "
            "AveExpr, and the table has none. Leave it out, or filter the table first."
        )
    is_low = (contrasts.status == Status.OK) & (contrasts.arrays["mean_expression"] < least)
    inform(
        "low counts",
        "Left out {count:,} rows whose mean expression is below {least:g}.",
        count=is_low.sum(),
        least=least,
    )
    return replace(contrasts, status=np.where(is_low, np.int8(Status.LOW_COUNTS), contrasts.status))


def _new_columns(analysis: Analysis, rows: TableRows) -> dict[str, Any]:
    """Stacked groups share columns. Those that stand side by side each need their own."""
    length = len(rows.table)
    names = [name for name in analysis.field_names if name not in ARRAYS]
    positions = {group: position for position, group in enumerate(analysis.groups)}
    columns: dict[str, Any] = {}
    for label in dict.fromkeys(rows.labels.get(group, "") for group in rows.groups):
        fields = {name: np.full(length, np.nan) for name in names}
        status = np.full(length, Status.GROUP_NOT_FITTED)
        status[rows.intercept_rows] = Status.NOT_TESTED
        for group, (genes, own) in rows.groups.items():
            if rows.labels.get(group, "") == label and group in positions:
                where = places(genes, analysis.genes)
                status[own] = analysis.status[positions[group], where]
                for name, values in fields.items():
                    values[own] = analysis.fields[name][positions[group], where]
        own_columns = fields | {"status": np.array(STATUS_LABELS, dtype=object)[status]}
        columns |= {f"{name}_{label}" if label else name: own_columns[name] for name in own_columns}
    return columns
