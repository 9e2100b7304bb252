"""Find the expression matrix in an AnnData."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from omicsfdr._errors import InputError
from omicsfdr._wording import Message, listing
from omicsfdr.stats._numerics._arrays import FloatArray

if TYPE_CHECKING:
    from anndata import AnnData

Scale = Literal["counts", "normalized", "log1p", "log"]

# log2(1 + counts per million) stays below 20, and log intensities below 40.
LARGEST_LOG = 50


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
    # Whether the rows must still be brought to one total.
    normalize: bool = False
    # Whether rows were normalised to a set total, and have lost no gene since.
    has_targets: bool = False
    # A typical row's total in multiples of its smallest value, which for counts is its depth.
    depth: float = 0.0
    # Each row's depth over all genes, where the matrix holds only some.
    totals: FloatArray | None = None

    @property
    def name(self) -> str:
        if self.layer is not None:
            return f"adata.layers[{self.layer!r}]"
        return "adata.raw.X" if self.use_raw else "adata.X"

    @property
    def label(self) -> "Matrix":
        """The same without its values, which are too large to send along with a task."""
        return replace(self, values=None, totals=None, genes=self.genes[:0])

    def linear(self, values: FloatArray) -> FloatArray:
        """Check values, and undo log1p in place."""
        if not values.min(initial=0) >= 0 or values.max(initial=0) == np.inf:
            raise self.unusable(values)
        if self.scale == "log1p":
            if values.max(initial=0) > LARGEST_LOG:
                raise InputError(
                    Message(
                        "{matrix} was taken for log1p values, but reaches {values:.4g}. Pass "
                        "`layer=` with counts or log-normalised values for all cells.",
                        matrix=self.name,
                        values=values.max(),
                    )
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
            Message(
                "{matrix} {fault}, and fold changes can't be computed from it. Pass `layer=` with "
                "counts or log-normalised values, or `recompute=False` to use scanpy's scores "
                "without fold changes. For log intensities, as in proteomics, use "
                '`of.tl.contrast(..., scale="log")|--groupby with --scale log`.',
                matrix=self.name,
                fault=fault,
            )
        )


def var_table(adata: "AnnData") -> pd.DataFrame:
    """`.var` as a DataFrame, which it isn't in an object that was read lazily."""
    return adata.var if isinstance(adata.var, pd.DataFrame) else adata.var.to_memory()


def layer_names(adata: "AnnData") -> list[str]:
    """The layers, without the None under which anndata 0.13 lists X."""
    return [name for name in adata.layers if name is not None]


def find_matrix(adata: "AnnData", layer: str | None, use_raw: bool | None) -> Matrix:
    """The matrix that scanpy would use: the layer if named, or else .raw if there is one."""
    if layer is not None:
        if use_raw:
            raise InputError(
                Message("`layer=` and `use_raw=True` name different matrices. Pass only one.")
            )
        if layer not in layer_names(adata):
            raise InputError(
                f"adata has no layer {layer!r}. Its layers are: {listing(layer_names(adata))}."
            )
        return Matrix(adata.layers[layer], adata.var_names, layer, use_raw=False)
    if use_raw or (use_raw is None and adata.raw is not None):
        if adata.raw is None:
            raise InputError(
                Message("The test used adata.raw, which is gone. Pass `layer=`, or test again.")
            )
        return Matrix(adata.raw.X, adata.raw.var_names, None, use_raw=True)
    if adata.X is None:
        raise InputError(
            Message("adata.X is empty. Pass `layer=` with counts or log-normalised values.")
        )
    return Matrix(adata.X, adata.var_names, None, use_raw=False)
