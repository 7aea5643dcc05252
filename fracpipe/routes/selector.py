"""Lists the routes, and tries them on a task until its answer is good enough or more is not worth trying."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fracpipe.families.limit import result_rounding
from fracpipe.linalg.arrays import Array
from fracpipe.linalg.stopping import Stop
from fracpipe.linalg.work import passes_for
from fracpipe.routes import costs
from fracpipe.routes.attempt import Attempt
from fracpipe.routes.best_answers import BestAnswers
from fracpipe.routes.costs import Forecast
from fracpipe.routes.dense import DenseRoute
from fracpipe.routes.interface import NEAR_ROUNDING, Answer, Route, SolveContext, Starts, Task
from fracpipe.routes.krylov import KrylovRoute
from fracpipe.routes.resolvent import ResolventRoute
from fracpipe.routes.sampled import SampledPolynomialRoute, SampledRationalRoute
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
    "sampled polynomial": SampledPolynomialRoute,
    "sampled rational": SampledRationalRoute,
    "krylov": KrylovRoute,
}

# The next three are judgements of how long a user will wait. Costs are in about nanoseconds.
# Nobody notices 50 ms. A shortcut of that cost is not even made ready for Ctrl-C.
_UNNOTICED_COST = 5e7
# A miss that is more than rounding is worth 20 s of further attempts, however short the call has been.
_COST_WORTH_A_MISS = 2e10
# On a long call, any miss is worth a further attempt of ten times the cost so far.
_RETRY_FACTOR = 10


class Shortcut(NamedTuple):
    """A route of exact cost that is cheaper than any other could be, so that those need no forecast."""

    route: type[Route]
    forecast: Forecast
    cost: float


class MethodSelector:
    """Answers one task, whose family is a function of M. It serves all blocks of the task's starts.

    The engine first asks for a `quick_answer`, which settles small problems. Otherwise `answer` lets the
    routes take turns, in the order that `Schedule.choose` gives.
    """

    def __init__(self, workspace: Workspace, task: Task) -> None:
        task.family.check_contract()
        self.task = task
        self._workspace = workspace
        # A named method is a rule for the poles of a Krylov basis.
        self._routes: list[type[Route]] = list(ROUTES.values()) if task.method == "auto" else [KrylovRoute]
        if task.kept_terms:
            self._routes = [PolynomialRoute, RationalRoute]
        self._unit_costs = workspace.unit_costs(len(task.family))
        self._quick_miss: tuple[type[Route], Answer] | None = None

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(self._workspace, self._attempts.values(), len(self.task.family))

    @cached_property
    def shortcut(self) -> Shortcut | None:
        """The cheapest route of exact cost, if it costs less than any other route does at its very best."""
        task = self.task
        if task.max_steps:
            return None
        found = None
        to_beat = costs.least_uncertain_cost(self._unit_costs, passes_for(task.count))
        for route in self._routes:
            forecast = route.has_exact_cost and route.forecast(self._workspace, task, task.count)
            if not forecast:
                continue
            cost = costs.without_solves(forecast, self._unit_costs).total(self._workspace.cost_without_set_up)
            if cost < to_beat:
                found = Shortcut(route, forecast, cost)
                to_beat = cost
        return found

    def quick_answer(self, starts: Starts, sizes: Array) -> Answer | None:
        """The shortcut's answer, if there is a very cheap one and it meets the tolerance.

        This skips the schedule, whose forecasts would take longer than the route itself.
        """
        shortcut = self.shortcut
        if not shortcut or shortcut.cost > _UNNOTICED_COST:
            return None
        workspace = self._workspace
        workspace.cost_without_set_up += costs.cost_of(shortcut.forecast.work, self._unit_costs)
        threads = workspace.threads_for(shortcut.forecast, self._unit_costs)
        route = shortcut.route(workspace, self.task, starts, sizes)
        route.context = SolveContext(workspace.iterative, costs.NO_SOLVES, threads)
        with route.blas(workspace, self.task):
            outcome = next(outcome for outcome in route.run() if outcome is not None)
        if not isinstance(outcome, Answer):  # The run has paused, which only the schedule can handle.
            return None
        if np.count_nonzero(outcome.error <= route.allowed) == outcome.error.size:
            return outcome
        self._quick_miss = shortcut.route, outcome
        return None

    def answer(self, starts: Starts, sizes: Array) -> Answer:
        """The best answer for one block of starts, whose norms are the `sizes`.

        The routes take turns until every start has met the tolerance. Once every start has some answer, a
        further attempt may cost no more than `_worth_of_a_retry`.
        """
        block = self._begin_block(starts, sizes)
        most_cost = math.inf
        while block.unconverged.any():
            if most_cost == math.inf and not block.unanswered.any():
                most_cost = self._worth_of_a_retry(block)
            if not self.schedule.take_turn(most_cost):
                break
        for attempt in self._attempts.values():
            attempt.end_block()
        values = np.require(block.answer.values, requirements=["C", "W"])
        return replace(block.answer, values=values)

    @cached_property
    def _attempts(self) -> dict[type[Route], Attempt]:
        preferred = self._preferred_routes()
        return {
            route: Attempt(route, self._workspace, self.task, fallback=route not in preferred)
            for route in self._routes
        }

    def _preferred_routes(self) -> list[type[Route]]:
        """The routes that compete from the beginning. The others only take the starts that these miss."""
        if self.task.max_steps:
            # The user's limit is on the dimension of a Krylov basis.
            return [KrylovRoute]
        if ResolventRoute in self._routes and ResolventRoute.forecast(self._workspace, self.task, 1):
            # One solve gives a resolvent, so the routes that take many solves need no forecast.
            return [route for route in self._routes if route.has_exact_cost or route is ResolventRoute]
        return self._routes

    def _begin_block(self, starts: Starts, sizes: Array) -> BestAnswers:
        block = BestAnswers(self.task, starts, sizes)
        for attempt in self._attempts.values():
            attempt.begin_block(block)
        if self._quick_miss:
            # That answer may still be the best, and its route need not run again.
            route, answer = self._quick_miss
            block.record(np.arange(len(sizes)), answer)
            self._attempts[route].failed = True
            self._quick_miss = None
        return block

    def _worth_of_a_retry(self, block: BestAnswers) -> float:
        """The most that a further attempt may cost, once all starts have an answer and some have missed.

        1. Nothing, if the user's own limit on the steps was reached, or if no route could meet the tolerance.
        2. Little, if the error is near rounding, since every route has about the same rounding errors.
        3. More, but not without limit, if a route that converges on any spectrum has missed.
        4. Otherwise anything: such a route has yet to be tried.
        """
        answer = block.answer
        if self.task.max_steps and answer.stop is Stop.STEP_LIMIT:
            return 0
        in_proportion = _RETRY_FACTOR * self.schedule.spent
        if (answer.error <= NEAR_ROUNDING * block.sizes).all():
            if self._misses_only_the_impossible(block):
                return 0
            return max(in_proportion, _UNNOTICED_COST)
        if any(route.resolves_all_modes and attempt.failed for route, attempt in self._attempts.items()):
            return max(in_proportion, _COST_WORTH_A_MISS)
        return math.inf

    def _misses_only_the_impossible(self, block: BestAnswers) -> bool:
        """Whether each case that missed has a tolerance below the rounding of any result."""
        task = self.task
        met = (block.answer.error <= task.allowed(block.sizes)).all(axis=1)
        least_error = result_rounding(self._workspace.laplacian.n) * abs(task.family.at_zero())
        return bool((met | (task.tolerance < least_error)).all())
