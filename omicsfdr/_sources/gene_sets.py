"""Take gene sets as people have them, and find their genes among a contrast's."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from omicsfdr._model.gene_sets import SetList
from omicsfdr._utils.messages import InputError, Message, inform, input_error, listing, warn

_ENSEMBL_VERSION = re.compile(r"^(ENS[A-Z]*\d+)\.\d+$")
_KINDS = {"Ensembl identifiers": r"ENS[A-Z]*\d+(\.\d+)?", "numbers, such as Entrez's": r"\d+"}
# Of the shorter list of genes, collections and studies share more than this.
_FEW_MATCH = 0.1


def as_set_list(sets: object) -> SetList:
    """From a mapping to genes, or to their weights; or from decoupler's table."""
    if isinstance(sets, pd.DataFrame):
        names, rows, genes, weights = _of_table(sets)
    elif isinstance(sets, Mapping):
        names, rows, genes, weights = _of_mapping(sets)
    else:
        raise InputError(
            "sets must be the path of a GMT file, a mapping from names to genes, or a table with "
            f"the columns 'source' and 'target', not a {type(sets).__name__}."
        )
    if not len(genes) or names.has_duplicates:
        raise InputError("The gene sets are empty, or their names repeat. Check what made them.")
    if not np.isfinite(weights).all():
        name = names[rows[~np.isfinite(weights)][0]]
        raise InputError(f"A weight in the set {name!r} is no number. Mend it, or drop its row.")
    codes, distinct = pd.factorize(genes)
    # Only the distinct names are turned into text, of which there are far fewer.
    merged, texts = pd.factorize(np.array([_text(one) for one in distinct], object))
    is_used = (codes >= 0) & (weights != 0)
    places, shape = (rows[is_used], merged[codes[is_used]]), (len(names), len(texts))
    members = sparse.csr_array((weights[is_used], places), shape)
    if members.nnz < is_used.sum():
        copies = sparse.csr_array((np.ones(is_used.sum()), places), shape)
        members.data /= copies.data
        is_repeat = copies.max(axis=1).toarray().ravel() > 1
        (inform if (weights == 1).all() else warn)(
            "repeated members",
            "A gene is listed more than once in {names}. It counts once{how}.",
            names=listing(names[is_repeat], 4),
            how="" if (weights == 1).all() else ", with the mean of its weights",
        )
        members.eliminate_zeros()
    return SetList(names, pd.Index(texts, dtype=object), members)


def _text(gene: object) -> str:
    """A column of Entrez's numbers with a gap in it holds floats."""
    return str(int(gene) if isinstance(gene, float) and gene.is_integer() else gene).strip()


def _of_table(table: pd.DataFrame) -> tuple[pd.Index, np.ndarray, np.ndarray, np.ndarray]:
    if not {"source", "target"} <= set(table.columns):
        raise InputError(
            "A table of gene sets needs the columns 'source', for the sets, and 'target', for "
            f"their genes. This has {listing(table.columns)}. Rename them."
        )
    table = table.dropna(subset=["source", "target"])
    rows, names = pd.factorize(table["source"])
    weights = np.ones(len(table))
    if "weight" in table:
        weights = pd.to_numeric(table["weight"], errors="coerce").to_numpy(float, na_value=np.nan)
    return (
        pd.Index(list(map(str, names)), dtype=object),
        rows,
        table["target"].to_numpy(object),
        weights,
    )


def _of_mapping(
    sets: Mapping[object, object],
) -> tuple[pd.Index, np.ndarray, np.ndarray, np.ndarray]:
    genes: list[object] = []
    ends, weighted = [0], []
    for name, own in sets.items():
        if isinstance(own, str) or not isinstance(own, Iterable):
            raise InputError(f"The set {str(name)!r} must be a list of genes, not {own!r}.")
        has_weights = (
            isinstance(own, pd.Series) and own.dtype.kind in "fi" and own.index.dtype.kind != "i"
        )
        if has_weights or isinstance(own, Mapping):
            own = pd.Series(own)
            weighted.append((len(genes), pd.to_numeric(own, errors="coerce").to_numpy(float)))
            own = own.index
        genes.extend(own)
        ends.append(len(genes))
    weights = np.ones(len(genes))
    for start, values in weighted:
        weights[start : start + len(values)] = values
    rows = np.repeat(np.arange(len(sets), dtype=np.int32), np.diff(ends))
    return (
        pd.Index(list(map(str, sets)), dtype=object),
        rows,
        np.fromiter(genes, object, len(genes)),
        weights,
    )


def on_genes(
    sets: SetList, genes: pd.Index, namings: Mapping[str, pd.Index], *, ignore_case: bool
) -> SetList:
    """The sets on these genes, by whichever of the `namings` of those matches the most."""

    def keys(names: pd.Index, *, folded: bool = ignore_case) -> pd.Index:
        plain = names.str.replace(_ENSEMBL_VERSION, r"\1", regex=True)
        return plain.str.upper() if folded else plain

    def matched(names: pd.Index, *, folded: bool = ignore_case) -> int:
        return int(keys(sets.genes, folded=folded).isin(keys(names, folded=folded).dropna()).sum())

    where = max(namings, key=lambda name: matched(namings[name]))
    count, in_any_case = (
        matched(namings[where]),
        max(matched(n, folded=True) for n in namings.values()),
    )
    facts = {"count": count, "total": len(sets.genes), "where": where}
    if count < _FEW_MATCH * min(len(sets.genes), len(genes)) or in_any_case > 2 * count:
        why = _why_few(sets.genes, namings[where].dropna(), in_any_case, count)
        template = "Only {count:,} of the sets' {total:,} genes are among {where}. {why}"
        if not count:
            raise input_error(template, why=why, **facts)
        warn("few genes match", template, why=why, **facts)
    else:
        inform("matched", "{count:,} of the sets' {total:,} genes are among {where}.", **facts)

    # Several genes may share a symbol; and apart from case, several of the sets' names one gene.
    theirs, ours = keys(sets.genes), keys(namings[where])
    codes, distinct = pd.factorize(theirs)
    known = np.flatnonzero((places := distinct.get_indexer(ours)) >= 0)
    to_key = sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))
    members = sets.members @ to_key
    if len(distinct) < len(codes):
        members = members.multiply((sets.members.astype(bool) @ to_key).power(-1)).tocsr()
    to_gene = sparse.csr_array(
        (np.ones(len(known)), (places[known], known)), (len(distinct), len(genes))
    )
    return SetList(sets.names, genes, (members @ to_gene).sorted_indices())


def _why_few(theirs: pd.Index, ours: pd.Index, in_any_case: int, count: int) -> Message:
    if in_any_case > 2 * count:
        return Message(
            "Apart from their case {count:,} are, as with human sets and mouse genes. Use sets for "
            "this species; or `ignore_case=True`, which takes the same name for the same gene.",
            count=in_any_case,
        )

    def kind(names: pd.Index) -> str:
        usual = (name for name, form in _KINDS.items() if names.str.fullmatch(form).mean() > 0.5)
        return f"{next(usual, 'names')} ({listing(names[:2])})" if len(names) else "no names"

    return Message(
        "The sets have {theirs}, and the data {ours}. Name a column of the same kind with "
        "`gene_symbols`, or use sets with the data's identifiers and species.",
        theirs=kind(theirs),
        ours=kind(ours),
    )
