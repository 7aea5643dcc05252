"""One run at a time in a results folder, also where `flock` is local to a node or missing.

A run writes a claim under a name of its own, and goes on only if it then finds no other living claim.
Since no two runs ever share a file, the file system needs no locks and no atomic operation.
"""

import os
import secrets
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path

import psutil

from fracpipe.errors import FracpipeError
from fracpipe.study.progress import say
from fracpipe.study.runner.signals import interruptions
from fracpipe.study.storage.fencing import LockLost, is_gone, working_for
from fracpipe.study.storage.layout import Layout

CLAIM_VARIABLE = "FRACPIPE_CLAIM"
"""In the environment of a run's jobs, it names the run's claim."""

_HEARTBEAT_SECONDS = 2
_SILENCE_SECONDS = 60


@contextmanager
def locked(layout: Layout, *, on_loss: Callable[[], None] = lambda: None) -> Iterator[Path]:
    """Yields the claim. If that is taken away, another thread calls `on_loss`."""
    # A process's number comes again, in a container even at every start.
    claim = layout.locks.absolute() / f"{os.getpid()}@{_machine()}@{secrets.token_hex(4)}"
    try:
        layout.locks.mkdir(parents=True, exist_ok=True)
        claim.touch()
    except OSError as error:
        raise FracpipeError(f"results: cannot write in {layout.root}: {error.strerror}") from None
    try:
        with _watched(claim, on_loss, renew=True):
            for other in set(claim.parent.glob("*@*@*")) - {claim}:
                if _is_alive(other, now=_renewed(claim)):
                    process, host, _ = other.name.split("@", 2)
                    raise FracpipeError(
                        f"{layout.root} is locked: another run is working in it "
                        f"(process {process} on {host}); wait for that one to end, or stop it"
                    )
                other.unlink(missing_ok=True)
            yield claim
    finally:
        claim.unlink(missing_ok=True)


def inherited_claim(root: Path) -> Path | None:
    """That of the run which started this job."""
    name = os.environ.get(CLAIM_VARIABLE)
    return Layout(root).locks.absolute() / name if name else None


@contextmanager
def under_inherited_claim(root: Path) -> Iterator[None]:
    """A job that loses the claim is interrupted, so that it does not compute what it may not store."""
    claim, interrupt = inherited_claim(root), partial(os.kill, os.getpid(), signal.SIGINT)
    with working_for(claim), _watched(claim, interrupt, renew=False) if claim else nullcontext():
        yield


@contextmanager
def _watched(claim: Path, on_loss: Callable[[], None], *, renew: bool) -> Iterator[None]:
    released = threading.Event()

    def watch() -> None:
        while not released.wait(_HEARTBEAT_SECONDS):
            if is_gone(claim):
                say(f"error: {LockLost(claim)}")
                return on_loss()
            if renew:
                with suppress(OSError):
                    os.utime(claim)

    heartbeat = threading.Thread(target=watch, daemon=True)
    heartbeat.start()
    try:
        yield
    finally:
        released.set()
        heartbeat.join()


def _machine() -> str:
    """Containers may share a host name, and yet not see each other's processes."""
    namespace = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()}@{namespace.stat().st_ino if namespace.exists() else 0}"


def _renewed(claim: Path) -> float:
    # Opening a file makes NFS ask the server, where `stat` may answer from a cache.
    with claim.open("rb") as file:
        return os.fstat(file.fileno()).st_mtime


def _is_alive(claim: Path, *, now: float) -> bool:
    """`now` is by the file system's clock, as the claim's time is."""
    process, host, namespace = claim.name.split("@")[:3]
    is_here = f"{host}@{namespace}" == _machine()
    if is_here and int(process) == os.getpid():
        return False
    with suppress(FileNotFoundError, psutil.NoSuchProcess):
        status = psutil.Process(int(process)).status() if is_here else None
        if status in (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE):
            return status == psutil.STATUS_STOPPED
        last = _renewed(claim)
        for second in range(round(_SILENCE_SECONDS - max(now - last, 0))):
            if second == 2 * _HEARTBEAT_SECONDS:
                say(f"Waiting up to {_SILENCE_SECONDS} s for a sign of life from the run that left {claim}")
            with interruptions(allowed=True):
                time.sleep(1)
            if _renewed(claim) != last:
                return True
    return False
