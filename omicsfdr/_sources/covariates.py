"""Find the covariates of genes that a user names, and turn them into a design matrix."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from omicsfdr._model.analysis import CovariatesFor
from omicsfdr._model.contrast import Contrast, Status
from omicsfdr._model.contrasts import Contrasts, require_unique, var_table
from omicsfdr._sources.table.headings import is_result_name, single
from omicsfdr._sources.table.stacked import TableRows
from omicsfdr._utils.messages import InputError, input_error, listing
from omicsfdr.stats._numerics.arrays import BoolArray, FloatArray, one_row_if_shared, restore_rows
from omicsfdr.stats._numerics.regression import natural_spline, quantile_knots

if TYPE_CHECKING:
    from anndata import AnnData

_MOST_DF = 5
_GENES_PER_DF = 400
_MOST_COLUMNS = 500
_TRIAL_ROWS = 2 * _MOST_COLUMNS
_COMPUTED = ("mean_expression", "detection_rate")
_ONE_OF_OURS = re.compile(r"^(m?ash|cash|locfdr|qvalue)_(lfc|lfsr|lfdr|qvalue|svalue|pi0)")
_MOST_LEVELS = 100
# A rank correlation with the test's own results that only a version of those results reaches.
_DERIVED = 0.9


@dataclass(frozen=True)
class _Column:
    """A covariate's values, by gene name or else by row of the source's table."""

    values: pd.Series
    by_name: bool


@dataclass(frozen=True)
class Covariates:
    """The columns to adjust for. None stands for each contrast's own mean expression."""

    formula: str | None
    columns: dict[str, _Column | None]
    rows: TableRows | None

    @classmethod
    def find(
        cls,
        request: str | Sequence[str] | None,
        contrasts: Contrasts,
        rows: TableRows | None,
        adata: "AnnData | None",
    ) -> "Covariates | None":
        """Look in the source's table, then `.var`, then `.raw.var`."""
        if request is None:
            return None
        names = [request] if isinstance(request, str) else request
        if not isinstance(names, Iterable) or not all(isinstance(name, str) for name in names):
            raise InputError(
                "covariates must be names of columns, or a formula. Put values in a column first."
            )
        tables = [] if rows is None else [(rows.table, False)]
        if adata is not None:
            tables.append((var_table(adata), True))
            if adata.raw is not None:
                tables.append((adata.raw.var, True))
        available = list(dict.fromkeys([*(c for table, _ in tables for c in table), *_COMPUTED]))

        of_samples = [] if adata is None else [c for c in adata.obs.columns if c not in available]
        formula, names = None, list(names)
        if isinstance(request, str) and request not in available and re.search(r"[~+(*:]", request):
            formula, names = str(request), _formula_variables(str(request), available + of_samples)
        if not names:
            return None
        columns = {}
        for name in names:
            if name in of_samples:
                raise input_error(
                    "{name!r} is a column of adata.obs, but `covariates|--covariate` describes "
                    "genes. To adjust for it, use `of.tl.contrast(..., adjust_for={name!r})|"
                    "--groupby with --adjust-for {name!r}`.",
                    name=name,
                )
            if name not in available:
                raise InputError(
                    f"No covariate is named {name!r}. Choose from {listing(available, 30)}."
                )
            if is_result_name(name) or _ONE_OF_OURS.match(name):
                raise _test_result_error(name, "is a result of the test")
            columns[name] = _lookup(name, tables, contrasts, adata)
        covariates = cls(formula, columns, rows)
        covariates._refuse_disguised_results(contrasts)
        return covariates

    @property
    def levels(self) -> dict[str, list[str]]:
        """The levels of each covariate that isn't numeric."""
        return {
            name: list(column.values.cat.categories)
            for name, column in self.columns.items()
            if column is not None and column.values.dtype == "category"
        }

    def values(self, contrast: Contrast) -> pd.DataFrame:
        """One row for each of the contrast's genes, with NaN where a value is unknown."""
        values = {}
        for name, column in self.columns.items():
            if column is None:
                values[name] = contrast.expression
            elif self.rows is not None and not column.by_name:
                rows = self.rows.of(contrast.group.name, contrast.genes)
                values[name] = column.values.array.take(rows, allow_fill=True)
            elif column.values.index.equals(contrast.genes):
                values[name] = column.values.array
            else:
                require_unique(column.values.index, "adata.var_names")
                values[name] = column.values.reindex(contrast.genes).array
        return pd.DataFrame(values)

    def design(self, contrast: Contrast) -> CovariatesFor:
        """What a method asks for its design matrix. It can be sent to a worker."""
        return partial(_design_matrix, self.values(contrast), self.formula)

    def as_numbers(self, contrasts: Contrasts) -> dict[str, FloatArray]:
        """Groups × genes for each covariate, with positions in `levels` for those that have any."""
        arrays = {name: np.empty(contrasts.status.shape) for name in self.columns}
        for row, contrast in enumerate(contrasts):
            for name, column in self.values(contrast).items():
                codes = column.cat.codes.replace(-1, np.nan) if name in self.levels else column
                arrays[name][row] = codes
        return {name: one_row_if_shared(values) for name, values in arrays.items()}

    def _refuse_disguised_results(self, contrasts: Contrasts) -> None:
        suspects = [n for n in self.columns if n not in _COMPUTED and n not in self.levels]
        if not suspects:
            return
        for contrast in contrasts:
            rows = np.flatnonzero(contrast.status == Status.OK)
            rows = rows[:: len(rows) // 2000 + 1]
            signed = [values for values in (contrast.effect, contrast.z) if values is not None]
            results = pd.DataFrame(np.array([*signed, *np.abs(signed), contrast.pvalue]).T[rows])
            for name, values in self.values(contrast)[suspects].iloc[rows].items():
                table = results.assign(covariate=values.to_numpy())
                if contrast.expression is not None:
                    table["expression"] = contrast.expression[rows]
                likeness = table.corr("spearman", min_periods=30)["covariate"].abs()
                strongest = likeness.iloc[: results.shape[1]].max()
                # In a tiny group the fold change follows the expression level, a valid covariate.
                if strongest > _DERIVED and not likeness.get("expression", 0) > strongest:
                    raise _test_result_error(
                        str(name),
                        f"has a rank correlation of {strongest:.2f} with the test's results",
                    )


def _test_result_error(name: str, evidence: str) -> InputError:
    return InputError(
        f"The covariate {name!r} {evidence}. Using the evidence twice would make null genes look "
        "significant. Use something known apart from the test, such as 'mean_expression'."
    )


def _lookup(
    name: str,
    tables: list[tuple[pd.DataFrame, bool]],
    contrasts: Contrasts,
    adata: "AnnData | None",
) -> _Column | None:
    holders = [(table, by_name) for table, by_name in tables if name in table.columns]
    if holders:
        table, by_name = holders[0]
        values = single(table, name)
        for other, _ in holders[1:] if by_name else ():
            # Genes that were dropped from .var keep their annotation in .raw.
            values = pd.concat([values, other[name][~other.index.isin(values.index)]])
        return _Column(_typed(values, name), by_name)
    if name == "mean_expression" and all(one.expression is not None for one in contrasts):
        return None
    if adata is None:
        raise InputError(
            f"{name!r} can't be computed from a table. Name one of its columns, or use the AnnData."
        )
    from omicsfdr._sources.matrix.choice import computed_covariate

    return _Column(computed_covariate(name, contrasts.origin, adata), by_name=True)


def _typed(values: pd.Series, name: str) -> pd.Series:
    """Floats, or categories of text."""
    if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        numbers = values.to_numpy(dtype=np.float64, na_value=np.nan)
        return pd.Series(np.where(np.isinf(numbers), np.nan, numbers), values.index)
    labels = values.astype(object).map(str, na_action="ignore").astype("category")
    if len(labels.cat.categories) > _MOST_LEVELS:
        raise InputError(
            f"The covariate {name!r} has {len(labels.cat.categories):,} different texts, which is "
            f"beyond the limit of {_MOST_LEVELS}. Convert it to numbers, or merge its rare levels."
        )
    return labels


def _design_matrix(values: pd.DataFrame, formula: str | None, is_used: BoolArray) -> FloatArray:
    """It has no intercept, and is NaN where the gene isn't used or a covariate is missing."""
    complete = is_used & values.notna().all(axis="columns").to_numpy()
    if not complete.any():
        raise InputError("No usable gene has every covariate. Leave out the empty one.")
    known = values[complete].reset_index(drop=True)
    if formula is None:
        columns = np.hstack([_default_columns(one) for _, one in known.items()])
    else:
        columns = _formula_columns(formula, known)
    return restore_rows(columns, complete)


def _formula_variables(formula: str, available: Sequence[str]) -> list[str]:
    """The columns that a formula mentions. formulaic's own list misses those inside splines."""
    if formula.partition("~")[0].strip() and "~" in formula:
        raise InputError(f"The formula {formula!r} must have nothing to the left of its ~.")
    words = re.findall(r"`([^`]*)`|([\w.]+)(?![\w.]|\s*[(=][^=])", formula)
    names = [name for name in dict.fromkeys(map("".join, words)) if name in available]
    if not names:
        raise InputError(
            f"The formula {formula!r} names none of the columns {listing(available, 30)}."
        )
    return names


def _default_columns(values: pd.Series) -> FloatArray:
    if values.dtype == "category":
        return pd.get_dummies(values.cat.remove_unused_categories(), dtype=float).to_numpy()[:, 1:]
    # Ranks spread a skewed covariate evenly, so that no few genes steer the spline's ends.
    return _spline(values.rank(), df=int(np.clip(len(values) // _GENES_PER_DF, 1, _MOST_DF)))


def _spline(x: pd.Series, df: int = _MOST_DF) -> FloatArray:
    """The span of R's `ns(x, df)`."""
    values = np.asarray(x, dtype=np.float64)
    values = np.where(np.isfinite(values), values, np.nan)
    return natural_spline(values, quantile_knots(values, df))[:, 1:]


def _formula_columns(formula: str, covariates: pd.DataFrame) -> FloatArray:
    from formulaic import model_matrix
    from formulaic.errors import FormulaicError

    def checked(rows: pd.DataFrame) -> pd.DataFrame:
        with np.errstate(divide="ignore", invalid="ignore"):
            matrix = model_matrix(formula, rows, context={"ns": _spline}, na_action="ignore")
        if not isinstance(matrix, pd.DataFrame):
            raise InputError(
                f"The formula {formula!r} has several parts. Join its terms with +, and not with |."
            )
        if matrix.shape[1] > _MOST_COLUMNS:
            raise InputError(
                f"The formula {formula!r} makes more than the limit of {_MOST_COLUMNS} columns. "
                "Use a number as a number, not in C(), or merge rare levels."
            )
        return matrix

    if len(covariates) > _TRIAL_ROWS:
        # Thousands of levels show in a few rows, before all rows spend gigabytes on them.
        with suppress(FormulaicError, SyntaxError):
            checked(covariates.sample(_TRIAL_ROWS, random_state=0).reset_index(drop=True))
    try:
        matrix = checked(covariates)
    except (FormulaicError, SyntaxError) as error:
        raise InputError(
            f"The formula {formula!r} can't be used: {str(error).splitlines()[0]} Write it as "
            "'~ ns(length) + C(biotype)', with `backticks` round a name that has spaces."
        ) from None
    return matrix.drop(columns="Intercept", errors="ignore").to_numpy(dtype=np.float64)
