"""The design of one comparison: how its donors enter, what is adjusted for, and what forbids it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from omicsfdr._notices import inform
from omicsfdr._wording import Message, listing
from omicsfdr.effects._contrast import Pairing
from omicsfdr.effects.compare._comparisons import Untestable
from omicsfdr.effects.compare._hypothesis import Hypothesis
from omicsfdr.effects.compare._labels import Labels
from omicsfdr.effects.compare._plan import Plan, Variable
from omicsfdr.effects.compare._pooling import Pooled
from omicsfdr.stats._differential._linear import Design, fit_linear
from omicsfdr.stats._differential._omnibus import without_effects
from omicsfdr.stats._numerics._arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Study:
    """The samples of one comparison, and the model that they allow."""

    pooled: Pooled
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
    def of(cls, pooled: Pooled, hypothesis: Hypothesis, samples: Labels, plan: Plan) -> Self:
        rows = pooled.first_rows
        donors = _codes(plan.donors_of(samples)[rows])
        adjusters = [Variable(one.name, one.values[rows], one.is_numeric) for one in plan.adjusters]
        pairing = _pairing(pooled, _Model(hypothesis, donors, "paired"), adjusters, plan.paired)
        model = _Model(hypothesis, donors, pairing)
        model.check(adjusters)
        adjusters = model.without_idle(adjusters)
        return cls(
            pooled,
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
    pooled: Pooled, within_donors: "_Model", adjusters: list[Variable], paired: bool | None
) -> Pairing:
    donors, is_compared = within_donors.donors, ~pooled.is_other
    sides = _codes(pooled.tested) * (pooled.conditions.max() + 1) + pooled.conditions
    is_compared_within = _values_in_each(_codes(donors[is_compared]), sides[is_compared]) > 1
    if paired and not is_compared_within.any():
        raise Untestable(
            Message(
                "`paired=True` was asked for, but no donor is on both sides. Name the donors with "
                "`sample_key` or `paired=|--paired COLUMN`."
            )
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
        # Blocks cost no columns, so they take the largest factor where the donors don't need them.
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
                Message(
                    "no degrees of freedom are left to estimate the variance: {samples} samples "
                    "are used up by the effect and {terms}. Name fewer columns in `adjust_for`, "
                    "merge rare levels, or add samples.",
                    samples=len(self.donors),
                    terms=", ".join(terms) or "the mean",
                )
            )
        if not self.can_tell(adjusters):
            alone = [one for one in adjusters if not self.can_tell([one])]
            raise Untestable(
                Message(
                    "the design is confounded: what is tested can be told from {names} alone, so "
                    "no model can separate their effects. Without that in `adjust_for` the "
                    "comparison can be made, but it then includes both. Donors that are each in "
                    "one group belong in `paired`.",
                    names=listing(one.name for one in alone or adjusters),
                )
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
