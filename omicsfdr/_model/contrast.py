"""One comparison: its numbers for each gene, and what is known of it."""

import hashlib
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from omicsfdr._utils.messages import Message
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray
from omicsfdr.stats._numerics.tails import t_to_z, z_to_p

StatusArray = NDArray[np.int8]
# What a method is fitted to: effects with their standard errors, z-scores, or p-values.
Need = Literal["effects", "z", "pvalues"]
# "auto" does a thing where it can be done and is of use, and True insists.
AutoOrBool = bool | Literal["auto"]
# Samples that share a donor: there are none, it is a blocking factor, or it is a random intercept.
Pairing = Literal["independent", "paired", "correlated"]
# The tests that a contrast across samples may keep beside its own.
Beside = Literal["plain", "decorrelated", "response", "chance"]
EVERY_NEED: tuple[Need, ...] = ("effects", "z", "pvalues")


class Status(IntEnum):
    """Why a gene was left out. Users see the name, in lower case and with spaces."""

    OK = 0
    NO_COUNTS = 1
    LOW_COUNTS = 2
    NO_VARIANCE = 3
    TOO_FEW_VALUES = 4
    MISSING_VALUE = 5
    MISSING_PVALUE = 6
    ZERO_SE = 7
    NOT_IN_SOURCE = 8
    GROUP_NOT_FITTED = 9
    ONLY_IN_GROUP = 10
    ONLY_IN_REFERENCE = 11
    NOT_TESTED = 12
    NOT_A_GENE = 13
    FAILED_FIT = 14


STATUS_LABELS = [status.name.lower().replace("_", " ") for status in Status]


def first_reason(length: int, reasons: dict[Status, BoolArray]) -> StatusArray:
    """Give each gene the first of the statuses that applies to it, or OK."""
    status = np.zeros(length, np.int8)
    for reason, applies in reversed(reasons.items()):
        status[applies] = reason
    return status


@dataclass(frozen=True)
class Objection:
    """Why a group's numbers can't meet some needs, although the arrays for them are there."""

    kind: str
    needs: tuple[Need, ...]
    refusal: Message
    # The warning that `force=True` turns it into, or None if it can't be overridden.
    warning: Message | None = None


@dataclass(frozen=True)
class SampleModel:
    """How the samples of one comparison were modelled."""

    pairing: Pairing
    donors: int
    correlation: float | None
    # Only the columns that got a term.
    adjusted_for: tuple[str, ...]
    # Whether counts had voom weights, which a handful of genes can't give.
    is_weighted: bool
    # How many samples of other groups informed the variances, and whether those got weights.
    pooled: int = 0
    has_group_weights: bool = False
    # Whether the compared groups each had a variance of their own.
    has_own_variances: bool = False


@dataclass(frozen=True)
class SamplePca:
    """The samples on two principal components of the residuals: first where groups differ most."""

    samples: tuple[str, ...]
    # 1 in the group and 0 in its reference, or else the number that is tested.
    tested: tuple[float, ...]
    # For each: its rank, its share of the residual variance, and the samples' scores on it.
    components: tuple[int, ...]
    shares: tuple[float, ...]
    scores: tuple[tuple[float, ...], ...]
    # The columns of `.obs` that are correlated with the first within the groups.
    correlates: tuple[str, ...]
    # That of a broad response. In its place format 3 has a weight, and format 2 a p-value.
    probability: float | None = None
    response: float | None = None
    pvalue: float | None = None
    # The SD, in logs, of the variance that chance gives the plain test's z-scores.
    chance_sd: float | None = None
    # The share of their variance that lies along the first component.
    first_share: float = 0.0
    # In an interaction: each sample's level of that column.
    strata: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class SampleTable:
    """The samples of one comparison. NaN is unknown."""

    # The level of the split.
    level: str | None
    names: tuple[str, ...]
    groups: tuple[str, ...]
    strata: tuple[str, ...]
    flags: tuple[str, ...]
    # 1 in the group and 0 in its reference, or else the number that is tested.
    tested: FloatArray
    # Equal for the samples of one donor.
    donors: FloatArray
    cells: FloatArray
    # Total counts, and the effective library sizes.
    depth: FloatArray
    sizes: FloatArray
    variance: FloatArray
    # A few top genes, and samples × their log2 values.
    genes: tuple[str, ...]
    values: FloatArray
    # What centring took off each sample's log2 values.
    offsets: FloatArray | float = 0.0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SampleTable) and all(
            pd.Index(np.ravel(value)).equals(pd.Index(np.ravel(getattr(other, name))))
            for name, value in vars(self).items()
        )

    def __hash__(self) -> int:
        return hash((self.level, self.names))

    @property
    def conditions(self) -> list[str]:
        """Each sample's group, with its level of any interaction."""
        if not self.strata:
            return list(self.groups)
        return [f"{group}, {level}" for group, level in zip(self.groups, self.strata, strict=True)]


@dataclass(frozen=True)
class Weights:
    """A named contrast of some levels of a column."""

    name: str
    column: str
    levels: tuple[str, ...]
    values: tuple[float, ...]

    def side(self, sign: int) -> str:
        """The levels whose weights have this sign, in words."""
        pairs = zip(self.levels, self.values, strict=True)
        own = {level: sign * value for level, value in pairs if sign * value > 0}
        if not np.allclose(list(own.values()), 1 / len(own), rtol=1e-4):
            return " + ".join(f"{value:.3g} × " * (value != 1) + one for one, value in own.items())
        *others, last = own
        return f"the mean of {', '.join(others)} and {last}" if others else last


@dataclass(frozen=True)
class Group:
    """What is known of one comparison, apart from its arrays."""

    name: str
    # How many cells or samples stand in the group and in its reference; 0 where unknown.
    sizes: tuple[int, int] = (0, 0)
    se_origin: str = "computed"
    # False after a test against a fold-change threshold, whose null p-values aren't uniform.
    uniform_null: bool = True
    objections: tuple[Objection, ...] = ()
    # The arrays that other groups of its source have, and it hasn't.
    lacks: tuple[str, ...] = ()
    model: SampleModel | None = None
    # None unless the contrast is across samples, and has enough of them and of genes.
    pca: SamplePca | None = None
    # How many coefficients the p-values test together, of which the effect is one.
    terms: int = 1
    samples: SampleTable | None = None
    # Whether the effects were shifted to put the unchanged genes at zero.
    is_centered: bool = False
    # None unless the comparison was asked for as weights.
    weights: Weights | None = None
    # The heading of a table's own adjusted p-values.
    adjusted_name: str | None = None

    @property
    def probability(self) -> float | None:
        """The probability of a broad response, if that was weighed."""
        return None if self.pca is None else self.pca.probability


@dataclass(frozen=True)
class Contrast:
    """One value per gene in each array. None is what the source lacks.

    `effect` and `se` are log2 fold changes, with t noise on `df`. `z` is standard normal under the
    null. `expression` is a mean level on a linear scale.
    """

    group: Group
    genes: pd.Index
    status: StatusArray
    effect: FloatArray | None = None
    se: FloatArray | None = None
    df: FloatArray | None = None
    z: FloatArray | None = None
    pvalue: FloatArray | None = None
    expression: FloatArray | None = None
    # Across cells: the count that the smaller side would have if the gene didn't differ.
    expected_count: FloatArray | None = None
    # Across samples: the decorrelated test, beside a plain one; or else the plain test.
    decorrelated_effect: FloatArray | None = None
    decorrelated_se: FloatArray | None = None
    decorrelated_df: FloatArray | None = None
    plain_effect: FloatArray | None = None
    plain_se: FloatArray | None = None
    plain_df: FloatArray | None = None
    plain_pvalue: FloatArray | None = None
    # Unless a broad response is certain: the tests that hold if there is one, and if there isn't.
    response_effect: FloatArray | None = None
    response_se: FloatArray | None = None
    response_df: FloatArray | None = None
    chance_effect: FloatArray | None = None
    chance_se: FloatArray | None = None
    chance_df: FloatArray | None = None
    # Of an omnibus test, on `Group.terms` and `df` degrees of freedom.
    f_statistic: FloatArray | None = None
    # Those adjusted p-values.
    adjusted: FloatArray | None = None

    @property
    def is_decorrelated(self) -> bool:
        return self.plain_effect is not None and self.group.pca is not None

    @property
    def digest(self) -> str:
        """Equal for two copies of one comparison."""
        pvalue = np.asarray(self.pvalue)[self.status == Status.OK]
        return hashlib.sha256(np.sort(pvalue).astype("<f8").tobytes()).hexdigest()[:16]

    def with_tests(self, beside: Beside, *arrays: FloatArray | None) -> Self:
        """With another test's effect, se and df kept beside the contrast's own."""
        named: dict[str, Any] = dict(zip(_names(beside), arrays, strict=True))
        return replace(self, **named)

    def decorrelated(self) -> Self:
        """With any decorrelated test in place of the plain one, which is kept beside it."""
        both = self.with_tests("plain", self.effect, self.se, self.df)
        both = replace(both, plain_pvalue=self.pvalue)
        if self.decorrelated_effect is None:
            return both
        return both._testing_by("decorrelated").with_tests("decorrelated", None, None, None)

    def plain(self) -> Self:
        """A decorrelated contrast with the plain test in place again."""
        return self._testing_by("plain")

    def cases(self) -> list[Self]:
        """The contrast if there is a broad response, and if not; or none, if that isn't open."""
        if not self.is_decorrelated or self.chance_effect is None:
            return []
        return [self._testing_by("response"), self._testing_by("chance")]

    def _testing_by(self, beside: Beside) -> Self:
        is_used = self.status == Status.OK
        effect, se, df = (np.where(is_used, getattr(self, one), np.nan) for one in _names(beside))
        z = t_to_z(effect / se, df)
        return replace(self, effect=effect, se=se, df=df, z=z, pvalue=z_to_p(z))


def _names(beside: Beside) -> list[str]:
    return [f"{beside}_{name}" for name in ("effect", "se", "df")]


# These are kept for refits, for the diagnosis of a plain contrast, and for the report.
UNSHOWN = {
    "source_adjusted": "adjusted",
    "lfc_adjusted": "decorrelated_effect",
    "se_adjusted": "decorrelated_se",
    "df_adjusted": "decorrelated_df",
    **{name: name for name in _names("response") + _names("chance")},
}
# The name under which users see each array, in their order.
ARRAYS = {
    "mean_expression": "expression",
    "expected_count": "expected_count",
    "lfc_raw": "effect",
    "se_raw": "se",
    "f_statistic": "f_statistic",
    "df": "df",
    "z": "z",
    "pvalue": "pvalue",
    "lfc_plain": "plain_effect",
    "se_plain": "plain_se",
    "df_plain": "plain_df",
    "pvalue_plain": "plain_pvalue",
    **UNSHOWN,
}
