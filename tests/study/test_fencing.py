"""Work for a run that no longer holds the results folder."""

import pytest

from fracpipe import FracpipeError, experiment
from fracpipe.study.stages import compute_tasks
from fracpipe.study.storage import files, hdf5
from fracpipe.study.storage.fencing import LockLost, clear_partial_files, working_for
from fracpipe.study.storage.layout import Layout
from tests.study.harness import SMALL, run_here, write_study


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
        monkeypatch.setattr(files, "check_claim", lambda: clear_partial_files(layout.root, layout.folders))


def test_nothing_is_deleted_without_the_lock(claim, result):
    with pytest.raises(LockLost), working_for(claim):
        claim.unlink()
        files.remove_others(result.parent, [])


@pytest.mark.parametrize(
    ("module", "function", "settings", "folder"),
    [
        (experiment, "trace_run", {}, "iterates"),
        (compute_tasks, "evaluate", {"compare": False, "compute": ["diffusion"]}, "computed"),
    ],
)
def test_a_worker_stores_nothing_once_the_lock_has_gone(
    claim, tmp_path, monkeypatch, module, function, settings, folder
):
    original = getattr(module, function)

    def losing_the_lock(*arguments, **options):
        claim.unlink(missing_ok=True)
        return original(*arguments, **options)

    monkeypatch.setattr(module, function, losing_the_lock)
    with pytest.raises(LockLost), working_for(claim):
        run_here(write_study(tmp_path, graphs=SMALL["graphs"][:1], **settings))
    assert (tmp_path / "results/graphs/a/graph.h5").exists()
    assert not list(tmp_path.glob(f"results/{folder}/*/*.h5"))
