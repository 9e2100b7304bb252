package:
  name: omicsfdr
  version: "0.3.0"

# Bioconda needs a release's url and sha256 in place of this, about.home, and a folder named
# omicsfdr. Until then this breaks its rules uses_vcs_url, missing_hash and missing_home.
source:
  git_url: ../..

build:
  number: 0
  noarch: python
  script: python -m pip install . --no-deps --no-build-isolation
  entry_points:
    - omicsfdr = omicsfdr.__main__:run
  run_exports:
    - '{{ pin_subpackage("omicsfdr", max_pin="x.x") }}'

requirements:
  host:
    - python >=3.11
    - hatchling >=1.27
    - pip
  run:
    - python >=3.11
    - anndata >=0.12
    - formulaic >=1.1
    - h5py >=3.11
    - jinja2 >=3.1
    - joblib >=1.5
    - matplotlib-base >=3.8.4
    - numba !=0.63.0b1
    - numpy >=2.0
    - openpyxl >=3.1
    - pandas >=2.2.2
    - pyarrow >=17
    - python-calamine >=0.6.1
    - scanpy >=1.11
    - scipy >=1.15
    - statsmodels >=0.14.2
    - threadpoolctl >=3.5
    - tqdm >=4.66
    - zarr >=3.1

test:
  imports:
    - omicsfdr.tl
  # Bioconda repeats these in a container that has only the package, so they make their own input.
  commands:
    - omicsfdr --version
    - python -c "import omicsfdr; omicsfdr.datasets.simulated(180, 400).write_h5ad('cells.h5ad')"
    - omicsfdr ash cells.h5ad -o shrunk.tsv --groupby cell_type

about:
  summary: Adaptive shrinkage and false discovery rates for differential expression
  license: BSD-3-Clause
  license_family: BSD
  license_file: LICENSE
