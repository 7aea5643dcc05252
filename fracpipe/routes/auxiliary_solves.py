"""Solves that belong to no route, such as those for a limit or for lambda_2.

They face the same choice between iteration and factorization, so they go through the same schedule.
"""

import math
from collections.abc import Callable
from typing import Generic, TypeVar

from fracpipe.linalg.nullspace import NullSpace
from fracpipe.linalg.pseudoinverse import Pseudoinverse
from fracpipe.linalg.stopping import Stop
from fracpipe.linalg.work import Work
from fracpipe.routes.costs import Forecast
from fracpipe.routes.interface import NEAR_ROUNDING, SolveContext
from fracpipe.routes.resources import single_threaded_blas
from fracpipe.routes.schedule import Schedule
from fracpipe.routes.workspace import Workspace

T = TypeVar("T")

# The forecast for a few solves with a grounded node and no shift, as for the null space or for lambda_2.
_GROUNDED_SOLVES = Forecast(Work(), null_space=True)
# A residual must fall below 1/2 at every node, and a grounded solve is about twice as hard as another.
_ROUGH_GROUNDED_SOLVE = Forecast(Work(), solves=2, bits=20)


class _SolveJob(Generic[T]):
    """A function that solves systems, as a job for the schedule. It cannot pause, so it starts over."""

    has_exact_cost = False
    failed = False
    result: T

    def __init__(self, work: Callable[[SolveContext], tuple[T, bool]], expected: Forecast) -> None:
        self._work = work
        self._expected = expected
        self._done = False
        self._was_inexact = False

    def forecast(self) -> Forecast | None:
        return None if self._done else self._expected

    def advance(self, context: SolveContext, allowance: float, unit_costs: Work) -> list[Stop | None]:
        result, accurate = self._work(context)
        if context.solver.cut_short:
            return [Stop.BUDGET]
        self.result = result
        # A second inexact result shows that the schedule has no factors to offer, so it has to do.
        if accurate or context.factoring or self._was_inexact:
            self._done = True
            return [Stop.CONVERGED]
        self._was_inexact = True
        return [Stop.INEXACT_SOLVES]


def with_cheapest_solver(
    workspace: Workspace, expected: Forecast, work: Callable[[SolveContext], tuple[T, bool]]
) -> T:
    """Call `work` with the solver that looks cheapest for the `expected` solves, and return its result.

    `work` returns its result and whether that is accurate enough. It is called again, with a higher limit on
    the iterations or with factors, if its solves were cut short or too inexact.
    """
    job = _SolveJob(work, expected)
    schedule = Schedule(workspace, [job])

    def take_turns() -> T:
        with single_threaded_blas():
            while schedule.take_turn():
                pass
        return job.result

    return workspace.interruptibly(take_turns)


def null_space(workspace: Workspace, accuracy: float, *, enough: float = NEAR_ROUNDING) -> NullSpace:
    """The null space, by the cheaper solver.

    An iteration aims at the `accuracy`. If it does not even get within `enough`, factors take over.
    """

    def find(context: SolveContext) -> tuple[bool, bool]:
        null = workspace.null_space(accuracy, context.solver)
        accurate = context.factoring or null.distance() <= max(accuracy, enough)
        return context.factoring, accurate

    factored = False
    if not workspace.has_null_space(0):
        factored = with_cheapest_solver(workspace, _GROUNDED_SOLVES, find)
    # The workspace has it now. It is fetched again, since it may solve systems later on, and those must not
    # inherit the schedule's limit on the iterations.
    if factored and workspace.direct:
        return workspace.null_space(accuracy, workspace.direct)
    return workspace.null_space(accuracy, workspace.iterative)


def lambda_2(workspace: Workspace, accuracy: float) -> float:
    """The modulus of M's lambda_2, within a small factor. The `accuracy` is that of the null space."""
    null = null_space(workspace, accuracy)

    def estimate(context: SolveContext) -> tuple[float, bool]:
        return workspace.estimate_lambda_2(null, context.solver), True

    return with_cheapest_solver(workspace, _GROUNDED_SOLVES, estimate)


def longest_time(workspace: Workspace, accuracy: float) -> float:
    """A bound on the norm of M's group inverse, and so on 1 / lambda_2. It is infinite if none was found."""

    def find(context: SolveContext) -> tuple[float, bool]:
        gain = Pseudoinverse(workspace.null_space(accuracy, context.solver), context.solver).gain
        return gain, gain < math.inf

    if workspace.longest_time is None:
        workspace.longest_time = with_cheapest_solver(workspace, _ROUGH_GROUNDED_SOLVE, find)
    return workspace.longest_time
