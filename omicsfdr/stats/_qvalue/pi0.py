"""The share of null genes, overall (Storey 2002) or by covariates (Boca and Leek 2018)."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from omicsfdr._utils.arguments import as_count, as_number, check_choice
from omicsfdr._utils.messages import InputError, gather, input_error, warn
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, as_vector, blocks, require_rows
from omicsfdr.stats._numerics.regression import Whitening, as_design, logistic, regress_exceedance

Link = Literal["logistic", "linear"]
Pi0Method = Literal["smoother", "bootstrap"]

_FEWEST_ROWS = 200
_ROWS_PER_COLUMN = 20
_SMOOTHER_DF = 3


@dataclass(frozen=True, eq=False)
class Pi0Model:
    """The fitted relation between covariates and π₀.

    Attributes
    ----------
    lambdas : numpy.ndarray
        The thresholds. P(p ≥ λ) / (1 − λ) estimates π₀ at each.
    coefficients : numpy.ndarray
        For each λ, the intercept and slopes of P(p ≥ λ) on the scale of `link`.
    weights : numpy.ndarray
        How the estimates at all λ are combined into one.
    link : str
        "logistic" or "linear".
    threshold : bool
        Whether estimates are clipped to [0, 1].
    overall : float
        π₀ without covariates, which rows with a missing covariate get.
    """

    lambdas: FloatArray
    coefficients: FloatArray
    weights: FloatArray
    link: str
    threshold: bool
    overall: float

    def predict(self, covariates: ArrayLike) -> FloatArray:
        """π₀ at each row of `covariates`, which has the columns that the model was fitted to."""
        design = as_design(covariates)
        if design.shape[1] != self.coefficients.shape[1] - 1:
            raise InputError(
                f"covariates has {design.shape[1]} columns, but the model was fitted to "
                f"{self.coefficients.shape[1] - 1}. Pass one row for each prediction."
            )
        return self._combined(design)

    def _by_lambda(self, design: FloatArray) -> FloatArray:
        """The estimates of π₀, as λ × rows."""
        eta = self.coefficients[:, :1] + self.coefficients[:, 1:] @ design.T
        share_above = logistic(eta) if self.link == "logistic" else eta
        estimates = share_above / (1 - self.lambdas[:, None])
        # Storey smooths the estimates as they are, and Boca and Leek clip them first.
        return np.clip(estimates, 0, 1) if self.threshold and design.shape[1] else estimates

    def _combined(self, design: FloatArray) -> FloatArray:
        pi0 = np.empty(len(design))
        for rows in blocks(len(design)):
            pi0[rows] = self.weights @ self._by_lambda(design[rows])
        pi0[np.isnan(pi0)] = self.overall
        return np.clip(pi0, 0, 1) if self.threshold else pi0


@dataclass(frozen=True, eq=False, repr=False)
class Pi0Result:
    """An estimate of π₀. Rows keep the input's order, with NaN where the p-value is missing.

    Attributes
    ----------
    pi0 : float or numpy.ndarray
        One number, or with covariates one for each row.
    pvalue, covariates : numpy.ndarray
        The input. Without covariates, that array has no columns.
    used : numpy.ndarray
        Which rows entered the estimate.
    model : Pi0Model
        The regressions.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x = rng.random(20_000)
    >>> p = np.where(rng.random(20_000) < 0.9 - 0.6 * x, rng.random(20_000), 0)
    >>> fit = of.stats.pi0(p, covariates=x, link="linear", lambdas=0.5)
    >>> fit.predict([0, 1]).round(1)
    array([0.9, 0.3])
    >>> bool((fit.upper_bound(samples=20) > fit.pi0).all())
    True
    """

    pi0: float | FloatArray
    pvalue: FloatArray
    covariates: FloatArray
    used: BoolArray
    model: Pi0Model

    @property
    def lambdas(self) -> FloatArray:
        """The thresholds."""
        return self.model.lambdas

    @property
    def pi0_lambda(self) -> FloatArray:
        """The estimate at each λ; with covariates, as rows × λ."""
        if np.ndim(self.pi0) == 0:
            return self.model._by_lambda(np.empty((1, 0)))[:, 0]
        return np.where(np.isnan(self.pvalue), np.nan, self.model._by_lambda(self.covariates)).T

    def predict(self, covariates: ArrayLike) -> FloatArray:
        """π₀ at new values of the covariates."""
        return self.model.predict(covariates)

    def upper_bound(
        self, level: float = 0.95, *, samples: int = 200, seed: int | np.random.Generator = 0
    ) -> float | FloatArray:
        """A bootstrap upper confidence bound, for independent tests (Algorithm 1)."""
        level, rng = as_number(level, "level", 0, 1, strict=True), np.random.default_rng(seed)
        pvalue, design = self.pvalue[self.used], self.covariates[self.used]
        models = []
        with gather():
            for _ in range(as_count(samples, "samples", 2)):
                rows = rng.integers(len(pvalue), size=len(pvalue))
                # An estimate that fell back to π₀ = 1 has λ = 0, at which every sample agrees.
                models.append(_fitted_to(self.model, pvalue[rows], design[rows]))
        design = self.covariates if np.ndim(self.pi0) else np.empty((1, 0))
        bound = np.empty(len(design))
        for part in blocks(len(design)):
            estimates = [one._combined(design[part]) for one in models]
            bound[part] = np.quantile(estimates, level, axis=0)
        return self._shaped(bound)

    @property
    def variance_bound(self) -> float | FloatArray:
        """Lemma 7's bound on the variance of `pi0`, for independent tests and the linear link.

        For one λ it is leverage / (4 (1 − λ)²). When several are combined, so are their SDs.
        """
        if self.model.link != "linear":
            raise input_error(
                'The variance bound holds for `link="linear"`. Use it, or upper_bound().'
            )
        complete = self.used & ~np.isnan(self.covariates).any(axis=1)
        with gather():
            whitened = Whitening.of(self.covariates[complete]).apply(self.covariates)
        leverage = (whitened**2).sum(axis=0) / complete.sum()
        leverage = np.nan_to_num(leverage, nan=1 / self.used.sum())
        sd = np.abs(self.model.weights) @ (0.5 / (1 - self.lambdas))
        return self._shaped(leverage * sd**2)

    def to_frame(self) -> pd.DataFrame:
        """Each row's p-value and π₀."""
        return pd.DataFrame({"pvalue": self.pvalue, "pi0": self.pi0})

    def __repr__(self) -> str:
        return (
            f"Pi0Result({self.used.sum():,} of {len(self.used):,} rows, {describe_pi0(self.pi0)})"
        )

    def _shaped(self, values: FloatArray) -> float | FloatArray:
        """As `pi0` is: one number, or one for each row."""
        if np.ndim(self.pi0) == 0:
            return float(values[0])
        return np.where(np.isnan(self.pvalue), np.nan, values)


def describe_pi0(pi0: float | FloatArray) -> str:
    """One number, or the range."""
    return f"pi0={np.nanmin(pi0):.3f}" + f" to {np.nanmax(pi0):.3f}" * np.ndim(pi0)


def pi0(
    p: ArrayLike,
    *,
    covariates: ArrayLike | None = None,
    link: Link = "logistic",
    lambdas: ArrayLike | None = None,
    pi0_method: Pi0Method = "smoother",
    threshold: bool = True,
) -> Pi0Result:
    r"""Estimate the share of null hypotheses from the flat right side of the p-value histogram.

    At each threshold, :math:`\pi_0(x) = P(p \ge \lambda \mid x) / (1 - \lambda)`, with the
    probability from a regression on the covariates. Where there are under 200 p-values, or none
    reaches the largest λ, the answer is the safe π₀ = 1, with a warning.

    Parameters
    ----------
    p
        Raw p-values of every test. Missing ones are left out, and so is a spike at exactly 1.
    covariates
        A numeric design matrix without an intercept, independent of p under the null. Rows with a
        missing value get the overall π₀.
    link
        The regression: "logistic" as in swfdr, or "linear" as in the paper.
    lambdas
        One threshold, or four or more. By default 0.05, 0.10, …, 0.95.
    pi0_method
        "smoother" reads a smoothing spline through the estimates at the largest λ. "bootstrap"
        picks the λ with the least mean squared error.
    threshold
        Whether to clip estimates to [0, 1].

    Returns
    -------
    Pi0Result
        π₀, its values at each λ, bounds, and prediction at new covariates.

    References
    ----------
    Boca SM, Leek JT (2018). A direct approach to estimating false discovery rates conditional on
    covariates. PeerJ 6, e6035.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> round(pi0(np.r_[rng.random(70_000), rng.beta(1, 50, 30_000)]).pi0, 1)
    0.7
    """
    check_choice(link, "link", ["logistic", "linear"])
    check_choice(pi0_method, "pi0_method", ["smoother", "bootstrap"])
    pvalue, thresholds = checked_pvalues(p), _checked_lambdas(lambdas)
    design = (
        np.empty((len(pvalue), 0)) if covariates is None else as_design(covariates, len(pvalue))
    )
    used = ~np.isnan(pvalue) & ~_spike_at_one(pvalue)
    known = pvalue[used]
    if _must_fall_back(known, thresholds):
        thresholds = np.zeros(1)  # Every p-value is at least 0, which gives π₀ = 1.

    if pi0_method == "smoother":
        weights = _smoother_weights(thresholds)
    else:
        weights = _bootstrap_weights(thresholds, _share_above(known, thresholds), len(known))
    unfitted = Pi0Model(thresholds, np.empty(0), weights, link, bool(threshold), 1.0)
    model = _fitted_to(unfitted, known, design if used.all() else design[used])
    if covariates is None:
        return Pi0Result(model.overall, pvalue, design, used, model)
    by_row = np.where(np.isnan(pvalue), np.nan, model._combined(design))
    return Pi0Result(by_row, pvalue, design, used, model)


def checked_pvalues(p: ArrayLike) -> FloatArray:
    """Copy p-values, with NaN for infinite ones."""
    pvalue = as_vector(p, "p")
    pvalue[np.isinf(pvalue)] = np.nan
    if (outside := (pvalue < 0) | (pvalue > 1)).any():
        raise InputError(
            f"p must be from 0 to 1, but has {pvalue[outside][0]:g}. Pass raw p-values, not their "
            "logs or test statistics."
        )
    require_rows(~np.isnan(pvalue), "a p-value")
    return pvalue


def _checked_lambdas(lambdas: ArrayLike | None) -> FloatArray:
    values = np.arange(1, 20) / 20 if lambdas is None else np.unique(as_vector(lambdas, "lambdas"))
    if len(values) in (0, 2, 3) or not ((values >= 0) & (values < 1)).all():
        raise InputError("lambdas must be one threshold, or four or more, each from 0 to below 1.")
    return values


def _smoother_weights(lambdas: FloatArray) -> FloatArray:
    """What a cubic smoothing spline with 3 df, read at the largest λ, does to each estimate."""
    if len(lambdas) == 1:
        return np.ones(1)
    # The roughness ∫g″² of the natural spline through values g is gᵀ Q R⁻¹ Qᵀ g (Reinsch 1967).
    gaps = np.diff(lambdas)
    differences = np.diff(np.diff(np.eye(len(lambdas)), axis=0) / gaps[:, None], axis=0)
    overlap = (
        np.diag(gaps[1:] + gaps[:-1]) / 3 + (np.diag(gaps[1:-1], 1) + np.diag(gaps[1:-1], -1)) / 6
    )
    roughness, shapes = np.linalg.eigh(differences.T @ np.linalg.solve(overlap, differences))
    roughness[:2] = 0  # Straight lines.

    def kept(log_penalty: float) -> FloatArray:
        return 1 / (1 + np.exp(log_penalty) * roughness)

    from scipy.optimize import brentq

    log_penalty = brentq(lambda value: kept(value).sum() - _SMOOTHER_DF, -60, 60)
    return shapes @ (kept(log_penalty) * shapes[-1])


def _bootstrap_weights(lambdas: FloatArray, share_above: FloatArray, count: int) -> FloatArray:
    """All weight on the λ of least bootstrap error, in closed form (Storey et al. 2004)."""
    estimates = share_above / (1 - lambdas)
    variance = share_above * (1 - share_above) / count / (1 - lambdas) ** 2
    error = variance + (estimates - np.quantile(estimates, 0.1)) ** 2
    return np.eye(len(lambdas))[np.argmin(error)]


def _share_above(pvalue: FloatArray, lambdas: FloatArray) -> FloatArray:
    return np.array([np.count_nonzero(pvalue >= one) for one in lambdas]) / len(pvalue)


def _fitted_to(model: Pi0Model, pvalue: FloatArray, design: FloatArray) -> Pi0Model:
    """The model with the same settings, fitted to these rows."""
    share = _share_above(pvalue, model.lambdas)
    overall = float(model.weights @ (share / (1 - model.lambdas)))
    model = replace(model, overall=float(np.clip(overall, 0, 1)) if model.threshold else overall)
    if design.shape[1] == 0 or not model.lambdas.any():
        slopes = np.zeros((len(share), design.shape[1]))
        return replace(model, coefficients=np.column_stack([share, slopes]), link="linear")

    complete = ~np.isnan(design).any(axis=1)
    if not complete.all():
        pvalue, design = pvalue[complete], design[complete]
        warn(
            "missing covariate",
            "{count:,} rows lack a covariate, and get the overall π0 instead.",
            count=np.sum(~complete),
        )
    if len(pvalue) < _ROWS_PER_COLUMN * (design.shape[1] + 1):
        raise InputError(
            f"{len(pvalue):,} complete rows are too few for {design.shape[1]} covariate columns. "
            "Use fewer covariates, or leave out those that are mostly missing."
        )
    whitening = Whitening.of(design)
    coefficients = regress_exceedance(pvalue, model.lambdas, whitening.apply(design), model.link)
    return replace(model, coefficients=whitening.original(coefficients))


def _spike_at_one(pvalue: FloatArray) -> BoolArray:
    """Rows with p = 1, if there are more than rounding or a test's discreteness explains."""
    is_one, below = pvalue == 1, pvalue < 1
    per_bin = np.count_nonzero((pvalue >= 0.75) & (pvalue < 0.95)) / 4
    excess = np.count_nonzero(pvalue >= 0.95) - per_bin
    gap = 1 - np.max(pvalue, where=below, initial=0)
    stands_out = min(excess, is_one.sum()) > 5 + max(4 * np.sqrt(per_bin), 0.2 * per_bin)
    if not (below.any() and stands_out and is_one.sum() > 3 * gap * per_bin / 0.05):
        return np.zeros_like(is_one)
    warn(
        "spike at one",
        "{count:,} p-values are exactly 1, as for genes with no counts. They were left out of π0 "
        "and of the number of tests. If they come from real tests, pass `pi0=1` for plain BH.",
        count=is_one.sum(),
    )
    return is_one


def _must_fall_back(pvalue: FloatArray, lambdas: FloatArray) -> bool:
    if len(pvalue) < _FEWEST_ROWS and len(lambdas) > 1:
        reason = f"{len(pvalue)} p-values are too few to estimate π0"
    elif pvalue.max() < lambdas[-1]:
        reason = (
            f"The largest p-value is {pvalue.max():.3g}, below λ = {lambdas[-1]:g}, so π0 can't be "
            "estimated. The list may have been filtered, in which case no error rate is valid"
        )
    else:
        return False
    warn(
        "pi0 of 1",
        "{reason}. π0 was set to 1, which gives Benjamini and Hochberg's q-values.",
        reason=reason,
    )
    return True
