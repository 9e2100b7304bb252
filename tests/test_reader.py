"""The reader sees the answer that was asked for, and the samples behind it."""

import re

import anndata
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from numpy.testing import assert_allclose, assert_array_equal

import omicsfdr as of
from omicsfdr.cli import main
from tests.support import REFERENCE, any_warnings, deseq2, normal_means, real_adata, with_genes

EXAMPLE = REFERENCE.parents[1] / "data" / "airway_pydeseq2.csv.gz"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def report_text(adata, folder, **options):
    with any_warnings():
        of.write_report(adata, folder / "page.html", **options)
    page = (folder / "page.html").read_text(encoding="utf-8").replace("&#39;", "'")
    return " ".join(re.sub("(?s)<style>.*?</style>|<[^>]+>", " ", page).split())


def replicates(seed=0, size=5):
    """The means of a study in which a fifth of the genes respond, and a way to fit their counts."""
    rng = np.random.default_rng(seed)
    effect = np.where(rng.random(1500) < 0.2, rng.normal(0, 1.5, 1500), 0)
    arm = np.repeat([1, 0], size)
    means = 2 ** (
        rng.normal(8, 1, 1500) + np.outer(arm, effect) + rng.normal(0, 0.2, (2 * size, 1500))
    )

    def fit():
        obs = pd.DataFrame({"arm": np.where(arm, "a", "b")}).rename(index="s{}".format)
        adata = anndata.AnnData(rng.poisson(means).astype(float), obs=obs)
        with any_warnings():
            of.tl.contrast(adata, "arm", reference="b", rows="samples")
            of.tl.ash(adata)
        return adata

    return means, fit


@pytest.fixture(scope="module")
def twofold():
    adata = of.datasets.simulated(genes=600)
    of.tl.contrast(adata, "cell_type")
    of.tl.mash(adata, "contrast", lfc_threshold=1)
    return adata


def test_the_threshold_governs_every_view_of_the_one_fit(twofold, tmp_path):
    results = of.get.results(twofold, group="B")
    up = results.query("svalue_beyond <= 0.05 and lfc > 0")
    assert 0 < len(up) < len(results.query("svalue <= 0.05 and lfc > 0"))
    summary = of.get.summary(twofold).set_index("group").loc["B"]
    assert summary["up"] == len(up)
    assert "more than 2-fold" in summary["rule"]
    ranked = sc.get.rank_genes_groups_df(twofold, "B", key="mash")
    assert set(ranked["names"][: len(up)]) == set(up["gene"])
    for ax in of.pl.volcano(twofold, group="B"), of.pl.ma(twofold, group="B")[1]:
        labels = [text.get_text() for text in ax.get_legend().get_texts()]
        assert f"{len(up)} up, s ≤ 0.05 for over 2-fold" in labels
    text = report_text(twofold, tmp_path)
    assert "more than 2-fold" in text
    assert f"B {len(up)} {summary['down']} " in text


def test_the_command_counts_by_the_threshold_and_the_example_gives_no_warning(tmp_path, capsys):
    main(["ash", str(EXAMPLE), "-o", str(tmp_path / "a.csv"), "--lfc-threshold", "1"])
    said = "".join(capsys.readouterr())
    called = pd.read_csv(tmp_path / "a.csv").query("ash_svalue_beyond <= 0.05")
    assert f" {len(called)} {(called.ash_lfc > 0).sum()} " in said
    assert "more than 2-fold" in said
    main(["ash", str(EXAMPLE), "-o", str(tmp_path / "b.csv"), "--report", str(tmp_path / "b.html")])
    assert "warning" not in (said + "".join(capsys.readouterr())).lower()


def test_the_heatmap_shows_the_stored_effects_and_marks_the_calls(twofold):
    ax = of.pl.heatmap(twofold, n_genes=9)
    genes = [label.get_text() for label in ax.get_yticklabels()]
    assert_allclose(ax.images[0].get_array(), of.get.matrix(twofold)[genes].T)
    is_called = of.get.matrix(twofold, field="svalue_beyond")[genes] <= 0.05
    assert_array_equal(ax.collections[0].get_offsets(), np.argwhere(is_called))


def test_genes_picked_for_several_groups_were_tested_in_most():
    effect, se = (one.reshape(3, 1000) for one in normal_means(3000)[1:])
    tables = {
        name: pd.DataFrame({"lfc": effect[row], "se": se[row]}).rename(index="g{}".format)
        for row, name in enumerate("ABC")
    }
    tables["A"].loc["only", :] = 50, 1
    adata = with_genes(tables["A"])
    with any_warnings():
        of.tl.ash(adata, tables)
    assert "only" not in [label.get_text() for label in of.pl.heatmap(adata).get_yticklabels()]


@pytest.mark.parametrize("flag", ["shallow", "noisy", "nearer the other group"])
def test_a_sample_that_stands_apart_is_named_and_kept(flag, tmp_path):
    means, fit = replicates()
    means[0] = {
        "shallow": means[0] / 12,
        "noisy": means[0] * 2 ** np.random.default_rng(1).normal(0, 1.2, 1500),
        "nearer the other group": means[5:].mean(axis=0),
    }[flag]
    adata = fit()
    table = of.get.samples(adata)
    assert list(table.query("flag != ''")["sample"]) == ["s0"]
    assert flag in table.set_index("sample").loc["s0", "flag"]
    assert_array_equal(table["depth"], adata[table["sample"]].X.sum(axis=1))
    assert of.get.summary(adata).loc[0, "n_group"] == 5
    text = report_text(adata, tmp_path)
    assert "Sample 's0'" in text
    assert "None of the checks" not in text


def test_clean_replicates_seldom_have_a_flag():
    tables = [of.get.samples(replicates(seed, 3 + seed % 3)[1]()) for seed in range(10)]
    assert sum((table["flag"] != "").any() for table in tables) <= 1


def test_the_odd_donor_in_sepsis_is_named_and_not_his_sex():
    blood = real_adata("sorted_blood")
    design = {"reference": "Healthy Control", "sample_key": "donor", "split_by": "cell_type"}
    with any_warnings() as notices:
        of.tl.contrast(blood, "disease", groups="Sepsis", **design)
        of.tl.diagnose(blood, "contrast")
    flagged = of.get.samples(blood, "contrast").query("flag != ''")
    assert set(flagged["sample"]) == {"43"}
    assert "Neutrophils" in set(flagged["group"])
    assert not any("'sex'" in notice.text for notice in notices)


def test_samples_are_drawn_at_their_log_counts_per_million():
    adata = replicates()[1]()
    ax = of.pl.samples(adata, genes="3")
    drawn = np.concatenate([one.get_offsets()[:, 1] for one in ax.collections[::-1]])
    # The effective library sizes differ a little from the totals, and half a count is added.
    assert_allclose(drawn, np.log2(1e6 * (adata.X[:, 3] + 0.5) / adata.X.sum(axis=1)), atol=0.2)


def test_min_expression_is_fitting_the_other_rows_alone():
    table = deseq2()
    is_kept = table["baseMean"] >= 50
    with any_warnings():
        whole, part = of.fit_table(table, min_expression=50), of.fit_table(table[is_kept])
    assert whole.loc[~is_kept, "ash_lfsr"].isna().all()
    assert_array_equal(whole.loc[is_kept, "ash_lfsr"], part["ash_lfsr"])


def test_cash_is_the_cautious_choice_on_the_example_without_its_faintest_genes():
    with any_warnings():
        ash, cash = (of.fit_table(EXAMPLE, one, min_expression=10) for one in ("ash", "cash"))
    assert (cash["cash_svalue"] <= 0.05).sum() < (ash["ash_svalue"] <= 0.05).sum()


def test_a_report_on_tables_with_and_without_effects(tmp_path):
    _, effect, se = normal_means()
    full = pd.DataFrame({"lfc": effect, "se": se}).rename(index="g{}".format)
    adata = with_genes(full)
    with any_warnings():
        of.tl.ash(adata, {"A": full, "B": (full["lfc"] / full["se"]).to_frame("z")})
    assert "Methods" in report_text(adata, tmp_path)


def test_clusters_of_the_same_data_get_no_promise(counts, tmp_path):
    counts.obs["leiden"], counts.uns["leiden"] = counts.obs["cell_type"], {"params": {}}
    of.tl.contrast(counts, "leiden")
    of.tl.ash(counts)
    text = report_text(counts, tmp_path, groups="B")
    assert "No error rate holds" in text
    assert "expect about" not in text


def test_a_list_that_is_borrowed_is_a_doubt(tmp_path):
    rng = np.random.default_rng(0)
    truth, se = normal_means(1000)[0], {"A": 0.3, "B": 0.3, "C": 0.3, "faint": 5}
    tables = {
        name: pd.DataFrame({"lfc": rng.normal(truth, one), "se": one}).rename(index="g{}".format)
        for name, one in se.items()
    }
    adata = with_genes(tables["A"])
    with any_warnings():
        of.tl.mash(adata, tables)
    assert "Group 'faint': Most of its calls are borrowed" in report_text(adata, tmp_path)


def test_the_tested_column_is_never_advised_as_an_adjustment():
    adata = real_adata("fission")
    with any_warnings() as notices:
        of.tl.contrast(adata, "minute", continuous=True, rows="samples", decorrelate=False)
        of.tl.ash(adata)
    assert notices
    assert not any("follows 'minute'" in notice.text for notice in notices)


def test_each_label_is_nearest_to_its_own_gene_and_no_legend_is_cut_short(twofold):
    ax = of.pl.volcano(twofold, group="B", n_genes=12)
    for panel in ax, *of.pl.ma(twofold, group="B"), of.pl.heatmap(twofold):
        panel.figure.canvas.draw()
        legend = panel.get_legend().get_window_extent()
        assert all(panel.figure.bbox.contains(*corner) for corner in legend.corners())
    points = ax.transData.transform([text.xy for text in ax.texts])
    assert len(points) >= 6
    for own, text in enumerate(ax.texts):
        box = plt.Text.get_window_extent(text).get_points()
        assert np.linalg.norm(np.clip(points, *box) - points, axis=1).argmin() == own
