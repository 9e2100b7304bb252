"""How the time from counts to a gene list grows with ten times the genes, samples or cell types."""

import pandas as pd

import omicsfdr as of
from benchmarks.common import markdown, or_toy
from benchmarks.speed.commands import bulk_study
from benchmarks.speed.measuring import Job, measure

# Genes, samples and cell types, before and after.
STEPS = [
    ((20_000, 12, 1), (200_000, 12, 1)),
    ((20_000, 12, 1), (20_000, 120, 1)),
    ((20_000, 50, 1), (20_000, 500, 1)),
    ((20_000, 12, 2), (20_000, 12, 20)),
    ((5_000, 12, 10), (5_000, 12, 100)),
]


def _prepare(genes: int, samples: int, cell_types: int) -> Job:
    adata = bulk_study(genes, samples, cell_types)
    design = {"reference": "control", "sample_key": "sample", "split_by": "cell_type"}

    def run() -> None:
        of.tl.contrast(adata, "arm", **design, rows="samples")
        of.tl.ash(adata, "contrast")

    return run


def scaling() -> None:
    rows = []
    for sizes in or_toy(STEPS, [((300, 12, 1), (300, 12, 2))]):
        (small, _), (large, megabytes) = (measure(_prepare, *size, repeats=3) for size in sizes)
        rows.append([*(" × ".join(map(str, size)) for size in sizes), small, large, large / small])
        rows[-1].append(megabytes)
    columns = ["genes × samples × cell types", "tenfold", "seconds", "then", "ratio", "MB"]
    print(markdown(pd.DataFrame(rows, columns=columns), 2))
