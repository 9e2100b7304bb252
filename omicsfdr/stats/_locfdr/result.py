"""The result of `locfdr`, with the power diagnostics of Efron (2005, section 5)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from omicsfdr._utils.arguments import as_number, check_choice
from omicsfdr._utils.messages import InputError
from omicsfdr.stats._locfdr.densities import (
    Histogram,
    fit_density,
    local_fdr,
    poisson_fit,
    polynomial,
)
from omicsfdr.stats._numerics.arrays import FloatArray, as_floats


@dataclass(frozen=True, eq=False, repr=False)
class LocfdrResult:
    """Local false discovery rates. Rows keep the input's order, with NaN where unusable.

    Standard errors assume independent genes, so for real data they are lower bounds.

    Attributes
    ----------
    z, lfdr, qvalue : numpy.ndarray
        Each row's z-score, its probability of being null, and the mean lfdr of all rows that are at
        least as convincing.
    null : str
        How the null was found.
    pi0, pi0_se : float
        The share of null rows, capped at 1.
    null_mean, null_mean_se, null_sd, null_sd_se : float
        The null distribution. For the split normal, `null_sd` is the mean of its two.
    null_sd_left, null_sd_right : float
        Its SD on each side.
    df : int
    basis : str
        The model of the log density.
    misfit : float
        How badly the smooth density fits the histogram. About 1 or less is good.
    bins : pandas.DataFrame
        For each bin: its midpoint `z`; its `count`, `smooth_count`, `null_count`, `nonnull_count`
        and `thinned_count`; `lfdr` and the tail-area rates `fdr_left` and `fdr_right`; and the
        standard errors of their logs, `log_lfdr_se`, `log_fdr_left_se` and `log_fdr_right_se`.
    beyond : numpy.ndarray
        How many rows lie too far to the left, and to the right, to be in a bin.

    Examples
    --------
    Would more replicates help? Efdr is the lfdr that a real effect can expect:

    >>> rng = np.random.default_rng(0)
    >>> fit = of.stats.locfdr(rng.normal(np.r_[rng.normal(2.5, 1, 1000), np.zeros(9000)]))
    >>> round(fit.efdr, 1), round(fit.projected_efdr(2), 1)
    (0.3, 0.1)
    """

    z: FloatArray
    lfdr: FloatArray
    qvalue: FloatArray
    null: str
    pi0: float
    pi0_se: float
    null_mean: float
    null_mean_se: float
    null_sd: float
    null_sd_se: float
    null_sd_left: float
    null_sd_right: float
    df: int
    basis: str
    misfit: float
    bins: pd.DataFrame
    beyond: FloatArray

    @property
    def fdr_left(self) -> FloatArray:
        """The tail-area Fdr of each row, or the share of nulls among z at or below its own."""
        return self._at_rows("fdr_left")

    @property
    def fdr_right(self) -> FloatArray:
        """The same for z at or above its own."""
        return self._at_rows("fdr_right")

    @property
    def log_lfdr_se(self) -> FloatArray:
        """The standard error of each row's log lfdr."""
        return self._at_rows("log_lfdr_se")

    @property
    def efdr(self) -> float:
        """The mean lfdr of the non-null rows, or NaN if there are none. Below 0.2 is good power."""
        return _mean(*self._nonnull())

    @property
    def efdr_left(self) -> float:
        """Efdr to the left of the null's mean."""
        return _mean(*self._nonnull(-1))

    @property
    def efdr_right(self) -> float:
        """Efdr to the right of the null's mean."""
        return _mean(*self._nonnull(1))

    @property
    def efdr_sd(self) -> float:
        """The standard deviation of lfdr among the non-null rows."""
        lfdr, count = self._nonnull()
        return float(np.sqrt(_mean((lfdr - self.efdr) ** 2, count)))

    def nonnull_density(self, z: ArrayLike) -> FloatArray:
        """The density f₁ of the non-null z-scores, within the range of the bins."""
        x, total = self.bins["z"].to_numpy(), self._nonnull()[1].sum()
        height = self.bins["nonnull_count"].to_numpy() / (x[1] - x[0]) / (total or np.nan)
        return np.interp(as_floats(z, "z"), x, height, left=0, right=0)

    def nonnull_cdf(self, lfdr: ArrayLike) -> FloatArray:
        """The share of non-null rows whose lfdr is at most `lfdr`: the power of that cut-off."""
        rates, count = self._nonnull()
        return (rates <= as_floats(lfdr, "lfdr")[..., None]) @ count / (count.sum() or np.nan)

    def projected_efdr(self, factor: float) -> float:
        """The Efdr to expect of a study with `factor` times as many samples.

        The thinned counts move as true scores would that grew by √factor (5.14), and the density
        is fitted again. This is optimistic, since effects too small to show today aren't counted.
        """
        factor = as_number(factor, "factor", 0, strict=True)
        x, counts, thinned, null = (
            self.bins[["z", "count", "thinned_count", "null_count"]].to_numpy().T
        )
        moved = x - self.null_mean
        for side, sd in [(moved < 0, self.null_sd_left), (moved >= 0, self.null_sd_right)]:
            if thinned[side].any():
                mean = np.average(moved[side], weights=thinned[side])
                variance = max(np.average((moved[side] - mean) ** 2, weights=thinned[side]), sd**2)
                stretch = np.sqrt(factor - (factor - 1) * sd**2 / variance)
                moved[side] = np.sqrt(factor) * mean + stretch * (moved[side] - mean)
        # Each moved count is shared between the two bins nearest to where it lands.
        distance = np.abs(self.null_mean + moved - x[:, None]) / (x[1] - x[0])
        landed = np.maximum(1 - distance, 0) @ thinned
        histogram = Histogram(x, counts - thinned + landed, self.beyond)
        try:
            smooth = fit_density(histogram, self.df, self.basis).counts
        except InputError:
            return np.nan
        lfdr = local_fdr(x, smooth, null, self.null, self.null_mean, self.null_sd)
        beyond = self.beyond.sum() + max(thinned.sum() - landed.sum(), 0)
        if not thinned.any():
            return self.efdr
        return _mean(np.r_[lfdr, 0], np.r_[(1 - lfdr) * smooth, beyond])

    def fit_thinned_counts(self, side: Literal["left", "right"]) -> pd.DataFrame:
        """A cubic Poisson fit to one side's thinned counts: `z`, `count` and `log_count_se`."""
        check_choice(side, "side", ["left", "right"])
        is_on_side = (self.bins["z"] > self.null_mean) == (side == "right")
        bins = self.bins[is_on_side & (self.bins["lfdr"] < 1)]
        if np.count_nonzero(bins["thinned_count"]) < 5:
            raise InputError(f"Too few bins on the {side} hold non-null rows for a cubic fit.")
        design = polynomial(bins["z"].to_numpy(), 3)
        count = poisson_fit(design, bins["thinned_count"].to_numpy())
        influence = design @ np.linalg.solve(design.T @ (count[:, None] * design), design.T)
        # Thinning leaves less variance than a Poisson count has (5.19).
        se = np.sqrt(influence**2 @ ((1 - bins["lfdr"].to_numpy()) * count))
        return pd.DataFrame({"z": bins["z"], "count": count, "log_count_se": se})

    def to_frame(self) -> pd.DataFrame:
        """Each row's z, error rates and standard error."""
        names = ["z", "lfdr", "qvalue", "fdr_left", "fdr_right", "log_lfdr_se"]
        return pd.DataFrame({name: getattr(self, name) for name in names})

    def __repr__(self) -> str:
        return (
            f"LocfdrResult({np.isfinite(self.lfdr).sum():,} of {len(self.lfdr):,} rows, "
            f"{self.null} null N({self.null_mean:.2f}, {self.null_sd:.2f}²), pi0={self.pi0:.3f}, "
            f"{np.sum(self.lfdr <= 0.2):,} with lfdr ≤ 0.2)"
        )

    def _at_rows(self, column: str) -> FloatArray:
        values = np.interp(self.z, self.bins["z"], self.bins[column])
        return np.where(np.isnan(self.lfdr), np.nan, values)

    def _nonnull(self, side: int = 0) -> tuple[FloatArray, FloatArray]:
        """The lfdr and the non-null count of each bin, and of the rows beyond them."""
        x = np.r_[-np.inf, self.bins["z"], np.inf] - self.null_mean
        lfdr = np.r_[0, self.bins["lfdr"], 0]
        count = np.r_[self.beyond[0], self.bins["nonnull_count"], self.beyond[1]]
        return lfdr, np.where(side * np.sign(x) >= 0, count, 0)


def _mean(values: FloatArray, weights: FloatArray) -> float:
    return float(values @ weights / weights.sum()) if weights.any() else np.nan
