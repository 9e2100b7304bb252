"""Copies of the results for other tools: columns of `.var`, and arrays for scanpy's plots."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from omicsfdr._model.analysis import Analysis
from omicsfdr.stats._numerics.arrays import FloatArray
from omicsfdr.stats._numerics.rates import step_up
from omicsfdr.stats._numerics.tails import p_to_z

# Each column is a node of an HDF5 file or a folder of a zarr store, on any operating system.
UNSTORABLE = re.compile(r'[/\\:*?"<>|\x00-\x1f]|[. ]$')
_LONGEST_NAME_BYTES = 150


def var_columns(analysis: Analysis, key: str, var_names: pd.Index) -> dict[str, FloatArray]:
    """`{key}_{field}`, or `{key}_{field}_{group}`, lined up with `var_names`."""
    headlines = analysis.method.headlines if analysis.method else ()
    fields = [name for name in headlines if name in analysis.fields]
    same_genes = analysis.genes.equals(var_names)
    rows = np.arange(len(var_names)) if same_genes else analysis.genes.get_indexer(var_names)
    suffixes = (
        [f"_{name}" for name in _storable(analysis.groups)] if analysis.contrasts.grouped else [""]
    )
    columns: dict[str, FloatArray] = {}
    for view, suffix in zip(analysis.views(), suffixes, strict=False):
        for field in fields:
            name = f"{key}_{field}{suffix}"
            while name in columns:  # "lfc" of group "lower_B" meets "lfc_lower" of group "B".
                name += "_"
            columns[name] = np.where(rows >= 0, view.columns[field][rows], np.nan)
    return columns


def _storable(groups: Sequence[str]) -> list[str]:
    """Names that stay apart even where the file system ignores case. Sound ones keep priority."""
    cleaned = {
        group: UNSTORABLE.sub("_", group.encode()[:_LONGEST_NAME_BYTES].decode(errors="ignore"))
        for group in groups
    }
    taken: set[str] = set()
    for group in sorted(groups, key=lambda group: cleaned[group] != group):
        name, copy = cleaned[group], 1
        while name.casefold() in taken:
            copy += 1
            name = f"{cleaned[group]}_{copy}"
        taken.add(name.casefold())
        cleaned[group] = name
    return list(cleaned.values())


# The z of an error rate of 1e-300.
_UNDERFLOW = 37.07
_DTYPES = {
    "names": object,
    "scores": np.float32,
    "logfoldchanges": np.float32,
    "pvals": np.float64,
    "pvals_adj": np.float64,
}


def scanpy_view(analysis: Analysis, plottable: pd.Index) -> dict[str, np.recarray]:
    """Rank the genes that scanpy can find, up-regulated first, with no NaN."""
    genes = np.flatnonzero(analysis.genes.isin(plottable))
    gene_names = analysis.genes.to_numpy(dtype=object)[genes]
    view = {
        name: np.recarray(len(genes), [(group, dtype) for group in analysis.groups])
        for name, dtype in _DTYPES.items()
    }
    for one in analysis.views():
        columns = {name: np.where(one.is_used, v, np.nan) for name, v in one.columns.items()}
        if "qvalue" not in columns:
            columns["qvalue"] = step_up(columns["pvalue"])
        shown = _scanpy_columns({name: values[genes] for name, values in columns.items()})
        order = np.lexsort([-shown.pop("z"), -shown["scores"]])
        for name, values in {"names": gene_names, **shown}.items():
            view[name][one.group] = values[order]
    return view


def _scanpy_columns(columns: dict[str, FloatArray]) -> dict[str, FloatArray]:
    def first_of(*names: str, missing: float) -> FloatArray:
        present = [columns[name] for name in names if name in columns]
        values = present[0] if present else np.nan * columns["pvalue"]
        return np.where(np.isnan(values), missing, values)

    z = first_of("z", missing=0) if "z" in columns else p_to_z(first_of("pvalue", missing=1))
    shrunk, effect = first_of("lfc", "z_shrunk", missing=0), first_of("lfc", "lfc_raw", missing=0)
    evidence = p_to_z(first_of("lfsr_beyond", "lfsr", "lfdr", "qvalue", missing=1))
    # Where the rate underflows, z goes on; and where z came from a p of 0, the effect breaks ties.
    beyond = np.maximum(np.abs(z), _UNDERFLOW) + (np.abs(z) + np.abs(effect)) / 1000
    if "lfsr_beyond" in columns:  # There the larger effect is the further beyond the threshold.
        beyond = _UNDERFLOW + np.abs(effect)
    # A prior with no signal shrinks every effect to 0, which leaves z to give the direction.
    direction = np.sign(np.where(shrunk == 0, z, shrunk))
    return {
        "z": z,
        "scores": direction * np.where(evidence < _UNDERFLOW, evidence, beyond),
        "logfoldchanges": effect,
        "pvals": first_of("pvalue", missing=1),
        "pvals_adj": first_of("svalue_beyond", "svalue", "qvalue", missing=1),
    }
