"""Each way in which effect, se, statistic and p can agree is accepted, and no other."""

import os
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.stats import norm

import omicsfdr as of
from tests.sources.made_up_tables import (
    alternative,
    likelihood_ratio,
    objections,
    read,
    rounded,
    t_test,
    wald,
    with_se,
)
from tests.support import REFERENCE, any_warnings, warning_kinds, with_genes

bh = stats.false_discovery_control


def as_scanpy(limma):
    return pd.DataFrame({"scores": limma.t, "pvals": limma["P.Value"]})


def as_edger(limma):
    columns = {"logFC": limma.logFC, "logCPM": 5.0, "F": limma.t**2, "PValue": limma["P.Value"]}
    return pd.DataFrame(columns)


def reference(name):
    return pd.read_csv(REFERENCE / "tables" / f"{name}.csv.gz", index_col=0)


TWO_SIDED = {
    "z": wald,
    "t": partial(t_test, df=4.0),
    "t with many df": partial(t_test, df=80.0),
    "t with an se": lambda *size: with_se(t_test(*size)),
    "Welch's t": lambda *size: as_scanpy(t_test(*size, df=(3, 6))),
    "Satterthwaite's t": lambda *size: with_se(t_test(*size, df=(2, 30))),
    "χ² on 1": partial(likelihood_ratio, df=1),
    "χ² on 3": partial(likelihood_ratio, df=3),
    "F": lambda *size: as_edger(t_test(*size)),
}
NOT_UNIFORM = {
    f"{name} {threshold}": alternative(name, threshold)
    for name, threshold in [
        ("greaterAbs", 0.1),
        ("greaterAbs2014", 1),
        ("greaterAbsUPSHOT", 0.58),
        ("lessAbs", 1),
        ("greater", 0),
        ("less", 0.5),
        ("PyDESeq2's greater", 0),
        ("PyDESeq2's lessAbs", 0.5),
        ("PyDESeq2's lfc_null", -0.5),
    ]
}
STYLES = ["%.17g", "%.3g", "%.2g", "%.3f", "%.2f"]


@pytest.mark.parametrize("name", [*TWO_SIDED, *NOT_UNIFORM])
def test_an_ordinary_table_is_never_refused_by_chance(name):
    """OMICSFDR_DRAWS=25 makes a thorough study of it."""
    draws = range(int(os.environ.get("OMICSFDR_DRAWS", "1")))
    for seed, (_, rows, signal) in enumerate(product(draws, (12, 40, 200, 1000), (0, 0.3, 0.9))):
        style = STYLES[seed % len(STYLES)]
        table = rounded((TWO_SIDED | NOT_UNIFORM)[name](rows, seed, signal), style)
        contrast, warned = read(table)
        assert contrast.group.objections == (), (rows, seed, signal, style)
        assert warned <= {"rounded p-values"}, (rows, seed, signal, style)
        assert rows < 100 or contrast.group.uniform_null == (name in TWO_SIDED)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (wald(), "they are those of z"),
        (t_test(df=12.0), "those of t, on 12 degrees"),
        (t_test(df=(3, 9)), "differ by gene"),
        (likelihood_ratio(600, 0, 0.2, 2), "those of χ²"),
        (alternative("less", 0)(), "one-sided, for a fall"),
        (alternative("lessAbs", 1)(), "against a fold-change threshold"),
    ],
)
def test_the_reading_that_fits_is_named(table, words):
    with any_warnings() as notices:
        of.fit_table(table)
    assert words in " ".join(notice.text for notice in notices)
    assert warning_kinds(notices) == ({"several coefficients"} if "χ²" in words else set())


@pytest.mark.parametrize("name", NOT_UNIFORM)
def test_other_alternatives_keep_their_effects_and_give_no_share_of_nulls(name):
    table = NOT_UNIFORM[name]()
    assert_array_equal(of.fit_table(table).ash_lfc, of.fit_table(wald()).ash_lfc)
    with any_warnings():
        assert_allclose(of.fit_table(table, "qvalue").qvalue_qvalue, bh(table.pvalue))


@pytest.mark.parametrize("signal", [0, 0.02])
def test_a_threshold_tests_statistic_is_not_taken_for_chi_square(signal):
    table = alternative("greaterAbs2014", 1)(2000, 0, signal)
    stat = np.sign(table.log2FoldChange) * norm.isf(table.pvalue / 2)
    assert not read(table.assign(stat=stat))[0].group.uniform_null


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("columns", [["logFC", "t", "P.Value"], ["logFC", "P.Value"]])
def test_one_sided_p_values_are_not_read_as_two_sided(columns, sign):
    table = t_test()
    one_sided = table.assign(**{"P.Value": stats.t.sf(sign * table.t, 8)})[columns]
    contrast, _ = read(one_sided)
    assert_allclose(contrast.z, norm.isf(stats.t.sf(table.t, 8)), atol=1e-5)
    assert not contrast.group.uniform_null


def test_scanpys_t_is_not_read_as_z():
    table = as_scanpy(t_test(2000, signal=0, df=(3, 6)))
    expected = np.sign(table.scores) * norm.isf(table.pvals / 2)
    assert_allclose(read(table)[0].z, expected, atol=1e-4)
    adata = with_genes(table)
    adata.obs["label"] = pd.Categorical(["a", "b"])
    fields = {"names": table.index.to_numpy(), "scores": table.scores, "pvals": table.pvals}
    adata.uns["test"] = {name: np.rec.fromarrays([one], names="a") for name, one in fields.items()}
    adata.uns["test"]["params"] = {"groupby": "label"}
    with any_warnings():
        of.tl.ash(adata, recompute=False)
        from_z = of.fit_table(pd.DataFrame({"effect": expected, "se": 1.0}))
    assert_allclose(adata.var.ash_lfsr_a, from_z.ash_lfsr, atol=1e-4)
    # Read as z, these scores give about 70 calls.
    assert (adata.var.ash_qvalue_a <= 0.05).sum() <= 3


def sorted_alone(column):
    return lambda table: table.assign(**{column: np.sort(table[column])})


def half_shuffled(table):
    pvalue = table.pvalue.to_numpy().copy()
    pvalue[::2] = np.roll(pvalue[::2], 1)
    return table.assign(pvalue=pvalue)


DISAGREEMENTS = {
    "se in natural logs": (wald, lambda t: t.assign(lfcSE=t.lfcSE * np.log(2)), "constant factor"),
    "effect in log10": (wald, lambda t: t.assign(lfcSE=t.lfcSE * np.log2(10)), "constant factor"),
    "se a little small": (wald, lambda t: t.assign(lfcSE=t.lfcSE * 0.88), "constant factor"),
    "variance for se": (wald, lambda t: t.assign(lfcSE=t.lfcSE**2), "no known test"),
    "p sorted, with se": (wald, sorted_alone("pvalue"), "sorted alone"),
    "p sorted, with t": (t_test, sorted_alone("P.Value"), "sorted alone"),
    "p sorted, and a df missing": (
        lambda *size: with_se(t_test(*size, df=4.0)),
        lambda t: sorted_alone("pvalue")(t).assign(df=np.r_[np.nan, np.full(len(t) - 1, 4.0)]),
        "sorted alone",
    ),
    "p sorted, with F": (lambda *a: as_edger(t_test(*a)), sorted_alone("PValue"), "sorted alone"),
    "effect sorted": (t_test, sorted_alone("logFC"), "signs differ"),
    "half of p misplaced": (wald, half_shuffled, "disagree"),
    "t's se in natural logs": (
        lambda *size: with_se(t_test(*size)),
        lambda t: t.assign(se=t.se * np.log(2)),
        "disagree",
    ),
}


def test_a_small_se_does_not_pass_for_few_df_where_p_values_are_rounded():
    for table in (wald(80, seed) for seed in range(12)):
        table = rounded(table.assign(lfcSE=table.lfcSE * 0.88), "%.3f")
        assert objections(table) == ["columns disagree"]


@pytest.mark.parametrize("name", DISAGREEMENTS)
def test_columns_that_disagree_are_refused_unless_forced(name):
    make, spoil, words = DISAGREEMENTS[name]
    for seed, (rows, style) in enumerate(product((80, 1000), ("%.17g", "%.3g", "%.3f"))):
        assert objections(rounded(spoil(make(rows, seed)), style))[:1] == ["columns disagree"]
    table = spoil(make())
    with pytest.raises(of.InputError, match=f"{words}.*force=True"):
        of.fit_table(table)
    adata = with_genes(table)
    with any_warnings():
        of.tl.ash(adata, table, force=True)
    with any_warnings() as notices:
        of.tl.qvalue(adata, "ash")
    assert "columns disagree" in warning_kinds(notices)


def test_a_few_rows_that_disagree_are_pointed_out():
    table = wald()
    edited = table.assign(pvalue=table.pvalue.mask(table.pvalue.rank() > 594, 1e-4))
    with pytest.warns(of.OmicsFDRWarning, match="In 6 rows"):
        assert_array_equal(of.fit_table(edited).ash_lfc, of.fit_table(table).ash_lfc)


@pytest.mark.parametrize("floor", [1e-3, 5e-5, 0.01])
@pytest.mark.parametrize("make", [wald, t_test, lambda *size: as_edger(t_test(*size))])
def test_a_floor_is_lifted_by_the_statistic(make, floor):
    table = make(2000)
    pvalue = table.columns[-1]
    contrast, warned = read(table.assign(**{pvalue: table[pvalue].clip(floor)}))
    assert_allclose(contrast.z, read(table)[0].z, rtol=1e-5)
    assert_allclose(contrast.pvalue, table[pvalue], rtol=1e-3, atol=1e-300)
    assert not warned


def test_small_p_values_that_were_retyped_as_zero_are_no_underflow():
    table = t_test(2000)
    retyped = table.assign(**{"P.Value": table["P.Value"].mask(table["P.Value"] < 1e-3, 0)})
    assert_allclose(read(retyped)[0].z, read(table)[0].z, rtol=1e-5)
    contrast, warned = read(retyped.drop(columns="t"))
    assert np.abs(contrast.z).max() < 3.3
    assert warned == {"rounded p-values", "log base"}


@pytest.mark.parametrize("column", ["logFC", "PValue"])
def test_a_column_sorted_alone_is_warned_of_without_a_statistic(column):
    table = as_edger(t_test()).drop(columns="F")
    assert "columns disagree" in read(sorted_alone(column)(table))[1]


def test_a_floor_with_no_statistic_is_warned_of():
    table = wald()[["log2FoldChange", "pvalue"]]
    assert read(table.assign(pvalue=table.pvalue.clip(1e-3)))[1] == {"floor"}
    assert not read(pd.concat([table, *[table.nsmallest(1, "pvalue")] * 9]))[1] - {
        "stacked contrasts"
    }


@pytest.mark.parametrize("dropped", [[], ["lfcSE"], ["lfcSE", "stat"]])
def test_missing_p_values_of_the_strongest_genes_are_warned_of(dropped):
    table = wald(2000).drop(columns=dropped)
    assert read(table.assign(pvalue=table.pvalue.mask(table.pvalue < 1e-3)))[1] == {
        "strongest missing"
    }
    assert not read(table.assign(pvalue=table.pvalue.mask(np.arange(2000) % 70 == 0)))[1]


@pytest.mark.parametrize("adjust", [bh, lambda pvalue: np.minimum(pvalue * len(pvalue), 1)])
@pytest.mark.parametrize("make", [wald, t_test])
def test_adjusted_p_values_given_as_raw_ones_are_noticed(make, adjust):
    for seed in range(3):
        table = make(2000, seed)
        effect, pvalue = table.columns[[0, -1]]
        adjusted = table.assign(**{pvalue: adjust(table[pvalue])})
        contrast, warned = read(adjusted)
        assert warned == {"adjusted twice"}
        assert_allclose(contrast.pvalue, table[pvalue], rtol=1e-3, atol=1e-300)
        assert "adjusted twice" in read(adjusted[[effect, pvalue]])[1]


@pytest.mark.parametrize("samples", [4, 12, 40])
def test_the_ties_of_exact_and_permutation_tests_are_not_taken_for_adjustment(samples):
    rng = np.random.default_rng(samples)
    shift = np.where(rng.random(3000) < 0.2, 1, 0)[:, None]
    one, other = rng.normal(size=(2, 3000, samples))
    ranks = stats.mannwhitneyu(one + shift, other, axis=1, method="asymptotic").pvalue
    permuted = np.ceil(wald(3000).pvalue.to_numpy() * 30 * samples) / (30 * samples + 1)
    for pvalue in (ranks, permuted):
        assert "adjusted twice" not in read(pd.DataFrame({"pvalue": pvalue}))[1]


def test_shrinkage_is_noticed_where_the_numbers_show_it():
    assert not read(reference("deseq2_plain"))[1]
    for name in ("deseq2_beta_prior", "deseq2_lrt_shrunk"):
        assert read(reference(name))[1] == {"shrunk"}
    for df in (1, 3):
        table = likelihood_ratio(600, 0, 0.2, df)
        assert objections(table.assign(log2FoldChange=table.log2FoldChange / 2)) == ["shrunk"]


def test_a_threshold_is_noticed_where_the_numbers_show_it():
    assert objections(reference("limma_treat")) == ["threshold test"]
    assert read(reference("edger_glmtreat"))[1] == {"threshold test"}
    for name in ("edger_qlf", "edger_lrt"):
        table = pd.read_csv(REFERENCE / "tables" / f"{name}.csv", index_col=0)
        assert not read(table[["logFC", "logCPM", "PValue"]])[1]


FILTERS = {
    "small fold changes": lambda t: t.log2FoldChange.abs() > 0.04,
    "p or fold change": lambda t: (t.pvalue < 0.05) | (t.log2FoldChange.abs() > 0.5),
    "BH or fold change": lambda t: (bh(t.pvalue) < 0.1) | (t.log2FoldChange.abs() > 0.3),
    "and favourites": lambda t: (t.log2FoldChange.abs() > 0.2) | (np.arange(len(t)) < 10),
}


@pytest.mark.parametrize("name", FILTERS)
def test_a_table_that_lacks_the_centre_of_its_effects_is_refused(name):
    for seed, style in enumerate(["%.17g", "%.3g", "%.3f", "%.2f"]):
        table = wald(2000, seed)
        assert objections(rounded(table[FILTERS[name](table)], style)) == ["top genes only"]
