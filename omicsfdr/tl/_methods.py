"""The methods, as tools that fit each group of an AnnData and store the results in it."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, Literal, ParamSpec

import pandas as pd
from anndata import AnnData

from omicsfdr import _store, stats
from omicsfdr._fit.ash import ASH, AshOptions
from omicsfdr._fit.cash import CASH, CashOptions
from omicsfdr._fit.diagnosis import diagnosis
from omicsfdr._fit.locfdr import LOCFDR, LocfdrOptions
from omicsfdr._fit.mash import MASH, Correlation, MashOptions
from omicsfdr._fit.qvalue import QVALUE, QvalueOptions
from omicsfdr._fit.shrinkage import DEFAULT_ALPHA
from omicsfdr._sources.table.from_table import TableOptions
from omicsfdr._sources.table.layouts import LogBase
from omicsfdr._utils.docstrings import with_shared_docs
from omicsfdr._utils.messages import InputError, announce, gather
from omicsfdr.stats._ash.fit import Estimable, Family
from omicsfdr.stats._locfdr.fit import Basis, NullKind
from omicsfdr.stats._mash.fit import Patterns
from omicsfdr.stats._qvalue.pi0 import Link, Pi0Method
from omicsfdr.tl._input import Input, resolve
from omicsfdr.tl._run import require_anndata, run

_Arguments = ParamSpec("_Arguments")


def _without_covariates(
    tool: Callable[_Arguments, AnnData | None],
) -> Callable[_Arguments, AnnData | None]:
    """The other methods take covariates, so users try them here too."""

    @wraps(tool)
    def checked(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> AnnData | None:
        if "covariates" in keywords:
            raise InputError(
                f"{tool.__name__} takes no covariates. Leave them out, or use ash, cash or qvalue."
            )
        return tool(*arguments, **keywords)

    return checked


@with_shared_docs
def ash(
    adata: AnnData,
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
) -> AnnData | None:
    """Shrink log2 fold changes, and estimate how likely each one's sign is to be wrong.

    ash learns the distribution of true fold changes from all genes, and so shrinks noisy estimates
    much and precise ones little. It takes the genes' errors to be independent; `diagnose` checks
    that. Where a contrast leaves open whether there is a broad response, it averages both cases.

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
    table = TableOptions(groups, effect, se, pvalue, z, force, log_base)
    given = Input(source, table, recompute, layer, covariates)
    options = AshOptions(
        df=df,
        null_weight=null_weight,
        grid=grid,
        level=level,
        lfc_threshold=lfc_threshold,
        alpha=alpha,
        family=family,
        mode=mode,
        point_mass=point_mass,
        prior=prior,
    )
    return run(ASH, options, adata, given, key_added, copy, n_jobs)


@with_shared_docs
def cash(
    adata: AnnData,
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
    df: float | None = None,
    order: int = 10,
    gamma: float = 10.0,
    rho: float = 0.5,
    null_weight: float = 10.0,
    grid: Sequence[float] | None = None,
    level: float | None = None,
    lfc_threshold: float | None = None,
    key_added: str = "cash",
    copy: bool = False,
    n_jobs: int | None = None,
) -> AnnData | None:
    """Shrink log2 fold changes as `ash` does, but allow for correlation between genes.

    Correlation can widen the z-scores of a null experiment until ash calls every gene. cash takes
    such widening for noise, at the price of missing many small real effects. It doesn't repair
    cells that were used as replicates.

    Parameters
    ----------
    {source}
    {covariates}
    order, gamma, rho, null_weight, grid
        As in `omicsfdr.stats.cash`.
    df, level, lfc_threshold
        As in `ash`.
    {output}

    Returns
    -------
    anndata.AnnData or None
        The copy, if one was asked for. The same slots are written as by `ash`: `.var["cash_lfc"]`,
        `.var["cash_lfsr"]`, `.var["cash_qvalue"]`, `.var["cash_svalue"]` and `.uns["cash"]`.

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type", groups="B", reference="T")
    >>> of.tl.cash(adata)
    >>> round(of.get.fit(adata, "cash").noise.sd)
    1
    """
    table = TableOptions(groups, effect, se, pvalue, z, force, log_base)
    given = Input(source, table, recompute, layer, covariates)
    options = CashOptions(
        df=df,
        null_weight=null_weight,
        grid=grid,
        level=level,
        lfc_threshold=lfc_threshold,
        order=order,
        gamma=gamma,
        rho=rho,
    )
    return run(CASH, options, adata, given, key_added, copy, n_jobs)


@_without_covariates
@with_shared_docs
def mash(
    adata: AnnData,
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
    correlation: Correlation = "auto",
    patterns: Patterns = "auto",
    alpha: Estimable = DEFAULT_ALPHA,
    df: float | None = None,
    null_weight: float = 10.0,
    grid: Sequence[float] | None = None,
    level: float | None = None,
    lfc_threshold: float | None = None,
    key_added: str = "mash",
    copy: bool = False,
    n_jobs: int | None = None,
) -> AnnData | None:
    """Shrink the log2 fold changes of 2 to 100 groups together, such as one test in each cell type.

    mash learns how genes tend to share their effects between the groups, and lets each group draw
    on the others to that extent. A gene that wasn't tested in some groups is fitted from the rest,
    and gets no result where it wasn't.

    Parameters
    ----------
    {source}
    correlation
        How the groups' errors correlate. "auto" takes it from the samples' residuals or from the
        design where `contrast` knew them, and else from the z-scores, and logs which. "z" and
        "independent" choose; a matrix, or a DataFrame labelled by group, is used as it is.
    patterns, null_weight, grid
        As in `omicsfdr.stats.mash`.
    alpha
        As in `ash`. The estimate is the mean of ash's for the groups, each weighted by how many of
        its genes change. With `grid`, or with patterns of your own, the default is 0.
    df, level, lfc_threshold
        As in `ash`.
    {output}

    Returns
    -------
    anndata.AnnData or None
        The copy, if one was asked for. The same slots are written as by `ash`, such as
        `.var["mash_lfc_B"]`, `.var["mash_svalue_B"]` and `.uns["mash"]`. `get.results` also has
        `svalue_alone`, which is ash's s-value for the group on its own: where only `svalue` is
        small, the call is borrowed from other groups.

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type", reference="T")
    >>> of.tl.mash(adata)
    >>> calls = of.get.results(adata, "mash", group="B").query("svalue <= 0.05")
    >>> bool(calls["svalue_alone"].le(0.05).mean() > 0.8)
    True
    """
    table = TableOptions(groups, effect, se, pvalue, z, force, log_base)
    given = Input(source, table, recompute, layer)
    options = MashOptions(
        df=df,
        null_weight=null_weight,
        grid=grid,
        level=level,
        lfc_threshold=lfc_threshold,
        alpha=alpha,
        correlation=correlation,
        patterns=patterns,
    )
    return run(MASH, options, adata, given, key_added, copy, n_jobs)


@_without_covariates
@with_shared_docs
def locfdr(
    adata: AnnData,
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
    null: NullKind = "mle",
    bins: int = 119,
    df: int | None = None,
    basis: Basis = "spline",
    key_added: str = "locfdr",
    copy: bool = False,
    n_jobs: int | None = None,
) -> AnnData | None:
    """Estimate each gene's chance of being null, against a null that is learned from the data.

    This picks the genes that stand out from the bulk, so it suits studies in which most genes are
    null. It also says whether more replicates would help. A group that can't be fitted is skipped
    with a warning.

    Parameters
    ----------
    {source}
    null, bins, df, basis
        As in `omicsfdr.stats.locfdr`. A source's t statistics are turned into z-scores first.
    {output}

    Returns
    -------
    anndata.AnnData or None
        The copy, if one was asked for. These are written, with `_{group}` after each column's name
        where the source has groups:

        - `.var["locfdr_lfdr"]` and `.var["locfdr_qvalue"]`.
        - `.uns["locfdr"]`, for `omicsfdr.get`, `omicsfdr.pl` and scanpy's `rank_genes_groups`
          plots.

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "condition", reference="control", sample_key="donor")
    >>> of.tl.locfdr(adata, null="theoretical")
    >>> power = of.get.summary(adata, "locfdr").iloc[0]
    >>> bool(power["efdr_2x"] < power["efdr"])
    True
    """
    table = TableOptions(groups, effect, se, pvalue, z, force, log_base)
    given = Input(source, table, recompute, layer)
    options = LocfdrOptions(null=null, bins=bins, df=df, basis=basis)
    return run(LOCFDR, options, adata, given, key_added, copy, n_jobs)


@with_shared_docs
def qvalue(
    adata: AnnData,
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
    link: Link = "logistic",
    lambdas: float | Sequence[float] | None = None,
    pi0_method: Pi0Method = "smoother",
    pfdr: bool = False,
    pi0: float | None = None,
    min_pi0: float = 0.15,
    key_added: str = "qvalue",
    copy: bool = False,
    n_jobs: int | None = None,
) -> AnnData | None:
    """Turn p-values into q-values, with the share of null genes estimated from the data.

    With covariates that share is estimated for each gene, so that a well-expressed gene, say, needs
    less evidence than one that was barely detected.

    Parameters
    ----------
    {source}
    {covariates}
    link, lambdas, pi0_method, pfdr, pi0, min_pi0
        As in `omicsfdr.stats.qvalue`.
    {output}

    Returns
    -------
    anndata.AnnData or None
        The copy, if one was asked for. These are written, with `_{group}` after each column's name
        where the source has groups:

        - `.var["qvalue_qvalue"]`, and with covariates `.var["qvalue_pi0"]`.
        - `.uns["qvalue"]`, for `omicsfdr.get`, `omicsfdr.pl` and scanpy's `rank_genes_groups`
          plots.

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type", groups="B")
    >>> of.tl.qvalue(adata, covariates="mean_expression")
    >>> list(adata.var.filter(regex="^qvalue"))
    ['qvalue_qvalue_B', 'qvalue_pi0_B']
    """
    table = TableOptions(groups, effect, se, pvalue, z, force, log_base)
    given = Input(source, table, recompute, layer, covariates)
    options = QvalueOptions(
        link=link, lambdas=lambdas, pi0_method=pi0_method, pfdr=pfdr, pi0=pi0, min_pi0=min_pi0
    )
    return run(QVALUE, options, adata, given, key_added, copy, n_jobs)


@with_shared_docs
def diagnose(
    adata: AnnData,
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
    fdr: float = 0.05,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Run all four methods, set them beside Benjamini and Hochberg's, and say what is amiss.

    Nothing is stored. The findings are logged as well as returned. If `adata` holds fits, they
    concern only the methods of those. See :doc:`/choosing` for what each means.

    Parameters
    ----------
    {source}
    covariates
        As in `qvalue`. They are used for the q-values, and checked for dependence under the null.
    fdr
        The error rate at which calls are counted.
    n_jobs
        As in `ash`.

    Returns
    -------
    pandas.DataFrame
        One row for each group: `calls_bh`; `calls_{method}` and `pi0_{method}`, which are NaN where
        a method can't be fitted; `z_median`, `z_spread` and `z_skew` of the central z-scores, which
        are 0, 1 and 0 for pure noise; locfdr's `efdr` and `efdr_2x`; `surviving`, the number of
        `calls_ash` that are made again after decorrelation, where `decorrelate=False` was used;
        and two lists, of short `flags` and of `findings` with a next step each. The flags are
        "replicates", "correlation", "batch", "uneven p-values", "dependent covariate",
        "underpowered", "no nulls", "lost signal" and "narrow noise".

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> adata.obs["sick"] = adata.obs["donor"].isin(["donor1", "donor2", "donor3"])
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore"):
    ...     of.tl.contrast(adata, "sick", reference=False)
    >>> of.tl.diagnose(adata)["flags"][0][0]
    'replicates'
    """
    table = TableOptions(groups, effect, se, pvalue, z, force, log_base)
    require_anndata(adata)
    with gather() as notices:
        contrasts, chosen = resolve(adata, Input(source, table, recompute, layer, covariates))
    stored = (adata.uns[key] for key in _store.keys(adata))
    ran = {str(_store.parameter(entry, "method")) for entry in stored if _store.is_fit(entry)}
    table, said = diagnosis(contrasts, chosen, fdr, n_jobs, ran)
    announce([*contrasts.notices, *notices, *said])
    return table
