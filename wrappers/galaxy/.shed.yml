# The Tool Shed also needs the Bioconda package, a real owner, homepage_url and remote_repository_url.
name: omicsfdr
owner: omicsfdr
description: Shrunken fold changes and false discovery rates for differential expression
long_description: |
  Fits adaptive shrinkage, its correlated-noise and multivariate forms, local false discovery
  rates or q-values to the results of DESeq2, edgeR, limma, Seurat or scanpy.
categories:
  - Statistics
  - Transcriptomics
  - Single Cell
type: unrestricted
exclude:
  - make_test_data.py
  - serve_and_test.sh
