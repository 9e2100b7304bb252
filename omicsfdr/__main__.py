"""The `omicsfdr` program, which `python -m omicsfdr` runs too."""

import sys

from omicsfdr.cli import main

if __name__ == "__main__":
    sys.exit(main())
