"""Columns of `.obs` as labels, and the rows that `subset` and `exclude` leave."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from omicsfdr._model.contrasts import row_index
from omicsfdr._utils.messages import Message, inform, input_error, listing
from omicsfdr._utils.numbers import is_missing, numbers_and_units
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, IntArray

if TYPE_CHECKING:
    from anndata import AnnData


def column_named(column: str) -> Message:
    """How a message speaks of it. At the shell it may have come from a sample sheet."""
    return Message("`adata.obs[{column!r}]|column {column!r}`", column=column)


def obs_column(adata: "AnnData", column: str, argument: str) -> pd.Series:
    """The column that an argument names."""
    if not isinstance(column, str) or column not in adata.obs.columns:
        raise input_error(
            "`" + argument + "={column!r}` isn't a column of `adata.obs, which has|the samples, "
            "which have` {names}.",
            column=column,
            names=listing(adata.obs.columns, 20),
        )
    values = adata.obs[column]
    if isinstance(values, pd.Series):
        return values
    # A lazily read object holds xarray columns, in which categories of numbers pass for numbers.
    is_categorical = isinstance(values.dtype, pd.CategoricalDtype)
    loaded = pd.Series(np.asarray(values), dtype="category" if is_categorical else None)
    return loaded.infer_objects()


def quantities(adata: "AnnData", column: str, rows: BoolArray) -> FloatArray:
    """A column's numbers in these rows, without the unit that they share. NaN is missing."""
    labels = Labels.of(adata, column, "numeric", rows)
    numbers, units = numbers_and_units(pd.Index(labels.names))
    words = [n for n, v in zip(labels.names, numbers, strict=True) if v != v and not is_missing(n)]
    if words or len(units) > 1:
        raise input_error(
            "`numeric` needs numbers with at most one unit, but {column} holds {found}.",
            column=column_named(column),
            found=listing(words or units),
        )
    return np.append(numbers, np.nan)[labels.codes]


@dataclass(frozen=True)
class Labels:
    """A column of `.obs` as codes into `names`, with −1 for rows that have no label."""

    codes: IntArray
    names: list[str]

    @classmethod
    def of(
        cls, adata: "AnnData", column: str, argument: str, rows: BoolArray | None = None
    ) -> Self:
        """Only these `rows` keep their labels."""
        labels = pd.Categorical(obs_column(adata, column, argument))
        if rows is not None:
            labels = pd.Categorical.from_codes(np.where(rows, labels.codes, -1), labels.categories)
        labels = labels.remove_unused_categories()
        if "" in labels.categories:
            labels = labels.remove_categories([""])
        # Results are named by text, so 6 and "6" are one label.
        merged, names = pd.factorize(np.array([str(name) for name in labels.categories], object))
        return cls(np.append(merged, -1)[labels.codes], list(names))

    def spelled(self, label: object) -> str:
        """The label as the column writes it: among numbers with decimals, 0 is "0.0"."""
        if (text := str(label)) not in self.names:
            with suppress(ValueError):
                return str(float(text)) if str(float(text)) in self.names else text
        return text

    def rows_of(self, names: Sequence[str]) -> BoolArray:
        """The rows that have one of these labels. "" stands for none."""
        return np.append(pd.Index(self.names).isin(names), "" in names)[self.codes]


def chosen_rows(
    adata: "AnnData",
    subset: Mapping[str, Sequence[str]] | None,
    exclude: Sequence[str] | None,
    sample_key: str | None,
) -> BoolArray:
    """The rows that have a wanted value in every column of `subset`, and aren't excluded."""
    is_kept = np.ones(adata.n_obs, bool)
    for column, wanted in (subset or {}).items():
        labels = Labels.of(adata, column, "subset")
        values = [labels.spelled(one) for one in wanted]
        if unknown := [one for one in values if one and one not in labels.names]:
            raise input_error(
                "`subset` asks for {unknown}, but {column} has only {names}.",
                unknown=listing(unknown),
                column=column_named(column),
                names=listing(labels.names, 20),
            )
        is_kept &= labels.rows_of(values)
    if exclude:
        samples = Labels(np.arange(adata.n_obs), list(row_index(adata)))
        named = (
            [samples]
            if sample_key is None
            else [Labels.of(adata, sample_key, "sample_key"), samples]
        )
        if (
            unknown := pd.Index(exclude)
            .difference([n for one in named for n in one.names])
            .tolist()
        ):
            raise input_error(
                "`exclude` names {unknown}, but there is no such sample. They are {names}.",
                unknown=listing(unknown),
                names=listing(named[0].names, 20),
            )
        is_kept &= ~np.any([one.rows_of(exclude) for one in named], axis=0)
    if not is_kept.any():
        raise input_error("`subset` and `exclude` leave no sample. Ask for more.")
    if not is_kept.all():
        asked = [f"{name} is {listing(values)}" for name, values in (subset or {}).items()]
        inform(
            "chosen rows",
            "As asked, {count:,} of {total:,} rows were used: those{where}{without}.",
            count=is_kept.sum(),
            total=len(is_kept),
            where=f" whose {' and '.join(asked)}" * bool(asked),
            without=f"{',' * bool(asked)} other than {listing(exclude)}" if exclude else "",
        )
    return is_kept
