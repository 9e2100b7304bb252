"""Adaptive shrinkage and false discovery rates for differential expression.

Submodules load on first use, so that importing the package costs almost nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from omicsfdr._errors import InputError, OmicsFDRWarning
from omicsfdr._version import __version__

if TYPE_CHECKING:
    from omicsfdr import get, stats, tl

__all__ = ["InputError", "OmicsFDRWarning", "__version__", "get", "stats", "tl"]

_SUBMODULES = {"get", "stats", "tl"}
_FUNCTIONS: dict[str, str] = {}


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"omicsfdr.{name}")
    if name in _FUNCTIONS:
        return getattr(import_module(_FUNCTIONS[name]), name)
    raise AttributeError(f"module 'omicsfdr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
