"""Multivariate adaptive shrinkage (Urbut et al. 2019)."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from omicsfdr._utils.arguments import as_number, check_choice
from omicsfdr._utils.messages import listing, warn
from omicsfdr._utils.parallel import on_one_thread
from omicsfdr.stats._ash.prior_fit import checked_grid, default_grid
from omicsfdr.stats._mash.correlation import regularized
from omicsfdr.stats._mash.estimates import Estimates
from omicsfdr.stats._mash.input import (
    Pattern,
    canonical,
    checked_correlation,
    checked_matrices,
    checked_patterns,
    find_repeats,
    refuse_sums,
)
from omicsfdr.stats._mash.marginal import Marginal
from omicsfdr.stats._mash.prior_fit import fit_prior
from omicsfdr.stats._mash.result import JointModel, MashResult, prior_units
from omicsfdr.stats._numerics.arrays import FloatArray, IntArray
from omicsfdr.stats._numerics.checks import FEW_JOINT_ROWS, check_prior
from omicsfdr.stats._numerics.rates import tail_means

Patterns = Literal["auto", "canonical"] | Mapping[str, ArrayLike]

# An se this many times smaller than most comes from a failed model fit.
_TOO_PRECISE = 10_000


def mash(
    effect: ArrayLike,
    se: ArrayLike,
    *,
    correlation: ArrayLike | None = None,
    patterns: Patterns = "auto",
    grid: ArrayLike | None = None,
    df: ArrayLike | None = None,
    null_weight: float = 10.0,
) -> MashResult:
    r"""Shrink each gene's effects in several groups together, by how genes tend to share them.

    The model is :math:`\hat\beta_j \sim N(\beta_j, S_j V S_j)`, where :math:`S_j` is the diagonal
    of the gene's standard errors, and
    :math:`\beta_j \sim \pi_0 \delta_0 + \sum_{k,l} \pi_{kl} N(0, \omega_l^2 U_k)`, for patterns
    :math:`U_k` and scales :math:`\omega_l`. The weights maximise the log-likelihood plus
    :math:`(\text{null\_weight} - 1) \log \pi_0`.

    Parameters
    ----------
    effect
        Estimated effects, as genes × groups, for every gene that was tested. There may be 2 to 100
        groups. A DataFrame's columns name them.
    se
        Their standard errors. An entry with a missing or infinite value, or an se of 0, is left
        out, and its gene is fitted from the other groups. So is a gap filled with 0 and a huge se.
    correlation
        V, the correlation of errors between groups. None means that they are independent, which is
        wrong, and gives false calls, if the groups share donors or a reference. If it is singular,
        or `df` are few, error is added where it would claim too much precision.
    patterns
        "canonical" has effects that are independent, in one group alone, equal in all, or
        correlated at 0.25, 0.5 or 0.75. "auto" adds patterns learned from the clearest genes, some
        of them exactly zero outside a set of groups, and a part named "separate" in which each
        group has an ash prior of its own. A mapping of names to covariance matrices replaces all
        of these.
    grid
        The scales. By default they rise by factors of √2, from a tenth of the smallest usual se to
        twice the largest effect.
    df
        Degrees of freedom of the standard errors: one number, one for each group, or genes ×
        groups. An entry's own evidence then has the t likelihood, out to p = 1e-6. What it lends
        to other groups is the normal with the same p-value.
    null_weight
        At least 1. Larger values favour no effect, which keeps error rates conservative.

    Returns
    -------
    MashResult
        Shrunken effects, error rates, the patterns' weights, and methods for intervals and sharing.

    References
    ----------
    Urbut SM, Wang G, Carbonetto P, Stephens M (2019). Flexible statistical methods for estimating
    and testing effects in genomic studies with multiple conditions. Nature Genetics 51, 187–195.

    Examples
    --------
    >>> from omicsfdr import stats
    >>> rng = np.random.default_rng(0)
    >>> truth = np.where(rng.random((2000, 1)) < 0.8, 0, rng.normal(0, 2, (2000, 1)))
    >>> effect = truth + rng.normal(size=(2000, 5))
    >>> together, alone = mash(effect, 1.0), stats.ash(effect[:, 0], 1.0)
    >>> bool(np.sum(together.svalue[:, 0] <= 0.05) > 2 * np.sum(alone.svalue <= 0.05))
    True
    """
    effect, se, df, groups = checked_matrices(effect, se, df)
    given = checked_correlation(correlation, groups)
    return fit_jointly(
        effect, se, df, groups, given, patterns, grid, null_weight, leaves_room=patterns == "auto"
    )


@on_one_thread()
def fit_jointly(
    effect: FloatArray,
    se: FloatArray,
    df: FloatArray | None,
    groups: list[str],
    correlation: FloatArray,
    patterns: Patterns,
    grid: ArrayLike | None,
    null_weight: float,
    *,
    is_estimated: bool = False,
    common: FloatArray | None = None,
    alpha: float = 0.0,
    leaves_room: bool = True,
) -> MashResult:
    """`mash` for checked matrices, with a prior of effect / se^`alpha`.

    A `correlation` that `is_estimated` is trusted less. `common` is as in `Estimates.of`. Only
    without `leaves_room` can the prior hold, as mashr's can, that surely no gene changes.
    """
    null_penalty = as_number(null_weight, "null_weight", 1) - 1
    unit = prior_units(effect, se, alpha)
    scaled, scaled_se = effect / unit, se / unit
    scales = _default_scales(scaled, scaled_se) if grid is None else checked_grid(grid)
    tested = ~np.isnan(effect)

    # A group that repeats another has nothing to add, so the prior is fitted without it.
    first, sign = find_repeats(effect, se)
    distinct, original = np.unique(first, return_inverse=True)
    names = [groups[place] for place in distinct]
    starting = _starting_patterns(patterns, groups, distinct)
    _warn_of_repeats(first, sign, groups)
    refuse_sums(effect[:, distinct], se[:, distinct], names)
    usual_df = np.inf if df is None else float(np.median(df[tested]))
    between = correlation[np.ix_(distinct, distinct)]
    between, widening = regularized(between, usual_df, is_estimated=is_estimated)
    widening = widening[original]
    error_correlation = between[np.ix_(original, original)] * np.outer(sign, sign)

    smallest_se = _smallest_believable(se[tested]) ** (1 - alpha)
    data = Estimates.of(scaled, scaled_se * widening, df, error_correlation, smallest_se, common)
    data = data.in_groups(distinct)
    data = data[np.flatnonzero(data.tested.any(axis=1))]
    learn_for = names if patterns == "auto" and len(names) > 1 else None
    prior, converged = fit_prior(data, starting, scales, null_penalty, learn_for)
    if leaves_room:
        prior = prior.with_room_for_an_effect(len(data))

    prior = prior.spread_over(original, sign)
    model = JointModel(prior, error_correlation, widening, smallest_se, common, alpha)
    (mean, sd, lfdr, lfsr), loglik = model.summarize(effect, se, df, 4, _summaries)
    rates = lfdr, lfsr, tail_means(lfdr), tail_means(lfsr)
    result = MashResult(effect, se, df, mean, sd, *rates, loglik, converged, model)
    check_prior("mash", result, len(data), FEW_JOINT_ROWS)
    return result


def _summaries(posterior: Marginal, unit: FloatArray) -> list[FloatArray]:
    return [posterior.mean * unit, posterior.sd * unit, posterior.lfdr, posterior.false_sign_rate()]


def _starting_patterns(patterns: Patterns, groups: list[str], distinct: IntArray) -> list[Pattern]:
    if not isinstance(patterns, Mapping):
        check_choice(patterns, "patterns, unless a mapping of matrices,", ("auto", "canonical"))
        return canonical([groups[place] for place in distinct])
    cut = [
        Pattern(pattern.name, pattern.covariance[np.ix_(distinct, distinct)])
        for pattern in checked_patterns(patterns, groups)
    ]
    return [pattern for pattern in cut if pattern.support.any()]


def _default_scales(effect: FloatArray, se: FloatArray) -> FloatArray:
    """Ash's grid, which the few most precise of so many entries don't get to lengthen."""
    effect, se = effect[~np.isnan(effect)], se[~np.isnan(effect)]
    return default_grid(effect, np.maximum(se, np.quantile(se, 0.01)))


def _smallest_believable(se: FloatArray) -> float:
    least = float(np.quantile(se, 0.1, method="higher")) / _TOO_PRECISE
    if count := np.sum(se < least):
        warn(
            "tiny se",
            "{count:,} effects have an se over {ratio:,} times smaller than most, which usually "
            "means a failed model fit. mash raised those to {least:.2g}; check these genes before "
            "trusting their results in any group.",
            count=count,
            ratio=_TOO_PRECISE,
            least=least,
        )
    return least


def _warn_of_repeats(first: IntArray, sign: FloatArray, groups: list[str]) -> None:
    for side, relation in ((-1, "mirror images of"), (1, "copies of")):
        repeats = np.flatnonzero((first != np.arange(len(first))) & (sign == side))
        if len(repeats):
            warn(
                "repeated group",
                "The effects in {repeats} are {relation} those in {originals}: the same comparison "
                "made twice, which mash counts once.{remark}",
                repeats=listing(groups[place] for place in repeats),
                relation=relation,
                originals=listing(groups[place] for place in first[repeats]),
                remark="" if first.any() else " That leaves nothing to share, so use ash.",
            )
