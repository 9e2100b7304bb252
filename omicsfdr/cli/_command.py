"""Carry out one command: read, one library call, write."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from omicsfdr import _store
from omicsfdr._fit.tables import TABLE_ONLY, analyse_table, load_table
from omicsfdr._io.formats import ANNDATA_FORMATS, Limits, as_file, format_of_file
from omicsfdr._io.outputs import check_nothing_lost, is_standard_output, staged_together
from omicsfdr._io.table import Table
from omicsfdr._io.writing import write_table
from omicsfdr._model.analysis import Analysis
from omicsfdr._utils.arguments import as_count, as_number
from omicsfdr._utils.messages import InputError, for_command_line, gather, inform, logger
from omicsfdr._utils.parallel import on_one_thread
from omicsfdr.cli._flags import CONTRAST, FITTING, MATRIX, METHODS, STORED, TABLES, Flags, keywords
from omicsfdr.cli._outputs import as_json, check_outputs, format_of_output, show
from omicsfdr.get._results import CELLXGENE, symbols_of, symbols_of_table
from omicsfdr.get._summary import summarize

Options = dict[str, Any]
# Looks up the genes' symbols, which only a report needs.
Symbols = Callable[[], pd.Series]


@on_one_thread()
def execute(options: Options) -> Callable[[], None]:
    """Write every output or, if anything fails, none. Returns what prints the summary."""
    fdr = as_number(options.get("fdr", 0.05), "--fdr", 0, 1)
    limits = Limits(options.get("limit_factor", 1.0))
    quiet = options.get("quiet", False)
    with (
        _quiet(quiet),
        gather() as gathered,
        as_file(options["input"], limits) as source,
        ExitStack() as stack,
    ):
        input_format = options.get("format", format_of_file(source))
        is_anndata = input_format in ANNDATA_FORMATS
        output_format = format_of_output(options, input_format if is_anndata else None)
        outputs = check_outputs(options, output_format, source)
        drafts = stack.enter_context(staged_together(outputs))
        target = drafts["output"], output_format
        if is_anndata:
            analysis, symbols = _on_anndata(options, (source, input_format), target)
        else:
            analysis, symbols = _on_table(options, source, limits, target)
        # What the reader of the file said belongs with the results too.
        analysis = replace(analysis, notices=gathered)
        groups = summarize(analysis, fdr, word=for_command_line)
        if "summary" in drafts:
            drafts["summary"].write_text(as_json(analysis, groups, fdr), encoding="utf-8")
        if "report" in drafts:
            from omicsfdr._report.page import page_for

            page = page_for(analysis, symbols(), fdr=fdr, word=for_command_line)
            drafts["report"].write_text(page, encoding="utf-8")
    uses_stdout = any(map(is_standard_output, outputs.values()))
    return partial(show, gathered, groups, fdr, uses_stdout=uses_stdout, quiet=quiet)


def _on_table(
    options: Options, source: Path, limits: Limits, target: tuple[Path, str]
) -> tuple[Analysis, Symbols]:
    if options["command"] == "contrast":
        raise InputError("contrast needs an .h5ad file or a .zarr store, and this is neither.")
    _refuse(
        options,
        STORED | MATRIX | CONTRAST,
        "needs an AnnData, and the input is a table",
    )
    table = load_table(source, limits, **_given(options, "format", "sheet", "encoding"))
    check_nothing_lost(options["output"], table, source)
    arguments = _given(options, *TABLE_ONLY) | _method_options(options)
    fitted, analysis = analyse_table(table, options["command"], **arguments)
    _write(fitted, target, options)
    named = options.get("gene_column"), options.get("gene_symbols")
    return analysis, lambda: symbols_of_table(fitted.values, *named)


def _on_anndata(
    options: Options, source: tuple[Path, str], target: tuple[Path, str]
) -> tuple[Analysis, Symbols]:
    from omicsfdr import tl
    from omicsfdr._io.anndata import opened, save_results

    command: str = options["command"]
    key = options.get("key_added", command)
    _refuse(options, TABLES, "is for tables, and the input is an AnnData")
    if "groupby" in options:
        _refuse(options, STORED, "can't go with --groupby, which makes a new contrast")
    elif command == "contrast":
        raise InputError("contrast needs --groupby, the column of .obs whose groups are compared.")
    else:
        _refuse(options, CONTRAST, "needs --groupby")

    with (
        _cluster(options.get("scheduler")),
        # A worker has another working directory.
        opened(source[0].resolve(), source[1], use_dask="scheduler" in options) as adata,
    ):
        keys: list[str] = []
        arguments = _given(options, *keywords(STORED), "layer")
        if "groupby" in options:
            keys.append(key if command == "contrast" else _contrast_key(adata, key))
            design = _given(options, *keywords(CONTRAST), "layer", "groups")
            tl.contrast(adata, **design, key_added=keys[0])
            arguments = {"source": keys[0], "groups": None}
        if command != "contrast":
            keys.append(key)
            getattr(tl, command)(adata, **_method_options(options) | arguments)
    analysis = _store.read(adata, keys[-1])
    if target[1] in ANNDATA_FORMATS:
        save_results(adata, keys, source, target)
    else:
        symbols = symbols_of(adata, options.get("gene_symbols"), CELLXGENE)
        _write(Table(values=analysis.table(None, symbols)), target, options)
    return analysis, partial(symbols_of, adata, options.get("gene_symbols"))


def _contrast_key(adata: Any, key: str) -> str:
    """Where --groupby puts its contrast. It replaces only one that this same key was fitted to."""
    is_rerun = key in _store.keys(adata) and adata.uns[key]["params"]["source"] == "contrast"
    others = [name for name in _store.keys(adata) if name != key]
    is_shared = any(adata.uns[name]["params"]["source"] == "contrast" for name in others)
    if "contrast" not in adata.uns or (is_rerun and not is_shared):
        return "contrast"
    inform(
        "contrast kept", "The input's 'contrast' is kept. The new one is '{key}_contrast'.", key=key
    )
    return f"{key}_contrast"


def _method_options(options: Options) -> Options:
    flags = METHODS[options["command"]] | FITTING
    given = _given(options, *keywords(flags), "key_added", "groups")
    given.pop("report", None)
    if "formula" in given:
        if "covariates" in given:
            raise InputError("Pass --covariate or --formula, not both.")
        given["covariates"] = "~ " + given.pop("formula").strip().removeprefix("~")
    if "threads" in options:
        given["n_jobs"] = as_count(options["threads"], "--threads", 1)
    if "scheduler" in options:
        given.pop("n_jobs", None)
    return given


def _given(options: Options, *names: str) -> Options:
    return {name: options[name] for name in names if name in options}


def _refuse(options: Options, flags: Flags, reason: str) -> None:
    """A flag that would be ignored means that the user expects something else to happen."""
    for name, flag in keywords(flags).items():
        if name in options:
            raise InputError(f"{flag} {reason}.")


def _write(table: Table, target: tuple[Path, str], options: Options) -> None:
    with target[0].open("wb") as file:
        write_table(table, file, target[1], gzipped=options["output"].lower().endswith(".gz"))


@contextmanager
def _quiet(is_quiet: bool) -> Iterator[None]:
    """The progress bars follow the log level."""
    before = logger.level
    logger.setLevel(logging.WARNING if is_quiet else before)
    try:
        yield
    finally:
        logger.setLevel(before)


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    try:
        from distributed import Client

        client = Client(address, timeout=10)
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install omicsfdr with its [dask] extra."
        ) from None
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Check the address."
        ) from None
    with client:
        yield
