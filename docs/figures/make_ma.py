"""Draw the README's figure. Usage: python docs/figures/make_ma.py."""

from pathlib import Path

import anndata
import matplotlib.pyplot as plt

import omicsfdr as of

here = Path(__file__).parent
adata = anndata.read_h5ad(here.parents[1] / "data" / "airway.h5ad")
of.tl.ash(adata, of.read_table(here.parents[1] / "data" / "airway_pydeseq2.csv.gz"))
of.pl.ma(adata, show=False)
plt.savefig(here / "ma.png", dpi=110)
