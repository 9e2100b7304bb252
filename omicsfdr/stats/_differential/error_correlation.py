"""Estimate from the samples' residuals how a gene's errors correlate between comparisons.

Let M say how far each sample of one comparison is the same material as each of another: the same
donor in the same group, be it in another cell type. Their errors are taken to correlate by ρ M. The
residuals give ρ, over all genes, and the effects' errors then correlate by ρ uᵀ M v, where u and v
weigh the samples in the two effects. True effects play no part, as they would in z-scores.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, IntArray
from omicsfdr.stats._numerics.mixture import fit_weights, scale_rows

# This many vectors of a basis stand for all.
_MOST_VECTORS = 64
_FEWEST_GENES = 20
# The grid on which the distribution of `common_errors` is learned.
_COMMON_ERRORS = np.r_[-0.3, -0.2, -0.1, -0.05, 0, np.geomspace(0.05, 3.2, 13)][:, None]


@dataclass(frozen=True)
class Errors:
    """One comparison's samples and residuals, as far as the correlation of errors needs them."""

    # Each sample's donor, and its value of what is tested.
    donors: IntArray
    tested: FloatArray
    # Samples × the conditions: the root of each one's share of the sample's rows.
    make_up: sparse.coo_array
    # The effect's unit vector, and a basis of the residuals.
    effect: FloatArray
    basis: FloatArray
    # Samples × the genes that are kept, in units of the gene's SD, and 0 where it wasn't tested.
    residuals: NDArray[np.float32]
    # For all genes.
    is_tested: BoolArray


def between_all(errors: Sequence[Errors], sampled: slice, has_slopes: bool) -> FloatArray:
    """3 × comparisons × comparisons, from the `sampled` genes.

    The three are the errors' correlation, or NaN for a pair with no donor in common; the residuals'
    mean product; and what that would be at ρ = 1.
    """
    pairs = np.empty((3, len(errors), len(errors)))
    for (a, one), (b, other) in combinations_with_replacement(enumerate(errors), 2):
        is_same = one.donors[:, None] == other.donors
        if has_slopes:
            is_same &= one.tested[:, None] == other.tested
        overlap = sparse.csr_array((one.make_up @ other.make_up.T).multiply(is_same))
        both = (one.is_tested & other.is_tested)[sampled]
        pairs[:, a, b] = pairs[:, b, a] = _between(one, other, overlap, both)
    return pairs


def _between(
    one: Errors, other: Errors, overlap: sparse.csr_array, both: BoolArray
) -> tuple[float, float, float]:
    vectors = other.basis[:, :: 1 + other.basis.shape[1] // _MOST_VECTORS]
    at_rho_1 = np.sum((one.basis.T @ (overlap @ vectors)) ** 2)
    at_rho_1 *= other.basis.shape[1] / vectors.shape[1]
    first, second = (each.residuals[:, both].astype(np.float64) for each in (one, other))
    variances = np.sum(first**2) / one.basis.shape[1], np.sum(second**2) / other.basis.shape[1]
    if both.sum() < _FEWEST_GENES or at_rho_1 < 1e-8 or not min(variances) > 0:
        return np.nan, 0.0, at_rho_1
    product = np.sum(first * (overlap @ second))
    rho = product / at_rho_1 / np.sqrt(np.prod(variances))
    return (
        np.clip(rho * one.effect @ (overlap @ other.effect), -1, 1),
        product / both.sum(),
        at_rho_1,
    )


def common_errors(errors: Sequence[Errors], pairs: FloatArray, sums: Sequence[Any]) -> FloatArray:
    """How much more error than is usual each gene has in all comparisons at once, in squared se.

    A few genes differ between donors in every cell type, as with a genotype, and chance imbalance
    in those would pass for a shared effect. `sums` has each sample's residuals, added over the
    comparisons. Their sum of squares is (usual + slope × common error) × χ²(df) / df. The common
    errors' distribution is learned from all genes, and a gene is never given less than the usual.
    """
    is_tested = np.array([one.is_tested for one in errors])
    genes = np.flatnonzero(is_tested.sum(axis=0) > 1)
    groups = is_tested[:, genes].astype(float)
    usual, slope = (np.sum(groups * (one @ groups), axis=0) for one in pairs[1:])
    df = (np.diag(pairs[2]) @ groups) ** 2 / slope
    genes, usual, slope, df = (one[usual > 0] for one in (genes, usual, slope, df))
    scatter = np.sum([row[genes] ** 2 for row in sums], axis=0).astype(float)
    variance = np.maximum(usual + slope * _COMMON_ERRORS, usual / 10)
    likelihood = -df / 2 * (np.log(variance) + scatter / variance)
    scale_rows(likelihood)
    fit, common = fit_weights(likelihood), np.zeros(is_tested.shape[1])
    common[genes] = np.maximum((fit.weights * _COMMON_ERRORS[:, 0]) @ likelihood / fit.density, 0)
    # More digits would only cost a matrix inverse for each gene.
    return common.round(2)
