"""The `omicsfdr` program, which `python -m omicsfdr` runs too."""

import atexit
import os
import sys
from typing import NoReturn

from omicsfdr.cli import main


def run() -> NoReturn:
    """Run the command, and then spare Python the work of taking every library apart."""
    exit_code = None

    # Being the first to register, it runs after all that the libraries must do on exit.
    @atexit.register
    def leave() -> None:
        if exit_code == 0:  # Then the outputs are closed, and standard output is flushed.
            os._exit(0)

    exit_code = main()
    sys.exit(exit_code)


if __name__ == "__main__":
    run()
