---
name: "omicsfdr_differential"
description: Test one contrast from counts and a sample sheet, and shrink its fold changes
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
      ext.args takes the flags of `omicsfdr ash --help`, such as `--min-counts`, `--paired`,
      `--numeric`, `--scale` and `--lfc-threshold`, but not `--formula`.

input:
  - - meta:
        type: map
        description: The contrast's `id`, and any `blocking`, `exclude_samples_col` and `exclude_samples_values`
    - contrast_variable:
        type: string
        description: The sample sheet's column with the groups
    - reference:
        type: string
        description: The group to compare with
    - target:
        type: string
        description: The group that is tested
    - formula:
        type: string
        description: Must be empty
    - comparison:
        type: string
        description: Must be empty
  - - meta2:
        type: map
        description: Groovy Map that names the study
    - samplesheet:
        type: file
        description: A row for each sample
    - counts:
        type: file
        description: Raw or estimated counts, of genes by samples
  - - meta3:
        type: map
        description: Not used
    - control_genes_file:
        type: file
        description: Must be `[]`
  - - meta4:
        type: map
        description: Not used
    - transcript_lengths_file:
        type: file
        description: Must be `[]`

output:
  results:
    - - meta:
          type: map
          description: Groovy Map that names the contrast, such as `[ id:'treated_vs_control' ]`
      - "*.omicsfdr.results.tsv":
          type: file
          description: A row for each gene, with `lfc`, `pvalue` and `svalue`
          pattern: "*.omicsfdr.results.tsv"
          ontologies:
            - edam: "http://edamontology.org/format_3475"
  model:
    - - meta:
          type: map
          description: Groovy Map that names the contrast, such as `[ id:'treated_vs_control' ]`
      - "*.omicsfdr.json":
          type: file
          description: The design, versions, warnings and calls
          pattern: "*.omicsfdr.json"
          ontologies:
            - edam: "http://edamontology.org/format_3464"
  report:
    - - meta:
          type: map
          description: Groovy Map that names the contrast, such as `[ id:'treated_vs_control' ]`
      - "*.omicsfdr.html":
          type: file
          description: The calls, every gene, plots and any reasons for doubt
          pattern: "*.omicsfdr.html"
          ontologies:
            - edam: "http://edamontology.org/format_2331"
  workbook:
    - - meta:
          type: map
          description: Groovy Map that names the contrast, such as `[ id:'treated_vs_control' ]`
      - "*.omicsfdr.xlsx":
          type: file
          description: The tested genes, with a legend
          pattern: "*.omicsfdr.xlsx"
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
