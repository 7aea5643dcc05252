import h5py
import numpy as np
import pytest

from fracpipe import FracpipeError, FracpipeWarning, experiment, read_graph
from fracpipe.study.config.model import Download, Reading, Source, Study
from fracpipe.study.config.plan import RunPlan
from fracpipe.study.stages import tasks
from fracpipe.study.stages.fetching import fetch
from fracpipe.study.stages.preparing import fetched_graph, find_component
from fracpipe.study.stages.spectrum import find_spectrum
from fracpipe.study.storage.layout import Layout

# The node "leaf" cannot reach the others.
EDGES = "source,target\n007,b\nb,c\nc,d\nd,007\nb,007\nc,leaf\n"


@pytest.fixture
def problem_with(tmp_path):
    def problem(edges=EDGES, **settings):
        folder = Layout(tmp_path).graph("g")
        (tmp_path / "g.csv").write_text(edges)
        source = Source(path=str(tmp_path / "g.csv"))
        fetch(folder, source, mirror=None, settings=Download())
        find_component(folder, Reading(directed=True))
        find_spectrum(folder)
        study = Study(graphs=[{"name": "g", "path": "g.csv"}], **settings)
        plan = RunPlan.of(study, study.graphs[0])
        return tasks.add_references(tasks.load_problem(tasks.Comparison(folder, plan, repr(plan), {})))

    return problem


def test_each_kind_of_start_gives_its_vector_on_the_component(problem_with, tmp_path):
    random = np.random.default_rng(3).random(4)
    assert problem_with(start={"random": 3}).u0 == pytest.approx(random / random.sum())
    assert problem_with(start="uniform").u0.tolist() == [0.25] * 4
    assert problem_with(start={"node": "007"}).u0.tolist() == [1, 0, 0, 0]
    Layout(tmp_path).graph("g").start.mkdir()
    (Layout(tmp_path).graph("g").start / "u0.csv").write_text("node,mass\nc,2\nleaf,1\n")
    with pytest.warns(FracpipeWarning, match="outside the component"):
        assert problem_with(start={"file": "data/u0.csv"}).u0.tolist() == [0, 0, 2, 0]


def test_a_start_outside_the_component_is_refused(problem_with):
    with pytest.raises(FracpipeError, match="start: 'leaf' is outside the largest strong component"):
        problem_with(start={"node": "leaf"})
    with pytest.raises(FracpipeError, match=r"start: .*no node 'Leaf'.*'leaf'"):
        problem_with(start={"node": "Leaf"})


def test_a_graph_with_no_cycle_is_refused_with_a_hint(problem_with):
    with pytest.raises(FracpipeError, match="directed: false"):
        problem_with("source,target\na,b\nb,c\n")


def test_a_run_that_fails_leaves_its_reason_and_spares_its_neighbour(problem_with, monkeypatch, tmp_path):
    problem = problem_with()
    bases = tasks.build_bases(problem, "eds-cauchy", problem.plan.cases)
    trace_run = experiment.trace_run

    def failing(basis, **options):
        if basis is bases.by_desingularization["corrected"]:
            raise np.linalg.LinAlgError("no\nconvergence")
        return trace_run(basis, **options)

    monkeypatch.setattr(experiment, "trace_run", failing)
    failed, spared = tasks.run_case(
        problem.plan.cases[0], problem=problem, method="eds-cauchy", bases=bases
    ).facts["rows"]
    assert (failed["status"], failed["reason"]) == ("failed", "LinAlgError: no convergence")
    with h5py.File(tmp_path / spared["file"]) as file:
        assert (set(file), spared["status"]) == ({"nodes", "u0", "implicit"}, "converged")


def test_a_run_that_reaches_the_step_limit_has_not_converged(problem_with):
    problem = problem_with(max_steps=1)
    rows = tasks.run_case(problem.plan.cases[0], problem=problem, method="si-time", bases=None).facts["rows"]
    assert {(row["status"], row["steps"], row["steps_to_tolerance"]) for row in rows} == {
        ("not-converged", 1, None)
    }


@pytest.mark.parametrize("directed", [None, True, False])
@pytest.mark.parametrize("name", ["ring", "random-directed"])
def test_an_example_is_the_graph_that_its_archived_copy_reads_as(tmp_path, name, directed):
    folder = Layout(tmp_path).graph("g")
    fetch(folder, Source(example=name), mirror=None, settings=Download())
    copy = read_graph(folder.input / f"{name}.mtx", directed=directed)
    (folder.input / f"{name}.mtx").unlink()
    graph = fetched_graph(folder, Reading(directed=directed))
    assert graph.directed == copy.directed and (graph.adjacency != copy.adjacency).nnz == 0
