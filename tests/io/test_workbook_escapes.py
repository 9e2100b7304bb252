"""Excel's escapes are decoded as ECMA-376 (part 1, 22.9.2.19) says, whatever calamine's version."""

import zipfile

import openpyxl
import pytest

import omicsfdr as of

ESCAPED = {
    "a_x000D_b": "a\rb",
    "_x005F_x0041_": "_x0041_",
    "_x005F__x0041_": "_A",
    "_x0394_np63": "Δnp63",
    "_xD83D__xDE00_": "😀",
    "_X0041_": "_X0041_",
    "\ufdd00041": "\ufdd00041",
    "a&amp;b": "a&b",
}
CELLS = {
    "shared": '<c r="A{row}" t="s"><v>{index}</v></c>',
    "inline": '<c r="A{row}" t="inlineStr"><is><t>{text}</t></is></c>',
    "formula": '<c r="A{row}" t="str"><f>C1</f><v>{text}</v></c>',
}
SPACE = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'


@pytest.mark.parametrize("kind", CELLS)
def test_escaped_text_comes_out_as_it_was_typed(kind, tmp_path):
    openpyxl.Workbook().save(tmp_path / "empty.xlsx")
    texts = ["gene", *ESCAPED]
    values = ['t="inlineStr"><is><t>pvalue</t></is>', *["><v>0.5</v>"] * len(ESCAPED)]
    rows = "".join(
        f'<row r="{index + 1}">{CELLS[kind].format(row=index + 1, index=index, text=text)}'
        f'<c r="B{index + 1}" {value}</c></row>'
        for index, (text, value) in enumerate(zip(texts, values, strict=True))
    )
    shared = "".join(f"<si><t>{text}</t></si>" for text in texts if kind == "shared")
    parts = {
        "xl/worksheets/sheet1.xml": f"<worksheet {SPACE}><sheetData>{rows}</sheetData></worksheet>",
        "xl/sharedStrings.xml": f"<sst {SPACE}>{shared}</sst>",
    }
    with (
        zipfile.ZipFile(tmp_path / "empty.xlsx") as empty,
        zipfile.ZipFile(path := tmp_path / "escaped.xlsx", "w") as book,
    ):
        for name, content in (
            {name: empty.read(name) for name in empty.namelist()} | parts
        ).items():
            book.writestr(name, content)
    assert of.read_table(path)["gene"].tolist() == list(ESCAPED.values())
