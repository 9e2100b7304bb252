"""All that each differential-expression tool's table means. A new tool is one more row."""

from dataclasses import dataclass
from typing import Any, Literal

LogBase = Literal[2, "e", 10, "linear"]


@dataclass(frozen=True)
class Layout:
    """Column names by role, with alternatives apart by spaces. Case and punctuation don't count.

    A role is what a column holds: one of the fields from `effect` to `log_expression`.
    """

    tool: str
    # The columns that a table must have: "a/b" is either, and "!a" must be absent.
    signature: str
    # None where the scale is that of whatever matrix the tool was given.
    log_base: LogBase | None
    # A further term, without which the signature is too common to vouch for the base.
    proof: str = ""

    effect: str = ""
    # Stands in for `effect` where there is nothing else to give a direction.
    ratio: str = ""
    se: str = ""
    # The ends of a 95% interval from the normal distribution.
    lower: str = ""
    upper: str = ""
    # effect / se, whether its distribution is normal or t. DESeq2's LRT puts χ² here.
    statistic: str = ""
    # F or χ², which has no sign.
    square_statistic: str = ""
    # A signed score that need not be effect / se.
    z: str = ""
    df: str = ""
    # How many coefficients F tests.
    terms: str = ""
    pvalue: str = ""
    minus_log10_pvalue: str = ""
    # A pair of one-sided p-values, for a fall and for a rise.
    pvalue_down: str = ""
    pvalue_up: str = ""
    adjusted: str = ""
    expression: str = ""
    log_expression: str = ""

    # What a plot calls either of those.
    unit: str = "mean expression, in the table's units"
    # Measurements that no fit needs.
    others: str = ""
    genes: str = ""
    # Columns with one contrast for each value. One of `groups` names even a lone contrast.
    groups: str = ""
    contrasts: str = ""

    # The p-values may come from another test than the effect's, so the two needn't agree.
    has_own_test: bool = False
    is_thresholded: bool = False
    is_shrunk: bool = False
    # The names are these only with "_" and a coefficient's name after them.
    has_suffix: bool = False
    # Why the table can't be used as it stands.
    refusal: str = ""
    # Why only its p-values can be used.
    only_pvalues: str = ""
    # Why its effects may not be fold changes.
    caution: str = ""
    # For the manual.
    remark: str = ""


_BACK_ENDS: dict[str, Any] = {
    "se": "lfcSE sd",
    "statistic": "stat t t_value",
    "square_statistic": "F LR",
    "expression": "baseMean",
    "log_expression": "logCPM AveExpr",
}
_PERTPY: dict[str, Any] = {"effect": "log_fc", "pvalue": "p_value", "adjusted": "adj_p_value"}
_MUSCAT: dict[str, Any] = {
    "pvalue": "p_val",
    "adjusted": "p_adj.loc",
    "others": "p_adj.glb B",
}
_EDGER: dict[str, Any] = {
    "effect": "logFC",
    "pvalue": "PValue",
    "adjusted": "FDR",
    "log_expression": "logCPM",
    "unit": "mean CPM or intensity",
}
_SEURAT: dict[str, Any] = {
    "pvalue": "p_val",
    "adjusted": "p_val_adj",
    "others": "pct.1 pct.2",
    "groups": "cluster",
    "has_own_test": True,
}


def _perseus(name: str) -> str:
    return " ".join(name.format(test) for test in ("Student's_T-test", "Welch's_T-test", "T-test"))


# The first that fits is used, so tools that wrap others come before them.
# fmt: off
LAYOUTS = [
    Layout("muscat treat", "unshrunk.logFC p_val", 2, effect="logFC", is_thresholded=True,
           groups="cluster_id contrast coef", remark="For qvalue only", **_MUSCAT),
    Layout("muscat", "cluster_id logFC p_val", 2, effect="logFC", groups="cluster_id contrast coef",
           **_MUSCAT, **_BACK_ENDS),
    Layout("muscat mmDS", "beta SE p_val cluster_id/p_adj.loc", "e", effect="beta", se="SE",
           statistic="stat", contrasts="cluster_id", remark="The poisson and nbinom methods",
           **_MUSCAT),
    Layout("muscat mmDS", "beta p_val cluster_id/p_adj.loc", None, effect="beta",
           contrasts="cluster_id", remark="The vst method", **_MUSCAT),
    Layout("pertpy with statsmodels", "variable log_fc p_value sd/t_value", None,
           groups="contrast", **_PERTPY, **_BACK_ENDS),
    Layout("pertpy", "variable log_fc p_value baseMean/lfcSE/stat/logCPM/F/LR", 2,
           groups="contrast", **_PERTPY, **_BACK_ENDS),
    Layout("pertpy", "variable log_fc p_value", 2, groups="contrast",
           caution="In pertpy's t and Wilcoxon tests, 'log_fc' is the log2 ratio of the means of "
           "whatever matrix was given. If that was logged, it is no fold change, and is far too "
           "small for abundant genes. Use the matrix itself, or pass `log_base=2` if it wasn't.",
           remark="The t and Wilcoxon tests. A fold change only if the matrix wasn't logged",
           **_PERTPY, **_BACK_ENDS),
    Layout("Cuffdiff", "log2(fold_change) test_stat", 2, effect="log2(fold_change)",
           statistic="test_stat", pvalue="p_value", adjusted="q_value",
           others="value_1 value_2", genes="test_id",
           contrasts="sample_1 sample_2", has_own_test=True,
           remark="Where its p-values are sampled, the se comes from them"),
    Layout("DESeq2 after lfcShrink", "log2FoldChange svalue !pvalue", 2, effect="log2FoldChange",
           se="lfcSE", is_shrunk=True, remark="Refused"),
    Layout("DESeq2", "log2FoldChange", 2, effect="log2FoldChange", se="lfcSE", statistic="stat",
           pvalue="pvalue", adjusted="padj", expression="baseMean",
           unit="mean normalised counts", remark="Also PyDESeq2 and nf-core"),
    Layout("DESeq2 in Galaxy", "log2(FC) StdErr", 2, effect="log2(FC)", se="StdErr",
           statistic="Wald-Stats", pvalue="P-value", adjusted="P-adj", expression="Base_mean",
           unit="mean normalised counts",
           remark="Also with no header: seven columns, or the six of a shrunk table"),
    Layout("limma", "logFC t P.Value", 2, effect="logFC", statistic="t", pvalue="P.Value",
           adjusted="adj.P.Val", log_expression="AveExpr", others="B", groups="assay",
           unit="mean CPM or intensity", remark="Also dream and dreamlet"),
    Layout("edgeR glmTreat", "unshrunk.logFC PValue", 2, is_thresholded=True,
           remark="For qvalue only", **_EDGER),
    Layout("edgeR", "logCPM PValue", 2, square_statistic="F LR", **_EDGER),
    Layout("Seurat", "avg_log2FC", 2, effect="avg_log2FC",
           remark="Also conserved markers, with one fit for each condition", **_SEURAT),
    Layout("Libra", "avg_logFC de_family/de_method/de_type", None, effect="avg_logFC",
           contrasts="cell_type", remark="The base depends on its version and options", **_SEURAT),
    Layout("Seurat before version 4", "avg_logFC", "e", "pct.1", effect="avg_logFC", **_SEURAT),
    Layout("Seurat", "avg_diff/avg_log10FC p_val", None, effect="avg_diff avg_log10FC",
           remark="Of scaled data, or in another base", **_SEURAT),
    Layout("glmGamPoi", "f_statistic df1 df2 pval", 2, effect="lfc", square_statistic="f_statistic",
           terms="df1", df="df2", pvalue="pval", adjusted="adj_pval"),
    Layout("Monocle 3", "term estimate std_err p_value", "e", "test_val/normalized_effect",
           effect="estimate", se="std_err", statistic="test_val", pvalue="p_value",
           adjusted="q_value", others="normalized_effect", genes="id gene_id gene_short_name",
           contrasts="term model_component",
           remark="Count models; the gaussian and binomial ones give no fold changes"),
    Layout("scanpy", "scores pvals", None, z="scores", pvalue="pvals", adjusted="pvals_adj",
           others="logfoldchanges", groups="group", remark="Pass the h5ad for fold changes"),
    Layout("presto", "logFC auc pval", None, effect="logFC", pvalue="pval", adjusted="padj",
           others="avgExpr statistic auc pct_in pct_out", contrasts="group", has_own_test=True),
    Layout("diffxpy", "coef_mle/coef_sd", "e", effect="coef_mle log2fc", se="coef_sd",
           pvalue="pval", adjusted="qval", expression="mean",
           remark="The Wald test, whose `log2fc` is a natural log too"),
    Layout("diffxpy", "log2fc pval grad ll", "e", pvalue="pval", adjusted="qval", expression="mean",
           others="log2fc", only_pvalues="diffxpy tested several coefficients at once, and "
           "'log2fc' is only the largest of them", remark="Several coefficients: for qvalue only"),
    Layout("MAST summary", "primerid component contrast ci.hi Pr(>Chisq)", None,
           refusal="This is MAST's whole summary, with a row for each component of each gene. "
           "Merge Pr(>Chisq) of component H with coef, ci.hi and ci.lo of component logFC, as "
           "MAST's vignette does.", remark="Refused: merge its components first"),
    Layout("MAST", "primerid/ci.hi coef", None, effect="coef", lower="ci.lo", upper="ci.hi",
           pvalue="Pr(>Chisq)", adjusted="fdr", genes="primerid", has_own_test=True),
    Layout("sleuth", "se_b", "e", "target_id/mean_obs/var_obs", effect="b", se="se_b",
           pvalue="pval", adjusted="qval",
           others="mean_obs var_obs tech_var sigma_sq smooth_sigma_sq final_sigma_sq",
           genes="target_id"),
    Layout("ANCOM-BC2", "lfc se W p", "e", effect="lfc", se="se", statistic="W", pvalue="p",
           adjusted="q", genes="taxon", has_suffix=True, remark="One fit for each coefficient"),
    Layout("nebula", "logFC se p", "e", effect="logFC", se="se", pvalue="p", genes="gene",
           has_suffix=True, remark="One fit for each coefficient but the intercept"),
    Layout("MAGeCK RRA", "neg|p-value pos|p-value", 2, effect="neg|lfc pos|lfc",
           pvalue_down="neg|p-value", pvalue_up="pos|p-value",
           others="neg|score pos|score neg|fdr pos|fdr", has_own_test=True,
           remark="p is twice the one-sided p-value in the effect's direction"),
    Layout("MAGeCK MLE", "beta z wald-p-value/sgRNA", "e", effect="beta", statistic="z",
           pvalue="wald-p-value p-value", others="fdr wald-fdr", has_own_test=True,
           remark="One fit for each condition"),
    Layout("MSstats", "Protein Label log2FC", 2, effect="log2FC", se="SE", statistic="Tvalue",
           df="DF", pvalue="pvalue", adjusted="adj.pvalue", contrasts="Label"),
    Layout("MSstats", "Protein Label log10FC", 10, effect="log10FC", se="SE", statistic="Tvalue",
           df="DF", pvalue="pvalue", adjusted="adj.pvalue", contrasts="Label"),
    Layout("Perseus", _perseus("{}_Difference").replace(" ", "/"), None,
           effect=_perseus("{}_Difference"), statistic=_perseus("{}_Test_statistic"),
           pvalue=_perseus("{}_p-value"), minus_log10_pvalue=_perseus("-Log_{}_p-value"),
           others=_perseus("{}_q-value"), genes="Majority_protein_IDs Protein_IDs Gene_names",
           has_own_test=True, remark="Also Welch's test"),
    Layout("omicsfdr", "lfc_raw se_raw", 2, effect="lfc_raw", se="se_raw", df="df",
           pvalue="pvalue", expression="mean_expression", groups="group",
           remark="The table of `omicsfdr contrast`"),
    Layout("plain", "", None, effect="effect beta lfc logFC log2FC coef estimate",
           ratio="OR odds_ratio FC fold_change", se="se stderr lfcSE std.error LOG(OR)_SE",
           z="z zscore", df="df", pvalue="pvalue pvalues p pval pvals",
           adjusted="padj FDR adj.P.Val adj_p_value p_adj pvals_adj", expression="baseMean",
           log_expression="AveExpr logCPM", remark="Any other table"),
]
# fmt: on
PLAIN = LAYOUTS[-1]

# The roles of the columns that hold a test's results, and of all that hold numbers.
RESULT_ROLES = (
    "effect ratio se lower upper statistic square_statistic z df terms pvalue "
    "minus_log10_pvalue pvalue_down pvalue_up adjusted"
).split()
ROLES = [*RESULT_ROLES, "expression", "log_expression"]

# Galaxy writes DESeq2's columns in this order, with no header. lfcShrink drops `stat`.
HEADERLESS_DESEQ2 = ["gene", "baseMean", "log2FoldChange", "lfcSE", "stat", "pvalue", "padj"]

GENE_COLUMNS = (
    "gene gene_id genes names variable ID feature feature_id ensembl ensembl_id ensembl_gene_id "
    "probe_id protein row row.names Unnamed:0 gene_name gene_symbol symbol name snp"
)
CONTRAST_COLUMNS = "contrast comparison coef"
# These split a table only where they keep repeated genes apart, since they may be annotation.
GROUP_COLUMNS = "group cluster cluster_id cell_type condition term"


def simplified(name: object) -> str:
    """A column's name without case, spaces or punctuation."""
    return "".join(filter(str.isalnum, str(name))).casefold()


def names_for(*fields: str) -> set[str]:
    """Every simplified name that some layout has in one of these fields."""
    names = " ".join(getattr(layout, field) for layout in LAYOUTS for field in fields)
    return set(map(simplified, names.split()))
