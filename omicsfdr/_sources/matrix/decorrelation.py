"""Decorrelate a contrast across samples, and find the columns that explain its residuals."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import linalg, special

from omicsfdr._findings.of_samples import check_direction, say_verdict
from omicsfdr._model.contrast import AutoOrBool, Contrast, SamplePca, Status
from omicsfdr._sources.matrix.grouping import Grouping, Untestable
from omicsfdr._sources.matrix.labels import Labels, obs_column
from omicsfdr._sources.matrix.pseudobulk import Pseudobulk
from omicsfdr._utils.messages import VERDICT, Message, inform
from omicsfdr.stats._differential.decorrelation import (
    FEWEST_DF,
    FEWEST_GENES,
    Decorrelated,
    Tests,
    decorrelate,
)
from omicsfdr.stats._differential.moderated import SampleFit
from omicsfdr.stats._differential.sample_checks import stray_values
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, IntArray, restore_rows

# A component is worth explaining once it adds this much to the variance of the z-scores.
_NOTABLE = 0.2
# A column of `.obs` is named if it explains this much of the component, and passes an F test at
# this level after Bonferroni's correction.
_LEAST_SHARE = 0.3
_CHANCE = 0.05
_ROUNDING = 1e-8
# A column that names technical replicates has at least this many levels for each set of them.
_LEVELS_PER_SET = 0.8


@dataclass(frozen=True)
class SampleColumns:
    """What `.obs` says of each sample. It is read only if it is asked about."""

    adata: AnnData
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
        close = (name for name in levels if levels[name] >= _LEVELS_PER_SET * count(sets))
        return sorted(close, key=lambda name: -levels[name])

    def _regressors(self, bulk: Pseudobulk, tested: FloatArray) -> Iterator[tuple[str, FloatArray]]:
        """Only those that could be adjusted for, and that describe more than one odd sample."""
        for name, (values, is_numeric) in self._by_sample.items():
            own = values[self._sample_of_row[bulk.first_rows]]
            levels, sizes = np.unique(own), np.unique(own[~bulk.is_other], return_counts=True)[1]
            if not np.isfinite(own).all() or sizes.max() >= sizes.sum() - 1:
                continue
            if is_numeric:
                correlation = np.corrcoef(own / np.abs(own).max(), tested)[0, 1]
                if abs(correlation) < 1 - _ROUNDING:
                    yield name, (own - own.mean())[:, None] / np.ptp(own)
            # Numbers that repeat may only name batches.
            is_confounded = np.unique([own, tested], axis=1).shape[1] == len(levels)
            if 1 + is_numeric < len(levels) <= len(own) / 2 and not is_confounded:
                yield name, 1.0 * (own[:, None] == levels)

    @cached_property
    def _sample_of_row(self) -> IntArray:
        width = len(self.samples.names) + 1
        return pd.factorize(self.grouping.codes * width + self.samples.codes)[0]

    @cached_property
    def _by_sample(self) -> dict[str, tuple[FloatArray, bool]]:
        """Each sample's mean of a number, or the code of its level: NaN if it has several."""
        sample, table = self._sample_of_row, {}
        rows = np.bincount(sample)
        for name in self.adata.obs.columns:
            try:
                column = obs_column(self.adata, name, "obs")
                if is_numeric := pd.api.types.is_any_real_numeric_dtype(column):
                    values = column.to_numpy(np.float64, na_value=np.nan)
                else:
                    values = pd.factorize(column)[0]
            except (TypeError, ValueError):  # Such as a column of lists, which nobody asked about.
                continue
            means = np.bincount(sample, values) / rows
            if not is_numeric:
                means[sample[values != means[sample]]] = np.nan
            table[name] = means, is_numeric
        return table


def decorrelated(
    plain: Contrast,
    fit: SampleFit,
    kept: BoolArray,
    bulk: Pseudobulk,
    obs: SampleColumns,
    asked: AutoOrBool,
) -> Contrast:
    """The contrast with every set of tests, and the decorrelated as its own if that was `asked`.

    `kept` marks the genes that are in the fit.
    """
    if (why := _obstacle(fit)) is not None:
        if asked is True:
            raise Untestable("{why}. Add some, or leave out `decorrelate=True`.", why=why)
        if not asked:
            return plain
        inform(VERDICT, "This is the plain test, because {why}.", why=why)
        return plain.decorrelated()  # This only fills the `plain_` arrays.
    usable = _varies(fit) & (plain.status[kept] == Status.OK)
    effect, residuals = fit.coordinates()
    tests = Tests(effect[usable], fit.sd[usable], fit.df[usable])
    found = decorrelate(tests, residuals[:, usable], fit.residual_df[usable], fit.level[usable])
    # Residuals that are all zero, or one sample's accident, say nothing of how a gene moves with
    # the others. Such a gene isn't adjusted for them.
    is_stray, own_effect = stray_values(fit)
    unadjusted = np.array([own_effect, fit.se, fit.df])
    if asked and (count := np.sum(usable & (own_effect != fit.effect))):
        inform(
            "stray values",
            "Where one extreme value made over half of a gene's effect ({count:,} of {genes:,}), "
            "it was left out of that. The column lfc_plain includes it.",
            count=count,
            genes=usable.sum(),
        )

    def of_all_genes(own: Tests) -> list[FloatArray]:
        arrays, unit = unadjusted.copy(), fit.unit_se[usable]
        arrays[:, usable] = own.effect * unit, own.se * unit, own.df
        effect, se, df = np.where(is_stray, unadjusted, arrays)
        return [restore_rows(one, kept) for one in (effect, se, fit.test_df(df))]

    contrast = replace(plain, group=replace(plain.group, pca=_sample_pca(found, fit, bulk, obs)))
    contrast = contrast.with_tests("decorrelated", *of_all_genes(found.single))
    if found.probability < 1:
        contrast = contrast.with_tests("response", *of_all_genes(found.if_response))
        contrast = contrast.with_tests("chance", *of_all_genes(found.if_chance))
    contrast = contrast.decorrelated() if asked else contrast
    say_verdict(contrast)
    if asked:
        check_direction(contrast)
    return contrast


def _obstacle(fit: SampleFit) -> Message | None:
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


def _varies(fit: SampleFit) -> BoolArray:
    return np.isfinite(fit.effect) & fit.residuals.any(axis=0)


def _sample_pca(
    found: Decorrelated, fit: SampleFit, bulk: Pseudobulk, obs: SampleColumns
) -> SamplePca:
    pca = found.pca
    inflation = found.slopes**2 * pca.variances
    leading = int(np.argmax(inflation))
    shown = [leading, *(one for one in range(len(inflation)) if one != leading)][:2]

    weights = fit.typical_weights()
    effect, basis = fit.design.rotation(weights)
    # A component has no sign of its own. The tested group lies on its positive side.
    scores = basis @ pca.directions * np.where(found.slopes < 0, -1, 1)
    positions = (scores + np.outer(effect, np.abs(found.slopes))) * np.sqrt(pca.variances)

    def as_residuals(columns: FloatArray) -> FloatArray:
        return basis.T @ fit.design.whiten(columns.T[None], weights[None])[0].T

    correlates: tuple[str, ...] = ()
    if inflation[leading] >= _NOTABLE:
        tested = fit.design.columns[:, -1].round(9)
        correlates = obs.correlated_with(pca.directions[:, leading], bulk, tested, as_residuals)
    is_compared, compared = ~bulk.is_other, bulk.compared
    return SamplePca(
        samples=tuple(compared.names),
        tested=tuple(compared.tested.tolist()),
        components=tuple(component + 1 for component in shown),
        shares=tuple((pca.variances[shown] / len(pca.spectrum)).tolist()),
        scores=tuple(map(tuple, positions[is_compared][:, shown].T.round(4).tolist())),
        correlates=correlates,
        probability=found.probability,
        chance_sd=found.chance_sd,
        first_share=found.first_share,
        strata=tuple(obs.grouping.names_of(compared.conditions)[1]),
    )
