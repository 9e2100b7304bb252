"""Match a sample sheet's names with a count table's, as tools have changed them."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

# What aligners, counters and their pipelines add to a sample's name.
_ENDING = re.compile(
    r"(?i)([._-]?Aligned(?=[._])|[._-]?ReadsPerGene)?([._-](aligned|sortedByCoord|sorted|sort|out|"
    r"markdup|dedup|rmdup|umi|filtered|trimmed|unique|star|hisat2|genome|htseq|counts?|genes))*"
    r"\.(bam|sam|cram|tab|txt|tsv|counts?|results|sf|f(ast)?q)(\.gz)?$"
)
# Files that are named alike for all samples, each in its sample's folder.
_ANY_SAMPLES = ("", "accepted_hits", "quant", "abundance")
_ILLUMINA = re.compile(r"_S\d+(_L\d{3})?(_R[12])?(_001)?$")


def as_in_r(name: str) -> str:
    """What R's `make.names` makes of it."""
    return ("" if re.match(r"[^\W\d_]|\.(?!\d)", name) else "X") + re.sub(r"[^\w.]", ".", name)


def _stem(name: str) -> str:
    """A file's name without its folders and endings. Any other name stays."""
    if (ending := _ENDING.search(name)) is None:
        return name
    *folders, stem = re.split(r"[/\\]", name[: ending.start()])
    return folders[-1] if folders and stem in _ANY_SAMPLES else stem


def _loose(name: str) -> str:
    """A spreadsheet takes the zeros off a number's front."""
    return str(int(name)) if name.isdecimal() else re.sub(r"[\s_.-]+", "_", name.casefold())


@dataclass(frozen=True)
class Match:
    """The places of the table's names that may be one sample's, and what differs, if anything."""

    places: Sequence[int]
    difference: str


@dataclass(frozen=True)
class TableNames:
    """A table's headings, or one of its columns."""

    names: Sequence[str]

    def find(self, name: str) -> Match | None:
        """By the strictest rule that finds any."""
        stem = _stem(name)
        rules = [
            (lambda: self._exact, [name], ""),
            (lambda: self._exact, [as_in_r(name)], "as R changes names"),
            (lambda: self._in_r, [name], "as R changes names"),
            (
                lambda: self._stems,
                [stem, as_in_r(stem), as_in_r("a" + stem)[1:]],
                "as files' names",
            ),
            (lambda: self._runs, [stem], "as files' names"),
            (
                lambda: self._loose,
                [_loose(stem), _loose(as_in_r(stem))],
                "apart from case, separators or leading zeros",
            ),
        ]
        for index, keys, difference in rules:
            if name and (places := sorted({at for key in keys for at in index().get(key, ())})):
                return Match(places, difference)
        return None

    def _by(self, keys: Callable[[str], Iterable[str]]) -> dict[str, list[int]]:
        index = defaultdict(list)
        for place, name in enumerate(self.names):
            for key in keys(name) if name else ():
                index[key].append(place)
        return index

    @cached_property
    def _exact(self) -> dict[str, list[int]]:
        return self._by(lambda name: [name])

    @cached_property
    def _in_r(self) -> dict[str, list[int]]:
        return self._by(lambda name: [as_in_r(name)])

    @cached_property
    def _stems(self) -> dict[str, list[int]]:
        """R turns a path's slashes into dots, so any start that all files share may be folders."""
        files = {name: stem for name in self.names if (stem := _stem(name)) != name}
        first, last = min(files.values(), default=""), max(files.values(), default="")
        dots = (dot.end() for dot in re.finditer(r"\.", first) if first != last)
        starts = [0, *(end for end in dots if last.startswith(first[:end]))]
        return self._by(lambda n: [files[n][start:] for start in starts] if n in files else [n])

    @cached_property
    def _runs(self) -> dict[str, list[int]]:
        return self._by(lambda name: [_ILLUMINA.sub("", _stem(name))])

    @cached_property
    def _loose(self) -> dict[str, list[int]]:
        return self._by(lambda name: [_loose(_stem(name))])
