"""Adaptive shrinkage and false discovery rates for differential expression.

Submodules load on first use, so that importing the package costs almost nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from omicsfdr._utils.messages import InputError, OmicsFDRWarning
from omicsfdr._version import __version__

if TYPE_CHECKING:
    from omicsfdr import datasets, get, pl, stats, tl
    from omicsfdr._fit.tables import fit_table, read_table
    from omicsfdr._io.counts.reading import read_counts
    from omicsfdr._report.writers import write_report, write_workbook

__all__ = [
    "InputError",
    "OmicsFDRWarning",
    "__version__",
    "datasets",
    "fit_table",
    "get",
    "pl",
    "read_counts",
    "read_table",
    "stats",
    "tl",
    "write_report",
    "write_workbook",
]

_HOMES = {
    "fit_table": "_fit.tables",
    "read_counts": "_io.counts.reading",
    "read_table": "_fit.tables",
    "write_report": "_report.writers",
    "write_workbook": "_report.writers",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'omicsfdr' has no attribute {name!r}")
    module = import_module(f"omicsfdr.{_HOMES.get(name, name)}")
    return getattr(module, name) if name in _HOMES else module


def __dir__() -> list[str]:
    return __all__
