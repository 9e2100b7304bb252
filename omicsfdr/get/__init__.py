"""Read stored results as tables and result objects."""

from omicsfdr.get._difference import difference
from omicsfdr.get._joint import sharing
from omicsfdr.get._results import fit, matrix, results
from omicsfdr.get._summary import samples, summary

__all__ = ["difference", "fit", "matrix", "results", "samples", "sharing", "summary"]
