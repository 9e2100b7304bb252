"""Decorrelate a contrast across samples, and find the columns that explain its residuals."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import linalg, special

from omicsfdr._model.contrast import Contrast, SamplePca, Status
from omicsfdr._sources.matrix.design import ModelFrame
from omicsfdr._sources.matrix.grouping import Grouping, Labels, obs_column
from omicsfdr._sources.matrix.pseudobulk import Pseudobulk
from omicsfdr._utils.messages import Message
from omicsfdr.stats._differential.decorrelation import (
    FEWEST_DF,
    FEWEST_GENES,
    Decorrelated,
    decorrelate,
)
from omicsfdr.stats._differential.moderated import SampleFit
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, IntArray

if TYPE_CHECKING:
    from anndata import AnnData

# A column is named if it explains this much of it, and more than chance would allow any
# of the columns once in twenty times.
_LEAST_SHARE = 0.3
_CHANCE = 0.05
_ROUNDING = 1e-8
_MOST_SETS = 0.8


@dataclass(frozen=True)
class SampleColumns:
    """What `.obs` says of each sample. It is read only if it is asked about."""

    adata: "AnnData"
    grouping: Grouping
    samples: Labels

    def correlated_with(
        self,
        component: FloatArray,
        bulk: Pseudobulk,
        tested: FloatArray,
        as_residuals: Callable[[FloatArray], FloatArray],
    ) -> tuple[str, ...]:
        """The columns that explain a unit vector of residual coordinates, the closest first.

        Only what the design leaves of a column counts, so one that renames the groups is no match.
        """
        tests = []
        for name, columns in self._regressors(bulk, tested):
            left, sizes, _ = linalg.svd(as_residuals(columns), full_matrices=False)
            span = left[:, sizes > _ROUNDING * np.abs(columns).max()]
            used = span.shape[1]
            if 0 < used < len(component):
                share = min(np.sum((component @ span) ** 2), 1)
                pvalue = special.betainc((len(component) - used) / 2, used / 2, 1 - share)
                tests.append((pvalue, share, name))
        close = (
            name
            for pvalue, share, name in sorted(tests)
            if share >= _LEAST_SHARE and pvalue * len(tests) <= _CHANCE
        )
        return tuple(dict.fromkeys(close))

    def sorting_into(self, sets: IntArray, conditions: IntArray, rows: IntArray) -> list[str]:
        """The columns that sort the samples of each side into these sets, the closest first."""
        samples = self._sample_of_row[rows]

        def count(*keys: FloatArray | IntArray) -> int:
            return np.unique(keys, axis=1).shape[1]

        levels = {
            name: count(conditions, own)
            for name, (values, _) in self._by_sample.items()
            if np.isfinite(own := values[samples]).all()
            and count(conditions, own, sets) == count(sets)
        }
        # A pair or two may have been missed, so the column may join a little more.
        close = (name for name in levels if levels[name] >= _MOST_SETS * count(sets))
        return sorted(close, key=lambda name: -levels[name])

    def _regressors(self, bulk: Pseudobulk, tested: FloatArray) -> Iterator[tuple[str, FloatArray]]:
        """Only those that could be adjusted for, and that describe more than one odd sample."""
        for name, (values, is_numeric) in self._by_sample.items():
            own = values[self._sample_of_row[bulk.first_rows]]
            levels, sizes = np.unique(own), np.unique(own[~bulk.is_other], return_counts=True)[1]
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
        grouping, width = self.grouping, len(self.samples.names) + 1
        conditions = grouping.codes * (grouping.stratum_count + 1) + grouping.stratum_codes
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


# A component is worth explaining once it adds this much to the variance of the z-scores.
_NOTABLE = 0.2


def obstacle(fit: SampleFit) -> Message | None:
    """Why this fit can't be decorrelated, if it can't."""
    if (df := int(fit.residual_df.max())) < FEWEST_DF:
        return Message(
            "it has too few samples for decorrelation, which needs {least} residual degrees of "
            "freedom, as from 3 samples against 2 or from 4 pairs, where this design leaves {df}",
            least=FEWEST_DF,
            df=df,
        )
    if (count := _varies(fit).sum()) < FEWEST_GENES:
        return Message(
            "it has too few genes for decorrelation, which learns from at least {least} tested "
            "ones, and here there are {count}",
            least=FEWEST_GENES,
            count=count,
        )
    return None


def with_decorrelated(
    plain: Contrast, fit: SampleFit, kept: BoolArray, frame: ModelFrame, annotations: SampleColumns
) -> Contrast:
    """The contrast with its `decorrelated_` arrays, and its samples' scores on the components.

    `kept` marks the genes that are in the fit.
    """
    usable = _varies(fit) & (plain.status[kept] == Status.OK)
    effect, residuals = fit.coordinates()
    per_gene = fit.residual_df, fit.level, fit.sd, fit.df
    found = decorrelate(effect[usable], residuals[:, usable], *(one[usable] for one in per_gene))
    # A gene with no residuals loads on no component, and stays as it is.
    adjusted, unit = np.array([plain.effect, plain.se, plain.df]), fit.unit_se[usable]
    adjusted[:, np.flatnonzero(kept)[usable]] = found.effect * unit, found.se * unit, found.df
    return replace(
        plain,
        group=replace(plain.group, pca=_sample_pca(found, fit, frame, annotations)),
        decorrelated_effect=adjusted[0],
        decorrelated_se=adjusted[1],
        decorrelated_df=adjusted[2],
    )


def _varies(fit: SampleFit) -> BoolArray:
    return np.isfinite(fit.effect) & fit.residuals.any(axis=0)


def _sample_pca(
    found: Decorrelated, fit: SampleFit, frame: ModelFrame, annotations: SampleColumns
) -> SamplePca:
    pca = found.pca
    widening = found.slopes**2 * pca.variances
    leading = int(np.argmax(widening))
    shown = [leading, *(component for component in range(len(widening)) if component != leading)][
        :2
    ]

    weights = fit.typical_weights()
    effect, basis = fit.design.rotation(weights)
    # A component has no sign of its own. The tested group lies on its positive side.
    scores = basis @ pca.directions * np.where(found.slopes < 0, -1, 1)
    places = (scores + np.outer(effect, np.abs(found.slopes))) * np.sqrt(pca.variances)

    def as_residuals(columns: FloatArray) -> FloatArray:
        return basis.T @ fit.design.whiten(columns.T[None], weights[None])[0].T

    correlates: tuple[str, ...] = ()
    if widening[leading] >= _NOTABLE:
        correlates = annotations.correlated_with(
            pca.directions[:, leading],
            frame.bulk,
            fit.design.columns[:, -1].round(9),
            as_residuals,
        )
    is_compared, strata = ~frame.bulk.is_other, annotations.grouping.strata
    return SamplePca(
        samples=tuple(compress(frame.names, is_compared)),
        tested=tuple(frame.bulk.tested[is_compared].tolist()),
        components=tuple(component + 1 for component in shown),
        shares=tuple((pca.variances[shown] / len(pca.spectrum)).tolist()),
        scores=tuple(map(tuple, places[is_compared][:, shown].T.round(4).tolist())),
        correlates=correlates,
        response=found.response,
        strata=tuple(strata.names[code] for code in frame.bulk.strata[is_compared])
        if strata
        else (),
    )
