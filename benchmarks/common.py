"""What the benchmarks share."""

import argparse
import os
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TypeVar

import joblib
import numpy as np
import pandas as pd

from omicsfdr._utils.messages import gather

# Third-party data, which is no part of the project. `docs/accuracy.md` lists the sources.
REAL_DATA = Path(os.environ.get("OMICSFDR_DATA", Path(__file__).parents[2] / "shared" / "data"))


# The two Rs of `install_peers.sh`. If one R has all the packages, it serves as both.
_PEERS = Path(__file__).parents[1] / ".peers" / "bin" / "Rscript"
BIOCONDUCTOR, CRAN = "Rscript", str(_PEERS) if _PEERS.exists() else "Rscript"

Row = dict[str, Any]
Size = TypeVar("Size")


def or_toy(full: Size, toy: Size) -> Size:
    """The full size, except under `benchmarks.toy`."""
    return toy if "OMICSFDR_TOY" in os.environ else full


def repeats(count: int) -> int:
    return or_toy(count, 2)


def parser_for(usage: str | None) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(description=usage, formatter_class=argparse.RawTextHelpFormatter)


def rows_of_each(rows: Callable[[str], Iterable[Row]], names: Iterable[str]) -> pd.DataFrame:
    """The rows of every study, on all cores."""
    each = joblib.Parallel(-1)(joblib.delayed(lambda n: list(rows(n)))(name) for name in names)
    return pd.DataFrame([row for own in each for row in own])


def quietly() -> AbstractContextManager[object]:
    """Hold back the package's warnings and log lines, which thousands of fits would repeat."""
    return gather()


def markdown(table: pd.DataFrame, digits: int = 3) -> str:
    """A table as the docs show it."""
    table = table.reset_index(drop=table.index.names == [None])

    def text(value: object) -> str:
        if isinstance(value, float):
            return "–" if np.isnan(value) else f"{value:,.{digits}f}"
        return f"{value:,}" if type(value) is int else str(value)

    rows = [table.columns, ["---"] * table.shape[1], *table.astype(object).to_numpy()]
    return "\n".join("| " + " | ".join(map(text, row)) + " |" for row in rows) + "\n"


def calls(called: np.ndarray, is_null: np.ndarray) -> dict[str, float]:
    """The share of calls that are false, and the share of true effects that are called."""
    return {
        "FDP": np.sum(called & is_null) / max(called.sum(), 1),
        "power": np.sum(called & ~is_null) / max(np.sum(~is_null), 1),
    }
