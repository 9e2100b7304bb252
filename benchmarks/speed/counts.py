"""Read a very large count table, either way round, beside pandas."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import omicsfdr as of
from benchmarks.common import markdown, or_toy
from benchmarks.speed.measuring import Job, measure


def _write(path: Path, rows: list[str], columns: list[str]) -> None:
    """A hundred different rows of counts, over and over."""
    rng = np.random.default_rng(0)
    values = rng.poisson(rng.lognormal(2, 2.5, (100, len(columns))))
    lines = ["\t".join(map(str, row)) for row in values.tolist()]
    with path.open("w") as file:
        file.write("\t".join(["name", *columns]) + "\n")
        file.writelines(f"{name}\t{lines[at % 100]}\n" for at, name in enumerate(rows))


def _ours(path: Path, samples: list[str]) -> Job:
    return partial(of.read_counts, path, pd.DataFrame({"sample": samples}))


def _pandas(path: Path, _: list[str]) -> Job:
    return partial(pd.read_csv, path, sep="\t", index_col=0)


def counts() -> None:
    genes, samples = or_toy((60_000, 3000), (300, 10))
    names = [f"ENSG{at:011}" for at in range(genes)], [f"sample{at}" for at in range(samples)]
    table = {}
    with tempfile.TemporaryDirectory() as folder:
        for layout, (rows, columns) in {
            "genes in rows": names,
            "samples in rows": names[::-1],
        }.items():
            _write(path := Path(folder, "counts.tsv"), rows, columns)
            table[f"read_counts, {layout}"] = measure(_ours, path, names[1])
            if rows is names[0]:
                table[f"pandas, {layout}"] = measure(_pandas, path, names[1])
    frame = pd.DataFrame(table, ["seconds", "MB"]).T
    frame["times the matrix of 32-bit counts"] = frame["MB"] / (4e-6 * genes * samples)
    print(markdown(frame.rename_axis(f"{genes:,} genes × {samples:,} samples"), 1))
