"""The methods by name, with the defaults that their tools declare."""

import inspect
from typing import Any

from omicsfdr.tl import _ash, _cash, _locfdr, _qvalue

_UNITS = {unit.METHOD.name: unit for unit in (_ash, _cash, _locfdr, _qvalue)}
METHODS = {name: unit.METHOD for name, unit in _UNITS.items()}
_ANNDATA_ONLY = ("adata", "source", "recompute", "layer", "copy")


def default_arguments(method: str) -> dict[str, Any]:
    """Those of a tool's arguments that have a meaning without an AnnData."""
    parameters = inspect.signature(getattr(_UNITS[method], method)).parameters
    return {name: one.default for name, one in parameters.items() if name not in _ANNDATA_ONLY}
