"""Sum the rows of a matrix into the samples of each comparison."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray

from omicsfdr._sources.matrix.grouping import Comparison, Grouping, Untestable
from omicsfdr._sources.matrix.labels import Labels, column_named, obs_column, quantities
from omicsfdr._sources.matrix.matrix import LARGEST_LOG, Matrix, Summation, known_and_missing
from omicsfdr._sources.matrix.options import ContrastOptions
from omicsfdr._utils.messages import InputError, inform, input_error, listing
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, IntArray

# Sums for more levels of the split than fit in this many numbers (256 MB) take another pass.
_MOST_SUMS = 2**25
_MOST_EXCLUDED = 20


@dataclass(frozen=True)
class Variable:
    """A column of `.obs` as a number for each row: itself, or its level's code. NaN is missing."""

    name: str
    values: FloatArray
    is_numeric: bool

    @classmethod
    def of(cls, adata: AnnData, name: str, options: ContrastOptions, rows: BoolArray) -> Self:
        column = obs_column(adata, name, "adjust_for")
        is_numeric = pd.api.types.is_any_real_numeric_dtype(column)
        if name in (options.numeric or ()) and not is_numeric:
            return cls(name, quantities(adata, name, rows), is_numeric=True)
        if name in (options.categorical or ()) or not is_numeric:
            return cls.of_levels(adata, name, "adjust_for")
        values = column.to_numpy(np.float64, na_value=np.nan)
        return cls(name, np.where(np.isfinite(values), values, np.nan), is_numeric=True)

    @classmethod
    def of_levels(cls, adata: AnnData, name: str, argument: str) -> Self:
        codes = Labels.of(adata, name, argument).codes
        return cls(name, np.where(codes < 0, np.nan, codes), is_numeric=False)


@dataclass(frozen=True)
class Nuisance:
    """The columns of `adjust_for` and `paired`. With no `donors`, a sample's name is its donor."""

    adjusters: list[Variable]
    donors: Variable | None
    paired: bool | None

    @classmethod
    def of(cls, adata: AnnData, options: ContrastOptions, rows: BoolArray) -> Self:
        adjusters = [Variable.of(adata, name, options, rows) for name in options.adjust_for or ()]
        paired = options.paired
        if isinstance(paired, str):
            return cls(adjusters, Variable.of_levels(adata, paired, "paired"), None)
        return cls(adjusters, None, None if paired is None else bool(paired))

    @property
    def variables(self) -> list[Variable]:
        """All that must have one value for each sample."""
        return self.adjusters if self.donors is None else [*self.adjusters, self.donors]


@dataclass(frozen=True)
class Pseudobulk:
    """The samples of one comparison. Those of the tested group come first."""

    # Each sample's name, and the code of its donor.
    names: NDArray[np.object_]
    donors: FloatArray | IntArray
    # Samples × genes: summed counts, or mean log values.
    values: FloatArray
    # 1 in the group and 0 elsewhere, or else the number that is tested.
    tested: FloatArray
    conditions: IntArray
    # The sample's side; or −1 if it only informs the variances and the batch terms.
    sides: IntArray
    # One of each sample's rows, and how many cells it has, if that is known.
    first_rows: IntArray
    cells: FloatArray
    # Its counts over all genes, if the matrix holds only some; or else NaN.
    depth: FloatArray

    def only(self, kept: BoolArray | IntArray) -> Self:
        if kept.dtype == bool and kept.all():
            return self
        return type(self)(*(values[kept] for values in vars(self).values()))

    @property
    def is_other(self) -> BoolArray:
        return self.sides < 0

    @property
    def compared(self) -> Self:
        """Without the samples of other groups."""
        return self.only(~self.is_other)


class Aggregation:
    """Sums the matrix for all comparisons at once.

    A unit is the rows that share a sample, a condition and a level of the split. The matrix is
    summed by unit, and each comparison takes some of the units as its samples.
    """

    def __init__(
        self,
        matrix: Matrix,
        grouping: Grouping,
        samples: Labels,
        nuisance: Nuisance,
        cells: FloatArray | None,
        *,
        may_pool: bool,
    ) -> None:
        """`cells` says how many each row stands for. `may_pool` reads all the groups."""
        self.matrix, self.grouping = matrix, grouping
        self.samples, self.nuisance = samples, nuisance
        # The code of each row's donor.
        self.donors = samples.codes if nuisance.donors is None else nuisance.donors.values
        self._form_units(_rows_in_use(grouping, samples))
        for variable in nuisance.variables:
            self._check(variable)
        if may_pool:
            self._add_other_groups()
        self._labels = grouping.codes[self._first_rows]
        self._cells, self._depth = (
            np.full(len(self.unit_sizes), np.nan)
            if one is None
            else np.bincount(self._unit_of_row, one[self._used])
            for one in (cells, matrix.totals)
        )
        # The units whose sums are in memory.
        self._held, self._sums, self._totals = range(0), np.zeros(0), np.zeros(0)

    def pseudobulk(self, comparison: Comparison, others: int | None) -> Pseudobulk:
        """The comparison's samples, and those of so many other conditions, or of all."""
        width, numbers = self.grouping.shape[1], self.grouping.numbers
        side_of = np.full(width, -1)
        for side, conditions in enumerate(comparison.sides):
            side_of[conditions] = side
        units = np.flatnonzero(self._labels // width == comparison.level)
        is_other = side_of[self._labels[units] % width] < 0
        if is_other.all():
            raise Untestable("it has no samples. Check `sample_key` and the labels.")
        if units[0] not in self._held:
            self._read_from(comparison.level)
        units = np.r_[units[~is_other], self._of_largest_conditions(units[is_other], others)]

        conditions, rows = self._labels[units] % width, self._first_rows[units]
        sides = side_of[conditions]
        is_tested = np.append(comparison.is_tested, False)[sides]
        tested = 1.0 * is_tested if numbers is None else numbers[rows]
        order = np.lexsort([self.samples.codes[rows], conditions, -tested, sides < 0])
        units, rows = units[order], rows[order]
        values = self._sums[0, units - self._held.start]
        if self.matrix.scale == "log":
            known = self.unit_sizes[units, None] - self._sums[1, units - self._held.start]
            values /= np.where(known > 0, known, np.nan)
        return Pseudobulk(
            names=np.array(self.samples.names, object)[self.samples.codes[rows]],
            donors=self.donors[rows],
            values=values,
            tested=tested[order],
            conditions=conditions[order],
            sides=sides[order],
            first_rows=rows,
            cells=self._cells[units].astype(float),
            depth=self._depth[units].astype(float),
        )

    def _of_largest_conditions(self, units: IntArray, count: int | None) -> IntArray:
        """Those with the most samples have the most to tell, and of those the deepest."""
        conditions = np.unique(self._labels[units], return_inverse=True)[1]
        depth = np.bincount(conditions, self._totals[units - self._held.start])
        return units[np.isin(conditions, np.lexsort([-depth, -np.bincount(conditions)])[:count])]

    def _form_units(self, rows: IntArray) -> None:
        """Sort these rows into units, which are numbered in order of the level of the split."""
        grouping = self.grouping
        keys: list[np.ndarray] = [grouping.codes, self.samples.codes]
        if grouping.numbers is not None:
            keys.append(grouping.numbers)
        self._used = rows
        self._unit_of_row, first, self.unit_sizes = _distinct([key[rows] for key in keys])
        self._first_rows = rows[first]

    def _add_other_groups(self) -> None:
        """Nobody asked about these, so a sample that the design can't describe is just left out."""
        labelled = np.flatnonzero((self.grouping.codes >= 0) & (self.samples.codes >= 0))
        if len(labelled) == len(self._used):
            return
        self._form_units(labelled)
        is_unfit = np.zeros(len(self.unit_sizes), bool)
        for variable in self.nuisance.variables:
            is_unfit[self._unit_of_row[self._differs_within_unit(variable)]] = True
        if is_unfit.any():
            self._form_units(labelled[~is_unfit[self._unit_of_row]])

    def refuse_per_cell_numbers(self, min_cells: int) -> None:
        """A donor may give samples at several doses, but a number for each cell is no dose."""
        if self.grouping.numbers is None:
            return
        samples = self.samples.codes[self._used]
        pair, first, cells = _distinct([samples, self.grouping.numbers[self._used]])
        is_stray = (np.bincount(samples[first])[samples] > 1) & (cells[pair] < max(min_cells, 2))
        if is_stray.any():
            raise self._varies(self.grouping.tested[0], is_stray)

    def _read_from(self, level: int) -> None:
        """Sum this level of the split, and as many of the next as there is room for."""
        levels = self._labels // self.grouping.shape[1]
        start, least = np.searchsorted(levels, [level, level + 1])
        room = start + _MOST_SUMS // len(self.matrix.genes)
        stop = len(levels) if room >= len(levels) else np.searchsorted(levels, levels[room])
        self._held, self._sums = range(start, max(stop, least)), np.zeros(0)

        labels = np.full(len(self.samples.codes), -1)
        is_held = (self._unit_of_row >= start) & (self._unit_of_row < self._held.stop)
        labels[self._used[is_held]] = self._unit_of_row[is_held] - start
        if self.matrix.scale == "log":
            summation = Summation(labels, len(self._held), _checked_logs, known_and_missing)
        else:
            summation = Summation(labels, len(self._held), self.matrix.without_values.linear)
        self._sums = summation.over(self.matrix.values)
        self._totals = self._sums[0].sum(axis=1)

    def _differs_within_unit(self, variable: Variable) -> BoolArray:
        """For each row in use. A missing value differs from all."""
        return variable.values[self._used] != variable.values[self._first_rows][self._unit_of_row]

    def _check(self, variable: Variable) -> None:
        if len(missing := self._used[np.isnan(variable.values[self._used])]):
            names = self.names_of(missing)
            raise input_error(
                "{column} has missing values, in {samples}. Fill them in, or leave those samples "
                "out with `exclude={names}|{flags}`{more}.",
                column=column_named(variable.name),
                samples=listing(names),
                names=names[:_MOST_EXCLUDED],
                flags=" ".join(f"--exclude {shlex.quote(one)}" for one in names[:_MOST_EXCLUDED]),
                more=" and so on" * (len(names) > _MOST_EXCLUDED),
            )
        if (differs := self._differs_within_unit(variable)).any():
            raise self._varies(variable.name, differs)

    def _varies(self, name: str, among_used: BoolArray) -> InputError:
        return input_error(
            "{column} varies within a sample, in {samples}, but the design needs "
            "one value for each. Give each sample one, such as its mean; or, if a donor gave "
            "several samples, name the samples with `sample_key` and the donors with `paired`.",
            column=column_named(name),
            samples=self.listed(self._used[among_used]),
        )

    def listed(self, rows: IntArray) -> str:
        """The samples that these rows belong to, for a message."""
        return listing(self.names_of(rows))

    def names_of(self, rows: IntArray) -> list[str]:
        return [self.samples.names[code] for code in np.unique(self.samples.codes[rows])]


def _rows_in_use(grouping: Grouping, samples: Labels) -> IntArray:
    is_wanted = np.zeros(np.prod(grouping.shape) + 1, bool)
    for comparison in grouping:
        is_wanted[np.concatenate(grouping.places(comparison))] = True
    is_compared = is_wanted[grouping.codes]
    if unnamed := np.count_nonzero(is_compared & (samples.codes < 0)):
        inform(
            "no sample",
            "{unnamed:,} rows `of adata |`belong to no sample, and were left out.",
            unnamed=unnamed,
        )
    used = np.flatnonzero(is_compared & (samples.codes >= 0))
    if not len(used):
        raise input_error("No row has both a group and a sample. Check `sample_key`.")
    return used


def _distinct(keys: Sequence[np.ndarray]) -> tuple[IntArray, IntArray, IntArray]:
    """Number the keys' combinations in order: each row's number, and each one's first and count."""
    number = pd.DataFrame(dict(enumerate(keys))).groupby([*range(len(keys))]).ngroup().to_numpy()
    _, first, count = np.unique(number, return_index=True, return_counts=True)
    return number, first, count


def _checked_logs(values: FloatArray) -> FloatArray:
    # The log of an undetected 0 is a missing value too.
    values[np.isinf(values)] = np.nan
    if (np.abs(values) > 2 * LARGEST_LOG).any():
        raise input_error(
            '`scale="log"` needs log2 values, but some reach {value:.4g}. Take log2 of the '
            "intensities first, with NaN for those not detected`.|; for a table, --log-offset 0 "
            "does that.`",
            value=np.nanmax(np.abs(values)),
        )
    return values
