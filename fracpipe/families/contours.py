"""From the residuals of shifted systems to the error in f(M) b, by Cauchy's formula.

If x(s) solves (M - s I) x = b but for a residual of norm r(s), and f(M) b is taken as the contour
integral of f(s) x(s), then the error is at most the integral of |f(s)| r(s) |(M - s I)^-1|.
docs/methods/contours.md has the derivation.
"""

import math

import numpy as np

from fracpipe.families.family import FractionalFamily
from fracpipe.linalg.arrays import HUGE, Array

# The points on the cut are -exp(STEP * j) for whole j, and a path can turn off the cut at every other one.
STEP = 0.25
# The points on a vertical line are at most this far apart, in the logarithm of their height.
RISE = 0.4
# The largest j of any corner, which is at -403.
HIGHEST = 24
# The first path turns at this j or sooner. That is at -4.5, where the spectrum's moduli end before 2.
_PAST_THE_SPECTRUM = 6
# A line ends near half this height, which is far outside the spectrum. One that is far to the left spans at
# least this much of asinh(height / offset) instead, and so ends at about 8 times its offset.
_LINE_END = 100
_LEAST_LINE_SPAN = 3
# The points on the cut lie this far above the axis, relative to their modulus, so that none is a pole.
_ABOVE_THE_CUT = 1e-9
# A longer time scale is taken as this one, so that its corner, near -1 / time, does not underflow.
_LONGEST_TIME = 1e270
# The integrals are trapezoid sums, and the time domain takes the largest value on a line. These margins cover
# what can hide between the points. They are checked by tests/families/test_contours.py.
MARGIN = 2.0
_MARGIN_IN_TIME = 1.25
# The bound in the time domain is a theorem for exp(-t x). It is taken as a model from this alpha up.
_LEAST_ALPHA_IN_TIME = 0.8
# These two serve `demand`, which only guides the poles. The time domain is judged as it will be this many
# steps later, and each point of its line counts with this multiple of the line's factor.
_STEPS_AHEAD = 20
_DEMAND_IN_TIME = 10
# Where Im z is larger, F(z) may oscillate along the cut, and the points might fall on the zeros of Im F.
# There |F| takes the place of |Im F|.
_OSCILLATING_FROM = 0.3
# Its square is more than the slope at 0 of any F.
_ROOT_OF_THE_SLOPE = 1.1


class Contours:
    """Paths that follow the cut from 0 to a corner, and then rise vertically. Each case has a few to try.

    Any corner gives a valid bound. A far one keeps the line away from the spectrum, but f may grow on the way
    there. The `points` are those of the cut and then those of each line, and the `weights` are by path, case
    and point. A bound is the inner product of a path's weights with the residual's norms at the points.

    The spectrum lies in the disc of `radius` about `radius`. The residual must hardly change where
    |s| < `flat_to`, nor over a relative height of `rise`.
    """

    def __init__(self, family: FractionalFamily, radius: float, flat_to: float, rise: float = RISE) -> None:
        family = family.no_later_than(_LONGEST_TIME)
        corner = _corners(family)
        lowest = min(math.floor(math.log(min(flat_to, 1)) / STEP), corner.min())
        j = np.arange(lowest, HIGHEST + 1)
        r = np.exp(STEP * j)
        turns = sorted(set(corner.ravel().tolist()))
        lines = [_line(math.exp(STEP * turn), radius, rise) for turn in turns]
        cut_points = r * (-1 + _ABOVE_THE_CUT * 1j)
        self.points = np.concatenate([cut_points, *(line for line, _ in lines)])
        self._line_starts = np.cumsum([len(r), *(len(line) for line, _ in lines)])

        self.weights = np.zeros((*corner.shape, len(self.points)))
        on_cut = np.fmin(MARGIN / math.pi * _on_the_cut(family, r, corner.max(axis=0)), HUGE)
        self.weights[..., : len(r)] = np.where(j <= corner[..., None], on_cut, 0)
        # For the time domain, by case: the line of the first path, and the factor on its largest residual.
        self._first_line = np.searchsorted(turns, corner[0])
        self._factor_in_time = np.full(len(family), math.inf)
        for index, (line, length) in enumerate(lines):
            path, case = np.nonzero(corner == turns[index])
            moduli = abs(family.select(case)(line))
            on_line = np.fmin(moduli * (MARGIN / math.pi * length), HUGE)
            self.weights[path, case, self._points_of_line(index)] = on_line
            is_first = path == 0
            self._factor_in_time[case[is_first]] = _MARGIN_IN_TIME * np.maximum(moduli[is_first, 0], 1)
        not_in_time = (family.alpha < _LEAST_ALPHA_IN_TIME) | (not family.monotone)
        self._factor_in_time[not_in_time] = math.inf

    def integral(self, residual: Array, degree: Array | int | None = None) -> Array:
        """The bound by case, from the residual's norms at the points; or by row and case, from rows of them.

        If they are the moduli of a rational function of some `degree` with no pole on the left, the line may
        count in the time domain instead. Its impulse response has an integral of at most 2 degree + 1 times
        its largest modulus (Glover, Curtain and Partington, 1988), however near the line runs to the disc.
        """
        paths, cases, points = self.weights.shape
        totals = residual.reshape(-1, points) @ self.weights.reshape(-1, points).T
        by_path = totals.reshape(*residual.shape[:-1], paths, cases)
        least = np.fmin.reduce(by_path, axis=-2)
        if degree is None:
            return least
        return np.fmin(least, self._in_time(residual, degree))

    def demand(self, residual: Array, degree: int | None = None) -> Array:
        """By case and point: how much of the bound arises there. A pole nearby removes that much."""
        totals = self.weights @ residual
        best_path = np.argmin(np.where(np.isnan(totals), math.inf, totals), axis=0)
        weights = self.weights[best_path, np.arange(len(best_path))]
        if degree is not None:
            better_in_time = self._in_time(residual, degree + _STEPS_AHEAD) < np.fmin.reduce(totals)
            for case in np.flatnonzero(better_in_time):
                line = self._points_of_line(self._first_line[case])
                weights[case] = self.weights[0, case]
                weights[case, line] = self._factor_in_time[case] * _DEMAND_IN_TIME
        return weights * residual

    def _points_of_line(self, index: int) -> slice:
        return slice(self._line_starts[index], self._line_starts[index + 1])

    def _in_time(self, residual: Array, degree: Array | int) -> Array | float:
        """The first path's bound, with its line taken in the time domain. Infinite where that is not used."""
        if self._factor_in_time.min() == math.inf:
            return math.inf
        cut = slice(self._line_starts[0])
        along_cut = residual[..., cut] @ self.weights[0, :, cut].T
        largest_by_line = np.maximum.reduceat(residual, self._line_starts[:-1], axis=-1)
        largest = largest_by_line[..., self._first_line]
        return along_cut + self._factor_in_time * largest * (2 * np.asarray(degree)[..., None] + 1)


def _corners(family: FractionalFamily) -> Array:
    """By path and case: the j at which the path leaves the cut.

    There is a path for each of the family's turning points. Before those comes one that turns at the first of
    them, or just past the spectrum if that is sooner.
    """
    log_distance = (np.log(family.turning_points()) - np.log(family.rate)) / family.alpha
    even = np.floor(log_distance / STEP / 2) * 2
    corner = np.minimum(even, HIGHEST).astype(int)
    return np.vstack([np.minimum(corner[:1], _PAST_THE_SPECTRUM), corner])


def _on_the_cut(family: FractionalFamily, r: Array, last: Array) -> Array:
    """The weights at the points -r, by case. No path of a case goes beyond the point with j = `last`.

    The two sides of the cut cancel but for Im f. The norm of (M + r I)^-1 is 1 / r, so the sum is in log r.
    """
    alpha = family.alpha[:, None]
    # At -r, the argument of F is z = y exp(i pi alpha). This form of the sine is exactly 0 at alpha = 1.
    cosine = np.cos(np.pi * alpha)
    sine = np.sin(np.pi * (1 - alpha))
    last_y = family.rate[:, None] * np.exp(alpha * STEP * last[:, None])
    y = np.minimum(family.argument(r), last_y)
    values = family.outer(y * (cosine + 1j * sine))
    weights = STEP * np.where(y * sine > _OSCILLATING_FROM, abs(values), abs(values.imag))
    # The first point also stands for the cut from 0 to it. There |Im F(z)| is at most |Im z| times F's slope,
    # and dr / r = dy / (alpha y).
    first_y = y[:, :1]
    rest = first_y * sine
    if family.monotone:
        # Such an F is bounded, so for a large y the integral grows only as its logarithm. The slope is taken
        # as |F|^2, which is exact for a restart, but as no less than |F'(0)|.
        slope = np.maximum(abs(values[:, :1]), _ROOT_OF_THE_SLOPE) ** 2
        rest = np.minimum(rest, 1 + np.log1p(first_y)) * slope
    weights[:, :1] += rest / alpha
    return weights


def _line(offset: float, radius: float, rise: float) -> tuple[Array, Array]:
    """Points above -offset, and for each its part of the line's length times the norm of the resolvent.

    Their heights are offset * sinh(u) for evenly spaced u: even near the axis, and geometric further up.
    """
    span = max(math.log(_LINE_END / offset), _LEAST_LINE_SPAN)
    u = np.arange(0, span, rise)
    height = offset * np.sinh(u)
    points = 1j * height - offset
    length = offset * np.cosh(u) * rise
    length[0] /= 2
    # The path closes by an arc through the right half plane, whose upper half is shorter than twice its
    # radius. The integrand there is taken as at the line's last point.
    length[-1] += 2 * abs(points[-1])
    # Gershgorin: |(s I - M)^-1| is at most 1 over the distance from s to the disc. This form of
    # |s - radius| - radius does not cancel.
    distance = (offset * (offset + 2 * radius) + height**2) / (abs(points - radius) + radius)
    return points, length / distance
