"""mash's input, checked: effects, the errors' correlation, and the patterns of sharing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from omicsfdr._utils.messages import InputError, input_error, listing
from omicsfdr.stats._ash.observations import checked_input, observe
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, IntArray, are_fillers, as_floats
from omicsfdr.stats._numerics.tails import MAX_DF

# Eigenvalues below this share of the largest are rounding.
_NEGLIGIBLE = 1e-12
# Matrices that were saved as text are only this exact.
_ROUNDING = 1e-5
# Time grows with the square of the number of groups or faster, and is minutes by here.
MOST_GROUPS = 100
# Two groups are one comparison if their effects and se differ, on average, by less than this share.
_SAME, _FEWEST_IN_COMMON = 0.01, 10
# Contrasts from separate fits add up to within this share of their variance.
_SUM_TOLERANCE, _FEWEST_COMPLETE = 0.1, 50


@dataclass(frozen=True, eq=False)
class Pattern:
    """A covariance between groups, with a largest variance of 1."""

    name: str
    covariance: FloatArray

    @property
    def support(self) -> BoolArray:
        """The groups in which the effect isn't exactly zero."""
        return np.diag(self.covariance) > 0

    @cached_property
    def factor(self) -> FloatArray:
        """F, of groups × rank, such that the covariance is F Fᵀ."""
        values, vectors = np.linalg.eigh(self.covariance)
        kept = values > _NEGLIGIBLE * values[-1]
        return vectors[:, kept] * np.sqrt(values[kept]) * self.support[:, None]


def correlated_in(members: BoolArray, correlation: float) -> FloatArray:
    """Effects of one size and one correlation in some groups, and none in the others."""
    return correlation * np.outer(members, members) + (1 - correlation) * np.diag(members)


def canonical(groups: Sequence[str]) -> list[Pattern]:
    """Independent, each group alone, equal in all, and correlated at 0.25, 0.5 and 0.75."""
    every = np.ones(len(groups), dtype=bool)
    alone = [
        Pattern(f"only {name}", np.diag(unit))
        for name, unit in zip(groups, np.eye(len(groups)), strict=True)
    ]
    if len(groups) == 1:
        return alone
    return [
        Pattern("independent", correlated_in(every, 0.0)),
        *alone,
        Pattern("equal", correlated_in(every, 1.0)),
        *(Pattern(f"correlated {rho}", correlated_in(every, rho)) for rho in (0.25, 0.5, 0.75)),
    ]


def checked_patterns(given: Mapping[str, ArrayLike], groups: Sequence[str]) -> list[Pattern]:
    """A user's patterns, each scaled to a largest variance of 1."""
    if not given or "null" in given:
        raise InputError(
            "patterns must hold at least one matrix, and none named 'null', which is always there."
        )
    patterns = []
    for name, values in given.items():
        matrix = _checked_covariance(values, f"Pattern {str(name)!r}", groups)
        patterns.append(Pattern(str(name), matrix / np.diag(matrix).max()))
    unreached = ~np.any([pattern.support for pattern in patterns], axis=0)
    if unreached.any():
        raise InputError(
            f"No pattern has any variance in group {groups[int(unreached.argmax())]!r}, so all "
            "its effects would be zero. Add a pattern for it, or leave the group out."
        )
    return patterns


def _checked_covariance(values: ArrayLike, name: str, groups: Sequence[str]) -> FloatArray:
    """A symmetric matrix with no negative variance. A DataFrame is matched by the groups' names."""
    matrix = as_floats(_in_order(values, name, groups), name)
    if matrix.shape != (len(groups), len(groups)):
        raise InputError(
            f"{name} has shape {matrix.shape}, but must have a row and a column for each of the "
            f"{len(groups)} groups."
        )
    if not (np.isfinite(matrix).all() and matrix.any()):
        raise InputError(f"{name} must hold finite numbers, and not only zeros.")
    slack = _ROUNDING * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > slack or np.linalg.eigvalsh(matrix)[0] < -slack:
        raise InputError(f"{name} must be symmetric and positive semi-definite.")
    return (matrix + matrix.T) / 2


def _in_order(values: ArrayLike, name: str, groups: Sequence[str]) -> ArrayLike:
    if not isinstance(values, pd.DataFrame) or isinstance(values.columns, pd.RangeIndex):
        return values
    if list(groups) == _numbered(len(groups)):
        return values
    named = values.rename(index=str, columns=str)
    if absent := [one for one in groups if one not in named.index or one not in named.columns]:
        raise InputError(
            f"{name} needs a row and a column named after each group, and lacks {listing(absent)}."
        )
    return named.loc[list(groups), list(groups)]


def _numbered(groups: int) -> list[str]:
    """Names for groups that have none."""
    return [f"group {place}" for place in range(groups)]


def check_group_count(groups: int) -> None:
    """Refuse too few groups to share anything, and too many to fit in reasonable time."""
    if groups < 2:
        raise InputError(
            f"mash shares evidence between groups, so it needs at least two, and has {groups}. "
            "Use ash for a single comparison."
        )
    if groups > MOST_GROUPS:
        raise input_error(
            "mash takes at most {most} groups, and has {groups:,}. Fit related groups "
            "together in smaller batches, or use ash, which fits each group alone.",
            most=MOST_GROUPS,
            groups=groups,
        )


def checked_matrices(
    effect: ArrayLike, se: ArrayLike, df: ArrayLike | None
) -> tuple[FloatArray, FloatArray, FloatArray | None, list[str]]:
    """Genes × groups, with NaN as the effect of all that can't be used; and the groups' names."""
    values = as_floats(effect, "effect")
    if values.ndim != 2:
        raise InputError(
            f"effect has shape {values.shape}, but must be genes × groups. Use ash for a single "
            "comparison."
        )
    check_group_count(values.shape[1])
    errors = _like(effect, values.shape, se, "se")
    degrees = None if df is None else _like(effect, values.shape, df, "df")
    _, usable = observe(*checked_input(values.ravel(), errors, degrees))
    values[(~usable | are_fillers(values.ravel(), errors)).reshape(values.shape)] = np.nan
    if degrees is not None:
        degrees = np.minimum(degrees, MAX_DF).reshape(values.shape)
    names = _numbered(values.shape[1])
    if isinstance(effect, pd.DataFrame) and not isinstance(effect.columns, pd.RangeIndex):
        names = list(map(str, effect.columns))
    return values, errors.reshape(values.shape), degrees, names


def _like(effect: ArrayLike, shape: tuple[int, ...], given: ArrayLike, name: str) -> FloatArray:
    """One number for each entry of `effect`, flattened."""
    if isinstance(effect, pd.DataFrame):
        pairs = []
        if isinstance(given, pd.DataFrame):
            pairs = [(effect.index, given.index), (effect.columns, given.columns)]
        elif isinstance(given, pd.Series):
            pairs = [(effect.columns, given.index)]
        if any(set(ours) == set(theirs) and not ours.equals(theirs) for ours, theirs in pairs):
            raise InputError(
                f"{name} has the genes or groups of effect in another order. Put them in the same."
            )
    values = as_floats(given, name)
    if values.shape not in (shape, (), shape[1:], (1, shape[1]), (shape[0], 1)):
        raise InputError(
            f"{name} has shape {values.shape}, but effect has {shape}. Pass one number, one for "
            "each group, or one for each gene and group."
        )
    return np.broadcast_to(values, shape).flatten()


def checked_correlation(correlation: ArrayLike | None, groups: Sequence[str]) -> FloatArray:
    """The errors' correlation between groups, which is the identity if none is given."""
    if correlation is None:
        return np.eye(len(groups))
    matrix = _checked_covariance(correlation, "correlation", groups)
    if np.abs(np.diag(matrix) - 1).max() > _ROUNDING:
        raise InputError("correlation must have ones on its diagonal. Is it a covariance?")
    np.fill_diagonal(matrix, 1)
    return matrix


def find_repeats(effect: FloatArray, se: FloatArray) -> tuple[IntArray, FloatArray]:
    """For each group, the first one that makes the same comparison, and −1 if it is its mirror."""
    groups = effect.shape[1]
    first, sign = np.arange(groups), np.ones(groups)
    tested = ~np.isnan(effect)
    z = np.where(tested, np.tanh(effect / se), 0)
    squares, products = (z**2).T @ tested, z.T @ z
    alike = np.triu(products**2 > (1 - _SAME) * squares * squares.T, 1)
    for earlier, later in zip(*np.nonzero(alike), strict=True):
        both, side = tested[:, earlier] & tested[:, later], np.sign(products[earlier, later])
        if first[earlier] != earlier or first[later] != later or both.sum() < _FEWEST_IN_COMMON:
            continue
        one, other = effect[both, earlier], side * effect[both, later]
        differences = np.abs(one - other) + np.abs(se[both, earlier] - se[both, later])
        if np.mean(differences / (np.abs(one) + se[both, earlier])) < _SAME:
            first[later], sign[later] = earlier, side
    return first, sign


def refuse_sums(effect: FloatArray, se: FloatArray, groups: Sequence[str]) -> None:
    """Refuse a group whose effects are the sum of two others', as C − A is of C − B and B − A.

    No pattern of sharing has effects that add up, so zeros would be called between them.
    """
    scaled = effect / np.max(se, axis=1, keepdims=True)
    scaled = scaled[np.isfinite(scaled).all(axis=1)]
    if len(scaled) < _FEWEST_COMPLETE:
        return
    scaled /= np.maximum(np.abs(scaled).max(axis=1, keepdims=True), 1)
    products = scaled.T @ scaled
    squares = np.diag(products)
    # For every three groups, the sum of squares of the first less the other two.
    total = squares[:, None, None] + squares[:, None] + squares
    left = total + 2 * (products - products[:, :, None] - products[:, None])
    # Each must count, or two groups that are much alike would do, beside one with tiny effects.
    least = np.minimum(squares[:, None, None], np.minimum(squares[:, None], squares))
    for places in np.argwhere(left < _SUM_TOLERANCE * least).tolist():
        if len(set(places)) == 3:
            whole, one, other = (groups[place] for place in places)
            raise InputError(
                f"The effects of {whole!r} are the sum of those of {one!r} and {other!r}, as when "
                "every pair of conditions is compared, and mash would make many false calls. Keep "
                "only the contrasts with one reference, or fit them all with ash."
            )
