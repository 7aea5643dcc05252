"""Makes a hang-up and `kill` end a run as Ctrl-C does."""

import os
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import psutil
from snakemake.scheduling.job_scheduler import JobScheduler


@contextmanager
def interruptible() -> Iterator[None]:
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        _interrupt_children()
        # A hang-up often comes twice, and the second must not cut the clearing up short.
        if not interrupted:
            interrupted = True
            raise KeyboardInterrupt

    with ExitStack() as restore:
        for number in (signal.SIGHUP, signal.SIGTERM):
            # Under nohup, the run is meant to outlive its terminal.
            if signal.getsignal(number) is not signal.SIG_IGN:
                restore.callback(signal.signal, number, signal.signal(number, interrupt))
        # Snakemake's scheduler makes this method the handler of SIGTERM, and would wait for every job.
        restore.callback(setattr, JobScheduler, "exit_gracefully", JobScheduler.exit_gracefully)
        JobScheduler.exit_gracefully = interrupt
        yield


def _interrupt_children() -> None:
    """Ctrl-C reaches the whole process group. Here that may also hold the script that started the run."""
    # A script's background jobs ignore SIGINT, and so do their children.
    number = signal.SIGTERM if signal.getsignal(signal.SIGINT) is signal.SIG_IGN else signal.SIGINT
    for child in psutil.Process().children(recursive=True):
        with suppress(OSError):
            if os.getpgid(child.pid) == os.getpgrp():
                os.kill(child.pid, number)
