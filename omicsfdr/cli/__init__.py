"""The `omicsfdr` command. Nothing heavy is imported until the arguments are known to be sound."""

import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager

from omicsfdr._utils.messages import InputError, for_command_line
from omicsfdr.cli._flags import parse

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit code: 0, 2 for bad input, or 1 if the system failed."""
    options = parse(sys.argv[1:] if argv is None else argv)
    from omicsfdr.cli._command import execute

    outcome = "No output was replaced"
    try:
        with _signals_as_exits():
            show_summary = execute(options)
        outcome = "The outputs were written all the same"
        show_summary()
        sys.stdout.flush()
    except InputError as error:
        return _fail(for_command_line(error.args[0]), 2)
    except BrokenPipeError:
        # The reader has all it wants, as with `| head`.
        _drop_standard_output()
        return 141
    except OSError as error:
        try:
            sys.stdout.flush()
        except OSError:
            _drop_standard_output()
        return _fail(f"{error}. {outcome}.", 1)
    except MemoryError:
        return _fail(f"Out of memory. {outcome}.", 1)
    except BrokenExecutor:
        return _fail(f"A worker was killed, perhaps for memory. Try fewer --threads. {outcome}.", 1)
    except KeyboardInterrupt:
        return 130
    return 0


@contextmanager
def _signals_as_exits() -> Iterator[None]:
    """A cancelled job, a closed terminal or a spent time limit must clean up as Ctrl-C does."""
    can_handle = threading.current_thread() is threading.main_thread()
    with ExitStack() as stack:
        for name in ("SIGTERM", "SIGHUP", "SIGXCPU"):
            number = getattr(signal, name, None)
            # What nohup ignores, or a calling script handles, stays so.
            if number and can_handle and signal.getsignal(number) is signal.SIG_DFL:
                signal.signal(number, lambda received, _: sys.exit(128 + received))
                stack.callback(signal.signal, number, signal.SIG_DFL)
        yield


def _drop_standard_output() -> None:
    """What can't be written must go somewhere, or Python would complain of it again on exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(message: str, code: int) -> int:
    print(f"omicsfdr: error: {message}", file=sys.stderr)
    return code
