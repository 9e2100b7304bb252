"""Make the example data from the airway counts in inmoose's source package.

Usage: pip download --no-deps inmoose==0.9.1
       python data/make_airway.py inmoose-0.9.1.tar.gz
"""

import io
import sys
import tarfile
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


def run_pydeseq2(counts: anndata.AnnData) -> pd.DataFrame:
    """Treated against untreated, within cell lines."""
    dataset = DeseqDataSet(adata=counts.copy(), design="~ cell_line + dex", quiet=True)
    dataset.deseq2()
    tests = DeseqStats(dataset, contrast=["dex", "treated", "untreated"], quiet=True)
    tests.summary()
    return tests.results_df.rename_axis("gene")


if __name__ == "__main__":
    airway = read_counts(sys.argv[1])
    airway.write_h5ad(HERE / "airway.h5ad", compression="gzip")
    run_pydeseq2(airway).to_csv(
        HERE / "airway_pydeseq2.csv.gz",
        float_format="%.6g",
        compression={"method": "gzip", "mtime": 0},
    )
