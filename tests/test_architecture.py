import ast
import graphlib
import inspect
from pathlib import Path

import pytest

import omicsfdr
from omicsfdr._methods import METHODS
from omicsfdr.effects.compare._from_matrix import ContrastOptions
from omicsfdr.tl._engine._request import Request, Source

PACKAGE = Path(omicsfdr.__file__).parent
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_bytes())
    for path in PACKAGE.rglob("*.py")
}
FOR_ALL = (
    "_arguments _docs _errors _json _lazy _notices _numbers _parallel _progress _version _wording "
    "_text_columns _threads"
)
# What each folder may import, besides itself and those. A subfolder's row replaces its parent's.
MAY_IMPORT = {
    **dict.fromkeys(FOR_ALL.split(), ""),
    "stats": "",
    "stats._numerics": "stats._input",
    "stats._differential": "stats._numerics stats._input",
    "stats._ash": "stats._numerics stats._input",
    "stats._cash": "stats._ash stats._numerics stats._input",
    "stats._mash": "stats._ash stats._numerics stats._input",
    "stats._locfdr": "stats._numerics stats._input",
    "stats._qvalue": "stats._numerics stats._input",
    "io": "",
    "effects": "stats",
    "effects.matrix": "stats._numerics effects._contrasts effects._names",
    "effects.compare": "stats effects.matrix effects._contrast effects._contrasts effects._names",
    "effects.tables": "stats effects._contrast effects._contrasts effects._names",
    "_methods": "stats effects",
    "_store": "stats effects _methods",
    "tl": "stats effects _methods _store",
    "tl._engine": "stats effects _methods _store",
    "tl._diagnosis": "stats effects _methods _store tl._engine",
    "get": "stats effects _store",
    "pl": "stats effects _methods _store get",
    "report": "stats effects _methods _store get pl",
    "_tables": "io stats effects _methods _store tl",
    "_reporting": "io effects _store tl get pl report _tables",
    "cli": "io stats effects _methods _store tl get _tables _reporting",
}


def imports(module):
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def is_within(name, folder):
    return f"{name}.".startswith(f"{folder}.")


def test_imports_run_one_way():
    for module in TREES.keys() - {"__init__", "__main__", "datasets"}:
        home = max((folder for folder in MAY_IMPORT if is_within(module, folder)), key=len)
        allowed = [home, *FOR_ALL.split(), *MAY_IMPORT[home].split()]
        for name in filter(lambda name: is_within(name, "omicsfdr"), imports(module)):
            assert any(is_within(name, f"omicsfdr.{one}") for one in allowed), (module, name)


def test_no_files_import_each_other_in_a_circle():
    graph = {
        module: {name.removeprefix("omicsfdr.").rpartition(".")[0] for name in imports(module)}
        for module in TREES
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= TREES.keys()


def test_the_mathematics_knows_nothing_of_anndata_or_files():
    names = {name for module in TREES if is_within(module, "stats") for name in imports(module)}
    assert not {name.partition(".")[0] for name in names} & {"anndata", "scanpy", "pathlib"}


def test_only_descriptors_know_which_method_is_which():
    for module, tree in TREES.items():
        if module.partition(".")[0] in ("get", "report", "cli", "_store"):
            tests = (node for node in ast.walk(tree) if isinstance(node, ast.Compare))
            words = {getattr(part, "value", None) for node in tests for part in ast.walk(node)}
            # "qvalue" is also a field.
            assert not words & METHODS.keys() - {"qvalue"}, module


def test_users_text_never_enters_a_template():
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if getattr(getattr(node, "func", None), "id", "") in ("warn", "inform", "Message"):
                parts = [part for argument in node.args for part in ast.walk(argument)]
                assert not any(isinstance(p, ast.JoinedStr) for p in parts), (module, node.lineno)


@pytest.mark.parametrize("name", [*METHODS, "contrast"])
def test_a_tools_signature_and_its_options_have_the_same_defaults(name):
    if name in METHODS:
        typed = Request.of(METHODS[name], {}).keywords() | vars(Source())
    else:
        typed = vars(ContrastOptions(inspect.Parameter.empty)) | {"key_added": name}
    parameters = inspect.signature(getattr(omicsfdr.tl, name)).parameters
    assert {k: v.default for k, v in parameters.items() if k not in ("adata", "copy")} == typed
