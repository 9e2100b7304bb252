"""Gene sets as they were given, and the results of testing them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from omicsfdr._model.contrasts import Contrasts
from omicsfdr._utils.arguments import as_names
from omicsfdr._utils.messages import InputError, Notice, listing
from omicsfdr.stats._numerics.arrays import FloatArray, IntArray

FIELDS = "genes", "lfc", "se", "df", "pvalue", "qvalue"


@dataclass(frozen=True)
class SetList:
    """Sets × the distinct names of their genes, as signed weights."""

    names: pd.Index
    genes: pd.Index
    members: sparse.csr_array


@dataclass(frozen=True)
class SetResults:
    """Each of the `FIELDS` is groups × sets, with NaN for a set that wasn't tested."""

    params: Mapping[str, Any]
    groups: Sequence[str]
    # The sets on the genes of the contrast, each gene's label, and the size of each set as given.
    sets: SetList
    labels: pd.Index
    listed: IntArray
    fields: Mapping[str, FloatArray]
    # Groups × sets × a few positions among the genes, or −1.
    leading: IntArray
    # The `Contrast.digest` of each group that was tested.
    digests: Sequence[str]
    notices: Sequence[Notice]

    def rows_of(self, group: object) -> list[int]:
        """One group, several, or with None all of them."""
        names = self.groups if group is None else as_names(group)
        if unknown := [name for name in names if name not in self.groups]:
            raise InputError(
                f"No group is named {listing(unknown)}. Choose from {listing(self.groups)}."
            )
        return [self.groups.index(name) for name in names]

    def groups_in(self, contrasts: Contrasts) -> list[str]:
        """Its groups that are the very comparisons of these contrasts."""
        theirs = {one.group.name: one.digest for one in contrasts if one.group.name in self.groups}
        pairs = zip(self.groups, self.digests, strict=True)
        return [name for name, digest in pairs if theirs.get(name) == digest]

    def table(self, group: object = None) -> pd.DataFrame:
        """A row for each set in each of these groups, with each group's surest first."""
        return pd.concat(map(self._of_group, self.rows_of(group)), ignore_index=True)

    def _of_group(self, row: int) -> pd.DataFrame:
        own = {name: self.fields[name][row] for name in FIELDS}
        lfc, reach = own["lfc"], special.stdtrit(own["df"], 0.975) * own["se"]
        labels, is_few = self.labels.to_numpy(object), own["genes"] < self.params["min_genes"]
        status = np.where(is_few, "too few genes", "too many genes")
        table = pd.DataFrame(
            {
                "group": self.groups[row],
                "set": self.sets.names.to_numpy(object),
                "genes": own["genes"].astype(int),
                "genes_listed": self.listed,
                "direction": np.select([lfc > 0, lfc < 0], ["up", "down"], "").astype(object),
                "lfc": lfc,
                "se": own["se"],
                "lfc_lower": lfc - reach,
                "lfc_upper": lfc + reach,
                **{name: own[name] for name in ("df", "pvalue", "qvalue")},
                "leading_genes": [", ".join(labels[at[at >= 0]]) for at in self.leading[row]],
                "status": np.where(np.isnan(lfc), status, "ok").astype(object),
            }
        )
        return table.iloc[np.lexsort([-np.abs(lfc), own["pvalue"]])]
