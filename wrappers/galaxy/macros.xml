<macros>
    <token name="@TOOL_VERSION@">0.3.0</token>
    <token name="@VERSION_SUFFIX@">0</token>
    <token name="@PROFILE@">26.0</token>
    <xml name="requirements">
        <requirements>
            <requirement type="package" version="@TOOL_VERSION@">omicsfdr</requirement>
        </requirements>
    </xml>
    <!-- Galaxy's sanitizer would turn β into X and an apostrophe into __sq__, so the command quotes these values itself. -->
    <xml name="name_param" tokens="name,label" token_optional="true" token_help="">
        <param name="@NAME@" type="text" optional="@OPTIONAL@" label="@LABEL@" help="@HELP@">
            <sanitizer sanitize="false"/>
            <validator type="regex" message="A name has up to 200 characters, on one line">^[^\x00-\x1f]{0,200}\Z</validator>
            <yield/>
        </param>
    </xml>
    <xml name="column_param" tokens="argument,label">
        <param argument="@ARGUMENT@" type="data_column" data_ref="table" optional="true" use_header_names="true" label="@LABEL@"/>
    </xml>
    <xml name="covariates">
        <repeat name="covariates" title="Covariate" help="Something known apart from the test that says how likely a gene is to change">
            <expand macro="name_param" name="covariate" optional="false" label="Column name" help="Such as baseMean, or mean_expression to have it found or computed">
                <validator type="empty_field"/>
            </expand>
        </repeat>
    </xml>
    <xml name="shrinkage_options">
        <param argument="--null-weight" type="float" value="10" min="1" label="Weight in favour of the null"/>
        <param argument="--level" type="float" optional="true" min="0.5" max="0.999" label="Level of credible intervals" help="Such as 0.95. Leave empty for none"/>
        <param argument="--lfc-threshold" type="float" optional="true" min="0" label="Log2 fold change that matters" help="Adds error rates for claiming a change beyond it"/>
    </xml>
    <xml name="layout">
        <param argument="--layout" type="select" label="Tool that made the table">
            <option value="auto" selected="true">Recognise it by the column names</option>
            <option value="ancom_bc2">ANCOM-BC2</option>
            <option value="cuffdiff">Cuffdiff</option>
            <option value="deseq2">DESeq2</option>
            <option value="diffxpy">diffxpy</option>
            <option value="edger">edgeR</option>
            <option value="edger_glmtreat">edgeR glmTreat</option>
            <option value="glmgampoi">glmGamPoi</option>
            <option value="libra">Libra</option>
            <option value="limma">limma</option>
            <option value="mageck_mle">MAGeCK MLE</option>
            <option value="mageck_rra">MAGeCK RRA</option>
            <option value="mast">MAST</option>
            <option value="monocle_3">Monocle 3</option>
            <option value="msstats">MSstats</option>
            <option value="muscat">muscat</option>
            <option value="muscat_mmds">muscat mmDS</option>
            <option value="muscat_treat">muscat treat</option>
            <option value="nebula">nebula</option>
            <option value="omicsfdr">omicsfdr</option>
            <option value="perseus">Perseus</option>
            <option value="pertpy">pertpy</option>
            <option value="pertpy_with_statsmodels">pertpy with statsmodels</option>
            <option value="presto">presto</option>
            <option value="scanpy">scanpy</option>
            <option value="seurat">Seurat</option>
            <option value="seurat_before_version_4">Seurat before version 4</option>
            <option value="sleuth">sleuth</option>
        </param>
    </xml>
    <xml name="log_base">
        <param argument="--log-base" type="select" label="Scale of the fold changes" help="The results are always in log2">
            <option value="auto" selected="true">That of the tool that made them, or else log2</option>
            <option value="2">log2</option>
            <option value="e">Natural log</option>
            <option value="10">log10</option>
            <option value="linear">Ratios, not logged</option>
        </param>
    </xml>
    <xml name="gene_symbols" tokens="label">
        <expand macro="name_param" name="gene_symbols" label="@LABEL@" help="For the report. Leave empty if it has a usual name, such as symbol or gene_name"/>
    </xml>
    <xml name="comparison_options">
        <option value="contrast">The groups of a column</option>
        <option value="sheet">Each row of a sheet of contrasts</option>
    </xml>
    <xml name="comparisons">
        <when value="contrast">
            <expand macro="name_param" name="groupby" optional="false" label="Column with the groups" help="Columns are those of the sample sheet, or of .obs">
                <validator type="empty_field"/>
            </expand>
            <expand macro="name_param" name="reference" label="Reference group" help="Leave empty to compare each group with all the others"/>
            <param argument="--continuous" type="boolean" truevalue="--continuous" falsevalue="" label="The column is a number, such as dose or age" help="Gives the change for one unit of it, across samples. Leave the reference empty"/>
            <param argument="--omnibus" type="boolean" truevalue="--omnibus" falsevalue="" label="One test of all groups, or of all terms of the interaction" help="It has p-values only, so choose the method qvalue"/>
            <expand macro="design"/>
        </when>
        <when value="sheet">
            <param argument="--contrasts" type="data" format="tabular,tsv,csv" label="Sheet of contrasts" help="With the columns id, variable, reference, target and any blocking"/>
            <expand macro="design"/>
        </when>
    </xml>
    <xml name="groups_and_sets">
        <repeat name="groups" title="Group to test" help="By default, all">
            <expand macro="name_param" name="group" optional="false" label="Group">
                <validator type="empty_field"/>
            </expand>
        </repeat>
        <param argument="--gene-sets" type="data" format="tabular,txt" optional="true" label="Gene sets to test, as a GMT file" help="Across samples only"/>
        <param argument="--ignore-case" type="boolean" truevalue="--ignore-case" falsevalue="" label="Match the sets' genes in any case" help="As for human sets and mouse data"/>
    </xml>
    <xml name="design">
        <expand macro="name_param" name="split_by" label="Column to repeat the comparison within" help="Such as the cell type"/>
        <expand macro="name_param" name="sample_key" label="Column with the biological replicates" help="For cells, such as the donor, since cells are not replicates. Leave empty for bulk samples"/>
        <param argument="--rows" type="select" label="One row of the matrix is">
            <option value="auto" selected="true">Guess from the number of rows and their depth</option>
            <option value="cells">A cell</option>
            <option value="samples">A sample, such as a bulk or pseudobulk library</option>
        </param>
        <conditional name="pairing">
            <param name="donors" type="select" label="Samples from the same donor">
                <option value="auto" selected="true">Have the same name in the column of replicates</option>
                <option value="column">Are named in another column</option>
                <option value="ignore">Are treated as unrelated</option>
            </param>
            <when value="auto"/>
            <when value="column">
                <expand macro="name_param" name="donor_key" optional="false" label="Column with the donors">
                    <validator type="empty_field"/>
                </expand>
            </when>
            <when value="ignore"/>
        </conditional>
        <repeat name="adjustments" title="Column to adjust for" help="Something that describes the samples, such as batch, sex or age">
            <expand macro="name_param" name="adjust_for" optional="false" label="Column">
                <validator type="empty_field"/>
            </expand>
            <param name="holds" type="select" label="It holds">
                <option value="auto" selected="true">Quantities if it has numbers, and else categories</option>
                <option value="categories">Categories, such as numbered batches</option>
                <option value="quantities">Quantities, though written as 10 mg</option>
            </param>
        </repeat>
        <repeat name="exclusions" title="Sample to leave out">
            <expand macro="name_param" name="exclude" optional="false" label="Its name">
                <validator type="empty_field"/>
            </expand>
        </repeat>
        <repeat name="subsets" title="Value that the samples must have">
            <expand macro="name_param" name="subset" optional="false" label="Column and value" help="Such as tissue=liver">
                <validator type="empty_field"/>
            </expand>
        </repeat>
        <expand macro="name_param" name="interaction" label="Column by which the effect may differ" help="Such as the genotype. The result is then the interaction: the effect at each of its levels, less that at the reference level"/>
        <expand macro="name_param" name="interaction_reference" label="Reference level of that column" help="By default, the first"/>
        <param argument="--pool" type="select" label="Let the other groups' samples inform the variances">
            <option value="auto" selected="true">Where the compared samples are few</option>
            <option value="true">Always</option>
            <option value="false">Never</option>
        </param>
        <param argument="--decorrelate" type="select" label="Take out chance correlation between genes" help="Across samples only. With few replicates, whole sets of genes move together by chance, and look like discoveries">
            <option value="auto" selected="true">Wherever there are enough samples and genes</option>
            <option value="true">Always: skip a group that has too few</option>
            <option value="false">Never: give the plain test</option>
        </param>
        <param argument="--center" type="select" label="Put the unchanged genes at zero" help="A response in one direction shifts the other genes the opposite way">
            <option value="auto" selected="true">Where their peak is clear, and off zero</option>
            <option value="true">Always</option>
            <option value="false">Never</option>
        </param>
        <param argument="--min-counts" type="float" value="5" min="0" label="Count that a gene must reach" help="In a group's worth of samples. Raise it to leave out faint genes"/>
        <param argument="--scale" type="select" label="The values are">
            <option value="auto" selected="true">Counts, which in an AnnData may be normalised or logged</option>
            <option value="counts">Estimated counts, which aren't whole</option>
            <option value="log">Log2 intensities, as in proteomics</option>
        </param>
    </xml>
    <xml name="alpha">
        <param argument="--alpha" type="select" label="True effects grow with their standard errors">
            <option value="estimate" selected="true">Estimate how much</option>
            <option value="0">No</option>
            <option value="1">Yes, in proportion</option>
        </param>
    </xml>
    <xml name="citations">
        <citations>
            <citation type="doi">10.1093/biostatistics/kxw041</citation>
            <citation type="doi">10.48550/arXiv.1812.07488</citation>
            <citation type="doi">10.1038/s41588-018-0268-8</citation>
            <citation type="doi">10.1073/pnas.1530509100</citation>
            <citation type="doi">10.7717/peerj.6035</citation>
            <citation type="bibtex">@techreport{efron2005, author = {Efron, Bradley}, title = {Local false discovery rates}, institution = {Stanford University}, year = {2005}}</citation>
        </citations>
    </xml>
</macros>
