"""What a method declares, its results for all groups and genes, and the one rule for a call."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, is_dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from omicsfdr._model.contrast import (
    ARRAYS,
    STATUS_LABELS,
    UNSHOWN,
    Contrast,
    Need,
    Status,
    StatusArray,
)
from omicsfdr._model.contrasts import Contrasts
from omicsfdr._utils.arguments import as_names
from omicsfdr._utils.messages import InputError, Notice, listing, merge
from omicsfdr._version import __version__
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray
from omicsfdr.stats._numerics.tails import z_to_p

Options = TypeVar("Options")
# A dataclass for one group, with at least `qvalue` and `pi0`.
Result = TypeVar("Result")
# One group's design matrix of covariates, given which genes are used; or None if there are none.
CovariatesFor: TypeAlias = Callable[[BoolArray], FloatArray | None]

# The field that holds a result's per-gene attribute, where the two names differ.
_FIELDS = {"effect": "lfc_raw", "se": "se_raw", "mean": "lfc", "sd": "lfc_sd"}
# With no fold changes, z-scores are shrunk, whose se is 1.
_Z_FIELDS = {"effect": "z", "se": None, "mean": "z_shrunk", "sd": "z_shrunk_sd"}
# With covariates, an averaged result needs these to rebuild its posteriors. Users see `pi0`.
_OF_CASES = {"response_pi0", "chance_pi0"}


@dataclass(frozen=True)
class Job(Generic[Options]):
    """All groups, and how to fit them."""

    method: "AnyMethod"
    options: Options
    contrasts: Contrasts
    covariates: Callable[[Contrast], CovariatesFor] | None = None
    n_jobs: int | None = None


@dataclass(frozen=True)
class Field:
    """Stands in a model for a per-gene array that is stored as a field. No name means all ones."""

    name: str | None


@dataclass(frozen=True)
class Fitted:
    """One group's outcome. If the method couldn't be fitted, `failure` says why."""

    status: StatusArray
    fields: Mapping[str, FloatArray] = field(default_factory=dict)
    # Its result, with a `Field` in place of each array that is among the fields.
    model: Any = None
    failure: str | None = None
    notices: Sequence[Notice] = ()


@dataclass(frozen=True)
class Method(Generic[Options, Result]):
    """A method's descriptor."""

    name: str
    # A dataclass with the method's own keyword arguments, and their defaults.
    options: type[Options]
    needs: Need
    # Gives each group's outcome, in order. `each_group` makes one from a fit of a single group.
    fit: Callable[[Job[Options]], Iterable[Fitted]]
    # The fields that a fit may add, in the order that users see; and those that go in `.var`.
    fields: Sequence[str]
    headlines: Sequence[str]
    # What was done, for a paper, given each group's result and the parameters, among which
    # "covariates" are in words.
    sentence: Callable[[Mapping[str, Any], Iterable[Result]], str]
    # The works that the sentence may cite, by their short names.
    citations: Mapping[str, str] = field(default_factory=dict)
    # What a group's result adds to its row of the summary.
    summary: Callable[[Result], Mapping[str, Any]] = lambda _: {}
    takes_covariates: bool = False
    # Whether it learns the null distribution, which allows for correlation between genes.
    learns_null: bool = False
    # Whether the groups inform each other. Each result then gets `every_group` when it is read.
    is_joint: bool = False

    def fitted(self, contrast: Contrast, result: Any, more: Mapping[str, FloatArray]) -> Fitted:
        """The outcome of a result for this contrast, with `more` fields than it has itself."""
        renamed = _Z_FIELDS if contrast.effect is None else _FIELDS
        columns, references = {}, {}
        for attribute, value in vars(result).items():
            name = renamed.get(attribute, attribute)
            if isinstance(value, np.ndarray) and name in (None, *ARRAYS, *self.fields):
                references[attribute] = Field(name)
                if name in self.fields:
                    columns[str(name)] = value
        return Fitted(contrast.status, {**columns, **more}, replace(result, **references))


AnyMethod: TypeAlias = Method[Any, Any]


@dataclass(frozen=True)
class Analysis:
    """The input as it came, and what was made of it. Arrays are laid out as in the input."""

    contrasts: Contrasts
    params: Mapping[str, Any]
    # The groups that have results, and their fields: those of the input, and the method's.
    groups: Sequence[str]
    fields: Mapping[str, FloatArray]
    status: StatusArray
    # None for contrasts that are stored on their own.
    method: AnyMethod | None = None
    # Each group's result, with a `Field` in place of each array that is among the fields.
    models: Sequence[Any] = ()
    # Numbers, or positions in `covariate_levels` for a covariate that has levels.
    covariates: Mapping[str, FloatArray] = field(default_factory=dict)
    covariate_levels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    # What the fit had to say, and why each group that isn't in `groups` has no results.
    notices: Sequence[Notice] = ()
    skipped: Mapping[str, str] = field(default_factory=dict)

    @property
    def genes(self) -> pd.Index:
        return self.contrasts.genes

    @property
    def field_names(self) -> list[str]:
        """In the order that users see. Files don't keep the order of a mapping."""
        order = [*ARRAYS, *(self.method.fields if self.method else ())]
        return sorted(self.fields.keys() - UNSHOWN.keys() - _OF_CASES, key=order.index)

    def said(self, *, warnings: bool) -> list[str]:
        """The warnings, or else the notes, of both the input and the fit."""
        notices = merge([*self.contrasts.notices, *self.notices])
        return [notice.text for notice in notices if notice.is_warning == warnings]

    def views(self, group: object = None) -> list["View"]:
        """One group, several, or by default all of them."""
        if group is None:
            return [View(self, position) for position in range(len(self.groups))]
        names = as_names(group)
        for name in names:
            if name in self.skipped:
                raise InputError(f"Group {name!r} has no results: {self.skipped[name]}")
            if name not in self.groups:
                raise InputError(f"No group is named {name!r}. Choose from {listing(self.groups)}.")
        return [View(self, self.groups.index(name)) for name in names]

    @property
    def rate(self) -> str:
        """The field to call by. Unlike the q-value, the s-value vouches for the direction too."""
        return next(name for name in ("svalue_beyond", "svalue", "qvalue") if name in self.fields)

    @property
    def local_rate(self) -> str:
        """The field to rank by."""
        rates = "lfsr_beyond", "lfsr", "lfdr", "qvalue", "pvalue"
        return next(name for name in rates if name in self.fields)

    @property
    def threshold(self) -> float | None:
        """The log2 fold change that a call must exceed, if there is one."""
        return self.params["lfc_threshold"] if "svalue_beyond" in self.fields else None

    def rule(self, fdr: float) -> str:
        """The rule for a call, for a sentence."""
        rule = f"{self.rate[0]}-value ≤ {fdr:g}"
        if not (size := self.threshold):
            return rule
        return f"{rule} for a change of more than {2**size:.3g}-fold (|log2 FC| > {size:g})"

    def short_rule(self, fdr: float) -> str:
        """The same, for a legend."""
        beyond = f" for over {2**self.threshold:.3g}-fold" if self.threshold else ""
        return f"{self.rate[0]} ≤ {fdr:g}{beyond}"

    def table(self, group: object = None, symbols: pd.Series | None = None) -> pd.DataFrame:
        """A row for each gene in each of these groups."""
        positions, genes = np.array([one.position for one in self.views(group)]), len(self.genes)
        table: dict[str, Any] = {}
        if self.contrasts.grouped:
            table["group"] = np.repeat(np.array(self.groups, dtype=object)[positions], genes)
        table["gene"] = np.tile(self.genes.to_numpy(dtype=object), len(positions))
        if symbols is not None and symbols.name is not None:
            heading = "symbol" if symbols.name in (*table, *self.fields, "status") else symbols.name
            table[heading] = np.tile(symbols.reindex(self.genes).to_numpy(object), len(positions))
        for name in self.field_names:
            table[name] = self.fields[name][positions % len(self.fields[name])].ravel()
        status = self.status[positions].ravel()
        if self.method and "pi0" not in table:
            pi0 = np.repeat([self.models[position].pi0 for position in positions], genes)
            table["pi0"] = np.where(status == Status.OK, pi0, np.nan)
        table["status"] = np.array(STATUS_LABELS, dtype=object)[status]
        return pd.DataFrame(table, copy=False)


@dataclass(frozen=True)
class View:
    """One group of an analysis."""

    analysis: Analysis
    position: int

    @property
    def group(self) -> str:
        return self.analysis.groups[self.position]

    @cached_property
    def contrast(self) -> Contrast:
        """Its input."""
        return self.analysis.contrasts[self.analysis.contrasts.names.index(self.group)]

    @cached_property
    def columns(self) -> dict[str, FloatArray]:
        """Its values of every field, for all genes."""
        return {name: one[self.position % len(one)] for name, one in self.analysis.fields.items()}

    @cached_property
    def is_used(self) -> BoolArray:
        return self.analysis.status[self.position] == Status.OK

    @cached_property
    def genes(self) -> pd.DataFrame:
        """The genes that were used, indexed by their place among all."""
        return self.analysis.table(self.group)[self.is_used]

    @cached_property
    def fit(self) -> Any:
        """Its `omicsfdr.stats` result, in which the genes that were left out are NaN."""
        if self.analysis.method is None:
            raise InputError(
                "This key holds effects and standard errors, but no fitted model. "
                "Run of.tl.ash or another method on it first."
            )
        model = self.analysis.models[self.position]
        parts: dict[str, Any] = {
            name: np.where(self.is_used, self.columns[one.name] if one.name else 1.0, np.nan)
            for name, one in vars(model).items()
            if isinstance(one, Field)
        }
        if self.analysis.method.is_joint:
            parts["every_group"] = lambda: [one.fit for one in self.analysis.views()]
        return replace(model, **parts)

    @property
    def bh_pvalue(self) -> FloatArray:
        """The used genes' p-values, from the same test as the method's calls."""
        facts, method = self.contrast.group, self.analysis.method
        if (facts.terms > 1 or not facts.uniform_null) and method and method.needs != "pvalues":
            return z_to_p(self.columns["z"][self.is_used])
        return self.columns["pvalue"][self.is_used]

    def has(self, field: str) -> bool:
        """One group of several may lack what the others have."""
        return field in self.columns and not np.isnan(self.columns[field][self.is_used]).all()

    def is_called(self, fdr: float) -> BoolArray:
        """For all genes."""
        return self.is_used & (self.columns[self.analysis.rate] <= fdr)

    def calls(self, fdr: float) -> dict[str, BoolArray]:
        """Which of `genes` are called at all, up and down. p-values alone have no direction."""
        direction = np.zeros(len(self.is_used))
        for name in filter(self.columns.__contains__, ["z", "z_shrunk", "lfc"]):
            direction = np.where(np.isnan(self.columns[name]), direction, self.columns[name])
        is_called, direction = self.is_called(fdr)[self.is_used], direction[self.is_used]
        return {
            "yes": is_called,
            "up": is_called & (direction > 0),
            "down": is_called & (direction < 0),
        }

    def covariate(self, name: str) -> pd.Series:
        """A covariate of the fit, or else a field, for all genes."""
        if (rows := self.analysis.covariates.get(name)) is None:
            return pd.Series(self.columns[name], name=name)
        values = rows[self.position % len(rows)]
        if (levels := self.analysis.covariate_levels.get(name)) is not None:
            values = pd.Categorical.from_codes(np.nan_to_num(values, nan=-1).astype(int), levels)
        return pd.Series(values, name=name)


def parameters(method: str, arguments: Mapping[str, Any], contrasts: Contrasts) -> dict[str, Any]:
    """A call's arguments and its input's origin, in forms that h5ad, zarr and JSON can all hold."""
    se_origins = {group.se_origin for group in contrasts.groups}
    se_origin = "approximate" if "approximate" in se_origins else min(se_origins)
    ours: dict[str, Any] = {"method": method, "version": __version__, "standard_errors": se_origin}
    ours["uniform_null"] = all(group.uniform_null for group in contrasts.groups)
    return {k: _plain(v) for k, v in {**arguments, **contrasts.origin.params, **ours}.items()}


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, str | bool | int | float | np.generic):
        return value.item() if isinstance(value, np.generic) else value
    if is_dataclass(value) or isinstance(value, Mapping | pd.DataFrame):
        return json.dumps(value, default=_as_json)
    items = np.asarray(value if np.ndim(value) else list(value))
    return (items if items.dtype.kind in "fiu" else items.astype(str)).tolist() or None


def _as_json(value: Any) -> Any:
    """A prior, patterns, or a matrix with or without labels."""
    if hasattr(type(value), "family"):
        return {"family": value.family, **vars(value)}
    if isinstance(value, pd.DataFrame) and not isinstance(value.columns, pd.RangeIndex):
        return value.rename(index=str, columns=str).to_dict()
    return dict(value) if isinstance(value, Mapping) else np.asarray(value).tolist()
