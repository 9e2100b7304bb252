---
# omicsfdr isn't on Bioconda. `conda build wrappers/conda` puts it in the local channel.
channels:
  - local
  - conda-forge
  - bioconda
dependencies:
  - local::omicsfdr=0.1.0
