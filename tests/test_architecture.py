import ast
from pathlib import Path

import pytest

import omicsfdr

PACKAGE = Path(omicsfdr.__file__).parent
FOR_ALL = {"_docs", "_errors", "_notices", "_numbers", "_progress", "_version"}
MAY_IMPORT = {
    "stats": set(),
    "io": set(),
    "effects": {"stats"},
    "_store": {"stats"},
    "tl": {"effects", "stats", "_store"},
    "get": {"stats", "_store"},
    "pl": {"get", "stats", "_store"},
    "report": {"pl", "get", "stats", "_store"},
}


def imported_by(folder):
    for path in (PACKAGE / folder).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    ours = {parts[1] for parts in imported_by(folder) if parts[0] == "omicsfdr"}
    assert ours - FOR_ALL - {folder} <= MAY_IMPORT[folder]


def test_the_mathematics_knows_nothing_of_anndata_or_files():
    assert not {parts[0] for parts in imported_by("stats")} & {"anndata", "scanpy", "pathlib"}
