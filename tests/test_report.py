import base64
import io
import json
import os
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from scipy.ndimage import uniform_filter

import omicsfdr as of
from omicsfdr._report.figures import _picture
from omicsfdr._report.page import _number
from omicsfdr.cli import main
from omicsfdr.pl._panels import scatter
from tests.support import REFERENCE, any_warnings, deseq2, save

MARKUP = "<script>document.title='run'</script><img src=x>{{7*7}}"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text, self.tables, self.row = [], "", {}, None
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "table":
            self.table = self.tables[dict(attributes).get("id")] = []
        elif tag == "tr":
            self.table.append(row := [])
            self.row = row
        elif tag in ("td", "th"):
            self.row.append("")

    def handle_endtag(self, tag):
        if tag == "tr":
            self.row = None

    def handle_data(self, data):
        self.text += data
        if self.row:
            self.row[-1] += data.strip()


@pytest.fixture(scope="module")
def hostile_report(tmp_path_factory):
    table = deseq2().rename_axis("gene").reset_index().assign(set=MARKUP)
    table.loc[table.pvalue.idxmin(), "gene"] = MARKUP
    table[MARKUP] = table.baseMean
    path = tmp_path_factory.mktemp("report") / "report.html"
    with any_warnings():
        of.write_report(table, path, "ash", group_column="set", covariates=[MARKUP])
    return path


def test_the_page_is_self_contained_and_users_text_stays_text(hostile_report):
    page = Page(hostile_report.read_text(encoding="utf-8"))
    assert [tag for tag, _ in page.tags if tag in ("script", "link", "iframe")] == ["script"]
    links = [
        value
        for _, attributes in page.tags
        for name, value in attributes.items()
        if name in ("src", "href")
    ]
    assert all(link.startswith(("data:image/png", "#")) for link in links)
    assert page.text.count(MARKUP) >= 3
    assert sum(tag == "img" for tag, _ in page.tags) == 7


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    adata = of.datasets.simulated(genes=600)
    adata.var["feature_name"] = adata.var_names.str.upper()
    adata.obs["cell_type"] = adata.obs["cell_type"].cat.rename_categories({"NK": MARKUP})
    with any_warnings():
        of.tl.contrast(
            adata, "condition", reference="control", sample_key="donor", split_by="cell_type"
        )
        of.tl.ash(adata)
    of.write_report(
        adata, path := tmp_path_factory.mktemp("study") / "r.html", fdr=0.1, groups=["B", MARKUP]
    )
    return adata, path


def test_it_leads_with_the_question(study):
    text = Page(study[1].read_text(encoding="utf-8")).text
    opening = text[text.index("condition:") : text.index("Top genes")]
    for words in [
        "treated against control, within each cell_type",
        "higher in treated than in control",
        "6 v 6",
    ]:
        assert words in opening
    assert "cash" not in opening


def test_the_summary_every_plot_and_the_report_give_the_same_count(study, tmp_path, capsys):
    adata, path = study
    called = of.get.results(adata, group="B").query("svalue <= 0.1")
    up, down = sum(called.lfc > 0), sum(called.lfc < 0)
    assert up + down == sum(adata.var["ash_svalue_B"] <= 0.1) > 10
    summary = of.get.summary(adata, fdr=0.1).iloc[0]
    assert list(summary[["called", "up", "down", "called_by"]]) == [up + down, up, down, "svalue"]

    for ax in [*of.pl.ma(adata, group="B", fdr=0.1), of.pl.volcano(adata, group="B", fdr=0.1)]:
        labels = [text.get_text() for text in ax.get_legend().get_texts()]
        assert labels == [f"{up} up, s ≤ 0.1", f"{down} down, s ≤ 0.1"]
        assert [len(dots.get_offsets()) for dots in ax.collections[1:]] == [up, down]
    assert np.interp(0.1, *of.pl.compare(adata, group="B").lines[0].get_data()) == up + down

    tables = Page(path.read_text(encoding="utf-8")).tables
    assert tables["counts"][1][:3] == ["B", str(up), str(down)]
    counts = dict(zip(*tables["counts"][:2], strict=True))
    assert counts["By BH"] == str(summary.calls_bh)
    assert counts["Over twofold"] == str(sum(called.lfc.abs() > 1))
    assert summary.answer == f"{up + down} called: {up} up, {down} down"
    listed = {row[0] for row in tables["genes"] if row[1] == "B" and row[4] != "no"}
    assert listed == set(called.feature_name)

    save(adata, source := tmp_path / "in.h5ad")
    flags = ["--source", "contrast", "--group", "B", "--fdr", "0.1"]
    assert main(["ash", str(source), "-o", str(tmp_path / "o.csv"), *flags]) == 0
    heading, line = capsys.readouterr().out.splitlines()
    assert "calls at s<=0.1" in heading
    assert line.split()[3:6] == [str(up + down), str(up), str(down)]


# The page's own script and policy are untouched: this runs in a frame round it, 390 pixels wide.
PROBE = """<iframe src="r.html" width=390 height=800 style="border: 0"></iframe><script>
onload = () => {
  const page = frames[0].document, box = page.getElementById("search");
  const column = n => [...page.querySelectorAll("#genes tbody tr:not([hidden])")].map(
    row => row.cells[n].textContent);
  const edge = selector => page.querySelector(selector).getBoundingClientRect().right;
  const seen = {title: page.title, width: page.documentElement.scrollWidth, groups: column(1)};
  seen.edges = ["#counts td:nth-child(3)", "#genes td:nth-child(4)", "img"].map(edge);
  page.querySelectorAll("#genes button")[2].click();
  seen.sorted = column(2);
  seen.wanted = box.value = column(0)[0].toLowerCase();
  box.dispatchEvent(new Event("input"));
  seen.found = column(0);
  document.body.textContent = JSON.stringify(seen);
};</script>"""


def in_a_browser(page, probe, profile):
    if shutil.which("chromium") is None:
        pytest.skip("Chromium isn't on the PATH")
    (path := page.with_name("probe.html")).write_text(probe, encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *flags.split(), f"--user-data-dir={profile}", path.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=90).stdout
    return json.loads(Page(dom).text)


def test_in_a_narrow_browser_it_fits_sorts_searches_and_runs_no_text(study, tmp_path):
    seen = in_a_browser(study[1], PROBE, tmp_path)
    assert seen["title"] == "omicsfdr ash report"
    assert set(seen["groups"]) == {"B", MARKUP}
    assert max(seen["width"], *seen["edges"]) <= 390
    effects = [float(text.replace("−", "-")) for text in seen["sorted"]]
    assert effects == sorted(effects) != []
    assert 0 < len(seen["found"]) < len(effects)
    assert all(seen["wanted"] in name.lower() for name in seen["found"])


@pytest.mark.parametrize(
    ("method", "name", "cites"),
    [
        ("cash", "limma.csv", "Sun L, Stephens M"),
        ("locfdr", "edger_qlf.csv", "Efron B"),
        ("qvalue", "limma.csv", "Storey JD"),
        ("qvalue", "deseq2_already_shrunk.tsv", "Benjamini Y"),
    ],
)
def test_the_command_line_reports_each_method(method, name, cites, tmp_path):
    source, report = REFERENCE / "tables" / name, tmp_path / "r.html"
    assert main([method, str(source), "-o", str(tmp_path / "o.tsv"), "--report", str(report)]) == 0
    text = Page(report.read_text(encoding="utf-8")).text
    assert cites in text
    assert text.count("ENSG") >= 15


def test_findings_warnings_and_methods_of_an_anndata_and_the_same_bytes_twice(counts, tmp_path):
    counts.obs["sick"] = counts.obs["donor"].isin(["donor1", "donor2", "donor3"])
    with any_warnings():
        of.tl.contrast(counts, "sick", reference=False)
        of.tl.ash(counts)
    for name in ("a.html", "b.html"):
        of.write_report(counts, tmp_path / name)
    assert (tmp_path / "a.html").read_bytes() == (tmp_path / "b.html").read_bytes()
    text = Page((tmp_path / "a.html").read_text(encoding="utf-8")).text
    for expected in (
        "Cells were used as replicates",
        "sample_key='donor'",
        "quasi-Poisson",
        "null_weight",
    ):
        assert expected in text
    with pytest.raises(of.InputError, match="fitted method"):
        of.write_report(counts, tmp_path / "c.html", "contrast")


def test_p_values_alone_are_enough(tmp_path):
    table = pd.DataFrame(
        {"p": np.random.default_rng(0).permutation(np.linspace(0.001, 0.999, 500))}
    )
    of.write_report(of.fit_table(table, "qvalue"), tmp_path / "r.html", "qvalue")
    assert "No gene is called" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("is_coloured", [False, True])
def test_leaving_out_covered_dots_hides_nothing(is_coloured, monkeypatch):
    x, y = np.random.default_rng(0).standard_t(3, (2, 20_000))

    def draw(_, ax):
        scatter(ax, np.exp(x / 5), y, **{"c": np.clip(y, -3, 3)} if is_coloured else {})
        ax.set_xscale("log")
        drawn.append(ax.collections[0])

    def pixels():
        return imread(io.BytesIO(base64.b64decode(_picture(draw, None, "").png)))

    drawn = []
    thinned = pixels()
    monkeypatch.setattr("omicsfdr._report.figures._drop_covered", lambda *_: None)
    # A lone dot that went missing, or took another's colour, would differ by far more.
    assert np.abs(uniform_filter(thinned - pixels(), (5, 5, 1))).max() < 0.15
    assert len(drawn[0].get_offsets()) < len(drawn[1].get_offsets()) / 4


@pytest.mark.parametrize(
    ("value", "shown"),
    [(99.97, "100"), (99.94, "99.9"), (-2.5, "−2.50"), (1234.5, "1,234"), (2e-4, "2.0e−04")],
)
def test_numbers_are_shown_to_three_digits(value, shown):
    assert _number(value) == shown
