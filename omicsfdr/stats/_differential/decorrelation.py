"""Effects with the chance part of the correlation between genes taken out.

Chance parts the groups mostly along the first principal component of the residuals. A broad
response shows on the others too, and apart from all of them, so the variance that lies there is
the evidence. `docs/decorrelation.md` states the method, its sources and its limits.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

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


def _principal_components(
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


def _rotate_at_random(spectrum: FloatArray, main: int) -> Chance:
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


# Up to the first quantile of chance a difference is chance, and from the second it is a response.
_CHANCE, _RESPONSE = 0.95, 0.995
# With more residual degrees of freedom, chance on the many components can hide a response that
# shows apart from them all. With fewer, a second look would add only false alarms.
_LARGE_STUDY = 20
# The rotations take the residuals' spectrum for exact. This SD, in logs, allows for its error.
_SPECTRUM_ERROR = 0.1
# Chance and a few changed genes seldom give this many times the usual variance.
_BROAD = 2
# The same two bounds for the leading slope alone, as p-values. Real samples have heavy tails on
# that component, so they are far stricter.
_SLOPE_CHANCE, _SLOPE_RESPONSE = 1e-3, 1e-4


def _weigh_response(
    slopes: FloatArray,
    trimmed_noise: float,
    pca: PrincipalComponents,
    chance: Chance,
    slope_variance: FloatArray,
) -> tuple[float, FloatArray]:
    """The weight of a response, from 0 to 1, and the share of each component's slope to keep."""
    along = pca.variances * slopes**2
    seen = float(along[1:].sum()) + trimmed_noise
    by_chance = chance.slopes[:, 1:] ** 2 @ pca.variances[1:] + chance.noise
    error = special.ndtri((np.arange(len(by_chance)) + 0.5) / len(by_chance)) * _SPECTRUM_ERROR
    looks = [(seen, by_chance)]
    if len(pca.spectrum) > _LARGE_STUDY:
        looks.append((trimmed_noise, chance.noise))
    broad = max(
        _log_ramp(variance, *np.quantile(usual * np.exp(error), [_CHANCE, _RESPONSE]))
        for variance, usual in looks
    )

    # The weight is a share of variance, so its root is the share of a slope.
    kept = np.full(len(along), np.sqrt(broad))
    # A response is believed to hold no more variance on the leading component than it shows off it.
    believed = slope_variance[0] * pca.variances[0] + max(seen - _BROAD * by_chance.mean(), 0)
    kept[0] *= np.sqrt(believed / max(along[0], believed))

    score = abs(slopes[0]) / np.sqrt(slope_variance[0])
    bounds = -special.stdtrit(len(pca.spectrum) - 2, np.array([_SLOPE_CHANCE, _SLOPE_RESPONSE]) / 2)
    on_the_first = _log_ramp(score, *bounds)
    return max(broad, on_the_first), np.maximum(kept, np.sqrt(on_the_first))


def _log_ramp(value: float, low: float, high: float) -> float:
    """Where a value lies from 0 at `low` to 1 at `high`, on a log scale."""
    return float(np.log(np.clip(value, low, high) / low) / np.log(high / low))


# With less, the components say next to nothing of how far chance can go.
FEWEST_DF = 3
FEWEST_GENES = 100
_ROBUST_STEPS = 6
# A gene this many median errors from the regression, about two SDs, has half the weight.
_HALF_WEIGHT = 3
# A gene stands out on its own if noise reaches as far in no more than this share of genes.
_OUTLYING = 0.01
_TRIMMING_STEPS = 3
# Noise that seems to be below this quantile of chance is taken for luck, and raised to it.
_LEAST_NOISE = 0.1


@dataclass(frozen=True)
class Decorrelated:
    """Each gene's adjusted effect, with t noise on `df`, and what was found on each component."""

    effect: FloatArray
    se: FloatArray
    df: FloatArray
    pca: PrincipalComponents
    # How far the groups differ along each main component.
    slopes: FloatArray
    # From 0, where the groups differ as chance would have it, to 1, where the response is broad.
    response: float


def decorrelate(
    effect: FloatArray,
    residuals: FloatArray,
    residual_df: FloatArray,
    level: FloatArray,
    plain_sd: FloatArray,
    plain_df: FloatArray,
) -> Decorrelated:
    """Adjust effects that, but for a real change, are exchangeable with each row of `residuals`.

    Those are coordinates × genes, and no gene's are all zero. `level` is the mean log expression.
    Where nothing is put down to chance, the result is the plain test's.
    """
    pca = _principal_components(residuals, residual_df, level)
    explained, slopes, error_sizes = _regress(effect / pca.sd, pca, level)
    noise, trimmed_noise = _noise_variances(error_sizes, float(np.median(pca.df)))
    chance = _rotate_at_random(pca.spectrum, len(explained))
    slope_variance = np.mean(chance.slopes**2, axis=0)
    slope_variance += noise / (len(effect) * pca.variances)
    response, kept = _weigh_response(slopes, trimmed_noise, pca, chance, slope_variance)

    # What stays of a slope may be chance after all, and widens the genes that load on it.
    whole = slope_variance @ pca.loadings**2
    left = (kept**2 * slope_variance) @ pca.loadings**2
    # A gene that is missing from some samples has a slope of its own, which isn't known.
    left += (1 - residual_df / len(residuals)) * (whole - left)

    # A broad response swells the noise that is seen, so there the plain test's variance is scaled.
    usual_noise = chance.noise.mean()
    if_response = plain_sd**2 * (usual_noise + left) / (usual_noise + whole)
    if_chance = pca.sd**2 * (max(noise, np.quantile(chance.noise, _LEAST_NOISE)) + left)
    return Decorrelated(
        effect - pca.sd * ((1 - kept) @ explained),
        np.sqrt(response * if_response + (1 - response) * if_chance),
        response * plain_df + (1 - response) * pca.df,
        pca,
        slopes,
        response,
    )


def _regress(
    t: FloatArray, pca: PrincipalComponents, level: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Regress t on the loadings across genes, robustly, so that real effects have little pull.

    Gives each component's part of each gene's t, its overall slope, and the size of each error.
    Slopes vary with the rank of expression, since counting noise dilutes the components in weak
    genes.
    """
    ordered = np.sort(level)
    rank = np.searchsorted(ordered, level) / len(level) - 0.5
    columns = np.vstack([pca.loadings, pca.loadings * rank])
    errors = t
    for _ in range(_ROBUST_STEPS):
        typical = np.median(np.abs(errors)) or 1.0
        weighted = columns / (1 + (errors / (_HALF_WEIGHT * typical)) ** 2)
        coefficients = np.linalg.lstsq(weighted @ columns.T, weighted @ t)[0]
        errors = t - coefficients @ columns
    middle, trend = coefficients.reshape(2, -1, 1)
    explained = (middle + trend * rank) * pca.loadings
    slopes = np.sum(explained * pca.loadings, axis=1) / np.sum(pca.loadings**2, axis=1)
    return explained, slopes, np.abs(errors) / np.sqrt(1 - len(columns) / len(t))


def _noise_variances(sizes: FloatArray, df: float) -> tuple[float, float]:
    """The squared scale of t errors, by their median size: of all, and without the outlying."""
    scale = trimmed = np.median(sizes) / special.stdtrit(df, 0.75)
    reach, median = special.stdtrit(df, [1 - _OUTLYING / 2, 0.75 - _OUTLYING / 4])
    for _ in range(_TRIMMING_STEPS):
        trimmed = np.median(sizes[sizes <= reach * trimmed]) / median
    return float(scale**2), float(trimmed**2)
