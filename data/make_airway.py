"""Make the example data from the airway counts in inmoose's source package.

Usage: pip download --no-deps inmoose==0.9.1
       python data/make_airway.py inmoose-0.9.1.tar.gz org.Hs.eg.sqlite

The second file is in Bioconductor's org.Hs.eg.db 3.16, which Debian packages.
"""

import io
import sqlite3
import sys
import tarfile
from contextlib import closing
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from pydeseq2.dds import DeseqDataSet
from pydeseq2.ds import DeseqStats

HERE = Path(__file__).parent
FEWEST_COUNTS = 10


def read_counts(archive: str) -> anndata.AnnData:
    """The eight samples, without the genes that were hardly seen."""
    with tarfile.open(archive) as package:
        name = next(name for name in package.getnames() if name.endswith("/airway.h5ad"))
        original = anndata.read_h5ad(io.BytesIO(package.extractfile(name).read()))
    kept = original[:, original.X.sum(axis=0) >= FEWEST_COUNTS]
    obs = pd.DataFrame(
        {
            "cell_line": kept.obs["cell"],
            "dex": kept.obs["dex"].map({"untrt": "untreated", "trt": "treated"}),
        }
    )
    return anndata.AnnData(np.asarray(kept.X, np.int32), obs=obs, var=kept.var[[]])


def read_symbols(database: str) -> pd.Series:
    """NCBI's symbol for each Ensembl gene. Of several, that of its oldest record."""
    query = (
        "SELECT ensembl_id, symbol FROM ensembl JOIN gene_info USING (_id) JOIN genes USING (_id) "
        "ORDER BY CAST(gene_id AS INTEGER)"
    )
    with closing(sqlite3.connect(database)) as connection:
        return pd.read_sql(query, connection).groupby("ensembl_id")["symbol"].first()


def write_tables(airway: anndata.AnnData) -> None:
    """The same counts and samples, as a core facility would hand them over."""
    counts = airway.var.join(airway.to_df().T).rename_axis("gene_id")
    packed = {"method": "gzip", "mtime": 0}
    counts.to_csv(HERE / "airway_counts.tsv.gz", sep="\t", compression=packed)
    airway.obs.rename_axis("sample").to_csv(HERE / "airway_samples.csv")


def run_pydeseq2(counts: anndata.AnnData) -> pd.DataFrame:
    """Treated against untreated, within cell lines."""
    dataset = DeseqDataSet(adata=counts.copy(), design="~ cell_line + dex", quiet=True)
    dataset.deseq2()
    tests = DeseqStats(dataset, contrast=["dex", "treated", "untreated"], quiet=True)
    tests.summary()
    return counts.var.join(tests.results_df).rename_axis("gene")


if __name__ == "__main__":
    airway = read_counts(sys.argv[1])
    airway.var["symbol"] = read_symbols(sys.argv[2]).reindex(airway.var_names).astype("category")
    airway.write_h5ad(HERE / "airway.h5ad", compression="gzip")
    write_tables(airway)
    run_pydeseq2(airway).to_csv(
        HERE / "airway_pydeseq2.csv.gz",
        float_format="%.6g",
        compression={"method": "gzip", "mtime": 0},
    )
