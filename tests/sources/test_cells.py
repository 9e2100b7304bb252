"""Effects and standard errors across cells."""

import warnings

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from numpy.testing import assert_allclose
from scipy import sparse
from scipy import stats as distributions

import omicsfdr as of
from tests.support import any_warnings, lognormalized, real_adata, warning_kinds


def effects(adata, groupby="cell_type", **options):
    of.tl.contrast(adata, groupby, **options)
    return of.get.results(adata, "contrast")


def assert_same_effects(found, expected):
    assert_allclose(found[["lfc_raw", "se_raw"]], expected[["lfc_raw", "se_raw"]], atol=2e-5)


def of_one_depth(counts):
    """Dealt into types by their depth, so that no group has to be restated at another's."""
    ranks = np.asarray(counts.X.sum(axis=1)).ravel().argsort().argsort()
    counts.obs["cell_type"] = pd.Categorical.from_codes(ranks % 3, ["B", "NK", "T"])
    return counts


@pytest.mark.parametrize("reference", ["rest", "T"])
def test_follows_the_recipe_gene_by_gene(counts, reference):
    counts = of_one_depth(counts)
    found = effects(counts, groups="B", reference=reference, center=False)
    values = counts.X.toarray().astype(float)
    values /= values.sum(axis=1, keepdims=True)
    labels = counts.obs["cell_type"]
    for gene in range(0, 600, 40):
        a = values[labels == "B", gene]
        b = values[labels != "B" if reference == "rest" else labels == "T", gene]
        mean, n = np.r_[a, b].mean(), len(a) + len(b)
        phi = (a.var() * len(a) + b.var() * len(b)) / (n - 2) / mean
        own = [
            np.average([x.var(ddof=1) / x.mean(), phi], weights=[x.sum() / phi, 5]) for x in (a, b)
        ]
        deviance = 2 * sum(x.sum() * np.log(x.mean() / mean) for x in (a, b))
        z = np.sqrt(deviance / np.average(own, weights=[len(b), len(a)]))
        c = phi / (4 * min(len(a), len(b)))
        effect = np.log2((a.mean() + c) / (b.mean() + c))
        assert found.lfc_raw[gene] == pytest.approx(effect)
        assert found.se_raw[gene] == pytest.approx(abs(effect) / z, rel=1e-6)


def test_intervals_around_the_raw_effects_cover_the_truth():
    adata = of.datasets.simulated()
    found = effects(adata, groups="B", reference="T")
    error = found.lfc_raw - adata.var["true_lfc_B"].to_numpy()
    # Normalising by totals moves every gene by one constant.
    covered = np.abs(error - error.median()) < 1.96 * found.se_raw
    assert covered.mean() == pytest.approx(0.95, abs=0.02)


def transformed(counts, how):
    adata = counts.copy()
    if how == "normalized":
        sc.pp.normalize_total(adata)
    elif how == "cpm":
        sc.pp.normalize_total(adata, target_sum=1e6)
    elif how == "log1p of counts":
        sc.pp.log1p(adata)
    elif how != "counts":
        adata = lognormalized(adata, base={"log2": 2, "log10": 10, "log3": 3}.get(how.split()[0]))
        if "unrecorded" in how:
            del adata.uns["log1p"]
    return adata


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix, sparse.csc_array])
@pytest.mark.parametrize(
    "how",
    ["counts", "normalized", "cpm", "log", "log2", "log3", "log2 unrecorded", "log1p of counts"],
)
def test_every_scale_and_container_gives_the_same_effects(counts, how, container, monkeypatch):
    expected = effects(counts.copy())
    monkeypatch.setattr("omicsfdr._sources.matrix.matrix._VALUES_PER_TILE", 20_000)
    monkeypatch.setattr("omicsfdr._sources.matrix.matrix._CACHED_VALUES", 3_000)
    adata = transformed(counts, how)
    adata.X = container(adata.X.toarray())
    before = adata.X.copy()
    assert_same_effects(effects(adata), expected)
    assert (before != adata.X).sum() == 0


def test_layers_and_raw_are_judged_by_their_own_values(counts):
    expected = effects(counts.copy())
    adata = lognormalized(counts, base=2)
    adata.layers["counts"] = counts.X.astype(np.int32)
    adata.layers["natural"] = lognormalized(counts).X
    adata.raw = adata.copy()
    adata.X = adata.X.toarray() - 1
    for options in [{}, {"layer": "counts"}, {"layer": "natural"}]:
        assert_same_effects(effects(adata, **options), expected)


@pytest.mark.parametrize("how", ["normalized", "log", "log10 unrecorded"])
def test_dropping_genes_after_normalising_keeps_the_effects(counts, how):
    counts, options = of_one_depth(counts), {"groups": "B", "center": False}
    expected = effects(counts.copy(), **options).iloc[::3]
    assert_same_effects(effects(transformed(counts, how)[:, ::3].copy(), **options), expected)


def test_counts_that_are_not_whole_are_still_normalised(counts):
    expected = effects(counts.copy())
    counts.X.data = 10 * counts.X.data * np.random.default_rng(0).uniform(0.99, 1.01, counts.X.nnz)
    counts.X = sparse.diags(np.where(counts.obs["cell_type"] == "B", 4.0, 1)) @ counts.X
    assert_allclose(effects(counts).lfc_raw, expected.lfc_raw, atol=0.02)


def test_values_of_unknown_origin_come_with_a_warning(counts):
    counts.X = np.random.default_rng(0).gamma(2, size=counts.shape)
    with pytest.warns(of.OmicsFDRWarning, match="taken for log1p"):
        effects(counts)
    assert effects(counts, scale="normalized").status.eq("ok").all()


def test_quantile_normalised_logs_are_not_taken_for_linear_values(counts):
    rng = np.random.default_rng(0)
    counts.X = rng.permuted(np.tile(rng.uniform(4, 14, 600), (540, 1)), axis=1)
    with pytest.warns(of.OmicsFDRWarning, match="taken for log1p"):
        effects(counts)


def test_scanpys_own_example_is_recognised_despite_its_rounding():
    with warnings.catch_warnings(action="ignore"):
        adata = sc.datasets.pbmc68k_reduced()
    found = effects(adata, "bulk_labels", groups="CD19+ B").set_index("gene")
    is_b = (adata.obs["bulk_labels"] == "CD19+ B").to_numpy()
    level = np.expm1(adata.raw[:, "CD79A"].X.toarray().ravel())
    expected = np.log2(level[is_b].mean() / level[~is_b].mean())
    assert found.lfc_raw["CD79A"] == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("backed", [False, True])
def test_samples_that_were_normalised_one_by_one_are_brought_together(
    counts, backed, tmp_path, monkeypatch
):
    counts = counts[np.argsort(counts.obs["cell_type"])].copy()
    expected = effects(counts.copy())
    sc.pp.normalize_total(counts, target_sum=1e4)
    counts.X = sparse.diags(np.where(counts.obs["cell_type"] == "T", 0.6, 1)) @ counts.X
    sc.pp.log1p(counts)
    if backed:
        monkeypatch.setattr("omicsfdr._sources.matrix.matrix._VALUES_PER_TILE", 20_000)
        counts.write_h5ad(tmp_path / "a.h5ad")
        counts = anndata.read_h5ad(tmp_path / "a.h5ad", backed="r")
    assert_same_effects(effects(counts), expected)


def test_a_shift_of_all_genes_or_a_mix_of_scales_is_noticed(counts):
    with pytest.raises(of.InputError, match="Some rows"):
        effects(anndata.concat([counts[:200], lognormalized(counts)[200:]]))
    sc.pp.normalize_total(counts)
    counts.X = sparse.diags(np.where(counts.obs["cell_type"] == "T", 0.6, 1)) @ counts.X
    with pytest.warns(of.OmicsFDRWarning, match="change the same way"):
        effects(counts[:, :400].copy())


def test_donors_are_noticed_behind_a_combined_label_and_a_stray_cell(counts):
    arm = np.where(counts.obs["donor"].isin(["donor1", "donor2", "donor3"]), " sick", " well")
    arm[0] = " well"
    counts.obs["label"] = counts.obs["cell_type"].astype(str) + arm
    with pytest.warns(of.OmicsFDRWarning, match="sample_key='donor'"):
        effects(counts, "label", groups="B sick", reference="B well")
    assert len(effects(counts, "label", groups={"B sick"}, reference="T sick")) == 600


def test_values_stored_in_pieces_count_once(counts):
    expected = effects(counts.copy())
    matrix = counts.X
    counts.X = sparse.csr_matrix(
        (np.repeat(matrix.data / 2, 2), np.repeat(matrix.indices, 2), 2 * matrix.indptr),
        matrix.shape,
    )
    assert_same_effects(effects(counts), expected)


@pytest.mark.parametrize("zero_center", [True, False])
def test_a_scaled_matrix_is_refused(ranked, zero_center):
    ranked.X = ranked.X.toarray()
    sc.pp.scale(ranked, zero_center=zero_center, max_value=10)
    with pytest.raises(of.InputError, match=r"scaled.*layer=.*recompute=False"):
        of.tl.ash(ranked)


@pytest.mark.parametrize("value", [-1, np.nan, np.inf])
def test_one_bad_value_anywhere_is_refused(counts, value):
    counts.X.data[counts.X.indptr[1]] = value
    with pytest.raises(of.InputError, match=r"negative|NaN"):
        effects(counts)


def test_genes_without_counts(counts):
    values, is_b = counts.X.toarray(), (counts.obs["cell_type"] == "B").to_numpy()
    values[:, :3] = 0
    values[is_b, 1] = 1
    values[np.flatnonzero(is_b)[0], 2] = 1
    counts.X = values
    of.tl.contrast(counts, "cell_type", groups="B")
    of.tl.ash(counts)
    nowhere, marker, once = (of.get.results(counts).iloc[gene] for gene in range(3))
    assert nowhere.status == "no counts"
    assert np.isnan(nowhere.lfc)
    assert 3 < marker.lfc <= marker.lfc_raw < 15
    assert marker.lfsr < 1e-10
    assert once.lfsr > 0.2


def test_equal_means_give_the_limit_of_the_standard_error():
    values = np.tile(np.random.default_rng(0).poisson(3.0, (300, 1)), (2, 2)).astype(float)
    values[0, 1] += 1
    adata = anndata.AnnData(
        values,
        obs=pd.DataFrame({"g": np.repeat(["a", "b"], 300)}, index=np.arange(600).astype(str)),
    )
    found = effects(adata, "g", groups="a", scale="normalized")
    assert (found.lfc_raw[0], found.pvalue[0]) == (0, 1)
    assert found.se_raw[0] == pytest.approx(found.se_raw[1], rel=0.01)


def test_a_handful_of_cells_is_not_overconfident():
    rng = np.random.default_rng(0)
    obs = pd.DataFrame({"g": list("aaabbb")}, index=list("uvwxyz"))
    found = effects(anndata.AnnData(rng.poisson(5.0, (6, 5000)), obs=obs), "g", groups="a")
    assert np.mean(found.pvalue < 0.01) < 0.015
    assert_allclose(found.pvalue, 2 * distributions.t.sf(np.abs(found.lfc_raw / found.se_raw), 4))


def test_sparse_genes_do_not_pass_for_signal():
    rng = np.random.default_rng(0)
    obs = pd.DataFrame({"g": np.arange(600) < 25}, index=np.arange(600).astype(str))
    adata = anndata.AnnData(rng.poisson(rng.lognormal(-3, 2, 4000), (600, 4000)), obs=obs)
    raw = effects(adata, "g", reference=False)
    assert of.stats.qvalue(raw.pvalue).pi0 < 0.8
    of.tl.qvalue(adata, covariates="mean_expression")
    of.tl.locfdr(adata)
    for key in ("qvalue", "locfdr"):
        summary = of.get.summary(adata, key).iloc[0]
        assert summary.pi0 > 0.9
        assert summary.calls <= 4
    with pytest.warns(of.OmicsFDRWarning, match="come in lumps"):
        of.tl.cash(adata)


def test_unlabelled_cells_and_unused_categories_play_no_part(counts):
    expected = effects(counts[20:].copy())
    labels = counts.obs["cell_type"].cat.add_categories("unused")
    for blank in (np.nan, ""):
        counts.obs["cell_type"] = labels.cat.add_categories("").mask(np.arange(540) < 20, blank)
        assert_same_effects(effects(counts), expected)


def test_a_group_of_one_cell_is_skipped(counts):
    counts.obs["cell_type"] = np.where(np.arange(540) == 0, "lone", counts.obs["cell_type"])
    with pytest.warns(of.OmicsFDRWarning, match="'lone'.*Skipped"):
        assert list(effects(counts).group.unique()) == ["B", "NK", "T"]
    with pytest.raises(of.InputError, match="has no results: it has 1 cells"):
        of.get.results(counts, "contrast", group="lone")


def test_split_by_repeats_the_contrast_within_each_level(counts):
    found = effects(counts, "condition", reference="control", split_by="cell_type")
    alone = effects(
        counts[counts.obs["cell_type"] == "NK"].copy(), "condition", reference="control"
    )
    assert_same_effects(found[found.group == "NK"], alone)
    assert "NK: treated" in set(effects(counts, "condition", split_by="cell_type").group)


def test_a_label_that_follows_the_donor_warns_and_the_warning_stays_with_the_fit(counts):
    counts.obs["sick"] = counts.obs["donor"].isin(["donor1", "donor2", "donor3"])
    with pytest.warns(of.OmicsFDRWarning, match="sample_key='donor'"):
        of.tl.contrast(counts, "sick", reference=False)
    with any_warnings() as notices:
        of.tl.ash(counts)
    assert "pseudoreplication" not in warning_kinds(notices)
    assert "sample_key" in counts.uns["ash"]["warnings"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groupby": "nope"}, "isn't a column"),
        ({"groups": ["Z"]}, "No group is named 'Z'"),
        ({"reference": "Z"}, "isn't a group"),
        ({"groups": "T", "reference": "T"}, "only the reference"),
        ({"layer": "nope"}, "no layer"),
        ({"use_raw": True}, "adata.raw"),
        ({"scale": "sqrt"}, "scale must be"),
        ({"split_by": "cell_type"}, "different columns"),
    ],
)
def test_bad_arguments_are_refused(counts, options, message):
    with pytest.raises(of.InputError, match=message):
        effects(counts, **options)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_a_backed_file_gives_the_same_and_is_not_changed(counts, container, tmp_path, monkeypatch):
    expected = effects(counts.copy())
    counts.X = container(counts.X.toarray())
    counts.write_h5ad(path := tmp_path / "a.h5ad")
    before = path.read_bytes()
    monkeypatch.setattr("omicsfdr._sources.matrix.matrix._VALUES_PER_TILE", 20_000)
    backed = anndata.read_h5ad(path, backed="r")
    assert_same_effects(effects(backed), expected)
    of.tl.ash(backed)
    assert backed.isbacked
    assert "ash_lfc_B" in backed.var
    for refused in (lambda: of.tl.ash(backed, copy=True), lambda: of.tl.ash(backed[:100])):
        with pytest.raises(of.InputError, match="to_memory"):
            refused()
    backed.file.close()
    assert path.read_bytes() == before


class TestRandomSplitsOfRealCells:
    SPLITS = 10

    @pytest.fixture(scope="class")
    def cells(self):
        adata = real_adata("pbmc3k")
        return adata[adata.obs["cell_type"].str.contains("CD4")].X.tocoo()

    @staticmethod
    def split(cells, in_group, kept, rng, method="t-test"):
        thinned = cells.copy()
        thinned.data = rng.binomial(cells.data, kept).astype(np.float32)
        obs = pd.DataFrame({"g": pd.Categorical(np.where(in_group, "a", "b"))})
        adata = lognormalized(anndata.AnnData(thinned.tocsr(), obs=obs.rename(index=str)))
        sc.tl.rank_genes_groups(adata, "g", groups=["a"], method=method)
        of.tl.ash(adata)
        return adata, (adata.var["ash_qvalue_a"] <= 0.05).to_numpy()

    def test_a_small_group_gives_no_false_calls(self, cells):
        rng = np.random.default_rng(0)
        groups = [rng.permutation(cells.shape[0]) < 25 + i % 6 for i in range(self.SPLITS)]
        assert np.mean([self.split(cells, group, 1, rng)[1].sum() for group in groups]) <= 2

    def test_half_depth_gives_few_false_calls(self, cells):
        rng = np.random.default_rng(0)
        groups = [rng.permutation(cells.shape[0]) < 550 for _ in range(self.SPLITS)]
        calls = [self.split(cells, g, np.where(g[cells.row], 0.5, 1), rng)[1].sum() for g in groups]
        assert np.mean(calls) <= 10

    def test_known_effects_are_found_more_often_than_by_wilcoxon(self, cells):
        rng, outcomes = np.random.default_rng(0), []
        for _ in range(self.SPLITS):
            group = rng.permutation(cells.shape[0]) < 150
            truth = rng.normal(size=cells.shape[1]) * (rng.random(cells.shape[1]) < 0.15)
            kept = np.minimum(2 ** (np.where(group[cells.row], 1, -1) * truth[cells.col]), 1)
            adata, called = self.split(cells, group, kept, rng, "wilcoxon")
            scanpy = sc.get.rank_genes_groups_df(adata, "a", pval_cutoff=0.05).names.astype(int)
            outcomes.append(
                [
                    np.mean(truth[called] == 0),
                    np.sum(truth[called] != 0),
                    np.sum(truth[scanpy] != 0),
                ]
            )
        fdp, true_calls, wilcoxon = np.mean(outcomes, axis=0)
        assert fdp <= 0.08
        assert true_calls >= 2 * wilcoxon
