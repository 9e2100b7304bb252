"""Check that each label is what it seems, in every column of `.obs` that a design uses."""

import re
import unicodedata
from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from omicsfdr._notices import warn
from omicsfdr._wording import listing
from omicsfdr.effects.compare._labels import obs_column
from omicsfdr.stats._numerics._arrays import IntArray

if TYPE_CHECKING:
    from anndata import AnnData

# What R, pandas, SQL and spreadsheets write for a missing value. "none" and "null" are treatments.
_MISSING = re.compile(r"(?i:[<#]?n[./]?a[.>]?|nan|nat|missing)|None|NULL|[-–?.]*")
_NAMES_A_BATCH = re.compile(r"batch|run|lane|plate|chip|pool|donor|patient|subject|(^|_)id$", re.I)
# Batches are few, and numbered with few gaps; or they go by a date or a long code.
_MOST_BATCHES, _MOST_GAPS, _LONG_CODE = 12, 3, 10_000


def check_labels(adata: "AnnData", column: str, named: Collection[str] = ()) -> None:
    """Warn of a label that is spelled twice, or looks missing. Those `named` are meant."""
    labels = [one for one in obs_column(adata, column, "groupby").dropna().unique() if one != ""]
    spellings: dict[str, list[object]] = {}
    for label in labels:
        spellings.setdefault(_plain(label), []).append(label)
    if twins := [" and ".join(map(_shown, own)) for own in spellings.values() if len(own) > 1]:
        warn(
            "labels spelled twice",
            "In adata.obs[{column!r}], some labels differ only by spaces, case or type: {twins}. "
            "Those that are written differently were kept apart. If they mean the same, spell them "
            "alike.",
            column=column,
            twins="; ".join(twins[:5]) + (f"; and {len(twins) - 5:,} more" if twins[5:] else ""),
        )
    missing = [one for one in labels if _MISSING.fullmatch(str(one).strip()) and one not in named]
    if missing:
        warn(
            "labels look missing",
            "In adata.obs[{column!r}], {labels} looks like a missing value, but was used as a "
            "label. If it is missing, make it NaN.",
            column=column,
            labels=listing(missing),
        )


def check_adjuster(adata: "AnnData", column: str, samples: IntArray) -> None:
    """Warn of codes that are fitted as a quantity, or the reverse. `samples` has a row of each."""
    values = obs_column(adata, column, "adjust_for").iloc[samples].dropna()
    sizes = values.astype(object).value_counts()
    numbers = pd.to_numeric(sizes.index.astype(str).str.replace(",", "."), errors="coerce")
    levels = np.unique(numbers[np.isfinite(numbers)])
    if len(levels) < 3:
        return
    is_whole = (levels == np.round(levels)).all()
    is_numbering = is_whole and levels[0] in (0, 1) and (np.diff(levels) == 1).all()
    is_named = _NAMES_A_BATCH.search(column) is not None
    if pd.api.types.is_any_real_numeric_dtype(values):
        is_close = np.ptp(levels) < _MOST_GAPS * len(levels) or levels[0] >= _LONG_CODE
        are_codes = is_numbering or is_named or (is_close and len(levels) <= _MOST_BATCHES)
        if is_whole and are_codes and sizes.median() > 1:
            warn(
                "numbered levels",
                "{name!r} holds {count} whole numbers from {low:.0f} to {high:.0f}, and was "
                "adjusted for as a quantity, by a straight line. If they only name batches or "
                "donors, make it categorical: adata.obs[{name!r}] = "
                'adata.obs[{name!r}].astype("category").',
                name=column,
                count=len(levels),
                low=levels[0],
                high=levels[-1],
            )
        return
    # Few samples share an age or a score, where every batch and donor has several.
    is_measured = not is_whole or (len(levels) > 3 and np.mean(sizes == 1) >= 0.25)
    if is_measured and not (is_numbering or is_named) and len(levels) > len(sizes) / 2:
        texts = sizes.index[~np.isfinite(numbers)]
        warn(
            "numbers as levels",
            "The levels of {name!r} are numbers{but}, yet each of the {count} got a mean of its "
            "own, which costs as many degrees of freedom. If it is a quantity, {mend}use "
            "adata.obs[{name!r}] = adata.obs[{name!r}].astype(str).astype(float).",
            name=column,
            count=len(sizes),
            but=f", except {listing(texts)}" if len(texts) else "",
            mend="replace the exceptions, and " if len(texts) else "",
        )


def _plain(label: object) -> str:
    text = re.sub(r"[\s\u200b\ufeff]", "", unicodedata.normalize("NFKC", str(label))).casefold()
    return re.sub(r"^(\d+)\.0$", r"\1", text)


def _shown(label: object) -> str:
    return repr(str(label)) if isinstance(label, str) else str(label)
