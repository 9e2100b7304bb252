"""Variances that borrow strength across genes (Smyth 2004)."""

from functools import partial

import numpy as np
from scipy import special
from scipy.optimize import brentq

from omicsfdr.stats._numerics._arrays import FloatArray
from omicsfdr.stats._numerics._splines import natural_spline, quantile_knots

_trigamma = partial(special.zeta, 2)


def trend_basis(level: FloatArray) -> FloatArray:
    """The smooth functions of the genes' mean log expression that a prior variance may follow."""
    genes = len(level)
    return natural_spline(level, quantile_knots(level, 1 + (genes >= 6) + (genes >= 30)))


def moderate(
    variance: FloatArray, df: FloatArray, basis: FloatArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """Posterior variances and their df, under a scaled inverse χ² prior.

    The prior comes from the first two moments of the log variances, and follows any `trend_basis`.
    """
    genes = len(variance)
    if genes < 3:
        return variance, df
    floor = 1e-5 * (np.median(variance) or variance.mean())
    # Genes share a few values of df, and these special functions are slow.
    halves, which = np.unique(df / 2, return_inverse=True)
    bias = special.digamma(halves) - np.log(halves)
    log_variance = np.log(np.maximum(variance, floor)) - bias[which]
    if basis is None:
        basis = np.ones((genes, 1))
    coefficients, _, rank, _ = np.linalg.lstsq(basis, log_variance)
    trend = basis @ coefficients
    sampling_part = _trigamma(halves)[which].mean()
    excess = np.sum((log_variance - trend) ** 2) / (genes - rank) - sampling_part
    if excess < 1e-8:
        return np.exp(trend), np.full(genes, df.sum())
    prior_df = 2 * brentq(lambda half: _trigamma(half) - excess, 1e-4, 1e9)
    prior_variance = np.exp(trend + special.digamma(prior_df / 2) - np.log(prior_df / 2))
    posterior = (prior_df * prior_variance + df * variance) / (prior_df + df)
    return posterior, np.minimum(df + prior_df, df.sum())
