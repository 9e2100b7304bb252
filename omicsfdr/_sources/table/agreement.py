"""The ways in which a table's scores and p-values can agree.

Tables don't say whether they were tested with z, t or χ², on one side, or against a threshold.
Their numbers do: each way predicts the p-values, and the first whose prediction holds is accepted.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
from scipy import special

from omicsfdr._sources.table.scores import (
    Scores,
    df_of_each,
    rounding_error,
    shared_df,
    two_sided,
    typical_df,
)
from omicsfdr._utils.messages import Message
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray
from omicsfdr.stats._numerics.rates import step_up
from omicsfdr.stats._numerics.tails import Df, log_density, p_to_z, tail

# A p-value from z and the threshold, both in standard errors. It is monotone in the threshold.
_ThresholdTest = Callable[[FloatArray, FloatArray], FloatArray]

_LOG_RANGE = np.log([1e-4, 1e3])
_HALVINGS = 30


def _beyond_either_end(z: FloatArray, threshold: FloatArray) -> FloatArray:
    return special.ndtr(threshold - np.abs(z)) + special.ndtr(-threshold - np.abs(z))


def _averaged_over_the_interval(z: FloatArray, threshold: FloatArray) -> FloatArray:
    def integral(x: FloatArray) -> FloatArray:
        return x * special.ndtr(x) + np.exp(log_density(x))

    return (integral(threshold - np.abs(z)) - integral(-threshold - np.abs(z))) / threshold


def _at_most_half(test: _ThresholdTest) -> _ThresholdTest:
    """PyDESeq2 takes the p-value from a statistic that it has cut off at 0."""
    return lambda z, threshold: np.minimum(test(z, threshold), 0.5)


# The comments give DESeq2's name for each, as its `altHypothesis`.
_ONE_SIDED: list[_ThresholdTest] = [
    lambda z, threshold: special.ndtr(np.abs(z) - threshold),  # lessAbs
    lambda z, threshold: special.ndtr(threshold - z),  # greater
    lambda z, threshold: special.ndtr(threshold + z),  # less
]
_THRESHOLD_TESTS: list[_ThresholdTest] = [
    _beyond_either_end,  # greaterAbs
    lambda z, threshold: np.minimum(2 * special.ndtr(threshold - np.abs(z)), 1),  # greaterAbs2014
    _averaged_over_the_interval,  # greaterAbsUPSHOT
    *_ONE_SIDED,
    *map(_at_most_half, _ONE_SIDED),
]


def _threshold_misfits(scores: Scores, test: _ThresholdTest) -> BoolArray:
    """The rows that this test doesn't explain, at the threshold that suits it best."""
    assert scores.se is not None
    assert scores.se_error is not None
    threshold = _threshold(scores, test) / scores.se
    # The threshold is itself estimated from rounded numbers.
    margin = 1.02 + 2 * np.minimum(scores.se_error / scores.se, 10)
    slack = np.minimum(scores.slack(), 1e3)
    nearest_zero = np.clip(0, scores.score - slack, scores.score + slack)
    ends = scores.score - slack, scores.score + slack, nearest_zero
    corners = [test(z, each) for z in ends for each in (threshold / margin, threshold * margin)]
    return scores.outside(np.min(corners, axis=0), np.max(corners, axis=0))


def _threshold(scores: Scores, test: _ThresholdTest) -> float:
    """The median of the thresholds that would give each row its p-value, found by bisection."""
    # Nearer to 0 or 1 a p-value hardly moves with the threshold.
    is_free = ~np.isin(scores.pvalue, [0, 0.5, 1])
    is_informative = is_free & (scores.low > 1e-12) & (scores.high < 0.99)
    few = scores.take(is_informative if is_informative.any() else is_free).sample(200)
    if few.se is None or not len(few):
        # Every p-value is at its cap, as at one end of the range.
        ends = np.exp(_LOG_RANGE)
        return float(max(ends, key=lambda end: test(np.ones(1), np.full(1, end))[0]))
    low, high = (np.full(len(few), end) for end in _LOG_RANGE)
    rises = test(few.score, np.exp(high) / few.se) > test(few.score, np.exp(low) / few.se)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_short = (test(few.score, np.exp(middle) / few.se) < few.pvalue) == rises
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return float(np.exp(np.median(low)))


# A few rows may have been edited, or tested otherwise. They are pointed out.
MOST_MISFITS = 0.05
# t with many degrees of freedom parts from z in only its few largest values.
_MOST_MISFITS_OF_Z = 0.002
_MOST_CHI_SQUARE_DF = 100
_FEWEST_FOR_A_NULL = 4

Kind = Literal["z", "t", "t by gene", "χ²", "one-sided", "threshold", "adjusted", "rough"]


@dataclass(frozen=True)
class Agreement:
    """One way to agree, and the rows that don't."""

    kind: Kind
    # Completes "The p-values are ...".
    words: str
    misfits: BoolArray
    # Of the score, or of χ². For "t by gene" it is the typical one.
    df: Df = None

    @property
    def is_two_sided_tail(self) -> bool:
        """Whether the p-values are the ordinary ones of the score."""
        return self.kind in ("z", "t", "t by gene")


def agreement_of(scores: Scores) -> Agreement | None:
    """The first way that fits, if any does."""
    for way in _WAYS:
        for agreement in way(scores):
            # A mass of p-values at 1 or at a floor fits many ways, so the others must fit too.
            precise = agreement.misfits[scores.is_precise]
            if all(rows.sum() <= MOST_MISFITS * len(rows) for rows in (agreement.misfits, precise)):
                return agreement
    return None


def _t_on_given_df(scores: Scores) -> Iterator[Agreement]:
    if scores.df is not None:
        misfits = scores.misfits(partial(two_sided, df=scores.df))
        yield Agreement("t", "those of t, on the table's degrees of freedom", misfits, scores.df)


def _z(scores: Scores, most: float = _MOST_MISFITS_OF_Z) -> Iterator[Agreement]:
    if (misfits := scores.misfits(two_sided)).sum() <= most * len(scores):
        yield Agreement("z", "those of z", misfits)


def _t_on_shared_df(scores: Scores) -> Iterator[Agreement]:
    if (df := shared_df(scores)) is None:
        return
    pvalue_of = partial(two_sided, df=df)
    # Closer than elsewhere, or degrees of freedom that differ by gene would pass for one number.
    precise = scores.take(scores.is_precise)
    size = np.abs(precise.score)
    is_far = np.abs(p_to_z(pvalue_of(size)) - p_to_z(precise.pvalue)) > 0.0045 * size + 0.002
    if np.mean(is_far & precise.misfits(pvalue_of, precise.error)) < 0.02:
        words = Message("those of t, on {df:.3g} degrees of freedom", df=df)
        yield Agreement("t", words, scores.misfits(pvalue_of), df)


def _chi_square(scores: Scores) -> Iterator[Agreement]:
    # A fit that stops short can leave χ² a little below 0. A threshold test's z is often just 0.
    if scores.statistic is None or np.mean(scores.statistic <= 0) > 0.4:
        return
    statistic = np.maximum(scores.statistic, 0)
    as_score = replace(scores, score=statistic, error=rounding_error(scores.statistic))
    few = as_score.sample(200)
    df = min(
        range(1, _MOST_CHI_SQUARE_DF),
        key=lambda df: few.misfits(partial(special.chdtrc, df)).sum(),
    )
    yield Agreement("χ²", "those of χ²", as_score.misfits(partial(special.chdtrc, df)), df)


def _one_sided(scores: Scores) -> Iterator[Agreement]:
    slack = scores.slack()
    for sign, words in ((1, "one-sided, for a rise"), (-1, "one-sided, for a fall")):
        score = sign * scores.score
        if np.sum((score < -slack) & (scores.high < 0.5)) > MOST_MISFITS * len(scores):
            continue
        side = scores.take(score > 0)
        doubled = replace(
            side, pvalue=2 * side.pvalue, is_precise=side.is_precise & (side.pvalue < 0.35)
        )
        for df in (scores.df, shared_df(doubled)):
            ends = (_upper_tail(score + step, df) for step in (-slack, slack))
            yield Agreement("one-sided", words, scores.outside(*ends), df)


def _against_a_threshold(scores: Scores) -> Iterator[Agreement]:
    # A threshold of next to nothing would fit any table that z fits.
    if scores.se is not None and not fits_z(scores):
        words = "from a test against a fold-change threshold"
        for test in _THRESHOLD_TESTS:
            yield Agreement("threshold", words, _threshold_misfits(scores, test), scores.df)


def _against_another_value(scores: Scores) -> Iterator[Agreement]:
    """PyDESeq2's `lfc_null` moves the null away from zero."""
    few = scores.take(scores.pvalue > 0).sample(200)
    if scores.se is None or few.se is None or len(few) < _FEWEST_FOR_A_NULL or fits_z(scores):
        return
    # Each row puts the null on one side of its effect or the other, so half of these coincide.
    nulls = np.sort(np.outer([-1, 1], p_to_z(few.pvalue) * few.se) + few.score * few.se, axis=None)
    half = len(few) // 2
    start = np.argmin(nulls[half:] - nulls[:-half])
    for null in np.quantile(nulls[start : start + half + 1], [0.5, 0.1, 0.9]):
        moved = replace(scores, score=scores.score - null / scores.se)
        misfits = moved.misfits(two_sided, scores.slack() + moved.slack())
        words = Message("from a test against an effect of {null:.2g}", null=null)
        yield Agreement("threshold", words, misfits)


def _adjusted(scores: Scores) -> Iterator[Agreement]:
    count = len(scores)
    order = np.argsort(-np.abs(scores.score))
    ranked = scores.take(order)
    # Benjamini and Hochberg's value is m · p / rank in the last row of each run of equal values.
    is_last = np.diff(ranked.pvalue, append=2) > 0
    by_rank = replace(ranked, pvalue=ranked.pvalue * np.arange(1, count + 1) / count).take(is_last)
    by_count = replace(scores, pvalue=scores.pvalue / count)
    for adjust, raw in ((step_up, by_rank), (_bonferroni, by_count)):
        for df in (scores.df, shared_df(raw)):
            ends = [adjust(two_sided(size, df)) for size in scores.sizes(scores.slack())]
            yield Agreement("adjusted", "adjusted", scores.outside(*ends), df)


def _t_on_df_by_gene(scores: Scores) -> Iterator[Agreement]:
    if (df := typical_df(scores)) is not None:
        words = "those of t, on degrees of freedom that differ by gene"
        yield Agreement("t by gene", words, beyond_any_t(scores), df)


def _roughly(scores: Scores) -> Iterator[Agreement]:
    """A likelihood-ratio test of one coefficient gives nearly the Wald test's z."""
    precise = scores.take(scores.is_precise & (scores.score != 0))
    if scores.se is None or not len(precise) or statistic_gives_pvalues(scores):
        return
    if abs(np.median(p_to_z(precise.pvalue) / np.abs(precise.score)) - 1) <= 0.05:
        slack = scores.error + 0.5 + 0.15 * np.abs(scores.score)
        yield Agreement("rough", "roughly those of z", scores.misfits(two_sided, slack))


# From the most exacting to the most forgiving.
_WAYS: list[Callable[[Scores], Iterator[Agreement]]] = [
    _t_on_given_df,
    _z,
    _t_on_shared_df,
    _chi_square,
    _one_sided,
    _against_a_threshold,
    _t_on_df_by_gene,
    partial(_z, most=MOST_MISFITS),
    _against_another_value,
    _adjusted,
    _roughly,
]


def df_by_row(agreement: Agreement, scores: Scores, length: int) -> FloatArray | None:
    """The degrees of freedom that were recovered for each row, or None for normal scores."""
    if agreement.df is None or agreement.kind == "χ²":
        return None
    if agreement.kind == "t by gene":
        return df_of_each(scores, length, float(agreement.df))
    return np.full(length, agreement.df)


def fits_z(scores: Scores) -> bool:
    """Whether nearly all the p-values are those of a two-sided z test."""
    return bool(scores.misfits(two_sided).mean() <= MOST_MISFITS)


def beyond_any_t(scores: Scores) -> BoolArray:
    """The rows whose p-value no degrees of freedom would give."""
    least, most = scores.sizes(scores.slack())
    return scores.outside(two_sided(least, 1.0), two_sided(most))


def statistic_gives_pvalues(scores: Scores) -> bool:
    """Whether the table has a z statistic beside effect / se, and it fits the p-values."""
    if scores.statistic is None:
        return False
    return fits_z(replace(scores, score=scores.statistic, error=rounding_error(scores.statistic)))


def _upper_tail(score: FloatArray, df: Df) -> FloatArray:
    beyond = tail(np.clip(score, -1e100, 1e100), df)
    return np.where(score > 0, beyond, 1 - beyond)


def _bonferroni(pvalue: FloatArray) -> FloatArray:
    return np.minimum(len(pvalue) * pvalue, 1)
