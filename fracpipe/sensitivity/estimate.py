"""Carries the errors of the two series to the derivatives, along the contours that bound f(M) b itself.

A series leaves a residual in the resolvent at each point s. In the derivative by a weight, that residual is
multiplied by the other series' resolvent, whose size at s is known from its terms.
"""

import math
from typing import NamedTuple

import numpy as np

from fracpipe.families.contours import Contours
from fracpipe.families.models import Diffusion
from fracpipe.linalg.arrays import Array
from fracpipe.series.kept import KeptSeries

# Near alpha = 1, f hardly jumps across the cut, but its derivative by alpha does. That derivative is weighed
# as a diffusion with at most this alpha.
_ALPHA_WITH_A_JUMP = 0.9
# Where |s| is this many times below every node and shift, the residual no longer changes.
_FLAT_RATIO = 10
# The derivatives by alpha and t have the factor z = rate s^alpha. Beyond this z, exp(-z) outweighs it.
_DECAYED = 30
# Before the rate 1, an error is taken as that at the rate 1, times the rate and this margin. Without it, the
# random problems of `python -m benchmarks.gradients` show errors of up to 1.2 times their estimate.
_MARGIN_IF_EARLY = 4


class TermSizes(NamedTuple):
    """By term and start."""

    mass: Array
    """The largest entry."""
    observable: Array
    """The largest difference along an edge."""
    concentration: Array
    """By start: the largest entry of the mass's error, as a fraction of its 1-norm."""


class Errors(NamedTuple):
    """By start."""

    rates: Array
    """Of the worst derivative by an edge's rate."""
    alpha: Array
    t: Array
    mass: Array
    """Of f(L^T) x, in the 1-norm."""
    observable: Array
    """Of f(L) y, in the maximum norm."""


class Estimator:
    """For one diffusion. No nonzero mode of M is below `slowest`."""

    def __init__(self, alpha: float, rate: float, scale: float, radius: float, slowest: float) -> None:
        self._alpha = alpha
        self._scale = scale
        self._radius = radius
        self._slowest = slowest
        self._movement = min(_MARGIN_IF_EARLY * rate, 1)
        self._rate = max(rate, 1)
        self._jumping = min(alpha, _ALPHA_WITH_A_JUMP)
        rates = self._rate ** np.array([1, self._jumping / alpha])
        self._family = Diffusion(np.array([alpha, self._jumping]), rates)
        self._contours: dict[float, Contours] = {}

    def __call__(self, mass: KeptSeries, observable: KeptSeries, sizes: TermSizes) -> Errors:
        """For the rates of M, and for the starts as their series took them."""
        contours = self._contours_for(min(mass.lowest, observable.lowest))
        s = contours.points
        q, of_mass = mass.error_factors(s, self._slowest)
        p, of_observable = observable.error_factors(s, self._slowest)

        def error(series: KeptSeries, factors: Array, further_degree: int = 0) -> Array:
            """By case and start. Each source of error takes the contour that suits it best."""
            return series.total_error(contours.integral(factors, series.degrees + further_degree)).T

        # The contours take a resolvent's norm as 1 / |s|, but away from the null space it stays below this.
        # A limit's own 1 / s meets only such a resolvent, so it takes that one's place.
        resolvent = 1 / (abs(s) + self._slowest)
        x = sizes.mass.T @ np.vstack([resolvent, q])
        y = sizes.observable.T @ np.vstack([resolvent, p])
        y += 2 * observable.total_error(of_observable) * resolvent
        from_mass = sizes.concentration * error(mass, of_mass * y.max(axis=0), len(p))[0]
        from_observable = 2 * error(observable, of_observable * x.max(axis=0), len(q))[0]

        z = np.minimum(abs(self._family.argument(s)[0]), _DECAYED)
        logarithm = abs(np.log(abs(s)) + math.log(self._scale)) + math.pi
        by_alpha = logarithm * (z + 1 / math.sin(math.pi * self._jumping))
        return Errors(
            rates=self._movement * (from_mass + from_observable),
            alpha=self._movement * error(mass, of_mass * by_alpha).max(axis=0),
            t=self._scale**self._alpha / self._rate * error(mass, of_mass * (1 + z))[0],
            mass=self._movement * error(mass, of_mass)[0],
            observable=self._movement * error(observable, of_observable)[0],
        )

    def _contours_for(self, lowest: float) -> Contours:
        flat_to = min(lowest, self._slowest or lowest) / _FLAT_RATIO
        if flat_to not in self._contours:
            self._contours[flat_to] = Contours(self._family, self._radius, flat_to)
        return self._contours[flat_to]
