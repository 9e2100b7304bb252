"""Plots of stored results, with a panel for each group."""

from omicsfdr.pl._decorrelation import decorrelation
from omicsfdr.pl._effects import intervals, ma, shrinkage, volcano
from omicsfdr.pl._expression import dotplot, samples
from omicsfdr.pl._gene_sets import gene_sets
from omicsfdr.pl._groups import across_groups, heatmap, sharing
from omicsfdr.pl._histograms import pi0, prior, pvalues, zscores
from omicsfdr.pl._power import compare, power

__all__ = [
    "across_groups",
    "compare",
    "decorrelation",
    "dotplot",
    "gene_sets",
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
