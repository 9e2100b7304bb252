"""q-values (Storey 2002), with a π₀ that may depend on covariates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from omicsfdr._utils.arguments import as_number
from omicsfdr._utils.messages import input_error, warn
from omicsfdr._utils.parallel import on_one_thread
from omicsfdr.stats._numerics.arrays import FloatArray, as_mask
from omicsfdr.stats._numerics.checks import say_if_no_signal
from omicsfdr.stats._numerics.rates import step_up
from omicsfdr.stats._qvalue.pi0 import Link, Pi0Method, Pi0Model, checked_pvalues, describe_pi0
from omicsfdr.stats._qvalue.pi0 import pi0 as estimate_pi0


@dataclass(frozen=True, eq=False, repr=False)
class QvalueResult:
    """q-values. Rows keep the input's order, with NaN where the p-value is missing.

    Attributes
    ----------
    pvalue, qvalue : numpy.ndarray
        The input, and the smallest false discovery rate at which each row is called.
    pi0 : float or numpy.ndarray
        The share of nulls that was used: one number, or with covariates one for each row.
    model : Pi0Model or None
        How π₀ depends on the covariates. None if π₀ was given.
    """

    pvalue: FloatArray
    qvalue: FloatArray
    pi0: float | FloatArray
    model: Pi0Model | None

    @property
    def bh(self) -> FloatArray:
        """Benjamini and Hochberg's adjusted p-values, for comparison."""
        return step_up(self.pvalue)

    def to_frame(self) -> pd.DataFrame:
        """Each row's p-value, q-value, π₀ and BH-adjusted p-value."""
        return pd.DataFrame(
            {name: getattr(self, name) for name in ("pvalue", "qvalue", "pi0", "bh")}
        )

    def __repr__(self) -> str:
        return (
            f"QvalueResult({np.isfinite(self.qvalue).sum():,} of {len(self.qvalue):,} rows, "
            f"{describe_pi0(self.pi0)}, {np.sum(self.qvalue <= 0.05):,} with q ≤ 0.05)"
        )


@on_one_thread()
def qvalue(
    p: ArrayLike,
    *,
    covariates: ArrayLike | None = None,
    link: Link = "logistic",
    lambdas: ArrayLike | None = None,
    pi0_method: Pi0Method = "smoother",
    pfdr: bool = False,
    pi0: float | None = None,
    min_pi0: float = 0.15,
    learn_from: ArrayLike | None = None,
) -> QvalueResult:
    """Turn p-values into q-values: π₀ times Benjamini and Hochberg's adjusted p-value.

    Parameters
    ----------
    p, covariates, link, lambdas, pi0_method
        As in `pi0`. The rows of a spike at p = 1 get a q-value of 1.
    pfdr
        Give the positive false discovery rate, which is conditional on making at least one call.
    pi0
        Use this π₀ instead of estimating it. With 1, the result is Benjamini and Hochberg's.
    min_pi0
        Lower estimates are raised to this, with a warning. No q-value exceeds its π₀, so near 0 any
        p-value would be significant.
    learn_from
        Which rows π₀ is estimated from. Leave out those whose null p-value is too discrete to be
        uniform; they count as all null.

    Returns
    -------
    QvalueResult
        The q-values and π₀.

    References
    ----------
    Storey JD, Tibshirani R (2003). Statistical significance for genomewide studies. PNAS 100,
    9440–9445.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> fit = qvalue(np.r_[rng.random(6000), rng.beta(0.2, 10, 4000)])
    >>> bool(np.sum(fit.qvalue <= 0.05) > np.sum(fit.bh <= 0.05))
    True
    """
    if pi0 is not None:
        if covariates is not None:
            raise input_error("`pi0=` fixes what the covariates would estimate. Pass only one.")
        pvalue, fixed = checked_pvalues(p), as_number(pi0, "pi0", 1e-6, 1)
        return QvalueResult(pvalue, fixed * step_up(pvalue, positive=pfdr), fixed, None)

    min_pi0 = as_number(min_pi0, "min_pi0", 1e-6, 1)
    pvalue = checked_pvalues(p)
    is_set_aside = ~np.isnan(pvalue) & ~as_mask(learn_from, ~np.isnan(pvalue))
    to_learn_from = np.where(is_set_aside, np.nan, pvalue)
    fit = estimate_pi0(
        to_learn_from, covariates=covariates, link=link, lambdas=lambdas, pi0_method=pi0_method
    )
    _check_pi0(fit.pi0, min_pi0)
    is_test = fit.used | is_set_aside
    by_row = np.where(is_set_aside, 1, np.maximum(fit.pi0, min_pi0))
    share: float | FloatArray = by_row
    if np.ndim(fit.pi0) == 0:
        share = float(by_row[is_test].mean() if is_set_aside.any() else by_row[0])
    adjusted = share * step_up(np.where(is_test, pvalue, np.nan), positive=pfdr)
    say_if_no_signal("qvalue", adjusted, "a q-value", share)
    return QvalueResult(pvalue, np.where(is_test, adjusted, pvalue), share, fit.model)


def _check_pi0(pi0: float | FloatArray, floor: float) -> None:
    """Warn if qvalue's estimate had to be raised."""
    if np.any(pi0 < floor):
        warn(
            "pi0 floor",
            "π0 was estimated as low as {lowest:.3f}, which would make any p-value significant, "
            "and was raised to {floor:g}{where}. Check that the null p-values are uniform, and "
            "that no covariate was derived from the test.",
            lowest=np.nanmin(pi0),
            floor=floor,
            where=f" for {np.sum(pi0 < floor):,} rows" * np.ndim(pi0),
        )
