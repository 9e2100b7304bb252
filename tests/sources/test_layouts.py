"""Each tool's table, with the names and the scale that the tool gives it, means the same."""

import os
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import false_discovery_control, norm

import omicsfdr as of
from omicsfdr._sources.table.layouts import LAYOUTS
from omicsfdr.cli import main
from tests.sources.made_up_tables import objections, read, t_test, wald
from tests.support import ROOT, any_warnings, default_ash, with_genes

CLEAN = wald(300)
GENES = CLEAN.index.to_numpy()
LOG2, SE, Z, P = CLEAN.to_numpy().T
LN, LN_SE = LOG2 * np.log(2), SE * np.log(2)
EXPECTED = default_ash(LOG2, SE)
ASSUMED = "it was taken for log2"

TABLES = {
    "MAST": {
        "primerid": GENES,
        # The hurdle's p-value is from another test than the fold change's.
        "Pr(>Chisq)": np.minimum(P * 3, np.roll(P, 1) / 2 + 0.5),
        "coef": LOG2,
        "ci.hi": LOG2 + norm.ppf(0.975) * SE,
        "ci.lo": LOG2 - norm.ppf(0.975) * SE,
    },
    "sleuth": {"target_id": GENES, "pval": P, "b": LN, "se_b": LN_SE, "mean_obs": 3.0},
    "nebula": {
        "logFC_(Intercept)": -2.0,
        "logFC_cccase": LN,
        "se_(Intercept)": 0.1,
        "se_cccase": LN_SE,
        "p_(Intercept)": 1e-80,
        "p_cccase": P,
        "gene_id": np.arange(300),
        "gene": GENES,
    },
    "presto": {
        "feature": GENES,
        "group": "B",
        "logFC": LOG2,
        "statistic": 7,
        "auc": 0.5,
        "pval": P,
    },
    "diffxpy": {"gene": GENES, "pval": P, "log2fc": LN, "coef_mle": LN, "coef_sd": LN_SE},
    "Cuffdiff": {
        "test_id": GENES,
        "gene": "-",
        "status": "OK",
        "log2(fold_change)": LOG2,
        "test_stat": -Z,
        "p_value": np.maximum(P, 5e-5),
    },
    "MAGeCK RRA": {
        "id": GENES,
        "neg|p-value": norm.cdf(Z),
        "neg|lfc": LOG2,
        "pos|p-value": norm.sf(Z),
    },
    "MAGeCK MLE": {
        "Gene": GENES,
        "drug|beta": LN,
        "drug|z": Z,
        "drug|p-value": 0.5,
        "drug|wald-p-value": P,
    },
    "Perseus": {
        "N: -Log Student's T-test p-value A_B": -np.log10(P),
        "N: Student's T-test Difference A_B": LOG2,
        "N: Student's T-test Test statistic A_B": LOG2 / (SE + 1),
        "Gene names": GENES,
    },
    "MSstats": {
        "Protein": GENES,
        "Label": "T7-T1",
        "log10FC": LOG2 / np.log2(10),
        "SE": SE / np.log2(10),
        "pvalue": P,
    },
    "Seurat before version 4": {
        "gene": GENES,
        "ctl_p_val": P,
        "ctl_avg_logFC": LN,
        "ctl_pct.1": 0.5,
        "max_pval": 1,
    },
    "Monocle 3": {
        "id": GENES,
        "term": "drug",
        "estimate": LN,
        "std_err": LN_SE,
        "test_val": Z,
        "p_value": P,
    },
    "ANCOM-BC2": {"taxon": GENES, "lfc_b": LN, "se_b": LN_SE, "W_b": Z, "p_b": P},
    "muscat mmDS": {
        "gene": GENES,
        "cluster_id": "B",
        "beta": LN,
        "SE": LN_SE,
        "stat": Z,
        "p_val": P,
    },
    "pertpy with statsmodels": {"variable": GENES, "p_value": P, "sd": SE, "log_fc": LOG2},
    "plain": {"gene": GENES, "beta": LOG2, "z": Z},
}
TABLES = {tool: pd.DataFrame(columns) for tool, columns in TABLES.items()}


def fit(table, method="ash", **options):
    with any_warnings():
        return of.fit_table(table, method, **options)


@pytest.mark.parametrize("tool", TABLES)
def test_every_tools_table_gives_the_same_log2_fold_changes(tool):
    adata = with_genes(CLEAN[::-1])
    with any_warnings() as notices:
        of.tl.ash(adata, TABLES[tool])
    assert adata.uns["ash"]["params"]["layout"] == tool
    assert_allclose(adata.var.filter(like="ash_lfc").loc[GENES].squeeze(), EXPECTED.mean, atol=1e-6)
    follows_its_matrix = {"MAST", "presto", "Perseus", "pertpy with statsmodels", "plain"}
    doubts = [one.text for one in notices if one.is_warning and "approximate" not in one.text]
    assert [ASSUMED in text for text in doubts] == [True] * (tool in follows_its_matrix)


def test_nothing_of_one_layout_applies_to_another():
    limma = t_test(300).assign(b=1.0, beta=2.0, status="no", coef=0.5)
    assert_array_equal(read(limma)[0].effect, limma.logFC)
    for names in (["logFC", "se", "p"], ["A_logFC", "A_se", "A_p"], ["beta", "SE", "pval"]):
        assert_array_equal(read(pd.DataFrame(np.c_[LOG2, SE, P], columns=names))[0].effect, LOG2)
    renamed = TABLES["sleuth"].assign(mine=LOG2, its_se=SE)
    assert_array_equal(read(renamed, effect="mine", se="its_se")[0].effect, LOG2)
    assert_allclose(read(TABLES["diffxpy"], effect="log2fc")[0].effect, LOG2)


@pytest.mark.parametrize(("base", "factor"), [(2, 1), ("e", np.log(2)), (10, np.log10(2))])
def test_log_base_sets_the_scale_everywhere(base, factor, tmp_path, caplog):
    table = pd.DataFrame({"beta": LOG2 * factor, "se": SE * factor}, index=GENES)
    assert_allclose(of.fit_table(table, log_base=base).ash_lfc, EXPECTED.mean, atol=1e-6)
    adata = with_genes(table)
    for tool in (of.tl.ash, of.tl.qvalue):
        tool(adata, table, log_base=base)
        assert_allclose(of.get.results(adata, tool.__name__).set_index("gene").lfc_raw[GENES], LOG2)
    assert ASSUMED not in caplog.text
    with pytest.raises(of.InputError, match="is no table"):
        of.tl.ash(adata, "qvalue", log_base=base)
    table.to_csv(path := tmp_path / "table.csv")
    assert main(["ash", str(path), "-o", str(path), "--log-base", str(base)]) == 0
    assert_allclose(of.read_table(path).ash_lfc, EXPECTED.mean, atol=1e-6)


def test_log_base_overrides_a_layout_and_a_layout_can_be_named():
    assert_allclose(read(TABLES["sleuth"], log_base=2)[0].effect, LN)
    stripped = pd.DataFrame({"logFC": LN, "se": LN_SE, "p": P})
    assert_allclose(of.fit_table(stripped, layout="NEBULA").ash_lfc, EXPECTED.mean, atol=1e-6)
    renamed = stripped.set_axis(["x", "y", "pval"], axis="columns")
    fitted = of.fit_table(renamed, layout="sleuth", effect="x", se="y")
    assert_allclose(fitted.ash_lfc, EXPECTED.mean, atol=1e-6)
    with pytest.raises(of.InputError, match=r"layout must be one of.*'sleuth'"):
        of.fit_table(stripped, layout="sloth")
    with pytest.raises(of.InputError, match="log_base must be"):
        of.fit_table(stripped, log_base=3)


@pytest.mark.parametrize("layout", ["DESeq2", "DESeq2 in Galaxy"])
def test_galaxys_table_without_a_header_goes_by_either_name(layout):
    table = of.read_table(ROOT / "tests" / "reference" / "tables" / "deseq2_headerless.dat")
    with any_warnings():
        assert_array_equal(of.fit_table(table, layout=layout).ash_lfc, of.fit_table(table).ash_lfc)


RATIO = 2**LOG2
RATIOS = {
    "odds ratios": {"OR": RATIO, "LOG(OR)_SE": LN_SE},
    "an se of the ratio itself": {"effect": RATIO, "se": LN_SE * RATIO, "p": P},
    "an se in log2": {"effect": RATIO, "se": SE, "p": P},
    "no se": {"FoldChange": RATIO, "p": P},
    "mislabelled": {"logFC": RATIO, "p": P},
    "a halving as -2": {"effect": np.where(RATIO < 1, -1 / RATIO, RATIO), "p": P},
}


@pytest.mark.parametrize("name", RATIOS)
def test_ratios_are_refused_as_such_and_taken_as_linear(name):
    table = pd.DataFrame(RATIOS[name])
    for force in (False, True):
        with pytest.raises(of.InputError, match=r'holds ratios.*log_base="linear"'):
            of.fit_table(table, force=force)
    assert_allclose(fit(table, log_base="linear").ash_lfc, EXPECTED.mean, atol=1e-6)
    if "p" in table:
        assert_allclose(fit(table, "qvalue").qvalue_qvalue, fit(CLEAN, "qvalue").qvalue_qvalue)


def test_logs_are_not_taken_for_ratios():
    table = wald(2000)
    for least in (0, 0.5, 1):
        assert objections(table[table.log2FoldChange > least]) == ["top genes only"]
    assert objections(table[table.log2FoldChange.abs() > 1]) == ["top genes only"]
    with pytest.raises(of.InputError, match="aren't ratios"):
        of.fit_table(table, log_base="linear")


def test_cuffdiffs_untested_rows_get_a_status_and_stay_out_of_the_fit():
    tested = TABLES["Cuffdiff"].assign(sample_1="a", sample_2="b")
    placeholders = {"log2(fold_change)": 0, "test_stat": 0, "p_value": 1}
    untested = tested.assign(status=["NOTEST", "FAIL"] * 150, test_id=GENES + "x", **placeholders)
    fitted = of.fit_table(pd.concat([tested, untested], ignore_index=True))
    assert_allclose(fitted.ash_lfc[:300], EXPECTED.mean, atol=1e-6)
    assert set(fitted.ash_status[300:]) == {"not tested"}
    # Cuffdiff 2.1 and later sample their p-values, which then needn't fit the statistic.
    sampled = tested.assign(test_stat=Z / 2)
    with pytest.warns(of.OmicsFDRWarning, match="floor of 5e-05"):
        of.fit_table(sampled, "qvalue")


def test_one_side_of_mageck_can_be_tested_alone():
    table, names = TABLES["MAGeCK RRA"], {"effect": "neg|lfc", "pvalue": "neg|p-value"}
    assert_allclose(fit(table, **names).ash_lfc, EXPECTED.mean, atol=1e-6)
    expected = false_discovery_control(norm.cdf(Z))
    assert_allclose(fit(table, "qvalue", **names).qvalue_qvalue, expected)


def test_a_tools_columns_may_have_been_given_plain_names():
    table = pd.DataFrame({"avg_logFC": LN, "pvalue": P})
    assert_allclose(fit(table).ash_lfc, EXPECTED.mean, atol=1e-6)


def test_numbers_with_fractions_are_not_groups():
    for table in (TABLES["MAST"][["primerid", "Pr(>Chisq)", "coef"]], CLEAN.assign(contrast=LOG2)):
        for decimals in (1, 9):
            coarse = table.round({"coef": decimals, "contrast": decimals})
            assert read(coarse)[0].group.name == "all"
    doses = pd.concat([CLEAN.assign(contrast=0.5), CLEAN.assign(contrast=1.5)])
    assert read(doses)[0].group.name == "0.5"


def test_masts_whole_summary_is_refused_with_the_recipe():
    with pytest.raises(of.InputError, match="Merge Pr"):
        of.fit_table(TABLES["MAST"].assign(component="C", contrast="conditionStim"))


def test_galaxys_shrunk_table_is_known_without_a_header(tmp_path):
    shrunk = pd.DataFrame({"mean": 50.5, "lfc": LOG2 / (1 + 4 * SE), "se": SE, "p": P, "q": P**0.5})
    shrunk.set_axis(GENES).to_csv(path := tmp_path / "dataset.dat", sep="\t", header=False)
    with pytest.raises(of.InputError, match="already shrunk"):
        of.fit_table(path)
    assert_allclose(fit(path, "qvalue").qvalue_qvalue, fit(CLEAN, "qvalue").qvalue_qvalue)


def manual_row(layout):
    def first(*alternatives):
        names = " ".join(alternatives).split()
        return "`" + names[0].replace("|", r"\|") + "`" if names else ""

    scale = {2: "log2", "e": "natural log", 10: "log10", None: "log2 assumed"}[layout.log_base]
    if layout.se and layout.square_statistic:
        se = "From the back end's columns"
    elif layout.se or layout.lower:
        se = first(layout.se) or f"{first(layout.lower)}, {first(layout.upper)}"
    else:
        se = f"effect / {first(layout.statistic)}" if layout.statistic else "From p"
    pvalue = first(layout.minus_log10_pvalue, layout.pvalue, layout.pvalue_down)
    if not layout.effect:
        effect, se = layout.z and f"None: {first(layout.z)} only", ""
    else:
        effect = f"{first(layout.effect)}, {scale}"
    return "| " + " | ".join([layout.tool, effect, se, pvalue, layout.remark]) + " |\n"


def test_the_manual_lists_every_layout():
    """With OMICSFDR_WRITE_DOCS=1, this writes the list."""
    path = ROOT / "docs" / "inputs.md"
    head = "| `layout` | Effect | Standard error | p-value | Remarks |\n|---|---|---|---|---|\n"
    rows = "".join(map(manual_row, sorted(LAYOUTS, key=lambda one: one.tool.casefold())))
    text = path.read_text(encoding="utf-8")
    if os.environ.get("OMICSFDR_WRITE_DOCS"):
        text = re.sub(re.escape(head) + r"(\|.*\n)*", lambda _: head + rows, text)
        path.write_text(text, encoding="utf-8")
    assert head + rows + "\n" in text
