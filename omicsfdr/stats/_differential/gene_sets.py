"""Whether a set's genes change more than the others, allowing for their moving together.

A sample's score is its mean over the set less its mean over the other genes. The score is linear in
the genes, so its effect and residuals are the same sums of theirs, and its variance between the
samples holds whatever correlation they have. `docs/methods.md` states the test in full.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse, special

from omicsfdr.stats._differential.moderated import SampleFit, fit_variance_prior, prior_variance
from omicsfdr.stats._numerics.arrays import FloatArray, IntArray
from omicsfdr.stats._numerics.tails import MAX_DF

# Sets differ greatly in how far their genes move together, so the others say no more of one's
# variance than so many samples would; and nothing, if it lies this far in their upper tail.
_MOST_PRIOR_DF, _OUTLYING = 4, 0.002
_FEWEST_FOR_A_PRIOR = 10
# Copied samples would leave a set no variance at all.
_LEAST_INFLATION = 1e-3


@dataclass(frozen=True)
class SetScores:
    """Turns genes' values into sets' scores. `members` is sets × genes of signed weights."""

    members: sparse.csr_array

    def __call__(self, values: FloatArray) -> FloatArray:
        """Sets × columns, from genes × columns."""
        own, others = self.shares
        outside = values.sum(axis=0) - self.is_member @ values
        return own[:, None] * (self.members @ values) - others[:, None] * outside

    def variance(self, of_genes: FloatArray) -> FloatArray:
        """That of each score, if the genes were independent and had these."""
        own, others = self.shares
        outside = of_genes.sum() - self.is_member @ of_genes
        return own**2 * (self.members.power(2) @ of_genes) + others**2 * outside

    @cached_property
    def is_member(self) -> sparse.csr_array:
        return self.members.astype(bool).astype(float)

    @cached_property
    def shares(self) -> tuple[FloatArray, FloatArray]:
        """The factors for a set's sum and the others', by which a shift in all genes cancels."""
        own = 1 / abs(self.members).sum(axis=1)
        outside = self.members.shape[1] - np.diff(self.members.indptr)
        return own, own * self.members.sum(axis=1) / outside


def compare_sets(scores: SetScores, fit: SampleFit, genes: IntArray) -> FloatArray:
    """Each set's effect, its standard error and their df. `genes` are the scores' in the fit."""
    effect, se, residual_df = fit.effect[genes], fit.se[genes], fit.residual_df[genes]
    # The sum of their squares estimates the variance of the gene's effect.
    residuals = (fit.residuals[:, genes] * (fit.unit_se[genes] / np.sqrt(residual_df))).T
    independent = scores.variance(se**2)
    observed = np.sum(scores(residuals) ** 2, axis=1) / independent
    inflation, df = _moderated(observed, float(residual_df.max()))
    between_samples = inflation * independent

    # A set is also a sample of genes, of which any would stray in a broad response.
    spread = max(effect.var() - residuals.var(axis=0).sum(), 0)
    variance = between_samples + scores.variance(np.full(len(genes), spread))
    df = fit.test_df(df) * (variance / between_samples) ** 2
    return np.array([scores(effect[:, None])[:, 0], np.sqrt(variance), np.minimum(df, len(genes))])


def _moderated(inflation: FloatArray, df: float) -> tuple[FloatArray, FloatArray]:
    """How many times the variance of independent genes each set has, and the df of that."""
    inflation = np.maximum(inflation, _LEAST_INFLATION)
    if len(inflation) < _FEWEST_FOR_A_PRIOR:
        return inflation, np.full(len(inflation), df)
    trend, fitted_df = fit_variance_prior(inflation, np.full(len(inflation), df))
    fitted_df = min(fitted_df, MAX_DF)
    is_usual = (
        special.fdtrc(df, fitted_df, inflation / prior_variance(trend, fitted_df)) > _OUTLYING
    )
    prior_df = min(fitted_df, _MOST_PRIOR_DF)
    prior, weight = prior_variance(trend, prior_df), prior_df * is_usual
    return (weight * prior + df * inflation) / (weight + df), df + weight


def leading_genes(
    scores: SetScores, effect: FloatArray, of_sets: FloatArray, count: int
) -> IntArray:
    """Sets × `count` genes that add most to each set's effect, with −1 where too few do."""
    members, lengths = scores.members, np.diff(scores.members.indptr)
    deviation = effect - effect.mean()
    parts = members.data * deviation[members.indices] * np.repeat(np.sign(of_sets), lengths)
    leading = np.full((len(lengths), count), -1)
    for row, (start, stop) in enumerate(pairwise(members.indptr)):
        best = start + np.argsort(-parts[start:stop], kind="stable")[:count]
        best = best[parts[best] > 0]
        leading[row, : len(best)] = members.indices[best]
    return leading
