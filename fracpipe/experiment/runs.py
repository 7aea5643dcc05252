"""What all runs on a graph are given, and what each leaves."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fracpipe.experiment.reference import MOST_NODES_FOR_DENSE, Reference
from fracpipe.experiment.set_up import Need, SetUp
from fracpipe.experiment.timing import Timing, combine_timings
from fracpipe.experiment.tracing import Trace, confirming_steps
from fracpipe.graph.graph import Graph
from fracpipe.krylov.desingularization import DESINGULARIZATIONS
from fracpipe.linalg.arrays import Array, Nodes
from fracpipe.linalg.direct import Elimination
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.solver.results import Spectrum

# For each node and step: a basis vector, its image, its lift, and the lift of the first timing, in doubles.
_BYTES_PER_BASIS_ENTRY = 32
_BYTES_PER_DENSE_ENTRY = 80
_BYTES_PER_EDGE = 100


@dataclass(frozen=True)
class Experiment:
    """The terms on which methods meet on a strongly connected graph.

    `order` is that of the direct solver, and empty for the iterative one. Every `keep`-th iterate is kept.
    """

    graph: Graph
    spectrum: Spectrum
    u0: Array
    order: Nodes
    tolerance: float = 1e-10
    max_steps: int = 200
    keep: int = 1
    timings: int = 1
    time_limit: float = math.inf
    set_up: SetUp = field(default_factory=SetUp)

    @property
    def solver(self) -> str:
        if len(self.order):
            return "direct"
        return "iterative"

    def new_trace(self, reference: Reference, desingularization: str) -> Trace:
        return Trace(reference, self.tolerance, self.max_steps, confirming_steps(desingularization))

    def kept_steps(self, steps: int) -> NDArray[np.int64]:
        return np.append(np.arange(self.keep, steps, self.keep), steps)

    def timing(self, trace: Trace, needs: Collection[Need]) -> Timing:
        set_up = self.set_up.charge(needs)
        return combine_timings(trace.seconds_by_step(), trace.timed_step, trace.timings, set_up)


@dataclass(frozen=True)
class Run:
    """A row or an entry for each step, up to the last of those that confirm its convergence.

    `iterates` alone has a row only for each of `kept_steps`.
    """

    iterates: Array
    kept_steps: NDArray[np.int64]
    errors: Array
    mass_drift: Array
    poles: Array
    steps_to_tolerance: int | None
    timing: Timing
    solver: str


def needs_of(desingularization: str) -> set[Need]:
    if desingularization == "none":
        return set()
    return {Need.STATIONARY}


def memory_needed(graph: Graph, order: Nodes, max_steps: int) -> int:
    """Bytes for one call of `build_bases` or of `reference_solutions`.

    The factors of poles that return are kept only as far as there is free memory beyond this.
    """
    n = len(graph)
    needed = _BYTES_PER_BASIS_ENTRY * n * min(n, max_steps) * len(DESINGULARIZATIONS)
    if len(order):
        needed += 2 * Elimination(Laplacian(graph.adjacency), order).bytes_per_factor
    if n <= MOST_NODES_FOR_DENSE:
        needed = max(needed, _BYTES_PER_DENSE_ENTRY * n * n)
    return needed + _BYTES_PER_EDGE * graph.adjacency.nnz
