import html
import warnings

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import omicsfdr as of
from benchmarks import fitting, mocks
from omicsfdr.cli import main
from omicsfdr.stats._numerics.rates import step_up
from tests.studies import compare, correlated_study, study_with_verdict
from tests.support import ROOT, any_warnings, real_adata, real_path, saved_and_read

PLAIN = {"lfc_plain": "lfc_raw", "se_plain": "se_raw", "df_plain": "df", "pvalue_plain": "pvalue"}


def as_counts(adata):
    depth = np.geomspace(0.3, 3, adata.n_obs)[np.arange(adata.n_obs) * 5 % adata.n_obs]
    adata.X = np.random.default_rng(1).poisson(2**adata.X * depth[:, None]).astype(float)
    return {"scale": "counts"}


def with_gaps(adata):
    adata.X[np.random.default_rng(1).random(adata.shape) < 0.05] = np.nan
    return {}


def with_batches(adata):
    adata.obs["batch"] = list("xyz") * (adata.n_obs // 3)
    adata.X += np.random.default_rng(1).normal(size=(3, adata.n_vars))[np.arange(adata.n_obs) % 3]
    return {"adjust_for": "batch"}


def with_donors(adata, donors):
    adata.obs["donor"] = list(map(str, donors))
    adata.X += np.random.default_rng(1).normal(0, 0.1, (adata.n_obs, adata.n_vars))[donors]
    return {"paired": "donor"}


def with_a_dose(adata):
    adata.obs["dose"] = 5.0 * (adata.obs["arm"] == "case")
    return {"groupby": "dose", "reference": "rest", "continuous": True}


DESIGNS = {
    "logs": lambda _: {},
    "counts": as_counts,
    "missing values": with_gaps,
    "batches": with_batches,
    "pairs": lambda adata: with_donors(adata, np.arange(18) % 9),
    "some pairs": lambda adata: with_donors(adata, np.arange(18) % 13),
    "a number": with_a_dose,
}


@pytest.mark.parametrize("design", DESIGNS)
def test_a_chance_difference_along_an_axis_makes_no_false_calls(design):
    runs = []
    for seed in range(7):
        adata = correlated_study(seed, shift=1.2, size=9)
        options = DESIGNS[design](adata)
        found = compare(adata, decorrelate=True, **options)
        known = ["factor", *adata.obs.filter(["batch"])]
        knowing = compare(adata, **options | {"adjust_for": known, "decorrelate": False})
        is_null = adata.var["truth"].to_numpy() == 0
        ours, best = (step_up(one.pvalue.to_numpy()) <= 0.1 for one in (found, knowing))
        small = (found[["pvalue_plain", "pvalue"]][is_null] < 0.05).mean()
        runs.append([*small, is_null[ours].mean(), ours[~is_null].sum() / best[~is_null].sum()])
    # Medians, since such a shift passes for a response in a few studies of a hundred.
    plain_rate, rate, false_share, power = np.median(runs, axis=0)
    assert plain_rate > 0.15
    assert rate < 0.07
    assert false_share < 0.15
    assert power > 0.9


def test_genes_with_missing_values_get_no_more_false_calls_than_their_share():
    adata = correlated_study(shift=0.5, nonnull=0, genes=4000, strength=2)
    adata.X[:, 2000:][np.random.default_rng(1).random((12, 2000)) < 0.25] = np.nan
    assert np.mean(compare(adata, decorrelate=True).pvalue[2000:].dropna() < 0.05) < 0.06


def test_the_plain_results_stay_beside_the_adjusted_and_methods_fit_the_adjusted(tmp_path):
    adata = correlated_study(shift=1, genes=500)
    plain, adjusted = compare(adata, key_added="plain", decorrelate=False), compare(adata)
    assert set(adjusted.columns) - set(plain.columns) == PLAIN.keys()
    assert not plain.filter(like="adjusted").size
    pd.testing.assert_frame_equal(
        adjusted[[*PLAIN]].rename(columns=PLAIN), plain[[*PLAIN.values()]]
    )
    truth = adata.var["truth"].to_numpy()
    assert np.std(adjusted.lfc_raw - truth) < 0.6 * np.std(plain.lfc_raw - truth)

    adata = saved_and_read(adata, tmp_path / "a.h5ad")
    of.tl.ash(adata, "contrast", family="normal")
    found = of.get.results(adata)
    pd.testing.assert_frame_equal(found[adjusted.columns], adjusted)
    of.tl.qvalue(adata, "contrast", pi0=1)
    expected = stats.false_discovery_control(adjusted.pvalue)
    np.testing.assert_allclose(of.get.results(adata, "qvalue").qvalue, expected)


def test_order_units_and_the_reference_make_no_difference():
    adata, rng = correlated_study(shift=1, genes=500), np.random.default_rng(0)
    found = compare(adata, decorrelate=True).set_index("gene")
    pd.testing.assert_frame_equal(compare(adata, decorrelate=True).set_index("gene"), found)
    other = adata[rng.permutation(adata.n_obs), rng.permutation(adata.n_vars)].copy()
    other.X /= 2
    mirrored = compare(other, reference="case", decorrelate=True).set_index("gene").loc[found.index]
    np.testing.assert_allclose(
        mirrored[["lfc_raw", "se_raw"]] * [-2, 2], found[["lfc_raw", "se_raw"]]
    )


@pytest.mark.parametrize(
    ("options", "words"), [({"size": 2}, "too few samples.*leaves 2"), ({"genes": 60}, "are 60")]
)
def test_too_little_is_refused_only_if_decorrelation_was_asked_for(options, words):
    adata = correlated_study(**{"genes": 300} | options)
    with pytest.raises(of.InputError, match=words):
        compare(adata, decorrelate=True)
    assert not adata.uns
    plain = compare(adata, decorrelate=False)
    with any_warnings() as notices:
        of.tl.contrast(adata, "arm", reference="control", scale="log", rows="samples")
        of.tl.ash(adata)
    (said,) = (one for one in notices if "decorrelation" in one.text and not one.is_silent)
    assert said.text.startswith("This is the plain test")
    assert not said.is_warning
    assert plain.pvalue.notna().all()
    pd.testing.assert_frame_equal(of.get.results(adata)[plain.columns], plain)
    with pytest.raises(of.InputError, match="no principal components"):
        of.pl.decorrelation(adata)


@pytest.mark.parametrize(
    ("study", "probability", "words"),
    [
        ({"nonnull": 0.8, "strength": 0.3}, (1, 1), "This is a broad response"),
        ({"nonnull": 0.02, "shift": 0.5}, (0, 0.49), "These samples show no sign of a broad"),
        ({"nonnull": 0, "shift": 2.3, "genes": 500}, (0.51, 0.94), "These samples can't tell"),
        ({"nonnull": 0, "shift": 3.8, "genes": 500}, (0.96, 0.99), "This is probably a broad"),
    ],
)
def test_one_verdict_stands_in_the_log_the_summary_and_the_report(
    study, probability, words, caplog, tmp_path
):
    adata = study_with_verdict(*probability, **{"genes": 1000} | study)
    caplog.clear()
    with warnings.catch_warnings(record=True, action="always") as caught:
        of.tl.contrast(adata, "arm", reference="control", scale="log", rows="samples")
    # Chance that passes for a response lies along the first component, and a real one doesn't.
    # So much of it may also hide the unchanged genes' peak.
    said = [str(one.message) for one in caught if "can't be placed" not in str(one.message)]
    assert ["vary most" in one for one in said] == [True] * ("probably" in words)
    assert caplog.text.count(words) == 1
    with any_warnings():
        of.tl.ash(adata)
        adata = saved_and_read(adata, tmp_path / "a.h5ad")
        of.write_report(adata, tmp_path / "page.html")
    (verdict,) = of.get.summary(adata).verdict
    assert verdict.startswith(words)
    assert html.unescape((tmp_path / "page.html").read_text(encoding="utf-8")).count(words) == 1
    probability = of.get.summary(adata).response_probability[0]
    if probability < 1:
        found = of.get.results(adata)
        if_so, if_not = found.svalue_if_response <= 0.05, found.svalue_if_chance <= 0.05
        assert f"{probability:.0%}" in verdict
        either, more = sum(if_so & if_not), sum(if_so & ~if_not)
        assert f"{either:,} genes are called either way, and {more:,} more" in verdict
        assert f"gives {sum(found.svalue <= 0.05):,}." in verdict


@pytest.mark.parametrize("rows", ["auto", "cells"])
def test_cells_are_refused(rows):
    with pytest.raises(of.InputError, match=r"decorrelate.*not across cells.*sample_key"):
        of.tl.contrast(of.datasets.simulated(), "cell_type", rows=rows, decorrelate=True)


def test_one_small_group_does_not_lose_the_others():
    parts = {"large": correlated_study(genes=300), "small": correlated_study(size=2, genes=300)}
    adata = anndata.concat(parts, label="tissue", index_unique="-")
    with pytest.warns(of.OmicsFDRWarning, match="'small'.*too few samples"):
        of.tl.contrast(
            adata, "arm", reference="control", split_by="tissue", scale="log", decorrelate=True
        )
    alone = compare(parts["large"], decorrelate=True)
    np.testing.assert_allclose(of.get.results(adata, "contrast").z, alone.z)


def copy_a_sample(adata):
    adata.X[1] = adata.X[0]


def flatten_most_genes(adata):
    adata.X[:, 150:] = 7


def leave_no_noise(adata):
    adata.X[:] = np.outer(adata.obs["factor"], np.linspace(-1, 1, adata.n_vars)) + 8


def lose_half_the_values(adata):
    adata.X[np.random.default_rng(0).random(adata.shape) < 0.5] = np.nan


def add_odd_columns(adata):
    adata.obs["lists"] = [[1]] * adata.n_obs
    adata.obs["day"] = pd.date_range("2020-01-01", periods=adata.n_obs)
    adata.obs[3] = np.inf
    adata.obs["gaps"] = pd.array([None, *range(1, adata.n_obs)], "Int64")
    adata.obs["huge"] = np.resize([1e308, -1e308, np.inf], adata.n_obs)


@pytest.mark.parametrize(
    "spoil",
    [copy_a_sample, flatten_most_genes, leave_no_noise, lose_half_the_values, add_odd_columns],
)
def test_awkward_samples_give_every_tested_gene_a_result(spoil):
    spoil(adata := correlated_study(shift=1.5, genes=400))
    found = compare(adata, decorrelate=True)
    assert found.pvalue.notna().equals(found.pvalue_plain.notna())
    assert (found.se_raw[found.status == "ok"] > 0).all()


def test_technical_replicates_make_it_no_bolder_than_the_plain_test():
    donors = correlated_study(nonnull=0, size=3)
    adata = anndata.concat([donors, donors], keys=["a", "b"], index_unique="-")
    adata.X += np.random.default_rng(0).normal(0, 0.03, adata.shape)
    found = compare(adata, decorrelate=True)
    assert np.sum(found.pvalue < 0.01) < 1.5 * np.sum(found.pvalue_plain < 0.01)


def test_more_samples_than_genes():
    studies = (
        correlated_study(seed, shift=0.2, size=250, genes=400, nonnull=0) for seed in (0, 1, 2)
    )
    found = pd.concat(compare(adata, decorrelate=True) for adata in studies)
    assert np.mean(found.pvalue_plain < 0.05) > 0.15
    assert np.mean(found.pvalue < 0.05) == pytest.approx(0.05, abs=0.03)


def test_the_command_decorrelates_and_its_report_says_so(tmp_path):
    adata = correlated_study(shift=1, genes=300)
    adata.write_h5ad(source := tmp_path / "in.h5ad")
    out, page = tmp_path / "out.tsv", tmp_path / "page.html"
    flags = "--groupby arm --reference control --scale log --decorrelate".split()
    assert main(["qvalue", str(source), "-o", str(out), "--report", str(page), *flags]) == 0
    expected = compare(adata, decorrelate=True)[["pvalue", "pvalue_plain"]]
    np.testing.assert_allclose(pd.read_csv(out, sep="\t")[expected.columns], expected, rtol=1e-5)
    text = page.read_text(encoding="utf-8")
    assert "own method of decorrelation, which has not been peer reviewed" in text
    assert "combined into one test" in text
    assert "Confounder adjustment" in text


@pytest.mark.parametrize("decorrelate", [False, True])
def test_the_plot_shows_the_factor_and_both_sets_of_z_scores(decorrelate):
    adata = correlated_study(shift=1.5, nonnull=0, genes=500)
    compare(adata, decorrelate=decorrelate)
    samples, scores = of.pl.decorrelation(adata, show=False)
    places = np.vstack([dots.get_offsets() for dots in samples.collections])[:, 0]
    # The second factor tilts the first component a little.
    assert np.corrcoef(places, adata.obs["factor"])[0, 1] > 0.95
    assert places[:6].mean() - places[6:].mean() == pytest.approx(1.5 * places[:6].std(), rel=0.4)
    found = compare(adata)
    plain_z = -np.sign(found.lfc_plain) * stats.norm.ppf(found.pvalue_plain / 2)
    for patch, z in zip(scores.patches, [plain_z, found.z], strict=True):
        heights, edges, _ = patch.get_data()
        np.testing.assert_array_equal(heights, np.histogram(z, edges)[0])
    assert plain_z.std() > 1.3 * found.z.std()


def keeps_the_response(adata, groupby, **options):
    plain = fitting.fitted(adata, groupby, **options, **fitting.PLAIN)
    is_called = fitting.fitted(adata, groupby, **options).svalue <= 0.05
    assert is_called[plain.pvalue <= 0.05 / plain.pvalue.count()].mean() >= 0.9
    assert is_called.sum() >= 0.6 * np.sum(plain.bh <= 0.05)


def test_the_airway_response_is_retained():
    adata = anndata.read_h5ad(ROOT / "data" / "airway.h5ad")
    keeps_the_response(adata, "dex", reference="untreated", sample_key="cell_line")


def test_the_interferon_response_is_retained():
    cells = mocks.where(real_adata("kang_2000cells"), cell_type="CD14+ Monocytes")
    keeps_the_response(cells, "condition", reference="ctrl", sample_key="donor")


def test_the_response_among_79_leukaemias_is_retained():
    real_path("all_log2.csv.gz")
    keeps_the_response(mocks.leukaemias(), "subtype", reference="NEG")


def test_a_typical_split_of_real_replicates_gives_more_true_calls_at_the_stated_rate():
    # A few splits coincide with a hidden batch, so the mean needs benchmarks/calibration's many.
    real_path("yeast_wt_counts.csv.gz")
    yeast, rng, runs = mocks.DEVELOPED_ON["Yeast"](), np.random.default_rng(0), []
    for _ in range(21):
        adata, truth = mocks.mock_comparison(yeast, mocks.Split(5, 5), rng)
        found = fitting.fitted(adata, "arm", reference="b")
        ours, bh = (
            truth[q <= 0.1] != 0 for q in (found.qvalue, step_up(found.pvalue_plain.values))
        )
        runs.append([1 - ours.mean(), ours.sum() / bh.sum()])
    fdp, gain = np.median(runs, axis=0)
    assert fdp < 0.1
    assert gain > 1.15
