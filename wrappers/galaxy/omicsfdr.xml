<tool id="omicsfdr" name="omicsfdr" version="@TOOL_VERSION@+galaxy@VERSION_SUFFIX@" profile="@PROFILE@" license="BSD-3-Clause">
    <description>finds changed genes and pathways, with shrunken fold changes</description>
    <macros>
        <import>macros.xml</import>
    </macros>
    <edam_topics>
        <edam_topic>topic_3308</edam_topic>
        <edam_topic>topic_2269</edam_topic>
    </edam_topics>
    <edam_operations>
        <edam_operation>operation_3223</edam_operation>
        <edam_operation>operation_2436</edam_operation>
    </edam_operations>
    <expand macro="requirements"/>
    <version_command>omicsfdr --version</version_command>
    <command detect_errors="exit_code"><![CDATA[
#import shlex
## One quoted word, so that neither the shell nor the parser can take a name for anything else.
#set $text_flag = lambda flag, value: shlex.quote(flag + '=' + str(value)) if value else ''
#set $choice_flag = lambda flag, value: '' if str(value) == 'auto' else flag + '=' + str(value)
#set $number_flag = lambda flag, value: flag + '=' + str(value) if str(value) else ''

omicsfdr $method.name
#if $input.kind == 'table'
    '$input.table'
    --output '$results'
    --output-format tsv
    $text_flag('--effect', $input.effect)
    $text_flag('--se', $input.se)
    $text_flag('--pvalue', $input.pvalue)
    $text_flag('--gene-column', $input.gene_column)
    $text_flag('--group-column', $input.group_column)
    $choice_flag('--layout', $input.layout)
    $choice_flag('--log-base', $input.log_base)
    $number_flag('--min-expression', $input.min_expression)
#else
    #if $input.kind == 'counts'
        '$input.counts'
        --samples '$input.samples'
        --output '$results'
        --output-format tsv
        $number_flag('--log-offset', $input.log_offset)
        $number_flag('--missing', $input.missing)
    #else
        '$input.anndata'
        --output '$anndata_out'
        --output-format h5ad
        --table '$results'
        $text_flag('--layer', $input.layer)
    #end if
    #if $input.gene_sets
        --gene-sets '$input.gene_sets'
        --gene-sets-output '$gene_sets_out'
        $input.ignore_case
    #end if
    #for $item in $input.groups
        $text_flag('--group', $item.group)
    #end for
    #if $input.effects.origin == 'stored'
        $text_flag('--source', $input.effects.source)
        $choice_flag('--log-base', $input.effects.log_base)
    #else
        #if $input.effects.origin == 'sheet'
            --contrasts '$input.effects.contrasts'
        #else
            $text_flag('--groupby', $input.effects.groupby)
            $text_flag('--reference', $input.effects.reference)
            $input.effects.continuous
            $input.effects.omnibus
        #end if
        $text_flag('--sample-key', $input.effects.sample_key)
        $text_flag('--split-by', $input.effects.split_by)
        $choice_flag('--rows', $input.effects.rows)
        --min-counts $input.effects.min_counts
        #for $item in $input.effects.exclusions
            $text_flag('--exclude', $item.exclude)
        #end for
        #for $item in $input.effects.subsets
            $text_flag('--subset', $item.subset)
        #end for
        #if $input.effects.pairing.donors == 'column'
            $text_flag('--paired', $input.effects.pairing.donor_key)
        #elif $input.effects.pairing.donors == 'ignore'
            --no-paired
        #end if
        #for $item in $input.effects.adjustments
            $text_flag('--adjust-for', $item.adjust_for)
            #if $item.holds == 'categories'
                $text_flag('--categorical', $item.adjust_for)
            #elif $item.holds == 'quantities'
                $text_flag('--numeric', $item.adjust_for)
            #end if
        #end for
        $text_flag('--interaction', $input.effects.interaction)
        $text_flag('--interaction-reference', $input.effects.interaction_reference)
        #if $input.effects.pool == 'true'
            --pool
        #elif $input.effects.pool == 'false'
            --no-pool
        #end if
        #if $input.effects.decorrelate == 'true'
            --decorrelate
        #elif $input.effects.decorrelate == 'false'
            --no-decorrelate
        #end if
        #if $input.effects.center == 'true'
            --center
        #elif $input.effects.center == 'false'
            --no-center
        #end if
        $choice_flag('--scale', $input.effects.scale)
    #end if
#end if
$text_flag('--gene-symbols', $input.gene_symbols)

#if $method.name == 'ash'
    --family '$method.family'
    --alpha $method.alpha
#elif $method.name == 'cash'
    --order $method.order
    --gamma $method.gamma
    --rho $method.rho
#elif $method.name == 'mash'
    --correlation $method.correlation
    --patterns $method.patterns
    --alpha $method.alpha
#elif $method.name == 'locfdr'
    --null $method.null
    --bins $method.bins
    $text_flag('--df', $method.df)
#else
    --link $method.link
    --pi0-method $method.pi0_method
    $method.pfdr
#end if
#if str($method.name) in ('ash', 'cash', 'mash')
    --null-weight $method.null_weight
    #if str($method.level)
        --level $method.level
    #end if
    #if str($method.lfc_threshold)
        --lfc-threshold $method.lfc_threshold
    #end if
#end if
#if str($method.name) in ('ash', 'cash', 'qvalue')
    #for $item in $method.covariates
        $text_flag('--covariate', $item.covariate)
    #end for
#end if

--fdr $fdr
$force
--summary '$summary'
#if $write_report
    --report '$report'
#end if
#if $write_workbook
    --workbook '$workbook'
#end if
--threads "\${GALAXY_SLOTS:-1}"
    ]]></command>
    <inputs>
        <conditional name="input">
            <param name="kind" type="select" label="Input">
                <option value="counts">A table of counts, and a sample sheet</option>
                <option value="table" selected="true">A table of test results</option>
                <option value="anndata">An AnnData (h5ad)</option>
            </param>
            <when value="counts">
                <param name="counts" type="data" format="tabular,tsv,csv,txt" label="Counts of all genes in all samples" help="With the samples' names as headings, as from featureCounts or nf-core/rnaseq"/>
                <param argument="--samples" type="data" format="tabular,tsv,csv" label="Sample sheet" help="A row for each sample, with its name, group and any batch or donor"/>
                <conditional name="effects">
                    <param name="origin" type="select" label="What to compare">
                        <expand macro="comparison_options"/>
                    </param>
                    <expand macro="comparisons"/>
                </conditional>
                <param argument="--log-offset" type="float" optional="true" min="0" label="Compare log2 of the values plus" help="1 for FPKM or TPM, and 0 for intensities. Leave empty for counts"/>
                <param argument="--missing" type="float" optional="true" label="Number that stands for a missing value" help="Such as 0, among intensities"/>
                <expand macro="gene_symbols" label="Name of the column with gene symbols"/>
                <expand macro="groups_and_sets"/>
            </when>
            <when value="table">
                <param name="table" type="data" format="tabular,tsv,csv" label="Results for all tested genes" help="From DESeq2 (with or without a header), edgeR, limma, Seurat, scanpy and others. Their columns are recognised; choose columns below only for other tables"/>
                <expand macro="column_param" argument="--effect" label="Column of fold changes"/>
                <expand macro="column_param" argument="--se" label="Column of their standard errors"/>
                <expand macro="column_param" argument="--pvalue" label="Column of raw p-values"/>
                <expand macro="column_param" argument="--gene-column" label="Column of gene identifiers"/>
                <expand macro="column_param" argument="--group-column" label="Column with one contrast for each value"/>
                <expand macro="layout"/>
                <expand macro="log_base"/>
                <param argument="--min-expression" type="float" optional="true" min="0" label="Least mean expression" help="Leaves out faint genes, by a column such as baseMean"/>
                <expand macro="gene_symbols" label="Name of the column with gene symbols"/>
            </when>
            <when value="anndata">
                <param name="anndata" type="data" format="h5ad" label="AnnData"/>
                <conditional name="effects">
                    <param name="origin" type="select" label="What to compare">
                        <option value="stored" selected="true">The groups of a stored test, such as scanpy's rank_genes_groups</option>
                        <expand macro="comparison_options"/>
                    </param>
                    <when value="stored">
                        <expand macro="name_param" name="source" label="Key of the test in .uns or .varm" help="Leave empty if there is only one"/>
                        <expand macro="log_base"/>
                    </when>
                    <expand macro="comparisons"/>
                </conditional>
                <expand macro="name_param" name="layer" label="Layer to use" help="Leave empty for the usual matrix"/>
                <expand macro="gene_symbols" label="Column of .var with gene symbols"/>
                <expand macro="groups_and_sets"/>
            </when>
        </conditional>
        <conditional name="method">
            <param name="name" type="select" label="Method">
                <option value="ash" selected="true">ash: shrunken fold changes and false sign rates</option>
                <option value="cash">cash: the same, allowing for correlated genes</option>
                <option value="mash">mash: the same, sharing evidence between groups such as cell types</option>
                <option value="locfdr">locfdr: local false discovery rates with an empirical null</option>
                <option value="qvalue">qvalue: q-values, optionally adjusted for covariates</option>
            </param>
            <when value="ash">
                <param argument="--family" type="select" label="Shape of the prior">
                    <option value="auto" selected="true">Any symmetric shape if there are few samples, or else a normal mixture</option>
                    <option value="normal">Normal mixture</option>
                    <option value="uniform">Any symmetric shape</option>
                    <option value="halfuniform">Any shape, also skewed</option>
                </param>
                <expand macro="alpha"/>
                <expand macro="shrinkage_options"/>
                <expand macro="covariates"/>
            </when>
            <when value="cash">
                <param argument="--order" type="integer" value="10" min="0" max="20" label="Terms in the density of the noise"/>
                <param argument="--gamma" type="float" value="10" min="0" label="Penalty on departing from normal noise"/>
                <param argument="--rho" type="float" value="0.5" min="0.01" max="1" label="Typical correlation between genes"/>
                <expand macro="shrinkage_options"/>
                <expand macro="covariates"/>
            </when>
            <when value="mash">
                <param argument="--correlation" type="select" label="Correlation between the groups' errors" help="Groups that share donors or a reference have correlated errors">
                    <option value="auto" selected="true">From the samples or the design if they are known, or else from the z-scores</option>
                    <option value="z">From the z-scores</option>
                    <option value="independent">None</option>
                </param>
                <param argument="--patterns" type="select" label="Patterns of sharing between groups">
                    <option value="auto" selected="true">Standard ones, and others learned from the data</option>
                    <option value="canonical">Standard ones only</option>
                </param>
                <expand macro="alpha"/>
                <expand macro="shrinkage_options"/>
            </when>
            <when value="locfdr">
                <param argument="--null" type="select" label="Null distribution">
                    <option value="mle" selected="true">Empirical, by maximum likelihood</option>
                    <option value="central">Empirical, by central matching</option>
                    <option value="split">Empirical, with a width for each side</option>
                    <option value="theoretical">Theoretical, N(0, 1)</option>
                </param>
                <param argument="--bins" type="integer" value="119" min="30" max="2000" label="Bins of the histogram"/>
                <param argument="--df" type="integer" optional="true" min="2" max="25" label="Degrees of freedom of the density" help="7 if left empty. Raise it after a warning of misfit"/>
            </when>
            <when value="qvalue">
                <expand macro="covariates"/>
                <param argument="--link" type="select" label="Regression on the covariates">
                    <option value="logistic" selected="true">Logistic</option>
                    <option value="linear">Linear</option>
                </param>
                <param argument="--pi0-method" type="select" label="Estimate of the share of null genes">
                    <option value="smoother" selected="true">Smoother</option>
                    <option value="bootstrap">Bootstrap</option>
                </param>
                <param argument="--pfdr" type="boolean" truevalue="--pfdr" falsevalue="" label="Give the positive false discovery rate"/>
            </when>
        </conditional>
        <param argument="--fdr" type="float" value="0.05" min="0" max="1" label="Error rate at which genes are called" help="By s-value for ash, cash and mash, and by q-value for the others. It sets the counts in the summary and report; the output keeps every gene"/>
        <param argument="--force" type="boolean" truevalue="--force" falsevalue="" label="Fit even what looks filtered, shrunk or inconsistent" help="The error rates are then not to be trusted. Those of a list of top genes are too low"/>
        <param name="write_report" type="boolean" label="Write a report" help="A page with the calls, top genes, plots and any reasons for doubt"/>
        <param name="write_workbook" type="boolean" label="Write a workbook" help="A sheet of genes for each comparison, the best first, with a legend"/>
    </inputs>
    <outputs>
        <data name="results" format="tabular" label="${tool.name} ${method.name} on ${on_string}: table"/>
        <data name="gene_sets_out" format="tabular" label="${tool.name} on ${on_string}: gene sets">
            <filter>input['kind'] != 'table' and input['gene_sets']</filter>
        </data>
        <data name="anndata_out" format="h5ad" label="${tool.name} ${method.name} on ${on_string}: AnnData">
            <filter>input['kind'] == 'anndata'</filter>
        </data>
        <data name="summary" format="json" label="${tool.name} ${method.name} on ${on_string}: summary and warnings"/>
        <data name="report" format="html" label="${tool.name} ${method.name} on ${on_string}: report">
            <filter>write_report</filter>
        </data>
        <data name="workbook" format="xlsx" label="${tool.name} ${method.name} on ${on_string}: workbook">
            <filter>write_workbook</filter>
        </data>
    </outputs>
    <tests>
        <!-- counts and a sheet, with pairs, gene sets, a report and a workbook -->
        <test expect_num_outputs="5">
            <conditional name="input">
                <param name="kind" value="counts"/>
                <param name="counts" value="counts.tabular" ftype="tabular"/>
                <param name="samples" value="samples.csv" ftype="csv"/>
                <conditional name="effects">
                    <param name="origin" value="contrast"/>
                    <param name="groupby" value="condition"/>
                    <param name="reference" value="control"/>
                    <conditional name="pairing">
                        <param name="donors" value="column"/>
                        <param name="donor_key" value="donor"/>
                    </conditional>
                    <param name="min_counts" value="10"/>
                </conditional>
                <param name="gene_sets" value="sets.gmt" ftype="tabular"/>
            </conditional>
            <param name="write_report" value="true"/>
            <param name="write_workbook" value="true"/>
            <output name="results" ftype="tabular">
                <assert_contents>
                    <has_n_lines n="201"/>
                    <has_text_matching expression="treated\tgene\d+\tSYM\d+"/>
                </assert_contents>
            </output>
            <output name="gene_sets_out" ftype="tabular">
                <assert_contents>
                    <has_line_matching expression="treated\trising\t.*\tup\t.*\tok"/>
                </assert_contents>
            </output>
            <output name="summary">
                <assert_contents>
                    <has_json_property_with_text property="donor_key" text="donor"/>
                </assert_contents>
            </output>
            <output name="workbook" ftype="xlsx">
                <assert_contents>
                    <has_archive_member path="xl/workbook.xml">
                        <has_text text="About"/>
                    </has_archive_member>
                </assert_contents>
            </output>
        </test>
        <!-- a sheet of contrasts, with numbered batches and without one sample -->
        <test expect_num_outputs="2">
            <conditional name="input">
                <param name="kind" value="counts"/>
                <param name="counts" value="counts.tabular" ftype="tabular"/>
                <param name="samples" value="samples.csv" ftype="csv"/>
                <conditional name="effects">
                    <param name="origin" value="sheet"/>
                    <param name="contrasts" value="contrasts.csv" ftype="csv"/>
                    <repeat name="adjustments">
                        <param name="adjust_for" value="run"/>
                        <param name="holds" value="categories"/>
                    </repeat>
                    <repeat name="exclusions">
                        <param name="exclude" value="library0"/>
                    </repeat>
                </conditional>
            </conditional>
            <output name="summary">
                <assert_contents>
                    <has_text text="&quot;group&quot;: &quot;response&quot;"/>
                </assert_contents>
            </output>
            <assert_stderr>
                <has_text text="11 samples"/>
            </assert_stderr>
        </test>
        <!-- ash on DESeq2's table as Galaxy writes it, with intervals and a report -->
        <test expect_num_outputs="3">
            <conditional name="input">
                <param name="kind" value="table"/>
                <param name="table" value="deseq2_headerless.tabular" ftype="tabular"/>
            </conditional>
            <conditional name="method">
                <param name="name" value="ash"/>
                <param name="level" value="0.95"/>
                <param name="lfc_threshold" value="0"/>
            </conditional>
            <param name="write_report" value="true"/>
            <output name="results" ftype="tabular">
                <assert_contents>
                    <has_n_lines n="1251"/>
                    <has_text text="ash_lfc_lower"/>
                    <has_text text="ash_svalue_beyond"/>
                    <has_line_matching expression="ENSG00000120129\t3395.764\t-2.941027(\t\S+){4}\t-2\.[89]\d+\t.*\tok"/>
                </assert_contents>
            </output>
            <output name="report" ftype="html">
                <assert_contents>
                    <has_text text="Top genes"/>
                </assert_contents>
            </output>
        </test>
        <!-- cash with chosen columns -->
        <test expect_num_outputs="2">
            <conditional name="input">
                <param name="kind" value="table"/>
                <param name="table" value="deseq2_headerless.tabular" ftype="tabular"/>
                <param name="effect" value="3"/>
                <param name="se" value="4"/>
            </conditional>
            <conditional name="method">
                <param name="name" value="cash"/>
                <param name="order" value="6"/>
            </conditional>
            <output name="results">
                <assert_contents>
                    <has_text text="cash_lfsr"/>
                </assert_contents>
            </output>
            <output name="summary">
                <assert_contents>
                    <has_json_property_with_value property="order" value="6"/>
                </assert_contents>
            </output>
        </test>
        <!-- locfdr on a table with a header -->
        <test expect_num_outputs="2">
            <conditional name="input">
                <param name="kind" value="table"/>
                <param name="table" value="limma.tabular" ftype="tabular"/>
            </conditional>
            <conditional name="method">
                <param name="name" value="locfdr"/>
                <param name="null" value="theoretical"/>
                <param name="df" value="8"/>
            </conditional>
            <output name="results">
                <assert_contents>
                    <has_n_lines n="1188"/>
                    <has_n_columns n="10"/>
                    <has_text text="locfdr_lfdr"/>
                </assert_contents>
            </output>
        </test>
        <!-- q-values with a covariate -->
        <test expect_num_outputs="2">
            <conditional name="input">
                <param name="kind" value="table"/>
                <param name="table" value="limma.tabular" ftype="tabular"/>
            </conditional>
            <conditional name="method">
                <param name="name" value="qvalue"/>
                <repeat name="covariates">
                    <param name="covariate" value="AveExpr"/>
                </repeat>
                <param name="pfdr" value="true"/>
            </conditional>
            <output name="results">
                <assert_contents>
                    <has_text text="qvalue_pi0"/>
                </assert_contents>
            </output>
        </test>
        <!-- scanpy's stored test, for groups whose names a shell would misread -->
        <test expect_num_outputs="3">
            <conditional name="input">
                <param name="kind" value="anndata"/>
                <param name="anndata" value="cells.h5ad" ftype="h5ad"/>
                <repeat name="groups">
                    <param name="group" value="CD4/CD8 T"/>
                </repeat>
                <repeat name="groups">
                    <param name="group" value="-β cell's $(false)"/>
                </repeat>
            </conditional>
            <output name="anndata_out" ftype="h5ad">
                <assert_contents>
                    <has_h5_keys keys="uns/ash,var/ash_lfc_CD4_CD8 T"/>
                </assert_contents>
            </output>
            <output name="summary">
                <assert_contents>
                    <has_text text="&quot;group&quot;: &quot;CD4/CD8 T&quot;"/>
                    <has_text text="&quot;group&quot;: &quot;-β cell's $(false)&quot;"/>
                </assert_contents>
            </output>
        </test>
        <!-- a condition across donors -->
        <test expect_num_outputs="3">
            <conditional name="input">
                <param name="kind" value="anndata"/>
                <param name="anndata" value="cells.h5ad" ftype="h5ad"/>
                <conditional name="effects">
                    <param name="origin" value="contrast"/>
                    <param name="groupby" value="condition"/>
                    <param name="reference" value="control"/>
                    <param name="sample_key" value="donor"/>
                </conditional>
            </conditional>
            <output name="anndata_out" ftype="h5ad">
                <assert_contents>
                    <has_h5_keys keys="uns/contrast,var/ash_lfsr_treated"/>
                </assert_contents>
            </output>
            <output name="results" ftype="tabular">
                <assert_contents>
                    <has_n_lines n="201"/>
                    <has_text text="svalue"/>
                </assert_contents>
            </output>
            <assert_stderr>
                <has_text text="with 6 pairs"/>
            </assert_stderr>
        </test>
        <!-- mash across cell types, with decorrelation and symbols in the report -->
        <test expect_num_outputs="4">
            <conditional name="input">
                <param name="kind" value="anndata"/>
                <param name="anndata" value="cells.h5ad" ftype="h5ad"/>
                <conditional name="effects">
                    <param name="origin" value="contrast"/>
                    <param name="groupby" value="condition"/>
                    <param name="reference" value="control"/>
                    <param name="split_by" value="cell_type"/>
                    <param name="sample_key" value="donor"/>
                    <param name="decorrelate" value="true"/>
                </conditional>
                <param name="gene_symbols" value="short name"/>
            </conditional>
            <conditional name="method">
                <param name="name" value="mash"/>
                <param name="patterns" value="canonical"/>
            </conditional>
            <param name="write_report" value="true"/>
            <output name="anndata_out" ftype="h5ad">
                <assert_contents>
                    <has_h5_keys keys="uns/mash,var/mash_svalue_NK"/>
                </assert_contents>
            </output>
            <output name="summary">
                <assert_contents>
                    <has_json_property_with_text property="patterns" text="canonical"/>
                    <has_json_property_with_value property="decorrelate" value="true"/>
                </assert_contents>
            </output>
            <output name="report" ftype="html">
                <assert_contents>
                    <has_text text="Top genes"/>
                    <has_text_matching expression="SYM\d+"/>
                </assert_contents>
            </output>
        </test>
        <!-- mash on a table of several contrasts -->
        <test expect_num_outputs="2">
            <conditional name="input">
                <param name="kind" value="table"/>
                <param name="table" value="cell_types.tabular" ftype="tabular"/>
                <param name="gene_column" value="2"/>
                <param name="group_column" value="1"/>
            </conditional>
            <conditional name="method">
                <param name="name" value="mash"/>
                <param name="correlation" value="independent"/>
                <param name="level" value="0.9"/>
            </conditional>
            <output name="results">
                <assert_contents>
                    <has_text text="mash_lfc_lower"/>
                </assert_contents>
            </output>
            <output name="summary">
                <assert_contents>
                    <has_json_property_with_text property="correlation" text="independent"/>
                    <has_text text="&quot;group&quot;: &quot;NK&quot;"/>
                </assert_contents>
            </output>
        </test>
        <!-- a slope, adjusted for a batch, with donors named in another column -->
        <test expect_num_outputs="3">
            <conditional name="input">
                <param name="kind" value="anndata"/>
                <param name="anndata" value="cells.h5ad" ftype="h5ad"/>
                <conditional name="effects">
                    <param name="origin" value="contrast"/>
                    <param name="groupby" value="dose"/>
                    <param name="continuous" value="true"/>
                    <param name="sample_key" value="library"/>
                    <param name="rows" value="cells"/>
                    <conditional name="pairing">
                        <param name="donors" value="column"/>
                        <param name="donor_key" value="donor"/>
                    </conditional>
                    <repeat name="adjustments">
                        <param name="adjust_for" value="batch"/>
                    </repeat>
                </conditional>
            </conditional>
            <output name="anndata_out" ftype="h5ad">
                <assert_contents>
                    <has_h5_keys keys="var/ash_svalue_dose"/>
                </assert_contents>
            </output>
            <output name="summary">
                <assert_contents>
                    <has_json_property_with_value property="continuous" value="true"/>
                    <has_json_property_with_text property="donor_key" text="donor"/>
                    <has_text text="batch"/>
                </assert_contents>
            </output>
        </test>
        <!-- the same donors, taken as unrelated -->
        <test expect_num_outputs="3">
            <conditional name="input">
                <param name="kind" value="anndata"/>
                <param name="anndata" value="cells.h5ad" ftype="h5ad"/>
                <conditional name="effects">
                    <param name="origin" value="contrast"/>
                    <param name="groupby" value="condition"/>
                    <param name="reference" value="control"/>
                    <param name="sample_key" value="donor"/>
                    <conditional name="pairing">
                        <param name="donors" value="ignore"/>
                    </conditional>
                </conditional>
            </conditional>
            <output name="summary">
                <assert_contents>
                    <has_text text="&quot;group&quot;: &quot;treated&quot;"/>
                    <not_has_text text="6 pairs"/>
                </assert_contents>
            </output>
        </test>
        <!-- natural logs: the first test's -2.94 is -4.24 in log2 -->
        <test expect_num_outputs="2">
            <conditional name="input">
                <param name="kind" value="table"/>
                <param name="table" value="deseq2_headerless.tabular" ftype="tabular"/>
                <param name="layout" value="deseq2"/>
                <param name="log_base" value="e"/>
                <param name="min_expression" value="5"/>
            </conditional>
            <output name="results">
                <assert_contents>
                    <has_line_matching expression="ENSG00000120129\t3395.764\t-2.941027(\t\S+){4}\t-4\.[12]\d+\t.*\tok"/>
                    <has_text text="low counts"/>
                </assert_contents>
            </output>
        </test>
        <!-- a covariate is a name, and never a formula -->
        <test expect_failure="true" expect_exit_code="2">
            <conditional name="input">
                <param name="kind" value="table"/>
                <param name="table" value="limma.tabular" ftype="tabular"/>
            </conditional>
            <conditional name="method">
                <param name="name" value="qvalue"/>
                <repeat name="covariates">
                    <param name="covariate" value="~ log(AveExpr)"/>
                </repeat>
            </conditional>
            <assert_stderr>
                <has_text text="No covariate is named"/>
            </assert_stderr>
        </test>
        <!-- a list of top genes is refused -->
        <test expect_failure="true" expect_exit_code="2">
            <conditional name="input">
                <param name="kind" value="table"/>
                <param name="table" value="top_genes.tabular" ftype="tabular"/>
            </conditional>
            <assert_stderr>
                <has_text text="top genes only"/>
            </assert_stderr>
        </test>
    </tests>
    <help><![CDATA[
**What it does**

omicsfdr learns from all genes of a differential-expression test at once. It shrinks noisy fold
changes toward zero, and says how likely each gene is to be a false discovery.

- **ash** gives shrunken log2 fold changes and false sign rates. Start here.
- **cash** does the same, and allows for correlation between genes. It is safer with few samples, but finds fewer genes.
- **mash** does the same for several groups at once, such as one treatment in many cell types, and shares evidence between them.
- **locfdr** finds the genes that stand out from the bulk, and says whether more samples would help.
- **qvalue** needs only p-values, and can use a covariate such as the expression level.

**Counts as input**

Start here if you can. The sample sheet has a row for each sample, which is matched to the table by name. A sheet
of contrasts has the columns ``id``, ``variable``, ``reference``, ``target`` and optionally ``blocking``.
With a GMT file, pathways are tested too, in a way that allows for their genes moving together.

**A table of results as input**

Give it *every* gene that was tested, not only the significant ones. For mash, put all contrasts in one
table, with a column that says which contrast a row belongs to.

.. class:: warningmark

The fold changes must not be shrunk already. Most shrunk tables are refused. But those from DESeq2 with
beta priors (``betaPrior``), or from a likelihood-ratio test (LRT) followed by ``lfcShrink``, can go
unnoticed. They are then shrunk twice, which hides real effects. Run DESeq2 with neither beta priors
nor shrinkage. Results of edgeR's ``glmTreat`` can go unnoticed too, if their ``unshrunk.logFC`` column
was removed.

**An AnnData as input**

It may hold counts, log-normalised values or log2 intensities.

To compare conditions in single-cell data, name the column of biological replicates. Cells of one
donor are not replicates, and treating them so makes nearly any gene look significant. Across replicates
you can also adjust for batch, sex or age, and take out chance correlation between genes. For mash,
repeat the comparison within each cell type.

**Output**

A table of genes, and any AnnData that you gave. In your own table or AnnData, these columns are added after the method's name:

- ``lfc``: the shrunken log2 fold change.
- ``lfsr``: the chance that the gene does not change in the direction shown.
- ``lfdr``: the chance that it does not change at all.
- ``svalue`` and ``qvalue``: the mean lfsr, or lfdr, of a list that ends at this gene.
- ``status``: "ok", or why the gene was left out.

With ash, cash and mash a gene is called if its ``svalue`` is at most the error rate, 0.05 by default.
With a log2 fold change that matters, ``svalue_beyond`` takes its place.
With locfdr and qvalue, which have no s-value, it is called by its ``qvalue``.

Read the warnings in the summary before you use the result. To see the report, an administrator may
have to add this tool to the list of those whose HTML Galaxy shows unchanged; it can always be downloaded.
    ]]></help>
    <expand macro="citations"/>
</tool>
