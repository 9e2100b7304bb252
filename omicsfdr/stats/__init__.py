"""The mathematics: arrays in, frozen results out."""

from typing import TYPE_CHECKING

from omicsfdr._lazy import loader

if TYPE_CHECKING:
    from omicsfdr.stats._ash._fit import ash
    from omicsfdr.stats._ash._priors import Prior
    from omicsfdr.stats._ash._result import AshResult
    from omicsfdr.stats._cash._fit import CashResult, cash, ecn
    from omicsfdr.stats._cash._noise import Noise
    from omicsfdr.stats._locfdr._fit import locfdr
    from omicsfdr.stats._locfdr._result import LocfdrResult
    from omicsfdr.stats._mash._fit import mash
    from omicsfdr.stats._mash._result import MashResult
    from omicsfdr.stats._qvalue._fit import QvalueResult, qvalue
    from omicsfdr.stats._qvalue._pi0 import Pi0Result, pi0
    from omicsfdr.stats._qvalue._pi0_model import Pi0Model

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
_HOMES = {
    "ash": "_ash._fit",
    "Prior": "_ash._priors",
    "AshResult": "_ash._result",
    "CashResult": "_cash._fit",
    "cash": "_cash._fit",
    "ecn": "_cash._fit",
    "Noise": "_cash._noise",
    "locfdr": "_locfdr._fit",
    "LocfdrResult": "_locfdr._result",
    "mash": "_mash._fit",
    "MashResult": "_mash._result",
    "QvalueResult": "_qvalue._fit",
    "qvalue": "_qvalue._fit",
    "Pi0Result": "_qvalue._pi0",
    "pi0": "_qvalue._pi0",
    "Pi0Model": "_qvalue._pi0_model",
}
__getattr__ = loader(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
