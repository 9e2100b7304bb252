"""What a command will write, whether it may, and what it says of the run."""

import json
import platform
import sys
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from omicsfdr._io.formats import ANNDATA_FORMATS, format_of_name
from omicsfdr._io.outputs import (
    check_apart,
    check_destination,
    check_extension,
    check_kind,
    is_same,
    is_standard_output,
)
from omicsfdr._model.analysis import Analysis
from omicsfdr._utils.messages import InputError, Notice, for_command_line, listing, merge, warn
from omicsfdr._version import __version__

_KINDS = {
    "summary": ("JSON", ".json", ".txt"),
    "report": ("a web page", ".html", ".htm"),
    "workbook": ("a workbook", ".xlsx"),
}


def format_of_output(options: dict[str, Any], anndata_format: str | None) -> str:
    """The format that was asked for, by flag or by name; or else the usual one for the input."""
    is_stream = options["output"] == "-"
    fallback = "tsv" if is_stream else anndata_format or "tsv"
    format = options.get("output_format") or format_of_name(options["output"]) or fallback
    name = options["output"]
    if not (is_stream or options.get("output_format") or format_of_name(name)):
        if format in ANNDATA_FORMATS and Path(name).suffix.lower() not in ("", ".h5", ".dat"):
            warn(
                "extension",
                "{name!r} holds an AnnData, in {format}, since its extension is none that omicsfdr "
                "knows. For a table, name it .tsv or pass --output-format.",
                name=name,
                format=format,
            )
        elif format == "tsv":
            check_extension(name, "a table of text", ".tsv", ".gz")
    if format in ANNDATA_FORMATS and anndata_format is None and "samples" not in options:
        raise InputError(
            f"A table can't be written as {format}. Write .tsv, .csv, .xlsx or .parquet."
        )
    if options["output"].lower().endswith(".gz") and format not in ("csv", "tsv"):
        raise InputError(f"Only .csv and .tsv can be gzipped, not {format}. Leave off the .gz.")
    return str(format)


def check_outputs(
    options: dict[str, Any], output_format: str, source: Path
) -> tuple[dict[str, str], dict[str, str]]:
    """The outputs' names and formats, by flag. Only the main one may take the input's place."""
    if "gene_sets" in options and "gene_sets_output" not in options:
        if is_standard_output(options["output"]):
            raise InputError("The gene sets' table needs a file. Name it with --gene-sets-output.")
        stem = Path(options["output"].removesuffix(".gz").rstrip("/")).with_suffix("")
        options = options | {"gene_sets_output": f"{stem}.gene_sets.tsv"}
    if "table" in options and output_format not in ANNDATA_FORMATS:
        raise InputError("--table goes beside an AnnData, and the output is none. Leave it out.")
    formats = {"summary": "text", "report": "text", "workbook": "xlsx"}
    for flag in "gene_sets_output", "table":
        name = options.get(flag, "")
        formats[flag] = format_of_name(name) or "tsv"
        is_text = formats[flag] in ("csv", "tsv")
        if formats[flag] in (*ANNDATA_FORMATS, "rnk") or (name.endswith(".gz") and not is_text):
            raise InputError(f"{_flag(flag)} is a table. Name it .tsv, .csv, .xlsx or .parquet.")
    formats["output"] = output_format
    outputs = {flag: options[flag] for flag in formats if flag in options}
    for flag, kind in _KINDS.items():
        check_extension(outputs.get(flag, ""), *kind)
    if output_format == "rnk" and is_same(options["output"], source):
        raise InputError("A .rnk file can't take the place of its input. Rename it.")
    for flag, name in outputs.items():
        others = [other for key, other in outputs.items() if key != flag]
        if flag != "output" and any(is_same(name, other) for other in [*others, source]):
            raise InputError(
                f"{_flag(flag)} would overwrite the input or another output. Rename it."
            )
    # The results can't take the place of counts or sheets, which they don't hold.
    sheets = [options[flag] for flag in ("samples", "contrasts", "gene_sets") if flag in options]
    for kept in filter(lambda name: name != "-", sheets + [source] * ("samples" in options)):
        if lost := [flag for flag, name in outputs.items() if is_same(name, kept)]:
            raise InputError(
                f"{_flag(lost[0])} would overwrite the input {str(kept)!r}. Rename it."
            )
    for one, other in combinations([*outputs.values(), source], 2):
        check_apart(one, other)
    for flag, name in outputs.items():
        check_destination(name, folder=formats[flag] == "zarr")
        check_kind(name, formats[flag], source)
    return outputs, formats


def _flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def ranks(analysis: Analysis, symbols: pd.Series) -> pd.Series:
    """One group's signed z-scores, by symbol. Of genes that share one, the strongest stands."""
    view, *others = analysis.views()
    if others:
        raise InputError(
            f"A .rnk file holds one group. Choose from {listing(analysis.groups)}, with --group."
        )
    if not view.has("z"):
        raise InputError(
            "A .rnk file needs the direction of each effect, and this has only p-values."
        )
    genes = view.genes["gene"]
    scores = view.genes["z"].set_axis(
        genes.map(symbols).astype(object).where(genes.isin(symbols.index), genes)
    )
    scores = scores.iloc[scores.abs().argsort(kind="stable")[::-1]]
    return scores[~scores.index.duplicated()]


def show_notices(notices: list[Notice], *, quiet: bool) -> None:
    """Print the warnings, and unless `quiet` the notes."""
    for notice in merge(one for one in notices if one.is_warning or not (quiet or one.is_silent)):
        kind = "warning: " if notice.is_warning else ""
        print(f"omicsfdr: {kind}{for_command_line(notice.text)}", file=sys.stderr)


_MOST_GROUPS_SHOWN = 30


def show(
    notices: list[Notice], groups: pd.DataFrame, fdr: float, *, uses_stdout: bool, quiet: bool
) -> None:
    """Print the notices to standard error, and a line for each group where no data is going."""
    show_notices(notices, quiet=quiet)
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
        "calls_table": "by its own adjusted p",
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


def as_json(analysis: Analysis, groups: pd.DataFrame, fdr: float) -> str:
    """The parameters, versions, warnings and calls."""
    from importlib.metadata import version

    libraries = {name: version(name) for name in ("anndata", "numpy", "pandas", "scipy")}
    summary = {
        "method": analysis.params["method"],
        "parameters": dict(sorted(analysis.params.items())),
        "versions": {"omicsfdr": __version__, "python": platform.python_version(), **libraries},
        "warnings": list(map(for_command_line, analysis.said(warnings=True))),
        "notes": list(map(for_command_line, analysis.said(warnings=False))),
        "fdr": fdr,
        "groups": json.loads(groups.to_json(orient="records", double_precision=15)),
        "skipped": analysis.skipped,
    }
    return json.dumps(summary, indent=2, ensure_ascii=False) + "\n"
