"""Run every method on one source, to see whether and where they can be trusted."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from omicsfdr import _store
from omicsfdr._docs import with_shared_docs
from omicsfdr._notices import announce, gather
from omicsfdr.effects.covariates._lookup import Covariates
from omicsfdr.effects.tables._from_table import Reading
from omicsfdr.effects.tables._layouts import LogBase
from omicsfdr.tl._diagnosis._side_by_side import COMPARED, fit_every_method, side_by_side
from omicsfdr.tl._engine._request import Source
from omicsfdr.tl._engine._runner import require_anndata
from omicsfdr.tl._engine._sources import resolve

if TYPE_CHECKING:
    from anndata import AnnData


@with_shared_docs
def diagnose(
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
    require_anndata(adata)
    reading = Reading(groups, effect, se, pvalue, z, force, log_base)
    with gather() as notices:
        contrasts, rows = resolve(adata, Source(source, recompute, layer), reading)
        chosen = Covariates.find(covariates, contrasts, rows, adata)
    analyses = fit_every_method(contrasts, chosen, n_jobs)
    stored = (key for key in _store.keys(adata) if _store.is_fit(adata.uns[key]))
    ran = {_store.read(adata, key).method_name for key in stored} or set(COMPARED)
    table, said = side_by_side(contrasts, analyses, chosen.values if chosen else None, fdr, ran)
    announce([*contrasts.notices, *notices, *said])
    return table
