"""Find the expression matrix in an AnnData, and work out what has been done to its values."""

from dataclasses import dataclass, replace
from operator import itemgetter
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from omicsfdr._errors import InputError
from omicsfdr._notices import listing, warn
from omicsfdr.effects._tiles import some_rows
from omicsfdr.stats._arrays import FloatArray

if TYPE_CHECKING:
    from anndata import AnnData

Scale = Literal["counts", "normalized", "log1p", "log"]

# log2(1 + counts per million) stays below 20, and log intensities below 40.
LARGEST_LOG = 50
# Wide enough for values that were logged in single precision.
_ROUNDING = 1e-4
_THREE_DECIMALS = 2e-3


@dataclass(frozen=True)
class Matrix:
    """Cells or samples × genes, with the name under which the user knows it."""

    values: Any
    genes: pd.Index
    layer: str | None
    use_raw: bool
    scale: Scale = "counts"
    # The natural log of the base, for log1p values.
    log_base: float = 1.0

    @property
    def name(self) -> str:
        if self.layer is not None:
            return f"adata.layers[{self.layer!r}]"
        return "adata.raw.X" if self.use_raw else "adata.X"

    @property
    def label(self) -> "Matrix":
        """The same without its values, which are too large to send along with a task."""
        return replace(self, values=None, genes=self.genes[:0])

    def linear(self, values: FloatArray) -> FloatArray:
        """Check values, and undo log1p in place."""
        if not values.min(initial=0) >= 0 or values.max(initial=0) == np.inf:
            raise self.unusable(values)
        if self.scale == "log1p":
            if values.max(initial=0) > LARGEST_LOG:
                raise InputError(
                    f"{self.name} was taken for log1p values, but reaches {values.max():.4g}. "
                    "Pass layer= with counts or log-normalised values for all cells."
                )
            values *= self.log_base
            np.expm1(values, out=values)
        return values

    def unusable(self, values: FloatArray) -> InputError:
        """The error for values that can't have come from counts."""
        fault = "has negative values, so it was probably scaled"
        if not (values < 0).any():
            fault = (
                "was scaled gene by gene" if np.isfinite(values).all() else "has NaN or infinities"
            )
        return InputError(
            f"{self.name} {fault}, and fold changes can't be computed from it. Pass layer= with "
            "counts or log-normalised values, or recompute=False to use scanpy's scores without "
            "fold changes. For log intensities, as in proteomics, use "
            'of.tl.contrast(..., scale="log").'
        )


def layer_names(adata: "AnnData") -> list[str]:
    """The layers, without the None under which anndata 0.13 lists X."""
    return [name for name in adata.layers if name is not None]


def find_matrix(adata: "AnnData", layer: str | None, use_raw: bool | None) -> Matrix:
    """The matrix that scanpy would use: the layer if named, or else .raw if there is one."""
    if layer is not None:
        if use_raw:
            raise InputError("layer= and use_raw=True name different matrices. Pass only one.")
        if layer not in layer_names(adata):
            raise InputError(
                f"adata has no layer {layer!r}. Its layers are: {listing(layer_names(adata))}."
            )
        return Matrix(adata.layers[layer], adata.var_names, layer, use_raw=False)
    if use_raw or (use_raw is None and adata.raw is not None):
        if adata.raw is None:
            raise InputError("The test used adata.raw, which is gone. Pass layer=, or test again.")
        return Matrix(adata.raw.X, adata.raw.var_names, None, use_raw=True)
    if adata.X is None:
        raise InputError("adata.X is empty. Pass layer= with counts or log-normalised values.")
    return Matrix(adata.X, adata.var_names, None, use_raw=False)


def holds_counts(matrix: Matrix) -> bool:
    """Whether a sample of the matrix is all whole and not negative."""
    values = some_rows(matrix.values)[0].data
    return bool(len(values) and np.all((values > 0) & (values == np.round(values))))


def with_scale(matrix: Matrix, adata: "AnnData", scale: Scale | Literal["auto"]) -> Matrix:
    """Say what the values are.

    `.uns["log1p"]` belongs to the whole object, and says nothing of which layer was logged, so the
    values have the first word.
    """
    if 0 in matrix.values.shape:
        raise InputError(f"{matrix.name} is empty. Check the filters that came before.")
    recorded = adata.uns.get("log1p")
    log_base = float(np.log((recorded or {}).get("base") or np.e))

    def known(scale: Scale, log_base: float = log_base) -> Matrix:
        return replace(matrix, scale=scale, log_base=log_base)

    if scale != "auto":
        return known(scale)
    sample, whole_rows = some_rows(matrix.values)
    if not (np.isfinite(sample.data) & (sample.data > 0)).all():
        raise matrix.unusable(sample.data)
    if (sample.data == np.round(sample.data)).all():
        return known("counts")

    could_be_log = sample.data.max() <= LARGEST_LOG
    bases = {log_base, 1.0, float(np.log(2)), float(np.log(10))} if could_be_log else set()
    rows = {base: _linear_rows(sample, base) for base in [None, *bases]}
    checks = [(_off_lattice, _THREE_DECIMALS)] + [(_uneven_totals, _ROUNDING)] * whole_rows
    for misfit, tolerance in checks:
        (least, best), *others = sorted(
            ((misfit(rows[base]), base) for base in rows), key=itemgetter(0)
        )
        # A check that several scales pass, as after quantile normalisation, says nothing.
        if least < tolerance and all(other > max(10 * least, _ROUNDING) for other, _ in others):
            return known("normalized") if best is None else known("log1p", best)
    if not could_be_log:
        # Estimated or corrected counts. If they were normalised already, again does no harm.
        return known("counts")
    if "std" in adata.var.columns and _is_scaled(sample):
        raise matrix.unusable(sample.data)
    if recorded is None:
        warn(
            "assumed scale",
            f"{matrix.name} isn't counts, and nothing records how it was transformed, so it was "
            "taken for natural log1p of normalised values. If it isn't, the fold changes are "
            "wrong: pass layer= with counts, or use of.tl.contrast(..., scale=).",
        )
    return known("log1p")


def needs_normalizing(matrix: Matrix) -> bool:
    """Whether the values are counts, or the logs of counts, that still reflect each row's depth."""
    if matrix.scale != "log1p":
        return matrix.scale == "counts"
    linear = matrix.linear(some_rows(matrix.values)[0].data)
    return bool(np.allclose(linear, np.round(linear), rtol=_ROUNDING, atol=0))


def _linear_rows(sample: sparse.csr_array, log_base: float | None) -> list[FloatArray]:
    """Each row's non-zero values, with this log1p undone."""
    linear = sample.data if log_base is None else np.expm1(sample.data * log_base)
    return [row for row in np.split(linear, sample.indptr[1:-1]) if len(row)]


def _off_lattice(rows: list[FloatArray]) -> float:
    """In normalised counts, a row's smallest values are whole multiples of a single count's."""
    multiples = [np.unique(row)[1:4] / row.min() for row in rows]
    # Nearly equal values are near a multiple of 1 on any scale, and so prove nothing.
    errors = [np.abs(few / np.maximum(np.round(few), 2) - 1).max() for few in multiples if len(few)]
    return float(np.quantile(errors, 0.3)) if errors else np.inf


def _uneven_totals(rows: list[FloatArray]) -> float:
    """Normalised rows have equal totals, unless genes were dropped since."""
    totals = np.array([row.sum() for row in rows])
    return float(np.median(np.abs(totals / np.median(totals) - 1))) if len(rows) > 2 else np.inf


def _is_scaled(sample: sparse.csr_array) -> bool:
    """Scaling without centring leaves no negative value, but genes of variance near 1."""
    variance = sample.power(2).mean(axis=0) - sample.mean(axis=0) ** 2
    return bool(0.25 < variance.mean() < 1.5)
