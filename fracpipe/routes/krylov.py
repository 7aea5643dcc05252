"""The rational Krylov route, which is the paper's method: an orthonormal basis for each start.

It runs the named methods, and takes any function on any graph.
docs/methods/krylov.md derives its bound.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from fracpipe.families.family import Family, FractionalFamily
from fracpipe.krylov.approximation import Approximation
from fracpipe.krylov.arnoldi import Arnoldi
from fracpipe.krylov.monitor import ConvergenceMonitor
from fracpipe.krylov.poles import DISTINCT_POLES, POLE_RULES, PoleContext, greedy_poles
from fracpipe.linalg.arrays import Array
from fracpipe.linalg.nullspace import NullSpace
from fracpipe.linalg.shifted import DirectSolver
from fracpipe.linalg.stopping import Stop
from fracpipe.linalg.work import Work, count
from fracpipe.routes import costs
from fracpipe.routes.forecasts import rational_steps
from fracpipe.routes.interface import Answer, Expansion, Route, Run, SolveContext, Task, columns
from fracpipe.routes.resources import basis_vectors_that_fit
from fracpipe.routes.workspace import Workspace
from fracpipe.series.region import Region

# The limit on a basis if the user sets none. Each check of the bound decomposes a matrix of this order.
_MOST_STEPS = 600
# `ConvergenceMonitor` spaces its checks about this far apart in a typical run.
_STEPS_PER_CHECK = 5


class KrylovRoute(Route):
    starts_per_run = 1
    resolves_all_modes = True

    @classmethod
    def forecast(cls, workspace: Workspace, task: Task, starts: int) -> costs.Forecast:
        steps, bits, pole_range = rational_steps(task.family, task.tolerance, workspace.region)
        work = Work(
            products=2 * steps,
            basis_vectors=steps,
            projections=steps**2 / 2,
            plans=steps / _STEPS_PER_CHECK,
        )
        null_space = not workspace.has_null_space(task.accuracy_of_null_space)
        forecast = costs.Forecast(work, solves=steps, bits=bits, null_space=null_space)
        if task.method == "auto":
            return forecast._replace(pole_range=pole_range)
        return forecast._replace(fixed_poles=DISTINCT_POLES.get(task.method, steps))

    def run(self) -> Run:
        task = self.task
        start = columns(self.starts)[:, 0]
        begin = partial(Approximation, u0=start, negligible=task.negligible)
        approximation = yield from self.with_null_space(begin)
        arnoldi = approximation.arnoldi
        # Each thread may be holding a basis of its own.
        max_steps = task.max_steps or basis_vectors_that_fit(len(start) * self.workspace.threads, _MOST_STEPS)
        monitor = ConvergenceMonitor(approximation, task.family, self.allowed[:, 0], max_steps=max_steps)
        shifts = self._named_shifts(arnoldi.problem.null)
        while (stop := monitor.check()) is None:
            decomposition = costs.of_decomposition(arnoldi.dimension, symmetric=arnoldi.problem.symmetric)
            count(plans=1, dense_operations=decomposition)
            if task.method == "auto":
                distance = monitor.latest.bound.distance
                shifts = adaptive_shifts(self.context, self.workspace.region, distance, monitor.demand())
            yield from self._steps_to_next_check(arnoldi, monitor, shifts)
        yield self._answer(approximation, monitor, stop)

    def _steps_to_next_check(
        self, arnoldi: Arnoldi, monitor: ConvergenceMonitor, shifts: Iterator[float]
    ) -> Run:
        was_factoring = self.context.factoring
        for shift in islice(shifts, monitor.steps_to_next_check()):
            solver = self.context.solver
            solve = solver.prepare(shift) if shift < math.inf else None
            arnoldi.step(shift, solve, monitor.solve_tolerance())
            self.steps = arnoldi.dimension
            self.error_ratio = monitor.error_ratio_by_now()
            # A solve that was cut short has still given a vector, since the bound assumes nothing of it.
            yield Stop.BUDGET if solver.cut_short else None
            # Poles that were chosen for one kind of solver do not suit the other.
            if arnoldi.invariant or self.context.factoring != was_factoring:
                return

    def _answer(self, approximation: Approximation, monitor: ConvergenceMonitor, stop: Stop) -> Answer:
        """From the step with the least bound, which need not be the last."""
        arnoldi = approximation.arnoldi
        own_family = self.task.family

        def weigh(family: Family) -> tuple[Array, Array]:
            best = monitor.best
            if family is not own_family:
                best = approximation.certify(family, best)
            if not best.small:
                return np.zeros((len(family), 0)), best.bound.total
            return best.small.evaluate(family), best.bound.total

        expansion = Expansion(arnoldi.problem.limit, arnoldi.vectors[: monitor.best.dimension], weigh)
        values, error = expansion(own_family)
        answer = Answer(values[..., None], error[:, None], arnoldi.dimension, f"Krylov, {self.context}", stop)
        if self.task.expand:
            answer.expansion = expansion
        return answer

    def _named_shifts(self, null: NullSpace) -> Iterator[float]:
        """The shifts of the task's named method. As a generator, it does nothing until one is asked for."""
        family = self.task.family
        assert isinstance(family, FractionalFamily)
        scale = self.workspace.laplacian.scale
        alpha = float(family.alpha[0])
        t = float(family.rate[0]) / scale**alpha
        interval = partial(self.workspace.interval, null, self.context.solver)
        yield from POLE_RULES[self.task.method](PoleContext(interval, alpha, t, scale))


def adaptive_shifts(context: SolveContext, region: Region, distance: Array, demand: Array) -> Iterator[float]:
    """The shifts that lower a bound most for their cost.

    `demand` is the part of the bound that arises at each `distance` from 0 on its contour. With factors,
    a shift that has been factored is cheaper than a new one.
    """
    solver = context.solver
    factored = solver.factors if isinstance(solver, DirectSolver) else {}
    return greedy_poles(
        distance,
        demand,
        top=region.high,
        spacing=context.costs.spacing,
        radius=region.radius,
        new_pole=context.costs.new_pole,
        factored=factored,
    )
