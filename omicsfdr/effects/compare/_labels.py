"""Columns of `.obs`, whether it is in memory or was read lazily."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from omicsfdr._errors import InputError
from omicsfdr._wording import Message, listing
from omicsfdr.stats._numerics._arrays import IntArray

if TYPE_CHECKING:
    from anndata import AnnData


def obs_column(adata: "AnnData", column: str, argument: str) -> pd.Series:
    """The column that an argument names."""
    if not isinstance(column, str) or column not in adata.obs.columns:
        raise InputError(
            Message(
                "`" + argument + "={column!r}` isn't a column of adata.obs, which has {names}.",
                column=column,
                names=listing(adata.obs.columns, 20),
            )
        )
    values = adata.obs[column]
    if isinstance(values, pd.Series):
        return values
    # A lazily read object holds xarray columns, in which categories of numbers pass for numbers.
    is_categorical = isinstance(values.dtype, pd.CategoricalDtype)
    return pd.Series(
        np.asarray(values), dtype="category" if is_categorical else None
    ).infer_objects()


@dataclass(frozen=True)
class Labels:
    """A column of `.obs` as codes into `names`, with −1 for rows that have no label."""

    codes: IntArray
    names: list[str]

    @classmethod
    def of(cls, adata: "AnnData", column: str, argument: str) -> "Labels":
        labels = pd.Categorical(obs_column(adata, column, argument)).remove_unused_categories()
        if "" in labels.categories:
            labels = labels.remove_categories([""])
        # Results are named by text, so 6 and "6" are one label.
        merged, names = pd.factorize(np.array([str(name) for name in labels.categories], object))
        return cls(np.append(merged, -1)[labels.codes], list(names))
