"""The two ways to solve (M + shift I) x = b, behind one interface."""

import copy
import math
import threading
from collections import Counter
from collections.abc import Callable
from functools import cached_property

import numpy as np

from fracpipe.linalg.aggregation import coarse_graph
from fracpipe.linalg.arrays import EPSILON, TINY, Array, aligned, groups, in_lanes
from fracpipe.linalg.direct import Elimination, Factorization
from fracpipe.linalg.iterative import Iteration
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.sweeps import team_size
from fracpipe.linalg.threads import side_by_side
from fracpipe.linalg.work import count, passes_for, uncounted

# Takes one column or LANES, the place for the solution, and the relative residual that is good enough.
# An iteration returns a bound on the norm of each residual. An elimination returns None.
Solve = Callable[[Array, Array, float], Array | None]

# A solve that takes more passes than this is not converging. One with fewer can be tried again with more.
MOST_PASSES = 10_000
# Finding a coarse graph takes as long as so many passes.
PASSES_TO_COARSEN = 50
_COARSE_PASS = 1.25  # A pass with the coarse graph counts as so many without.
_LEAST_RESIDUAL = 4 * EPSILON
# The model of an elimination's rounding, which docs/methods/solves.md explains and test_solves.py checks.
_ROUNDINGS_PER_NODE = 3
_TERMS_PER_ROUNDING = 8  # in a hub's sum
_DENSE_PATH = 16  # So many levels of the elimination tree count as one edge of a path.
_LEAST_SHIFT_TO_REFINE = 100 * EPSILON


def solution(solve: Solve, b: Array, tolerance: float = 0.0) -> Array:
    """For a vector, or for a block of any width."""
    block = b.reshape(len(b), -1)
    x = np.empty(block.shape)
    for columns in groups(block.shape[1]):
        lanes = in_lanes(block[:, columns])
        solved = aligned(*lanes.shape)
        solve(lanes, solved, tolerance)
        x[:, columns] = solved[:, : columns.stop - columns.start]
    return x.reshape(b.shape)


class DirectSolver:
    """Factors once for each shift, and keeps the most recently used factors.

    The elimination never subtracts, so a solution's error is a few roundings of the solution for |b|,
    however small the shift.
    """

    cut_short = False
    team = 1

    def __init__(self, laplacian: Laplacian, elimination: Elimination, *, kept: int) -> None:
        self.elimination = elimination
        self.kept = kept
        self.laplacian = laplacian
        self._longest_path = max(float(laplacian.tree_levels.max()), elimination.tree_height / _DENSE_PATH)
        longest_sum = float(laplacian.edge_counts.max())
        self._local_rounding = EPSILON * (_ROUNDINGS_PER_NODE + longest_sum / _TERMS_PER_ROUNDING)
        self.factors: dict[float, Factorization] = {}
        self._turns: dict[float, threading.Lock] = {}
        self._lock = threading.Lock()

    def prepare(self, leak: float | Array, *, transposed: bool | None = None) -> Solve:
        """Get ready to solve with M + diag(leak). A number is the shift, which is minus the pole.

        `transposed` takes L for M if it is true and L^T if it is false, whichever way M runs.
        """
        factors = self.factors_at(leak) if isinstance(leak, float) else self.elimination.factor(leak)
        if transposed is None:
            transposed = self.laplacian.backward
        return lambda b, x, _tolerance: factors.solve(b, x, transposed=transposed)

    def for_one_of(self, runs: int) -> "DirectSolver":
        return self

    def running_as(self, laplacian: Laplacian) -> "DirectSolver":
        """Another for the same Laplacian in either direction. The two share their factors."""
        other = copy.copy(self)
        other.laplacian = laplacian
        return other

    def factor(self, shifts: Array, threads: int, likely: float = math.inf) -> None:
        """Make side by side the factors for these shifts. An idle thread takes the `likely` one."""
        new = [s for s in dict.fromkeys(shifts.tolist()) if s < math.inf and s not in self.factors]
        if len(new) % threads and likely < math.inf and len(self.factors) + len(new) < self.kept:
            new.append(likely)
        side_by_side(self.prepare, new[: self.kept], threads)

    def rounding(self, shift: float) -> float:
        """A solution's relative error. Along a path of equal weights, all roundings lean one way."""
        return self._local_rounding + EPSILON * min(self._longest_path / 2, 1 / shift)

    def refine(self, shift: float, b: Array, x: Array) -> Array:
        """Correct x by a solve for its residual. Returns what its error then is, times the shift."""
        laplacian = self.laplacian
        if shift < _LEAST_SHIFT_TO_REFINE:
            # A residual then holds only the rounding of x. What is left is to count the roundings with care.
            leaning = min(self._longest_path, self._most_equal_weights)
            along_path = EPSILON * (leaning * self._longest_path) ** 0.5 / 2
            return (self._local_rounding + along_path) * laplacian.norm(b)
        residual = b - laplacian.multiply(x.T).T - shift * x
        x += solution(self.prepare(shift), residual)
        return 2 * EPSILON * laplacian.norm(b) + self.rounding(shift) * laplacian.norm(residual)

    @cached_property
    def _most_equal_weights(self) -> int:
        return int(np.unique(self.laplacian.outflow.data, return_counts=True)[1].max())

    def factors_at(self, shift: float) -> Factorization:
        # While none has to go, their order of use does not matter.
        known = self.factors.get(shift)
        if known and len(self.factors) < self.kept:
            return known
        with self._lock:
            turn = self._turns.setdefault(shift, threading.Lock())
        # Threads that want the same shift wait for one factorization. Others go ahead.
        with turn:
            with self._lock:
                factors = self.factors.pop(shift, None)
                while len(self.factors) >= self.kept:
                    del self.factors[next(iter(self.factors))]
            factors = factors or self.elimination.factor(shift)
            with self._lock:
                self.factors[shift] = factors
            return factors


class IterativeSolver:
    """Iterates on each system, for up to `most_passes` passes over the matrix, with a `team` of the threads.

    It is `cut_short` once a solve has run into that limit, if a higher one could be had. The solves with a
    grounded node share one limit, since their caller cannot pause between them.
    """

    def __init__(self, laplacian: Laplacian, *, most_passes: int = MOST_PASSES, threads: int = 1) -> None:
        self.laplacian = laplacian
        self._most_passes = most_passes
        self.cut_short = False
        self._threads = threads
        self.team = team_size(laplacian, threads)
        self._may_be_raised = False
        self._shared: list[Iteration] = []
        self._lock = threading.Lock()
        self.history: Counter[str] = Counter()
        """The `passes` of all solves so far, and the `bits` by which they lowered their residuals.
        A solve with a grounded node is about twice as hard as one with a typical shift, and counts half."""

    @property
    def ready(self) -> bool:
        """Whether the nodes have been ordered for the sweeps."""
        return bool(self._shared)

    def limited_to(self, most_passes: int) -> "IterativeSolver":
        """Another that shares this one's preconditioner and history."""
        other = copy.copy(self)
        other._most_passes = most_passes
        other._may_be_raised = most_passes < MOST_PASSES
        other.cut_short = False
        return other

    def for_one_of(self, runs: int) -> "IterativeSolver":
        """Another with the same limit. Each run must know whether its own solves were cut short."""
        other = self.limited_to(self._most_passes)
        other._threads = max(self._threads // runs, 1)
        return other

    def coarsen(self) -> None:
        """Add a coarse graph to the preconditioner of all copies, if the graph is undirected and has one."""
        flows, mass = self.laplacian.symmetrized
        count(iterations=PASSES_TO_COARSEN)
        with uncounted():
            coarse = coarse_graph(flows, mass) if flows.symmetric else None
        if coarse:
            with self._lock:
                self._iteration().take_coarse_graph(coarse)
                self.history.clear()

    def prepare(self, leak: float | Array, *, transposed: bool | None = None) -> Solve:
        """As `DirectSolver.prepare`."""
        if transposed is None:
            transposed = self.laplacian.backward
        with self._lock:
            iteration = self._iteration()
            iteration.direction(transposed)
        system = iteration.preconditioned(leak, transposed=transposed, threads=self._threads)
        grounded = isinstance(leak, np.ndarray)
        weight = 1.0
        if system.has_coarse_graph:
            weight = _COARSE_PASS
        elif not transposed:
            weight = self.laplacian.iterated_fraction

        def solve(b: Array, x: Array, tolerance: float) -> Array:
            most = self._most_passes
            tolerance = max(tolerance, _LEAST_RESIDUAL)
            passes, size, residual = iteration.solve(system, b, x, tolerance=tolerance, most_passes=most)
            # Any finite vector is a valid, if poor, solution: no error bound trusts these solves.
            if not math.isfinite(sum(residual.tolist())):
                x[:] = 0
                residual = size
            relative = residual / (size + TINY)
            left = min(max(*relative.tolist(), tolerance), 1)
            counted = math.ceil(passes * weight)
            count(solves=1, iterative_solves=1, iterations=counted * passes_for(b.shape[1]))
            with self._lock:
                self.history["passes"] += counted // (2 if grounded else 1)
                self.history["bits"] += round(-math.log2(left))
                self.cut_short |= left > tolerance and passes >= most and self._may_be_raised
                if self._may_be_raised and grounded:
                    self._most_passes = max(most - passes, 0)
            return residual

        return solve

    def _iteration(self) -> Iteration:
        """All copies share one, which the first to need it makes. The caller holds the lock."""
        if not self._shared:
            self._shared.append(Iteration(self.laplacian, self.team))
        return self._shared[0]


ShiftedSolver = DirectSolver | IterativeSolver
