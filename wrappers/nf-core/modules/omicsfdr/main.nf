process OMICSFDR {
    tag "${meta.id}"
    label 'process_low'

    conda "${moduleDir}/environment.yml"

    input:
    tuple val(meta), path(results, stageAs: 'input/*')
    val method
    val write_report

    output:
    tuple val(meta), path("*.tsv"), emit: tsv, optional: true
    tuple val(meta), path("*.h5ad"), emit: h5ad, optional: true
    tuple val(meta), path("*.json"), emit: summary
    tuple val(meta), path("*.html"), emit: report, optional: true
    tuple val(meta), path("*.xlsx"), emit: workbook, optional: true
    tuple val("${task.process}"), val('omicsfdr'), eval("omicsfdr --version"), emit: versions_omicsfdr, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = task.ext.prefix ?: "${meta.id}.${method}"
    def extension = results.name.endsWith('.h5ad') || results.name.endsWith('.zarr') ? 'h5ad' : 'tsv'
    def report = write_report ? "--report \"./${prefix}.html\" --workbook \"./${prefix}.xlsx\"" : ''
    def table = extension == 'h5ad' ? "--table \"./${prefix}.tsv\"" : ''
    // An interpolated string equals no element of a list.
    if (!(method.toString() in ['ash', 'cash', 'mash', 'locfdr', 'qvalue'])) {
        error("method must be ash, cash, mash, locfdr or qvalue, not '${method}'")
    }
    if (args.toString().contains('--formula')) {
        error("ext.args can't have --formula, which is run as Python code. Name each column with --covariate")
    }
    if (['"', '$', '`', '\\', '/'].any { character -> prefix.contains(character) }) {
        error("'${prefix}' can't name a file. Set ext.prefix to a name without quotes, slashes or dollar signs")
    }
    """
    omicsfdr \\
        ${method} \\
        ${results} \\
        --output "./${prefix}.${extension}" \\
        --summary "./${prefix}.json" \\
        --threads ${task.cpus} \\
        ${table} \\
        ${report} \\
        ${args}
    """

    stub:
    def prefix = task.ext.prefix ?: "${meta.id}.${method}"
    def extension = results.name.endsWith('.h5ad') || results.name.endsWith('.zarr') ? 'h5ad' : 'tsv'
    def report = write_report ? "\"./${prefix}.html\" \"./${prefix}.xlsx\"" : ''
    def table = extension == 'h5ad' ? "\"./${prefix}.tsv\"" : ''
    if (['"', '$', '`', '\\', '/'].any { character -> prefix.contains(character) }) {
        error("'${prefix}' can't name a file. Set ext.prefix to a name without quotes, slashes or dollar signs")
    }
    """
    touch "./${prefix}.${extension}" "./${prefix}.json" ${table} ${report}
    """
}
