"""Set-up shared by the tests and the examples in docstrings."""

import asyncio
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
from threadpoolctl import threadpool_limits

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


async def _in_this_thread(function, /, *arguments, **keywords):
    return function(*arguments, **keywords)


def pytest_addoption(parser):
    parser.addoption("--shift-seeds", type=int, metavar="N", help="draw other data for every test")


def _shifted(default_rng, shift):
    """Only simulated data are drawn anew: the package's and the libraries' own draws stay."""

    def generator(seed=None):
        caller = sys._getframe(1).f_globals["__name__"]
        if caller.startswith(("tests.", "benchmarks.", "omicsfdr.datasets")):
            seed = [shift, *numpy.ravel(seed)]
        return default_rng(seed)

    return generator


def pytest_configure(config):
    if shift := config.getoption("--shift-seeds"):
        numpy.random.default_rng = _shifted(numpy.random.default_rng, shift)
    # Searching scanpy's and the other libraries' objects for garbage would take a tenth of the run.
    gc.set_threshold(200_000)
    # A plugin may have loaded NumPy before the variable above was set.
    threadpool_limits(1)
    # zarr hands each of its thousands of tiny file operations to a thread, which doubles its time.
    asyncio.to_thread = _in_this_thread
    # Dozens of tests and examples ask for the same few data sets.
    simulate = functools.cache(omicsfdr.datasets.simulated)
    omicsfdr.datasets.simulated = functools.wraps(simulate.__wrapped__)(
        lambda *sizes, **options: simulate(*sizes, **options).copy()
    )


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(autouse=True)
def _set_up_examples_and_close_figures(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(of=omicsfdr, np=numpy)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
