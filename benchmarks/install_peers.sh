#!/bin/bash
# Installs the R packages that the benchmarks compare with, on Debian or Ubuntu with micromamba.
# Bioconductor's come from apt. It has no ashr, so CRAN's come from conda-forge, in an R of their own.
set -euo pipefail
cd "$(dirname "$0")/.."
sudo=$( ((EUID == 0)) || echo sudo)
$sudo apt-get update --quiet
$sudo apt-get install --yes --no-install-recommends r-bioc-{deseq2,edger,limma,qvalue,sva} r-cran-statmod
micromamba create --yes --quiet --prefix ./.peers --override-channels --channel conda-forge \
    r-ashr r-mashr r-locfdr
