"""Contrasts across biological replicates."""

from itertools import combinations

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import omicsfdr as of
from omicsfdr.stats._differential.counts import effective_sizes, log_cpm
from tests.support import ROOT, any_warnings, default_ash, lognormalized, real_adata, reference

RESPONSE = {"groupby": "condition", "reference": "control", "sample_key": "donor"}
NUMBERS = ["lfc_raw", "se_raw", "df", "pvalue"]


def effects(adata, **options):
    of.tl.contrast(adata, **options)
    return of.get.results(adata, "contrast")


def samples_of(values, **obs):
    return anndata.AnnData(values.astype(float), obs=pd.DataFrame(obs).rename(index=str))


def limma_input(name):
    table = reference(name)
    obs = pd.DataFrame(
        {"group": list("aaaaabbbbb"), "donor": list("1234512345")}, index=table.columns[:10]
    )
    return anndata.AnnData(table.iloc[:, :10].to_numpy().T, obs=obs.assign(sample=obs.index)), table


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ("unpaired", {"sample_key": "sample"}),
        ("unpaired", {}),
        ("unpaired", {"sample_key": "donor", "paired": False}),
        ("paired", {"sample_key": "donor"}),
        ("paired", {"paired": "donor"}),
        ("paired", {"adjust_for": "donor"}),
    ],
)
def test_log_values_match_limma(design, options):
    adata, table = limma_input("limma_logs")
    found = effects(
        adata, groupby="group", reference="b", scale="log", decorrelate=False, **options
    )
    assert_allclose(found[NUMBERS], table.filter(regex=f"^{design}"), rtol=1e-6)
    with any_warnings():
        of.tl.ash(adata, family="uniform")
    expected = default_ash(found.lfc_raw, found.se_raw, df=found.df, family="uniform")
    assert_allclose(adata.var["ash_lfsr_a"], expected.lfsr)


def test_normalised_counts_match_edger_and_limma():
    adata, table = limma_input("limma_counts")
    counts = adata.X.astype(float)
    adata.X = log_cpm(counts, effective_sizes(counts, counts.sum(axis=1)))
    plain = {"scale": "log", "decorrelate": False, "center": False}
    found = effects(adata, groupby="group", reference="b", sample_key="donor", **plain)
    assert_allclose(found[NUMBERS], table.filter(regex="^paired"), rtol=1e-6)


def test_cells_are_summed_to_their_samples():
    bulk, _ = limma_input("limma_counts")
    pieces = np.random.default_rng(0).multinomial(bulk.X.astype(int), np.full(8, 1 / 8))
    obs = pd.concat([bulk.obs] * 8, ignore_index=True).rename(index=str)
    cells = anndata.AnnData(sparse.csr_matrix(pieces.transpose(2, 0, 1).reshape(80, -1)), obs=obs)
    found, expected = (
        effects(one, groupby="group", reference="b", sample_key="donor") for one in (cells, bulk)
    )
    assert_allclose(found[NUMBERS], expected[NUMBERS])


@pytest.mark.parametrize("place", ["raw", "counts", "umi"])
def test_counts_are_found_wherever_they_are(counts, place, caplog):
    expected = effects(counts.copy(), **RESPONSE)
    adata = lognormalized(counts)
    adata.layers["unspliced"] = counts.X[::-1]
    if place == "raw":
        adata.raw = counts
    else:
        adata.layers[place] = counts.X
    assert_allclose(effects(adata, **RESPONSE)[NUMBERS], expected[NUMBERS])
    assert ("adata.raw.X" if place == "raw" else f"layers['{place}']") in caplog.text


def test_the_counts_with_the_most_genes_are_used_and_logs_never_are(counts):
    expected = effects(counts.copy(), **RESPONSE)
    counts.raw = counts.copy()
    assert_allclose(effects(counts[:, :100].copy(), **RESPONSE)[NUMBERS], expected[NUMBERS])
    adata = lognormalized(counts)
    adata.raw = adata.copy()
    with pytest.raises(of.InputError, match="needs raw counts"):
        effects(adata, **RESPONSE, scale="counts")
    adata.layers["counts"] = counts.X * 1.0001
    # Rounding breaks ties where TMM trims, which moves every effect by about 0.001.
    found = effects(adata, **RESPONSE, scale="counts")
    assert_allclose(found.lfc_plain, expected.lfc_plain, atol=0.01)


def test_normalised_bulk_samples_are_not_passed_off_as_cells():
    adata = lognormalized(anndata.read_h5ad(ROOT / "data" / "airway.h5ad"))
    with pytest.warns(of.OmicsFDRWarning, match="as deep as bulk"):
        effects(adata, groupby="dex")
    with pytest.warns(of.OmicsFDRWarning, match="records the base 2.72"):
        effects(adata, groupby="dex", scale="log")


def test_many_bulk_samples_may_include_a_technical_replicate(counts):
    counts.obs["sample"] = np.maximum(np.arange(540), 1)
    found = effects(
        counts, groupby="condition", groups="treated", sample_key="sample", min_counts=1
    )
    assert found.df.min() > 500


def test_no_counts_or_too_few_replicates_is_a_clear_error(counts):
    with pytest.raises(of.InputError, match="needs raw counts"):
        effects(lognormalized(counts), **RESPONSE)
    with pytest.raises(of.InputError, match="too few replicates: 1 usable samples against 1"):
        effects(counts[counts.obs["donor"] == "donor1"].copy(), **RESPONSE)
    with pytest.raises(of.InputError, match="not the groups"):
        effects(counts, groupby="donor", sample_key="donor")


def test_a_cell_type_with_too_few_samples_is_skipped(counts):
    adata = counts[(counts.obs["cell_type"] != "B") | (counts.obs["donor"] == "donor1")].copy()
    with pytest.warns(of.OmicsFDRWarning, match="'B'.*too few replicates"):
        found = effects(adata, **RESPONSE, split_by="cell_type")
    alone = effects(adata[adata.obs["cell_type"] == "T"].copy(), **RESPONSE)
    assert list(found.group.unique()) == ["NK", "T"]
    assert_allclose(found.query("group == 'T'")[NUMBERS], alone[NUMBERS])


def test_small_samples_and_faint_genes_are_dropped_and_named(counts, caplog):
    first = (counts.obs["donor"] == "donor1") & (counts.obs["condition"] == "control")
    found = effects(counts[~first | (first.cumsum() <= 3)].copy(), **RESPONSE, min_counts=20)
    assert "Left out 'donor1' where they have fewer than 5 cells" in caplog.text
    assert "The 11 samples come from 6 donors. All were used" in caplog.text
    without = effects(counts[~first].copy(), **RESPONSE, min_counts=20)
    assert_allclose(found[NUMBERS], without[NUMBERS])
    assert found.lfc_raw.isna().equals(found.status == "low counts")
    assert f"Tested {found.lfc_raw.count()} of 600 genes" in caplog.text


def test_messages_say_only_what_concerns_the_input(caplog):
    adata, _ = limma_input("limma_counts")
    assert (effects(adata, groupby="group", reference="b").status == "ok").all()
    assert "Tested" not in caplog.text
    adata.X[0] = 0
    effects(adata, groupby="group", reference="b", sample_key="sample")
    assert "Left out 'sample1' where they have no counts" in caplog.text
    with pytest.raises(of.InputError, match="too few replicates") as refusal:
        effects(adata[3:6].copy(), groupby="group", reference="b")
    assert "min_cells" not in str(refusal.value) + caplog.text


def test_one_abundant_gene_does_not_shift_the_others(counts):
    expected = effects(counts.copy(), **RESPONSE)
    values = counts.X.toarray()
    values[(counts.obs["condition"] == "treated").to_numpy(), 0] += 400
    counts.X = values
    # By total counts the shift would be 0.9. Its SD between draws is 0.008.
    assert abs((effects(counts, **RESPONSE).lfc_raw - expected.lfc_raw)[1:].median()) < 0.035


def test_a_rare_type_against_the_rest_is_not_biased_by_its_depth():
    biases = []
    for seed in range(3):
        adata = of.datasets.simulated(cells=3000, seed=seed)
        adata.obs["kind"] = np.where(np.arange(3000) < 36, "rare", "common")
        found = effects(adata, groupby="kind", groups="rare", sample_key="donor").dropna(subset="z")
        assert of.get.summary(adata, "contrast").n_group[0] == 6
        assert np.mean(found.pvalue < 0.05) < 0.08
        biases.append(found.nsmallest(200, "mean_expression").lfc_raw.mean())
    # Uncorrected, the log of small counts makes this 0.12. Its standard error is 0.02.
    assert -0.1 < np.mean(biases) < 0.05


def test_log_values_that_are_missing_or_not_logs():
    adata, _ = limma_input("limma_logs")
    adata.X[:6, 0], adata.X[:, 1], adata.X[2, 2] = np.nan, np.nan, -np.inf
    found = effects(adata, groupby="group", reference="b", scale="log")
    assert list(found.status[:3]) == ["too few values", "too few values", "ok"]
    with pytest.raises(of.InputError, match='scale="log"'):
        effects(adata, groupby="group")
    zeroed = anndata.AnnData(np.nan_to_num(adata.X + 20, neginf=0), obs=adata.obs)
    with pytest.raises(of.InputError, match="stand for missing values"):
        effects(zeroed, groupby="group", scale="log")
    adata.X = 2 ** (adata.X + 20) + 1
    with pytest.raises(of.InputError, match="Take log2"):
        effects(adata, groupby="group", scale="log")


def test_proteins_seen_in_just_one_group_have_their_own_status():
    adata, _ = limma_input("limma_logs")
    adata.X[:, :3] = np.arange(10)[:, None]
    adata.X[5:, :2], adata.X[:5, 2] = np.nan, np.nan
    with pytest.warns(of.OmicsFDRWarning, match="2 genes.*and 1 the other way round"):
        effects(adata, groupby="group", reference="b", scale="log")
    of.tl.ash(adata)
    assert list(of.get.results(adata).status[:4]) == [
        *["only in group"] * 2,
        "only in reference",
        "ok",
    ]


def test_the_ubiquitin_study_has_a_hundred_such_proteins():
    adata = real_adata("ubiquitin_proteomics")
    with pytest.warns(of.OmicsFDRWarning, match="100 genes or proteins"):
        found = effects(adata, groupby="condition", groups="Ubi6", reference="Ctrl", scale="log")
    assert list(found.status.value_counts()[["only in group", "only in reference"]]) == [100, 263]


def test_a_gene_that_only_a_small_group_expresses_is_tested():
    rng = np.random.default_rng(0)
    mean = np.tile(rng.lognormal(4, 1, 400), (20, 1))
    values = rng.poisson(mean)
    values[:, 0], values[:, 1] = [9, 11, 13, 15] + [0] * 16, [0] * 4 + [6, 7, 9, 10] * 4
    adata = samples_of(values, group=np.repeat(["a", "b"], [4, 16]))
    with pytest.warns(of.OmicsFDRWarning, match="counting noise"):
        found = effects(adata, groupby="group", reference="b", rows="samples")
    assert (found.pvalue[:2] < 1e-6).all()
    assert list(np.sign(found.lfc_raw[:2])) == [1, -1]


def test_many_shallow_samples_against_deep_ones_give_no_shift():
    """Plain voom after plain TMM calls about a fifth of these null genes."""
    rng = np.random.default_rng(0)
    noise = np.exp(rng.normal(size=(200, 2000)) * rng.uniform(0.1, 0.8, 2000))
    depth = rng.lognormal(0, 0.4, 200) / np.repeat([30, 1], 100)
    counts = rng.poisson(rng.lognormal(3, 1.5, 2000) * noise * depth[:, None])
    adata = samples_of(counts, group=np.repeat(["a", "b"], 100))
    found = effects(adata, groupby="group", reference="b", rows="samples")
    assert of.get.summary(adata, "contrast").calls_bh[0] <= 0.02 * found.lfc_raw.count()
    assert abs(found.lfc_raw.mean()) < 0.1


@pytest.mark.parametrize(("cell_type", "by_edger"), [("CM", 632), ("Fib", 231)])
def test_shallow_hearts_give_nearly_as_many_calls_as_edger(cell_type, by_edger):
    adata = real_adata("heart_pseudobulk")
    adata = adata[adata.obs["cell_type"] == cell_type].copy()
    effects(adata, groupby="zone", groups="ischemic", reference="myogenic", paired=False)
    assert adata.uns["contrast"]["params"]["replicates"] == "samples"
    assert 0.85 <= of.get.summary(adata, "contrast").calls_bh[0] / by_edger <= 1.15


def test_random_splits_of_untreated_donors_give_almost_no_calls():
    adata = real_adata("kang_ctrl_8donors")
    adata = adata[adata.obs["cell_type"].isin(["CD4 T cells", "CD14+ Monocytes", "B cells"])].copy()
    first, *others = adata.obs["donor"].cat.categories
    calls = []
    for chosen in combinations(others, 3):
        adata.obs["arm"] = adata.obs["donor"].isin([first, *chosen])
        with any_warnings():
            of.tl.contrast(adata, "arm", reference=False, sample_key="donor", split_by="cell_type")
            of.tl.ash(adata)
        calls.append(of.get.summary(adata).calls)
    assert np.shape(calls) == (35, 3)
    assert (np.mean(np.array(calls) <= 2, axis=0) >= 0.8).all()


def test_the_interferon_response_is_found():
    adata = real_adata("kang_2000cells")
    with pytest.warns(of.OmicsFDRWarning, match="'Megakaryocytes'"):
        of.tl.contrast(
            adata, "condition", reference="ctrl", sample_key="donor", split_by="cell_type"
        )
    with any_warnings():
        of.tl.ash(adata, "contrast")
    response = adata.var.loc[["ISG15", "IFIT1", "IFIT3", "ISG20"]]
    for kind in ["CD4 T cells", "CD14+ Monocytes", "B cells", "CD8 T cells", "NK cells"]:
        assert (response[f"ash_lfsr_{kind}"] < 0.01).all()
        assert (response[f"ash_lfc_{kind}"] > 1).all()


@pytest.mark.parametrize(("family", "alpha"), [("normal", 0), ("uniform", 0), ("auto", "estimate")])
def test_airway_agrees_with_pydeseq2(family, alpha):
    adata = anndata.read_h5ad(ROOT / "data" / "airway.h5ad")
    table = pd.read_csv(ROOT / "data" / "airway_pydeseq2.csv.gz")
    with any_warnings():
        of.tl.contrast(adata, "dex", reference="untreated", sample_key="cell_line")
        of.tl.ash(adata, "contrast", family=family, alpha=alpha)
        of.tl.ash(adata, table, family=family, alpha=alpha, key_added="deseq")
    ours = of.get.results(adata).query("status == 'ok'")
    theirs = of.get.results(adata, "deseq").loc[ours.index]
    assert len(ours) > 15_000
    assert np.polyfit(theirs.lfc_raw, ours.lfc_raw, 1)[0] == pytest.approx(1, abs=0.05)
    assert ours.lfc.corr(theirs.lfc) > 0.97
    assert (ours.lfc - theirs.lfc).abs().median() < 0.05
