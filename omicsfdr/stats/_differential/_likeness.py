"""Find samples that differ by little more than counting noise, where the others differ by more."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from omicsfdr.stats._numerics._arrays import BoolArray, FloatArray, IntArray

# Below this range of mean counts the log is lumpy, and above it any trace of PCR bias shows.
_COUNTS = 10, 1000
_FEWEST_GENES, _MOST_GENES = 50, 2000
# Two runs of a library have Poisson variance, within this many standard errors.
_SPREAD = 4
# How many times further the next sample must be. Less will do if most samples have a twin.
_GAP, _GAP_IF_MOST = 3, 1.5
# Two libraries of one extract are more than that apart, but this many times closer than the rest.
_FAR_CLOSER = 10


def technical_replicates(counts: FloatArray, is_compared: BoolArray) -> IntArray:
    """A code for each of samples × genes, which is shared by those that are far more alike.

    `is_compared` marks the pairs of samples that should be independent replicates.
    """
    depth = counts.sum(axis=1) / counts.sum(axis=1).mean()
    mean = counts.mean(axis=0)
    genes = np.flatnonzero((mean * np.median(depth) >= _COUNTS[0]) & (mean <= _COUNTS[1]))
    is_compared = is_compared & ~np.eye(len(counts), dtype=bool)
    if len(genes) < _FEWEST_GENES or not is_compared.any():
        return np.arange(len(counts))
    genes = genes[:: 1 + len(genes) // _MOST_GENES]
    depth = counts[:, genes].sum(axis=1) / mean[genes].sum()
    # The root of a Poisson count has a variance of ¼ at any mean.
    roots = np.sqrt(counts[:, genes] / np.where(depth > 0, depth, np.nan)[:, None])
    products = roots @ roots.T / len(genes)
    squares, noise = np.diag(products), 0.25 / np.where(depth > 0, depth, np.nan)
    variance = squares[:, None] + squares - 2 * products
    by_counting = noise[:, None] + noise

    is_known = is_compared & np.isfinite(variance)
    # What a sample's typical pair has beyond its counting noise, which doesn't depend on depth.
    beyond = np.ma.median(np.ma.array(variance - by_counting, mask=~is_known), axis=1).filled(0)
    expected = by_counting + np.minimum(beyond[:, None], beyond)
    ratio, error = variance / by_counting, _SPREAD * np.sqrt(2 / len(genes))
    is_copy = is_known & (_FAR_CLOSER * variance < expected)
    is_rerun = is_known & (ratio < 1 + error) & (expected > _GAP_IF_MOST * by_counting)
    # Counts that were scaled down have less noise than their size says, so it proves nothing.
    is_rerun &= ~np.any(is_known & ~is_copy & (ratio < 1 - error))

    # Among real replicates, the closest pair has others that are nearly as close.
    is_close = is_copy | is_rerun
    sets = connected_components(is_close, directed=False)[1]
    next_closest = np.min(ratio, axis=1, where=is_known & (sets[:, None] != sets), initial=np.inf)
    gap = np.minimum(next_closest[:, None], next_closest) / np.maximum(ratio, 1)
    least_gap = _GAP_IF_MOST if is_close.any(axis=1).mean() > 0.5 else _GAP
    return connected_components(is_close & (gap > least_gap), directed=False)[1]
