"""The `omicsfdr` program, which `python -m omicsfdr` runs too."""

import sys
from typing import NoReturn

from omicsfdr.cli import main


def run() -> NoReturn:
    """Run the command, and exit with its code."""
    sys.exit(main())


if __name__ == "__main__":
    run()
