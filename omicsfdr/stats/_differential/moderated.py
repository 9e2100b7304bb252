"""Moderated t and F tests across samples (Smyth 2004), with voom weights (Law et al. 2014)."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from omicsfdr.stats._differential.counts import depth_bias, effective_sizes, log_cpm, steady_genes
from omicsfdr.stats._differential.linear import Design, consensus_correlation, fit_linear
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray
from omicsfdr.stats._numerics.regression import natural_spline, quantile_knots

_trigamma = partial(special.zeta, 2)


def _trigamma_inverse(value: float) -> float:
    """Newton's method on 1 / trigamma, which is convex and nearly straight.

    A general root finder would need scipy.optimize, which is slow to import.
    """
    root, step = 0.5 + 1 / value, np.inf
    while abs(step) > 1e-10 * root:
        trigamma, slope = _trigamma(root), special.polygamma(2, root)
        step = trigamma * (1 - trigamma / value) / slope
        root += step
    return float(root)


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
    if len(variance) < 3:
        return variance, df
    trend, prior_df = fit_variance_prior(variance, df, basis)
    if prior_df == np.inf:
        return np.exp(trend), np.full(len(variance), df.sum())
    posterior = (prior_df * prior_variance(trend, prior_df) + df * variance) / (prior_df + df)
    return posterior, np.minimum(df + prior_df, df.sum())


def prior_variance(trend: FloatArray, prior_df: float) -> FloatArray:
    """The scale of the prior whose log variances have this mean."""
    return np.exp(trend + special.digamma(prior_df / 2) - np.log(prior_df / 2))


def fit_variance_prior(
    variance: FloatArray, df: FloatArray, basis: FloatArray | None = None
) -> tuple[FloatArray, float]:
    """The mean log of the true variances, and the prior's degrees of freedom."""
    genes = len(variance)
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
    return trend, np.inf if excess < 1e-8 else 2 * _trigamma_inverse(excess)


_LOWESS_SPAN = 0.5
# With fewer genes, the trend would run through their own noise.
_FEWEST_FOR_A_TREND = 20


def voom_weights(values: FloatArray, sizes: FloatArray, design: Design) -> FloatArray | None:
    """Inverse variances of samples × genes of log counts per million, or None with no trend.

    Any correlation in the design must be 0, so that its residuals are plain differences.
    """
    from statsmodels.nonparametric.smoothers_lowess import lowess

    fit = fit_linear(values, design)
    to_log_count = np.log2((sizes[:, None] + 1) / 1e6)
    level = values.mean(axis=0) + to_log_count.mean()
    if len(np.unique(level[fit.scatter > 0])) < _FEWEST_FOR_A_TREND:
        return None
    root_sd = (fit.scatter / fit.df) ** 0.25
    with np.errstate(divide="ignore", invalid="ignore"):
        levels, trend = lowess(root_sd, level, frac=_LOWESS_SPAN, delta=0.01 * np.ptp(level)).T
    if not (trend > 0).all():
        return None
    # The trend is straight between its hundred or so anchors, and a short table is searched faster.
    levels, first = np.unique(levels, return_index=True)
    slope = np.diff(trend[first]) / np.diff(levels)
    is_anchor = np.r_[True, np.abs(np.diff(slope)) > 1e-9, True]
    root_sd = np.interp(
        values - fit.residuals + to_log_count, levels[is_anchor], trend[first][is_anchor]
    )
    return 1 / np.square(np.square(root_sd))


def flattened_weights(weights: FloatArray, values: FloatArray, design: Design) -> FloatArray:
    """Even out the weights of genes that vary more than the trend says, and keep their mean.

    That excess is biological, so depth doesn't reduce it. Left as they are, the weights would let a
    few deep samples decide, with too small a standard error.
    """
    fit = fit_linear(values, design, weights)
    variance = moderate(fit.scatter / fit.df, fit.df)[0]
    mean = weights.mean(axis=0)
    flattened = 1 / (1 / weights + np.maximum(variance / np.median(variance) - 1, 0) / mean)
    return flattened * (mean / flattened.mean(axis=0))


@dataclass(frozen=True)
class SampleFit:
    """Each gene's effect, with NaN where it has too few values. Matrices are samples × genes."""

    design: Design
    values: FloatArray
    weights: FloatArray | None
    effect: FloatArray
    # The standard error for a residual SD of 1, the moderated SD, and its degrees of freedom.
    unit_se: FloatArray
    sd: FloatArray
    df: FloatArray
    # The mean log2 value.
    level: FloatArray
    # Whitened, and 0 where the value is missing.
    residuals: FloatArray
    residual_df: FloatArray
    # For counts: each sample's effective library size.
    sizes: FloatArray | None = None
    # Whether the variances were moderated toward a trend in the level.
    has_trend: bool = True
    # What a test's 1 / df gains, where a small group's own variance is much of the effect's.
    doubt: float = 0.0

    @property
    def se(self) -> FloatArray:
        return self.unit_se * self.sd

    def test_df(self, df: FloatArray) -> FloatArray:
        """The degrees of freedom of a test whose variance has `df`."""
        return df / (1 + self.doubt * df)

    def rotation(self) -> tuple[FloatArray, FloatArray]:
        """`Design.rotation`, at the samples' typical weights."""
        return self.design.rotation(self.typical_weights())

    def typical_weights(self) -> FloatArray:
        """Each sample's weight relative to the others, on average over the genes."""
        if self.weights is None:
            return np.ones(len(self.values))
        return np.mean(self.weights / self.weights.mean(axis=0), axis=1)

    def coordinates(self) -> tuple[FloatArray, FloatArray]:
        """Each gene's effect and its residual coordinates, which are exchangeable under the null.

        All genes share one basis. That is exact only without weights and missing values, so each
        gene's coordinates are scaled to keep its residual variance.
        """
        rotated = self.rotation()[1].T @ self.residuals
        with np.errstate(divide="ignore", invalid="ignore"):
            variance = np.sum(self.residuals**2, axis=0) / self.residual_df
            scale = np.sqrt(variance / np.mean(rotated**2, axis=0))
        return self.effect / self.unit_se, rotated * np.where(np.isfinite(scale), scale, 0)

    def with_variances(self, relative: FloatArray) -> "SampleFit":
        """The fit again, where each sample has so many times the variance that it was given."""
        weights = np.ones_like(self.values) if self.weights is None else self.weights
        weights = weights / relative[:, None]
        refit = fit_logs(self.values, self.design, weights, has_trend=self.has_trend)
        return replace(refit, sizes=self.sizes, doubt=self.doubt)

    def of_term(self, column: int) -> tuple[FloatArray, FloatArray]:
        """Each gene's coefficient of any column of the design, and its standard error."""
        order = np.roll(np.arange(self.design.columns.shape[1]), -1 - column)
        design = replace(self.design, columns=self.design.columns[:, order])
        fit = fit_linear(self.values, design, self.weights)
        return fit.effect, fit.unit_se * self.sd

    def standardized_residuals(self) -> FloatArray:
        return self.residuals / np.where(self.sd > 0, self.sd, np.nan)


def fit_counts(
    counts: FloatArray,
    totals: FloatArray,
    design: Design,
    *,
    are_all_genes: bool = True,
    is_missing: BoolArray | None = None,
) -> SampleFit:
    """Fit samples × genes of counts, whose `totals` include the genes that were filtered out.

    Among genes that were chosen as variable, most may change, so they can't correct the totals.
    """
    sizes = totals
    if are_all_genes:
        sizes = effective_sizes(counts[:, steady_genes(counts, totals)], totals)
    values = log_cpm(counts, sizes)
    weights = voom_weights(values, sizes, design)
    values -= depth_bias(counts, sizes)
    if weights is not None:
        weights = flattened_weights(weights, values, design)
    if is_missing is not None:
        values[is_missing] = np.nan
    return replace(fit_logs(values, design, weights, has_trend=weights is None), sizes=sizes)


def fit_logs(
    values: FloatArray, design: Design, weights: FloatArray | None = None, *, has_trend: bool = True
) -> SampleFit:
    """Fit samples × genes of log2 values. Any correlation in the design is estimated afresh.

    Variances are moderated toward a trend in the level, unless voom's weights have taken that out.
    """
    if design.correlation is not None:
        design = replace(design, correlation=consensus_correlation(values, design, weights))
    fit = fit_linear(values, design, weights)
    with np.errstate(invalid="ignore"):
        level = np.nansum(values, axis=0) / np.sum(~np.isnan(values), axis=0)
    # A row of zeros says nothing of how genes vary, but would pass for a very precise one.
    is_constant = np.fmax.reduce(values) == np.fmin.reduce(values)
    known = (fit.df > 0) & ~is_constant
    variance, df = np.where(is_constant & (fit.df > 0), [0 * fit.df, fit.df], np.nan)
    if np.any(fit.scatter[known] > 0):
        variance[known], df[known] = moderate(
            fit.scatter[known] / fit.df[known],
            fit.df[known],
            trend_basis(level[known]) if has_trend else None,
        )
    is_tested = np.isfinite(fit.effect) & np.isfinite(variance)
    effect, sd, df = np.where(is_tested, [fit.effect, np.sqrt(variance), df], np.nan)
    per_gene = effect, fit.unit_se, sd, df, level, fit.residuals, fit.df
    return SampleFit(design, values, weights, *per_gene, has_trend=has_trend)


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
    return statistic, special.fdtrc(terms, fit.test_df(fit.df), statistic)
