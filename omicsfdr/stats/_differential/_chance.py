"""How far two groups differ along the axes by chance."""

from dataclasses import dataclass

import numpy as np

from omicsfdr.stats._numerics._arrays import FloatArray

# Enough to fix the quantiles of the noise to a fraction of a percent.
_ROTATIONS = 2000


@dataclass(frozen=True)
class Chance:
    """What regressing an effect on the main axes gives, in random splits with no real effect."""

    # Splits × main axes, without their signs.
    slopes: FloatArray
    # The variance that the regression leaves, in each split.
    noise: FloatArray


def rotate_at_random(spectrum: FloatArray, main: int) -> Chance:
    """Let random directions among the samples play the effect, and the rest the residuals.

    The seed is fixed, so the result depends on the spectrum alone.
    """
    size = len(spectrum)
    # The effect and the residuals have one axis more than the residuals, of interlacing variances.
    steps = np.linspace(0, size - 1, size + 1)
    variances = np.exp(np.interp(steps, np.arange(size), np.log(spectrum)))
    shares = np.random.default_rng(0).dirichlet(np.full(size + 1, 0.5), _ROTATIONS)
    # Merging the minor axes keeps the matrices small, however many samples there are.
    starts = np.arange(min(main + 2, size + 1))
    parts = np.add.reduceat(shares * variances, starts, axis=1)
    shares = np.add.reduceat(shares, starts, axis=1)
    variances, effect = parts / shares, np.sqrt(parts)

    # Taking the effect away changes the variances by rank one, so the residuals' axes, and the
    # slopes on them, follow from their variances alone (Golub 1973). Equal variances give no slope.
    rest = variances[:, None] * np.eye(len(starts)) - effect[:, :, None] * effect[:, None]
    spectra = np.linalg.eigvalsh(rest)[:, ::-1][:, :main]
    with np.errstate(divide="ignore"):
        closeness = 1 / (variances[:, None] - spectra[:, :, None]) ** 2
    slopes = 1 / (spectra * np.sqrt(np.einsum("sai,si->sa", closeness, shares)))
    return Chance(slopes, parts.sum(axis=1) - np.sum(slopes**2 * spectra, axis=1))
