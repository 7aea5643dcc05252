"""`evolve`, `power` and `loops` in a study, from the configuration to the archive's rerun."""

import shutil

import numpy as np
import pytest
import scipy.linalg

import fracpipe
from fracpipe import FracpipeError
from fracpipe.study.archive.verifying import verify_archive
from fracpipe.study.config.loading import check_files, load_study
from tests.study.harness import run_here, write_study

CHAIN = np.array([[0.9, 0.1, 0], [0.05, 0.9, 0.05], [0, 0.5, 0.5]])
NODES = ["file", "<b>", "=c"]
SETTINGS = {
    "graphs": [
        {"name": "counted", "path": "chain.csv", "loops": True},
        {"name": "dropped", "path": "chain.csv", "loops": False},
        {"name": "unasked", "path": "chain.csv"},
    ],
    "laplacian": "random-walk",
    "alphas": [0.5, 1],
    "start": "uniform",
    "compare": False,
    "compute": {
        "evolve": {
            "t": [1, 5, np.inf],
            "decay": {"<b>": 0.25},
            "source": {"file": "inflow.csv"},
            "fixed": {"file": 2},
            "tol": 1e-7,
        },
        "power": {"alpha": [-1.5, 2], "shift": 0.5},
        "pagerank": {"damping": 0.5, "start": {"=c": 3}},
        "passage_times": {"targets": "=c"},
    },
}


def exact_model(alpha, inflow):
    values, vectors = np.linalg.eig(np.eye(3) - CHAIN.T)
    rates = vectors * np.where(values > 1e-9, values, 0) ** alpha @ np.linalg.inv(vectors) + np.diag(
        [0, 0.25, 0]
    )
    steady = np.linalg.solve(rates[1:, 1:], [0, inflow] - 2 * rates[1:, 0])
    moving = [scipy.linalg.expm(-t * rates[1:, 1:]) @ (1 / 3 - steady) for t in (1, 5)]
    return [[2, *(steady + rest)] for rest in (*moving, 0)]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = write_study(tmp_path_factory.mktemp("models") / "study", **SETTINGS)
    edges = (f"{NODES[i]},{NODES[j]},{weight}\n" for (i, j), weight in np.ndenumerate(CHAIN))
    (folder / "chain.csv").write_text("from,to,weight\n" + "".join(edges))
    (folder / "inflow.csv").write_text("node,value\n=c,0.5\n")
    run_here(folder, "archive")
    return folder


@pytest.mark.parametrize("place", ["results", "results/study.zip"])
def test_the_stored_models_match_dense_solutions(finished, place):
    results = fracpipe.load_results(finished / place)
    found = results.vectors("counted", "evolve")
    np.testing.assert_allclose(found.u, [exact_model(alpha, 0.5) for alpha in (0.5, 1)], atol=1e-6)
    np.testing.assert_array_equal(results.vectors("counted", "evolve", alpha=1, t=np.inf).u, found.u[1, 2])
    powers = [
        scipy.linalg.fractional_matrix_power(1.5 * np.eye(3) - CHAIN.T, p).mean(axis=1) for p in (-1.5, 2)
    ]
    np.testing.assert_allclose(results.vectors("counted", "power").u, powers, atol=1e-9)
    ranks = np.linalg.solve(np.eye(3) - CHAIN.T / 2, [0, 0, 0.5])
    np.testing.assert_allclose(results.vectors("counted", "pagerank").u, ranks, atol=1e-9)


def test_loops_count_unless_they_are_dropped(finished):
    results = fracpipe.load_results(finished / "results")
    for graph, steps in {"counted": [40, 30, 0], "dropped": [4, 3, 0], "unasked": [40, 30, 0]}.items():
        np.testing.assert_allclose(results.vectors(graph, "passage_times").u, steps)
    done = results.computations
    assert set(done.status) == {"converged"}
    page = (finished / "results/report.html").read_text()
    assert "&lt;b&gt; = 0.25" in page and "could not be drawn" not in page


def test_the_archive_reruns_from_its_own_copies(finished):
    verdict = verify_archive(finished / "results/study.zip", rerun_cores=1)
    assert (verdict.problems, verdict.agreement.computations) == ([], 12)


def test_an_edited_file_recomputes_its_own_quantity_alone(finished, tmp_path):
    folder = shutil.copytree(finished, tmp_path / "copy")
    other = folder / "results/computed/counted/power-0.h5"
    written = other.stat().st_mtime_ns
    (folder / "inflow.csv").write_text("node,value\n=c,3\n")
    run_here(folder)
    found = fracpipe.load_results(folder / "results").vectors("counted", "evolve", alpha=0.5)
    np.testing.assert_allclose(found.u, exact_model(0.5, 3), atol=1e-5)
    assert other.stat().st_mtime_ns == written


@pytest.mark.parametrize(
    ("compute", "message"),
    [
        ("diffusion: {alpha: -1}", "diffusion takes an alpha above 0 and at most 1, not -1"),
        ("diffusion: {t: .inf}", "diffusion takes finite times"),
        ("diffusion: {decay: 1}", "does not take decay"),
        ("evolve: {t: nan}", r"compute.evolve.t\[0\]"),
        ("pagerank: {start: 1}", "start must name its nodes"),
        ("pagerank: {damping: 1}", "compute.pagerank.damping"),
        ("evolve: {fixed: 1}", "fixed must name its nodes"),
        ("evolve: {decay: rates.csv}", r"compute.evolve.decay: write a number, .* or \{file: PATH\}"),
        ("evolve: {decay: {a: much}}", "compute.evolve.decay.a: should be a valid number"),
        ("evolve: {source: {file: lost.csv}}", "compute.evolve.source.file: there is no file lost.csv"),
        ("evolve: {reaction: logistic}", "key 'reaction'"),
        ("operator: {}", "quantity 'operator'"),
    ],
)
def test_a_mistake_in_a_model_is_named_by_its_key(tmp_path, compute, message):
    (tmp_path / "study.yaml").write_text(f"graphs: [{{name: r, example: ring}}]\ncompute: {{{compute}}}")
    with pytest.raises(FracpipeError, match=message):
        check_files(load_study(tmp_path / "study.yaml"))
