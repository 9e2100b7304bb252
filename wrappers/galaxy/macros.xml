<macros>
    <token name="@TOOL_VERSION@">0.1.0</token>
    <token name="@VERSION_SUFFIX@">0</token>
    <token name="@PROFILE@">25.0</token>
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
        <expand macro="covariates"/>
    </xml>
    <xml name="citations">
        <citations>
            <citation type="doi">10.1093/biostatistics/kxw041</citation>
            <citation type="doi">10.48550/arXiv.1812.07488</citation>
            <citation type="doi">10.1073/pnas.1530509100</citation>
            <citation type="doi">10.7717/peerj.6035</citation>
            <citation type="bibtex">@techreport{efron2005, author = {Efron, Bradley}, title = {Local false discovery rates}, institution = {Stanford University}, year = {2005}}</citation>
        </citations>
    </xml>
</macros>
