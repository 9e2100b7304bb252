"""A program written against a release keeps working, and gets the same numbers."""

import gzip
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.reference import pin_release
from tests.support import REFERENCE, any_warnings

RELEASES = {
    number: json.loads(gzip.decompress((REFERENCE / f"release_{number}.json.gz").read_bytes()))
    for number in (1, 2, 3)
}
NOW = pin_release.interface()
# The manual names each of these, with the argument that gives the earlier numbers.
NEW_DEFAULTS = {
    "omicsfdr.tl.ash": {"family": "auto", "alpha": "estimate"},
    "omicsfdr.tl.contrast": {"decorrelate": "auto"},
}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)


@each_release
def test_every_public_name_and_attribute_is_still_there(release):
    assert set(release["names"]) <= set(NOW["names"])
    for name, attributes in release["attributes"].items():
        assert set(attributes) <= set(NOW["attributes"][name]), name


@pytest.mark.parametrize(
    ("number", "name"), [(n, name) for n, one in RELEASES.items() for name in one["functions"]]
)
def test_every_call_still_means_the_same(number, name):
    changed, now = NEW_DEFAULTS.get(name, {}), NOW["functions"][name]
    then = [
        [argument, kind, repr(changed[argument]) if argument in changed else default]
        for argument, kind, default in RELEASES[number]["functions"][name]
    ]
    positional = [one for one in then if one[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(positional)] == positional
    assert [one for one in then if one not in now] == []
    required = [one for one in now if "_empty" in one[2] and not one[1].startswith("VAR_")]
    assert [one for one in required if one not in then] == []


@each_release
def test_every_flag_still_takes_the_same_values(release):
    for flag, (keyword, count, choices) in release["flags"].items():
        assert NOW["flags"][flag][:2] == [keyword, count], flag
        assert set(choices) <= set(NOW["flags"][flag][2]), flag


@pytest.fixture(scope="module")
def outputs():
    with any_warnings():
        return {name: pin_release.sampled(table) for name, table in pin_release.outputs()}


@each_release
def test_every_column_keeps_its_name_order_and_numbers(release, outputs):
    for name, then in release["outputs"].items():
        now = outputs[name]
        assert [column for column in now if column in then] == list(then), name
        # cash stops on a flat ridge, so the last digits of the input move its result.
        tolerance = 1e-3 if "cash" in name or name.endswith(("var", "diagnosis")) else 1e-6
        # The release projected power from these 400 genes or fewer, which is too few. A verdict
        # is a sentence, whose wording may change.
        then = {k: values for k, values in then.items() if k not in ("efdr_2x", "verdict")}
        for column, values in then.items():
            if np.asarray(values).dtype.kind in "fi":
                assert_allclose(now[column], values, tolerance, tolerance, err_msg=name + column)
            else:
                assert now[column] == values, (name, column)
