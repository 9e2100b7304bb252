"""Each method as one descriptor, which is all that the rest of the package knows of it."""

from collections import UserDict
from importlib import import_module
from typing import Any

from omicsfdr._methods._method import AnyMethod


class _Methods(UserDict[str, Any]):
    """The descriptors by name. Each loads on first use, so a command pays only for its own."""

    def __getitem__(self, name: str) -> AnyMethod:
        return self.data[name] or getattr(import_module(f"{__name__}._{name}"), name.upper())


METHODS = _Methods(dict.fromkeys(["ash", "cash", "mash", "locfdr", "qvalue"]))
