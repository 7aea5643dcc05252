"""Rival methods in a study: those that are shipped, and ones that misbehave."""

import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
import scipy.sparse.linalg
import yaml

import fracpipe
from fracpipe.study.config.methods import OwnMethod
from fracpipe.study.launch import create_study_folder
from tests.study.harness import (
    SMALL,
    assert_exact,
    command,
    rows,
    run_here,
    running,
    wait_until,
    write_study,
    written,
)
from tests.study.report.test_page import Page

ODD = "<i>$_{/../x"
CODE = """
import os, pathlib, subprocess, sys, time
import numpy as np

def note(pid):
    with open(os.environ.get("TRACE_OF_THE_RIVAL", os.devnull), "a") as file:
        print(pid, file=file)

note(os.getpid())

def dense(problem, digits=12, label=None):
    values, vectors = np.linalg.eig(problem.matrix.toarray().astype(complex))
    values[abs(values).argmin()] = 0
    f = np.exp(-problem.t * values**problem.alpha)
    yield (vectors @ (f * np.linalg.solve(vectors, problem.u0))).real.round(digits)

def ends(context, factor):
    return [-context.lambda_2, -factor * context.lambda_n] * 50

def waits(problem):
    time.sleep(0.05)
    yield from dense(problem)

def loops(problem):
    note(subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"]).pid)
    while True:
        pass

def stuck(context):
    sum(range(10**18))  # One call, which neither hears a signal nor lets another thread run.

def crashes(problem):
    os.kill(os.getpid(), 9)

def exits(problem):
    os._exit(3)

def needs_mass(problem):
    assert problem.u0.sum() > 0.5, "no mass"
    yield from dense(problem)
"""
ONE_CASE = {"graphs": SMALL["graphs"][:1], "times": [1], "timings": 2}
GRID = {"name": "dense", "run": "mine.py:dense", "options": {"digits": [3, 13], "label": [ODD]}}
ROUGH, EXACT = (f"dense[digits={digits}, label={ODD}]" for digits in (3, 13))


def rival(name, kind="run"):
    return {"name": name, kind: f"mine.py:{name}"}


def study(folder, methods, **settings):
    write_study(folder, methods=methods, **ONE_CASE | settings)
    (folder / "mine.py").write_text(CODE)
    return folder


def alive(trace):
    """Of the processes that the rivals have noted."""
    noted = set(map(int, trace.read_text().split()))
    processes = (one for one in psutil.process_iter(["status"]) if one.pid in noted)
    return [one for one in processes if one.info["status"] != psutil.STATUS_ZOMBIE]


@pytest.fixture
def trace(tmp_path, monkeypatch):
    monkeypatch.setenv("TRACE_OF_THE_RIVAL", str(path := tmp_path / "trace"))
    return path


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    methods = ["eds-cauchy", GRID, *map(rival, ["waits", "crashes", "exits", "needs_mass"])]
    methods.append(rival("ends", "rule") | {"options": {"factor": 0.5}})
    folder = study(tmp_path_factory.mktemp("rivals"), methods, desingularizations=["corrected", "shift"])
    return run_here(folder, "archive")


def test_each_rival_has_its_runs_and_a_bad_one_fails_alone(finished):
    summary = fracpipe.load_results(finished / "results").summary.set_index(["method", "desingularization"])
    assert summary.status.groupby("method").agg(" ".join).to_dict() == {
        "eds-cauchy": "converged converged",
        ROUGH: "not-converged not-converged",
        EXACT: "converged converged",
        "waits": "converged converged",
        "ends": "converged converged",
        "crashes": "failed failed",
        "exits": "failed failed",
        "needs_mass": "converged failed",
    }
    assert "ended by a signal: Killed" in summary.reason["crashes", "implicit"]
    assert "exited with the status 3" in summary.reason["exits", "corrected"]
    assert "no mass (mine.py, line" in summary.reason["needs_mass", "implicit"]
    assert summary.seconds["waits"].min() > 0.05


def test_the_solver_the_set_up_the_spread_and_the_machine_are_recorded(finished):
    results = fracpipe.load_results(finished / "results/study.zip")
    runs = results.summary[results.summary.status != "failed"]
    assert runs.solver.tolist() == ["direct"] * 2 + ["own"] * 7 + ["direct"] * 2
    assert ((runs.setup_seconds > 0) & (runs.setup_seconds < runs.seconds) & (runs.seconds_spread > 0)).all()
    (machine,) = results.provenance["machines"]
    assert machine["memory_gib"] == pytest.approx(psutil.virtual_memory().total / 2**30, abs=0.1)
    text = Page(finished / "results/report.html").text
    assert f"Timed on {' '.join(machine['processor'].split())}" in text
    assert machine["blas"] in text


def test_options_stay_text_and_a_table_tells_failed_from_not_converged(finished):
    page = Page(finished / "results/report.html")
    assert EXACT in [row[0] for row in page.rows if row]
    assert ODD not in (finished / "results/report.html").read_text(encoding="utf-8")
    assert "could not be drawn" not in page.text
    assert len(list(finished.glob("results/iterates/a/*dense*.h5"))) == 2
    table = (finished / "results/tables/steps-by-case.tex").read_text(encoding="utf-8")
    assert "& not conv. & $1$ & $1$ & failed & failed & $1$" in table


def test_a_further_option_or_a_longer_time_limit_repeats_no_run(finished, tmp_path):
    folder = shutil.copytree(finished, tmp_path / "copy")
    before = written(folder)
    wider = GRID | {"options": GRID["options"] | {"digits": [3, 13, 14]}}
    methods = ["eds-cauchy", wider, rival("waits")]
    run_here(study(folder, methods, desingularizations=["corrected", "shift"], time_limit=5000))
    assert len(written(folder).items() - before.items()) == 1
    run_here(folder, time_limit=0.04, methods=[rival("waits")])
    assert {row["reason"] for row in rows(folder)} == {"it was stopped at the time_limit of 0.04 s"}


@pytest.mark.parametrize("flags", [[], ["--run-code"]])
def test_a_rerun_runs_an_archives_rivals_and_rules_only_if_asked(finished, trace, flags):
    words = [sys.executable, "-m", "fracpipe", "verify", finished / "results/study.zip", "--rerun", *flags]
    said = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    assert trace.exists() == bool(flags) == ("left out" not in said)
    assert f"runs repeated: {11 if flags else 2};" in said


def test_a_method_that_hangs_is_stopped_and_named_and_leaves_no_process(tmp_path, trace):
    methods = [rival("loops"), rival("stuck", "rule"), "eds-cauchy"]
    study(tmp_path, methods, desingularizations=["implicit"], time_limit=1)
    done = subprocess.run(command("tables"), cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert done.returncode == 1
    assert "(loops) because: it was stopped at the time_limit of 1 s; and runs of stuck" in done.stderr
    assert [row["status"] for row in rows(tmp_path)] == ["failed", "failed", "converged"]
    assert not alive(trace)


def test_a_hanging_rival_ends_with_a_run_that_is_killed(tmp_path, trace):
    with running(study(tmp_path, [rival("loops")]), command("tables")) as process:
        wait_until(lambda: trace.exists() and len(alive(trace)) == 2, seconds=60)
        os.killpg(process.pid, signal.SIGKILL)
        wait_until(lambda: not alive(trace), seconds=30)


def test_options_become_numbers_and_truth_values_and_only_lists_make_a_grid():
    options = {"n": ["1e-8", "-3"], "id": "007", "on": "true", "pairs": [["1", ".5"]], "file": None}
    variants = OwnMethod(name="m", run="m.py:f", options=options).variants()
    assert [one.name for one in variants] == [f"m[n={n}, pairs=[1, 0.5]]" for n in ("1e-8", "-3")]
    assert repr(variants[1].arguments()) == repr(
        {"n": -3, "id": "007", "on": True, "pairs": [1, 0.5], "file": None}
    )
    assert variants[0].arguments()["n"] == 1e-8


def test_the_shipped_rivals_reach_the_dense_solution(tmp_path):
    create_study_folder(tmp_path)
    methods = yaml.safe_load((tmp_path / "config/rivals.yaml").read_text(encoding="utf-8"))["methods"]
    if not hasattr(scipy.sparse.linalg, "funm_multiply_krylov"):
        methods = [method for method in methods if "scipy" not in str(method)]
    methods.append({"name": "pair", "poles": ["-2+3j", -9]})
    run_here(write_study(tmp_path, methods=methods, desingularizations=["implicit"], **ONE_CASE))
    assert_exact(tmp_path)
    results = fracpipe.load_results(tmp_path / "results")
    run = results.run("a", alpha=0.5, t=1, method="pair", desingularization="implicit")
    np.testing.assert_allclose(run.poles[:3], [-2 + 3j, -2 - 3j, -9])
