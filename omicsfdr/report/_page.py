"""Fill in the report's template."""

import base64
import hashlib
from collections.abc import Callable, Mapping, Sequence
from importlib.resources import files
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from omicsfdr import _store
from omicsfdr._notices import LOOSE_QVALUES, VERDICT, Notice, merge
from omicsfdr._progress import progress
from omicsfdr.get._calls import calls_of, rate_name, rule_in_words, threshold_of
from omicsfdr.get._summary import summarize
from omicsfdr.pl._panels import View
from omicsfdr.report._answer import borrowed, doubts_about, question, trust
from omicsfdr.report._figures import (
    finer_pictures,
    joint_pictures,
    main_pictures,
    overview_pictures,
)
from omicsfdr.report._gene_table import gene_table
from omicsfdr.report._methods_text import methods_text

_BOOKKEEPING = ("package", "copy", "n_jobs", "uniform_null")
# Beyond this many groups, nobody would read five more plots of each.
_MOST_WITH_FINER_PLOTS = 3


def render(
    views: Sequence[View],
    findings: Sequence[Notice],
    others: Mapping[str, _store.Analysis],
    symbols: pd.Series,
    fdr: float,
    word: Callable[[str], str],
) -> str:
    """The page for some groups of one analysis. `others` has other methods' fits to them."""
    analysis, names = views[0].analysis, [view.group for view in views]
    analyses = {analysis.method_name: analysis, **others}
    said = [*analysis.contrasts.notices, *analysis.notices]
    said = [one for one in said if one.group in names or one.group not in analysis.groups]
    said = [one for one in said if one.kind != LOOSE_QVALUES]
    findings = [*findings, *(one for view in views for one in doubts_about(view, fdr))]
    verdicts, doubts, remarks, notes = [], [], [], []
    for notice in [*said, *findings]:
        if notice.kind == VERDICT:
            verdicts.append(notice)
        elif notice.is_warning and notice.group in analysis.skipped:
            remarks.append(notice)
        elif notice.is_warning:
            doubts.append(notice)
        else:
            notes.append(notice)
    summary = summarize(analysis, fdr, names)
    groups = [
        row
        | {
            "has_doubts": any(doubt.group in (None, view.group) for doubt in doubts),
            "borrowed": borrowed(view, fdr),
            "others": [_count(one, view.group, fdr) for one in analyses.values()],
            "pictures": list(main_pictures(view, symbols, fdr)),
            "finer": list(finer_pictures(view, analyses))
            if len(views) <= _MOST_WITH_FINER_PLOTS
            else [],
        }
        for view, row in zip(progress(views, "drawing"), summary.to_dict("records"), strict=True)
    ]
    methods, citations = methods_text(analysis)
    script = files("omicsfdr.report").joinpath("page.js").read_text(encoding="utf-8")
    return (
        _environment()
        .get_template("page.html")
        .render(
            analysis=analysis,
            question=question(views),
            groups=groups,
            joint=list(joint_pictures(analysis, symbols, fdr))
            if analysis.method and analysis.method.is_joint
            else [],
            overview=list(overview_pictures(views, symbols, fdr)),
            rule=rule_in_words(analysis, fdr),
            has_threshold=bool(threshold_of(analysis)),
            is_cash_bolder=_is_cash_bolder(others.get("cash")),
            rate=rate_name(analysis),
            fdr=fdr,
            trust=trust(views, summary["called"].sum(), doubts, fdr),
            verdicts=[word(notice.text) for notice in merge(verdicts)],
            doubts=[word(notice.text) for notice in merge(doubts)],
            remarks=[word(notice.text) for notice in merge(remarks)],
            notes=[word(notice.text) for notice in merge(notes)],
            genes=gene_table(views, symbols, fdr).to_dict("split"),
            compared={name: rate_name(one) for name, one in analyses.items()},
            methods=methods,
            citations=citations,
            parameters={
                k: v
                for k, v in sorted(analysis.params.items())
                if v is not None and k not in _BOOKKEEPING
            },
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )
    )


def _is_cash_bolder(cash: _store.Analysis | None) -> bool:
    return cash is not None and any(one.kind == "narrow noise" for one in cash.notices)


def _count(analysis: _store.Analysis, group: str, fdr: float) -> int | None:
    if group not in analysis.groups:
        return None
    return int(calls_of(analysis, analysis.groups.index(group), fdr).is_called.sum())


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("omicsfdr", "report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = _number
    return environment


def _number(value: Any) -> str:
    if value is None or value != value:
        return "–"
    style = (
        ",.0f" if abs(value) >= 100 or value % 1 == 0 else "#.3g" if abs(value) >= 1e-3 else ".1e"
    )
    return format(value, style).replace("-", "−")
