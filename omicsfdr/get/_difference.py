"""Where mash's groups differ."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from omicsfdr import _store, stats
from omicsfdr._model.analysis import Analysis
from omicsfdr._utils.messages import InputError, gather, warn
from omicsfdr.get._joint import joint_analysis
from omicsfdr.stats._ash.result import with_room_for_an_effect
from omicsfdr.stats._differential.decorrelation import chance_widening
from omicsfdr.stats._mash.difference import plain_difference, posterior_difference
from omicsfdr.stats._numerics.arrays import FloatArray, IntArray
from omicsfdr.stats._numerics.rates import tail_mean
from omicsfdr.stats._numerics.tails import t_to_z

if TYPE_CHECKING:
    from anndata import AnnData

# From this probability of a broad response on, a group's single test keeps some of its chance.
_MAY_RESPOND = 0.9
# A list this short is no sign that genes have moved together.
_FEW_CALLS = 10


def difference(
    adata: "AnnData", group: str, other: str = "rest", *, key: str = _store.MASH_KEY
) -> pd.DataFrame:
    """Each gene's effect in one group less that in another, with its error rate.

    Ask this, and don't compare gene lists: a gene that is called in one group alone may change just
    as much in the other.

    Parameters
    ----------
    adata
        An object on which `omicsfdr.tl.mash` was run.
    group
        One of its groups.
    other
        Another, or "rest" for the mean of the others in which the gene was tested.
    key
        mash's `key_added`.

    Returns
    -------
    pandas.DataFrame
        A row for each gene: `gene`; `lfc` and `lfc_sd`, the posterior mean and SD of the
        difference; `lfsr`, the chance that it is zero or has the other sign; and `svalue`. They are
        NaN where the gene wasn't tested on both sides.

    Notes
    -----
    Genes move together, so two groups' effects can differ by chance in thousands of genes at once.
    Where decorrelation has taken that out, the answer is mash's posterior. Under a broad response
    it hasn't, and ash shrinks the difference of the plain effects, with errors that are widened as
    far as chance can explain. From a table, neither can be done, and a warning says so.

    A prior that is scaled by the standard errors can't hold that two effects are equal. So unless
    mash was run with `alpha=0`, it is fitted again at that value, with the default patterns, and
    `lfc` is not quite the difference of the two groups' own.

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(
    ...     adata, "condition", reference="control", sample_key="donor", split_by="cell_type"
    ... )
    >>> of.tl.mash(adata)
    >>> found = of.get.difference(adata, "B", "T")  # The simulated response is the same in both.
    >>> int(found["svalue"].le(0.05).sum())
    0
    """
    analysis = joint_analysis(adata, key)
    if "lfc" not in analysis.fields:
        raise InputError(
            f"adata.uns[{key!r}] has only z-scores, which differ between groups by their power "
            "alone. Fit mash to fold changes."
        )
    (own,) = analysis.views([group])
    is_rest = other == "rest" and "rest" not in analysis.groups
    others = {one.position for one in analysis.views(None if is_rest else [other])} - {own.position}
    if not others:
        raise InputError(f"group and other are both {str(group)!r}. Name two different groups.")
    sides = own.position, np.array(sorted(others))
    groups = [view.contrast.group for view in analysis.views()]
    pcas = [groups[place].pca for place in (own.position, *others)]
    chance_sd = max((pca and pca.chance_sd) or 0 for pca in pcas)
    may_respond = any((one.probability or 0) > _MAY_RESPOND for one in groups)
    if chance_sd and (may_respond or not analysis.contrasts.origin.decorrelate):
        mean, sd, lfsr = _beyond_chance(analysis, *sides, chance_sd)
    else:
        mean, sd, lfsr = posterior_difference(own.fit.joint, *sides, analysis.params["null_weight"])
    svalue = tail_mean(lfsr)
    are_samples = analysis.contrasts.origin.replicates in (None, "samples")
    if are_samples and not chance_sd and np.sum(svalue <= 0.05) > _FEW_CALLS:
        warn(
            "correlation",
            "Genes move together, so two groups' effects can differ by chance in many genes at "
            "once. This source can't show whether they do, and many differences may be false. Use "
            "of.tl.contrast on the samples, with enough of them for decorrelation.",
        )
    columns = {"lfc": mean, "lfc_sd": sd, "lfsr": lfsr, "svalue": svalue}
    return pd.DataFrame({"gene": analysis.genes.to_numpy(), **columns})


def _beyond_chance(
    analysis: Analysis, group: int, others: IntArray, chance_sd: float
) -> FloatArray:
    """Ash's mean, SD and lfsr of the difference between the plain effects.

    Each group's own test has had a share of chance removed, and with it of the response. That share
    differs between groups, and would pass for a difference.
    """
    views, joint = analysis.views(), analysis.views()[0].fit.joint
    plain = [
        one.contrast.plain() if one.contrast.is_decorrelated else one.contrast for one in views
    ]
    estimates = np.transpose([[one.effect, one.se, one.df] for one in plain], (1, 2, 0))
    estimates[:, np.isnan(joint.effect)] = np.nan
    estimates[1] *= joint._model.widening
    effect, se, df = plain_difference(estimates, joint.correlation, group, others)
    if np.isnan(effect).all():
        return np.array([effect] * 3)
    se = se * chance_widening(t_to_z(effect / se, df)[~np.isnan(effect)], chance_sd)
    options = {"df": df, "null_weight": analysis.params["null_weight"]}
    with gather():  # The first fit has said all there is to say.
        fit = stats.ash(effect, se, family="uniform", alpha="estimate", **options)
    fit = with_room_for_an_effect(fit)
    return np.array([fit.mean, fit.sd, fit.lfsr])
