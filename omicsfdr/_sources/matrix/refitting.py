"""Have a stored comparison's fit again, from the object that it was made of."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from anndata import AnnData

from omicsfdr._model.contrast import Contrast, Status
from omicsfdr._model.contrasts import Contrasts
from omicsfdr._sources.matrix.grouping import Untestable
from omicsfdr._sources.matrix.options import ContrastOptions
from omicsfdr._sources.matrix.record import change_since
from omicsfdr._sources.matrix.sample_fit import ComparisonFit, fit_comparison
from omicsfdr._sources.matrix.study import Study, prepare
from omicsfdr._utils.messages import InputError, gather, input_error
from omicsfdr.stats._differential.moderated import SampleFit
from omicsfdr.stats._numerics.arrays import IntArray


@dataclass(frozen=True)
class Refit:
    """One group's plain fit."""

    name: str
    fit: SampleFit
    # Where the tested genes stand in the stored contrast, and in the fit.
    genes: IntArray
    in_fit: IntArray
    # Where the stored table's samples stand in the fit.
    samples: IntArray


def fits_again(adata: AnnData, contrasts: Contrasts, groups: Collection[str]) -> Iterator[Refit]:
    """Each must give the stored effects, so changed samples, labels or values are refused."""
    if change := change_since(adata, contrasts.origin):
        raise InputError(change)
    left = set(groups)
    for design in contrasts.origin.designs:
        try:
            with gather():  # It was all said the first time.
                study = prepare(
                    adata, ContrastOptions(**design), has_company=len(contrasts.origin.designs) > 1
                )
        except InputError as error:
            raise _changed(error.args[0]) from None
        for comparison in study.grouping:
            if comparison.name not in left or study.selection is None:
                continue
            try:
                with gather():
                    found = fit_comparison(study.selection, comparison)
            except Untestable:
                continue
            left.remove(comparison.name)
            yield _lined_up(contrasts[contrasts.names.index(comparison.name)], found, study)
    if left:
        raise _changed("It no longer has the samples of every group.")


def _lined_up(stored: Contrast, found: ComparisonFit, study: Study) -> Refit:
    """Rows and genes may have been put in another order since."""
    genes, now = np.flatnonzero(stored.status == Status.OK), study.matrix.genes
    in_matrix = genes
    if not now.equals(stored.genes):
        if not (now.is_unique and stored.genes[genes].isin(now).all()):
            raise _changed("Some of its genes are gone, or were renamed.")
        in_matrix = now.get_indexer(stored.genes[genes])
    in_fit = (np.cumsum(found.kept) - 1)[in_matrix]
    then = np.asarray(stored.effect if stored.plain_effect is None else stored.plain_effect)[genes]
    if not (
        found.kept[in_matrix].all() and np.allclose(found.fit.effect[in_fit], then, 1e-4, 1e-4)
    ):
        raise _changed("Its samples, labels, genes or values give other numbers now.")

    table, bulk = stored.group.samples, found.frame.bulk.compared
    assert table is not None
    groups, strata = study.grouping.names_of(bulk.conditions)
    keys: list[Any] = [bulk.names.astype(str), bulk.tested, groups, strata or groups]
    stored_keys: list[Any] = [table.names, table.tested, table.groups, table.strata or table.groups]
    if sorted(zip(*keys, strict=True)) != sorted(zip(*stored_keys, strict=True)):
        raise _changed("Its samples or their labels have other names now.")
    samples = np.lexsort(keys)[np.argsort(np.lexsort(stored_keys))]
    return Refit(stored.group.name, found.fit, genes, in_fit, samples)


def _changed(how: str) -> InputError:
    return input_error(
        "adata has changed since the contrast was made. {how} Run of.tl.contrast again, or use "
        "the object as it was.",
        how=how,
    )
