"""Warnings and log lines, which a caller can gather so as to raise each once and store it."""

import inspect
import logging
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace

from omicsfdr._errors import OmicsFDRWarning


@dataclass(frozen=True)
class Notice:
    """Something the user should hear. Notices of one `topic` differ only in their figures."""

    topic: str
    text: str
    is_warning: bool
    group: str | None = None
    # An earlier step raised it already, so it is only to be stored.
    is_old: bool = False


class _UnlessConfigured(logging.Handler):
    """Show our lines in a plain notebook, and step aside once logging has been set up."""

    def emit(self, record: logging.LogRecord) -> None:
        if not logging.getLogger().handlers:
            print(f"omicsfdr: {record.getMessage()}", file=sys.stderr)


logger = logging.getLogger("omicsfdr")
logger.addHandler(_UnlessConfigured())
if logger.level == logging.NOTSET:
    logger.setLevel(logging.INFO)

# `warnings.catch_warnings` is process-wide, so it would mix up fits that run in threads.
_gathered: ContextVar[list[Notice] | None] = ContextVar("notices", default=None)


def warn(topic: str, text: str) -> None:
    """Report a reason to doubt the result."""
    announce([Notice(topic, text, is_warning=True)])


def inform(topic: str, text: str) -> None:
    """Report what was done."""
    announce([Notice(topic, text, is_warning=False)])


def announce(notices: Iterable[Notice]) -> None:
    """Pass notices to whoever is gathering them, or else to the user."""
    gathered = _gathered.get()
    for notice in notices:
        if gathered is not None:
            gathered.append(notice)
        elif notice.is_warning:
            warnings.warn(notice.text, OmicsFDRWarning, stacklevel=_depth_of_caller())
        else:
            logger.info(notice.text)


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


def merge(notices: Iterable[Notice]) -> list[Notice]:
    """Leave one notice for each topic, which names the groups that it concerns."""
    by_topic: dict[tuple[str, bool], list[Notice]] = {}
    for notice in notices:
        by_topic.setdefault((notice.topic, notice.is_warning), []).append(notice)
    merged = []
    for first, *others in by_topic.values():
        text = first.text if first.group is None else f"Group {first.group!r}: {first.text}"
        groups = dict.fromkeys(n.group for n in others if n.group not in (None, first.group))
        if groups:
            text += f" Likewise for {listing(groups)}."
        merged.append(replace(first, text=text, group=None))
    return merged


def as_names(given: object) -> list[str]:
    """One name or several, as text and without repeats. A group labelled 1 is the group "1"."""
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return list(dict.fromkeys(map(str, several)))


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote the first few names for a message, and count the rest."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest or "none"


def _depth_of_caller() -> int:
    """The `stacklevel` of the first frame outside this package, so a warning shows their line."""
    frame, depth = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith(("omicsfdr.", "contextlib")):
        frame, depth = frame.f_back, depth + 1
    return depth
