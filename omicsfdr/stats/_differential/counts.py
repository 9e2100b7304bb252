"""From counts to log values: filters, TMM library sizes, and the bias from unequal depth."""

from functools import cache

import numpy as np

from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray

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


# The shares that TMM trims off each end, of the log ratios (M) and of the abundances (A).
_RATIO_TRIM = 0.3
_ABUNDANCE_TRIM = 0.05
# A gene that expects this many counts is seldom 0.
_STEADY_COUNT = 5
_FEWEST_STEADY = 100


def effective_sizes(counts: FloatArray, totals: FloatArray) -> FloatArray:
    """The `totals` of samples × genes, each times its trimmed mean of log ratios (TMM)."""
    shares = counts / totals[:, None]
    upper_quartile = np.quantile(shares, 0.75, axis=1)
    typical = int(np.argmin(np.abs(upper_quartile - upper_quartile.mean())))
    pairs = ([sample, typical] for sample in range(len(counts)))
    log_factors = np.array([_trimmed_log_ratio(shares[pair], totals[pair]) for pair in pairs])
    return totals * np.exp(log_factors - log_factors.mean())


def steady_genes(counts: FloatArray, totals: FloatArray) -> BoolArray:
    """The genes to normalise by: those that the shallower samples count well too.

    TMM skips zeros. Among faint genes it would thus see only a shallow sample's lucky ones, take
    the sample for larger than it is, and shift every gene.
    """
    expected = np.mean(counts / totals[:, None], axis=0) * np.quantile(totals, 0.25)
    return expected >= min(_STEADY_COUNT, np.sort(expected)[-_FEWEST_STEADY:][0])


def log_cpm(counts: FloatArray, sizes: FloatArray) -> FloatArray:
    """log2 counts per million. Adding ½ makes a log count nearly unbiased at any depth."""
    return np.log2((counts + 0.5) / (sizes[:, None] + 1) * 1e6)


def _trimmed_log_ratio(shares: FloatArray, totals: FloatArray) -> float:
    shares = shares[:, ((shares > 0) & (shares < 1)).all(axis=0)]
    ratio, abundance = np.log(shares[0] / shares[1]), np.log(shares[0] * shares[1])
    central = _is_central(ratio, _RATIO_TRIM) & _is_central(abundance, _ABUNDANCE_TRIM)
    if not central.any():
        return 0.0
    variance = ((1 - shares) / (shares * totals[:, None])).sum(axis=0)
    return float(np.average(ratio[central], weights=1 / variance[central]))


def _is_central(values: FloatArray, trim: float) -> BoolArray:
    """Which values are left when a share is trimmed off each end. Ties go by their mean rank."""
    if not len(values):
        return np.zeros(0, bool)
    # Rounding keeps equal count ratios tied, whatever the order of the arithmetic.
    values, dropped = values.round(11), int(len(values) * trim)
    central = np.ones(len(values), bool)
    for signed in values, -values:
        edge = np.partition(signed, dropped)[dropped]
        mean_rank = (np.sum(signed < edge) + 1 + np.sum(signed <= edge)) / 2
        central &= signed >= edge if mean_rank >= dropped + 1 else signed > edge
    return central


# The table's axes: log2 of the expected count, and the root of the dispersion.
_LOG_MEANS = np.linspace(-10, 14, 193)
_VARIATIONS = np.linspace(0, 2, 41)


def depth_bias(counts: FloatArray, sizes: FloatArray) -> FloatArray:
    """What depth alone adds to each log2 count of samples × genes, beyond the gene's average.

    log(count + ½) is too high where few counts are expected, since it can't fall below log ½. So a
    faint gene looks higher in the shallower group, and with enough samples significantly so.
    Counts are taken as negative binomial, with one rate and dispersion for all of a gene's samples.
    """
    rate = counts.sum(axis=0) / sizes.sum()
    expected = sizes[:, None] * rate
    # By moments: the mean of (y − μ)² / μ is 1 + dispersion · μ.
    excess = np.sum((counts - expected) ** 2 / expected, axis=0) - (len(sizes) - 1)
    dispersion = np.maximum(excess, 0) / (rate * (sizes.sum() - sizes @ sizes / sizes.sum()))
    row = np.rint(np.minimum(np.sqrt(dispersion), _VARIATIONS[-1]) / _VARIATIONS[1]).astype(np.intp)
    # Linear interpolation on an even grid, which np.interp would search.
    place = np.log2(expected, out=expected)
    place = np.clip((place - _LOG_MEANS[0]) / np.diff(_LOG_MEANS)[0], 0, len(_LOG_MEANS) - 2)
    left = place.astype(np.intp)
    bias = _bias_table()[row, left] + (place - left) * np.diff(_bias_table())[row, left]
    return bias - bias.mean(axis=0)


@cache
def _bias_table() -> FloatArray:
    """E log2(Y + ½) − log2 E Y, for each variation × mean.

    Frullani's log x = ∫ (e⁻ᵗ − e⁻ˣᵗ) dt / t turns it into an integral of Y's generating function.
    """
    log_t, step = np.linspace(-30, 5, 71, retstep=True)
    t, dispersion = np.exp(log_t), np.maximum(_VARIATIONS[:, None, None] ** 2, 1e-12)
    log_generating = -np.log1p(-dispersion * 2 ** _LOG_MEANS[:, None] * np.expm1(-t)) / dispersion
    mean_log = step * np.sum(np.exp(-t) - np.exp(log_generating - t / 2), axis=-1)
    return mean_log / np.log(2) - _LOG_MEANS
