"""The principal components of the residuals, and how far chance parts the groups along them."""

from dataclasses import dataclass

import numpy as np

from omicsfdr.stats._differential.moderated import moderate, trend_basis
from omicsfdr.stats._numerics.arrays import FloatArray

# A component is a main one if it holds this share of the variance, or more than the average
# component. The many minor components of a large study average out as noise does, and regressing on
# them takes away real responses that differ in strength between samples.
_MAIN_SHARE = 0.02
_MOST_COMPONENTS = 30
# Each component has two coefficients, and ten genes to a coefficient keep the regression steady.
_GENES_PER_COMPONENT = 20
# Components and variances depend on each other. They settle within this many rounds.
_PCA_ROUNDS = 5
# Copied samples, or fewer genes than samples, leave components with no variance at all.
_LEAST_VARIANCE = 1e-3


@dataclass(frozen=True)
class PrincipalComponents:
    """The principal components of the residuals, largest first."""

    # The variance along every component, main or minor. Its mean is 1.
    spectrum: FloatArray
    # Residual coordinates × main components.
    directions: FloatArray
    # Main components × genes, in units of each gene's `sd`.
    loadings: FloatArray
    # Each gene's moderated SD, with the main components weighted down to the others, and its df.
    sd: FloatArray
    df: FloatArray

    @property
    def variances(self) -> FloatArray:
        """The variance along each main component."""
        return self.spectrum[: len(self.loadings)]


def principal_components(
    residuals: FloatArray, residual_df: FloatArray, level: FloatArray
) -> PrincipalComponents:
    """Find the components of residual coordinates × genes, giving each gene the same say.

    A gene that loads on a large component has a large but poorly known variance. Dividing each by
    its own variance restores the gene's degrees of freedom, as in Tyler's (1987) scatter matrix.
    """
    size, genes = residuals.shape
    total = np.einsum("ag,ag->g", residuals, residuals)
    basis = trend_basis(level)
    variance, df = moderate(total / size, residual_df, basis)
    for _ in range(_PCA_ROUNDS):
        scaled = residuals / np.sqrt(variance)
        spectrum, directions = np.linalg.eigh(scaled @ scaled.T)
        spectrum = np.maximum(spectrum[::-1] / spectrum.mean(), _LEAST_VARIANCE)
        is_main = spectrum >= min(_MAIN_SHARE * size, 1)
        main = min(np.count_nonzero(is_main), _MOST_COMPONENTS, genes // _GENES_PER_COMPONENT)
        directions = directions[:, ::-1][:, :main]
        along = directions.T @ residuals
        squares = (1 / spectrum[:main]) @ along**2
        if main < size:
            squares += np.maximum(total - np.sum(along**2, axis=0), 0) / spectrum[main:].mean()
        variance, df = moderate(squares / size, residual_df, basis)
    return PrincipalComponents(
        spectrum, directions, along / np.sqrt(variance), np.sqrt(variance), df
    )


# Enough to fix the quantiles of the noise to a fraction of a percent.
_ROTATIONS = 2000


@dataclass(frozen=True)
class Chance:
    """The regression of an effect on the main components, in random splits with no real effect."""

    # Splits × main components, without their signs.
    slopes: FloatArray
    # The variance that the regression leaves, in each split.
    noise: FloatArray


def rotate_at_random(spectrum: FloatArray, main: int) -> Chance:
    """Let random directions among the samples play the effect, and the rest the residuals.

    The seed is fixed, so the result depends on the spectrum alone.
    """
    size = len(spectrum)
    # The effect and the residuals have one component more than the residuals, of interlacing
    # variances.
    steps = np.linspace(0, size - 1, size + 1)
    variances = np.exp(np.interp(steps, np.arange(size), np.log(spectrum)))
    shares = np.random.default_rng(0).dirichlet(np.full(size + 1, 0.5), _ROTATIONS)
    # Merging the minor components keeps the matrices small, however many samples there are.
    starts = np.arange(min(main + 2, size + 1))
    parts = np.add.reduceat(shares * variances, starts, axis=1)
    shares = np.add.reduceat(shares, starts, axis=1)
    variances, effect = parts / shares, np.sqrt(parts)

    # Taking the effect away changes the variances by rank one, so the residuals' components, and
    # the slopes on them, follow from their variances alone (Golub 1973). Equal variances give no
    # slope.
    rest = variances[:, None] * np.eye(len(starts)) - effect[:, :, None] * effect[:, None]
    spectra = np.linalg.eigvalsh(rest)[:, ::-1][:, :main]
    with np.errstate(divide="ignore"):
        closeness = 1 / (variances[:, None] - spectra[:, :, None]) ** 2
    slopes = 1 / (spectra * np.sqrt(np.einsum("sai,si->sa", closeness, shares)))
    return Chance(slopes, parts.sum(axis=1) - np.sum(slopes**2 * spectra, axis=1))
