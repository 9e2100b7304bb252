"""The samples behind a report: their values, and an ordinary PCA of them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from omicsfdr._model.analysis import View
from omicsfdr._report.account import Account
from omicsfdr._sources.matrix.sample_values import sample_values
from omicsfdr._utils.messages import InputError, gather
from omicsfdr.stats._numerics.arrays import FloatArray

# As in DESeq2's plot, which readers will compare with.
_MOST_VARIABLE = 500
# Without so many counts added, the most variable genes would be those with the fewest.
_DAMPING = 10


def values_of(account: Account, views: Sequence[View]) -> Iterator[pd.DataFrame | None]:
    """Each group's samples × genes: all, from the object; or else the few that were stored."""
    groups, done = [view.contrast.group for view in views], 0
    if account.adata is not None and all(group.samples for group in groups):
        found = sample_values(account.adata, account.analysis.contrasts.origin, groups)
        with suppress(InputError):
            while done < len(groups):
                with gather():
                    values = next(found)
                done += 1
                yield values
    for table in (group.samples for group in groups[done:]):
        yield table and pd.DataFrame(table.values, columns=list(table.genes))


@dataclass(frozen=True)
class SampleSet:
    """The samples of all comparisons within one level of the split."""

    level: str
    # A row for each: `sample`, `condition`, `cells`, `depth`, `detected`, `flag`; any `PC1`, `PC2`.
    table: pd.DataFrame
    # Those components' shares of the variance, and how many genes they were found in.
    shares: FloatArray
    genes: int


class SampleSets:
    """Gathers the groups' samples. One that several compare is taken once."""

    def __init__(self) -> None:
        self._rows: dict[tuple[str, str], dict[tuple[str, str, float], dict[str, object]]] = {}
        self._values: dict[tuple[str, str], list[pd.DataFrame]] = {}

    def add(self, view: View, values: pd.DataFrame | None) -> None:
        if (table := view.contrast.group.samples) is None or values is None:
            return
        origin = view.analysis.contrasts.origin
        key = table.level or "", origin.design_of(view.contrast.group)["groupby"]
        rows, is_whole = self._rows.setdefault(key, {}), values.shape[1] > len(table.genes)
        detected = (
            values.count(axis=1) if is_whole and origin.scale == "log" else table.depth * np.nan
        )
        numbers = {"cells": table.cells, "depth": table.depth, "detected": np.asarray(detected)}
        added = []
        for at, (name, condition) in enumerate(zip(table.names, table.conditions, strict=True)):
            sample = name, condition, table.tested[at] * origin.continuous
            if sample not in rows:
                rows[sample] = {"sample": name, "condition": condition, "flag": ""}
                rows[sample] |= {column: own[at] for column, own in numbers.items()}
                added.append(at)
            rows[sample]["flag"] = rows[sample]["flag"] or table.flags[at]
        tested = values.columns.isin(view.genes["gene"]) & is_whole
        if origin.scale != "log":
            values = np.log2(2**values + 1e6 * _DAMPING / np.median(table.sizes))
        self._values.setdefault(key, []).append(values.iloc[added].loc[:, tested].astype("float32"))

    def __iter__(self) -> Iterator[SampleSet]:
        has_several = len({column for _, column in self._rows}) > 1
        for (level, column), rows in self._rows.items():
            table = pd.DataFrame(rows.values())
            values = pd.concat(self._values[level, column], join="inner").dropna(axis="columns")
            values = values[values.var().nlargest(_MOST_VARIABLE).index].to_numpy(float)
            shares = np.zeros(0)
            if min(values.shape) > 2 and np.ptp(values, axis=0).any():
                left, sizes, _ = np.linalg.svd(values - values.mean(axis=0), full_matrices=False)
                # A component has no sign of its own.
                table[["PC1", "PC2"]] = left[:, :2] * np.copysign(sizes[:2], left[0, :2])
                shares = sizes[:2] ** 2 / np.sum(sizes**2)
            name = ", ".join(filter(None, [level, f"by {column}" * has_several]))
            yield SampleSet(name, table, shares, values.shape[1])
