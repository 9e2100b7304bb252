---
channels:
  - conda-forge
  - bioconda
dependencies:
  # Until it is on Bioconda, run wrappers/conda/build_and_check.sh "$CONDA_BLD_PATH".
  - local::omicsfdr=0.3.0
