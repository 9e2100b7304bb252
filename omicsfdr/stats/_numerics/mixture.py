"""Penalised maximum likelihood for the weights of a mixture whose components are fixed.

SciPy's solver can't start from a guess, and importing it takes longer than most fits.

With L the likelihood matrix, λ the penalty and N = rows + λ, the minimum over π ≥ 0 of

    F(π) = −Σⱼ log (πL)ⱼ − λ log π₀ + N Σπ

lies on the simplex by itself, so each Newton step is one small non-negative least-squares problem.
"""

from dataclasses import dataclass

import numpy as np

from omicsfdr.stats._numerics.arrays import FloatArray, blocks

# Neighbouring components are collinear to machine precision; this keeps the Hessian positive.
_DAMPING = 1e-12
_ROUNDING = 1e-14


def nonnegative_step(
    hessian: FloatArray, gradient: FloatArray, point: FloatArray, guess: FloatArray
) -> FloatArray:
    """The minimum of the quadratic with this `hessian` and `gradient` at `point`.

    The search is quickest from a `guess` that has its zeros in the right places.
    """
    unit = np.sqrt(np.maximum(hessian.diagonal(), 1e-12))
    curvature = hessian / unit / unit[:, None] + _DAMPING * np.eye(len(point))
    target = curvature @ (point * unit) - gradient / unit
    x, is_free, noise = guess * unit, guess > 0, _ROUNDING * np.abs(target).max()
    newest = None
    for _ in range(30 * len(point)):
        free = is_free.nonzero()[0]
        best = np.linalg.solve(curvature[free[:, None], free], target[free])
        if (is_blocked := best <= 0).any():
            # Go toward the unconstrained minimum until a coordinate reaches zero, and fix it there.
            blocked = free[is_blocked]
            reach = x[blocked] / np.maximum(x[blocked] - best[is_blocked], 1e-300)
            first = blocked[reach.argmin()]
            if first == newest:  # Only rounding made it look worth freeing.
                return x / unit
            x[free] = np.maximum(x[free] + reach.min() * (best - x[free]), 0)
            x[first], is_free[first], newest = 0, False, None
            continue
        x[free] = best
        pull = np.where(is_free, 0, target - curvature @ x)
        newest = pull.argmax()
        if pull[newest] <= noise:
            return x / unit
        is_free[newest] = True
    raise RuntimeError("The active sets went round in a circle.")


# Products of smaller likelihoods would be subnormal, which is many times slower.
LOG_FLOOR = -150.0
_KKT_TOLERANCE = 1e-10
_MAX_STEPS = 200
_PILOT_ROWS = 1000
# From even weights, these do the work of three Newton steps for the cost of half of one.
_PILOT_EM_STEPS = 5
# While no row's density falls by more than this share, a Newton step provably lowers F.
_MAX_FALL = 0.65


@dataclass(frozen=True)
class MixtureFit:
    """The weights, each row's density under them, and whether the KKT conditions hold."""

    weights: FloatArray
    density: FloatArray
    converged: bool


def fit_weights(
    likelihood: FloatArray,
    null_penalty: float = 0.0,
    start: FloatArray | None = None,
    counts: FloatArray | None = None,
) -> MixtureFit:
    """Maximise Σⱼ log (πL)ⱼ + `null_penalty` · log π₀ over the simplex.

    `likelihood` is components × rows, each row's values scaled to a maximum near 1. A `start` must
    give every row a positive density. Row j stands for `counts[j]` rows.
    """
    if start is None:
        start = _pilot_weights(likelihood, counts, null_penalty)
    in_use = (start > start.max() / 1000) & (np.ptp(start) > 0)
    return _newton(likelihood, counts, null_penalty, start, start * in_use, _KKT_TOLERANCE)


def scale_rows(log_likelihood: FloatArray, out: FloatArray | None = None) -> FloatArray:
    """Turn logs into what `fit_weights` takes, in place or in `out`. Return the log scales."""
    largest = log_likelihood.max(axis=0)
    log_likelihood -= largest
    np.maximum(log_likelihood, np.full_like(largest, LOG_FLOOR), out=log_likelihood)
    np.exp(log_likelihood, out=log_likelihood if out is None else out)
    return largest


def _pilot_weights(
    likelihood: FloatArray, counts: FloatArray | None, null_penalty: float
) -> FloatArray:
    """Fit a sample of the rows, so that only the last few steps need them all."""
    components, rows = likelihood.shape
    even = np.full(components, 1 / components)
    stride = rows // max(_PILOT_ROWS, rows // 50)
    if stride < 3:
        return even
    # Rows far from the null decide the wide components; a plain sample could miss them all.
    rare = likelihood[0] < 0.01
    common, rare_rows = np.flatnonzero(~rare), np.flatnonzero(rare)
    rare_rows = rare_rows[np.argsort(likelihood[0, rare_rows])]
    rare_stride = max(1, len(rare_rows) * stride // rows)
    strata = [(rare_rows[:50], 1), (rare_rows[50:], rare_stride), (common, stride)]
    sample = np.concatenate([members[::step] for members, step in strata])
    steps = np.concatenate([np.full(len(members[::step]), step) for members, step in strata])
    stands_for = steps * (1.0 if counts is None else counts[sample])
    sampled, start = likelihood.take(sample, axis=1), even
    for _ in range(_PILOT_EM_STEPS):
        start = start * (sampled @ (stands_for / (start @ sampled)))
        start[0] += null_penalty
        start /= start.sum()
    pilot = _newton(sampled, stands_for, null_penalty, start, np.zeros(components), 1e-2)
    weights = np.where(pilot.weights > 1 / rows, pilot.weights, 0)
    weights[0] = pilot.weights[0]
    # Components at zero cost nothing, but a row that the sample missed may need one of them.
    missed = likelihood[:, _mix(weights, likelihood) <= 1 / rows]
    return weights + np.bincount(missed.argmax(axis=0), minlength=components) / rows


def _newton(
    likelihood: FloatArray,
    counts: FloatArray | None,
    null_penalty: float,
    weights: FloatArray,
    target: FloatArray,
    tolerance: float,
) -> MixtureFit:
    """Take damped Newton steps on F. `target` is a guess at which weights will be zero."""
    total = (likelihood.shape[1] if counts is None else counts.sum()) + null_penalty
    density = _mix(weights, likelihood)
    for _ in range(_MAX_STEPS):
        size = weights.sum()
        weights, density = weights / size, density / size
        inverse = 1 / density
        pull = inverse if counts is None else counts * inverse
        score = likelihood @ pull
        if null_penalty:
            score[0] += null_penalty / weights[0]
        excess = score / total - 1
        if np.where(weights > 0, np.abs(excess), excess).max() <= tolerance:
            return MixtureFit(weights, density, converged=True)

        # A component at zero waits until the data pull on it harder than on any that is in use.
        free = np.flatnonzero((weights > 0) | (excess > excess[weights > 0].max()))
        hessian = _gram(likelihood, free, pull * inverse)
        if null_penalty:
            hessian[0, 0] += null_penalty / weights[0] ** 2
        guess, target = target[free], np.zeros_like(weights)
        try:
            target[free] = nonnegative_step(hessian, total - score[free], weights[free], guess)
        except (np.linalg.LinAlgError, RuntimeError):
            target = weights * score / total  # One EM step, which can't fail.

        change = _mix(target - weights, likelihood)
        fall = max(-(change * inverse).min(), 1 - target[0] / weights[0] if null_penalty else 0)
        step = min(1.0, _MAX_FALL / fall) if fall > 0 else 1.0
        weights, density = (1 - step) * weights + step * target, density + step * change
    return MixtureFit(weights / weights.sum(), density / weights.sum(), converged=False)


def _mix(weights: FloatArray, likelihood: FloatArray) -> FloatArray:
    """πL, reading only the components in use where those are few."""
    used = weights.nonzero()[0]
    if not 0 < 3 * len(used) <= len(weights):
        return weights @ likelihood
    return sum(
        (weights[k] * likelihood[k] for k in used[1:]), weights[used[0]] * likelihood[used[0]]
    )


def _gram(likelihood: FloatArray, components: np.ndarray, weight: FloatArray) -> FloatArray:
    """L diag(weight) Lᵀ for some components, without a second copy of L."""
    gram = np.zeros((len(components), len(components)))
    for rows in blocks(likelihood.shape[1], 8192):
        part = likelihood[components, rows]
        gram += (part * weight[rows]) @ part.T
    return gram


_EM_STEPS = 10
_ADDED_AT_ONCE = 40
_MOST_ROUNDS = 100
# A component is left out if, for each unit of weight, it would add less than this for each gene.
_NO_GAIN = 1e-9
# Far less than one gene's worth. Every component that has weight costs time in the posterior.
_NO_WEIGHT = 1e-14


def fit_sparse_weights(likelihood: FloatArray, penalty: float, counts: FloatArray) -> MixtureFit:
    """The optimum of `fit_weights`, from a few components at a time.

    The solver's steps cost the square of the number of components. So it gets those in use, those
    that would gain most, and one that blends them all, which keeps every gene's density positive.
    """
    total = counts.sum() + penalty

    def gain(density: FloatArray) -> FloatArray:
        return likelihood @ (counts / density) / total - 1

    blend = np.full(len(likelihood), 1 / len(likelihood))
    for _ in range(_EM_STEPS):
        blend = blend * (1 + gain(blend @ likelihood))
    blend /= blend.sum()
    blended = blend @ likelihood

    weights, wanted = np.zeros(len(blend)), blend
    for _ in range(_MOST_ROUNDS):
        best = np.argsort(-wanted)[:_ADDED_AT_ONCE]
        chosen = np.union1d(np.append(0, np.flatnonzero(weights)), best[wanted[best] > 0])
        start = np.append(weights[chosen], 1 - weights.sum()).clip(0)
        start[0] = max(start[0], 1 / total)
        start[-1] = max(start[-1], 1 / total)
        fit = fit_weights(np.vstack([likelihood[chosen], blended]), penalty, start, counts)
        weights[chosen] = fit.weights[:-1]
        wanted = gain(fit.density) - _NO_GAIN
        wanted[chosen] = 0
        if wanted.max() <= 0:
            break
    converged = fit.converged and wanted.max() <= 0
    weights += fit.weights[-1] * blend
    return MixtureFit(np.where(weights > _NO_WEIGHT, weights, 0), fit.density, bool(converged))
