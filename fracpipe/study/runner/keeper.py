"""The process that runs an analyst's code for a Dask worker, and stops it. `cluster/isolation.py` starts it.

Code that hangs inside a library call can only be killed. So the keeper runs none of it itself: it forks a
child, in a process group of its own, and kills that group at the time limit or once the worker has gone.
Each method has a child of its own, which also serves its later calls, so that they find their imports done.
"""

import os
import pickle
import resource
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection, Pipe, wait
from types import FrameType
from typing import NoReturn

from fracpipe.errors import FracpipeError

_RESTART = b""
_MOST_CHILDREN = 8
_LONGEST_ALARM = 1e8  # seconds, which every system's timer can hold


class _Watch:
    """What a function in the child is handed. See `experiment.watched.Watch`."""

    def __init__(self, keeper: Connection) -> None:
        self._keeper = keeper
        self._seconds = 0.0
        self._last = _readings()

    def restart(self) -> None:
        self._keeper.send_bytes(_RESTART)

    def clock(self) -> float:
        """Processor time, or the time on the wall where the process has waited, as for another program.

        Waiting for a core is involuntary, and so it does not make the wall count.
        """
        now = _readings()
        processor, wall, waits = (new - old for new, old in zip(now, self._last, strict=True))
        self._last = now
        self._seconds += max(processor, wall) if waits else processor
        return self._seconds


def _readings() -> tuple[float, float, float]:
    return time.process_time(), time.perf_counter(), resource.getrusage(resource.RUSAGE_SELF).ru_nvcsw


def _serve(keeper: Connection) -> None:
    """The child's work. It takes place in a thread, as that of the other methods does on Dask's workers."""
    with ThreadPoolExecutor(1) as thread:
        while True:
            function, arguments = pickle.loads(keeper.recv_bytes())
            try:
                outcome = thread.submit(function, _Watch(keeper), *arguments).result()
            except FracpipeError as error:
                outcome = FracpipeError(str(error))
            except BaseException as error:
                # Its class may be one that only this process knows.
                outcome = FracpipeError(f"{type(error).__name__}: {error}")
            sys.stdout.flush()
            keeper.send(outcome)


class _Child:
    def __init__(self, worker: Connection) -> None:
        self.connection, theirs = Pipe()
        self._pid = os.fork()
        if not self._pid:
            try:
                os.setpgid(0, 0)
                signal.signal(signal.SIGALRM, signal.SIG_DFL)
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
                worker.close()
                self.connection.close()
                _serve(theirs)
            finally:
                os._exit(1)
        # Both set the group, so that it exists whichever of the two is ahead.
        os.setpgid(self._pid, self._pid)
        theirs.close()

    def answer(self, call: bytes, seconds: float, worker: Connection) -> bytes:
        """Raises TimeoutError at the limit, and EOFError or ConnectionError if the child has died."""
        seconds = min(seconds, _LONGEST_ALARM)
        try:
            signal.setitimer(signal.ITIMER_REAL, seconds)
            self.connection.send_bytes(call)
            while True:
                # A worker that is waiting sends nothing, so this is the end of its connection.
                if worker in wait([self.connection, worker]):
                    sys.exit()
                message = self.connection.recv_bytes()
                if message != _RESTART:
                    return message
                signal.setitimer(signal.ITIMER_REAL, seconds)
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)

    def stop(self) -> str:
        """Kills it with all that it has started, and tells how it ended."""
        # macOS refuses to signal a group in which all have ended.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._pid, signal.SIGKILL)
        self.connection.close()
        status = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        if status < 0:
            return f"its process was ended by a signal: {signal.strsignal(-status)}"
        return f"its process exited with the status {status}"


def keep(worker: Connection) -> None:
    children: dict[str, _Child] = {}
    try:
        while True:
            module, owner, seconds = worker.recv()
            call = worker.recv_bytes()
            # Elsewhere, a process that has loaded the system's BLAS cannot fork safely.
            if sys.platform == "linux":
                import_module(module)
            if owner not in children:
                if len(children) == _MOST_CHILDREN:
                    children.popitem()[1].stop()
                children[owner] = _Child(worker)
            try:
                answer = children[owner].answer(call, seconds, worker)
            except TimeoutError as error:
                children.pop(owner).stop()
                answer = pickle.dumps(error)
            except (EOFError, OSError):
                answer = pickle.dumps(FracpipeError(children.pop(owner).stop()))
            worker.send_bytes(answer)
    finally:
        for child in children.values():
            child.stop()


def _on_signal(number: int, _: FrameType | None) -> NoReturn:
    if number == signal.SIGALRM:
        raise TimeoutError
    sys.exit()


def main() -> None:
    """Its argument is the file descriptor of the worker's connection."""
    signal.signal(signal.SIGALRM, _on_signal)
    signal.signal(signal.SIGTERM, _on_signal)
    with suppress(EOFError, ConnectionError):
        keep(Connection(int(sys.argv[1])))
