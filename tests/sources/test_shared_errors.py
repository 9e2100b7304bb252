"""A bias that all genes share isn't learned as signal, or the user hears of it."""

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import omicsfdr as of
from omicsfdr.cli import main
from tests.studies import bulk, contrast_of, correlated_study
from tests.support import any_warnings, real_adata, save, warning_kinds

GENES = 1500
# No true effect of `study` is small, as ash expects some to be. So even from exact estimates 8% of
# its calls are false, with an SD of 1%, or of 2.5% across samples. Uncentred, over 25% are.
MOST_FALSE = 0.13


def arms(values, size, **obs):
    arm = np.where(np.arange(values.shape[0]) < size, "drug", "ctrl")
    return anndata.AnnData(values, obs=pd.DataFrame({"arm": arm, **obs}).rename(index=str))


def study(kind, rng, share=0.3, one_way=True, genes=GENES):
    """The data, the arguments that say what they are, and each gene's true change."""
    truth = rng.uniform(0.5, 2, genes) * (rng.random(genes) < share)
    truth *= 1 if one_way else rng.choice([-1, 1], genes)
    size, level = (150, -0.5) if kind == "cells" else (6, 5)
    logs = rng.normal(level, 1, genes) / np.log(2) + rng.normal(0, 0.3, (2 * size, genes))
    logs[:size] += truth
    if kind == "logs":
        return arms(logs - logs.mean(axis=1, keepdims=True) + 8, size), {"scale": "log"}, truth
    rows = "cells" if kind == "cells" else "samples"
    return arms(1.0 * rng.poisson(2**logs), size), {"rows": rows}, truth


def calls(adata, truth, **options):
    """How many are right, and how many false."""
    contrast_of(adata, **options)
    with any_warnings():
        of.tl.ash(adata, "contrast")
    found = of.get.results(adata)
    is_right = (found.lfc * truth > 0)[found.svalue <= 0.05]
    return np.array([is_right.sum(), np.sum(~is_right)])


def notes(adata):
    return " ".join(adata.uns["contrast"]["notes"])


@pytest.mark.parametrize("kind", ["counts", "logs", "cells"])
def test_a_response_in_one_direction_keeps_the_rate_and_the_power(kind):
    rng = np.random.default_rng(0)
    adata, options, truth = study(kind, rng)
    right, false = calls(adata, truth, **options)
    assert false < MOST_FALSE * (right + false)
    assert "below zero" in notes(adata)
    assert of.get.results(adata).lfc_raw[truth == 0].median() == pytest.approx(0, abs=0.04)
    both_ways, _, other_truth = study(kind, rng, one_way=False)
    power = calls(both_ways, other_truth, **options)[0] / np.count_nonzero(other_truth)
    assert right / np.count_nonzero(truth) > 0.9 * power
    right, false = calls(adata, truth, **options, center=False, decorrelate=False)
    assert false > 0.2 * (right + false)


def test_the_shift_reaches_the_plots_the_methods_and_the_command(tmp_path):
    adata, options, truth = study("counts", np.random.default_rng(0))
    calls(adata, truth, **options)
    unchanged = list(adata.var_names[truth == 0][:12])
    shown = of.get.results(adata).set_index("gene").lfc_plain[unchanged]
    ctrl, drug = (
        one.get_offsets()[:, 1].mean()
        for one in of.pl.samples(adata, genes=unchanged, show=False).collections
    )
    assert drug - ctrl == pytest.approx(shown.mean(), abs=0.03)
    save(adata, source := tmp_path / "in.h5ad")
    for flags, is_centered in ([], True), (["--no-center"], False):
        page = tmp_path / f"{is_centered}.html"
        design = ["--groupby", "arm", "--reference", "ctrl", "--quiet", *flags]
        assert main(["ash", str(source), "-o", f"{page}.tsv", "--report", str(page), *design]) == 0
        assert ("peak of their density" in page.read_text(encoding="utf-8")) == is_centered


def test_a_slope_and_an_omnibus_test_are_centred_too():
    adata, options, truth = study("logs", np.random.default_rng(0))
    adata.obs["dose"] = 100.0 * (adata.obs["arm"] == "drug")
    adata.obs["three"] = np.repeat(["drug", "ctrl", "sham"], [6, 3, 3])
    groups = contrast_of(adata, **options)[0]
    slope = contrast_of(adata, **options, groupby="dose", reference="rest", continuous=True)[0]
    assert_allclose(100 * slope.lfc_raw, groups.lfc_raw, atol=1e-8)
    omnibus = contrast_of(adata, **options, groupby="three", omnibus=True)[0]
    assert "were brought together" in notes(adata)
    assert np.mean(omnibus.pvalue[truth == 0] < 0.05) < 0.08


def test_with_no_one_peak_nothing_is_moved_and_the_user_is_told():
    rng = np.random.default_rng(0)
    values = rng.normal(8, 0.2, (12, 200))
    values[:6] += np.repeat([-1, 1], 100)
    found, warned = contrast_of(arms(values, 6), scale="log")
    assert_allclose(found.lfc_plain, values[:6].mean(axis=0) - values[6:].mean(axis=0))
    assert "uncertain zero" in warned
    values[:6] += rng.normal(0, 3, 200)
    assert warned_of(arms(values, 6), scale="log") & {"no peak", "uncertain zero"}


def test_cells_are_centred_after_a_response_in_both_directions():
    # Rises add more reads than falls remove, so the unchanged genes fall by most of their se.
    rng, total = np.random.default_rng(0), np.zeros(2)
    for _ in range(5):
        adata, options, truth = study("cells", rng, one_way=False)
        total += calls(adata, truth, **options)
        assert of.get.results(adata).lfc_raw[truth == 0].median() == pytest.approx(0, abs=0.04)
    assert total[1] < 0.1 * total.sum()


def warned_of(adata, **options):
    return set(contrast_of(adata, **options)[1])


def test_markers_of_a_distant_type_are_not_shifted_by_a_guess():
    cells = real_adata("pbmc3k")
    design = {"groupby": "cell_type", "groups": "Platelet", "reference": "rest"}
    found, warned = contrast_of(cells, **design)
    assert "uncertain zero" in warned
    assert_allclose(found.lfc_raw, contrast_of(cells, **design, center=False)[0].lfc_raw)


@pytest.mark.parametrize(("shift", "warned"), [(0, set()), (0.3, {"shifted"})])
def test_a_tables_shift_is_named_and_left(shift, warned):
    rng = np.random.default_rng(0)
    effect = rng.normal(shift, 0.2, GENES) + rng.normal(0, 2, GENES) * (rng.random(GENES) < 0.2)
    with any_warnings() as said:
        found = of.fit_table(pd.DataFrame({"log2FoldChange": effect, "lfcSE": 0.2}))
    assert warning_kinds(said) == warned
    assert_allclose(found.log2FoldChange, effect)
    if shift:
        (text,) = (one.text for one in said if one.kind == "shifted")
        assert float(text.split("lies at ")[1][:4]) == pytest.approx(shift, abs=0.04)


@pytest.mark.parametrize("depth", [1 / 2, 1 / 3, 3])
def test_faint_genes_are_calibrated_between_cells_of_unequal_depth(depth):
    rng = np.random.default_rng(0)
    mean = np.outer(np.repeat([depth, 1], [150, 350]), rng.lognormal(-3.5, 1, 8000))
    adata = arms(sparse.csr_matrix(rng.poisson(mean)), 150)
    found = contrast_of(adata, rows="cells")[0]
    z = found.z[found.expected_count > 3]
    # With one dispersion for both, falls had over twice the share of rises, or the reverse.
    assert 0.6 < np.sum(z < -1.64) / np.sum(z > 1.64) < 1.7
    assert z.std() == pytest.approx(1, abs=0.02 + 3.5 / np.sqrt(2 * len(z)))
    with any_warnings():
        of.tl.ash(adata, "contrast")
    assert np.sum(of.get.results(adata).qvalue <= 0.05) <= 10


def three_against_twenty(rng, noise):
    sd = np.sqrt(0.06 * rng.lognormal(0, 0.7, GENES)) * np.repeat(noise, [3, 20])[:, None]
    truth = rng.normal(0, 1.5, GENES) * (rng.random(GENES) < 0.1)
    logs = rng.normal(6.5, 2, GENES) + sd * rng.normal(size=sd.shape) / np.log(2)
    logs[:3] += truth
    return arms(1.0 * rng.poisson(2**logs), 3), truth


@pytest.mark.parametrize("noise", [(2, 1), (1, 2)])
def test_groups_of_unequal_size_and_noise_get_their_own_variances(noise):
    rng, total = np.random.default_rng(0), np.zeros(2)
    for _ in range(4):
        adata, truth = three_against_twenty(rng, noise)
        total += calls(adata, truth, rows="samples")
    assert total[1] < 0.08 * total.sum()
    assert total[0] > 55  # With the noisy three it is about 110, with an SD of 15.
    assert "each was given its own" in notes(adata)
    assert "own variances" in warned_of(adata, rows="samples", pool=True)


def test_groups_of_equal_noise_keep_one_variance():
    adata = three_against_twenty(np.random.default_rng(0), (1, 1))[0]
    pd.testing.assert_frame_equal(
        contrast_of(adata, rows="samples")[0], contrast_of(adata, rows="samples", pool=True)[0]
    )


def test_constant_rows_have_no_variance_and_move_nothing():
    adata = correlated_study(genes=500)
    padded = arms(np.hstack([adata.X, np.zeros((12, 700))]), 6)
    found, alone = (contrast_of(one, scale="log")[0] for one in (padded, arms(adata.X, 6)))
    assert (found.status[500:] == "no variance").all()
    assert_allclose(found[["lfc_raw", "se_raw", "df"]][:500], alone[["lfc_raw", "se_raw", "df"]])


def test_cells_that_were_dealt_into_replicates_are_noticed():
    rng = np.random.default_rng(0)
    donors = rng.lognormal(-1, 1, 600) * rng.lognormal(0, 0.2, (2, 1, 600))
    cells = rng.poisson(rng.gamma(5, 1 / 5, (2, 900, 600)) * donors)
    dealt = arms(1.0 * cells.reshape(6, 300, 600).sum(axis=1), 3)
    assert warned_of(dealt, rows="samples") == {"counting noise"}
    assert not warned_of(bulk(3), rows="samples")


@pytest.mark.parametrize("seed", range(3))
def test_shallow_donors_are_not_taken_for_lanes(seed):
    design = {"reference": "control", "sample_key": "donor", "split_by": "cell_type"}
    adata = of.datasets.simulated(360, 400, seed=seed)
    assert "technical replicates" not in warned_of(adata, groupby="condition", **design)


def test_a_gene_that_is_switched_on_but_filtered_is_named_with_its_counts():
    adata = bulk()
    adata.X[:, 200] = [0, 0, 1, 0, 2, 0, 90, 2, 60, 1, 80, 0]
    adata.X[:, 201] = [0] * 11 + [300]
    assert contrast_of(adata)[0].status[200] == "low counts"
    assert "'200' (233 against 3). A lower" in notes(adata)


def halves(seed, planted=0.0):
    """A broad response along the factors, and apart from them, in two halves of 8 v 8."""
    adata = correlated_study(seed, size=16, genes=1000, nonnull=0.8, shift=0.5)
    rng = np.random.default_rng(seed)
    adata.obs["half"] = np.concatenate([rng.permutation(["x", "y"] * 8) for _ in range(2)])
    truth = rng.choice([-2, 2], 1000) * (rng.random(1000) < planted)
    adata.X += np.outer((adata.obs["arm"] == "case") & (adata.obs["half"] == "x"), truth)
    with any_warnings():
        of.tl.contrast(adata, "arm", reference="control", scale="log", split_by="half")
        of.tl.mash(adata, "contrast", patterns="canonical")
    assert of.get.fit(adata, "mash").correlation[0, 1] == 0
    return of.get.difference(adata, "x", "y"), truth


def test_halves_of_one_cohort_do_not_differ_unless_that_was_planted():
    # Chance passes for a difference in about one split of 13.
    assert sum(np.sum(halves(seed)[0].svalue <= 0.05) > 10 for seed in range(16)) <= 5
    runs = []
    for found, truth in (halves(seed, planted=0.1) for seed in range(7)):
        is_right = (found.lfc * truth > 0)[found.svalue <= 0.05]
        runs.append([is_right.sum() / np.count_nonzero(truth), is_right.mean()])
    assert (np.median(runs, axis=0) > [0.8, 0.88]).all()


def test_a_difference_between_tables_comes_with_a_warning():
    rng = np.random.default_rng(0)
    tables = {
        name: pd.DataFrame({"effect": rng.normal(0, 1, 300), "se": 0.2}).rename(index=str)
        for name in "ab"
    }
    adata = anndata.AnnData(np.zeros((2, 300)))
    with any_warnings():
        of.tl.mash(adata, tables)
    with pytest.warns(of.OmicsFDRWarning, match="can't show whether"):
        of.get.difference(adata, "a", "b")


def test_the_samples_that_link_two_batches_are_not_taken_for_mislabelled():
    adata = correlated_study(size=10, strength=2)
    adata.obs["batch"] = np.roll(adata.obs["arm"], 1)
    contrast_of(adata, reference="control", scale="log", adjust_for="batch")
    flags = of.get.samples(adata, "contrast").set_index("sample").flag
    assert not flags[["s0", "s10"]].any()
