"""Adaptive shrinkage (Stephens 2017)."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from omicsfdr._utils.arguments import as_number, check_choice
from omicsfdr._utils.messages import InputError, gather, input_error, warn
from omicsfdr._utils.parallel import on_one_thread
from omicsfdr.stats._ash.covariate_prior import adapt_prior
from omicsfdr.stats._ash.observations import checked_input, observe
from omicsfdr.stats._ash.prior_fit import PriorFit, PriorSpace, checked_grid
from omicsfdr.stats._ash.priors import FAMILIES, Prior
from omicsfdr.stats._ash.result import AshResult, on_prior_scale, summarize
from omicsfdr.stats._numerics.checks import FEW_ROWS, check_prior
from omicsfdr.stats._numerics.regression import as_design

Family = Literal["normal", "uniform", "halfuniform", "+uniform", "-uniform"]
Estimable = float | Literal["estimate"]
_DF_FOR_NORMAL = 1000


@on_one_thread()
def ash(
    effect: ArrayLike,
    se: ArrayLike,
    *,
    family: Family = "normal",
    df: ArrayLike | None = None,
    alpha: Estimable = 0.0,
    mode: Estimable = 0.0,
    point_mass: bool = True,
    null_weight: float = 10.0,
    grid: ArrayLike | None = None,
    prior: Prior | None = None,
    covariates: ArrayLike | None = None,
) -> AshResult:
    r"""Shrink effects toward a prior that is learned from all of them.

    The model is :math:`\hat\beta_j \sim N(\beta_j, s_j^2)` and
    :math:`\beta_j / s_j^\alpha \sim \pi_0 \delta_0 + \sum_k \pi_k f_k`, where the :math:`f_k` have
    one shape at many scales. The weights maximise the log-likelihood plus
    :math:`(\text{null\_weight} - 1) \log \pi_0`.

    Parameters
    ----------
    effect
        Estimated effects, such as log2 fold changes, for every gene that was tested.
    se
        Their standard errors. A row with a missing or infinite value, or an se of 0, is left out.
    family
        The shape of the components. "uniform" allows any symmetric unimodal prior, "halfuniform"
        any unimodal one, and "+uniform" and "-uniform" effects on one side only.
    df
        Degrees of freedom of the standard errors: one number, or one per row. Uniform families
        then use the t likelihood. The normal family widens each se to keep the t test's p-value.
    alpha
        From 0, where effects don't depend on their se, to 1, where they grow in step with it; or
        "estimate".
    mode
        The value to shrink toward, on the scale of effect / se^alpha; or "estimate", which keeps 0
        unless the data clearly prefer another. lfdr and lfsr still refer to zero.
    point_mass
        Whether effects can be exactly at the mode. Without a point mass at zero, every lfdr and
        q-value is 0: use lfsr and s-values.
    null_weight
        At least 1. Larger values favour the point mass, which keeps error rates conservative.
    grid
        The components' scales. By default they rise by factors of √2, from a tenth of the smallest
        se to twice the largest effect.
    prior
        The `prior` of an earlier result, to use as it is. It brings its own family, alpha, mode
        and grid.
    covariates
        A numeric design matrix without an intercept. The log-odds of π₀ become a linear function of
        it, with a penalty that leaves an idle covariate without effect. Each row gets its own
        `pi0`.

    Returns
    -------
    AshResult
        Shrunken effects, error rates, the prior, and methods for intervals and thresholds.

    References
    ----------
    Stephens M (2017). False discovery rates: a new deal. Biostatistics 18, 275–294.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> truth = np.where(rng.random(5000) < 0.8, 0, rng.normal(0, 2, 5000))
    >>> fit = ash(truth + rng.normal(0, 0.5, 5000), se=0.5)
    >>> round(fit.pi0, 1)
    0.8
    >>> bool(np.mean(truth[fit.qvalue <= 0.05] == 0) < 0.07)
    True
    """
    effect, se, df = checked_input(effect, se, df)
    data, usable = observe(effect, se, df)
    check_choice(family, "family", FAMILIES)
    null_penalty = as_number(null_weight, "null_weight", 1) - 1
    fixed_alpha = (
        None if alpha == "estimate" else as_number(alpha, 'alpha, unless "estimate",', 0, 1)
    )
    fixed_mode = (
        None if mode == "estimate" else as_number(mode, 'mode, unless "estimate",', -1e100, 1e100)
    )

    design = None if covariates is None else as_design(covariates, len(effect))[usable]
    if design is not None and (prior is not None or not point_mass):
        raise input_error(
            "covariates act on a point mass that is being fitted. Leave out prior= and "
            "`point_mass=False`."
        )

    if prior is None:
        scales = None if grid is None else checked_grid(grid)
        space = PriorSpace(FAMILIES[family], scales, bool(point_mass), null_penalty * point_mass)
        _warn_if_one_sided(space)
        has_t_noise = data.df is not None and np.min(data.df) < _DF_FOR_NORMAL
        if fixed_alpha is None and has_t_noise and not space.family._takes_t_noise:
            # An se that is widened to suit normal noise grows with its effect, which would pass
            # for α. So α comes from the t likelihood.
            with_t = PriorSpace(FAMILIES["uniform"], None, space.point_mass, space.null_penalty)
            with gather():
                fixed_alpha = with_t.best_alpha(data.tempered(), fixed_mode)
        data = on_prior_scale(data, space.family, 0)
        tempered = data.tempered()
        fit = space.best(tempered, fixed_mode, fixed_alpha)
        if design is not None:
            fit = adapt_prior(fit, tempered.rescaled(fit.prior.alpha), design, null_penalty)
    else:
        _check_agreement(prior, family=family, alpha=alpha, mode=mode, grid=grid)
        fit = PriorFit(prior, converged=True)

    summaries = summarize(
        fit, on_prior_scale(data, type(fit.prior), fit.prior.alpha), usable, null_penalty
    )
    if fit.prior._is_symmetric and fit.prior.mode == 0:
        # This holds exactly, but rounding could break it where the effect is tiny or huge.
        summaries["mean"] = np.clip(summaries["mean"], np.minimum(effect, 0), np.maximum(effect, 0))
    result = AshResult(effect, se, df, **summaries)
    if prior is None:
        check_prior("ash", result, len(data), max(FEW_ROWS, len(fit.prior.scales)))
    return result


def _warn_if_one_sided(space: PriorSpace) -> None:
    if space.family.family == "halfuniform" and space.null_penalty == 0:
        warn(
            "halfuniform without penalty",
            "With no penalty, the halfuniform family can put all its weight just to one side of "
            "the mode, which makes every lfsr misleadingly small (Stephens 2017, S.2). Keep "
            "`point_mass=True` and null_weight above 1, or use a symmetric family.",
        )


def _check_agreement(prior: Prior, *, grid: ArrayLike | None, **options: object) -> None:
    """Refuse options that a fixed prior would silently override."""
    if not isinstance(prior, Prior):
        raise InputError(
            f"prior must be the .prior of an earlier result, not a {type(prior).__name__}."
        )
    defaults = {"family": "normal", "alpha": 0, "mode": 0}
    clashes = [
        name
        for name, value in options.items()
        if value not in (defaults[name], getattr(prior, name))
    ] + ["grid"] * (grid is not None)
    if clashes:
        raise InputError(f"A fixed prior brings its own {' and '.join(clashes)}. Pass only one.")
