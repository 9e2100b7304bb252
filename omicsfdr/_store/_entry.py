"""An analysis as the arrays and text that h5ad and zarr can hold, and back."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from omicsfdr._json import from_json, to_json
from omicsfdr._methods import METHODS
from omicsfdr._notices import Notice
from omicsfdr._store._analysis import Analysis
from omicsfdr._store._format_1 import input_of_format_1
from omicsfdr.effects._contrast import (
    STATUS_LABELS,
    Group,
    Objection,
    SampleAxes,
    SampleModel,
    SampleTable,
)
from omicsfdr.effects._contrasts import Contrasts, Origin

FORMAT_VERSION = 3
_TYPES = {
    "group": Group,
    "notice": Notice,
    "objection": Objection,
    "origin": Origin,
    "sample axes": SampleAxes,
    "sample model": SampleModel,
    "sample table": SampleTable,
}
_PER_GENE = ("genes", "status", "arrays")


def to_entry(analysis: Analysis) -> dict[str, Any]:
    """Everything but the view for scanpy."""
    contrasts = analysis.contrasts
    params = {**analysis.params, "package": "omicsfdr", "format_version": FORMAT_VERSION}
    facts = {name: getattr(contrasts, name) for name in Contrasts.__dataclass_fields__}
    sizes = {group.name: group.sizes for group in contrasts.groups}
    return {
        # A None would make the whole file unreadable for anndata before 0.12.
        "params": {name: value for name, value in params.items() if value is not None},
        "unset_params": _strings(name for name, value in params.items() if value is None),
        "genes": _strings(analysis.genes),
        "groups": _strings(analysis.groups),
        "grouped": analysis.grouped,
        "fields": dict(analysis.fields),
        "status": analysis.status,
        "status_labels": _strings(STATUS_LABELS),
        "models": _strings(analysis.models or [""] * len(analysis.groups)),
        "sizes": np.array([sizes[name] for name in analysis.groups], np.int64),
        # Users' names can hold characters that a key in a file can't.
        "covariate_names": _strings(analysis.covariates),
        "covariates": {str(i): values for i, values in enumerate(analysis.covariates.values())},
        "covariate_levels": json.dumps(analysis.covariate_levels),
        "warnings": _strings(analysis.said(warnings=True)),
        "notes": _strings(analysis.said(warnings=False)),
        "notices": to_json(analysis.notices, _TYPES),
        "skipped": json.dumps(analysis.skipped),
        "input": {
            "facts": to_json({k: v for k, v in facts.items() if k not in _PER_GENE}, _TYPES),
            "status": contrasts.status,
            "names": _strings(contrasts.arrays),
            # Most are among the fields unchanged, and would double the size of the file.
            "arrays": {k: v for k, v in contrasts.arrays.items() if v is not analysis.fields[k]},
        },
    }


def from_entry(entry: Mapping[str, Any]) -> Analysis:
    """Read an entry of this format, or of an earlier one."""
    params = {name: _from_file(value) for name, value in entry["params"].items()}
    params |= dict.fromkeys(_from_file(entry.get("unset_params", [])))
    genes = pd.Index(np.asarray(entry["genes"], dtype=object), dtype=object)
    codes = np.array([STATUS_LABELS.index(label) for label in entry["status_labels"]], np.int8)
    if params["format_version"] == 1:
        contrasts, notices = input_of_format_1(entry, params, genes)
        params = vars(contrasts.origin) | params
    else:
        stored, notices = entry["input"], from_json(entry["notices"], _TYPES)
        arrays = {str(k): stored["arrays"].get(k, entry["fields"][k]) for k in stored["names"]}
        facts = from_json(stored["facts"], _TYPES)
        contrasts = Contrasts(genes, status=stored["status"], arrays=arrays, **facts)
    names = _from_file(entry["covariate_names"])
    return Analysis(
        replace(contrasts, status=codes[contrasts.status]),
        params,
        _from_file(entry["groups"]),
        entry["fields"],
        codes[entry["status"]],
        METHODS[params["method"]] if entry["models"][0] else None,
        _from_file(entry["models"]),
        {name: entry["covariates"][str(i)] for i, name in enumerate(names)},
        json.loads(entry["covariate_levels"]),
        notices,
        json.loads(entry["skipped"]),
    )


def _strings(values: Iterable[str]) -> np.ndarray:
    return np.array(list(map(str, values)), dtype=object)


def _from_file(value: Any) -> Any:
    """Files give back lists as arrays, and Python's scalars as NumPy's."""
    return value.tolist() if hasattr(value, "tolist") else value
