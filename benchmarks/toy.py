"""Run every benchmark at a toy size, on simulated files, to show that none has broken.

Usage: python -m benchmarks.toy [NAME ...]

The figures mean nothing, and aren't shown. Without the peers of `install_peers.sh`, a benchmark
ends where it needs R, and this says so.
"""

import importlib
import io
import multiprocessing
import os
import pkgutil
import sys
import tempfile
import time
import warnings
from contextlib import redirect_stdout
from pathlib import Path

import joblib


def _commands(data: Path) -> list[list[str]]:
    """Each module that has a `main`, which runs all its parts by default."""
    import benchmarks

    names = [one.name for one in pkgutil.walk_packages(benchmarks.__path__, "benchmarks.")]
    modules = map(importlib.import_module, sorted(set(names) - {"benchmarks.toy"}))
    commands = [[module.__name__] for module in modules if hasattr(module, "main")]
    return [*commands, ["benchmarks.calibration", str(data / "yeast_wt_counts.csv.gz")]]


def _run(command: list[str]) -> str:
    sys.argv, start = command, time.perf_counter()
    try:
        with redirect_stdout(printed := io.StringIO()):
            importlib.import_module(command[0]).main()
    except FileNotFoundError as error:
        if error.filename != "Rscript":
            raise
        return "ended where it needs R"
    if not (tables := printed.getvalue().count("\n| --- |")):
        raise AssertionError(f"{command[0]} printed no table.")
    return f"{tables} table{'s' * (tables > 1)} in {time.perf_counter() - start:.0f} s"


def main() -> None:
    chosen = sys.argv[1:] or [""]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        # Before any benchmark is imported, since their sizes and paths are constants.
        os.environ |= {"OMICSFDR_TOY": "1", "OMICSFDR_DATA": folder}
        from benchmarks import stand_ins

        stand_ins.write(Path(folder))
        # At this size, most of a measured process's time would go on imports.
        multiprocessing.set_forkserver_preload(["benchmarks.speed.__main__", "scanpy"])
        with joblib.parallel_config("sequential"):
            for command in _commands(Path(folder)):
                if any(name in command[0] for name in chosen):
                    print(f"{command[0]}: {_run(command)}", flush=True)


if __name__ == "__main__":
    main()
