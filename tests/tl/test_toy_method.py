"""A new method needs one descriptor and one record in the schema, and nothing else."""

from dataclasses import dataclass

import numpy as np
import pytest
import scanpy as sc
from numpy.testing import assert_allclose

import omicsfdr as of
from omicsfdr._fit import METHODS
from omicsfdr._fit.engine import each_group
from omicsfdr._model.analysis import Field, Method
from omicsfdr._sources.table.from_table import TableOptions
from omicsfdr._store.schema import MODELS, Record
from omicsfdr.tl._input import Input
from omicsfdr.tl._run import run
from tests.support import deseq2, saved_and_read


@dataclass(frozen=True)
class Options:
    caution: float = 1.0


@dataclass(frozen=True)
class Result:
    qvalue: np.ndarray
    surprise: np.ndarray
    tests: int
    pi0: float = 1.0


def fit(contrast, design, options):
    tests = np.isfinite(contrast.pvalue).sum()
    adjusted = np.minimum(contrast.pvalue * tests * options.caution, 1)
    return Result(adjusted, -np.log2(adjusted + 1e-300), tests), {}


TOY = Method(
    "bonferroni",
    Options,
    needs="pvalues",
    fit=each_group(fit),
    fields=["surprise", "qvalue"],
    headlines=["surprise"],
    sentence=lambda params, _: f"p-values were multiplied by {params['caution']} m (Dunn 1961)",
    citations={"Dunn 1961": "Dunn OJ (1961). Multiple comparisons among means."},
    summary=lambda result: {"tests": result.tests},
)


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(METHODS, TOY.name, TOY)
    arrays = {name: (name, lambda stored: Field(stored["field"])) for name in TOY.fields}
    monkeypatch.setitem(MODELS, TOY.name, Record(Result, **arrays, tests="tests", pi0="pi0"))


def test_it_is_fitted_stored_read_summarised_and_reported(ranked, tmp_path):
    run(TOY, Options(caution=2), ranked, Input(None, TableOptions("B")), TOY.name, False, None)
    read = saved_and_read(ranked, tmp_path / "a.h5ad")
    results = of.get.results(read, TOY.name)
    expected = np.minimum(results.pvalue * 1200, 1)
    assert list(results.columns[-4:]) == ["surprise", "qvalue", "pi0", "status"]
    assert_allclose(results.qvalue, expected)
    assert_allclose(of.get.fit(read, TOY.name).surprise, read.var["bonferroni_surprise_B"])
    assert sc.get.rank_genes_groups_df(read, "B", key=TOY.name).pvals_adj.min() == expected.min()
    summary = of.get.summary(read, TOY.name).iloc[0]
    assert (summary.tests, summary.calls) == (600, np.sum(expected <= 0.05))
    of.write_report(read, tmp_path / "r.html", TOY.name)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "multiplied by 2 m" in page
    assert "Dunn OJ" in page


def test_it_fits_a_table():
    table = of.fit_table(deseq2(), TOY.name)
    assert_allclose(table.bonferroni_qvalue, np.minimum(table.pvalue * table.pvalue.count(), 1))
