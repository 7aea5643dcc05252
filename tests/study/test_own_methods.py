"""An analyst's own poles in a study, and what the report leaves for a paper."""

import math
import re
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import fracpipe
from fracpipe import FracpipeError
from fracpipe.plots import plot_convergence
from fracpipe.plots.palette import method_style
from fracpipe.study.config.loading import check_files, load_study
from tests.study.harness import adjacency, exact, rows, run, run_here, write_study
from tests.study.report.test_latex import typeset

PAIR = "=pair_1 <b>$x$"
RULES = """
import itertools, pathlib

def ladder(context):
    return itertools.cycle([-context.lambda_2, -context.lambda_n / context.t])

def brief(context):
    yield -1

def faulty(context):
    return itertools.cycle([pathlib.Path(context.t)])
"""
FAULTS = {
    "positive": ({"poles": [-1, 2]}, "pole 2 is 2.0"),
    "text": ({"poles": ["-1+2k"]}, "pole 1 is -1+2k"),
    "nan": ({"poles": [math.nan]}, "pole 1 is .nan"),
    "ends": ({"rule": "mine.py:brief"}, "the rule ended after 1 poles"),
    "raises": ({"rule": "mine.py:faulty"}, "(mine.py, line 11)"),
    "absent": ({"rule": "mine.py:leader"}, "mine.py has no function leader"),
    "broken": ({"rule": "broken.py:f"}, "broken.py cannot be run: SyntaxError"),
}
METHODS = ["eds-cauchy", {"name": PAIR, "poles": [-1, -8, math.inf]}, {"name": "t", "rule": "mine.py:ladder"}]
SETTINGS = {
    "graphs": [{"name": "a", "path": "a.csv", "directed": True}],
    "desingularizations": ["implicit"],
    "methods": METHODS,
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = write_study(tmp_path_factory.mktemp("own") / "study", **SETTINGS)
    (folder / "mine.py").write_text(RULES)
    run_here(folder, "archive")
    return folder


def test_own_methods_take_their_poles_and_reach_the_dense_solution(finished):
    results = fracpipe.load_results(finished / "results/study.zip")
    graph, ends = results.component("a"), results.graphs.iloc[0]
    order = [int(label[1:]) for label in graph.labels]
    u0 = results.start("a")
    for method, poles in ((PAIR, [-1, -8, -math.inf]), ("t", [-ends.lambda_2, -ends.lambda_n / 2.5])):
        found = results.run("a", alpha=0.5, t=2.5, method=method, desingularization="implicit")
        np.testing.assert_allclose(found.poles, np.resize(poles, len(found.poles)))
        assert abs(found.u - exact(adjacency(0)[np.ix_(order, order)], u0, 0.5, 2.5)).sum() < 1e-9


def test_an_edited_rule_repeats_its_own_runs_and_a_bad_one_fails_alone(finished, tmp_path):
    folder = shutil.copytree(finished, tmp_path / "moved")
    before = {row["file"]: (row["method"], row["seconds"]) for row in rows(folder)}
    (folder / "mine.py").write_text(RULES.replace("/ context.t", "/ 2"))
    (folder / "broken.py").write_text("def f(")
    (folder / "matplotlibrc").write_text("figure.figsize: 5, 3\nfont.family: monospace\ntext.usetex: True\n")
    (folder / "results/tables/mine.tex").write_text("the user's own")
    faulty = [{"name": name, **method} for name, (method, _) in FAULTS.items()]
    said = run(write_study(folder, **SETTINGS | {"methods": METHODS + faulty}), status=1)
    assert "the first (positive) because: pole 2" in said
    for row in rows(folder):
        if row["method"] in FAULTS:
            assert row["status"] == "failed"
            assert FAULTS[row["method"]][1] in row["reason"]
        else:
            assert row["status"] == "converged"
            assert (before[row["file"]] == (row["method"], row["seconds"])) == (row["method"] != "t")
    for content in (path.read_bytes() for path in folder.glob("results/figures/*.pdf")):
        assert b"DejaVuSansMono" in content
        assert b"/MediaBox [ 0 0 360 " in content
    # The methods that failed have no curves, and still hold their styles.
    curves = fracpipe.load_results(folder / "results").curves("a", alpha=0.5, t=1)
    lines, names = plot_convergence(curves, ax=Figure().subplots()).lines, [PAIR, "t", *FAULTS]
    for line, curve in zip(lines, curves, strict=True):
        assert {"color": line.get_color(), "marker": line.get_marker()} == method_style(curve.method, names)
    assert (folder / "results/tables/mine.tex").is_file()


def test_figures_have_a_journals_width_and_embedded_fonts(finished):
    figures = list(finished.glob("results/figures/*.pdf"))
    assert len(figures) == 7
    for path in figures:
        content = path.read_bytes()
        inches = 16 / 3 if ".steps" in path.name else 7
        assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", content)[1]) == pytest.approx(inches * 72)
        assert b"/FontFile2" in content
        assert b"/Type3" not in content


def test_the_tables_hold_the_runs_numbers(finished):
    tables, summary = finished / "results/tables", fracpipe.load_results(finished / "results").summary
    steps = pd.read_csv(tables / "steps-by-case.csv")
    assert steps[f"'{PAIR}"].tolist() == summary.steps_to_tolerance[summary.method == PAIR].tolist()
    page = (finished / "results/report.html").read_text(encoding="utf-8")
    assert "<b>$x$" not in page
    with zipfile.ZipFile(finished / "results/study.zip") as archive:
        assert {f"data/results/tables/{path.name}" for path in tables.iterdir()} < set(archive.namelist())


def test_all_tables_compile_together(finished, tmp_path):
    tables = sorted(finished.glob("results/tables/*.tex"))
    assert "<b>$x$" in typeset("\n".join(path.read_text(encoding="utf-8") for path in tables), tmp_path)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ({"name": "mine"}, r"methods\[0\]: give exactly one of poles, rule, run"),
        ({"name": "Auto", "poles": [-1]}, "another method is called 'Auto'"),
        ({"name": "mine", "rule": "mine.py"}, "as in mine.py:ladder"),
        ({"name": "mine", "rule": "lost.py:f"}, r"methods\[0\].rule: .*lost.py"),
        ({"name": "mine", "run": "lost.py:f"}, r"methods\[0\].run: .*lost.py"),
        ({"name": "mine", "poles": [-1], "options": {"k": 1}}, "they need rule or run"),
        ({"name": "mine", "run": "a.csv:f", "options": {"k": []}}, r"methods\[0\].options: k has no value"),
        ({"name": "mine", "run": "a.csv:f", "options": {"a b": 1}}, "cannot be the name of an argument"),
        ({"name": "mine", "run": "a.csv:f", "options": {"k": ["a", "A"]}}, r"called 'mine\[k=A\]' already"),
        (
            {"name": "mine", "run": "a.csv:f", "options": dict.fromkeys("abcdefghij", (1, 2))},
            "limit of 1,000",
        ),
        ({"name": "mine", "pole": [-1]}, "did you mean 'poles'"),
    ],
)
def test_a_mistake_in_a_method_is_named_by_its_key(tmp_path, monkeypatch, method, message):
    monkeypatch.chdir(write_study(tmp_path, methods=[method]))
    with pytest.raises(FracpipeError, match=message):
        check_files(load_study(tmp_path / "study.yaml"))
