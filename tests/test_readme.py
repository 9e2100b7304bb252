"""The README's programs run, and give the rows that it shows."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")
PROGRAMS = re.findall(r"```python\n(.*?)```", README, re.DOTALL)


@pytest.mark.filterwarnings("ignore", "error::omicsfdr.OmicsFDRWarning")
def test_programs_run_with_no_warning_and_the_rows_shown_are_real(monkeypatch):
    monkeypatch.chdir(ROOT)
    exec("\n".join(PROGRAMS), names := {})
    plt.close("all")
    table = re.search(r"^\| symbol .*?\n\n", README, re.DOTALL | re.MULTILINE).group()
    header, _, *rows = (re.findall(r"[^|\s]+", line) for line in table.strip().splitlines())
    results = names["results"].set_index("symbol")[header[1:]]
    assert len(rows) == 4
    for symbol, *shown in rows:
        assert [f"{value:.2f}" for value in results.loc[symbol]] == shown, symbol
