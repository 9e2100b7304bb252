"""Batches, numbers and donors. The expected numbers come from tests/reference/designs.R."""

import anndata
import dask.array
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

import omicsfdr as of
from omicsfdr import _store
from omicsfdr._report.wording import CITATIONS, describe_samples
from omicsfdr.cli import main
from tests.sources.test_samples import NUMBERS, RESPONSE, effects, samples_of
from tests.support import any_warnings, reference, saved_and_read, warning_kinds

INPUT, RESULTS = reference("designs_input"), reference("designs_results")
GROUPS = {"groupby": "group", "reference": "b"}
FIXED = {
    "plain": GROUPS | {"paired": False},
    "batch": GROUPS | {"paired": False, "adjust_for": "batch"},
    "age": GROUPS | {"paired": False, "adjust_for": ["batch", "age"]},
    "slope": {"groupby": "age", "continuous": True, "paired": False, "adjust_for": "group"},
    "pairs": GROUPS | {"paired": "pair", "adjust_for": "batch"},
}
CORRELATED = {
    "partial": GROUPS | {"paired": "donor"},
    "repeated": GROUPS | {"paired": "patient", "adjust_for": "batch"},
}
DESIGNS = FIXED | CORRELATED


def study(scale="counts"):
    values = INPUT.filter(like="log." if scale == "log" else "count.").to_numpy()
    return samples_of(values, **INPUT.iloc[:, :6])


def fitted(design, model):
    """Our results and R's, for the genes that R tested."""
    scale = "log" if model == "logs" else "counts"
    adata = study(scale)
    found = effects(adata, scale=scale, decorrelate=False, **DESIGNS[design])
    theirs = RESULTS[(RESULTS.design == design) & (RESULTS.model == model)]
    if scale == "counts":
        assert list(np.flatnonzero(found.status == "ok")) == list(theirs.gene)
    return found.iloc[theirs.gene], theirs, _store.read(adata, "contrast").contrasts.groups[0].model


@pytest.fixture
def plain_voom(monkeypatch):
    """Without the three guards against unequal depth, which limma lacks."""
    monkeypatch.setattr(
        "omicsfdr.stats._differential.moderated.depth_bias", lambda counts, sizes: 0
    )
    monkeypatch.setattr(
        "omicsfdr.stats._differential.moderated.flattened_weights",
        lambda weights, values, design: weights,
    )
    monkeypatch.setattr(
        "omicsfdr.stats._differential.moderated.steady_genes", lambda counts, totals: slice(None)
    )


@pytest.mark.parametrize("model", ["logs", "voom"])
@pytest.mark.parametrize("design", FIXED)
def test_fixed_effects_match_limma(design, model, plain_voom):
    ours, theirs, _ = fitted(design, model)
    # limma also tests a gene that has no variance of its own.
    is_tested = (ours.status == "ok").to_numpy()
    assert np.sum(~is_tested & theirs.effect.notna()) <= 1
    expected = theirs[["effect", "se", "df"]][is_tested]
    assert_allclose(ours[NUMBERS[:3]][is_tested], expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("model", ["logs", "voom"])
@pytest.mark.parametrize("design", CORRELATED)
def test_correlated_donors_match_limma(design, model, plain_voom, monkeypatch):
    correlation = fitted(design, model)[2].correlation
    # For one gene in ten, limma's search for the correlation fails or finds a lesser maximum.
    by_limma = fitted(design, model)[1].correlation.iloc[0]
    assert correlation == pytest.approx(by_limma, abs=0.05)
    monkeypatch.setattr(
        "omicsfdr.stats._differential.moderated.consensus_correlation", lambda *_: by_limma
    )
    ours, theirs, _ = fitted(design, model)
    assert_allclose(ours[NUMBERS[:3]], theirs[["effect", "se", "df"]], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_guards_against_unequal_depth_change_ordinary_counts_little(design):
    ours, theirs, _ = fitted(design, "voom")
    assert np.abs((ours.lfc_raw.to_numpy() - theirs.effect) / theirs.se).max() < 0.25
    assert_allclose(ours.se_raw, theirs.se, rtol=0.1)


@pytest.mark.parametrize("design", FIXED)
def test_counts_agree_with_edger(design):
    ours, theirs, _ = fitted(design, "edgeR")
    assert np.corrcoef(ours.lfc_raw, theirs.effect)[0, 1] > 0.97
    assert np.corrcoef(ours.z, -np.sign(theirs.effect) * stats.norm.ppf(theirs.p / 2))[0, 1] > 0.97


@pytest.mark.parametrize("design", ["age", "slope", "repeated"])
@pytest.mark.parametrize("scale", ["counts", "log"])
def test_order_storage_and_units_change_nothing(design, scale, tmp_path):
    adata, options = study(scale), DESIGNS[design] | {"scale": scale}
    expected = effects(adata.copy(), **options)[NUMBERS]
    adata = adata[np.random.default_rng(0).permutation(14)].copy()
    adata.obs["age"] += 1e6
    adata.write_h5ad(tmp_path / "a.h5ad")
    backed = anndata.read_h5ad(tmp_path / "a.h5ad", backed="r")
    lazy = anndata.AnnData(dask.array.from_array(adata.X, (5, 200)), obs=adata.obs)
    for other in backed, lazy:
        assert_allclose(effects(other, **options)[NUMBERS], expected, rtol=1e-6)
    backed.file.close()


def test_lazily_read_columns_keep_their_kinds(tmp_path):
    adata = study()
    adata.obs["batch"] = pd.Categorical(adata.obs["batch"].map({"x": 1, "y": 7, "z": 2}))
    saved_and_read(adata, tmp_path / "a.zarr")
    lazy = anndata.experimental.read_lazy(tmp_path / "a.zarr")
    assert_allclose(effects(lazy, **FIXED["age"])[NUMBERS], effects(adata, **FIXED["age"])[NUMBERS])


def test_cell_types_that_take_several_passes_give_the_same(counts, monkeypatch):
    expected = effects(counts.copy(), **RESPONSE, split_by="cell_type")[NUMBERS]
    for samples_at_once in 1, 30:
        monkeypatch.setattr(
            "omicsfdr._sources.matrix.pseudobulk._MOST_SUMS", samples_at_once * counts.n_vars
        )
        assert_allclose(effects(counts, **RESPONSE, split_by="cell_type")[NUMBERS], expected)


@pytest.mark.parametrize(
    ("design", "flags"),
    [
        ("age", "--groupby group --reference b --no-paired --adjust-for batch --adjust-for age"),
        ("slope", "--groupby age --continuous --no-paired --adjust-for group --rows samples"),
        ("partial", "--groupby group --reference b --paired donor"),
        ("pairs", "--groupby group --reference b --sample-key pair --paired --adjust-for batch"),
    ],
)
def test_the_command_takes_the_same_designs(design, flags, tmp_path):
    study().write_h5ad(tmp_path / "a.h5ad")
    files = [str(tmp_path / "a.h5ad"), "-o", str(tmp_path / "out.csv")]
    assert main(["contrast", *files, *flags.split()]) == 0
    expected = effects(study(), **DESIGNS[design])
    assert_allclose(pd.read_csv(files[-1])[NUMBERS], expected[NUMBERS], rtol=1e-5)


@pytest.mark.parametrize(
    ("design", "phrases", "cited"),
    [
        (
            "age",
            ["'a' of group (7 samples) was compared with 'b' (7 ", "for batch and age"],
            "voom",
        ),
        ("slope", ["one unit of age was estimated, from 14 samples"], "voom"),
        ("pairs", ["a term for each pair"], "voom"),
        ("repeated", ["same patient were given a common correlation, estimated at 0.2"], "Michaud"),
    ],
)
def test_the_design_is_stored_and_described(design, phrases, cited, tmp_path):
    adata = study()
    with any_warnings():
        of.tl.contrast(adata, **DESIGNS[design])
        of.tl.ash(adata)
    stored = _store.read(saved_and_read(adata, tmp_path / "a.h5ad"), "ash").contrasts
    text = describe_samples(stored.origin, stored.groups, is_averaged=False)
    citations = [citation for short, citation in CITATIONS.items() if short in text]
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert cited in " ".join(citations)
    assert ("common correlation" in text) == (design in CORRELATED)


def test_two_shared_donors_cost_no_sample():
    rng = np.random.default_rng(0)
    treated, truth = np.arange(24) >= 20, np.r_[rng.choice([-1, 1], 200), np.zeros(1800)]
    mean = rng.lognormal(5, 1, 2000) * 2 ** (
        np.outer(treated, truth) + rng.normal(0, 0.4, (24, 2000))
    )
    adata = samples_of(rng.poisson(mean), treated=treated, donor=[*range(20), 0, 1, 20, 21])
    effects(adata, groupby="treated", reference=False, sample_key="donor")
    summary = of.get.summary(adata, "contrast").iloc[0]
    assert (summary.n_group, summary.n_reference) == (4, 20)
    # Without two of the four samples, under half as many are found.
    effects(adata, groupby="treated", reference=False, rows="samples", paired=False)
    assert summary.calls_bh > 0.97 * of.get.summary(adata, "contrast").calls_bh[0] > 120


def test_repeated_samples_of_a_donor_are_not_taken_for_replicates():
    rng, donor = np.random.default_rng(0), np.repeat(np.arange(10), 3)
    values = rng.normal(0, 0.6**0.5, (10, 3000))[donor] + rng.normal(0, 0.4**0.5, (30, 3000))
    adata = samples_of(values, group=np.where(donor < 5, "a", "b"), patient=donor)
    with pytest.warns(of.OmicsFDRWarning, match="paired='patient'"):
        assert np.mean(effects(adata, **GROUPS, scale="log").pvalue < 0.05) > 0.15
    found = effects(adata, **GROUPS, scale="log", paired="patient")
    assert np.mean(found.pvalue < 0.05) == pytest.approx(0.05, abs=0.015)
    assert _store.read(adata, "contrast").contrasts.groups[0].model.correlation == pytest.approx(
        0.6, abs=0.04
    )


def test_a_dose_within_donors_gives_the_change_for_one_unit(counts):
    expected = effects(counts.copy(), **RESPONSE)
    counts.obs["dose"] = np.where(counts.obs["condition"] == "treated", 15, 5)
    found = effects(counts, groupby="dose", continuous=True, sample_key="donor")
    assert list(found.group.unique()) == ["dose"]
    assert_allclose(found[NUMBERS] * [10, 10, 1, 1], expected[NUMBERS], rtol=1e-6)


@pytest.mark.parametrize("kind", ["Int64", "Float64", "category", "string"])
def test_a_slope_leaves_out_rows_with_no_number_however_it_is_stored(kind):
    adata = study()
    expected = effects(adata[1:].copy(), **FIXED["slope"])
    adata.obs["age"] = adata.obs["age"].astype("Int64").mask(adata.obs_names == "0").astype(kind)
    assert_allclose(effects(adata, **FIXED["slope"])[NUMBERS], expected[NUMBERS])


def test_what_the_pairs_account_for_needs_no_term(counts, caplog):
    counts.obs["sex"] = counts.obs["donor"].isin(["donor1", "donor2"])
    found = effects(counts.copy(), **RESPONSE, adjust_for=["sex", "donor"])
    assert "'sex', 'donor' needed no term" in caplog.text
    assert_allclose(found[NUMBERS], effects(counts, **RESPONSE)[NUMBERS])


def test_a_column_name_is_never_evaluated():
    adata, name = study(), "1/0 + C(`x`) {y}"
    adata.obs[name] = adata.obs["batch"]
    found = effects(adata, **FIXED["batch"] | {"adjust_for": name})
    assert_allclose(found[NUMBERS], effects(adata, **FIXED["batch"])[NUMBERS])


def test_numbered_batches_are_not_silently_a_straight_line():
    adata = study()
    adata.obs["batch"] = adata.obs["batch"].map({"x": 1, "y": 2, "z": 3})
    with pytest.warns(of.OmicsFDRWarning, match="whole numbers from 1 to 3.*categorical"):
        effects(adata, **FIXED["batch"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adjust_for": ["age", "site"]}, "confounded.* from 'site' alone"),
        ({"adjust_for": ["age", "sum"]}, "confounded.* from 'age', 'sum' alone"),
        ({"adjust_for": "name"}, r"no degrees of freedom.*'name' \(14 levels\)"),
        ({"adjust_for": "gaps"}, "'gaps'] has missing values, in '3'"),
        ({"paired": "gaps"}, "'gaps'] has missing values"),
        ({"adjust_for": "age", "sample_key": "patient"}, "'age'] varies within a sample, in 'd1'"),
        ({"adjust_for": "group"}, "the column being tested"),
        ({"adjust_for": "nope"}, "adjust_for='nope' isn't a column"),
        ({"adjust_for": "age", "rows": "cells"}, "rows were taken for cells"),
        ({"paired": True}, "no donor is on both sides"),
        ({"paired": "site"}, "1 usable donors against 1"),
        ({"paired": 2}, "paired must be"),
        ({"rows": "genes"}, "rows must be"),
        ({"continuous": True}, "leave out reference"),
        ({"continuous": True, "reference": "rest"}, "needs numbers.*'a', 'b'"),
        ({"groupby": "sum", "reference": "rest"}, "aren't groups. continuous=True"),
    ],
)
def test_impossible_designs_are_refused_with_their_cause(options, message):
    adata = study()
    obs = adata.obs
    obs["site"], obs["name"] = obs["group"].str.upper(), obs.index
    obs["sum"], obs["gaps"] = obs["age"] + 0.5 * (obs["group"] == "a"), obs["age"].drop("3")
    with any_warnings(), pytest.raises(of.InputError, match=message):
        of.tl.contrast(adata, **GROUPS | options)
    assert not adata.uns


def test_a_number_for_each_cell_is_refused(counts):
    counts.obs["depth"] = np.asarray(counts.X.sum(axis=1)).ravel()
    for options in RESPONSE | {"adjust_for": "depth"}, {"groupby": "depth", "continuous": True}:
        with pytest.raises(of.InputError, match="varies within a sample"):
            effects(counts, **options | {"sample_key": "donor"})
    with pytest.raises(of.InputError, match="Name their samples with sample_key"):
        effects(counts, groupby="condition", adjust_for="donor")


def test_one_confounded_cell_type_does_not_lose_the_others(counts):
    obs = counts.obs
    obs["run"] = np.where(obs["cell_type"] == "B", obs["condition"], obs["donor"] == "donor1")
    obs["run"] = obs["run"].astype(str)
    with pytest.warns(of.OmicsFDRWarning, match="'B'.*confounded"):
        found = effects(counts, **RESPONSE, split_by="cell_type", adjust_for="run")
    assert list(found.group.unique()) == ["NK", "T"]


@pytest.mark.parametrize("covariates", ["donor", "~ mean_expression + donor"])
def test_a_column_of_obs_as_a_covariate_points_to_adjust_for(counts, covariates):
    of.tl.contrast(counts, **RESPONSE)
    with pytest.raises(of.InputError, match="adjust_for='donor'"):
        of.tl.ash(counts, covariates=covariates)


class TestWhatARowIs:
    @staticmethod
    def replicates(rows, depth, dropout=0.0, /, **options):
        rng = np.random.default_rng(0)
        # Without a few faint genes, deep rows with zeros would be refused as intensities.
        mean = np.r_[rng.lognormal(0, 1, 297) * depth / 500, 5, 5, 5]
        values = rng.poisson(mean * rng.gamma(9, 1 / 9, (rows, 300)))
        adata = samples_of(
            values * (rng.random(values.shape) >= dropout), group=["a", "b"] * (rows // 2)
        )
        adata.X = sparse.csr_matrix(adata.X)
        of.tl.contrast(adata, **GROUPS, **options)
        return adata.uns["contrast"]["params"]["replicates"]

    @pytest.mark.parametrize(
        ("rows", "depth", "dropout", "kind"),
        [
            (100, 5e5, 0, "sample"),
            (102, 5e5, 0, "sample"),
            (500, 5e5, 0, "sample"),
            (22, 2e4, 0, "sample"),
            (300, 5e5, 0.4, "cell"),
            (300, 2e4, 0, "cell"),
        ],
    )
    def test_a_guess_is_announced(self, rows, depth, dropout, kind, caplog):
        assert self.replicates(rows, depth, dropout) == kind + "s"
        assert f"Each row is taken for a {kind}" in caplog.text

    @pytest.mark.parametrize(("rows", "depth", "kind"), [(20, 5e5, "cells"), (200, 2e3, "samples")])
    def test_rows_decides(self, rows, depth, kind, caplog):
        assert self.replicates(rows, depth, rows=kind) == kind
        assert "taken for" not in caplog.text

    def test_deep_cells_that_pass_for_samples_still_warn_of_their_own(self):
        adata = study()
        adata.obs = adata.obs[["group"]].assign(sample_id=np.repeat(list("wxyz"), [3, 4, 3, 4]))
        with pytest.warns(of.OmicsFDRWarning, match="same 'sample_id'.*overstates"):
            of.tl.contrast(adata, **GROUPS)

    def test_few_rows_of_doubtful_depth_warn(self):
        with pytest.warns(of.OmicsFDRWarning, match='rows="samples"'):
            assert self.replicates(22, 5e3) == "cells"


@pytest.mark.parametrize(
    ("groupby", "column", "is_expected"),
    [
        ("sick", "subj", True),
        ("genotype", "x", True),
        ("sick", "leiden_0.5", False),
        ("cell_class", "fine", False),
    ],
)
def test_donors_are_found_by_how_they_nest(counts, groupby, column, is_expected):
    donors = counts.obs.pop("donor").cat.codes
    counts.obs[groupby], counts.obs[column] = donors < 3, donors
    with any_warnings() as notices:
        of.tl.contrast(counts, groupby, reference=False)
    assert ("pseudoreplication" in warning_kinds(notices)) == is_expected
    assert (f"sample_key={column!r}" in "".join(counts.uns["contrast"]["warnings"])) == is_expected


def test_a_renamed_label_or_what_nests_within_known_donors_is_no_donor(counts):
    obs = counts.obs
    obs["arm"] = obs["condition"].str.upper()
    obs["x"] = obs["condition"].astype(str) + obs["cell_type"].astype(str)
    for columns in ["condition", "arm"], ["condition", "x", "donor"]:
        adata = anndata.AnnData(counts.X, obs=obs[columns])
        of.tl.contrast(adata, "condition", reference="control")
        assert not len(adata.uns["contrast"]["warnings"])
