"""The `omicsfdr` command. Nothing heavy is imported until the arguments are known to be sound."""

import os
import sys
from collections.abc import Sequence

from omicsfdr._errors import InputError
from omicsfdr._threads import ONE_THREAD
from omicsfdr._wording import for_command_line
from omicsfdr.cli._parser import parse
from omicsfdr.cli._process import dedicate

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit code: 0, 2 for bad input, or 1 if the system failed."""
    options = parse(sys.argv[1:] if argv is None else argv)
    if "numpy" not in sys.modules:
        # Groups run side by side in processes, each on one thread.
        os.environ.update(ONE_THREAD)
    if argv is None:
        dedicate()
    from omicsfdr.cli._command import execute

    outcome = "No output was replaced"
    try:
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
    except KeyboardInterrupt:
        return 130
    return 0


def _drop_standard_output() -> None:
    """What can't be written must go somewhere, or Python would complain of it again on exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(message: str, code: int) -> int:
    print(f"omicsfdr: error: {message}", file=sys.stderr)
    return code
