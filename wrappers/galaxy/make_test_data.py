"""Make test-data/ from the project's reference tables and its simulated cells."""

from pathlib import Path

import pandas as pd
import scanpy as sc

import omicsfdr as of

TABLES = Path(__file__).parents[2] / "tests" / "reference" / "tables"
TARGET = Path(__file__).parent / "test-data"

deseq2 = (TABLES / "deseq2_headerless.dat").read_text().splitlines(keepends=True)
(TARGET / "deseq2_headerless.tabular").write_text("".join(deseq2[::2]))
(TARGET / "top_genes.tabular").write_text("".join(deseq2[:50]))
limma = pd.read_csv(TABLES / "limma.csv", index_col=0).rename_axis("GeneID")
limma.to_csv(TARGET / "limma.tabular", sep="\t")

adata = of.datasets.simulated(cells=180, genes=800)
# Decorrelation needs 100 tested genes in each cell type, and the file should stay small.
adata = adata[:, adata.to_df().sum().nlargest(200).index].copy()
names = {"T": "CD4/CD8 T", "B": "-β cell's $(false)"}
adata.obs["cell_type"] = adata.obs["cell_type"].cat.rename_categories(names)
library = adata.obs.groupby(["donor", "condition"], observed=True).ngroup()
adata.obs["library"] = library.map("library{}".format)
adata.obs["batch"] = (library % 3).map("batch{}".format)
adata.obs["dose"] = library % 2 * (1 + library // 6)
adata.var["short name"] = adata.var_names.str.replace("gene", "SYM")

response = of.tl.contrast(
    adata, "condition", reference="control", sample_key="donor", split_by="cell_type", copy=True
)
columns = ["group", "gene", "lfc_raw", "se_raw", "df", "pvalue"]
of.get.results(response, "contrast")[columns].to_csv(
    TARGET / "cell_types.tabular", sep="\t", index=False, float_format="%.5g"
)

counts = adata.to_df().groupby(adata.obs["library"]).sum().T.astype(int)
counts.insert(0, "gene_name", adata.var["short name"])
counts.to_csv(TARGET / "counts.tabular", sep="\t", index_label="gene_id")
sheet = adata.obs[["library", "donor", "condition"]].assign(run=library % 3).drop_duplicates()
sheet.to_csv(TARGET / "samples.csv", index=False)
(TARGET / "contrasts.csv").write_text(
    "id,variable,reference,target\nresponse,condition,control,treated\n"
)
sets = {"rising": adata.var.nlargest(12, "true_lfc_treated"), "any": adata.var[::10]}
lines = ("\t".join([name, "", *genes["short name"]]) + "\n" for name, genes in sets.items())
(TARGET / "sets.gmt").write_text("".join(lines))

adata.layers["counts"] = adata.X.copy()
sc.pp.normalize_total(adata)
sc.pp.log1p(adata)
sc.tl.rank_genes_groups(adata, "cell_type", n_genes=5)
adata.write_h5ad(TARGET / "cells.h5ad", compression="gzip")
