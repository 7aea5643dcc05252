"""Ends a run plainly at any moment, after Ctrl-C, a hang-up, `kill` or the loss of its lock.

The first signal becomes one KeyboardInterrupt, which waits while the run takes or releases something.
Later signals do nothing, since a hang-up often comes twice.
"""

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import psutil

STOPPED_EARLY = "The run stopped early. What it finished is kept, and the same command goes on."
STOP_VARIABLE = "FRACPIPE_STOPPING"
"""In the environment of a job that started too late to be interrupted."""


@dataclass
class _Stop:
    is_asked: bool = False
    may_interrupt: bool = False
    has_interrupted: bool = False
    is_told: bool = False


_stop = _Stop()


@contextmanager
def stoppable(*, ends_process: bool = False) -> Iterator[None]:
    """After a signal, the block ends the process with one line and the status 1, whatever it raises."""
    # Under nohup, or in the background of a script, the run is meant to outlive these two.
    heeded = [n for n in (signal.SIGINT, signal.SIGHUP) if signal.getsignal(n) is not signal.SIG_IGN]
    with interruptions(allowed=False):
        handlers = {number: signal.signal(number, on_signal) for number in (*heeded, signal.SIGTERM)}
        try:
            yield
        finally:
            for number, handler in handlers.items():
                signal.signal(number, signal.SIG_IGN if ends_process or _stop.is_asked else handler)
            if _stop.is_asked:
                _tell()
                sys.exit(1)


@contextmanager
def interruptions(*, allowed: bool) -> Iterator[None]:
    """Whether a signal may interrupt the block. If not, it takes effect at the next place where it may."""
    before, _stop.may_interrupt = _stop.may_interrupt, allowed
    try:
        _interrupt_if_due()
        yield
    finally:
        _stop.may_interrupt = before
    _interrupt_if_due()


def stop() -> None:
    """As `kill` does, from any thread."""
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)


def is_stopping() -> bool:
    return _stop.is_asked


def on_signal(number: int, _frame: object) -> None:
    if _stop.is_asked:
        return
    _stop.is_asked = True
    os.environ[STOP_VARIABLE] = "1"
    # It would print a traceback for each of Snakemake's coroutines that is cut off.
    logging.getLogger("asyncio").disabled = True
    # Ctrl-C has reached the whole process group.
    if _stop.may_interrupt and number != signal.SIGINT:
        interrupt_children()
    _interrupt_if_due()


def _interrupt_if_due() -> None:
    if _stop.is_asked and _stop.may_interrupt and not _stop.has_interrupted:
        _stop.has_interrupted = True
        raise KeyboardInterrupt


def interrupt_children() -> None:
    """Not the whole process group, which may also hold the script that started the run."""
    # A script's background jobs ignore SIGINT, and so do their children.
    number = signal.SIGTERM if signal.getsignal(signal.SIGINT) is signal.SIG_IGN else signal.SIGINT
    for child in psutil.Process().children(recursive=True):
        with suppress(OSError):
            if os.getpgid(child.pid) == os.getpgrp():
                os.kill(child.pid, number)


def _tell() -> None:
    if _stop.is_told:
        return
    _stop.is_told = True
    # Snakemake's own tidying follows, and complains of threads and loops that the interrupt cut off.
    logging.disable()
    try:
        print(STOPPED_EARLY, file=sys.stderr, flush=True)
    except OSError:
        # The terminal is gone, and Python's status would be 120 if it could not flush a stream at its end.
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
