"""What several methods say of their own results, where the numbers alone would hide it."""

from typing import Protocol

import numpy as np

from omicsfdr._utils.messages import inform, warn
from omicsfdr.stats._numerics.arrays import FloatArray

# Fewer rows than this can't teach a method its prior, for one group or for several at once.
FEW_ROWS, FEW_JOINT_ROWS = 30, 100


class _Shrunken(Protocol):
    @property
    def converged(self) -> bool: ...
    @property
    def svalue(self) -> FloatArray: ...
    @property
    def pi0(self) -> float | FloatArray: ...


def say_if_no_signal(method: str, rate: FloatArray, name: str, pi0: float | FloatArray) -> None:
    """Tell the user that an empty list of genes is the answer, and not a failure."""
    if not (rate <= 0.1).any():
        inform(
            "no signal",
            "{method} found no signal: no gene has {name} of 0.1 or less, and π0 is {pi0:.3f}.",
            method=method,
            name=name,
            pi0=np.nanmean(pi0),
        )


def check_prior(method: str, result: _Shrunken, rows: int, enough: int) -> None:
    """Warn if it didn't converge, or had under `enough` rows."""
    if not result.converged:
        warn(
            "not converged",
            "{method} didn't converge, so its error rates may be off. Look for rows with an "
            "extreme effect or se, and compare with another method.",
            method=method,
        )
    if rows < enough:
        warn(
            "few rows",
            "{method} learns its prior from all rows, and {rows} are too few to learn it well. "
            "Pass every gene that was tested.",
            method=method,
            rows=rows,
        )
    else:
        say_if_no_signal(method, result.svalue, "an s-value", result.pi0)
