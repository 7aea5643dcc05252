"""The lock against runs on other machines, of which only the claim's file can be seen."""

import os
import threading
import time
from types import SimpleNamespace

import pytest

from fracpipe import FracpipeError
from fracpipe.study.runner.lock import locked, new_claim
from fracpipe.study.storage.layout import Layout


@pytest.fixture
def foreign_claim(tmp_path):
    (tmp_path / ".locks").mkdir()
    (claim := tmp_path / ".locks/77@login2@1").touch()
    return claim


def test_a_living_run_on_another_machine_is_named_and_keeps_the_folder(tmp_path, foreign_claim, monkeypatch):
    renewing = SimpleNamespace(sleep=lambda seconds: os.utime(foreign_claim, (0, 2**32)))
    monkeypatch.setattr("fracpipe.study.runner.lock.time", renewing)
    with pytest.raises(FracpipeError, match="process 77 on login2"), locked(new_claim(Layout(tmp_path))):
        pass
    assert list(foreign_claim.parent.iterdir()) == [foreign_claim]


@pytest.mark.parametrize("silence", [59, 10**6])
def test_a_run_that_has_been_silent_for_a_minute_loses_the_folder(tmp_path, foreign_claim, silence):
    os.utime(foreign_claim, (0, time.time() - silence))
    with locked(new_claim(Layout(tmp_path))):
        assert not foreign_claim.exists()
    assert not list(foreign_claim.parent.iterdir())


def test_a_run_that_has_lost_the_folder_is_told(tmp_path):
    stopped = threading.Event()
    with locked(new_claim(Layout(tmp_path)), on_loss=stopped.set):
        next(tmp_path.glob(".locks/*")).unlink()
        assert stopped.wait(30)
