"""Moderated effects across samples, from log values or from counts."""

from dataclasses import dataclass, replace

import numpy as np

from omicsfdr.stats._differential._depth import depth_bias
from omicsfdr.stats._differential._donors import consensus_correlation
from omicsfdr.stats._differential._linear import Design, fit_linear
from omicsfdr.stats._differential._moderated import moderate, trend_basis
from omicsfdr.stats._differential._normalization import effective_sizes, log_cpm, steady_genes
from omicsfdr.stats._differential._voom import precision_weights, tempered
from omicsfdr.stats._numerics._arrays import BoolArray, FloatArray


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

    @property
    def se(self) -> FloatArray:
        return self.unit_se * self.sd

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
    weights = precision_weights(values, sizes, design)
    values -= depth_bias(counts, sizes)
    if weights is not None:
        weights = tempered(weights, values, design)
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
    known = fit.df > 0
    variance, df = np.full((2, len(level)), np.nan)
    if np.any(fit.scatter[known] > 0):
        variance[known], df[known] = moderate(
            fit.scatter[known] / fit.df[known],
            fit.df[known],
            trend_basis(level[known]) if has_trend else None,
        )
    is_tested = np.isfinite(fit.effect) & np.isfinite(variance)
    effect, sd, df = np.where(is_tested, [fit.effect, np.sqrt(variance), df], np.nan)
    return SampleFit(
        design, values, weights, effect, fit.unit_se, sd, df, level, fit.residuals, fit.df
    )
