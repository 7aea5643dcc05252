"""Solves outside any route, such as those for a limit. They go by the same schedule as the routes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from fracpipe.linalg.nullspace import NullSpace
from fracpipe.linalg.stopping import Stop
from fracpipe.linalg.work import Work
from fracpipe.routes.costs import Forecast
from fracpipe.routes.interface import NEAR_ROUNDING, SolveContext
from fracpipe.routes.resources import single_threaded_blas
from fracpipe.routes.schedule import Schedule
from fracpipe.routes.workspace import Workspace

T = TypeVar("T")

# A few solves with a grounded node and no shift, as for the null space or for lambda_2.
_GROUNDED = Forecast(Work(), null_space=True)


@dataclass(eq=False)
class _Chore(Generic[T]):
    work: Callable[[SolveContext], tuple[T, bool]]
    expected: Forecast
    results: list[T] = field(default_factory=list)
    has_exact_cost = failed = done = inexact = False

    def forecast(self) -> Forecast | None:
        return None if self.done else self.expected

    def advance(self, context: SolveContext, allowance: float, unit_costs: Work) -> list[Stop | None]:
        result, accurate = self.work(context)
        if context.solver.cut_short:
            return [Stop.BUDGET]
        self.results, self.done, self.inexact = [result], accurate or self.inexact or context.factoring, True
        return [Stop.CONVERGED if self.done else Stop.INEXACT_SOLVES]


def with_cheapest_solver(
    workspace: Workspace, expected: Forecast, work: Callable[[SolveContext], tuple[T, bool]]
) -> T:
    """For solves outside a route. `work` gives its result, and whether that is accurate enough.

    It is repeated, with more passes or with factors, if its solves were cut short or too inexact.
    """
    schedule = Schedule(workspace, [chore := _Chore(work, expected)])

    def take_turns() -> T:
        with single_threaded_blas():
            while schedule.take_turn():
                pass
        return chore.results[0]

    return workspace.watched(take_turns)


def null_space(workspace: Workspace, accuracy: float, *, enough: float = NEAR_ROUNDING) -> NullSpace:
    """An iteration aims at the `accuracy`, and gives way to factors if it does not get within `enough`."""

    def work(context: SolveContext) -> tuple[bool, bool]:
        null = workspace.null_space(accuracy, context.solver)
        return context.factoring, context.factoring or null.distance() <= max(accuracy, enough)

    factored = not workspace.has_null_space(0) and with_cheapest_solver(workspace, _GROUNDED, work)
    # It is asked for again, since its later solves must not keep the limit under which it was found.
    return workspace.null_space(
        accuracy, workspace.direct if factored and workspace.direct else workspace.iterative
    )


def lambda_2(workspace: Workspace, accuracy: float) -> float:
    """Of M, within a small factor."""
    null = null_space(workspace, accuracy)
    return with_cheapest_solver(
        workspace, _GROUNDED, lambda context: (workspace.estimate_lambda_2(null, context.solver), True)
    )
