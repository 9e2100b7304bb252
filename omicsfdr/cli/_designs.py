"""The designs that the flags and a sheet of contrasts ask for."""

from dataclasses import replace
from typing import Any

from anndata import AnnData

from omicsfdr._io.counts.sheets import ContrastRow
from omicsfdr._sources.matrix.labels import Labels
from omicsfdr._sources.matrix.options import ContrastOptions
from omicsfdr._utils.messages import InputError, inform, listing


def designs_of_sheet(
    adata: AnnData, rows: list[ContrastRow], flags: dict[str, Any]
) -> list[ContrastOptions]:
    """Rows that share their variable, blocking and samples share a design."""
    designs: dict[str, ContrastOptions] = {}
    for row in rows:
        blocking = _names(row.blocking)
        for column in filter(None, [row.variable, *blocking, row.exclude_samples_col]):
            if column not in adata.obs.columns:
                raise InputError(
                    f"The contrast {row.id!r} names the column {column!r}, but the samples have "
                    f"only {listing(adata.obs.columns, 20)}."
                )
        design = ContrastOptions(row.variable, **flags)
        # As in nf-core, numbers in a blocking column name its levels.
        levels = [name for name in blocking if name not in (design.numeric or ())]
        design = replace(
            design,
            adjust_for=[*(design.adjust_for or ()), *blocking] or None,
            categorical=[*(design.categorical or ()), *levels] or None,
            subset=_subset(adata, row, design),
        )
        if numbered := [name for name in levels if adata.obs[name].dtype.kind in "fiu"]:
            inform(
                "numbered blocks",
                "As a blocking factor, {names} has a mean for each number. `numeric` makes it a "
                "quantity.",
                names=listing(numbered),
            )
        earlier = designs.get(repr(design), design).contrasts or {}
        designs[repr(design)] = replace(design, contrasts={**earlier, row.id: _weights(adata, row)})
    return list(designs.values())


def _names(cell: str, known: list[str] | None = None) -> list[str]:
    """Those apart by semicolons, unless the whole is one that is known."""
    parts = [cell] if cell in (known or ()) else cell.split(";")
    return list(dict.fromkeys(filter(None, map(str.strip, parts))))


def _weights(adata: AnnData, row: ContrastRow) -> dict[str, float]:
    known = Labels.of(adata, row.variable, "contrasts").names
    target, reference = _names(row.target, known), _names(row.reference, known)
    if both := [name for name in target if name in reference]:
        raise InputError(f"The contrast {row.id!r} has {listing(both)} on both sides. Choose one.")
    weights = {name: 1 / len(target) for name in target}
    return weights | {name: -1 / len(reference) for name in reference}


def _subset(adata: AnnData, row: ContrastRow, design: ContrastOptions) -> dict[str, Any] | None:
    subset = dict(design.subset or {})
    if column := row.exclude_samples_col:
        labels = Labels.of(adata, column, "contrasts")
        unwanted = [labels.spelled(one) for one in _names(row.exclude_samples_values, labels.names)]
        if unknown := [one for one in unwanted if one not in labels.names]:
            raise InputError(
                f"The contrast {row.id!r} excludes {listing(unknown)}, but the column {column!r} "
                f"has only {listing(labels.names, 20)}."
            )
        wanted = map(labels.spelled, subset.get(column, [*labels.names, ""]))
        subset[column] = [one for one in wanted if one not in unwanted]
    return subset or None
