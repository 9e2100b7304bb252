"""The posterior of one group's effect less the mean of some others'."""

import numpy as np

from omicsfdr._utils.messages import gather
from omicsfdr._utils.parallel import on_one_thread
from omicsfdr.stats._mash.estimates import Estimates
from omicsfdr.stats._mash.fit import fit_jointly
from omicsfdr.stats._mash.prior import JointPosterior
from omicsfdr.stats._mash.result import MashResult
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, IntArray
from omicsfdr.stats._numerics.tails import normal_se


@on_one_thread()
def posterior_difference(
    fit: MashResult, group: int, others: IntArray, null_weight: float
) -> FloatArray:
    """Its mean, SD and lfsr × genes, with NaN unless both sides were tested."""
    is_tested, model = ~np.isnan(fit.effect), fit._model
    se = fit.se * model.widening
    if model.alpha:  # A prior that is scaled by the se can't hold that two effects are equal.
        names = list(map(str, range(is_tested.shape[1])))
        estimates = fit.effect, se, fit.df, names, model.correlation
        with gather():  # The first fit has said all there is to say.
            model = fit_jointly(*estimates, "auto", None, null_weight, common=model.common)._model
        se = se * model.widening

    genes, weights = _weights(is_tested, group, others)
    effect, se = fit.effect[genes], se[genes]
    common = None if model.common is None else model.common[genes]
    if fit.df is not None:
        se = se * _widening(effect, se, fit.df[genes], weights)[:, None]
    data = Estimates.of(effect, se, None, model.correlation, model.smallest_se, common)

    summaries = np.full((3, len(is_tested)), np.nan)
    for block in data.blocks():
        posterior = JointPosterior(model.prior, data[block]).of_sum(weights[block])
        summaries[:, genes[block]] = posterior.mean, posterior.sd, posterior.false_sign_rate()
    return summaries


def plain_difference(
    estimates: FloatArray, correlation: FloatArray, group: int, others: IntArray
) -> FloatArray:
    """From effect, se and df × genes × groups: the same three of the difference, × genes."""
    genes, weights = _weights(~np.isnan(estimates[0]), group, others)
    effect, se, df = estimates[:, genes]
    errors = np.where(weights != 0, weights * se, 0)
    difference = np.full((3, estimates.shape[1]), np.nan)
    difference[0, genes] = np.sum(weights * np.nan_to_num(effect), axis=1)
    difference[1, genes] = np.sqrt(np.sum(errors @ correlation * errors, axis=1))
    difference[2, genes] = _welch_df(errors**2, df)
    return difference


def _weights(is_tested: BoolArray, group: int, others: IntArray) -> tuple[IntArray, FloatArray]:
    """The genes that both sides tested, and for each the weights of the groups' effects."""
    genes = np.flatnonzero(is_tested[:, group] & is_tested[:, others].any(axis=1))
    weights = np.zeros((len(genes), is_tested.shape[1]))
    weights[:, others] = is_tested[genes][:, others]
    weights /= -weights.sum(axis=1, keepdims=True)
    weights[:, group] = 1
    return genes, weights


def _welch_df(variances: FloatArray, df: FloatArray) -> FloatArray:
    return variances.sum(axis=1) ** 2 / np.sum(
        variances**2 / np.where(variances > 0, df, 1), axis=1
    )


def _widening(
    effect: FloatArray, se: FloatArray, df: FloatArray, weights: FloatArray
) -> FloatArray:
    """What gives each gene's difference, under normal errors, the p-value of Welch's t test.

    Widening each effect by its own distance from zero would hide differences between large ones.
    """
    variances = np.where(weights != 0, weights * se, 0) ** 2
    total = variances.sum(axis=1)
    difference = np.sum(weights * np.nan_to_num(effect), axis=1)
    return normal_se(difference, np.sqrt(total), _welch_df(variances, df)) / np.sqrt(total)
