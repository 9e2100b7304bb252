"""The mathematics: arrays in, frozen results out."""

from omicsfdr.stats._ash.fit import ash
from omicsfdr.stats._ash.priors import Prior
from omicsfdr.stats._ash.result import AshResult
from omicsfdr.stats._cash.fit import CashResult, cash, ecn
from omicsfdr.stats._cash.noise import Noise
from omicsfdr.stats._locfdr.fit import locfdr
from omicsfdr.stats._locfdr.result import LocfdrResult
from omicsfdr.stats._mash.fit import mash
from omicsfdr.stats._mash.result import MashResult
from omicsfdr.stats._qvalue.fit import QvalueResult, qvalue
from omicsfdr.stats._qvalue.pi0 import Pi0Model, Pi0Result, pi0

__all__ = [
    "AshResult",
    "CashResult",
    "LocfdrResult",
    "MashResult",
    "Noise",
    "Pi0Model",
    "Pi0Result",
    "Prior",
    "QvalueResult",
    "ash",
    "cash",
    "ecn",
    "locfdr",
    "mash",
    "pi0",
    "qvalue",
]
