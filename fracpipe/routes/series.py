"""The series routes: f(M) B by interpolation in Newton's form, with products alone or with solves.

A `Plan` chooses the nodes and poles in batches, and a `Summation` takes those steps for up to eight starts in
each pass over the matrix. The first group of starts records its steps, and later groups repeat them without
planning. docs/methods/series.md derives the series and its bound.
"""

import math
from abc import abstractmethod
from collections.abc import Generator
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from fracpipe.families.family import FractionalFamily
from fracpipe.linalg.arrays import Array, lanes_for
from fracpipe.linalg.nullspace import NullSpace, with_frozen_modes
from fracpipe.linalg.shifted import DirectSolver
from fracpipe.linalg.stopping import Stop
from fracpipe.linalg.work import Work, count, passes_for
from fracpipe.routes.costs import Forecast
from fracpipe.routes.forecasts import polynomial_steps, rational_steps
from fracpipe.routes.interface import NEAR_ROUNDING, Answer, Expansion, Route, Run, Task, columns
from fracpipe.routes.workspace import Workspace
from fracpipe.series.greedy import GreedyPlan
from fracpipe.series.leja import LejaPlan
from fracpipe.series.newton import Terms
from fracpipe.series.plan import Observation, Plan
from fracpipe.series.summation import Summation

# `python -m benchmarks.heuristics` shows what the next two save.
# The first group goes on until its remainder is this many times smaller than it must be, so that later groups
# seldom need more steps than it has recorded.
_MARGIN_FOR_LATER_GROUPS = 4
# Modes this far below the slowest that f can tell from 0 are frozen: they are counted as part of the limit.
# They cannot move in the time asked for, and the series would spend steps on damping them.
_FROZEN_BELOW = 1e-3

# For the forecasts. `python -m benchmarks.costs` prints how they compare with the counts.
# The rational series takes this many solves and products for each step of a Krylov method, and its poles
# cover this many times the range, since they reach further below the slowest mode.
_SOLVES_PER_KRYLOV_STEP = 0.8
_PRODUCTS_PER_KRYLOV_STEP = 2
_POLE_RANGE_OVER_KRYLOV = 1.3
# A series plans about four batches, and a polynomial one a further batch for each hundred products.
_BATCHES = 4
_PRODUCTS_PER_BATCH = 100

# With fewer entries in a factor, solves side by side gain less than the returns to Python cost. This was
# measured on the paper's graphs.
_ENTRIES_OF_A_SHORT_SOLVE = 3e5
# A polynomial whose kept terms would take over 1 GiB gives way to the far shorter rational series.
_MOST_ENTRIES_KEPT = 2**27


class RecordedSteps(NamedTuple):
    """The batches that a task's first group of starts took, and the plan that can go on from there."""

    null: NullSpace
    plan: Plan
    batches: list[Terms]


class SeriesRoute(Route):
    """What the polynomial and the rational series share, which is all but their plans and forecasts."""

    most_steps: ClassVar[int]
    recorded: RecordedSteps | None
    _plan: Plan
    _has_changed_solver = False

    @abstractmethod
    def _new_plan(self, tolerance: Array) -> Plan:
        """A plan that has chosen no steps yet."""

    def run(self) -> Run:
        """Take batch after batch, recorded ones first, until the bound is met or can fall no further."""
        recorded = self.recorded
        if recorded and not recorded.plan.suits(self.context.costs):
            recorded = None
        null, summation = yield from self._begin(recorded)
        # Under the symmetric Laplacian, a start is larger in the bound's norm than in the tolerance's.
        tolerance = np.fmin((self.allowed / summation.start_size).min(axis=1), self.task.tolerance)
        margin = 1
        if recorded:
            self._plan = recorded.plan.copy()
            to_repeat = list(recorded.batches)
        else:
            self._plan = self._new_plan(tolerance)
            to_repeat = []
            if self.task.count > self.starts.shape[1]:
                margin = _MARGIN_FOR_LATER_GROUPS
        batches: list[Terms] = []
        while True:
            error_ratio = margin * summation.error_ratio()
            stop = self._reason_to_stop(summation, error_ratio)
            if stop:
                break
            is_repeated = bool(to_repeat)
            if is_repeated:
                terms = to_repeat.pop(0)
            else:
                seen = self._with_lambda_2(summation.observation(error_ratio), null)
                may_freeze = not (null.frozen or recorded or self.task.kept_terms)
                if may_freeze and seen.lambda_2 < _FROZEN_BELOW * self._plan.floor:
                    null, summation = self._begin_without_slow_modes(null)
                    self._plan = self._new_plan(tolerance)
                    batches = []
                    continue
                planned = self._plan_a_batch(summation, seen)
                if planned is None:
                    stop = Stop.STALLED
                    break
                terms = planned
            yield from self._take(summation, terms, margin, is_repeated=is_repeated)
            taken = summation.settle()
            batches.append(taken)
            if taken is not terms:  # The batch was left early, so the recorded ones after it no longer fit.
                to_repeat = []
        # A run that changed its solver records nothing: poles that were free while it iterated would each
        # take a factorization in a later run.
        self.recorded = None
        if not (recorded or self._has_changed_solver):
            self.recorded = RecordedSteps(null, self._plan, batches)
        yield self._answer(summation, stop)

    @property
    def _family(self) -> FractionalFamily:
        assert isinstance(self.task.family, FractionalFamily)
        return self.task.family

    def _begin(self, recorded: RecordedSteps | None) -> Generator[Stop, None, tuple[NullSpace, Summation]]:
        if recorded and recorded.null.frozen:  # Its steps do not damp the frozen modes.
            return self._begin_with(recorded.null)
        return (yield from self.with_null_space(self._begin_with))

    def _begin_with(self, null: NullSpace) -> tuple[NullSpace, Summation]:
        starts = columns(self.starts)
        keep = self.task.expand or self.task.kept_terms > 0
        summation = Summation(null, self._family, starts, self.allowed, self.context.threads, keep)
        return null, summation

    def _begin_without_slow_modes(self, null: NullSpace) -> tuple[NullSpace, Summation]:
        solver = self.context.solver
        assert isinstance(solver, DirectSolver)  # Only factors give the lambda_2 that shows such modes.
        return self._begin_with(with_frozen_modes(null, solver, self._plan.floor))

    def _reason_to_stop(self, summation: Summation, error_ratio: Array) -> Stop | None:
        """None if the run should go on. Otherwise it is the reason to give if the result has missed."""
        if (error_ratio <= 1).all():
            return Stop.ROUNDING  # The remainder is small enough, so only the floor could make it miss.
        # If the floor alone is far too high, a route that others can follow should not waste more steps.
        far_too_high = np.maximum(self.allowed, NEAR_ROUNDING * summation.start_size)
        if not self.resolves_all_modes and (summation.floor > far_too_high).any():
            return Stop.ROUNDING
        if not np.isfinite(error_ratio).all():
            return Stop.STALLED
        if len(summation.taken) >= self._step_limit():
            return Stop.STEP_LIMIT
        return None

    def _step_limit(self) -> int:
        return min(self.most_steps, self.task.kept_terms or self.most_steps)

    def _with_lambda_2(self, seen: Observation, null: NullSpace) -> Observation:
        """Add lambda_2 if the plan needs it. By iteration it would take longer than the steps it saves."""
        if self.context.factoring and self._plan.needs_lambda_2(seen):
            return seen._replace(lambda_2=self.workspace.estimate_lambda_2(null, self.context.solver))
        return seen

    def _plan_a_batch(self, summation: Summation, seen: Observation) -> Terms | None:
        """The next steps with their coefficients and factors, or None if the plan sees no way forward."""
        if len(self._plan.series.steps) > len(summation.taken):  # The last batch was left unfinished.
            self._plan = self._plan.copy(summation.taken)
        plan = self._plan
        solver, step_costs, threads = self.context
        self._has_changed_solver |= not plan.suits(step_costs)
        steps = plan.next_steps(seen, step_costs)
        if steps is None:
            return None
        count(plans=1, terms=len(steps))
        self.slowest_mode = plan.low
        self.pole_range = _pole_range(steps.shift, step_costs.spacing)
        if isinstance(solver, DirectSolver):
            solver.factor(steps.shift, threads if step_costs.width > 1 else 1, plan.likely_shift(steps))
        return plan.series.extend(steps, summation.quadrature_error_allowed(), plan.most_growth)

    def _take(self, summation: Summation, terms: Terms, margin: float, *, is_repeated: bool) -> Run:
        """Take a batch round by round, and yield after each.

        It ends early if the remainder is small enough, if the vector has grown so much that the plan must
        have the spectrum wrong, or if the run was given a solver that the poles do not suit.
        """
        summation.begin(terms, margin, self._plan.most_growth)
        solver = self.context.solver
        if isinstance(solver, DirectSolver) and self._is_quicker_at_once(solver, is_repeated=is_repeated):
            summation.take_batch(solver)
        stop = None
        while True:
            if summation.done or stop:
                self.steps = len(summation.taken) + summation.done
                self.error_ratio = float(summation.error_ratio().max())
                if not stop and summation.batch_has_ended():
                    return
                yield stop
            if summation.done == len(terms.steps) or not self._plan.suits(self.context.costs):
                return
            stop = summation.take_round(
                self.context.solver, self.context.threads, self.accepts_inexact_solves
            )

    def _is_quicker_at_once(self, solver: DirectSolver, *, is_repeated: bool) -> bool:
        """Whether to take the batch in one call of a kernel, which cannot pause or share solves out."""
        solves_side_by_side = min(self.context.threads, self.context.costs.width)
        if is_repeated and solves_side_by_side == 1:
            return True
        return solver.elimination.entries < _ENTRIES_OF_A_SHORT_SOLVE

    def _answer(self, summation: Summation, stop: Stop) -> Answer:
        values, error = summation.result()
        answer = Answer(values, error, len(summation.taken), str(self), stop)
        if self.task.expand:
            limit, vectors = summation.kept_vectors()
            answer.expansion = Expansion(limit, vectors, partial(summation.weigh, self._plan.series.lowest))
        if self.task.kept_terms:
            answer.series = summation.kept_series()
        return answer


class PolynomialRoute(SeriesRoute):
    """Products alone. It suits a narrow spectrum near the real axis, as of a mesh in three dimensions."""

    most_steps = 100_000

    def __str__(self) -> str:
        return "polynomial series"

    @classmethod
    def forecast(cls, workspace: Workspace, task: Task, starts: int) -> Forecast | None:
        if not isinstance(task.family, FractionalFamily):
            return None
        steps = polynomial_steps(task.family, task.tolerance, workspace.region)
        batches = _BATCHES + steps / _PRODUCTS_PER_BATCH
        # Only the first group plans, so each group is charged its part of that.
        part = starts / task.count
        work = Work(products=steps * passes_for(starts), terms=part * steps, plans=part * batches)
        if task.kept_terms:
            entries = workspace.laplacian.n * lanes_for(starts)
            if steps > min(task.kept_terms, _MOST_ENTRIES_KEPT / entries):
                return None
            # Each kept term is later paired with each term of another series.
            work = work._replace(dense_operations=steps**2 * entries)
        return Forecast(work, null_space=not workspace.has_null_space(task.accuracy_of_null_space))

    def fraction_left(self) -> float:
        """A polynomial's error can stand still and then plunge, so this goes by the steps and not by digits.

        It exceeds 1 if the plan has found that the forecast was too low.
        """
        if not (self.steps and isinstance(self._plan, LejaPlan)):
            return 1
        forecast = polynomial_steps(self._family, self.task.tolerance, self.workspace.region)
        planned = self._plan.steps_planned
        if self.workspace.slowest_mode < self._plan.low:
            # Another route has found a slower mode, which the forecast knows of and the plan does not.
            planned = max(planned, forecast)
        return max(planned - self.steps, 0) / forecast

    def _step_limit(self) -> int:
        if not self.task.kept_terms:
            return self.most_steps
        entries = self.workspace.laplacian.n * lanes_for(self.starts.shape[1])
        return min(self.task.kept_terms, _MOST_ENTRIES_KEPT // entries)

    def _new_plan(self, tolerance: Array) -> Plan:
        return LejaPlan(self._family, self.workspace.region)


class RationalRoute(SeriesRoute):
    """With solves, whose poles reach any mode, however slow."""

    most_steps = 3000
    resolves_all_modes = True

    def __str__(self) -> str:
        return f"rational series, {self.context}"

    @classmethod
    def forecast(cls, workspace: Workspace, task: Task, starts: int) -> Forecast | None:
        if not isinstance(task.family, FractionalFamily):
            return None
        krylov = rational_steps(task.family, task.tolerance, workspace.region)
        solves = _SOLVES_PER_KRYLOV_STEP * krylov.steps
        products = _PRODUCTS_PER_KRYLOV_STEP * krylov.steps
        passes = passes_for(starts)
        # Only the first group plans, so each group is charged its part of that.
        part = starts / task.count
        return Forecast(
            Work(products=products * passes, terms=part * (solves + products), plans=part * _BATCHES),
            solves=solves,
            passes=passes,
            bits=krylov.bits,
            pole_range=_POLE_RANGE_OVER_KRYLOV * krylov.pole_range,
            null_space=not workspace.has_null_space(task.accuracy_of_null_space),
        )

    def _new_plan(self, tolerance: Array) -> Plan:
        return GreedyPlan(self._family, tolerance, self.workspace.region, self.context.costs)


def _pole_range(shifts: Array, spacing: float) -> float:
    """As `Forecast.pole_range`, for a batch and one further pole at each end. Infinite if it has no pole."""
    finite = shifts[np.isfinite(shifts)]
    if not len(finite):
        return math.inf
    return float(np.log(spacing**2 * finite.max() / finite.min()))
