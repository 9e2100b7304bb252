"""One self-contained page: the answer, whether to trust it, every gene, plots and methods."""

import base64
import hashlib
import json
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from omicsfdr._model.analysis import View
from omicsfdr._report import figures
from omicsfdr._report.account import Account
from omicsfdr._report.lookup import Lookup, groups_to_pack
from omicsfdr._report.samples import SampleSets, values_of
from omicsfdr._utils.parallel import progress
from omicsfdr.pl._expression import condition_order, value_label
from omicsfdr.pl._genes import strongest

# The rows that the table starts with. The search finds the others.
_MOST_ROWS = 3000
_MOST_OF_A_GROUP = 1000
# Beyond the called genes or sets, a few show what the next best look like.
_UNCALLED = 15
_MOST_SETS = 300
_MOST_GROUPS = 20
# Beyond this many groups, nobody would read eight more plots of each.
_MOST_WITH_FINER_PLOTS = 3
_BOOKKEEPING = ("package", "copy", "n_jobs", "uniform_null")
_TEXTS = "label", "group", "call", "gene"


def page_for(account: Account, groups: object = None) -> str:
    """The report's HTML."""
    analysis, symbols, fdr = account.analysis, account.symbols, account.fdr
    views = account.views(groups)[: _MOST_GROUPS if groups is None else None]
    said, packed = account.of(views), groups_to_pack(account, views, groups)
    lookup, samples, tops = Lookup(account, packed), SampleSets(), []
    is_few = len(views) <= _MOST_WITH_FINER_PLOTS
    for place, (view, values) in enumerate(
        zip(progress(packed, "drawing"), values_of(account, packed), strict=True)
    ):
        lookup.add(view, genes := account.genes(view), values)
        if place >= len(views):
            continue
        row = said["groups"][place]
        most = min(_MOST_OF_A_GROUP, _MOST_ROWS // len(views), row["called"] + _UNCALLED)
        top = genes[genes.index.isin(lookup.kept)].head(most)
        tops.append(
            top.assign(at=[f"{place} {at}" for at in np.searchsorted(lookup.kept, top.index)])
        )
        row["pictures"] = list(
            figures.main_pictures(view, symbols, fdr, values if is_few else None)
        )
        row["finer"] = list(figures.finer_pictures(view, fdr)) if is_few else []
        samples.add(view, values)

    headings = {k: v for k, v in account.headings.items() if k != "group" or len(packed) > 1}
    top = strongest(views[0], _MOST_ROWS, pd.concat(tops, ignore_index=True))
    data = json.dumps(
        lookup.data(list(headings), value_label(analysis.contrasts.origin)), separators=(",", ":")
    )
    script = files("omicsfdr._report").joinpath("page.js").read_text(encoding="utf-8")
    assert analysis.method is not None
    has_joint = analysis.method.is_joint and any(row["called"] for row in said["groups"])
    return _template().render(
        **said,
        analysis=analysis,
        fdr=fdr,
        own_title=account.title,
        say=account.nouns.say,
        adjusted=analysis.contrasts.adjusted_name,
        is_by_calls=groups is None,
        overview=list(figures.overview_pictures(views, symbols, fdr)),
        joint=list(figures.joint_pictures(analysis, symbols, fdr)) if has_joint else [],
        headings=headings,
        texts=_TEXTS,
        top=list(zip(top["at"], top[list(headings)].to_numpy(object).tolist(), strict=True)),
        searchable=len(lookup.kept),
        sets=_sets(account, views),
        no_sets=account.no_sets,
        sample_sets=[
            {
                "level": own.level,
                "pictures": list(figures.sample_pictures(own, condition_order(analysis))),
            }
            for own in samples
        ],
        parameters={k: v for k, v in sorted(analysis.params.items()) if k not in _BOOKKEEPING},
        # With these two escaped, no name can be taken for markup.
        data=data.replace("<", "\\u003c").replace("&", "\\u0026"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _sets(account: Account, views: Sequence[View]) -> list[dict[str, Any]]:
    sections = []
    for key, table in account.sets(views).items():
        tested = table.dropna(subset="lfc").sort_values("pvalue", kind="stable")
        called = int((tested["qvalue"] <= account.fdr).sum())
        rows = tested.head(min(called + _UNCALLED // 3, _MOST_SETS)).to_dict("records")
        pictures = list(figures.set_pictures(table, account.fdr))
        sections.append(
            {
                "key": key,
                "tested": len(tested),
                "called": called,
                "rows": rows,
                "pictures": pictures,
            }
        )
    return sections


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
    if 0 < abs(value) < 1e-29:  # As the script shows it.
        return "<1e−29"
    style = (
        ",.0f" if abs(value) >= 100 or value % 1 == 0 else "#.3g" if abs(value) >= 1e-3 else ".1e"
    )
    return format(value, style).removesuffix(".").replace("-", "−")
