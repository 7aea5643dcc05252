"""The series routes: f(M) B by interpolation in Newton's form, with products alone or with solves.

The first few starts shape the series. The others follow it, eight to a pass over the matrix.
"""

import math
from abc import abstractmethod
from functools import partial
from typing import ClassVar, NamedTuple, cast

import numpy as np

from fracpipe.families.family import FractionalFamily
from fracpipe.linalg.arrays import Array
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

# The first starts go on until their remainder is so many times smaller, so that others seldom need more
# steps.
_MARGIN_FOR_FOLLOWERS = 4
# Modes this far below all that matters to f are counted as part of the limit.
_FROZEN_BELOW = 1e-3
# `python -m benchmarks.prices` prints how these compare with the counts. A series takes so many solves, and
# so many products, for each step of a Krylov method, which chooses its numerator afterwards.
_SOLVES_PER_KRYLOV_STEP, _PRODUCTS_PER_KRYLOV_STEP = 0.8, 2
_SPAN_OVER_KRYLOV = 1.3  # Its poles reach further below the slowest mode.
_PLANS, _PRODUCTS_PER_PLAN = 4, 100
# With fewer entries in a factor, solves side by side gain less than the returns to Python cost. So it was on
# the paper's graphs.
_SHORT_SOLVE = 3e5


class RecordedSteps(NamedTuple):
    """The steps that a task's first starts took, and the plan that can go on from there."""

    null: NullSpace
    plan: Plan
    batches: list[Terms]


class SeriesRoute(Route):
    most_steps: ClassVar[int]
    _plan: Plan
    _has_switched = False

    @abstractmethod
    def _new_plan(self, family: FractionalFamily, tolerance: Array) -> Plan: ...

    def run(self) -> Run:
        task, family, starts = self.task, self.task.family, columns(self.starts)
        assert isinstance(family, FractionalFamily)

        def begin(null: NullSpace) -> tuple[NullSpace, Summation]:
            return null, Summation(null, family, starts, self.allowed, self.context.threads, task.expand)

        course = self.course if self.course and self.course.plan.suits(self.context.costs) else None
        if course and course.null.frozen:
            null, summation = begin(course.null)
        else:
            null, summation = yield from self.with_null_space(begin)
        # Under the symmetric Laplacian, a start is larger in the norm of the bound than in that of the
        # tolerance.
        tolerance = np.fmin((self.allowed / summation.start_size).min(axis=1), task.tolerance)
        self._plan = course.plan.copy() if course else self._new_plan(family, tolerance)
        known, batches = iter(course.batches if course else ()), list[Terms]()
        margin = _MARGIN_FOR_FOLLOWERS if not course and task.count > starts.shape[1] else 1
        while not (stop := self._reason_to_stop(summation, error_ratio := margin * summation.error_ratio())):
            is_known = (terms := next(known, None)) is not None
            if terms is None:
                seen = self._with_lambda_2(summation.observation(error_ratio), null)
                if seen.lambda_2 < _FROZEN_BELOW * self._plan.floor and not (null.frozen or course):
                    null, summation = begin(
                        with_frozen_modes(null, cast(DirectSolver, self.context.solver), self._plan.floor)
                    )
                    self._plan, batches = self._new_plan(family, tolerance), []
                    continue
                if (terms := self._next_terms(summation, seen)) is None:
                    stop = Stop.STALLED
                    break
            yield from self._take(summation, terms, margin, known=is_known)
            batches.append(summation.settle())
            known = known if batches[-1] is terms else iter(())
        # Poles that were free while iterating would each take a factorization in a later run.
        self.course = None if course or self._has_switched else RecordedSteps(null, self._plan, batches)
        (values, error), weigh = summation.result(), partial(summation.weigh, self._plan.series.lowest)
        expansion = Expansion(*summation.kept_vectors(), weigh) if task.expand else None
        yield Answer(values, error, len(summation.taken), str(self), stop, expansion)

    def _reason_to_stop(self, summation: Summation, error_ratio: Array) -> Stop | None:
        hopeless = (summation.floor > np.maximum(self.allowed, NEAR_ROUNDING * summation.start_size)).any()
        if (error_ratio <= 1).all() or (hopeless and not self.resolves_all_modes):
            return Stop.ROUNDING
        if not np.isfinite(error_ratio).all():
            return Stop.STALLED
        return Stop.STEP_LIMIT if len(summation.taken) >= self.most_steps else None

    def _with_lambda_2(self, seen: Observation, null: NullSpace) -> Observation:
        """If the plan needs it. By iteration it would take longer than the steps that it saves."""
        if self.context.factoring and self._plan.needs_lambda_2(seen):
            return seen._replace(lambda_2=self.workspace.estimate_lambda_2(null, self.context.solver))
        return seen

    def _next_terms(self, summation: Summation, seen: Observation) -> Terms | None:
        if len(self._plan.series.steps) > len(summation.taken):  # A batch was left unfinished.
            self._plan = self._plan.copy(summation.taken)
        context, plan = self.context, self._plan
        self._has_switched |= not plan.suits(context.costs)
        if (steps := plan.next_steps(seen, context.costs)) is None:
            return None
        count(plans=1, terms=len(steps))
        self.slowest, shifts = plan.low, steps.shift[np.isfinite(steps.shift)]
        self.span = (
            np.log(context.costs.spacing**2 * shifts.max() / shifts.min()) if len(shifts) else math.inf
        )
        if isinstance(context.solver, DirectSolver):
            threads = context.threads if context.costs.width > 1 else 1
            context.solver.factor(steps.shift, threads, plan.likely_shift(steps))
        return plan.series.extend(steps, summation.quadrature_error_allowed(), plan.most_growth)

    def _take(self, summation: Summation, terms: Terms, margin: float, *, known: bool) -> Run:
        """As much of a batch as is needed, and as still suits the solver and the spectrum.

        Short solves are taken at once. So are those `known` from earlier starts, unless threads share them.
        """
        summation.begin(terms)
        solver, most_growth = self.context.solver, self._plan.most_growth
        unshared = known and min(self.context.threads, self.context.costs.width) == 1
        if isinstance(solver, DirectSolver) and (unshared or solver.elimination.entries < _SHORT_SOLVE):
            summation.take_batch(solver, margin, most_growth)
        stop = None
        while True:
            if summation.done or stop:
                self.steps = len(summation.taken) + summation.done
                self.error_ratio = float(summation.error_ratio().max())
                if not stop and (margin * self.error_ratio <= 1 or summation.growth() > most_growth):
                    return
                yield stop
            if summation.done == len(terms.steps) or not self._plan.suits(self.context.costs):
                return
            stop = summation.take_round(
                self.context.solver, self.context.threads, self.accepts_inexact_solves
            )


class PolynomialRoute(SeriesRoute):
    """Products alone. It suits a narrow spectrum near the real axis, as of a mesh in three dimensions."""

    most_steps = 100_000

    def __str__(self) -> str:
        return "polynomial series"

    @classmethod
    def forecast(cls, workspace: Workspace, task: Task, starts: int) -> Forecast | None:
        if not isinstance(task.family, FractionalFamily):
            return None
        steps, leading = polynomial_steps(task.family, task.tolerance, workspace.region), starts / task.count
        plans = _PLANS + steps / _PRODUCTS_PER_PLAN
        work = Work(steps * passes_for(starts), terms=leading * steps, plans=leading * plans)
        return Forecast(work, null_space=not workspace.has_null_space(task.accuracy_of_null_space))

    def fraction_left(self) -> float:
        """A polynomial's error can stand still and then plunge, so only its plan can tell."""
        if not (self.steps and isinstance(self._plan, LejaPlan)):
            return 1
        forecast = polynomial_steps(self._plan.series.family, self.task.tolerance, self.workspace.region)
        # What another attempt has found of the spectrum may be news to the plan.
        planned = max(self._plan.steps_planned, forecast * (self.workspace.slowest < self._plan.low))
        return max(planned - self.steps, 0) / forecast

    def _new_plan(self, family: FractionalFamily, tolerance: Array) -> Plan:
        return LejaPlan(family, self.workspace.region)


class RationalRoute(SeriesRoute):
    """With solves. It reaches any mode, however slow."""

    most_steps, resolves_all_modes = 3000, True

    def __str__(self) -> str:
        return f"rational series, {self.context}"

    @classmethod
    def forecast(cls, workspace: Workspace, task: Task, starts: int) -> Forecast | None:
        if not isinstance(task.family, FractionalFamily):
            return None
        steps, bits, span = rational_steps(task.family, task.tolerance, workspace.region)
        solves, products = _SOLVES_PER_KRYLOV_STEP * steps, _PRODUCTS_PER_KRYLOV_STEP * steps
        passes, leading = passes_for(starts), starts / task.count
        work = Work(products * passes, terms=leading * (solves + products), plans=leading * _PLANS)
        unknown = not workspace.has_null_space(task.accuracy_of_null_space)
        return Forecast(work, solves, passes, bits, _SPAN_OVER_KRYLOV * span, unknown)

    def _new_plan(self, family: FractionalFamily, tolerance: Array) -> Plan:
        return GreedyPlan(family, tolerance, self.workspace.region, self.context.costs)
