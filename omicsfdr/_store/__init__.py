"""The layout of results in `.var` and `.uns`, which nothing outside this package knows."""

from omicsfdr._store._analysis import Analysis
from omicsfdr._store._slots import (
    ASH_KEY,
    LOCFDR_KEY,
    MASH_KEY,
    QVALUE_KEY,
    DefaultKey,
    check_writable,
    is_analysis,
    is_fit,
    keys,
    read,
    write,
)

__all__ = [
    "ASH_KEY",
    "LOCFDR_KEY",
    "MASH_KEY",
    "QVALUE_KEY",
    "Analysis",
    "DefaultKey",
    "check_writable",
    "is_analysis",
    "is_fit",
    "keys",
    "read",
    "write",
]
