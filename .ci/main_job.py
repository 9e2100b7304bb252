"""The main job in an installed copy, by a route through each dependency.

Usage: main_job.py DESEQ2_TABLE SHRUNK_TABLE, where the second is the first after `omicsfdr ash`
with the newest dependencies. It writes into the working directory.
"""

import shlex
import sys
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import scanpy as sc

import omicsfdr as of
from omicsfdr.cli import main

DESIGN = "--groupby condition --reference control --sample-key donor"


def run(command: str) -> None:
    """Run `omicsfdr` in this process, which spares each command the imports."""
    print("omicsfdr", command, flush=True)
    assert main([*shlex.split(command), "--quiet"]) == 0


def check_tables(source: Path, expected: pd.DataFrame) -> None:
    """Text, a workbook and Parquet give the numbers that the newest dependencies give."""
    pd.read_csv(source).to_excel("deseq2.xlsx", index=False)
    run(f"ash {shlex.quote(str(source))} -o shrunk.parquet --report table.html")
    run("ash deseq2.xlsx -o shrunk.xlsx")
    for table in (pd.read_parquet("shrunk.parquet"), pd.read_excel("shrunk.xlsx")):
        for column in ("ash_lfc", "ash_svalue"):
            np.testing.assert_allclose(table[column], expected[column], atol=1e-6)
    assert "Top genes" in Path("table.html").read_text(encoding="utf-8")
    # Old versions of calamine misread Excel's escapes.
    pd.DataFrame({"gene": ["_x0394_np63", "b"], "pvalue": 0.5}).to_excel(
        "escaped.xlsx", index=False
    )
    assert of.read_table("escaped.xlsx")["gene"][0] == "Δnp63"
    run("qvalue shrunk.parquet -o qvalues.csv --formula log(baseMean)")
    run("locfdr shrunk.parquet -o lfdr.csv")


def check_anndata() -> None:
    """A contrast, and scanpy's markers, find the changes that were simulated."""
    adata = of.datasets.simulated(genes=600)
    adata.layers["counts"] = adata.X.copy()
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    sc.tl.rank_genes_groups(adata, "cell_type", reference="T")
    adata.write_h5ad("cells.h5ad")
    run(f"ash cells.h5ad -o response.h5ad {DESIGN} --report response.html")
    run(f"mash cells.h5ad -o shared.zarr {DESIGN} --split-by cell_type")
    run("cash cells.h5ad -o markers.h5ad --threads 2")
    for result, column, truth in [
        (anndata.read_h5ad("response.h5ad"), "ash_lfc_treated", "true_lfc_treated"),
        (anndata.read_zarr("shared.zarr"), "mash_lfc_NK", "true_lfc_treated"),
        (anndata.read_h5ad("markers.h5ad"), "cash_lfc_B", "true_lfc_B"),
    ]:
        assert result.var[column].corr(result.var[truth]) > 0.9, column


if __name__ == "__main__":
    check_tables(Path(sys.argv[1]), pd.read_csv(sys.argv[2], sep="\t"))
    check_anndata()
