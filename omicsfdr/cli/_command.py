"""Carry out one command: read, one library call, write."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from omicsfdr import _store
from omicsfdr._fit.tables import TABLE_ONLY, analyse_table, load_table
from omicsfdr._io.formats import ANNDATA_FORMATS, Limits, as_file, format_of_file
from omicsfdr._io.outputs import check_nothing_lost, is_standard_output, staged_together
from omicsfdr._io.table import Table
from omicsfdr._io.writing import write_ranks, write_table
from omicsfdr._model.analysis import Analysis
from omicsfdr._model.symbols import CELLXGENE, symbols_of
from omicsfdr._store import gene_sets
from omicsfdr._utils.arguments import as_number
from omicsfdr._utils.messages import (
    InputError,
    Message,
    Notice,
    announce,
    for_command_line,
    gather,
    inform,
    logger,
)
from omicsfdr._utils.parallel import on_one_thread
from omicsfdr.cli._fitting import fit_anndata
from omicsfdr.cli._flags import (
    ANY_TABLE,
    CONTRAST,
    COUNTS,
    FITTING,
    GENE_SETS,
    MATRIX,
    STORED,
    TABLES,
    keywords,
)
from omicsfdr.cli._options import Options, check_design, given, method_options, refuse
from omicsfdr.cli._outputs import (
    as_json,
    check_outputs,
    format_of_output,
    ranks,
    show,
    show_notices,
)
from omicsfdr.get._results import symbols_of_table
from omicsfdr.get._summary import summarize


class _Target(NamedTuple):
    """An output, while it is being written."""

    draft: Path
    format: str
    name: str


@dataclass(frozen=True)
class _Outcome:
    """What was fitted."""

    analysis: Analysis
    # Looks up the genes' symbols, which not every output needs.
    symbols: Callable[[], pd.Series]
    adata: Any = None
    # The key of any gene sets that were tested.
    sets_key: str | None = None


@on_one_thread()
def execute(options: Options) -> Callable[[], None]:
    """Write every output or, if anything fails, none. Returns what prints the summary."""
    fdr = as_number(options.get("fdr", 0.05), "--fdr", 0, 1)
    limits = Limits(options.get("limit_factor", 1.0))
    quiet = options.get("quiet", False)
    with (
        _quiet(quiet),
        _warnings_before_any_error() as gathered,
        as_file(options["input"], limits) as source,
        ExitStack() as stack,
    ):
        input_format = options.get("format", format_of_file(source))
        is_anndata = input_format in ANNDATA_FORMATS
        if is_anndata:
            refuse(options, COUNTS | TABLES, "is for tables, and the input is an AnnData")
        if "gene_sets" not in options:
            refuse(options, GENE_SETS, "needs --gene-sets")
        if "title" in options and not options.keys() & {"report", "workbook"}:
            raise InputError("--title needs --report or --workbook.")
        with gather() as of_outputs:
            output_format = format_of_output(options, input_format if is_anndata else None)
            outputs, formats = check_outputs(options, output_format, source)
        drafts = stack.enter_context(staged_together(outputs))
        targets = {flag: _Target(drafts[flag], formats[flag], outputs[flag]) for flag in outputs}
        target = targets["output"]
        if is_anndata:
            outcome = _on_anndata(options, (source, input_format), target, stack)
        elif "samples" in options:
            outcome = _on_counts(options, source, target)
        else:
            outcome = _on_table(options, source, limits, target)
        # What the reader of the file said belongs with the results too.
        outcome = replace(outcome, analysis=replace(outcome.analysis, notices=list(gathered)))
        groups = summarize(outcome.analysis, fdr, word=for_command_line)
        if "table" in drafts:
            _write(_genes(outcome.adata, outcome.analysis, options), targets["table"])
        if output_format == "rnk":
            with target.draft.open("wb") as file:
                write_ranks(ranks(outcome.analysis, outcome.symbols()), file)
        if "summary" in drafts:
            drafts["summary"].write_text(as_json(outcome.analysis, groups, fdr), encoding="utf-8")
        _write_for_readers(outcome, options, targets, fdr)
        gathered += of_outputs
    uses_stdout = any(map(is_standard_output, outputs.values()))
    return partial(show, gathered, groups, fdr, uses_stdout=uses_stdout, quiet=quiet)


def _write_for_readers(
    outcome: _Outcome, options: Options, targets: dict[str, _Target], fdr: float
) -> None:
    analysis, adata = outcome.analysis, outcome.adata
    if "gene_sets_output" in targets:
        sets = gene_sets.read(adata, str(outcome.sets_key)).table()
        _write(Table(values=sets), targets["gene_sets_output"])
        inform(
            "gene sets",
            "{called:,} gene sets are called at q <= {fdr:g}, of {tested:,} tests.",
            called=(sets["qvalue"] <= fdr).sum(),
            fdr=fdr,
            tested=sets["lfc"].count(),
        )
    if not targets.keys() & {"report", "workbook"}:
        return
    from omicsfdr._report.account import Account

    found = {} if adata is None else gene_sets.of_contrasts(adata, analysis.contrasts)
    account = Account(
        analysis, outcome.symbols(), fdr, adata, found, options.get("title"), for_command_line
    )
    if "report" in targets:
        from omicsfdr._report.page import page_for

        targets["report"].draft.write_text(page_for(account), encoding="utf-8")
    if "workbook" in targets:
        from omicsfdr._report.workbook import write_for_reader

        with targets["workbook"].draft.open("wb") as file:
            write_for_reader(account, file)


def _on_table(options: Options, source: Path, limits: Limits, target: _Target) -> _Outcome:
    if options["command"] == "contrast":
        raise InputError(
            "contrast needs an .h5ad file or a .zarr store, or a table of counts with --samples."
        )
    refuse(options, STORED | MATRIX, "needs an AnnData, and the input is a table")
    refuse(
        options,
        COUNTS | CONTRAST | GENE_SETS,
        "needs an AnnData, or a table of counts with its sample sheet. If the input is one, add "
        "--samples SHEET",
    )
    table = load_table(source, limits, **given(options, "format", "sheet", "encoding"))
    check_nothing_lost(options["output"], table, source)
    arguments = given(options, *TABLE_ONLY) | method_options(options)
    fitted, analysis = analyse_table(table, options["command"], **arguments)
    _write(fitted, target)
    named = options.get("gene_column"), options.get("gene_symbols")
    return _Outcome(analysis, lambda: symbols_of_table(fitted.values, *named))


def _on_counts(options: Options, source: Path, target: _Target) -> _Outcome:
    from omicsfdr._io.anndata import save_whole
    from omicsfdr._io.counts.reading import read_counts

    refuse(options, TABLES | FITTING, "is for a table of results, and --samples means counts")
    refuse(options, STORED | MATRIX, "needs an AnnData, and the input is a table")
    check_design(options, is_needed=True)
    reading = *keywords(COUNTS | ANY_TABLE), "format", "subset", "exclude"
    adata = read_counts(source, **given(options, *reading))
    options = {name: value for name, value in options.items() if name not in ("subset", "exclude")}
    options.setdefault("rows", "samples")
    if "log_offset" in options and options.setdefault("scale", "log") != "log":
        raise InputError("--log-offset gives log values, so leave out --scale.")
    try:
        with gather() as notices:
            keys = fit_anndata(adata, options)
    except InputError as error:
        raise InputError(_of_the_table(error.args[0])) from None
    announce(replace(one, text=_of_the_table(one.text)) for one in notices if one.kind != "counts")
    if target.format in ANNDATA_FORMATS:
        save_whole(adata, (target.draft, target.format))
    return _results(adata, keys, options, target)


def _of_the_table(text: str) -> Message:
    """Whoever gave a table knows of no adata.X."""
    wordings = text.wordings if isinstance(text, Message) else [[text], [text]]
    return Message.of(*([one.replace("adata.X", "the table") for one in own] for own in wordings))


def _on_anndata(
    options: Options, source: tuple[Path, str], target: _Target, stack: ExitStack
) -> _Outcome:
    from omicsfdr._io.anndata import opened, save_results

    refuse(options, ANY_TABLE, "is for tables, and the input is an AnnData")
    check_design(options, is_needed=options["command"] == "contrast")
    # Both stay open for a report, which reads the samples' values.
    stack.enter_context(_cluster(options.get("scheduler")))
    # A worker has another working directory.
    path = source[0].resolve()
    adata = stack.enter_context(opened(path, source[1], use_dask="scheduler" in options))
    keys = fit_anndata(adata, options)
    if target.format in ANNDATA_FORMATS:
        save_results(adata, keys, source, (target.draft, target.format))
    return _results(adata, keys, options, target)


def _results(adata: Any, keys: list[str], options: Options, target: _Target) -> _Outcome:
    """What is stored under the keys, which is also written if the output is a table."""
    analysis = _store.read(adata, str(options.get("key_added", options["command"])))
    if target.format not in ANNDATA_FORMATS:
        _write(_genes(adata, analysis, options), target)
    lookup = partial(symbols_of, adata, options.get("gene_symbols"))
    return _Outcome(analysis, lookup, adata, keys[-1] if "gene_sets" in options else None)


def _genes(adata: Any, analysis: Analysis, options: Options) -> Table:
    symbols = symbols_of(adata, options.get("gene_symbols"), CELLXGENE)
    return Table(values=analysis.table(None, symbols))


def _write(table: Table, target: _Target) -> None:
    if target.format != "rnk":
        with target.draft.open("wb") as file:
            write_table(table, file, target.format, gzipped=target.name.lower().endswith(".gz"))


@contextmanager
def _warnings_before_any_error() -> Iterator[list[Notice]]:
    """A sample that was left out, say, may be why too few remain."""
    with gather() as notices:
        try:
            yield notices
        except InputError:
            show_notices([one for one in notices if one.kind != "group too small"], quiet=True)
            raise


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
