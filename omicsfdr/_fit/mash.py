"""Shrinkage of all groups' fold changes together."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from omicsfdr._findings.of_fits import check_disjoint, check_qvalues, compare_calls
from omicsfdr._fit import shrinkage
from omicsfdr._fit.ash import ASH, AshOptions
from omicsfdr._fit.engine import usable
from omicsfdr._model.analysis import Fitted, Job, Method
from omicsfdr._model.contrast import Contrast, Status
from omicsfdr._model.contrasts import Contrasts
from omicsfdr._utils.arguments import as_number, check_choice
from omicsfdr._utils.messages import InputError, about, inform, input_error, listing
from omicsfdr.stats._mash.correlation import (
    correlation_of_design,
    correlation_of_small_z,
    nearest_correlation,
)
from omicsfdr.stats._mash.fit import Patterns, fit_jointly
from omicsfdr.stats._mash.input import (
    check_group_count,
    checked_correlation,
    checked_matrices,
    checked_patterns,
)
from omicsfdr.stats._mash.result import MashGroup, split_by_group
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray
from omicsfdr.stats._numerics.tails import t_to_z

Correlation = Literal["auto", "z", "independent"] | ArrayLike | None

_GIVEN = "given"
# If a smaller share of its genes is in any other group, a group probably has other identifiers.
_FEW_SHARED = 0.1


@dataclass(frozen=True, kw_only=True)
class MashOptions(shrinkage.ScaledOptions):
    """See `omicsfdr.tl.mash`."""

    correlation: Correlation = "auto"
    patterns: Patterns = "auto"

    @property
    def _fixes_scale(self) -> bool:
        return self.grid is not None or isinstance(self.patterns, Mapping)


def _fit(job: Job[MashOptions]) -> Iterator[Fitted]:
    check_group_count(len(job.contrasts.groups))
    contrasts = [usable(one, "effects") for one in job.contrasts]
    rows = [row for row, one in enumerate(contrasts) if (one.status == Status.OK).any()]
    check_group_count(len(rows))
    inputs, options = [contrasts[row] for row in rows], job.options
    df_field = shrinkage.checked_fields(inputs[0], options)

    effect, se, df, _ = checked_matrices(*_matrices(inputs, df_field.get("df")))
    z = t_to_z(effect / np.where(np.isnan(effect), np.nan, se), df)
    correlation, source = _correlation(options.correlation, job.contrasts, rows, z)
    names = [one.group.name for one in inputs]
    _require_common_genes(np.isfinite(effect), names)
    patterns = _patterns_for_rows(options.patterns, job.contrasts.names, rows)
    is_auto = isinstance(options.correlation, str) and options.correlation == "auto"
    common = job.contrasts.common_error if is_auto else None
    # Ash's fit to each group shows what a call owes to the others.
    for_ash = AshOptions(df=options.df, null_weight=options.null_weight, alpha=options.alpha)
    each_alone = list(ASH.fit(Job(ASH, for_ash, job.contrasts, n_jobs=job.n_jobs)))
    result = fit_jointly(
        effect,
        se,
        df,
        names,
        correlation,
        patterns,
        options.grid,
        options.null_weight,
        is_estimated=source != _GIVEN,
        common=common,
        alpha=_alpha(options, each_alone),
    )

    optional = shrinkage.optional_fields(result, options)
    parts = dict(zip(rows, split_by_group(result, source), strict=True))
    for row, (contrast, alone) in enumerate(zip(contrasts, each_alone, strict=True)):
        if row not in parts:
            yield Fitted(contrast.status, failure="None of its genes has a usable effect and se.")
            continue
        part = parts[row]
        with about(contrast.group.name):
            check_qvalues(part)
            compare_calls(contrast)
        own = {name: values[:, part.place] for name, values in optional.items()}
        own["svalue_alone"] = alone.fields.get("svalue", np.full(len(alone.status), np.nan))
        yield job.method.fitted(contrast, part, df_field | own)


def _require_common_genes(is_tested: BoolArray, groups: list[str]) -> None:
    """A group with few genes may have them all in common, while a large one beside it has few."""
    counts = is_tested.sum(axis=0)
    others = np.sum(is_tested.sum(axis=1, keepdims=True) > is_tested, axis=0)
    in_common = is_tested[is_tested.sum(axis=1) > 1].sum(axis=0)
    shared = in_common / np.maximum(np.minimum(counts, others), 1)
    if alone := [name for name, share in zip(groups, shared, strict=True) if share < _FEW_SHARED]:
        raise input_error(
            "mash pairs genes across groups by name, and under {share:.0%} of those in {names} "
            "are in any other group. Use the same identifiers in all, and name their column "
            "with `gene_column=` if it was missed; or use ash.",
            share=_FEW_SHARED,
            names=listing(alone),
        )


def _matrices(
    contrasts: Sequence[Contrast], given_df: FloatArray | None
) -> tuple[FloatArray, FloatArray, FloatArray | None]:
    """Genes × groups of effects, standard errors and degrees of freedom."""
    unscaled = [one.group.name for one in contrasts if one.effect is None]
    if 0 < len(unscaled) < len(contrasts):
        raise InputError(
            f"mash compares effects on one scale, but {listing(unscaled)} have only z-scores, and "
            "the other groups have fold changes. Give all the same columns, or leave those out."
        )
    columns = []
    for contrast in contrasts:
        with about(contrast.group.name):
            effect, se = shrinkage.effect_and_se(contrast)
        df = contrast.df if given_df is None else given_df
        columns.append(np.broadcast_arrays(effect, se, np.inf if df is None else df))
    effect, se, df = np.transpose(columns, (1, 2, 0))
    return effect, se, df if np.isfinite(df).any() else None


def _correlation(
    wanted: Correlation, contrasts: Contrasts, rows: list[int], z: FloatArray
) -> tuple[FloatArray, str]:
    """The errors' correlation between the groups in `rows`, and how it was come by."""
    wanted = "independent" if wanted is None else wanted
    if not isinstance(wanted, str):
        return checked_correlation(wanted, contrasts.names)[np.ix_(rows, rows)], _GIVEN
    check_choice(wanted, "correlation, unless a matrix,", ["auto", "z", "independent"])
    if wanted == "independent":
        return np.eye(len(rows)), "taken to be zero"
    correlation, basis = correlation_of_small_z(z), "the small z-scores"
    if wanted == "auto" and (known := _known_correlation(contrasts)):
        pairs, known_from = known
        pairs = pairs[np.ix_(rows, rows)]
        check_disjoint([contrasts.groups[row] for row in rows], pairs == 0, correlation)
        is_unknown = np.isnan(pairs)
        correlation = nearest_correlation(np.where(is_unknown, correlation, pairs))
        if not is_unknown.any():
            basis = known_from
        elif np.sum(~is_unknown) > len(rows):
            basis = f"{known_from}, or for some pairs from {basis}"
    between = correlation[np.triu_indices(len(rows), 1)].round(2) + 0.0
    inform(
        "error correlation",
        "The correlation of errors between groups was estimated from {basis}: {range}.",
        basis=basis,
        range=" to ".join(dict.fromkeys(f"{end:.2f}" for end in (between.min(), between.max()))),
    )
    return correlation, f"estimated from {basis}"


def _known_correlation(contrasts: Contrasts) -> tuple[FloatArray, str] | None:
    """The correlation, with NaN for pairs that aren't known, and what it was found from."""
    origin, sizes = contrasts.origin, [group.sizes for group in contrasts.groups]
    if contrasts.correlation is not None and origin.replicates == "samples":
        if origin.tested is None:
            return contrasts.correlation, "the design and the samples' residuals"
        return contrasts.correlation, "the samples' residuals"
    if contrasts.correlation is not None:
        return contrasts.correlation, "the design"
    # A few groups of very many, or a contrast of the first release, have only their sizes.
    if origin.replicates != "samples" and origin.split_by is None and np.all(sizes):
        return correlation_of_design(sizes, against_rest=origin.reference == "rest"), "the design"
    return None


def _patterns_for_rows(patterns: Patterns, groups: list[str], rows: list[int]) -> Patterns:
    """A user's patterns are for all groups, also those that turn out to be empty."""
    if not isinstance(patterns, Mapping):
        return patterns
    cut = {p.name: p.covariance[np.ix_(rows, rows)] for p in checked_patterns(patterns, groups)}
    return {name: covariance for name, covariance in cut.items() if covariance.any()}


def _alpha(options: MashOptions, each_alone: Sequence[Fitted]) -> float:
    """As given; or ash's estimates, each weighted by how many of its genes change."""
    if options.alpha != "estimate":
        return as_number(options.alpha, 'alpha, unless "estimate",', 0, 1)
    fits = [one for one in each_alone if one.failure is None]
    alphas = [one.model.alpha for one in fits]
    changed = np.array([np.nansum(1 - one.fields["lfsr"]) for one in fits])
    return float(min(changed @ alphas / changed.sum(), 1)) if changed.any() else 0.0


def _sentence(params: Mapping[str, Any], results: Iterable[MashGroup]) -> str:
    shared = next(iter(results)).shared
    assert shared is not None
    what = "z-scores" if params["standard_errors"] == "none" else "Fold changes"
    kinds = {"auto": "canonical and learned", "canonical": "canonical"}
    return (
        f"The correlation of errors between comparisons was {shared.correlation_from}. "
        f"{what} of all comparisons were shrunk together, and local false sign rates and s-values "
        "estimated, by multivariate adaptive shrinkage (Urbut et al. 2019) with "
        f"{kinds.get(params['patterns'], 'given')} patterns of sharing"
        + shrinkage.alpha_clause(params, [shared.model.alpha])
    )


MASH = Method(
    "mash",
    MashOptions,
    needs="effects",
    fit=_fit,
    fields=[*shrinkage.FIELDS, "svalue_alone"],
    headlines=shrinkage.HEADLINES,
    sentence=_sentence,
    citations={
        "Urbut et al. 2019": (
            "Urbut SM, Wang G, Carbonetto P, Stephens M (2019). Flexible statistical methods for "
            "estimating and testing effects in genomic studies with multiple conditions. Nature "
            "Genetics 51, 187–195."
        )
    },
    summary=lambda result: {"converged": result.converged, "alpha": result.alpha},
    is_joint=True,
)
