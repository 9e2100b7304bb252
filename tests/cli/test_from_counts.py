"""The command, from a table of counts and its sheets."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import omicsfdr as of
from tests.cli.test_command import run
from tests.studies import bulk, contrast_of
from tests.support import ROOT, any_warnings, real_adata, real_path

COUNTS = "counts.tsv", "--samples", "sheet.csv", "-o", "out.tsv"
ARMS = "--groupby", "arm", "--reference", "ctrl"


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    adata = bulk(genes=300, batch=[1, 2, 3] * 4, sex=list("ffmm") * 3, age=np.arange(12) * 3.5 % 11)
    adata.obs_names = [f"s {number}" for number in range(12)]
    adata.var_names = [f"E{number}" for number in range(300)]
    adata.var["symbol"] = [f"S{number}" for number in range(300)]
    save_tables(adata)
    return adata


def save_tables(adata):
    adata.var.join(adata.to_df().T).to_csv("counts.tsv", sep="\t")
    adata.obs.rename_axis("sample").to_csv("sheet.csv")


def written():
    return pd.read_csv("out.tsv", sep="\t", float_precision="round_trip")


def test_each_row_of_a_sheet_of_contrasts_is_a_group_of_one_result(study, capsys, unrendered):
    Path("c.csv").write_text(
        "id,variable,reference,target,blocking,exclude_samples_col,exclude_samples_values\n"
        "blocked,arm,ctrl,drug,batch;sex\n"
        "sexes,sex,f,m,NA\n"
        "late,batch,1,2;3,arm\n"
        "women,arm,ctrl,drug,,sex,m\n"
        "back,arm,drug,ctrl,batch;sex\n"
    )
    assert run("ash", *COUNTS, "--contrasts", "c.csv", "--report", "page.html") == 0
    assert "adata" not in capsys.readouterr().err
    found, blocks = written(), {"adjust_for": ["batch", "sex"], "categorical": "batch"}
    late = {"groupby": "batch", "reference": "rest", "contrasts": {"w": {1: -1, 2: 0.5, 3: 0.5}}}
    expected = {
        "blocked": blocks,
        "sexes": {"groupby": "sex", "reference": "f"},
        "late": late | {"adjust_for": "arm"},
        "women": {"subset": {"sex": "f"}},
        "back": blocks | {"reference": "drug"},
    }
    assert list(found.group.unique()) == list(expected)
    for name, design in expected.items():
        assert_allclose(found.z[found.group == name], contrast_of(study, **design)[0].z, atol=1e-7)
    assert found.symbol[0] == "S0"
    page = Path("page.html").read_text(encoding="utf-8")
    assert "“late” is the mean of 2 and 3 against 1, by batch" in page
    assert run("mash", *COUNTS, "--contrasts", "c.csv", "--group", "women", "--group", "sexes") == 0
    assert list(written().group.unique()) == ["women", "sexes"]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("a,Arm,ctrl,drug", "names the column 'Arm'"),
        ("a,arm,control,drug", "'control', which isn't a group of column 'arm'"),
        ("a,arm,drug,drug", "on both sides"),
        ("a,arm,ctrl,drug\na,sex,f,m", "Several rows have the id 'a'"),
        ("a,arm,,drug", "Contrast 1 lacks"),
    ],
)
def test_a_faulty_contrast_is_named(rows, cause, capsys):
    Path("c.csv").write_text(f"id,variable,reference,target\n{rows}\n")
    assert run("ash", *COUNTS, "--contrasts", "c.csv") == 2
    assert cause in capsys.readouterr().err
    assert not Path("out.tsv").exists()


@pytest.mark.parametrize("is_table", [True, False])
def test_every_remedy_is_a_flag_that_works(study, is_table, capsys):
    study.obs.loc["s 3", "age"] = np.nan
    save_tables(study)
    study.write_h5ad("a.h5ad")
    words = "contrast", *(COUNTS if is_table else ("a.h5ad", "-o", "out.tsv")), *ARMS
    words += "--adjust-for", "age", "--adjust-for", "batch"
    assert run(*words) == 2
    assert (
        "in 's 3'. Fill them in, or leave those samples out with --exclude 's 3'."
        in capsys.readouterr().err
    )
    assert run(*words, "--exclude", "s 3") == 0
    assert "--categorical 'batch'" in capsys.readouterr().err
    chosen = "--subset", "batch=1", "--subset", "batch=3", "--categorical", "batch"
    assert run(*words, "--exclude", "s 3", *chosen) == 0
    assert "warning" not in capsys.readouterr().err
    smaller = study[(study.obs.batch != 2) & study.obs.age.notna()].copy()
    assert_allclose(written().z, contrast_of(smaller, adjust_for=["age", "batch"])[0].z, atol=1e-7)


def test_fpkm_need_a_flag_and_then_give_their_logs_numbers(study, capsys):
    study.X /= np.random.default_rng(0).lognormal(1, 0.5, study.n_vars)
    save_tables(study)
    assert run("contrast", *COUNTS, *ARMS) == 2
    assert "--log-offset 1" in capsys.readouterr().err
    assert run("contrast", *COUNTS, *ARMS, "--log-offset", 1) == 0
    study.X = np.log2(study.X + 1)
    assert_allclose(written().z, contrast_of(study, scale="log")[0].z, atol=1e-7)


@pytest.mark.parametrize("flags", [(), ARMS])
def test_counts_without_a_sheet_are_told_what_they_need(flags, capsys):
    assert run("ash", "counts.tsv", "-o", "out.tsv", *flags) == 2
    assert "--samples SHEET" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["counts.tsv", "sheet.csv"])
def test_no_input_is_written_over(name):
    before = Path(name).read_bytes()
    assert run("ash", *COUNTS[:-1], name, *ARMS) == 2
    assert Path(name).read_bytes() == before


@pytest.mark.parametrize("name", ["out.h5ad", "out.zarr"])
def test_the_output_may_be_an_anndata(study, name):
    assert run("ash", *COUNTS[:-1], name, *ARMS) == 0
    adata = (anndata.read_zarr if "zarr" in name else anndata.read_h5ad)(name)
    assert_allclose(adata.X, study.X)
    assert of.get.results(adata).symbol[0] == "S0"


def test_the_example_tables_are_the_example_anndata():
    with any_warnings():
        adata = of.read_counts(ROOT / "data/airway_counts.tsv.gz", ROOT / "data/airway_samples.csv")
    stored = anndata.read_h5ad(ROOT / "data/airway.h5ad")
    assert (adata.X == stored.X).all()
    assert list(adata.var.symbol.dropna()) == list(stored.var.symbol.dropna())


REAL = {
    "airway": "--groupby dex --reference untrt --paired cell",
    "bottomly": "--groupby strain --adjust-for batch --categorical batch",
    "all": "--groupby subtype --reference NEG --scale log",
    "fission": "--groupby minute --reference 0 --split-by strain --adjust-for replicate",
    "ubiquitin_proteomics": "--groupby condition --reference Ctrl --scale log",
}


@pytest.mark.parametrize("name", REAL)
def test_real_tables_give_the_numbers_of_their_anndata(name):
    counts, sheet = "counts.tsv", "sheet.csv"
    if name in ("fission", "ubiquitin_proteomics"):
        adata = real_adata(name)
        adata.X = adata.X.astype(float)
        save_tables(adata)
    else:
        counts = real_path(f"{name}_{'log2' if name == 'all' else 'counts'}.csv.gz")
        sheet = real_path(f"{name}_samples.csv")
        values = pd.read_csv(counts, index_col=0).T
        obs = pd.read_csv(sheet, dtype={0: str}).pipe(lambda one: one.set_index(one.columns[0]))
        adata = anndata.AnnData(values, obs=obs.loc[values.index])
    adata.write_h5ad("a.h5ad")
    assert run("ash", "a.h5ad", "-o", "out.tsv", *REAL[name].split()) == 0
    expected = written()
    assert run("ash", counts, "--samples", sheet, "-o", "out.tsv", *REAL[name].split()) == 0
    pd.testing.assert_frame_equal(written()[expected.columns], expected, rtol=1e-6, atol=1e-9)
