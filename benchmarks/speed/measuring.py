"""Time one job, and watch its memory, in a process of its own. Memory needs Linux."""

import multiprocessing
import re
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import or_toy, quietly

Job = Callable[[], Any]
_STATUS = Path("/proc/self/status")


def measure(prepare: Callable[..., Any], *arguments: Any, repeats: int = 1) -> tuple[float, float]:
    """The best time in seconds, and the peak in MB, of the function that `prepare` returns."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_run, prepare, arguments, or_toy(repeats, 1)).result()


def megabytes(field: str) -> float:
    """The memory of this process now ("VmRSS") or at its peak ("VmHWM")."""
    if not _STATUS.exists():
        return np.nan
    return int(re.search(rf"{field}:\s+(\d+)", _STATUS.read_text())[1]) * 1024 / 1e6


def _run(
    prepare: Callable[..., Any], arguments: tuple[Any, ...], repeats: int
) -> tuple[float, float]:
    with quietly(), warnings.catch_warnings(action="ignore"):
        job, times = prepare(*arguments), []
        if _STATUS.exists():
            _STATUS.with_name("clear_refs").write_text("5")  # Forget the peak so far.
        before = megabytes("VmRSS")
        for _ in range(repeats):
            start = time.perf_counter()
            job()
            times.append(time.perf_counter() - start)
    return min(times), megabytes("VmHWM") - before
