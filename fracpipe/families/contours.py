"""From the residuals of shifted systems to the error in f(M) b, by Cauchy's formula.

If x(s) solves (M - s I) x = b but for a residual of norm r(s), and f(M) b is taken as the contour
integral of f(s) x(s), then the error is at most the integral of |f(s)| r(s) |(M - s I)^-1|.
docs/methods/contours.md has the derivation.
"""

import math

import numpy as np

from fracpipe.families.family import FractionalFamily
from fracpipe.linalg.arrays import HUGE, Array

# Points on the cut are -exp(STEP * j) for whole j, and paths turn off it at every other one. Those of
# a vertical line are at most RISE apart, in the logarithm of their height.
STEP, RISE = 0.25, 0.4
# The largest j of any corner, and of the first path's: at -403 and -4.5, where the spectrum ends before 2.
HIGHEST, _PAST_THE_SPECTRUM = 24, 6
# A line ends near half this height, far outside the spectrum, or after this span of asinh(height / offset).
_LINE_END, _LEAST_LINE_SPAN = 100, 3
# A longer time scale is taken as this one, so that its corner, near -1 / time, does not underflow.
_LONGEST_TIME = 1e270
# The integrals are trapezoid sums, and the time domain takes the largest value on a line. These margins cover
# what can hide between the points. They are checked by tests/families/test_contours.py.
MARGIN, _MARGIN_IN_TIME = 2.0, 1.25
# The bound in the time domain is a theorem for exp(-t x). It is taken as a model from this alpha up.
_LEAST_ALPHA_IN_TIME = 0.8
# For `demand`, which only guides the poles: the time domain is judged as it will be this many steps later,
# and each point of its line counts with this multiple of the line's factor.
_STEPS_AHEAD, _DEMAND_IN_TIME = 20, 10
# Where Im z is larger, F(z) may oscillate along the cut, and the points might fall on the zeros of Im F.
_OSCILLATING_FROM = 0.3


class Contours:
    """Paths that follow the cut from 0 to a corner, and then rise vertically. Each case has a few to try.

    `weights` is by path, case and point. The spectrum lies in the disc of `radius` about `radius`. The
    residual must hardly change where |s| < `flat_to`, nor over a relative height of `rise`.
    """

    def __init__(self, family: FractionalFamily, radius: float, flat_to: float, rise: float = RISE) -> None:
        family = family.no_later_than(_LONGEST_TIME)
        wanted = (np.log(family.turning_points()) - np.log(family.rate)) / family.alpha / STEP
        corner = np.minimum(np.floor(wanted / 2) * 2, HIGHEST).astype(int)
        corner = np.vstack([np.minimum(corner[:1], _PAST_THE_SPECTRUM), corner])
        steps = np.arange(min(math.floor(math.log(min(flat_to, 1)) / STEP), corner.min()), HIGHEST + 1)
        r, turns = np.exp(STEP * steps), sorted(set(corner.ravel().tolist()))
        lines = [_line(math.exp(STEP * turn), radius, rise) for turn in turns]
        # The cut's points lie just above the axis, so that none is a pole.
        self.points = np.concatenate([r * (-1 + 1e-9j), *(line for line, _ in lines)])
        self._starts = np.cumsum([len(r), *(len(line) for line, _ in lines)])
        self.weights = np.zeros((*corner.shape, len(self.points)))
        cut = np.fmin(MARGIN / math.pi * _on_the_cut(family, r, corner.max(axis=0)), HUGE)
        self.weights[..., : len(r)] = np.where(steps <= corner[..., None], cut, 0)
        # For the time domain, by case: the line of the first path, and the factor of its largest residual.
        self._own_line, self._peak = np.searchsorted(turns, corner[0]), np.full(len(family), math.inf)
        for index, (line, length) in enumerate(lines):
            path, case = np.nonzero(corner == turns[index])
            sizes = abs(family.select(case)(line))
            on_line = np.fmin(sizes * (MARGIN / math.pi * length), HUGE)
            self.weights[path, case, self._starts[index] : self._starts[index + 1]] = on_line
            self._peak[case[path == 0]] = _MARGIN_IN_TIME * np.maximum(sizes[path == 0, 0], 1)
        self._peak[(family.alpha < _LEAST_ALPHA_IN_TIME) | (not family.monotone)] = math.inf

    def integral(self, residual: Array, degree: Array | int | None = None) -> Array:
        """The bound by case, from the residual's norms at the points; or by row and case, from rows of them.

        If they are the moduli of a rational function of some `degree` with no pole on the left, the line may
        count in the time domain instead. Its impulse response has an integral of at most 2 degree + 1 times
        its largest modulus (Glover, Curtain and Partington, 1988), however near the line runs to the disc.
        """
        paths, cases, points = self.weights.shape
        totals = residual.reshape(-1, points) @ self.weights.reshape(-1, points).T
        least = np.fmin.reduce(totals.reshape(*residual.shape[:-1], paths, cases), axis=-2)
        return least if degree is None else np.fmin(least, self._in_time(residual, degree))

    def demand(self, residual: Array, degree: int | None = None) -> Array:
        """By case and point: how much of the bound arises there. A pole nearby removes that much."""
        totals = self.weights @ residual
        best_path = np.argmin(np.where(np.isnan(totals), math.inf, totals), axis=0)
        demand = self.weights[best_path, np.arange(len(best_path))]
        if degree is not None:
            for case in np.flatnonzero(
                self._in_time(residual, degree + _STEPS_AHEAD) < np.fmin.reduce(totals)
            ):
                line = slice(*self._starts[self._own_line[case] :][:2])
                demand[case], demand[case, line] = self.weights[0, case], self._peak[case] * _DEMAND_IN_TIME
        return demand * residual

    def _in_time(self, residual: Array, degree: Array | int) -> Array | float:
        """The first path's bound, with its line taken in the time domain. Infinite where that is not used."""
        if self._peak.min() == math.inf:
            return math.inf
        cut = residual[..., : self._starts[0]] @ self.weights[0, :, : self._starts[0]].T
        largest = np.maximum.reduceat(residual, self._starts[:-1], axis=-1)[..., self._own_line]
        return cut + self._peak * largest * (2 * np.asarray(degree)[..., None] + 1)


def _on_the_cut(family: FractionalFamily, r: Array, last: Array) -> Array:
    """The weights at the points -r, by case. No path of a case goes beyond the point with j = `last`.

    The two sides of the cut cancel but for Im f. The norm of (M + r I)^-1 is 1 / r, so the sum is in log r.
    """
    alpha = family.alpha[:, None]
    cosine, sine = np.cos(np.pi * alpha), np.sin(np.pi * (1 - alpha))
    y = np.minimum(family.argument(r), family.rate[:, None] * np.exp(alpha * STEP * last[:, None]))
    values = family.outer(y * (cosine + 1j * sine))
    weights = STEP * np.where(y * sine > _OSCILLATING_FROM, abs(values), abs(values.imag))
    # The first point also stands for the cut from 0 to it. There |Im F(z)| is at most |Im z| times F's slope.
    # The slope is taken as |F|^2, which is exact for a restart, but as no less than 1.1^2 > |F'(0)|.
    rest = y[:, :1] * sine
    if family.monotone:
        rest = np.minimum(rest, 1 + np.log1p(y[:, :1])) * np.maximum(abs(values[:, :1]), 1.1) ** 2
    weights[:, :1] += rest / alpha
    return weights


def _line(offset: float, radius: float, rise: float) -> tuple[Array, Array]:
    """Points above -offset, and for each its part of the line's length times the norm of the resolvent."""
    turns = np.arange(0, max(math.log(_LINE_END / offset), _LEAST_LINE_SPAN), rise)
    height = offset * np.sinh(turns)
    points, length = 1j * height - offset, offset * np.cosh(turns) * rise
    length[0] /= 2
    # The path closes by an arc through the right half plane. The integrand there is taken as at this point.
    length[-1] += 2 * abs(points[-1])
    # Gershgorin: |(s I - M)^-1| is at most 1 over the distance from s to the disc.
    gap = (offset * (offset + 2 * radius) + height**2) / (abs(points - radius) + radius)
    return points, length / gap
