"""Share tasks between this process and worker processes."""

import os
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from itertools import islice
from multiprocessing import parent_process
from typing import Any, TypeVar

from omicsfdr._threads import ONE_THREAD

_Input = TypeVar("_Input")
_Output = TypeVar("_Output")
# Larger batches save no more on messages, and hold more memory.
_LARGEST_BATCH = 8
# With this many batches for each process, all finish at about the same time.
_FEWEST_BATCHES = 32
_IDLE_SECONDS = 300
_kept: dict[tuple[int, int], Any] = {}


def share_out(
    task: Callable[[_Input], _Output], inputs: Iterator[_Input], count: int, processes: int
) -> Iterator[_Output]:
    """Yield `task` of each of `count` inputs, in order.

    This process is one of the `processes`. It works while the others start, and what it does itself
    needn't be sent anywhere, which for quick tasks is a large part of the cost.
    """
    workers = processes - 1
    pool = _pool(workers)
    batch_size = min(count // (_FEWEST_BATCHES * processes) + 1, _LARGEST_BATCH)
    in_order: deque[Future[list[_Output]]] = deque()
    sent: list[Future[list[_Output]]] = []
    left = count
    try:
        while left:
            sent = [batch for batch in sent if not batch.done()]
            # Until near the end, a second batch keeps each worker busy while this process is.
            room = workers * (2 if left > 2 * processes * batch_size else 1)
            if len(sent) < room:
                size = min(batch_size, left)
                sent.append(pool.submit(_run, task, list(islice(inputs, size))))
                in_order.append(sent[-1])
                left -= size
            else:
                in_order.append(Future())
                in_order[-1].set_result([task(next(inputs))])
                left -= 1
            while in_order and (in_order[0].done() or not left):
                yield from in_order.popleft().result()
    finally:
        # Work that an error left unwanted would hold up the exit, as would a child's idle workers.
        if parent_process() or not all(batch.done() for batch in sent):
            while not all(batch.running() or batch.done() for batch in sent):
                time.sleep(0.001)  # loky can't be stopped before it has passed a batch on.
            pool.shutdown(kill_workers=True)


def _run(task: Callable[[_Input], _Output], batch: list[_Input]) -> list[_Output]:
    return [task(one) for one in batch]


def _pool(workers: int) -> Any:
    """The last call's workers if they still answer. A notebook's interrupt ends them."""
    # Unlike the standard library's, these workers don't run the user's script again.
    from joblib.externals.loky import ProcessPoolExecutor

    key = workers, os.getpid()  # A forked process can't use its parent's.
    try:
        _kept[key].submit(int).result()
    except (KeyError, RuntimeError):
        _kept.clear()
        _kept[key] = ProcessPoolExecutor(workers, timeout=_IDLE_SECONDS, env=ONE_THREAD)
    return _kept[key]
