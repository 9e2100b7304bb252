"""BLAS threads gain nothing on matrices as thin as ours, and would change the last digits."""

from collections.abc import Callable
from functools import cache, wraps
from typing import ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

_Arguments = ParamSpec("_Arguments")
_Output = TypeVar("_Output")
# The same for a process that has yet to load NumPy.
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def on_one_thread(function: Callable[_Arguments, _Output]) -> Callable[_Arguments, _Output]:
    """The function, with BLAS held to one thread while it runs."""

    @wraps(function)
    def limited(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Output:
        with _blas().limit(limits=1, user_api="blas"):
            return function(*arguments, **keywords)

    return limited


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()
