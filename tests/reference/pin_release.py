"""What a release promises: its public names, and its numbers on a few inputs.

`python -m tests.reference.pin_release NAME`, with that release installed, writes NAME.json.gz.
A release's file is never written again.
"""

import argparse
import dataclasses
import gzip
import inspect
import json
import logging
import sys
import warnings
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import scanpy as sc

import omicsfdr as of
from omicsfdr.cli._flags import build_parser

HERE = Path(__file__).parent
# Where a default has changed, the earlier one is named.
METHODS = {"ash": {"family": "normal", "alpha": 0}, "cash": {}, "locfdr": {}, "qvalue": {}}
UNCENTERED = {"center": False} if "center" in inspect.signature(of.tl.contrast).parameters else {}
TABLES = ["deseq2.csv", "limma.csv", "edger_qlf.csv", "deseq2_lrt.csv"]


def public_objects():
    for module in (of, of.datasets, of.get, of.pl, of.stats, of.tl):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name)


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return [[one.name, one.kind.name, repr(one.default)] for one in parameters]


def interface():
    functions, attributes = {}, {}
    for name, thing in public_objects():
        if inspect.isfunction(thing):
            functions[name] = signature(thing)
        elif dataclasses.is_dataclass(thing):
            names = {*dir(thing), *(field.name for field in dataclasses.fields(thing))}
            attributes[name] = sorted(one for one in names if not one.startswith("_"))
            for method in attributes[name]:
                if inspect.isfunction(getattr(thing, method, None)):
                    functions[f"{name}.{method}"] = signature(getattr(thing, method))
    [commands] = [a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction)]
    flags = {
        f"{command} {flag}": [action.dest, action.nargs, list(action.choices or [])]
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings
    }
    names = [name for name, _ in public_objects()]
    return {"names": names, "functions": functions, "attributes": attributes, "flags": flags}


def _fitted(adata, name, **options):
    for method, settings in METHODS.items():
        getattr(of.tl, method)(adata, groups="B", **settings, **options)
        yield f"{name}, {method}: results", of.get.results(adata, method)
        yield f"{name}, {method}: summary", of.get.summary(adata, method)
        view = sc.get.rank_genes_groups_df(adata, "B", key=method)
        yield f"{name}, {method}: view", view.sort_values("names").drop(columns="scores")
    yield f"{name}: var", adata.var


def outputs():
    """Tables that users read, by name."""
    for name in TABLES:
        for method, settings in METHODS.items():
            yield f"{name}, {method}", of.fit_table(HERE / "tables" / name, method, **settings)
    extras = {"level": 0.9, "lfc_threshold": 1, "covariates": "baseMean", "df": 8, "alpha": 0}
    yield "options", of.fit_table(HERE / "tables" / "deseq2.csv", family="uniform", **extras)

    # The stored matrix, since a later NumPy may draw other numbers from the same seed.
    counts = pd.read_csv(HERE / "pinned_cells.csv.gz", index_col=0)
    adata = anndata.AnnData(counts.iloc[:, 1:].astype(float), obs=counts.iloc[:, :1])
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    sc.tl.rank_genes_groups(adata, "cell_type", method="wilcoxon")
    yield from _fitted(adata.copy(), "scores", recompute=False)
    if UNCENTERED:
        del adata.uns["rank_genes_groups"]
        of.tl.contrast(adata, "cell_type", rows="cells", **UNCENTERED)
    yield from _fitted(adata.copy(), "markers")
    yield "diagnosis", of.tl.diagnose(adata, groups="B").drop(columns=["flags", "findings"])

    logs = pd.read_csv(HERE / "limma_logs.csv.gz").iloc[:, :10].T.rename(columns=str)
    adata = anndata.AnnData(logs, obs=pd.DataFrame({"arm": list("BBBBBCCCCC")}, logs.index))
    of.tl.contrast(adata, "arm", reference="C", scale="log", decorrelate=False, **UNCENTERED)
    yield "samples", of.get.results(adata, "contrast")
    yield "samples: summary", of.get.summary(adata, "contrast")
    yield from _fitted(adata, "samples")

    study = pd.read_csv(HERE / "designs_input.csv.gz").rename(index=str)
    counts = study.filter(like="count.").astype(float)
    adata = anndata.AnnData(counts, obs=study[["group", "batch", "age", "donor"]])
    design = {"reference": "b", "paired": "donor", "adjust_for": "age", "decorrelate": False}
    of.tl.contrast(adata, "group", **design, **UNCENTERED)
    of.tl.ash(adata, "contrast", alpha=0, level=0.9)
    yield "design", of.get.results(adata, "ash")

    wide = pd.read_csv(HERE / "mash_input.csv.gz")
    stacked = pd.wide_to_long(wide.reset_index(), ["effect", "se"], "index", "group", "_", ".+")
    stacked = stacked.reset_index().assign(gene=lambda rows: "g" + rows["index"].astype(str))
    earlier = {"alpha": 0} if "alpha" in inspect.signature(of.tl.mash).parameters else {}
    yield "mash", of.fit_table(stacked[["gene", "group", "effect", "se"]], "mash", **earlier)


def sampled(table):
    """Every column, at up to 40 rows."""
    rows = table.iloc[:: max(len(table) // 40, 1)]
    return {str(name): np.asarray(column).tolist() for name, column in rows.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.getLogger("omicsfdr").setLevel("ERROR")
    pinned = interface() | {"outputs": {name: sampled(table) for name, table in outputs()}}
    with (HERE / f"{sys.argv[1]}.json.gz").open("xb") as file:
        file.write(gzip.compress(json.dumps(pinned).encode(), mtime=0))
