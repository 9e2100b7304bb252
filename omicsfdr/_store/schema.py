"""The JSON within a stored result. `docs/stored.md` states the same, and a test compares the two.

Each record lists its members: the attribute on the left, and the stored name on the right, with
what reads it unless JSON's own type will do. So code can be renamed, and files stay as they are.
"""

import json
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from omicsfdr import stats
from omicsfdr._model.analysis import Field
from omicsfdr._model.contrast import Group, Objection, SampleModel, SamplePca, SampleTable, Weights
from omicsfdr._model.contrasts import ORIGIN_PARAMS, Contrasts, Origin, RowRecord
from omicsfdr._utils.messages import Message, Notice
from omicsfdr.stats._ash.average import AveragedResult
from omicsfdr.stats._ash.priors import FAMILIES
from omicsfdr.stats._mash.input import Pattern
from omicsfdr.stats._mash.prior import JointPrior, Separate
from omicsfdr.stats._mash.result import JointModel, MashGroup, Shared

Reader = Callable[[Any], Any]


class Record:
    """A kind of JSON object. Call it to read one. A member that is absent takes its default."""

    def __init__(
        self, kind: type, make: Any = None, /, **members: str | tuple[str, Reader]
    ) -> None:
        self.kind, self.make = kind, make or kind
        self.members = {
            attribute: (member, lambda value: value) if isinstance(member, str) else member
            for attribute, member in members.items()
        }
        RECORDS[kind] = self

    def __call__(self, stored: Any) -> Any:
        if isinstance(stored, self.kind):
            return stored
        values = {
            attribute: None if stored[name] is None else read(stored[name])
            for attribute, (name, read) in self.members.items()
            if name in stored
        }
        return self.make(**values)


RECORDS: dict[type, Record] = {}


def to_json(value: Any) -> str:
    """Strict JSON that keeps every digit."""
    return json.dumps(_plain(value), separators=(",", ":"), allow_nan=False)


def _plain(value: Any) -> Any:
    if record := next((RECORDS[kind] for kind in type(value).__mro__ if kind in RECORDS), None):
        return {name: _plain(getattr(value, own)) for own, (name, _) in record.members.items()}
    if isinstance(value, np.ndarray | np.generic | pd.Series):
        return value.tolist() if np.isfinite(value).all() else _plain(value.tolist())
    if isinstance(value, Mapping | pd.DataFrame):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, float) and not math.isfinite(value):
        return {math.inf: "Inf", -math.inf: "-Inf"}.get(value, "NaN")
    return value


def _numbers(stored: Any) -> Any:
    """One number, an array, or the field that holds one for each gene."""
    if isinstance(stored, dict):
        return _FIELD(stored)
    return np.array(stored, np.float64) if isinstance(stored, list) else float(stored)


def _each(read: Reader) -> Reader:
    return lambda stored: tuple(map(read, stored))


def _public(names: str, read: Reader = _numbers) -> dict[str, Any]:
    """Members whose names are public, and so can't change."""
    return {name: (name, read) for name in names.split()}


_MESSAGE = Record(Message, lambda wordings: Message.of(*wordings), wordings="wordings")
_NOTICE = Record(
    Notice,
    kind="kind",
    text=("text", _MESSAGE),
    is_warning="is_warning",
    group="group",
    is_silent="is_silent",
)
NOTICES = _each(_NOTICE)
_OBJECTION = Record(
    Objection,
    kind="kind",
    needs=("needs", tuple),
    refusal=("refusal", _MESSAGE),
    warning=("warning", _MESSAGE),
)
_SAMPLE_MODEL = Record(
    SampleModel,
    pairing="pairing",
    donors="donors",
    correlation="correlation",
    adjusted_for=("adjusted_for", tuple),
    is_weighted="is_weighted",
    pooled="pooled",
    has_group_weights="has_group_weights",
    has_own_variances="has_own_variances",
)
_PCA = Record(
    SamplePca,
    samples=("samples", tuple),
    tested=("tested", tuple),
    strata=("strata", tuple),
    components=("components", tuple),
    shares=("shares", tuple),
    scores=("scores", _each(tuple)),
    correlates=("correlates", tuple),
    probability="probability",
    response="response",
    pvalue="pvalue",
    chance_sd="chance_sd",
    first_share="first_share",
)
_SAMPLES = Record(
    SampleTable,
    level="level",
    names=("names", tuple),
    groups=("groups", tuple),
    strata=("strata", tuple),
    flags=("flags", tuple),
    tested=("tested", _numbers),
    donors=("donors", _numbers),
    cells=("cells", _numbers),
    depth=("depth", _numbers),
    sizes=("sizes", _numbers),
    variance=("variance", _numbers),
    genes=("genes", tuple),
    values=("values", _numbers),
    offsets=("offsets", _numbers),
)
_WEIGHTS = Record(
    Weights, name="name", column="column", levels=("levels", tuple), values=("values", tuple)
)
_GROUP = Record(
    Group,
    name="name",
    sizes=("sizes", tuple),
    se_origin="se_origin",
    uniform_null="uniform_null",
    terms="terms",
    objections=("objections", _each(_OBJECTION)),
    lacks=("lacks", tuple),
    model=("model", _SAMPLE_MODEL),
    pca=("pca", _PCA),
    samples=("samples", _SAMPLES),
    is_centered="is_centered",
    weights=("weights", _WEIGHTS),
    adjusted_name="adjusted_name",
)
_ORIGIN = Record(
    Origin,
    **{name: name for name in ORIGIN_PARAMS},
    is_scale_given="is_scale_given",
    are_clusters="are_clusters",
    designs=("designs", tuple),
    record=("record", Record(RowRecord, count="count", names="names", columns="columns")),
    is_fold_change="is_fold_change",
)
# It reads as the arguments that, with the arrays, make the contrasts.
INPUT = Record(
    Contrasts,
    dict,
    groups=("groups", _each(_GROUP)),
    origin=("origin", _ORIGIN),
    grouped="grouped",
    skipped="skipped",
    notices=("notices", NOTICES),
    correlation=("correlation", _numbers),
    common_error=("common_error", _numbers),
)

_FIELD = Record(Field, name="field")
PRIOR = Record(
    stats.Prior,
    lambda family, **rest: FAMILIES[family](**rest),
    family="family",
    **_public("weights scales mode alpha"),
)
_POSTERIORS = _public("effect se df mean sd lfdr lfsr qvalue svalue pi0")
_POSTERIORS |= {"prior": ("prior", PRIOR), "converged": "converged"}
_ASH = _POSTERIORS | _public("loglik penalized_loglik")
_ONE_FIT = Record(stats.AshResult, **_ASH)
_AVERAGE = Record(
    AveragedResult,
    **_ASH,
    probability="probability",
    **_public("response_effect response_se response_df response_pi0"),
    **_public("chance_effect chance_se chance_df chance_pi0"),
    **_public("response_prior chance_prior", PRIOR),
)
_NOISE = Record(stats.Noise, converged="converged", **_public("omega"))
_PATTERN = Record(Pattern, name="name", covariance=("covariance", _numbers))
_SEPARATE = Record(Separate, scales=("scales", _numbers), weights=("weights", _numbers))
_JOINT_PRIOR = Record(
    JointPrior,
    patterns=("patterns", _each(_PATTERN)),
    grid=("grid", _numbers),
    null_weight="null_weight",
    weights=("weights", _numbers),
    separate_weight="separate_weight",
    separate=("separate", _SEPARATE),
)
_JOINT_MODEL = Record(
    JointModel,
    prior=("prior", _JOINT_PRIOR),
    correlation=("correlation", _numbers),
    widening=("widening", _numbers),
    smallest_se="smallest_se",
    common=("common", _numbers),
    alpha="alpha",
)
_SHARED = Record(
    Shared,
    model=("model", _JOINT_MODEL),
    loglik=("loglik", float),
    correlation_from="correlation_from",
)
_PI0_MODEL = Record(
    stats.Pi0Model,
    link="link",
    threshold="threshold",
    **_public("lambdas coefficients weights overall"),
)
# One group's model, by method.
MODELS: dict[str, Reader] = {
    "ash": lambda stored: (_AVERAGE if "probability" in stored else _ONE_FIT)(stored),
    "cash": Record(stats.CashResult, **_ASH, noise=("noise", _NOISE)),
    "mash": Record(MashGroup, **_POSTERIORS, place="place", shared=("shared", _SHARED)),
    "locfdr": Record(
        stats.LocfdrResult,
        **_public("z lfdr qvalue pi0 pi0_se misfit beyond null_mean null_mean_se"),
        **_public("null_sd null_sd_se null_sd_left null_sd_right"),
        null="null",
        df="df",
        basis="basis",
        bins=("bins", lambda columns: pd.DataFrame(columns, dtype=float)),
    ),
    "qvalue": Record(
        stats.QvalueResult, **_public("pvalue qvalue pi0"), model=("model", _PI0_MODEL)
    ),
}
