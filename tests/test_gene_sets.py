"""Gene sets, whose genes move together between replicates."""

from pathlib import Path

import anndata
import dask.array
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import omicsfdr as of
from tests.cli.test_command import run
from tests.sources.test_factorial import study as factorial
from tests.studies import bulk, compare, contrast_of
from tests.support import any_warnings, real_adata, real_path, save, saved_and_read, warning_kinds

GENES = [f"G{number}" for number in range(1000)]
SETS = {f"set{number}": GENES[40 * number : 40 * number + 40] for number in range(20)}


def pathways(seed=0, size=5, shift=0.0, spread=0.0, together=range(20)):
    """Log values in which each set has a factor of its own. The first rises by `shift`."""
    rng, is_case = np.random.default_rng(seed), np.arange(2 * size) < size
    values = rng.uniform(5, 11, 1000) + rng.normal(0, 0.25, (2 * size, 1000))
    for number in together:
        values[:, 40 * number : 40 * number + 40] += rng.normal(
            0, rng.uniform(0.05, 0.3), (2 * size, 1)
        )
    values[is_case] += rng.normal(0, spread, 1000) + shift * (np.arange(1000) < 40)
    obs = pd.DataFrame({"arm": np.where(is_case, "case", "control")}).rename(index="s{}".format)
    return anndata.AnnData(values, obs=obs, var=pd.DataFrame(index=GENES))


def results_of(adata, sets=SETS, **options):
    if "contrast" not in adata.uns:
        compare(adata, decorrelate=False)
    with any_warnings() as notices:
        of.tl.gene_sets(adata, sets, **options)
    return of.get.gene_sets(adata).set_index("set"), notices


def is_near_five_percent(rejected):
    """Within four standard errors of the mean of the studies' own rates."""
    rates = np.mean(rejected, axis=1)
    return abs(rates.mean() - 0.05) < 4 * max(stats.sem(rates), np.sqrt(0.05 / np.size(rejected)))


@pytest.mark.parametrize("size", [3, 5])
def test_sets_that_move_together_keep_the_rate(size):
    found = [results_of(pathways(seed, size))[0] for seed in range(40)]
    assert is_near_five_percent([one.pvalue < 0.05 for one in found])


def test_random_sets_keep_it_in_a_broad_response_and_hide_no_real_one():
    rng, random, real = np.random.default_rng(0), [], []
    for seed in range(20):
        sets = {f"r{n}": rng.choice(GENES[200:], 30, replace=False) for n in range(200)}
        random.append(results_of(pathways(seed, spread=0.7, together=[]), sets)[0].pvalue < 0.05)
        among = results_of(pathways(seed, together=range(5)), sets | dict(list(SETS.items())[:5]))[
            0
        ]
        real.append(among.pvalue.filter(like="set") < 0.05)
    assert is_near_five_percent(random)
    assert is_near_five_percent(real)


def test_the_effect_is_the_mean_fold_change_beyond_the_others_and_its_interval_covers():
    found = [results_of(pathways(seed, shift=1))[0].loc["set0"] for seed in range(40)]
    assert sum(one.lfc_lower < 1 < one.lfc_upper for one in found) >= stats.binom.ppf(
        1e-4, 40, 0.95
    )
    adata = pathways(shift=1)
    change, first = adata.X[:5].mean(axis=0) - adata.X[5:].mean(axis=0), found[0]
    assert first.lfc == pytest.approx(change[:40].mean() - change[40:].mean())
    assert first.direction == "up"
    assert first.leading_genes.split(", ") == [GENES[at] for at in np.argsort(-change[:40])[:10]]


def test_a_lone_set_is_a_t_test_of_its_scores_with_the_variance_between_genes():
    adata = pathways(spread=0.4)
    found = results_of(adata, {"one": SETS["set0"]})[0].iloc[0]
    case, control = adata.X[:5], adata.X[5:]
    scores = [one[:, :40].mean(axis=1) - one[:, 40:].mean(axis=1) for one in (case, control)]
    within = sum(one.var(ddof=1) for one in scores) / 5
    noise = (
        sum((one - one.mean(axis=1, keepdims=True)).var(axis=0, ddof=1) for one in (case, control))
        / 5
    )
    between = ((case.mean(axis=0) - control.mean(axis=0)).var() - noise.mean()) * (1 / 40 + 1 / 960)
    assert found.se == pytest.approx(np.sqrt(within + between))
    assert found.df == pytest.approx(8 * (1 + between / within) ** 2)
    dots = of.pl.gene_sets(adata, gene_set="one", show=False).collections
    drawn = np.concatenate([one.get_offsets()[:, 1] for one in dots[::-1]])
    assert_allclose(drawn, np.concatenate(scores) - np.mean(scores), atol=1e-9)


def test_every_form_of_the_sets_gives_the_same(tmp_path):
    adata = pathways()
    lines = ("\t".join([name, "about it", *genes, ""]) for name, genes in SETS.items())
    (gmt := tmp_path / "a.gmt").write_bytes("\r\n".join(lines).encode("utf-8-sig"))
    net = pd.DataFrame(
        [(n, g) for n, genes in SETS.items() for g in genes], columns=["source", "target"]
    )
    net.to_csv(tmp_path / "net.csv", index=False)
    (resaved := tmp_path / "resaved.csv").write_text(
        "My sets;\n" + net.rename(columns=str.title).to_csv(sep=";", index=False) + "Total;\n"
    )
    repeated = {name: [*genes, genes[0]] for name, genes in SETS.items()}
    for form in gmt, net, net.assign(weight=2.0), tmp_path / "net.csv", resaved, repeated:
        pd.testing.assert_frame_equal(results_of(adata, form)[0], results_of(adata)[0])
    assert "more than once in 'set0'" in " ".join(
        one.text for one in results_of(adata, repeated)[1]
    )


def test_negative_weights_count_against():
    adata = pathways(together=[])
    adata.X[:5, :20] += 1
    adata.X[:5, 20:40] -= 1
    signs = dict(zip(GENES, [1] * 20 + [-1] * 20, strict=False))
    found = results_of(
        adata, {"along": signs, "against": {g: -w for g, w in signs.items()}, "flat": GENES[:40]}
    )[0]
    assert_allclose(found.lfc[["along", "against", "flat"]], [1, -1, 0], atol=0.12)


def test_small_sets_stay_in_the_table_and_symbols_are_found():
    adata = pathways()
    adata.var["symbol"], adata.var_names = GENES, [f"ENSG{n:011}.3" for n in range(1000)]
    found, notices = results_of(adata, SETS | {"small": ["G1", "G2", "other"], "all": GENES})
    assert list(found.loc["small", ["genes", "genes_listed", "status"]]) == [2, 3, "too few genes"]
    assert found.status["all"] == "too many genes"
    assert (
        "1,000 of the sets' 1,001 genes are among the column 'symbol'"
        in notices[0].text + notices[1].text
    )
    assert results_of(adata, {"by id": [f"ENSG{n:011}" for n in range(40)]})[0].genes.item() == 40
    del adata.var["symbol"]
    with pytest.raises(of.InputError, match=r"the data Ensembl identifiers.*gene_symbols"):
        results_of(adata)


def test_mouse_case_is_named_with_a_remedy_that_works():
    adata = pathways()
    adata.var_names = ["G0", *(name.lower() for name in GENES[1:])]
    with pytest.raises(of.InputError, match=r"Apart from their case 800 are.*ignore_case=True"):
        results_of(adata)
    assert_allclose(results_of(adata, ignore_case=True)[0].lfc, results_of(pathways())[0].lfc)


@pytest.mark.parametrize(
    "design",
    [
        {"groupby": "minute", "reference": 0, "split_by": "strain", "paired": "culture"},
        {"groupby": "minute", "continuous": True, "adjust_for": "batch"},
        {"groupby": "strain", "reference": "wt", "interaction": "minute", "paired": "culture"},
        {"groupby": "condition", "reference": "rest", "exclude": "3"},
        {
            "groupby": "minute",
            "contrasts": {"w": {15: 0.5, 60: 0.5, 0: -1}},
            "subset": {"strain": "wt"},
        },
    ],
)
def test_in_every_design_a_sets_effect_is_that_of_its_genes(design):
    adata = factorial()
    adata.X[0, :5] = np.nan
    genes = contrast_of(
        adata, **{"reference": "rest", "scale": "log", "decorrelate": False} | design
    )[0]
    found = results_of(adata, {"one": adata.var_names[:30]})[0].set_index("group")
    for group, own in genes.groupby("group"):
        assert found.lfc[group] == pytest.approx(own.lfc_raw[:30].mean() - own.lfc_raw[30:].mean())
        assert 0 < found.se[group] < 1


@pytest.mark.parametrize("place", ["backed", "dask", "a.h5ad", "a.zarr"])
def test_the_same_from_disk_and_dask_and_after_saving(counts, place, tmp_path):
    sets, design = (
        {"a/b": counts.var_names[:50]},
        {"groupby": "cell_type", "reference": "T", "sample_key": "donor"},
    )
    other = counts.copy()
    if place == "backed":
        save(counts, tmp_path / "b.h5ad")
        other = anndata.read_h5ad(tmp_path / "b.h5ad", backed="r")
    elif place == "dask":
        other.X = dask.array.from_array(counts.X.toarray(), (200, 250))
    for adata in counts, other:
        contrast_of(adata, **design)
        results_of(adata, sets)
    if "." in place:
        other = saved_and_read(other, tmp_path / place)
    pd.testing.assert_frame_equal(of.get.gene_sets(other), of.get.gene_sets(counts))
    assert len(of.pl.gene_sets(other, gene_set="a/b", show=False)) == 2


def test_what_has_no_samples_or_no_effect_is_refused_with_the_reason(counts):
    sets = {"one": counts.var_names[:50]}
    with any_warnings():
        of.tl.contrast(counts, "cell_type", key_added="cells")
        of.tl.contrast(counts, "cell_type", sample_key="donor", omnibus=True, key_added="any")
        of.tl.ash(counts, of.get.results(counts, "cells", group="B"), key_added="table")
    causes = {
        "cells": "aren't replicates",
        "any": "omnibus",
        "table": "table of results",
        None: "several",
    }
    for source, cause in causes.items():
        with pytest.raises(of.InputError, match=cause):
            of.tl.gene_sets(counts, sets, source)
    assert "gene_sets" not in counts.uns


def test_the_command_writes_their_table_and_section_and_a_later_contrast_drops_them(
    tmp_path, monkeypatch, unrendered
):
    monkeypatch.chdir(tmp_path)
    adata = bulk(genes=600)
    adata.write_h5ad("a.h5ad")
    Path("a.gmt").write_text("<b>up\t\t" + "\t".join(map(str, range(60))) + "\n")
    words = "ash a.h5ad -o b.h5ad --groupby arm --reference ctrl --gene-sets a.gmt --report r.html"
    assert run(*words.split()) == 0
    table = pd.read_csv("b.gene_sets.tsv", sep="\t")
    assert table.qvalue.item() < 1e-6
    assert "&lt;b&gt;up" in Path("r.html").read_text(encoding="utf-8")
    adata = anndata.read_h5ad("b.h5ad")
    assert of.get.gene_sets(adata).lfc.item() == pytest.approx(table.lfc.item())
    contrast_of(adata, exclude="0")
    of.tl.ash(adata)
    of.write_report(adata, "r.html")
    assert "No gene sets were tested" in Path("r.html").read_text(encoding="utf-8")


def test_interferon_comes_first_in_kangs_stimulated_cells():
    cells = real_adata("kang_2000cells")
    contrast_of(cells, groupby="condition", sample_key="donor", split_by="cell_type")
    found, notices = results_of(cells, real_path("hallmark.gmt"))
    assert found.groupby("group").head(2).index.str.contains("INTERFERON").all()
    assert not warning_kinds(notices)
