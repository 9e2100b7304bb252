"""Effects of genes in several groups, and their likelihood under one pattern.

Write the effects as ω F a, with a ~ N(0, I), and let P be the precision of the errors. Along the
eigenvectors of Fᵀ P F, the coordinates of a are independent both before and after seeing the data.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from omicsfdr.stats._mash.marginal import TErrors, raised_df
from omicsfdr.stats._numerics.arrays import (
    BLOCK_ROWS,
    BoolArray,
    FloatArray,
    IntArray,
    Rows,
    blocks,
)
from omicsfdr.stats._numerics.tails import LOG_ROOT_2PI, normal_se

# Each gene has a few matrices of groups × groups. A block's fill this many floats apiece.
_BLOCK_FLOATS = 2**20
# Log-likelihoods are differences of z², which beyond this would have too few digits left.
_LARGEST_Z = 1e6
# With more degrees of freedom than this, the widened normal is as good as the t.
_MANY_DF = 100


@dataclass(frozen=True, eq=False)
class Estimates:
    """Genes × groups, with errors that are N(0, S V S) for S = diag(`se`) and V = `correlation`.

    Some genes' errors have more in common: their V is blended with all ones, by `common_share`.
    An entry that wasn't tested has an effect of 0 and an infinite se. Where the errors are really
    t on `df`, with the scale `t_se`, `se` is wider, so that its p-value is that of the t test.
    `excess`, of genes × groups × `table_scales`, is the table that `t_excess` interpolates.
    """

    effect: FloatArray
    se: FloatArray
    t_se: FloatArray
    df: FloatArray | None
    correlation: FloatArray
    common_share: FloatArray
    # For each group, decided on all genes, so that no gene's posterior depends on its block.
    has_t_errors: BoolArray
    table_scales: FloatArray | None = None
    excess: FloatArray | None = None

    @classmethod
    def of(
        cls,
        effect: FloatArray,
        se: FloatArray,
        df: FloatArray | None,
        correlation: FloatArray,
        smallest_se: float,
        common: FloatArray | None = None,
    ) -> Self:
        """Prepare checked input, in which all that wasn't tested has an effect of NaN.

        `common` is the variance, in squared se, of a further error that a gene has in all groups.
        """
        common = np.zeros(len(effect)) if common is None else common
        se = se * np.sqrt(1 + common[:, None])
        tested = ~np.isnan(effect)
        effect = np.where(tested, effect, 0)
        least = np.maximum(np.abs(effect) / _LARGEST_Z, smallest_se)
        t_se = np.where(tested, np.maximum(se, least), np.inf)
        wide = t_se.copy()
        if df is not None:
            df = df.copy()
            df[tested] = raised_df(df[tested], effect[tested] / t_se[tested])
            wide[tested] = normal_se(effect[tested], t_se[tested], df[tested])
        has_t_errors = np.any(tested & (df is not None and df < _MANY_DF), axis=0)
        return cls(effect, wide, t_se, df, correlation, common / (1 + common), has_t_errors)

    def __len__(self) -> int:
        return len(self.effect)

    def __getitem__(self, genes: Rows) -> Self:
        return replace(self, **self._entries(genes), common_share=self.common_share[genes])

    def in_groups(self, groups: IntArray) -> Self:
        """The same genes in some of the groups."""
        correlation = self.correlation[np.ix_(groups, groups)]
        entries, has_t_errors = self._entries(np.s_[:, groups]), self.has_t_errors[groups]
        return replace(self, **entries, correlation=correlation, has_t_errors=has_t_errors)

    def _entries(self, index: Rows | tuple[slice, IntArray]) -> dict[str, Any]:
        """A part of each array that is genes × groups."""
        arrays = {name: getattr(self, name) for name in ("effect", "se", "t_se", "df", "excess")}
        return {name: values[index] for name, values in arrays.items() if values is not None}

    def blocks(self) -> Iterator[slice]:
        """Runs of genes that are small enough to work on at once."""
        return blocks(len(self), min(BLOCK_ROWS, _BLOCK_FLOATS // self.groups**2))

    @property
    def groups(self) -> int:
        """How many groups there are."""
        return self.effect.shape[1]

    @property
    def z(self) -> FloatArray:
        """Each effect in standard errors."""
        return self.effect / self.se

    @cached_property
    def tested(self) -> BoolArray:
        """Which entries have an estimate."""
        return np.isfinite(self.se)

    @cached_property
    def informative(self) -> BoolArray:
        """Which entries are tested, and don't merely repeat or mirror an earlier group's."""
        repeats = np.triu(np.abs(self.correlation) == 1, 1)
        return self.tested & ~(self.tested @ repeats)

    def t_errors(self, group: int) -> TErrors | None:
        """The genes that were tested in a group, unless their errors are as good as normal."""
        if self.df is None or not self.has_t_errors[group]:
            return None
        entries = self.tested[:, group], group
        return TErrors(self.effect[entries], self.t_se[entries], self.df[entries], self.se[entries])

    def with_t_excess(self, grid: FloatArray) -> Self:
        """The same estimates, ready for `t_excess`."""
        if not self.has_t_errors.any():
            return self
        excess = np.zeros((*self.effect.shape, 1 + len(grid)))
        for group in np.flatnonzero(self.tested.any(axis=0)).tolist():
            if errors := self.t_errors(group):
                excess[self.tested[:, group], group, 1:] = errors.log_excess(grid).T
        return replace(self, table_scales=np.append(0.0, grid), excess=excess)

    def t_excess(self, group: int, scales: FloatArray) -> FloatArray:
        """Scales × genes: what t errors add to a group's log Bayes factor for N(0, scale²)."""
        if self.table_scales is None or self.excess is None:
            return np.zeros((len(scales), len(self)))
        steps = np.arange(len(self.table_scales))
        place = np.interp(scales, self.table_scales, steps)[:, None]
        return np.maximum(1 - np.abs(place - steps), 0) @ self.excess[:, group].T

    def correlations(self, genes: Rows) -> FloatArray:
        """V for each of these genes."""
        return self.correlation + self.common_share[genes, None, None] * (1 - self.correlation)

    @cached_property
    def _inverted(self) -> tuple[FloatArray, FloatArray]:
        """For each gene, the inverse and log determinant of V in its informative groups."""
        # Many genes have the same groups and common share, so each such V is inverted once.
        shares = np.ascontiguousarray(self.common_share)[:, None].view(np.uint8)
        packed = np.ascontiguousarray(np.hstack([np.packbits(self.informative, axis=1), shares]))
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
        both = self.informative[first, :, None] & self.informative[first, None, :]
        padded = np.where(both, self.correlations(first), np.eye(self.groups))
        return (np.linalg.inv(padded) * both)[kind], np.linalg.slogdet(padded)[1][kind]

    @cached_property
    def precision(self) -> FloatArray:
        """Each gene's (S V S)⁻¹. Zeros for a missing group marginalise it out exactly."""
        return self._inverted[0] / self.se[:, :, None] / self.se[:, None, :]

    @cached_property
    def score(self) -> FloatArray:
        """The precision times the effects."""
        return np.einsum("jgh,jh->jg", self.precision, self.effect)

    @property
    def null_loglik(self) -> FloatArray:
        """Each gene's log density if all its true effects are zero."""
        inverse, log_determinant = self._inverted
        mahalanobis = np.einsum("jg,jg->j", self.z, np.einsum("jgh,jh->jg", inverse, self.z))
        log_scale = np.sum(np.log(self.se) + LOG_ROOT_2PI, axis=1, where=self.informative)
        return -0.5 * (mahalanobis + log_determinant) - log_scale


class Spectrum:
    """What a block of genes says about effects that follow one pattern, F Fᵀ."""

    def __init__(self, factor: FloatArray, data: Estimates) -> None:
        genes, (groups, rank) = len(data), factor.shape
        weighted = (data.precision.reshape(-1, groups) @ factor).reshape(genes, groups, rank)
        gram, score = factor.T @ weighted, data.score @ factor
        if rank == 1:
            information, self._rotation = gram[:, 0], np.ones((genes, 1, 1))
        else:
            information, self._rotation = np.linalg.eigh(gram)
            score = np.einsum("jr,jrs->js", score, self._rotation)
        # Directions that only missing groups could show must stay blank at any scale.
        is_seen = information > rank * np.finfo(float).eps * information[:, -1:]
        self._factor, self._data = factor, data
        self._information, self._score = information * is_seen, score * is_seen

    def log_bayes_factor(self, scales: FloatArray) -> FloatArray:
        """Scales × genes: the log of the likelihood over that of no effect."""
        variance = scales[:, None] ** 2
        total = np.zeros((len(scales), len(self._score)))
        for information, score in zip(self._information.T, self._score.T, strict=True):
            widening = 1 + variance * information
            total += variance * score**2 / widening - np.log(widening)
        total /= 2
        if self._data.excess is not None:
            # Exact for groups with unrelated effects and errors; otherwise right in each margin.
            for group in np.flatnonzero(self._factor.any(axis=1)).tolist():
                total += self.t_excess(group, scales) * self._data.informative[:, group]
        return total

    def t_excess(self, group: int, scales: FloatArray) -> FloatArray:
        """The part of `log_bayes_factor` that stands for one group's t errors."""
        return self._data.t_excess(group, scales * np.linalg.norm(self._factor[group]))

    def moments(self, scales: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Genes × groups × scales: the effects' posterior means and variances."""
        axes, variance = self._factor @ self._rotation, self._variance(scales)
        return axes @ (variance * self._score[:, :, None]), axes**2 @ variance

    def moments_of_sum(
        self, weights: FloatArray, scales: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Scales × genes: the same for each gene's effects times its `weights`, added up."""
        axes, variance = (weights @ self._factor)[:, None] @ self._rotation, self._variance(scales)
        return (axes @ (variance * self._score[:, :, None]))[:, 0].T, (axes**2 @ variance)[:, 0].T

    def scatter(self, scales: FloatArray, share: FloatArray) -> FloatArray:
        """The sum of E[β βᵀ] / ω² over scales × genes, each counted by its `share`."""
        variance = self._variance(scales)
        weight = (share.T / scales**2)[:, None, :]
        mean = self._rotation @ (variance * self._score[:, :, None] * np.sqrt(weight))
        spread = self._rotation * np.sqrt(np.sum(variance * weight, axis=2))[:, None, :]
        both = np.concatenate([mean, spread], axis=2)
        return self._factor @ np.tensordot(both, both, axes=([0, 2], [0, 2])) @ self._factor.T

    def _variance(self, scales: FloatArray) -> FloatArray:
        """Genes × rank × scales: the posterior variance of ω a along each eigenvector."""
        return 1 / (1 / scales**2 + self._information[:, :, None])
