import pytest

import omicsfdr as of
from tests.support import lognormalized


@pytest.fixture(scope="session")
def _counts():
    return of.datasets.simulated(cells=540, genes=600)


@pytest.fixture(scope="session")
def _ranked(_counts):
    import scanpy as sc

    adata = lognormalized(_counts)
    sc.tl.rank_genes_groups(adata, "cell_type")
    return adata


@pytest.fixture
def counts(_counts):
    """Simulated raw counts."""
    return _counts.copy()


@pytest.fixture
def unrendered(monkeypatch):
    """For tests of a report's words: its figures are made, but not turned into pixels."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


@pytest.fixture
def ranked(_ranked):
    """The same, log-normalised and tested by scanpy."""
    return _ranked.copy()
