"""A moderated F test of several coefficients at once (Smyth 2004, section 7)."""

from dataclasses import replace

import numpy as np
from scipy import special

from omicsfdr.stats._differential._linear import Design, fit_linear
from omicsfdr.stats._differential._model import SampleFit
from omicsfdr.stats._numerics._arrays import FloatArray


def without_effects(design: Design, terms: int) -> Design:
    """The design under the null hypothesis, in which its last `terms` columns explain nothing."""
    is_kept = np.arange(design.columns.shape[1]) < design.columns.shape[1] - terms
    return replace(design, columns=design.columns * is_kept)


def moderated_f(fit: SampleFit, terms: int) -> tuple[FloatArray, FloatArray]:
    """Each gene's F and p-value. They are NaN where missing values hide any of the terms."""
    null = fit_linear(fit.values, without_effects(fit.design, terms), fit.weights)
    explained = np.maximum(null.scatter - np.sum(fit.residuals**2, axis=0), 0)
    variance = np.where((null.df - fit.residual_df == terms) & (fit.sd > 0), fit.sd**2, np.nan)
    statistic = explained / terms / variance
    return statistic, special.fdtrc(terms, fit.df, statistic)
