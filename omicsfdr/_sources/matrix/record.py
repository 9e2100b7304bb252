"""Notice that an object's rows or labels aren't those that a stored contrast compared.

anndata carries `.uns` along through any subset, join or change of labels.
"""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from omicsfdr._model.contrasts import Origin, RowRecord, row_index
from omicsfdr._sources.matrix.labels import Labels, column_named
from omicsfdr._sources.matrix.options import ContrastOptions
from omicsfdr._utils.messages import Message

if TYPE_CHECKING:
    from anndata import AnnData

# The kind of its notice.
CHANGED = "changed"


def record_of(adata: "AnnData", designs: Iterable[Mapping[str, Any]]) -> RowRecord:
    """Digests of the rows' names, and of each with its labels. Their order doesn't count."""
    names = _hashes(row_index(adata))
    columns = {}
    for column in dict.fromkeys(name for design in designs for name in _columns(design)):
        if column in adata.obs.columns:
            labels = Labels.of(adata, column, "groupby")
            columns[column] = _digest(names * (_hashes([*labels.names, ""]) | 1)[labels.codes])
    return RowRecord(adata.n_obs, _digest(names), columns)


def _columns(design: Mapping[str, Any]) -> list[str]:
    named = [
        design[name] for name in ("groupby", "sample_key", "split_by", "interaction", "paired")
    ]
    named += [*(design["adjust_for"] or ()), *(design["subset"] or ())]
    return [name for name in named if isinstance(name, str)]


def _hashes(texts: Any) -> np.ndarray:
    return pd.util.hash_array(np.asarray(texts, object), categorize=False)


def _digest(hashes: np.ndarray) -> str:
    return f"{int(hashes.sum()):016x}"


def change_since(adata: "AnnData", origin: Origin) -> Message | None:
    """What has changed, with the call that renews the contrast. Before 0.3 there is no record."""
    if (then := origin.record) is None:
        return None
    now = record_of(adata, origin.designs)
    changed = [name for name, digest in then.columns.items() if now.columns.get(name) != digest]
    if now.count != then.count:
        what = Message("it has {now:,} rows, where it had {then:,}", now=now.count, then=then.count)
    elif now.names != then.names:
        what = Message("its rows have other names")
    elif changed:
        how = "has other values" if changed[0] in now.columns else "is gone"
        what = Message("{column} {how}", column=column_named(changed[0]), how=how)
    else:
        return None
    return Message(
        "The AnnData has changed since the contrast was made: {what}. The stored result describes "
        "it as it was. For it as it is now, `run {call}|pass --groupby` and fit again.",
        what=what,
        call=_call(origin.designs[0]),
    )


def _call(design: Mapping[str, Any]) -> str:
    defaults = vars(ContrastOptions(design["groupby"]))
    given = [f"{name}={value!r}" for name, value in design.items() if value != defaults.get(name)]
    return f"of.tl.contrast({', '.join(['adata', repr(design['groupby']), *given])})"
