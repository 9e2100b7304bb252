"""The results of gene sets."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from omicsfdr._store import gene_sets as stored

if TYPE_CHECKING:
    from anndata import AnnData


def gene_sets(
    adata: "AnnData", key: str = "gene_sets", *, group: str | Sequence[str] | None = None
) -> pd.DataFrame:
    """One row for each group and gene set, with each group's surest first.

    Parameters
    ----------
    adata
        An object on which `omicsfdr.tl.gene_sets` was run.
    key
        Its `key_added`.
    group
        One group or several. By default, all.

    Returns
    -------
    pandas.DataFrame
        `group` and `set`; how many of its `genes_listed` are tested `genes`; its `direction`;
        `lfc`, the mean log2 fold change of its genes less that of the others, with `se` and the 95%
        interval from `lfc_lower` to `lfc_upper`; `df` and `pvalue`; `qvalue`, which is Benjamini
        and Hochberg's within the group; the ten `leading_genes` that add most to it; and `status`,
        which is "ok", "too few genes" or "too many genes".

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "condition", reference="control", sample_key="donor")
    >>> of.tl.gene_sets(adata, {"large": adata.var_names[:50], "small": adata.var_names[:3]})
    >>> of.get.gene_sets(adata)[["set", "genes", "status"]]
         set  genes         status
    0  large     49             ok
    1  small      3  too few genes
    """
    return stored.read(adata, key).table(group)
