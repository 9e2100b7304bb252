"""Draw the README's figure. Usage: python docs/figures/make_ma.py."""

from pathlib import Path

import anndata
import matplotlib.pyplot as plt

import omicsfdr as of

here = Path(__file__).parent
adata = anndata.read_h5ad(here.parents[1] / "data" / "airway.h5ad")
of.tl.contrast(adata, "dex", reference="untreated", sample_key="cell_line")
of.tl.ash(adata, "contrast")
of.pl.ma(adata, show=False)
plt.savefig(here / "ma.png", dpi=110)
