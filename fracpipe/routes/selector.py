"""The routes, and the one loop in which their attempts take turns on a task."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from fracpipe.families.limit import result_rounding
from fracpipe.linalg.arrays import Array
from fracpipe.linalg.stopping import Stop
from fracpipe.linalg.work import passes_for
from fracpipe.routes import costs
from fracpipe.routes.attempt import Attempt, Results
from fracpipe.routes.costs import Forecast
from fracpipe.routes.dense import DenseRoute
from fracpipe.routes.interface import NEAR_ROUNDING, Answer, Route, SolveContext, Starts, Task
from fracpipe.routes.krylov import KrylovRoute
from fracpipe.routes.resolvent import ResolventRoute
from fracpipe.routes.schedule import Schedule
from fracpipe.routes.series import PolynomialRoute, RationalRoute
from fracpipe.routes.uniformization import UniformizationRoute
from fracpipe.routes.workspace import Workspace

ROUTES: dict[str, type[Route]] = {
    "dense": DenseRoute,
    "uniformization": UniformizationRoute,
    "resolvent": ResolventRoute,
    "polynomial": PolynomialRoute,
    "rational": RationalRoute,
    "krylov": KrylovRoute,
}

# Once every start has an answer, a miss is worth further attempts at up to so many times the price so far,
# and in any case at up to this price: a moment if it is near rounding, and some twenty seconds otherwise.
_PATIENCE, _A_MOMENT, _A_WHILE = 10, 5e7, 2e10


class MethodSelector:
    """The attempts on one task, whose family is a function of M. They serve all parts of its starts."""

    def __init__(self, workspace: Workspace, task: Task) -> None:
        task.family.check_contract()
        self._workspace = workspace
        self.task = task
        self._routes = list(ROUTES.values()) if task.method == "auto" else [KrylovRoute]
        self._unit_costs = costs.unit_costs(
            workspace.laplacian.n, workspace.laplacian.entries, len(task.family)
        )
        self._missed: tuple[type[Route], Answer] | None = None

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(self._workspace, self._attempts.values(), len(self.task.family))

    @cached_property
    def brief(self) -> tuple[float, type[Route], Forecast] | None:
        """The cheapest sure route with its price, if no other can be cheaper whatever its forecast is."""
        workspace, task, found = self._workspace, self.task, None
        least = costs.least_unsure(self._unit_costs, passes_for(task.count))
        for kind in self._routes if not task.max_steps else ():
            forecast = kind.forecast(workspace, task, task.count) if kind.has_exact_cost else None
            if (
                forecast
                and (price := costs.without_solves(forecast, self._unit_costs).after(workspace.rent)) < least
            ):
                least, found = price, (price, kind, forecast)
        return found

    def quick_answer(self, starts: Starts, sizes: Array) -> Answer | None:
        """From a sure route, if that takes less time than choosing would, and if it meets the tolerance."""
        if not self.brief or self.brief[0] > _A_MOMENT:
            return None
        workspace, task, (_, kind, forecast) = self._workspace, self.task, self.brief
        workspace.rent += costs.price(forecast.work, self._unit_costs)
        route = kind(workspace, task, starts, sizes, None)
        route.context = SolveContext(
            workspace.iterative, costs.NO_SOLVES, workspace.threads_for(forecast, self._unit_costs)
        )
        with route.blas(workspace, task):
            answer = next(outcome for outcome in route.run() if outcome is not None)
        if not isinstance(answer, Answer):  # It has paused, which is for the schedule to handle.
            return None
        if np.count_nonzero(answer.error <= route.allowed) == answer.error.size:
            return answer
        self._missed = kind, answer
        return None

    def answer(self, starts: Starts, sizes: Array) -> Answer:
        results, most = Results(self.task, starts, sizes), math.inf
        for attempt in self._attempts.values():
            attempt.enter(results)
        if missed := self._missed:
            results.record(np.arange(len(sizes)), missed[1])
            self._attempts[missed[0]].failed, self._missed = True, None
        while results.short.any():
            if most == math.inf and not results.unanswered.any():
                most = self._patience(results.best, sizes)
            if not self.schedule.take_turn(most):
                break
        for attempt in self._attempts.values():
            attempt.enter(None)
        return replace(results.best, values=np.require(results.best.values, requirements=["C", "W"]))

    @cached_property
    def _attempts(self) -> dict[type[Route], Attempt]:
        """A limit on the steps asks for the Krylov method, and a resolvent for one solve or a sure route.

        The others only help where those cannot serve, which saves their forecasts.
        """
        workspace, task, first = self._workspace, self.task, self._routes
        if task.max_steps:
            first = [KrylovRoute]
        elif ResolventRoute in first and ResolventRoute.forecast(workspace, task, 1):
            first = [kind for kind in first if kind.has_exact_cost or kind is ResolventRoute]
        return {kind: Attempt(kind, workspace, task, in_reserve=kind not in first) for kind in self._routes}

    def _patience(self, answer: Answer, sizes: Array) -> float:
        """The most that another attempt may cost, once all starts have an answer and some have missed."""
        task, near_rounding = self.task, bool((answer.error <= NEAR_ROUNDING * sizes).all())
        missed = ~(answer.error <= task.allowed(sizes)).all(axis=1)
        floor = result_rounding(self._workspace.laplacian.n) * abs(task.family.at_zero())
        if (near_rounding and (task.tolerance < floor)[missed].all()) or (
            task.max_steps and answer.stop is Stop.STEP_LIMIT
        ):
            return 0
        if near_rounding or any(
            kind.resolves_all_modes and attempt.failed for kind, attempt in self._attempts.items()
        ):
            return max(_PATIENCE * self.schedule.spent, _A_MOMENT if near_rounding else _A_WHILE)
        return math.inf
