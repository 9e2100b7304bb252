"""The mathematics: arrays in, frozen results out."""

from omicsfdr.stats._ash import ash
from omicsfdr.stats._cash import CashResult, cash, ecn
from omicsfdr.stats._locfdr import locfdr
from omicsfdr.stats._locfdr_result import LocfdrResult
from omicsfdr.stats._noise import Noise
from omicsfdr.stats._pi0 import Pi0Result, pi0
from omicsfdr.stats._pi0_model import Pi0Model
from omicsfdr.stats._priors import Prior
from omicsfdr.stats._qvalue import QvalueResult, qvalue
from omicsfdr.stats._shrinkage import AshResult

__all__ = [
    "AshResult",
    "CashResult",
    "LocfdrResult",
    "Noise",
    "Pi0Model",
    "Pi0Result",
    "Prior",
    "QvalueResult",
    "ash",
    "cash",
    "ecn",
    "locfdr",
    "pi0",
    "qvalue",
]
