"""Adaptive shrinkage and false discovery rates for differential expression.

Submodules load on first use, so that importing the package costs almost nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from omicsfdr._errors import InputError, OmicsFDRWarning
from omicsfdr._version import __version__

if TYPE_CHECKING:
    from omicsfdr import datasets, get, stats, tl
    from omicsfdr._tables import fit_table, read_table

__all__ = [
    "InputError",
    "OmicsFDRWarning",
    "__version__",
    "datasets",
    "fit_table",
    "get",
    "read_table",
    "stats",
    "tl",
]

_SUBMODULES = {"datasets", "get", "stats", "tl"}
_FUNCTIONS = {"fit_table": "omicsfdr._tables", "read_table": "omicsfdr._tables"}


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"omicsfdr.{name}")
    if name in _FUNCTIONS:
        return getattr(import_module(_FUNCTIONS[name]), name)
    raise AttributeError(f"module 'omicsfdr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
