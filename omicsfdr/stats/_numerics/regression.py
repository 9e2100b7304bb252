"""Covariates: their splines and design matrix, and the regression of p ≥ λ on them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from omicsfdr._utils.messages import InputError, inform, input_error
from omicsfdr.stats._numerics.arrays import FloatArray, as_floats, blocks, cached_blocks

# Too little to move a logistic fit that exists, but enough that a perfect separation has one.
_RIDGE = 1e-5
_MAX_STEPS = 100


def natural_spline(x: FloatArray, knots: FloatArray) -> FloatArray:
    """One column for each knot: the natural spline that is 1 there and 0 at the others.

    The columns sum to 1, so they span the intercept. Beyond the outer knots they are straight.
    SciPy has this too, but importing it takes far longer than a contrast's use of it.
    """
    if len(knots) == 1:
        return np.ones((len(x), 1))
    values, width = np.eye(len(knots)), np.diff(knots)
    slopes = np.diff(values, axis=0) / width[:, None]
    # The second derivatives that make the pieces meet smoothly. They are 0 at the outer knots.
    beside = np.diag(width[1:-1], 1)
    bands = np.diag(2 * (width[:-1] + width[1:])) + beside + beside.T
    curvature = np.zeros_like(values)
    curvature[1:-1] = np.linalg.solve(bands, 6 * np.diff(slopes, axis=0))

    basis = np.zeros((len(x), len(knots)))
    for rows in cached_blocks(*basis.shape):
        piece = np.searchsorted(knots[1:-1], x[rows])
        along = (x[rows] - knots[piece]) / width[piece]
        for end, nearness in (piece, 1 - along), (piece + 1, along):
            bend = (np.clip(nearness, 0, 1) ** 3 - nearness) * width[piece] ** 2 / 6
            basis[rows] += nearness[:, None] * values[end] + bend[:, None] * curvature[end]
    return basis


def quantile_knots(x: FloatArray, df: int) -> FloatArray:
    """The knots of R's `ns(x, df)`, less any that tied values make coincide."""
    return np.unique(np.nanquantile(x, np.linspace(0, 1, df + 1)))


def as_design(covariates: ArrayLike, rows: int | None = None) -> FloatArray:
    """Covariates as rows × columns, with NaN for missing."""
    design = as_floats(covariates, "covariates")
    design = design[:, None] if design.ndim == 1 else design
    if design.ndim != 2 or rows not in (None, len(design)):
        tests = "test" if rows is None else f"of the {rows} tests"
        raise InputError(
            f"covariates has shape {design.shape}, but needs one row for each {tests}."
        )
    design[np.isinf(design)] = np.nan
    if np.fmax.reduce(np.abs(design), axis=None, initial=0) > 1e100:
        raise InputError("covariates has values beyond 1e100. Take their logs, or set them to NaN.")
    return design


@dataclass(frozen=True)
class Whitening:
    """A linear map that makes a design's columns centred, uncorrelated and of variance 1."""

    centre: FloatArray
    rotation: FloatArray

    @classmethod
    def of(cls, design: FloatArray) -> "Whitening":
        """Constant and collinear columns add no direction, and so do no harm."""
        centre = design.mean(axis=0)
        centred = (design[rows] - centre for rows in blocks(len(design), 2**16))
        covariance = sum(part.T @ part for part in centred) / len(design)
        sd = np.sqrt(np.diag(covariance))
        scale = np.where(sd > 1e-12 * np.abs(centre), sd, np.inf)
        variances, directions = np.linalg.eigh(covariance / np.outer(scale, scale))
        kept = variances > 1e-10
        if not kept.all():
            inform(
                "redundant covariates",
                "{count} of the {total} covariate columns are constant or repeat the others, and "
                "add nothing.",
                count=np.sum(~kept),
                total=len(kept),
            )
        return cls(centre, directions[:, kept] / np.sqrt(variances[kept]) / scale[:, None])

    def apply(self, design: FloatArray) -> FloatArray:
        """Columns × rows, with the intercept first."""
        whitened = np.ones((1 + self.rotation.shape[1], len(design)))
        for rows in blocks(len(design), 2**16):
            whitened[1:, rows] = self.rotation.T @ (design[rows] - self.centre).T
        return whitened

    def original(self, coefficients: FloatArray) -> FloatArray:
        """The same linear predictors, in terms of an intercept and the original columns."""
        slopes = coefficients[:, 1:] @ self.rotation.T
        return np.column_stack([coefficients[:, 0] - slopes @ self.centre, slopes])


def logistic(eta: FloatArray) -> FloatArray:
    """1 / (1 + e⁻ᵉᵗᵃ), several times faster than `scipy.special.expit`."""
    return 1 / (1 + np.exp(np.minimum(-eta, 700)))


def regress_exceedance(
    pvalue: FloatArray, lambdas: FloatArray, design: FloatArray, link: str
) -> FloatArray:
    """Coefficients, as λ × columns, of 1(p ≥ λ) on a design of columns × rows."""
    totals = np.zeros((len(lambdas), len(design)))
    for rows in blocks(len(pvalue)):
        totals += (pvalue[rows] >= lambdas[:, None]) @ design[:, rows].T
    if link == "linear":
        return totals @ np.linalg.pinv(design @ design.T)

    share = (totals[:, 0] + 0.5) / (len(pvalue) + 1)
    coefficients = np.zeros_like(totals)
    coefficients[:, 0] = np.log(share / (1 - share))
    loss, gradient, hessian = _logistic_terms(coefficients, design, totals)
    step_size = np.ones(len(lambdas))
    for _ in range(_MAX_STEPS):
        step = np.linalg.solve(hessian, gradient[..., None])[..., 0]
        unsettled = np.flatnonzero(np.sum(step * gradient, axis=1) * step_size > 1e-9)
        if len(unsettled) == 0:
            return coefficients
        trial = (coefficients - step_size[:, None] * step)[unsettled]
        terms = _logistic_terms(trial, design, totals[unsettled])
        better = terms[0] <= loss[unsettled] * (1 + 1e-13)
        step_size[unsettled] = np.where(better, 1, step_size[unsettled] / 2)
        moved = unsettled[better]
        coefficients[moved] = trial[better]
        loss[moved], gradient[moved], hessian[moved] = (term[better] for term in terms)
    raise input_error('The regression on the covariates didn\'t converge. Try `link="linear"`.')


def _logistic_terms(
    coefficients: FloatArray, design: FloatArray, totals: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The negative log-likelihood of every regression, with its gradient and Hessian."""
    first, second = np.triu_indices(len(design))
    loss = np.sum(coefficients * (_RIDGE / 2 * coefficients - totals), axis=1)
    gradient = _RIDGE * coefficients - totals
    triangle = np.zeros((len(coefficients), len(first)))
    for rows in blocks(design.shape[1]):
        part = design[:, rows]
        eta = coefficients @ part
        odds = np.exp(np.clip(eta, -700, 700))
        failure = 1 / (1 + odds)
        success = odds * failure
        loss += (np.maximum(eta - 700, 0) - np.log(failure)).sum(axis=1)
        gradient += success @ part.T
        triangle += (success * failure) @ (part[first] * part[second]).T
    hessian = np.empty((len(coefficients), len(design), len(design)))
    hessian[:, first, second] = hessian[:, second, first] = triangle
    return loss, gradient, hessian + _RIDGE * np.eye(len(design))
