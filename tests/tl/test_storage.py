"""What is written to the object, and what can be read from it afterwards."""

import copy
import inspect
import warnings

import anndata
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import omicsfdr as of
from omicsfdr.stats._numerics.mixture import fit_weights
from tests.support import any_warnings, default_ash, deseq2, saved_and_read, with_genes

AWKWARD = ["CD4/CD8 T", "CD4_CD8 T", "cd4_cd8 t", "1", "β cell", "a'b\\c."]


def test_var_has_the_headlines_and_results_everything(ranked):
    of.tl.ash(ranked)
    added = [
        f"ash_{field}_{group}"
        for group in ("B", "NK", "T")
        for field in ("lfc", "lfsr", "qvalue", "svalue")
    ]
    assert list(ranked.var.columns[3:]) == added
    results = of.get.results(ranked)
    assert " ".join(results.columns) == (
        "group gene mean_expression expected_count lfc_raw se_raw z pvalue lfc lfc_sd lfdr lfsr "
        "qvalue svalue pi0 status"
    )
    assert len(results) == 1800
    assert_array_equal(results.query("group == 'NK'").lfsr, ranked.var["ash_lfsr_NK"])
    summary = of.get.summary(ranked).set_index("group")
    assert summary.loc["B", "calls"] == np.sum(ranked.var["ash_qvalue_B"] <= 0.05)
    assert list(summary.loc["B", ["n_group", "n_reference", "genes_used"]]) == [180, 360, 600]
    params = ranked.uns["ash"]["params"]
    unset = ranked.uns["ash"]["unset_params"]
    assert set(inspect.signature(of.tl.ash).parameters) - {*params, *unset} == {"adata"}
    assert (params["version"], params["format_version"]) == (of.__version__, 4)


def test_intervals_and_thresholds_are_stored_when_asked_for(ranked):
    of.tl.ash(ranked, family="uniform", level=0.9, lfc_threshold=0.5, df=6)
    stored = of.get.results(ranked, group="B")
    direct = default_ash(stored.lfc_raw, stored.se_raw, family="uniform", df=6)
    assert_allclose(stored[["lfc_lower", "lfc_upper"]].T, direct.interval(0.9))
    assert_allclose(ranked.var["ash_svalue_beyond_B"], direct.svalue_beyond(0.5))
    assert_allclose(of.get.fit(ranked, group="B").lfsr_beyond(0.5), stored.lfsr_beyond)


@pytest.mark.parametrize("options", [{"point_mass": False}, {"mode": 0.1}])
def test_q_values_that_mean_nothing_are_flagged_and_not_counted(ranked, options):
    with pytest.warns(of.OmicsFDRWarning, match="every lfdr and q-value is 0") as record:
        of.tl.ash(ranked, **options)
    assert len(record) == 1
    assert record[0].filename == __file__
    assert ranked.uns["ash"]["warnings"][0].startswith("Groups 'B', 'NK', 'T': ")
    summary = of.get.summary(ranked)
    assert summary.calls.equals(summary.calls_svalue)


def test_a_prior_with_almost_no_nulls_is_flagged_to_those_who_take_its_q_values():
    table = pd.DataFrame({"effect": np.random.default_rng(0).normal(0, 2.5, 20_000), "se": 1.0})
    adata = with_genes(table := table.rename(index="g{}".format))
    of.tl.ash(adata, table)
    of.get.matrix(adata, field="svalue")
    with pytest.warns(of.OmicsFDRWarning, match="Choose genes by s-value"):
        of.get.matrix(adata, field="qvalue")


@pytest.mark.parametrize("suffix", [".h5ad", ".zarr"])
def test_results_survive_a_file_whatever_the_groups_are_called(counts, suffix, tmp_path):
    counts.obs["kind"] = counts.obs["donor"].cat.rename_categories(AWKWARD)
    del counts.obs["donor"]
    prior = default_ash(deseq2().log2FoldChange, deseq2().lfcSE, family="halfuniform").prior
    with any_warnings():
        of.tl.contrast(counts, "kind")
        of.tl.ash(counts, prior=prior, level=0.9, groups=AWKWARD)
    assert len(counts.var.filter(regex="^ash_lfsr").columns) == len(AWKWARD)
    assert_array_equal(
        counts.var["ash_lfc_CD4_CD8 T"], of.get.results(counts, group="CD4_CD8 T").lfc
    )

    read = saved_and_read(counts, tmp_path / f"a{suffix}")
    pd.testing.assert_frame_equal(
        read.var.reset_index(drop=True), counts.var.reset_index(drop=True), check_column_type=False
    )
    for key in ("ash", "contrast"):
        pd.testing.assert_frame_equal(of.get.results(read, key), of.get.results(counts, key))
        pd.testing.assert_frame_equal(of.get.summary(read, key), of.get.summary(counts, key))
    fit = of.get.fit(read, group=1)
    assert_allclose(fit.interval(0.9)[0], of.get.results(read, group="1").lfc_lower)
    assert len(sc.get.rank_genes_groups_df(read, "β cell", key="ash")) == 600
    with any_warnings():
        of.tl.ash(read, groups="1")
    assert list(read.var.columns[3:]) == ["ash_lfc_1", "ash_lfsr_1", "ash_qvalue_1", "ash_svalue_1"]


def test_a_rerun_replaces_exactly_what_its_key_wrote(ranked):
    of.tl.ash(ranked, level=0.9)
    of.tl.ash(ranked, key_added="ash_2", groups="T")
    ranked.var["ash_notes"] = "mine"
    ranked.uns["copy"] = ranked.uns["ash_2"]
    of.tl.ash(ranked, key_added="copy", groups="T")
    of.tl.ash(ranked, groups="B")
    assert set(ranked.var.columns[3:]) == {"ash_notes"} | {
        f"{key}_{field}_{group}"
        for key, group in [("ash", "B"), ("ash_2", "T"), ("copy", "T")]
        for field in ("lfc", "lfsr", "qvalue", "svalue")
    }


def assert_unchanged_by(call, adata, error):
    var, uns = adata.var.copy(), copy.deepcopy(dict(adata.uns))
    with pytest.raises(error):
        call()
    pd.testing.assert_frame_equal(adata.var, var)
    assert_equal(dict(adata.uns), uns)


@pytest.mark.parametrize(
    "options",
    [
        {"family": "nope"},
        {"level": 95},
        {"groups": ["B", "nope"]},
        {"key_added": "rank_genes_groups"},
        {"key_added": "a/b"},
        {"key_added": "true"},
        {"n_jobs": 0},
    ],
)
def test_a_refused_call_leaves_the_object_as_it_was(ranked, options):
    of.tl.ash(ranked)
    assert_unchanged_by(lambda: of.tl.ash(ranked, **options), ranked, of.InputError)


def test_a_crash_in_the_last_group_leaves_the_object_as_it_was(ranked, monkeypatch):

    of.tl.ash(ranked, family="uniform")
    solve, calls = fit_weights, iter([1, 1, 0])
    monkeypatch.setattr(
        "omicsfdr.stats._ash.prior_fit.fit_weights",
        lambda *a, **k: 1 / next(calls) and solve(*a, **k),
    )
    assert_unchanged_by(lambda: of.tl.ash(ranked, alpha=0), ranked, ZeroDivisionError)


def test_a_warning_made_an_error_leaves_the_object_as_it_was(ranked):
    with warnings.catch_warnings(action="error"):
        assert_unchanged_by(lambda: of.tl.ash(ranked, mode=1), ranked, of.OmicsFDRWarning)


def test_a_contrast_is_not_overwritten_by_its_own_fit(counts):
    of.tl.contrast(counts, "cell_type")
    assert_unchanged_by(lambda: of.tl.ash(counts, key_added="contrast"), counts, of.InputError)


def test_copies_and_views_leave_the_original_alone(ranked):
    assert "ash" in of.tl.ash(ranked, copy=True).uns
    view = ranked[:300, :400]
    with warnings.catch_warnings(action="ignore", category=anndata.ImplicitModificationWarning):
        of.tl.ash(view)
    assert not view.is_view
    assert len(of.get.results(view, group="B")) == 400
    assert "ash" not in ranked.uns
    assert "ash_lfc_B" not in ranked.var


def test_scanpys_view_is_ranked_complete_and_free_of_nan(ranked):
    ranked.X = ranked.X.multiply(np.arange(600) != 7).tocsr()
    of.tl.ash(ranked)
    view = sc.get.rank_genes_groups_df(ranked, "B", key="ash").set_index("names")
    ours = of.get.results(ranked, group="B").set_index("gene").loc[view.index]
    assert len(view) == 600
    assert view.notna().all(axis=None)
    assert view.scores.is_monotonic_decreasing
    assert ours.lfsr[ours.lfc > 0].is_monotonic_increasing
    assert_allclose(view.logfoldchanges, ours.lfc.fillna(0), rtol=1e-6)
    assert_array_equal(view.pvals_adj, ours.svalue.fillna(1))


@pytest.mark.parametrize("kind", ["dotplot", "matrixplot", "heatmap", "violin", "stacked_violin"])
def test_scanpys_plots_show_our_top_gene(ranked, kind):
    of.tl.ash(ranked)
    top = (
        of.get.results(ranked, group="B")
        .query("lfc > 0")
        .sort_values(["lfsr", "pvalue"])
        .gene.iloc[0]
    )
    options = {"groups": "B"} if kind == "violin" else {"dendrogram": False}
    with warnings.catch_warnings(action="ignore"):
        getattr(sc.pl, f"rank_genes_groups_{kind}")(
            ranked, key="ash", n_genes=3, show=False, **options
        )
    axes = [ax for number in plt.get_fignums() for ax in plt.figure(number).axes]
    assert top in {label.get_text() for ax in axes for label in ax.get_xticklabels()}
    plt.close("all")


def test_hundreds_of_groups_stay_out_of_var(counts, caplog, tmp_path):
    counts = counts[:, :60].copy()
    counts.obs = pd.DataFrame({"guide": np.arange(540) % 210}, index=counts.obs_names)
    with any_warnings() as notices:
        of.tl.contrast(counts, "guide")
        of.tl.ash(counts)
    assert any("With 210 groups" in notice.text for notice in notices)
    assert len(counts.var.columns) == 3
    assert len(of.get.results(saved_and_read(counts, tmp_path / "a.h5ad"))) == 210 * 60


def test_reading_says_what_is_wrong(ranked):
    with pytest.raises(of.InputError, match=r"Run of\.tl\.ash"):
        of.get.results(ranked)
    of.tl.ash(ranked)
    with pytest.raises(of.InputError, match="It has 'ash'"):
        of.get.summary(ranked, "rank_genes_groups")
    with pytest.raises(of.InputError, match="'B', 'NK', 'T'"):
        of.get.fit(ranked)
    ranked.uns["ash"]["params"]["format_version"] = 99
    with pytest.raises(of.InputError, match="Upgrade"):
        of.get.results(ranked)


def test_changing_a_returned_table_changes_nothing_stored():
    adata = with_genes(deseq2())
    of.tl.ash(adata, deseq2())
    before = of.get.results(adata).copy()
    returned = of.get.results(adata)
    returned.loc[:, "lfc"] = 0.0
    of.get.fit(adata).mean[:] = 0
    adata.var.loc[:, "ash_lfc"] = 0.0
    pd.testing.assert_frame_equal(of.get.results(adata), before)


@pytest.mark.parametrize("reader", [of.get.results, of.get.summary, of.pl.volcano, of.pl.compare])
def test_a_table_in_place_of_an_anndata_is_refused_with_a_remedy(reader):
    with pytest.raises(of.InputError, match=r"got a DataFrame.*of\.tl\.ash\(adata, table\)"):
        reader(pd.DataFrame({"ash_lfsr": [0.5]}))
