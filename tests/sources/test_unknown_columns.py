"""Inputs that can't be used as they are get a remedy that exists."""

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import stats

import omicsfdr as of
from tests.cli.test_command import run
from tests.support import any_warnings, normal_means, real_adata, save, warning_kinds

_, EFFECT, SE = normal_means()
PVALUE = 2 * stats.norm.sf(np.abs(EFFECT / SE))


@pytest.mark.parametrize(
    "name", ["Cluster 1 Adjusted p value", "Abundance Ratio Adj. P-Value: (A) / (B)"]
)
def test_only_adjusted_p_values_are_named_as_that(name):
    table = pd.DataFrame({"Log2 ratio": EFFECT, name: stats.false_discovery_control(PVALUE)})
    with pytest.raises(of.InputError, match=r"only adjusted p-values.*start from the counts"):
        of.fit_table(table)
    for raw, remedy in ({}, "has no others"), ({"P-value (raw)": PVALUE}, "name the raw ones"):
        with any_warnings() as notices:
            of.fit_table(table.assign(**raw), "qvalue", pvalue=name)
        assert remedy in next(one.text for one in notices if one.kind == "adjusted twice")


@pytest.mark.parametrize(("column", "is_named"), [(SE, True), (2 * SE, False), (SE[::-1], False)])
def test_a_column_that_fits_as_the_standard_error_is_named(column, is_named):
    table = pd.DataFrame(
        {"Log2 fold change": EFFECT, "std error (log2)": column, "P-value": PVALUE}
    )
    with any_warnings() as notices:
        of.fit_table(table)
    assert any("se='std error (log2)'" in one.text for one in notices) == is_named


def test_mistakes_in_a_call_get_our_own_errors(ranked):
    ranked.var["a"], ranked.var["b"] = np.arange(600.0), np.arange(600) % 3
    with pytest.raises(of.InputError, match=r"not with \|"), any_warnings():
        of.tl.qvalue(ranked, covariates="~ a | b")
    for method in of.tl.locfdr, of.tl.mash:
        with pytest.raises(of.InputError, match="takes no covariates"):
            method(ranked, covariates="a")
    with pytest.raises(of.InputError, match=r"adata\.uns\[\"rank_genes_groups\"\] = result"):
        of.tl.ash(ranked, dict(ranked.uns["rank_genes_groups"]))


def test_a_file_without_nullable_text_gets_none(ranked, tmp_path):
    sc.tl.rank_genes_groups(ranked, "cell_type", pts=True)
    with anndata.settings.override(allow_write_nullable_strings=False):
        save(ranked, tmp_path / "a.h5ad")
    assert run("ash", tmp_path / "a.h5ad", "-o", tmp_path / "b.h5ad") == 0
    encodings = set()
    with h5py.File(tmp_path / "b.h5ad") as root:
        root.visititems(lambda _, one: encodings.add(one.attrs.get("encoding-type")))
    assert "nullable-string-array" not in encodings


def test_a_stress_response_is_not_blamed_on_the_counts():
    fission = real_adata("fission")
    with any_warnings() as notices:
        of.tl.contrast(fission, "minute", reference=0, subset={"strain": "mut"})
    assert "shifted" not in warning_kinds(notices)
