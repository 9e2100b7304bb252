"""Effects and standard errors, straight from the matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from anndata import AnnData

from omicsfdr._model.analysis import Analysis, parameters
from omicsfdr._model.contrast import AutoOrBool
from omicsfdr._sources.matrix.from_matrix import from_matrix
from omicsfdr._sources.matrix.matrix import Scale
from omicsfdr._sources.matrix.options import ContrastOptions, Rows
from omicsfdr._utils.messages import announce, gather
from omicsfdr.tl._input import over_genes_of
from omicsfdr.tl._run import check_target, store


def contrast(
    adata: AnnData,
    groupby: str,
    *,
    groups: str | Sequence[str] | None = None,
    reference: str = "rest",
    contrasts: Mapping[str, Mapping[str, float]] | None = None,
    sample_key: str | None = None,
    split_by: str | None = None,
    subset: Mapping[str, Any] | None = None,
    exclude: str | Sequence[str] | None = None,
    rows: Rows = "auto",
    adjust_for: str | Sequence[str] | None = None,
    categorical: str | Sequence[str] | None = None,
    numeric: str | Sequence[str] | None = None,
    paired: bool | str | None = None,
    continuous: bool = False,
    interaction: str | None = None,
    interaction_reference: str | None = None,
    omnibus: bool = False,
    pool: AutoOrBool = "auto",
    decorrelate: AutoOrBool = "auto",
    center: AutoOrBool = "auto",
    scale: Scale | Literal["auto"] = "auto",
    layer: str | None = None,
    use_raw: bool | None = None,
    min_cells: int = 5,
    min_counts: float = 5.0,
    key_added: str = "contrast",
    copy: bool = False,
) -> AnnData | None:
    """Compute each gene's log2 fold change and its standard error, for the methods to fit.

    Cells are compared as cells, which suits marker genes. To compare conditions, pass `sample_key`:
    cells of one donor aren't replicates. Samples are compared by a linear model with moderated
    variances, in which counts are weighted by their precision; see :doc:`/designs`.

    Parameters
    ----------
    adata
        Cells or samples × genes. The matrix may be sparse, backed or a Dask array.
    groupby
        The column of `.obs` whose groups are compared.
    groups
        The groups to test. By default, all but the reference.
    reference
        The group to compare with, or "rest" for all the other groups. Across samples, each of those
        has its own mean, and counts by its number of samples.
    contrasts
        Named weights on the groups' mean log2 values, in place of `groups` and `reference`, as in
        ``{"AB - C": {"A": 0.5, "B": 0.5, "C": -1}}``. Each set must add to zero, and its name
        becomes a group of the result. It needs samples.
    sample_key
        The column of `.obs` that names the biological replicates, such as donors. Their raw counts
        are summed within each group. A name that appears in both groups is one donor.
    split_by
        Repeat the comparison within each level of this column, such as the cell type. Each result
        is named after its level, or "level: group" if several groups are tested.
    subset
        Use only the rows with a value, or one of several, in these columns of `.obs`, as in
        ``{"tissue": "liver"}``.
    exclude
        Samples to leave out, by their `sample_key` or by the names of their rows.
    rows
        What one row is: "cells", or "samples" such as bulk or pseudobulk libraries. "auto" guesses
        from their number and depth, and says what it took them for.
    adjust_for
        Columns of `.obs` that describe the samples, such as batch, sex or age. A numeric column is
        fitted by a straight line, and any other by a mean for each level.
    categorical, numeric
        Columns to take the other way: numbers that only name batches, and text such as "10 mg".
    paired
        By default, samples with the same `sample_key` share a donor. Or name the column of donors,
        where they gave several samples. If every donor is on both sides, the comparison is made
        within donors; otherwise a donor's samples are taken as correlated. False ignores donors,
        and True insists that some are on both sides.
    continuous
        `groupby` is a number, and the effect is the change for one unit of it. The one group is
        named after the column.
    interaction, interaction_reference
        A column of `.obs`, and one of its levels: by default the first. The effect is then that of
        `groupby` at each other level, less that at the reference level. Results are named after
        the level, as with `split_by`.
    omnibus
        Give one moderated F test of all the groups, `contrasts` or terms of the interaction. It has
        p-values only, for `omicsfdr.tl.qvalue`, and isn't decorrelated.
    pool
        Whether the samples of the other groups enter the model, to inform the variances and the
        batch terms. "auto" does so where the compared ones leave under 6 residual degrees of
        freedom, and weights groups that are noisier or quieter. True takes one variance for all,
        even for compared groups of unequal size.
    decorrelate
        Across samples, weigh whether the groups differ by a broad response or by chance variation
        that many genes share, test the genes for both cases, and log the verdict; see
        :doc:`/decorrelation`. "auto" does so wherever there are enough samples and genes, True
        insists, and False gives the plain test. Unless False, the plain test's results stand beside
        the others, as `lfc_plain`, `se_plain`, `df_plain` and `pvalue_plain`.
    center
        Put the unchanged genes at zero. A response that leans one way shifts them the other way,
        which normalisation only partly undoes. "auto" moves their peak where it is clear and off
        zero, True moves the highest peak in any case, and False keeps the normalisation's zero.
    scale
        What the matrix holds: "counts", "normalized" or "log1p", all of which "auto" recognises; or
        "log" for normalised log2 intensities, as in proteomics, which may be negative or NaN.
    layer, use_raw
        The matrix to use. By default `.raw` if there is one, as in scanpy; across samples,
        whichever of `.X`, `.raw` and the layers holds counts.
    min_cells
        The fewest cells that a sample needs in a group. For a pseudobulk, they are counted by a
        column of `.obs` such as decoupler's `psbulk_cells`.
    min_counts
        Across samples, the count that a gene must reach, at the median depth, in as many samples
        as the smaller group has. Any samples will do, as in edgeR's `filterByExpr`.
    key_added
        The key in `.uns`.
    copy
        Return a changed copy, and leave `adata` as it is.

    Returns
    -------
    anndata.AnnData or None
        The copy, if one was asked for. `.uns["contrast"]` is written, for the methods of
        `omicsfdr.tl` and for `omicsfdr.get.results`.

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(
    ...     adata, "condition", reference="control", sample_key="donor", split_by="cell_type"
    ... )
    >>> of.tl.ash(adata, "contrast")
    >>> of.get.summary(adata)["group"].tolist()
    ['B', 'NK', 'T']
    """
    design = ContrastOptions(
        groupby,
        groups=groups,
        reference=reference,
        contrasts=contrasts,
        sample_key=sample_key,
        split_by=split_by,
        subset=subset,
        exclude=exclude,
        scale=scale,
        layer=layer,
        use_raw=use_raw,
        min_cells=min_cells,
        min_counts=min_counts,
        rows=rows,
        adjust_for=adjust_for,
        categorical=categorical,
        numeric=numeric,
        paired=paired,
        continuous=continuous,
        decorrelate=decorrelate,
        pool=pool,
        interaction=interaction,
        interaction_reference=interaction_reference,
        omnibus=omnibus,
        center=center,
    )
    return store_contrasts(adata, [design], key_added, copy=copy)


def store_contrasts(
    adata: AnnData,
    designs: Sequence[ContrastOptions],
    key: str,
    *,
    order: Sequence[str] = (),
    copy: bool = False,
) -> AnnData | None:
    """One result for one design, or for the named contrasts of several, in this `order`."""
    check_target(adata, key, copy)
    with gather() as notices:
        found = over_genes_of(adata, from_matrix(adata, *designs, order=order))
    announce(notices)
    found = replace(found, notices=[replace(notice, is_silent=True) for notice in notices])
    first, *others = found.origin.designs
    shared = {name: v for name, v in first.items() if all(one[name] == v for one in others)}
    params = parameters("contrast", shared | {"key_added": key, "copy": copy}, found)
    params["groupby"] = found.origin.compared
    analysis = Analysis(
        found, params, found.names, found.arrays, found.status, skipped=found.skipped
    )
    return store(adata, key, analysis, copy)
