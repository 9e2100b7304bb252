"""The design that a user asks for: what to adjust for, and which samples share a donor."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from omicsfdr._arguments import as_names
from omicsfdr._errors import InputError
from omicsfdr._wording import Message
from omicsfdr.effects.compare._labels import Labels, obs_column
from omicsfdr.stats._numerics._arrays import FloatArray, IntArray

if TYPE_CHECKING:
    from anndata import AnnData


@dataclass(frozen=True)
class Variable:
    """A column of `.obs` as a number for each row: itself, or its level's code. NaN is missing."""

    name: str
    values: FloatArray
    is_numeric: bool

    @classmethod
    def of(cls, adata: "AnnData", name: str, argument: str) -> Self:
        column = obs_column(adata, name, argument)
        if not pd.api.types.is_any_real_numeric_dtype(column):
            return cls.of_levels(adata, name, argument)
        values = column.to_numpy(np.float64, na_value=np.nan)
        return cls(name, np.where(np.isfinite(values), values, np.nan), is_numeric=True)

    @classmethod
    def of_levels(cls, adata: "AnnData", name: str, argument: str) -> Self:
        codes = Labels.of(adata, name, argument).codes
        return cls(name, np.where(codes < 0, np.nan, codes), is_numeric=False)


@dataclass(frozen=True)
class Plan:
    """See `omicsfdr.tl.contrast`. With no `donors`, equal names of samples mean one donor."""

    adjusters: list[Variable]
    donors: Variable | None
    paired: bool | None

    @classmethod
    def of(cls, adata: "AnnData", groupby: str, adjust_for: object, paired: object) -> Self:
        names = [] if adjust_for is None else as_names(adjust_for)
        if groupby in names or (isinstance(paired, str) and paired == groupby):
            raise InputError(
                Message(
                    "{groupby!r} is the column being tested, so it can't be in `adjust_for` or "
                    "`paired` too.",
                    groupby=groupby,
                )
            )
        adjusters = [Variable.of(adata, name, "adjust_for") for name in names]
        if isinstance(paired, str):
            return cls(adjusters, Variable.of_levels(adata, paired, "paired"), None)
        if paired is None or isinstance(paired, bool | np.bool_):
            return cls(adjusters, None, None if paired is None else bool(paired))
        raise InputError(f"paired must be None, True, False or a column's name, not {paired!r}.")

    @property
    def variables(self) -> list[Variable]:
        """All that must have one value for each sample."""
        return self.adjusters if self.donors is None else [*self.adjusters, self.donors]

    def donors_of(self, samples: Labels) -> FloatArray | IntArray:
        """The code of each row's donor."""
        return samples.codes if self.donors is None else self.donors.values

    @property
    def needs_samples(self) -> bool:
        return bool(self.variables or self.paired)
