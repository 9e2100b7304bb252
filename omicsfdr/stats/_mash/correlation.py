"""The correlation of errors between groups: estimate it, and regularise it."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from omicsfdr._utils.messages import inform
from omicsfdr.stats._numerics.arrays import FloatArray

# Below this, a z-score is taken for noise.
_SMALL_Z = 2.0
# A pair of groups with few genes in common counts as having this many more, all uncorrelated.
_PRIOR_GENES = 10
# One correlation serves all genes, so it is never exact enough for an eigenvalue below this.
_SINGULAR_IF_ESTIMATED = 0.05
# One that the user gave is believed until next to nothing is left of an eigenvalue.
_SINGULAR_IF_GIVEN = 5e-4
# In simulations where each gene's correlation strays from the estimate, as its variance in each
# group does, believing eigenvalues below this gave false calls by the hundred.
_LEAST_IF_ESTIMATED = 0.5
# On this many degrees of freedom, the tails of t gain half as much from an eigenvalue below 1.
_HALF_GAIN_DF = 4


def correlation_of_small_z(z: FloatArray) -> FloatArray:
    """For each pair of groups, the correlation among genes with a small z in both.

    Keeping only small z-scores weakens a correlation, from 0.5 to 0.41, which is undone here. Weak
    effects that the groups share count as error, so the estimate errs toward sharing less.
    """
    is_small = (np.abs(z) < _SMALL_Z).astype(float)
    small = np.where(is_small, z, 0)
    squares = (small**2).T @ is_small + _PRIOR_GENES
    correlation = np.interp(small.T @ small / np.sqrt(squares * squares.T), *_truncation_curve())
    np.fill_diagonal(correlation, 1)
    return nearest_correlation(correlation)


@cache
def _truncation_curve() -> tuple[FloatArray, FloatArray]:
    """The correlation of two standard normals when both are small, and their true one."""
    nodes, weights = np.polynomial.legendre.leggauss(64)
    x, y = np.meshgrid(_SMALL_Z * nodes, _SMALL_Z * nodes)
    rho = np.linspace(-0.99, 0.99, 67)[:, None, None]
    mass = np.outer(weights, weights) * np.exp((2 * rho * x * y - x**2 - y**2) / (2 - 2 * rho**2))
    seen = np.sum(mass * x * y, axis=(1, 2)) / np.sum(mass * x**2, axis=(1, 2))
    return np.r_[-1, seen, 1], np.r_[-1, rho.ravel(), 1]


def correlation_of_design(sizes: Sequence[tuple[int, int]], *, against_rest: bool) -> FloatArray:
    """Given the cells in each group and in its reference, if each cell is as noisy as any other."""
    own, other = np.transpose(sizes)
    if against_rest:
        # Each comparison is a multiple of its group's departure from the mean of all.
        correlation = -np.sqrt(np.outer(own / other, own / other))
    else:
        from_reference = np.sqrt(own / (own + other))
        correlation = np.outer(from_reference, from_reference)
    np.fill_diagonal(correlation, 1)
    return correlation


def nearest_correlation(pairwise: FloatArray) -> FloatArray:
    """Estimates made pair by pair may contradict each other; drop their negative eigenvalues."""
    return _with_eigenvalues(pairwise, lambda values: np.maximum(values, 0))[0]


def regularized(
    correlation: FloatArray, df: float, *, is_estimated: bool
) -> tuple[FloatArray, FloatArray]:
    """Add error to combinations of groups that would seem more exact than they are.

    Groups that are each set against the rest sum to about zero, errors included. Taken at its word,
    their singular correlation would make the least departure from that a certain effect. Such a
    combination gets the error that independent groups would give it, and none ever loses any.

    Returns the new correlation, and the factor by which each group's se grows.
    """
    singular = _SINGULAR_IF_ESTIMATED if is_estimated else _SINGULAR_IF_GIVEN
    least = _LEAST_IF_ESTIMATED if is_estimated else 0.0
    if np.linalg.eigvalsh(correlation)[0] < 2 * singular:
        inform(
            "singular correlation",
            "Some groups' errors follow from the others', as when each is set against the rest. "
            "That is never exact, so mash adds error to allow for it.",
        )

    def raised(values: FloatArray) -> FloatArray:
        # From whole at the bound to nothing at twice it, so that results change smoothly.
        as_independent = np.clip(2 - values / singular, 0, 1)
        values = np.maximum(values, np.maximum(as_independent, least))
        return np.maximum(values, values ** (1 / (1 + _HALF_GAIN_DF / df)))

    return _with_eigenvalues(correlation, raised)


def _with_eigenvalues(
    correlation: FloatArray, change: Callable[[FloatArray], FloatArray]
) -> tuple[FloatArray, FloatArray]:
    values, vectors = np.linalg.eigh(correlation)
    covariance = correlation + vectors * (change(values) - values) @ vectors.T
    sd = np.sqrt(np.diag(covariance))
    changed = (covariance + covariance.T) / 2 / np.outer(sd, sd)
    np.fill_diagonal(changed, 1)
    return changed, sd
