import ast
import graphlib
import inspect
import re
from pathlib import Path

import pytest

import omicsfdr
from omicsfdr._fit import METHODS
from omicsfdr._sources.matrix.options import ContrastOptions
from omicsfdr._sources.table.from_table import TableOptions

PACKAGE = Path(omicsfdr.__file__).parent
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_bytes())
    for path in PACKAGE.rglob("*.py")
}
TAKE_A_TEMPLATE = "warn", "inform", "Message", "input_error", "Untestable"
FOR_ALL = "_utils _version"
NUMERICS = "stats._numerics"
# What each folder may import, besides itself and those. A subfolder's row replaces its parent's.
MAY_IMPORT = {
    "_utils": "",
    "_version": "",
    "stats": "",
    "stats._numerics": "",
    "stats._differential": NUMERICS,
    "stats._ash": NUMERICS,
    "stats._cash": f"stats._ash {NUMERICS}",
    "stats._mash": f"stats._ash {NUMERICS}",
    "stats._locfdr": NUMERICS,
    "stats._qvalue": NUMERICS,
    "_io": "",
    "_io.counts": "_io _model",
    "_model": "stats._numerics",
    "_findings": "stats _model",
    "_sources": "stats _model",
    "_sources.matrix": "stats _model _findings",
    "_sources.table": "stats _model",
    "_fit": "stats _io _model _findings _sources",
    "_store": "stats _model _fit",
    "tl": "stats _io _model _sources _fit _store",
    "get": "stats _model _findings _sources _store",
    "pl": "stats _model _findings _sources _store get",
    "_report": "stats _io _model _findings _sources _fit _store get pl",
    "cli": "_io _model _sources _fit _store tl get _report",
}


def imports(module):
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def is_within(name, folder):
    return f"{name}.".startswith(f"{folder}.")


def file_of(name):
    """The key in TREES of the file that a name comes from, or None if it is another package's."""
    package, *parts = name.split(".")
    stems = (parts[:length] for length in range(len(parts), -1, -1))
    files = (".".join(stem + last) for stem in stems for last in ([], ["__init__"]))
    return next(file for file in files if file in TREES) if package == "omicsfdr" else None


def test_imports_run_one_way():
    for module in TREES.keys() - {"__init__", "__main__", "datasets"}:
        home = max((folder for folder in MAY_IMPORT if is_within(module, folder)), key=len)
        allowed = [home, *FOR_ALL.split(), *MAY_IMPORT[home].split()]
        for name in filter(lambda name: is_within(name, "omicsfdr"), imports(module)):
            assert any(is_within(name, f"omicsfdr.{one}") for one in allowed), (module, name)


def test_no_files_import_each_other_in_a_circle():
    graph = {module: set(map(file_of, imports(module))) - {None} for module in TREES}
    assert "stats.__init__" in graph["_fit.ash"]
    assert set(graphlib.TopologicalSorter(graph).static_order()) == TREES.keys()


def test_the_mathematics_knows_nothing_of_anndata_or_files():
    names = {name for module in TREES if is_within(module, "stats") for name in imports(module)}
    assert not {name.partition(".")[0] for name in names} & {"anndata", "scanpy", "pathlib"}


def test_only_descriptors_know_which_method_is_which():
    for module, tree in TREES.items():
        if module.partition(".")[0] in ("get", "_report", "cli", "_store", "_model"):
            tests = (node for node in ast.walk(tree) if isinstance(node, ast.Compare))
            words = {getattr(part, "value", None) for node in tests for part in ast.walk(node)}
            # "qvalue" is also a field.
            assert not words & METHODS.keys() - {"qvalue"}, module


def test_users_text_never_enters_a_template():
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if getattr(getattr(node, "func", None), "id", "") in TAKE_A_TEMPLATE:
                parts = [part for argument in node.args for part in ast.walk(argument)]
                assert not any(isinstance(p, ast.JoinedStr) for p in parts), (module, node.lineno)


def test_every_template_is_given_its_facts():
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if getattr(getattr(node, "func", None), "id", "") in TAKE_A_TEMPLATE:
                given = {keyword.arg for keyword in node.keywords}
                texts = [one.value for one in ast.walk(node.args[-1]) if type(one) is ast.Constant]
                asked = set(re.findall(r"\{(\w+)", " ".join(map(str, texts))))
                assert None in given or asked <= given, (module, node.lineno)


@pytest.mark.parametrize("name", [*METHODS, "contrast"])
def test_a_tools_signature_and_its_options_have_the_same_defaults(name):
    if name in METHODS:
        typed = vars(METHODS[name].options()) | vars(TableOptions())
        typed |= {"covariates": None} if METHODS[name].takes_covariates else {}
        typed |= {
            "source": None,
            "recompute": True,
            "layer": None,
            "key_added": name,
            "n_jobs": None,
        }
    else:
        typed = vars(ContrastOptions(inspect.Parameter.empty)) | {"key_added": name}
    parameters = inspect.signature(getattr(omicsfdr.tl, name)).parameters
    assert {k: v.default for k, v in parameters.items() if k not in ("adata", "copy")} == typed
