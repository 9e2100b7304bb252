"""`python -m omicsfdr`."""

import sys

from omicsfdr.cli import main

if __name__ == "__main__":
    sys.exit(main())
