"""The stored format is the one that the manual states, whatever the code calls things."""

import io
import json
import os
import re
import shutil
import subprocess
import sys
import tokenize
from pathlib import Path

import numpy as np

import omicsfdr as of
from omicsfdr._store.schema import RECORDS
from tests.support import ROOT

PUBLIC = {getattr(of.stats, name) for name in of.stats.__all__}
# Every kind of record is in one of these results.
PROGRAM = """
import hashlib, warnings, numpy as np, omicsfdr as of
warnings.simplefilter("ignore")
adata = of.datasets.simulated(720, 220)
design = {"reference": "control", "sample_key": "donor"}
of.tl.contrast(adata, "condition", **design, split_by="cell_type", key_added="types")
of.tl.contrast(adata, "cell_type", sample_key="donor", omnibus=True, key_added="omnibus")
of.tl.mash(adata, "types")
of.tl.qvalue(adata, "omnibus", covariates="mean_expression")
for method in of.tl.ash, of.tl.cash, of.tl.locfdr:
    method(adata, "types", groups="B")
def show(name, value):
    if isinstance(value, dict):
        for key, item in value.items():
            show(f"{name}/{key}", item)
    else:
        print(name, hashlib.md5(repr(np.asarray(value).tolist()).encode()).hexdigest())
show("uns", dict(adata.uns))
show("read", {key: of.get.summary(adata, key).to_csv() for key in adata.uns})
"""


def stored_by(folder):
    environment = os.environ | {"PYTHONPATH": str(folder)}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM + "print(of.__file__)"],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    *lines, package = done.stdout.splitlines()
    assert Path(package).is_relative_to(folder.resolve())
    return lines


def test_stored_bytes_dont_depend_on_private_names(tmp_path):
    classes = {kind.__name__ for kind in RECORDS.keys() - PUBLIC} - {"Pattern"}  # re has one.
    # Those that no public argument and no other library has too.
    fields = set(
        "is_warning is_silent refusal wordings se_origin objections lacks pca adjusted_for pairing "
        "is_weighted has_group_weights correlates is_scale_given are_clusters separate_weight "
        "separate widening smallest_se correlation_from uniform_null response strata".split()
    )
    assert fields <= {attribute for record in RECORDS.values() for attribute in record.members}
    shutil.copytree(
        ROOT / "omicsfdr", tmp_path / "omicsfdr", ignore=shutil.ignore_patterns("*.pyc")
    )
    for path in tmp_path.rglob("*.py"):
        tokens = tokenize.generate_tokens(io.StringIO(path.read_text(encoding="utf-8")).readline)
        lines = path.read_text(encoding="utf-8").splitlines(keepends=True)
        for token in reversed(list(tokens)):
            if token.type == tokenize.NAME and token.string in classes | fields:
                row, column = token.end
                lines[row - 1] = lines[row - 1][:column] + "_x" + lines[row - 1][column:]
        path.write_text("".join(lines), encoding="utf-8")
    renamed = stored_by(tmp_path)
    assert len(renamed) > 300
    assert renamed == stored_by(ROOT)


def test_the_manual_names_every_entry_and_every_member():
    page = (ROOT / "docs" / "stored.md").read_text(encoding="utf-8")
    named = set(re.findall(r"`(\w+)`", page))
    adata = of.datasets.simulated(180, 300)
    of.tl.contrast(adata, "cell_type", rows="cells")
    of.tl.ash(adata)
    entries = {*adata.uns["ash"], *adata.uns["ash"]["input"]}
    kinds = [kind for kind in RECORDS if kind.__module__.startswith("omicsfdr")]
    members = {name for kind in kinds for name, _ in RECORDS[kind].members.values()}
    assert (entries | members) - named == set()


def test_the_json_is_strict_and_keeps_what_is_not_finite():
    def refuse(constant):
        raise AssertionError(constant)

    adata = of.datasets.simulated()
    of.tl.contrast(adata, "condition", reference="control", sample_key="donor")
    of.tl.locfdr(adata, null="split")
    entry = adata.uns["locfdr"]
    for text in [*entry["models"], entry["notices"], entry["input"]["facts"]]:
        json.loads(text, parse_constant=refuse)
    assert json.loads(entry["models"][0])["null_mean_se"] == "NaN"
    assert np.isnan(of.get.fit(adata, "locfdr").null_mean_se)
