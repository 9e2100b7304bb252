"""A prior whose scale follows the standard error."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import omicsfdr as of
from tests.support import any_warnings, saved_and_read, with_genes


def scaled_effects(alpha, groups=1, genes=4000, df=None, seed=0):
    """A stacked table in which 40% of genes change, in all groups alike, by N(0, 2²) · se^α."""
    rng = np.random.default_rng(seed)
    se = rng.lognormal(-1, 0.7, (groups, genes))
    truth = rng.normal(0, 2, genes) * (rng.random(genes) < 0.4) * se**alpha
    noise = rng.normal(size=se.shape) if df is None else rng.standard_t(df, se.shape)
    columns = {"effect": truth + se * noise, "se": se, "truth": truth}
    rows = pd.MultiIndex.from_product([list("abc")[:groups], [f"g{n}" for n in range(genes)]])
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, rows)
    return table.rename_axis(["group", "gene"]).reset_index()


def fitted(method, table, **options):
    adata = with_genes(table.drop_duplicates("gene").set_index("gene"))
    with any_warnings():
        getattr(of.tl, method)(adata, table.drop(columns="truth"), **options)
    return adata


@pytest.mark.parametrize("alpha", [0, 0.6, 1])
@pytest.mark.parametrize(("method", "groups"), [("ash", 1), ("mash", 3)])
def test_intervals_and_thresholds_hold_at_any_alpha(method, groups, alpha, tmp_path):
    table = scaled_effects(alpha, groups)
    options = {"correlation": "independent"} if method == "mash" else {}
    adata = fitted(method, table, level=0.9, lfc_threshold=1, **options)
    adata = saved_and_read(adata, tmp_path / "a.h5ad")
    assert_allclose(of.get.summary(adata, method).alpha, alpha, atol=0.1)
    found, truth = of.get.results(adata, method), table["truth"]
    is_called = found.svalue <= 0.05
    is_inside = (found.lfc_lower <= truth) & (truth <= found.lfc_upper)
    assert 0.85 < is_inside[is_called].mean() < 0.975  # Up to 0.92, with an SD of 0.014.
    is_beyond = (truth * np.sign(found.lfc) > 1)[found.svalue_beyond <= 0.1]
    # A gene's groups share its effect, so they count as one.
    se = np.sqrt(0.9 * 0.1 / (len(is_beyond) / groups))
    assert is_beyond.mean() == pytest.approx(0.9, abs=3.5 * se)
    own = found[: adata.n_vars]
    bounds = of.get.fit(adata, method, group="a" if groups > 1 else None).interval(0.9)
    assert_allclose(bounds, own[["lfc_lower", "lfc_upper"]].T, atol=1e-6)


@pytest.mark.parametrize("family", ["normal", "uniform"])
def test_few_degrees_of_freedom_do_not_pass_for_alpha(family):
    table = scaled_effects(0, df=5)
    assert of.stats.ash(table.effect, table.se, df=5, family=family, alpha="estimate").alpha < 0.1


def test_covariates_keep_the_rate_at_an_estimated_alpha():
    table = scaled_effects(0.6, genes=24_000)
    table["x"] = (table.truth != 0) + np.random.default_rng(1).normal(size=len(table))
    plain, helped = (of.fit_table(table, covariates=x).ash_qvalue <= 0.1 for x in (None, "x"))
    assert np.mean(table.truth[helped] == 0) == pytest.approx(0.1, abs=0.03)
    assert helped.sum() > 1.1 * plain.sum()


@pytest.mark.parametrize("name", ["mode", "grid", "prior"])
def test_an_option_in_the_effects_own_units_keeps_its_meaning(name):
    table = scaled_effects(0.6, genes=1000)
    prior = of.stats.ash(table.effect, table.se).prior
    option = {name: {"mode": 0.2, "grid": [0.1, 1, 3], "prior": prior}[name]}
    expected = of.stats.ash(table.effect, table.se, **option)
    with any_warnings():
        assert_allclose(of.fit_table(table, **option).ash_lfc, expected.mean)
    assert_allclose(
        fitted("ash", table, **option).var.filter(like="ash_lfc").iloc[:, 0], expected.mean
    )


def test_an_estimate_can_still_be_asked_for_beside_a_grid():
    adata = fitted("ash", scaled_effects(0.6), grid=[0.5, 1, 2, 4], alpha="estimate")
    assert of.get.fit(adata).alpha == pytest.approx(0.6, abs=0.1)


def test_a_table_fitted_by_an_earlier_release_gets_its_report(tmp_path):
    table = of.fit_table(scaled_effects(0.6, genes=1000).drop(columns="group"), alpha=0)
    del table.attrs["omicsfdr"]["calls"]["ash"]["alpha"]
    of.write_report(table, tmp_path / "page.html")
    assert f"{np.sum(table.ash_svalue <= 0.05):,}" in (tmp_path / "page.html").read_text("utf-8")
