"""Each method as one descriptor, which is all that the rest of the package knows of it."""

from omicsfdr._fit import ash, cash, locfdr, mash, qvalue
from omicsfdr._model.analysis import AnyMethod

METHODS: dict[str, AnyMethod] = {
    one.name: one for one in (ash.ASH, cash.CASH, mash.MASH, locfdr.LOCFDR, qvalue.QVALUE)
}
