"""The way back from aligned genes to the rows of the table that they came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from omicsfdr.effects._names import places
from omicsfdr.stats._numerics._arrays import IntArray


@dataclass(frozen=True)
class TableRows:
    """A table, and each group's genes with their rows in it."""

    table: pd.DataFrame
    groups: Mapping[str, tuple[pd.Index, IntArray]]
    # Where contrasts stand side by side and so share rows: the label of each group's columns.
    labels: Mapping[str, str] = field(default_factory=dict)
    # The places of the columns that hold the tool's measurements.
    measured: frozenset[int] = frozenset()
    # The rows of an intercept, which belong to no group.
    no_contrast: IntArray = field(default_factory=lambda: np.zeros(0, np.intp))

    def of(self, group: str, genes: pd.Index) -> IntArray:
        """The row of each of these genes, or −1."""
        own_genes, own_rows = self.groups[group]
        rows = np.full(len(genes), -1)
        rows[places(own_genes, genes)] = own_rows
        return rows
