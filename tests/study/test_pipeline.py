"""The workflow from end to end, and what a change makes it run again."""

import os
import shutil
import zipfile

import h5py
import numpy as np
import pytest

import fracpipe
from fracpipe import FracpipeWarning
from fracpipe.study.archive.writing import write_archive
from fracpipe.study.config.loading import load_study
from fracpipe.study.launch import workflow_root
from tests.study.harness import (
    SMALL,
    adjacency,
    exact,
    listed_jobs,
    planned_jobs,
    rows,
    run,
    run_here,
    snakemake,
    write_graph,
    write_study,
    written,
)

TAIL = {"tables": 1, "report": 1}
FROM_THE_FILE = {"fetch": 1, "read": 1, "component": 1, "spectrum": 1, "solve": 1, **TAIL}
SETTINGS = {
    "graphs": [SMALL["graphs"][0], SMALL["graphs"][1] | {"name": "b/é $x {y}", "start": {"file": "u0.csv"}}],
    "keep_iterates": 4,
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A study that plain Snakemake has run."""
    folder = write_study(tmp_path_factory.mktemp("studies") / "mon étude", **SETTINGS)
    (folder / "u0.csv").write_text("node,mass\nn3,0.25\nn7,0.75\n")
    done = snakemake(folder, "--snakefile", workflow_root() / "Snakefile", "--configfile", "study.yaml")
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def test_every_run_is_stored_and_matches_the_dense_solution(finished):
    table = rows(finished)
    assert len(table) == 2 * 2 * 2 * 2
    for row in table:
        with h5py.File(finished / "results" / row["file"]) as file:
            order = [int(label[1:]) for label in file["nodes"].asstr()]
            matrix = adjacency(seed=int(row["graph"] != "a"))[np.ix_(order, order)]
            expected = exact(matrix, file["u0"][()], float(row["alpha"]), float(row["t"]))
            group = file[row["group"]]
            assert (row["status"], group.attrs["method"]) == ("converged", row["method"])
            assert np.linalg.norm(group["u"][()] - expected) < 2e-10 * np.linalg.norm(expected)
            errors = np.linalg.norm(group["iterates"][()] - expected, axis=1) / np.linalg.norm(expected)
            np.testing.assert_allclose(errors, group["error"][()][group["steps"][()] - 1], atol=1e-11)
            assert list(group["steps"]) == [*range(4, int(row["steps"]), 4), int(row["steps"])]
            if row["graph"] != "a":
                assert file["u0"][order.index(7)] == 0.75


def test_the_table_of_graphs_matches_the_dense_spectrum(finished):
    matrix = adjacency(seed=0)
    moduli = np.sort(abs(np.linalg.eigvals(np.diag(matrix.sum(axis=1)) - matrix)))
    found = [float(rows(finished, "graphs.csv")[0][key]) for key in ("n", "nnz", "lambda_2", "lambda_n")]
    assert found == pytest.approx([30, np.count_nonzero(matrix), moduli[1], moduli[-1]], rel=1e-5)


def test_the_resolved_configuration_names_only_files_in_the_results(finished):
    first, second = load_study(finished / "results/config.yaml").graphs
    copies = {first.path: "a.csv", second.path: "b.csv", second.start.file: "u0.csv"}
    for copy, original in copies.items():
        assert not copy.startswith("/")
        assert (finished / "results" / copy).read_bytes() == (finished / original).read_bytes()


def test_a_second_command_does_nothing_whatever_the_cluster(folder):
    write_study(folder, **SETTINGS, dask={"cluster": "pbs"}, download={"retries": 9}, times=[1.0, 2.5])
    assert "Nothing to be done" in run(folder)


def test_a_new_graph_runs_only_that_graph_and_the_report(folder):
    write_study(folder, **SETTINGS | {"graphs": [*SETTINGS["graphs"], {"name": "c", "example": "ring"}]})
    assert listed_jobs(folder) == FROM_THE_FILE


def test_a_new_alpha_runs_only_its_own_tasks_but_a_forced_rule_runs_all(folder):
    before, old_rows = written(folder), rows(folder)
    write_study(folder, **SETTINGS, alphas=[0.7, 0.5])
    assert planned_jobs(folder) == {"solve": 2, **TAIL}
    run_here(folder)
    after = written(folder)
    assert before.items() <= after.items() and len(after) == 2 * len(before)
    assert [row for row in rows(folder) if row["alpha"] == "0.5"] == old_rows
    results = fracpipe.load_results(folder / "results")
    order = [int(label[1:]) for label in results.component("a").labels]
    for alpha in (0.5, 0.7):
        expected = exact(adjacency(seed=0)[np.ix_(order, order)], results.start("a"), alpha, 2.5)
        found = results.run("a", alpha=alpha, t=2.5, method="eds-cauchy", desingularization="implicit")
        np.testing.assert_allclose(
            [found.u, results.reference("a", alpha=alpha, t=2.5).u], [expected] * 2, 1e-8
        )
    write_study(folder, **SETTINGS)
    run(folder, "tables", "--forcerun", "solve")
    assert written(folder).items() & after.items() == after.items() - before.items()
    assert [row["seconds"] for row in rows(folder)] != [row["seconds"] for row in old_rows]


def test_the_picture_of_the_report_is_a_stored_diffusion_from_one_node(finished):
    with h5py.File(finished / "results/graphs/a/point_source.h5") as file:
        order = [
            int(label[1:]) for label in fracpipe.load_results(finished / "results").component("a").labels
        ]
        u0 = np.eye(30)[order.index(int(file.attrs["source"][1:]))]
        matrix = adjacency(seed=0)[np.ix_(order, order)]
        expected = [[exact(matrix, u0, alpha, t) for t in (1, 2.5)] for alpha in (0.5, 1)]
        np.testing.assert_allclose(file["u"], expected, atol=1e-10)


def test_changed_input_files_rerun_what_reads_them_however_old_they_look(folder):
    write_graph(folder / "a.csv", seed=5)
    (folder / "u0.csv").write_text("node,mass\nn3,1\n")
    for name in ("a.csv", "u0.csv"):
        os.utime(folder / name, (0, 0))
    assert planned_jobs(folder) == FROM_THE_FILE | {"solve": 2}


def test_an_edit_to_the_solver_reruns_what_depends_on_it(folder, tmp_path, monkeypatch):
    root = workflow_root()
    for part in ("fracpipe", "workflow"):
        shutil.copytree(root / part, tmp_path / "edited" / part)
    shutil.copy(root / "Snakefile", tmp_path / "edited")
    with (tmp_path / "edited/fracpipe/krylov/__init__.py").open("a") as source:
        source.write("EDITED = True\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "edited"))
    jobs = listed_jobs(folder)
    assert (jobs["solve"], "component" in jobs) == (2, False)


def snapshot(folder):
    return {path: path.stat().st_ctime_ns for path in [folder, *folder.rglob("*")]}


def test_a_dry_run_plans_to_mend_a_damaged_file_and_changes_nothing(folder):
    path = folder / "results/graphs/a/spectrum.h5"
    before = path.stat()
    path.write_bytes(path.read_bytes()[:-8] + b"damaged!")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    (folder / "results/.partial-left").touch()
    before = snapshot(folder / "results")
    assert listed_jobs(folder) == {"spectrum": 1, "solve": 1, **TAIL}
    assert snapshot(folder / "results") == before
    with pytest.warns(FracpipeWarning, match=r"spectrum\.h5 is not as the study wrote it"):
        write_archive(folder / "results", folder / "study.zip")


def test_a_table_that_has_lost_rows_is_written_again(folder):
    path = folder / "results/summary.csv"
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:3]))
    assert planned_jobs(folder) == TAIL


def test_a_failed_graph_is_reported_spares_the_others_and_is_tried_again(folder):
    (folder / "c.csv").write_text("source,target,weight\nx,y,1\ny,x,-1\n")
    write_study(
        folder,
        **SETTINGS | {"graphs": [*SETTINGS["graphs"], {"name": "c", "path": "c.csv", "directed": True}]},
    )
    printed = run(folder, status=1)
    assert "c failed" in printed and "Traceback" not in printed
    told = [line for line in printed.splitlines() if not line.startswith("[")]
    assert len(told) == 6 and "results/summary.csv: 16 converged, 8 failed" in told
    assert "Finished jobid" in (folder / "results/.logs/run.log").read_text()
    failed = [row for row in rows(folder) if row["status"] != "converged"]
    assert [(row["graph"], row["status"]) for row in failed] == [("c", "failed")] * 8
    assert "line 3" in failed[0]["reason"]
    assert "line 3" in (folder / "results/report.html").read_text()
    assert planned_jobs(folder) == {"read": 1, "component": 1, "spectrum": 1, "solve": 1, **TAIL}
    assert "Building DAG of jobs" in run(folder, "fetch_all", "--show-log")


def test_a_figure_and_a_table_that_are_asked_for_by_name_are_the_studys(folder):
    """Old files of these names exist, and Snakemake remembers nothing of them."""
    shutil.rmtree(folder / ".snakemake")
    figure = (folder / "results/figures/overview.png").read_bytes()
    write_study(folder, **SETTINGS | {"graphs": SETTINGS["graphs"][:1]})
    run(folder, "results/figures/overview.png", "results/tables/runs.csv")
    assert {row["graph"] for row in rows(folder, "tables/runs.csv")} == {"a"}
    assert (folder / "results/figures/overview.png").read_bytes() != figure


def test_snakemakes_own_report_holds_the_figures_and_tables(folder):
    arguments = "--snakefile", workflow_root() / "Snakefile", "--configfile", "study.yaml"
    done = snakemake(folder, *arguments, "--report", "snakemake.zip")
    assert done.returncode == 0, done.stderr
    with zipfile.ZipFile(folder / "snakemake.zip") as report:
        shown = {name.rpartition("/")[2] for name in report.namelist()}
    assert {"overview.png", "a_alpha0.5_t1.png", "methods.csv", "report.html"} <= shown


def test_a_mistake_in_the_configuration_stops_the_run_before_any_work(tmp_path):
    printed = run(write_study(tmp_path, tolerence=1e-8), status=2)
    assert "did you mean 'tolerance'" in printed and "Traceback" not in printed
    assert not (tmp_path / "results").exists()
