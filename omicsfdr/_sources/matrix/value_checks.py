"""What the samples' values show beside the test: false replicates, and genes that it misses."""

from itertools import islice

import numpy as np
import pandas as pd
from anndata import AnnData

from omicsfdr._model.contrast import Status
from omicsfdr._model.symbols import symbols_of
from omicsfdr._sources.matrix.decorrelation import SampleColumns
from omicsfdr._sources.matrix.pseudobulk import Pseudobulk
from omicsfdr._utils.messages import Message, inform, listing, warn
from omicsfdr.stats._differential.sample_checks import biological_cv, technical_replicates
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, IntArray

# Even cultures of one yeast strain differ by more than this.
_LEAST_CV = 0.06


def check_replicates(
    counts: FloatArray, sizes: FloatArray, bulk: Pseudobulk, obs: SampleColumns
) -> None:
    """Warn if some samples are copies of each other, or else if all of a group are."""
    side = bulk.conditions
    are_replicates = (side[:, None] == side) & (bulk.donors[:, None] != bulk.donors)
    sets = technical_replicates(counts, are_replicates)
    if (np.bincount(sets) > 1).any():
        _warn_of_technical_replicates(sets, bulk, obs)
    elif (cv := biological_cv(counts, sizes, side)) < _LEAST_CV:
        warn(
            "counting noise",
            "These replicates differ by little more than counting noise ({cv:.0%} beyond it), as "
            "when one sample's cells or reads are dealt into several. The calls then hold for "
            "these very samples, and may not for another donor or culture. Use real replicates.",
            cv=cv,
        )


def _warn_of_technical_replicates(sets: IntArray, bulk: Pseudobulk, obs: SampleColumns) -> None:
    alike = [bulk.names[sets == code] for code in np.flatnonzero(np.bincount(sets) > 1)]
    advice = Message("If so, give each set one name in a column, and pass it as `sample_key`.")
    if columns := obs.sorting_into(sets, bulk.conditions, bulk.first_rows):
        advice = Message("If so, `sample_key={column!r}` joins them.", column=columns[0])
    warn(
        "technical replicates",
        "Some samples are far more alike than the rest, as lanes or copies of one library are: "
        "{sets}{more}. Counted as replicates, they make many false calls. {advice}",
        sets="; ".join(listing(one, 4) for one in alike[:3]),
        more=f"; and {len(alike) - 3:,} more sets" if alike[3:] else "",
        advice=advice,
    )


def on_one_side_only(bulk: Pseudobulk) -> dict[Status, BoolArray]:
    """Genes seen in every sample of one side, and in none of the other."""
    is_seen = ~np.isnan(bulk.values)
    own, other = ((is_seen == (bulk.tested == side)[:, None]).all(axis=0) for side in (1, 0))
    if own.any() or other.any():
        warn(
            "one side only",
            "{own:,} genes or proteins were seen in every sample of the group and in none of its "
            "reference, and {other:,} the other way round. They have no fold change, but may be "
            "the largest changes: look for the statuses 'only in group' and 'only in reference'.",
            own=own.sum(),
            other=other.sum(),
        )
    return {Status.ONLY_IN_GROUP: own, Status.ONLY_IN_REFERENCE: other}


# A gene is switched on if one side has so many counts, and so many times the other's rate.
_LEAST_COUNTS, _LEAST_FOLD = 50, 10
_MOST_NAMED = 5


def name_switched_genes(
    bulk: Pseudobulk, genes: pd.Index, is_filtered: BoolArray, adata: AnnData
) -> None:
    """Name the genes that were filtered out, but that one side has and the other all but lacks."""
    counts, sides = bulk.values[:, is_filtered], np.array([bulk.tested == 1, bulk.tested == 0])
    totals, depths = sides @ counts, sides @ bulk.values.sum(axis=1)
    rates = (totals + 0.5) / depths[:, None]
    # One sample's burst is no sign of a response.
    is_usual = 2 * (1 * sides @ (counts > 0)) > sides.sum(axis=1)[:, None]
    is_on = is_usual & (totals >= _LEAST_COUNTS) & (rates >= _LEAST_FOLD * rates[::-1])
    found = np.flatnonzero(is_on.any(axis=0))
    found = found[np.argsort(-totals.max(axis=0)[found], kind="stable")]
    if len(found):
        symbols = symbols_of(adata, None)
        named = (
            f"{str(symbols.get(name, name))!r} ({own:,.0f} against {other:,.0f})"
            for name, (own, other) in zip(genes[is_filtered][found], totals.T[found], strict=True)
        )
        inform(
            "switched but filtered",
            "Some genes weren't tested, since too few samples count them well, but seem to be "
            "switched on or off. Their counts in the group and its reference: {named}{more}. A "
            "lower `min_counts` tests them.",
            named=", ".join(islice(named, _MOST_NAMED)),
            more=f", and {len(found) - _MOST_NAMED:,} more" if found[_MOST_NAMED:].size else "",
        )
