"""Contrasts in columns of their own are fitted as groups, each as it would be alone."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import omicsfdr as of
from tests.sources.made_up_tables import wald
from tests.support import any_warnings, default_ash, with_genes

PARTS = [wald(300, seed) for seed in (0, 1)]
ALONE = [default_ash(part.log2FoldChange, part.lfcSE).mean for part in PARTS]
REPEATED = pd.concat(PARTS, axis="columns")


def named(*patterns):
    parts = [part.rename(columns=one.format) for part, one in zip(PARTS, patterns, strict=True)]
    return pd.concat(parts, axis="columns")


def check(fitted, labels):
    for label, expected in zip(labels, ALONE, strict=True):
        assert_allclose(fitted[f"ash_lfc_{label}"], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("table", "labels"),
    [
        (REPEATED, "12"),
        (REPEATED.sort_index(axis="columns", kind="stable"), "12"),
        (REPEATED.iloc[:, [0, 1, 2, 3, 4, 5, 7]], "12"),
        (REPEATED.set_axis([f"{n}...{at}" for at, n in enumerate(REPEATED)], axis="columns"), "12"),
        (named("{}", "{}.1"), "12"),
        (named("{}", "{}_late"), ["1", "late"]),
        (named("{}.x", "{}.y"), "xy"),
        (named("KO_vs_WT_{}", "KO_vs_WT_day2_{}"), ["KO_vs_WT", "KO_vs_WT_day2"]),
        (named("{} (CD4+ T)", "{} (β cell)"), ["CD4+ T", "β cell"]),
        (named("res.{}.a", "res.{}.b"), "ab"),
        (named("p53|{}", "t|{}"), ["p53", "t"]),
    ],
    ids=lambda value: value.columns[-1] if isinstance(value, pd.DataFrame) else "",
)
def test_each_way_of_telling_contrasts_apart(table, labels):
    fitted = of.fit_table(table)
    check(fitted, labels)
    pd.testing.assert_frame_equal(fitted.iloc[:, : table.shape[1]], table)
    adata = with_genes(table)
    of.tl.ash(adata, table)
    check(adata.var, labels)


@pytest.mark.parametrize("name", ["wide.xlsx", "wide.csv"])
def test_merged_headings_name_the_contrasts(name, tmp_path):
    rows = [["Table S2"], ["gene", "early", *[None] * 3, "late"], [None, *REPEATED.columns]]
    rows += [list(row) for row in REPEATED.itertuples()]
    if name.endswith("csv"):
        pd.DataFrame(rows).to_csv(tmp_path / name, header=False, index=False)
    else:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for cells in ("A2:A3", "B2:E2", "F2:I2"):
            book.active.merge_cells(cells)
        book.save(tmp_path / name)
    fitted = of.fit_table(tmp_path / name)
    check(fitted, ["early", "late"])
    assert list(fitted.gene) == list(REPEATED.index)


def test_headings_of_two_levels(tmp_path, unrendered):
    fitted = of.fit_table(pd.concat(PARTS, axis="columns", keys=["a", "b"]))
    check(fitted, "ab")
    of.write_report(fitted, tmp_path / "levels.html")
    assert f"{(fitted['ash_svalue_b'] <= 0.05).sum()}<" in (tmp_path / "levels.html").read_text()
    fitted["ash_lfc_b", ""] += 1
    with pytest.raises(of.InputError, match=r"ash_lfc_b.* came from other options"):
        of.write_report(fitted, tmp_path / "levels.html")


def test_one_contrast_can_be_chosen_by_number_name_or_group():
    assert_array_equal(of.fit_table(REPEATED, effect=6, se=7, pvalue=9).ash_lfc, ALONE[1])
    assert_array_equal(
        of.fit_table(named("a_{}", "b_{}"), effect="b_log2FoldChange").ash_lfc, ALONE[1]
    )
    chosen = of.fit_table(REPEATED, groups="2")
    assert_array_equal(chosen.ash_lfc_2, ALONE[1])
    assert "ash_lfc_1" not in chosen
    unknown = REPEATED.set_axis(["x", "y", "u", "v"] * 2, axis="columns")
    check(of.fit_table(unknown, effect="x", se="y", log_base=2), "12")


def test_pasted_tables_keep_their_own_order_of_genes_and_their_own_length():
    first, second = (part.rename_axis("gene") for part in PARTS)
    second = second[:280].sort_values("pvalue")
    pasted = pd.concat([first.reset_index(), second.reset_index()], axis="columns")
    adata = with_genes(first)
    of.tl.ash(adata, pasted)
    assert_allclose(adata.var.ash_lfc_1, ALONE[0], atol=1e-6)
    expected = default_ash(second.log2FoldChange, second.lfcSE).mean
    assert_allclose(adata.var.ash_lfc_2[second.index], expected, atol=1e-6)


def test_seurats_conserved_markers_are_fitted_by_cluster_and_condition():
    names = {"log2FoldChange": "{}_avg_log2FC", "pvalue": "{}_p_val"}
    parts = [
        part[list(names)].rename(columns={old: new.format(label) for old, new in names.items()})
        for part, label in zip(PARTS, ["CTRL", "STIM"], strict=True)
    ]
    table = pd.concat(parts, axis="columns").assign(max_pval=1, minimump_p_val=1, CTRL_p_val_adj=1)
    with any_warnings():
        fitted = of.fit_table(pd.concat([table.assign(cluster=0), table.assign(cluster=1)]))
    for label, expected in zip(["CTRL", "STIM"], ALONE, strict=True):
        assert_allclose(fitted[f"ash_lfc_{label}"], np.tile(expected, 2), atol=1e-6)


@pytest.mark.parametrize("pattern", ["{}.1", "{}_shrunk"])
def test_shrunk_estimates_beside_their_own_test_are_no_second_contrast(pattern):
    shrunk = PARTS[0].assign(log2FoldChange=PARTS[0].log2FoldChange / 2).drop(columns="stat")
    table = PARTS[0].join(shrunk.rename(columns=pattern.format))
    assert_array_equal(of.fit_table(table).ash_lfc, ALONE[0])


@pytest.mark.parametrize(("groups", "rows"), [(50_000, 1), (2_000, 30)])
def test_too_many_groups_are_refused_before_any_is_fitted(groups, rows):
    table = wald(groups * rows).assign(contrast=np.repeat(np.arange(groups), rows))
    with pytest.raises(of.InputError, match=r"'contrast' make .* beyond the limit of"):
        of.fit_table(table)
