"""Rational interpolation of f in Newton's form: f(M) v = the sum of c_j x_j, plus g(M) nu(M) v.

Each step multiplies the nodal function nu by gamma (x - node) / (x + shift), and gives one term x_j. No
basis is orthogonalized and no small matrix decomposed, so nothing depends on the ratio of the fastest
mode to the slowest. The vector nu(M) v is at hand, and the norm of g(M) is bounded without the graph.
docs/methods/series.md has the derivation.
"""

import copy
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracpipe.families.contours import Contours
from fracpipe.families.family import FractionalFamily
from fracpipe.linalg.arrays import Array
from fracpipe.series.quadrature import Quadrature, sharing_a_rule
from fracpipe.series.steps import NO_STEPS, Steps

# Where |s| is this many times below every node and shift, each factor of nu is within a fifth of that at 0.
_FLAT_RATIO = 10
_OVERSHOOT = 10  # The growth of v is seen a step late, and in another norm.


@dataclass(frozen=True)
class Terms:
    """By step and case: c_j, and what each source of error is to be multiplied by.

    `remainder` is for the norm of the next v, and for an error in it. `residual` is for the residual of
    the step's solve. `quadrature_error` is the estimated error of c_j itself.
    """

    steps: Steps
    coefficient: Array
    quadrature_error: Array
    remainder: Array
    residual: Array

    def before(self, step: int) -> "Terms":
        if step == len(self.steps):
            return self
        by_step = self.coefficient, self.quadrature_error, self.remainder, self.residual
        return Terms(self.steps.before(step), *(values[:step] for values in by_step))

    @cached_property
    def rounding(self) -> Array:
        """For an error in the step's product, or in its solution times the shift."""
        steps = self.steps
        own = abs(self.coefficient) * np.isfinite(steps.shift)[:, None]
        return (self.remainder * abs(steps.residue)[:, None] + own) * steps.term_size[:, None]


class NewtonSeries:
    """The coefficients and bounds for a family, as steps are added. No node or shift is below `lowest`.

    A shallow copy can be extended by itself.
    """

    _inverse: Array

    def __init__(
        self, family: FractionalFamily, radius: float, lowest: float, steps: Steps = NO_STEPS
    ) -> None:
        self.family = family
        self._radius = radius
        self.steps = steps
        self._groups = sharing_a_rule(family)
        self._rules = [Quadrature(family.select(cases), radius, lowest, steps) for cases in self._groups]
        self._lay_out_contours(lowest)

    def reach(self, lowest: float) -> None:
        """Lays out the contours and the quadratures anew, for nodes and shifts down to `lowest`."""
        self._rules = [rule.reaching(lowest, self.steps) for rule in self._rules]
        self._lay_out_contours(lowest)

    @property
    def inverse_nodal(self) -> Array:
        """1 / |nu| at the points of the contours."""
        return np.hypot(*self._inverse)

    def extend(self, steps: Steps, allowed: Array | float, most_growth: float = math.inf) -> Terms:
        """Adds the steps, and refines the quadratures until their coefficients are accurate enough.

        `allowed` is the error that the coefficients may cause in each case, where v has the norm 1. No
        step will be taken after v has grown much more than `most_growth` times.
        """
        inverse = self._inverse.copy()
        moduli = np.empty((2, len(steps), self._points.shape[1]))
        steps.table.find_moduli(self._points, inverse, moduli[0], moduli[1])
        remainder, residual = self.contours.integral(moduli, len(self.steps) + steps.last + 1)

        # v may be all slow modes, which grow as nu(0) does, or all fast ones, which a solve only scales.
        slow = math.hypot(*self._inverse[:, 0]) / moduli[0, :, 0]
        fast = np.where(steps.shift < math.inf, steps.gamma, 1).cumprod()
        after_step = np.minimum(np.maximum(np.maximum(slow, fast), 1), _OVERSHOOT * most_growth)
        growth = np.ones(len(steps))
        growth[1:] = after_step[:-1]

        coefficient, error = np.empty((2, *remainder.shape))
        allowed = np.zeros(len(self.family)) + allowed
        rules = []
        for cases, rule in zip(self._groups, self._rules, strict=True):
            found = rule.extended(self.steps, steps, growth, residual[:, cases], allowed[cases])
            refined, coefficient[:, cases], error[:, cases] = found
            rules.append(refined)
        self.steps = self.steps.then(steps)
        self._inverse = inverse
        self._rules = rules
        return Terms(steps, coefficient, error, remainder, residual)

    def copy(self, steps: Steps | None = None) -> "NewtonSeries":
        """With `steps`, the copy has only those, which must be the first of this one's."""
        other = copy.copy(self)
        if steps is not None and len(steps) < len(self.steps):
            other.steps = steps
            other._inverse = steps.inverse_nodal(self._points)
            other._rules = [rule.after(steps) for rule in self._rules]
        return other

    def _lay_out_contours(self, lowest: float) -> None:
        self.lowest = lowest
        self.contours = Contours(self.family, self._radius, lowest / _FLAT_RATIO)
        self._points = np.array([self.contours.points.real, self.contours.points.imag])
        self._inverse = self.steps.inverse_nodal(self._points)
