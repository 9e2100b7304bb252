"""Local false discovery rates with an empirical null (Efron 2005)."""

from contextlib import suppress
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from omicsfdr._utils.arguments import as_count, check_choice
from omicsfdr._utils.messages import InputError, input_error, warn
from omicsfdr._utils.parallel import on_one_thread
from omicsfdr.stats._locfdr.checks import WORST_MISFIT, check_null
from omicsfdr.stats._locfdr.densities import (
    NULL_REMEDY,
    NULLS,
    Density,
    Histogram,
    Null,
    fit_density,
    is_mostly_off_centre,
    local_fdr,
    robust_centre_and_sd,
)
from omicsfdr.stats._locfdr.result import LocfdrResult
from omicsfdr.stats._numerics.arrays import (
    FloatArray,
    as_mask,
    as_vector,
    require_rows,
    restore_rows,
)
from omicsfdr.stats._numerics.checks import say_if_no_signal
from omicsfdr.stats._numerics.rates import tail_mean
from omicsfdr.stats._numerics.tails import t_to_z, z_to_p

NullKind = Literal["theoretical", "mle", "central", "split"]
Basis = Literal["spline", "polynomial"]

_FEWEST_ROWS = 50
_USUAL_DF = 7


@on_one_thread()
def locfdr(
    z: ArrayLike,
    *,
    null: NullKind = "mle",
    bins: int = 119,
    df: int | None = None,
    basis: Basis = "spline",
    t_df: ArrayLike | None = None,
    learn_from: ArrayLike | None = None,
) -> LocfdrResult:
    r"""Estimate each gene's chance of being null from the histogram of all z-scores.

    The local false discovery rate is :math:`\pi_0 f_0(z) / f(z)`. The density :math:`f` is a smooth
    fit to the histogram, and the null :math:`f_0` is matched to its central peak, so most genes
    must be null.

    Parameters
    ----------
    z
        Signed z-scores of every gene that was tested. Missing and infinite ones are left out.
    null
        "theoretical" is N(0, 1). The others learn a normal null from the data: "mle" from the
        central z-scores, "central" from the curvature of the density's peak, and "split" likewise
        but with one width on each side.
    bins
        The number of bins. They span the z-scores, up to ten robust SDs from the median.
    df
        Degrees of freedom of the log density. By default 7, as in R; or, where z reaches beyond the
        bins and 7 fit badly, up to 21.
    basis
        Whether the log density is a natural spline or a polynomial.
    t_df
        If `z` holds t statistics, their degrees of freedom: one number, or one per row.
    learn_from
        Which rows enter the histogram. Leave out those whose z is too discrete to have a smooth
        density; their lfdr is then no smaller than their Bonferroni-adjusted p-value.

    Returns
    -------
    LocfdrResult
        Error rates, the null, standard errors and power diagnostics.

    References
    ----------
    Efron B (2005). Local false discovery rates. Technical report, Stanford University.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> fit = locfdr(np.r_[rng.normal(0.2, 1.2, 9500), rng.normal(6, 1, 500)])
    >>> round(fit.null_mean, 1), round(fit.null_sd, 1)
    (0.2, 1.2)
    """
    check_choice(null, "null", NULLS)
    check_choice(basis, "basis", ["spline", "polynomial"])
    bins = as_count(bins, "bins", 15, 2000)
    all_z = _checked_z(z, t_df)
    usable = np.isfinite(all_z)
    is_binned = as_mask(learn_from, usable)
    z = all_z[is_binned]
    _check_shape(z)

    histogram = Histogram.of(z, bins)
    density = _density(histogram, df, basis)
    fitted_null = NULLS[null](z, histogram, density)
    table = _table_of_bins(histogram, density, fitted_null, null)
    lfdr = _interpolate(all_z[usable], table, fitted_null)
    bonferroni = np.minimum(usable.sum() * z_to_p(all_z[usable]), 1)
    lfdr = np.where(is_binned[usable], lfdr, np.maximum(lfdr, bonferroni))

    calls_small_z = (np.abs(all_z[usable][lfdr <= 0.2]) < 1).any()
    if density.misfit > WORST_MISFIT and calls_small_z and fitted_null.sds.mean() < 0.5:
        raise input_error(
            "The empirical null is a spike with an SD of {sd:.2f}, as when most genes have "
            "hardly any counts in a small group, and would call genes with |z| < 1. " + NULL_REMEDY,
            sd=fitted_null.sds.mean(),
        )

    log_null_total = logsumexp(fitted_null.log_counts)
    pi0 = float(np.exp(min(log_null_total - np.log(len(z)), 50)))
    pi0_influence = np.exp(
        fitted_null.log_counts - log_null_total
    ) @ fitted_null.influence - 1 / len(z)
    sd_influence = fitted_null.parameter_influence[1:].mean(axis=0)
    result = LocfdrResult(
        z=all_z,
        lfdr=restore_rows(lfdr, usable),
        qvalue=restore_rows(tail_mean(lfdr), usable),
        null=null,
        pi0=min(pi0, 1.0),
        pi0_se=pi0 * float(_standard_error(pi0_influence, density)),
        null_mean=float(fitted_null.mean),
        null_mean_se=float(_standard_error(fitted_null.parameter_influence[0], density)),
        null_sd=float(fitted_null.sds.mean()),
        null_sd_se=float(_standard_error(sd_influence, density)),
        null_sd_left=float(fitted_null.sds[0]),
        null_sd_right=float(fitted_null.sds[1]),
        df=density.df,
        basis=basis,
        misfit=density.misfit,
        bins=table,
        beyond=histogram.beyond,
    )
    check_null(result, pi0, len(z), is_mostly_off_centre(z))
    say_if_no_signal("locfdr", result.qvalue, "a q-value", result.pi0)
    return result


def _checked_z(values: ArrayLike, t_df: ArrayLike | None) -> FloatArray:
    z = as_vector(values, "z")
    z[np.isinf(z)] = np.nan
    if t_df is not None:
        df = as_vector(t_df, "t_df", len(z))
        if (df <= 0).any():
            raise InputError("t_df must be positive. Leave it out if z holds z-scores.")
        z = t_to_z(z, df)
    require_rows(np.isfinite(z), "a finite z")
    return z


def _check_shape(known: FloatArray) -> None:
    if len(known) < _FEWEST_ROWS:
        raise InputError(
            f"locfdr fits a histogram, and {len(known)} rows are too few for one. Pass every gene "
            "that was tested, or use qvalue."
        )
    if robust_centre_and_sd(known)[1] < 1e-8:
        raise InputError(
            f"Half or more of the z-scores are {np.median(known):g}, so their histogram has no "
            "shape. Leave out the genes with no counts."
        )
    if known.min() >= 0 or known.max() <= 0:
        warn(
            "unsigned z",
            "All z-scores have the same sign. locfdr needs signed scores, not |z|, χ² or p-values.",
        )


def _density(histogram: Histogram, df: int | None, basis: str) -> Density:
    most = len(histogram.midpoints) - 5
    first_df = as_count(_USUAL_DF if df is None else df, "df", 2, most)
    density = fit_density(histogram, first_df, basis)
    if df is None and histogram.beyond.any() and basis == "spline":
        # Over so wide a range, seven knots are too far apart to follow the peak.
        for more in 10, 14, 21:
            if density.misfit > WORST_MISFIT and more <= most:
                with suppress(InputError):
                    density = fit_density(histogram, more, basis)
    return density


def _table_of_bins(histogram: Histogram, density: Density, null: Null, kind: str) -> pd.DataFrame:
    x, smooth = histogram.midpoints, density.counts
    null_counts = np.exp(np.clip(null.log_counts, -700, 100))
    lfdr = local_fdr(x, smooth, null_counts, kind, null.mean, null.sds[0])

    table = {
        "z": x,
        "count": histogram.counts,
        "smooth_count": smooth,
        "null_count": null_counts,
        "nonnull_count": (1 - lfdr) * smooth,
        "thinned_count": (1 - lfdr) * histogram.counts,
        "lfdr": lfdr,
    }
    errors = {"log_lfdr_se": _standard_error(null.influence - density.influence, density)}
    for side, beyond, tail in zip(
        ("left", "right"), histogram.beyond, (np.tri(len(x)), np.tri(len(x)).T), strict=True
    ):
        null_tail, whole_tail = tail @ null_counts, tail @ smooth + beyond
        table[f"fdr_{side}"] = null_tail / np.maximum(whole_tail, null_tail)
        # Equations (4.12) to (4.14).
        influence = (tail * null_counts / null_tail[:, None]) @ null.influence
        influence -= (tail * smooth / whole_tail[:, None]) @ density.influence
        errors[f"log_fdr_{side}_se"] = _standard_error(influence, density)
    return pd.DataFrame(table | errors)


def _standard_error(influence: FloatArray, density: Density) -> FloatArray:
    """The delta method for Poisson counts, as in equation (4.10)."""
    return np.sqrt(influence**2 @ density.counts)


def _interpolate(z: FloatArray, table: pd.DataFrame, null: Null) -> FloatArray:
    """Straight lines between the bins. Past them, the lfdr falls as the null's density does."""
    x = table["z"].to_numpy()
    lfdr = np.interp(z, x, table["lfdr"])
    edge = np.clip(z, x[0], x[-1])
    far = np.flatnonzero(np.abs(z - edge) > x[1] - x[0])
    sd = null.sds[(z[far] > null.mean).astype(int)]
    out, at_edge = (np.clip((values[far] - null.mean) / sd, -1e100, 1e100) for values in (z, edge))
    lfdr[far] *= np.exp(np.minimum(at_edge**2 - out**2, 0) / 2)
    return lfdr
