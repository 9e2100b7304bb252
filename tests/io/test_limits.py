"""A small file that would be huge in memory is refused before the memory is spent."""

import gzip
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

import omicsfdr as of
from tests.sources.made_up_tables import wald
from tests.support import REFERENCE

LONG = "x" * 30_000
# With every limit a hundredth as large, the files can be too.
SMALLER = {"limit_factor": 0.01}


def workbook(path, rows, change=lambda page: None):
    book = openpyxl.Workbook()
    for row in [["gene", "pvalue"], *rows]:
        book.active.append(row)
    change(book.active)
    book.save(path)
    return path


def test_a_far_cell_is_ignored_if_it_is_only_formatted(tmp_path):
    rows = [["a", 0.5], ["b", 0.25]]

    def format_last(page):
        page["XFD1048576"].number_format = "0.00"

    assert of.read_table(workbook(tmp_path / "a.xlsx", rows, format_last)).shape == (2, 2)
    for place, limit in [((1048576, 100), "cells between its corners"), ((2, 16384), "columns")]:
        path = workbook(tmp_path / "b.xlsx", rows, lambda page, at=place: page.cell(*at, "x"))
        with pytest.raises(of.InputError, match=f"{limit}.*limit_factor"):
            of.read_table(path)


@pytest.mark.parametrize("is_shared", [False, True])
def test_long_text_repeated_in_a_workbook(is_shared, tmp_path):
    path = workbook(tmp_path / "a.xlsx", [["MARK" if is_shared else LONG, 0.5]] * 100)
    if is_shared:
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        sheet = "xl/worksheets/sheet1.xml"
        parts[sheet] = parts[sheet].replace(b'"inlineStr"><is><t>MARK</t></is>', b'"s"><v>1</v>')
        parts["xl/sharedStrings.xml"] = f"<sst><si><t>a</t></si><si><t>{LONG}</t></si></sst>"
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in parts.items():
                archive.writestr(name, content)
    with pytest.raises(of.InputError, match=r"2,500,000 bytes of long text.*limit_factor"):
        of.read_table(path, **SMALLER)
    assert set(of.read_table(path).gene) == {LONG}


@pytest.mark.parametrize(
    "storage",
    [
        {},
        {"use_dictionary": False},
        {"use_dictionary": False, "column_encoding": {"note": "DELTA_BYTE_ARRAY"}},
    ],
)
@pytest.mark.parametrize("cell", [LONG, [LONG]], ids=["text", "list"])
def test_long_text_repeated_in_parquet(cell, storage, tmp_path):
    table = pa.table({"pvalue": [0.5] * 200, "note": [cell] * 200})
    parquet.write_table(table, path := tmp_path / "a.parquet", **storage)
    with pytest.raises(of.InputError, match=r"bytes of long text.*limit_factor"):
        of.read_table(path, **SMALLER)
    assert len(of.read_table(path)) == 200


def test_long_text_repeated_in_an_ods_workbook(tmp_path):
    row = (
        '<table:table-row table:number-rows-repeated="100"><table:table-cell office:value-type='
        f'"string"><text:p>{LONG}</text:p></table:table-cell></table:table-row></table:table>'
    )
    with (
        zipfile.ZipFile(REFERENCE / "tables" / "small.ods") as small,
        zipfile.ZipFile(path := tmp_path / "a.ods", "w") as archive,
    ):
        for name in small.namelist():
            archive.writestr(name, small.read(name).replace(b"</table:table>", row.encode()))
    with pytest.raises(of.InputError, match=r"bytes of long text.*limit_factor"):
        of.read_table(path, **SMALLER)
    assert len(of.read_table(path)) == 103


def test_a_packed_file_is_judged_by_its_start(tmp_path, monkeypatch):
    monkeypatch.setattr("omicsfdr._io.text._FAIR_SAMPLE", 2**21)
    rows = gzip.compress(f"{LONG[:1000]},0.5\n".encode() * 1000)
    # To unpack all of it would come upon the damage at its end.
    (path := tmp_path / "a.csv.gz").write_bytes(rows * 9000 + b"damage")
    with pytest.raises(of.InputError, match="8,000,000,000 bytes unpacked"):
        of.read_table(path)


@pytest.mark.parametrize("covariates", ["label", "~ C(number)"])
def test_a_covariate_of_thousands_of_levels(covariates):
    number = np.arange(40_000) % 3000
    table = wald(40_000).assign(number=number, label=number.astype(str))
    with pytest.raises(of.InputError, match=r"limit of \d+"):
        of.fit_table(table, "qvalue", covariates=covariates)
