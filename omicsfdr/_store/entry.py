"""An analysis as the arrays and text that h5ad and zarr can hold, and back."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from omicsfdr._fit import METHODS
from omicsfdr._model.analysis import Analysis
from omicsfdr._model.contrast import STATUS_LABELS
from omicsfdr._model.contrasts import Contrasts
from omicsfdr._store.earlier_formats import input_of_format_1, parsed
from omicsfdr._store.schema import INPUT, MODELS, NOTICES, PRIOR, to_json
from omicsfdr._utils.messages import InputError
from omicsfdr._version import __version__

FORMAT_VERSION = 4
_NAMES_A_FIELD = re.compile(r'\{"field":"(\w+)"\}')
_NEEDED_PARAMS = "version", "standard_errors", "replicates"


def to_entry(analysis: Analysis) -> dict[str, Any]:
    """Everything but the view for scanpy."""
    contrasts = analysis.contrasts
    params = {**analysis.params, "package": "omicsfdr", "format_version": FORMAT_VERSION}
    sizes = {group.name: group.sizes for group in contrasts.groups}
    facts = replace(contrasts, skipped={k: str(v) for k, v in contrasts.skipped.items()})
    return {
        # A None would make the whole file unreadable for anndata before 0.12.
        "params": {name: value for name, value in params.items() if value is not None},
        "unset_params": strings(name for name, value in params.items() if value is None),
        "genes": strings(analysis.genes),
        "groups": strings(analysis.groups),
        "grouped": contrasts.grouped,
        "fields": dict(analysis.fields),
        "status": analysis.status,
        "status_labels": strings(STATUS_LABELS),
        "models": strings(map(to_json, analysis.models) if analysis.method else [""] * len(sizes)),
        "sizes": np.array([sizes[name] for name in analysis.groups], np.int64),
        # Users' names can hold characters that a key in a file can't.
        "covariate_names": strings(analysis.covariates),
        "covariates": {str(i): values for i, values in enumerate(analysis.covariates.values())},
        "covariate_levels": json.dumps(analysis.covariate_levels),
        "warnings": strings(analysis.said(warnings=True)),
        "notes": strings(analysis.said(warnings=False)),
        "notices": to_json(analysis.notices),
        "skipped": json.dumps(analysis.skipped),
        "input": {
            "facts": to_json(facts),
            "status": contrasts.status,
            "names": strings(contrasts.arrays),
            # Most are among the fields unchanged, and would double the size of the file.
            "arrays": {k: v for k, v in contrasts.arrays.items() if v is not analysis.fields[k]},
        },
    }


def from_entry(entry: Mapping[str, Any]) -> Analysis:
    """Read an entry of this format, or of an earlier one.

    `anndata.concat` drops what is empty, and R doesn't tell a vector of length 1 from a scalar.
    """
    params = {name: from_file(value) for name, value in entry["params"].items()}
    params |= dict.fromkeys(_texts(entry.get("unset_params", [])))
    genes, groups = pd.Index(_texts(entry["genes"]), dtype=object), _texts(entry["groups"])
    codes = np.array([STATUS_LABELS.index(one) for one in _texts(entry["status_labels"])], np.int8)

    def by_gene(arrays: Mapping[str, Any]) -> dict[str, Any]:
        return {name: _by_gene(values, len(genes)) for name, values in arrays.items()}

    fields, models = by_gene(entry["fields"]), _texts(entry["models"])
    status = codes[_by_gene(entry["status"], len(genes)).astype(np.intp)]
    if params["format_version"] == 1:
        contrasts, notices = input_of_format_1(entry, params, genes)
        params = contrasts.origin.params | params
    else:
        stored, notices = entry["input"], NOTICES(parsed(text_of(entry["notices"])))
        known = fields | by_gene(stored.get("arrays", {}))
        arrays = {name: known[name] for name in _texts(stored["names"])}
        facts = INPUT(parsed(text_of(stored["facts"])))
        own = _by_gene(stored["status"], len(genes)).astype(np.int8)
        contrasts = Contrasts(genes, status=own, arrays=arrays, **facts)
    covariates = by_gene(entry.get("covariates", {}))
    analysis = Analysis(
        replace(contrasts, status=codes[contrasts.status]),
        params,
        groups,
        fields,
        status,
        METHODS[params["method"]] if models[0] else None,
        _Models(models, params["method"]),
        {n: covariates[str(i)] for i, n in enumerate(_texts(entry.get("covariate_names", [])))},
        json.loads(text_of(entry["covariate_levels"])),
        notices,
        json.loads(text_of(entry["skipped"])),
    )
    _require_whole(analysis, models)
    return analysis


def _require_whole(analysis: Analysis, models: Sequence[str]) -> None:
    """Raise now what a reader would stumble on later. Most of a model is parsed only when used."""
    count, method = len(analysis.groups), analysis.method
    if {len(models), len(analysis.status)} != {count} or len(analysis.contrasts.status) != len(
        analysis.contrasts.groups
    ):
        raise ValueError("its parts differ in their numbers of groups")
    if {len(one) for one in analysis.fields.values()} - {1, count}:
        raise ValueError("its fields differ in their numbers of groups")
    needed = {"pvalue", *(_NAMES_A_FIELD.findall(models[0]) if method else ())}
    needed |= (
        {"lfsr_beyond", "svalue_beyond"}
        if analysis.params.get("lfc_threshold") is not None
        else set()
    )
    needed |= {"svalue_alone"} if method and method.is_joint else set()
    if absent := sorted(needed - analysis.fields.keys()):
        raise KeyError(absent[0])
    if absent := [name for name in _NEEDED_PARAMS if name not in analysis.params]:
        raise KeyError(absent[0])
    if not set(analysis.groups) <= set(analysis.contrasts.names) or any(
        one[-1:] not in "}" for one in models
    ):
        raise ValueError("its groups or models aren't those of its input")
    if method:
        analysis.models[0]


def _by_gene(values: Any, genes: int) -> np.ndarray:
    if np.shape(values)[-1:] not in ((genes,), ()):
        raise ValueError("its arrays and its genes differ in length")
    return np.reshape(values, (-1, genes))


def _texts(values: Any) -> list[str]:
    return np.ravel(np.asarray(values, object)).tolist()


def text_of(value: Any) -> str:
    """One text, also if it came back as a vector."""
    (text,) = _texts(value)
    return text


@contextmanager
def readable(key: str, entry: Mapping[str, Any], maker: str) -> Iterator[None]:
    """Refuse a newer format, and turn what a damaged entry raises in the block into our error."""
    try:
        if from_file(entry["params"]["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"adata.uns[{key!r}] was written by omicsfdr {entry['params']['version']}, in a "
                f"newer format than {__version__} reads. Upgrade omicsfdr."
            )
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"adata.uns[{key!r}] is incomplete or damaged ({fault}), as after joining objects "
            f"whose results differ. Run {maker} again, or remove it with del adata.uns[{key!r}]."
        ) from None


def argument_from(name: str, text: str) -> Any:
    """A prior, patterns or a correlation matrix, from the JSON that stands for it in `params`."""

    def matrix(value: Any) -> Any:
        return pd.DataFrame(value) if isinstance(value, dict) else value

    if name == "patterns":
        return {pattern: matrix(value) for pattern, value in parsed(text).items()}
    return PRIOR(parsed(text)) if name == "prior" else matrix(parsed(text))


@dataclass(frozen=True)
class _Models(Sequence[Any]):
    """Each group's model, parsed when asked for: of thousands, a reader seldom wants many."""

    texts: Sequence[str]
    method: str

    def __getitem__(self, position: Any) -> Any:
        return MODELS[self.method](parsed(self.texts[position]))

    def __len__(self) -> int:
        return len(self.texts)


def strings(values: Iterable[str]) -> np.ndarray:
    return np.array(list(map(str, values)), dtype=object)


def from_file(value: Any) -> Any:
    """Files give back lists as arrays, and Python's scalars as NumPy's."""
    return value.tolist() if hasattr(value, "tolist") else value
