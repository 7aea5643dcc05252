"""From a valley to its bottom, by the method of Levenberg and Marquardt, for many points side by side.

SciPy's `least_squares` takes one problem at a time, and its overhead alone is more than a source may cost.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fracpipe.linalg.arrays import TINY, Array
from fracpipe.solver.fitting.data import Data
from fracpipe.solver.fitting.diffusions import Diffusions, OneStart
from fracpipe.solver.fitting.scan import Compressed

# Of the finite differences. Alpha's goes down, since it may be 1.
STEPS = np.array([-1e-5, 1e-5, 1e-5])
_NEIGHBOURS = np.vstack([np.zeros(3), np.diag(STEPS)[:2]])
_MOST_STEPS, _MOST_REWEIGHTINGS = 40, 8
# A fall by this fraction of the sum of squares moves alpha by sqrt(fraction * observations) standard errors.
_LEAST_FALL, _LEAST_FALL_IN_DEVIANCE, _LEAST_MOVE = 1e-8, 1e-6, 1e-9
_FIRST_DAMPING, _LEAST_DAMPING, _DAMPING_FACTOR = 1e-4, 1e-10, 8
FLAT = 1e-10
"""Values that vary by less than this fraction of their squares count as constant."""
_LONGEST_MOVE = np.array([0.25, 2, 4])  # The linear model is trusted for a few cells of the scan.


@dataclass(frozen=True)
class Problem:
    """Least squares in some coordinates. `diffuse` gives a row of them for each point and start.

    `time_fractions` has the time of each coordinate, as a fraction of the last. Any `weights` are by start.
    """

    diffuse: Callable[[Array, Array], Array]
    time_fractions: Array
    constant: Array
    values: Array
    data: Data
    weights: Array | None = None

    @classmethod
    def on_nodes(cls, diffusions: Diffusions, data: Data) -> Self:
        seen = slice(None) if data.seen.all() else data.seen.ravel()

        def diffuse(points: Array, starts: Array) -> Array:
            return diffusions.at(points, starts).reshape(len(points), -1)[:, seen]

        return cls(diffuse, data.time_fractions[data.snapshot], np.ones(len(data.values)), data.values, data)

    @classmethod
    def compressed(cls, start: OneStart, groups: list[Compressed], data: Data) -> Self:
        def diffuse(points: Array, _: Array) -> Array:
            coefficients = start.coefficients(points)
            parts = (np.tensordot(coefficients[:, one.snapshots], one.terms[0], 1) for one in groups)
            return np.hstack([part.reshape(len(points), -1) for part in parts])

        return cls(
            diffuse,
            np.concatenate([data.time_fractions[one.snapshots].repeat(one.constant.size) for one in groups]),
            np.concatenate([np.tile(one.constant[0], len(one.snapshots)) for one in groups]),
            np.concatenate([one.data.ravel() for one in groups]),
            data,
        )

    def nearby(self, points: Array, starts: Array) -> Array:
        """exp(growth t) u(rate t) at each point, and then after each of the `STEPS` that is fitted."""
        around = (_NEIGHBOURS[:, None] + points).reshape(-1, 3)
        shapes = self.diffuse(around, np.tile(starts, 3)).reshape(3, len(points), -1)
        if not self.data.growth:
            return shapes
        shapes *= np.exp(points[:, 2:] * self.time_fractions)
        return np.concatenate([shapes, shapes[:1] * np.exp(STEPS[2] * self.time_fractions)])

    def project(self, shapes: Array, starts: Array) -> tuple[Array, Array, Array]:
        """The weighted residuals at the best scale and offset, and those two. No scale is below 0."""
        constant, values = self.constant, self.values
        if self.weights is not None:
            shapes, constant, values = (x * self.weights[starts] for x in (shapes, constant, values))
        squares = _dot(shapes, shapes)
        if not self.data.offset:
            scales = np.maximum(_dot(shapes, values), 0) / (squares + TINY)
            return scales[..., None] * shapes - values, scales, np.zeros(scales.shape)
        mean, level = (_dot(x, constant) / _dot(constant, constant) for x in (shapes, values))
        shapes, values = shapes - mean[..., None] * constant, values - level[..., None] * constant
        own = _dot(shapes, shapes)
        scales = np.where(own > FLAT * squares, np.maximum(_dot(shapes, values), 0) / own, 0)
        return scales[..., None] * shapes - values, scales, level - scales * mean

    def means(self, points: Array, starts: Array) -> Array:
        shapes = self.diffuse(points, starts) * np.exp(points[:, 2:] * self.time_fractions)
        _, scales, offsets = self.project(shapes, starts)
        return scales[:, None] * shapes + offsets[:, None] * self.constant


def descend(problem: Problem, points: Array, starts: Array, bounds: Array) -> Array:
    """For each start in order, the lowest bottom of its points' valleys."""
    points = np.clip(points, *bounds)
    squares, gradients, curvatures = _linearized(problem, points, starts)
    damping, active, size = np.full(len(points), _FIRST_DAMPING), np.arange(len(points)), gradients.shape[1]
    for _ in range(_MOST_STEPS):
        here, gradient, curvature = points[active], gradients[active], curvatures[active]
        # A parameter stays at its bound while the slope leads outward.
        free = np.where(gradient > 0, here[:, :size] > bounds[0, :size], here[:, :size] < bounds[1, :size])
        system = curvature * free[:, None] * free[..., None]
        diagonal = np.einsum("pii->pi", system)
        diagonal += damping[active, None] * diagonal + (diagonal <= TINY)
        move = -np.linalg.solve(system, (gradient * free)[..., None])[..., 0]
        expected = -_dot(move, gradient)
        move /= np.maximum(abs(move) / _LONGEST_MOVE[:size], 1).max(axis=1, keepdims=True)
        here[:, :size] += move
        trial = np.clip(here, *bounds)
        found = _linearized(problem, trial, starts[active])
        fell = found[0] < squares[active]
        for kept, new in zip((points, squares, gradients, curvatures), (trial, *found), strict=True):
            kept[active[fell]] = new[fell]
        damping[active] *= np.where(fell, 1 / _DAMPING_FACTOR, _DAMPING_FACTOR**2)
        damping = np.maximum(damping, _LEAST_DAMPING)
        active = active[(expected > _LEAST_FALL * squares[active]) & (abs(move).max(axis=1) > _LEAST_MOVE)]
        if not len(active):
            break
    order = np.lexsort((squares, starts))
    return points[order[np.unique(starts[order], return_index=True)[1]]]


def reweigh(problem: Problem, points: Array, bounds: Array) -> tuple[Problem, Array]:
    """Iteratively reweighted least squares from a point for each start, while that lowers the deviance."""
    data, active, points = problem.data, np.arange(len(points)), points.copy()
    if problem.weights is None:
        return problem, points
    weights, means = problem.weights.copy(), problem.means(points, active)
    deviance = data.deviance(means)
    for _ in range(_MOST_REWEIGHTINGS):
        again = replace(problem, weights=data.weights(means))
        moved = descend(again, points[active], active, bounds)
        new_means = again.means(moved, active)
        fall = deviance[active] - data.deviance(new_means)
        fell, kept = fall > 0, active[fall > 0]
        points[kept], weights[kept] = moved[fell], data.weights(means[kept])
        means[kept], deviance[kept] = new_means[fell], deviance[kept] - fall[fell]
        if not len(active := active[fall > _LEAST_FALL_IN_DEVIANCE * deviance[active]]):
            break
    return replace(problem, weights=weights), points


def _linearized(problem: Problem, points: Array, starts: Array) -> tuple[Array, Array, Array]:
    """The sum of squares, and half of its gradient and of its Gauss-Newton Hessian."""
    residuals = problem.project(problem.nearby(points, starts), starts)[0]
    residuals[1:] -= residuals[0]
    units = np.r_[1, STEPS[: len(residuals) - 1]]
    products = residuals.transpose(1, 0, 2) @ residuals.transpose(1, 2, 0) / np.outer(units, units)
    lost = ~np.isfinite(products).all(axis=(1, 2))
    products[lost] = 0
    return np.where(lost, np.inf, products[:, 0, 0]), products[:, 0, 1:], products[:, 1:, 1:]


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("...i,...i->...", first, second)
