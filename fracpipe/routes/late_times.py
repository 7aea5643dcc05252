"""Shows that a diffusion at alpha = 1 has reached its limit, where a series would take thousands of steps.

That is so on long one-way paths and rings, whose slow modes turn much faster than they decay. A few solves
bound the distance from the limit, and if that is within the tolerance, the limit is the answer.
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

# These numbers only decide when the bounds are tried, and how sharp they are. They hold for any values.
# On a graph that is fewer edges deep than this, the series are quick at any time.
_LEAST_DEPTH = 100
# Neither bound can reach 1e-10 before the time 20 depth, if all mass ends at sinks, or 0.1 depth^2 otherwise.
_EARLIEST_OVER_DEPTH = 20
_EARLIEST_OVER_SQUARED_DEPTH = 0.1
# The shift, over sqrt(d / t). A smaller one damps more in each solve, but the gain then grows faster.
_SHIFT_FACTOR = 5
_MOST_SOLVES = 80
_TYPICAL_SOLVES = 20
# After this many times the square of the longest mean hitting time, all has surely mixed.
_MIXED_OVER_SQUARED_HITTING_TIME = 400
# Residuals enter the bound with a large gain, so the solves go on to near rounding.
_TOLERANCE_OF_A_SOLVE = 1e-14


def limit_as_answer(workspace: Workspace, task: Task, starts: Starts, sizes: Array) -> Answer | None:
    """The limit, with a bound on how far each case is from it. None if no case can be near."""
    laplacian = workspace.laplacian
    family = task.family
    if laplacian.reversible or laplacian.n < _LEAST_DEPTH or not isinstance(family, Diffusion):
        return None
    if task.expand or task.max_steps or task.method != "auto":
        return None
    # The bounds are for ordinary diffusion. Other cases get the time 0, at which they show nothing.
    times = np.where(family.alpha * family.beta == 1, family.rate, 0)
    if times.max() < _EARLIEST_OVER_DEPTH * _LEAST_DEPTH:  # This saves the search for the depth.
        return None
    absorbing = bool(laplacian.is_sink.sum() == laplacian.closed.sum())
    earliest = _earliest_time(laplacian, absorbing=absorbing)
    if times.max() < earliest:
        return None

    null = auxiliary_solves.null_space(workspace, task.accuracy_of_null_space)
    b = columns(starts)
    limit = null.limit(b)
    gain = family.gain()
    error = np.outer(limit_error(family, null, task.negligible.min(), gain), sizes)
    error += gain[:, None] * null.projection_error(limit)
    room = task.allowed(sizes) - error

    def distances(context: SolveContext) -> tuple[Array, bool]:
        hitting_time = Pseudoinverse(null, context.solver).gain / 2
        if absorbing:
            return np.outer(_after_absorption(times / hitting_time), sizes), True
        # The distance never rises, and a later time would only take a shift that rounding swamps.
        capped = np.minimum(times, _MIXED_OVER_SQUARED_HITTING_TIME * hitting_time * hitting_time)
        late_cases = [case for case in np.argsort(-times) if times[case] >= earliest]
        return _after_mixing(null, context.solver, b - limit, capped, late_cases, room), True

    expected = Forecast(
        Work(),
        solves=1 if absorbing else _TYPICAL_SOLVES,
        passes=passes_for(b.shape[1]),
        bits=np.finfo(float).nmant,
    )
    error += auxiliary_solves.with_cheapest_solver(workspace, expected, distances)
    return Answer(np.repeat(limit[None], len(family), axis=0), error, 0, "the limit")


def _earliest_time(laplacian: Laplacian, *, absorbing: bool) -> float:
    """The time from which the bounds are worth trying. It is infinite on a shallow graph."""
    closed = np.flatnonzero(laplacian.closed[laplacian.strong])
    from_the_busiest_node = laplacian.tree_levels.max()
    to_a_closed_component = laplacian.levels(closed, upstream=True).max()
    depth = int(max(from_the_busiest_node, to_a_closed_component))
    if depth < _LEAST_DEPTH:
        return math.inf
    if absorbing:
        return _EARLIEST_OVER_DEPTH * depth
    return _EARLIEST_OVER_SQUARED_DEPTH * depth**2


def _after_absorption(times: Array) -> Array:
    """Chernoff's bound on twice the chance of not being at a sink yet.

    The times are in units of the longest mean time to reach one.
    """
    times = np.maximum(times, 1)
    return 2 * np.exp(1 + np.log(times) - times)


def _after_mixing(
    null: NullSpace, solver: ShiftedSolver, v: Array, times: Array, late_cases: list[int], room: Array
) -> Array:
    """A bound on the norm of exp(-t M) v, by time and column. It aims at the `room` of the `late_cases`.

    Those come latest first. A shift suits a range of times, so the latest open case chooses the next.
    """
    bound = np.full(room.shape, math.inf)
    for case in late_cases:
        if (bound[case] <= room[case]).all():
            continue
        bound = np.fmin(bound, _with_one_shift(null, solver, v, times, case, room[case]))
        if not (bound[case] <= room[case]).all():
            break  # Earlier times are further still from the limit.
    return bound


def _with_one_shift(
    null: NullSpace, solver: ShiftedSolver, v: Array, times: Array, case: int, room: Array
) -> Array:
    """The same bound, with the shift s that suits one case.

    Each solve multiplies v by (I + M / s)^-1, which makes it smaller. `_gain` bounds what undoes that.
    """
    laplacian = null.laplacian
    shift = _SHIFT_FACTOR * math.sqrt(laplacian.radius / times[case])
    solve = solver.prepare(shift)
    ratios = laplacian.radius / shift**2 / times
    from_residuals = np.zeros((len(times), v.shape[1]))
    best = from_residuals + laplacian.norm(v)
    for solves in range(_MOST_SOLVES):
        x = shift * solution(solve, v, _TOLERANCE_OF_A_SOLVE)
        x -= null.conserved(x)
        residual = v - x - laplacian.multiply(x.T).T / shift
        residual_norm = laplacian.norm(residual) + FEW_ROUNDINGS * laplacian.norm(v)
        from_residuals += np.outer(_gain(solves, ratios), residual_norm)
        v = x
        bound = from_residuals + np.outer(_gain(solves + 1, ratios), laplacian.norm(v))
        is_falling = (bound[case] < best[case]).any()
        best = np.fmin(best, bound)
        if not is_falling or (best[case] <= room).all():
            break
    return best


def _gain(power: int, ratios: Array) -> Array:
    """A bound on the norm of exp(-t M) (I + M / s)^power, for each ratio d / (s^2 t)."""
    coefficients = [float(math.comb(power, j) ** 2 * math.factorial(j)) for j in range(power + 1)]
    return np.sqrt(np.polyval(coefficients[::-1], ratios))
