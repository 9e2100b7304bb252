---
# To be submitted, the modules need a homepage, GitHub handles as authors and maintainers, the Bioconda
# package with its container, test data in nf-core's collection, and nf-test snapshots.
name: "omicsfdr"
description: Shrink fold changes and estimate false discovery rates from differential-expression results
keywords:
  - differential expression
  - false discovery rate
  - shrinkage
  - empirical Bayes
tools:
  - "omicsfdr":
      description: Adaptive shrinkage within and across groups, local false discovery rates and q-values
      doi: "10.1093/biostatistics/kxw041" # The paper of ash, as the tool has none of its own.
      licence: ["BSD-3-Clause"]
      identifier: ""

extra_args:
  - description: |
      ext.args takes the flags of `omicsfdr METHOD --help`, but not `--formula`.
      For a table: `--log-base`, `--layout`, `--group-column`, `--min-expression`.
      For an AnnData: `--groupby`, `--reference`, `--sample-key`, `--split-by`, `--rows`,
      `--adjust-for`, `--paired`, `--no-paired`, `--continuous`, `--interaction`,
      `--interaction-reference`, `--omnibus`, `--pool`, `--no-pool`, `--decorrelate`, `--no-decorrelate`,
      `--center`, `--no-center`, `--contrasts`, `--exclude`, `--subset`, `--categorical`, `--numeric`,
      `--min-counts`.
      For either: `--covariate`, `--gene-symbols`, `--fdr`.

input:
  - - meta:
        type: map
        description: Groovy Map that names the contrast, such as `[ id:'treated_vs_control' ]`
    - results:
        type: file
        description: Unshrunk results for every tested gene, or an AnnData. For mash, one file with all the groups
        pattern: "*.{tsv,csv,txt,gz,xlsx,parquet,h5ad,zarr}"
        ontologies:
          - edam: "http://edamontology.org/format_3475"
          - edam: "http://edamontology.org/format_3752"
          - edam: "http://edamontology.org/format_3590"
  - method:
      type: string
      description: The method to fit
      enum: ["ash", "cash", "mash", "locfdr", "qvalue"]
  - write_report:
      type: boolean
      description: Whether to write the HTML report and the workbook

output:
  tsv:
    - - meta:
          type: map
          description: Groovy Map that names the contrast, such as `[ id:'treated_vs_control' ]`
      - "*.tsv":
          type: file
          description: The input table with the method's columns added, or an AnnData's results for each gene
          pattern: "*.tsv"
          ontologies:
            - edam: "http://edamontology.org/format_3475"
  h5ad:
    - - meta:
          type: map
          description: Groovy Map that names the contrast, such as `[ id:'treated_vs_control' ]`
      - "*.h5ad":
          type: file
          description: The input AnnData with the results in .var and .uns
          pattern: "*.h5ad"
          ontologies:
            - edam: "http://edamontology.org/format_3590"
  summary:
    - - meta:
          type: map
          description: Groovy Map that names the contrast, such as `[ id:'treated_vs_control' ]`
      - "*.json":
          type: file
          description: Parameters, versions, warnings and calls
          pattern: "*.json"
          ontologies:
            - edam: "http://edamontology.org/format_3464"
  report:
    - - meta:
          type: map
          description: Groovy Map that names the contrast, such as `[ id:'treated_vs_control' ]`
      - "*.html":
          type: file
          description: The calls, top genes, plots and any reasons for doubt
          pattern: "*.html"
          ontologies:
            - edam: "http://edamontology.org/format_2331"
  workbook:
    - - meta:
          type: map
          description: Groovy Map that names the contrast, such as `[ id:'treated_vs_control' ]`
      - "*.xlsx":
          type: file
          description: A sheet of genes for each comparison, with a legend
          pattern: "*.xlsx"
          ontologies:
            - edam: "http://edamontology.org/format_3620"
  versions_omicsfdr:
    - - "${task.process}":
          type: string
          description: The name of the process
      - "omicsfdr":
          type: string
          description: The name of the tool
      - "omicsfdr --version":
          type: eval
          description: The command that prints the tool's version

topics:
  versions:
    - - "${task.process}":
          type: string
          description: The name of the process
      - "omicsfdr":
          type: string
          description: The name of the tool
      - "omicsfdr --version":
          type: eval
          description: The command that prints the tool's version

authors:
  - "The omicsfdr developers"
