"""What a run says of itself, to a person and to a pipeline."""

import json
import platform
import sys

import pandas as pd

from omicsfdr import _store
from omicsfdr._notices import Notice, merge
from omicsfdr._version import __version__
from omicsfdr._wording import for_command_line

_MOST_GROUPS_SHOWN = 30


def show(
    notices: list[Notice], groups: pd.DataFrame, fdr: float, *, uses_stdout: bool, quiet: bool
) -> None:
    """Print the notices to standard error, and a line for each group where no data is going."""
    for notice in merge(one for one in notices if one.is_warning or not (quiet or one.is_old)):
        kind = "warning: " if notice.is_warning else ""
        print(f"omicsfdr: {kind}{for_command_line(notice.text)}", file=sys.stderr)
    if quiet:
        return
    headings = {
        "group": "group",
        "genes_used": "genes used",
        "pi0": "pi0",
        "called": f"calls at {groups.get('called_by', ['q'])[0][0]}<={fdr:g}",
        "up": "up",
        "down": "down",
        "calls_bh": "by BH",
        "efdr": "Efdr",
        "efdr_2x": "Efdr at 2x samples",
    }
    table = groups.filter(headings).rename(columns=headings)
    text = table.to_string(
        index=False, float_format="{:.3f}".format, na_rep="-", max_rows=_MOST_GROUPS_SHOWN
    )
    if "calls_beyond" in groups:
        text += f"\nA call is an {groups['rule'][0].replace('≤', '<=')}. BH tests for any change."
    stream = sys.stderr if uses_stdout else sys.stdout
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def as_json(analysis: _store.Analysis, groups: pd.DataFrame, fdr: float) -> str:
    """The parameters, versions, warnings and calls."""
    from importlib.metadata import version

    libraries = {name: version(name) for name in ("anndata", "numpy", "pandas", "scipy")}
    summary = {
        "method": analysis.method_name,
        "parameters": dict(sorted(analysis.params.items())),
        "versions": {"omicsfdr": __version__, "python": platform.python_version(), **libraries},
        "warnings": list(map(for_command_line, analysis.said(warnings=True))),
        "notes": list(map(for_command_line, analysis.said(warnings=False))),
        "fdr": fdr,
        "groups": json.loads(groups.to_json(orient="records", double_precision=15)),
        "skipped": analysis.skipped,
    }
    return json.dumps(summary, indent=2, ensure_ascii=False) + "\n"
