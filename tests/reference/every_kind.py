"""Results of each method, from each kind of source, with one group and with several.

`python -m tests.reference.every_kind N`, with a release installed, writes every_kind_N.h5ad.gz.
"""

import gzip
import sys
import tempfile
import warnings
from pathlib import Path

import scanpy as sc

import omicsfdr as of


def with_every_kind():
    adata = of.datasets.simulated(cells=720, genes=220)
    adata.layers["counts"] = adata.X.copy()
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    sc.tl.rank_genes_groups(adata, "cell_type", method="wilcoxon")
    design = {"reference": "control", "sample_key": "donor", "layer": "counts"}
    of.tl.contrast(adata, "cell_type", reference="T", key_added="cells")
    of.tl.contrast(adata, "condition", **design, key_added="samples")
    of.tl.contrast(adata, "condition", **design, split_by="cell_type", key_added="types")
    names = {"lfc_raw": "logFC", "se_raw": "se"}
    rows = of.get.results(adata, "cells").rename(columns=names)[["gene", "group", "logFC", "se"]]
    sources = {
        "markers": {"source": "rank_genes_groups"},
        "scores": {"source": "rank_genes_groups", "recompute": False, "groups": "B"},
        "cell": {"source": "cells", "groups": "B"},
        "samples": {"source": "samples"},
        "types": {"source": "types"},
        "table": {"source": rows[rows["group"] == "B"].drop(columns="group")},
        "stacked": {"source": rows},
    }
    for name, source in sources.items():
        for method in "ash", "cash", "locfdr", "qvalue", "mash":
            is_several = name in ("markers", "types", "stacked")
            if hasattr(of.tl, method) and (is_several or method != "mash"):
                options = {"covariates": "mean_expression"} if name == "samples" else {}
                options = options if method == "qvalue" else {}
                getattr(of.tl, method)(adata, **source, **options, key_added=f"{name}_{method}")
    return adata


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        with_every_kind().write_h5ad(path := Path(folder) / "stored.h5ad")
        with Path(__file__).with_name(f"every_kind_{sys.argv[1]}.h5ad.gz").open("xb") as file:
            file.write(gzip.compress(path.read_bytes(), mtime=0))
