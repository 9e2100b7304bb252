"""The mathematics: arrays in, frozen results out."""

from omicsfdr.stats._ash import ash
from omicsfdr.stats._priors import Prior
from omicsfdr.stats._shrinkage import AshResult

__all__ = ["AshResult", "Prior", "ash"]
