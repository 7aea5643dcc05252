import h5py
import numpy as np
import pytest
import yaml

from fracpipe import experiment, load_results, read_graph
from fracpipe.study.config.model import Download, Reading, Source
from fracpipe.study.stages.fetching import fetch
from fracpipe.study.stages.reading import fetched_graph
from fracpipe.study.storage.layout import Layout
from tests.study.harness import SMALL, assert_exact, rows, run_here, write_study

# The node "leaf" cannot reach the others.
EDGES = "source,target\n007,b\nb,c\nc,d\nd,007\nb,007\nc,leaf\n"


@pytest.fixture
def compared(tmp_path):
    def results(edges=EDGES, **settings):
        (tmp_path / "g.csv").write_text(edges)
        graphs = [{"name": "g", "path": "g.csv", "directed": True}]
        (tmp_path / "study.yaml").write_text(
            yaml.safe_dump({"graphs": graphs, "methods": ["eds-cauchy"], **settings})
        )
        return load_results(run_here(tmp_path) / "results")

    return results


def test_each_kind_of_start_gives_its_vector_on_the_component(compared, tmp_path, capsys):
    random = np.random.default_rng(3).random(4)
    assert compared(start={"random": 3}).start("g") == pytest.approx(random / random.sum())
    assert compared(start="uniform").start("g").tolist() == [0.25] * 4
    assert compared(start={"node": "007"}).start("g").tolist() == [1, 0, 0, 0]
    (tmp_path / "u0.csv").write_text("node,mass\nc,2\nleaf,1\n")
    assert compared(start={"file": "u0.csv"}).start("g").tolist() == [0, 0, 2, 0]
    assert "outside the component" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"start": {"node": "leaf"}}, "start: 'leaf' is outside the largest strong component"),
        ({"start": {"node": "Leaf"}}, "start: .*no node 'Leaf'.*'leaf'"),
        ({"edges": "source,target\na,b\nb,c\n"}, "directed: false"),
    ],
)
def test_a_graph_that_cannot_be_compared_fails_with_its_reason(compared, change, reason):
    summary = compared(**change).summary
    assert set(summary.status) == {"failed"} and summary.reason.str.contains(reason).all()


def test_a_run_that_fails_leaves_its_reason_and_spares_its_neighbour(compared, monkeypatch):
    trace_run = experiment.trace_run
    faults = [np.linalg.LinAlgError("no\nconvergence")]

    def failing_once(*arguments):
        if faults:
            raise faults.pop()
        return trace_run(*arguments)

    monkeypatch.setattr(experiment, "trace_run", failing_once)
    results = compared()
    failed, spared = results.summary.itertuples()
    assert (failed.status, failed.reason) == ("failed", "LinAlgError: no convergence")
    with h5py.File(results.path / spared.file) as file:
        assert (set(file), spared.status) == ({"nodes", "u0", "implicit"}, "converged")


def test_a_run_that_reaches_the_step_limit_has_not_converged(compared):
    summary = compared(max_steps=1).summary
    assert set(zip(summary.status, summary.steps, strict=True)) == {("not-converged", 1)}
    assert summary.steps_to_tolerance.isna().all()


def test_cases_in_several_groups_all_reach_the_dense_solution(tmp_path):
    times = np.geomspace(0.1, 3, 40).tolist()
    run_here(write_study(tmp_path, graphs=SMALL["graphs"][:1], times=times, methods=["eds-cauchy"]))
    assert [float(row["t"]) for row in rows(tmp_path)[::2]] == times
    assert_exact(tmp_path)


@pytest.mark.parametrize("directed", [None, True, False])
@pytest.mark.parametrize("name", ["ring", "random-directed"])
def test_an_example_is_the_graph_that_its_archived_copy_reads_as(tmp_path, name, directed):
    folder = Layout(tmp_path).graph("g")
    fetch(folder, Source(example=name), mirror=None, settings=Download())
    copy = read_graph(folder.input / f"{name}.mtx", directed=directed)
    (folder.input / f"{name}.mtx").unlink()
    graph = fetched_graph(folder, Reading(directed=directed))
    assert graph.directed == copy.directed and (graph.adjacency != copy.adjacency).nnz == 0
