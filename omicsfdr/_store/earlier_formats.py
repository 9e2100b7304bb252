"""Read formats 1 and 2, which tagged each value with its type and kept messages as templates."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from omicsfdr._model.contrast import ARRAYS, Group, Objection
from omicsfdr._model.contrasts import Contrasts, Origin
from omicsfdr._utils.arguments import picked
from omicsfdr._utils.messages import Message, Notice
from omicsfdr.stats._ash.priors import FAMILIES
from omicsfdr.stats._numerics.tails import degrees_of_freedom

# Format 1 has its warnings only as text. These were the ones about the input.
_ABOUT_THE_INPUT = re.compile(
    "top genes only|already shrunk|are rounded|adjusted already|roughly matches|fitted together|"
    "independent replicates|normalisation|normalised by|taken for log1p|records the base|"
    "as deep as bulk|probably changed since|Skipped, because|was skipped|group named 'rest'"
)
_SHRUNK = Message("The fold changes look already shrunk. If so, real effects will be missed.")
# How tagged JSON begins, and the members that have been renamed since.
_TAGGED = re.compile(r'\[?\{"(type": ?"|(tuple|mapping|table)":\[)')
_RENAMED = {"axes": "pca", "followers": "correlates", "numbers": "components", "places": "scores"}
_RENAMED |= {"doubt": "warning", "is_old": "is_silent"}


def parsed(text: str) -> Any:
    """JSON of any format, with the members that the schema expects."""
    return json.loads(text, object_hook=_untagged if _TAGGED.match(text) else None)


def _untagged(entry: dict[str, Any]) -> Any:
    match entry:
        case {"type": kind, **members}:
            if (family := kind.removesuffix(" prior")) in FAMILIES:
                members["family"] = family
            return {_RENAMED.get(name, name): value for name, value in members.items()}
        case {"array": items} | {"tuple": items}:
            return items
        case {"mapping": pairs}:
            return dict(pairs)
        case {"table": columns, "index": index}:
            return pd.DataFrame(dict(columns), index)
        case {"message": template, "facts": facts}:
            return Message(template, **facts)
    return entry


def input_of_format_1(
    entry: Mapping[str, Any], params: Mapping[str, Any], genes: pd.Index
) -> tuple[Contrasts, list[Notice]]:
    """The contrasts, which had one set of facts for all groups; and the fit's own notices."""
    is_fit = bool(entry["models"][0])
    of_input: list[Notice] = []
    of_fit: list[Notice] = []
    for name in ("warnings", "notes"):
        for text in map(str, entry[name]):
            notice = Notice(
                text, Message("{text}", text=text), name == "warnings", None, not is_fit
            )
            (of_fit if is_fit and not _ABOUT_THE_INPUT.search(text) else of_input).append(notice)

    objections: tuple[Objection, ...] = ()
    if needs := tuple(params.get("unfit_for") or ()):
        refusal = Message("{text}", text=params["objection"])
        objections = (Objection("unfit", needs, refusal, _SHRUNK if len(needs) == 1 else None),)
    facts = params["standard_errors"], params["uniform_null"], objections
    groups = [
        Group(str(name), tuple(sizes), *facts)
        for name, sizes in zip(entry["groups"], entry["sizes"].tolist(), strict=True)
    ]

    arrays = {name: entry["fields"][name] for name in ARRAYS if name in entry["fields"]}
    if params.get("df") is not None and "lfsr" in entry["fields"]:
        # The option was written over the source's own df, which z still reflects.
        with np.errstate(divide="ignore", invalid="ignore"):
            t = np.abs(arrays["lfc_raw"] / arrays["se_raw"] if "se_raw" in arrays else arrays["z"])
        del arrays["df"]
        if (is_t := t > (1 + 1e-9) * np.abs(arrays["z"])).any():
            arrays["df"] = np.full(t.shape, np.inf)
            arrays["df"][is_t] = degrees_of_freedom(t[is_t], np.abs(arrays["z"][is_t]))

    origin = picked(Origin, params)
    skipped = {} if is_fit else json.loads(entry["skipped"])
    grouped = bool(entry["grouped"])
    status = entry["status"]
    return Contrasts(genes, groups, status, arrays, origin, grouped, skipped, of_input), of_fit
