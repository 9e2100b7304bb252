"""Fit a method to a table, and add its columns."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from omicsfdr import _store
from omicsfdr._arguments import as_number, check_choice
from omicsfdr._errors import InputError
from omicsfdr._methods import METHODS
from omicsfdr._notices import announce, gather, inform
from omicsfdr._tables._reading import load_table
from omicsfdr._wording import Message, listing
from omicsfdr.effects._contrast import ARRAYS, STATUS_LABELS, Status
from omicsfdr.effects._contrasts import Contrasts
from omicsfdr.effects._names import places
from omicsfdr.effects._pydeseq2 import as_table
from omicsfdr.effects.covariates._lookup import Covariates
from omicsfdr.effects.tables._from_table import from_table
from omicsfdr.effects.tables._genes import identifiers
from omicsfdr.effects.tables._table_rows import TableRows
from omicsfdr.io._formats import as_file
from omicsfdr.io._limits import Limits
from omicsfdr.io._table import Table
from omicsfdr.tl._engine._fitting import analyse
from omicsfdr.tl._engine._request import Request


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
            source = load_table(path, None, None, None, Limits())
    elif (values := as_table(table)) is not None:
        source = Table(values=values)
    else:
        raise InputError(
            f"table must be a DataFrame, a DeseqStats or a path, not a {type(table).__name__}. "
            "For an AnnData, use omicsfdr.tl."
        )
    columns: dict[str, Any] = {
        "layout": layout,
        "gene_column": gene_column,
        "group_column": group_column,
        "min_expression": min_expression,
    }
    extended, analysis = analyse_table(source, method, **columns, **options)
    frame, fitted = source.values, extended.as_frame()
    # What `write_report` needs to describe this fit, and any earlier one of the same table.
    named = [name for name in ["alpha", *options] if name in analysis.params]
    call = {"method": method, **columns} | {name: analysis.params[name] for name in named}
    calls = frame.attrs.get("omicsfdr", {}).get("calls", {}) | {analysis.params["key_added"]: call}
    warnings = list(map(str, analysis.said(warnings=True)))
    fitted.attrs = frame.attrs | {
        "omicsfdr": {"params": analysis.params, "warnings": warnings, "calls": calls}
    }
    return fitted


def analyse_table(
    source: Table,
    method: str,
    *,
    layout: str | None = None,
    gene_column: str | int | None = None,
    group_column: str | int | None = None,
    min_expression: float | None = None,
    **options: Any,
) -> tuple[Table, _store.Analysis]:
    """The table with its new columns, and the analysis behind them."""
    check_choice(method, "method", METHODS)
    table, request = source.values, Request.of(METHODS[method], options)
    with gather() as notices:
        genes = identifiers(table, gene_column)
        contrasts, rows = from_table(
            table,
            "the table",
            request.reading,
            next(genes),
            layout=layout,
            group_column=group_column,
            alternatives=genes,
        )
        if min_expression is not None:
            contrasts = _expressed(contrasts, as_number(min_expression, "min_expression", 0))
    contrasts = replace(contrasts, notices=notices)
    if request.reading.force:
        contrasts = contrasts.forced()
    analysis = analyse(
        request,
        contrasts,
        Covariates.find(request.covariates, contrasts, rows, None),
        {"min_expression": min_expression},
    )
    added = {f"{request.key_added}_{k}": v for k, v in _new_columns(analysis, rows).items()}
    if taken := [name for name in added if name in table.columns]:
        advice = "The table already has {names}. Pass another `key_added=`, or drop those columns."
        raise InputError(Message(advice, names=listing(taken)))
    announce([*contrasts.notices, *analysis.notices])
    covariates = {at for at, name in enumerate(table.columns) if name in analysis.covariates}
    return source.fitted(_with_columns(table, added), rows.measured | covariates), analysis


def _expressed(contrasts: Contrasts, least: float) -> Contrasts:
    if "mean_expression" not in contrasts.arrays:
        raise InputError(
            Message(
                "`min_expression` needs a column of mean expression, such as baseMean, logCPM or "
                "AveExpr, and the table has none. Leave it out, or filter the table first."
            )
        )
    is_low = (contrasts.status == Status.OK) & (contrasts.arrays["mean_expression"] < least)
    inform(
        "low counts",
        "Left out {count:,} rows whose mean expression is below {least:g}.",
        count=is_low.sum(),
        least=least,
    )
    return replace(contrasts, status=np.where(is_low, np.int8(Status.LOW_COUNTS), contrasts.status))


def _with_columns(table: pd.DataFrame, added: dict[str, Any]) -> pd.DataFrame:
    if table.columns.nlevels == 1:
        return table.assign(**added)
    extended = table.copy()
    for name, values in added.items():
        extended[name, *[""] * (table.columns.nlevels - 1)] = values
    return extended


def _new_columns(analysis: _store.Analysis, rows: TableRows) -> dict[str, Any]:
    """Stacked groups share columns. Those that stand side by side each need their own."""
    length = len(rows.table)
    names = [name for name in analysis.field_names if name not in ARRAYS]
    positions = {group: position for position, group in enumerate(analysis.groups)}
    columns: dict[str, Any] = {}
    for label in dict.fromkeys(rows.labels.get(group, "") for group in rows.groups):
        fields = {name: np.full(length, np.nan) for name in names}
        status = np.full(length, Status.GROUP_NOT_FITTED)
        status[rows.no_contrast] = Status.NOT_TESTED
        for group, (genes, own) in rows.groups.items():
            if rows.labels.get(group, "") == label and group in positions:
                where = places(genes, analysis.genes)
                status[own] = analysis.status[positions[group], where]
                for name, values in fields.items():
                    values[own] = analysis.fields[name][positions[group], where]
        own_columns = fields | {"status": np.array(STATUS_LABELS, dtype=object)[status]}
        columns |= {f"{name}_{label}" if label else name: own_columns[name] for name in own_columns}
    return columns
