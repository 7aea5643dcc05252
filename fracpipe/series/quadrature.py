"""The coefficients of a Newton series, by Cauchy's formula. docs/methods/series.md has the derivation."""

import math
from typing import NamedTuple

import numpy as np

from fracpipe.families.family import FractionalFamily
from fracpipe.linalg.arrays import EPSILON, TINY, Array
from fracpipe.series.steps import Steps

# The rule is refined up to so many times, or until its arrays hold this many doubles (160 MB). These only
# limit the cost: whatever error is left goes into the bound.
_MOST_REFINEMENTS = 8
_MOST_WEIGHTS = 2e7
# The rule is not refined for a relative error below this, which rounding would leave at any level. A margin.
ROUNDING_FLOOR = 30 * EPSILON
# Two more levels must lower the error by the first factor, or else it is taken for rounding. Where the rule's
# cancellation is weighed, v is taken to grow by no more than the second. Both affect only the level.
_LEAST_PROGRESS = 4
_LIKELY_GROWTH = 10
# Times the sum of the terms' moduli. Against exact divided differences, test_newton.py finds up to 2.
_ROUNDINGS_IN_THE_SUM = 2.5
_GROUPS = 3  # Each group of cases has its own points, at which nu must be followed.
# A sector below this is hardly more than the half plane, as near alpha = 1. The rule then starts at level 2.
_NARROW_SECTOR = 1.6

# The arc ends on the real axis at this many radii, four times as far out as any node.
_FAR_END = 8
# The trapezoid rule's error is exp(-2 pi width / step), for an integrand that is analytic in a strip of that
# width (Trefethen and Weideman, 2014). Seven steps to the width give 1e-19. That is relative to the integrand
# at the strip's edge, which can be far larger than on the arc. So a rule that had to be refined gets ten, as
# does an f that grows at infinity.
_STEPS_AT_FIRST = 7
_STEPS_OTHERWISE = 10
# The doubly exponential ends allow a strip of at most pi / 2, less a margin. The rule follows them as far as
# exp(-exp(3.7)), which is 3e-18.
_WIDEST_STRIP = 1.2
_TAIL = 3.7
# At a long time f has decayed far below the lowest node. The rule follows it down by up to this factor.
_DEEPEST = 1e-14


class Quadrature:
    """The rule for a family, with 1 / nu at its points after the `steps`. Nothing is below `lowest`."""

    def __init__(
        self, family: FractionalFamily, radius: float, lowest: float, steps: Steps, refinements: int = 0
    ) -> None:
        self._family = family
        self._radius = radius
        self._lowest = lowest
        self._refinements = refinements
        nodes, self._weights = _trapezoid_rule(family, radius, lowest, refinements)
        self._points = np.array([nodes.real, nodes.imag])
        self._inverse = steps.inverse_nodal(self._points)

    def reaching(self, lowest: float, steps: Steps) -> "Quadrature":
        return Quadrature(self._family, self._radius, lowest, steps, self._refinements)

    def after(self, steps: Steps) -> "Quadrature":
        """The same rule, after other steps."""
        return self._with(steps.inverse_nodal(self._points))

    def extended(
        self, before: Steps, steps: Steps, growth: Array, residual: Array, allowed: Array
    ) -> tuple["Quadrature", Array, Array]:
        """For further steps: a rule that is fine enough, and by step and case the coefficients and errors.

        v may have grown by `growth` at each step. The rest is as in `Terms` and `NewtonSeries.extend`.
        """
        rule = self
        error_ratios = [math.inf] * 2
        term_size = steps.term_size
        while True:
            inverse, coefficient, truncation, rounding = rule._integrate(steps)
            # A sum that cancels has more rounding than the step itself causes. Another arc can lower that.
            cancellation = np.maximum(rounding * term_size[:, None] - ROUNDING_FLOOR * residual, 0)
            avoidable = growth * term_size @ truncation + np.minimum(growth, _LIKELY_GROWTH) @ cancellation
            error_ratio = float((avoidable / allowed).max())
            error = truncation + rounding
            # What two finer rules did not lower is rounding, unless the rule is still far too coarse.
            stalled = error_ratio > error_ratios[-2] / _LEAST_PROGRESS and (term_size @ error < allowed).all()
            # The rule has a row for each case, and integrating works on about four such rows for each step.
            weights = rule._points.size * max(len(allowed), 4 * len(steps))
            is_finest = rule._refinements == _MOST_REFINEMENTS or weights > _MOST_WEIGHTS
            if error_ratio <= 1 or stalled or is_finest:
                return rule._with(inverse), coefficient, error
            error_ratios.append(error_ratio)
            rule = Quadrature(self._family, self._radius, self._lowest, before, rule._refinements + 1)

    def _integrate(self, steps: Steps) -> tuple[Array, Array, Array, Array]:
        """1 / nu after the steps; their coefficients; and the errors from truncation and from rounding."""
        integrands = np.empty((len(steps), self._points.size))
        inverse = self._inverse.copy()
        steps.table.find_integrands(self._points, inverse, integrands)
        return inverse, *integrals(integrands, self._weights)

    def _with(self, inverse: Array) -> "Quadrature":
        other = object.__new__(Quadrature)
        vars(other).update(vars(self), _inverse=inverse)
        return other


def integrals(integrands: Array, weights: Array) -> tuple[Array, Array, Array]:
    """By row of the two: the sum of their products, and its errors from truncation and from rounding.

    The first half of each row belongs to the even points of an `Arc`.
    """
    half = weights.shape[1] // 2
    even = integrands[:, :half] @ weights[:, :half].T
    odd = integrands[:, half:] @ weights[:, half:].T
    size = 2 * (abs(integrands[:, :half]) @ abs(weights[:, :half]).T)
    # The difference is the error of a rule with twice the step. Halving the step squares the relative
    # error, but only its power 3/2 is counted on.
    difference = abs(even - odd)
    truncation = difference * np.sqrt(np.minimum(difference / (size + TINY), 1))
    return even + odd, truncation, _ROUNDINGS_IN_THE_SUM * EPSILON * size


def sharing_a_rule(family: FractionalFamily) -> list[Array]:
    """Groups of cases with similar sectors. A narrow one takes several times the points of a wide one."""
    width = (family.sector() * (_GROUPS / math.pi)).astype(int)
    return [(width == own).nonzero()[0] for own in set(width.tolist())]


class Arc(NamedTuple):
    """The trapezoid rule on an arc from 0 over the nodes. Its even points come first, and then its odd ones.

    Cauchy's integral of g(s) / s is the sum of the imaginary parts of g at the `points` times the `weights`.
    """

    points: Array
    weights: Array
    log_moduli: Array
    """Of the points. Near 0 they are right even where the points underflow."""


def arc(family: FractionalFamily, radius: float, lowest: float, refinements: int, order: float = 1) -> Arc:
    """The rule for integrands g(s) / s in which g vanishes at 0 as s^`order` does.

    Each level takes the arc halfway to where f begins to grow, and so clear of more spectra.
    """
    edge = float(family.sector().min())
    far = _FAR_END * radius
    clearance = edge / 2 ** (refinements + (2 if edge < _NARROW_SECTOR else 1))
    # The x at which the first of the cases has fallen well below f(0).
    decayed = math.inf
    if family.monotone:
        decayed = float((family.rate ** (-1 / family.alpha)).min())
    low = math.log(min(lowest, max(decayed, _DEEPEST * lowest))) - 1
    high = math.log(far) + 1
    steps_to_width = _STEPS_OTHERWISE if refinements or not family.monotone else _STEPS_AT_FIRST
    # Multiples of a step of 24 bits are exact. Their rounding would be noise in the sum.
    step = float(np.float32(min(clearance, _WIDEST_STRIP) / steps_to_width))
    even = np.arange(math.floor((low - _TAIL + math.log(order)) / step), (high + _TAIL) / step, 2)
    w = step * np.append(even, even + 1)
    # Towards both ends the points thin out doubly exponentially.
    down = np.exp(low - w)
    up = np.exp(w - high)
    moduli = np.exp(w) * np.exp(up - down)
    # Where f is near f(0), the arc keeps to the cut, on whose two sides that constant cancels exactly.
    # It is halfway off the cut at a quarter of `decayed`, or of the radius if that is less.
    widest_gap = math.pi - edge + clearance
    gap = widest_gap * moduli / (moduli + min(decayed, radius) / 4 + TINY)
    ray = -moduli * np.exp(-1j * gap)
    bend = 1 - 1j * gap * (1 - gap / widest_gap)
    # A Moebius map bends the ray back to the real axis, which it meets at `far`.
    shrinking = 1 + ray / far
    weights = bend / shrinking * (1 + down + up) * (-step / math.pi)
    return Arc(ray / shrinking, weights, w + up - down - np.log(abs(shrinking)))


def _trapezoid_rule(
    family: FractionalFamily, radius: float, lowest: float, refinements: int
) -> tuple[Array, Array]:
    """The points of the arc, and a row of weights for each case.

    That row, times a function's imaginary and real part at each point, is Cauchy's integral of that function
    times f.
    """
    rule = arc(family, radius, lowest, refinements)
    weights = family(rule.points)
    weights *= rule.points * rule.weights
    return rule.points, weights.view(np.float64)
