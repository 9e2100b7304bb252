// One task for each contrast: nextflow run main.nf --tables 'deseq2/*.results.tsv'

include { OMICSFDR } from '../modules/omicsfdr/main'

workflow {
    def contrasts = channel
        .fromPath(params.tables, checkIfExists: true)
        .map { table -> [[id: table.baseName], table] }

    OMICSFDR(contrasts, params.method, true)
}
