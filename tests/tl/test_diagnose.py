import re

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import omicsfdr as of
from omicsfdr import _store
from omicsfdr._fit.diagnosis import findings_of
from tests.studies import compare, correlated_study, study_with_verdict
from tests.support import (
    REFERENCE,
    ROOT,
    any_warnings,
    normal_means,
    real_adata,
    real_table,
    saved_and_read,
)


def diagnose(table, **options):
    adata = anndata.AnnData(var=table.reset_index(drop=True).rename(index=str))
    row = of.tl.diagnose(adata, **options).iloc[0]
    assert not adata.uns
    return row


def well_behaved(seed=0, pi0=0.8, rows=5000):
    _, effect, se = normal_means(rows, pi0, seed)
    return pd.DataFrame(
        {"effect": effect, "se": se, "x": np.random.default_rng(seed + 99).random(rows)}
    )


@pytest.mark.parametrize("pi0", [1, 0.95, 0.8, 0.5])
def test_stays_quiet_on_well_behaved_data(pi0):
    # At 0.95 the study is weak enough to be called underpowered about one time in 30.
    findings = [diagnose(well_behaved(seed, pi0), covariates="x").findings for seed in range(5)]
    assert sum(map(bool, findings)) <= 1 + (pi0 == 0.95)


def test_sets_the_methods_side_by_side():
    table = well_behaved()
    row, z = diagnose(table, fdr=0.1), table.effect / table.se
    for method in ("ash", "cash", "locfdr", "qvalue"):
        assert row[f"calls_{method}"] == np.sum(
            of.fit_table(table, method)[f"{method}_qvalue"] <= 0.1
        )
    assert row.pi0_ash == pytest.approx(0.8, abs=0.06)
    assert row.z_spread == pytest.approx((z.quantile(0.75) - z.quantile(0.25)) / 1.349)
    assert abs(row.z_skew) < 0.05


def noise(rng, rows=10_000):
    se = rng.lognormal(0, 0.4, rows)
    return pd.DataFrame({"effect": se * rng.normal(size=rows), "se": se, "x": rng.random(rows)})


FAULTS = {
    "correlation": lambda t, rng: t.effect * 0.8 + t.se * rng.choice([-1.2, 1.2], len(t)),
    "uneven p-values": lambda t, rng: t.effect * 0.7,
    "dependent covariate": lambda t, rng: t.effect * np.where(t.x < 0.2, 0.6, 1),
    "underpowered": lambda t, rng: t.effect + rng.normal(0, 0.6, len(t)) * (t.index % 2 == 0),
    "no nulls": lambda t, rng: t.effect + rng.normal(0, 4, len(t)),
    "narrow noise": lambda t, rng: t.effect * 0.6 + rng.normal(0, 2, len(t)) * (t.index % 10 == 0),
}


@pytest.mark.parametrize("flag", FAULTS)
def test_each_finding_is_named_and_logged(flag, caplog):
    table = noise(rng := np.random.default_rng(0))
    row = diagnose(table.assign(effect=FAULTS[flag](table, rng)), covariates="x")
    assert row.findings[row["flags"].index(flag)] in caplog.text


def test_correlated_noise_with_few_calls_is_not_taken_for_low_power():
    rng = np.random.default_rng(0)
    tables = (noise(rng) for _ in range(40))
    shared = (
        t.assign(effect=t.effect * 0.7 + t.se * rng.choice([-0.9, 0.9], len(t))) for t in tables
    )
    row = next(row for row in map(diagnose, shared) if row.calls_ash < 10)
    assert "correlation" in row["flags"]
    assert "underpowered" not in row["flags"]


def wide_table(certain=0):
    table = noise(rng := np.random.default_rng(0))
    table["effect"] = FAULTS["correlation"](table, rng)
    table["effect"] = table.effect.clip(-4.4 * table.se, 4.4 * table.se)  # Within Bonferroni's.
    table.loc[: certain - 1, "effect"] = 8 * table.se
    return table


def test_of_a_table_it_says_what_cannot_be_known():
    row = diagnose(wide_table(certain=3))
    finding = row.findings[row["flags"].index("correlation")]
    assert "can't tell which" in finding
    assert "of.tl.contrast" in finding
    assert "hold either way: 3 here" in finding
    assert np.isnan(row.surviving)


def test_no_list_is_recommended_that_lacks_bonferronis_genes():
    table = wide_table(certain=30)
    table.loc[:1, ["effect", "se"]] = [5e3, 1e3]
    for certain in wide_table(certain=30), table:
        is_certain = 2 * stats.norm.sf(abs(certain.effect / certain.se)) <= 0.05 / len(certain)
        with any_warnings():
            is_called = of.stats.cash(certain.effect, certain.se).svalue <= 0.05
        assert ("cautious list" in str(diagnose(certain).findings)) == is_called[is_certain].all()


@pytest.mark.parametrize("flag", ["correlation", "narrow noise", "underpowered"])
def test_findings_name_only_the_method_that_was_run(flag):
    table = noise(rng := np.random.default_rng(0))
    table["effect"] = FAULTS[flag](table, rng)
    adata = anndata.AnnData(var=table.rename(index=str))
    with any_warnings():
        of.tl.qvalue(adata)
    row = of.tl.diagnose(adata, "qvalue").iloc[0]
    assert (flag in row["flags"]) == (flag != "narrow noise")
    assert not re.search(r"\b(c?ash|locfdr|lfdr)\b", " ".join(row.findings))
    analysis = _store.read(adata, "qvalue")
    assert [one.text for one in findings_of(*analysis.views(), 0.05)] == row.findings


@pytest.mark.parametrize("method", ["ash", "qvalue"])
def test_a_plain_fit_warns_if_few_calls_are_retained_also_from_a_file(method, tmp_path):
    compare(adata := study_with_verdict(0, 0.9, shift=1.6), decorrelate=False)
    adata = saved_and_read(adata, tmp_path / "a.h5ad")
    with any_warnings() as notices:
        getattr(of.tl, method)(adata, "contrast")
    (warning,) = (one for one in notices if one.kind == "correlation")
    assert warning.is_warning
    assert "correlated with 'factor' in .obs" in warning.text

    rate = "svalue" if method == "ash" else "qvalue"
    is_called = of.get.results(adata, method)[rate] <= 0.05
    assert np.mean(adata.var["truth"].to_numpy()[is_called] == 0) > 0.4
    compare(adata, decorrelate=True)
    with any_warnings() as notices:
        getattr(of.tl, method)(adata, "contrast")
    assert not any(one.kind == "correlation" for one in notices)
    retained = np.sum(is_called & (of.get.results(adata, method)[rate] <= 0.05))
    assert re.search(f"the {is_called.sum():,} genes .* only {retained} are", warning.text)


def test_sound_calls_are_counted_and_raise_nothing():
    compare(adata := correlated_study(strength=0.3), decorrelate=False)
    of.tl.ash(adata)
    row = of.tl.diagnose(adata, "ash").iloc[0]
    assert row["flags"] == []
    assert 0.85 * row.calls_ash < row.surviving <= row.calls_ash


def test_a_method_with_no_check_of_its_own_gets_that_of_bh():
    compare(adata := study_with_verdict(0, 0.9, shift=2), decorrelate=False)
    with any_warnings():
        of.tl.locfdr(adata)
    (finding,) = (
        one
        for one in findings_of(*_store.read(adata, "locfdr").views(), 0.05)
        if one.kind == "correlation"
    )
    assert "BH's adjusted p-value" in finding.text


@pytest.mark.parametrize("decorrelate", [False, True])
def test_a_difference_beyond_chance_is_named_with_the_columns_that_follow_it(decorrelate):
    adata = correlated_study(shift=6, size=8, genes=1000)
    rng, factor = np.random.default_rng(1), adata.obs.pop("factor")
    adata.obs = adata.obs.assign(
        rin=8 - factor / 3, age=rng.normal(size=16), sex=list("FM") * 8, label=adata.obs["arm"]
    )
    compare(adata, decorrelate=decorrelate)
    with any_warnings():
        row = of.tl.diagnose(adata).iloc[0]
    assert "a real effect or a batch" in of.get.summary(adata, "contrast").verdict[0]
    assert re.findall("correlated with (.*) in .obs", " ".join(row.findings)) == ["'rin'"]


@pytest.mark.parametrize("kind", [str, int])
def test_a_batch_is_named_from_the_cells_of_each_sample(kind):
    samples, rng = correlated_study(strength=0, size=6, genes=600), np.random.default_rng(0)
    batch = np.array([1, 1, 1, 1, 0, 2, 1, 0, 0, 2, 2, 0])
    means = 2 ** (samples.X - 4 + np.outer(batch == 1, rng.normal(0, 0.4, 600)))
    obs = samples.obs[["arm"]].assign(donor=samples.obs_names, run=batch.astype(kind))
    obs = obs.iloc[np.repeat(range(12), 10)].reset_index(drop=True).rename(index=str)
    cells = anndata.AnnData(rng.poisson(np.repeat(means, 10, 0)).astype(float), obs=obs)
    cells.obs["phase"] = rng.choice(["G1", "S"], 120)
    options = {"sample_key": "donor", "scale": "counts", "rows": "cells"}
    for adjust_for, named in (None, ["'run'"]), ("run", []):
        cells.obs["run"] = cells.obs["run"].astype(str if adjust_for else kind)
        compare(cells, adjust_for=adjust_for, **options)
        with any_warnings():
            assert (
                re.findall("correlated with (.*?) in", " ".join(of.tl.diagnose(cells).findings[0]))
                == named
            )


@pytest.mark.parametrize("decorrelate", [False, "auto"])
def test_small_p_values_that_decorrelation_removes_are_not_taken_for_low_power(decorrelate):
    compare(adata := study_with_verdict(0, 0.49, shift=0.9, nonnull=0), decorrelate=decorrelate)
    with any_warnings():
        row = of.tl.diagnose(adata).iloc[0]
    assert of.get.summary(adata, "contrast").verdict[0].startswith("These samples show no sign")
    assert "underpowered" not in row["flags"]


def test_a_histogram_that_chance_has_narrowed_is_not_blamed_on_the_test():
    studies = (correlated_study(seed, nonnull=0, strength=1.5) for seed in range(20))
    adata = next(a for a in studies if np.mean(compare(a, decorrelate=False).pvalue > 0.5) > 0.6)
    row = of.tl.diagnose(adata).iloc[0]
    # cash may be misled by it, and that is rightly said.
    assert set(row["flags"]) <= ({"narrow noise"} if row.calls_cash > row.calls_ash else set())


def test_glioblastoma_is_not_sent_to_an_empty_list():
    adata = real_adata("glioblastoma")
    of.tl.contrast(adata, "condition", reference="ctrl", sample_key="patient_id")
    row = of.tl.diagnose(adata).iloc[0]
    assert row.calls_cash == 0
    assert "lost signal" in row["flags"]
    assert "correlation" not in row["flags"]


def test_cash_warns_when_low_counts_narrow_its_noise():
    table = of.read_table(ROOT / "data" / "airway_pydeseq2.csv.gz")
    with any_warnings() as notices:
        of.fit_table(table, "cash")
    assert "narrow noise" in {notice.kind for notice in notices if notice.is_warning}
    with any_warnings() as notices:
        of.fit_table(table.query("baseMean > 10"), "cash")
    assert "narrow noise" not in {notice.kind for notice in notices}


def test_a_broad_real_response_is_not_written_off_as_correlation(caplog):
    adata = anndata.read_h5ad(ROOT / "data" / "airway.h5ad")
    of.tl.contrast(adata, "dex", reference="untreated", sample_key="cell_line")
    row = of.tl.diagnose(adata).iloc[0]
    assert "correlation" not in row["flags"]
    assert "pass Bonferroni's correction" in row.findings[row["flags"].index("lost signal")]
    with pytest.warns(of.OmicsFDRWarning, match="broad real response"):
        of.tl.cash(adata)
    for family, is_said in [("uniform", False), ("normal", True)]:
        with any_warnings() as notices:
            of.tl.ash(adata, family=family)
        assert ("few df" in {notice.kind for notice in notices}) == is_said


@pytest.mark.parametrize("recompute", [True, False])
def test_cells_used_as_replicates(ranked, recompute):
    ranked.obs["patient"] = ranked.obs["cell_type"].astype(str) + ranked.obs["donor"].astype(str)
    with pytest.warns(of.OmicsFDRWarning, match="sample_key"):
        table = of.tl.diagnose(ranked, groups="B", recompute=recompute)
    assert "replicates" in table["flags"][0]


def test_methods_that_cannot_be_fitted_are_left_blank():
    shrunk = diagnose(of.read_table(REFERENCE / "tables" / "deseq2_already_shrunk.tsv"))
    assert shrunk.calls_cash > 0
    only_p = diagnose(pd.DataFrame({"pvalue": np.linspace(0.0005, 0.9995, 1000)}))
    assert only_p[["calls_ash", "calls_cash", "calls_locfdr", "z_spread"]].isna().all()
    assert only_p.calls_qvalue == 0


def test_flags_mouse_heart():
    row = diagnose(real_table("mouse_heart"), fdr=0.1)
    assert "correlation" in row["flags"]
    assert list(row.filter(like="calls")) == [4130, 6502, 17191, 0, 0]


def test_flags_every_yeast_mock_on_which_ash_is_mostly_wrong():
    flagged = []
    for _, table in real_table("yeast_mock_results").groupby("rep"):
        with any_warnings():
            called = of.stats.ash(table.effect, table.se).qvalue <= 0.1
        if np.mean(table.truth[called] == 0) > 0.25:
            flagged.append("correlation" in diagnose(table[["effect", "se"]])["flags"])
    assert len(flagged) >= 5
    assert all(flagged)
