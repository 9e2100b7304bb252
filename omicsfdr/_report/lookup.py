"""Every gene's results, packed for the page's script. `page.js` unpacks them."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from omicsfdr._model.analysis import View
from omicsfdr._model.contrast import Status
from omicsfdr._report.account import REASONS, Account
from omicsfdr.pl._effects import evidence
from omicsfdr.pl._expression import condition_order, condition_style, sample_places
from omicsfdr.stats._numerics.arrays import FloatArray, restore_rows

_CALLS = ["no", "yes", "up", "down"]
# A number is packed as the three digits that are shown, times 10 to one of so many powers.
_LEAST_POWER, _POWERS = -29, 36
# Genes × groups: with more, only the page's groups are packed; and past this, only the best genes.
_ENOUGH_CELLS, _MOST_CELLS = 400_000, 2_000_000
# What is left of so many bytes, but at least so many, holds the samples' values of the best genes.
_BYTES, _LEAST_BYTES = 7_500_000, 1_500_000
_STEPS = 254


def groups_to_pack(account: Account, shown: Sequence[View], asked: object) -> Sequence[View]:
    """Also the groups that the page has no room for, if they fit."""
    fits = account.analysis.status.size <= _ENOUGH_CELLS
    return account.views() if asked is None and fits else shown


class Lookup:
    """Gathers the groups' numbers."""

    def __init__(self, account: Account, views: Sequence[View]) -> None:
        self._account, self._groups = account, dict[str, dict[str, Any]]()
        analysis, self._order = account.analysis, condition_order(account.analysis)
        best = np.fmin.reduce([view.columns[analysis.local_rate] for view in views])
        self.kept = np.sort(np.argsort(best, kind="stable")[: _MOST_CELLS // len(views)])
        numeric = [name for name in account.headings if name in (*analysis.fields, "bh")]
        room = _BYTES - len(self.kept) * len(views) * (2 * len(numeric) + 3)
        self._bytes, self._numeric = max(room, _LEAST_BYTES) // len(views), numeric

    def add(self, view: View, genes: pd.DataFrame, values: pd.DataFrame | None) -> None:
        """`genes` are the account's, and `values` the samples', as far as they are known."""
        analysis, in_order = view.analysis, genes.sort_index()
        state = np.array(analysis.status[view.position], np.uint8) + len(_CALLS)
        state[view.is_used] = pd.Index(_CALLS).get_indexer(in_order["call"])
        numbers = {name: in_order[name].to_numpy(float) for name in self._numeric}
        numbers["evidence"] = evidence(in_order[analysis.local_rate].to_numpy(float))
        packed = {
            name: _packed(restore_rows(one, view.is_used)[self.kept])
            for name, one in numbers.items()
        }
        own = {"name": view.group, "state": _text(state[self.kept]), "numbers": packed}
        self._groups[view.group] = own | (
            {} if values is None else self._samples(view, genes, values)
        )

    def _samples(self, view: View, genes: pd.DataFrame, values: pd.DataFrame) -> dict[str, Any]:
        table, names = view.contrast.group.samples, view.analysis.genes
        assert table is not None
        status = view.analysis.status[view.position]
        # A gene that wasn't tested may be worth seeing too, above all if only one side has it.
        is_one_sided = np.isin(status, [Status.ONLY_IN_GROUP, Status.ONLY_IN_REFERENCE])
        others = np.flatnonzero(~view.is_used & ~is_one_sided & (status != Status.NO_COUNTS))
        order = np.r_[np.flatnonzero(is_one_sided), genes.index, others]
        is_known = names.isin(values.columns) & ~names.duplicated(keep=False)
        order = order[is_known[order] & np.isin(order, self.kept)]
        chosen = np.sort(order[: self._bytes // (len(values) + 4)])
        logs = values[names[chosen]].to_numpy().T
        low, high = (np.nan_to_num(one.reduce(logs, axis=1)) for one in (np.fmin, np.fmax))
        ends = np.array([np.floor(100 * low), np.ceil(100 * high) + 1]).T
        steps = np.rint(_STEPS * (100 * logs - ends[:, :1]) / np.diff(ends))
        places, conditions = sample_places(view)
        samples: dict[str, Any] = {"names": table.names, "donors": table.donors.tolist()}
        samples |= {"places": places.tolist(), "conditions": conditions.tolist()}
        samples["colours"] = {one: condition_style(one, self._order)[0] for one in conditions}
        return {
            "samples": samples,
            "known": _text(np.packbits(np.isin(self.kept, chosen))),
            "ends": _text(ends.astype("<i2")),
            "steps": _text(np.nan_to_num(steps, nan=_STEPS + 1).astype(np.uint8)),
        }

    def data(self, columns: Sequence[str], unit: str) -> dict[str, Any]:
        """All of it, for a table with these `columns`."""
        account = self._account
        genes = account.analysis.genes[self.kept].astype(str)
        labels = account.labels[self.kept]
        return {
            "columns": list(columns),
            "states": [*_CALLS, *(account.nouns.say(REASONS[status]) for status in Status)],
            "genes": genes.tolist(),
            "labels": []
            if account.symbols.empty
            else np.where(labels == genes, "", labels).tolist(),
            "groups": list(self._groups.values()),
            "noun": account.nouns.row,
            "unit": unit,
        }


def _packed(values: FloatArray) -> str:
    """Two bytes each: 0 for NaN, 1 for 0, 2 for too small, and from 3 on digits, power and sign."""
    size = np.where(np.isfinite(values) & (values != 0), np.abs(values), 1)
    power = np.floor(np.log10(size))
    # Digits that round up to 1000 are 100 at the next power, which is the next code.
    digits = np.rint(100 * (np.maximum(size, 1e-300) / 10 ** np.maximum(power, -300)))
    code = np.minimum((power - _LEAST_POWER) * 900 + digits - 100, 900 * _POWERS - 1)
    cases = [~np.isfinite(values), values == 0, code < 0]
    return _text(np.select(cases, [0, 1, 2], 3 + 2 * code + (values < 0)).astype("<u2"))


def _text(array: np.ndarray) -> str:
    return base64.b64encode(array.tobytes()).decode()
