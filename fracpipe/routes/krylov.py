"""The rational Krylov route: a basis for each start. It runs the named methods, and takes any f."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from fracpipe.families.family import Family, FractionalFamily
from fracpipe.krylov.approximation import Approximation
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

_MOST_STEPS = 600
_STEPS_PER_CHECK = 5  # as `ConvergenceMonitor` spaces them in a typical run


class KrylovRoute(Route):
    width, resolves_all_modes = 1, True

    @classmethod
    def forecast(cls, workspace: Workspace, task: Task, starts: int) -> costs.Forecast:
        steps, bits, span = rational_steps(task.family, task.tolerance, workspace.region)
        work = Work(2 * steps, basis_vectors=steps, projections=steps**2 / 2, plans=steps / _STEPS_PER_CHECK)
        unknown = not workspace.has_null_space(task.accuracy_of_null_space)
        if task.method == "auto":
            return costs.Forecast(work, steps, 1, bits, span, unknown)
        return costs.Forecast(work, steps, 1, bits, 0, unknown, DISTINCT_POLES.get(task.method, steps))

    def run(self) -> Run:
        task, workspace, start = self.task, self.workspace, columns(self.starts)[:, 0]
        approximation = yield from self.with_null_space(
            partial(Approximation, u0=start, negligible=task.negligible)
        )
        arnoldi, named = approximation.arnoldi, self._named_shifts(approximation.arnoldi.problem.null)
        most = task.max_steps or basis_vectors_that_fit(len(start) * workspace.threads, _MOST_STEPS)
        monitor = ConvergenceMonitor(approximation, task.family, self.allowed[:, 0], max_steps=most)
        while not (stop := monitor.check()):
            decomposition = costs.of_decomposition(arnoldi.dimension, symmetric=arnoldi.problem.symmetric)
            count(plans=1, dense_operations=decomposition)
            factoring, shifts = self.context.factoring, named
            if task.method == "auto":
                shifts = adaptive_shifts(
                    self.context, workspace.region, monitor.latest.bound.distance, monitor.demand()
                )
            for shift in islice(shifts, monitor.steps_to_next_check()):
                solver = self.context.solver
                arnoldi.step(
                    shift, solver.prepare(shift) if shift < math.inf else None, monitor.solve_tolerance()
                )
                self.steps, self.error_ratio = arnoldi.dimension, monitor.error_ratio_by_now()
                # A solve that was cut short has still given a vector, since the bound assumes nothing of it.
                yield Stop.BUDGET if solver.cut_short else None
                if arnoldi.invariant or factoring != self.context.factoring:
                    break

        def weigh(family: Family) -> tuple[Array, Array]:
            seen = monitor.best if family is task.family else approximation.certify(family, monitor.best)
            return seen.small.evaluate(family) if seen.small else np.zeros((len(family), 0)), seen.bound.total

        expansion = Expansion(arnoldi.problem.limit, arnoldi.vectors[: monitor.best.dimension], weigh)
        (values, error), kept = expansion(task.family), expansion if task.expand else None
        yield Answer(
            values[..., None], error[:, None], arnoldi.dimension, f"Krylov, {self.context}", stop, kept
        )

    def _named_shifts(self, null: NullSpace) -> Iterator[float]:
        family, scale = self.task.family, self.workspace.laplacian.scale
        assert isinstance(family, FractionalFamily)
        alpha, interval = float(family.alpha[0]), partial(self.workspace.interval, null, self.context.solver)
        context = PoleContext(interval, alpha, float(family.rate[0]) / scale**alpha, scale)
        yield from POLE_RULES[self.task.method](context)


def adaptive_shifts(context: SolveContext, region: Region, distance: Array, demand: Array) -> Iterator[float]:
    """The shifts that serve a bound's demand best, at these prices."""
    solver = context.solver
    factored = solver.factors if isinstance(solver, DirectSolver) else {}

    def cost(shift: float) -> float:
        return 1.0 if shift == math.inf or shift in factored else context.costs.new_pole

    return greedy_poles(
        distance, demand, top=region.high, spacing=context.costs.spacing, cost=cost, radius=region.radius
    )
