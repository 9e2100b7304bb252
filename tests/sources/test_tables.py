"""Each tool's layout, and the guards against tables that would mislead."""

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats as distributions
from statsmodels.stats.multitest import multipletests

import omicsfdr as of
from tests.support import (
    REFERENCE,
    any_warnings,
    default_ash,
    deseq2,
    normal_means,
    real_path,
    warning_kinds,
    with_genes,
)

METHODS = ["ash", "cash", "locfdr", "qvalue"]


def table_of(name):
    return of.read_table(REFERENCE / "tables" / name)


def fit(table, method="ash", **options):
    with any_warnings():
        return of.fit_table(table, method, **options)


def inputs(table):
    """What the methods are given: the stored raw columns."""
    adata = with_genes(table.rename(index=str))
    with any_warnings():
        of.tl.qvalue(adata, table.rename(index=str))
    return of.get.results(adata, "qvalue"), adata.uns["qvalue"]["params"]


def bh(p):
    return multipletests(p, method="fdr_bh")[1]


def test_the_table_comes_back_untouched_with_columns_added(caplog):
    table = deseq2().assign(note="mine").sample(frac=1, random_state=0)
    table.index = np.resize(table.index[:2400], 2500)
    before = table.copy()
    fitted = of.fit_table(table, level=0.9)
    pd.testing.assert_frame_equal(table, before)
    pd.testing.assert_frame_equal(fitted.iloc[:, :7], before)
    expected = default_ash(table.log2FoldChange.where(table.pvalue.notna()), table.lfcSE)
    assert_array_equal(fitted.ash_lfsr, expected.lfsr)
    assert_array_equal(fitted.ash_lfc_upper, expected.interval(0.9)[1])
    assert caplog.text.count("DESeq2 layout: effect = 'log2FoldChange', se = 'lfcSE'") == 1
    with pytest.raises(of.InputError, match="already has 'ash_lfc'"):
        of.fit_table(fitted)
    assert "again_lfc" in of.fit_table(fitted, key_added="again")


@pytest.mark.parametrize("method", METHODS)
def test_missing_values_in_deseq2(method):
    table = deseq2()
    table.iloc[0, 4:] = np.nan  # A Cook's outlier.
    table.iloc[1, 5] = np.nan  # Independent filtering.
    table.iloc[2] = [0, *[np.nan] * 5]
    table.iloc[3] = [0, 0, 0, 0, 1, 1]
    table.iloc[4] = [5, *[np.nan] * 5]
    fitted = fit(table, method)
    assert list(fitted[f"{method}_status"][:5]) == [
        "missing pvalue",
        "ok",
        "no counts",
        "no counts",
        "missing value",
    ]
    assert fitted[f"{method}_qvalue"].isna().equals(fitted[f"{method}_status"] != "ok")


def test_limma_gives_exact_standard_errors_and_degrees_of_freedom():
    table = table_of("limma.csv")
    found, params = inputs(table)
    assert_allclose(found.se_raw, table.logFC / table.t)
    assert found.df.nunique() == 1
    assert_allclose(2 * distributions.t.sf(table.t.abs(), found.df), table["P.Value"], rtol=1e-4)
    assert params["standard_errors"] == "effect / statistic"


@pytest.mark.parametrize("with_se", [False, True])
def test_degrees_of_freedom_that_differ_by_gene_are_recovered(with_se):
    _, effect, se = normal_means()
    df = np.random.default_rng(0).uniform(4, 20, 2000)
    table = pd.DataFrame(
        {"logFC": effect, "P.Value": 2 * distributions.t.sf(np.abs(effect / se), df)}
    )
    found, params = inputs(table.assign(se=se) if with_se else table.assign(t=effect / se))
    telling = table["P.Value"] < 0.7
    assert_allclose(found.df[telling], df[telling], rtol=1e-4)
    assert params["uniform_null"]


@pytest.mark.parametrize("name", ["edger_lrt.csv", "edger_qlf.csv"])
def test_edger_gets_approximate_standard_errors_and_says_so(name):
    table = table_of(name)
    table.iloc[0, 3] = 0
    table.iloc[-1, [0, 2, 3]] = 0, 0, 1
    found, params = inputs(table)
    assert_allclose(
        found.se_raw[1:-1], (table.logFC.abs() / distributions.norm.isf(table.PValue / 2))[1:-1]
    )
    assert params["standard_errors"] == "approximate"
    with pytest.warns(of.OmicsFDRWarning, match="approximate"):
        fitted = of.fit_table(table)
    assert fitted.ash_lfsr.iloc[0] < 1e-100
    assert fitted.ash_lfsr.iloc[-1] > 0.5


def tools():
    _, effect, se = normal_means(600)
    z, genes = effect / se, [f"g{i}" for i in range(600)]
    p = 2 * distributions.norm.sf(np.abs(z))
    bonferroni = np.minimum(600 * p, 1)
    columns = {
        "DESeq2": {"GENE_ID": genes, "log2foldchange": effect, " LFCSE": se, "PVALUE": p},
        "DESeq2 in Galaxy": {"GeneID": genes, "log2(FC)": effect, "StdErr": se, "P-value": p},
        "Seurat": {"p_val": p, "avg_log2FC": effect, "p_val_adj": bonferroni, "gene": genes},
        "Seurat before version 4": {"p_val": p, "avg_logFC": effect * np.log(2), "gene": genes},
        "pertpy": {
            "variable": genes,
            "log_fc": effect,
            "lfcSE": se,
            "p_value": p,
            "contrast": None,
        },
        "muscat": {"gene": genes, "cluster_id": "B", "logFC": effect, "t": z, "p_val": p},
        "limma": {"assay": "B", "ID": genes, "logFC": effect, "t": z, "P.Value": p, "z.std": z},
        "plain": {"effect": effect, "se": se},
    }
    return {tool: pd.DataFrame(table) for tool, table in columns.items()}, default_ash(effect, se)


@pytest.mark.parametrize("tool", tools()[0])
def test_every_layout_gives_the_same_fit(tool):
    tables, expected = tools()
    fitted = fit(tables[tool])
    assert fitted.attrs["omicsfdr"]["params"]["layout"] == tool
    assert_allclose(fitted.ash_lfc, expected.mean, atol=1e-6)


@pytest.mark.parametrize(
    ("tool", "column"),
    [
        ("Seurat", "cluster"),
        ("muscat", "cluster_id"),
        ("muscat", "contrast"),
        ("limma", "assay"),
        ("pertpy", "contrast"),
        ("DESeq2", "Cell type"),
    ],
)
def test_a_group_column_gives_one_fit_for_each_value(tool, column):
    table = tools()[0][tool]
    parts = [table.assign(**{column: 1}), table[table.index % 3 > 0].assign(**{column: "b"})]
    stacked = pd.concat(parts, ignore_index=True)
    fitted = fit(stacked.sample(frac=1, random_state=0)).sort_index()
    assert_allclose(fitted.ash_lfsr, pd.concat(map(fit, parts)).ash_lfsr, atol=1e-6)


def test_an_annotation_named_group_does_not_split_and_unknown_stacking_warns():
    table = deseq2()
    assert_array_equal(fit(table.assign(group=table.stat > 0)).ash_lfsr, fit(table).ash_lfsr)
    stacked = pd.concat([table.assign(day=1), table.assign(day=2)])
    with pytest.warns(of.OmicsFDRWarning, match="group_column="):
        of.fit_table(stacked)
    chosen = of.fit_table(stacked, group_column="day", groups="2")
    assert_array_equal(chosen.ash_lfsr, np.r_[np.full(2500, np.nan), fit(table).ash_lfsr])
    assert set(chosen.ash_status[:2500]) == {"group not fitted"}


def test_a_group_that_cannot_be_fitted_does_not_lose_the_others():
    table = pd.DataFrame(
        {"z": np.random.default_rng(0).normal(size=2010), "set": ["big"] * 2000 + ["tiny"] * 10}
    )
    with pytest.warns(of.OmicsFDRWarning, match="'tiny': locfdr has no result.*too few"):
        fitted = of.fit_table(table, "locfdr", group_column="set")
    assert fitted.locfdr_lfdr.notna().equals(table.set == "big")


def test_a_contrast_column_splits_whatever_the_identifiers_and_blocks_warn():
    table = deseq2().reset_index(drop=True)
    parts = [table.assign(contrast="a"), table[:700].assign(contrast="b")]
    stacked = pd.concat(parts, ignore_index=True)
    assert_array_equal(fit(stacked).ash_lfsr, pd.concat(map(fit, parts)).ash_lfsr)
    with pytest.warns(of.OmicsFDRWarning, match="blocks by 'cluster'"):
        of.fit_table(stacked.rename(columns={"contrast": "cluster"}))
    with_top_genes = pd.concat([parts[0], parts[1].query("pvalue < 0.01")])
    assert_array_equal(
        of.fit_table(with_top_genes, groups="a").ash_lfsr[:2500], fit(table).ash_lfsr
    )


def test_naming_one_column_keeps_the_others_and_their_units():
    tables, expected = tools()
    seurat = tables["Seurat before version 4"].rename(columns={"p_val": "raw"})
    assert_allclose(fit(seurat, effect="avg_logFC", pvalue="raw").ash_lfc, expected.mean, atol=1e-6)
    renamed = deseq2().rename(columns={"log2FoldChange": "mine"})
    assert_array_equal(fit(renamed, effect="mine").ash_lfc, fit(deseq2()).ash_lfc)
    with any_warnings() as notices:
        of.fit_table(deseq2(), "qvalue", pvalue="padj", force=True)
    assert "adjusted twice" in warning_kinds(notices)


@pytest.mark.parametrize(
    "columns", [["logFC", "logCPM", "F", "PValue"], ["logFC", "logCPM", "PValue"]]
)
def test_a_p_value_rounded_to_zero_is_not_overwhelming_evidence(columns):
    table = table_of("edger_qlf.csv")[columns]
    with any_warnings() as notices:
        rounded = of.fit_table(table.round(3))
    assert "rounded p-values" in warning_kinds(notices)
    assert rounded.ash_lfsr.min() > 1e-10
    lost = table.PValue.to_numpy() < 5e-4
    exact, found = (inputs(one)[0].z.abs()[lost] for one in (table, table.round(3)))
    if "F" in columns:
        # edgeR gives a gene with no counts in one group fewer df, which only its p-value told.
        usual_df = np.isclose(distributions.f.sf(table.F, 1, 8.881), table.PValue, 0.01, 0)[lost]
        assert (~usual_df).sum() == 1
        assert_allclose(found[usual_df], exact[usual_df], atol=0.01)
    else:
        assert (found <= exact).all()


def test_columns_by_name_or_number():
    table, expected = deseq2().set_axis(list("abcdef"), axis="columns"), fit(deseq2()).ash_lfc
    assert_array_equal(fit(table, effect="b", se="C", pvalue="e").ash_lfc, expected)
    assert_array_equal(fit(table, effect=3, se="4", pvalue=6).ash_lfc, expected)
    assert_array_equal(fit(table.reset_index(), effect=3, se=4, pvalue=6).ash_lfc, expected)
    # Another contrast's columns mustn't be checked against the first one's p-values.
    wide = deseq2().assign(other=lambda t: t.log2FoldChange.to_numpy()[::-1])
    assert_array_equal(
        fit(wide, effect="other", se="lfcSE").ash_lfc, default_ash(wide.other, wide.lfcSE).mean
    )


def test_scanpys_table_is_fitted_on_the_z_scale(caplog):
    z = normal_means()[1]
    table = pd.DataFrame(
        {"scores": z, "logfoldchanges": 30.0, "pvals": 2 * distributions.norm.sf(np.abs(z))}
    )
    fitted = of.fit_table(table)
    assert "ash_lfc" not in fitted
    assert_array_equal(fitted.ash_lfsr, default_ash(z, 1).lfsr)
    assert "pass the AnnData or h5ad" in caplog.text


FILTERS = {
    "padj": lambda t: t[t.padj < 0.05],
    "raw p": lambda t: t[t.pvalue < 0.05].drop(columns="padj"),
    "top 10": lambda t: t.nsmallest(10, "pvalue"),
    "top 80%": lambda t: t.nsmallest(2000, "pvalue"),
    "padj made afresh": lambda t: t[t.pvalue < 0.01].assign(padj=lambda s: bh(s.pvalue)),
    "fold change": lambda t: t[t.log2FoldChange.abs() > 0.25],
    "one stray row": lambda t: t[(t.pvalue < 0.05) | (t.pvalue == t.pvalue.max())],
    "thinning out": lambda t: t[
        t.pvalue.rank() < 1500 * np.random.default_rng(0).lognormal(-0.7, 0.4, 2500)
    ],
    "up only": lambda t: t[t.log2FoldChange > 0],
    "no p-values": lambda t: t[t.stat.abs() > 2][["log2FoldChange", "lfcSE"]],
}


@pytest.mark.parametrize("name", FILTERS)
def test_selected_genes_are_refused_from_every_source_unless_forced(name):
    table = FILTERS[name](deseq2())
    calls = [
        lambda: of.tl.cash(anndata.AnnData(var=table)),
        lambda: of.tl.qvalue(with_genes(table), table),
    ]
    for call in [*calls, lambda: of.fit_table(table)]:
        with pytest.raises(of.InputError, match=r"top genes only.*Export them all.*force=True"):
            call()
    with any_warnings() as notices:
        assert of.fit_table(table, force=True).ash_lfc.notna().any()
    assert "top genes only" in warning_kinds(notices)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("rows", "sd"), [(20, 1), (60, 3), (300, 20), (5000, 50)])
def test_a_complete_table_with_strong_signal_is_accepted(rows, sd, seed):
    effect = np.random.default_rng(seed).normal(0, sd, rows)
    assert fit(pd.DataFrame({"effect": effect / sd, "se": 1 / sd})).ash_lfc.notna().all()


def test_a_subset_that_was_not_chosen_by_significance_is_accepted():
    assert len(fit(deseq2().query("baseMean > 500"))) > 100


@pytest.mark.parametrize("digits", ["%.2f", "%.3f", "%.3g"])
@pytest.mark.parametrize("name", ["deseq2.csv", "limma.csv"])
def test_rounding_is_not_taken_for_shrinkage_or_a_threshold(name, digits):
    table = table_of(name)
    with any_warnings() as notices:
        fitted = of.fit_table(table.map(lambda value: float(digits % value)))
    assert warning_kinds(notices) <= {"rounded p-values"}
    assert fitted.attrs["omicsfdr"]["params"]["uniform_null"]
    assert (fitted.ash_lfsr - fit(table).ash_lfsr).abs().median() < 0.02


def test_shrunk_tables_serve_only_the_methods_that_need_p_values():
    shrunk = table_of("deseq2_already_shrunk.tsv")
    kept_stat = deseq2().assign(log2FoldChange=lambda t: t.log2FoldChange / (1 + t.lfcSE**2))
    for table in (shrunk, kept_stat):
        for method in ("ash", "cash"):
            with pytest.raises(of.InputError, match="already shrunk"):
                of.fit_table(table, method)
    assert_allclose(fit(shrunk, "qvalue").qvalue_qvalue, fit(deseq2(), "qvalue").qvalue_qvalue)
    assert_allclose(
        fit(shrunk, "locfdr").locfdr_lfdr, fit(deseq2(), "locfdr").locfdr_lfdr, atol=0.02
    )
    with pytest.raises(of.InputError, match="already shrunk"):
        of.fit_table(shrunk.rename(columns={"pvalue": "svalue"}))
    adata = with_genes(deseq2())
    with any_warnings():
        of.tl.qvalue(adata, shrunk)
    with pytest.raises(of.InputError, match="already shrunk"):
        of.tl.ash(adata, "qvalue")


def thresholded_as_deseq2_does_today():
    table = deseq2()
    size, se = table.log2FoldChange.abs(), table.lfcSE
    p = distributions.norm.sf((size - 0.5) / se) + distributions.norm.sf((size + 0.5) / se)
    return table.assign(pvalue=table.pvalue * 0 + p, padj=np.nan)


def lrt_on_three_levels():
    table = deseq2()
    stat = table.stat**2 + np.random.default_rng(0).chisquare(2, 2500)
    return table.assign(
        stat=stat, pvalue=table.pvalue * 0 + distributions.chi2.sf(stat, 3), padj=np.nan
    )


@pytest.mark.parametrize(
    ("table", "uniform_null"),
    [
        (table_of("deseq2_lrt.csv"), True),
        (lrt_on_three_levels(), True),
        (table_of("deseq2_lfc_threshold.csv"), False),
        (thresholded_as_deseq2_does_today(), False),
    ],
)
def test_other_deseq2_tests_keep_their_effects_and_standard_errors(table, uniform_null):
    assert_allclose(fit(table).ash_lfc, fit(deseq2()).ash_lfc, atol=1e-4)
    assert_allclose(
        fit(table, "locfdr").locfdr_lfdr, fit(deseq2(), "locfdr").locfdr_lfdr, atol=1e-3
    )
    with any_warnings() as notices:
        fitted = of.fit_table(table, "qvalue", covariates="baseMean").dropna(subset="pvalue")
    assert ("threshold test" not in warning_kinds(notices)) == uniform_null
    if not uniform_null:
        assert_allclose(fitted.qvalue_qvalue, bh(fitted.pvalue))


@pytest.mark.parametrize("tool", ["limma", "edgeR"])
def test_threshold_tests_without_standard_errors_give_only_bh(tool):
    if tool == "limma":
        table = table_of("limma.csv").drop(columns=["B", "adj.P.Val"])
        table["t"] *= np.maximum(1 - 0.3 / table.logFC.abs(), 0)
    else:
        table = table_of("edger_qlf.csv").rename(columns={"F": "unshrunk.logFC"})
    with pytest.raises(of.InputError, match="fold-change threshold"):
        of.fit_table(table)
    assert_allclose(fit(table, "qvalue").qvalue_qvalue, bh(table.filter(regex="^P").iloc[:, 0]))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t[["baseMean"]], {}, "No test results were recognised"),
        (lambda t: t[["baseMean", "padj"]], {}, "only adjusted p-values"),
        (lambda t: t[["pvalue"]], {}, "needs the direction"),
        (lambda t: t[:0], {}, "no rows"),
        (lambda t: t.assign(pvalue=-np.log10(t.pvalue)), {}, r"outside \[0, 1\]"),
        (lambda t: t.assign(lfcSE=-t.lfcSE), {"method": "locfdr"}, "negative"),
        (lambda t: t.assign(pvalue=["0.1", "<0.001"] * 1250), {}, "row 2 has '<0.001'"),
        (lambda t: pd.concat([t, t.lfcSE], axis="columns"), {}, "Several columns"),
        (pd.DataFrame.copy, {"effect": "nope"}, "isn't a column"),
        (pd.DataFrame.copy, {"method": "bh"}, "method must be"),
        (pd.DataFrame.copy, {"link": "linear"}, "no option 'link'"),
        (pd.DataFrame.to_numpy, {}, "must be a DataFrame"),
    ],
)
def test_bad_tables_are_refused(change, options, message):
    with pytest.raises(of.InputError, match=message):
        of.fit_table(change(deseq2()), **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("name", "refusal"),
    [
        ("deseq2_kang_cd14_cr_endings.txt", "top genes only"),
        ("seurat_findallmarkers.csv", "top genes only"),
        ("deseq2_nfcore.tsv", None),
        ("deseq2_no_gene_ids.csv", None),
        ("deseq2_write_csv.csv", None),
        ("edger_qlf.csv", None),
        ("limma_annotated.csv", None),
        ("scanpy_rank_genes_groups_df.csv", None),
        ("seurat_findmarkers.csv", None),
    ],
)
def test_real_tables(name, refusal, method):
    table = of.read_table(real_path(f"tables/{name}"))
    if refusal:
        with pytest.raises(of.InputError, match=refusal):
            of.fit_table(table, method)
        return
    fitted = fit(table, method, **{"null": "theoretical"} if method == "locfdr" else {})
    pvalue = table.filter(regex="^(pvalue|PValue|P.Value|pvals|p_val)$").iloc[:, 0]
    assert (fitted[f"{method}_qvalue"].notna() == pvalue.notna()).mean() > 0.999
    assert fitted[f"{method}_qvalue"].iloc[pvalue.argmin()] < 0.1
