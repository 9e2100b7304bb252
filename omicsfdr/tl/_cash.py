"""Adaptive shrinkage that allows for correlation between genes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from omicsfdr import stats
from omicsfdr._docs import with_shared_docs
from omicsfdr._notices import warn
from omicsfdr.effects._contrast import Contrast
from omicsfdr.stats._arrays import FloatArray
from omicsfdr.tl._fitting import Method
from omicsfdr.tl._runner import run
from omicsfdr.tl._shrinkage import shrink

if TYPE_CHECKING:
    from anndata import AnnData

# cash's estimate of the SD of independent noise seldom falls this low.
NARROW_NOISE = 0.9


def _fit(
    contrast: Contrast, design: FloatArray | None, **options: Any
) -> tuple[stats.AshResult, dict[str, FloatArray]]:
    if contrast.is_sparse():
        warn(
            "sparse",
            "Many genes have so few counts in the smaller group that their z-scores come in lumps. "
            "cash takes those for the shape of the noise, and then makes too many false calls. Use "
            "ash, or first drop the genes that are seen in few cells.",
        )
    result, fields = shrink(stats.cash, contrast, design, **options)
    if result.noise.sd < NARROW_NOISE and (result.qvalue <= 0.1).sum() >= 10:
        warn(
            "narrow noise",
            f"cash takes the noise to be narrower than N(0, 1), with an SD of "
            f"{result.noise.sd:.2f}, and so can call more genes than ash. Correlation can narrow "
            "it, but so do genes with very few counts, and then the extra calls are false. Leave "
            "such genes out, as with baseMean > 10, and fit again.",
        )
    return result, fields


METHOD = Method("cash", "effects", _fit)


@with_shared_docs
def cash(
    adata: "AnnData",
    source: Any = None,
    *,
    groups: str | Sequence[str] | None = None,
    effect: str | int | None = None,
    se: str | int | None = None,
    pvalue: str | int | None = None,
    z: str | int | None = None,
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
) -> "AnnData | None":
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
        `.var["cash_lfsr"]`, `.var["cash_qvalue"]` and `.uns["cash"]`.

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type", groups="B", reference="T")
    >>> of.tl.cash(adata)
    >>> round(of.get.fit(adata, "cash").noise.sd)
    1
    """
    return run(METHOD, locals())
