"""Shifted solves without a factorization: CG or BiCGStab, preconditioned by a fill-free elimination."""

from functools import partial
from typing import NamedTuple

import numpy as np

from fracpipe.linalg.aggregation import CoarseGraph
from fracpipe.linalg.arrays import EPSILON, Array, Nodes, Scratch, flat
from fracpipe.linalg.kernels.iteration import IterativeSolve, SplitSystem
from fracpipe.linalg.kernels.norms import Measure
from fracpipe.linalg.kernels.preconditioner import CoarseCorrection, IncompletePivots
from fracpipe.linalg.kernels.rows import Rows
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.norms import Norm
from fracpipe.linalg.sweeps import Sweep
from fracpipe.linalg.work import count, uncounted

# A row of the residual is two sums and a product, each as large as the diagonal's term.
_ROUNDINGS_IN_A_RESIDUAL = 3


class System(NamedTuple):
    """A matrix with its preconditioner, and the number of threads for each of its solves."""

    split: SplitSystem
    transposed: bool
    has_coarse_graph: bool
    threads: int


class _Direction(NamedTuple):
    """The two triangles of the matrix or of its transpose, and how its residuals are measured."""

    earlier: Rows
    later: Rows
    measure: Measure


class _Coarsening(NamedTuple):
    """In the order of the sweeps: each node's aggregate, and the weight of its edges to later nodes."""

    graph: CoarseGraph
    aggregate: Nodes
    to_later: Array


class Iteration:
    """Solves with L^T / scale + diag(leak), or with its transpose. Both have the same order and pivots."""

    def __init__(self, laplacian: Laplacian, threads: int) -> None:
        self._laplacian = laplacian
        self._flows, self._mass = laplacian.symmetrized
        self._sweep = Sweep(self._flows, threads)
        count(sweeps=1)
        self._scratch = Scratch()
        self._degree = self._flows.degree[self._sweep.order]
        self._coarsening: _Coarsening | None = None
        self._directions: dict[bool, _Direction] = {}
        # A symmetric matrix needs no copy of the products of the weights there and back.
        self._mutual = self.direction(laplacian.backward).earlier
        if not self._flows.symmetric:
            self._mutual, _ = self._sweep.split(self._flows.inflow.multiply(self._flows.outflow))

    def direction(self, transposed: bool) -> _Direction:
        """It is made when first asked for, so callers that share this object take turns here."""
        if transposed not in self._directions:
            # A solve stops in the norm in which it is charged. Against the flow of mass, that is the maximum.
            norm = self._laplacian.norm
            if transposed != self._laplacian.backward:
                norm = Norm(self._flows.n, maximum=transposed)
            # The transposed system has its rows multiplied by the masses, and so has its residual.
            measure = norm.reordered(self._sweep.order, self._mass if transposed else None)
            earlier, later = self._sweep.split(self._flows.outflow if transposed else self._flows.inflow)
            self._directions[transposed] = _Direction(earlier, later, measure)
        return self._directions[transposed]

    def take_coarse_graph(self, coarse: CoarseGraph) -> None:
        to_later = self.direction(self._laplacian.backward).later.sums()
        self._coarsening = _Coarsening(coarse, coarse.aggregate[self._sweep.order], to_later)

    def preconditioned(self, leak: float | Array, *, transposed: bool, threads: int) -> System:
        order = self._sweep.order
        shift = leak if isinstance(leak, float) else 0.0
        if self._mass is not None:
            leak = leak * self._mass
        diagonal = self._degree + (leak[order] if isinstance(leak, np.ndarray) else leak)
        found = np.empty((3, len(order)))
        pivots = IncompletePivots(self._mutual, self._flows.symmetric, diagonal, found)
        self._sweep.team.run(pivots, pivots.find, threads)

        # Nothing flows back from a sink, so its value follows from the others' at the end.
        iterated = len(order) if transposed else len(order) - len(self._sweep.sinks)
        earlier, later, measure = self.direction(transposed)
        split = SplitSystem(earlier, later, pivots, measure, order, iterated)
        coarsening = self._coarsening
        if coarsening is None or shift > coarsening.graph.largest_shift:
            return System(split, transposed, False, threads)
        split.add_coarse_correction(_coarse_correction(coarsening, leak, pivot=found[0]))
        return System(split, transposed, True, threads)

    def solve(
        self, system: System, b: Array, x: Array, *, tolerance: float, most_passes: int
    ) -> tuple[int, Array, Array]:
        """Put into x the solution for one column or for LANES.

        Returns the number of passes over the matrix, the norms of b, and bounds on those of the residuals.
        """
        if self._mass is not None and system.transposed:
            b = b * self._mass[:, None]
        lanes = b.shape[1]
        norms = np.empty((3, lanes))
        job = IterativeSolve(system.split, flat(b), flat(x), lanes)
        lead = partial(job.run, self._scratch, tolerance, most_passes, norms)
        passes = self._sweep.team.run(job, lead, system.threads)
        if self._mass is not None and not system.transposed:
            x *= self._mass[:, None]
        of_b, of_residual, of_diagonal = norms
        return passes, of_b, of_residual + _ROUNDINGS_IN_A_RESIDUAL * EPSILON * of_diagonal


def _coarse_correction(coarsening: _Coarsening, leak: float | Array, *, pivot: Array) -> CoarseCorrection:
    graph = coarsening.graph
    coarse_leak = np.bincount(graph.aggregate, np.broadcast_to(leak, len(pivot)))
    with uncounted():
        factorization = graph.elimination.factor(coarse_leak / graph.scale)
    # These weights are what the backward sweep turns into a constant vector.
    weight = np.maximum(pivot - coarsening.to_later, 0) / graph.scale**0.5
    return CoarseCorrection(coarsening.aggregate, weight, factorization.factors)
