"""One comparison's linear model, fitted to its samples."""

from dataclasses import dataclass

import numpy as np

from omicsfdr._model.contrast import SampleModel
from omicsfdr._sources.matrix.centering import centered_samples
from omicsfdr._sources.matrix.design import ModelFrame
from omicsfdr._sources.matrix.grouping import Comparison, Untestable
from omicsfdr._sources.matrix.pseudobulk import Pseudobulk
from omicsfdr._sources.matrix.selection import Selection
from omicsfdr._sources.matrix.variances import with_group_variances
from omicsfdr._utils.messages import inform
from omicsfdr.stats._differential.moderated import SampleFit, fit_counts, fit_logs
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray


@dataclass(frozen=True)
class ComparisonFit:
    """The plain test, before any decorrelation."""

    frame: ModelFrame
    fit: SampleFit
    # Which of the matrix's genes are in the fit.
    kept: BoolArray
    model: SampleModel
    # What centring took off each sample's log2 values.
    offsets: FloatArray


def fit_comparison(selection: Selection, comparison: Comparison) -> ComparisonFit:
    """Choose its samples and genes, fit them, weight the groups that need it, and centre."""
    frame, matrix = selection.frame(comparison), selection.aggregation.matrix
    bulk = frame.bulk
    if matrix.scale == "log":
        fit, kept = fit_logs(bulk.values, frame.design), np.ones(len(matrix.genes), bool)
    else:
        kept = _genes_to_test(bulk, selection)
        counts, are_all_genes = bulk.values[:, kept], matrix.totals is None
        fit = fit_counts(
            counts,
            bulk.values.sum(axis=1) if are_all_genes else bulk.depth,
            frame.design,
            are_all_genes=are_all_genes,
            is_missing=_silent_in_other_groups(counts, bulk),
        )
    fit, model = with_group_variances(frame, fit, selection.pool)
    fit, offsets = centered_samples(fit, frame.terms, selection.center)
    return ComparisonFit(frame, fit, kept, model, offsets)


def _genes_to_test(bulk: Pseudobulk, selection: Selection) -> BoolArray:
    kept = selection.well_counted(bulk)
    if not kept.any():
        raise Untestable(
            "no gene reaches {least:g} counts in enough samples. Lower `min_counts`, or "
            "merge the group with a similar one.",
            least=selection.min_counts,
        )
    if not kept.all():
        inform(
            "low counts",
            "Tested {count:,} of {total:,} genes; the others don't reach {least:g} counts in "
            "enough samples, and have the status 'low counts' or 'no counts'.",
            count=kept.sum(),
            total=len(kept),
            least=selection.min_counts,
        )
    return kept


def _silent_in_other_groups(counts: FloatArray, bulk: Pseudobulk) -> BoolArray:
    """A group with no counts of a gene doesn't vary in it, and would lower its variance."""
    is_silent = np.zeros(counts.shape, bool)
    for condition in np.unique(bulk.conditions[bulk.is_other]):
        samples = bulk.conditions == condition
        is_silent[samples] = ~counts[samples].any(axis=0)
    return is_silent
