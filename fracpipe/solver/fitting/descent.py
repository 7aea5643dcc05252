"""From a valley to its bottom, by the method of Levenberg and Marquardt, for many points side by side.

SciPy's `least_squares` takes one problem at a time, and its overhead alone is more than a source may cost.
"""

from dataclasses import replace

import numpy as np

from fracpipe.linalg.arrays import TINY, Array
from fracpipe.solver.fitting.problem import Problem, dot

_MOST_STEPS, _MOST_REWEIGHTINGS = 40, 8
# A fall by this fraction of the sum of squares moves alpha by sqrt(fraction * observations) standard errors.
_LEAST_FALL, _LEAST_FALL_IN_DEVIANCE, _LEAST_MOVE = 1e-8, 1e-6, 1e-9
_FIRST_DAMPING, _LEAST_DAMPING, _DAMPING_FACTOR = 1e-4, 1e-10, 8
_LONGEST_MOVE = np.array([0.25, 2, 4])  # The linear model is trusted for a few cells of the scan.


def descend(
    problem: Problem,
    points: Array,
    fits: Array,
    bounds: Array,
    *,
    hold_alpha: bool = False,
    least_fall: float = _LEAST_FALL,
    most_steps: int = _MOST_STEPS,
) -> tuple[Array, Array]:
    """The bottom of each point's valley, and the problem's `linearized` there."""
    points = np.clip(points, *bounds)
    products = problem.linearized(points, fits)
    size = products.shape[1] - 1
    damping = np.full(len(points), _FIRST_DAMPING)
    active = np.arange(len(points))
    for _ in range(most_steps):
        here = points[active]
        squares, gradient = products[active, 0, 0], products[active, 0, 1:]
        # A parameter stays at its bound while the slope leads outward.
        free = np.where(gradient > 0, here[:, :size] > bounds[0, :size], here[:, :size] < bounds[1, :size])
        free[:, 0] &= not hold_alpha
        system = products[active, 1:, 1:] * free[:, None] * free[..., None]
        diagonal = np.einsum("pii->pi", system)
        diagonal += damping[active, None] * diagonal + (diagonal <= TINY)
        move = -np.linalg.solve(system, (gradient * free)[..., None])[..., 0]
        goes_on = (-dot(move, gradient) > least_fall * squares) & (abs(move).max(axis=1) > _LEAST_MOVE)
        active, here, move, squares = active[goes_on], here[goes_on], move[goes_on], squares[goes_on]
        if not len(active):
            break
        here[:, :size] += move / np.maximum(abs(move) / _LONGEST_MOVE[:size], 1).max(axis=1, keepdims=True)
        trial = np.clip(here, *bounds)
        found = problem.linearized(trial, fits[active])
        fell = found[:, 0, 0] < squares
        points[active[fell]] = trial[fell]
        products[active[fell]] = found[fell]
        damping[active] *= np.where(fell, 1 / _DAMPING_FACTOR, _DAMPING_FACTOR**2)
        damping = np.maximum(damping, _LEAST_DAMPING)
        # On a plateau the linear model keeps promising what no step delivers.
        active = active[~(abs(found[:, 0, 0] - squares) <= least_fall * squares)]
    return points, products


def lowest_bottoms(problem: Problem, points: Array, fits: Array, bounds: Array) -> Array:
    """For each fit in order, the lowest bottom of its points' valleys."""
    points, products = descend(problem, points, fits, bounds)
    order = np.lexsort((products[:, 0, 0], fits))
    return points[order[np.unique(fits[order], return_index=True)[1]]]


def reweigh(problem: Problem, points: Array, bounds: Array) -> tuple[Problem, Array]:
    """Iteratively reweighted least squares from a point for each fit, while that lowers the deviance."""
    if problem.weights is None:
        return problem, points
    data = problem.data
    active = np.arange(len(points))
    points, weights = points.copy(), problem.weights.copy()
    means = problem.means(points, active)
    deviance = data.deviance(means)
    for _ in range(_MOST_REWEIGHTINGS):
        again = replace(problem, weights=data.weights(means))
        moved = descend(again, points[active], active, bounds)[0]
        new_means = again.means(moved, active)
        fall = deviance[active] - data.take(active).deviance(new_means)
        fell = fall > 0
        kept = active[fell]
        weights[kept] = data.weights(means)[kept]
        points[kept] = moved[fell]
        means[kept] = new_means[fell]
        deviance[kept] -= fall[fell]
        active = active[fall > _LEAST_FALL_IN_DEVIANCE * deviance[active]]
        if not len(active):
            break
    return replace(problem, weights=weights), points
