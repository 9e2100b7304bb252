import errno
import gzip
import inspect
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import anndata
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import omicsfdr as of
from omicsfdr.cli import _command, _flags, main
from tests.io.test_reading import AWKWARD_IDS
from tests.support import (
    REFERENCE,
    ROOT,
    any_warnings,
    deseq2,
    lognormalized,
    save,
)

DESEQ2 = REFERENCE / "tables" / "deseq2.csv"
CELL_TYPES = ROOT / "wrappers" / "galaxy" / "test-data" / "cell_types.tabular"


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*words):
    return main([str(word) for word in words])


def as_process(*words, **options):
    return subprocess.run(
        [sys.executable, *map(str, words)], capture_output=True, check=False, **options
    )


def test_a_table_keeps_its_own_text_and_gets_a_summary(tmp_path, capsys):
    assert run("ash", DESEQ2, "-o", "out.csv") == 0
    before, after = (
        DESEQ2.read_text().replace('"', "").splitlines(),
        (tmp_path / "out.csv").read_text().splitlines(),
    )
    assert all(new.startswith(old + ",") for old, new in zip(before, after, strict=True))
    expected = of.fit_table(deseq2())
    assert_array_equal(of.read_table("out.csv").ash_lfsr, expected.ash_lfsr)
    heading, line = capsys.readouterr().out.splitlines()
    assert heading.split()[:4] == ["group", "genes", "used", "pi0"]
    assert [line.split()[1], line.split()[3]] == ["2497", str(np.sum(expected.ash_svalue <= 0.05))]


@pytest.mark.parametrize(
    ("method", "flags", "options"),
    [
        (
            "ash",
            "--family -uniform --df 5 --alpha 0.5",
            {"family": "-uniform", "df": 5, "alpha": 0.5},
        ),
        (
            "ash",
            "--no-point-mass --mode estimate --grid 1,2",
            {"point_mass": False, "mode": "estimate", "grid": [1, 2]},
        ),
        (
            "ash",
            "--level 0.9 --lfc-threshold 1 --covariate baseMean",
            {"level": 0.9, "lfc_threshold": 1, "covariates": "baseMean"},
        ),
        (
            "cash",
            "--order 4 --gamma 5 --rho 0.25 --null-weight 3",
            {"order": 4, "gamma": 5, "rho": 0.25, "null_weight": 3},
        ),
        (
            "locfdr",
            "--null central --bins 80 --df 6 --basis polynomial",
            {"null": "central", "bins": 80, "df": 6, "basis": "polynomial"},
        ),
        (
            "qvalue",
            "--formula log(baseMean) --link linear --lambdas 0.5",
            {"covariates": "~ log(baseMean)", "link": "linear", "lambdas": 0.5},
        ),
        (
            "qvalue",
            "--pfdr --pi0-method bootstrap --pvalue 6 --key-added q",
            {"pfdr": True, "pi0_method": "bootstrap", "key_added": "q"},
        ),
    ],
)
def test_flags_do_what_the_keywords_do(method, flags, options):
    assert run(method, DESEQ2, "-o", "out.parquet", *flags.split()) == 0
    with any_warnings():
        expected = of.fit_table(deseq2(), method, **options)
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), expected, check_index_type=False)


@pytest.mark.parametrize("command", [*_flags.METHODS, "contrast"])
def test_every_keyword_has_a_flag(command):
    flags = {
        name for section in _flags.sections(command).values() for name in _flags.keywords(section)
    }
    keywords = set(inspect.signature(getattr(of.tl, command)).parameters)
    assert keywords - flags <= {"adata", "copy", "n_jobs", "prior"}


@pytest.mark.parametrize(
    "name", ["out.csv", "out.tsv", "out.dat", "out.tsv.gz", "out.xlsx", "out.parquet"]
)
def test_each_format_keeps_identifiers_as_text_and_repeats_its_bytes(name, tmp_path, monkeypatch):
    table = deseq2()[:300].rename_axis("gene").reset_index()
    table.loc[: len(AWKWARD_IDS) + 1, "gene"] = [*AWKWARD_IDS, 'a,"b"\tc', "#N/A"]
    table.to_csv("in.csv", sep=";", decimal=",", index=False)
    assert run("ash", "in.csv", "-o", name, "--summary", "a.json") == 0
    first = (tmp_path / name).read_bytes()
    clock = time.time
    monkeypatch.setattr(time, "time", lambda: clock() + 60)  # gzip and zip record the time.
    assert run("ash", "in.csv", "-o", name, "--summary", "b.json") == 0
    assert (tmp_path / name).read_bytes() == first
    assert (tmp_path / "a.json").read_text() == (tmp_path / "b.json").read_text()
    written = of.read_table(name)
    assert list(written.gene) == list(table.gene)
    assert_array_equal(written.iloc[:, 1:-1], of.fit_table(table).iloc[:, 1:-1])
    if name.endswith("xlsx"):
        assert {cell.data_type for cell in openpyxl.load_workbook(name).active["A"]} == {"s"}


def test_the_json_summary_and_quiet(tmp_path, capsys):
    assert (
        run(
            "ash",
            REFERENCE / "tables" / "edger_qlf.csv",
            "-o",
            "o",
            "--summary",
            "s.json",
            "--quiet",
            "--fdr",
            0.1,
        )
        == 0
    )
    printed = capsys.readouterr()
    assert printed.out == ""
    assert printed.err.startswith("omicsfdr: warning: The source has no standard errors")
    assert printed.err.count("\n") == 1
    summary = json.loads((tmp_path / "s.json").read_text())
    assert summary["versions"]["omicsfdr"] == of.__version__
    assert summary["parameters"]["family"] == "auto"
    assert "approximate" in summary["warnings"][0]
    assert summary["groups"][0]["calls"] == np.sum(of.read_table("o").ash_qvalue <= 0.1)


def test_standard_input_and_output(tmp_path):
    done = as_process(
        "-m", "omicsfdr", "qvalue", "-", "-o", "-", input=gzip.compress(DESEQ2.read_bytes())
    )
    assert run("qvalue", DESEQ2, "-o", "out.tsv") == done.returncode == 0
    assert done.stdout == (tmp_path / "out.tsv").read_bytes()
    assert b"genes used" in done.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["ash", "nope.csv"], "Can't read"),
        (["ash", REFERENCE / "tables" / "deseq2_top_genes_only.csv"], "pass --force."),
        (["cash", REFERENCE / "tables" / "deseq2_already_shrunk.tsv"], "already shrunk"),
        (["ash", DESEQ2, "--effect", "nope"], "--effect 'nope' isn't a column"),
        (["ash", DESEQ2, "--level", "95"], "level must be"),
        (["ash", DESEQ2, "--groupby", "x"], "--groupby needs an AnnData"),
        (["ash", DESEQ2, "--threads", "0"], "--threads must be"),
        (["ash", DESEQ2, "--summary", "no/such/s.json"], "doesn't exist"),
        (["ash", DESEQ2, "--summary", "out.tsv"], "would overwrite"),
        (["ash", DESEQ2, "--output-format", "h5ad"], "can't be written as h5ad"),
        (["ash", DESEQ2, "--format", "h5ad"], "can't be read as an AnnData"),
        (["qvalue", DESEQ2, "--covariate", "__import__('os').mkdir('x')"], "No covariate is named"),
        (["contrast", DESEQ2, "--groupby", "x"], "needs an .h5ad"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_no_file(words, message, tmp_path, capsys):
    assert run(*words, "-o", "out.tsv") == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("failure", "code"), [(OSError(errno.ENOSPC, "No space left"), 1), (KeyboardInterrupt, 130)]
)
def test_a_failed_write_damages_nothing(failure, code, tmp_path, monkeypatch):
    def write_half(table, file, *arguments, **options):
        file.write(b"half")
        raise failure

    (path := tmp_path / "table.csv").write_bytes(DESEQ2.read_bytes())
    monkeypatch.setattr(_command, "write_table", write_half)
    assert run("ash", path, "-o", path, "--summary", "s.json") == code
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == DESEQ2.read_bytes()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_cancelled_job_leaves_no_temporary_file(name, tmp_path):
    script = (
        "import signal; from omicsfdr.cli import _command, main; "
        f"signal.signal(signal.{name}, signal.SIG_DFL); "
        f"_command.write_table = lambda *a, **k: signal.raise_signal(signal.{name}); main()"
    )
    done = as_process("-c", script, "ash", DESEQ2, "-o", "out.tsv")
    assert done.returncode == 128 + getattr(signal, name)
    assert list(tmp_path.iterdir()) == []


def test_a_link_is_followed_and_permissions_are_kept(tmp_path):
    (real := tmp_path / "real.tsv").write_text("old")
    real.chmod(0o640)
    (tmp_path / "link.tsv").symlink_to(real)
    assert run("qvalue", DESEQ2, "-o", "link.tsv") == 0
    assert "qvalue_qvalue" in real.read_text()
    assert real.stat().st_mode & 0o777 == 0o640


def test_a_script_that_runs_the_program_is_left_as_it_was():
    script = (
        "import contextlib, gc, os, runpy, signal\n"
        "state = lambda: (gc.get_threshold(), signal.getsignal(signal.SIGTERM), "
        "os.environ.get('OPENBLAS_NUM_THREADS'))\n"
        "before = state()\n"
        "with contextlib.suppress(SystemExit): runpy.run_module('omicsfdr', run_name='__main__')\n"
        "raise SystemExit(7 if state() == before else 8)"
    )
    words = ["ash", CELL_TYPES, "-o", "-", "--threads", "2", "--quiet"]
    done = as_process("-c", script, *words, text=True)
    assert done.returncode == 7
    assert done.stdout.count("\n") == CELL_TYPES.read_text().count("\n")


@pytest.mark.parametrize(
    ("words", "unwanted"),
    [
        (["--version"], "numpy"),
        (["ash", "--help"], "numpy"),
        *[
            (
                [method, CELL_TYPES if method == "mash" else DESEQ2, "-o", "out.tsv"],
                "scanpy matplotlib anndata",
            )
            for method in _flags.METHODS
        ],
    ],
)
def test_only_what_is_needed_is_imported(words, unwanted):
    done = as_process("-X", "importtime", "-m", "omicsfdr", *words, text=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "omicsfdr.cli" in imported
    assert imported.isdisjoint(unwanted.split())
    if words == ["--version"]:
        assert done.stdout == of.__version__ + "\n"


class TestAnnData:
    @staticmethod
    def read(name):
        return (anndata.read_zarr if name.endswith("zarr") else anndata.read_h5ad)(name)

    @pytest.fixture(scope="class", params=["in.h5ad", "in.zarr"])
    def fitted(self, _ranked, request, tmp_path_factory):
        """An AnnData with every kind of slot, and a folder that holds it under one name."""
        ranked, folder = _ranked.copy(), tmp_path_factory.mktemp("fitted")
        ranked.raw = ranked.copy()
        ranked.layers["dense"], ranked.obsm["X_pca"] = ranked.X.toarray(), np.ones((540, 2))
        ranked.var["symbol"] = ranked.var_names.str.upper()
        of.tl.ash(ranked, level=0.9)
        save(ranked, folder / request.param)
        return ranked, folder, request.param

    @pytest.mark.parametrize("target", ["out.h5ad", "out.zarr", "same"])
    def test_results_are_added_and_all_else_is_kept(self, fitted, target, tmp_path):
        ranked, source = fitted[0].copy(), fitted[2]
        shutil.copytree(fitted[1], tmp_path, dirs_exist_ok=True)
        target = source if target == "same" else target
        assert run("ash", source, "-o", target, "--group", "B", "--family", "uniform") == 0

        of.tl.ash(ranked, groups="B", family="uniform")
        written = self.read(target)
        assert list(written.var.columns) == list(ranked.var.columns)
        assert_allclose(written.var["ash_lfc_B"], ranked.var["ash_lfc_B"])
        assert_allclose(of.get.results(written).lfsr, of.get.results(ranked).lfsr)
        assert (written.raw.X != ranked.raw.X).nnz == 0
        assert_array_equal(written.layers["dense"], ranked.layers["dense"])
        assert {"rank_genes_groups", "log1p"} < set(written.uns)
        assert "X_pca" in written.obsm
        assert {path.name for path in tmp_path.iterdir()} == {source, target}

    def test_one_command_goes_from_cells_to_replicated_results(self, counts, tmp_path):
        adata = lognormalized(counts)
        adata.layers["counts"] = counts.X.tocsc()
        save(adata, tmp_path / "in.h5ad")
        (tmp_path / "in.h5ad").rename("in.dat")
        flags = ["--groupby", "condition", "--reference", "control"]
        flags += ["--sample-key", "donor", "--split-by", "cell_type"]
        assert run("ash", "in.dat", "-o", "direct.tsv", *flags) == 0
        for middle in ("contrast.dat", "contrast.csv"):
            assert run("contrast", "in.dat", "-o", middle, *flags) == 0
            assert run("ash", middle, "-o", f"{middle}.tsv") == 0

        of.tl.contrast(
            adata, "condition", reference="control", sample_key="donor", split_by="cell_type"
        )
        of.tl.ash(adata)
        expected = of.get.results(adata).lfsr
        assert_allclose(of.read_table("direct.tsv").lfsr, expected)
        assert_allclose(of.read_table("contrast.dat.tsv").lfsr, expected)
        # A table holds one test for each gene, and not the two cases that ash averages.
        expected = of.fit_table(of.get.results(adata, "contrast")).ash_lfsr
        assert_allclose(of.read_table("contrast.csv.tsv").ash_lfsr, expected, atol=1e-6)

    def test_the_same_file_gives_the_same_bytes(self, ranked, tmp_path):
        save(ranked, tmp_path / "in.h5ad")
        assert run("ash", "in.h5ad", "-o", "a.h5ad") == 0
        time.sleep(1)
        assert run("ash", "in.h5ad", "-o", "b.h5ad") == 0
        assert (tmp_path / "a.h5ad").read_bytes() == (tmp_path / "b.h5ad").read_bytes()

    def test_refusals(self, counts, tmp_path, capsys):
        save(counts, tmp_path / "in.h5ad")
        (tmp_path / "mine.zarr").mkdir()
        (tmp_path / "mine.zarr" / "notes.txt").touch()
        (tmp_path / "cut.h5ad").write_bytes((tmp_path / "in.h5ad").read_bytes()[:5000])
        for words, message in [
            ("ash in.h5ad -o out.h5ad", "Compare groups with --groupby"),
            ("ash in.h5ad -o out.h5ad --sample-key donor", "needs --groupby"),
            ("ash in.h5ad -o out.h5ad --sheet 1", "is for tables"),
            ("contrast in.h5ad -o out.h5ad", "needs --groupby"),
            ("ash in.h5ad -o mine.zarr --groupby cell_type", "isn't a zarr store"),
            ("ash cut.h5ad -o out.h5ad", "can't be read"),
        ]:
            assert run(*words.split()) == 2
            assert message in capsys.readouterr().err
        assert len(list(tmp_path.iterdir())) == 3


def test_the_example_finds_the_studys_headline_gene():
    assert run("ash", ROOT / "data" / "airway_pydeseq2.csv.gz", "-o", "out.tsv") == 0
    crispld2 = of.read_table("out.tsv").set_index("gene").loc["ENSG00000103196"]
    assert crispld2.ash_lfsr < 1e-10
    assert 2 < crispld2.ash_lfc < crispld2.log2FoldChange
