"""Adaptive shrinkage and false discovery rates for differential expression.

Submodules load on first use, so that importing the package costs almost nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from omicsfdr._errors import InputError, OmicsFDRWarning
from omicsfdr._version import __version__

if TYPE_CHECKING:
    from omicsfdr import datasets, get, pl, stats, tl
    from omicsfdr._reporting import write_report
    from omicsfdr._tables import fit_table, read_table

__all__ = [
    "InputError",
    "OmicsFDRWarning",
    "__version__",
    "datasets",
    "fit_table",
    "get",
    "pl",
    "read_table",
    "stats",
    "tl",
    "write_report",
]

_FUNCTIONS = {"fit_table": "_tables", "read_table": "_tables", "write_report": "_reporting"}


def __getattr__(name: str) -> Any:
    if name in _FUNCTIONS:
        return getattr(import_module(f"omicsfdr.{_FUNCTIONS[name]}"), name)
    if name in __all__:
        return import_module(f"omicsfdr.{name}")
    raise AttributeError(f"module 'omicsfdr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
