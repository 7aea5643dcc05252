"""The profile over alpha: for each alpha of a grid, the best fit that holds it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fracpipe.linalg.arrays import TINY, Array
from fracpipe.solver.fitting.descent import descend
from fracpipe.solver.fitting.problem import Problem

# A descent ends where it expects to gain less than so many variances of the noise.
_LEAST_GAIN = 0.01
_MOST_STEPS = 10  # From the scan's point it takes about three. More are spent only on a hopeless fit.
# So many valleys are descended, if their residuals are within this factor of the lowest one's.
_VALLEYS_TRIED, _HIGHEST_VALLEY = 3, 3


@dataclass(frozen=True)
class Profile:
    """By fit and alpha: the `points`, and the `products` of `Problem.linearized` at them."""

    points: Array
    products: Array

    @classmethod
    def traced(cls, problem: Problem, guesses: Array, bounds: Array) -> Self:
        """`guesses` has a point for each fit and alpha."""
        fits = np.arange(len(guesses)).repeat(guesses.shape[1])
        least_fall = _LEAST_GAIN / problem.data.values.shape[1]
        points, products = descend(
            problem,
            guesses.reshape(-1, 3),
            fits,
            bounds,
            hold_alpha=True,
            least_fall=least_fall,
            most_steps=_MOST_STEPS,
        )
        return cls(points.reshape(guesses.shape), products.reshape(*guesses.shape[:2], *products.shape[1:]))

    @property
    def alphas(self) -> Array:
        return self.points[..., 0]

    @property
    def squares(self) -> Array:
        return self.products[..., 0, 0]

    def valleys(self) -> tuple[Array, Array]:
        """The points of each fit's lowest local minima, and the fit of each."""
        squares = self.squares
        beside = np.pad(squares, ((0, 0), (1, 1)), mode="edge")
        is_low = squares <= np.minimum(beside[:, :-2], beside[:, 2:])
        is_low &= squares <= _HIGHEST_VALLEY**2 * squares.min(axis=1, keepdims=True)
        lowest = np.lexsort((squares, ~is_low))[:, :_VALLEYS_TRIED]
        fits, rank = np.nonzero(np.take_along_axis(is_low, lowest, axis=1))
        return self.points[fits, lowest[fits, rank]], fits

    def with_points(self, problem: Problem, points: Array) -> Self:
        """With one more point for each fit, in its place among the alphas."""
        fits = np.arange(len(points))
        products = np.concatenate([self.products, problem.linearized(points, fits)[:, None]], axis=1)
        points = np.concatenate([self.points, points[:, None]], axis=1)
        order = fits[:, None], np.argsort(points[..., 0], kind="stable")
        return type(self)(points[order], products[order])

    def regressions(self) -> tuple[Array, Array]:
        """At each point, from the linearized model and for noise of variance 1: the score for alpha in
        standard deviations, and the information on alpha."""
        products = self.products
        while products.shape[-1] > 2:
            products = _without_last(products)
        information = np.maximum(products[..., 1, 1], 0)
        scores = np.where(information > TINY, -products[..., 0, 1] / np.sqrt(information), 0)
        # No direction holds more of the residual than all of it, whatever rounding has left of its length.
        return np.clip(scores, -np.sqrt(self.squares), np.sqrt(self.squares)), information


def _without_last(products: Array) -> Array:
    """The inner products of the other vectors, once their parts along the last are taken out."""
    column, pivot = products[..., :-1, -1:], products[..., -1:, -1:]
    return products[..., :-1, :-1] - np.where(pivot > TINY, column * column.swapaxes(-1, -2) / pivot, 0)
