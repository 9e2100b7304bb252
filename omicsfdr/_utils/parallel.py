"""Run tasks here, in worker processes or on a Dask cluster, and show their progress."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from itertools import islice
from numbers import Integral
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from omicsfdr._utils.messages import InputError, logger

_Item = TypeVar("_Item")
_SECONDS_BEFORE_SHOWING = 2.0


def progress(items: Iterable[_Item], action: str, total: int | None = None) -> Iterable[_Item]:
    """Pass `items` through, with a bar on a terminal or in a notebook unless logging is quiet."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (is_watched and logger.isEnabledFor(logging.INFO)):
        return items
    from tqdm import tqdm

    return tqdm(items, desc=action, total=total, delay=_SECONDS_BEFORE_SHOWING, leave=False)


_limiting = threading.Lock()


@contextmanager
def on_one_thread() -> Iterator[None]:
    """Hold BLAS to one thread, in a block or a decorated function.

    The limit is the whole process's. So only the first caller sets it, and restores what it found.
    """
    with ExitStack() as stack:
        if _limiting.acquire(blocking=False):
            stack.callback(_limiting.release)
            stack.enter_context(_blas().limit(limits=1, user_api="blas"))
        yield


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


_Input = TypeVar("_Input")
_Output = TypeVar("_Output")
_TASKS_PER_DASK_ROUND = 256


def map_in_order(
    task: Callable[[_Input], _Output], inputs: Iterable[_Input], count: int, n_jobs: int | None
) -> Iterable[_Output]:
    """Yield `task` of each of `count` inputs. The numbers are the same wherever it runs."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a number of processes, or -1 for all, not {n_jobs!r}.")
    task = partial(_with_one_thread, task)
    outputs: Iterable[_Output]
    if n_jobs is None and (client := _dask_client()) is not None:
        outputs = _on_cluster(client, task, iter(inputs))
    elif n_jobs == 1 or count == 1:
        outputs = map(task, inputs)
    else:
        outputs = _in_processes(task, inputs, n_jobs and min(int(n_jobs), count))
    return progress(outputs, "fitting", count)


def _in_processes(
    task: Callable[[_Input], _Output], inputs: Iterable[_Input], n_jobs: int | None
) -> Iterable[_Output]:
    """With no `n_jobs` that is one process, unless `joblib.parallel_config` says otherwise."""
    from joblib import Parallel, delayed, wrap_non_picklable_objects
    from joblib.parallel import get_active_backend

    # The "multiprocessing" backend hands back all results at once, and can't pickle a closure.
    can_stream = get_active_backend()[0].supports_return_generator
    jobs = (partial(task, one) for one in inputs)
    return Parallel(
        n_jobs,
        return_as="generator" if can_stream else "list",
        max_nbytes=None,
        initializer=_end_with,
        initargs=(os.getpid(),),
    )(delayed(job if can_stream else wrap_non_picklable_objects(job))() for job in jobs)


def _end_with(parent: int) -> None:
    """A parent that is killed can't stop its workers, which would wait for it for ever."""

    def watch(forebear: int) -> None:
        # The parent may have died already, while this worker was starting.
        with suppress(ProcessLookupError):
            while os.getppid() == forebear:
                os.kill(parent, 0)
                time.sleep(1)
        signal.raise_signal(signal.SIGTERM)

    starter = multiprocessing.parent_process()
    if os.name == "posix" and starter is not None and starter.pid == parent:
        threading.Thread(target=watch, args=[os.getppid()], daemon=True).start()


def _with_one_thread(task: Callable[[_Input], _Output], one: _Input) -> _Output:
    with on_one_thread():
        return task(one)


def _dask_client() -> Any:
    distributed = sys.modules.get("distributed")
    # A task that waited for others would hold the very thread that they need.
    if distributed is None or hasattr(distributed.worker.thread_state, "execution_state"):
        return None
    try:
        return distributed.default_client()
    except ValueError:
        return None


def _on_cluster(
    client: Any, task: Callable[[_Input], _Output], inputs: Iterator[_Input]
) -> Iterator[_Output]:
    # Inputs travel inside the tasks, so that the scheduler can rerun those of a lost worker.
    while batch := list(islice(inputs, _TASKS_PER_DASK_ROUND)):
        yield from client.gather([client.submit(partial(task, one), pure=False) for one in batch])
