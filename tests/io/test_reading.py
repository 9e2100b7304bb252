"""Tables as people save them."""

import codecs
import csv
import datetime
import gzip
import io
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import omicsfdr as of
from omicsfdr._io.formats import _LIMITS
from tests.support import REFERENCE, any_warnings, deseq2, real_path

TABLES = REFERENCE / "tables"
AWKWARD_IDS = [
    "NA",
    "0001",
    "1E5",
    "SEPT1",
    "=SUM(A1)",
    "#1",
    "a b",
    "Zürich",
    "<b>",
    "null",
    "TRUE",
]
CLEAN = deseq2()[:120].rename_axis("gene").reset_index()
CLEAN.loc[: len(AWKWARD_IDS) - 1, "gene"] = AWKWARD_IDS
TEXT = CLEAN.to_csv(index=False, na_rep="NA")


def read(content, tmp_path, **options):
    path = tmp_path / "dataset.dat"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return of.read_table(path, **options)


def saved(method="to_csv", **options):
    buffer = io.BytesIO()
    getattr(CLEAN, method)(buffer, index=False, **options)
    return buffer.getvalue()


def each_line(change, text=TEXT):
    return "".join(change(line) + "\n" for line in text.splitlines())


def in_workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        page = book.create_sheet()
        for row in rows:
            page.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


ROWS = [list(CLEAN.columns), *CLEAN.astype(object).where(CLEAN.notna(), None).to_numpy().tolist()]
QUOTED_SPACES = saved(sep=" ", na_rep="NA", quoting=csv.QUOTE_MINIMAL).decode()
RESAVINGS = {
    "plain": TEXT,
    "tabs": saved(sep="\t"),
    "pipes": saved(sep="|"),
    "spaces": QUOTED_SPACES,
    "aligned": each_line(
        lambda line: "  " + line.replace(" ", "   ").replace("a   b", "a b"), QUOTED_SPACES
    ),
    "semicolons and decimal commas": saved(sep=";", decimal=","),
    "tabs and decimal commas": saved(sep="\t", decimal=","),
    "quoted decimal commas": saved(decimal=","),
    "thousands": CLEAN.assign(baseMean=CLEAN.baseMean.map("{:,}".format)).to_csv(index=False),
    "all quoted": saved(quoting=csv.QUOTE_ALL),
    "quoted and padded": saved(quoting=csv.QUOTE_ALL).replace(b'","', b'", "'),
    "bom": codecs.BOM_UTF8 + TEXT.encode(),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-be"),
    "windows-1252": TEXT.encode("cp1252"),
    "gzip": gzip.compress(TEXT.encode("utf-16")),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "no last line end": TEXT.rstrip(),
    "title": "Table S1: treated v control, 24 h; n = 4\n\n" + TEXT,
    "padded title": "Table S1,,,,,,\nYear,2024,,,,,\n,,,,,,\n" + TEXT,
    "comments": "# a,b,c,d,e,f,g\n# 1 2 3\n" + TEXT + "# the end\n",
    "many comments": "# note\n" * 400 + TEXT + "# a,b,c,d,e,f,g\n",
    "en dash": TEXT.replace("-", "–"),
    "footer": TEXT + "\nSource: our own data\n",
    "excel hint": b"sep=;\r\n" + saved(sep=";"),
    "blank rows": each_line(lambda line: line + "\n\n,,,,,,\n  "),
    "repeated header": TEXT + TEXT.splitlines()[0],
    "trailing separators": each_line(lambda line: line + ",,"),
    "trailing separator below the header": each_line(lambda line: line + ",").replace(
        "padj,", "padj"
    ),
    "stray spaces": TEXT.replace(",", " , "),
    "unicode minus": TEXT.replace("-", "−"),
    "capital exponents": TEXT.replace("e-", "E-"),
    **{name: saved(na_rep=name) for name in ["NaN", "#N/A", "n/a", "-"]},
    "parquet": saved("to_parquet"),
    "xlsx": in_workbook(ROWS),
    "xlsx with notes": in_workbook([["Read me"]], ROWS),
    "mixed encodings": TEXT.encode().replace(b"\nNA,", b"\n\xa0NA,"),
    "xlsx with a title and a margin": in_workbook(
        [["Table S1"], [], *([None, *row] for row in ROWS)]
    ),
}


@pytest.mark.parametrize("name", RESAVINGS)
def test_a_resaved_table_reads_the_same(name, tmp_path):
    table = read(RESAVINGS[name], tmp_path)
    assert list(table.columns) == list(CLEAN.columns)
    assert list(table.gene) == list(CLEAN.gene)
    assert_array_equal(table.iloc[:, 1:], CLEAN.iloc[:, 1:])


@pytest.mark.parametrize(
    "name",
    ["deseq2.csv", "deseq2_short_header.txt", "deseq2_decimal_comma.csv", "deseq2_headerless.dat"],
)
def test_the_ways_r_saves_a_table(name):
    table = of.read_table(TABLES / name)
    table = table.set_index("gene") if "headerless" in name else table
    assert list(table.columns) == list(deseq2().columns)
    np.testing.assert_allclose(table.loc[deseq2().index], deseq2(), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("deseq2_no_gene_ids.csv", (63677, 6)),
        ("limma_annotated.csv", (5994, 10)),
        ("deseq2_kang_cd14_cr_endings.txt", (2251, 7)),
        ("deseq2_kang_tableS1.xlsx", (2251, 7)),
    ],
)
def test_real_files(name, shape):
    path = real_path(f"tables/{name}")
    if "xlsx" in name:
        with pytest.raises(of.InputError, match=r"'nk', 'cd16 mono'.*sheet="):
            of.read_table(path)
        with any_warnings():
            table, expected = of.read_table(path, sheet="cd14"), pd.read_excel(path, "cd14")
    else:
        table, expected = of.read_table(path), pd.read_csv(path, sep="\t" if "txt" in name else ",")
    assert table.shape == shape
    column = "logFC" if "limma" in name else "log2FoldChange"
    np.testing.assert_allclose(table[column], expected[column], rtol=1e-12)


@pytest.mark.parametrize("heading", ["", "gene_id", "Entrez", "thing"])
def test_identifiers_that_all_look_like_numbers_stay_text(heading, tmp_path):
    table = read(f"{heading},p,code\n0001,0.5,007\n1E5,0.25,12\n", tmp_path)
    assert list(table[heading] if heading else table.index) == ["0001", "1E5"]
    assert list(table.code) == ["007", "12"]


def test_text_with_separators_line_breaks_and_stray_quotes(tmp_path):
    quoted = 'gene,note,p\na,"x, y",0.1\nb,"two\nlines",0.2\nc,"5"" UTR",0.3\n'
    assert list(read(quoted, tmp_path).note) == ["x, y", "two\nlines", '5" UTR']
    stray = 'gene\tnote\tp\na\t"open\t0.1\nb\tplain\t0.2\nc\t5" UTR\t0.3\nd\tx\t0.4\n'
    assert list(read(stray, tmp_path).p) == [0.1, 0.2, 0.3, 0.4]


def test_one_column_and_ambiguous_commas(tmp_path):
    assert list(read("pvalue\n0,5\n0,25\n", tmp_path).pvalue) == [0.5, 0.25]
    assert list(read("n;p\n1,234;0,5\n2,000;0,25\n", tmp_path).n) == [1.234, 2]
    assert list(read("p;n\n0.5;1,234\n0.25;2,000\n", tmp_path).n) == ["1,234", "2,000"]


@pytest.mark.parametrize("separator", ["\t", ","])
@pytest.mark.parametrize(
    "extra",
    [
        {"entrez": ";".join(map(str, range(100, 112)))},
        {"pmids": "123,456", "mark": "-", "rare": "12,5"},
        {str(number): 7 for number in range(12)},
        {f"0.5uM_{number}": 7 for number in range(12)},
    ],
)
def test_other_columns_come_back_as_they_were(extra, separator, tmp_path):
    table = read(CLEAN.assign(**extra).to_csv(index=False, sep=separator), tmp_path)
    assert_array_equal(table.pvalue, CLEAN.pvalue)
    assert table.iloc[0, 7:].to_dict() == extra


@pytest.mark.parametrize("header_end", ["", ","])
@pytest.mark.parametrize("padj", [0.5, np.nan])
def test_a_short_header_in_a_spreadsheet(header_end, padj, tmp_path):
    text = deseq2()[:50].assign(padj=padj).to_csv()[1:].replace("padj", "padj" + header_end)
    assert_array_equal(read(text, tmp_path).lfcSE, deseq2().lfcSE[:50])


def test_no_row_is_taken_for_a_title_or_a_header(tmp_path):
    headerless = "g1,0,,,,,\ng2,0,,,,,\n" + TEXT.split("\n", 1)[1]
    assert len(read(headerless, tmp_path)) == 122
    units = TEXT.replace("padj\n", "padj\nid,counts,log2,log2,z,raw,BH\n")
    assert of.fit_table(read(units, tmp_path)).ash_status.tolist()[:2] == ["not a gene", "ok"]


def test_format_and_encoding_can_be_given(tmp_path):
    assert read("gene;p\nя;0.5\n".encode("cp1251"), tmp_path, encoding="cp1251").gene[0] == "я"
    assert read("id,a;p\n1,2,3;0.5\n4,5,6;0.25\n", tmp_path, format="semicolon").shape == (2, 2)


def test_workbooks(tmp_path):
    content = in_workbook(ROWS[:5], ROWS[:9])
    assert (
        len(read(content, tmp_path, sheet="Sheet2")) == len(read(content, tmp_path, sheet=3)) == 8
    )
    for sheet in (None, "nope"):
        with pytest.raises(of.InputError, match="'Sheet1', 'Sheet2'"):
            read(content, tmp_path, sheet=sheet)
    with pytest.warns(of.OmicsFDRWarning, match="into dates"):
        read(in_workbook([*ROWS, [datetime.datetime(2024, 9, 1), *ROWS[1][1:]]]), tmp_path)


def test_a_librarys_warning_that_is_raised_is_not_taken_for_damage(tmp_path, monkeypatch):
    monkeypatch.setattr(zipfile.ZipFile, "infolist", lambda _: warnings.warn("old", stacklevel=1))
    with pytest.raises(UserWarning, match="old"):
        read(in_workbook(ROWS), tmp_path)


def a_zip():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", TEXT)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        ("gene,pvalue\n", "No column of numbers"),
        (TEXT[:-40], "Line 121 has"),
        (TEXT.replace("SEPT1", "SEPT1, septin"), "Line 5 has 8 fields"),
        ('"gene","p"\n"a",0.1\n"b,0.2\n"c",0.3\n"d,0.4\n', "quot"),
        (gzip.compress(TEXT.encode())[:-50], "cut short"),
        (saved("to_parquet")[:-50], "Parquet"),
        (in_workbook(ROWS)[:-50], "workbook"),
        (a_zip(), "workbook"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "readable workbook"),
        (bytes(range(256)), "binary"),
        (b"\x89HDF\r\n\x1a\n", "AnnData"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_unreadable_files_name_the_cause(content, message, tmp_path):
    with pytest.raises(of.InputError, match=message):
        read(content, tmp_path)


def test_a_missing_file_or_a_folder(tmp_path):
    for path in (tmp_path / "nope.csv", tmp_path):
        with pytest.raises(of.InputError, match="Can't read"):
            of.read_table(path)


@pytest.mark.parametrize("name", ["plain", "gzip", "parquet", "xlsx"])
@pytest.mark.parametrize(
    ("limit", "value"), [("rows", 100), ("columns", 5), ("bytes unpacked", 5000)]
)
def test_limits_refuse_and_one_option_raises_them(name, limit, value, tmp_path, monkeypatch):
    monkeypatch.setitem(_LIMITS, limit, value)
    with pytest.raises(of.InputError, match=f"{limit}.*limit_factor"):
        read(RESAVINGS[name], tmp_path)
    assert len(read(RESAVINGS[name], tmp_path, limit_factor=100)) == 120


def test_a_line_beyond_the_limit(tmp_path):
    content = TEXT + "x" * 1_100_000 + ",1,1,1,1,1,1\n"
    with pytest.raises(of.InputError, match="one line"):
        read(content, tmp_path)
    assert len(read(content, tmp_path, limit_factor=2)) == 121


@settings(max_examples=400)
@given(
    st.sampled_from(sorted(RESAVINGS)),
    st.lists(
        st.tuples(
            st.floats(0, 1).map(lambda place: place**3),
            st.sampled_from([0, 1, 5, 60, 100_000]),
            st.sampled_from(
                [b"", b'"', b"\n", b"\r", b"\x00", b"\xff", b",", b"\t", b";", b" ", b"#", b"9e999"]
            )
            | st.binary(max_size=4),
        ),
        min_size=1,
        max_size=4,
    ),
)
def test_damage_gives_a_table_or_an_input_error(tmp_path_factory, name, edits):
    content = RESAVINGS[name]
    content = content.encode() if isinstance(content, str) else content
    for place, length, insertion in edits:
        at = int(place * len(content))
        content = content[:at] + insertion + content[at + length :]
    with any_warnings():
        try:
            outcome = of.fit_table(read(content, tmp_path_factory.getbasetemp()))
        except of.InputError as error:
            outcome = error
    assert isinstance(outcome, pd.DataFrame | of.InputError)


@pytest.mark.parametrize("mark", ["#!{Type}", ""])
def test_the_rows_that_perseus_puts_below_the_header(mark, tmp_path):
    rows = ["T-test p-value A_B\tT-test Difference A_B\tGene names", f"{mark}N\tN\tT"]
    table = read("\n".join([*rows, "#!{C:Group}\t\t", *["0.5\t1.5\ta"] * 20]), tmp_path)
    assert list(table.columns) == rows[0].split("\t")
    assert len(table) == (20 if mark else 21)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_too_large_to_keep_while_it_is_checked_reads_the_same(pack, tmp_path, monkeypatch):
    content = pack((REFERENCE / "tables" / "deseq2.csv").read_bytes())
    small = read(content, tmp_path)
    monkeypatch.setattr("omicsfdr._io.text._PIECE_BYTES", 10_000)
    monkeypatch.setattr("omicsfdr._io.text._SMALL_FILE", 25_000)
    pd.testing.assert_frame_equal(read(content, tmp_path), small)
