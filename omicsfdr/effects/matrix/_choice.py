"""Which matrix is read, and on what scale. Every step that reads one asks here."""

from typing import TYPE_CHECKING, Literal, cast

from omicsfdr.effects._contrasts import Origin
from omicsfdr.effects.matrix._counts import raw_counts
from omicsfdr.effects.matrix._depth import with_depth
from omicsfdr.effects.matrix._matrix import Matrix, Scale, find_matrix
from omicsfdr.effects.matrix._scale import with_scale

if TYPE_CHECKING:
    from anndata import AnnData


def choose_matrix(
    adata: "AnnData",
    layer: str | None,
    use_raw: bool | None,
    scale: Scale | Literal["auto"],
    *,
    across_samples: bool,
) -> Matrix:
    """The matrix for a contrast. Samples need counts, unless they are log intensities."""
    if scale == "counts" or (across_samples and scale != "log"):
        counts = raw_counts(adata, layer, use_raw, scale)
        matrix = with_scale(counts, adata, "counts", is_given=scale == "counts")
    else:
        matrix = with_scale(find_matrix(adata, layer, use_raw), adata, scale)
    return with_depth(matrix, adata)


def matrix_behind(origin: Origin, adata: "AnnData") -> Matrix:
    """The matrix that a stored result came from, read as the user said then."""
    use_raw = origin.use_raw and adata.raw is not None if origin.groupby else None
    matrix = find_matrix(adata, origin.layer, use_raw)
    was_logged_since = (
        origin.scale == "counts" and matrix.name == "adata.X" and "log1p" in adata.uns
    )
    is_known = origin.scale == "log" or (origin.is_scale_given and not was_logged_since)
    scale = cast(Scale, origin.scale) if is_known else "auto"
    return with_depth(with_scale(matrix, adata, scale), adata)
