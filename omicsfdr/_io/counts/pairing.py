"""Pair each row of a sample sheet with its place in a count table: by name, never by position."""

import re
import shlex
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import pandas as pd

from omicsfdr._io.counts.names import Match, TableNames
from omicsfdr._model.contrasts import is_summary_row
from omicsfdr._utils.messages import Message, inform, input_error, listing, warn

# nf-core's sheets have a row for each lane, and those differ only in these.
_OF_A_LANE = re.compile(r"(?i)fastq.*|lane")
_MOST_SHOWN = 3


@dataclass(frozen=True)
class Pairing:
    """The matches of one column of the sheet, by row."""

    column: str
    names: pd.Series
    table: TableNames
    matches: Mapping[int, Match]

    @property
    def count(self) -> int:
        """How many distinct names are matched."""
        return len({self.table.names[match.places[0]] for match in self.matches.values()})

    @property
    def is_row_number(self) -> bool:
        numbers = [[str(at + first) for at in range(len(self.names))] for first in (0, 1)]
        return not self.column and list(self.names) in numbers

    def contradicts(self, other: "Pairing") -> bool:
        shared = self.matches.keys() & other.matches.keys()
        return any(self.matches[row].places != other.matches[row].places for row in shared)


def naming_columns(sheet: pd.DataFrame) -> list[str]:
    """Those that tell most samples apart, and so may hold their names."""
    samples = len(
        sheet[[name for name in sheet if not _OF_A_LANE.fullmatch(name)]].drop_duplicates()
    )
    return [name for name in sheet if 2 * sheet[name].nunique() > samples] or list(sheet)


def best_pairings(sheet: pd.DataFrame, table: TableNames) -> list[Pairing]:
    """Those of the columns of text that match the most names, the most exact first."""
    pairings = []
    for column, names in sheet.items():
        found = {name: table.find(name) for name in names.unique()}
        matches = {row: match for row, name in names.items() if (match := found[name])}
        pairings.append(Pairing(str(column), names, table, matches))
    most = max((one.count, not one.is_row_number) for one in pairings)
    best = [one for one in pairings if (one.count, not one.is_row_number) == most]
    return sorted(best, key=lambda one: sum(bool(m.difference) for m in one.matches.values()))


def only_pairing(pairings: list[Pairing]) -> Pairing:
    """Refuse a choice between columns that would pair the samples differently."""
    first, *others = pairings
    if rivals := [one.column for one in others if one.contradicts(first)]:
        raise input_error(
            "The sample sheet's columns {names} each name its samples, but in different orders. "
            "Say which holds their names, with `sample_column`.",
            names=listing([first.column, *rivals]),
        )
    return first


def paired_places(
    pairing: Pairing,
    sheet: pd.DataFrame,
    is_wanted: pd.Series,
    exclude: Collection[str],
    possible: Collection[int],
) -> dict[int, int]:
    """Each wanted row's place in the table. `possible` has the places that look like samples."""
    names, table = pairing.names, pairing.table.names
    aliases = {row: {table[at] for at in match.places} for row, match in pairing.matches.items()}
    if unknown := sorted(set(exclude) - {*names, *table}):
        raise input_error(
            "`exclude` names {unknown}, which neither file has. The samples are {names}.",
            unknown=listing(unknown),
            names=listing(names, 20),
        )
    is_out = [
        name in exclude or aliases.get(row, {name}) <= {*exclude} for row, name in names.items()
    ]
    rows = _without_repeats(sheet[is_wanted & ~pd.Series(is_out, names.index)], names)
    places = {
        row: [at for at in pairing.matches[row].places if table[at] not in exclude]
        for row in rows
        if row in pairing.matches
    }
    _refuse_ambiguity(pairing, places, exclude)
    taken = {at for match in pairing.matches.values() for at in match.places}
    unlisted = pd.Index([table[at] for at in possible if at not in taken], dtype=object)
    unlisted = unlisted[~is_summary_row(unlisted) & ~unlisted.isin(list(exclude))]
    _name_unmatched([names[row] for row in rows if row not in places], list(unlisted))
    _say_how_matched(pairing, places)
    return {row: own[0] for row, own in places.items()}


def _without_repeats(sheet: pd.DataFrame, names: pd.Series) -> list[int]:
    names = names[sheet.index]
    if not (is_repeated := names.duplicated() & (names != "")).any():
        return list(sheet.index)
    facts = [name for name in sheet if name and not _OF_A_LANE.fullmatch(name)]
    if (differs := is_repeated & ~sheet[facts].assign(**{"": names}).duplicated()).any():
        raise input_error(
            "The sample sheet lists {names} more than once, and differently. Give each sample one "
            "row, or leave it out with `exclude`.",
            names=listing(names[differs].unique()),
        )
    (warn if sheet.filter(regex=_OF_A_LANE).empty else inform)(
        "repeated samples",
        "The sample sheet lists {names} more than once, with the same description. Each was used "
        "once.",
        names=listing(names[is_repeated].unique()),
    )
    return list(sheet.index[~is_repeated])


def _refuse_ambiguity(
    pairing: Pairing, places: Mapping[int, list[int]], exclude: Collection[str]
) -> None:
    names, table = pairing.names, pairing.table.names
    claims = defaultdict(set)
    for row, match in pairing.matches.items():
        for place in match.places if names[row] not in exclude else ():
            claims[place].add(names[row])
    for row, own in places.items():
        if len(own) > 1:
            is_twice = len({table[at] for at in own}) == 1
            raise input_error(
                "It has the sample {name!r} more than once. Rename or remove all but one, or leave "
                "it out with `exclude`."
                if is_twice
                else "The sheet's sample {name!r} could be any of {found}. Write the name as the "
                "table has it, or leave the others out with `exclude`.",
                name=names[row],
                found=listing(table[at] for at in own),
            )
        if len(claims[own[0]]) > 1:
            raise input_error(
                "Its sample {name!r} could be any of the sheet's {found}. Write the names alike in "
                "both files.",
                name=table[own[0]],
                found=listing(sorted(claims[own[0]])),
            )


def _name_unmatched(absent: list[str], unlisted: list[str]) -> None:
    facts = {"absent": listing(absent, 20), "unlisted": listing(unlisted, 20)}
    if absent and unlisted:
        raise input_error(
            "It lacks the sheet's {absent}, and has {unlisted}, which the sheet lacks. If those "
            "are the same samples, write them alike. If not, leave the first out with {remedy}.",
            remedy=Message(
                "`exclude={names}|{flags}`",
                names=absent[:20],
                flags=" ".join(f"--exclude {shlex.quote(one)}" for one in absent[:20]),
            ),
            **facts,
        )
    if absent:
        warn(
            "not in the table",
            "The count table lacks the sheet's {absent}, which was left out. `exclude` says that "
            "this is meant.",
            **facts,
        )
    if unlisted:
        warn(
            "not in the sheet",
            "The sample sheet lacks the table's {unlisted}, which was left out. `exclude` says "
            "that this is meant.",
            **facts,
        )


def _say_how_matched(pairing: Pairing, places: Mapping[int, list[int]]) -> None:
    pairs = defaultdict(list)
    for row, (place,) in places.items():
        shown = f"{pairing.table.names[place]!r} is {pairing.names[row]!r}"
        pairs[pairing.matches[row].difference].append(shown)
    for difference, own in pairs.items():
        if difference:
            inform(
                "inexact names",
                "{count:,} of the table's samples were matched with the sheet's {how}: "
                "{pairs}{more}.",
                count=len(own),
                how=difference,
                pairs=", ".join(own[:_MOST_SHOWN]),
                more=", and so on" * (len(own) > _MOST_SHOWN),
            )
