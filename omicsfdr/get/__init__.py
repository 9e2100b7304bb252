"""Read stored results as tables and result objects."""

from omicsfdr.get._difference import difference
from omicsfdr.get._matrix import matrix
from omicsfdr.get._results import fit, results
from omicsfdr.get._samples import samples
from omicsfdr.get._sharing import sharing
from omicsfdr.get._summary import summary

__all__ = ["difference", "fit", "matrix", "results", "samples", "sharing", "summary"]
