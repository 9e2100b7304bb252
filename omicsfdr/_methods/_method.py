"""What a method declares, what it is given, and what it gives back."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeAlias, TypeVar

from omicsfdr._notices import Notice
from omicsfdr.effects._contrast import Need, StatusArray
from omicsfdr.effects._contrasts import Contrasts
from omicsfdr.effects.covariates._lookup import Covariates
from omicsfdr.stats._numerics._arrays import FloatArray


class GroupResult(Protocol):
    """What every method's dataclass for one group has."""

    @property
    def qvalue(self) -> FloatArray: ...

    @property
    def pi0(self) -> float | FloatArray: ...


Options = TypeVar("Options")
Result = TypeVar("Result", bound=GroupResult)


@dataclass(frozen=True)
class Job(Generic[Options]):
    """All groups, and how to fit them."""

    method: "AnyMethod"
    options: Options
    contrasts: Contrasts
    covariates: Covariates | None = None
    n_jobs: int | None = None


@dataclass(frozen=True)
class Fitted:
    """One group's outcome. If the method couldn't be fitted, `failure` says why."""

    status: StatusArray
    fields: Mapping[str, FloatArray] = field(default_factory=dict)
    # The JSON of all of its result that isn't in `fields`.
    model: str = ""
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
    # The stored name of each dataclass in a result.
    model_types: Mapping[str, type]
    # What was done, for a paper, given each group's result and the parameters, among which
    # "adjusted" names the covariates.
    sentence: Callable[[Mapping[str, Any], Iterable[Result]], str]
    # The works that the sentence may cite, by their short names.
    citations: Mapping[str, str] = field(default_factory=dict)
    # What a group's result adds to its row of the summary.
    summary: Callable[[Result], Mapping[str, Any]] = lambda _: {}
    # False where a result's q-values are all 0 by construction.
    has_qvalues: Callable[[Result], bool] = lambda _: True
    takes_covariates: bool = False
    # Whether it learns the null distribution, which allows for correlation between genes.
    learns_null: bool = False
    # Whether the groups inform each other.
    is_joint: bool = False
    # Lets a stored result reach those of all groups, if it needs them.
    among: Callable[[Result, Callable[[], Sequence[Result]]], Result] = lambda result, _: result


AnyMethod: TypeAlias = Method[Any, Any]
