"""Counts the work of a call. Budgets and tests rest on these counts, and never on a clock."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from fracpipe.linalg.arrays import LANES

# A pass over the matrix for LANES vectors counts as so many for one. In time it is 1.5 to 3.5, most on grids.
WIDE_PASS = 3


class Work(NamedTuple):
    """How often each thing is done. `routes/costs.py` has a cost for each."""

    products: float = 0
    """Passes over the matrix that multiply by it."""
    iterations: float = 0
    """Passes over the matrix that apply the preconditioner too."""
    substitutions: float = 0
    """Passes over a pair of factors."""
    substituted: float = 0
    """The entries of one of those factors, added up."""
    solves: float = 0
    iterative_solves: float = 0
    dense_operations: float = 0
    """Multiplications in eigendecompositions, and in products with eigenvectors."""
    basis_vectors: float = 0
    projections: float = 0
    """Earlier vectors of a basis that new ones were made orthogonal to."""
    terms: float = 0
    """Coefficients of a series that were computed."""
    plans: float = 0
    """Evaluations of an error bound, each with the choice of the next steps."""

    # The rest is set-up, which later calls will find ready.
    sweeps: float = 0
    """Orders of the nodes for an iteration, each with the matrix split to match."""
    orderings: float = 0
    scanned: float = 0
    """Entries that the searches for an ordering read."""
    factorizations: float = 0
    operations: float = 0
    """Their multiplications, which run in dense blocks."""
    scattered: float = 0
    """The entries of those blocks that are added to their places one by one."""
    stored: float = 0
    """The numbers in their factors."""

    def set_up(self) -> "Work":
        first = self._fields.index("sweeps")
        return Work(*[0] * first, *self[first:])

    def plus(self, other: "Work", times: float = 1) -> "Work":
        return Work(*[own + times * more for own, more in zip(self, other, strict=True)])


class Meter:
    """Adds up the work that is done while it is `running`, by helping threads too."""

    def __init__(self) -> None:
        self.counts = dict.fromkeys(Work._fields, 0)

    @property
    def work(self) -> Work:
        return Work(*self.counts.values())

    @contextmanager
    def running(self) -> Iterator["Meter"]:
        token = _meters.set((*_meters.get(), self))
        try:
            yield self
        finally:
            _meters.reset(token)


_meters: ContextVar[tuple[Meter, ...]] = ContextVar("meters", default=())
_lock = threading.Lock()


@contextmanager
def uncounted() -> Iterator[None]:
    """For work on another graph than the call's, which has other costs. The caller counts it in passes."""
    token = _meters.set(())
    try:
        yield
    finally:
        _meters.reset(token)


def count(**done: int) -> None:
    """By the fields of `Work`. Sums of whole numbers do not depend on which thread is ahead."""
    with _lock:
        for meter in _meters.get():
            for name, times in done.items():
                meter.counts[name] += times


def passes_for(vectors: int) -> int:
    """What one pass for so many vectors counts as. They go in groups of LANES."""
    return 1 if vectors == 1 else WIDE_PASS * math.ceil(vectors / LANES)
