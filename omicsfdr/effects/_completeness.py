"""Notice a table that holds only its best genes. Every method here learns from the dull ones."""

import numpy as np

from omicsfdr._errors import InputError
from omicsfdr._notices import warn
from omicsfdr.stats._arrays import FloatArray
from omicsfdr.stats._tails import p_to_z

_REMEDY = (
    "The fit needs every gene that was tested. Export them all: results(dds) unfiltered in DESeq2, "
    "topTags(n = Inf) in edgeR, topTable(number = Inf) in limma, FindMarkers(logfc.threshold = 0) "
    "or FindAllMarkers(logfc.threshold = 0, return.thresh = 1, only.pos = FALSE) in Seurat, and no "
    "n_genes or cut-off in scanpy. If this really is all of them, pass force=True."
)
# So many rows beside a gap, with none in it, happen by chance less than once in a million tables.
_CLIFF = 20
_ENOUGH_ROWS = 30


def require_all_genes(
    pvalue: FloatArray,
    effect: FloatArray | None,
    adjusted: FloatArray | None,
    *,
    is_fold_change: bool,
    force: bool,
) -> None:
    """Refuse, or with `force` warn of, a table filtered on p-value, fold change or sign."""
    finding = _selected_by_pvalue(pvalue, adjusted)
    if finding is None and effect is not None:
        finding = _selected_by_effect(effect[np.isfinite(effect)], is_fold_change)
    if finding is None:
        return
    if not force:
        raise InputError(f"This looks like a list of top genes only: {finding}. {_REMEDY}")
    warn(
        "top genes only",
        f"This looks like a list of top genes only: {finding}. If so, the error rates are too low.",
    )


def _selected_by_pvalue(pvalue: FloatArray, adjusted: FloatArray | None) -> str | None:
    known = pvalue[np.isfinite(pvalue)]
    if len(known) < 5 or known.max() >= 0.9:
        return None
    largest, share = known.max(), _share_of_tests(pvalue, adjusted)
    if share > 0.95 and largest > 0.05:
        return None
    z = p_to_z(known)
    beside_gap = np.count_nonzero(z <= z.min() + min(z.min(), 0.3))
    if largest > (0.5 if len(known) >= _ENOUGH_ROWS else 0.05) and beside_gap < _CLIFF:
        return None
    finding = f"none of its {len(known):,} p-values is above {largest:.3g}"
    if share <= 0.95:
        finding += f", and their adjustment shows that they are {share:.0%} of all tests"
    return finding


def _share_of_tests(pvalue: FloatArray, adjusted: FloatArray | None) -> float:
    """Rank / m, from the adjustment m · p / rank of the least significant row; NaN if unknown."""
    if adjusted is None or not (both := (pvalue > 0) & (adjusted > 0)).any():
        return np.nan
    last = np.argmax(np.where(both, pvalue, -1))
    return float(pvalue[last] / adjusted[last])


def _selected_by_effect(effect: FloatArray, is_fold_change: bool) -> str | None:
    if len(effect) < _ENOUGH_ROWS:
        return None
    if (effect > 0).all() or (effect < 0).all():
        return f"all its {len(effect):,} effects have the same sign"
    size = np.abs(effect)
    gap = size.min()
    if is_fold_change and gap >= 0.05 and np.count_nonzero(size <= 1.5 * gap) >= 2 * _CLIFF:
        return f"no fold change is nearer to zero than {gap:.3g}"
    return None
