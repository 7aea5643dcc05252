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
from fracpipe.routes import costs
from fracpipe.routes.resources import factors_that_fit, fits, given_threads, limited_blas
from fracpipe.series.region import Region, guess_region

T = TypeVar("T")

# On a graph that is smaller in both respects, no call of compiled code is long enough to keep Ctrl-C waiting.
# The nodes matter for a dense decomposition, and the nodes and entries together for all else.
_NODES_OF_A_SMALL_GRAPH = 500
_SIZE_OF_A_SMALL_GRAPH = 8000
# BLAS starts no threads for a dense matrix up to this order, so they need no limit.
_MOST_NODES_FOR_ONE_THREAD = 64
# The memory at the peak of an eigendecomposition, for each entry of the matrix.
_BYTES_IF_SYMMETRIC = 48
_BYTES_IF_GENERAL = 120
# A decomposition may take this fraction of the free memory. The rest is a margin, and for the results.
_MEMORY_FOR_MODES = 0.6
# The paper's poles need two digits of lambda_2 and lambda_n.
_ACCURACY_FOR_POLES = 1e-2
# Before any solve, the passes that halve a residual are guessed as 0.9 sqrt(`bfs_depth_std`). The guess then
# counts as much as solves for 50 bits. `python -m benchmarks.costs` prints how well it does.
_PASSES_PER_BIT_FACTOR = 0.9
_BITS_THAT_THE_GUESS_COUNTS_AS = 50
# The guess is at most this on an undirected graph, where a coarse graph makes up for any depth.
_MOST_PASSES_PER_BIT = 3


class Workspace:
    """The state of one graph. `threads` is the user's choice, or None for as many as BLAS is allowed."""

    def __init__(self, laplacian: Laplacian, threads: int | None = None) -> None:
        self.laplacian = laplacian
        self.chosen_threads = threads
        self.direct: DirectSolver | None = None
        """The solver with factors, once an ordering has been found."""
        self.spacing: float | None = None
        """The ratio between neighbouring poles of the kept factors."""
        self.least_operations = 0.0
        """The searches so far have found no ordering whose factorization takes fewer operations than this.
        It is infinite if the factors do not fit in the memory."""
        self.cost_without_set_up = 0.0
        """The running costs of the calls so far, less what they have spent on set-up such as factors."""
        self.modes: Modes | None = None
        """The eigendecomposition, once it has been made."""
        self.decomposable = True
        """False once the eigenvectors have proved singular."""
        self.coarsenable = laplacian.reversible
        """Whether a coarse graph may yet be added to the iteration's preconditioner."""
        self.slowest_mode = math.inf
        """The least modulus of a nonzero eigenvalue that any run has come across."""
        self.longest_time: float | None = None
        """A bound on the norm of M's group inverse, once it has been found."""
        self._lambda_2 = math.inf
        self._null: NullSpace | None = None
        self._null_accuracy = math.inf
        """What the kept null space was asked to reach. It is 0 if it came from factors."""
        self._interval: tuple[float, float] | None = None
        self._response: tuple[list[Any], Response] | None = None
        self._lock = threading.RLock()

    @cached_property
    def threads(self) -> int:
        return self.chosen_threads or given_threads()

    @cached_property
    def iterative(self) -> IterativeSolver:
        # Only a graph that is large enough for a team asks for the number of threads, since that would take
        # a noticeable part of a tiny graph's call.
        can_use_a_team = team_size(self.laplacian, 2) > 1
        return IterativeSolver(self.laplacian, threads=self.threads if can_use_a_team else 1)

    @property
    def region(self) -> Region:
        """Where the spectrum seems to lie: a first guess, widened to the slowest mode that has been seen."""
        return self._guessed_region.down_to(self.slowest_mode)

    @cached_property
    def guessed_fill(self) -> Fill:
        """The size of the factors, as it looks before there is an ordering."""
        return guess_fill(self.laplacian)

    @property
    def passes_per_bit(self) -> float:
        """The passes that an iteration takes to halve a residual: a guess, corrected by all solves so far."""
        guess = _PASSES_PER_BIT_FACTOR * math.sqrt(self.laplacian.bfs_depth_std)
        if self.laplacian.reversible:
            guess = min(guess, _MOST_PASSES_PER_BIT)
        guess *= self.laplacian.iterated_fraction
        history = self.iterative.history
        passes = history["passes"] + guess * _BITS_THAT_THE_GUESS_COUNTS_AS
        bits = history["bits"] + _BITS_THAT_THE_GUESS_COUNTS_AS
        return passes / bits

    def unit_costs(self, cases: int, threads: int = 1) -> Work:
        """The cost of each unit of work on this graph, for a family of `cases`."""
        return costs.unit_costs(self.laplacian.n, self.laplacian.entries, cases, threads)

    def interruptibly(self, work: Callable[[], T]) -> T:
        """Do the work so that Ctrl-C is heard at once. That takes a thread, which a small graph is spared."""
        n = self.laplacian.n
        if n < _NODES_OF_A_SMALL_GRAPH and n + self.laplacian.entries < _SIZE_OF_A_SMALL_GRAPH:
            return work()
        return interruptibly(work)

    def threads_for(self, forecast: costs.Forecast, unit_costs: Work) -> int:
        """How many threads a job should be given."""
        if not costs.worth_threads(forecast, unit_costs):
            return 1
        return int(min(self.threads, forecast.most_threads))

    def coarsen(self) -> None:
        """Add a coarse graph to the iteration's preconditioner, unless that has been tried."""
        with self._lock:
            if self.coarsenable:
                self.coarsenable = False
                self.iterative.coarsen()

    def search_for_ordering(self, most_operations: float, most_scanned: float) -> None:
        """Look for a fill-reducing ordering, and set `direct` if there is one within both limits.

        They are on the operations of a factorization, and on the entries that the search reads.
        """
        with self._lock:
            if self.direct:
                return
            order = fill_reducing_order(
                self.laplacian, most_products=most_operations, most_scanned=most_scanned
            )
            self.least_operations = max(self.least_operations, most_operations)
            if order is not None:
                self.take_ordering(order)

    def take_ordering(self, order: Nodes, *, kept: int | None = None) -> None:
        """Set `direct`, with room for `kept` factorizations.

        By default that is as many as the memory allows. If too few would fit, factoring is ruled out.
        """
        elimination = Elimination(self.laplacian, order)
        kept = kept or factors_that_fit(elimination.bytes_per_factor)
        if kept:
            self.direct = DirectSolver(self.laplacian, elimination, kept=kept)
        else:
            self.least_operations = math.inf

    def learn_from(self, other: "Workspace") -> None:
        """Take over the factors and the slowest mode from the same Laplacian in the other direction."""
        with self._lock:
            self.slowest_mode = min(self.slowest_mode, other.slowest_mode)
            self._lambda_2 = min(self._lambda_2, other._lambda_2)
            if other.direct and not self.direct:
                self.direct = other.direct.running_as(self.laplacian)
                # These two fix the poles, and so which factors are asked for.
                self.spacing = other.spacing
                self._guessed_region = other._guessed_region

    def has_null_space(self, accuracy: float) -> bool:
        """Whether a null space of this accuracy can be had without a solve."""
        return bool(self._evident_null_space) or self._null_accuracy <= accuracy

    def null_space(self, accuracy: float, solver: ShiftedSolver) -> NullSpace:
        """The kept null space if it is accurate enough, or else a new one from this solver.

        It may be far off if the solver was cut short, or iterates on a graph that nearly falls apart.
        """
        with self._lock:
            if self._evident_null_space:
                return self._evident_null_space
            if self._null and self._null_accuracy == 0:
                return self._null
            if isinstance(solver, DirectSolver):
                self._null = null_space_by_elimination(self.laplacian, solver)
                self._null_accuracy = 0.0
                return self._null
            if self._null and self._null_accuracy <= accuracy:
                return with_iterative_projection(self._null, solver, accuracy)
            null = null_space_by_iteration(self.laplacian, solver, accuracy=accuracy)
            if not solver.cut_short:
                # Its projection is tied to this solver and its limit on the passes, so that is not kept.
                self._null = replace(null, project=None)
                self._null_accuracy = accuracy
            return null

    def estimate_lambda_2(self, null: NullSpace, solver: ShiftedSolver) -> float:
        """|lambda_2| of M, within a small factor. It is infinite if the solver was cut short."""
        with self._lock:
            if self._lambda_2 == math.inf:
                found = rough_lambda_2(null, solver)
                if not solver.cut_short:
                    self._lambda_2 = found
            return self._lambda_2

    def interval(self, null: NullSpace, solver: ShiftedSolver) -> tuple[float, float]:
        """|lambda_2| and |lambda_n| of M, for the paper's poles."""
        with self._lock:
            if not self._interval:
                if not isinstance(solver, DirectSolver):
                    # This one has no limit from the schedule, which could spoil the result.
                    solver = self.iterative
                self._interval = extreme_eigenvalues(null, solver, tolerance=_ACCURACY_FOR_POLES)
            return self._interval

    def decompose(self) -> Modes | None:
        """The eigendecomposition, or None if the eigenvectors are singular or too many for the memory."""
        return self.modes or self.interruptibly(self._decompose)

    def _decompose(self) -> Modes | None:
        with self._lock:
            if self.modes or not self.decomposable:
                return self.modes
            bytes_per_entry = _BYTES_IF_SYMMETRIC if self.laplacian.reversible else _BYTES_IF_GENERAL
            if not fits(bytes_per_entry * self.laplacian.n**2, _MEMORY_FOR_MODES):
                return None
            if not self._evident_null_space:
                # Beside a decomposition any factors are cheap, and they give the null space to rounding.
                self.search_for_ordering(math.inf, math.inf)
            with self.dense_blas():
                self.modes = modes(self.null_space(EPSILON, self.direct or self.iterative))
            self.decomposable = self.modes is not None
            return self.modes

    def response(self, modes: Modes, family: Family) -> Response:
        """The family's values on the modes. The latest is kept, since time stepping asks for it again."""
        if not isinstance(family, FractionalFamily):
            return Response(modes, family)
        key = [type(family), *(values.tobytes() for values in vars(family).values())]
        latest = self._response
        if latest is None or latest[0] != key:
            latest = key, Response(modes, family)
            self._response = latest
        return latest[1]

    @cached_property
    def eigenvalues(self) -> tuple[Array, float]:
        """The nonzero eigenvalues of a reversible M, and how far each may be off."""
        with self.dense_blas():
            return self.interruptibly(lambda: eigenvalues(self.laplacian))

    def dense_blas(self) -> AbstractContextManager[Any]:
        """The limit on BLAS's threads for dense work, which gains from them."""
        if self.laplacian.n <= _MOST_NODES_FOR_ONE_THREAD:
            return nullcontext()
        return limited_blas(self.chosen_threads)

    @cached_property
    def _evident_null_space(self) -> NullSpace | None:
        return evident_null_space(self.laplacian)

    @cached_property
    def _guessed_region(self) -> Region:
        return guess_region(self.laplacian)
