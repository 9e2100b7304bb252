"""The part of `benchmarks.speed` that takes a whole study from cells to shared effects."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import omicsfdr as of
from benchmarks.common import markdown, or_toy
from benchmarks.speed.large_data import command, local_cluster
from benchmarks.speed.measuring import Job, measure, megabytes

DONORS, CELL_TYPES, CELLS_EACH, GENES = or_toy((100, 20, 30, 10_000), (20, 2, 30, 300))
DESIGN = "--groupby disease --reference False --sample-key donor --split-by cell_type"
DESIGN += " --adjust-for batch --adjust-for age"


def simulate() -> Any:
    """Donors differ along five axes and by batch. A tenth of the genes respond everywhere."""
    import anndata

    rng = np.random.default_rng(0)
    donors = pd.DataFrame(
        {"donor": np.arange(DONORS).astype(str), "age": rng.uniform(20, 80, DONORS)}
    )
    donors["disease"], donors["batch"] = (
        np.arange(DONORS) % 2 == 0,
        rng.choice(list("abcd"), DONORS),
    )
    causes = np.column_stack([rng.normal(size=(DONORS, 5)), pd.get_dummies(donors.batch)])
    log_rate = rng.normal(-2.5, 1.7, GENES) + causes @ rng.normal(0, 0.1, (9, GENES))
    log_rate += np.outer(donors.disease, rng.normal(0, 0.4, GENES) * (rng.random(GENES) < 0.1))
    parts = []
    for _ in range(CELL_TYPES):
        rates = 2 ** (log_rate + rng.normal(0, 0.5, GENES) + rng.normal(0, 0.2, log_rate.shape))
        parts.append(sparse.csr_matrix(rng.poisson(rates.repeat(CELLS_EACH, axis=0)), dtype="f4"))
    cells = donors.loc[donors.index.repeat(CELLS_EACH)]
    obs = pd.concat(
        [cells.assign(cell_type=f"type{i}") for i in range(CELL_TYPES)], ignore_index=True
    )
    return anndata.AnnData(sparse.vstack(parts, format="csr"), obs=obs.rename(index=str))


def _prepare_pydeseq2(counts: pd.DataFrame, donors: pd.DataFrame) -> Job:
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    def run() -> None:
        options = {"quiet": True, "n_cpus": 1}
        dataset = DeseqDataSet(
            counts=counts, metadata=donors, design="~ batch + age + disease", **options
        )
        dataset.deseq2()
        DeseqStats(dataset, contrast=["disease", "True", "False"], **options).summary()

    return run


def atlas() -> None:
    adata = simulate()
    one = adata[adata.obs["cell_type"] == "type0"]
    counts = one.to_df().groupby(one.obs["donor"]).sum().astype(int)
    donors = one.obs.groupby("donor").first().astype({"disease": str})
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        adata.write_h5ad(path := Path(folder) / "atlas.h5ad")
        here, there = (path.with_name(f"{name}.parquet") for name in ("here", "there"))
        table = {"omicsfdr, backed": command("mash", path, "-o", here, *DESIGN.split())[:2]}
        with local_cluster() as client:
            address = ["--scheduler", client.scheduler.address]
            table["omicsfdr, two Dask workers"] = command(
                "mash", path, "-o", there, *DESIGN.split(), *address
            )[:2]
            table["... the larger worker"] = np.nan, max(client.run(megabytes, "VmHWM").values())
        results = of.read_table(here)
        pd.testing.assert_frame_equal(results, of.read_table(there), check_exact=True)
        heading = f"{path.stat().st_size / 1e6:,.0f} MB; {results.lfc.count():,} tests"
    table["PyDESeq2, one cell type, summed already"] = measure(_prepare_pydeseq2, counts, donors)
    print(markdown(pd.DataFrame(table, ["seconds", "MB"]).T.rename_axis(heading), 1))
