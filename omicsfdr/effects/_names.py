"""Choose groups, and match genes, by name."""

from collections.abc import Iterable, Sequence

import pandas as pd

from omicsfdr._arguments import as_names
from omicsfdr._errors import InputError
from omicsfdr._wording import listing
from omicsfdr.stats._numerics._arrays import BoolArray, IntArray

# HTSeq's totals, as it writes them now, as it once did and as R renames them; STAR's; and sums.
_HTSEQ = "no_feature", "ambiguous", "too_low_aQual", "not_aligned", "alignment_not_unique"
_SUMMARY_ROWS = [prefix + name for name in _HTSEQ for prefix in ("__", "", "X__")]
_SUMMARY_ROWS += ["N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous", "Unassigned"]
_SUMMARY_ROWS += [
    f"Unassigned_{why}"
    for why in "Ambiguity MappingQuality MultiMapping NoFeatures Unmapped".split()
]
_SUMMARY_ROWS += ["Total", "TOTAL", "total", "Totals", "Grand Total", "Sum", "Average", "Mean"]


def chosen_groups(available: Sequence[str], wanted: object) -> list[str]:
    """The groups that `groups=` asks for: one name, several, or None for all."""
    if wanted is None or (isinstance(wanted, str) and wanted == "all" and "all" not in available):
        return list(available)
    names = as_names(wanted)
    if unknown := [name for name in names if name not in available]:
        raise InputError(f"No group is named {listing(unknown)}. Choose from {listing(available)}.")
    if not names:
        raise InputError("groups is empty. Leave it out to use every group.")
    return names


def require_unique(genes: pd.Index, where: str) -> pd.Index:
    """Refuse names by which genes can't be matched."""
    if genes.has_duplicates:
        raise InputError(
            f"Genes are matched by name, but {where} repeats "
            f"{listing(genes[genes.duplicated()].unique())}. Make the names unique, as with "
            "adata.var_names_make_unique(), before testing."
        )
    return genes


def union(genes: pd.Index, others: Iterable[pd.Index], where: str) -> pd.Index:
    """`genes`, and then any others. Names may repeat only if all the lists are the same."""
    for index in others:
        if not index.equals(genes):
            added = index[~require_unique(index, where).isin(genes)]
            genes = require_unique(genes, "adata.var_names").append(added)
    return genes


def places(some: pd.Index, genes: pd.Index) -> IntArray | slice:
    """Where some genes stand among all."""
    return slice(None) if some.equals(genes) else genes.get_indexer(some)


def is_summary_row(names: pd.Index | pd.Series) -> BoolArray:
    """Which names are those of a counting tool's or a spreadsheet's totals."""
    return pd.Index(names, dtype=object).isin(_SUMMARY_ROWS)
