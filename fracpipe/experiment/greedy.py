"""The poles of `auto`: those that the Krylov route would choose, given the graph's inner solver."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from fracpipe.experiment.inner_solver import SOLVE_TOLERANCE, InnerSolver
from fracpipe.families.models import Diffusion
from fracpipe.krylov.approximation import Approximation
from fracpipe.krylov.poles import greedy_poles
from fracpipe.routes import costs
from fracpipe.routes.interface import Task
from fracpipe.routes.krylov import KrylovRoute
from fracpipe.routes.workspace import Workspace
from fracpipe.series.plan import StepCosts

_STEPS_PER_PLAN = 4


def greedy_shifts(
    workspace: Workspace, solver: InnerSolver, guide: Approximation, family: Diffusion
) -> Iterator[float]:
    """Each few of them follow the error bound of `guide`, which must take a step for each."""
    step_costs = _step_costs(workspace, family)
    region = workspace.region
    while True:
        bound = guide.estimate(family).bound
        shifts = greedy_poles(
            bound.distance,
            bound.demand[0],
            top=region.high,
            spacing=step_costs.spacing,
            radius=region.radius,
            new_pole=step_costs.new_pole,
            factored=solver.ready_shifts,
        )
        yield from islice(shifts, _STEPS_PER_PLAN)


def _step_costs(workspace: Workspace, family: Diffusion) -> StepCosts:
    """To an iteration all poles cost alike. With factors, fewer poles that return may be the cheaper."""
    if not workspace.direct:
        return costs.NO_SOLVES
    laplacian = workspace.laplacian
    unit_costs = costs.unit_costs(laplacian.n, laplacian.entries, 1)
    forecast = KrylovRoute.forecast(workspace, Task(family, np.array([SOLVE_TOLERANCE])), 1)
    estimate = costs.by_factors(forecast, unit_costs, workspace.direct.elimination.fill)
    return costs.step_costs(forecast, estimate, unit_costs, 1)
