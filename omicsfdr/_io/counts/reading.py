"""A count table and a sample sheet as one AnnData."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from omicsfdr._io.counts.names import TableNames
from omicsfdr._io.counts.pairing import (
    Pairing,
    best_pairings,
    naming_columns,
    only_pairing,
    paired_places,
)
from omicsfdr._io.counts.rows import Source, opened_rows
from omicsfdr._io.counts.sheets import read_samples, typed
from omicsfdr._io.counts.table import Block, CountTable, table_of
from omicsfdr._io.counts.values import are_estimated_counts, as_asked, refuse_gaps_in_counts
from omicsfdr._io.formats import Limits
from omicsfdr._model.contrasts import ESTIMATED_COUNTS, is_summary_row
from omicsfdr._model.symbols import SYMBOLS_KEY, symbols_column
from omicsfdr._utils.arguments import as_names, as_number
from omicsfdr._utils.messages import (
    InputError,
    announce,
    gather,
    inform,
    input_error,
    listing,
    warn,
)

# Numbers that describe genes, and are no sample's.
_ANNOTATION = re.compile(
    r"(?i)(gene|tx|transcript|exon|eff(ective)?)?[\W_]*(length|len|width|start|end|gc|id|strand)"
    r"([\W_]*(position|content|bp))?|chr(om(osome)?)?([\W_]*name)?|seqnames|entrez.*|"
)
_NAMES_GENES = re.compile(r"(?i)(gene|feature|ensembl|protein|probe)[\W_]*(gene[\W_]*)?ids?")
# With the samples in rows, their names stand in one of so many columns, before the genes.
_NAME_COLUMNS = 5
# No sheet's name need be among a long table's first rows, but so many columns are surely genes.
_SURELY_GENES = 5000


def read_counts(
    counts: Source,
    samples: Source,
    *,
    sample_column: str | None = None,
    gene_column: str | None = None,
    subset: Mapping[str, Any] | None = None,
    exclude: str | Sequence[str] | None = None,
    log_offset: float | None = None,
    missing: float | None = None,
    format: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    limit_factor: float = 1.0,
) -> AnnData:
    r"""Read a table of counts or log values, and its sample sheet.

    The table may be a plain matrix either way round, or as featureCounts, nf-core/rnaseq, HTSeq and
    STAR write it. Samples are matched by name, and any that only one file has are named.

    Parameters
    ----------
    counts, samples
        Each a DataFrame, or the path of text, a workbook or Parquet. The sheet has a row for each
        sample.
    sample_column
        The sheet's column of names. By default, the one that matches the table's.
    gene_column
        The table's column of identifiers. By default, one such as `gene_id`, or else the first.
    subset
        Keep only the samples with a value, or one of several, in these columns of the sheet.
    exclude
        Samples to leave out, by their names in either file.
    log_offset
        Take log2(value + this): 1 for FPKM or TPM, and 0 for intensities, whose zeros are then
        missing. Compare the result with `scale="log"`.
    missing
        A number that stands for a missing value, such as 0 among log intensities.
    format, sheet, encoding
        As in `omicsfdr.read_table`. The first two concern the table alone.
    limit_factor
        Multiplies the limit of 400 million values.

    Returns
    -------
    anndata.AnnData
        Samples × genes, with the sheet as `.obs` and the table's other columns as `.var`.
        `.uns["gene_symbols"]` names any column of symbols, which the results then show. Counts that
        aren't whole are also in the layer `estimated_counts`.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("counts.csv").write_text("gene,symbol,X1.ctl,X2.trt\nE1,A,5,9\nE2,B,0,3\n")
    >>> _ = Path("sheet.csv").write_text("sample,arm\n2-trt,drug\n1-ctl,mock\n")
    >>> of.read_counts("counts.csv", "sheet.csv").to_df()
           E1  E2
    2-trt   9   3
    1-ctl   5   0
    """
    limits = Limits(limit_factor, of_counts=True)
    missing = None if missing is None else as_number(missing, "missing")
    log_offset = None if log_offset is None else as_number(log_offset, "log_offset", 0)
    with gather() as notices:
        described = _Sheet.of(samples, encoding, sample_column, subset, exclude)
        with opened_rows(counts, "The count table", limits, format, sheet, encoding) as rows:
            table = table_of(rows, limits, lambda row: described.pairings(row)[0].count)
            values, obs, var = _read(table, described, gene_column)
            values, var = _only_genes(values, var)
            values = as_asked(values, missing, log_offset)
            refuse_gaps_in_counts(values, obs.index, var.index)
        adata = AnnData(values, obs=obs, var=var)
        if log_offset is None and are_estimated_counts(values, var.attrs.pop("headings")):
            adata.layers[ESTIMATED_COUNTS] = values.copy()
        if (symbols := symbols_column(var.columns)) is not None:
            adata.uns[SYMBOLS_KEY] = symbols
        inform("read", "Read {genes:,} rows for {count:,} samples.", genes=len(var), count=len(obs))
    announce(notices)
    return adata


@dataclass(frozen=True)
class _Sheet:
    """The sample sheet, and the samples that are asked for."""

    text: pd.DataFrame
    frame: pd.DataFrame | None
    # Those that may hold the samples' names.
    columns: list[str]
    is_wanted: pd.Series
    exclude: list[str]

    @classmethod
    def of(
        cls,
        source: Source,
        encoding: str | None,
        column: str | None,
        subset: Mapping[str, Any] | None,
        exclude: object,
    ) -> "_Sheet":
        text, frame = read_samples(source, encoding)
        for name, argument in [(column, "sample_column"), *((n, "subset") for n in subset or {})]:
            if name is not None and name not in text:
                raise input_error(
                    "`" + argument + "` names {name!r}, but the sample sheet has only {names}.",
                    name=name,
                    names=listing(text.columns, 20),
                )
        is_wanted = pd.Series(True, text.index)
        for name, wanted in (subset or {}).items():
            if unknown := [one for one in as_names(wanted) if one not in set(text[name])]:
                raise input_error(
                    "`subset` asks for {unknown}, but the sheet's {name!r} has only {known}.",
                    unknown=listing(unknown),
                    name=name,
                    known=listing(text[name].unique(), 20),
                )
            is_wanted &= text[name].isin(as_names(wanted))
        columns = naming_columns(text) if column is None else [column]
        return cls(text, frame, columns, is_wanted, [] if exclude is None else as_names(exclude))

    def pairings(self, names: Iterable[str]) -> list[Pairing]:
        return best_pairings(self.text[self.columns], TableNames([one.strip() for one in names]))

    def paired(
        self, pairings: list[Pairing], possible: Sequence[int]
    ) -> tuple[pd.DataFrame, list[int]]:
        """The samples to keep, and their places in the table."""
        pairing = only_pairing(pairings)
        if not pairing.count:
            raise input_error(
                "None of its samples is in the sample sheet. It has {table}, and the sheet has "
                "{sheet}. Samples are matched by name, so write them alike in both files.",
                table=listing((pairing.table.names[at] for at in possible), 4),
                sheet=listing(self.text[self.columns[0]], 4),
            )
        places = paired_places(pairing, self.text, self.is_wanted, self.exclude, possible)
        if not places:
            raise input_error("`subset` and `exclude` leave none of its samples. Ask for more.")
        if unwanted := [
            name
            for row, name in pairing.names.items()
            if not self.is_wanted[row] or name in self.exclude
        ]:
            inform("chosen rows", "Left out, as asked: {names}.", names=listing(unwanted))
        rows = list(places)
        obs = (
            typed(self.text.loc[rows], pairing.column)
            if self.frame is None
            else self.frame.loc[rows]
        )
        obs = obs.drop(columns="", errors="ignore")
        return obs.set_axis(pd.Index(list(pairing.names[obs.index]), dtype=object)), list(
            places.values()
        )


def _read(
    table: CountTable, sheet: _Sheet, gene_column: str | None
) -> tuple[np.ndarray, pd.DataFrame, pd.DataFrame]:
    """Samples × genes. The samples run along the side where more of the names are the sheet's."""
    width, in_header = len(table.header), sheet.pairings(table.header)
    in_rows = [
        sheet.pairings(row[at] for row in table.top)[0].count for at in range(width)[:_NAME_COLUMNS]
    ]
    # A column of counts may hold a few samples' numbers by chance.
    in_rows = [n * (not at or not table.holds_numbers(at)) for at, n in enumerate(in_rows)]
    is_by_row = max(in_rows) / len(table.top) > in_header[0].count / width
    if is_by_row or (not in_header[0].count and width > _SURELY_GENES):
        return _with_samples_in_rows(table, sheet, int(np.argmax(in_rows)))

    matched = {at for match in in_header[0].matches.values() for at in match.places}
    possible = [
        place
        for place, name in enumerate(table.header)
        if place in matched
        or (place and table.holds_numbers(place) and not _ANNOTATION.fullmatch(name))
        if name != gene_column
    ]
    obs, places = sheet.paired(in_header, possible)
    others = sorted(set(range(width)) - set(possible))
    values, texts = _joined(list(table.blocks(places, others)), is_turned=True)
    annotation = pd.DataFrame(texts, columns=[table.header[at] for at in others], dtype=object)
    return values, obs, _genes(annotation, gene_column)


def _with_samples_in_rows(
    table: CountTable, sheet: _Sheet, names_at: int
) -> tuple[np.ndarray, pd.DataFrame, pd.DataFrame]:
    places = [at for at in range(1, len(table.header)) if at != names_at]
    genes = [at for at in places if table.header[at] not in sheet.text and table.holds_numbers(at)]
    if others := list(filter(None, (table.header[at] for at in sorted({*places} - {*genes})))):
        inform(
            "not genes",
            "The columns {names} aren't genes, and were left out.",
            names=listing(others),
        )
    values, texts = _joined(list(table.blocks(genes, [names_at])), is_turned=False)
    obs, rows = sheet.paired(sheet.pairings(texts[:, 0]), range(len(texts)))
    names = pd.DataFrame({"": [table.header[at] for at in genes]}, dtype=object)
    return values[rows], obs, _genes(names, None)


def _joined(blocks: list[Block], *, is_turned: bool) -> Block:
    """In the order of memory in which samples are read."""
    numbers, texts = zip(*blocks, strict=True)
    shape = sum(map(len, numbers)), numbers[0].shape[1]
    values = np.empty(
        shape[::-1] if is_turned else shape, np.result_type(*{n.dtype for n in numbers})
    )
    np.concatenate(numbers, out=values.T if is_turned else values)
    return values, np.concatenate(texts)


def _genes(annotation: pd.DataFrame, column: str | None) -> pd.DataFrame:
    """The annotation, indexed by the identifiers."""
    headings = list(annotation.columns)
    annotation = annotation.map(str.strip)
    annotation = annotation.loc[:, (annotation != "").any().to_numpy()]
    names = list(annotation.columns)
    if column is not None and column not in names:
        raise input_error(
            "`gene_column={column!r}` isn't one of its columns {names}.",
            column=column,
            names=listing(names),
        )
    if not names:
        raise InputError("No column names the genes. Export it with their identifiers.")
    named = [at for at, name in enumerate(names) if name == column or _NAMES_GENES.fullmatch(name)]
    # R and pandas number the rows of a table that has no names for them.
    is_numbered = not names[0] and len(names) > 1 and annotation.iloc[:, 0].str.isdecimal().all()
    place = names.index(column) if column is not None else min(named, default=int(is_numbered))
    genes = pd.Index(annotation.iloc[:, place], dtype=object).rename(None)
    is_kept = [
        bool(name) and at != place and name not in names[:at] for at, name in enumerate(names)
    ]
    var = pd.DataFrame(
        {name: _typed(one) for name, one in annotation.loc[:, is_kept].items()}, annotation.index
    )
    var = var.set_axis(_unique(genes))
    var.attrs["headings"] = headings
    return var


def _typed(column: pd.Series) -> pd.Series:
    """Lengths and positions are numbers. Identifiers stay text."""
    is_size = (
        re.search(r"(?i)len|width|start|end", str(column.name)) and column.str.isdecimal().all()
    )
    return (
        column.astype(np.int64)
        if is_size
        else column.mask(column.isin(["", "NA"])).astype("category")
    )


def _unique(genes: pd.Index) -> pd.Index:
    if not (is_repeat := genes.duplicated() & ~is_summary_row(genes)).any():
        return genes
    warn(
        "repeated genes",
        "Several rows are named {names}. Each was kept as a gene, and the later ones got -1, -2 "
        "and so on. If another column tells them apart, name it as `gene_column`.",
        names=listing(genes[is_repeat].unique()),
    )
    from anndata.utils import make_index_unique

    return make_index_unique(genes)


def _only_genes(values: np.ndarray, var: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame]:
    """Without the rows of totals; and among counts, those with a remark and no number."""
    is_stray = is_summary_row(var.index)
    if values.dtype.kind == "f":
        gaps = np.isnan(values).sum(axis=0)
        is_empty = gaps == len(values)
        if not gaps[~is_empty].any() and not np.any(values[0, ~is_empty] % 1):
            is_stray |= is_empty
        is_stray |= is_empty & (var.index == "")
    if not is_stray.any():
        return values, var
    inform(
        "not genes",
        "Left out the rows {names}, as totals or notes.",
        names=listing(var.index[is_stray]),
    )
    return values.compress(~is_stray, axis=1), var[~is_stray]
