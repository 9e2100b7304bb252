"""Estimate from the samples' residuals how a gene's errors correlate between comparisons.

Let M say how far each sample of one comparison is the same material as each of another: the same
donor in the same group, be it in another cell type. Their errors are taken to correlate by ρ M. The
residuals give ρ, over all genes, and the effects' errors then correlate by ρ uᵀ M v, where u and v
weigh the samples in the two effects. True effects play no part, as they would in z-scores.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from omicsfdr.effects.compare._comparisons import Comparison, Comparisons
from omicsfdr.effects.compare._labels import Labels
from omicsfdr.effects.compare._study import Study
from omicsfdr.stats._differential._model import SampleFit
from omicsfdr.stats._mash._correlation import common_error
from omicsfdr.stats._mash._input import MOST_GROUPS
from omicsfdr.stats._numerics._arrays import BoolArray, FloatArray, IntArray

# Residuals are kept for evenly spaced genes, in about this many numbers (64 MB).
_MOST_RESIDUALS = 2**24
# A basis of the residuals takes the cube of the samples to find, and their square to keep.
_MOST_SAMPLES = 1000
# This many of its vectors stand for all.
_MOST_VECTORS = 64
_FEWEST_GENES = 20


@dataclass(frozen=True)
class _Errors:
    """What is kept of one comparison."""

    # Each sample's donor, and its value of what is tested.
    donors: IntArray
    tested: FloatArray
    # Samples × the conditions: the root of each one's share of the sample's rows.
    make_up: sparse.coo_array
    # The effect's unit vector, and a basis of the residuals.
    effect: FloatArray
    basis: FloatArray
    # Samples × the genes that are kept, in units of the gene's SD, and 0 where it wasn't tested.
    residuals: NDArray[np.float32]
    # For all genes.
    is_tested: BoolArray


class Residuals:
    """Gathers each comparison's residuals as it is made."""

    def __init__(
        self, comparisons: Comparisons, samples: Labels, donors: IntArray | FloatArray, genes: int
    ) -> None:
        """`donors` has each row's donor."""
        used = (comparisons.codes >= 0) & (samples.codes >= 0)
        self._comparisons, self._count = comparisons, sum(1 for _ in comparisons)
        # A sample stands for its donor, unless each cell type's samples have names of their own.
        levels = comparisons.codes[used] // comparisons.shape[1]
        met_in = pd.unique(samples.codes[used] * comparisons.shape[0] + levels)
        spans_levels = len(met_in) > len(pd.unique(samples.codes[used]))
        self._donors = samples.codes if spans_levels or comparisons.split is None else donors
        most = self._count * min(2 * len(samples.names), _MOST_SAMPLES) * genes
        self._sampled = np.s_[:: 1 + most // _MOST_RESIDUALS]
        self._kept: dict[str, _Errors] = {}
        # Where one comparison is repeated: each gene's residuals, added over the repeats.
        self._sums: dict[tuple[int, int, float], NDArray[np.float32]] = {}

    def add(self, comparison: Comparison, study: Study, fit: SampleFit, kept: BoolArray) -> None:
        """`kept` says which of all genes are in the fit."""
        if not 2 <= self._count <= MOST_GROUPS or len(study.names) > _MOST_SAMPLES:
            return
        residuals = np.full((len(study.names), len(kept)), np.nan, np.float32)
        residuals[:, kept] = fit.standardized_residuals()
        is_tested = np.isfinite(residuals.sum(axis=0))
        residuals[:, ~is_tested] = 0
        pooled = study.pooled
        donors = self._donors[pooled.first_rows].astype(np.intp)
        self._kept[comparison.name] = _Errors(
            donors,
            pooled.tested,
            sparse.coo_array((pooled.make_up / pooled.make_up.sum(axis=1)[:, None]).sqrt()),
            *fit.rotation(),
            residuals[:, self._sampled].copy(),
            is_tested,
        )
        if self._count == self._comparisons.shape[0]:
            keys = zip(
                donors.tolist(), pooled.conditions.tolist(), pooled.tested.tolist(), strict=True
            )
            for key, row in zip(keys, residuals, strict=True):
                self._sums[key] = self._sums.get(key, 0) + row

    def facts(self, names: list[str]) -> dict[str, FloatArray | None]:
        """What `Contrasts` holds about the errors of these comparisons."""
        return {"correlation": self._correlation(names), "common_error": self._common_error()}

    def _correlation(self, names: list[str]) -> FloatArray | None:
        """Between these comparisons, with NaN for pairs that have no donor in common."""
        table = pd.DataFrame(self._pairs[0], list(self._kept), list(self._kept))
        correlation = np.where(np.eye(len(names)), 1, table.reindex(index=names, columns=names))
        return correlation if np.isfinite(correlation).sum() > len(names) else None

    def _common_error(self) -> FloatArray | None:
        """For each gene, where one comparison is repeated in the same donors."""
        if not self._sums or np.isfinite(self._pairs[0]).sum() <= len(self._kept):
            return None
        is_tested = np.array([one.is_tested for one in self._kept.values()])
        genes = np.flatnonzero(is_tested.sum(axis=0) > 1)
        groups = is_tested[:, genes].astype(float)
        usual, slope = (np.sum(groups * (one @ groups), axis=0) for one in self._pairs[1:])
        scatter = np.sum([row[genes] ** 2 for row in self._sums.values()], axis=0).astype(float)
        df = (np.diag(self._pairs[2]) @ groups) ** 2 / slope
        common, known = np.zeros(is_tested.shape[1]), usual > 0
        common[genes[known]] = common_error(scatter[known], usual[known], slope[known], df[known])
        # More digits would only cost a matrix inverse for each gene.
        return common.round(2)

    @cached_property
    def _pairs(self) -> FloatArray:
        """3 × comparisons × comparisons: what `_between` gives."""
        pairs = np.empty((3, len(self._kept), len(self._kept)))
        for (a, one), (b, other) in combinations_with_replacement(
            enumerate(self._kept.values()), 2
        ):
            pairs[:, a, b] = pairs[:, b, a] = self._between(one, other)
        return pairs

    def _overlap(self, one: _Errors, other: _Errors) -> sparse.csr_array:
        """M."""
        is_same = one.donors[:, None] == other.donors
        if self._comparisons.numbers is not None:
            is_same &= one.tested[:, None] == other.tested
        return sparse.csr_array((one.make_up @ other.make_up.T).multiply(is_same))

    def _between(self, one: _Errors, other: _Errors) -> tuple[float, float, float]:
        """The errors' correlation; the residuals' mean product; and what that would be at ρ = 1."""
        overlap, both = self._overlap(one, other), (one.is_tested & other.is_tested)[self._sampled]
        vectors = other.basis[:, :: 1 + other.basis.shape[1] // _MOST_VECTORS]
        full = np.sum((one.basis.T @ (overlap @ vectors)) ** 2)
        full *= other.basis.shape[1] / vectors.shape[1]
        first, second = (each.residuals[:, both].astype(np.float64) for each in (one, other))
        variances = np.sum(first**2) / one.basis.shape[1], np.sum(second**2) / other.basis.shape[1]
        if both.sum() < _FEWEST_GENES or full < 1e-8 or not min(variances) > 0:
            return np.nan, 0.0, full
        product = np.sum(first * (overlap @ second))
        rho = product / full / np.sqrt(np.prod(variances))
        return (
            np.clip(rho * one.effect @ (overlap @ other.effect), -1, 1),
            product / both.sum(),
            full,
        )
