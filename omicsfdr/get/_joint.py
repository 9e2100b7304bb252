"""What mash's groups have in common, and where they differ."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from omicsfdr import _store
from omicsfdr._model.analysis import Analysis
from omicsfdr._utils.messages import InputError
from omicsfdr.stats._mash.difference import posterior_difference
from omicsfdr.stats._mash.result import pairwise_sharing
from omicsfdr.stats._numerics.rates import tail_mean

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


def difference(
    adata: "AnnData", group: str, other: str = "rest", *, key: str = _store.MASH_KEY
) -> pd.DataFrame:
    """Each gene's effect in one group less that in another, from mash's posterior.

    Ask this, and don't compare gene lists: a gene that is called in one group alone may change just
    as much in the other.

    Parameters
    ----------
    adata
        An object on which `omicsfdr.tl.mash` was run.
    group
        One of its groups.
    other
        Another, or "rest" for the mean of the others in which the gene was tested.
    key
        mash's `key_added`.

    Returns
    -------
    pandas.DataFrame
        A row for each gene: `gene`; `lfc` and `lfc_sd`, the posterior mean and SD of the
        difference; `lfsr`, the chance that it is zero or has the other sign; and `svalue`. They are
        NaN where the gene wasn't tested on both sides.

    Notes
    -----
    A prior that is scaled by the standard errors can't hold that two effects are equal. So unless
    mash was run with `alpha=0`, it is fitted again at that value, with the default patterns, and
    `lfc` is not quite the difference of the two groups' own.

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(
    ...     adata, "condition", reference="control", sample_key="donor", split_by="cell_type"
    ... )
    >>> of.tl.mash(adata)
    >>> found = of.get.difference(adata, "B", "T")  # The simulated response is the same in both.
    >>> int(found["svalue"].le(0.05).sum())
    0
    """
    analysis = joint_analysis(adata, key)
    if "lfc" not in analysis.fields:
        raise InputError(
            f"adata.uns[{key!r}] has only z-scores, which differ between groups by their power "
            "alone. Fit mash to fold changes."
        )
    (own,) = analysis.views([group])
    is_rest = other == "rest" and "rest" not in analysis.groups
    others = {one.position for one in analysis.views(None if is_rest else [other])} - {own.position}
    if not others:
        raise InputError(f"group and other are both {str(group)!r}. Name two different groups.")
    mean, sd, lfsr = posterior_difference(
        own.fit.joint, own.position, np.array(sorted(others)), analysis.params["null_weight"]
    )
    columns = {"lfc": mean, "lfc_sd": sd, "lfsr": lfsr, "svalue": tail_mean(lfsr)}
    return pd.DataFrame({"gene": analysis.genes.to_numpy(), **columns})
