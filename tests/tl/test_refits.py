"""A stored result holds its input as it came, so fitting from it is fitting from the source."""

import json
import warnings

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from numpy.testing import assert_allclose, assert_equal

import omicsfdr as of
from omicsfdr import _store
from omicsfdr.cli import main
from tests.support import (
    REFERENCE,
    any_warnings,
    default_ash,
    deseq2,
    lognormalized,
    saved_and_read,
    with_genes,
)

TABLES = REFERENCE / "tables"
BY_DONOR = {"groupby": "condition", "reference": "control", "sample_key": "donor"}


def table(name, rows=600):
    found = of.read_table(TABLES / name)[:rows]
    return found.set_index("gene_id") if "gene_id" in found else found


def cells():
    adata = of.datasets.simulated(cells=216, genes=300)
    adata.obs["patient"] = adata.obs.cell_type.astype(str) + adata.obs.donor.astype(str)
    return adata


def scanpys(**options):
    adata = lognormalized(cells())
    sc.tl.rank_genes_groups(adata, "cell_type")
    return adata, {"source": "rank_genes_groups", **options}


def contrast(**options):
    adata = cells()
    adata = adata[(adata.obs.cell_type != "NK") | (adata.obs.donor == "donor1")].copy()
    of.tl.contrast(adata, **options)
    return adata, {"source": "contrast"}


def in_var(name, **options):
    return anndata.AnnData(var=table(name, None)[::4]), {"source": "var", **options}


def stacked():
    parts = {
        "plain": table("deseq2.csv"),
        "threshold": table("deseq2_lfc_threshold.csv")[100:],
        "tiny": table("deseq2.csv")[:8],
    }
    source = pd.concat([part.assign(contrast=name) for name, part in parts.items()])
    return with_genes(parts["plain"][::-2]), {"source": source}


SOURCES = {
    "scanpy": scanpys,
    "scores": lambda: scanpys(recompute=False),
    "cells": lambda: contrast(groupby="cell_type"),
    "samples": lambda: contrast(**BY_DONOR, split_by="cell_type"),
    "limma": lambda: in_var("limma.csv"),
    "edgeR": lambda: in_var("edger_qlf.csv"),
    "top genes": lambda: in_var("deseq2_top_genes_only.csv", force=True),
    "stacked": stacked,
    "mapping": lambda: (
        with_genes(table("deseq2.csv")),
        {"source": {"a": table("deseq2.csv"), "b": table("limma.csv", None)[::3]}},
    ),
    "decorrelated": lambda: contrast(
        **BY_DONOR, split_by="cell_type", decorrelate=True, min_counts=1
    ),
}
FITS = [
    ("ash", {}),
    ("ash", {"df": 3, "family": "uniform"}),
    ("cash", {"order": 2}),
    ("locfdr", {"null": "theoretical"}),
    ("qvalue", {"pi0": 1}),
    ("qvalue", {}),
]


@pytest.fixture(scope="module", params=SOURCES)
def source(request):
    with any_warnings():
        return SOURCES[request.param]()


def outcome(adata, method, **options):
    """All that a user gets from a fit."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", of.OmicsFDRWarning)
        getattr(of.tl, method)(adata, **options, key_added="last")
    entry = adata.uns["last"]
    said = [str(one.message) for one in raised if one.category is of.OmicsFDRWarning]
    return of.get.results(adata, "last"), [said, list(entry["warnings"]), entry["skipped"]]


@pytest.mark.parametrize("suffix", ["", ".h5ad", ".zarr"])
def test_fitting_from_a_stored_result_is_fitting_from_the_source(source, suffix, tmp_path, request):
    adata, arguments = source[0].copy(), source[1]
    # Each source and file gets its own random chain of fits, the same in every run.
    rng = np.random.default_rng(list(request.node.name.encode()))
    *earlier, (method, options) = (FITS[i] for i in rng.permutation(len(FITS))[:3])
    if suffix == ".h5ad" and str(arguments["source"]) != "var":
        method, options = "mash", {"patterns": "canonical"}
    direct = outcome(adata.copy(), method, **arguments, **options)
    with any_warnings():
        for step, settings in earlier:
            getattr(of.tl, step)(adata, **arguments, **settings, key_added="stored")
            arguments = {"source": "stored"}
    before = _store.read(adata, "stored").contrasts
    if suffix:
        alone = anndata.AnnData(var=adata.var[[]], uns={"stored": adata.uns["stored"]})
        adata = saved_and_read(alone, tmp_path / f"a{suffix}")
    after = _store.read(adata, "stored").contrasts
    assert after.genes.equals(before.genes)
    for name in before.__dataclass_fields__.keys() - {"genes"}:
        assert_equal(getattr(after, name), getattr(before, name), name)
    refit = outcome(adata, method, source="stored", **options)
    pd.testing.assert_frame_equal(refit[0], direct[0], check_exact=True)
    if suffix and before.origin.record:
        # The cells were left behind, which is said too.
        for said in refit[1][:2]:
            (change,) = (text for text in said if "it has 0 rows" in text)
            said.remove(change)
    assert refit[1] == direct[1]


def test_force_works_on_a_stored_source_and_its_doubt_travels():
    adata, _ = in_var("deseq2_already_shrunk.tsv")
    of.tl.qvalue(adata)
    with pytest.raises(of.InputError, match="already shrunk"):
        of.tl.ash(adata, "qvalue")
    for arguments in [{"source": "qvalue", "force": True}, {"source": "ash"}]:
        with pytest.warns(of.OmicsFDRWarning, match="already shrunk"):
            of.tl.ash(adata, **arguments)


def test_what_is_known_of_a_group_stays_with_it():
    adata, arguments = stacked()
    with any_warnings():
        of.tl.ash(adata, **arguments)
        of.tl.qvalue(adata, "ash")
    pi0 = of.get.summary(adata, "qvalue").set_index("group").pi0
    assert pi0["plain"] == pytest.approx(of.stats.pi0(table("deseq2.csv").pvalue).pi0)
    assert pi0["plain"] < pi0["threshold"] == 1
    of.tl.qvalue(adata, "qvalue", groups="plain", key_added="alone")
    assert "threshold" not in " ".join(
        [*adata.uns["alone"]["warnings"], *adata.uns["alone"]["notes"]]
    )


def test_the_usual_source_among_several_is_chosen_with_a_warning(counts):
    of.tl.contrast(counts, "cell_type")
    of.tl.contrast(counts, **BY_DONOR, key_added="treatment")
    with pytest.warns(of.OmicsFDRWarning, match="'contrast' was fitted.*also holds 'treatment'"):
        of.tl.ash(counts)
    assert counts.uns["ash"]["params"]["source"] == "contrast"
    counts.uns["markers"] = counts.uns.pop("contrast")
    with pytest.raises(of.InputError, match=r"Several.*'treatment', 'markers'"):
        of.tl.ash(counts)


def test_a_message_names_only_the_groups_that_it_is_true_of(counts):
    obs = counts.obs
    adata = counts[(obs.cell_type != "B") | (obs.donor != "donor1")].copy()
    of.tl.contrast(adata, **BY_DONOR, split_by="cell_type")
    notes = [note for note in adata.uns["contrast"]["notes"] if " pairs" in note]
    assert [note.partition(":")[0] for note in notes] == ["Group 'B'", "Groups 'NK', 'T'"]
    assert "5 pairs" in notes[0]
    assert "6 pairs" in notes[1]


@pytest.mark.parametrize("recompute", [True, False])
@pytest.mark.parametrize("options", [{}, {"groups": ["B"]}, {"rankby_abs": True}])
def test_only_the_genes_that_scanpy_tested_are_fitted(ranked, options, recompute):
    mask = np.arange(600) >= 100
    sc.tl.rank_genes_groups(ranked, "cell_type", mask_var=mask, **options)
    of.tl.ash(ranked, recompute=recompute)
    assert_equal(ranked.var["ash_lfsr_B"].notna().to_numpy(), mask)
    for n_genes in (30, 400):
        sc.tl.rank_genes_groups(ranked, "cell_type", n_genes=n_genes, **options)
        if recompute:
            of.tl.ash(ranked)
            assert ranked.var["ash_lfsr_B"].notna().all()
        else:
            with pytest.raises(of.InputError, match="holds only"):
                of.tl.ash(ranked, recompute=False)


@pytest.mark.usefixtures("unrendered")
def test_a_report_describes_the_fit_that_it_was_given(tmp_path):
    path = tmp_path / "r.html"
    fitted = of.fit_table(table("deseq2.csv"), family="uniform", key_added="mine")
    of.fit_table(fitted, "qvalue").to_parquet(tmp_path / "t.parquet")
    of.write_report(pd.read_parquet(tmp_path / "t.parquet"), path)
    assert "prior of uniform components" in path.read_text(encoding="utf-8")
    fitted.attrs = {}
    with pytest.raises(of.InputError, match="Pass the options that it was fitted with"):
        of.write_report(fitted.rename(columns=lambda name: name.replace("mine", "ash")), path)


def test_a_formula_that_a_table_records_is_never_run(tmp_path):
    fitted = of.fit_table(deseq2(), "qvalue", covariates="~ log(baseMean)")
    with pytest.raises(of.InputError, match="covariates="):
        of.write_report(fitted, tmp_path / "r.html", "qvalue")


@pytest.mark.usefixtures("unrendered")
def test_a_recorded_formula_is_not_run_for_being_the_name_of_a_result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = "qvalue_(open('ran', 'w').close() or baseMean)"
    fitted = of.fit_table(deseq2(), "qvalue", covariates="baseMean")
    of.write_report(fitted, "r.html", "qvalue")
    fitted[text] = 1.0
    fitted.attrs["omicsfdr"]["calls"]["qvalue"]["covariates"] = text
    with pytest.raises(of.InputError, match="No covariate is named"):
        of.write_report(fitted, "r.html", "qvalue")
    assert not (tmp_path / "ran").exists()


def test_a_file_has_nothing_that_older_anndata_cannot_read(counts, tmp_path):
    of.tl.contrast(counts, **BY_DONOR)
    of.tl.ash(counts)
    counts.write_h5ad(tmp_path / "a.h5ad")
    encodings = set()
    with h5py.File(tmp_path / "a.h5ad") as file:
        file["uns"].visititems(lambda _, node: encodings.add(node.attrs["encoding-type"]))
    assert encodings <= {"array", "dict", "numeric-scalar", "rec-array", "string", "string-array"}


def test_groupby_replaces_no_contrast_but_its_own(counts, tmp_path):
    counts.write_h5ad(path := str(tmp_path / "a.h5ad"))
    for words in ["--groupby donor", "--groupby cell_type", "--groupby condition --key-added two"]:
        assert main(["ash", path, "-o", path, *words.split()]) == 0
    uns = anndata.read_h5ad(path).uns
    assert {key: entry["params"]["compared"] for key, entry in uns.items()} == {
        **dict.fromkeys(["contrast", "ash"], "cell_type"),
        **dict.fromkeys(["two_contrast", "two"], "condition"),
    }


def test_a_mudata_is_refused_for_what_it_is(counts, tmp_path, capsys):
    class MuData:
        mod, var_names = {"rna": counts}, counts.var_names

    with pytest.raises(of.InputError, match="Pass one of them"):
        of.tl.ash(MuData())
    # mudata writes its name in HDF5's user block.
    h5py.File(path := tmp_path / "a.h5mu", "w", userblock_size=512).close()
    with path.open("r+b") as file:
        file.write(b"MuData (format-version=0.1.0)")
    assert main(["ash", str(path), "-o", str(tmp_path / "o.tsv")]) == 2
    assert "is a MuData" in capsys.readouterr().err


class TestFormat1:
    @pytest.fixture(scope="class")
    def _stored(self):
        return anndata.read_h5ad(REFERENCE / "format_1.h5ad")

    @pytest.fixture
    def stored(self, _stored):
        return _stored.copy()

    @pytest.mark.parametrize("key", ["contrast", "uniform", "cash", "locfdr", "qvalue"])
    def test_every_result_can_be_refitted(self, stored, key):
        then = of.get.results(stored, "ash")
        with any_warnings():
            of.tl.ash(stored, key, key_added="again", family="normal")
        expected = default_ash(then.lfc_raw, then.se_raw, df=then.get("df"))
        assert_allclose(of.get.results(stored, "again").lfsr, expected.lfsr, atol=1e-6)

    @pytest.mark.parametrize("own_df", [np.inf, 7])
    def test_doubts_travel_and_an_earlier_df_does_not(self, stored, own_df):
        from scipy import stats

        entry = stored.uns["ash"]
        fields, doubt = entry["fields"], "This looks like a list of top genes only."
        t = fields["lfc_raw"] / fields["se_raw"]
        fields["z"] = np.sign(t) * stats.norm.isf(stats.t.sf(np.abs(t), own_df))
        fields["df"], entry["params"]["df"] = np.full(t.shape, 3.0), 3
        entry["warnings"] = np.array([doubt, "ash didn't converge."], object)
        with pytest.warns(of.OmicsFDRWarning, match=doubt):
            of.tl.ash(stored, "ash", family="normal")
        assert list(stored.uns["ash"]["warnings"]) == [doubt]
        expected = default_ash(fields["lfc_raw"][0], fields["se_raw"][0], df=own_df)
        assert_allclose(of.get.results(stored).lfsr, expected.lfsr, atol=1e-5)
        assert json.loads(stored.uns["ash"]["skipped"]) == {}
