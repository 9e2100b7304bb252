"""The report and the workbook answer a client's questions, with no one to ask."""

import json
from pathlib import Path

import anndata
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import omicsfdr as of
from omicsfdr._io import sheets
from tests.cli.test_command import DESEQ2, run
from tests.studies import bulk, compare, contrast_of, correlated_study
from tests.support import any_warnings, deseq2, normal_means
from tests.test_reader import report_text
from tests.test_report import MARKUP, Page, in_a_browser

HOSTILE = "</template>&amp;" + MARKUP


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def study():
    adata = bulk(4, genes=1500)
    adata.var_names = [f"E{number}" for number in range(1500)]
    adata.var["symbol"] = [HOSTILE, "=1+1", "SEPT1", *(f"S{n}" for n in range(3, 1500))]
    adata.X[:, 700:703] += 50  # So that they are tested.
    adata.X[:, -1] = [0, 1, 0, 0, 2, 0, 0, 1]
    contrast_of(adata)
    of.tl.ash(adata)
    return adata


LOOKUP = """<iframe src="r.html" width=1000 height=800></iframe><script>
onload = () => {
  const page = frames[0].document, box = page.getElementById("search"), seen = [];
  for (const query of QUERIES) {
    box.value = query;
    box.dispatchEvent(new Event("input"));
    seen.push({
      rows: [...page.querySelectorAll("#genes tbody tr")].slice(0, 5).map(
        row => [...row.cells].map(cell => cell.textContent)),
      said: page.getElementById("shown").textContent,
      ring: page.querySelector(".ring")?.style.left,
      dots: [...page.querySelectorAll("#picked circle")].map(
        dot => [dot.textContent, -dot.getAttribute("cy")]),
      title: page.title,
    });
  }
  document.body.textContent = JSON.stringify(seen);
};</script>"""


def test_in_a_browser_any_gene_can_be_looked_up(study, tmp_path):
    of.write_report(study, "r.html", title=MARKUP)
    found = of.get.results(study).set_index("gene")
    unchanged, falling = found.svalue.idxmax(), found.lfc.idxmin()
    queries = [f"s7, {unchanged} S1499 nobody", HOSTILE, falling, "S1499", ""]
    probe = LOOKUP.replace("QUERIES", json.dumps(queries).replace("<", "\\u003c"))
    several, hostile, down, untested, top = in_a_browser(tmp_path / "r.html", probe, tmp_path / "p")

    assert [row[3] for row in several["rows"]] == ["up", "no", "not tested: too few counts"]
    assert "The data have no “nobody”" in several["said"]
    shown = [
        float(cell.replace("−", "-").replace(",", ""))
        for cell in np.take(several["rows"][0], [1, 4, 6])
    ]
    assert_allclose(
        shown, found.loc["E7", ["lfc", "lfc_raw", "mean_expression"]].astype(float), 5e-3
    )
    assert [row[0] for row in hostile["rows"]] == [HOSTILE]
    assert hostile["title"] == MARKUP
    assert float(down["ring"][:-1]) < float(several["ring"][:-1])
    assert "ring" not in untested
    assert len(untested["dots"]) == 8
    names, heights = zip(*several["dots"], strict=True)
    assert np.corrcoef(heights, np.log(study[list(names), "E7"].X.ravel()))[0, 1] > 0.99
    assert top["rows"] == Page(Path("r.html").read_text(encoding="utf-8")).tables["genes"][1:6]


def test_the_page_compares_its_count_checks_the_samples_and_has_no_log(study, tmp_path, unrendered):
    text, summary = report_text(study, tmp_path), of.get.summary(study).iloc[0]
    assert f"(BH) calls {summary.calls_bh} at 0.05" in text
    assert ("This list is longer" in text) == (summary.called > summary.calls_bh)
    for words in "500 most variable genes", "total counts", "Geometric mean counts per million":
        assert words in text
    assert "adata" not in text.partition("Parameters")[0]
    own = report_text(deseq2(), tmp_path)
    assert f"own padj calls {sum(deseq2().padj <= 0.05):,} " in own


def test_with_no_calls_it_gives_the_change_that_could_be_found_and_no_volcano(tmp_path, unrendered):
    adata = correlated_study(nonnull=0, strength=0)
    found = compare(adata, decorrelate=False)
    of.tl.ash(adata)
    text = report_text(adata, tmp_path)
    fold = float(text.partition("have to be about ")[2].partition("-fold")[0])
    df, se = found.df.median(), found.se_raw.median()
    # It is rounded to a tenth.
    power = stats.nct.sf(
        stats.t.isf(0.025 / 2000, df), df, np.log2(fold + np.array([-0.05, 0.05])) / se
    )
    assert power[0] - 0.05 < 0.8 < power[1] + 0.05
    assert "surer the direction" not in text


def test_of_many_groups_those_with_most_calls_lead_and_all_can_be_looked_up(tmp_path, unrendered):
    parts = (normal_means(300, 1 - number / 40, number)[1:] for number in range(22))
    tables = (pd.DataFrame({"lfc": e, "se": s, "gene": range(300)}) for e, s in parts)
    table = pd.concat(
        {f"g{n:02}": one for n, one in enumerate(tables)}, names=["group"]
    ).reset_index(0)
    report_text(table.reset_index(drop=True), tmp_path)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    counts = [int(row[1]) + int(row[2]) for row in Page(page).tables["counts"][1:]]
    assert counts == sorted(counts, reverse=True)
    assert len(counts) == 20
    assert counts[0] > 0
    assert all(f'"name":"g{n:02}"' in page for n in range(22))


def test_what_was_seen_on_one_side_is_named(tmp_path, unrendered):
    adata = correlated_study(genes=300)
    adata.X[6:, 5] = np.nan
    compare(adata)
    of.tl.ash(adata)
    assert "1 in every sample of case, and in none of the other side. g5 " in report_text(
        adata, tmp_path
    )


def test_variants_are_not_called_genes_nor_their_effects_fold_changes(tmp_path, unrendered):
    _, beta, se = normal_means()
    table = pd.DataFrame({"snp": [f"rs{n}" for n in range(2000)], "beta": beta, "se": se})
    text = report_text(table, tmp_path).partition("Parameters")[0]
    assert "variants tested" in text
    assert not {"gene", "genes", "fold", "twofold", "fc"} & set(
        text.lower().replace(",", " ").replace(".", " ").split()
    )


def test_the_workbook_has_the_tested_genes_best_first_as_text_and_numbers(study):
    of.write_workbook(study, "a.xlsx", title="=cmd()")
    first = Path("a.xlsx").read_bytes()
    of.write_workbook(study, "a.xlsx", title="=cmd()")
    assert Path("a.xlsx").read_bytes() == first
    book = openpyxl.load_workbook("a.xlsx")
    assert book.sheetnames == ["About", "drug", "Samples"]
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    sheet, found = book["drug"], of.get.results(study).query("status == 'ok'").set_index("gene")
    assert (sheet.freeze_panes, sheet.auto_filter.ref) == ("B2", f"A1:I{len(found) + 1}")
    table = pd.read_excel("a.xlsx", "drug").set_index("Identifier")
    assert table["s-value"].is_monotonic_increasing
    assert list(table.loc[["E0", "E1", "E2"], "Gene"]) == [HOSTILE, "=1+1", "SEPT1"]
    assert_allclose(
        table["BH adjusted p"][found.index], stats.false_discovery_control(found.pvalue)
    )
    assert_allclose(table["Shrunken log2 FC"][found.index], found.lfc)
    assert sum(table["Called"] != "no") == of.get.summary(study).called[0]
    about = [row[0].value for row in book["About"]]
    assert about[0] == "=cmd()"
    assert {cell.value for one in book.worksheets[1:] for cell in one[1]} <= set(about)

    book.save("a.xlsx")
    with pytest.raises(of.InputError, match="workbook of 3 sheets"):
        of.write_workbook(study, "a.xlsx")


def test_names_that_excel_forbids_and_too_many_rows_get_sheets_of_their_own(monkeypatch):
    monkeypatch.setattr(sheets, "_MOST_ROWS", 200)
    names = ["a/b", "A:B", "History", "about", "'" + "x" * 40, "x" * 40]
    _, effect, se = normal_means(300)
    one = pd.DataFrame({"lfc": effect, "se": se, "gene": [f"{n:04}" for n in range(300)]})
    with any_warnings():
        of.write_workbook(
            pd.concat([one.assign(group=n) for n in names], ignore_index=True), "a.xlsx"
        )
    book = pd.read_excel("a.xlsx", None, dtype=object)
    assert len({name.lower() for name in book} - {"history"}) == 13
    assert all(len(name) <= 31 and not set(name) & set("/:'") for name in book)
    listed = book["About"].set_index(book["About"].columns[0]).loc["A:B"].dropna().iloc[-1]
    assert sorted(pd.concat(book[name] for name in listed.split(", "))["Gene"]) == list(one.gene)


def test_the_command_writes_ranks_and_a_workbook(study, capsys):
    assert run("ash", DESEQ2, "-o", "a.rnk", "--workbook", "a.xlsx", "--title", "Airway") == 0
    ranks = pd.read_csv("a.rnk", sep="\t", header=None, index_col=0)[1]
    assert ranks.is_monotonic_decreasing
    assert_allclose(ranks, deseq2().stat[ranks.index], rtol=1e-6)
    assert f" {sum(deseq2().padj <= 0.05)}\n" in capsys.readouterr().out
    assert pd.read_excel("a.xlsx").columns[0] == "Airway"
    of.datasets.simulated(genes=300).write_h5ad("a.h5ad")
    assert run("ash", "a.h5ad", "--groupby", "cell_type", "-o", "b.rnk") == 2
    assert "with --group" in capsys.readouterr().err


def test_outputs_that_are_dropped_or_misnamed_are_told_of(study, capsys, unrendered):
    anndata.AnnData(study.X, obs=study.obs).write_h5ad("a.h5ad")
    words = "ash a.h5ad --groupby arm --quiet -o first.tsv -o genes.list --report page.xlsx"
    assert run(*words.split()) == 0
    said = capsys.readouterr().err
    for words in "'first.tsv' isn't written", "'genes.list' holds an AnnData", "holds a web page":
        assert words in said
    with pytest.warns(of.OmicsFDRWarning, match="holds a web page"):
        of.write_report(study, "other.xlsx")


def test_the_volcano_names_the_chosen_genes(study):
    found = of.get.results(study).set_index("gene")
    ax = of.pl.volcano(study, genes=["S700", "E701", "S702", "S5"], show=False)
    places = {text.get_text(): text.xy[0] for text in ax.texts}
    assert places == {f"S{n}": found.lfc[f"E{n}"] for n in (5, 700, 701, 702)}
    with pytest.warns(of.OmicsFDRWarning, match="'S1499' wasn't tested"):
        of.pl.volcano(study, genes="S1499", show=False)
