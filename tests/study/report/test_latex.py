import math
import shutil
import subprocess

import pandas as pd
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from fracpipe.study.report.latex import as_latex

NAMES = [
    r"50% of a_b & {c} #1 $x^2$ ~ \input{x}",
    "[first]",
    "*",
    "a--b <c|d> ``e''",
    "Zürich Łódź Ærø",
    "東京 þ \x07",
]


def typeset(table, folder, preamble=""):
    """The text of the page that pdfLaTeX makes."""
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("pdflatex and pdftotext are not installed")
    (folder / "table.tex").write_text(table, encoding="utf-8")
    body = r"\begin{document}\input{table}\end{document}"
    (folder / "page.tex").write_text(r"\documentclass{article}" + preamble + body)
    subprocess.run(["pdflatex", "-halt-on-error", "page"], cwd=folder, check=True, capture_output=True)
    return subprocess.check_output(["pdftotext", "-layout", "page.pdf", "-"], cwd=folder, text=True)


def test_numbers_are_set_as_mathematics_and_winners_in_bold():
    table = pd.DataFrame({"α": [0.5, 1e-10, math.inf], "steps": pd.array([12, None, 12345], dtype="Int64")})
    rows = as_latex(table, pd.DataFrame({"steps": [True, False, False]})).splitlines()[-7:-2]
    assert [row.removesuffix(r" \\") for row in rows] == [
        r"$\alpha$ & steps",
        r"\hline",
        r"$0.5$ & \textbf{\boldmath $12$}",
        r"$1 \cdot 10^{-10}$ & --",
        r"$\infty$ & $12\,345$",
    ]


def test_names_come_out_as_they_were_written(tmp_path):
    text = " ".join(typeset(as_latex(pd.DataFrame({"name": NAMES})), tmp_path).split())
    for shown in ("50% of a", "& {c} #1 $x", r"\input{x}", "[first]", "a--b <c|d>", "[U+6771][U+4EAC]"):
        assert shown in text


def test_a_long_table_goes_on_over_pages(tmp_path):
    assert "1 999" in typeset(as_latex(pd.DataFrame({"row": range(2000)})), tmp_path)


@pytest.mark.parametrize(("columns", "preamble"), [(7, ""), (20, r"\usepackage{graphicx}")])
def test_a_table_stays_within_the_line(tmp_path, columns, preamble):
    table = pd.DataFrame({f"median of{number}": [number + 0.5] for number in range(columns)})
    assert f"{columns - 0.5}" in typeset(as_latex(table), tmp_path, preamble)
    assert "Overfull" not in (tmp_path / "page.log").read_text()


@settings(max_examples=5, phases=[Phase.explicit, Phase.generate])
@example(NAMES)
@given(st.lists(st.text(max_size=60), min_size=20, max_size=40))
def test_any_text_compiles(tmp_path_factory, names):
    table = pd.DataFrame({"[number]": 1.5, names[0] + "x": names})
    assert "1.5" in typeset(as_latex(table), tmp_path_factory.mktemp("latex"))
