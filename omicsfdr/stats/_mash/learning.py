"""Learn patterns from the genes that clearly change somewhere.

Patterns start from sets of groups and from principal components, and are refined by EM: the extreme
deconvolution of Bovy, Hogg and Roweis (2011), with a mixture of scales for each pattern.

The sets are those that share effects which the other groups lack. A pattern that is merely small
outside such a set lets the effect leak into groups that have none. The search for them takes errors
as independent, which makes a set's likelihood a matter of sums over its groups. It only proposes:
the weights that the sets get come from the exact likelihood.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from omicsfdr._utils.parallel import progress
from omicsfdr.stats._mash.estimates import Estimates, Spectrum
from omicsfdr.stats._mash.input import Pattern, correlated_in
from omicsfdr.stats._mash.prior import Separate
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, blocks
from omicsfdr.stats._numerics.mixture import fit_weights, scale_rows

# Within a set, effects may be equal, alike or loosely related.
_CORRELATIONS = np.array([1.0, 0.9, 0.5])
_MOST_SETS = 12
# The shares of the genes that a new set is tried with.
_TRIAL_SHARES = 0.6 * 3.0 ** -np.arange(5)
# Gains in log-likelihood: what a set must bring, beside the log of how many were tried.
_LEAST_GAIN = 3.0
_SIGNIFICANT_Z = 2.5


class _SetLikelihood:
    """Log Bayes factors for effects that are a common part plus each member's own."""

    def __init__(self, data: Estimates, scales: FloatArray) -> None:
        self._common = np.outer(_CORRELATIONS, scales**2).reshape(-1, 1)
        own = np.outer(1 - _CORRELATIONS, scales**2).reshape(-1, 1)
        effect, precision = data.effect.T[:, None], data.se.T[:, None] ** -2.0
        widening = 1 + own * precision
        alone = (own * (effect * precision) ** 2 / widening - np.log(widening)) / 2
        # Groups × 3 × components × genes
        self._terms = np.stack([alone, precision / widening, effect * precision / widening], axis=1)

    def __call__(self, sets: BoolArray) -> FloatArray:
        """Sets × genes."""
        return np.concatenate([self._few(sets[one]) for one in blocks(len(sets), 8)])

    def _few(self, sets: BoolArray) -> FloatArray:
        alone, information, score = np.tensordot(sets, self._terms, 1).swapaxes(0, 1)
        widening = 1 + self._common * information
        each = alone + self._common * score**2 / widening / 2
        largest = each.max(axis=1)
        ratios = np.exp(np.maximum(each - largest[:, None], -150)) / np.sqrt(widening)
        return largest + np.log(ratios.mean(axis=1))


def _find_sets(data: Estimates, scales: FloatArray, separate: Separate) -> list[BoolArray]:
    """Add the set that explains most, improved a group at a time, for as long as one helps."""
    if data.groups < 3:
        return []
    likelihood, flips = _SetLikelihood(data, scales), np.eye(data.groups, dtype=bool)
    independent = replace(
        data, excess=None, correlation=np.eye(data.groups), common_share=np.zeros(len(data))
    )
    canonical = likelihood(np.vstack([flips, flips.any(0)]))
    known = np.vstack([np.zeros(len(data)), separate.log_bayes_factor(independent), canonical])
    seeds = _proper(np.unique(list(_seeds(data)), axis=0))
    of_seeds = likelihood(seeds)
    found: list[BoolArray] = []
    while len(found) < _MOST_SETS:
        scaled = known.copy()
        current = scale_rows(scaled) + np.log(fit_weights(scaled).density)
        options, gains, best = seeds, _gains(of_seeds - current), -np.inf
        while gains.max() > best:
            members, best = options[gains.argmax()], gains.max()
            options = _proper(members ^ flips)
            gains = _gains(likelihood(options) - current) if len(options) else gains
        if best < _LEAST_GAIN + np.log(len(seeds)):
            break
        found.append(members)
        known = np.vstack([known, likelihood(members[None])])
    return found


def _proper(sets: BoolArray) -> BoolArray:
    """Single groups and the whole have canonical patterns already."""
    return sets[(sets.sum(axis=1) > 1) & ~sets.all(axis=1)]


def _gains(log_ratio: FloatArray) -> FloatArray:
    """What each set would add to the log-likelihood, at the best share for it."""
    capped = np.minimum(log_ratio, 30)
    ratio, beyond = np.exp(np.maximum(capped, -30)), np.sum(log_ratio - capped, axis=1)
    by_share = [np.log1p(share * (ratio - 1)).sum(axis=1) for share in _TRIAL_SHARES]
    return beyond + np.max(by_share, axis=0)


def _seeds(data: Estimates) -> Iterator[BoolArray]:
    """All groups but one; clusters of alike groups; and where genes are most often significant."""
    from scipy.cluster import hierarchy
    from scipy.spatial.distance import pdist

    clusters = list(np.eye(data.groups, dtype=bool))
    yield from (~alone for alone in clusters)
    bounded = np.tanh(data.z / _SIGNIFICANT_Z)
    distance = np.nan_to_num(pdist(bounded.T, "cosine"), nan=1.0).clip(0)
    for left, right in hierarchy.linkage(distance, "average")[:, :2].astype(int):
        clusters.append(clusters[left] | clusters[right])
        yield clusters[-1]
    significant = _proper(np.abs(data.z) > _SIGNIFICANT_Z)
    sets, counts = np.unique(significant, axis=0, return_counts=True)
    yield from sets[np.argsort(-counts, kind="stable")[: 2 * data.groups]]


# Fewer clear genes than this would only teach their own noise.
_FEWEST_GENES = 20
_PRINCIPAL_COMPONENTS = 3
_MOST_EM_STEPS = 25
# EM stops once a step adds less than this to the log-likelihood of an average gene.
_LEAST_PROGRESS = 1e-3
# A pattern of low rank would give every group the lfsr of the best one.
_OWN_VARIANCE = 0.01
# The most that one step shrinks correlations by, which it does if groups far outnumber genes.
_MOST_SHRINKAGE = 0.25
# A group with less of a pattern's variance than this may really have none.
_FAINT_VARIANCE = 0.1


def learn_patterns(
    data: Estimates, competitors: FloatArray, separate: Separate, groups: Sequence[str]
) -> tuple[list[Pattern], list[Pattern]]:
    """Fixed patterns for the sets of groups that were found, and patterns with free entries.

    They compete for the genes with `separate` effects, and with the `competitors`, which are log
    Bayes factors as components × genes.
    """
    if len(data) < _FEWEST_GENES:
        return [], []
    scales = _coarse_scales(data)
    sets = {_set_name(members, groups): members for members in _find_sets(data, scales, separate)}
    starts = _principal_patterns(data)
    starts += [Pattern(f"learned {name}", correlated_in(one, 0.75)) for name, one in sets.items()]
    of_sets = (Spectrum(one.factor, data).log_bayes_factor(scales) for one in _set_patterns(sets))
    competitors = np.vstack([competitors, separate.log_bayes_factor(data), *of_sets])
    free = {pattern.name: pattern for pattern in _refined(starts, data, scales, competitors)}

    # EM can make a variance small, but never zero.
    for pattern in list(free.values()):
        members = np.diag(pattern.covariance) > _FAINT_VARIANCE
        if 1 < members.sum() < pattern.support.sum():
            sets[name := _set_name(members, groups)] = members
            trimmed = Pattern(f"learned {name}", pattern.covariance * np.outer(members, members))
            free.setdefault(trimmed.name, trimmed)
    return _set_patterns(sets), list(free.values())


def _set_patterns(sets: Mapping[str, BoolArray]) -> list[Pattern]:
    return [
        Pattern(f"{kind} {name}", correlated_in(members, correlation))
        for name, members in sets.items()
        for kind, correlation in (("equal", 1.0), ("correlated", 0.75))
    ]


def _coarse_scales(data: Estimates) -> FloatArray:
    """A few scales, each twice the last, that span the genes' clearest effects."""
    clearest = np.abs(data.effect[np.arange(len(data)), np.abs(data.z).argmax(axis=1)])
    low, high = np.quantile(clearest, [0.05, 0.99]) * [0.5, 0.75]
    return np.geomspace(low, high, min(2 + int(np.log2(high / low)), 8))


def _set_name(members: BoolArray, groups: Sequence[str]) -> str:
    names = np.array(groups, dtype=object)
    if members.sum() > 2 * np.sum(~members):
        return "in all but " + ", ".join(names[~members])
    return "in " + ", ".join(names[members])


def _principal_patterns(data: Estimates) -> list[Pattern]:
    """The covariance of the effects, and its leading components one by one."""
    # Noise is damped, and each gene has the same length, so that none decides alone.
    damped = data.effect * data.z**2 / (1 + data.z**2)
    damped /= np.linalg.norm(damped, axis=1, keepdims=True)
    covariance = damped.T @ damped
    axes = np.linalg.eigh(covariance)[1].T[::-1][: min(_PRINCIPAL_COMPONENTS, data.groups - 1)]
    shapes = [covariance, *(np.outer(axis, axis) for axis in axes)]
    return [
        Pattern(f"learned {place}", 0.9 * shape / shape.max() + 0.1 * np.eye(data.groups))
        for place, shape in enumerate(shapes, 1)
    ]


def _refined(
    patterns: list[Pattern], data: Estimates, scales: FloatArray, competitors: FloatArray
) -> list[Pattern]:
    """Improve the patterns by EM, which keeps their zeros, and drop those that lose their genes."""
    weights = np.full(len(competitors) + len(patterns) * len(scales), 1.0)
    reached = -np.inf
    for _ in progress(range(_MOST_EM_STEPS), "mash: learning patterns"):
        spectra = [Spectrum(pattern.factor, data) for pattern in patterns]
        likelihood = np.vstack([competitors, *(one.log_bayes_factor(scales) for one in spectra)])
        log_scale = scale_rows(likelihood)
        # The best weights would be zero for a pattern that has yet to find its genes.
        for _ in range(3):
            weights = weights * (likelihood @ (1 / (weights @ likelihood))) / len(data) + 1e-12
        density = weights @ likelihood
        shares = (weights[:, None] * likelihood / density)[len(competitors) :]
        shares = shares.reshape(len(patterns), len(scales), len(data))
        alive = shares.sum(axis=(1, 2)) > _FEWEST_GENES / 4
        patterns = [
            _updated(pattern, spectrum.scatter(scales, share), share.sum())
            for pattern, spectrum, share, is_alive in zip(
                patterns, spectra, shares, alive, strict=True
            )
            if is_alive
        ]
        weights = weights[np.append(np.ones(len(competitors), bool), np.repeat(alive, len(scales)))]
        previous, reached = reached, np.mean(np.log(density) + log_scale)
        if not patterns or abs(reached - previous) < _LEAST_PROGRESS:
            break
    return patterns


def _updated(pattern: Pattern, scatter: FloatArray, genes: float) -> Pattern:
    """The M-step: the scatter, shrunk toward its diagonal if its genes are few for its size."""
    support, covariance = pattern.support, scatter / np.diag(scatter).max()
    shrinkage = _MOST_SHRINKAGE * support.sum() / (genes + support.sum())
    covariance = (1 - shrinkage) * covariance + shrinkage * np.diag(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance)
    covariance = vectors * np.maximum(values, _OWN_VARIANCE) @ vectors.T
    covariance *= np.outer(support, support)
    return Pattern(pattern.name, covariance / np.diag(covariance).max())
