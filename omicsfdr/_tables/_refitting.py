"""Recover the analysis behind a table that `fit_table` returned."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from omicsfdr import _store
from omicsfdr._errors import InputError
from omicsfdr._json import from_json
from omicsfdr._methods import METHODS
from omicsfdr._notices import warn
from omicsfdr._tables._fitting import analyse_table
from omicsfdr._wording import listing
from omicsfdr.effects.tables._headings import as_numbers, single
from omicsfdr.io._table import Table

# Loose enough for a table that was saved with a few digits.
_agree = partial(np.allclose, rtol=1e-2, atol=1e-3, equal_nan=True)


def analysis_behind(table: pd.DataFrame, key: str, options: dict[str, Any]) -> _store.Analysis:
    """Fit again with the options that the table records, and check that its columns come back."""
    calls = table.attrs.get("omicsfdr", {}).get("calls", {})
    if isinstance(key, _store.DefaultKey) and len(calls) == 1:
        key = next(iter(calls))
    key = str(key)
    same_method = [name for name, call in calls.items() if call["method"] == key]
    prefix = options.get("key_added") or (key if key in calls else next(iter(same_method), key))
    recorded = {"method": key, **calls.get(prefix, {})}
    if prefix in calls and hasattr(METHODS[recorded["method"]].options, "alpha"):
        recorded.setdefault("alpha", 0.0)  # A record without it is from when that was the default.
    for name in ("prior", "patterns", "correlation"):
        if str(recorded.get(name)).startswith("{"):
            recorded[name] = from_json(recorded[name], METHODS[recorded["method"]].model_types)
    named = recorded.get("covariates")
    is_formula = isinstance(named, str) and named not in (*table.columns, "mean_expression")
    if is_formula and "covariates" not in options:
        # A record can come from somebody's file, and a formula is run as code.
        raise InputError(f"The table was fitted with covariates={named!r}. Pass that again.")
    if isinstance(named, str):
        recorded["covariates"] = [named]  # In a list it is a name, even if its column is dropped.
    unfitted = table.drop(columns=[name for name in table if str(name).startswith(f"{prefix}_")])
    arguments: dict[str, Any] = recorded | {"key_added": prefix} | options
    extended, analysis = analyse_table(Table(values=unfitted), **arguments)
    fitted = extended.values

    shared = [
        name for name in fitted.select_dtypes(float) if name in table and name not in unfitted
    ]
    if other := [n for n in shared if not _agree(as_numbers(single(table, n)), fitted[n])]:
        if not options:
            raise InputError(
                f"The table's {listing(other)} came from other options or rows than it records. "
                "Pass the options that it was fitted with, or drop those columns for a new fit."
            )
        warn(
            "other fit",
            "These options give other {names} than the table has.",
            names=listing(other),
        )
    return analysis
