"""Estimate from the samples' residuals how a gene's errors correlate between comparisons.

Let M say whether each sample of one comparison is the same material as each of another: the same
donor in the same group, be it in another cell type. Their errors are taken to correlate by ρ M. The
residuals give ρ, over all genes, and the effects' errors then correlate by ρ uᵀ M v, where u and v
weigh the samples in the two effects. True effects play no part, as they would in z-scores.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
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

    # Each sample's donor, its value of what is tested, and its condition.
    donors: IntArray
    tested: FloatArray
    conditions: IntArray
    # The effect's unit vector, and a basis of the residuals.
    effect: FloatArray
    basis: FloatArray
    # Samples × the genes that are kept, in units of the gene's SD, and 0 where it wasn't tested.
    residuals: NDArray[np.float32]
    # For all genes.
    is_tested: BoolArray


def between_all(errors: Sequence[Errors], sampled: slice, has_slopes: bool) -> FloatArray:
    """3 × comparisons × comparisons, from the `sampled` genes.

    The three are the errors' correlation, which is 0 for a pair with no donor in common, and NaN if
    it can't be told; the residuals' mean product; and what that would be at ρ = 1.
    """
    is_tested = np.array([one.is_tested[sampled] for one in errors], float)
    squares = [np.square(one.residuals, dtype=float).sum(0) / one.basis.shape[1] for one in errors]
    # Over the genes that both of a pair tested: their number, and the variance in the first.
    genes, variances = is_tested @ is_tested.T, np.array(squares) @ is_tested.T
    products, at_rho_1, along_effects = np.empty((3, len(errors), len(errors)))
    materials, is_disjoint = _materials(errors, has_slopes), np.zeros(products.shape, bool)
    for b, other in enumerate(errors):
        to_other, residuals = materials[b].T.tocsr(), other.residuals.astype(float)
        vectors = other.basis[:, :: 1 + other.basis.shape[1] // _MOST_VECTORS]
        each_stands_for = other.basis.shape[1] / vectors.shape[1]
        for a, one in enumerate(errors[: b + 1]):
            overlap, pair = materials[a] @ to_other, ([a, b], [b, a])
            is_disjoint[pair] = not overlap.nnz
            products[pair] = np.sum(one.residuals * (overlap @ residuals))
            at_rho_1[pair] = np.sum((one.basis.T @ (overlap @ vectors)) ** 2) * each_stands_for
            along_effects[pair] = one.effect @ (overlap @ other.effect)

    spread = np.sqrt(variances * variances.T)
    is_known = (genes >= _FEWEST_GENES) & (at_rho_1 >= 1e-8) & (spread > 0)
    rho = products / np.where(is_known, at_rho_1 * spread, np.nan)
    mean_products = products / np.where(is_known, genes, np.inf)
    correlation = np.where(is_disjoint, 0, np.clip(rho * along_effects, -1, 1))
    return np.array([correlation, mean_products, at_rho_1])


def _materials(errors: Sequence[Errors], has_slopes: bool) -> list[sparse.csr_array]:
    """Each comparison's samples × every donor in every condition. M is the product of two."""
    keys = np.hstack([[one.donors, one.tested * has_slopes, one.conditions] for one in errors])
    materials = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
    stacked = sparse.csr_array((np.ones(len(materials)), (np.arange(len(materials)), materials)))
    edges = np.cumsum([0, *(len(one.donors) for one in errors)])
    return [stacked[start:stop] for start, stop in pairwise(edges)]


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
