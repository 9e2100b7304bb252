"""Data to try the package on."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

if TYPE_CHECKING:
    from anndata import AnnData

__all__ = ["simulated"]


def simulated(cells: int = 720, genes: int = 2000, *, seed: int = 0) -> "AnnData":
    """Simulated counts of three cell types, from six donors who each gave two conditions.

    Parameters
    ----------
    cells, genes
        The size of the matrix.
    seed
        The same seed gives the same data.

    Returns
    -------
    anndata.AnnData
        Sparse counts in `.X`; `cell_type`, `donor` and `condition` in `.obs`. In `.var`,
        `true_lfc_B` and `true_lfc_NK` are the log2 fold changes against T cells, and
        `true_lfc_treated` those against the control. Each is 0 for nine genes in ten.

    Examples
    --------
    >>> of.datasets.simulated().shape
    (720, 2000)
    """
    from anndata import AnnData

    rng = np.random.default_rng(seed)
    order = np.arange(cells)
    obs = pd.DataFrame(
        {
            "cell_type": pd.Categorical.from_codes(order % 3, ["B", "NK", "T"]),
            "condition": pd.Categorical.from_codes(order // 3 % 2, ["control", "treated"]),
            "donor": pd.Categorical.from_codes(order // 6 % 6, [f"donor{i}" for i in range(1, 7)]),
        },
        index=[f"cell{i}" for i in order],
    )
    var = pd.DataFrame(index=[f"gene{i}" for i in range(genes)])
    log_rate = rng.normal(-1, 1.3, genes) + rng.normal(0, 0.1, (6, genes))[obs["donor"].cat.codes]
    for column, level in [("cell_type", "B"), ("cell_type", "NK"), ("condition", "treated")]:
        effect = np.where(rng.random(genes) < 0.1, rng.normal(0, 1.2, genes), 0)
        var[f"true_lfc_{level}"] = effect
        log_rate += np.outer(obs[column] == level, effect)
    depth = rng.lognormal(0, 0.3, (cells, 1))
    counts = rng.poisson(depth * 2**log_rate * rng.gamma(5, 1 / 5, (cells, genes)))
    return AnnData(sparse.csr_matrix(counts, dtype=np.float32), obs=obs, var=var)
