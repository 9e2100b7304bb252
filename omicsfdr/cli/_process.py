"""Set up a process that runs nothing but the command. Most of a short run is spent on imports."""

import atexit
import gc
import signal
import sys
import threading
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any


def dedicate() -> None:
    """Change what a library must leave alone, and a program needn't."""
    if threading.current_thread() is threading.main_thread():
        # A scheduler's way of cancelling a job must clean up as Ctrl-C does.
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    # Searching the libraries' objects for garbage, while they load and again on exit, would be a
    # fifth of a short run.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    # SciPy copies all of NumPy's names, which would load its Fortran compiler and its test tools.
    numpy = import_module("numpy")
    for name in {"f2py", "testing"} - vars(numpy).keys():
        setattr(numpy, name, _loaded_on_use(f"numpy.{name}"))


def _loaded_on_use(name: str) -> ModuleType:
    stand_in = ModuleType(name)
    vars(stand_in)["__getattr__"] = partial(_attribute_of, name)
    return stand_in


def _attribute_of(module: str, name: str) -> Any:
    return getattr(import_module(module), name)
