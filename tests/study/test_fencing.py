"""Work for a run that no longer holds the results folder."""

import pytest

from fracpipe import FracpipeError, experiment
from fracpipe.study.config.model import Reading, Study
from fracpipe.study.config.plan import RunPlan
from fracpipe.study.runner.recovery import clear_partial_files
from fracpipe.study.stages import compute_tasks
from fracpipe.study.stages.computing import compute
from fracpipe.study.stages.fetching import fetch
from fracpipe.study.stages.preparing import find_component
from fracpipe.study.stages.solving import solve
from fracpipe.study.stages.spectrum import find_spectrum
from fracpipe.study.storage import files, hdf5
from fracpipe.study.storage.fencing import LockLost, working_for
from fracpipe.study.storage.layout import Layout
from tests.study.harness import write_graph


@pytest.fixture
def claim(tmp_path):
    (tmp_path / "claim").touch()
    return tmp_path / "claim"


@pytest.fixture
def result(tmp_path):
    path = Layout(tmp_path).graph("g").spectrum
    files.write_file(path, "the new run's")
    yield path
    assert list(path.parent.iterdir()) == [path] and path.read_text() == "the new run's"


@pytest.mark.parametrize("in_memory", [True, False])
def test_a_file_begun_under_the_lock_gets_no_name_without_it(claim, result, in_memory):
    with pytest.raises(LockLost), working_for(claim), hdf5.writing(result, in_memory=in_memory):
        claim.unlink()


def test_a_takeover_just_after_the_last_check_still_stops_the_write(claim, result, tmp_path, monkeypatch):
    layout = Layout(tmp_path)
    with pytest.raises(FracpipeError, match="cannot write"), files.storing(result) as partial:
        partial.write_text("the old run's")
        monkeypatch.setattr(files, "check_claim", lambda: clear_partial_files(layout, [layout.graph("g")]))


def test_nothing_is_deleted_without_the_lock(claim, result):
    with pytest.raises(LockLost), working_for(claim):
        claim.unlink()
        files.remove_others(result.parent, [])


@pytest.fixture
def study(tmp_path):
    write_graph(tmp_path / "g.csv", seed=0)
    graphs = [{"name": "g", "path": str(tmp_path / "g.csv")}]
    return Study(
        graphs=graphs, results=str(tmp_path), methods=["si-time"], compute=["diffusion"], compare=False
    )


def losing(claim, function):
    return lambda *arguments, **options: claim.unlink(missing_ok=True) or function(*arguments, **options)


def test_a_worker_stores_no_run_once_the_lock_has_gone(claim, study, dask, tmp_path, monkeypatch):
    folder, [graph] = Layout(tmp_path).graph("g"), study.graphs
    fetch(folder, graph, mirror=None, settings=study.download)
    find_component(folder, Reading())
    find_spectrum(folder)
    monkeypatch.setattr(experiment, "trace_run", losing(claim, experiment.trace_run))
    with pytest.raises(LockLost), working_for(claim):
        solve(folder, RunPlan.of(study, graph), code="", dask=dask, cores=1, memory=0)
    assert folder.references.exists() and not list(folder.iterates.glob("*"))


def test_a_worker_stores_no_quantity_once_the_lock_has_gone(claim, study, dask, tmp_path, monkeypatch):
    monkeypatch.setattr(compute_tasks, "evaluate", losing(claim, compute_tasks.evaluate))
    with working_for(claim):
        receipt = compute(study, code="", dask=dask, cores=1, memory=0)
    assert "taken over" in receipt.facts["rows"][0]["reason"] and not list(tmp_path.glob("computed/*/*"))
