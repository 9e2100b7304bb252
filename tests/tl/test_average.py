"""The default averages ash's posteriors with a broad response and without one."""

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import omicsfdr as of
from tests.studies import compare, correlated_study, study_with_verdict
from tests.support import any_warnings, real_adata, real_path, saved_and_read, with_genes

OPTIONS = {
    "default": {},
    "normal": {"family": "normal", "df": 12},
    "asymmetric": {"family": "halfuniform", "alpha": 0},
    "a mode": {"family": "normal", "mode": "estimate"},
    "covariates": {"covariates": "hint"},
}


@pytest.fixture(scope="module", params=OPTIONS)
def averaged(request, tmp_path_factory):
    """A saved fit whose verdict is open, and each case's own fit with its weight."""
    adata, options = study_with_verdict(0.3, 0.9, shift=1.2, genes=600), OPTIONS[request.param]
    adata.var["hint"] = (adata.var["truth"] != 0) | (np.arange(600) % 9 == 0)
    compare(adata)
    fields, cases = adata.uns["contrast"]["fields"], []
    with any_warnings():
        of.tl.ash(adata, "contrast", level=0.9, lfc_threshold=0.3, **options)
        for case in "response", "chance":
            columns = {name: fields[f"{case}_{name}"][0] for name in ("effect", "se", "df")}
            alone = adata.copy()
            own = alone.uns["contrast"]
            for name, shown in {"effect": "lfc_raw", "se": "se_raw", "df": "df"}.items():
                own["fields"][shown] = columns[name][None]
            own["input"]["names"] = [n for n in own["input"]["names"] if "chance" not in n]
            of.tl.ash(alone, "contrast", **options)
            cases.append(of.get.fit(alone))
    adata = saved_and_read(adata, tmp_path_factory.mktemp("fit") / "a.h5ad")
    probability = of.get.summary(adata).response_probability[0]
    return (
        adata,
        lambda of_one: probability * of_one(cases[0]) + (1 - probability) * of_one(cases[1]),
    )


def test_every_summary_is_that_of_the_mixture(averaged):
    adata, mixed = averaged
    found, fit = of.get.results(adata), of.get.fit(adata)
    zero = mixed(lambda one: one.lfdr)
    assert_allclose(found.lfdr, zero, atol=1e-9)
    assert_allclose(found.lfc, mixed(lambda one: one.mean), atol=1e-9)
    assert_allclose(found.lfc_sd**2 + found.lfc**2, mixed(lambda one: one.sd**2 + one.mean**2))
    assert_allclose(found.pi0, mixed(lambda one: one.pi0), atol=1e-9)
    not_above = mixed(lambda one: one.cdf(0))
    assert_allclose(found.lfsr, np.minimum(not_above, 1 - not_above + zero), atol=1e-8)
    assert_allclose(fit.lfsr_beyond(0), found.lfsr, atol=1e-8)
    within = [mixed(lambda one: one.cdf(0.3)), 1 - mixed(lambda one: one.cdf(-0.3))]
    assert_allclose(found.lfsr_beyond, np.min(within, axis=0), atol=1e-8)
    assert_allclose(fit.cdf(0.1), mixed(lambda one: one.cdf(0.1)), atol=1e-9)


def test_the_intervals_hold_their_share_of_the_mixture(averaged):
    adata, mixed = averaged
    found = of.get.results(adata)
    assert_allclose(of.get.fit(adata).interval(0.9), [found.lfc_lower, found.lfc_upper], atol=1e-8)
    for end, share in (found.lfc_lower, 0.05), (found.lfc_upper, 0.95):
        assert (mixed(lambda one, end=end: one.cdf(end - 1e-6)) <= share + 1e-6).all()
        assert (mixed(lambda one, end=end: one.cdf(end + 1e-6)) >= share - 1e-6).all()


def test_the_plot_of_the_prior_holds_the_mixtures_mass(averaged):
    adata, mixed = averaged
    ax = of.pl.prior(adata, show=False)
    real = 1 - mixed(lambda one: np.mean(one.pi0))
    assert 0.8 * real < ax.patches[1].get_data().values.sum() < real + 0.01
    assert not of.get.results(adata).filter(regex="^(response|chance)_").size


def counts_of(values, side):
    return anndata.AnnData(1.0 * values, obs=pd.DataFrame({"arm": side}).rename(index=str))


def calls_of(adata, **design):
    with any_warnings():
        of.tl.contrast(adata, "arm", reference="a", rows="samples", **design)
        of.tl.ash(adata, "contrast")
    return of.get.results(adata)


def test_genes_that_are_high_in_one_sample_are_not_called():
    yeast = pd.read_csv(real_path("yeast_wt_counts.csv.gz"), index_col=0).to_numpy()[:3000]
    called = 0
    for seed in range(16):
        rng, size = np.random.default_rng(seed), 3 + seed % 2
        values = yeast[:, rng.choice(42, 2 * size, replace=False)].T
        foreign = rng.choice(np.flatnonzero(values.mean(axis=0) > 50), 30, replace=False)
        values[0, foreign] *= 20
        found = calls_of(counts_of(values, np.repeat(["a", "b"], size)))
        called += np.sum(found.svalue[foreign] <= 0.05)
    # Of 480; a study in which decorrelation takes them for a program calls all 30.
    assert called < 10


def test_a_stray_value_is_left_out_where_it_makes_most_of_an_effect():
    adata = correlated_study(shift=0.3, nonnull=0, genes=500)
    adata.X[0, :20] += 60
    adata.X[:6, 10:20] += 24
    adata.X[:, :20] -= adata.X[:, :20].mean(axis=0) - 8
    found = compare(adata, center=False)
    without = adata.X[1:6, :10].mean(axis=0) - adata.X[6:, :10].mean(axis=0)
    assert_allclose(found.lfc_raw[:10], without)
    assert_allclose(found.pvalue[10:20], found.pvalue_plain[10:20])
    assert np.isclose(found.lfc_raw, found.lfc_plain)[20:].mean() < 0.05


def test_leaving_out_one_sample_barely_moves_the_fold_changes_or_the_ranking():
    study, rng = real_adata("studies/tb_blood"), np.random.default_rng(5)
    rows = [
        rng.choice(own, 10, replace=False)
        for own in study.obs.groupby("group", observed=True).indices.values()
    ]
    values = study.X[np.concatenate(rows)][:, np.flatnonzero(study.X.mean(axis=0) > 5)[:3000]]
    side, moved = np.repeat(["b", "a"], 10), {}
    for decorrelate in "auto", False:
        fits = [
            calls_of(
                counts_of(np.delete(values, i, 0), np.delete(side, i)), decorrelate=decorrelate
            )
            for i in range(0, 20, 4)
        ]
        tops = [set(one.nsmallest(200, "lfsr").gene) for one in fits]
        shared = min(len(tops[0] & other) for other in tops)
        moved[decorrelate] = pd.concat([one.lfc for one in fits], axis=1).std(axis=1).mean(), shared
    assert moved["auto"][0] < 1.5 * moved[False][0]
    assert moved["auto"][1] > 0.85 * moved[False][1]


@pytest.mark.parametrize("method", ["ash", "cash", "mash"])
def test_with_no_signal_genes_are_still_ranked_and_none_is_surely_unchanged(method):
    # Quantiles of a narrow normal, which no prior but the point mass fits better.
    z = np.random.default_rng(0).permutation(stats.norm.ppf(np.linspace(0.001, 0.999, 800), 0, 0.9))
    table = pd.DataFrame({"log2FoldChange": 0.2 * z, "lfcSE": 0.2}).rename(index="g{}".format)
    adata = with_genes(table)
    with any_warnings():
        getattr(of.tl, method)(adata, {"one": table, "two": table.apply(np.roll, shift=7)})
    found = of.get.results(adata, method, group="one")
    assert (found.lfsr < 1).all()
    assert (found.lfc_sd > 0).all()
    assert (found.svalue > 0.5).all()
    assert (np.sign(found.lfc) == np.sign(z)).mean() > 0.95
    ax = of.pl.intervals(adata, method, group="one", n_genes=4, show=False)
    named = table.index.get_indexer([label.get_text() for label in ax.get_yticklabels()])
    # mash ranks a gene by its evidence in both groups.
    evidence = np.abs([z, np.roll(z, 7) * (method == "mash")]).max(axis=0)
    assert evidence[named].min() > 1.5
