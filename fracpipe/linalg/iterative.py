"""Shifted solves without a factorization: CG or BiCGStab, preconditioned by a fill-free elimination."""

from typing import NamedTuple

import numpy as np

from fracpipe.linalg.aggregation import CoarseGraph
from fracpipe.linalg.arrays import EPSILON, Array, Scratch
from fracpipe.linalg.kernels.bindings import Struct, variant
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.norms import Norm
from fracpipe.linalg.sweeps import Sweep
from fracpipe.linalg.work import count, uncounted

_SCRATCH_BY_NODE, _SCRATCH_BY_SLICE, _SCRATCH_BY_AGGREGATE = 9, 4, 3  # as the kernel `iterate` asks
# A row of the residual is two sums and a product, each as large as the diagonal's term.
_ROUNDINGS_IN_A_RESIDUAL = 3


class System(NamedTuple):
    """A matrix with its preconditioner, whose coarse graph has so many `aggregates`, or none."""

    split: Struct
    transposed: bool
    aggregates: int
    threads: int


class _Direction(NamedTuple):
    earlier: Struct
    later: Struct
    norm: Norm
    measure: Struct


class Iteration:
    """Solves with L^T / scale + diag(leak), or with its transpose. Both have the same order and pivots."""

    def __init__(self, laplacian: Laplacian, threads: int) -> None:
        self._laplacian, (self._flows, self._mass) = laplacian, laplacian.symmetrized
        flows, self._directions = self._flows, dict[bool, _Direction]()
        self._sweep, self._scratch = Sweep(flows, threads), Scratch()
        count(sweeps=1)
        self._degree = flows.degree[self._sweep.order]
        self._coarse: tuple[CoarseGraph, Array, Array] | None = None
        self._mutual: Struct | None = None
        """The products of the weights there and back, which a symmetric matrix needs no copy of."""
        self.direction(laplacian.backward)

    def direction(self, transposed: bool) -> _Direction:
        """It is made when first asked for, so callers that share this object take turns here."""
        if transposed not in self._directions:
            laplacian, flows = self._laplacian, self._flows
            # A solve stops in the norm in which it is charged. Against the flow of mass, that is the maximum.
            norm = laplacian.norm if transposed == laplacian.backward else Norm(flows.n, maximum=transposed)
            # The transposed system has its rows multiplied by the masses, and so has its residual.
            measure = norm.reordered(self._sweep.order, self._mass if transposed else None)
            edges, reverse = (flows.outflow, flows.inflow) if transposed else (flows.inflow, flows.outflow)
            earlier, later, *mutual = self._sweep.split(
                edges, None if flows.symmetric or self._mutual else reverse
            )
            self._mutual = mutual[0] if mutual else self._mutual
            self._directions[transposed] = _Direction(earlier, later, norm, measure)
        return self._directions[transposed]

    def take_coarse_graph(self, coarse: CoarseGraph) -> None:
        _, start, _, weight = self.direction(self._laplacian.backward).later.fields
        to_later = np.add.reduceat(np.append(weight[: start[-1]], 0), start[:-1]) * (np.diff(start) > 0)
        self._coarse = coarse, coarse.aggregate[self._sweep.order], to_later

    def preconditioned(self, leak: float | Array, *, transposed: bool, threads: int) -> System:
        shift = leak if isinstance(leak, float) else 0.0
        leak = leak if self._mass is None else leak * self._mass
        diagonal = self._degree + (leak[self._sweep.order] if isinstance(leak, np.ndarray) else leak)
        pivots = pivot, _, _ = [np.empty_like(diagonal) for _ in "pis"]
        earlier, later = self.direction(transposed)[:2]
        mutual = self._mutual or earlier, self._flows.symmetric
        self._sweep.team.run("incomplete_pivots", *mutual, diagonal, *pivots, threads=threads)
        correction, aggregates = None, 0
        if self._coarse and shift <= self._coarse[0].largest_shift:
            coarse, aggregate, to_later = self._coarse
            shape, leaks = (
                coarse.elimination,
                np.bincount(coarse.aggregate, np.broadcast_to(leak, len(pivot))),
            )
            with uncounted():
                factors, aggregates = shape.factor(leaks / coarse.scale).values, len(leaks)
            # These weights are what the backward sweep turns into a constant vector.
            weight = np.maximum(pivot - to_later, 0) / coarse.scale**0.5
            correction = Struct(
                "NDsssN", aggregate, weight, shape.panels, factors, shape.crossing[0], shape.order
            )
        # Nothing flows back from a sink, so its value follows from the others' at the end.
        iterated = len(pivot) - (0 if transposed else len(self._sweep.sinks))
        split = Struct("ssDDDsi", earlier, later, *pivots, correction, iterated)
        return System(split, transposed, aggregates, threads)

    def solve(
        self, system: System, b: Array, x: Array, *, tolerance: float, most_passes: int
    ) -> tuple[int, Array, Array]:
        """Put into x the solution for one column or for LANES.

        Returns the number of passes over the matrix, the norms of b, and bounds on those of the residuals.
        """
        team, direction = self._sweep.team, self.direction(system.transposed)
        if self._mass is not None and system.transposed:
            b = b * self._mass[:, None]
        values = _SCRATCH_BY_NODE * len(b) + _SCRATCH_BY_SLICE * team.slices
        values += (_SCRATCH_BY_AGGREGATE + team.width) * system.aggregates
        sizes, scratch = np.empty((3, 1, b.shape[1])), self._scratch(values * b.shape[1])
        options = direction.measure, self._flows.symmetric, self._sweep.order, tolerance, most_passes
        arguments = system.split, *options, b, x, sizes, scratch
        passes = team.run(variant("iterate", b), *arguments, threads=system.threads)
        if self._mass is not None and not system.transposed:
            x *= self._mass[:, None]
        given, residual, diagonal = direction.norm.of_parts(sizes)
        return passes, given, residual + _ROUNDINGS_IN_A_RESIDUAL * EPSILON * diagonal
