"""The posterior of one group's effect less the mean of some others'."""

import numpy as np

from omicsfdr._utils.messages import gather
from omicsfdr._utils.parallel import on_one_thread
from omicsfdr.stats._mash.estimates import Estimates, Spectrum
from omicsfdr.stats._mash.fit import fit_jointly
from omicsfdr.stats._mash.marginal import Marginal
from omicsfdr.stats._mash.prior import JointPrior, Separate
from omicsfdr.stats._mash.result import MashResult
from omicsfdr.stats._numerics.arrays import FloatArray, IntArray
from omicsfdr.stats._numerics.tails import normal_se

# A pattern that leaves a difference less than this share of its variance makes the effects equal.
_EQUAL = 1e-12


@on_one_thread()
def posterior_difference(
    fit: MashResult, group: int, others: IntArray, null_weight: float
) -> FloatArray:
    """Its mean, SD and lfsr × genes, with NaN unless both sides were tested."""
    is_tested, model = ~np.isnan(fit.effect), fit._model
    se = fit.se * model.widening
    if model.alpha:
        names = list(map(str, range(is_tested.shape[1])))
        estimates = fit.effect, se, fit.df, names, model.correlation
        with gather():  # The first fit has said all there is to say.
            model = fit_jointly(*estimates, "auto", None, null_weight, common=model.common)._model
        se = se * model.widening

    genes = np.flatnonzero(is_tested[:, group] & is_tested[:, others].any(axis=1))
    weights = np.zeros((len(genes), is_tested.shape[1]))
    weights[:, others] = is_tested[genes][:, others]
    weights /= -weights.sum(axis=1, keepdims=True)
    weights[:, group] = 1
    effect, se, model = fit.effect[genes], se[genes], model.for_genes(genes.tolist())
    if fit.df is not None:
        se = se * _widening(effect, se, fit.df[genes], weights)[:, None]
    data = Estimates.of(effect, se, None, model.correlation, model.smallest_se, model.common)

    summaries = np.full((3, len(is_tested)), np.nan)
    for block in data.blocks():
        posterior = _posterior(model.prior, data[block], weights[block])
        summaries[:, genes[block]] = posterior.mean, posterior.sd, posterior.false_sign_rate()
    return summaries


def _widening(
    effect: FloatArray, se: FloatArray, df: FloatArray, weights: FloatArray
) -> FloatArray:
    """What gives each gene's difference, under normal errors, the p-value of Welch's t test.

    Widening each effect by its own distance from zero would hide differences between large ones.
    """
    is_used = weights != 0
    variances = np.where(is_used, weights * se, 0) ** 2
    total = variances.sum(axis=1)
    pooled_df = total**2 / np.sum(variances**2 / np.where(is_used, df, 1), axis=1)
    difference = np.sum(weights * np.nan_to_num(effect), axis=1)
    return normal_se(difference, np.sqrt(total), pooled_df) / np.sqrt(total)


def _posterior(prior: JointPrior, data: Estimates, weights: FloatArray) -> Marginal:
    """Of each gene's effects times its `weights`. Patterns that make that zero join the null."""
    with np.errstate(divide="ignore"):
        log_zero = np.full(len(data), np.log(prior.null_weight))
    normals = [np.empty((3, 0, len(data)))]
    for pattern, shares in zip(prior.patterns, prior.weights, strict=True):
        if not (used := shares > 0).any():
            continue
        spectrum, scales = Spectrum(pattern.factor, data), prior.grid[used]
        log_joint = np.log(shares[used, None]) + spectrum.log_bayes_factor(scales)
        is_equal = np.sum((weights @ pattern.factor) ** 2, axis=1) < _EQUAL
        log_zero = np.logaddexp(
            log_zero, np.where(is_equal, np.logaddexp.reduce(log_joint), -np.inf)
        )
        means, variances = spectrum.moments_of_sum(weights, scales)
        log_joint[:, is_equal], variances[:, is_equal] = -np.inf, 1
        normals.append(np.array([log_joint, means, variances]))
    if prior.separate is not None and prior.separate_weight > 0:
        evidence = np.log(prior.separate_weight) + prior.separate.log_bayes_factor(data)
        own = _if_separate(prior.separate, data, weights)
        log_zero = np.logaddexp(log_zero, evidence + own.log_zero)
        normals.append(np.array([evidence + own.log_weights, own.means, own.variances]))
    return Marginal(log_zero, *np.concatenate(normals, axis=1))


def _if_separate(separate: Separate, data: Estimates, weights: FloatArray) -> Marginal:
    """The groups are then independent. Each side is zero, or else is taken as one normal."""
    # Side × (the chance of zero, the mean, the variance) × genes
    sides = np.zeros((2, 3, len(data)))
    sides[:, 0] = 1
    for group in np.flatnonzero(weights.any(axis=0)).tolist():
        genes, own = data.tested[:, group], separate.posterior(data, group)
        weight, side = weights[genes, group], sides[int(weights[:, group].max() > 0)]
        side[0, genes] *= own.lfdr
        side[1:, genes] += weight * own.mean, (weight * own.sd) ** 2
    zero = np.clip(sides[:, 0], 1e-300, 1 - 1e-12)
    means = sides[:, 1] / (1 - zero)
    variances = np.maximum(sides[:, 2] / (1 - zero) - zero * means**2, 1e-200)
    # One side changes, the other does, or both do.
    changes = np.array([[1, 0], [0, 1], [1, 1]])
    log_weights = changes @ np.log1p(-zero) + (1 - changes) @ np.log(zero)
    return Marginal(np.log(zero).sum(axis=0), log_weights, changes @ means, changes @ variances)
