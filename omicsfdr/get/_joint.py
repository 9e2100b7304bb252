"""What mash's groups have in common."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from omicsfdr import _store
from omicsfdr._model.analysis import Analysis
from omicsfdr._utils.messages import InputError
from omicsfdr.stats._mash.result import pairwise_sharing

if TYPE_CHECKING:
    from anndata import AnnData


def sharing(
    adata: "AnnData", key: str = _store.MASH_KEY, *, factor: float = 0.5, lfsr: float = 0.05
) -> pd.DataFrame:
    """How often two groups have much the same effect, as groups × groups.

    Parameters
    ----------
    adata
        An object on which `omicsfdr.tl.mash` was run.
    key
        Its `key_added`.
    factor
        Two effects are shared if their ratio is between this and its inverse. With 0, they need
        only have the same sign.
    lfsr
        A pair of groups is judged on the genes that were tested in both, and have a local false
        sign rate below this in either.

    Returns
    -------
    pandas.DataFrame
        Shares from 0 to 1, and NaN for a pair that has no such genes. A group with little evidence
        of its own takes after the others, which makes its shares high.

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type", reference="T")
    >>> of.tl.mash(adata)
    >>> list(of.get.sharing(adata))
    ['B', 'NK']
    """
    return sharing_table(joint_analysis(adata, key), factor, lfsr)


def joint_analysis(adata: "AnnData", key: str) -> Analysis:
    """The stored fit, if its groups were fitted together."""
    analysis = _store.read(adata, key)
    if not (analysis.method and analysis.method.is_joint):
        raise InputError(
            f"adata.uns[{key!r}] wasn't fitted to all groups together, so what they share would "
            "mostly reflect their power. Run of.tl.mash, and use its key."
        )
    return analysis


def sharing_table(analysis: Analysis, factor: float, lfsr: float) -> pd.DataFrame:
    """The table that `sharing` returns."""
    fields = analysis.fields
    mean = np.asarray(fields["lfc" if "lfc" in fields else "z_shrunk"])
    shares = pairwise_sharing(mean.T, np.asarray(fields["lfsr"]).T, factor, lfsr)
    return pd.DataFrame(shares, index=list(analysis.groups), columns=list(analysis.groups))
