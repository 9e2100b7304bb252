#!/bin/bash
# Builds the committed code as a conda package, installs it in a fresh environment, and runs the
# main job and the nf-core module's script there. It needs micromamba, and uses conda-forge alone.
# Usage: build_and_check.sh [CHANNEL], where CHANNEL is a folder in which to keep the package.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd) scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
channel=$(mkdir -p "${1:-$scratch/channel}" && cd "${1:-$scratch/channel}" && pwd)
table=$root/data/airway_pydeseq2.csv.gz forge=(--override-channels --channel conda-forge)
cd "$scratch"

micromamba create --yes --quiet --prefix ./builder "${forge[@]}" conda-build
micromamba run --prefix ./builder conda-build "$root/wrappers/conda" "${forge[@]}" \
    --croot "$scratch/work" --output-folder "$channel" --no-anaconda-upload >build.log 2>&1 ||
    { tail -n 50 build.log; exit 1; }

micromamba create --yes --quiet --prefix ./fresh --channel "file://$channel" "${forge[@]}" omicsfdr
fresh/bin/omicsfdr ash "$table" -o airway.tsv --report airway.html
fresh/bin/python "$root/.ci/main_job.py" "$table" airway.tsv

# The tests are copied without the source, so that they find only the installed package.
micromamba install --yes --quiet --prefix ./fresh "${forge[@]}" pytest pyyaml
cp -R "$root/tests" "$root/wrappers" .
fresh/bin/python -m pytest --quiet --noconftest tests/test_wrappers.py -k the_modules_own_commands
echo "Built and checked: $(ls "$channel"/noarch/omicsfdr-*)"
