"""Carry out a call of a tool: read its source, fit, and only then change the AnnData."""

from dataclasses import replace
from typing import Any

from anndata import AnnData

from omicsfdr import _store
from omicsfdr._fit.engine import analyse
from omicsfdr._model.analysis import Analysis, Method, Options
from omicsfdr._utils.messages import (
    InputError,
    announce,
    gather,
    input_error,
)
from omicsfdr.tl._input import Input, resolve


def run(
    method: Method[Options, Any],
    options: Options,
    adata: AnnData,
    given: Input,
    key: str,
    copy: bool,
    n_jobs: int | None,
) -> AnnData | None:
    """Fit a method with the arguments of its tool, and store the outcome."""
    check_target(adata, key, copy)
    with gather() as notices:
        contrasts, covariates = resolve(adata, given)
    # A method's result holds its own input, so it can be refitted in place. A contrast can't.
    if contrasts.origin.source == key and not _store.is_fit(adata.uns.get(key)):
        raise input_error("`key_added` is the source's own key. Choose another.")
    recorded = vars(given.table) | {"recompute": given.recompute, "layer": given.layer}
    recorded |= {"covariates": given.covariates} if method.takes_covariates else {}
    recorded |= {"key_added": key, "copy": copy}
    analysis = analyse(method, options, contrasts, covariates, n_jobs, recorded)
    announce([*notices, *contrasts.notices, *analysis.notices])
    return store(adata, key, replace(analysis, notices=[*notices, *analysis.notices]), copy)


def check_target(adata: AnnData, key: str, copy: bool) -> None:
    """Refuse, before any work is done, what couldn't be stored."""
    require_anndata(adata)
    if copy and adata.isbacked:
        raise InputError(
            "A backed AnnData can't be copied. Leave copy=False, or call .to_memory()."
        )
    _store.check_writable(adata, key)


def store(adata: AnnData, key: str, analysis: Analysis, copy: bool) -> AnnData | None:
    """Call this after announcing the notices, since the user may have made a warning an error."""
    target = adata.copy() if copy else adata
    _store.write(target, key, analysis)
    return target if copy else None


def require_anndata(adata: object) -> None:
    """Point those who have something else to what they need."""
    if hasattr(adata, "mod") and hasattr(adata, "var_names"):
        raise InputError('A MuData holds several AnnData. Pass one of them, such as mdata["rna"].')
    if not hasattr(adata, "var_names"):
        raise InputError(
            f"The first argument must be an AnnData, not a {type(adata).__name__}. "
            "For a table alone, use omicsfdr.fit_table."
        )
