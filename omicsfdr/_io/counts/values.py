"""What a count table's numbers are, and the logs that a user asks for."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from omicsfdr._utils.messages import inform, input_error, warn

# The columns that nf-core/rnaseq and tximport write beside salmon's counts.
_SALMON = {"gene_id", "gene_name"}
# Estimated counts are whole wherever no read is shared with another gene. FPKM hardly ever are.
_LEAST_WHOLE = 0.3
# log2 values stay below this.
_LARGEST_LOG = 50
# FPKM add to a million or two, and a good share of them is under the half of one count.
_FPKM_TOTAL, _FPKM_SMALL = 5e6, 0.2
_JUDGED_SAMPLES = 20


def as_asked(values: np.ndarray, missing: float | None, log_offset: float | None) -> np.ndarray:
    """With NaN for what is `missing`, and as log2(value + `log_offset`)."""
    if missing is None and log_offset is None:
        return values
    values = values.astype(np.float64, copy=False)
    if missing is not None:
        values[values == missing] = np.nan
    if log_offset is not None:
        if (values < 0).any():
            raise input_error(
                "It has negative values, so they may be logs. Leave out `log_offset`."
            )
        values += log_offset
        values[values == 0] = np.nan
        np.log2(values, out=values)
        inform("log2", "The values were taken as log2(value + {offset:g}).", offset=log_offset)
    return values


def refuse_gaps_in_counts(values: np.ndarray, samples: pd.Index, genes: pd.Index) -> None:
    """A gap may stand for 0, or for a fault of the export."""
    if values.dtype.kind == "i" or not np.fmax.reduce(values, axis=None) > 2 * _LARGEST_LOG:
        return
    if count := np.count_nonzero(is_gap := ~np.isfinite(values)):
        sample, gene = np.unravel_index(is_gap.argmax(), values.shape)
        raise input_error(
            "{count:,} of its values are missing, such as that of {gene!r} in {sample!r}. Counts "
            "can't be: write 0 where nothing was counted. Intensities need `log_offset=0`.",
            count=count,
            gene=genes[gene],
            sample=samples[sample],
        )


def are_estimated_counts(values: np.ndarray, annotation: Collection[str]) -> bool:
    """Whether samples × genes that aren't whole numbers are counts all the same."""
    some = values[:: 1 + len(values) // _JUDGED_SAMPLES]
    if values.dtype.kind == "i" or not some.min() >= 0 or some.max() <= _LARGEST_LOG:
        return False
    seen, totals = some[some > 0], some.sum(axis=1)
    are_per_million = np.ptp(totals) < 1e-3 * totals.mean()
    are_fpkm = np.mean(seen < 0.5) > _FPKM_SMALL and np.median(totals) < _FPKM_TOTAL
    is_often_whole = np.mean(seen % 1 == 0) >= _LEAST_WHOLE
    if are_per_million or are_fpkm or not (is_often_whole or set(annotation) >= _SALMON):
        return False
    # Dividing by a size factor leaves every count of 1 at one value.
    least = np.min(some, axis=1, where=some > 0, initial=np.inf)[:, None]
    are_scaled = not is_often_whole and np.sum(some == least) > 0.01 * len(seen)
    (warn if are_scaled else inform)(
        "estimated counts",
        "The values aren't all whole, and were taken for estimated counts, as salmon and RSEM "
        "give.{doubt}",
        doubt=" They look normalised, though. If so, raw counts give better weights."
        * bool(are_scaled),
    )
    return True
