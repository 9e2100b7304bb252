"""Whether an effect differs between groups."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from omicsfdr._errors import InputError
from omicsfdr._store import MASH_KEY
from omicsfdr.get._sharing import joint_analysis
from omicsfdr.stats._mash._difference import posterior_difference
from omicsfdr.stats._numerics._rates import tail_mean

if TYPE_CHECKING:
    from anndata import AnnData


def difference(
    adata: "AnnData", group: str, other: str = "rest", *, key: str = MASH_KEY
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
    mash was run with `alpha=0`, its weights are fitted again at that value, and `lfc` is not quite
    the difference of the two groups' own.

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
    (own,) = analysis.positions([group])
    if other == "rest" and "rest" not in analysis.groups:
        others = [place for place in analysis.positions() if place != own]
    elif (others := analysis.positions([other])) == [own]:
        raise InputError(f"group and other are both {str(group)!r}. Name two different groups.")
    joint = analysis.result(own).joint
    mean, sd, lfsr = posterior_difference(
        joint, own, np.array(others), analysis.params["null_weight"]
    )
    columns = {"lfc": mean, "lfc_sd": sd, "lfsr": lfsr, "svalue": tail_mean(lfsr)}
    return pd.DataFrame({"gene": analysis.genes.to_numpy(), **columns})
