"""The correlation that a contrast states is the one that its null z-scores have."""

import anndata
import numpy as np
import pandas as pd
import pytest

import omicsfdr as of
from omicsfdr import _store
from tests.support import any_warnings

GENES = 3000
# Of a correlation that is seen across those genes.
FOUR_SE = 4 / GENES**0.5


def samples(groups, types, donors, *, paired, shared_effect=0.0):
    """Log values with a part for each donor, for each donor in each group, and for each row."""
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([groups, range(donors), types])
    obs = index.to_frame(index=False, name=["group", "donor", "type"]).astype(str)
    obs["sample"] = obs["group"] + obs["donor"]
    if not paired:
        obs["donor"] = obs["sample"]
    values = 8 + rng.normal(size=(len(obs), GENES))
    for column in ("donor", "sample"):
        codes = pd.factorize(obs[column])[0]
        values += 0.7 * rng.normal(size=(codes.max() + 1, GENES))[codes]
    values += np.outer(obs["group"] == groups[0], rng.normal(0, shared_effect, GENES))
    return anndata.AnnData(values, obs=obs.set_index(obs.index.astype(str)))


def stated_and_seen(adata, groupby="group", **options):
    with any_warnings():
        of.tl.contrast(adata, groupby, **options)
    contrasts = _store.read(adata, "contrast").contrasts
    return contrasts.correlation, pd.DataFrame(contrasts.arrays["z"].T).corr().to_numpy()


@pytest.mark.parametrize("paired", [True, False])
@pytest.mark.parametrize(
    ("groups", "types", "options"),
    [
        ("ab", "XYZ", {"reference": "b", "split_by": "type"}),
        ("abc", "X", {"reference": "c"}),
        ("abcd", "X", {}),
        ("abc", "XY", {"reference": "c", "split_by": "type"}),
    ],
)
def test_across_samples(groups, types, options, paired):
    adata = samples(list(groups), list(types), 5, paired=paired)
    stated, seen = stated_and_seen(adata, sample_key="donor", scale="log", **options)
    np.testing.assert_allclose(stated, seen, atol=FOUR_SE)
    assert np.abs(seen[0, 1]) > 0.25


def test_shared_effects_are_not_taken_for_shared_errors():
    options = {"reference": "b", "split_by": "type", "sample_key": "donor", "scale": "log"}
    null, _ = stated_and_seen(samples(["a", "b"], ["X", "Y"], 4, paired=False), **options)
    changed = samples(["a", "b"], ["X", "Y"], 4, paired=False, shared_effect=1.5)
    stated, seen = stated_and_seen(changed, **options)
    np.testing.assert_allclose(stated, null, atol=0.01)
    assert seen[0, 1] > stated[0, 1] + 0.2


def test_genes_that_differ_between_donors_in_every_cell_type_are_picked_out():
    adata = samples(["a", "b"], list("VWXYZ"), 5, paired=False)
    donor = pd.factorize(adata.obs["donor"])[0]
    adata.X[:, :150] += np.random.default_rng(1).normal(0, 2, (10, 150))[donor]
    stated_and_seen(adata, reference="b", split_by="type", sample_key="donor", scale="log")
    common = _store.read(adata, "contrast").contrasts.common_error
    assert np.median(common[:150]) > 0.3  # About 0.6, with an SD of 0.08 between draws.
    assert np.median(common[150:]) < 0.05


def test_rows_are_matched_by_donor_if_that_is_known_and_else_not_at_all():
    adata = samples(["a", "b"], ["X", "Y"], 5, paired=True)
    options = {"reference": "b", "split_by": "type", "rows": "samples", "scale": "log"}
    np.testing.assert_allclose(*stated_and_seen(adata, paired="donor", **options), atol=FOUR_SE)
    np.testing.assert_array_equal(stated_and_seen(adata, **options)[0], np.eye(2))
    with pytest.warns(of.OmicsFDRWarning, match="no donor in common.*`?sample_key"):
        of.tl.mash(adata, "contrast")


def test_a_slope_with_absent_samples_from_some_genes_and_vectors(monkeypatch):
    monkeypatch.setattr("omicsfdr._sources.matrix.residuals._MOST_RESIDUALS", 100_000)
    monkeypatch.setattr("omicsfdr.stats._differential.error_correlation._MOST_VECTORS", 12)
    adata = samples(["a"], ["X", "Y"], 24, paired=False)
    adata.obs["age"] = np.repeat(np.random.default_rng(1).uniform(20, 70, 24), 2)
    adata = adata[np.setdiff1d(range(48), [0, 2, 4, 7, 9])].copy()
    options = {"continuous": True, "split_by": "type", "sample_key": "donor", "scale": "log"}
    np.testing.assert_allclose(*stated_and_seen(adata, "age", **options), atol=FOUR_SE)


@pytest.mark.parametrize("reference", ["rest", "c"])
def test_across_cells(reference):
    rng = np.random.default_rng(0)
    obs = pd.DataFrame({"group": np.repeat(list("abc"), [200, 60, 100]), "half": ["x", "y"] * 180})
    counts = rng.poisson(rng.uniform(1, 4, GENES), (len(obs), GENES)).astype(float)
    adata = anndata.AnnData(counts, obs=obs.set_index(obs.index.astype(str)))
    np.testing.assert_allclose(*stated_and_seen(adata, reference=reference), atol=FOUR_SE)

    stated, seen = stated_and_seen(adata, reference=reference, split_by="half")
    within = np.kron(np.eye(2), np.ones((len(seen) // 2,) * 2)) == 1
    np.testing.assert_allclose(stated[within], seen[within], atol=FOUR_SE)
    assert np.isnan(stated[~within]).all()
