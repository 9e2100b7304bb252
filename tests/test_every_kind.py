"""Every reader and plot takes every kind of result, in each format that a release has stored."""

import gzip
import io
from functools import cache

import anndata
import h5py
import matplotlib.pyplot as plt
import pytest
from matplotlib.figure import Figure

import omicsfdr as of
from omicsfdr._store.entry import FORMAT_VERSION
from tests.reference.every_kind import with_every_kind
from tests.support import REFERENCE, any_warnings

ONE, SEVERAL = ["scores", "cell", "samples", "table"], ["markers", "types", "stacked"]
FITS = [f"{s}_{m}" for s in ONE + SEVERAL for m in ("ash", "cash", "locfdr", "qvalue")]
KEYS = ["cells", "samples", "types", *FITS, *(f"{source}_mash" for source in SEVERAL)]


@cache
def stored(format):
    if format < FORMAT_VERSION:
        file = io.BytesIO(
            gzip.decompress((REFERENCE / f"every_kind_{format}.h5ad.gz").read_bytes())
        )
    else:
        nullable = anndata.settings.override(allow_write_nullable_strings=True)
        with any_warnings(), nullable, h5py.File(file := io.BytesIO(), "w") as root:
            anndata.io.write_elem(root, "/", with_every_kind())
    with h5py.File(file) as root:
        return anndata.io.read_elem(root)


def able_readers(key, format):
    """Those for which the result holds what they show. The others must say what it lacks."""
    source, _, method = key.partition("_")
    shrinks, has_effects = method in ("ash", "cash", "mash"), source != "scores"
    has_matrix = source not in ("table", "stacked")
    needs = {
        "fit compare": method,
        "pvalues zscores": True,
        "sharing across_groups": method == "mash",
        "decorrelation": source in ("samples", "types") and format > 1,
        # Format 1 doesn't say which column scanpy's stored scores compared.
        "dotplot": has_matrix and (has_effects or format > 1),
        "samples": source in ("samples", "types") and format > 2,
        "power": method == "locfdr",
        "pi0": key == "samples_qvalue",
        "prior": shrinks,
        "intervals shrinkage volcano heatmap": shrinks and has_effects,
        "ma": shrinks and has_effects and has_matrix,
    }
    return {name for names, is_able in needs.items() if is_able for name in names.split()}


@pytest.mark.parametrize(
    ("format", "key"),
    [(n, key) for n in (1, 2, 3, 4) for key in KEYS if n > 1 or "mash" not in key],
)
def test_every_reader_and_plot(format, key, tmp_path, monkeypatch):
    # Other tests look at the pixels, which take most of the time.
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    adata = stored(format)
    assert adata.uns[key]["params"]["format_version"] == format
    group = of.get.summary(adata, key).group[0]
    assert len(of.get.results(adata, key)) % adata.n_vars == 0
    assert of.get.matrix(adata, key, "pvalue").shape[1] == adata.n_vars
    readers = [("fit", of.get.fit, {"group": group}), ("sharing", of.get.sharing, {})]
    readers.append(("samples", of.get.samples, {}))
    # Gene sets have a key of their own.
    for name in set(of.pl.__all__) - {"gene_sets"}:
        options = {"genes": adata.var_names[:2]} if name == "across_groups" else {}
        options |= {} if name in ("sharing", "across_groups", "heatmap") else {"group": group}
        readers.append((name, getattr(of.pl, name), options | {"show": False}))
    refused = set()
    for name, reader, options in readers:
        try:
            with any_warnings():
                reader(adata, [key] if name == "compare" else key, **options)
        except of.InputError:
            refused.add(name)
        plt.close("all")
    assert refused & able_readers(key, format) == set()
    if "_" in key:
        with any_warnings():
            of.write_report(adata, tmp_path / "page.html", key)
        assert "Methods" in (tmp_path / "page.html").read_text(encoding="utf-8")
