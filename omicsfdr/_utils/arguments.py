"""Check the options that users pass."""

import math
from collections.abc import Collection, Iterable, Mapping
from inspect import signature
from numbers import Integral, Real
from typing import Any, TypeVar

from omicsfdr._utils.messages import InputError, listing

_Options = TypeVar("_Options")


def as_number(
    value: Any, name: str, low: float = -math.inf, high: float = math.inf, *, strict: bool = False
) -> float:
    """Check that an option is a finite number from `low` to `high`, or `strict`ly between."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (low < number < high if strict else low <= number <= high):
            return number
    limits = [f"{'above' if strict else 'at least'} {low:g}"] * bool(math.isfinite(low))
    limits += [f"{'below' if strict else 'at most'} {high:g}"] * bool(math.isfinite(high))
    raise InputError(
        f"{name} must be a number {' and '.join(limits)}".strip() + f", not {value!r}."
    )


def as_count(value: Any, name: str, low: int, high: float = math.inf) -> int:
    """Check that an option is a whole number from `low` to `high`."""
    if not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    return int(as_number(value, name, low, high))


def check_choice(value: Any, name: str, choices: Collection[str]) -> None:
    """Check that an option is one of a few words."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {listing(choices)}, not {value!r}.")


def as_names(given: object) -> list[str]:
    """One name or several, as text and without repeats. A group labelled 1 is the group "1"."""
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return list(dict.fromkeys(map(str, several)))


def picked(kind: type[_Options], keywords: Mapping[str, Any]) -> _Options:
    """A dataclass of options, from those of the keyword arguments that are its own."""
    return kind(**{name: keywords[name] for name in signature(kind).parameters if name in keywords})
