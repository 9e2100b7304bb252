"""The arguments that several functions share, documented once."""

from collections.abc import Callable
from textwrap import indent
from typing import TypeVar

_Tool = TypeVar("_Tool", bound=Callable[..., object])

_PARTS = {
    "{source}": """\
adata
    The object that holds the test results, and that receives ours.
source
    A key of `.uns` (from `scanpy.tl.rank_genes_groups` or `contrast`) or of `.varm`; "var" for
    columns of `.var`; a DataFrame; a PyDESeq2 `DeseqStats`; or a mapping of group names to
    those. By default, the one differential-expression result in `adata`.
groups
    The groups to fit. By default, all.
effect, se, pvalue, z
    Columns of the source, or of `.var`, if their names aren't recognised.
log_base
    The scale of a table's effects: 2, "e", 10, or "linear" for ratios. By default its tool's, or
    else 2. Results are always in log2.
recompute
    scanpy stores no standard errors, so by default effects are computed afresh from the matrix
    that it tested. With False, its scores and p-values are used, and there are no fold changes.
layer
    Recompute from this layer instead. Counts, normalised and log1p values are all recognised.
force
    Fit a source that seems to hold only top genes or shrunk effects, or whose columns disagree,
    with a warning.""",
    "{covariates}": """\
covariates
    Names of `.var` columns that say how likely a gene is to change, or a formula over them such as
    "~ ns(log(length), df=3) + C(biotype)". A named numeric column enters as a natural spline of its
    ranks, and any other as indicators. "mean_expression" and "detection_rate" are computed if
    `.var` lacks them. A covariate must be independent of the p-value under the null.

    A formula is run as Python code. A string is a formula if it comes alone, not in a list, is not
    the name of a column, and has any of the characters `~ + ( * :`. A string in a list is always a
    name, so pass text that somebody else wrote as `covariates=[text]`.""",
    "{output}": """\
key_added
    The key in `.uns`, and the prefix in `.var`. A rerun replaces what that key wrote before.
copy
    Return a changed copy, and leave `adata` as it is.
n_jobs
    The number of processes to fit groups in, or -1 for one per core. By default
    one, or the Dask cluster if a client is open.""",
    "{stored}": """\
adata
    An object on which a method of `omicsfdr.tl` was run.
key
    That method's `key_added`. If the default isn't there, the one fit that is.""",
    "{genes}": """\
genes
    The genes to show, in order. By default, the most convincing.
n_genes
    How many to show by default.
gene_symbols
    A column of `.var` to take the names from, here and in `genes`.""",
    "{panels}": """\
group
    One group or several. By default, each gets a panel.
{axes}""",
    "{axes}": """\
ax
    Axes to draw in, one for each panel. By default, a new figure.
show
    Whether to call `matplotlib.pyplot.show`. By default, if the figure is new and can be shown.

Returns
-------
matplotlib.axes.Axes or list of them
    One for each panel.""",
}


def with_shared_docs(tool: _Tool) -> _Tool:
    """Fill in the placeholders of a tool's docstring."""
    for placeholder, text in _PARTS.items():
        doc = tool.__doc__ or ""
        if placeholder in doc:
            # Python 3.13 strips the docstring's indentation, and earlier versions don't.
            margin = doc[: doc.index(placeholder)].rpartition("\n")[2]
            tool.__doc__ = doc.replace(margin + placeholder, indent(text, margin))
    return tool
