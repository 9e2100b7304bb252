"""Count tables and sample sheets, as tools write them and as people save them."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import omicsfdr as of
from omicsfdr._io.counts import table as count_table
from tests.support import any_warnings, warning_kinds

NAMES = ["1-ctl", "2-ctl", "3 trt", "4 trt"]
SHEET = pd.DataFrame({"arm": ["ctl", "ctl", "trt", "trt"], "id": NAMES, "batch": [1, 2, 1, 2]})
GENES = ["NA", "0001", "SEPT1", "Δ 5", *(f"g{number}" for number in range(56))]
COUNTS = pd.DataFrame(np.random.default_rng(0).geometric(0.002, (60, 4)) - 1, GENES, NAMES)
TEXT = COUNTS.rename_axis("gene").to_csv()


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(counts, sheet=SHEET, **options):
    files = []
    for name, content in {"counts": counts, "sheet": sheet}.items():
        if isinstance(content, str | bytes):
            with open(name, "wb") as file:  # noqa: PTH123
                file.write(content if isinstance(content, bytes) else content.encode())
        files.append(content if isinstance(content, pd.DataFrame) else name)
    with any_warnings() as notices:
        return of.read_counts(*files, **options), notices


def said(notices):
    return " ".join(one.text for one in notices)


def renamed(names):
    return COUNTS.set_axis(names, axis="columns").iloc[:, ::-1].to_csv()


def feature_counts():
    paths = COUNTS.rename(columns=lambda name: f"/data/star/{name}.markdup.sorted.bam")
    about = {"Chr": ["1"] * 59 + ["X;X"], "Start": "5", "End": "9", "Strand": "+", "Length": 1500}
    table = pd.DataFrame(about, GENES).join(paths).rename_axis("Geneid")
    return '# Program:featureCounts v2.0.1; Command:"featureCounts" "-a" "x.gtf"\n' + table.to_csv(
        sep="\t"
    )


def with_thousands(mark, separator):
    return COUNTS.map(lambda count: f"{count:,}".replace(",", mark)).to_csv(sep=separator)


TABLES = {
    "plain": TEXT,
    "turned": COUNTS.T.iloc[::-1].to_csv(sep="\t"),
    "turned, with the sheet's columns": SHEET.join(COUNTS.T, on="id").to_csv(index=False),
    "frame": COUNTS,
    "turned frame": COUNTS.T,
    "write.table": COUNTS.to_csv(sep=" ", index_label=False, quoting=2),
    "numbered rows": COUNTS.rename_axis("gene").reset_index().to_csv(),
    "featureCounts": feature_counts(),
    "HTSeq": TEXT + "__no_feature,9,9,9,9\n__ambiguous,1,1,1,1\n",
    "STAR": TEXT.replace("\n", "\nN_unmapped,9,9,9,9\nN_noFeature,1,1,1,1\n", 1),
    "R's names": renamed(["X1.ctl", "X2.ctl", "X3.trt", "X4.trt"]),
    "STAR's folders": renamed([f"out/{name}/Aligned.sortedByCoord.out.bam" for name in NAMES]),
    "STAR's prefixes": renamed([f"C:\\x\\{name}_Aligned.sortedByCoord.out.bam" for name in NAMES]),
    "paths through R": renamed([f"X.data.{re.sub('[- ]', '.', name)}.bam" for name in NAMES]),
    "Illumina's names": renamed([f"{name}_S7_L001_R1_001.bam" for name in NAMES]),
    "other case": renamed(["1_CTL", "2_CTL", "3_Trt", "4_Trt"]),
    "gzip": gzip.compress(TEXT.encode()),
    "UTF-16": TEXT.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "BOM and CR": "\ufeff" + TEXT.replace("\n", "\r"),
    "titles and a footer": "Our counts,,,,\n\n" + TEXT + ",,,,\nExported on Monday,,,,\n",
    "groups above": ",ctl,ctl,trt,trt\n" + TEXT,
    "groups below": TEXT.replace("\n", "\narm,ctl,ctl,trt,trt\n", 1),
    "trailing separators": TEXT.replace("\n", ",\n"),
    "Excel's hint": "sep=;\n" + TEXT.replace(",", ";"),
    "thousands by commas": with_thousands(",", ","),
    "thousands by points": with_thousands(".", ";"),
    "a column of totals": COUNTS.assign(Total=COUNTS.sum(axis=1)).to_csv(),
}


@pytest.mark.parametrize("form", TABLES)
def test_every_form_of_the_table_gives_the_same_counts(form, monkeypatch):
    monkeypatch.setattr(count_table, "_CELLS_AT_ONCE", 150)
    adata, notices = read(TABLES[form])
    pd.testing.assert_frame_equal(
        adata.to_df().T, COUNTS, check_dtype=False, check_index_type=False, check_column_type=False
    )
    assert list(adata.obs["arm"]) == list(SHEET["arm"])
    assert not warning_kinds(notices)


SHEET_TEXT = SHEET.to_csv(index=False)
SHEETS = {
    "plain": SHEET_TEXT,
    "names as the index": SHEET.set_index("id"),
    "write.csv": SHEET.set_axis(range(1, 5)).to_csv(quoting=2),
    "write.table": SHEET.set_index("id").to_csv(sep="\t", index_label=False),
    "no numbers": SHEET[["id", "arm"]].to_csv(index=False, sep=";"),
    "no heading for the names": SHEET.set_index("id")[["arm"]].rename_axis(None).to_csv(),
    "padded": "Samples of May,,\n" + SHEET_TEXT.replace(",", " , ") + ",,\n",
    "lanes": pd.concat([SHEET.assign(fastq_1=f"{lane}.fq") for lane in "ab"]).to_csv(index=False),
}


@pytest.mark.parametrize("form", SHEETS)
def test_every_form_of_the_sheet_gives_the_same_samples(form):
    adata, notices = read(TEXT, SHEETS[form])
    assert adata.obs["arm"].to_dict() == dict(zip(NAMES, SHEET["arm"], strict=True))
    assert_array_equal(adata.X.T, COUNTS)
    assert not warning_kinds(notices)


@pytest.mark.parametrize("write", ["to_excel", "to_parquet"])
def test_workbooks_and_parquet(write):
    getattr(COUNTS, write)(counts := f"counts.{write[3:].replace('excel', 'xlsx')}")
    getattr(SHEET, write)(sheet := counts.replace("counts", "sheet"))
    adata = of.read_counts(counts, sheet)
    assert_array_equal(adata.X.T, COUNTS)
    assert list(adata.var_names) == GENES


@pytest.mark.parametrize("names", [["1", "2", "3", "4"], ["004", "003", "002", "001"]])
@pytest.mark.parametrize("is_turned", [False, True])
def test_numbered_samples_beside_numbered_genes(names, is_turned):
    table = COUNTS.set_axis(names, axis="columns").set_axis(range(1, 61))
    sheet = SHEET[["arm"]].assign(sample=list(map(int, names)))
    adata = read((table.T if is_turned else table).to_csv(), sheet.to_csv(index=False))[0]
    assert_array_equal(adata.X.T, COUNTS)


def test_inexact_matches_are_told_and_annotation_goes_to_var():
    adata, notices = read(feature_counts())
    assert "'/data/star/1-ctl.markdup.sorted.bam' is '1-ctl'" in said(notices)
    assert adata.var.iloc[-1].to_dict() == {
        "Chr": "X;X",
        "Start": 5,
        "End": 9,
        "Strand": "+",
        "Length": 1500,
    }
    assert "as R changes names: 'X1.ctl' is '1-ctl'" in said(read(TABLES["R's names"])[1])


def test_log_values_keep_every_digit_and_their_gaps():
    logs = np.log2(COUNTS + 1.0).mask(COUNTS < 40)
    logs.iloc[5] = np.nan
    for text in logs.to_csv(), logs.to_csv(sep=";", decimal=",", na_rep="#N/A"):
        assert_array_equal(read(text)[0].X.T, logs)
    rounded = read((logs + 1).to_csv(sep="\t", decimal=",", float_format="%.3f"))[0]
    np.testing.assert_allclose(rounded.X.T, logs + 1, atol=6e-4)
    assert_array_equal(read(logs.fillna(0), missing=0)[0].X.T, logs)
    zeros = COUNTS.mask(COUNTS < 40, 0)
    assert_array_equal(read(zeros, log_offset=0)[0].X.T, np.log2(zeros.mask(zeros == 0)))


def salmon(values):
    table = values.rename_axis("gene_id").reset_index()
    table.insert(1, "gene_name", [f"S{number}" for number in range(len(table))])
    return table.to_csv(sep="\t", index=False)


def test_salmons_counts_need_no_option_but_its_tpm_are_refused():
    estimated = COUNTS * np.random.default_rng(0).uniform(0.9, 1.1, COUNTS.shape)
    adata, design = read(salmon(estimated))[0], {"reference": "ctl", "rows": "samples"}
    with any_warnings():
        of.tl.contrast(adata, "arm", **design)
        found = of.get.results(adata, "contrast")
        del adata.layers["estimated_counts"]
        of.tl.contrast(adata, "arm", **design, scale="counts")
    pd.testing.assert_frame_equal(found, of.get.results(adata, "contrast"))
    assert found["gene_name"][0] == "S0"
    with pytest.raises(of.InputError, match="FPKM or TPM"):
        of.tl.contrast(read(salmon(1e6 * COUNTS / COUNTS.sum()))[0], "arm", **design)


def test_a_sample_in_one_file_is_named_unless_it_is_excluded():
    for counts, sheet in (TEXT, SHEET[:3]), (COUNTS[NAMES[:3]], SHEET):
        adata, notices = read(counts, sheet)
        assert list(adata.obs_names) == NAMES[:3]
        assert "'4 trt'" in said(one for one in notices if one.is_warning)
        assert not warning_kinds(read(counts, sheet, exclude="4 trt")[1])
    adata, notices = read(TABLES["R's names"], subset={"batch": 1}, exclude="X1.ctl")
    assert list(adata.obs_names) == ["3 trt"]
    assert not warning_kinds(notices)


@pytest.mark.parametrize(
    ("counts", "sheet", "cause"),
    [
        (renamed([*NAMES[:3], "4 tr"]), SHEET, "lacks the sheet's '4 trt', and has '4 tr'"),
        (renamed([*NAMES[:3], "3 trt"]), SHEET, "'3 trt' more than once"),
        (TEXT, pd.concat([SHEET, SHEET[:1].assign(arm="trt")]), "'1-ctl' more than once"),
        (
            renamed(["a.1", "a.1.1", "b", "c"]),
            SHEET.assign(id=["a-1", "a.1", "b", "c"]),
            "any of the sheet's 'a-1', 'a.1'",
        ),
        (
            renamed(["x/a.bam", "y/a.bam", "b", "c"]),
            SHEET[1:].assign(id=list("abc")),
            "any of 'y/a.bam', 'x/a.bam'",
        ),
        (
            renamed(["ctl10", "ctl20", "trt10", "trt20"]),
            SHEET.assign(id=["ctl1", "ctl2", "trt1", "trt2"]),
            "None of its samples",
        ),
        (TEXT, SHEET.assign(mate=NAMES[::-1]), "in different orders"),
        (TEXT[:-9], SHEET, "Line 61 has"),
        (TEXT + "last,1,2,x3,4\n", SHEET, "Line 62 has 'x3' under '3 trt'"),
        (TEXT + 'a "b,1,2,3,4\n"c,1,2,3,4\nd,1,2,3,4\n', SHEET, "never closed"),
        (TEXT + "last,1,2,,4\n", SHEET, "that of 'last' in '3 trt'"),
        ("", SHEET, "The count table: The file is empty"),
        (TEXT, "id,arm\n", "The sample sheet: It needs a row of headings"),
        (TEXT, "id,arm,arm\na,b,c\n", "Several columns are named 'arm'"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_is_ambiguous_or_damaged_is_refused(counts, sheet, cause):
    with pytest.raises(of.InputError, match=re.escape(cause)):
        read(counts, sheet)


def test_a_sheets_numbers_are_read_as_people_write_them():
    sheet = "id;rin;reads;dose;code\n;(1-10);;;\n1-ctl;7,5;1.200;none;01\n2-ctl;8;900;1;02\n"
    obs = read(TEXT, sheet + "3 trt;#DIV/0!;;1;1\n", subset={"code": ["01", "02", "1"]})[0].obs
    assert_array_equal(obs["rin"], [7.5, 8, np.nan])
    assert list(obs["reads"][:2]) == [1200, 900]
    assert (list(obs["dose"]), list(obs["code"])) == (["none", "1", "1"], ["01", "02", "1"])


def test_repeated_genes_are_kept_apart_and_named():
    adata, notices = read(TEXT + "SEPT1,1,2,3,4\n")
    assert adata.var_names[-1] == "SEPT1-1"
    assert warning_kinds(notices) == {"repeated genes"}


def test_a_table_past_the_limit_is_refused_from_its_start(monkeypatch):
    monkeypatch.setattr(count_table, "_CELLS_AT_ONCE", 5000)
    text = TEXT + "gene,1,2,3,4\n" * 100_000 + "damaged,1\n"
    with pytest.raises(of.InputError, match="limit of 400,000 values"):
        read(text, limit_factor=1e-3)


@pytest.mark.parametrize("table", [COUNTS, COUNTS.iloc[:, :2], np.log2(COUNTS + 1.5), COUNTS.T])
def test_fit_table_says_what_a_count_table_is(table):
    with pytest.raises(of.InputError, match=r"table of counts.*of\.read_counts"):
        of.fit_table(table)
