"""Where the test results come from, and how they are joined to the genes."""

import warnings

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import omicsfdr as of
from tests.support import default_ash, deseq2, with_genes


@pytest.fixture(scope="module")
def expected():
    table = deseq2()
    effect = table.log2FoldChange.where(table.pvalue.notna())
    return pd.Series(default_ash(effect, table.lfcSE).mean, table.index)


def test_scanpys_result_is_recomputed_and_one_line_says_so(ranked, caplog):
    direct = of.tl.contrast(ranked, "cell_type", copy=True)
    of.tl.ash(ranked)
    assert caplog.text.count("recomputed from adata.X") == 1
    raw = of.get.results(direct, "contrast", group="NK")
    assert_array_equal(ranked.var["ash_lfc_NK"], default_ash(raw.lfc_raw, raw.se_raw).mean)


def test_scanpys_groups_reference_and_layer_are_followed(ranked, counts):
    ranked.layers["other"] = ranked.X[:, ::-1]
    sc.tl.rank_genes_groups(ranked, "cell_type", groups=["B"], reference="T", layer="other")
    of.tl.ash(ranked)
    of.tl.contrast(counts, "cell_type", groups="B", reference="T")
    expected = of.get.results(counts, "contrast").lfc_raw[::-1]
    assert_allclose(of.get.results(ranked).lfc_raw, expected, atol=1e-5)


@pytest.mark.parametrize("where", ["var", "varm", "uns", "frame", "gene column", "renamed"])
def test_deseq2_results_from_anywhere(where, expected):
    table = deseq2()
    adata, options = with_genes(table), {}
    if where == "var":
        adata.var = table
    elif where == "varm":
        adata.varm["de"] = table
    elif where == "uns":
        adata.uns["de"], options = table[::-1], {"source": "de"}
    elif where == "renamed":
        adata.var = table.set_axis(list("mbstpq"), axis="columns")
        options = {"effect": "b", "se": "s", "pvalue": "p", "log_base": 2}
    else:
        shuffled = table.sample(frac=1, random_state=0)
        options = {"source": shuffled if where == "frame" else shuffled.reset_index()}
    of.tl.ash(adata, **options)
    assert_allclose(adata.var["ash_lfc"], expected, atol=1e-8)
    assert "group" not in of.get.results(adata)


def test_genes_on_only_one_side_of_the_join(expected):
    table = deseq2()
    adata = with_genes(pd.DataFrame(index=["new", *table.index[:1500]]))
    of.tl.ash(adata, table)
    assert_allclose(adata.var["ash_lfc"], np.r_[np.nan, expected[:1500]], atol=1e-8)
    results = of.get.results(adata).set_index("gene")
    assert results.status["new"] == "not in source"
    assert_allclose(results.lfc[table.index], expected, atol=1e-8)


def test_identifiers_of_another_kind_are_noticed():
    table = deseq2()
    with pytest.raises(of.InputError, match="No gene of the DataFrame"):
        of.tl.ash(with_genes(table.rename(index=str.lower)), table)
    with pytest.warns(of.OmicsFDRWarning, match="Only 10 genes"):
        of.tl.ash(with_genes(table.rename(index={g: g.lower() for g in table.index[10:]})), table)


@pytest.mark.filterwarnings("ignore:Variable names are not unique")
def test_duplicate_names_are_refused_only_where_a_join_needs_them(expected):
    table = deseq2()
    repeated = table.rename(index={table.index[1]: table.index[0]})
    for adata, source in [(with_genes(table), repeated), (with_genes(repeated), table)]:
        with pytest.raises(of.InputError, match=table.index[0]):
            of.tl.ash(adata, source)
    adata = anndata.AnnData(var=repeated)
    of.tl.ash(adata)
    assert_allclose(adata.var["ash_lfc"], expected)


@pytest.mark.parametrize("recompute", [True, False])
def test_raw_holds_more_genes_than_var(ranked, recompute):
    ranked.raw = ranked.copy()
    sc.tl.rank_genes_groups(ranked, "cell_type")
    whole = of.tl.ash(ranked, recompute=recompute, copy=True)
    subset = ranked[:, ::-7].copy()
    of.tl.ash(subset, recompute=recompute)
    assert_allclose(subset.var["ash_lfsr_B"], whole.var["ash_lfsr_B"][subset.var_names], atol=1e-8)
    assert len(of.get.results(subset, group="B")) == 600


def test_stored_scores_give_error_rates_and_no_fold_change(ranked):
    of.tl.ash(ranked, recompute=False)
    stored = sc.get.rank_genes_groups_df(ranked, "B").set_index("names").loc[ranked.var_names]
    z = np.sign(stored.scores) * norm.isf(stored.pvals / 2)
    # Scores that equal z to five digits are kept as they are.
    assert_allclose(ranked.var["ash_lfsr_B"], default_ash(z, 1).lfsr, atol=1e-5)
    assert not [
        name
        for name in [*ranked.var, *of.get.results(ranked)]
        if name.startswith(("ash_lfc", "lfc"))
    ]
    assert_allclose(of.get.fit(ranked, group="B").lfsr_beyond(0), ranked.var["ash_lfsr_B"])
    with pytest.raises(of.InputError, match="only z-scores"):
        of.tl.ash(ranked, recompute=False, lfc_threshold=1)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("how", ["n_genes", "logreg", "filtered"])
def test_partial_scanpy_results_work_only_by_recomputing(ranked, how):
    expected = of.tl.ash(ranked, copy=True).var
    if how == "filtered":
        sc.tl.filter_rank_genes_groups(ranked, key_added="part")
    else:
        options = {"n_genes": 50} if how == "n_genes" else {"method": "logreg"}
        sc.tl.rank_genes_groups(ranked, "cell_type", key_added="part", **options)
    with pytest.raises(of.InputError, match=r"sc.tl.rank_genes_groups\(adata, 'cell_type'"):
        of.tl.ash(ranked, "part", recompute=False)
    of.tl.ash(ranked, "part")
    pd.testing.assert_frame_equal(ranked.var, expected)


def test_labels_that_changed_since_the_test(ranked):
    with pytest.warns(of.OmicsFDRWarning, match="'B' has no cells"):
        of.tl.ash(ranked[ranked.obs["cell_type"] != "B"].copy())
    ranked.obs["cell_type"] = ranked.obs["cell_type"].cat.rename_categories(str.lower)
    with pytest.raises(of.InputError, match="renamed or removed"):
        of.tl.ash(ranked)
    del ranked.obs["cell_type"]
    with pytest.raises(of.InputError, match="which is gone"):
        of.tl.ash(ranked)


def test_swapped_labels_and_renamed_genes_warn(ranked):
    swapped = ranked.copy()
    swapped.obs["cell_type"] = swapped.obs["cell_type"].map({"B": "NK", "NK": "B", "T": "T"})
    with pytest.warns(of.OmicsFDRWarning, match="labels have probably changed"):
        of.tl.ash(swapped)
    ranked.raw = ranked.copy()
    sc.tl.rank_genes_groups(ranked, "cell_type")
    of.tl.ash(unpacked := ranked.raw.to_adata())
    assert unpacked.var["ash_lfc_B"].notna().all()
    ranked.var_names = "x" + ranked.var_names
    with pytest.warns(of.OmicsFDRWarning, match="Only 0 genes"):
        of.tl.ash(ranked)


def test_integer_labels_with_a_gap(ranked):
    ranked.obs["cell_type"] = (
        ranked.obs["cell_type"].cat.rename_categories([0, 1, 2]).mask(np.arange(540) < 5)
    )
    sc.tl.rank_genes_groups(ranked, "cell_type")
    of.tl.ash(ranked)
    assert list(of.get.summary(ranked).group) == ["0", "1", "2"]


def test_a_layer_that_would_be_ignored_is_refused(ranked):
    with pytest.raises(of.InputError, match="isn't recomputed"):
        of.tl.ash(ranked, recompute=False, layer="counts")


def test_no_source_or_several_is_an_error_that_lists_them(ranked, counts):
    with pytest.raises(of.InputError, match=r"No differential.*rank_genes_groups"):
        of.tl.ash(counts)
    of.tl.contrast(ranked, "condition")
    with pytest.raises(of.InputError, match=r"Several.*'rank_genes_groups', 'contrast'"):
        of.tl.ash(ranked)
    for source, message in [("nope", "neither"), ("log1p", "isn't a test result"), (3, "must be")]:
        with pytest.raises(of.InputError, match=message):
            of.tl.ash(ranked, source)
    with pytest.raises(of.InputError, match="fit_table"):
        of.tl.ash(deseq2())


def test_a_result_can_be_the_source_of_another(ranked):
    of.tl.ash(ranked, groups=["NK", "B"])
    of.tl.ash(ranked, "ash", key_added="again")
    pd.testing.assert_frame_equal(of.get.results(ranked, "again"), of.get.results(ranked))


class TestPyDESeq2:
    @pytest.fixture(scope="class")
    def dataset(self):
        from pydeseq2.dds import DeseqDataSet

        rng = np.random.default_rng(0)
        truth = rng.normal(0, 2, 150) * (np.arange(150) < 40)
        mean = rng.lognormal(5, 1, 150) * 2 ** np.outer(np.arange(8) >= 4, truth)
        counts = pd.DataFrame(rng.negative_binomial(20, 20 / (20 + mean))).rename(
            index=str, columns=str
        )
        metadata = pd.DataFrame({"condition": list("aaaabbbb")}, index=counts.index)
        with warnings.catch_warnings(action="ignore"):
            dataset = DeseqDataSet(counts=counts, metadata=metadata, quiet=True, n_cpus=1)
            dataset.deseq2()
        return dataset

    def test_deseqstats_is_a_source_until_it_is_shrunk(self, dataset):
        from pydeseq2.ds import DeseqStats

        tests = DeseqStats(dataset, contrast=["condition", "b", "a"], quiet=True, n_cpus=1)
        with pytest.raises(of.InputError, match=r"\.summary\(\)"):
            of.tl.ash(dataset, tests)
        with warnings.catch_warnings(action="ignore"):
            tests.summary()
        of.tl.ash(dataset, tests)
        table = tests.results_df
        assert_allclose(dataset.var["ash_lfc"], default_ash(table.log2FoldChange, table.lfcSE).mean)
        with warnings.catch_warnings(action="ignore"):
            tests.lfc_shrink("condition[T.b]")
        for source in (tests, tests.results_df):
            with pytest.raises(of.InputError, match="already shrunk"):
                of.tl.ash(dataset, source)

    def test_the_bare_dataset_is_refused(self, dataset):
        for source in (None, "LFC", dataset):
            with pytest.raises(of.InputError, match=r"natural-log.*DeseqStats"):
                of.tl.ash(dataset, source)
