"""Compute contrasts from an AnnData's matrix: across cells or across samples, as its rows are."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from omicsfdr._findings.of_samples import check_normalization
from omicsfdr._model.contrast import Contrast
from omicsfdr._model.contrasts import PSEUDOREPLICATES, Contrasts, Origin
from omicsfdr._sources.matrix.across_cells import across_cells
from omicsfdr._sources.matrix.across_samples import across_samples
from omicsfdr._sources.matrix.obs_checks import are_clusters, check_pseudoreplication
from omicsfdr._sources.matrix.options import ContrastOptions
from omicsfdr._sources.matrix.record import record_of
from omicsfdr._sources.matrix.study import Study, prepare
from omicsfdr._utils.messages import input_error


def from_matrix(
    adata: AnnData, *designs: ContrastOptions, order: Sequence[str] = (), expect_cells: bool = False
) -> Contrasts:
    """The comparisons of one design; or the named contrasts of several, in this `order`.

    `expect_cells` omits the note that rows look like cells.
    """
    contrasts: list[Contrast] = []
    origins, facts = [], []
    for given in designs:
        options = given.checked()
        study = prepare(adata, options, has_company=len(designs) > 1, expect_cells=expect_cells)
        if study.selection is None:
            is_nested = check_pseudoreplication(adata, study.grouping)
            replicates = PSEUDOREPLICATES if is_nested else "cells"
            own, known = across_cells(study.matrix, study.grouping, study.center)
        else:
            replicates = "samples"
            own, known = across_samples(adata, study.selection, options)
        for contrast in own:
            check_normalization(contrast, not options.center)
        contrasts += own
        origins.append(_origin(adata, options, study, replicates))
        facts.append((own, known))
    skipped = {name: why for _, known in facts for name, why in known["skipped"].items()}
    if not contrasts:
        name, why = next(iter(skipped.items()))
        raise input_error("No comparison can be made. For {name!r}, {why}", name=name, why=why)
    stored = tuple(one.designs[0] for one in origins)
    origin = replace(origins[0], designs=stored, record=record_of(adata, stored))
    if len(designs) == 1:
        return Contrasts.align(contrasts, origin, **facts[0][1])

    contrasts.sort(key=lambda one: order.index(one.group.weights.name) if one.group.weights else 0)
    origin = replace(
        origin,
        compared=", ".join(dict.fromkeys(one.groupby for one in designs)),
        tested=None,
    )
    correlation = _joined_correlation([one.group.name for one in contrasts], facts)
    return Contrasts.align(contrasts, origin, skipped=skipped, correlation=correlation)


def _joined_correlation(
    names: list[str], parts: Sequence[tuple[list[Contrast], dict[str, Any]]]
) -> np.ndarray | None:
    """The errors' correlation is known only within each design."""
    table = pd.DataFrame(np.where(np.eye(len(names)), 1, np.nan), names, names)
    for contrasts, known in parts:
        if known.get("correlation") is not None:
            own = [one.group.name for one in contrasts]
            table.loc[own, own] = known["correlation"]
    return table.to_numpy() if table.count().sum() > len(names) else None


def _origin(adata: AnnData, options: ContrastOptions, study: Study, replicates: str) -> Origin:
    matrix, grouping = study.matrix, study.grouping
    # The column of `.obs` whose levels name the results, as far as one does.
    naming = options.split_by or options.interaction or options.groupby
    if len(grouping.tested) > 1 and not options.omnibus:
        naming = options.groupby
    return Origin(
        matrix.name,
        groupby=naming,
        compared=options.groupby,
        reference=None if options.contrasts else grouping.reference or str(options.reference),
        sample_key=options.sample_key,
        split_by=options.split_by,
        replicates=replicates,
        matrix=matrix.name,
        scale=matrix.scale,
        layer=matrix.layer,
        use_raw=matrix.use_raw,
        tested=grouping.tested[0] if len(grouping.tested) == 1 else None,
        continuous=options.continuous,
        donor_key=options.paired if isinstance(options.paired, str) else options.sample_key,
        decorrelate=options.decorrelate,
        is_scale_given=options.scale == matrix.scale,
        interaction=options.interaction,
        interaction_reference=strata.names[grouping.base] if (strata := grouping.strata) else None,
        omnibus=options.omnibus,
        are_clusters=are_clusters(adata, options.groupby),
        designs=(vars(options),),
    )
