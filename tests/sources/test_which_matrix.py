"""The right matrix is read, on the right scale, or the user hears of it."""

import anndata
import dask.array
import numpy as np
import pytest
import scanpy as sc
from numpy.testing import assert_allclose
from scipy import sparse

import omicsfdr as of
from tests.studies import bulk, contrast_of
from tests.support import lognormalized, saved_and_read


def cells():
    adata = bulk(400, genes=600, donor=np.repeat(np.arange(8), 100).astype(str))
    adata.X = np.random.default_rng(1).binomial(adata.X.astype(int), 0.01).astype(float)
    adata.strings_to_categoricals()
    return adata


def assert_rises_by_two(adata, warnings=(), **options):
    found, warned = contrast_of(adata, **options)
    assert found.lfc_raw[:100].median() == pytest.approx(2, abs=0.2)
    # The donors of `cells` are dealt from one pool.
    assert warned.keys() - {"counting noise"} == set(warnings)


@pytest.mark.parametrize("summaries", [["count_nonzero", "sum"], ["median", "sum", "mean"]])
def test_scanpys_pseudobulk_is_fitted_on_its_sums(summaries):
    assert_rises_by_two(sc.get.aggregate(cells(), ["donor", "arm"], summaries), sample_key="donor")


def test_a_pseudobulk_without_sums_is_refused():
    adata = sc.get.aggregate(cells(), ["donor", "arm"], ["mean", "count_nonzero"])
    with pytest.raises(of.InputError, match=r"needs raw counts.*count_nonzero"):
        contrast_of(adata, sample_key="donor")


@pytest.mark.parametrize("name", ["logcounts", "normcounts"])
def test_estimated_counts_in_x_come_before_a_layer_that_sounds_like_counts(name):
    adata = bulk()
    adata.X *= np.random.default_rng(0).uniform(0.98, 1.02, adata.shape)
    adata.layers[name] = np.log2(adata.X + 1)
    assert_rises_by_two(adata, rows="samples", scale="counts")


@pytest.mark.parametrize(
    "coarsen", [np.sign, lambda x: np.ceil(np.log2(x + 1)), lambda x: x.clip(0, 3)]
)
def test_masks_and_bins_are_no_counts(coarsen):
    counts = cells()
    adata = lognormalized(counts)
    adata.layers["binned_counts"] = coarsen(counts.X)
    with pytest.raises(of.InputError, match=r"needs raw counts.*binned_counts"):
        contrast_of(adata, sample_key="donor")
    adata.layers["umis"] = counts.X
    assert_rises_by_two(adata, sample_key="donor")


def test_a_layer_that_nothing_speaks_for_is_used_with_a_warning():
    adata = cells()
    adata.layers["umis"] = adata.X.copy()
    sc.pp.scale(adata)
    assert_rises_by_two(adata, ["assumed counts"], sample_key="donor")
    assert_rises_by_two(adata, sample_key="donor", layer="umis")


def test_two_usual_places_with_different_counts_are_warned_of():
    adata = bulk()
    adata.layers["counts"] = adata.X.copy()
    assert_rises_by_two(adata, rows="samples")
    adata.layers["counts"] += 1
    assert_rises_by_two(adata, ["several counts"], rows="samples")


@pytest.mark.parametrize("scale", ["log1p", "normalized"])
def test_saying_what_x_holds_does_not_hide_the_counts(scale):
    adata = lognormalized(counts := cells())
    adata.layers["counts"] = counts.X
    assert_rises_by_two(adata, sample_key="donor", scale=scale)


@pytest.mark.parametrize("level", [12, 26])
def test_intensities_with_zeros_for_missing_are_refused(level):
    adata, rng = bulk(3), np.random.default_rng(0)
    logs = rng.normal(level, 2, adata.n_vars) + rng.normal(0, 0.3, adata.shape)
    adata.X = np.where(logs + rng.normal(size=logs.shape) < level - 2.5, 0, np.round(2**logs))
    with pytest.raises(of.InputError, match=r'NaN, take log2, and pass scale="log"'):
        contrast_of(adata, rows="samples")
    assert contrast_of(adata, rows="samples", scale="counts")[0].pvalue.notna().any()


def known_by_x(adata):
    adata.layers["counts"] = adata.X.copy()
    adata.X = lognormalized(adata).X
    return {"layer": "counts"}


def known_by_raw(adata):
    adata.raw = adata.copy()
    return {"use_raw": False}


def known_by_totals(adata):
    adata.obs["total_counts"] = adata.X.sum(axis=1)
    return {}


@pytest.mark.parametrize("design", [{"rows": "cells"}, {"sample_key": "donor"}])
@pytest.mark.parametrize("keep", [known_by_x, known_by_raw, known_by_totals, lambda _: {}])
def test_depth_comes_from_all_genes_after_a_choice_of_variable_ones(keep, design):
    adata = cells()
    adata.obs["donor"] = np.tile(np.arange(4), 200).astype(str)
    adata.X = adata.X * np.random.default_rng(0).integers(1, 3, (800, 1))
    truth = np.log2(adata.X[400:, 100:].sum() / adata.X[:400, 100:].sum())
    truth -= np.log2(adata.X[400:].sum() / adata.X[:400].sum())
    options, adata.var["highly_variable"] = keep(adata), True
    found, warned = contrast_of(adata[:, :130].copy(), **options, **design, decorrelate=False)
    if keep.__name__ == "<lambda>":
        assert "subset totals" in warned
    else:
        assert "subset totals" not in warned
        assert found.lfc_raw[100:].median() == pytest.approx(truth, abs=0.06)


@pytest.mark.parametrize("container", [np.asarray, sparse.csc_matrix, dask.array.from_array])
@pytest.mark.parametrize("rows", ["cells", "samples"])
def test_a_counting_tools_totals_are_no_genes(rows, container):
    adata = bulk(genes=400)
    expected = contrast_of(adata[:, 3:].copy(), rows=rows)[0]
    adata.var_names = ["__no_feature", "N_unmapped", "X__ambiguous", *adata.var_names[3:]]
    adata.X[:, :3] *= 1000
    adata.X = container(adata.X)
    found = contrast_of(adata, rows=rows)[0]
    assert set(found.status[:3]) == {"not a gene"}
    assert_allclose(found.pvalue, [np.nan] * 3 + list(expected.pvalue), rtol=1e-6)


def test_the_scale_that_was_named_holds_for_later_steps(tmp_path):
    adata = of.datasets.simulated(genes=400)
    counts = adata.X.toarray()
    adata.X = counts * np.resize([1, 1.01], adata.n_obs)[:, None]
    of.tl.contrast(adata, "cell_type", scale="counts")
    adata = saved_and_read(adata, tmp_path / "a.h5ad")
    of.tl.qvalue(adata, "contrast", covariates="detection_rate")
    of.tl.ash(adata, "contrast")
    clean = anndata.AnnData(counts, obs=adata.obs, var=adata.var[[]])
    of.tl.contrast(clean, "cell_type")
    of.tl.ash(clean)
    ours, expected = (of.pl.dotplot(one, group="B", show=False) for one in (adata, clean))
    assert_allclose(ours.collections[0].get_array(), expected.collections[0].get_array(), 1e-5)
