"""Fit the prior: the patterns from the clearest genes, and their weights from all."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from omicsfdr._utils.parallel import progress
from omicsfdr.stats._mash.estimates import Estimates, Spectrum
from omicsfdr.stats._mash.input import Pattern
from omicsfdr.stats._mash.learning import learn_patterns
from omicsfdr.stats._mash.prior import JointPrior, Separate
from omicsfdr.stats._numerics.arrays import FloatArray, IntArray
from omicsfdr.stats._numerics.mixture import MixtureFit, fit_sparse_weights, scale_rows

# The likelihood of components × genes is the one array that isn't made in blocks: 400 MB at most.
_MOST_LIKELIHOODS = 50_000_000
# About this many patterns may be learned, and need room in it too.
_ROOM_FOR_LEARNED = 40
# A gene is clear if the canonical fit makes its data this many times likelier than no effect does.
_CLEAR_BAYES_FACTOR = 10
# Patterns are learned from this many of them, or from fewer if their matrices wouldn't fit.
_MOST_CLEAR = 1500
_MOST_CLEAR_FLOATS = 2**23
# Each group's own weights are refitted this often, to the genes that the patterns leave to them.
_SEPARATE_ROUNDS = 2


@dataclass(frozen=True)
class _Sample:
    """The genes that the weights are fitted to, and how many genes each stands for."""

    data: Estimates
    counts: FloatArray
    grid: FloatArray
    null_penalty: float

    def of_patterns(self, patterns: Sequence[Pattern]) -> dict[Pattern, FloatArray]:
        """Each pattern's log Bayes factors, as scales × genes."""
        values = {pattern: np.empty((len(self.grid), len(self.data))) for pattern in patterns}
        for genes in progress(list(self.data.blocks()), "mash: likelihood"):
            block = self.data[genes]
            for pattern, table in values.items():
                table[:, genes] = Spectrum(pattern.factor, block).log_bayes_factor(self.grid)
        return values

    def of_separate(self, separate: Separate) -> FloatArray:
        """Each gene's log Bayes factor for separate effects."""
        blocks = progress(list(self.data.blocks()), "mash: separate effects")
        return np.concatenate([separate.log_bayes_factor(self.data[genes]) for genes in blocks])

    def fit_mixture(self, *log_bayes_factors: FloatArray) -> tuple[MixtureFit, FloatArray]:
        """The best weights for the null and these components, and each gene's log Bayes factor."""
        likelihood = np.vstack([np.zeros(len(self.data)), *log_bayes_factors])
        log_scale = scale_rows(likelihood)
        fit = fit_sparse_weights(likelihood, self.null_penalty, self.counts)
        return fit, np.log(fit.density) + log_scale


def fit_prior(
    data: Estimates,
    patterns: Sequence[Pattern],
    grid: FloatArray,
    null_penalty: float,
    learn_for: Sequence[str] | None,
) -> tuple[JointPrior, bool]:
    """The best prior, and whether it converged. Given the groups' names, it learns patterns too."""
    components = (len(patterns) + (_ROOM_FOR_LEARNED if learn_for else 0)) * len(grid)
    genes, counts = _representatives(data, _MOST_LIKELIHOODS // components)
    sample = _Sample(data[genes].with_t_excess(grid), counts, grid, null_penalty)
    tables = sample.of_patterns(patterns)
    fit, evidence = sample.fit_mixture(*tables.values())
    weights = fit.weights[1:].reshape(-1, len(grid))
    if learn_for is None:
        return JointPrior(tuple(tables), grid, fit.weights[0], weights), fit.converged

    in_use = (table[row > 0] for table, row in zip(tables.values(), weights, strict=True))
    competitors = np.vstack(list(in_use))
    separate = _fit_separate(sample, competitors)
    of_separate = sample.of_separate(separate)
    clear = _clear_genes(sample, evidence)
    against = np.vstack([np.zeros(len(clear)), competitors[:, clear]])
    fixed, free = learn_patterns(sample.data[clear], against, separate, learn_for)
    of_fixed = sample.of_patterns(fixed)
    others = [competitors, of_separate, *of_fixed.values()]
    tables |= of_fixed | _pruned(sample, sample.of_patterns(free), others)

    fit, _ = sample.fit_mixture(*tables.values(), of_separate)
    weights = fit.weights[1:-1].reshape(-1, len(grid))
    prior = JointPrior(tuple(tables), grid, fit.weights[0], weights, fit.weights[-1], separate)
    return prior, fit.converged


def _fit_separate(sample: _Sample, competitors: FloatArray) -> Separate:
    """Start from ash's fit to each group, and take out the genes that the `competitors` explain."""
    separate = Separate.fit(sample.data, sample.grid, sample.counts, sample.null_penalty)
    for _ in range(_SEPARATE_ROUNDS):
        of_separate = sample.of_separate(separate)
        fit, evidence = sample.fit_mixture(competitors, of_separate)
        if fit.weights[-1] == 0:
            break
        share = np.exp(np.log(fit.weights[-1]) + of_separate - evidence)
        counts = np.where(share > 1e-6, share * sample.counts, 0)
        separate = Separate.fit(sample.data, sample.grid, counts, sample.null_penalty)
    return separate


def _pruned(
    sample: _Sample, tables: dict[Pattern, FloatArray], others: Sequence[FloatArray]
) -> dict[Pattern, FloatArray]:
    """Drop the patterns that gain little more than their free entries would from noise."""
    if not tables:
        return tables
    reached = sample.counts @ sample.fit_mixture(*others, *tables.values())[1]
    # The widest go first, so that of two that explain the same genes, the one with zeros stays.
    for pattern in sorted(tables, key=lambda one: -one.support.sum()):
        rest = {one: table for one, table in tables.items() if one is not pattern}
        without = sample.counts @ sample.fit_mixture(*others, *rest.values())[1]
        size = pattern.support.sum()
        # Noise alone gains half a unit of log-likelihood for each entry.
        if reached - without < size * (size + 1) / 4 + size:
            tables, reached = rest, without
    return tables


def _clear_genes(sample: _Sample, evidence: FloatArray) -> IntArray:
    """Genes with a clear effect, evenly spaced in strength if there are too many."""
    clear = np.flatnonzero(evidence > np.log(_CLEAR_BAYES_FACTOR))
    clear = clear[np.argsort(evidence[clear])]
    most = min(_MOST_CLEAR, _MOST_CLEAR_FLOATS // sample.data.groups**2)
    if len(clear) <= most:
        return clear
    reached = np.cumsum(sample.counts[clear])
    return clear[np.unique(np.searchsorted(reached, np.linspace(1, reached[-1], most)))]


def _representatives(data: Estimates, most: int) -> tuple[IntArray, FloatArray]:
    """All genes if they are few enough. Else the most extreme, and evenly spaced others."""
    if len(data) <= most:
        return np.arange(len(data)), np.ones(len(data))
    order = np.argsort(-np.abs(data.z).max(axis=1))
    extreme, rest = order[: most // 4], order[most // 4 :]
    spaced = rest[np.linspace(0, len(rest) - 1, most - len(extreme)).astype(np.intp)]
    counts = np.repeat([1, len(rest) / len(spaced)], [len(extreme), len(spaced)])
    return np.concatenate([extreme, spaced]), counts
