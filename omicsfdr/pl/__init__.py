"""Plots of stored results, with a panel for each group."""

from omicsfdr.pl._effects import intervals, ma, shrinkage, volcano
from omicsfdr.pl._histograms import pi0, prior, pvalues, zscores
from omicsfdr.pl._power import compare, power

__all__ = [
    "compare",
    "intervals",
    "ma",
    "pi0",
    "power",
    "prior",
    "pvalues",
    "shrinkage",
    "volcano",
    "zscores",
]
