"""The axes along which samples vary, in many genes at once, around a fitted design."""

from dataclasses import dataclass

import numpy as np

from omicsfdr.stats._differential._moderated import moderate, trend_basis
from omicsfdr.stats._numerics._arrays import FloatArray

# An axis is a main one if it holds this share of the variance, or more than the average axis. The
# many minor axes of a large study average out as noise does, and regressing on them takes away
# real responses that differ in strength between samples.
_MAIN_SHARE = 0.02
_MOST_AXES = 30
# Each axis has two coefficients, and ten genes to a coefficient keep the regression steady.
_GENES_PER_AXIS = 20
# Axes and variances depend on each other. They settle within this many rounds.
_ROUNDS = 5
# Copied samples, or fewer genes than samples, leave axes with no variance at all.
_LEAST_VARIANCE = 1e-3


@dataclass(frozen=True)
class Axes:
    """The principal axes of the residuals, largest first."""

    # The variance along every axis, main or minor. Its mean is 1.
    spectrum: FloatArray
    # Residual coordinates × main axes.
    directions: FloatArray
    # Main axes × genes, in units of each gene's `sd`.
    loadings: FloatArray
    # Each gene's moderated SD, with the main axes weighted down to the others, and its df.
    sd: FloatArray
    df: FloatArray

    @property
    def variances(self) -> FloatArray:
        """The variance along each main axis."""
        return self.spectrum[: len(self.loadings)]


def find_axes(residuals: FloatArray, residual_df: FloatArray, level: FloatArray) -> Axes:
    """Find the axes of residual coordinates × genes, giving each gene the same say.

    A gene that follows a large axis has a large but poorly known variance. Dividing each axis by
    its own variance restores the gene's degrees of freedom, as in Tyler's (1987) scatter matrix.
    """
    size, genes = residuals.shape
    total = np.einsum("ag,ag->g", residuals, residuals)
    basis = trend_basis(level)
    variance, df = moderate(total / size, residual_df, basis)
    for _ in range(_ROUNDS):
        scaled = residuals / np.sqrt(variance)
        spectrum, directions = np.linalg.eigh(scaled @ scaled.T)
        spectrum = np.maximum(spectrum[::-1] / spectrum.mean(), _LEAST_VARIANCE)
        is_main = spectrum >= min(_MAIN_SHARE * size, 1)
        main = min(np.count_nonzero(is_main), _MOST_AXES, genes // _GENES_PER_AXIS)
        directions = directions[:, ::-1][:, :main]
        along = directions.T @ residuals
        squares = (1 / spectrum[:main]) @ along**2
        if main < size:
            squares += np.maximum(total - np.sum(along**2, axis=0), 0) / spectrum[main:].mean()
        variance, df = moderate(squares / size, residual_df, basis)
    return Axes(spectrum, directions, along / np.sqrt(variance), np.sqrt(variance), df)
