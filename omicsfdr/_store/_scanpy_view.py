"""The five record arrays through which scanpy's own functions show our results."""

import numpy as np
import pandas as pd

from omicsfdr._store._analysis import Analysis
from omicsfdr.stats._numerics._arrays import FloatArray
from omicsfdr.stats._numerics._rates import step_up
from omicsfdr.stats._numerics._tails import p_to_z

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
    for position, group in enumerate(analysis.groups):
        is_used = analysis.is_used(position)
        columns = {k: np.where(is_used, v, np.nan) for k, v in analysis.columns(position).items()}
        if "qvalue" not in columns:
            columns["qvalue"] = step_up(columns["pvalue"])
        shown = _shown({name: values[genes] for name, values in columns.items()})
        order = np.lexsort([-shown.pop("z"), -shown["scores"]])
        for name, values in {"names": gene_names, **shown}.items():
            view[name][group] = values[order]
    return view


def _shown(columns: dict[str, FloatArray]) -> dict[str, FloatArray]:
    def first_of(*names: str, missing: float) -> FloatArray:
        values = next(
            (columns[name] for name in names if name in columns), np.nan * columns["pvalue"]
        )
        return np.where(np.isnan(values), missing, values)

    z = first_of("z", missing=0) if "z" in columns else p_to_z(first_of("pvalue", missing=1))
    shrunk, effect = first_of("lfc", "z_shrunk", missing=0), first_of("lfc", "lfc_raw", missing=0)
    evidence = p_to_z(first_of("lfsr_beyond", "lfsr", "lfdr", "qvalue", missing=1))
    # Where the rate underflows, z goes on; and where z came from a p of 0, the effect breaks ties.
    beyond = np.maximum(np.abs(z), _UNDERFLOW) + (np.abs(z) + np.abs(effect)) / 1000
    if "lfsr_beyond" in columns:  # There the larger effect is the further beyond the threshold.
        beyond = _UNDERFLOW + np.abs(effect)
    return {
        "z": z,
        # A prior with no signal shrinks every effect to 0, which leaves z to give the direction.
        "scores": np.sign(np.where(shrunk == 0, z, shrunk))
        * np.where(evidence < _UNDERFLOW, evidence, beyond),
        "logfoldchanges": effect,
        "pvals": first_of("pvalue", missing=1),
        "pvals_adj": first_of("svalue_beyond", "svalue", "qvalue", missing=1),
    }
