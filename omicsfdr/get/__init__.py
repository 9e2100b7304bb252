"""Read stored results as tables and result objects."""

from omicsfdr.get._difference import difference
from omicsfdr.get._gene_sets import gene_sets
from omicsfdr.get._joint import sharing
from omicsfdr.get._results import fit, matrix, results
from omicsfdr.get._summary import samples, summary

__all__ = ["difference", "fit", "gene_sets", "matrix", "results", "samples", "sharing", "summary"]
