"""A table's rows and its scale are what they seem, or the user hears of it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import omicsfdr as of
from tests.sources.made_up_tables import likelihood_ratio, wald
from tests.support import any_warnings, default_ash, with_genes

CLEAN = wald(1000)
LOG2, SE, Z, P = CLEAN.to_numpy().T
LN, LN_SE, GENES = LOG2 * np.log(2), SE * np.log(2), CLEAN.index
EXPECTED = default_ash(LOG2, SE).mean


def fit(table, method="ash", **options):
    """The fitted table, and the warnings by kind."""
    table = pd.DataFrame(table) if isinstance(table, dict) else table
    with any_warnings() as notices:
        fitted = of.fit_table(table, method, **options)
    return fitted, {one.kind: one.text for one in notices if one.is_warning}


def stacked(effect, se, **columns):
    genes, groups = effect.shape
    names = {"gene": [f"g{n}" for n in range(genes)] * groups}
    names["contrast"] = np.repeat([f"c{n}" for n in range(groups)], genes)
    numbers = {"effect": effect.T.ravel(), "se": np.broadcast_to(se, effect.shape).T.ravel()}
    return pd.DataFrame(names | numbers | columns)


def shared_effects(genes=1000, groups=3):
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(genes, 1)) * (rng.random((genes, 1)) < 0.2)
    return truth + rng.normal(0, 0.4, (genes, groups))


@pytest.mark.parametrize(
    "table",
    [
        {"avg_logFC": LOG2, "p_val": P, "de_family": "pseudobulk", "de_method": "edgeR"},
        {"logFC_KO": LOG2, "SE_KO": SE, "P_KO": P},
        {"gene_id": GENES, "logFC_KO": LOG2, "se_KO": SE, "p_KO": P},
        {"cluster_id": "B", "beta": LOG2, "stat": Z, "p_val0": P, "p_val": P},
        {"variable": GENES, "p_value": P, "t_value": Z, "sd": SE, "log_fc": LOG2},
        {"variable": GENES, "p_value": P, "log_fc": LOG2},
        {"p_val": P, "avg_diff": LOG2, "pct.1": 0.5},
    ],
)
def test_a_base_that_the_columns_do_not_fix_is_warned_of_until_it_is_named(table):
    fitted, warned = fit({"gene": GENES} | table)
    assert_allclose(fitted.filter(regex="^ash_lfc(_KO)?$").squeeze(), EXPECTED, atol=1e-5)
    assert "log_base" in warned["log base"]
    assert "log base" not in fit({"gene": GENES} | table, log_base=2)[1]


def test_a_lone_heading_of_a_tool_keeps_its_conversion_with_a_warning():
    fitted, warned = fit({"gene": GENES, "avg_logFC": LN, "p_val": P})
    assert_allclose(fitted.ash_lfc, EXPECTED, atol=1e-5)
    assert "taken for natural logs" in warned["log base"]


def test_glmgampois_f_and_its_df_are_used():
    columns = {"pval": stats.f.sf(Z**2, 1, 12), "f_statistic": Z**2, "df1": 1, "df2": 12.0}
    fitted, warned = fit({"name": GENES, **columns, "lfc": LOG2})
    assert_allclose(fitted.ash_lfc, default_ash(LOG2, SE, df=12, family="uniform").mean, atol=1e-6)
    assert not warned


@pytest.mark.parametrize(
    "table",
    [
        {"cluster_id": "B", "logFC": LOG2, "unshrunk.logFC": LOG2, "p_val": P},
        {"pval": P, "log2fc": LN, "mean": 5.0, "zero_mean": False, "grad": 0.0, "ll": -99.0},
        {"pval": P, "f_statistic": stats.f.isf(P, 3, 12), "df1": 3, "df2": 12, "lfc": LOG2},
    ],
)
def test_tests_of_other_questions_are_for_qvalue_only(table):
    with pytest.raises(of.InputError, match=r"threshold|several coefficients"):
        fit({"gene": GENES} | table)
    assert fit({"gene": GENES} | table, "qvalue")[0].qvalue_qvalue.notna().all()


def test_a_refusal_lists_the_numbers_that_it_passed_over():
    with pytest.raises(of.InputError, match=r"'shift'.*effect="):
        fit({"gene": GENES, "pvalue": P, "shift": LOG2, "note": "x"})


def test_counts_beside_a_test_of_many_levels_come_from_one_test():
    adata = with_genes(table := likelihood_ratio(1000, 0, 0.2, 5))
    with pytest.warns(of.OmicsFDRWarning, match="5 coefficients.*different questions"):
        of.tl.ash(adata, table)
    of.tl.qvalue(adata, table)
    for key, pvalue in ("ash", P), ("qvalue", table.pvalue):
        expected = np.sum(stats.false_discovery_control(pvalue) <= 0.05)
        assert of.get.summary(adata, key).calls_bh[0] == expected


@pytest.mark.parametrize(
    "table",
    [
        {"avg_log2FC": LOG2, "p_val": stats.norm.sf(Z)},
        {"logFC": LOG2, "logCPM": 5.0, "PValue": stats.norm.cdf(Z)},
        {"logFC": LOG2, "auc": 0.5, "pval": stats.norm.sf(Z)},
    ],
)
def test_one_sided_p_values_are_noticed_under_any_names(table):
    # Read as two-sided, falls would shrink to nothing. The largest have p = 1, and move the prior.
    error = np.abs(fit({"gene": GENES} | table)[0].ash_lfc / EXPECTED - 1)[Z < -3]
    assert error.median() < 0.05
    assert error.max() < 0.5


def test_an_intercept_is_left_out():
    rows = {"id": GENES, "estimate": LN, "std_err": LN_SE, "test_val": Z, "p_value": P}
    effects = pd.DataFrame(rows).assign(term="armdrug")
    intercepts = effects.assign(term="(Intercept)", estimate=4.0, p_value=0.0)
    fitted = fit(pd.concat([intercepts, effects], ignore_index=True))[0]
    assert_allclose(fitted.ash_lfc, np.r_[np.full(1000, np.nan), EXPECTED], atol=1e-6)
    assert set(fitted.ash_status[:1000]) == {"not tested"}


@pytest.mark.parametrize(
    ("column", "marks"),
    [("convergence", (1, -30)), ("status", ("OK", "FAIL")), ("betaConv", (True, False))],
)
def test_rows_that_the_tool_marks_as_failed_are_left_out(column, marks):
    failed = CLEAN[:15].assign(log2FoldChange=6.0).rename(index="x{}".format)
    fitted = fit(pd.concat([CLEAN, failed]).assign(**{column: np.repeat(marks, [1000, 15])}))[0]
    assert_allclose(fitted.ash_lfc[:1000], EXPECTED)
    assert set(fitted.ash_status[1000:]) == {"failed fit"}


@pytest.mark.parametrize("name", ["Total", "__no_feature", "units"])
def test_a_row_of_totals_or_units_is_named_and_left_out(name, tmp_path, caplog):
    table = CLEAN.astype(object)
    table.loc[name] = ["log2", "log2", "z", "prob"] if name == "units" else CLEAN.sum()
    table.to_csv(path := tmp_path / "table.csv")
    fitted = of.fit_table(path)
    assert_allclose(fitted.ash_lfc, [*EXPECTED, np.nan], atol=1e-9)
    assert f"row 1,001 ('{name}')" in caplog.text


def test_a_stray_row_of_numbers_is_named():
    with pytest.raises(of.InputError, match=r"'all together'.*remove it"):
        fit(pd.concat([CLEAN, CLEAN.sum().to_frame("all together").T]))


@pytest.mark.parametrize("column", ["padj", "baseMean", "stat"])
def test_text_in_a_column_that_is_not_needed_refuses_nothing(column):
    assert_allclose(fit(CLEAN.assign(**{column: ["<0.001", 0.5] * 500}))[0].ash_lfc, EXPECTED)


def test_fits_that_stalled_next_to_zero_are_no_filter():
    effect = np.r_[LOG2[:-45], -np.linspace(1.3e-5, 1.8e-5, 45)]
    assert fit({"effect": effect, "se": SE})[0].ash_lfc.notna().all()


def test_p_values_of_one_that_are_made_here_stay_tests():
    lfc = Z + np.random.default_rng(0).normal(0, 1.2, 1000)
    down, up = stats.norm.cdf(Z), stats.norm.sf(Z)
    fitted = fit({"id": GENES, "neg|p-value": down, "neg|lfc": lfc, "pos|p-value": up}, "qvalue")[0]
    bh = stats.false_discovery_control(np.minimum(1, 2 * np.where(lfc > 0, up, down)))
    assert np.median((fitted.qvalue_qvalue / bh)[bh < 0.1]) > 0.8


def test_large_effects_at_a_floor_keep_their_size_and_add_no_calls():
    effect = np.r_[-8, LOG2[1:]]
    pvalue = np.maximum(2 * stats.norm.sf(np.abs(effect / SE)), 5e-5)
    stat = effect / SE * np.random.default_rng(0).uniform(0.5, 1.8, 1000)
    fitted = fit(
        {"test_id": GENES, "log2(fold_change)": effect, "test_stat": stat, "p_value": pvalue}
    )[0]
    assert fitted.ash_lfc[0] < -7
    assert np.sum(fitted.ash_svalue <= 0.05) <= 1.05 * np.sum(
        default_ash(effect, SE).svalue <= 0.05
    )


def test_a_refusal_of_seurats_table_names_min_pct():
    with pytest.raises(of.InputError, match=r"min\.pct = 0"):
        fit({"avg_log2FC": LOG2[P < 0.3], "p_val": P[P < 0.3]})


@pytest.mark.parametrize("filler", [1e6, 100, 10])
def test_gaps_that_are_filled_for_mashr_are_gaps(filler):
    effect = shared_effects()
    is_gap = np.random.default_rng(1).random(effect.shape) < 0.3
    filled, missing = (
        (np.where(is_gap, fill[0], effect), np.where(is_gap, fill[1], 0.4))
        for fill in [(0, filler), (np.nan, np.nan)]
    )
    assert_array_equal(*(fit(stacked(*one), "mash")[0].mash_lfsr for one in (filled, missing)))
    assert_array_equal(
        *(of.stats.mash(*one, patterns="canonical").lfsr for one in (filled, missing))
    )


def test_genes_are_paired_across_groups_by_identity_alone():
    table = stacked(shared_effects(), 0.4)
    expected = fit(table, "mash")[0].mash_lfc
    symbols = table.gene.mask(table.index % 1000 < 200, None).mask(table.index % 50 == 7, "Y_RNA")
    shuffled = table.assign(symbol=symbols).sort_values(["contrast", "effect"])
    by_row_names = fit(shuffled.set_index("gene").rename_axis(None), "mash")[0].mash_lfc
    assert_allclose(by_row_names, expected[shuffled.index], atol=0.02)

    is_unnamed = symbols.isna() | (symbols == "Y_RNA")
    apart = fit(table.assign(gene=table.gene.mask(is_unnamed, table.index.astype(str))), "mash")[0]
    by_symbols = fit(shuffled.drop(columns="gene"), "mash")[0].mash_lfc
    assert_allclose(by_symbols, apart.mash_lfc[shuffled.index], atol=0.02)


def test_groups_with_no_genes_in_common_are_refused_by_mash():
    table = stacked(shared_effects(), 0.4)
    table.loc[table.contrast == "c1", "gene"] += ".1"
    with pytest.raises(of.InputError, match="of those in 'c1' are in any other group"):
        fit(table, "mash")


@pytest.mark.parametrize(("groups", "level"), [(6, 0.01), (3, 0.05), (12, 0.05)])
def test_genes_that_are_significant_in_any_group_are_refused(groups, level):
    z = np.random.default_rng(0).normal(size=(8000, groups))
    assert fit(stacked(z[:2000], 1), "qvalue")[0].qvalue_qvalue.notna().all()
    with pytest.raises(of.InputError, match="top genes only"):
        fit(stacked(z[(2 * stats.norm.sf(np.abs(z)) < level).any(axis=1)], 1), "mash")


@pytest.mark.parametrize("conditions", [3, 5])
def test_every_pair_of_conditions_is_refused_by_mash(conditions):
    means = shared_effects(groups=conditions) * np.arange(1, conditions + 1)
    first, second = np.triu_indices(conditions, 1)
    with pytest.raises(of.InputError, match=r"sum of those.*one reference"):
        fit(stacked(means[:, second] - means[:, first], 1), "mash")
    assert fit(stacked(means[:, 1:] - means[:, :1], 1), "mash")[0].mash_lfc.notna().all()


def test_a_given_correlation_is_used_as_it_is():
    rng, calls = np.random.default_rng(0), []
    truth = np.c_[rng.normal(0, 1.5, 1500) * (rng.random(1500) < 0.2), np.zeros(1500)]
    noise = rng.normal(size=(1500, 2))
    for rho in 0.94, 0.96, 0.99:
        given = np.array([[1, rho], [rho, 1]])
        effect = truth + noise @ np.linalg.cholesky(given).T
        found = of.stats.mash(effect, 1.0, correlation=given, patterns="canonical")
        assert_allclose(found.correlation, given)
        calls.append(np.sum(found.svalue <= 0.05))
    assert calls == sorted(calls)
