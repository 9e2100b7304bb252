"""Interactions, pooled variances and omnibus tests. limma's numbers are from factorial.R."""

import anndata
import dask.array
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import omicsfdr as of
from omicsfdr import _store
from omicsfdr.cli import main
from tests.studies import bulk, contrast_of
from tests.support import any_warnings, reference, saved_and_read

INPUT, RESULTS = reference("factorial_input"), reference("factorial_results")
STRAIN = {"groupby": "strain", "reference": "wt", "interaction": "minute"}
TIME = {"groupby": "minute", "interaction": "strain", "interaction_reference": "wt"}
CONDITION = {"groupby": "condition", "reference": "wt0", "adjust_for": "batch"}
DESIGNS = {
    "interaction": (STRAIN | {"adjust_for": "batch"}, "60"),
    "pooled interaction": (STRAIN | {"adjust_for": "batch", "pool": True}, "60"),
    "paired interaction": (TIME | {"reference": 0, "paired": "culture", "pool": False}, "mut: 60"),
    "slopes": (TIME | {"reference": "rest", "continuous": True, "adjust_for": "batch"}, "mut"),
    "pooled": (CONDITION | {"pool": True}, "mut60"),
    "omnibus": (CONDITION | {"omnibus": True}, "condition"),
    "omnibus interaction": (STRAIN | {"adjust_for": "batch", "omnibus": True}, "strain by minute"),
}


def study():
    return anndata.AnnData(
        INPUT.filter(like="log.").to_numpy(), obs=INPUT.iloc[:, :5].rename(index=str)
    )


def fitted(adata, **options):
    return contrast_of(adata, **{"scale": "log", "decorrelate": False} | options)[0]


@pytest.mark.parametrize("design", DESIGNS)
def test_limmas_numbers(design):
    options, group = DESIGNS[design]
    found = fitted(study(), **options, center=False)
    ours, theirs = found[found.group == group], RESULTS[RESULTS.design == design]
    assert_allclose(ours.pvalue, theirs.pvalue, rtol=1e-6)
    if "omnibus" in design:
        assert_allclose(ours.f_statistic, theirs.statistic, rtol=1e-6)
    else:
        assert_allclose(ours.lfc_raw, theirs.effect, rtol=1e-6, atol=1e-12)
        assert_allclose(ours.lfc_raw / ours.se_raw, theirs.statistic, rtol=1e-6, atol=1e-10)


def test_an_interaction_is_the_same_from_either_side_and_within_a_split():
    options = {"paired": "culture", "pool": False, "decorrelate": "auto"}
    by_time = fitted(study(), **STRAIN, **options).query("group == '60'")
    both = anndata.concat({"liver": study(), "skin": study()}, label="tissue", index_unique="-")
    by_strain = fitted(both, **TIME, groups=60, reference=0, split_by="tissue", **options)
    assert list(by_strain.group.unique()) == ["liver", "skin"]
    assert_allclose(by_strain.z, np.tile(by_time.z, 2), atol=1e-6)


def factorial(seed=0, size=6, **obs):
    """The first 100 genes rise by 2 with the drug, and the first 50 by 1 more in the mutant."""
    adata = bulk(2 * size, seed=seed, genotype=["wt", "mut"] * 2 * size, **obs)
    is_lower = ~((adata.obs["arm"] == "drug") & (adata.obs["genotype"] == "mut")).to_numpy()
    adata.X[is_lower, :50] = np.random.default_rng(0).binomial(
        adata.X[is_lower, :50].astype(int), 0.5
    )
    return adata


@pytest.mark.parametrize(
    ("donors", "pairing"),
    [
        (range(24), "independent"),
        (np.arange(24) % 12, "paired"),
        (np.arange(24) // 2, "paired"),
        (np.arange(24) % 18, "correlated"),
    ],
)
def test_a_planted_interaction_is_found_in_counts(donors, pairing):
    adata = factorial(donor=list(map(str, donors)))
    found, warned = contrast_of(
        adata, paired="donor", interaction="genotype", interaction_reference="wt"
    )
    assert not warned
    assert _store.read(adata, "contrast").contrasts.groups[0].model.pairing == pairing
    se_of_mean = np.linalg.norm(found.se_raw[:50]) / 50
    assert found.lfc_raw[:50].mean() == pytest.approx(1, abs=4 * se_of_mean)
    assert np.mean(found.pvalue[50:] < 0.05) == pytest.approx(0.05, abs=0.025)


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        (
            "not (strain == 'mut' and minute > 0)",
            {},
            "too few replicates at '15' for the interaction.* 0 usable",
        ),
        ("(strain == 'mut') == (minute > 0)", {"omnibus": True}, "no interaction can be estimated"),
        ("minute >= 0", {"adjust_for": "condition"}, "confounded.*'condition'"),
        ("minute == 0", {}, "has only '0'"),
        ("minute >= 0", {"interaction_reference": 5}, "isn't a level.*'0', '15', '60'"),
        ("minute >= 0", {"interaction": "strain"}, "must be another column"),
        ("minute >= 0", {"interaction": None, "interaction_reference": 0}, "needs interaction"),
        ("minute >= 0", {"omnibus": True, "decorrelate": True}, "can't be decorrelated"),
    ],
)
def test_what_cannot_be_estimated_is_refused_with_the_cause(rows, options, words):
    adata = study()[INPUT.eval(rows).to_numpy()].copy()
    with pytest.raises(of.InputError, match=words):
        fitted(adata, **STRAIN | options)
    assert not adata.uns


def test_names_stay_text():
    adata, name = study(), "__import__('os') {0} `a`:b"
    adata.obs[name] = adata.obs["minute"].map({0: "{x}", 15: "a * b", 60: "1 + 1"})
    found = fitted(adata, **STRAIN | {"interaction": name, "interaction_reference": "{x}"})
    assert_allclose(
        found.query("group == '1 + 1'").z, fitted(study(), **STRAIN).query("group == '60'").z
    )


def six_groups(seed=0, size=2, noisy=None, shallow=None):
    """In each group but "ctrl", the first 150 genes rise by 1."""
    rng, arm = np.random.default_rng(seed), np.repeat(["ctrl", "drug", *"cdef"], size)
    sd = 0.25 / np.sqrt(rng.chisquare(4, 1500) / 4) * np.where(arm == noisy, 3, 1)[:, None]
    logs = (
        rng.normal(7, 1.5, 1500)
        + np.outer(arm != "ctrl", np.arange(1500) < 150)
        + rng.normal(0, sd)
    )
    counts = rng.poisson(2 ** logs.clip(max=25) * np.where(arm == shallow, 0.01, 1)[:, None])
    return anndata.AnnData(1.0 * counts, obs=pd.DataFrame({"arm": arm}).rename(index=str))


def calls(adata, **options):
    found, warned = contrast_of(adata, groups="drug", rows="samples", decorrelate=False, **options)
    pvalue = found.pvalue.fillna(1)
    return (
        np.sum(stats.false_discovery_control(pvalue)[:150] <= 0.1),
        np.mean(pvalue[150:] < 0.05),
        warned,
    )


def test_pooling_is_said_and_finds_more_where_samples_are_few(caplog):
    studies = [six_groups(seed) for seed in range(5)]
    alone = sum(calls(adata, pool=False)[0] for adata in studies)
    assert sum(calls(adata)[0] for adata in studies) > 1.3 * alone
    adata = studies[0]
    assert "8 samples of other groups inform the variances" in str(adata.uns["contrast"]["notes"])
    enough = six_groups(size=4)
    assert calls(enough) == calls(enough[:8].copy()) != calls(enough, pool=True)


def test_without_pooling_the_other_groups_play_no_part():
    assert calls(six_groups(), pool=False) == calls(six_groups()[:4].copy())


@pytest.mark.parametrize("odd", [{"noisy": "c"}, {"noisy": "drug"}, {"shallow": "c"}])
def test_one_odd_group_does_not_spoil_the_test(odd):
    runs = [calls(six_groups(seed, **odd))[:2] for seed in range(4)]
    alone = [calls(six_groups(seed, **odd), pool=False)[:2] for seed in range(4)]
    assert np.mean(runs, axis=0)[0] >= np.mean(alone, axis=0)[0]
    assert np.mean(runs, axis=0)[1] == pytest.approx(np.mean(alone, axis=0)[1], abs=0.015)
    if "noisy" in odd:
        assert "unequal variances" in calls(six_groups(**odd), pool=True)[2]


def test_genes_that_other_groups_lack_keep_their_variance():
    adata = six_groups(size=3)
    adata.X[6:, 150:600] = 0
    found = contrast_of(adata, groups="drug", rows="samples", decorrelate=False)[0]
    assert np.mean(found.pvalue[150:600] < 0.05) < 0.08


def test_gaps_in_the_other_groups_annotation_refuse_nothing():
    adata = six_groups()
    adata.obs["age"] = np.r_[np.arange(10) % 3 * 7.5, np.nan, np.nan]
    assert calls(adata, adjust_for="age") == calls(adata[:10].copy(), adjust_for="age")


def test_an_omnibus_test_is_for_qvalue(tmp_path):
    adata = six_groups(size=3)
    pvalue = contrast_of(adata, rows="samples", omnibus=True)[0].pvalue
    assert np.mean(pvalue[150:] < 0.05) == pytest.approx(0.05, abs=0.02)
    adata = saved_and_read(adata, tmp_path / "a.h5ad")
    for tool in of.tl.ash, of.tl.cash, of.tl.locfdr:
        with pytest.raises(of.InputError, match=r"no one effect.*qvalue"):
            tool(adata)
    of.tl.qvalue(adata)
    assert_array_equal(of.get.results(adata, "qvalue").qvalue, of.stats.qvalue(pvalue).qvalue)
    assert of.tl.diagnose(adata).calls_qvalue[0] > 50  # Of 150.


@pytest.mark.parametrize(
    ("design", "method", "words"),
    [
        ("interaction", "mash", "at each level of minute, less the same at &#39;0&#39;"),
        ("slopes", "ash", "one unit of minute"),
        ("pooled", "mash", "Samples of the other groups entered the model"),
        ("omnibus interaction", "qvalue", "differs by minute was tested by a moderated F test"),
    ],
)
def test_the_report_and_the_plots_take_each_design(design, method, words, tmp_path):
    adata, (options, group) = study(), DESIGNS[design]
    fitted(adata, **options, decorrelate="auto")
    with any_warnings():
        getattr(of.tl, method)(adata)
        of.write_report(adata, tmp_path / "page.html", method, groups=group)
    assert words in (tmp_path / "page.html").read_text(encoding="utf-8")
    if "interaction" in design:
        assert len(of.pl.dotplot(adata, method, group=group, show=False).get_yticks()) == 6


@pytest.mark.parametrize(
    ("design", "flags"),
    [
        ("pooled interaction", "--interaction minute --interaction-reference 0 --pool"),
        ("omnibus interaction", "--interaction minute --omnibus"),
    ],
)
def test_the_command_and_dask_give_the_same(design, flags, tmp_path):
    expected, adata = fitted(study(), **DESIGNS[design][0]).pvalue, study()
    adata.write_h5ad(source := tmp_path / "a.h5ad")
    flags += " --groupby strain --reference wt --adjust-for batch --scale log --no-decorrelate"
    assert main(["contrast", str(source), "-o", str(tmp_path / "out.csv"), *flags.split()]) == 0
    assert_allclose(pd.read_csv(tmp_path / "out.csv").pvalue, expected, rtol=1e-5)
    adata.X = dask.array.from_array(adata.X, (5, 80))
    assert_allclose(fitted(adata, **DESIGNS[design][0]).pvalue, expected)
