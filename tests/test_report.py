import os
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import omicsfdr as of
from omicsfdr.cli import main
from tests.support import REFERENCE, any_warnings, deseq2

MARKUP = "<script>document.title='run'</script><img src=x>{{7*7}}"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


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
    assert not {"script", "link", "iframe"} & {tag for tag, _ in page.tags}
    links = [
        value
        for _, attributes in page.tags
        for name, value in attributes.items()
        if name in ("src", "href")
    ]
    assert all(link.startswith(("data:image/png", "#")) for link in links)
    assert page.text.count(MARKUP) >= 4
    assert sum(tag == "img" for tag, _ in page.tags) == 9


@pytest.mark.skipif(shutil.which("chromium") is None, reason="Chromium isn't on the PATH")
def test_a_browser_shows_it_and_runs_nothing(hostile_report, tmp_path):
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path}", hostile_report.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=90).stdout
    assert "<title>omicsfdr ash report</title>" in dom
    assert MARKUP in Page(dom).text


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
    assert text.count("ENSG") == 15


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
    table = pd.DataFrame({"p": np.random.default_rng(0).random(500)})
    of.write_report(of.fit_table(table, "qvalue"), tmp_path / "r.html", "qvalue")
    assert "None of the checks found a problem" in (tmp_path / "r.html").read_text(encoding="utf-8")
