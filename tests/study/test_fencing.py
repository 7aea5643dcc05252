"""Work for a run that no longer holds the results folder."""

import pickle

import pytest

from fracpipe import FracpipeError
from fracpipe.study.runner.recovery import clear_partial_files
from fracpipe.study.storage import files, hdf5
from fracpipe.study.storage.fencing import Fenced, LockLost, working_for
from fracpipe.study.storage.layout import Layout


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


def test_a_task_takes_the_claim_to_its_worker(claim, result):
    with working_for(claim):
        task = pickle.dumps(Fenced(files.write_file))
    claim.unlink()
    with pytest.raises(LockLost):
        pickle.loads(task)(result, "the old run's")
