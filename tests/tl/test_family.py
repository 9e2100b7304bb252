"""The default family, which follows the degrees of freedom."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import omicsfdr as of
from tests.support import any_warnings, default_ash, real_adata, with_genes


def heavy_tailed(df, rng, genes=4000):
    truth = rng.standard_t(3, genes) * (rng.random(genes) < 0.15)
    se = rng.lognormal(-1.2, 0.4, genes)
    return truth, pd.DataFrame({"b": truth + se * rng.standard_t(df, genes), "s": se}).rename(str)


def fit(table, **options):
    with any_warnings():
        return of.fit_table(table, effect="b", se="s", **options)


@pytest.mark.parametrize(("df", "family"), [(6, "uniform"), (100, "normal"), (None, "normal")])
def test_auto_is_one_of_the_named_families(df, family):
    _, table = heavy_tailed(df or 1e6, np.random.default_rng(0), 500)
    expected = default_ash(table.b, table.s, df=df, family=family)
    assert_allclose(fit(table, df=df).ash_lfc, expected.mean)


def test_a_fixed_prior_keeps_its_family():
    _, table = heavy_tailed(6, np.random.default_rng(0), 500)
    adata, expected = with_genes(table), default_ash(table.b, table.s, df=6)
    of.tl.ash(adata, table, effect="b", se="s", df=6, log_base=2, prior=expected.prior)
    assert_allclose(adata.var["ash_lfc"], expected.mean)


def test_large_effects_keep_their_size_and_calls_their_error_rate():
    rng, kept, is_false = np.random.default_rng(0), [], []
    for _ in range(10):
        truth, table = heavy_tailed(7, rng)
        found = fit(table, df=7)
        kept += list((found.ash_lfc / truth)[np.abs(truth) > 2])
        is_false += list(truth[found.ash_qvalue <= 0.05] == 0)
    assert np.median(kept) > 0.85
    assert np.mean(is_false) < 0.05 + 3 * np.sqrt(0.05 / len(is_false))


def test_the_best_hits_of_five_patients_are_kept():
    adata = real_adata("glioblastoma")
    with any_warnings():
        of.tl.contrast(adata, "condition", reference="ctrl", sample_key="patient_id")
        of.tl.ash(adata)
    found = of.get.results(adata).set_index("gene").loc[["MT1G", "MT1X"]]
    assert (found.lfc > found.lfc_raw - 2 * found.se_raw).all()
    assert (found.lfc_sd < 2 * found.se_raw).all()
