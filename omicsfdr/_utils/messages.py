"""Errors, warnings and log lines: how they are worded, gathered, merged and shown."""

import inspect
import logging
import re
import sys
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from numbers import Real
from string import Formatter
from typing import Any, Self


class InputError(ValueError):
    """The input can't give a sound result. The message names the cause and the remedy."""

    __module__ = "omicsfdr"


class OmicsFDRWarning(UserWarning):
    """A result was computed, but there is a reason to doubt it."""

    __module__ = "omicsfdr"


_MARKUP = re.compile(r"`([^`]+)`")


class Message(str):
    """A filled template, in Python's wording, which also knows the command line's.

    Backticks mark what differs there: `force=True` is an argument, and `this|that` gives both
    wordings. Users' text goes in the facts, so it is never taken for either.
    """

    # For Python, and for the command line: words and figures in turn.
    wordings: Sequence[Sequence[str]]

    def __new__(cls, template: str, /, **facts: Any) -> Self:
        for_python = _MARKUP.sub(lambda marked: marked[1].partition("|")[0], template)
        return cls.of(
            _filled(for_python, facts, 0), _filled(_MARKUP.sub(_as_flag, template), facts, 1)
        )

    @classmethod
    def of(cls, *wordings: Sequence[str]) -> Self:
        message = super().__new__(cls, "".join(wordings[0]))
        message.wordings = wordings
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return self.of, tuple(self.wordings)


def _filled(template: str, facts: Mapping[str, Any], wording: int) -> list[str]:
    pieces = [""]
    for words, name, style, conversion in Formatter().parse(template):
        pieces[-1] += words
        fact = "" if name is None else repr(facts[name]) if conversion else facts[name]
        text = format(fact, style or "")
        first, *rest = ("", text, "") if isinstance(fact, Real) else [text]
        if isinstance(fact, Message):
            first, *rest = fact.wordings[wording]
        pieces[-1:] = pieces[-1] + first, *rest
    return pieces


def for_command_line(text: str) -> str:
    """A message with flags in place of arguments. Other text stays as it is."""
    return "".join(text.wordings[1]) if isinstance(text, Message) else text


def input_error(template: str, /, **facts: Any) -> InputError:
    """The error for a `Message`."""
    return InputError(Message(template, **facts))


def _as_flag(marked: re.Match[str]) -> str:
    if "|" in marked[1]:
        return marked[1].partition("|")[2]
    name, _, value = marked[1].partition("=")
    flag = ("--no-" if value == "False" else "--") + name.replace("_", "-")
    return flag if value in ("", "True", "False") else flag + " " + value.strip('"')


def of_group(name: str | None, text: str) -> str:
    """The text, with the name of the group that it concerns, if any."""
    return text if name is None else Message("Group {name!r}: {text}", name=name, text=text)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote the first few names for a message, and count the rest."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest or "none"


# Beyond so many messages of a kind, their numbers become ranges; and then the rest are only named.
_MOST_EXACT, _MOST_OF_A_KIND = 3, 8
# A message of more characters than this isn't worth reading twice for its numbers.
_LONG = 200
# A group has one notice of this kind. A fit may restate it, with a count of its own.
VERDICT = "verdict"


@dataclass(frozen=True)
class Notice:
    """Something the user should hear, about one group or, with None, about all."""

    kind: str
    text: Message
    is_warning: bool
    group: str | None = None
    # Stored but not shown, as when `tl.contrast` has said it already.
    is_silent: bool = False


def merge(notices: Iterable[Notice]) -> list[Notice]:
    """Word the notices with their groups' names. Groups share one only if it is true of each."""
    merged: list[Notice] = []
    notices = {
        (VERDICT, one.group) if one.kind == VERDICT else place: one
        for place, one in enumerate(notices)
    }.values()
    for kind in _split(notices, lambda one: (one.kind, one.is_warning, one.group is None)):
        variants = _split(kind, lambda one: tuple(one.text.wordings[0]))
        if len(variants) > (1 if len(kind[0].text) > _LONG else _MOST_EXACT):
            variants = _split(kind, lambda one: tuple(one.text.wordings[0][::2]))
        merged += map(_joined, variants[:_MOST_OF_A_KIND])
        if rest := [one for variant in variants[_MOST_OF_A_KIND:] for one in variant]:
            text = Message(
                "Each has its own message on {kind!r} too. Choose these groups to see them.",
                kind=rest[0].kind,
            )
            merged.append(_joined([replace(one, text=text) for one in rest]))
    return merged


def _split(notices: Iterable[Notice], key: Callable[[Notice], Hashable]) -> list[list[Notice]]:
    parts: dict[Hashable, list[Notice]] = {}
    for notice in notices:
        parts.setdefault(key(notice), []).append(notice)
    return list(parts.values())


def _joined(alike: Sequence[Notice]) -> Notice:
    """One notice for several that differ at most in their numbers, which become ranges."""
    each = zip(*(one.text.wordings for one in alike), strict=True)
    text = Message.of(*(list(map(_range, zip(*pieces, strict=True))) for pieces in each))
    if groups := dict.fromkeys(one.group for one in alike if one.group is not None):
        noun = "Group" if len(groups) == 1 else "Groups"
        text = Message(noun + " {names}: {text}", names=listing(groups), text=text)
    return replace(alike[0], text=text, group=None)


def _range(pieces: Sequence[str]) -> str:
    if len(set(pieces)) == 1:
        return pieces[0]
    low, *_, high = sorted(pieces, key=lambda figure: float(figure.replace(",", "").rstrip("%")))
    return f"{low} to {high}"


class _UnlessConfigured(logging.Handler):
    """Show our lines in a plain notebook, and step aside once logging has been set up."""

    def emit(self, record: logging.LogRecord) -> None:
        if not logging.getLogger().handlers:
            print(f"omicsfdr: {record.getMessage()}", file=sys.stderr)


logger = logging.getLogger("omicsfdr")
logger.addHandler(_UnlessConfigured())
if logger.level == logging.NOTSET:
    logger.setLevel(logging.INFO)


def _show(notice: Notice) -> None:
    """Warn or log."""
    if not notice.is_warning:
        logger.info(str(notice.text))
        return
    frame, depth = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("omicsfdr.", "contextlib")):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(str(notice.text), OmicsFDRWarning, stacklevel=depth)


# `warnings.catch_warnings` is process-wide, so it would mix up fits that run in threads.
_gathered: ContextVar[list[Notice] | None] = ContextVar("notices", default=None)


def warn(kind: str, template: str, /, **facts: Any) -> None:
    """Report a reason to doubt the result. The facts are numbers or text; see `Message`."""
    announce([Notice(kind, Message(template, **facts), is_warning=True)])


def inform(kind: str, template: str, /, **facts: Any) -> None:
    """Report what was done."""
    announce([Notice(kind, Message(template, **facts), is_warning=False)])


def announce(notices: Iterable[Notice]) -> None:
    """Pass notices to whoever is gathering them, or else to the user."""
    if (gathered := _gathered.get()) is not None:
        gathered.extend(notices)
        return
    for notice in merge(notice for notice in notices if not notice.is_silent):
        _show(notice)


@contextmanager
def gather() -> Iterator[list[Notice]]:
    """Hold back the notices of a block, in the list that this yields."""
    gathered: list[Notice] = []
    token = _gathered.set(gathered)
    try:
        yield gathered
    finally:
        _gathered.reset(token)


@contextmanager
def about(group: str | None) -> Iterator[None]:
    """Mark the notices of a block as concerning one group."""
    with gather() as gathered:
        yield
    announce(replace(notice, group=notice.group or group) for notice in gathered)
