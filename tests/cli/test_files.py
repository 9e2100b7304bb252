"""Other programs, odd files and dying processes cost no results, and get a true message."""

import gzip
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import BrokenExecutor

import anndata
import h5py
import pytest

import omicsfdr as of
from omicsfdr._io.anndata import save_results
from omicsfdr.cli import _command, main
from tests.support import REFERENCE, save

DESEQ2 = str(REFERENCE / "tables" / "deseq2.csv")


@pytest.fixture
def stored(tmp_path):
    adata = of.datasets.simulated(genes=200)
    of.tl.contrast(adata, "cell_type")
    adata.write_h5ad(tmp_path / "a.h5ad")
    return tmp_path / "a.h5ad"


def refusal(capsys, path, code=2):
    assert (
        main(["ash", str(path), "--groupby", "cell_type", "-o", f"{path}.csv", "--quiet"]) == code
    )
    (line,) = capsys.readouterr().err.splitlines()
    return line


@pytest.mark.skipif(os.name != "posix", reason="elsewhere, the run that ends last fails")
def test_a_second_writer_waits_and_both_keys_are_kept(stored, monkeypatch):
    flags = [str(stored), "-o", str(stored), "--source", "contrast"]
    second = []

    def start_another_and_save(*arguments):
        command = [sys.executable, "-m", "omicsfdr", "qvalue", *flags]
        second.append(subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL))
        assert b"Waiting for another run" in second[0].stderr.readline()
        save_results(*arguments)

    monkeypatch.setattr("omicsfdr._io.anndata.save_results", start_another_and_save)
    assert main(["ash", *flags]) == 0
    second[0].communicate(timeout=120)
    assert second[0].returncode == 0
    assert {"ash", "qvalue"} <= anndata.read_h5ad(stored).uns.keys()
    assert list(stored.parent.iterdir()) == [stored]


def test_what_another_program_writes_meanwhile_is_kept(tmp_path, monkeypatch, capsys):
    out, write = tmp_path / "out.csv", _command.write_table
    monkeypatch.setattr(
        _command, "write_table", lambda *a, **k: out.write_text("theirs") and write(*a, **k)
    )
    assert main(["qvalue", DESEQ2, "-o", str(out)]) == 2
    assert "Another program wrote" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["theirs"]


def test_the_command_can_run_in_a_thread(tmp_path):
    run = threading.Thread(target=main, args=[["qvalue", DESEQ2, "-o", str(tmp_path / "o.csv")]])
    run.start()
    run.join()
    assert (tmp_path / "o.csv").exists()


def test_a_file_that_is_open_for_writing_elsewhere(stored, capsys):
    script = "import h5py, sys; held = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", script, stored], **pipes) as holder:
        holder.stdout.readline()
        assert "open for writing in another program" in refusal(capsys, stored)


def test_a_compression_that_h5py_lacks(stored, capsys):
    with h5py.File(stored, "r+") as root:
        values = root["X"].pop("data")[:]
        options = {"chunks": values.shape, "compression": 32015, "allow_unknown_filter": True}
        data = root["X"].create_dataset("data", values.shape, values.dtype, **options)
        data.id.write_direct_chunk((0,), values.tobytes())
    assert "Install hdf5plugin" in refusal(capsys, stored)


def test_a_packed_anndata(stored, capsys):
    save(anndata.read_h5ad(stored), store := stored.with_suffix(".zarr"))
    stored.with_suffix(".gz").write_bytes(gzip.compress(stored.read_bytes()))
    for path in shutil.make_archive(store, "zip", store), stored.with_suffix(".gz"):
        assert "Unpack it first" in refusal(capsys, path)


def test_a_link_that_leads_to_itself(stored, capsys):
    (link := stored.with_name("a.h5ad.csv")).symlink_to(link)
    assert "leads back to itself" in refusal(capsys, stored)


def test_a_killed_worker_gets_one_line_and_leaves_no_draft(stored, capsys, monkeypatch):
    def lose_a_worker(*_, **__):
        raise BrokenExecutor

    monkeypatch.setattr(of.tl, "ash", lose_a_worker)
    assert "A worker was killed" in refusal(capsys, stored, 1)
    assert list(stored.parent.iterdir()) == [stored]
