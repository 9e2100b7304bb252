process OMICSFDR_DIFFERENTIAL {
    tag "${meta.id}"
    label 'process_single'

    conda "${moduleDir}/environment.yml"

    input:
    tuple val(meta), val(contrast_variable), val(reference), val(target), val(formula), val(comparison)
    tuple val(meta2), path(samplesheet, stageAs: 'sheet/*'), path(counts, stageAs: 'counts/*')
    tuple val(meta3), path(control_genes_file)
    tuple val(meta4), path(transcript_lengths_file)

    output:
    tuple val(meta), path("*.omicsfdr.results.tsv"), emit: results
    tuple val(meta), path("*.omicsfdr.json"), emit: model
    tuple val(meta), path("*.omicsfdr.html"), emit: report
    tuple val(meta), path("*.omicsfdr.xlsx"), emit: workbook
    tuple val("${task.process}"), val('omicsfdr'), eval("omicsfdr --version"), emit: versions_omicsfdr, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = task.ext.prefix ?: "${meta.id}"
    def cells = [meta.id, contrast_variable, reference, target, meta.blocking, meta.exclude_samples_col, meta.exclude_samples_values]
        .collect { cell -> cell == null ? '' : cell.toString() }
    // Quoted as a cell of a CSV file, and then as a word of the shell.
    def row = cells.collect { cell -> '"' + cell.replace('"', '""') + '"' }.join(',').replace("'", "'\\''")
    if (formula || comparison || args.toString().contains('--formula')) {
        error("omicsfdr evaluates no formula. Give the contrast a variable, reference, target and any blocking")
    }
    if (control_genes_file || transcript_lengths_file) {
        error("omicsfdr uses neither control genes nor transcript lengths. Pass [] for both, with length-scaled counts")
    }
    if (['"', '$', '`', '\\', '/'].any { character -> prefix.contains(character) }) {
        error("'${prefix}' can't name a file. Set ext.prefix to a name without quotes, slashes or dollar signs")
    }
    """
    echo id,variable,reference,target,blocking,exclude_samples_col,exclude_samples_values > contrast.csv
    printf '%s\\n' '${row}' >> contrast.csv

    omicsfdr \\
        ash \\
        ${counts} \\
        --samples ${samplesheet} \\
        --contrasts contrast.csv \\
        --output "./${prefix}.omicsfdr.results.tsv" \\
        --summary "./${prefix}.omicsfdr.json" \\
        --report "./${prefix}.omicsfdr.html" \\
        --workbook "./${prefix}.omicsfdr.xlsx" \\
        ${args}
    """

    stub:
    def prefix = task.ext.prefix ?: "${meta.id}"
    if (['"', '$', '`', '\\', '/'].any { character -> prefix.contains(character) }) {
        error("'${prefix}' can't name a file. Set ext.prefix to a name without quotes, slashes or dollar signs")
    }
    """
    touch "./${prefix}.omicsfdr."{results.tsv,json,html,xlsx}
    """
}
