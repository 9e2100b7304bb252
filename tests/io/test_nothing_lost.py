"""What we don't use comes back as it was, and what we can't write back isn't replaced."""

import datetime
import decimal
import errno
import os
import subprocess
import sys
import warnings
from pathlib import Path

import anndata
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pyarrow import parquet

import omicsfdr as of
from omicsfdr.cli import main
from tests.sources.made_up_tables import wald
from tests.support import REFERENCE, default_ash, save

TABLE = wald(60).rename_axis("gene").reset_index()
EXPECTED = default_ash(TABLE.log2FoldChange, TABLE.lfcSE).mean
ANNOTATION = {
    "accession": ["1.200", "1.201"],
    "version": ["1.10", "1.1"],
    "dose": ["1,10", "2,5"],
    "strand": ["+1", "-1"],
    "zip": ["007.5", "12"],
    "long": ["12345678901234567890", "1"],
    "note": [" padded ", "NA"],
}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(words):
    return main(words.split())


def everything():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def check_refused(words, message, capsys, code=2):
    before = everything()
    capsys.readouterr()
    assert run(words) == code
    assert message in capsys.readouterr().err
    assert everything() == before


def workbook(name, table=TABLE, change=lambda book: None):
    book = openpyxl.Workbook()
    book.active.title = "mine"
    for row in [table.columns, *table.itertuples(index=False)]:
        book.active.append(list(row))
    change(book)
    book.save(name)


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("mark", ["# ", "#", "## "])
@pytest.mark.parametrize("every", [1, 7])
def test_a_gene_whose_name_starts_with_a_hash_is_a_row(mark, every, header):
    table = pd.concat([TABLE] * 2, ignore_index=True)
    table["gene"] = table.gene.mask(table.index % every == 0, mark + table.gene)
    table.iloc[7, 1:] = np.nan
    text = table.to_csv(index=False, header=header, na_rep="NA")
    Path("in.csv").write_text(f"# made by,hand,,,\n{text}# the end,,,,\n#a,b,c,d,e\n")
    assert list(of.read_table("in.csv").iloc[:, 0]) == list(table.gene)


@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}])
@pytest.mark.parametrize("output", ["out.tsv", "out.xlsx", "out.parquet", None])
def test_unused_columns_of_text_come_back_as_they_were(output, style):
    annotation = pd.DataFrame(ANNOTATION).iloc[np.arange(60) % 2].reset_index(drop=True)
    TABLE.join(annotation).assign(length=7.25).to_csv("in.csv", index=False, **style)
    assert output is None or run(f"ash in.csv -o {output}") == 0
    as_text = {"dtype": dict.fromkeys(ANNOTATION, str), "keep_default_na": False}
    found = {
        "out.tsv": lambda: pd.read_csv(output, sep="\t", **as_text),
        "out.xlsx": lambda: pd.read_excel(output, **as_text),
        "out.parquet": lambda: pd.read_parquet(output),
        None: lambda: of.fit_table("in.csv"),
    }[output]()
    assert found[list(ANNOTATION)].to_dict("list") == annotation.to_dict("list")
    assert_allclose(found[["lfcSE", "ash_lfc"]], np.c_[TABLE.lfcSE, EXPECTED])
    assert found.length[0] == ("7,25" if style and output == "out.tsv" else 7.25)


def test_a_workbook_written_onto_itself_keeps_its_types():
    own = {
        "seen": datetime.datetime(2024, 3, 1, 12, 30),
        "checked": True,
        "code": "12",
        "mixed": ["12", 12, None, 1.5, False, "#N/A"] * 10,
        "entrez": [7157, None] * 30,
    }
    workbook("in.xlsx", TABLE.join(pd.DataFrame(own, dtype=object)))
    before = list(openpyxl.load_workbook("in.xlsx")["mine"].values)
    assert run("ash in.xlsx -o in.xlsx") == 0
    after = [row[:10] for row in openpyxl.load_workbook("in.xlsx")["mine"].values]
    assert after == before
    assert [list(map(type, row)) for row in after] == [list(map(type, row)) for row in before]
    assert run("ash in.xlsx -o out.parquet --key-added again") == 0
    assert pd.read_parquet("out.parquet").loc[0, list(own)].to_list() == [
        *(own["seen"], True, "12", "12", 7157)
    ]


def test_parquet_keeps_its_exact_types():
    own = {
        "entrez": pa.array([2**60 + 1, None] * 30),
        "cost": pa.array([decimal.Decimal("1.10")] * 60),
        "terms": pa.array([["a", "b"]] * 60),
        "small": pa.array([0.1] * 60, pa.float32()),
    }
    stored = pa.table({**{name: TABLE[name].to_list() for name in TABLE}, **own})
    parquet.write_table(stored, "in.parquet")
    assert run("ash in.parquet -o out.tsv") == run("ash in.parquet -o in.parquet") == 0
    assert parquet.read_table("in.parquet").select(stored.column_names).equals(stored)
    assert f"\t{2**60 + 1}\t1.10\t" in Path("out.tsv").read_text()


@pytest.mark.parametrize("name", ["small.xls", "small.ods"])
def test_other_kinds_of_workbook_are_read_and_never_replaced(name, capsys):
    Path(name).write_bytes((REFERENCE / "tables" / name).read_bytes())
    expected = [["0001", 1.5, 0.25], ["SEPT1", -2, 0.5], ["β", 0.125, 1]]
    assert of.read_table(name).to_numpy().tolist() == expected
    check_refused(f"ash {name} -o {name}", "is a workbook", capsys)
    check_refused(f"ash {name} -o {name} --output-format xlsx", "other than xlsx", capsys)


def paint(book):
    book.active["A2"].fill = openpyxl.styles.PatternFill("solid", fgColor="FFFF00")


def annotate(book):
    book.active["A2"].comment = openpyxl.comments.Comment("check this", "me")


@pytest.mark.parametrize(
    ("change", "lost"),
    [
        (lambda book: book.create_sheet("notes").append(["Read me"]), "other sheets ('notes')"),
        (lambda book: book.active.cell(2, 1, "=A1"), "formulas"),
        (lambda book: book.active.insert_rows(1) or book.active.cell(1, 1, "Table S1"), "title"),
        (paint, "colours"),
        (annotate, "comments"),
    ],
)
def test_a_workbook_with_more_than_its_table_is_not_replaced(change, lost, capsys):
    workbook("in.xlsx", change=change)
    Path("link.xlsx").symlink_to("in.xlsx")
    check_refused("ash in.xlsx -o link.xlsx", lost, capsys)
    assert run("ash in.xlsx -o out.xlsx") == 0


def test_no_output_replaces_what_it_does_not_write_back(counts, tmp_path, capsys):
    for name in ("a.h5ad", "a.zarr"):
        save(counts[:60, :50].copy(), tmp_path / name)
    TABLE.to_csv("a.csv", index=False)
    TABLE.to_parquet("a.parquet")
    Path("titled.csv").write_text("Table S1\n" + Path("a.csv").read_text())
    workbook("book.xlsx", change=lambda book: book.create_sheet())
    Path("a.zarr/table.csv").write_text(Path("a.csv").read_text())
    Path("images.zarr").mkdir()
    Path("images.zarr/zarr.json").write_text("{}")
    compare = "--groupby cell_type"
    for words, message in [
        (f"a.h5ad -o a.h5ad --output-format tsv {compare}", "is an AnnData"),
        ("a.csv -o a.h5ad --output-format tsv", "is an AnnData"),
        ("a.csv -o out.tsv --summary a.h5ad", "is an AnnData"),
        ("a.parquet -o a.parquet --output-format csv", "is a Parquet file"),
        ("a.csv -o a.csv --output-format xlsx", "is a text table"),
        ("titled.csv -o titled.csv", "title or comment lines"),
        ("a.csv -o book.xlsx", "2 sheets"),
        (f"a.zarr -o a.zarr/out.zarr {compare}", "is inside"),
        (f"a.zarr -o a.zarr/var/zarr.json --output-format tsv {compare}", "is inside"),
        (f"a.h5ad -o a.zarr --summary a.zarr/s.json {compare}", "is inside"),
        (f"a.h5ad -o images.zarr {compare}", "isn't a zarr store of an AnnData"),
    ]:
        check_refused(f"ash {words}", message, capsys)


@pytest.mark.parametrize("text", ["a\uffff", "\x01\x0b", "a\rb", "_x000D_"])
def test_any_text_makes_a_readable_workbook(text):
    TABLE.assign(note=text + ".").to_parquet("in.parquet")
    assert run("ash in.parquet -o out.xlsx") == 0
    assert openpyxl.load_workbook("out.xlsx").active.max_row == 61
    assert set(of.read_table("out.xlsx").note) == {text + "."}


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux's full device")
@pytest.mark.parametrize("is_nullable", [False, True])
def test_a_conversion_has_nullable_text_only_if_its_input_has(is_nullable, counts):
    if is_nullable:
        counts.var["note"] = pd.array([None, *counts.var_names[1:]], dtype="string")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="zarr|anndata")
        with anndata.settings.override(allow_write_nullable_strings=is_nullable):
            counts.write_zarr("in.zarr", convert_strings_to_categoricals=False)
    assert main(["qvalue", "in.zarr", "-o", "out.h5ad", "--groupby", "cell_type"]) == 0
    encodings = set()
    with h5py.File("out.h5ad") as file:
        file.visititems(lambda _, node: encodings.add(node.attrs.get("encoding-type")))
    assert ("nullable-string-array" in encodings) == is_nullable


def test_outputs_are_replaced_together(capsys, monkeypatch):
    TABLE.to_csv("in.csv")
    for name in ("out.tsv", "s.json"):
        Path(name).write_text("old")
    check_refused("ash in.csv -o out.tsv --summary /dev/full", "No output was replaced", capsys, 1)
    check_refused("ash in.csv -o /dev/full --summary s.json", "No output was replaced", capsys, 1)

    def refuse_the_table(draft, path, replace=Path.replace):
        if path.name == "out.tsv":
            raise PermissionError(errno.EPERM, "Operation not permitted")
        return replace(draft, path)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", refuse_the_table)
        check_refused("ash in.csv -o out.tsv --summary s.json", "No output was", capsys, 1)

    with Path("/dev/full").open("w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        assert run("ash in.csv -o out.tsv") == 1
    assert "The outputs were written" in capsys.readouterr().err
    assert "ash_lfc" in Path("out.tsv").read_text()


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_full_disk_gives_one_line(counts, tmp_path):
    for name in ("a.h5ad", "a.zarr"):
        save(counts[:90].copy(), tmp_path / name)
    size = Path("a.h5ad").stat().st_size
    cases = [("a.h5ad", "b.h5ad", size + 3000), ("a.zarr", "b.h5ad", size // 2)]
    cases += [("a.h5ad", "b.zarr", 3000), ("a.h5ad", "b.xlsx", 20_000)]
    script = (
        "import gc, resource; gc.disable(); from omicsfdr.cli import main\n"
        f"for source, target, size in {cases}:\n"
        "    resource.setrlimit(resource.RLIMIT_FSIZE, (size, -1))\n"
        "    print(main(['contrast', source, '-o', target, '--groupby', 'cell_type']))"
    )
    before = everything()
    done = subprocess.run(
        [sys.executable, "-Bc", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["1"] * 4
    assert [line[:16] for line in done.stderr.splitlines()] == ["omicsfdr: error:"] * 4
    assert everything() == before


@pytest.mark.parametrize("name", ["a.h5ad", "a.zarr"])
def test_a_damaged_chunk_of_the_matrix_is_bad_input(name, counts, tmp_path, capsys):
    if name.endswith("zarr"):
        save(counts, tmp_path / name)
        path = max(
            Path(name, "X", "data").rglob("*"), key=lambda one: one.is_file() and one.stat().st_size
        )
        start = 0
    else:
        anndata.AnnData.write_h5ad(counts, path := Path(name), compression="gzip")
        with h5py.File(name) as file:
            start = file["X/data"].id.get_chunk_info(0).byte_offset
    with path.open("r+b") as file:
        file.seek(start)
        file.write(b"\xff" * 64)
    check_refused(f"contrast {name} -o out.tsv --groupby cell_type", "X is damaged", capsys)


@pytest.mark.parametrize("part", ["indices", "indptr"])
def test_damage_that_no_decompressor_would_notice(part, counts, tmp_path, capsys):
    save(counts, tmp_path / "a.h5ad")
    with h5py.File("a.h5ad", "r+") as file:
        file["X"][part][20:60] = 2**30
    check_refused("contrast a.h5ad -o out.tsv --groupby cell_type", "is damaged", capsys)
