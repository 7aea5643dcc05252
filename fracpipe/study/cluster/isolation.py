"""Calls an analyst's code in another process, so that a hang or a crash takes no worker with it."""

import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe
from typing import Any, TypeVar

from fracpipe.errors import FracpipeError
from fracpipe.study.cluster.forking import ONE_THREAD
from fracpipe.study.storage.fencing import check_claim

Result = TypeVar("Result")

# It takes its modules from where this process does.
_KEEPER = "import sys; sys.path[:] = sys.argv[2:]; from fracpipe.study.runner.keeper import main; main()"
_SECONDS_BETWEEN_CHECKS = 0.2


class _Keeper:
    """It ends when its connection closes, which happens however this process ends."""

    def __init__(self) -> None:
        self.connection, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _KEEPER, str(theirs.fileno()), *sys.path],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | ONE_THREAD,
                # It must outlive a signal to this process's group, to stop the code that it has started.
                start_new_session=True,
            )

    def close(self) -> None:
        self.connection.close()
        self._process.wait()


_idle: list[_Keeper] = []


def call_isolated(function: Callable[..., Result], *arguments: Any, owner: str, seconds: float) -> Result:
    """`function(watch, *arguments)`, in a process that only calls of the same `owner` share.

    Raises TimeoutError once so many `seconds` have passed since the call began or restarted its watch.
    Any other failure is a FracpipeError.
    """
    try:
        keeper = _idle.pop()
    except IndexError:
        keeper = _Keeper()
    try:
        keeper.connection.send((function.__module__, owner, seconds))
        keeper.connection.send((function, arguments))
        while not keeper.connection.poll(_SECONDS_BETWEEN_CHECKS):
            check_claim()
        outcome = keeper.connection.recv()
    except (EOFError, ConnectionError):
        keeper.close()
        raise FracpipeError("the process that watched over it has died") from None
    except BaseException:
        keeper.close()
        raise
    _idle.append(keeper)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def close_keepers() -> None:
    """For a worker that outlasts the study."""
    with suppress(IndexError):
        while True:
            _idle.pop().close()
