"""What is known of one group when it is diagnosed."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from omicsfdr._methods._sparse import smooth_genes
from omicsfdr._notices import Notice, gather
from omicsfdr._wording import Message
from omicsfdr.effects._contrast import Contrast, Status
from omicsfdr.effects._contrasts import Origin
from omicsfdr.stats._numerics import _histogram_shape
from omicsfdr.stats._numerics._arrays import BoolArray, FloatArray
from omicsfdr.stats._numerics._rates import step_up

# A short flag, and what was found, with a next step.
Finding: TypeAlias = tuple[str, Message]
# Signal is faint if less than this share of the genes that seem to change can be called.
_FEW_FOUND = 0.05


@dataclass(frozen=True)
class Case:
    """Any of the `fits` may serve as evidence, but a finding names only the methods that `ran`."""

    contrast: Contrast
    origin: Origin
    fits: Mapping[str, Any]
    ran: Collection[str]
    # What the methods that ran have said of this group.
    said: Sequence[Notice]
    # A row for each gene.
    covariates: pd.DataFrame
    fdr: float

    @cached_property
    def is_used(self) -> BoolArray:
        return (self.contrast.status == Status.OK) & np.isfinite(np.asarray(self.contrast.pvalue))

    @cached_property
    def is_checked(self) -> BoolArray:
        """Genes with very few counts have lumpy p-values, which no check should be blamed for."""
        with gather():
            smooth = smooth_genes(self.contrast)
        return self.is_used if smooth is None else self.is_used & smooth

    @cached_property
    def pvalue(self) -> FloatArray:
        """Those of the genes that are checked."""
        return np.asarray(self.contrast.pvalue)[self.is_checked]

    @cached_property
    def other_pvalue(self) -> FloatArray:
        """The same with decorrelation, or without it if it was used. If neither is known, as is."""
        contrast = self.contrast
        if contrast.adjusted_effect is not None:
            return np.asarray(contrast.decorrelated().pvalue)[self.is_checked]
        if contrast.plain_pvalue is not None:
            return contrast.plain_pvalue[self.is_checked]
        return self.pvalue

    @cached_property
    def calls_bh(self) -> int:
        return int(np.sum(step_up(np.asarray(self.contrast.pvalue)[self.is_used]) <= self.fdr))

    def calls(self, method: str) -> int:
        """By q-value, which every method has."""
        return int(np.sum(self.fits[method].qvalue <= self.fdr))

    def own_fit(self, method: str) -> Any:
        """The method's result, if a finding may speak of it."""
        return self.fits.get(method) if method in self.ran else None

    @cached_property
    def is_faint(self) -> bool:
        """Whether there is an excess of small p-values, but few genes stand out."""
        if not len(self.pvalue) or not _histogram_shape.has_excess_of_small(self.pvalue):
            return False
        is_plain = self.contrast.adjusted_effect is not None
        if is_plain and not _histogram_shape.has_excess_of_small(self.other_pvalue):
            return False
        # Neither of these methods puts any of the excess down to noise.
        trusting = [name for name in ("ash", "qvalue") if name in self.fits]
        pi0 = min(
            [2 * np.mean(self.pvalue > 0.5), *(np.nanmean(self.fits[n].pi0) for n in trusting)]
        )
        calls = max([self.calls_bh, *map(self.calls, trusting)])
        return bool(calls < _FEW_FOUND * (1 - pi0) * len(self.pvalue))
