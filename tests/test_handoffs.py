"""Results that go straight to the next tool, and come straight from the last."""

import warnings

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import omicsfdr as of
from tests.support import REFERENCE, any_warnings, deseq2, saved_and_read, with_genes


def test_decoupler_scores_each_cell_type_on_the_genes_tested_there(counts):
    with warnings.catch_warnings(action="ignore"):
        decoupler = pytest.importorskip("decoupler")
    values = counts.X.toarray()
    values[(counts.obs["cell_type"] == "B").to_numpy(), 500:] = 0
    counts.X = values
    with any_warnings():
        of.tl.contrast(
            counts, "condition", reference="control", sample_key="donor", split_by="cell_type"
        )
        of.tl.ash(counts)
    rising = counts.var_names[counts.var["true_lfc_treated"] > 0.3]
    idle = counts.var_names[counts.var["true_lfc_treated"] == 0][::10]
    net = pd.concat(
        pd.DataFrame({"source": name, "target": genes})
        for name, genes in [("rising", rising), ("idle", idle)]
    )

    effects = of.get.matrix(counts)
    assert list(effects.index) == ["B", "NK", "T"]
    assert effects.iloc[0, 500:].isna().all()
    for group in effects.index:
        tested = effects.loc[[group]].dropna(axis="columns")
        with warnings.catch_warnings(action="ignore"):
            scores = decoupler.mt.ulm(tested, net, empty=False)[0].loc[group]
        results = of.get.results(counts, group=group).query("status == 'ok'")
        is_member = results.gene.isin(rising)
        expected = stats.ttest_ind(results.lfc[is_member], results.lfc[~is_member]).statistic
        assert scores["rising"] == pytest.approx(expected, rel=1e-4)
        assert scores["rising"] > 5 > abs(scores["idle"])


def test_a_matrix_by_symbol_keeps_its_columns_apart(ranked):
    ranked.var["symbol"] = ["A", "A", None, *ranked.var_names[3:].str.upper()]
    of.tl.ash(ranked)
    with any_warnings():
        found = of.get.matrix(ranked, "ash", "svalue", gene_symbols="symbol")
    assert list(found.columns[:4]) == ["gene0", "gene1", "gene2", "GENE3"]
    assert_array_equal(found.loc["NK"], ranked.var["ash_svalue_NK"])
    with pytest.raises(of.InputError, match="field must be one of"):
        of.get.matrix(ranked, field="nope")


def test_symbols_stand_beside_identifiers_also_for_genes_only_in_raw(ranked):
    ranked.var["feature_name"] = ranked.var["mine"] = ranked.var_names.str.upper()
    ranked.raw = ranked.copy()
    sc.tl.rank_genes_groups(ranked, "cell_type")
    of.tl.ash(adata := ranked[:, :400].copy())
    for column in (None, "mine"):
        results = of.get.results(adata, group="B", gene_symbols=column)
        assert results.columns[2] == (column or "feature_name")
        assert list(results.iloc[:, 2]) == list(ranked.var["mine"])
    with pytest.raises(of.InputError, match="gene_symbols='nope' isn't a column"):
        of.get.results(adata, gene_symbols="nope")


def test_a_mapping_of_tables_gives_each_the_fit_that_it_has_alone():
    edger = of.read_table(REFERENCE / "tables" / "edger_qlf.csv")
    tables = {"B": deseq2()[::-1], 7: edger.assign(baseMean=2**edger.logCPM)}
    adata = with_genes(deseq2())
    with any_warnings() as notices:
        of.tl.ash(adata, tables, covariates="baseMean")
    assert [notice.group for notice in notices if notice.kind == "approximate se"] == ["7"]
    for name, table in tables.items():
        with any_warnings():
            alone = of.fit_table(table, covariates="baseMean").ash_lfc
        assert_allclose(adata.var[f"ash_lfc_{name}"], alone.reindex(adata.var_names), atol=1e-5)
    for source, message in [
        ({}, "must map"),
        ({"a": deseq2()[["baseMean"]]}, "Group 'a': No test"),
    ]:
        with pytest.raises(of.InputError, match=message):
            of.tl.ash(adata, source)


def test_scanpys_view_keeps_pts_through_a_refit_and_a_file(ranked, tmp_path):
    sc.tl.rank_genes_groups(ranked, "cell_type", pts=True)
    of.tl.ash(ranked)
    of.tl.ash(ranked, "ash", key_added="again")
    read = saved_and_read(ranked, tmp_path / "a.h5ad")
    view = sc.get.rank_genes_groups_df(read, "B", key="again").set_index("names")
    seen = (ranked[ranked.obs["cell_type"] == "B"].to_df() > 0).mean()
    assert_allclose(view.pct_nz_group[seen.index], seen)


def test_scanpys_scores_do_not_tie_where_error_rates_underflow():
    effect = np.r_[np.arange(40.0, 60), np.random.default_rng(0).normal(size=500)]
    adata = anndata.AnnData(var=pd.DataFrame({"effect": effect, "se": 1.0}).rename(index=str))
    of.tl.ash(adata)
    view = sc.get.rank_genes_groups_df(adata, "all", key="ash")
    assert_allclose(view.scores[:20], effect[19::-1], rtol=0.01)


@pytest.mark.parametrize(("spread", "is_misleading"), [(1.5, True), (4, False)])
def test_a_list_by_q_value_with_many_wrong_signs_is_warned_of(spread, is_misleading):
    rng = np.random.default_rng(0)
    truth = rng.normal(0, spread, 20_000) * (np.arange(20_000) < 19_000 * is_misleading + 1000)
    with any_warnings() as notices:
        fitted = of.fit_table(pd.DataFrame({"effect": rng.normal(truth), "se": 1.0}))
    assert (fitted.ash_svalue[fitted.ash_qvalue <= 0.05].max() > 0.1) == is_misleading
    assert any("Choose genes by s-value" in notice.text for notice in notices) == is_misleading
