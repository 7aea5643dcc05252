"""What the calls on one graph share: the ordering, the factors, the null space and the eigenvectors.

A workspace decides nothing. It makes each thing when it is asked to, and keeps it. Threads may share it.
"""

import math
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

from fracpipe.families.family import Family, FractionalFamily
from fracpipe.families.response import Response
from fracpipe.linalg.arrays import EPSILON, Array, Nodes
from fracpipe.linalg.direct import Elimination, Fill, fill_reducing_order, guess_fill
from fracpipe.linalg.eigenvalues import extreme_eigenvalues, rough_lambda_2
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.modes import Modes, eigenvalues, modes
from fracpipe.linalg.nullspace import (
    NullSpace,
    evident_null_space,
    null_space_by_elimination,
    null_space_by_iteration,
    with_iterative_projection,
)
from fracpipe.linalg.shifted import DirectSolver, IterativeSolver, ShiftedSolver
from fracpipe.linalg.sweeps import team_size
from fracpipe.linalg.threads import interruptibly
from fracpipe.linalg.work import Work
from fracpipe.routes.costs import Forecast, worth_threads
from fracpipe.routes.resources import factors_that_fit, fits, given_threads, limited_blas
from fracpipe.series.region import Region, guess_region

T = TypeVar("T")

# On a graph with fewer nodes and entries than this, no kernel runs long enough to keep Ctrl-C waiting. With
# fewer nodes than that, nor does a dense decomposition.
_LEAST_SIZE_TO_WATCH, _LEAST_NODES_TO_WATCH = 8000, 500
_MOST_NODES_FOR_ONE_THREAD = 64  # BLAS starts none for so little.
_BYTES_PER_DENSE_ENTRY = {True: 48, False: 120}  # at the peak of a decomposition, by whether it is symmetric
_MEMORY_FOR_MODES = 0.6  # of what is free
_ACCURACY_FOR_POLES = 1e-2  # The paper's poles need two digits of lambda_2 and lambda_n.
# Before any solve, the passes for each bit are guessed as this times the root of the graph's `bfs_depth_std`.
# The guess counts as much as solves for so many bits. `benchmarks.prices` prints how well it does.
_PASSES_PER_BIT, _WEIGHT_OF_THE_GUESS = 0.9, 50
_MOST_PASSES_PER_BIT = 3  # on an undirected graph, whose coarse graph makes up for any spread


class Workspace:
    def __init__(self, laplacian: Laplacian, threads: int | None = None) -> None:
        self.laplacian, self.chosen_threads = laplacian, threads
        self.direct: DirectSolver | None = None
        self.spacing: float | None = None
        """Between the poles of the kept factors."""
        self.searched = 0.0
        """No ordering was found whose factorization takes fewer operations than this. It is infinite if the
        factors do not fit in the memory."""
        self.rent = 0.0
        """What calls have spent on this graph, less twice what they spent on factors."""
        self.modes: Modes | None = None
        self.decomposable = True
        self.coarsenable = laplacian.reversible
        """Whether a coarse graph may yet be added to the iteration's preconditioner."""
        self.slowest = math.inf
        """The least modulus of an eigenvalue that any run has found."""
        self._lambda_2 = math.inf
        self._null: tuple[float, NullSpace] | None = None
        self._interval: tuple[float, float] | None = None
        self._response: tuple[list[Any], Response] | None = None
        self._lock = threading.RLock()

    @cached_property
    def threads(self) -> int:
        return self.chosen_threads or given_threads()

    @cached_property
    def iterative(self) -> IterativeSolver:
        # Asking for the number of threads would take a noticeable share of a tiny graph's call.
        return IterativeSolver(
            self.laplacian, threads=self.threads if team_size(self.laplacian, 2) > 1 else 1
        )

    @property
    def region(self) -> Region:
        return self._guessed_region.down_to(self.slowest)

    @cached_property
    def guessed_fill(self) -> Fill:
        return guess_fill(self.laplacian)

    @property
    def passes_per_bit(self) -> float:
        """What iteration takes to halve a residual, as far as the solves so far have shown."""
        guess, history = _PASSES_PER_BIT * math.sqrt(self.laplacian.bfs_depth_std), self.iterative.history
        guess = min(guess, _MOST_PASSES_PER_BIT) if self.laplacian.reversible else guess
        guess *= self.laplacian.iterated_fraction
        return (history["passes"] + guess * _WEIGHT_OF_THE_GUESS) / (history["bits"] + _WEIGHT_OF_THE_GUESS)

    def watched(self, work: Callable[[], T]) -> T:
        """Does the work so that Ctrl-C is heard at once, if it could be long on this graph."""
        n = self.laplacian.n
        brief = n < _LEAST_NODES_TO_WATCH and n + self.laplacian.entries < _LEAST_SIZE_TO_WATCH
        return work() if brief else interruptibly(work)

    def threads_for(self, forecast: Forecast, unit_costs: Work) -> int:
        return int(min(self.threads, forecast.most_threads)) if worth_threads(forecast, unit_costs) else 1

    def coarsen(self) -> None:
        with self._lock:
            if self.coarsenable:
                self.coarsenable = False
                self.iterative.coarsen()

    def search_for_ordering(self, most_operations: float, most_scanned: float) -> None:
        with self._lock:
            if not self.direct:
                order = fill_reducing_order(
                    self.laplacian, most_products=most_operations, most_scanned=most_scanned
                )
                self.searched = max(self.searched, most_operations)
                if order is not None:
                    self.take_ordering(order)

    def take_ordering(self, order: Nodes, *, kept: int | None = None) -> None:
        """By default it keeps as many factors as the memory allows, and none if that is too few."""
        elimination = Elimination(self.laplacian, order)
        if kept := kept or factors_that_fit(elimination.bytes_per_factor):
            self.direct = DirectSolver(self.laplacian, elimination, kept=kept)
        else:
            self.searched = math.inf

    def has_null_space(self, accuracy: float) -> bool:
        return bool(self._evident_null_space or (self._null and self._null[0] <= accuracy))

    def null_space(self, accuracy: float, solver: ShiftedSolver) -> NullSpace:
        """It may be far off if the solver was cut short, or iterates on a graph that nearly falls apart."""
        with self._lock:
            if null := self._evident_null_space:
                return null
            if self._null and not self._null[0]:
                return self._null[1]
            if isinstance(solver, DirectSolver):
                self._null = 0.0, null_space_by_elimination(self.laplacian, solver)
                return self._null[1]
            if self._null and self._null[0] <= accuracy:
                return with_iterative_projection(self._null[1], solver, accuracy)
            null = null_space_by_iteration(self.laplacian, solver, accuracy=accuracy)
            if not solver.cut_short:
                self._null = accuracy, replace(null, project=None)
            return null

    def estimate_lambda_2(self, null: NullSpace, solver: ShiftedSolver) -> float:
        with self._lock:
            if self._lambda_2 == math.inf:
                found = rough_lambda_2(null, solver)
                self._lambda_2 = math.inf if solver.cut_short else found
            return self._lambda_2

    def interval(self, null: NullSpace, solver: ShiftedSolver) -> tuple[float, float]:
        """|lambda_2| and |lambda_n| of M, for the paper's poles."""
        with self._lock:
            if not self._interval:
                solver = solver if isinstance(solver, DirectSolver) else self.iterative
                self._interval = extreme_eigenvalues(null, solver, tolerance=_ACCURACY_FOR_POLES)
            return self._interval

    def decompose(self) -> Modes | None:
        """None if the eigenvectors are singular, or too many for the memory."""
        return self.modes or self.watched(self._decompose)

    def _decompose(self) -> Modes | None:
        with self._lock:
            size = _BYTES_PER_DENSE_ENTRY[self.laplacian.reversible] * self.laplacian.n**2
            if not self.modes and self.decomposable and fits(size, _MEMORY_FOR_MODES):
                if not self._evident_null_space:
                    self.search_for_ordering(math.inf, math.inf)
                with self.dense_blas():
                    self.modes = modes(self.null_space(EPSILON, self.direct or self.iterative))
                self.decomposable = self.modes is not None
            return self.modes

    def response(self, modes: Modes, family: Family) -> Response:
        """Time stepping asks for the same one again and again."""
        if not isinstance(family, FractionalFamily):
            return Response(modes, family)
        key, latest = [type(family), *(values.tobytes() for values in vars(family).values())], self._response
        if latest is None or latest[0] != key:
            latest = self._response = key, Response(modes, family)
        return latest[1]

    @cached_property
    def eigenvalues(self) -> tuple[Array, float]:
        """The nonzero ones of a reversible M, and how far each may be off."""
        with self.dense_blas():
            return self.watched(lambda: eigenvalues(self.laplacian))

    def dense_blas(self) -> AbstractContextManager[Any]:
        small = self.laplacian.n <= _MOST_NODES_FOR_ONE_THREAD
        return nullcontext() if small else limited_blas(self.chosen_threads)

    @cached_property
    def _evident_null_space(self) -> NullSpace | None:
        return evident_null_space(self.laplacian)

    @cached_property
    def _guessed_region(self) -> Region:
        return guess_region(self.laplacian)
