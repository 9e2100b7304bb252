"""What samples show of themselves: replicates that are too alike, outliers and stray values."""

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from omicsfdr.stats._differential.moderated import SampleFit
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, IntArray

# Below this range of mean counts the log is lumpy, and above it any trace of PCR bias shows.
_LEAST_COUNT, _MOST_COUNT = 10, 1000
_FEWEST_GENES, _MOST_GENES = 50, 2000
# Two runs of a library have Poisson variance, within this many standard errors.
_POISSON_TOLERANCE = 4
# How many times further the next sample must be. Less will do if most samples have a twin.
_GAP, _GAP_IF_MOST = 3, 1.5
# Two libraries of one extract are more than that apart, but this many times closer than the rest.
_FAR_CLOSER = 10


def technical_replicates(counts: FloatArray, is_compared: BoolArray) -> IntArray:
    """Given samples × genes, a code for each sample, shared by those that are far too alike.

    `is_compared` marks the pairs of samples that should be independent replicates.
    """
    depth = counts.sum(axis=1) / counts.sum(axis=1).mean()
    mean = counts.mean(axis=0)
    genes = np.flatnonzero((mean * np.median(depth) >= _LEAST_COUNT) & (mean <= _MOST_COUNT))
    is_compared = is_compared & ~np.eye(len(counts), dtype=bool)
    if len(genes) < _FEWEST_GENES or not is_compared.any():
        return np.arange(len(counts))
    genes = genes[:: 1 + len(genes) // _MOST_GENES]
    depth = counts[:, genes].sum(axis=1) / mean[genes].sum()
    depth = np.where(depth > 0, depth, np.nan)
    # The root of a Poisson count has a variance of ¼ at any mean.
    roots = np.sqrt(counts[:, genes] / depth[:, None])
    products = roots @ roots.T / len(genes)
    squares, noise = np.diag(products), 0.25 / depth
    variance = squares[:, None] + squares - 2 * products
    by_counting = noise[:, None] + noise

    is_known = is_compared & np.isfinite(variance)
    # What a sample's typical pair has beyond its counting noise, which doesn't depend on depth.
    beyond = np.ma.median(np.ma.array(variance - by_counting, mask=~is_known), axis=1).filled(0)
    expected = by_counting + np.minimum(beyond[:, None], beyond)
    ratio, error = variance / by_counting, _POISSON_TOLERANCE * np.sqrt(2 / len(genes))
    is_copy = is_known & (_FAR_CLOSER * variance < expected)
    is_rerun = is_known & (ratio < 1 + error) & (expected > _GAP_IF_MOST * by_counting)
    # With few genes, the tolerance around Poisson's variance can take in that of a typical pair.
    is_rerun &= variance < (1 - error) * expected
    # Counts that were scaled down have less noise than their size says, so it proves nothing.
    is_rerun &= ~np.any(is_known & ~is_copy & (ratio < 1 - error))

    # Among real replicates, the closest pair has others that are nearly as close.
    is_close = is_copy | is_rerun
    sets = connected_components(is_close, directed=False)[1]
    next_closest = np.min(ratio, axis=1, where=is_known & (sets[:, None] != sets), initial=np.inf)
    gap = np.minimum(next_closest[:, None], next_closest) / np.maximum(ratio, 1)
    least_gap = _GAP_IF_MOST if is_close.any(axis=1).mean() > 0.5 else _GAP
    return connected_components(is_close & (gap > least_gap), directed=False)[1]


# With this mean count, a gene shows a variation of a few percent beside its counting noise.
_DEEP_COUNT = 50


def biological_cv(counts: FloatArray, sizes: FloatArray, groups: IntArray) -> float:
    """At most, a typical deep gene's CV within groups beyond Poisson's; or NaN."""
    counts = counts[:, counts.mean(axis=0) >= _DEEP_COUNT]
    is_member = groups == np.unique(groups)[:, None]
    df = len(groups) - len(is_member)
    if counts.shape[1] < _FEWEST_GENES or df < 1:
        return np.nan
    expected = sizes[:, None] * (is_member.T @ (is_member @ counts / (is_member @ sizes)[:, None]))
    pearson = np.sum((counts - expected) ** 2 / np.where(expected > 0, expected, np.inf), axis=0)
    excess = (pearson / special.chdtri(df, 0.5) - 1) / counts.mean(axis=0)
    # A median's 95% bound, from the order statistics.
    bound = np.quantile(excess, 0.5 + 1 / np.sqrt(len(excess)))
    return float(np.sqrt(max(bound, 0)))


# A gene responds if its t is this large without the sample that is judged.
_RESPONDS = 3
_FEWEST_RESPONDING = 30
# The design fits a sample with less than this share of a degree of freedom all but exactly.
_LEAST_SAMPLE_DF = 0.05
# Without a sample that links two batches, say, the effect's variance grows by more than this share.
# The response that the others show is then mostly their own noise.
_MOST_SAY = 0.75
_ENOUGH_GENES = 5000


def sample_statistics(fit: SampleFit) -> tuple[FloatArray, FloatArray]:
    """Each sample's residual variance, and its shift toward the other group. NaN is unknown.

    The variance is in units of the genes' own. The shift is along the response that the other
    samples show: 0 is the mean of its own group, and 1 that of the other.
    """
    genes = np.flatnonzero(np.isfinite(fit.effect) & (fit.sd > 0))
    genes = genes[:: 1 + len(genes) // _ENOUGH_GENES]
    effect, basis = fit.rotation()
    df = np.sum(basis**2, axis=1)
    df = np.where(df > _LEAST_SAMPLE_DF, df, np.nan)
    residuals = fit.residuals[:, genes] / fit.sd[genes]
    is_known = ~np.isnan(fit.values[:, genes])
    variance = np.sum(residuals**2, axis=1) / np.maximum(is_known.sum(axis=1), 1) / df

    deleted = residuals / df[:, None]
    without = fit.effect[genes] / fit.se[genes] - effect[:, None] * deleted
    response = np.where(is_known & (np.abs(without) > _RESPONDS), without, 0)
    gap = effect[effect > 0].mean() - effect[effect < 0].mean()
    size = np.sum(response**2, axis=1) * gap
    size[np.count_nonzero(response, axis=1) < _FEWEST_RESPONDING] = np.nan
    size[effect**2 > _MOST_SAY * df] = np.nan
    return variance, -np.sign(effect) * np.sum(deleted * response, axis=1) / size


# A value stands apart if noise would put one as far out in no more than this share of genes.
_APART = 0.02
# Nearer than this many SDs it is often real, as when one donor responds most.
_GROSS = 15


def stray_values(fit: SampleFit) -> tuple[BoolArray, FloatArray]:
    """The genes in which one sample is far from where the others put it; and each gene's effect.

    That is the fit's own, unless a grossly stray value makes over half of it.
    """
    along, basis = fit.rotation()
    df = np.maximum(np.sum(basis**2, axis=1), _LEAST_SAMPLE_DF)
    sample = np.argmax(fit.residuals**2 / df[:, None], axis=0)
    residual, along, df = fit.residuals[sample, np.arange(len(sample))], along[sample], df[sample]
    # The moderated variance is a sum of squares over its df, and that value holds one of them.
    furthest = residual**2 / df
    others = (fit.df * fit.sd**2 - furthest) / np.maximum(fit.df - 1, 1)
    distinct, which = np.unique(fit.df - 1, return_inverse=True)
    is_stray = furthest > others * special.stdtrit(distinct, _APART / 2 / len(basis))[which] ** 2
    without = fit.effect - fit.unit_se * along * residual / df
    is_gross = is_stray & ((residual / df) ** 2 > _GROSS**2 * others)
    is_decisive = is_gross & (2 * np.abs(without) < np.abs(fit.effect))
    return is_stray, np.where(is_decisive, without, fit.effect)
