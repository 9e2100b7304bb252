"""The one error and the one warning that users need to catch."""


class InputError(ValueError):
    """The input can't give a sound result. The message names the cause and the remedy."""

    __module__ = "omicsfdr"


class OmicsFDRWarning(UserWarning):
    """A result was computed, but there is a reason to doubt it."""

    __module__ = "omicsfdr"
