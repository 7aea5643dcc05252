"""Threads that outlast a call, since starting one takes as long as a small solve."""

import atexit
import contextvars
import os
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from fracpipe.linalg.kernels.team import Interrupt, current_interrupt

T = TypeVar("T")
R = TypeVar("R")

_IDLE_SECONDS = 1.0
_idle: list[SimpleQueue[Any]] = []
_abandoned: set[Future[Any]] = set()
_for_the_waiting: contextvars.ContextVar[SimpleQueue[Any]] = contextvars.ContextVar("for_the_waiting")
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)
    os.register_at_fork(after_in_child=_abandoned.clear)


def side_by_side(work: Callable[[T], R], items: Iterable[T], threads: int) -> list[R]:
    """`work` on each item, in order. The caller's own thread is one of the `threads`."""
    tasks = list(items)
    if threads == 1 or len(tasks) < 2:
        return [work(task) for task in tasks]
    results: dict[int, R] = {}
    waiting = iter(range(len(tasks)))

    def drain() -> None:
        try:
            for index in waiting:
                results[index] = work(tasks[index])
        finally:
            # After an error or Ctrl-C, leave the other threads nothing more to start.
            for _ in waiting:
                pass

    helpers = [_submit(drain) for _ in range(min(threads, len(tasks)) - 1)]
    drain()
    for helper in helpers:
        if helper and not helper.cancel():
            helper.result()
    return [results[index] for index in range(len(tasks))]


def interruptibly(work: Callable[[], R]) -> R:
    """Python hears Ctrl-C only between calls of compiled code, so the main thread waits and another works."""
    if threading.current_thread() is not threading.main_thread():
        return work()
    interrupt = Interrupt()
    calls = SimpleQueue[Any]()

    def watched() -> R:
        current_interrupt.set(interrupt)
        _for_the_waiting.set(calls)
        return work()

    future = _submit(watched)
    if future is None:
        return work()
    future.add_done_callback(calls.put)
    try:
        # Python 3.11 skips `finally` if Ctrl-C meets a loop that opens the `try`, so the loop stands apart.
        _relay_until_done(calls, future)
        return future.result()
    finally:
        interrupt.set()
        _abandoned.add(future)
        future.add_done_callback(_abandoned.discard)


def _relay_until_done(calls: SimpleQueue[Any], future: Future[Any]) -> None:
    """Make the calls that the working thread hands over. Its `future` comes last."""
    while True:
        try:
            # On Windows, a wait without a time limit cannot be interrupted.
            call = calls.get(timeout=0.2)
        except Empty:
            continue
        if call is future:
            return
        call()


@atexit.register
def _wait_for_abandoned_work() -> None:
    """LAPACK cannot be interrupted, and OpenBLAS hangs or crashes if the process exits during its call.

    After a Ctrl-C that nobody caught, Python ends by that signal instead, which needs no wait.
    """
    if not isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
        wait(_abandoned.copy())


def on_this_thread(report: Callable[..., None]) -> Callable[..., None]:
    """Windows and database connections belong to one thread. If it is not free, the report is dropped."""
    owner = threading.get_ident()

    def relayed(*arguments: Any) -> None:
        if threading.get_ident() == owner:
            report(*arguments)
            return
        calls = _for_the_waiting.get(None)
        if calls:
            calls.put(partial(report, *arguments))

    return relayed


def _submit(work: Callable[[], R]) -> Future[R] | None:
    """None if no thread can be started, as under a cap on memory. The caller then works alone."""
    future: Future[R] = Future()
    try:
        inbox = _idle.pop()
    except IndexError:
        inbox = SimpleQueue()
        try:
            threading.Thread(target=_serve, args=(inbox,), name="fracpipe", daemon=True).start()
        except RuntimeError:
            return None
    inbox.put((future, contextvars.copy_context(), work))
    return future


def _serve(inbox: SimpleQueue[Any]) -> None:
    while True:
        try:
            _fulfil(*inbox.get(timeout=_IDLE_SECONDS))
            _idle.append(inbox)
        except Empty:
            # If it is not listed, a caller has just taken it.
            with suppress(ValueError):
                return _idle.remove(inbox)


def _fulfil(future: Future[R], context: contextvars.Context, work: Callable[[], R]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(context.run(work))
        except BaseException as error:
            future.set_exception(error)
