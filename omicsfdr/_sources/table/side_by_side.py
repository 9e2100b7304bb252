"""Take apart a table that has several contrasts side by side, each in columns of its own."""

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import pandas as pd

from omicsfdr._sources.table.headings import holds_results, is_enough, layout_of, roles_in
from omicsfdr._sources.table.layouts import GENE_COLUMNS, RESULT_ROLES, ROLES, names_for, simplified

_RESULTS = names_for(*RESULT_ROLES)
_KNOWN = names_for(*ROLES, "others", "genes") | {*map(simplified, GENE_COLUMNS.split()), "status"}
_WORD = re.compile(r"[^\W_]+")
# No heading of a result has more, and the search is quadratic in them.
_MOST_WORDS = 30
# How pandas and R (".1"), and readr ("...5"), make repeated headings unique.
_MADE_UNIQUE = re.compile(r"(.+?)(\.\.\.|\.)\d+")
_JOINERS = " _.|:-/"


@dataclass(frozen=True)
class Block:
    """One contrast's columns: the name that each would have alone, and its place in the table."""

    label: str
    own: dict[str, int]
    # The annotation that all contrasts share.
    shared: dict[str, int]
    has_suffix: bool = False

    @property
    def places(self) -> dict[str, int]:
        return self.own | {name: at for name, at in self.shared.items() if name not in self.own}

    def view(self, table: pd.DataFrame, rows: int = 20) -> pd.DataFrame:
        """The top of the table as it would be with this contrast alone."""
        return under_headings(table.head(rows), self.places)

    def roles(self, table: pd.DataFrame) -> dict[str, int]:
        view = self.view(table)
        found = roles_in(view, layout_of(view, has_suffix=self.has_suffix))
        return {role: self.places[str(name)] for role, name in found.items()}


def under_headings(table: pd.DataFrame, places: dict[str, int]) -> pd.DataFrame:
    """The columns in these places, under these names."""
    return table.iloc[:, list(places.values())].set_axis(list(places), axis="columns")


def side_by_side(table: pd.DataFrame, named: Collection[str] = ()) -> list[Block]:
    """The contrasts that repeated headings, or a prefix or suffix, tell apart; if there are any.

    `named` are headings of results that the user gave.
    """
    blocks = _repeated(table, named) or _affixed(table)
    # A second copy of the same p-values comes with other estimates of one contrast: shrunk ones.
    distinct: list[Block] = []
    seen: list[pd.Series] = []
    for block in blocks:
        if (place := block.roles(table).get("pvalue")) is not None:
            is_unlabelled = blocks[0].label == "1"
            if is_unlabelled and any(table.iloc[:, place].equals(other) for other in seen):
                continue
            seen.append(table.iloc[:, place])
        distinct.append(block)
    if len({block.label for block in distinct}) < len(distinct):
        return [replace(one, label=f"{one.label} {at}") for at, one in enumerate(distinct, 1)]
    return distinct


def _repeated(table: pd.DataFrame, named: Collection[str]) -> list[Block]:
    """The contrasts, numbered from 1, of a table that has each heading several times."""
    headings = list(map(str, table.columns))
    names = [
        found[1]
        if (found := _MADE_UNIQUE.fullmatch(name)) and (found[2] == "..." or found[1] in headings)
        else name
        for name in headings
    ]
    counts = Counter(names)
    first = {name: names.index(name) for name in counts}
    if len(first) == len(names):
        return []
    roles = Block("", first, {}).roles(table)
    essential = roles.keys() & {"effect", "z", "pvalue" if "pvalue" in roles else "se"}
    anchors = set(named) or {names[roles[role]] for role in essential}
    if len(repeats := {counts[name] for name in anchors}) != 1 or (count := repeats.pop()) < 2:
        return []

    places = {name: [at for at, one in enumerate(names) if one == name] for name in counts}
    in_each = [name for name in counts if counts[name] == count]
    ends = [max(places[name][number] for name in in_each) for number in range(count)]
    own = [{name: places[name][number] for name in in_each} for number in range(count)]
    # Any other column goes with the contrast among whose columns it stands.
    for place, name in enumerate(names):
        own[min(bisect_left(ends, place), count - 1)].setdefault(name, place)
    shared = {name: at for name, at in first.items() if simplified(name) not in _RESULTS}
    return [Block(str(number), columns, shared) for number, columns in enumerate(own, 1)]


def _affixed(table: pd.DataFrame) -> list[Block]:
    """The contrasts whose headings share a prefix or suffix, as "B_logFC" and "B_PValue" do."""
    by_affix: dict[tuple[str, str], dict[str, int]] = {}
    for place, heading in enumerate(table.columns):
        # pd.concat with keys gives headings of two levels.
        text = " ".join(map(str, heading)) if isinstance(heading, tuple) else str(heading)
        for prefix, name, suffix in _parts(text):
            by_affix.setdefault((prefix, suffix), {}).setdefault(name, place)
    bare = by_affix.pop(("", ""), {})

    # nebula and ANCOM-BC2 put a coefficient's name after common headings, as anyone might.
    headings = set(map(simplified, table.columns))
    is_a_model = any("intercept" in one for one in headings) or "taxon" in headings
    is_a_model |= (
        {"gene", "geneid"} <= headings and "gene_id" in table and _are_numbers(table["gene_id"])
    )
    # "ctl_avg_logFC" can be taken apart in two ways, of which the one that explains more is right.
    found: dict[tuple[str, str], Block] = {}
    taken: set[int] = set()
    for affix in sorted(by_affix, key=lambda one: (-len(by_affix[one]), len("".join(one)))):
        if len(own := by_affix[affix]) < 2 or not taken.isdisjoint(own.values()):
            continue
        is_suffixed = all(f"{name}_" in str(table.columns[at]) for name, at in own.items())
        block = Block("", own, {}, has_suffix=is_suffixed and bool(affix[1]) and is_a_model)
        roles = block.roles(table)
        if is_enough(roles) and len(roles) > 1 and roles.keys() & {"effect", "z"}:
            found[affix] = block
            taken |= {*own.values()}

    shared = {
        str(name): place
        for place, name in reversed(list(enumerate(table.columns)))
        if place not in taken and simplified(name) not in _RESULTS
    }
    labels = _labels(list(found))
    blocks = [
        replace(block, label=label, shared=shared)
        for label, block in zip(labels, found.values(), strict=True)
        if simplified(label) != "intercept"
    ]
    blocks.sort(key=lambda block: min(block.own.values()))
    if not holds_results(table):
        return blocks
    # Beside a contrast with plain headings, only another from the same tool is a contrast too.
    base = Block("1", bare, shared)
    others = [block for block in blocks if _are_of_one_tool(base, block, table)]
    return [base, *others] if others else []


def _are_numbers(column: pd.Series | pd.DataFrame) -> bool:
    return all(str(one).isdecimal() for one in column.head(20).to_numpy().ravel())


def _are_of_one_tool(base: Block, other: Block, table: pd.DataFrame) -> bool:
    is_alike = layout_of(base.view(table)) == layout_of(other.view(table))
    roles = base.roles(table).keys() & other.roles(table).keys()
    return is_alike and "pvalue" in roles and not roles.isdisjoint({"effect", "z"})


def _parts(heading: str) -> Iterator[tuple[str, str, str]]:
    """Each way to read the heading as a prefix, a name that some tool uses, and a suffix."""
    words = list(_WORD.finditer(heading))[:_MOST_WORDS]
    for first, last in combinations_with_replacement(words, 2):
        if simplified(name := heading[first.start() : last.end()]) in _KNOWN:
            yield _bare(heading[: first.start()]), name, _bare(heading[last.end() :])


def _bare(affix: str) -> str:
    affix = affix.lstrip(_JOINERS + ")]").rstrip(_JOINERS + "([")
    return affix[1:-1] if affix[:1] + affix[-1:] in ("()", "[]") else affix


def _labels(affixes: list[tuple[str, str]]) -> list[str]:
    """A prefix that all share, as Perseus's "N:", is no part of any contrast's name."""
    if len({prefix for prefix, _ in affixes}) == 1 and all(suffix for _, suffix in affixes):
        return [suffix for _, suffix in affixes]
    return [" ".join(affix).strip() for affix in affixes]
