"""Which genes (Chen, Lun and Smyth 2016), and which samples, have enough counts to be tested."""

import numpy as np

from omicsfdr.stats._numerics._arrays import BoolArray, FloatArray

# Of a group's samples beyond this many, a gene must be seen in only a share, as in edgeR.
_LARGE_GROUP = 10
_SHARE_OF_LARGE_GROUP = 0.7
# In multiples of `min_counts`: a gene's total, and its expected count in the shallower group.
_LEAST_TOTAL = 3
_LEAST_EXPECTED = 0.2
_ROUNDING = 1e-9
# Below half a count, the ½ that is added before the log outweighs the count itself.
_LEAST_COUNT = 0.5
_FAR_SHALLOWER = 10


def well_counted(counts: FloatArray, tested: FloatArray, min_counts: float) -> BoolArray:
    """Genes that reach `min_counts`, at the median depth, in as many samples as a group has.

    Any samples will do. So a gene that only one group expresses is kept, and yet genes aren't
    chosen for differing. `tested` is 0 or 1 for each sample's group, or a number.
    """
    totals = counts.sum(axis=1)
    shares = counts / totals[:, None]
    # The inverse of the largest leverage, which for two groups is the size of the smaller.
    centred = tested - tested.mean()
    needed = 1 / (1 / len(tested) + np.max(centred**2) / np.sum(centred**2))
    needed -= (1 - _SHARE_OF_LARGE_GROUP) * max(needed - _LARGE_GROUP, 0)
    reached = np.count_nonzero(shares >= min_counts / np.median(totals), axis=0)
    kept = (reached >= needed - _ROUNDING) & (counts.sum(axis=0) >= _LEAST_TOTAL * min_counts)

    # Where one side would mostly have zeros anyway, their logs measure its depth and not the gene.
    depth = min(np.median(totals[centred < 0]), np.median(totals[centred > 0]))
    return kept & (shares.mean(axis=0) * depth >= _LEAST_EXPECTED * min_counts) & counts.any(axis=0)


def nearly_empty(counts: FloatArray, usual_depth: FloatArray, tested: BoolArray) -> BoolArray:
    """Samples far shallower than is usual, in which a typical `tested` gene has no count to log.

    Their values hardly vary, so they would pass for precise replicates.
    """
    totals = counts.sum(axis=1)
    expected = np.median(counts.sum(axis=0)[tested]) * totals / totals.sum()
    return (_FAR_SHALLOWER * totals < usual_depth) & (expected < _LEAST_COUNT)
