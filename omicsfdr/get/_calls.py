"""The one rule for a call, which the summary, the plots and the report all count by."""

from dataclasses import dataclass

import numpy as np

from omicsfdr import _store
from omicsfdr.stats._numerics._arrays import BoolArray, FloatArray


@dataclass(frozen=True)
class Calls:
    """Which of one group's genes are called. With p-values alone, none is up or down."""

    is_called: BoolArray
    is_up: BoolArray
    is_down: BoolArray


def rate_of(analysis: _store.Analysis) -> str:
    """The field to call by. Unlike the q-value, the s-value vouches for the direction too."""
    return next(name for name in ("svalue_beyond", "svalue", "qvalue") if name in analysis.fields)


def threshold_of(analysis: _store.Analysis) -> float | None:
    """The log2 fold change that a call must exceed, if there is one."""
    return analysis.params["lfc_threshold"] if "svalue_beyond" in analysis.fields else None


def rate_name(analysis: _store.Analysis) -> str:
    """The rate, as people write it."""
    return f"{rate_of(analysis)[0]}-value"


def rule_in_words(analysis: _store.Analysis, fdr: float) -> str:
    """The rule for a call, for a sentence."""
    rule = f"{rate_name(analysis)} ≤ {fdr:g}"
    if not (threshold := threshold_of(analysis)):
        return rule
    return f"{rule} for a change of more than {2**threshold:.3g}-fold (|log2 FC| > {threshold:g})"


def short_rule(analysis: _store.Analysis, fdr: float) -> str:
    """The same, for a legend."""
    threshold = threshold_of(analysis)
    return f"{rate_of(analysis)[0]} ≤ {fdr:g}" + (
        f" for over {2**threshold:.3g}-fold" if threshold else ""
    )


def calls_of(analysis: _store.Analysis, position: int, fdr: float) -> Calls:
    """One value for each of the analysis' genes."""
    columns = analysis.columns(position)
    is_called = analysis.is_used(position) & (columns[rate_of(analysis)] <= fdr)
    direction: FloatArray = np.zeros(len(is_called))
    for name in ("z", "z_shrunk", "lfc"):
        if name in columns:
            direction = np.where(np.isnan(columns[name]), direction, columns[name])
    return Calls(is_called, is_called & (direction > 0), is_called & (direction < 0))
