"""Tools that fit a method to each group of an AnnData, and store the results in it."""

from omicsfdr.tl._ash import ash
from omicsfdr.tl._contrast import contrast

__all__ = ["ash", "contrast"]
