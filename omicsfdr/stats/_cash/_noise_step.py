"""One Newton step for ω: a quadratic model, with the L1 penalty and with f ≥ 0.

Any weights that move along with ω come first among the unknowns, and stay at or above zero.
"""

from functools import cache

import numpy as np
from scipy.special import eval_hermitenorm

from omicsfdr.stats._numerics._arrays import FloatArray

SUPPORT = 10.0
_SCAN = np.linspace(-SUPPORT, SUPPORT, 4001)
_SPACING = _SCAN[1] - _SCAN[0]
_ACROSS_A_DIP = np.linspace(-0.8, 0.8, 9)
_MAX_ROUNDS = 40
_NEGLIGIBLE_DIP = 1e-10
_DAMPING = 1e-9


def newton_target(
    hessian: FloatArray, gradient: FloatArray, point: FloatArray, penalty: FloatArray
) -> FloatArray:
    """Minimise the quadratic at `point`, plus Σ `penalty` · |ω|, subject to the constraints.

    f / φ is a polynomial, so it is constrained only where a candidate is found to dip below zero.
    """
    count, order = len(point), len(penalty)
    first = count - order
    unit = np.sqrt(np.maximum(np.diag(hessian), 1e-6))
    root = np.linalg.cholesky(hessian / np.outer(unit, unit) + _DAMPING * np.eye(count), upper=True)
    whiten = np.linalg.inv(root) / unit[:, None]

    cost = np.r_[np.zeros(first), penalty]
    bounded = np.flatnonzero((np.arange(count) < first) | (cost > 0))
    # Within one orthant the penalty is linear.
    sign = np.sign(np.where(point != 0, point, -gradient))
    sign[(np.arange(count) < first) | (sign == 0)] = 1
    cuts = np.vstack([_scan_basis(order)[::80], _dips(point[first:], below=1e-3)[0]])
    lasting = len(cuts)
    for _ in range(_MAX_ROUNDS):
        constraints = np.vstack([np.diag(sign)[bounded], cuts @ np.eye(count)[first:]])
        slack = constraints @ point + (np.arange(len(constraints)) >= len(bounded))
        step, multipliers = _least_distance(
            (gradient + cost * sign) @ whiten, constraints @ whiten, slack
        )
        target = point + whiten @ step
        pressure = multipliers[: len(bounded)]
        target[bounded[(pressure > 0) | (sign * target < 0)[bounded]]] = 0
        # A bound that costs more than twice the penalty is holding ωₗ on the wrong side of zero.
        wrong_side = bounded[(pressure > 2 * cost[bounded] * (1 + 1e-6)) & (bounded >= first)]
        sign[wrong_side] *= -1
        more_cuts, deepest = _dips(target[first:], below=-_NEGLIGIBLE_DIP)
        if not (len(more_cuts) or len(wrong_side)):
            break
        # Of the later cuts, those that the step doesn't press against have been superseded.
        is_kept = (multipliers[len(bounded) :] > 0) | (np.arange(len(cuts)) < lasting)
        cuts = np.vstack([cuts[is_kept], more_cuts])
    # Mixing in a little of φ lifts what is left of any dip.
    target[first:] /= 1 - min(deepest, 0)
    return target


def _least_distance(
    gradient: FloatArray, constraints: FloatArray, slack: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Minimise ½‖d‖² + gradient · d where constraints · d + slack ≥ 0; also give the multipliers.

    Lawson and Hanson (1974, chapter 23) turn this into non-negative least squares.
    """
    from scipy.optimize import nnls

    norms, size = np.linalg.norm(constraints, axis=1), np.linalg.norm(gradient) + 1e-12
    norms[norms == 0] = 1
    system = np.vstack([constraints.T, (constraints @ gradient - slack) / size]) / norms
    wanted = np.eye(len(system))[-1]
    solution = nnls(system, wanted, maxiter=100 * system.shape[1])[0]
    multipliers = size * solution / (1 - system[-1] @ solution) / norms
    return multipliers @ constraints - gradient, multipliers


@cache
def _scan_basis(order: int) -> FloatArray:
    return _basis(_SCAN, order)


def _basis(z: FloatArray, order: int) -> FloatArray:
    return eval_hermitenorm(np.arange(1, order + 1), z[:, None]) * _basis_scales(order)


@cache
def _basis_scales(order: int) -> FloatArray:
    return np.cumprod(-1 / np.sqrt(np.arange(1, order + 1)), dtype=np.float64)


def _dips(omega: FloatArray, below: float) -> tuple[FloatArray, float]:
    """h₁ to h_L across each minimum of f / φ that is `below` a value; and the lowest value."""
    ratio = _scan_basis(len(omega)) @ omega
    before, at, after = ratio[:-2], ratio[1:-1], ratio[2:]
    lowest = np.flatnonzero((at < before) & (at <= after))
    # The vertex of the parabola through each lowest point and its neighbours.
    curvature = (before - 2 * at + after)[lowest]
    places = _SCAN[lowest + 1] + _SPACING * (before - after)[lowest] / (2 * curvature)
    minima = 1 + _basis(np.append(places, (-SUPPORT, SUPPORT)), len(omega)) @ omega
    # One cut would only halve a dip's width, so several are spread across it.
    width = _SPACING * np.sqrt(2 * np.abs(minima[:-2]) / curvature)
    across = (places + width * _ACROSS_A_DIP[:, None])[:, minima[:-2] < below]
    return _basis(np.clip(across.ravel(), -SUPPORT, SUPPORT), len(omega)), float(minima.min())
