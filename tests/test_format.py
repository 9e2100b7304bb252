"""Files of each format version must open whole in every later release."""

import io

import anndata
import pandas as pd
import pytest
import scanpy as sc
from numpy.testing import assert_allclose

import omicsfdr as of
from omicsfdr._sources.matrix.record import CHANGED
from tests.support import REFERENCE, any_warnings

KEYS = ["contrast", "ash", "uniform", "cash", "locfdr", "qvalue"]


@pytest.fixture(scope="module")
def stored():
    return anndata.read_h5ad(REFERENCE / "format_1.h5ad")


@pytest.mark.parametrize("key", KEYS)
def test_results_are_those_given_when_it_was_written(stored, key):
    then = pd.read_csv(REFERENCE / "format_1.csv.gz").query("key == @key").drop(columns="key")
    then = then.dropna(axis="columns", how="all").reset_index(drop=True)
    now = of.get.results(stored, key)[then.columns]
    pd.testing.assert_frame_equal(now, then, check_dtype=False, rtol=1e-7, atol=1e-300)
    assert of.get.summary(stored, key).group.tolist() == ["B"]
    assert len(sc.get.rank_genes_groups_df(stored, "B", key=key)) == stored.n_vars


@pytest.mark.parametrize("key", ["ash", "uniform", "cash"])
def test_stored_priors_still_give_the_stored_intervals(stored, key):
    bounds = stored.var[[f"{key}_lfc_lower_B", f"{key}_lfc_upper_B"]].to_numpy().T
    assert_allclose(of.get.fit(stored, key).interval(0.9), bounds, atol=1e-6)


def test_the_other_models_open(stored):
    assert_allclose(of.get.fit(stored, "locfdr").lfdr, stored.var["locfdr_lfdr_B"])
    assert_allclose(of.get.fit(stored, "qvalue").pi0, stored.var["qvalue_pi0_B"])


@pytest.fixture(scope="module", params=[2, 3, 4])
def format(request):
    return request.param


@pytest.fixture(scope="module")
def later(format):
    return anndata.read_h5ad(REFERENCE / f"format_{format}.h5ad")


@pytest.mark.parametrize("key", ["contrast", "ash", "cash", "mash", "locfdr", "qvalue"])
def test_later_formats_give_the_results_that_they_were_written_with(later, format, key):
    then = (
        pd.read_csv(REFERENCE / f"format_{format}.csv.gz").query("key == @key").drop(columns="key")
    )
    then = then.dropna(axis="columns", how="all").reset_index(drop=True)
    now = of.get.results(later, key)[then.columns]
    pd.testing.assert_frame_equal(
        now, then, check_dtype=False, check_categorical=False, rtol=1e-7, atol=1e-300
    )
    assert of.get.summary(later, key).group.tolist() == then.group.unique().tolist()


@pytest.mark.parametrize("key", ["ash", "cash", "mash"])
def test_later_models_still_give_the_stored_intervals(later, key):
    for group, rows in of.get.results(later, key).groupby("group", observed=True):
        bounds = rows[["lfc_lower", "lfc_upper"]].to_numpy().T
        assert_allclose(of.get.fit(later, key, group=group).interval(0.9), bounds, atol=1e-6)


def test_format_3_keeps_its_calls_and_samples():
    adata = anndata.read_h5ad(REFERENCE / "format_3.h5ad")
    then = pd.read_csv(REFERENCE / "format_3_summary.csv", keep_default_na=False, dtype=str)
    now = pd.concat(of.get.summary(adata, key).assign(key=key) for key in then.key.unique())
    assert now[then.columns].round(6).to_csv(index=False) == then.to_csv(index=False)
    assert of.get.samples(adata, "ash").groupby("group", observed=True).size().tolist() == [12, 12]


def test_format_4_keeps_its_designs_calls_and_gene_sets(tmp_path, unrendered):
    adata = anndata.read_h5ad(REFERENCE / "format_4.h5ad")
    alike = {"check_dtype": False, "check_categorical": False, "rtol": 1e-7, "atol": 1e-300}
    for key, then in pd.read_csv(REFERENCE / "format_4.csv.gz").groupby("key"):
        then = then.drop(columns="key").dropna(axis="columns", how="all").reset_index(drop=True)
        pd.testing.assert_frame_equal(of.get.results(adata, key)[then.columns], then, **alike)
    then = pd.read_csv(REFERENCE / "format_4_summary.csv")
    now = pd.concat(of.get.summary(adata, key).assign(key=key) for key in then.key.unique())
    pd.testing.assert_frame_equal(now[then.columns].reset_index(drop=True), then, **alike)

    then = pd.read_csv(REFERENCE / "format_4_gene_sets.csv")
    now = of.get.gene_sets(adata).to_csv(index=False)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(now)), then, **alike)
    # The digests must still tie the sets to their contrast, and that to the cells.
    with any_warnings() as notices:
        of.write_report(adata, tmp_path / "page.html")
        of.tl.ash(adata, "weighted", key_added="again")
    assert "rising" in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert CHANGED not in {notice.kind for notice in notices}
