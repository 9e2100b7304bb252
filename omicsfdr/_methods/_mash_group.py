"""A mash fit as one result for each group, which is how fits are stored, and back."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from omicsfdr._methods._shrinkage import PRIOR_TYPES
from omicsfdr.stats import MashResult, Prior
from omicsfdr.stats._ash._priors import FAMILIES
from omicsfdr.stats._mash._patterns import Pattern
from omicsfdr.stats._mash._prior import JointPrior
from omicsfdr.stats._mash._result import JointModel
from omicsfdr.stats._mash._separate import Separate
from omicsfdr.stats._numerics._arrays import FloatArray

_PER_GENE = "effect se df mean sd lfdr lfsr qvalue svalue".split()


@dataclass(frozen=True, eq=False)
class Shared:
    """What belongs to all groups. It is stored once, with the first."""

    model: JointModel
    loglik: float
    correlation_from: str


@dataclass(frozen=True, eq=False, repr=False)
class MashGroup:
    """One group's column of a `MashResult`, which is `joint`. `prior` is the group's margin."""

    effect: FloatArray
    se: FloatArray
    df: FloatArray | None
    mean: FloatArray
    sd: FloatArray
    lfdr: FloatArray
    lfsr: FloatArray
    qvalue: FloatArray
    svalue: FloatArray
    pi0: float
    prior: Prior
    converged: bool
    place: int
    shared: Shared | None
    # Set when the result is read back.
    every_group: Callable[[], Sequence["MashGroup"]] | None = None

    mode = 0.0

    @property
    def alpha(self) -> float:
        """The prior is that of effect / se^alpha."""
        return self.prior.alpha

    @cached_property
    def joint(self) -> MashResult:
        """The fit of all groups."""
        assert self.every_group is not None
        groups = self.every_group()
        assert groups[0].shared is not None
        arrays: dict[str, Any] = {
            name: None if getattr(self, name) is None else _stacked(groups, name)
            for name in _PER_GENE
        }
        shared = groups[0].shared
        return MashResult(
            **arrays, loglik=shared.loglik, converged=self.converged, _model=shared.model
        )

    def interval(self, level: float = 0.95) -> tuple[FloatArray, FloatArray]:
        """Lower and upper ends of the group's equal-tailed credible intervals."""
        fit = self.joint
        lower, upper = fit._model.interval(fit.effect, fit.se, fit.df, level, [self.place])
        return lower[:, self.place], upper[:, self.place]

    def __repr__(self) -> str:
        return (
            f"One group of a mash fit ({np.isfinite(self.mean).sum():,} of {len(self.mean):,} "
            f"rows, pi0={self.pi0:.3f}, {np.sum(self.svalue <= 0.05):,} with s ≤ 0.05)"
        )


def _stacked(groups: Sequence[MashGroup], name: str) -> FloatArray:
    return np.column_stack([getattr(group, name) for group in groups])


MODEL_TYPES = {
    "mash": MashGroup,
    "mash shared": Shared,
    "mash model": JointModel,
    "mash prior": JointPrior,
    "mash pattern": Pattern,
    "mash separate": Separate,
    **PRIOR_TYPES,
}


def split_by_group(result: MashResult, correlation_from: str) -> Iterator[MashGroup]:
    """Each group's part, in order."""
    shared = Shared(result._model, result.loglik, correlation_from)
    for place in range(result.mean.shape[1]):
        arrays = {name: getattr(result, name) for name in _PER_GENE}
        own: dict[str, Any] = {
            name: None if whole is None else whole[:, place] for name, whole in arrays.items()
        }
        prior = FAMILIES["normal"](*result._model.prior.margin(place), 0.0, result.alpha)
        yield MashGroup(
            **own,
            pi0=prior.pi0,
            prior=prior,
            converged=result.converged,
            place=place,
            shared=None if place else shared,
        )
