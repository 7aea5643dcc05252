"""One run at a time in a results folder, also where `flock` is local to a node or missing.

A run writes a claim under a name of its own, and goes on only if it then finds no other living claim.
Since no two runs ever share a file, the file system needs no locks and no atomic operation.
"""

import os
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from fracpipe.errors import FracpipeError
from fracpipe.study.progress import listeners, say
from fracpipe.study.storage.fencing import is_gone
from fracpipe.study.storage.layout import Layout

_HEARTBEAT_SECONDS = 2
_SILENCE_SECONDS = 60


def new_claim(layout: Layout) -> Path:
    # A process's number comes again, in a container even at every start.
    return layout.locks.absolute() / f"{_this_process()}@{_machine()}@{secrets.token_hex(4)}"


@contextmanager
def locked(claim: Path, *, on_loss: Callable[[], None] = lambda: None, stays: bool = False) -> Iterator[None]:
    """If the claim is taken away, another thread calls `on_loss`. With `stays`, it outlasts the block."""
    root = claim.parents[1]
    try:
        claim.parent.mkdir(parents=True, exist_ok=True)
        # It is to hold the study's settings, in which an address may have a password.
        claim.touch(0o600)
    except OSError as error:
        raise FracpipeError(f"results: cannot write in {root}: {error.strerror}") from None
    try:
        with _renewing(claim, on_loss):
            for other in set(claim.parent.glob("*@*@*")) - {claim}:
                if _is_alive(other, now=_renewed(claim)):
                    process, host, _ = other.name.split("@", 2)
                    raise FracpipeError(
                        f"{root} is locked: another run is working in it "
                        f"(process {process} on {host}); wait for that one to end, or stop it"
                    )
                other.unlink(missing_ok=True)
            yield
    finally:
        if not stays:
            claim.unlink(missing_ok=True)


@contextmanager
def _renewing(claim: Path, on_loss: Callable[[], None]) -> Iterator[None]:
    released = threading.Event()

    def watch() -> None:
        while not released.wait(_HEARTBEAT_SECONDS):
            if is_gone(claim):
                return on_loss()
            with suppress(OSError):
                os.utime(claim)

    heartbeat = threading.Thread(target=watch, daemon=True)
    heartbeat.start()
    try:
        yield
    finally:
        released.set()
        heartbeat.join()


def _this_process() -> int:
    """The one that the user has started, and may stop: `fracpipe run`, if that is listening."""
    return os.getppid() if listeners else os.getpid()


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
    if is_here and int(process) == _this_process():
        return False
    with suppress(FileNotFoundError, psutil.NoSuchProcess):
        status = psutil.Process(int(process)).status() if is_here else None
        if status in (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE):
            return status == psutil.STATUS_STOPPED
        last = _renewed(claim)
        for second in range(round(_SILENCE_SECONDS - max(now - last, 0))):
            if second == 2 * _HEARTBEAT_SECONDS:
                say(f"notice: waiting up to {_SILENCE_SECONDS} s for a sign of life from the run of {claim}")
            time.sleep(1)
            if _renewed(claim) != last:
                return True
    return False
