"""The linear model of one comparison: what is tested, how donors enter, and what is adjusted for.

Each condition has a mean, and with a continuous `groupby` a slope. The comparison's weights on
those give the columns that are tested, and whatever they leave free is nuisance.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from omicsfdr._model.contrast import Pairing
from omicsfdr._sources.matrix.grouping import Comparison, Grouping, Untestable
from omicsfdr._sources.matrix.pseudobulk import Nuisance, Pseudobulk, Variable
from omicsfdr._utils.messages import inform, listing
from omicsfdr.stats._differential.linear import Design, fit_linear
from omicsfdr.stats._differential.moderated import without_effects
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, IntArray

_ROUNDING = 1e-9


@dataclass(frozen=True)
class ModelFrame:
    """The samples of one comparison, and the terms of their model."""

    bulk: Pseudobulk
    # Terms × sides.
    weights: FloatArray
    # Samples × columns, centred. The null hypothesis is that the `effects` explain nothing.
    untested: FloatArray
    effects: FloatArray
    # Each sample's donor, numbered from 0.
    donors: IntArray
    pairing: Pairing
    # With a value for each sample.
    adjusters: list[Variable]

    @cached_property
    def design(self) -> Design:
        """The design matrix, with the effects last, and the blocking factor."""
        factors = [_codes(one.values) for one in self.adjusters if not one.is_numeric]
        factors.sort(key=np.max)
        # A blocking factor is absorbed by centring, and adds no columns. So where the donors aren't
        # one, the factor with the most levels takes that role.
        blocks, is_correlated = self.donors, self.pairing == "correlated"
        if self.pairing == "independent":
            blocks = factors.pop() if factors else np.zeros_like(blocks)
        columns = [np.ones(len(blocks))] if is_correlated else []
        columns += [1.0 * (codes == k) for codes in factors for k in range(1, codes.max() + 1)]
        columns += [_standardized(one.values) for one in self.adjusters if one.is_numeric]
        columns += [*self.untested.T, *self.effects.T]
        return Design(np.column_stack(columns), blocks, 0.0 if is_correlated else None)

    @cached_property
    def residual_df(self) -> int:
        return _residual_df(self.design)

    @property
    def terms(self) -> int:
        """How many coefficients are tested."""
        return self.effects.shape[1]

    @property
    def is_estimable(self) -> bool:
        """Whether no tested coefficient is confounded with the rest."""
        null_df = _residual_df(without_effects(self.design, self.terms))
        return null_df - self.residual_df == self.terms


def model_frame(
    bulk: Pseudobulk, comparison: Comparison, grouping: Grouping, nuisance: Nuisance
) -> ModelFrame:
    """The model that these samples allow."""
    weights = _estimable(comparison.weights, np.isin(range(len(comparison.sides)), bulk.sides))
    if not len(weights):
        raise Untestable(
            "each of its contrasts needs a group that has no usable samples."
            if grouping.strata is None
            else "no interaction can be estimated: that needs two groups that both have samples at "
            "the same two levels."
        )
    untested, effects = _hypothesis(bulk, weights, grouping.numbers is not None)
    adjusters = [replace(one, values=one.values[bulk.first_rows]) for one in nuisance.adjusters]
    within_donors = ModelFrame(bulk, weights, untested, effects, _codes(bulk.donors), "paired", [])
    pairing = _pairing(within_donors, adjusters, nuisance.paired)
    frame = replace(within_donors, pairing=pairing, adjusters=adjusters)
    _require_estimable(frame)
    return _without_redundant_adjusters(frame)


def _estimable(weights: FloatArray, has_samples: BoolArray) -> FloatArray:
    """Independent terms that need no side without samples."""
    if not has_samples.all():
        weights = linalg.null_space(weights[:, ~has_samples].T).T @ weights * has_samples
    if not weights.size or np.linalg.matrix_rank(weights) == len(weights):
        return weights
    _, sizes, basis = linalg.svd(weights, full_matrices=False)
    return basis[sizes > _ROUNDING]


def _hypothesis(
    bulk: Pseudobulk, weights: FloatArray, has_slopes: bool
) -> tuple[FloatArray, FloatArray]:
    """The columns that are left under the null hypothesis, and those that are tested."""
    parameters, unit = _indicators(bulk.conditions), 1.0
    sides = bulk.sides[parameters.argmax(axis=0)]
    shares = parameters.sum(axis=0) / np.bincount(bulk.sides + 1)[sides + 1]
    weights = np.where(sides < 0, 0, weights[:, sides] * shares)
    if has_slopes:
        unit = float(np.ptp(bulk.tested))
        number = (bulk.tested - bulk.tested.mean()) / unit
        parameters = np.hstack([parameters, parameters * number[:, None]])
        weights = np.hstack([0 * weights, weights])
    untested = parameters @ linalg.null_space(weights)
    effects = unit * parameters @ linalg.pinv(weights)
    basis, sizes, _ = linalg.svd(untested - untested.mean(axis=0), full_matrices=False)
    return basis[:, sizes > _ROUNDING], effects - effects.mean(axis=0)


def _indicators(codes: IntArray) -> FloatArray:
    return 1.0 * (codes[:, None] == np.unique(codes))


def _codes(values: FloatArray | IntArray) -> IntArray:
    return np.unique(values, return_inverse=True)[1]


def _values_in_each(blocks: IntArray, values: FloatArray | IntArray) -> IntArray:
    """How many distinct values each block has."""
    return np.bincount(np.unique([blocks, _codes(values)], axis=1)[0])


def _pairing(within_donors: ModelFrame, adjusters: list[Variable], paired: bool | None) -> Pairing:
    """Whether donors are a blocking factor, a random intercept, or not in the model."""
    bulk, donors = within_donors.bulk, within_donors.donors
    is_compared = ~bulk.is_other
    conditions = _codes(bulk.tested) * (bulk.conditions.max() + 1) + bulk.conditions
    is_compared_within = _values_in_each(_codes(donors[is_compared]), conditions[is_compared]) > 1
    if paired and not is_compared_within.any():
        raise Untestable(
            "`paired=True` was asked for, but no donor is on both sides. Name the donors with "
            "`sample_key` or `paired=|--paired COLUMN`."
        )
    if paired is False or np.bincount(donors).max() == 1:
        return "independent"
    if is_compared_within.all() and within_donors.is_estimable:
        return "paired"
    factors = (_codes(one.values) for one in adjusters if not one.is_numeric)
    if any(_values_in_each(factor, donors).max() == 1 for factor in factors):
        # A column that is adjusted for has given each donor its own mean already.
        return "independent"
    return "correlated"


def _require_estimable(frame: ModelFrame) -> None:
    if frame.residual_df < 1:
        terms = [_described(one) for one in frame.adjusters]
        if frame.pairing == "paired":
            terms.insert(0, f"{frame.donors.max() + 1} donors")
        raise Untestable(
            "no degrees of freedom are left to estimate the variance: {samples} samples "
            "are used up by the effect and {terms}. Name fewer columns in `adjust_for`, "
            "merge rare levels, or add samples. `numeric` makes a column a quantity.",
            samples=len(frame.donors),
            terms=", ".join(terms) or "the mean",
        )
    if not frame.is_estimable:
        alone = [one for one in frame.adjusters if not replace(frame, adjusters=[one]).is_estimable]
        raise Untestable(
            "the design is confounded: what is tested can be told from {names} alone, so "
            "no model can separate their effects. Without that in `adjust_for` the "
            "comparison can be made, but it then includes both. Donors that are each in "
            "one group belong in `paired`.",
            names=listing(one.name for one in alone or frame.adjusters),
        )


def _without_redundant_adjusters(full: ModelFrame) -> ModelFrame:
    """Leave out those that explain nothing more, as sex does among pairs."""
    frame, redundant = replace(full, adjusters=[]), []
    for adjuster in full.adjusters:
        larger = replace(frame, adjusters=[*frame.adjusters, adjuster])
        if larger.residual_df < frame.residual_df:
            frame = larger
        else:
            redundant.append(adjuster.name)
    if terms := ", ".join(map(_described, frame.adjusters)):
        inform("adjusted", "Adjusted for {terms}.", terms=terms)
    if redundant:
        inform(
            "idle adjusters",
            "{names} needed no term: the same in all samples, or accounted for by {others}.",
            names=listing(redundant),
            others="the donors" if frame.pairing == "paired" else "the other columns",
        )
    return frame


def _residual_df(design: Design) -> int:
    return int(fit_linear(np.zeros((len(design.blocks), 1)), design).df[0])


def _standardized(values: FloatArray) -> FloatArray:
    shifted = values - np.median(values)
    return shifted / (np.abs(shifted).max() or 1)


def _described(variable: Variable) -> str:
    kind = "a number" if variable.is_numeric else f"{len(np.unique(variable.values))} levels"
    return f"{variable.name!r} ({kind})"
