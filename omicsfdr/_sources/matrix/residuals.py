"""Keep each comparison's residuals, from which mash learns how their errors correlate."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from omicsfdr._sources.matrix.pseudobulk import Aggregation, Pseudobulk
from omicsfdr.stats._differential.error_correlation import Errors, between_all, common_errors
from omicsfdr.stats._differential.moderated import SampleFit
from omicsfdr.stats._mash.input import MOST_GROUPS
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray

# Residuals are kept for evenly spaced genes, in about this many numbers (64 MB).
_MOST_RESIDUALS = 2**24
# A basis of the residuals takes the cube of the samples to find, and their square to keep.
_MOST_SAMPLES = 1000


class Residuals:
    """Gathers each comparison's residuals as it is made."""

    def __init__(self, aggregation: Aggregation) -> None:
        grouping, samples, donors = aggregation.grouping, aggregation.samples, aggregation.donors
        used = (grouping.codes >= 0) & (samples.codes >= 0)
        self._grouping, self._count = grouping, sum(1 for _ in grouping)
        # A sample stands for its donor, unless each cell type's samples have names of their own.
        levels = grouping.codes[used] // grouping.shape[1]
        met_in = pd.unique(samples.codes[used] * grouping.shape[0] + levels)
        spans_levels = len(met_in) > len(pd.unique(samples.codes[used]))
        self._donors = samples.codes if spans_levels or grouping.split is None else donors
        most = (
            self._count * min(2 * len(samples.names), _MOST_SAMPLES) * len(aggregation.matrix.genes)
        )
        self._sampled = np.s_[:: 1 + most // _MOST_RESIDUALS]
        self._kept: dict[str, Errors] = {}
        # Where one comparison is repeated: each gene's residuals, added over the repeats.
        self._sums: dict[tuple[int, int, float], NDArray[np.float32]] = {}

    def add(self, name: str, bulk: Pseudobulk, fit: SampleFit, kept: BoolArray) -> None:
        """`kept` says which of all genes are in the fit."""
        if not 2 <= self._count <= MOST_GROUPS or len(bulk.names) > _MOST_SAMPLES:
            return
        residuals = np.full((len(bulk.names), len(kept)), np.nan, np.float32)
        residuals[:, kept] = fit.standardized_residuals()
        is_tested = np.isfinite(residuals.sum(axis=0))
        residuals[:, ~is_tested] = 0
        donors = self._donors[bulk.first_rows].astype(np.intp)
        self._kept[name] = Errors(
            donors,
            bulk.tested,
            bulk.conditions,
            *fit.rotation(),
            residuals[:, self._sampled].copy(),
            is_tested,
        )
        if self._count == self._grouping.shape[0]:
            keys = zip(donors.tolist(), bulk.conditions.tolist(), bulk.tested.tolist(), strict=True)
            for key, row in zip(keys, residuals, strict=True):
                self._sums[key] = self._sums.get(key, 0) + row

    def correlations(self, names: list[str]) -> dict[str, FloatArray | None]:
        """What `Contrasts` holds about the errors of these comparisons. NaN is unknown."""
        if len(self._kept) < 2:
            return {}
        errors, has_slopes = list(self._kept.values()), self._grouping.numbers is not None
        pairs = between_all(errors, self._sampled, has_slopes)
        table = pd.DataFrame(pairs[0], list(self._kept), list(self._kept))
        correlation = np.where(np.eye(len(names)), 1, table.reindex(index=names, columns=names))
        if np.isfinite(correlation).sum() <= len(names):
            return {}
        common = common_errors(errors, pairs, list(self._sums.values())) if self._sums else None
        return {"correlation": correlation, "common_error": common}
