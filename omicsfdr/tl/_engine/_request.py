"""A call of a tool, as typed values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, Generic

import numpy as np
import pandas as pd

from omicsfdr._errors import InputError
from omicsfdr._json import to_json
from omicsfdr._methods._method import AnyMethod, Method, Options
from omicsfdr._version import __version__
from omicsfdr._wording import listing
from omicsfdr.effects._contrasts import Contrasts
from omicsfdr.effects.tables._from_table import Reading

_NO_PARAMETERS = "is_scale_given", "are_clusters"


@dataclass(frozen=True)
class Source:
    """Where in an AnnData the test results are."""

    source: Any = None
    recompute: bool = True
    layer: str | None = None


@dataclass(frozen=True)
class Request(Generic[Options]):
    """One method to fit, to whatever source."""

    method: Method[Options, Any]
    options: Options
    reading: Reading
    key_added: str
    n_jobs: int | None = None
    covariates: str | Sequence[str] | None = None

    @staticmethod
    def of(method: AnyMethod, keywords: Mapping[str, Any]) -> "Request[Any]":
        """Sort keyword arguments by where they belong. The rest keep their defaults."""
        rest = {"key_added": method.name, **keywords}
        options, reading = (
            kind(**{one.name: rest.pop(one.name) for one in fields(kind) if one.name in rest})
            for kind in (method.options, Reading)
        )
        known = Request(method, options, reading, method.name).keywords()
        if unknown := rest.keys() - known.keys():
            raise InputError(
                f"{method.name} has no option {listing(sorted(unknown))} for a table. It has "
                f"{listing(known, 30)}."
            )
        return Request(method, options, reading, **rest)

    def keywords(self) -> dict[str, Any]:
        """The same as keyword arguments."""
        covariates = {"covariates": self.covariates} if self.method.takes_covariates else {}
        output = {"key_added": self.key_added, "n_jobs": self.n_jobs}
        return vars(self.reading) | covariates | vars(self.options) | output


def as_params(
    name: str, arguments: Mapping[str, Any], contrasts: Contrasts, types: Mapping[str, type]
) -> dict[str, Any]:
    """A call's arguments and its input's origin, in forms that h5ad, zarr and JSON can all hold."""

    def plain(value: Any) -> Any:
        if value is None or isinstance(value, str | bool | int | float | np.generic):
            return value.item() if isinstance(value, np.generic) else value
        if is_dataclass(value) or isinstance(value, Mapping | pd.DataFrame):
            return to_json(value, types)
        items = np.asarray(value if np.ndim(value) else list(value))
        return (items if items.dtype.kind in "fiu" else items.astype(str)).tolist() or None

    se_origins = {group.se_origin for group in contrasts.groups}
    se_origin = "approximate" if "approximate" in se_origins else min(se_origins)
    ours: dict[str, Any] = {"method": name, "version": __version__, "standard_errors": se_origin}
    ours["uniform_null"] = all(group.uniform_null for group in contrasts.groups)
    origin = {k: v for k, v in vars(contrasts.origin).items() if k not in _NO_PARAMETERS}
    return {k: plain(v) for k, v in {**arguments, **origin, **ours}.items()}
