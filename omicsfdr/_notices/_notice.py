"""A notice, and how those of many groups become a few that are true of each group named."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real

from omicsfdr._wording import Message, listing

# Beyond so many messages of a kind, their numbers become ranges; and then the rest are only named.
_MOST_EXACT, _MOST_OF_A_KIND = 3, 8
# A message of more characters than this isn't worth reading twice for its numbers.
_LONG = 200
# A group has one notice of this kind. A fit may restate it, with a count of its own.
VERDICT = "verdict"
# Stored with a fit, but of concern only to those who use its q-values.
LOOSE_QVALUES = "low pi0"


@dataclass(frozen=True)
class Notice:
    """Something the user should hear, about one group or, with None, about all."""

    kind: str
    text: Message
    is_warning: bool
    group: str | None = None
    # `tl.contrast` has said it already, so a fit only stores it.
    is_old: bool = False


@dataclass(frozen=True)
class _Range:
    low: float
    high: float

    def __format__(self, style: str) -> str:
        return " to ".join(dict.fromkeys([format(self.low, style), format(self.high, style)]))


def merge(notices: Iterable[Notice]) -> list[Notice]:
    """Word the notices with their groups' names. Groups share one only if it is true of each."""
    merged: list[Notice] = []
    notices = {
        (VERDICT, one.group) if one.kind == VERDICT else place: one
        for place, one in enumerate(notices)
    }.values()
    for kind in _split(notices, lambda one: (one.kind, one.is_warning, one.group is None)):
        variants = _split(kind, lambda one: one.text)
        if len(variants) > (1 if len(kind[0].text) > _LONG else _MOST_EXACT):
            variants = _split(kind, _apart_from_numbers)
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


def _apart_from_numbers(notice: Notice) -> Hashable:
    facts = notice.text.facts.values()
    return notice.text.template, *(None if isinstance(fact, Real) else fact for fact in facts)


def _joined(alike: Sequence[Notice]) -> Notice:
    """One notice for several that differ at most in their numbers, which become ranges."""
    text = alike[0].text
    if any(one.text != text for one in alike):
        numbers = [name for name, fact in text.facts.items() if isinstance(fact, Real)]
        values = {name: [one.text.facts[name] for one in alike] for name in numbers}
        ranges = {name: _Range(min(each), max(each)) for name, each in values.items()}
        text = Message(text.template, **text.facts | ranges)
    if groups := dict.fromkeys(one.group for one in alike if one.group is not None):
        noun = "Group" if len(groups) == 1 else "Groups"
        text = Message(noun + " {names}: {text}", names=listing(groups), text=text)
    return replace(alike[0], text=text, group=None)
