"""Time and peak memory, beside the peers in the same run.

`benchmarks/install_peers.sh` installs the R packages, and the test extra has PyDESeq2. Each job
runs in a process of its own; memory is its peak beyond what it held before starting.
"""

import argparse
import os
import platform

import numpy as np

from benchmarks.speed import atlas, commands, counts, fits, large_data, scaling

PARTS = {
    part.__name__: part
    for part in (
        fits.fits,
        fits.mash,
        commands.gene_list,
        commands.example,
        scaling.scaling,
        large_data.cells,
        large_data.groups,
        large_data.tables,
        counts.counts,
        large_data.disk,
        atlas.atlas,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.speed", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}, or else all")
    chosen = parser.parse_args().parts or PARTS
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, NumPy "
        f"{np.__version__}\n"
    )
    for name in chosen:
        PARTS[name]()


if __name__ == "__main__":
    main()
