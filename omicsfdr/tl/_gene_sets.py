"""Test gene sets on a contrast's own samples."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import special

from omicsfdr import _store
from omicsfdr._io.gene_sets import read_sets
from omicsfdr._model.contrasts import Contrasts
from omicsfdr._model.gene_sets import FIELDS, SetList, SetResults
from omicsfdr._model.symbols import symbols_for
from omicsfdr._sources.gene_sets import as_set_list, on_genes
from omicsfdr._sources.matrix.refitting import fits_again
from omicsfdr._store import gene_sets as stored
from omicsfdr._utils.arguments import as_count
from omicsfdr._utils.messages import (
    InputError,
    Message,
    about,
    announce,
    gather,
    inform,
    input_error,
    listing,
    warn,
)
from omicsfdr._version import __version__
from omicsfdr.stats._differential.gene_sets import (
    SetScores,
    compare_sets,
    leading_genes,
)
from omicsfdr.stats._numerics.arrays import FloatArray, IntArray
from omicsfdr.stats._numerics.rates import step_up
from omicsfdr.tl._run import require_anndata

_LEADING = 10


def gene_sets(
    adata: AnnData,
    sets: str | Path | Mapping[str, Iterable[str]] | pd.DataFrame,
    source: str | None = None,
    *,
    gene_symbols: str | None = None,
    min_genes: int = 10,
    ignore_case: bool = False,
    key_added: str = "gene_sets",
) -> None:
    """Test whether each set's genes change more than the others, in each group of a contrast.

    A pathway's genes move together between replicates, so a test that takes them for independent
    finds pathways between any two groups of people. This one scores each sample for each set, and
    compares the scores by the contrast's own model; see :doc:`/gene_sets`.

    Parameters
    ----------
    adata
        An object that holds a contrast across samples, and still the matrix that it was made from.
    sets
        A GMT file; a mapping from names to genes; or decoupler's table, with the columns `source`,
        `target` and optionally `weight`. A gene with a negative weight counts against its set.
    source
        The key of the contrast, or of a method that was fitted to it. Needed if there are several.
    gene_symbols
        The column of `.var` to match the sets' genes with. By default, the genes' own names or a
        column such as `symbol`, whichever matches more.
    min_genes
        The fewest tested genes that a set needs.
    ignore_case
        Match human symbols with a mouse's, say. That is only a rough guide to their orthologues.
    key_added
        The key in `.uns`, for `omicsfdr.get.gene_sets` and `omicsfdr.pl.gene_sets`.

    Examples
    --------
    >>> adata = of.datasets.simulated()
    >>> of.tl.contrast(adata, "cell_type", reference="T", sample_key="donor")
    >>> markers = adata.var.nlargest(40, "true_lfc_B").index
    >>> of.tl.gene_sets(adata, {"B markers": markers, "any": adata.var_names[:40]})
    >>> of.get.gene_sets(adata, group="B").query("qvalue <= 0.01")[["set", "direction"]]
             set direction
    0  B markers        up
    """
    require_anndata(adata)
    min_genes = as_count(min_genes, "min_genes", 2)
    _store.check_writable(adata, key_added, stored.holds_sets)
    source, contrasts = _contrasts(adata, source)
    with gather() as notices:
        given = as_set_list(read_sets(sets) if isinstance(sets, str | Path) else sets)
        symbols = symbols_for(adata, contrasts.genes, gene_symbols)
        named = pd.Index(symbols.reindex(contrasts.genes), dtype=object)
        namings = {} if gene_symbols else {"the genes' names": contrasts.genes.astype(object)}
        namings |= {f"the column {symbols.name!r}": named} if len(symbols) else {}
        if not namings:
            raise InputError(f"The column {gene_symbols!r} has no symbols. Name another.")
        matched = on_genes(given, contrasts.genes, namings, ignore_case=bool(ignore_case))
        fields, leading = _tested(adata, contrasts, matched, min_genes)
    if np.isnan(fields["lfc"]).all():
        raise input_error(
            "No set has {least} tested genes, with as many outside it; the most is {most:,.0f}. "
            "{why}",
            least=min_genes,
            most=fields["genes"].max(),
            why=next(
                (one.text for one in notices if one.kind == "few genes match"),
                Message("Lower `min_genes`, or use other sets."),
            ),
        )
    announce(notices)
    params = {"source": source, "gene_symbols": gene_symbols, "min_genes": min_genes}
    params |= {"ignore_case": bool(ignore_case), "key_added": key_added, "version": __version__}
    results = SetResults(
        params,
        contrasts.names,
        matched,
        named.where(named.notna(), contrasts.genes),
        np.diff(given.members.indptr),
        fields,
        leading,
        [one.digest for one in contrasts],
        notices,
    )
    adata.uns[key_added] = stored.to_entry(results)


def _contrasts(adata: AnnData, source: object) -> tuple[str, Contrasts]:
    """A contrast across samples, or a refusal that says why this is none."""
    keys = _store.keys(adata)
    if source is None:
        unfitted = [key for key in keys if not _store.is_fit(adata.uns[key])] or keys
        if len(unfitted) > 1:
            raise input_error(
                "adata holds several results. Pass one of {keys} as source.", keys=listing(unfitted)
            )
        source = next(iter(unfitted), None)
    remedy = (
        "Gene sets are tested on the samples themselves, whose variation shows how a set's genes "
        "move together. "
    )
    if not isinstance(source, str) or source not in keys:
        raise input_error(
            remedy + "{what}, and a table of results or scanpy's test has none. Run "
            "of.tl.contrast on counts or log values first, with `sample_key` for cells.",
            what=f"adata.uns has no contrast under {source!r}"
            if isinstance(source, str)
            else "There is no contrast",
        )
    contrasts = _store.read(adata, source).contrasts
    origin = contrasts.origin
    if origin.omnibus:
        raise input_error(
            "An omnibus test has no one effect to add up over a set. Leave out `omnibus=True`, and "
            "test the sets in each group."
        )
    if origin.replicates is None:
        raise input_error(
            remedy + "A table of results has none. `Run of.tl.contrast on the counts or log "
            "values|Start from the counts, with --samples or an AnnData and --groupby`."
        )
    if origin.replicates != "samples":
        raise input_error(
            remedy + "This result compares cells, which aren't replicates, so nearly any set would "
            "be called. Name the donors with `sample_key in of.tl.contrast|--sample-key`."
        )
    if not origin.designs:
        raise InputError("An earlier release stored this contrast. Run of.tl.contrast again.")
    return source, contrasts


def _tested(
    adata: AnnData, contrasts: Contrasts, sets: SetList, min_genes: int
) -> tuple[dict[str, FloatArray], IntArray]:
    shape = len(contrasts.names), len(sets.names)
    fields = {name: np.full(shape, np.nan) for name in FIELDS}
    leading = np.full((*shape, _LEADING), -1)
    for refit in fits_again(adata, contrasts, contrasts.names):
        fit, genes, in_fit = refit.fit, refit.genes, refit.in_fit
        row, members = contrasts.names.index(refit.name), sets.members[:, genes]
        fields["genes"][row] = sizes = np.diff(members.indptr)
        able = np.flatnonzero((sizes >= min_genes) & (len(genes) - sizes >= min_genes))
        if len(able) < len(sizes):
            with about(refit.name):
                (inform if len(able) else warn)(
                    "small sets",
                    "{count:,} of {total:,} sets weren't tested: each needs {least} tested genes "
                    "(`min_genes`), and as many outside it. Their status says so.",
                    count=len(sizes) - len(able),
                    total=len(sizes),
                    least=min_genes,
                )
        if not len(able):
            continue
        scores = SetScores(members[able])
        lfc, se, df = compare_sets(scores, fit, in_fit)
        pvalue = 2 * special.stdtr(df, -np.abs(lfc / se))
        for name, values in zip(FIELDS[1:], [lfc, se, df, pvalue, step_up(pvalue)], strict=True):
            fields[name][row, able] = values
        best = leading_genes(scores, fit.effect[in_fit], lfc, _LEADING)
        leading[row, able] = np.where(best < 0, -1, genes[best])
    return fields, leading
