"""One contrast's numbers, once they have been made sense of."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from omicsfdr.effects._contrast import Objection
from omicsfdr.stats._numerics._arrays import FloatArray
from omicsfdr.stats._numerics._tails import p_to_z

# One contrast's columns by role, in log2.
Numbers = Mapping[str, FloatArray]
# The most for a p-value that is made here. qvalue takes a spike at exactly 1 for untested genes.
NEARLY_ONE = 1 - 1e-12


@dataclass(frozen=True)
class Evidence:
    """The arrays of a `Contrast`, and what is known of them."""

    pvalue: FloatArray
    z: FloatArray | None = None
    effect: FloatArray | None = None
    se: FloatArray | None = None
    df: FloatArray | None = None
    se_origin: str = "none"
    uniform_null: bool = True
    objections: tuple[Objection, ...] = ()
    terms: int = 1


def approximate(effect: FloatArray | None, z: FloatArray, pvalue: FloatArray) -> Evidence:
    """With the se that each effect and its z imply."""
    if effect is None:
        return Evidence(pvalue, z)
    z = np.sign(effect) * np.abs(z)
    return Evidence(pvalue, z, effect, se_from(effect, np.abs(z)), se_origin="approximate")


def se_from(effect: FloatArray, size: FloatArray) -> FloatArray:
    """|effect| / |statistic|. Where either is 0, the row gets an se that leaves it unremarkable."""
    se = np.abs(effect) / size
    known = np.isfinite(se) & (se > 0)
    usual = np.median(se[known]) if known.any() else 1.0
    return np.where((effect == 0) | (size < 1e-10), np.maximum(usual, 100 * np.abs(effect)), se)


def z_of_scores(score: FloatArray, pvalue: FloatArray) -> FloatArray:
    """The z of scores that may be t: the size from the p-value, and the sign from the score."""
    z = np.sign(score) * p_to_z(pvalue)
    is_z_already = np.isclose(score, z, rtol=1e-5, atol=1e-6)
    return np.where(is_z_already | (pvalue == 0) | np.isnan(pvalue), score, z)
