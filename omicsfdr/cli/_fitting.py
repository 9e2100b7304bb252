"""The tools that a command calls on an AnnData, and the keys that they write."""

from typing import Any

from omicsfdr import _store
from omicsfdr._utils.messages import (
    inform,
)
from omicsfdr.cli._flags import (
    CONTRAST,
    STORED,
    keywords,
)
from omicsfdr.cli._options import Options, given, method_options


def fit_anndata(adata: Any, options: Options) -> list[str]:
    """Make any contrast, fit any method, and give the keys that were written."""
    from omicsfdr import tl
    from omicsfdr._io.gene_sets import read_sets

    command: str = options["command"]
    key, keys = options.get("key_added", command), []
    arguments = given(options, *keywords(STORED), "layer")
    # A faulty file is refused before the work is done.
    sets = read_sets(options["gene_sets"]) if "gene_sets" in options else None
    if "groupby" in options or "contrasts" in options:
        keys.append(key if command == "contrast" else _contrast_key(adata, key))
        _contrast(adata, options, keys[0])
        arguments = {"source": keys[0], "groups": None}
    if command != "contrast":
        keys.append(key)
        getattr(tl, command)(adata, **method_options(options) | arguments)
    if sets is not None:
        keys.append("gene_sets" if key == command else f"{key}_gene_sets")
        matching = given(options, "gene_symbols", "min_genes", "ignore_case")
        tl.gene_sets(adata, sets, key, **matching, key_added=keys[-1])
    return keys


def _contrast(adata: Any, options: Options, key: str) -> None:
    from omicsfdr._io.counts.sheets import read_contrasts
    from omicsfdr._model.contrasts import chosen_groups
    from omicsfdr.cli._designs import designs_of_sheet
    from omicsfdr.tl._contrast import contrast, store_contrasts

    design = given(options, *keywords(CONTRAST), "layer", "groups")
    if "contrasts" not in design:
        contrast(adata, **design, key_added=key)
        return
    rows = {row.id: row for row in read_contrasts(design.pop("contrasts"), options.get("encoding"))}
    names = chosen_groups(list(rows), design.pop("groups", None))
    designs = designs_of_sheet(adata, [rows[name] for name in names], design)
    store_contrasts(adata, designs, key, order=names)


def _contrast_key(adata: Any, key: str) -> str:
    """Where --groupby puts its contrast. It replaces only one that this same key was fitted to."""
    sources = {name: _store.parameter(adata.uns[name], "source") for name in _store.keys(adata)}
    if "contrast" not in adata.uns or [n for n in sources if sources[n] == "contrast"] == [key]:
        return "contrast"
    inform(
        "contrast kept", "The input's 'contrast' is kept. The new one is '{key}_contrast'.", key=key
    )
    return f"{key}_contrast"
