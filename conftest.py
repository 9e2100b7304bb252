"""Set-up shared by the tests and the examples in docstrings."""

import functools
import gc
import os
import sys

# Tests run side by side in processes; BLAS threads on top of that only slow them down.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import numpy
import pytest
from hypothesis import HealthCheck, settings

import omicsfdr

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure():
    # Dozens of tests and examples ask for the same few data sets.
    simulate = functools.cache(omicsfdr.datasets.simulated)
    omicsfdr.datasets.simulated = functools.wraps(simulate.__wrapped__)(
        lambda *sizes, **options: simulate(*sizes, **options).copy()
    )


def pytest_collection_finish():
    # Searching scanpy's and the other libraries' objects for garbage would take a tenth of the run.
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def _set_up_examples_and_close_figures(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(of=omicsfdr, np=numpy)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
