"""The results of testing gene sets, in `.uns`."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from omicsfdr._model.contrasts import Contrasts
from omicsfdr._model.gene_sets import FIELDS, SetList, SetResults
from omicsfdr._store import parameter
from omicsfdr._store.earlier_formats import parsed
from omicsfdr._store.entry import FORMAT_VERSION, from_file, readable, strings, text_of
from omicsfdr._store.schema import NOTICES, to_json
from omicsfdr._utils.messages import InputError, listing, merge

if TYPE_CHECKING:
    from anndata import AnnData

# Not "omicsfdr", so that nothing takes the entry for a result with a row for each gene.
_PACKAGE = "omicsfdr gene sets"


def holds_sets(entry: object) -> bool:
    """Whether an entry of `.uns` was written here."""
    return parameter(entry, "package") == _PACKAGE


def to_entry(results: SetResults) -> dict[str, Any]:
    """Arrays and text, as h5ad and zarr hold them."""
    params = {**results.params, "package": _PACKAGE, "format_version": FORMAT_VERSION}
    members = results.sets.members
    return {
        "params": {name: value for name, value in params.items() if value is not None},
        "groups": strings(results.groups),
        "digests": strings(results.digests),
        "sets": strings(results.sets.names),
        "genes": strings(results.sets.genes),
        "labels": strings(results.labels),
        "listed": results.listed,
        "members": {"starts": members.indptr, "genes": members.indices, "weights": members.data},
        "fields": dict(results.fields),
        "leading": results.leading.astype(np.int32),
        "warnings": strings(one.text for one in merge(results.notices) if one.is_warning),
        "notices": to_json(results.notices),
    }


def read(adata: "AnnData", key: str) -> SetResults:
    """The results under `key`."""
    if not holds_sets(entry := adata.uns.get(key)):
        known = [name for name, one in adata.uns.items() if holds_sets(one)]
        remedy = f"It has {listing(known)}: pass one as key." if known else "Run of.tl.gene_sets."
        raise InputError(f"adata.uns has no gene sets under {key!r}. {remedy}")
    with readable(key, entry, "of.tl.gene_sets"):
        groups, digests, names, genes, labels = (
            pd.Index(np.ravel(entry[part]), dtype=object)
            for part in ("groups", "digests", "sets", "genes", "labels")
        )
        parts = (np.ravel(entry["members"][part]) for part in ("weights", "genes", "starts"))
        members = sparse.csr_array(tuple(parts), (len(names), len(genes)))
        members.check_format()
        params = {name: from_file(value) for name, value in entry["params"].items()}
        params |= {"min_genes": int(params["min_genes"]), "source": params["source"]}
        shape = len(groups), len(names)
        return SetResults(
            params,
            list(groups),
            SetList(names, genes, members),
            labels,
            np.reshape(entry["listed"], len(names)),
            {name: np.reshape(entry["fields"][name], shape) for name in FIELDS},
            np.reshape(entry["leading"], (*shape, -1)),
            list(digests),
            NOTICES(parsed(text_of(entry["notices"]))),
        )


def of_contrasts(adata: "AnnData", contrasts: Contrasts) -> dict[str, SetResults]:
    """By key, all that were tested on these very comparisons. A damaged entry is passed over."""
    found: dict[str, SetResults] = {}
    for key in [key for key, entry in adata.uns.items() if holds_sets(entry)]:
        with suppress(InputError):
            if (results := read(adata, key)).groups_in(contrasts):
                found[key] = results
    return found
