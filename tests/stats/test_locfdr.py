import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate
from scipy import stats as distributions

import omicsfdr as of
from omicsfdr import InputError, OmicsFDRWarning, stats
from tests.support import R_FITS, any_warnings, real_adata, real_table, reference, warning_kinds


@pytest.fixture(scope="module")
def z():
    return reference("locfdr").z.to_numpy()


def two_groups(rows, seed, scale=1.0):
    """Efron's (4.1), with true scores times `scale`."""
    rng = np.random.default_rng(seed)
    return rng.normal(scale * rng.normal(3, 1, rows) * (np.arange(rows) < rows / 10))


@pytest.mark.parametrize(
    ("null", "row", "tolerance"),
    [("theoretical", 0, 1e-6), ("mle", 2, 1e-3), ("central", 4, 1e-6), ("split", 4, 1e-6)],
)
def test_matches_locfdr(z, null, row, tolerance):
    fit, expected = stats.locfdr(z, null=null), R_FITS[f"locfdr_{null}"]
    assert_allclose(fit.lfdr, reference("locfdr")[null], atol=tolerance, rtol=0)
    r = expected["null"][row]
    left = r.get("sigma", r.get("sigleft"))
    assert_allclose(
        [fit.pi0, fit.null_mean, fit.null_sd_left, fit.null_sd_right],
        [r["p0"], r["delta"], left, r.get("sigright", left)],
        atol=tolerance,
    )
    names = (
        ["Efdrtheo", "Eleft0", "Eright0"] if null == "theoretical" else ["Efdr", "Eleft", "Eright"]
    )
    efdr = [expected["efdr"][name] for name in names]
    assert_allclose([fit.efdr, fit.efdr_left, fit.efdr_right], efdr, atol=tolerance)

    bins = reference(f"locfdr_bins_{null}")
    ours = fit.bins[["z", "fdr_left", "fdr_right", "smooth_count", "count"]]
    assert_allclose(ours, bins.iloc[:, [0, 2, 3, 4, 8]], atol=tolerance)
    if null != "mle":
        assert_allclose(fit.bins.log_lfdr_se, bins.iloc[:, 9], rtol=1e-6)
    assert_allclose(fit.qvalue, [fit.lfdr[fit.lfdr <= value].mean() for value in fit.lfdr])


def test_the_hiv_study():
    z = real_table("hiv").z
    mle, central = stats.locfdr(z), stats.locfdr(z, null="central")
    assert_allclose(
        [mle.null_mean, mle.null_sd, mle.pi0, mle.efdr],
        [-0.1160, 0.7537, 0.9342, 0.4259],
        atol=5e-5,
    )
    assert np.sum(mle.lfdr <= 0.2) == 160
    assert_allclose(
        [central.null_mean, central.null_sd, central.pi0], [-0.0830, 0.7118, 0.8949], atol=5e-5
    )
    with pytest.warns(OmicsFDRWarning, match="narrower than N"):
        assert stats.locfdr(z, null="theoretical").pi0 == 1


@pytest.mark.parametrize(("name", "calls"), [("leukemia", 282), ("mouse_heart", 0)])
def test_calls_in_sun_and_stephens_table_1(name, calls):
    z = real_table(name).z
    with pytest.warns(OmicsFDRWarning, match="too wide"):
        assert np.sum(stats.locfdr(z).qvalue <= 0.1) == calls


@pytest.mark.parametrize("null", ["theoretical", "mle", "central"])
def test_standard_errors_match_the_spread_of_simulated_estimates(null):
    def at_three(fit, column):
        return np.interp(3, fit.bins.z, fit.bins[column])

    # The formulas take the bins as given, so two fixed ends keep them in place.
    pool = np.clip(two_groups(50_000, 0), -4, 7)
    samples = [np.r_[-4, 7, np.random.default_rng(seed).choice(pool, 4000)] for seed in range(150)]
    with any_warnings():
        fits = [stats.locfdr(sample, null=null) for sample in samples]
    estimates = [
        [f.pi0, f.null_mean, f.null_sd, *np.log([at_three(f, "lfdr"), at_three(f, "fdr_right")])]
        for f in fits
    ]
    formulas = [
        [
            f.pi0_se,
            f.null_mean_se,
            f.null_sd_se,
            at_three(f, "log_lfdr_se"),
            at_three(f, "log_fdr_right_se"),
        ]
        for f in fits
    ]
    # An SD from 150 draws is itself off by 6%, and the delta method is first-order.
    assert_allclose(np.mean(formulas, axis=0), np.std(estimates, axis=0), rtol=0.25)


@pytest.mark.parametrize("basis", ["spline", "polynomial"])
def test_lfdr_approaches_the_truth(basis):
    errors = []
    for z in (two_groups(100_000, seed) for seed in range(7)):
        null = 0.9 * distributions.norm.pdf(z)
        truth = null / (null + 0.1 * distributions.norm.pdf(z, 3, np.sqrt(2)))
        with any_warnings():
            fit = stats.locfdr(z, null="theoretical", basis=basis, df=11, bins=150)
        # Left of −3 there are few z, all of them null, and any smooth density is a guess.
        errors.append(np.abs(fit.lfdr - truth)[z > -3].max())
    assert len(fit.bins) == 150
    assert np.median(errors) < 0.06


def test_power_diagnostics_agree_with_each_other_and_with_the_rows():
    fit = stats.locfdr(two_groups(20_000, 0), df=10)
    x = np.linspace(-10, 15, 5000)
    assert integrate.trapezoid(fit.nonnull_density(x), x) == pytest.approx(1, abs=0.01)
    weights = 1 - fit.lfdr
    assert fit.efdr == pytest.approx(np.average(fit.lfdr, weights=weights), abs=0.01)
    assert fit.efdr_sd**2 == pytest.approx(np.cov(fit.lfdr, aweights=weights), abs=0.005)
    assert fit.nonnull_cdf(0.2) == pytest.approx(
        np.average(fit.lfdr <= 0.2, weights=weights), abs=0.03
    )
    assert fit.bins.thinned_count.sum() == pytest.approx(weights.sum(), rel=0.01)
    cubic = fit.fit_thinned_counts("right")
    assert cubic["count"].sum() == pytest.approx(weights[fit.z > 0].sum(), rel=0.01)
    peak = cubic.loc[cubic["count"].idxmax()]
    assert peak.z == pytest.approx(3, abs=0.5)
    assert 0 < peak.log_count_se < peak["count"] ** -0.5


def test_projected_power_is_that_of_the_z_scores_moved_by_efrons_formula():
    z = two_groups(50_000, 0)
    with any_warnings():
        fit = stats.locfdr(z, null="theoretical", df=10)
    projected = [fit.projected_efdr(factor) for factor in (0.7, 1, 1.5, 2, 4)]
    assert projected[1] == pytest.approx(fit.efdr)
    assert projected == sorted(projected, reverse=True)

    moves = (np.random.default_rng(1).random(len(z)) > fit.lfdr) & (z > 0)
    mean, variance = z[moves].mean(), z[moves].var()
    z[moves] = np.sqrt(1.5) * mean + np.sqrt(1.5 - 0.5 / variance) * (z[moves] - mean)
    # The projection keeps today's bins, and gives what leaves them an lfdr of 0.
    ends = fit.z.min(), fit.z.max()
    with any_warnings():
        moved = stats.locfdr(np.r_[z[z < ends[1]], ends], null="theoretical", df=10)
    inside = moved.bins.nonnull_count.sum()
    assert projected[2] == pytest.approx(
        moved.efdr * inside / (inside + np.sum(z > ends[1])), abs=0.03
    )


def test_t_statistics_are_converted(z):
    t = distributions.t.isf(distributions.norm.sf(np.abs(z)), 6) * np.sign(z)
    assert_allclose(stats.locfdr(t, t_df=6).lfdr, stats.locfdr(z).lfdr, atol=1e-6)


def test_missing_rows_and_row_order_change_nothing(z):
    fit = stats.locfdr(np.r_[np.nan, np.inf, z[::-1]])
    assert fit.to_frame()[:2].isna().all(axis=None)
    assert_allclose(fit.lfdr[:1:-1], stats.locfdr(z).lfdr, atol=1e-9)


@pytest.mark.parametrize("null", ["theoretical", "mle", "central", "split"])
def test_a_few_huge_z_leave_the_centre_resolved(z, null):
    plain, fit = stats.locfdr(z, null=null), stats.locfdr(np.r_[z, 150, -400, 1e200], null=null)
    assert_allclose(fit.lfdr, np.r_[plain.lfdr, 0, 0, 0], atol=0.02)
    assert list(fit.beyond) == [1, 2]


@pytest.mark.parametrize("null", ["mle", "central", "split"])
@pytest.mark.parametrize("shape", ["wide", "bimodal", "shifted"])
def test_mostly_nonnull_data_is_named_as_such(shape, null):
    rng = np.random.default_rng(0)
    effects = {"wide": rng.normal(0, 3, 5000), "bimodal": rng.choice([-3, 3], 5000), "shifted": 3}[
        shape
    ]
    z = rng.normal(effects * (rng.random(5000) < 0.85))
    with any_warnings() as notices:
        try:
            stats.locfdr(z, null=null)
            said = " ".join(notice.text for notice in notices if notice.is_warning)
        except InputError as error:
            said = str(error)
    assert "probably non-null" in said
    assert 'null="theoretical", or ash' in said


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("far", [8, 9.5])
def test_strong_genes_beyond_a_gap_are_found(far, seed):
    rng = np.random.default_rng(seed)
    z = np.r_[rng.normal(size=5000), rng.normal(5, 0.3, 20 * (seed % 2)), far]
    with any_warnings():
        assert (stats.locfdr(z).lfdr[5000:] < 0.2).all()


def test_the_theoretical_null_copes_when_most_genes_are_elsewhere():
    rng = np.random.default_rng(0)
    with any_warnings() as notices:
        fit = stats.locfdr(np.r_[rng.normal(size=2000), rng.normal(5, 1, 3000)], null="theoretical")
    assert "mostly non-null" in warning_kinds(notices)
    assert fit.lfdr[fit.z > 4].max() < 0.01
    assert fit.lfdr[np.abs(fit.z) < 1].min() > 0.9


def test_a_lumpy_histogram_warns(z):
    with pytest.warns(OmicsFDRWarning, match="misfit"):
        assert stats.locfdr(np.r_[z, np.full(150, -0.7)]).misfit > 1.5


def test_pure_noise_has_no_calls():
    with any_warnings():
        fits = list(map(stats.locfdr, np.random.default_rng(0).normal(size=(11, 10_000))))
    assert np.median([fit.pi0 for fit in fits]) > 0.98
    assert np.median([fit.qvalue.min() for fit in fits]) > 0.2


def test_few_or_unsigned_rows_warn(z):
    for values, topic in [(z[:120], "few rows"), (np.abs(z), "unsigned z")]:
        with any_warnings() as notices:
            stats.locfdr(values, null="theoretical")
        assert topic in warning_kinds(notices)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda z: z[:20], {}, "too few"),
        (lambda z: z * np.nan, {}, "None of the"),
        (lambda z: z * (np.arange(2000) < 500), {}, "no shape"),
        (np.array, {"null": "empirical"}, "null must be"),
        (np.array, {"df": 200}, "df must be"),
        (np.array, {"bins": 5}, "bins must be"),
        (np.array, {"t_df": 0}, "t_df"),
    ],
)
def test_bad_input_is_refused(z, change, options, message):
    with pytest.raises(InputError, match=message):
        stats.locfdr(change(z), **options)


def test_real_markers_give_sound_results_or_name_the_cause():
    adata = real_adata("pbmc3k")
    with pytest.warns(OmicsFDRWarning, match="'Platelet'.*can't be placed"):
        of.tl.contrast(adata, "cell_type")
    with pytest.warns(OmicsFDRWarning) as record:
        of.tl.locfdr(adata)
    for group, cause in ("'CD14+ Mono'", "probably non-null"), ("'Platelet'", "spike"):
        assert any(group in str(w.message) and cause in str(w.message) for w in record)
    assert adata.var.loc["CD79A", "locfdr_lfdr_B"] < 1e-10
    assert adata.var.loc["LYZ", "locfdr_lfdr_CD14+ Mono"] < 1e-10
    results = of.get.results(adata, "locfdr")
    assert results.z[results.lfdr <= 0.2].abs().min() > 2
    # Taken as they come, the sparse genes' z-scores form a spike that is no null.
    with pytest.raises(InputError, match="spike"):
        stats.locfdr(of.get.results(adata, "contrast", group="Platelet").z)


def test_rows_that_are_not_learned_from_get_at_least_bonferroni(z):
    extra = np.r_[np.full(3000, -0.5), 4, 9]
    fit = stats.locfdr(np.r_[z, extra], learn_from=np.arange(5002) < 2000)
    assert_allclose(fit.lfdr[:2000], reference("locfdr").mle, atol=1e-3)
    assert_allclose(fit.lfdr[-3:], [1, 5002 * 2 * distributions.norm.sf(4), 0], atol=1e-6)
