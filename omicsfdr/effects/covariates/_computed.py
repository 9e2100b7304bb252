"""The covariates that can be computed from the matrix."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from omicsfdr.effects._contrasts import Origin
from omicsfdr.effects.compare._cells import normalized_sums
from omicsfdr.effects.matrix._choice import matrix_behind
from omicsfdr.effects.matrix._reduce import Summation

if TYPE_CHECKING:
    from anndata import AnnData


def computed(name: str, origin: Origin, adata: "AnnData") -> pd.Series:
    """Each gene's "mean_expression" or "detection_rate", over all rows."""
    matrix = matrix_behind(origin, adata)
    everyone = np.zeros(adata.n_obs, np.intp)
    if origin.scale == "log":
        sums = Summation(everyone, 1, np.isnan).over(matrix.values)
        return pd.Series(1 - sums[0, 0] / adata.n_obs, matrix.genes)
    if name == "mean_expression":
        sums = normalized_sums(matrix, everyone, 1)
    else:
        sums = Summation(everyone, 1, np.sign).over(matrix.values)
    return pd.Series(sums[0, 0] / adata.n_obs, matrix.genes)
