"""Shows that a diffusion at alpha = 1 has reached its limit, where a series would take thousands of steps.

That is so on long one-way paths and rings, whose slow modes hardly decay beside how fast they turn.
docs/methods/uniformization.md derives both bounds.
"""

import math

import numpy as np

from fracpipe.families.limit import FEW_ROUNDINGS, limit_error
from fracpipe.families.models import Diffusion
from fracpipe.linalg.arrays import Array
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.nullspace import NullSpace
from fracpipe.linalg.pseudoinverse import Pseudoinverse
from fracpipe.linalg.shifted import ShiftedSolver, solution
from fracpipe.linalg.work import Work, passes_for
from fracpipe.routes import auxiliary_solves
from fracpipe.routes.costs import Forecast
from fracpipe.routes.interface import Answer, SolveContext, Starts, Task, columns
from fracpipe.routes.workspace import Workspace

_LEAST_DEPTH = 100  # On a shallower graph the series are quick at any time.
# No bound can reach 1e-10 before so many times the depth, or, if mass circulates, its square times that.
_CROSSINGS_TO_ABSORB, _SQUARES_TO_MIX = 20, 0.1
# The shift, over sqrt(d / t). A smaller one damps more in each solve, but the gain then grows faster.
_SHIFT, _MOST_SOLVES = 5, 80
_SQUARES_OF_THE_WAIT = 400  # After so many times the squared wait for a grounded node, all has surely mixed.
_TOLERANCE_OF_A_SOLVE = 1e-14


def settled(workspace: Workspace, task: Task, starts: Starts, sizes: Array) -> Answer | None:
    """The limit, with a bound on how far each case is from it. None if no case can be near."""
    family, laplacian = task.family, workspace.laplacian
    if laplacian.reversible or laplacian.n < _LEAST_DEPTH or not isinstance(family, Diffusion):
        return None
    if task.expand or task.max_steps or task.method != "auto":
        return None
    times = np.where(family.alpha * family.beta == 1, family.rate, 0)
    if times.max() < _CROSSINGS_TO_ABSORB * _LEAST_DEPTH:
        return None
    depth = _depth(laplacian)
    absorbing = bool(laplacian.is_sink.sum() == laplacian.closed.sum())
    earliest = _CROSSINGS_TO_ABSORB * depth if absorbing else _SQUARES_TO_MIX * depth**2
    if depth < _LEAST_DEPTH or times.max() < earliest:
        return None
    null = auxiliary_solves.null_space(workspace, task.accuracy_of_null_space)
    b = columns(starts)
    limit = null.limit(b)
    gain = family.gain()
    error = np.outer(limit_error(family, null, task.negligible.min(), gain), sizes)
    error += gain[:, None] * null.projection_error(limit)
    room = task.allowed(sizes) - error

    def distances(context: SolveContext) -> tuple[Array, bool]:
        wait = Pseudoinverse(null, context.solver).gain / 2
        if absorbing:
            return np.outer(_after_absorption(times / wait), sizes), True
        # The distance never rises, and a later time would only take a shift that rounding swamps.
        bounded = np.minimum(times, _SQUARES_OF_THE_WAIT * wait * wait)
        found = np.full(room.shape, math.inf)
        # A shift suits a range of times, so the latest that is still open chooses the next.
        for case in np.argsort(-times):
            if times[case] >= earliest and not (found[case] <= room[case]).all():
                found = np.fmin(
                    found, _after_mixing(null, context.solver, b - limit, bounded, case, room[case])
                )
                if not (found[case] <= room[case]).all():
                    break
        return found, True

    solves = Forecast(
        Work(), 1 if absorbing else _MOST_SOLVES / 4, passes_for(b.shape[1]), np.finfo(float).nmant
    )
    error += auxiliary_solves.with_cheapest_solver(workspace, solves, distances)
    return Answer(np.repeat(limit[None], len(family), axis=0), error, 0, "the limit")


def _depth(laplacian: Laplacian) -> int:
    """The edges to cross, from the busiest node or to a closed component."""
    closed = np.flatnonzero(laplacian.closed[laplacian.strong])
    return int(max(laplacian.tree_levels.max(), laplacian.levels(closed, upstream=True).max()))


def _after_absorption(waits: Array) -> Array:
    """Twice the chance of not being at a sink yet, after so many times the longest mean wait for that."""
    waits = np.maximum(waits, 1)
    return 2 * np.exp(1 + np.log(waits) - waits)


def _after_mixing(
    null: NullSpace, solver: ShiftedSolver, v: Array, times: Array, case: int, room: Array
) -> Array:
    """A bound on the norm of exp(-t M) v, by time and column, with the shift that suits one `case`."""
    laplacian = null.laplacian
    shift = _SHIFT * math.sqrt(laplacian.radius / times[case])
    solve, ratios = solver.prepare(shift), laplacian.radius / shift**2 / times
    of_residuals = np.zeros((len(times), v.shape[1]))
    best = of_residuals + laplacian.norm(v)
    for count in range(_MOST_SOLVES):
        x = shift * solution(solve, v, _TOLERANCE_OF_A_SOLVE)
        x -= null.conserved(x)
        residual = laplacian.norm(v - x - laplacian.multiply(x.T).T / shift) + FEW_ROUNDINGS * laplacian.norm(
            v
        )
        of_residuals += np.outer(_gain(count, ratios), residual)
        v = x
        bound = of_residuals + np.outer(_gain(count + 1, ratios), laplacian.norm(v))
        is_falling = (bound[case] < best[case]).any()
        best = np.fmin(best, bound)
        if not is_falling or (best[case] <= room).all():
            break
    return best


def _gain(count: int, ratios: Array) -> Array:
    """A bound on the norm of exp(-t M) (I + M / shift)^count, for each ratio d / (shift^2 t)."""
    squares = [float(math.comb(count, j) ** 2 * math.factorial(j)) for j in range(count + 1)]
    return np.sqrt(np.polyval(squares[::-1], ratios))
