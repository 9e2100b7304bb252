"""How far each sample stands apart: in its noise, and in its place between the two groups."""

import numpy as np

from omicsfdr.stats._differential._model import SampleFit
from omicsfdr.stats._numerics._arrays import FloatArray

# A gene responds if its t is this large without the sample that is judged.
_RESPONDS = 3
_FEWEST_RESPONDING = 30
# The design fits a sample with less than this share of a degree of freedom all but exactly.
_LEAST_DF = 0.05
_MOST_GENES = 5000


def sample_statistics(fit: SampleFit) -> tuple[FloatArray, FloatArray]:
    """Each sample's residual variance, and its shift toward the other group. NaN is unknown.

    The variance is in units of the genes' own. The shift is along the response that the other
    samples show: 0 is the mean of its own group, and 1 that of the other.
    """
    genes = np.flatnonzero(np.isfinite(fit.effect) & (fit.sd > 0))
    genes = genes[:: 1 + len(genes) // _MOST_GENES]
    effect, basis = fit.rotation()
    df = np.sum(basis**2, axis=1)
    df = np.where(df > _LEAST_DF, df, np.nan)
    residuals = fit.residuals[:, genes] / fit.sd[genes]
    is_known = ~np.isnan(fit.values[:, genes])
    variance = np.sum(residuals**2, axis=1) / np.maximum(is_known.sum(axis=1), 1) / df

    deleted = residuals / df[:, None]
    without = fit.effect[genes] / fit.se[genes] - effect[:, None] * deleted
    response = np.where(is_known & (np.abs(without) > _RESPONDS), without, 0)
    gap = effect[effect > 0].mean() - effect[effect < 0].mean()
    size = np.sum(response**2, axis=1) * gap
    size[np.count_nonzero(response, axis=1) < _FEWEST_RESPONDING] = np.nan
    return variance, -np.sign(effect) * np.sum(deleted * response, axis=1) / size
