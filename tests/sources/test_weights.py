"""Comparisons as weights on the groups' means. limma's numbers are from weights.R."""

import re

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import omicsfdr as of
from omicsfdr import _store
from tests.sources.test_factorial import study
from tests.studies import bulk, contrast_of
from tests.support import any_warnings, reference, saved_and_read

RESULTS = reference("weights_results")
MEAN = {"w": {"mut15": 0.5, "mut60": 0.5, "mut0": -1}}
PLAIN = {"scale": "log", "decorrelate": False, "center": False}
DESIGNS = {
    "alone": {"contrasts": MEAN, "pool": False},
    "batches": {"contrasts": MEAN, "adjust_for": "batch", "pool": True},
    "pairs": {"contrasts": MEAN, "paired": "culture", "subset": {"strain": "mut"}, "pool": True},
    "pairs and a number": {
        "contrasts": {"w": {"wt0": -1, "wt15": -2, "wt60": 3}},
        "paired": "batch",
        "adjust_for": "age",
        "pool": True,
    },
    "four": {
        "contrasts": {"w": {"mut60": 1, "mut0": -1, "wt60": -1, "wt0": 1}},
        "adjust_for": "batch",
        "pool": True,
    },
    "rest": {"groups": "mut60", "adjust_for": "batch", "exclude": "9", "pool": True},
}


def compared(adata, groupby, **options):
    return contrast_of(adata, groupby=groupby, **{"reference": "rest"} | options)


@pytest.mark.parametrize("design", DESIGNS)
def test_limmas_numbers(design):
    adata = study()
    adata.obs["age"] = np.arange(1, 19) ** 2 % 7 + 0.5
    ours = compared(adata, "condition", **PLAIN, **DESIGNS[design])[0]
    theirs = RESULTS[RESULTS.design == design]
    assert_allclose(ours.lfc_raw, theirs.effect, rtol=1e-6, atol=1e-10)
    assert_allclose(ours.lfc_raw / ours.se_raw, theirs.statistic, rtol=1e-6, atol=1e-9)


def three_arms(seed=0, gap=0.0, noise=(1, 1, 1)):
    """A changes 100 genes by 1, in which B and C lie `gap` apart."""
    rng, arm = np.random.default_rng(seed), np.repeat(list("ABC"), 4)
    values = (
        rng.uniform(5, 11, 1000) + rng.normal(0, 0.2, (12, 1000)) * np.repeat(noise, 4)[:, None]
    )
    own, other = rng.choice([-1, 1], (2, 100))
    values[:, :100] += np.outer(arm == "A", own)
    values[:, :100] += np.outer(1.0 * (arm == "B") - (arm == "C"), other) * gap / 2
    return anndata.AnnData(values, obs=pd.DataFrame({"arm": arm}).rename(index=str))


def test_differences_within_the_rest_are_no_noise():
    level, apart = (compared(three_arms(gap=gap), "arm", groups="A", **PLAIN)[0] for gap in (0, 3))
    assert_allclose(apart.z, level.z, atol=1e-8)
    assert (apart.pvalue[:100] < 1e-4).all()


def test_a_heavy_group_that_is_noisy_gets_its_own_variance():
    weights = {"w": {"A": 0.5, "B": 0.5, "C": -1}}
    found = [
        compared(three_arms(seed, noise=(1, 1, 2)), "arm", contrasts=weights, **PLAIN)[0]
        for seed in range(4)
    ]
    # With one variance for all it would be 0.11.
    assert np.mean([one.pvalue[100:] < 0.05 for one in found]) < 0.05 + 4 * 0.0036


@pytest.mark.parametrize("options", [{}, {"split_by": "cell_type"}, {"paired": False}])
def test_two_weights_are_a_group_against_its_reference(counts, options):
    design = {"sample_key": "donor", **options}
    named = {"treated": {"treated": 1, "control": -1}}
    ours = compared(counts, "condition", contrasts=named, **design)[0]
    usual = compared(counts, "condition", reference="control", **design)[0]
    pd.testing.assert_frame_equal(ours, usual, rtol=1e-7)


def test_weights_scale_the_effect_and_nothing_else(counts):
    mean = {"B": 0.5, "NK": 0.5, "T": -1}
    named = {"mean": mean, "sum": {name: 2 * weight for name, weight in mean.items()}}
    found = compared(counts, "cell_type", contrasts=named, sample_key="donor")[0]
    mean, total = (found[found.group == name] for name in named)
    assert_allclose(total.lfc_raw, 2 * mean.lfc_raw, atol=1e-9)
    assert_allclose(total.z, mean.z, atol=1e-7)


def test_weights_go_with_an_interaction_and_an_omnibus_test():
    times = {"late": {15: 0.5, 60: 0.5, 0: -1}}
    design = {"interaction": "strain", "interaction_reference": "wt", "pool": True, **PLAIN}
    crossed = compared(study(), "minute", contrasts=times, **design)[0]
    six = {
        f"{s}{t}": w * (1 - 2 * (s == "wt"))
        for s in ("wt", "mut")
        for t, w in times["late"].items()
    }
    flat = compared(study(), "condition", contrasts={"w": six}, pool=True, **PLAIN)[0]
    assert_allclose(crossed.z, flat.z, atol=1e-8)

    spanning = times | {"step": {15: 1, 60: -1}, "first": {15: 1, 0: -1}}
    together = compared(study(), "minute", contrasts=spanning, omnibus=True, **PLAIN)[0]
    assert_allclose(together.pvalue, compared(study(), "minute", omnibus=True, **PLAIN)[0].pvalue)


def test_names_are_never_evaluated_and_survive_a_file(counts, tmp_path):
    named = {"__import__('os') / 2": {"B": 0.5, "NK": 0.5, "T": -1}, "<b>": {"B": 1, "T": -1}}
    compared(counts, "cell_type", contrasts=named, sample_key="donor")
    with any_warnings():
        of.tl.mash(counts)
        again = saved_and_read(counts, tmp_path / "a.h5ad")
        of.write_report(again, tmp_path / "page.html")
    assert list(of.get.summary(again).group) == list(named)
    assert "the mean of B and NK against T" in (tmp_path / "page.html").read_text(encoding="utf-8")
    dots = of.pl.dotplot(again, "mash", group="<b>", show=False)
    assert [one.get_text() for one in dots.get_yticklabels()] == ["T", "B"]
    assert _store.read(again, "mash").contrasts.groups[1].weights.values == (1, -1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"contrasts": {"w": {"A": 1, "B": -0.5}}}, "add to 0.5"),
        ({"contrasts": {"w": {"A": 0}}}, "no weight but 0"),
        ({"contrasts": {"w": {"A": 1, "D": -1}}}, "'D', which isn't a group"),
        ({"contrasts": {"w": {"A": np.nan, "B": 1}}}, "must be a number"),
        ({"contrasts": {"A": 1, "B": -1}}, "must map each name"),
        ({"contrasts": "A - B"}, "never evaluated"),
        ({"contrasts": {"w": {"A": 1, "B": -1}}, "reference": "C"}, "leave out reference"),
        ({"groups": {"A": 0.5, "B": 0.5, "C": -1}}, "contrasts="),
        ({"groups": pd.Series({"A": 1, "C": -1})}, "contrasts="),
        (
            {"contrasts": {"w": {"A": 1, "B": 1, "C": -2}}, "exclude": list("012")},
            "few replicates of 'A'",
        ),
        ({"exclude": "nobody"}, "no such sample"),
        ({"subset": {"arm": "D"}}, "has only 'A', 'B', 'C'"),
    ],
)
def test_what_is_no_contrast_is_refused(options, cause):
    with pytest.raises(of.InputError, match=re.escape(cause)):
        compared(three_arms(), "arm", scale="log", **options)


def test_weights_need_samples(counts):
    with pytest.raises(of.InputError, match="sample_key"):
        of.tl.contrast(counts, "cell_type", contrasts={"w": {"B": 1, "T": -1}})


def test_subset_and_exclude_give_the_numbers_of_a_smaller_object(counts):
    design = {"reference": "control", "sample_key": "donor"}
    chosen = {"subset": {"cell_type": ["B", "T"]}, "exclude": "donor2"}
    smaller = counts[(counts.obs.cell_type != "NK") & (counts.obs.donor != "donor2")].copy()
    found = compared(counts, "condition", **design, **chosen)[0]
    pd.testing.assert_frame_equal(found, compared(smaller, "condition", **design)[0])
    drawn = [
        of.pl.samples(one, show=False).collections[0].get_offsets() for one in (counts, smaller)
    ]
    assert_allclose(*drawn)


def test_arms_that_share_their_start_are_told_what_was_tested_and_what_to_call():
    arm, day = np.repeat(["mock"] * 4 + ["drug"] * 3, 3), np.repeat([0, 1, 2, 4, 1, 2, 4], 3)
    values = np.random.default_rng(0).normal(8, 0.2, (21, 400))
    values[arm == "drug", :40] += np.tile([2, -2], 20)
    adata = anndata.AnnData(values, obs=pd.DataFrame({"arm": arm, "day": day}).rename(index=str))
    design = {"interaction": "arm", "interaction_reference": "mock", "omnibus": True}
    said = compared(adata, "day", **design, scale="log")[1]["empty cells"]
    assert "arm 'drug' at day '0', so the test has only 2 of its 3 terms" in said
    call = re.search(r"of\.tl\.contrast\(.*?(?=\))", said)[0]
    with any_warnings():
        exec(call + ", scale='log')")
    assert (of.get.results(adata, group="2").pvalue[:40] < 1e-5).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_groups_names_choose_nothing(seed):
    adata, rng = bulk(30, genes=300, seed=seed), np.random.default_rng(seed)
    adata.X = 1.0 * rng.binomial(adata.X.astype(int), rng.uniform(0.01, 0.1, (60, 1)))
    found = []
    for names in np.arange(20), rng.permutation(20):
        adata.obs["line"] = np.repeat([f"k{one:02}" for one in names], 3)
        pair = {"reference": f"k{names[0]:02}", "groups": f"k{names[15]:02}", "rows": "samples"}
        found.append(compared(adata, "line", **pair)[0])
    assert_allclose(found[0].z, found[1].z, atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"rows": "samples"}, {"adjust_for": "lane"}])
def test_fpkm_are_refused_on_every_route_with_a_remedy_that_works(options):
    adata = bulk(lane=list("xy") * 6)
    adata.X /= np.random.default_rng(0).lognormal(1, 0.5, adata.n_vars)
    with pytest.raises(of.InputError, match=re.escape("np.log2(adata.X + 1)")):
        contrast_of(adata, **options)
    adata.X = np.log2(adata.X + 1)
    assert (contrast_of(adata, scale="log", **options)[0].lfc_raw[:100] > 1).all()


def test_numbers_with_a_unit_are_warned_of_and_can_be_taken_as_numbers():
    doses = [0, 10, 20, 50] * 3
    adata = bulk(dose=doses, written=[f"{dose} mg" for dose in doses], batch=[1, 2, 3] * 4)
    assert "removesuffix('mg')" in contrast_of(adata, adjust_for="written")[1]["numbers as levels"]
    found, said = contrast_of(
        adata, adjust_for=["written", "batch"], numeric="written", categorical="batch"
    )
    adata.obs["batch"] = adata.obs["batch"].astype("category")
    assert not said
    pd.testing.assert_frame_equal(found, contrast_of(adata, adjust_for=["dose", "batch"])[0])
    adata.obs["written"] = ["1 g", "5 mg"] * 6
    with pytest.raises(of.InputError, match="at most one unit"):
        contrast_of(adata, adjust_for="written", numeric="written")


@pytest.mark.parametrize("name", ["decorrelate", "pool", "center"])
def test_none_is_said_to_mean_false(name):
    assert "taken for False" in contrast_of(bulk(), **{name: None})[1]["none for " + name]
