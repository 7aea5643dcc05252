"""The least-squares problems of a batch of fits, with the scale and the offset projected out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from fracpipe.linalg.arrays import TINY, Array
from fracpipe.solver.fitting.data import Data
from fracpipe.solver.fitting.diffusions import Diffusions, OneStart
from fracpipe.solver.fitting.scan import Compressed

# Of the finite differences. Alpha's goes down, since it may be 1.
STEPS = np.array([-1e-5, 1e-5, 1e-5])
_NEIGHBOURS = np.vstack([np.zeros(3), np.diag(STEPS)[:2]])
_UNITS = np.r_[1, STEPS]
FLAT = 1e-10
"""Values that vary by less than this fraction of their squares count as constant."""


@dataclass(frozen=True)
class Problem:
    """Least squares in some coordinates. `diffuse` gives a row of them for each point and its fit.

    `time_fractions` has the time of each coordinate, as a fraction of the last. `constant`, `values` and any
    `weights` have a row for each fit.
    """

    diffuse: Callable[[Array, Array], Array]
    time_fractions: Array
    constant: Array
    values: Array
    data: Data
    weights: Array | None = None

    @classmethod
    def on_nodes(cls, diffusions: Diffusions, data: Data, weights: Array) -> Self:
        seen = slice(None) if data.seen.all() else data.seen.ravel()

        def diffuse(points: Array, fits: Array) -> Array:
            return diffusions.at(points, fits, data).reshape(len(points), -1)[:, seen]

        fractions, constant = data.time_fractions[data.snapshot], np.ones(data.values.shape)
        return cls(diffuse, fractions, constant, data.values, data, weights if data.power else None)

    @classmethod
    def compressed(cls, start: OneStart, groups: list[Compressed], data: Data) -> Self:
        """For a batch of one fit. The groups hold the weights."""

        def diffuse(points: Array, _: Array) -> Array:
            coefficients = start.coefficients(points, data)
            parts = (np.tensordot(coefficients[:, one.snapshots], one.terms[0], 1) for one in groups)
            return np.hstack([part.reshape(len(points), -1) for part in parts])

        return cls(
            diffuse,
            np.hstack([data.time_fractions[one.snapshots].repeat(one.constant.size) for one in groups]),
            np.hstack([np.tile(one.constant, len(one.snapshots)) for one in groups]),
            np.hstack([one.data.reshape(1, -1) for one in groups]),
            data,
        )

    def nearby(self, points: Array, fits: Array) -> Array:
        """exp(growth t) u(rate t) at each point, and then after each of the `STEPS` that applies."""
        around = (_NEIGHBOURS[:, None] + points).reshape(-1, 3)
        shapes = self.diffuse(around, np.tile(fits, 3)).reshape(3, len(points), -1)
        if not self.data.growth:
            return shapes
        shapes *= np.exp(points[:, 2:] * self.time_fractions)
        return np.concatenate([shapes, shapes[:1] * np.exp(STEPS[2] * self.time_fractions)])

    def project(self, shapes: Array, fits: Array) -> tuple[Array, Array, Array]:
        """The weighted residuals at the best scale and offset, and those two. No scale is below 0."""
        constant, values = self.constant[fits], self.values[fits]
        if self.weights is not None:
            weights = self.weights[fits]
            shapes, constant, values = shapes * weights, constant * weights, values * weights
        squares = dot(shapes, shapes)
        if not self.data.model.offset:
            scales = np.maximum(dot(shapes, values), 0) / (squares + TINY)
            return scales[..., None] * shapes - values, scales, np.zeros(scales.shape)
        length = dot(constant, constant)
        mean, level = dot(shapes, constant) / length, dot(values, constant) / length
        shapes = shapes - mean[..., None] * constant
        values = values - level[..., None] * constant
        own = dot(shapes, shapes)
        scales = np.where(own > FLAT * squares, np.maximum(dot(shapes, values), 0) / own, 0)
        shapes *= scales[..., None]
        shapes -= values
        return shapes, scales, level - scales * mean

    def means(self, points: Array, fits: Array) -> Array:
        shapes = self.diffuse(points, fits) * np.exp(points[:, 2:] * self.time_fractions)
        _, scales, offsets = self.project(shapes, fits)
        return scales[:, None] * shapes + offsets[:, None] * self.constant[fits]

    def linearized(self, points: Array, fits: Array) -> Array:
        """For each point, the inner products among the residual and its derivatives by the parameters.

        So the first entry is the sum of squares. The rest of the first row is half of its gradient, and
        the block below is half of its Gauss-Newton Hessian.
        """
        residuals = self.project(self.nearby(points, fits), fits)[0]
        residuals[1:] -= residuals[0]
        units = _UNITS[: len(residuals)]
        products = residuals.transpose(1, 0, 2) @ residuals.transpose(1, 2, 0) / np.outer(units, units)
        lost = ~np.isfinite(products).all(axis=(1, 2))
        products[lost] = 0
        products[lost, 0, 0] = np.inf
        return products


def dot(first: Array, second: Array) -> Array:
    return np.einsum("...i,...i->...", first, second)
