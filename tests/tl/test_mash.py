"""mash from every kind of source to its tables, plots and report."""

import itertools
import json

import anndata
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import omicsfdr as of
from benchmarks.mash import mostly_shared, no_effects, scores, thinned
from omicsfdr import stats
from omicsfdr.cli import main
from tests.support import any_warnings, real_adata, saved_and_read, warning_kinds

TYPES, GENES = ["B", "NK", "T $x$", "mono"], 500
TRUTH = np.outer(np.r_[np.linspace(-2, 2, 120), np.zeros(GENES - 120)], [1, 0, 1, 1])


def said(notices, kind="error correlation"):
    return " ".join(notice.text for notice in notices if notice.kind == kind)


@pytest.fixture(scope="module")
def fitted():
    """Log values of 4 v 4 donors in four cell types. Ten genes are never seen in the first."""
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(8), TYPES], names=["donor", "type"])
    obs = index.to_frame(index=False).assign(arm=np.repeat(["a", "b"], 16)).astype(str)
    values = rng.normal(8, 0.6, (8, 4, GENES)) + rng.normal(0, 0.3, (8, 1, GENES))
    values[:4] += TRUTH.T
    values[:, 0, :10] = np.nan
    var = pd.DataFrame({"symbol": [f"S{i}" for i in range(GENES)]}, [f"g{i}" for i in range(GENES)])
    adata = anndata.AnnData(
        values.reshape(32, -1), obs=obs.set_index(obs.index.astype(str)), var=var
    )
    with any_warnings():
        of.tl.contrast(
            adata, "arm", reference="b", sample_key="donor", split_by="type", scale="log"
        )
        of.tl.ash(adata, "contrast")
        of.tl.mash(adata, "contrast", level=0.9, lfc_threshold=0.5)
    return adata


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    effect = TRUTH + rng.normal(0, 0.4, TRUTH.shape)
    index = pd.MultiIndex.from_product([range(GENES), TYPES], names=["gene", "cluster"])
    frame = pd.DataFrame({"log2FoldChange": effect.ravel(), "lfcSE": 0.4}, index).reset_index()
    return frame.assign(gene="g" + frame["gene"].astype(str)).drop(index=[0, 5, 6])


def by_group(adata, field, key="mash"):
    results = of.get.results(adata, key)
    return results.pivot(index="gene", columns="group", values=field).loc[adata.var_names, TYPES]


def test_finds_more_than_ash_and_shows_what_is_borrowed(fitted):
    joint, alone = (by_group(fitted, "svalue", key).to_numpy() for key in ("mash", "ash"))
    score = scores(joint, by_group(fitted, "lfc").to_numpy(), TRUTH)
    assert score["true calls"] > 1.2 * np.sum(alone <= 0.05)
    assert np.sum(joint[:, TYPES.index("NK")] <= 0.05) <= 3
    np.testing.assert_array_equal(by_group(fitted, "svalue_alone"), alone)
    summary = of.get.summary(fitted, "mash").set_index("group").loc[TYPES]
    np.testing.assert_array_equal(summary["calls_alone"], np.sum(alone <= 0.05, axis=0))
    np.testing.assert_array_equal(summary["calls_svalue"], np.sum(joint <= 0.05, axis=0))
    beyond = by_group(fitted, "svalue_beyond").to_numpy()
    np.testing.assert_array_equal(summary["called"], np.sum(beyond <= 0.05, axis=0))
    np.testing.assert_array_equal(fitted.var["mash_svalue_B"], joint[:, 0])


def test_a_gene_keeps_its_status_and_gets_no_call_where_it_was_not_tested(fitted):
    status = by_group(fitted, "status")
    pd.testing.assert_frame_equal(status, by_group(fitted, "status", "contrast"))
    assert (status["B"][:10] == "too few values").all()
    for field in ("lfc", "lfc_lower", "lfsr", "svalue", "svalue_beyond"):
        np.testing.assert_array_equal(by_group(fitted, field).isna(), status != "ok")
    assert by_group(fitted, "svalue")["mono"][:10].median() < 0.01


def test_the_whole_fit_comes_back_from_a_file(fitted, tmp_path):
    again = saved_and_read(fitted, tmp_path / "fit.h5ad")
    whole, one = of.get.fit(again, "mash"), of.get.fit(again, "mash", group="mono")
    assert isinstance(whole, stats.MashResult)
    pd.testing.assert_series_equal(whole.weights, of.get.fit(fitted, "mash").weights)
    np.testing.assert_allclose(whole.interval(0.9)[0], by_group(fitted, "lfc_lower"))
    np.testing.assert_allclose(one.interval(0.9)[1], by_group(fitted, "lfc_upper")["mono"])
    np.testing.assert_allclose(whole.svalue_beyond(0.5), by_group(fitted, "svalue_beyond"))
    assert one.pi0 == whole.pi0[-1] == pytest.approx(0.76, abs=0.1)
    with any_warnings():
        of.tl.mash(again, "mash", key_added="refit")
    np.testing.assert_array_equal(by_group(again, "lfsr", "refit"), by_group(fitted, "lfsr"))


@pytest.mark.parametrize(
    ("options", "words", "between"),
    [
        ({}, "from the samples' residuals", 0.2),
        ({"groups": ["mono", "NK"]}, "from the samples' residuals", 0.2),
        ({"correlation": "z", "groups": ["mono", "NK"]}, "from the small z-scores", None),
        ({"correlation": "independent"}, "", 0),
        ({"correlation": 0.1 + 0.9 * np.eye(4)}, "", 0.1),
    ],
)
def test_the_log_says_where_the_correlation_came_from(fitted, options, words, between):
    with any_warnings() as notices:
        adata = of.tl.mash(fitted, "contrast", patterns="canonical", copy=True, **options)
    assert words in said(notices)
    assert bool(words) == bool(said(notices))
    if between is not None:
        assert of.get.fit(adata, "mash").correlation[0, 1] == pytest.approx(between, abs=0.05)


def test_markers_take_their_correlation_from_the_design_and_two_are_mirror_images():
    is_false = []
    for seed in range(3):
        adata = of.datasets.simulated(genes=600, seed=seed)
        with any_warnings() as notices:
            of.tl.contrast(adata, "cell_type")
            of.tl.mash(adata, "contrast")
        called = of.get.results(adata, "mash").query("svalue <= 0.05")["gene"]
        is_false += list((adata.var.filter(like="true_lfc").loc[called] == 0).all(axis=1))
    assert "from the design" in said(notices)
    assert said(notices, "singular correlation")
    assert len(is_false) > 3 * 50
    assert np.mean(is_false) < 0.1

    pair = adata[adata.obs["cell_type"] != "NK"].copy()
    with any_warnings() as notices:
        of.tl.contrast(pair, "cell_type")
        of.tl.mash(pair, "contrast")
    assert "mirror images" in said(notices, "repeated group")
    np.testing.assert_allclose(pair.var["mash_lfc_B"], -pair.var["mash_lfc_T"], atol=1e-9)
    assert (pair.var["mash_lfsr_B"] - pair.var["mash_lfsr_T"]).abs().max() < 1e-9


def test_a_table_gives_the_numbers_of_stats_and_the_command_those_of_the_table(table, tmp_path):
    wide = table.pivot(index="gene", columns="cluster", values="log2FoldChange")
    expected = pd.DataFrame(stats.mash(wide, 0.4).lfsr, wide.index, wide.columns).stack()
    with any_warnings():
        found = of.fit_table(table, "mash", correlation="independent")
    rows = pd.MultiIndex.from_frame(table[["gene", "cluster"]])
    np.testing.assert_allclose(found["mash_lfsr"], expected[rows], atol=1e-6)

    table.to_csv(source := tmp_path / "in.csv", index=False)
    output, summary, report = (tmp_path / name for name in ("out.tsv", "s.json", "r.html"))
    flags = ["--correlation", "independent", "--summary", summary, "--report", report]
    assert not main(list(map(str, ["mash", source, "-o", output, *flags])))
    np.testing.assert_allclose(
        pd.read_csv(output, sep="\t")["mash_lfsr"], found["mash_lfsr"], atol=1e-6
    )
    assert "calls_alone" in json.dumps(json.loads(summary.read_text()))
    assert "Urbut" in report.read_text(encoding="utf-8")


def test_a_users_matrices_are_matched_by_name_and_an_empty_group_is_left_out(table):
    table = table.assign(log2FoldChange=table["log2FoldChange"].where(table["cluster"] != "NK"))
    order = TYPES[::-1]
    shape = pd.DataFrame(np.diag([1, 0.5, 0.1, 0.25]), order, order)
    adata = anndata.AnnData(np.zeros((1, GENES)), var=pd.DataFrame(index=table["gene"].unique()))
    with any_warnings() as notices:
        of.tl.mash(adata, table, patterns={"mine": shape}, correlation=np.eye(4, dtype=int))
    assert "not fitted" in warning_kinds(notices)
    groups = list(of.get.sharing(adata))
    assert set(groups) == set(TYPES) - {"NK"}
    np.testing.assert_allclose(
        of.get.fit(adata, "mash").patterns["mine"], shape.loc[groups, groups]
    )


def test_z_scores_alone_are_shrunk(table):
    scored = table[["gene", "cluster"]].assign(score=table["log2FoldChange"] / 0.4)
    with any_warnings():
        found = of.fit_table(scored, "mash", z="score", correlation=None, patterns="canonical")
        scaled = of.fit_table(table, "mash", correlation=None, patterns="canonical")
    np.testing.assert_allclose(0.4 * found["mash_z_shrunk"], scaled["mash_lfc"], atol=1e-6)


def test_what_mash_cannot_do_is_refused(fitted, table):
    many = pd.DataFrame(
        {"cluster": np.repeat(range(101), 30), "gene": [*map(str, range(30))] * 101}
    )
    many = many.assign(log2FoldChange=np.random.default_rng(0).normal(size=len(many)), lfcSE=1.0)
    for call, message in [
        (lambda: of.fit_table(many, "mash"), "at most 100 groups"),
        (lambda: of.tl.mash(fitted, "contrast", groups="B"), "at least two"),
        (lambda: of.fit_table(table, "mash", covariates="lfcSE"), "no option 'covariates'"),
        (lambda: of.tl.mash(fitted, "contrast", correlation="design"), "'auto', 'z'"),
        (lambda: of.tl.mash(fitted, "contrast", level=95), "level must"),
        (lambda: of.get.sharing(fitted, "ash"), "Run of.tl.mash"),
        (lambda: of.get.sharing(fitted, factor=2), "factor must"),
        (lambda: of.pl.across_groups(fitted, genes="nothing"), "'nothing'"),
    ]:
        with any_warnings(), pytest.raises(of.InputError, match=message):
            call()


def test_sharing_and_its_heat_map_set_apart_the_group_without_effects(fitted):
    shares = of.get.sharing(fitted)
    assert shares.loc["B", "mono"] > 0.9
    assert shares.loc["NK", "mono"] < 0.1
    np.testing.assert_array_equal(shares, of.get.fit(fitted, "mash").sharing())
    ax = of.pl.sharing(fitted, show=False)
    order = [label.get_text() for label in ax.get_yticklabels()]
    assert "NK" in (order[0], order[-1])
    np.testing.assert_array_equal(ax.images[0].get_array().filled(np.nan), shares.loc[order, order])
    ax.figure.canvas.draw()
    plt.close("all")


def test_one_genes_plot_shows_its_stored_numbers(fitted):
    results = of.get.results(fitted, "mash")
    gene = results.query("svalue_beyond <= 0.05 < svalue_alone")["gene"].iloc[-1]
    own = results[results["gene"] == gene]
    ax = of.pl.across_groups(fitted, genes=gene, level=0.9, show=False)
    points = {line.get_label(): line.get_xdata() for line in ax.lines}
    np.testing.assert_array_equal(points["raw"], own["lfc_raw"])
    borrowed = own.query("svalue_beyond <= 0.05 < svalue_alone")
    np.testing.assert_array_equal(points["called, by borrowing"], borrowed["lfc"])
    ends = [segment[:, 0] for segment in ax.collections[2].get_segments()]
    np.testing.assert_allclose(ends, borrowed[["lfc_lower", "lfc_upper"]], atol=1e-6)

    ax = of.pl.across_groups(fitted, genes="S0", gene_symbols="symbol", ax=plt.subplots()[1])
    assert [text.get_text() for text in ax.texts] == ["too few values"]
    plt.close("all")


@pytest.mark.parametrize("name", ["ma", "volcano", "shrinkage", "intervals", "prior", "zscores"])
def test_the_plots_of_ash_draw_mash_too(fitted, name):
    axes = np.ravel(getattr(of.pl, name)(fitted, "mash", group="B", show=False))
    assert all(ax.has_data() for ax in axes)
    plt.close("all")


def test_a_long_fit_shows_its_progress(table, monkeypatch, capsys):
    monkeypatch.setattr("omicsfdr._utils.parallel._SECONDS_BEFORE_SHOWING", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    with any_warnings():
        of.fit_table(table, "mash")
    shown = capsys.readouterr().err
    assert all(f"mash: {step}" in shown for step in ("likelihood", "learning", "posteriors"))


def test_real_donors_give_twice_ashs_calls_and_none_without_effects():
    cells = real_adata("kang_ctrl_8donors")
    cells = cells[cells.obs.cell_type.isin(cells.obs.cell_type.value_counts().index[:5])].copy()
    found = []
    for seed, effects in itertools.product(range(9), (mostly_shared, no_effects)):
        adata, truth = thinned(cells, effects, np.random.default_rng(seed))
        with any_warnings():
            of.tl.contrast(adata, "arm", reference="b", sample_key="donor", split_by="cell_type")
            of.tl.mash(adata, "contrast")
        results = of.get.results(adata, "mash").set_index("group").loc[truth.columns]
        for rate in ("svalue", "svalue_alone"):
            row = scores(results[rate], results["lfc"], truth.T.to_numpy().ravel())
            found.append(row | {"effects": effects.__name__, "rate": rate})
    median = pd.DataFrame(found).groupby(["effects", "rate"]).median().T
    joint, alone = median["mostly_shared", "svalue"], median["mostly_shared", "svalue_alone"]
    assert joint["true calls"] >= 2 * alone["true calls"]
    assert joint["FDP"] <= 0.12  # The median split has 0.05, and one in nine over 0.12.
    assert median["no_effects", "svalue"]["false calls"] <= 5
