"""A Newton series whose terms were kept. They give the resolvent at any point, and so any function of M.

For a start b, (s - M)^-1 b is the limit over s, plus the sum of q_j(s) x_j, plus an error. The factors q_j
are the integrands of the coefficients in docs/methods/series.md, without f.
"""

import math
from dataclasses import dataclass

import numpy as np

from fracpipe.linalg.arrays import Array
from fracpipe.series.steps import Steps

# A smaller factor adds nothing to any sum, and products of two such would be slow subnormal numbers.
_NEGLIGIBLE_FACTOR = 1e-140


@dataclass(frozen=True)
class KeptSeries:
    """The terms for one group of starts, and the norms of all that went wrong in them, by start."""

    steps: Steps
    vectors: Array
    """By term, node and lane. The limit of the starts comes first, and then the term of each step."""
    remainder: Array
    """The v that is left after the last step."""
    residual: Array
    """Of each step's solve."""
    rounding: Array
    """Of each step's product, or of its solution times the shift."""
    error_of_limit: Array
    imbalance: Array
    """M times the limit, which should be 0."""

    @property
    def lowest(self) -> float:
        """The least of its nodes and shifts."""
        return float(np.minimum(self.steps.node, self.steps.shift).min(initial=1))

    def factors(self, points: Array) -> Array:
        """q_j(s), by step and point."""
        return self._factors(points, self._inverse_nodal(points))

    def error_factors(self, points: Array, slowest: float) -> tuple[Array, Array]:
        """|q_j(s)|; and by source of error and point, the residual that an error of norm 1 leaves in the sum.

        The sources are in the order that `total_error` takes. No mode of M is below `slowest`.
        """
        inverse_nodal = self._inverse_nodal(points)
        moduli = abs(self._factors(points, inverse_nodal))
        # A solution's rounding need not have a small residual, so it counts in the term and in the next v.
        of_rounding = moduli * (1 + 2 * abs(points) / self.steps.shift[:, None])
        of_limit = np.ones(len(points))
        of_imbalance = 1 / (abs(points) + slowest)
        return moduli, np.vstack([of_limit, of_imbalance, abs(inverse_nodal[-1]), moduli, of_rounding])

    @property
    def degrees(self) -> Array:
        """Of the rational function in each row of the `error_factors`."""
        after_the_round = self.steps.last + 1
        return np.concatenate([[0, 1, len(self.steps)], after_the_round, after_the_round])

    def total_error(self, factors: Array) -> Array:
        """By start and column of the `factors`, which have a row for each source of error."""
        added = np.vstack([self.error_of_limit, self.imbalance, self.remainder, self.residual])
        # The roundings of different steps are independent.
        squares = np.square(self.rounding).T @ np.square(factors[len(added) :])
        return added.T @ factors[: len(added)] + np.sqrt(squares)

    def _inverse_nodal(self, points: Array) -> Array:
        """1 / nu, before each step and after the last."""
        steps = self.steps
        ratios = np.ones((len(steps) + 1, len(points)), dtype=complex)
        ratios[1:] = self._denominators(points) / (steps.gamma[:, None] * (points - steps.node[:, None]))
        return ratios.cumprod(axis=0)

    def _factors(self, points: Array, inverse_nodal: Array) -> Array:
        steps = self.steps
        after_the_round = inverse_nodal[steps.last + 1]
        after_the_round[abs(after_the_round) < _NEGLIGIBLE_FACTOR] = 0
        return after_the_round * (steps.residue[:, None] / self._denominators(points))

    def _denominators(self, points: Array) -> Array:
        shift = self.steps.shift[:, None]
        return np.where(shift < math.inf, points + shift, 1)
