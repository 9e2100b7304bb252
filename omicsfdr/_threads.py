"""BLAS threads gain nothing on matrices as thin as ours, and would change the last digits."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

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
