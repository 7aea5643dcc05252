"""Keeps the work of one run from writing in a folder that has passed to another.

A run's claim is the file of its lock. All work for the run, in whatever process, makes sure that the claim
is still there before it deletes a file, and between writing a file and naming it. The next run removes first
the claim and then every file that has no name yet, so a write cannot slip through between check and naming.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain
from pathlib import Path
from typing import Generic, ParamSpec, TypeVar

from fracpipe.errors import FracpipeError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_PARTIAL = ".partial-"

_claim: ContextVar[Path | None] = ContextVar("claim", default=None)


class LockLost(FracpipeError):
    """The work belongs to a run that no longer holds the results folder."""

    def __str__(self) -> str:
        return f"the lock {self.args[0]} was removed or taken over by another run, so this one stops"


@contextmanager
def working_for(claim: Path | None) -> Iterator[None]:
    token = _claim.set(claim)
    try:
        check_claim()
        yield
    finally:
        _claim.reset(token)


def check_claim() -> None:
    if (claim := _claim.get()) and is_gone(claim):
        raise LockLost(claim)


def is_gone(claim: Path) -> bool:
    try:
        # Opening a file makes NFS ask the server, where `stat` may answer from a cache.
        claim.open("rb").close()
    except OSError:
        return not claim.exists()
    return False


def clear_partial_files(root: Path, folders: Iterable[Path]) -> None:
    """Those in `root` itself, and anywhere within `folders`. A job that is writing one cannot name it."""
    partials = list(root.glob(f"{_PARTIAL}*"))
    # With thousands of graphs, `Path.rglob` would take a tenth of an up-to-date run.
    for place, _, names in chain.from_iterable(map(os.walk, folders)):
        partials += [Path(place, name) for name in names if name.startswith(_PARTIAL)]
    for path in partials:
        path.unlink(missing_ok=True)


class Fenced(Generic[_Arguments, _Result]):
    """A function that takes its caller's claim along to a worker, which may serve many runs."""

    def __init__(self, function: Callable[_Arguments, _Result]) -> None:
        self._function, self._claim = function, _claim.get()
        # Dask names a task after its function.
        self.__name__ = getattr(function, "func", function).__name__

    def __call__(self, *arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        with working_for(self._claim):
            return self._function(*arguments, **options)
