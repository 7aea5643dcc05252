"""What every route is asked, and what it answers.

Three words recur. A *start* is a vector b that f(M) is applied to. A *case* is one function of a family,
such as the diffusion for one alpha and one t. A *run* is the work of one route on one group of starts.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp

from fracpipe.families.family import Family, FractionalFamily
from fracpipe.families.limit import limit_error
from fracpipe.linalg.arrays import LANES, TINY, Array
from fracpipe.linalg.nullspace import NullSpace
from fracpipe.linalg.shifted import DirectSolver, ShiftedSolver
from fracpipe.linalg.stopping import Stop
from fracpipe.routes.costs import Forecast
from fracpipe.routes.resources import single_threaded_blas
from fracpipe.routes.workspace import Workspace
from fracpipe.series.kept import KeptSeries
from fracpipe.series.plan import StepCosts

T = TypeVar("T")
# A block with a start in each column.
Starts: TypeAlias = Array | sp.csc_array

# The rounding errors of every route lie within a few orders of this relative error. A route that misses a
# tolerance below it is not at fault, and another route is unlikely to do better.
NEAR_ROUNDING = 1e-11
# The stationary vector is computed so well that its error adds this fraction of the tolerance. A margin.
_FRACTION_FOR_THE_LIMIT = 1 / 30


@dataclass(frozen=True)
class Task:
    """A request for f(M) B, apart from the starts B themselves, which may come in several blocks."""

    family: Family
    tolerance: Array
    """The error that is allowed in each case, for a start of norm 1."""
    count: int = 1
    """The number of starts in all blocks together."""
    method: str = "auto"
    """Any other name is that of a rule for the poles, and asks for the Krylov route."""
    max_steps: int | None = None
    """A limit on the dimension of a Krylov basis."""
    progress: Callable[[int, float], None] | None = None
    """It is told the steps so far, and the ratio of the error to the tolerance."""
    expand: bool = False
    """Whether the answer, which must be for a single start, comes with its `Expansion`."""
    kept_terms: int = 0
    """Unless it is 0, each answer comes with its `KeptSeries`, which ends at about this many terms. Each
    block of starts must then be one of `groups`."""

    def allowed(self, sizes: Array) -> Array:
        """The errors that are allowed, by case and start, for starts with these norms."""
        return self.tolerance[:, None] * (sizes + TINY)

    @property
    def negligible(self) -> Array:
        """By case: an error that is too small beside the tolerance to be worth more work."""
        return _FRACTION_FOR_THE_LIMIT * self.tolerance

    @cached_property
    def accuracy_of_null_space(self) -> float:
        """The error that the stationary vector may have, if its effect on the result is to be negligible."""
        return self.family.accuracy_needed(self.negligible)


@dataclass(frozen=True)
class Expansion:
    """f(M) b written as f(0) `offset` + coefficients @ `vectors`, where only the coefficients depend on f.

    So it can be evaluated for another family without more work on the graph, as a fit must do many times.
    The errors are small for the cases that it was made for, and as a rule for those between them.
    """

    offset: Array
    vectors: Array
    weigh: Callable[[Family], tuple[Array, Array]]
    """Gives a family's coefficients, as a row for each case, and the error of each case."""

    def __call__(self, family: Family, nodes: slice | Array = slice(None)) -> tuple[Array, Array]:
        """The values at the nodes, as a row for each case, and each case's error over all nodes."""
        coefficients, error = self.weigh(family)
        values = (coefficients @ self.vectors[:, nodes]).real
        return values + np.outer(family.at_zero(), self.offset[nodes]), error


@dataclass
class Answer:
    """f(M) B with its error bound, whether or not that meets the tolerance."""

    values: Array
    """By case, node and start."""
    error: Array
    """By case and start."""
    steps: int
    description: str
    """The route and its solver, in the words that the user reads in `strategy`."""
    stop: Stop = Stop.ROUNDING
    """The reason for a miss. It means nothing if the tolerance was met."""
    expansion: Expansion | None = None
    sizes: Array | float = 1.0
    """The norms of the starts, which the tolerance is relative to. The engine fills them in."""
    series: KeptSeries | None = None

    @property
    def stop_reason(self) -> str:
        return self.stop.value.format(steps=self.steps)


class SolveContext(NamedTuple):
    """What the schedule lends a run for its next steps. It can change whenever the run has yielded."""

    solver: ShiftedSolver
    costs: StepCosts
    """The relative costs of steps with that solver, by which a run chooses its poles."""
    threads: int

    @property
    def factoring(self) -> bool:
        """Whether systems are solved by factorization, and not by iteration."""
        return isinstance(self.solver, DirectSolver)

    def __str__(self) -> str:
        symmetric = self.solver.laplacian.symmetrized[0].symmetric
        if self.factoring:
            return "direct (LDL)" if symmetric else "direct (LU)"
        return "iterative (CG)" if symmetric else "iterative (BiCGStab)"


# A run is a generator, so that the schedule can pause it. It yields None after each piece of progress, a
# `Stop` when it cannot go on with its present solver, and its `Answer` at the end.
Run: TypeAlias = Iterator[Stop | Answer | None]


class Route(ABC):
    """A method for f(M) B, with a bound on its error in the Laplacian's norm.

    The class forecasts the method's work, and an instance is one run on a group of starts. Whenever the run
    has yielded, it may be abandoned, or be given another `context`. A new route implements `forecast` and
    `run`, and is listed in `selector.ROUTES`. It must `count` any work that `linalg` does not count for it.
    """

    has_exact_cost: ClassVar[bool] = False
    """Whether its work is known beforehand. It then takes all starts in one run, and is never paused."""
    resolves_all_modes: ClassVar[bool] = False
    """Whether it converges on any spectrum. No large miss is final before such a route has been tried."""
    starts_per_run: ClassVar[int] = LANES
    """The most starts in one run, unless its cost is exact."""

    context: SolveContext
    accepts_inexact_solves = False
    """Set once the run has reported `Stop.INEXACT_SOLVES`. If it is resumed without factors, it must go on
    as well as it can."""

    # A run keeps the next four up to date, so that the forecasts improve as it works.
    steps = 0
    error_ratio = math.inf
    """Its error so far, over the error that is allowed."""
    slowest_mode = math.inf
    """The least modulus of a nonzero eigenvalue that it has come across."""
    pole_range = math.inf
    """As `Forecast.pole_range`, for the poles that it has chosen."""

    def __init__(
        self, workspace: Workspace, task: Task, starts: Starts, sizes: Array, recorded: Any = None
    ) -> None:
        self.workspace = workspace
        self.task = task
        self.starts = starts
        self.allowed = task.allowed(sizes)
        self.recorded = recorded
        """Steps that an earlier run has recorded for this one to repeat. A run may leave its own here."""

    @classmethod
    @abstractmethod
    def forecast(cls, workspace: Workspace, task: Task, starts: int) -> Forecast | None:
        """The work of a run with that many starts, or None if the route cannot serve the task.

        It must be cheap, and must change nothing: it is asked again before every turn.
        """

    @abstractmethod
    def run(self) -> Run:
        """Compute the answer, yielding as `Run` describes."""

    @classmethod
    def blas(cls, workspace: Workspace, task: Task) -> AbstractContextManager[Any]:
        """The limit on BLAS's threads while it runs."""
        return single_threaded_blas()

    def fraction_left(self) -> float:
        """The fraction of its forecast that the run has still to do.

        The error falls by a steady factor in each step, so this is the fraction of the digits that it lacks.
        """
        digits_left = math.log(max(self.error_ratio, 2))
        digits_in_all = math.log(2 + 1 / self.task.tolerance.min())
        return min(digits_left / digits_in_all, 1)

    def no_answer(self, description: str, stop: Stop) -> Answer:
        """What a run yields when it gives up without a result: zeros, with an infinite error."""
        zeros = np.zeros((len(self.task.family), *self.starts.shape))
        return Answer(zeros, self.allowed + math.inf, 0, description, stop)

    def with_null_space(self, prepare: Callable[[NullSpace], T]) -> Generator[Stop, None, T]:
        """Find the null space, and return what `prepare` makes of it. A run calls this with `yield from`.

        Both may need solves. If those are cut short or too inexact, the run pauses, and tries again with the
        solver that it is given next.
        """
        while True:
            solver = self.context.solver
            null = self.workspace.null_space(self.task.accuracy_of_null_space, solver)
            # The test may take a solve of its own, so `cut_short` is read after it.
            if self._is_too_inexact(null) and not solver.cut_short:
                yield Stop.INEXACT_SOLVES
                continue
            if not solver.cut_short:
                prepared = prepare(null)
                if not solver.cut_short:
                    return prepared
            yield Stop.BUDGET

    def _is_too_inexact(self, null: NullSpace) -> bool:
        """Whether the error of an iterated stationary vector would take over half of the tolerance."""
        if not null.imbalance or self.accepts_inexact_solves or self.context.factoring:
            return False
        family = self.task.family
        error: Array | float = null.distance()
        if isinstance(family, FractionalFamily):
            error = limit_error(family, null, self.task.negligible.min(), family.gain())
        return bool(np.any(error > self.task.tolerance / 2))


def columns(starts: Starts, which: slice | Array = slice(None)) -> Array:
    """Some of the starts, or all of them, as a dense block."""
    part = starts[:, which]
    return part if isinstance(part, np.ndarray) else part.toarray()


def parts(count: int, width: int) -> Iterator[slice]:
    """Consecutive slices of `range(count)`, each with `width` items but the last."""
    return (slice(first, min(first + width, count)) for first in range(0, count, width))
