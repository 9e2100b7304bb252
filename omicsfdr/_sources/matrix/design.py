"""The linear model of one comparison: what is tested, how donors enter, and what is adjusted for.

Each condition has a mean, and with a continuous `groupby` a slope. A contrast vector or matrix on
those gives the columns that are tested, and whatever it leaves free is nuisance.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from omicsfdr._model.contrast import Pairing
from omicsfdr._sources.matrix.grouping import Grouping, Labels, Sides, Untestable
from omicsfdr._sources.matrix.pseudobulk import Nuisance, Pseudobulk, Variable
from omicsfdr._utils.messages import inform, listing
from omicsfdr.stats._differential.linear import Design, fit_linear
from omicsfdr.stats._differential.moderated import without_effects
from omicsfdr.stats._numerics.arrays import FloatArray, IntArray

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Hypothesis:
    """Samples × columns, centred. The null hypothesis is that the `effects` explain nothing."""

    nuisance: FloatArray
    effects: FloatArray

    @classmethod
    def of(cls, bulk: Pseudobulk, sides: Sides, grouping: Grouping) -> Self:
        parameters = _indicators(bulk.conditions)
        one_of_each = parameters.argmax(axis=0)
        unit, has_slopes = 1.0, grouping.numbers is not None
        if has_slopes:
            unit = float(np.ptp(bulk.tested))
            number = (bulk.tested - bulk.tested.mean()) / unit
            parameters = np.hstack([parameters, parameters * number[:, None]])
        conditions = bulk.only(one_of_each)
        if grouping.is_omnibus:
            free = _null_model(conditions, grouping)
            contrast = linalg.null_space(free.T)
        else:
            weights = _weights(conditions, sides, has_slopes)[:, None]
            free, contrast = linalg.null_space(weights.T), unit * weights / np.sum(weights**2)
        nuisance, effects = (
            one - one.mean(axis=0) for one in (parameters @ free, parameters @ contrast)
        )
        basis, sizes, _ = linalg.svd(nuisance, full_matrices=False)
        return cls(basis[:, sizes > _ROUNDING], effects)


def _weights(conditions: Pseudobulk, sides: Sides, has_slopes: bool) -> FloatArray:
    """The group less its reference; in an interaction, that less the same at the base level."""
    sign = np.where(conditions.strata == sides.stratum, 1.0, -1.0) * ~conditions.is_other
    return np.r_[0 * sign, sign] if has_slopes else sign * (2 * conditions.tested - 1)


def _null_model(conditions: Pseudobulk, grouping: Grouping) -> FloatArray:
    """Parameters × what is left of them if no group differs, or none interacts."""
    count, has_interaction = len(conditions.strata), grouping.strata is not None
    if grouping.numbers is not None:
        return linalg.block_diag(np.eye(count), np.ones((count, int(has_interaction))))
    groups = conditions.conditions // grouping.stratum_count * has_interaction
    own_means = np.eye(count)[:, conditions.is_other]
    return np.hstack([_indicators(groups), _indicators(conditions.strata), own_means])


def _indicators(codes: IntArray) -> FloatArray:
    return 1.0 * (codes[:, None] == np.unique(codes))


@dataclass(frozen=True)
class ModelFrame:
    """The samples of one comparison, and the model that they allow."""

    bulk: Pseudobulk
    # Each sample's name.
    names: list[str]
    donors: IntArray
    pairing: Pairing
    adjusted_for: tuple[str, ...]
    design: Design
    # How many of the design's last columns are tested, and the degrees of freedom that it leaves.
    terms: int
    residual_df: int

    @classmethod
    def of(
        cls, bulk: Pseudobulk, hypothesis: Hypothesis, samples: Labels, nuisance: Nuisance
    ) -> Self:
        rows = bulk.first_rows
        donors = _codes(nuisance.donors_of(samples)[rows])
        adjusters = [
            Variable(one.name, one.values[rows], one.is_numeric) for one in nuisance.adjusters
        ]
        pairing = _pairing(bulk, _Model(hypothesis, donors, "paired"), adjusters, nuisance.paired)
        model = _Model(hypothesis, donors, pairing)
        model.check(adjusters)
        adjusters = model.without_idle(adjusters)
        return cls(
            bulk,
            [samples.names[code] for code in samples.codes[rows]],
            donors,
            pairing,
            tuple(one.name for one in adjusters),
            model.design(adjusters),
            hypothesis.effects.shape[1],
            model.residual_df(adjusters),
        )


def _codes(values: FloatArray | IntArray) -> IntArray:
    return np.unique(values, return_inverse=True)[1]


def _values_in_each(blocks: IntArray, values: FloatArray | IntArray) -> IntArray:
    """How many distinct values each block has."""
    return np.bincount(np.unique([blocks, _codes(values)], axis=1)[0])


def _pairing(
    bulk: Pseudobulk, within_donors: "_Model", adjusters: list[Variable], paired: bool | None
) -> Pairing:
    donors, is_compared = within_donors.donors, ~bulk.is_other
    conditions = _codes(bulk.tested) * (bulk.conditions.max() + 1) + bulk.conditions
    is_compared_within = _values_in_each(_codes(donors[is_compared]), conditions[is_compared]) > 1
    if paired and not is_compared_within.any():
        raise Untestable(
            "`paired=True` was asked for, but no donor is on both sides. Name the donors with "
            "`sample_key` or `paired=|--paired COLUMN`."
        )
    if paired is False or np.bincount(donors).max() == 1:
        return "independent"
    if is_compared_within.all() and within_donors.can_tell([]):
        return "paired"
    factors = (_codes(one.values) for one in adjusters if not one.is_numeric)
    if any(_values_in_each(factor, donors).max() == 1 for factor in factors):
        # A column that is adjusted for has given each donor its own mean already.
        return "independent"
    return "correlated"


@dataclass(frozen=True)
class _Model:
    """A comparison, to which adjusters can be added."""

    hypothesis: Hypothesis
    donors: IntArray
    pairing: Pairing

    def design(self, adjusters: list[Variable]) -> Design:
        factors = sorted(
            (_codes(one.values) for one in adjusters if not one.is_numeric), key=np.max
        )
        # A blocking factor is absorbed by centring, and adds no columns. So where the donors aren't
        # one, the factor with the most levels takes that role.
        blocks = self.donors
        if self.pairing == "independent":
            blocks = factors.pop() if factors else np.zeros_like(blocks)
        columns = [np.ones(len(blocks))] if self.pairing == "correlated" else []
        columns += [1.0 * (codes == k) for codes in factors for k in range(1, codes.max() + 1)]
        columns += [_standardized(one.values) for one in adjusters if one.is_numeric]
        columns += [*self.hypothesis.nuisance.T, *self.hypothesis.effects.T]
        return Design(
            np.column_stack(columns), blocks, 0.0 if self.pairing == "correlated" else None
        )

    def residual_df(self, adjusters: list[Variable]) -> int:
        return _residual_df(self.design(adjusters))

    def can_tell(self, adjusters: list[Variable]) -> bool:
        """Whether every tested term can be told from the rest."""
        design, terms = self.design(adjusters), self.hypothesis.effects.shape[1]
        return _residual_df(without_effects(design, terms)) - _residual_df(design) == terms

    def check(self, adjusters: list[Variable]) -> None:
        if self.residual_df(adjusters) < 1:
            terms = [_described(one) for one in adjusters]
            if self.pairing == "paired":
                terms.insert(0, f"{self.donors.max() + 1} donors")
            raise Untestable(
                "no degrees of freedom are left to estimate the variance: {samples} samples "
                "are used up by the effect and {terms}. Name fewer columns in `adjust_for`, "
                "merge rare levels, or add samples.",
                samples=len(self.donors),
                terms=", ".join(terms) or "the mean",
            )
        if not self.can_tell(adjusters):
            alone = [one for one in adjusters if not self.can_tell([one])]
            raise Untestable(
                "the design is confounded: what is tested can be told from {names} alone, so "
                "no model can separate their effects. Without that in `adjust_for` the "
                "comparison can be made, but it then includes both. Donors that are each in "
                "one group belong in `paired`.",
                names=listing(one.name for one in alone or adjusters),
            )

    def without_idle(self, adjusters: list[Variable]) -> list[Variable]:
        """Leave out those that explain nothing more, as sex does among pairs."""
        useful: list[Variable] = []
        idle = []
        for adjuster in adjusters:
            if self.residual_df([*useful, adjuster]) < self.residual_df(useful):
                useful.append(adjuster)
            else:
                idle.append(adjuster.name)
        if useful:
            inform("adjusted", "Adjusted for {terms}.", terms=", ".join(map(_described, useful)))
        if idle:
            inform(
                "idle adjusters",
                "{names} needed no term: the same in all samples, or accounted for by {others}.",
                names=listing(idle),
                others="the donors" if self.pairing == "paired" else "the other columns",
            )
        return useful


def _residual_df(design: Design) -> int:
    return int(fit_linear(np.zeros((len(design.blocks), 1)), design).df[0])


def _standardized(values: FloatArray) -> FloatArray:
    shifted = values - np.median(values)
    return shifted / (np.abs(shifted).max() or 1)


def _described(variable: Variable) -> str:
    kind = "a number" if variable.is_numeric else f"{len(np.unique(variable.values))} levels"
    return f"{variable.name!r} ({kind})"
