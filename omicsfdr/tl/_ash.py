"""Adaptive shrinkage of each group's fold changes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from omicsfdr import stats
from omicsfdr._docs import with_shared_docs
from omicsfdr._methods._ash import ASH, AshOptions
from omicsfdr._methods._shrinkage import DEFAULT_ALPHA
from omicsfdr.effects.tables._from_table import Reading
from omicsfdr.effects.tables._layouts import LogBase
from omicsfdr.stats._ash._fit import Estimable, Family
from omicsfdr.tl._engine._request import Request, Source
from omicsfdr.tl._engine._runner import run

if TYPE_CHECKING:
    from anndata import AnnData


@with_shared_docs
def ash(
    adata: "AnnData",
    source: Any = None,
    *,
    groups: str | Sequence[str] | None = None,
    effect: str | int | None = None,
    se: str | int | None = None,
    pvalue: str | int | None = None,
    z: str | int | None = None,
    log_base: LogBase | None = None,
    recompute: bool = True,
    layer: str | None = None,
    force: bool = False,
    covariates: str | Sequence[str] | None = None,
    family: Family | Literal["auto"] = "auto",
    df: float | None = None,
    alpha: Estimable = DEFAULT_ALPHA,
    mode: Estimable = 0.0,
    point_mass: bool = True,
    null_weight: float = 10.0,
    grid: Sequence[float] | None = None,
    prior: stats.Prior | None = None,
    level: float | None = None,
    lfc_threshold: float | None = None,
    key_added: str = "ash",
    copy: bool = False,
    n_jobs: int | None = None,
) -> "AnnData | None":
    """Shrink log2 fold changes, and estimate how likely each one's sign is to be wrong.

    ash learns the distribution of true fold changes from all genes, and so shrinks noisy estimates
    much and precise ones little. It takes the genes' errors to be independent; `diagnose` checks
    that.

    Parameters
    ----------
    {source}
    {covariates}
    family
        As in `omicsfdr.stats.ash`; or "auto", which is "uniform", with the t likelihood, for a
        group whose standard errors have at most 30 degrees of freedom, and else "normal".
    alpha
        How true effects grow with their standard errors: from 0, not at all, to 1, in step. By
        default it is estimated for each group, since variable genes tend to change most. With
        `mode`, `grid` or `prior`, which are in the effects' own units, the default is 0.
    mode, point_mass, null_weight, grid, prior
        As in `omicsfdr.stats.ash`.
    df
        Degrees of freedom of the standard errors. By default, the source's own, if it has any.
    level
        Also store credible intervals at this level, such as 0.95.
    lfc_threshold
        Also store the error rates of claiming a log2 fold change beyond this size.
    {output}

    Returns
    -------
    anndata.AnnData or None
        The copy, if one was asked for. These are written, with `_{group}` after each column's name
        where the source has groups:

        - `.var["ash_lfc"]`, `.var["ash_lfsr"]`, `.var["ash_qvalue"]` and `.var["ash_svalue"]`.
        - With `level`, `ash_lfc_lower` and `ash_lfc_upper`. With `lfc_threshold`, `ash_lfsr_beyond`
          and `ash_svalue_beyond`. With `covariates`, `ash_pi0`.
        - `.uns["ash"]`, for `omicsfdr.get`, `omicsfdr.pl` and scanpy's `rank_genes_groups` plots.

    Examples
    --------
    >>> import scanpy as sc
    >>> adata = of.datasets.simulated()
    >>> sc.pp.normalize_total(adata)
    >>> sc.pp.log1p(adata)
    >>> sc.tl.rank_genes_groups(adata, "cell_type")
    >>> of.tl.ash(adata)
    >>> list(adata.var.filter(regex="^ash.*_B$"))
    ['ash_lfc_B', 'ash_lfsr_B', 'ash_qvalue_B', 'ash_svalue_B']
    """
    options = AshOptions(
        family=family,
        alpha=alpha,
        mode=mode,
        point_mass=point_mass,
        prior=prior,
        df=df,
        null_weight=null_weight,
        grid=grid,
        level=level,
        lfc_threshold=lfc_threshold,
    )
    reading = Reading(groups, effect, se, pvalue, z, force, log_base)
    request = Request(ASH, options, reading, key_added, n_jobs, covariates)
    return run(adata, Source(source, recompute, layer), request, copy)
