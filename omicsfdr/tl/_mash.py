"""Adaptive shrinkage that shares evidence between groups."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from omicsfdr._docs import with_shared_docs
from omicsfdr._methods._mash import MASH, Correlation, MashOptions
from omicsfdr._methods._shrinkage import DEFAULT_ALPHA
from omicsfdr.effects.tables._from_table import Reading
from omicsfdr.effects.tables._layouts import LogBase
from omicsfdr.stats._ash._fit import Estimable
from omicsfdr.stats._mash._fit import Patterns
from omicsfdr.tl._engine._request import Request, Source
from omicsfdr.tl._engine._runner import run

if TYPE_CHECKING:
    from anndata import AnnData


@with_shared_docs
def mash(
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
) -> "AnnData | None":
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
    options = MashOptions(
        correlation=correlation,
        patterns=patterns,
        alpha=alpha,
        df=df,
        null_weight=null_weight,
        grid=grid,
        level=level,
        lfc_threshold=lfc_threshold,
    )
    reading = Reading(groups, effect, se, pvalue, z, force, log_base)
    request = Request(MASH, options, reading, key_added, n_jobs)
    return run(adata, Source(source, recompute, layer), request, copy)
