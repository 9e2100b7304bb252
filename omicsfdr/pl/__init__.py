"""Plots of stored results, with a panel for each group."""

from omicsfdr.pl._across_groups import across_groups
from omicsfdr.pl._decorrelation import decorrelation
from omicsfdr.pl._dotplot import dotplot
from omicsfdr.pl._effects import intervals, ma, shrinkage, volcano
from omicsfdr.pl._heatmap import heatmap
from omicsfdr.pl._histograms import pi0, prior, pvalues, zscores
from omicsfdr.pl._power import compare, power
from omicsfdr.pl._samples import samples
from omicsfdr.pl._sharing import sharing

__all__ = [
    "across_groups",
    "compare",
    "decorrelation",
    "dotplot",
    "heatmap",
    "intervals",
    "ma",
    "pi0",
    "power",
    "prior",
    "pvalues",
    "samples",
    "sharing",
    "shrinkage",
    "volcano",
    "zscores",
]
