"""One self-contained page: the answer, whether to trust it, top genes, plots and methods."""

import base64
import hashlib
from collections.abc import Callable, Sequence
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from omicsfdr import _store
from omicsfdr._findings.of_fits import LOOSE_QVALUES, borrowed
from omicsfdr._fit import METHODS
from omicsfdr._fit.diagnosis import findings_of
from omicsfdr._fit.tables import analyse_table
from omicsfdr._io.outputs import check_destination, staged
from omicsfdr._io.table import Table
from omicsfdr._model.analysis import Analysis, View
from omicsfdr._model.contrasts import chosen_groups
from omicsfdr._model.symbols import symbols_of
from omicsfdr._report.figures import (
    finer_pictures,
    joint_pictures,
    main_pictures,
    overview_pictures,
)
from omicsfdr._report.wording import methods_text, question, trust
from omicsfdr._sources.table.headings import as_numbers, single
from omicsfdr._store.entry import argument_from
from omicsfdr._utils.arguments import as_number
from omicsfdr._utils.messages import VERDICT, InputError, Notice, listing, merge, warn
from omicsfdr._utils.parallel import progress
from omicsfdr.get._results import symbols_of_table
from omicsfdr.get._summary import summarize
from omicsfdr.pl._genes import strongest
from omicsfdr.pl._panels import expression_label

if TYPE_CHECKING:
    from anndata import AnnData

# A browser sorts this many rows at once. Every gene is in the results themselves.
_MOST_ROWS = 3000
_MOST_OF_A_GROUP = 1000
# Beyond the called genes, a few show what the next best look like.
_UNCALLED = 15


_MOST_GROUPS = 20
_BOOKKEEPING = ("package", "copy", "n_jobs", "uniform_null")
# Beyond this many groups, nobody would read five more plots of each.
_MOST_WITH_FINER_PLOTS = 3


def page_for(
    analysis: Analysis,
    symbols: pd.Series,
    *,
    groups: object = None,
    fdr: float,
    word: Callable[[str], str] = str,
) -> str:
    """The report's HTML, with its messages as `word` words them."""
    if analysis.method is None:
        raise InputError("A report needs a fitted method. Run of.tl.ash on the contrast first.")
    fdr, first = as_number(fdr, "fdr", 0, 1), analysis.groups[:_MOST_GROUPS]
    names = chosen_groups(analysis.groups, first if groups is None else groups)
    views, summary = analysis.views(names), summarize(analysis, fdr, names)
    notices = _notices(views, fdr)
    rows = [
        row
        | {
            "has_warnings": any(one.group in (None, view.group) for one in notices["warnings"]),
            "borrowed": borrowed(view, fdr),
            "pictures": list(main_pictures(view, symbols, fdr)),
            "finer": list(finer_pictures(view)) if len(views) <= _MOST_WITH_FINER_PLOTS else [],
        }
        for view, row in zip(progress(views, "drawing"), summary.to_dict("records"), strict=True)
    ]
    script = files("omicsfdr._report").joinpath("page.js").read_text(encoding="utf-8")
    return _template().render(
        analysis=analysis,
        fdr=fdr,
        groups=rows,
        question=question(views),
        trust=trust(views, summary["called"].sum(), notices["warnings"], fdr),
        **{part: [word(one.text) for one in merge(own)] for part, own in notices.items()},
        overview=list(overview_pictures(views, symbols, fdr)),
        joint=list(joint_pictures(analysis, symbols, fdr)) if analysis.method.is_joint else [],
        genes=_gene_table(views, symbols, fdr).to_dict("split"),
        methods=methods_text(analysis),
        parameters={k: v for k, v in sorted(analysis.params.items()) if k not in _BOOKKEEPING},
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _notices(views: Sequence[View], fdr: float) -> dict[str, list[Notice]]:
    """All that was said of these groups, and all that there is to add, by its place on the page."""
    analysis, names = views[0].analysis, [view.group for view in views]
    said = [*analysis.contrasts.notices, *analysis.notices]
    said = [one for one in said if one.group in names or one.group not in analysis.groups]
    parts: dict[str, list[Notice]] = {"verdicts": [], "warnings": [], "skipped": [], "notes": []}
    for notice in said + [one for view in views for one in findings_of(view, fdr)]:
        if notice.is_warning:
            parts["skipped" if notice.group in analysis.skipped else "warnings"].append(notice)
        elif notice.kind != LOOSE_QVALUES:
            parts["verdicts" if notice.kind == VERDICT else "notes"].append(notice)
    return parts


def _gene_table(views: Sequence[View], symbols: pd.Series, fdr: float) -> pd.DataFrame:
    """Each group's called genes and the next few, with the columns that matter most first."""
    analysis, parts = views[0].analysis, []
    most = min(_MOST_OF_A_GROUP, _MOST_ROWS // len(views))
    for view in views:
        calls = view.calls(fdr)
        genes = view.genes.assign(call="no")
        for word, chosen in calls.items():
            genes.loc[chosen, "call"] = word
        parts.append(strongest(view, min(most, int(calls["yes"].sum()) + _UNCALLED), genes))
    table = strongest(views[0], _MOST_ROWS, pd.concat(parts, ignore_index=True))
    headings = {"gene": "Gene"}
    if not symbols.empty:
        symbol = symbols.reindex(table["gene"]).to_numpy()
        table = table.assign(symbol=table["gene"].where(pd.isna(symbol), symbol))
        headings = {"symbol": "Gene"}
    if len(views) > 1:
        headings["group"] = "Group"
    expression = expression_label(analysis.contrasts.origin)
    headings |= {
        "lfc": "Shrunken log2 FC",
        analysis.rate: f"{analysis.rate[0]}-value",
        "call": "Called",
        **({"lfdr": "lfdr"} if analysis.rate == "qvalue" else {analysis.local_rate: "lfsr"}),
        "svalue_alone": "s-value, group alone",
        "lfc_raw": "Raw log2 FC",
        "pvalue": "p-value",
        "mean_expression": expression[0].upper() + expression[1:],
    }
    headings.setdefault("gene", "Identifier")
    return table.filter(headings).rename(columns=headings)


def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("omicsfdr", "_report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = _number
    return environment.get_template("page.html")


def _number(value: Any) -> str:
    if value is None or value != value:
        return "–"
    style = (
        ",.0f" if abs(value) >= 100 or value % 1 == 0 else "#.3g" if abs(value) >= 1e-3 else ".1e"
    )
    return format(value, style).removesuffix(".").replace("-", "−")


def write_report(
    data: "AnnData | pd.DataFrame",
    path: str | Path,
    key: str = _store.ASH_KEY,
    *,
    groups: str | Sequence[str] | None = None,
    fdr: float = 0.05,
    gene_symbols: str | None = None,
    **options: Any,
) -> None:
    """Write one self-contained page: the answer, whether to trust it, top genes, plots and methods.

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
        analysis = _analysis_behind(data, key, options)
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
