"""Find the columns of `.obs` that explain how the samples vary."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import linalg, special

from omicsfdr.effects.compare._comparisons import Comparisons
from omicsfdr.effects.compare._labels import Labels, obs_column
from omicsfdr.effects.compare._pooling import Pooled
from omicsfdr.stats._numerics._arrays import FloatArray, IntArray

if TYPE_CHECKING:
    from anndata import AnnData

# A column follows an axis if it explains this much of it, and more than chance would allow any
# of the columns once in twenty times.
_LEAST_SHARE = 0.3
_CHANCE = 0.05
_ROUNDING = 1e-8
_MOST_SETS = 0.8


@dataclass(frozen=True)
class Annotations:
    """What `.obs` says of each sample. It is read only if it is asked about."""

    adata: "AnnData"
    comparisons: Comparisons
    samples: Labels

    def following(
        self,
        axis: FloatArray,
        pooled: Pooled,
        tested: FloatArray,
        as_residuals: Callable[[FloatArray], FloatArray],
    ) -> tuple[str, ...]:
        """The columns that explain a unit vector of residual coordinates, the closest first.

        `rows` has one row of each sample. Only what the design leaves of a column counts, so one
        that merely renames the groups follows nothing.
        """
        tests = []
        for name, columns in self._regressors(pooled, tested):
            left, sizes, _ = linalg.svd(as_residuals(columns), full_matrices=False)
            span = left[:, sizes > _ROUNDING * np.abs(columns).max()]
            used = span.shape[1]
            if 0 < used < len(axis):
                share = min(np.sum((axis @ span) ** 2), 1)
                pvalue = special.betainc((len(axis) - used) / 2, used / 2, 1 - share)
                tests.append((pvalue, share, name))
        close = (
            name
            for pvalue, share, name in sorted(tests)
            if share >= _LEAST_SHARE and pvalue * len(tests) <= _CHANCE
        )
        return tuple(dict.fromkeys(close))

    def grouping(self, sets: IntArray, sides: IntArray, rows: IntArray) -> list[str]:
        """The columns that sort the samples of each side into these sets, the closest first."""
        samples = self._sample_of_row[rows]

        def count(*keys: FloatArray | IntArray) -> int:
            return np.unique(keys, axis=1).shape[1]

        levels = {
            name: count(sides, own)
            for name, (values, _) in self._by_sample.items()
            if np.isfinite(own := values[samples]).all() and count(sides, own, sets) == count(sets)
        }
        # A pair or two may have been missed, so the column may join a little more.
        close = (name for name in levels if levels[name] >= _MOST_SETS * count(sets))
        return sorted(close, key=lambda name: -levels[name])

    def _regressors(self, pooled: Pooled, tested: FloatArray) -> Iterator[tuple[str, FloatArray]]:
        """Only those that could be adjusted for, and that describe more than one odd sample."""
        for name, (values, is_numeric) in self._by_sample.items():
            own = values[self._sample_of_row[pooled.first_rows]]
            levels, sizes = np.unique(own), np.unique(own[~pooled.is_other], return_counts=True)[1]
            if not np.isfinite(own).all() or sizes.max() >= sizes.sum() - 1:
                continue
            if (
                is_numeric
                and abs(np.corrcoef(own / np.abs(own).max(), tested)[0, 1]) < 1 - _ROUNDING
            ):
                yield name, (own - own.mean())[:, None] / np.ptp(own)
            # Numbers that repeat may only name batches.
            is_confounded = np.unique([own, tested], axis=1).shape[1] == len(levels)
            if 1 + is_numeric < len(levels) <= len(own) / 2 and not is_confounded:
                yield name, 1.0 * (own[:, None] == levels)

    @cached_property
    def _sample_of_row(self) -> IntArray:
        asked, width = self.comparisons, len(self.samples.names) + 1
        conditions = asked.codes * (asked.stratum_count + 1) + asked.stratum_codes
        return pd.factorize(conditions * width + self.samples.codes)[0]

    @cached_property
    def _by_sample(self) -> dict[str, tuple[FloatArray, bool]]:
        """Each sample's mean of a number, or the code of its level: NaN if it has several."""
        sample, table = self._sample_of_row, {}
        rows = np.bincount(sample)
        for name in self.adata.obs.columns:
            try:
                column = obs_column(self.adata, name, "obs")
                is_numeric = pd.api.types.is_any_real_numeric_dtype(column)
                values = (
                    column.to_numpy(np.float64, na_value=np.nan)
                    if is_numeric
                    else pd.factorize(column)[0]
                )
            except (TypeError, ValueError):  # Such as a column of lists, which nobody asked about.
                continue
            means = np.bincount(sample, values) / rows
            if not is_numeric:
                means[sample[values != means[sample]]] = np.nan
            table[name] = means, is_numeric
        return table
