"""Labels, batches and replicates are what they seem, or the user hears of it."""

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import omicsfdr as of
from omicsfdr import _store
from tests.studies import bulk, contrast_of
from tests.support import any_warnings, real_path


def notes(adata):
    return " ".join(adata.uns["contrast"]["notes"])


@pytest.mark.parametrize(
    "twins", [("P1", "P1 "), ("P1", "p1"), (6, "6"), ("6", "6.0"), ("a b", "a\u00a0b")]
)
@pytest.mark.parametrize("argument", ["sample_key", "paired", "adjust_for", "split_by"])
def test_a_label_spelled_twice_is_named_in_every_column(argument, twins):
    adata = bulk(8, genes=200, label=np.array([*twins, "x", "y"] * 4, object))
    warning = contrast_of(adata, rows="samples", **{argument: "label"})[1]["labels spelled twice"]
    assert f"{twins[0]!r} and {twins[1]!r}" in warning


def test_groups_that_are_spelled_twice_or_look_missing():
    adata = bulk(genes=200)
    adata.obs["arm"] = ["Ctrl"] * 2 + ["ctrl"] * 4 + ["drug"] * 4 + ["NA"] * 2
    warned = contrast_of(adata, rows="samples")[1]
    assert "'Ctrl' and 'ctrl'" in warned["labels spelled twice"]
    assert "'NA'" in warned["labels look missing"]


def test_labels_that_only_seem_odd_raise_nothing():
    adata = bulk(genes=600, cluster=["1.1", "1.10", "none"] * 4)
    adata.obs["arm"] = adata.obs["arm"].replace("ctrl", "None")
    assert not contrast_of(adata, reference="None", rows="samples", adjust_for="cluster")[1]


AGES = [41, 52, 89, 63, 47, 70, 41, 52, 68, 63, 47, 44]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (pd.Categorical(AGES), "are numbers, yet"),
        ([str(age).replace("89", ">89") for age in AGES], "numbers, except '>89'"),
        ([4, 6, 7] * 4, "straight line"),
        ([20190304, 20190611, 20200115] * 4, "straight line"),
        (AGES, None),
        ([0, 10, 100] * 4, None),
        (pd.Categorical([4, 6, 7] * 4), None),
        (pd.Categorical([101, 107, 1015, 1016, 1244, 1256] * 2), None),
    ],
)
def test_quantities_and_codes_are_told_apart(values, words):
    warned = contrast_of(bulk(genes=600, x=values), rows="samples", adjust_for="x")[1]
    assert [words in text for text in warned.values()] == [True] * (words is not None)


def in_lanes(adata, lanes):
    dealt = np.random.default_rng(0).multinomial(adata.X.astype(int), [1 / lanes] * lanes)
    obs = adata.obs.assign(culture=adata.obs_names).iloc[np.repeat(range(adata.n_obs), lanes)]
    values = dealt.transpose(0, 2, 1).reshape(len(obs), -1).astype(float)
    return anndata.AnnData(values, obs=obs.reset_index(drop=True).rename(index=str))


@pytest.mark.parametrize("lanes", [2, 4])
def test_lanes_are_named_with_the_column_that_groups_them(lanes):
    adata = in_lanes(bulk(3, sex=list("FFMFMM")), lanes)
    warning = contrast_of(adata, rows="samples")[1]["technical replicates"]
    assert "sample_key='culture'" in warning
    for named in {"sample_key": "culture"}, {"paired": "culture"}:
        assert "technical replicates" not in contrast_of(adata, rows="samples", **named)[1]


def test_one_copied_sample_is_named():
    adata = bulk()
    adata.X[4] = adata.X[1]
    assert ": '1', '4'. " in contrast_of(adata, rows="samples")[1]["technical replicates"]


def test_real_replicates_are_not_taken_for_lanes():
    from benchmarks import replicates

    real_path("studies")
    found = pd.DataFrame(replicates.designs(17))
    assert found["False alarms"].sum() <= 1  # About one design in 200.
    assert found["Lanes noticed"].mean() > 0.8


def test_advice_on_pairs_rests_on_the_rows_that_are_used():
    adata = bulk(12, genes=300, sample=[f"{d}{own}" for d in range(6) for own in "ab"] * 2)
    adata.obs["donor"] = adata.obs["sample"].str[0]
    adata.X[adata.obs["sample"].str[1] != adata.obs["arm"].map({"ctrl": "a", "drug": "b"})] = 0
    contrast_of(adata, rows="samples")
    assert "paired='donor'" in notes(adata)
    assert "paired='sample'" not in notes(adata)


def test_min_cells_applies_to_a_pseudobulk_or_says_that_it_cannot():
    adata = bulk(genes=300)
    expected = contrast_of(adata[1:].copy(), rows="samples")[0]
    assert "wasn't applied" in contrast_of(adata, rows="samples", min_cells=10)[1]["cell counts"]
    adata.obs["psbulk_cells"] = [7] + [200] * 11
    assert_array_equal(contrast_of(adata, rows="samples", min_cells=10)[0].z, expected.z)


@pytest.mark.parametrize("decorrelate", ["auto", False])
def test_nearly_empty_samples_are_named_and_the_rate_holds(decorrelate):
    depth = np.array([1, 2, 0.5, 1, 0.005, 3, 0.3, 1, 0.01, 2])[:, None]
    rng, adata, is_false = np.random.default_rng(0), bulk(5, genes=6000), []
    for _ in range(12):
        truth = np.r_[rng.normal(0, 1.5, 600), np.zeros(5400)]
        mean = depth * rng.lognormal(2, 0.8, 6000) * 2 ** np.outer(np.arange(10) >= 5, truth)
        adata.X = 1.0 * rng.poisson(rng.gamma(12.5, mean / 12.5))
        pvalue = contrast_of(adata, rows="samples", decorrelate=decorrelate)[0].pvalue.dropna()
        is_false += list(pvalue.index[stats.false_discovery_control(pvalue) <= 0.05] >= 600)
        assert "Left out '4', '8' where they are nearly empty" in notes(adata)
    assert len(is_false) > 300
    assert stats.binomtest(sum(is_false), len(is_false), 0.05, "greater").pvalue > 0.05


def test_a_skipped_cell_type_has_no_effect_on_the_others_errors():
    rng = np.random.default_rng(0)
    shared = rng.lognormal(0, rng.uniform(0, 0.4, 600), (12, 600))
    types = {name: bulk(genes=600, donor=list("abcdefghijkl")) for name in "ABCD"}
    for one in types.values():
        one.X = 1.0 * rng.poisson(one.X.mean(axis=0) * shared * rng.gamma(20, 0.05, one.shape))
    types["D"].X[:, 15:] = 0
    whole, errors = anndata.concat(types, label="kind", index_unique="-"), []
    for adata in whole, whole[:36].copy():
        contrast_of(adata, sample_key="donor", split_by="kind", rows="samples", decorrelate=True)
        errors.append(_store.read(adata, "contrast").contrasts.common_error)
    assert errors[0].any()
    assert_array_equal(*errors)


def test_arguments_are_stored_as_they_were_passed():
    adata = of.datasets.simulated(genes=400)
    with any_warnings():
        of.tl.contrast(
            adata, "condition", reference="control", sample_key="donor", split_by="cell_type"
        )
        of.tl.ash(adata, "contrast", grid=[1, 2, 4], n_jobs=np.int64(1))
    assert adata.uns["contrast"]["params"]["groupby"] == "condition"
    assert adata.uns["ash"]["params"]["grid"] == [1, 2, 4]
