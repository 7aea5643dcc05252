"""How Snakemake's process ends: after a signal, a refusal, or its last job. Each way clears up first."""

import atexit
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NoReturn

from fracpipe.errors import FracpipeError
from fracpipe.study import progress
from fracpipe.study.failures import BAD_INPUT, FAILED
from fracpipe.study.progress import STOPPED_EARLY, SUPERVISOR_VARIABLE, say
from fracpipe.study.storage.fencing import LockLost

# Time for Snakemake to cancel its jobs. It would also wait for a download, or for its next look at the queue.
_SECONDS_TO_STOP = 5


class Lifetime:
    """`held` has what the run must release. `verdict` gives a status to put in place of Snakemake's, or 0."""

    def __init__(self, claim: Path, verdict: Callable[[], int]) -> None:
        self.held = ExitStack()
        self.is_stopping = False
        self._claim = claim
        self._verdict = verdict
        self._ending = threading.Lock()

    def begin(self) -> None:
        self.end_at_exit()
        # Under nohup, or in the background of a script, the run is meant to outlive the first two.
        for number in (signal.SIGHUP, signal.SIGINT, signal.SIGUSR1):
            if signal.getsignal(number) is not signal.SIG_IGN:
                signal.signal(number, self._stop)

    def end_at_exit(self) -> None:
        """Before the exit handlers of all that has been imported so far."""
        atexit.register(self._end)

    def lose_lock(self) -> None:
        if not self.is_stopping:
            say(f"error: {LockLost(self._claim)}")
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGUSR1)

    @contextmanager
    def refusing(self, status: int = BAD_INPUT) -> Iterator[None]:
        """In an input function, Snakemake would bury even SystemExit in a traceback."""
        try:
            yield
        except (FracpipeError, OSError) as error:
            say(f"error: {error}")
            with self._ending:
                self.held.close()
                _exit(status)

    def _stop(self, _number: int, _frame: object) -> None:
        """Without the claim, every job and task ends. Only the first signal counts, since they may repeat."""
        if self.is_stopping or self._ending.locked():
            return
        self.is_stopping = True
        self._claim.unlink(missing_ok=True)
        deadline = threading.Timer(_SECONDS_TO_STOP, self._end)
        deadline.daemon = True
        deadline.start()
        raise KeyboardInterrupt

    def _end(self) -> None:
        with self._ending:
            atexit.unregister(self._end)
            with self.held:
                if self.is_stopping:
                    say(f"done: {STOPPED_EARLY}")
                status = FAILED if self.is_stopping else self._verdict()
            if status:
                _exit(status)


def follow_supervisor() -> None:
    """Under `fracpipe run`: tells it of the progress, and does not go on unseen if it is killed."""
    number = os.environ.pop(SUPERVISOR_VARIABLE, None)
    if number is None:
        return
    supervisor = socket.socket(fileno=int(number))
    supervisor.set_inheritable(False)
    progress.listeners.append(supervisor)

    def end_with_it() -> None:
        with suppress(OSError):
            supervisor.recv(1)
        os._exit(FAILED)

    threading.Thread(target=end_with_it, daemon=True).start()


def _exit(status: int) -> NoReturn:
    """The one way to set the status from an exit handler or from another thread."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(status)
