"""What can be checked of the pipeline wrappers without Galaxy or Nextflow."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from html import escape
from inspect import unwrap
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest
import yaml

import omicsfdr as of
from omicsfdr._sources.table.headings import layouts_named
from omicsfdr._sources.table.layouts import LAYOUTS
from omicsfdr.cli import _flags, main
from tests.support import ROOT

GALAXY = ROOT / "wrappers" / "galaxy"
NF_CORE = ROOT / "wrappers" / "nf-core"
MODULE = NF_CORE / "modules" / "omicsfdr"
DIFFERENTIAL = MODULE / "differential"
MAIN = (MODULE / "main.nf").read_text()
DESIGN = "--groupby condition --sample-key donor --reference control --split-by 'cell_type'"

needs_bash = pytest.mark.skipif(shutil.which("bash") is None, reason="needs bash")


def load(path):
    return yaml.safe_load(path.read_text())


def galaxy_tool():
    """The tool's XML with its macros expanded."""
    macros = {xml.get("name"): xml for xml in ElementTree.parse(GALAXY / "macros.xml").iter("xml")}

    def expanded(parent):
        for child in parent:
            if child.tag != "expand":
                child[:] = expanded(child)
                yield child
                continue
            text = ElementTree.tostring(macros[child.get("macro")], encoding="unicode")
            for token, value in child.items():
                text = text.replace(f"@{token.upper()}@", escape(value))
            yield from expanded(ElementTree.fromstring(text))

    tool = ElementTree.parse(GALAXY / "omicsfdr.xml").getroot()
    tool[:] = expanded(tool)
    return tool


def flags_in(text):
    return set(re.findall(r"--[a-z][a-z0-9-]+", text))


def run_in_bash(script, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        check=True,
    )


def block(name, main=MAIN):
    return re.search(rf"^    {name}:\n(.*?)(?=^    \w+:\n|^\}})", main, re.MULTILINE | re.DOTALL)[1]


def emitted_by(section, variables, folder, main=MAIN):
    """The outputs that a module's script or stub makes in bash, given what Groovy would put in."""
    script = block(section, main).split('"""')[1].replace("\\\\", "\\")
    for variable, value in variables.items():
        script = script.replace(f"${{{variable}}}", value)
    done = run_in_bash(script + re.search(r'eval\("(.*?)"\)', main)[1], folder)
    assert done.stdout.splitlines()[-1] == of.__version__
    patterns = re.findall(r'path\("(.*?)"\), emit: (\w+)', block("output", main))
    return {emit for pattern, emit in patterns if list(folder.glob(pattern))}


def test_both_wrappers_offer_every_method_and_design_with_the_command_lines_flags():
    flags = {"--output", "--version", "--help", "--no-decorrelate", "--no-pool", "--no-center"}
    for command in _flags.METHODS:
        flags = flags.union(*_flags.sections(command).values())
    wanted = _flags.CONTRAST.keys() - {"--scale", "--use-raw", "--min-cells"}
    wanted |= {"--log-base", "--layout", "--gene-symbols", "--min-expression", "--workbook"}
    tool, meta = galaxy_tool(), load(MODULE / "meta.yml")
    switches = [param.get("truevalue", "") for param in tool.iter("param")]
    assert wanted <= flags_in(" ".join([tool.findtext("command"), *switches])) <= flags
    assert wanted <= flags_in(str(meta["extra_args"]) + MAIN) <= flags

    methods = tool.find("inputs/conditional[@name='method']")
    assert [when.get("value") for when in methods.findall("when")] == list(_flags.METHODS)
    assert [option.get("value") for option in methods.find("param")] == list(_flags.METHODS)
    assert meta["input"][1]["method"]["enum"] == list(_flags.METHODS)
    assert f"method.toString() in {list(_flags.METHODS)}" in MAIN


@pytest.mark.parametrize("method", _flags.METHODS)
def test_galaxys_form_has_the_librarys_choices_and_defaults(method):
    tool = galaxy_tool()
    flags = _flags.METHODS[method] | _flags.CONTRAST
    defaults = of.tl.contrast.__kwdefaults__ | unwrap(getattr(of.tl, method)).__kwdefaults__
    options = tool.find(f"inputs/conditional[@name='method']/when[@value='{method}']")
    design = tool.find("inputs//when[@value='contrast']")
    for param in [*options.findall("param[@argument]"), *design.findall("param[@argument]")]:
        flag, offered = param.get("argument"), {one.get("value") for one in param.iter("option")}
        name = flag[2:].replace("-", "_")
        assert offered <= set(flags[flag].get("choices", offered))
        assert re.search(rf"\$(method|input\.effects)\.{name}\b", tool.findtext("command"))
        selected = param.find("option[@selected]")
        if shown := (param if selected is None else selected).get("value"):
            assert type(defaults[name])(shown) == defaults[name]
    assert (options.find("repeat[@name='covariates']") is not None) == ("--covariate" in flags)


def test_galaxy_offers_each_log_base_and_each_tools_layout():
    def offered(flag):
        param = galaxy_tool().find(f"inputs//param[@argument='{flag}']")
        return [option.get("value") for option in param if option.get("value") != "auto"]

    assert offered("--log-base") == _flags.FITTING["--log-base"]["choices"]
    left_out = {one.tool for one in LAYOUTS}
    left_out -= {one.tool for name in offered("--layout") for one in layouts_named(name)}
    assert left_out == {"plain"}


def test_the_wrappers_have_the_packages_version():
    macros = ElementTree.parse(GALAXY / "macros.xml")
    versions = {
        macros.find("token[@name='@TOOL_VERSION@']").text,
        load(MODULE / "environment.yml")["dependencies"][0].removeprefix("local::omicsfdr="),
        re.search(r"\[2\] == '(.*)'", (MODULE / "tests" / "main.nf.test").read_text())[1],
        load(ROOT / "wrappers" / "conda" / "meta.yaml")["package"]["version"],
        load(ROOT / "CITATION.cff")["version"],
    }
    assert versions == {of.__version__}


def test_the_conda_recipe_has_the_packages_dependencies():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    recipe = load(ROOT / "wrappers" / "conda" / "meta.yaml")["requirements"]["run"]
    assert [line.replace(" ", "").replace("-base", "") for line in recipe[1:]] == needed


@needs_bash
def test_the_conda_recipes_own_tests_need_only_the_package(tmp_path):
    recipe = load(ROOT / "wrappers" / "conda" / "meta.yaml")
    assert recipe["test"].keys() == {"imports", "commands"}
    run_in_bash("\n".join(recipe["test"]["commands"]), tmp_path)
    assert "lfsr" in (tmp_path / "shrunk.tsv").read_text().partition("\n")[0]


def test_no_free_text_reaches_galaxys_command_unquoted():
    tool = galaxy_tool()
    names = {param.get("name") for param in tool.findall("inputs//param[@type='text']")}
    assert {"covariate", "adjust_for", "donor_key", "gene_symbols"} <= names
    for name in names:
        lines = tool.findtext("command").splitlines()
        uses = [line for line in lines if re.search(rf"\.{name}\b", line)]
        assert uses
        assert all(line.strip().startswith("$text_flag(") for line in uses)


def test_neither_wrapper_passes_a_formula():
    assert "--formula" not in ElementTree.tostring(galaxy_tool(), encoding="unicode")
    assert re.search(r"if \(args.toString\(\).contains\('--formula'\)\) \{\s+error\(", MAIN)


@pytest.mark.parametrize(
    "text", ["~ AveExpr + I(open('ran', 'w').close() or AveExpr)", "I(AveExpr)"]
)
@pytest.mark.usefixtures("unrendered")
def test_a_covariate_at_the_command_line_is_only_ever_a_name(text, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    limma = GALAXY / "test-data" / "limma.tabular"
    options = ["-o", "out.tsv", "--report", "out.html", f"--covariate={text}"]
    assert main(["qvalue", str(limma), *options]) == 2
    assert "No covariate is named" in capsys.readouterr().err

    table = pd.read_csv(limma, sep="\t")
    table.assign(**{text: table["AveExpr"]}).to_csv("named.csv", index=False)
    assert main(["qvalue", "named.csv", *options]) == 0
    assert not Path("ran").exists()


@pytest.mark.parametrize("module", [MODULE, DIFFERENTIAL])
def test_meta_yml_has_what_nf_cores_schema_requires(module):
    meta = load(module / "meta.yml")
    assert all(meta[key] for key in ("name", "description", "keywords", "authors", "output"))
    tool = meta["tools"][0]["omicsfdr"]
    assert tool["description"]
    assert re.fullmatch(r"10\.\d{4,9}/[^,\s]+", tool["doi"])


@pytest.mark.parametrize("module", [MODULE, DIFFERENTIAL])
def test_meta_yml_agrees_with_main_nf(module):
    meta, main = load(module / "meta.yml"), (module / "main.nf").read_text()
    inputs = [
        [name for item in (one if isinstance(one, list) else [one]) for name in item]
        for one in meta["input"]
    ]
    assert inputs == [
        re.findall(r"(?:val|path)[ (](\w+)", line)
        for line in block("input", main).strip().splitlines()
    ]
    declared = {
        re.search(r"emit: (\w+)", line)[1]: re.findall(
            r"""(?:val|path|eval)\(["']?(.*?)["']?\)""", line
        )
        for line in block("output", main).strip().splitlines()
    }
    assert {
        name: [next(iter(item)) for item in one[0]] for name, one in meta["output"].items()
    } == declared
    assert meta["topics"]["versions"] == meta["output"]["versions_omicsfdr"]
    assert 'conda "${moduleDir}/environment.yml"' in main
    assert load(module / "environment.yml") == load(MODULE / "environment.yml")


def test_the_nextflow_files_parse():
    reftrace = pytest.importorskip("reftrace", reason="reftrace has no build for this platform")
    for folder, name in (MODULE, "OMICSFDR"), (DIFFERENTIAL, "OMICSFDR_DIFFERENTIAL"):
        module = reftrace.Module.from_file(str(folder / "main.nf"))
        assert [process.name for process in module.processes] == [name]
    example = reftrace.Module.from_file(str(NF_CORE / "example" / "main.nf"))
    assert len(example.workflows) == len(example.includes) == 1


@needs_bash
@pytest.mark.parametrize("section", ["script", "stub"])
@pytest.mark.parametrize(
    ("name", "method", "args", "emitted"),
    [
        (
            "limma.tabular",
            "ash",
            "--level 0.9 --log-base e",
            {"tsv", "summary", "report", "workbook"},
        ),
        ("cells.h5ad", "mash", DESIGN, {"h5ad", "tsv", "summary"}),
    ],
)
def test_the_modules_own_commands_make_the_declared_outputs(
    section, name, method, args, emitted, tmp_path
):
    (tmp_path / "input").mkdir()
    (tmp_path / "input" / name).symlink_to(GALAXY / "test-data" / name)
    table, report = (
        re.search(rf'def {one} = .* \? "(.*)" :', block(section))[1].replace('\\"', '"')
        for one in ("table", "report")
    )
    variables = {
        "table": table if "h5ad" in emitted else "",
        "report": report if "report" in emitted else "",
        "prefix": "-Crohn's v control",
        "method": method,
        "results": f"input/{name}",
        "extension": "h5ad" if "h5ad" in emitted else "tsv",
        "args": args,
        "task.cpus": "1",
    }
    assert emitted_by(section, variables, tmp_path) == emitted
    if section == "script":
        assert json.loads((tmp_path / "-Crohn's v control.json").read_text())["method"] == method
        assert {"svalue", "ash_svalue"} & set(pd.read_table(tmp_path / "-Crohn's v control.tsv"))


@needs_bash
@pytest.mark.parametrize("section", ["script", "stub"])
def test_the_differential_module_tests_one_contrast_from_counts(section, tmp_path):
    variables = {
        "row": '"a, b","condition","control","treated","donor","",""',
        "counts": str(GALAXY / "test-data" / "counts.tabular"),
        "samplesheet": str(GALAXY / "test-data" / "samples.csv"),
        "prefix": "-drug",
        "args": "",
    }
    main = (DIFFERENTIAL / "main.nf").read_text()
    emitted = emitted_by(section, variables, tmp_path, main)
    assert emitted == {"results", "model", "report", "workbook"}
    if section == "script":
        genes = pd.read_table(tmp_path / "-drug.omicsfdr.results.tsv")
        rising = (GALAXY / "test-data" / "sets.gmt").read_text().splitlines()[0].split("\t")
        assert genes["group"].eq("a, b").all()
        assert genes.nlargest(1, "lfc")["gene_name"].item() in rising
