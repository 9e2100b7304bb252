"""Tools that fit a method to each group of an AnnData, and store the results in it."""

from omicsfdr.tl._contrast import contrast
from omicsfdr.tl._gene_sets import gene_sets
from omicsfdr.tl._methods import ash, cash, diagnose, locfdr, mash, qvalue

__all__ = ["ash", "cash", "contrast", "diagnose", "gene_sets", "locfdr", "mash", "qvalue"]
