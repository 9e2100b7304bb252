import anndata
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import omicsfdr as of
from tests.support import any_warnings, deseq2, saved_and_read, with_genes

PANELS = dict.fromkeys(
    "compare intervals pi0 prior pvalues shrinkage volcano zscores".split(), 1
) | {"ma": 2, "power": 2}
TEX = r"$\nope{$"


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    adata = of.datasets.simulated()
    adata.obs["cell_type"] = adata.obs["cell_type"].cat.rename_categories({"NK": TEX})
    adata.var["kind"] = np.where(np.arange(2000) % 2, TEX, "_b")
    adata.var["symbol"] = TEX + adata.var_names
    with any_warnings():
        of.tl.contrast(adata, "cell_type", reference="T")
        for tool in (of.tl.ash, of.tl.cash, of.tl.locfdr):
            tool(adata)
        of.tl.qvalue(adata, covariates=["mean_expression", "kind"])
    adata.X = None  # Everything is drawn from what was stored.
    return saved_and_read(adata, tmp_path_factory.mktemp("plots") / "a.h5ad")


@pytest.mark.parametrize("name", PANELS)
def test_a_panel_for_each_group_or_the_axes_given(fitted, name):
    plot = getattr(of.pl, name)
    axes = plot(fitted)
    axes[0].figure.canvas.draw()
    assert [ax.get_title().split(":")[0] for ax in axes] == list(
        np.repeat(["B", TEX], PANELS[name])
    )
    for ax in axes:
        if legend := ax.get_legend():
            assert legend.get_window_extent().y0 >= ax.get_window_extent().y1
            assert ax.title.get_window_extent().y0 >= legend.get_window_extent().y1 - 1
        for scale, label in [
            (ax.get_xscale(), ax.get_xlabel()),
            (ax.get_yscale(), ax.get_ylabel()),
        ]:
            assert scale == "linear" or "scale)" in label
        low, high = ax.get_ylim()
        if name in ("ma", "volcano", "compare", "pvalues", "pi0"):
            assert low < ax.dataLim.y0 <= ax.dataLim.y1 <= high
    ax = plt.subplots()[1]
    assert plot(fitted, group="B", ax=ax) is ax
    assert ax.has_data()
    with pytest.raises(of.InputError, match="group="):
        plot(fitted, ax=ax)


def points(ax):
    return np.vstack([collection.get_offsets() for collection in ax.collections])


def test_ma_shows_raw_beside_shrunken(fitted):
    results, (raw, shrunken) = of.get.results(fitted, group="B"), of.pl.ma(fitted, group="B")
    assert_allclose(np.sort(points(raw)[:, 1]), np.sort(results.lfc_raw))
    assert_allclose(np.sort(points(shrunken)[:, 1]), np.sort(results.lfc))
    assert raw.collections[0].get_rasterized()
    up = results.query("svalue <= 0.05 and lfc > 0")
    assert shrunken.get_legend().get_texts()[0].get_text().startswith(f"{len(up)} up")


def test_volcano_names_the_top_genes_without_overlap(fitted):
    ax = of.pl.volcano(fitted, group="B", n_genes=12, gene_symbols="symbol")
    ax.figure.canvas.draw()
    top = of.get.results(fitted, group="B").nsmallest(12, "lfsr").gene
    # In a tight cluster, a gene may have no place that is nearer to it than to its neighbours.
    named = {text.get_text() for text in ax.texts}
    assert {TEX + top.iloc[0]} <= named <= set(TEX + top)
    assert len(named) >= 5
    boxes = [plt.Text.get_window_extent(text) for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_volcano_names_all_the_top_genes_where_there_is_room():
    effect = np.r_[np.arange(5, 23, 3), -np.arange(5, 23, 3), np.linspace(-2, 2, 500)]
    table = pd.DataFrame({"log2FoldChange": effect, "lfcSE": 1.0}).rename(index="g{}".format)
    with any_warnings():
        of.tl.ash(adata := with_genes(table), table)
    named = {text.get_text() for text in of.pl.volcano(adata, n_genes=12).texts}
    assert named == set(table.index[:12])


def test_intervals_show_the_chosen_genes_in_order(fitted):
    ax = of.pl.intervals(
        fitted, group="B", genes=["gene7", TEX + "gene3"], gene_symbols="symbol", level=0.8
    )
    ax.figure.canvas.draw()
    bounds = np.array(of.get.fit(fitted, group="B").interval(0.8)).T[[7, 3]]
    assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 0], bounds)
    with pytest.raises(of.InputError, match="'nope'"):
        of.pl.intervals(fitted, genes="nope")


def test_zscores_overlays_only_fits_of_the_same_source(fitted):
    def legend(adata):
        return [
            text.get_text()
            for text in of.pl.zscores(adata, "ash", group="B").get_legend().get_texts()
        ]

    assert legend(fitted) == ["N(0, 1)", "cash's noise", "locfdr's null", "non-null"]
    other = fitted.copy()
    other.uns["cash"]["fields"]["pvalue"] = other.uns["cash"]["fields"]["pvalue"] / 2
    assert "cash's noise" not in legend(other)


def test_compare_counts_each_methods_calls(fitted):
    line = of.pl.compare(fitted, ["cash"], group="B").lines[0]
    assert np.interp(0.1, *line.get_data()) == np.sum(fitted.var["cash_svalue_B"] <= 0.1)


def test_a_categorical_covariate(fitted):
    for plot in (of.pl.pi0, of.pl.pvalues):
        plot(fitted, covariate="kind", group="B").figure.canvas.draw()
    assert len(plt.gca().get_legend().get_texts()) == 2


@pytest.mark.parametrize(
    ("name", "key"), [("ma", "qvalue"), ("prior", "locfdr"), ("pi0", "ash"), ("power", "ash")]
)
def test_the_wrong_key_says_which_is_needed(fitted, name, key):
    with pytest.raises(of.InputError, match=r"key of|covariates=|of\.tl\.locfdr"):
        getattr(of.pl, name)(fitted, key)


@pytest.mark.parametrize("name", sorted(PANELS.keys() - {"pi0"}))
def test_data_with_no_signal_can_be_drawn(name):
    table = deseq2()[["log2FoldChange", "lfcSE"]]
    table["log2FoldChange"] = table.lfcSE * np.random.default_rng(0).uniform(-1.5, 1.5, 2500)
    adata = with_genes(table)
    with any_warnings():
        of.tl.ash(adata, table)
        of.tl.locfdr(adata, table, null="theoretical")
    ax = np.ravel(getattr(of.pl, name)(adata))[0]
    ax.figure.canvas.draw()
    assert ax.get_xlabel()


def test_only_a_pi0_that_was_read_from_the_p_values_is_drawn_over_them(fitted):
    assert not of.pl.pvalues(fitted, "ash", group="B").lines
    assert len(of.pl.pvalues(fitted, "qvalue", group="B").lines) == 3


def test_power_is_not_projected_from_a_few_faint_genes():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"z": rng.normal(rng.normal(0, 1.5, 300) * (np.arange(300) < 60))})
    adata = anndata.AnnData(var=table.rename(index=str))
    with any_warnings():
        of.tl.locfdr(adata, null="theoretical")
    assert of.get.summary(adata, "locfdr").efdr_2x.isna().all()
    projection = of.pl.power(adata)[0]
    assert np.isnan(projection.lines[0].get_ydata()[1:]).all()
    assert "too few genes" in projection.texts[0].get_text()


def test_the_dotplot_shows_the_cells_that_were_compared(counts):
    counts.obs["arm"] = np.where(np.arange(540) % 7, counts.obs["condition"], "another")
    options = {"groups": "treated", "reference": "control", "split_by": "cell_type"}
    with any_warnings():
        of.tl.contrast(counts, "arm", sample_key="donor", **options)
        of.tl.ash(counts)
    ax = of.pl.dotplot(counts, group="NK", n_genes=4)
    genes = [label.get_text() for label in ax.get_xticklabels()]
    assert set(genes) == set(of.get.results(counts, group="NK").nsmallest(4, "lfsr").gene)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["control", "treated"]
    cells = counts[counts.obs["cell_type"] == "NK"]
    shares = cells.to_df().div(cells.to_df().sum(axis=1), axis=0)[genes]
    level, seen = (
        table.groupby(cells.obs["arm"], observed=True).mean().loc[["control", "treated"]]
        for table in (shares, shares > 0)
    )
    dots = ax.collections[0]
    assert_allclose(dots.get_array(), np.ravel(level / level.max()), rtol=1e-5)
    assert_allclose(dots.get_sizes() / ax.collections[-1].get_sizes(), np.ravel(seen))
    with pytest.raises(of.InputError, match="none to draw"):
        of.pl.dotplot(of.tl.ash(with_genes(deseq2()), deseq2(), copy=True))


def test_show(fitted, monkeypatch):
    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.append(True))
    for show in (False, None, True):
        of.pl.prior(fitted, show=show)
    monkeypatch.setattr(plt, "get_backend", lambda: "inline")
    of.pl.prior(fitted)
    assert len(shown) == 2


def test_naming_the_samples_draws_no_complaint_from_matplotlib(caplog):
    adata, design = of.datasets.simulated(), {"sample_key": "donor", "split_by": "cell_type"}
    of.tl.contrast(adata, "condition", reference="control", **design)
    of.pl.decorrelation(adata)[0].figure.canvas.draw()
    assert not [one.message for one in caplog.records if one.name.startswith("matplotlib")]
