"""The samples behind a result."""

from typing import TYPE_CHECKING

import pandas as pd

from omicsfdr import _store
from omicsfdr._docs import with_shared_docs
from omicsfdr._errors import InputError
from omicsfdr._store import ASH_KEY
from omicsfdr.effects._contrast import SampleTable

if TYPE_CHECKING:
    from anndata import AnnData


@with_shared_docs
def samples(adata: "AnnData", key: str = ASH_KEY) -> pd.DataFrame:
    """One row for each sample of each comparison across samples.

    Parameters
    ----------
    {stored} A contrast's will do too.

    Returns
    -------
    pandas.DataFrame
        `group`, which names the comparison; `sample`; its `condition`; its `cells` and its `depth`
        in counts, where those are known; its `residual_variance`, which is about 1 for a typical
        sample; and `flag`, which is empty, or says that it is "shallow", "noisy" or "nearer the
        other group". A flagged sample is still used.

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "condition", reference="control", sample_key="donor")
    >>> of.get.samples(adata).loc[0, ["sample", "condition", "flag"]].tolist()
    ['donor1', 'treated', '']
    """
    analysis = _store.read(adata, key)
    parts = []
    for position, group in enumerate(analysis.groups):
        own = table_of(analysis, position)
        columns = {"group": group, "sample": own.names, "condition": own.conditions}
        numbers = {"cells": own.cells, "depth": own.depth, "residual_variance": own.variance}
        parts.append(pd.DataFrame({**columns, **numbers, "flag": own.flags}))
    return pd.concat(parts, ignore_index=True)


def table_of(analysis: _store.Analysis, position: int) -> SampleTable:
    """One comparison's samples, or a refusal that says why there are none."""
    if (table := analysis.facts(position).samples) is not None:
        return table
    if analysis.contrasts.origin.replicates == "samples":
        raise InputError("This result was stored without its samples. Run of.tl.contrast again.")
    raise InputError(
        "This result doesn't compare samples. Use of.tl.contrast with sample_key=, or with "
        'rows="samples".'
    )
