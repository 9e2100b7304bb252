"""People subset, rename, relabel and join fitted objects, and anndata carries `.uns` along."""

import copy
import io
import re
import warnings
from functools import cache

import anndata
import h5py
import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import omicsfdr as of
from tests.support import any_warnings, save, warning_kinds

DESIGN = {"reference": "control", "sample_key": "donor", "split_by": "cell_type"}
SETS = {"first": [f"gene{n}" for n in range(30)], "second": [f"gene{n}" for n in range(30, 70)]}


@cache
def _fitted():
    adata = of.datasets.simulated(cells=720, genes=150)
    adata.obs["lane"] = np.arange(adata.n_obs) % 2
    adata.var["symbol"] = adata.var_names.str.upper()
    adata.raw = adata.copy()
    with any_warnings():
        of.tl.contrast(adata, "condition", **DESIGN, groups="treated")
        of.tl.ash(adata)
        of.tl.mash(adata)
        of.tl.gene_sets(adata, SETS)
    return adata


def fitted():
    return _fitted().copy()


def through_a_file(adata):
    with (
        anndata.settings.override(allow_write_nullable_strings=True),
        h5py.File(io.BytesIO(), "w") as root,
    ):
        anndata.io.write_elem(root, "/", adata.copy())
        return anndata.io.read_elem(root)


def changed(change):
    def operation(adata):
        change(adata := adata.copy())
        return adata

    return operation


def swap_a_donors_labels(adata):
    is_own = adata.obs["donor"] == adata.obs["donor"].iloc[0]
    adata.obs.loc[is_own, "condition"] = adata.obs["condition"][is_own].to_numpy()[::-1]


def rename_cell_types(adata):
    adata.rename_categories(
        "cell_type", [f"{one}'" for one in adata.obs["cell_type"].cat.categories]
    )


def joined(adata, axis=0, merge="same"):
    half = adata.shape[axis] // 2
    parts = [adata[(slice(None),) * axis + (part,)] for part in (np.s_[half:], np.s_[:half])]
    return anndata.concat(parts, axis=axis, merge="same", uns_merge=merge)


HARMLESS = {
    "reorder cells": lambda adata: adata[np.random.default_rng(0).permutation(adata.n_obs)],
    "reorder genes": lambda adata: adata[:, ::-1],
    "new column": changed(lambda adata: adata.obs.__setitem__("new", 1)),
    "labels as text": changed(lambda a: a.obs.__setitem__("donor", a.obs["donor"].astype(str))),
    "write and read": through_a_file,
    "join cells": joined,
}
OPERATIONS = HARMLESS | {
    "one cell type": lambda adata: adata[adata.obs["cell_type"] == adata.obs["cell_type"].iloc[0]],
    "drop a donor": lambda adata: adata[adata.obs["donor"] != "donor2"].copy(),
    "drop some cells": lambda adata: adata[: adata.n_obs * 9 // 10],
    "drop genes": lambda adata: adata[:, : adata.n_vars * 2 // 3].copy(),
    "correct labels": changed(swap_a_donors_labels),
    "rename genes": changed(lambda adata: setattr(adata, "var_names", "x" + adata.var_names)),
    "rename cells": changed(lambda adata: setattr(adata, "obs_names", "x" + adata.obs_names)),
    # anndata renames the fields of arrays in place, and copies share those.
    "rename groups": lambda adata: changed(rename_cell_types)(through_a_file(adata)),
    "join genes": lambda adata: joined(adata, 1, "first"),
    "double": lambda adata: anndata.concat(
        [adata, adata], merge="same", uns_merge="same", index_unique="-"
    ),
    "raw": lambda adata: adata if adata.raw is None else adata.raw.to_adata(),
}


def drawn(plot, adata, *key, **options):
    """The numbers that a plot shows."""
    axes = np.ravel(plot(adata, *key, show=False, **options))
    parts = [one.get_offsets() for ax in axes for one in ax.collections]
    parts += [one.get_array() for ax in axes for one in [*ax.collections, *ax.images]]
    plt.close("all")
    return pd.Series(np.concatenate([[], *(np.ravel(one) for one in parts if one is not None)]))


def refitted(method, adata):
    method(adata := adata.copy(), "contrast", groups="B", key_added="again")
    return of.get.results(adata, "again").set_index("gene").sort_index()


def sets_again(adata):
    of.tl.gene_sets(adata := adata.copy(), SETS, "contrast")
    return of.get.gene_sets(adata)


def wrong_symbols(adata):
    found = of.get.results(adata, gene_symbols="symbol")
    # Genes that were dropped have none; but a table in which all are missing is wrong.
    is_right = found.symbol == found.gene.str.upper()
    return pd.Series([(~is_right & found.gene.isin(adata.var_names)).any(), not is_right.any()])


ONE = {"group": "B"}
# What these give is about the stored result, whatever has become of the cells.
OF_THE_RESULT = {
    "results": lambda adata: of.get.results(adata).drop(columns="status"),
    "symbols": wrong_symbols,
    "summary": of.get.summary,
    "samples": of.get.samples,
    "matrix": of.get.matrix,
    "fit": lambda adata: pd.Series(of.get.fit(adata, **ONE).lfsr),
    "sharing": of.get.sharing,
    "difference": lambda adata: of.get.difference(adata, "B", "T"),
    "gene_sets": of.get.gene_sets,
    "pl.gene_sets": lambda adata: drawn(of.pl.gene_sets, adata),
    **{
        f"pl.{name}": lambda adata, name=name: drawn(getattr(of.pl, name), adata, **ONE)
        for name in (
            "volcano ma shrinkage intervals prior pvalues zscores decorrelation compare"
        ).split()
    },
    **{
        f"pl.{name}": lambda adata, name=name: drawn(getattr(of.pl, name), adata)
        for name in ("heatmap", "sharing", "across_groups")
    },
}
# These go back to the cells, or claim to be of them.
OF_THE_OBJECT = {
    "pl.samples": lambda adata: drawn(of.pl.samples, adata, genes=["gene1", "gene40"], **ONE),
    "pl.dotplot": lambda adata: drawn(of.pl.dotplot, adata, genes=["gene1", "gene40"], **ONE)[:16],
    "one set": lambda adata: drawn(of.pl.gene_sets, adata, gene_set="first", **ONE),
    "tl.gene_sets": sets_again,
    "diagnose": lambda adata: (
        of.tl.diagnose(adata, "contrast", groups="B").select_dtypes("number").filter(like="calls")
    ),
    **{
        name: lambda adata, name=name: (
            refitted(getattr(of.tl, name), adata).filter(regex="^(z|qvalue)$").dropna()
        )
        for name in ("ash", "qvalue")
    },
}
READERS = OF_THE_RESULT | OF_THE_OBJECT


@cache
def expected(name):
    with any_warnings():
        return READERS[name](_fitted())


def outcome(name, adata):
    """ "same", "told" or "other". Any error but ours is a failure."""
    try:
        with any_warnings() as before:
            READERS[name](_fitted()) if name in ("ash", "qvalue", "diagnose") else None
        with any_warnings() as notices:
            found = READERS[name](adata)
    except of.InputError:
        return "told"
    if warning_kinds(notices) - warning_kinds(before):
        return "told"
    check = pd.testing.assert_frame_equal if found.ndim == 2 else pd.testing.assert_series_equal
    try:
        check(
            found, expected(name), check_dtype=False, check_index_type=False, rtol=1e-5, atol=1e-6
        )
    except AssertionError:
        return "other"
    return "same"


def cells_of(adata):
    return sorted(adata.obs[["condition", "donor", "cell_type"]].astype(str).itertuples())


@settings(max_examples=15)
@given(
    st.lists(st.sampled_from(sorted(OPERATIONS)), min_size=1, max_size=3),
    st.lists(st.sampled_from(sorted(OF_THE_RESULT)), min_size=4, max_size=4, unique=True),
)
def test_after_any_operations_each_reader_is_right_or_says_why_not(steps, readers):
    adata = fitted()
    with warnings.catch_warnings(action="ignore"):
        for step in steps:
            adata = OPERATIONS[step](adata)
    has_other_cells = cells_of(adata) != cells_of(_fitted())
    for name in readers:
        assert outcome(name, adata) != "other", name
    for name in OF_THE_OBJECT:
        assert outcome(name, adata) in (["told"] if has_other_cells else ["told", "same"]), name


@pytest.mark.parametrize("step", HARMLESS)
def test_what_changes_nothing_gets_no_warning(step):
    with warnings.catch_warnings(action="ignore"):
        adata = HARMLESS[step](fitted())
    names = READERS if step == "join cells" else ["results", *OF_THE_OBJECT]
    assert {name: outcome(name, adata) for name in names} == dict.fromkeys(names, "same")


def test_a_subset_is_read_quietly_and_fitted_with_the_call_that_renews_it(tmp_path, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    adata = OPERATIONS["drop a donor"](fitted())
    assert outcome("results", adata) == outcome("pl.volcano", adata) == "same"
    of.write_report(adata, tmp_path / "page.html")
    of.write_workbook(adata, tmp_path / "book.xlsx")
    assert "has changed since" in (tmp_path / "page.html").read_text(encoding="utf-8")
    with pytest.warns(of.OmicsFDRWarning, match="it has 600 rows, where it had 720") as caught:
        of.tl.qvalue(adata, "contrast", pi0=1)
    with any_warnings() as notices:
        exec(re.search(r"of\.tl\.contrast\(.*\)", str(caught[0].message))[0])
        of.tl.qvalue(adata, "contrast", pi0=1)
    assert "changed" not in warning_kinds(notices)
    assert set(of.get.summary(adata, "qvalue").n_group) == {5}


@pytest.mark.parametrize(
    ("step", "cause"),
    [("rename genes", "var_names were changed"), ("rename groups", "rename_categories")],
)
def test_a_renaming_is_named_as_the_cause(step, cause):
    adata = fitted()
    del adata.raw
    with pytest.warns(of.OmicsFDRWarning, match=cause):
        of.get.results(OPERATIONS[step](adata), gene_symbols="symbol")


def as_r_writes(entry):
    if isinstance(entry, dict):
        return {key: as_r_writes(value) for key, value in entry.items()}
    return entry[0] if isinstance(entry, np.ndarray) and entry.shape == (1,) else entry


def test_vectors_of_length_one_may_come_back_as_scalars(counts):
    with any_warnings():
        of.tl.contrast(counts, "condition", reference="control", sample_key="donor")
        of.tl.ash(counts, covariates="mean_expression")
        of.tl.gene_sets(counts, {"one": SETS["first"]})
        before = of.get.results(counts), of.get.gene_sets(counts)
        counts.uns = as_r_writes(dict(counts.uns))
        pd.testing.assert_frame_equal(of.get.results(counts), before[0])
        pd.testing.assert_frame_equal(of.get.gene_sets(counts), before[1])
        of.tl.ash(counts, "ash")


def parts_of(entry, path=()):
    for name, value in entry.items():
        yield (*path, name)
        if isinstance(value, dict):
            yield from parts_of(value, (*path, name))


@pytest.mark.parametrize("key", ["ash", "mash", "gene_sets"])
@pytest.mark.parametrize("damage", ["gone", "cut"])
def test_a_damaged_entry_is_named_and_is_in_nobodys_way(key, damage):
    adata, whole = fitted(), _fitted().uns[key]
    read = of.get.gene_sets if key == "gene_sets" else of.get.summary
    for *path, name in parts_of(whole):
        holder = adata.uns[key] = copy.deepcopy(whole)
        for step in path:
            holder = holder[step]
        if damage == "gone":
            del holder[name]
        elif isinstance(holder[name], np.ndarray | str) and path != ["params"]:
            holder[name] = holder[name][:-1]
        else:
            continue
        try:
            with any_warnings():
                pd.testing.assert_frame_equal(
                    read(adata, key).iloc[:, :9], read(_fitted(), key).iloc[:, :9]
                )
        except of.InputError as error:
            assert repr(key) in str(error), (path, name)  # noqa: PT017
        assert len(of.get.results(adata, "contrast"))
    adata.uns[key] = {"params": {"package": whole["params"]["package"], "method": key}}
    with any_warnings():
        of.tl.qvalue(adata)
        of.tl.gene_sets(adata, SETS) if key == "gene_sets" else getattr(of.tl, key)(adata)
    assert len(read(adata, key))


@pytest.mark.parametrize("form", ["view", "no index"])
def test_lazy_objects_give_the_numbers_of_their_copies(counts, form, tmp_path):
    save(counts, tmp_path / "a.zarr")
    lazy = anndata.experimental.read_lazy(tmp_path / "a.zarr", load_annotation_index=form == "view")
    if form == "view":
        is_b = (counts.obs["cell_type"] == "B").to_numpy()
        lazy, counts = lazy[is_b], counts[is_b].copy()
    for adata in lazy, counts:
        with any_warnings() as notices, warnings.catch_warnings(action="ignore"):
            of.tl.contrast(adata, "condition", reference="control", sample_key="donor")
            of.tl.ash(adata)
        assert "changed" not in warning_kinds(notices)
    assert_allclose(lazy.var["ash_lfc_treated"], counts.var["ash_lfc_treated"], atol=1e-9)
    assert list(of.get.results(lazy).gene) == list(counts.var_names)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_joblibs_multiprocessing_backend_gives_the_same_numbers():
    adata = fitted()
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2), any_warnings():
        of.tl.ash(adata, "contrast")
    assert outcome("results", adata) == "same"
