"""What every route is asked, and what it answers."""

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
from fracpipe.linalg.arrays import TINY, Array
from fracpipe.linalg.kernels.bindings import LANES
from fracpipe.linalg.nullspace import NullSpace
from fracpipe.linalg.shifted import DirectSolver, ShiftedSolver
from fracpipe.linalg.stopping import Stop
from fracpipe.routes.costs import Forecast
from fracpipe.routes.resources import single_threaded_blas
from fracpipe.routes.workspace import Workspace
from fracpipe.series.plan import StepCosts

T = TypeVar("T")
# A block with a start in each column.
Starts: TypeAlias = Array | sp.csc_array

# Every route's rounding is within a few orders of this, so a miss below it is no fault of the route.
NEAR_ROUNDING = 1e-11
_FRACTION_OF_THE_LIMIT = 1 / 30  # of the tolerance: what the error of the stationary vector should add


@dataclass(frozen=True)
class Task:
    """`tolerance` is the error allowed in each case, for a start of size 1. It has `count` starts.

    `method` names a rule for the poles, and `max_steps` limits the Krylov dimension. `progress` is told
    the steps so far and how many times too large the error is. With `expand`, the answer for a single
    start comes with its `Expansion`.
    """

    family: Family
    tolerance: Array
    count: int = 1
    method: str = "auto"
    max_steps: int | None = None
    progress: Callable[[int, float], None] | None = None
    expand: bool = False

    def allowed(self, sizes: Array) -> Array:
        """The errors, by case and start, for starts of these sizes."""
        return self.tolerance[:, None] * (sizes + TINY)

    @property
    def negligible(self) -> Array:
        return _FRACTION_OF_THE_LIMIT * self.tolerance

    @cached_property
    def accuracy_of_null_space(self) -> float:
        return self.family.accuracy_needed(self.negligible)


@dataclass(frozen=True)
class Expansion:
    """f(M) b = f(0) `offset` + coefficients @ `vectors`, for other families than it was made for, too.

    `weigh` gives a family's coefficients, as a row for each case, and its errors. They are small for the
    cases that it was made for, and as a rule for those between them.
    """

    offset: Array
    vectors: Array
    weigh: Callable[[Family], tuple[Array, Array]]

    def __call__(self, family: Family, nodes: slice | Array = slice(None)) -> tuple[Array, Array]:
        """The values at the nodes, as a row for each case, and each whole row's error."""
        coefficients, error = self.weigh(family)
        values = (coefficients @ self.vectors[:, nodes]).real
        return values + np.outer(family.at_zero(), self.offset[nodes]), error


@dataclass
class Answer:
    """`values` is by case, node and start, and `error` by case and start. `stop` explains any miss.

    The engine adds the starts' `sizes`, which the tolerance is relative to.
    """

    values: Array
    error: Array
    steps: int
    description: str
    stop: Stop = Stop.ROUNDING
    expansion: Expansion | None = None
    sizes: Array | float = 1.0

    @property
    def stop_reason(self) -> str:
        return self.stop.value.format(steps=self.steps)


class SolveContext(NamedTuple):
    """What a run may use for its next steps."""

    solver: ShiftedSolver
    costs: StepCosts
    threads: int

    @property
    def factoring(self) -> bool:
        return isinstance(self.solver, DirectSolver)

    def __str__(self) -> str:
        flows = self.solver.laplacian.symmetrized[0]
        if self.factoring:
            return f"direct ({'LDL' if flows.symmetric else 'LU'})"
        return f"iterative ({'CG' if flows.symmetric else 'BiCGStab'})"


# A run yields None when it has made some progress, why it must pause if it must, and at last its answer.
Run: TypeAlias = Iterator[Stop | Answer | None]


class Route(ABC):
    """A way to f(M) B, with a bound in the Laplacian's norm. An instance is one run, for a group of starts.

    The `allowed` errors are tolerance times the starts' sizes. `course` is what an earlier run has left for
    the next to follow. Whenever the run has yielded, it may be left, or be given another `context`.
    """

    has_exact_cost: ClassVar[bool] = False
    """Whether its forecast is exact. It then takes all starts at once."""
    resolves_all_modes: ClassVar[bool] = False
    """Whether it reaches any mode of any graph. No miss is final before such a route has had its turn."""
    width: ClassVar[int] = LANES
    """The most starts in a run, unless it is sure."""

    context: SolveContext
    accepts_inexact_solves = False
    steps, error_ratio, slowest = 0, math.inf, math.inf
    """So far: its steps, how many times too large the error is, and the least modulus in the spectrum."""
    span = math.inf
    """As in its forecast, but for the poles that it has chosen."""

    def __init__(self, workspace: Workspace, task: Task, starts: Starts, sizes: Array, course: Any) -> None:
        self.workspace, self.task, self.starts, self.course = workspace, task, starts, course
        self.allowed = task.allowed(sizes)

    @classmethod
    @abstractmethod
    def forecast(cls, workspace: Workspace, task: Task, starts: int) -> Forecast | None:
        """For a run with so many starts, or None if it cannot serve the task. It changes nothing."""

    @abstractmethod
    def run(self) -> Run: ...

    @classmethod
    def blas(cls, workspace: Workspace, task: Task) -> AbstractContextManager[Any]:
        """The limit on BLAS's threads while it runs."""
        return single_threaded_blas()

    def fraction_left(self) -> float:
        """Of the forecast. The error falls by a steady factor, so that is its fraction of the digits."""
        return min(math.log(max(self.error_ratio, 2)) / math.log(2 + 1 / self.task.tolerance.min()), 1)

    def with_null_space(self, prepare: Callable[[NullSpace], T]) -> Generator[Stop, None, T]:
        """What `prepare` makes of the null space, once a solver has found one that is good enough."""
        task, family = self.task, self.task.family
        while True:
            null = self.workspace.null_space(task.accuracy_of_null_space, solver := self.context.solver)
            error: Array | float = 0.0
            if null.imbalance and not (self.accepts_inexact_solves or self.context.factoring):
                error = null.distance()
                if isinstance(family, FractionalFamily):
                    error = limit_error(family, null, task.negligible.min(), family.gain())
            if not solver.cut_short and np.any(error > task.tolerance / 2):
                yield Stop.INEXACT_SOLVES
            elif not solver.cut_short and (prepared := prepare(null)) and not solver.cut_short:
                return prepared
            else:
                yield Stop.BUDGET


def columns(starts: Starts, which: slice | Array = slice(None)) -> Array:
    part = starts[:, which]
    return part if isinstance(part, np.ndarray) else part.toarray()


def parts(count: int, width: int) -> Iterator[slice]:
    return (slice(first, min(first + width, count)) for first in range(0, count, width))
