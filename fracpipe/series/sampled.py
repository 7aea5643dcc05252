"""Newton series for functions of which only values are known, as those of `apply` are.

Nothing bounds such a function between its samples. But where the samples resolve it, the largest error of
the series on them tells how large the error is on any vector. So the steps are chosen once, without the
graph, and every start follows them.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.families.family import Family
from fracpipe.linalg.arrays import EPSILON, Array

# The manual promises that f is looked at on so many points. A series may have one step for every four.
SAMPLES = 4096
MOST_STEPS = SAMPLES // 4
# A pole damps the modes within a small ratio of it, so the slow ones need samples that are even in log x.
_SAMPLES_PER_DECADE = 40
# Beyond these, the samples of a polynomial that starts at 0 need not go. No such polynomial resolves more.
_DECADES_ABOVE_ZERO = 12
# The values are rounded, and so no series fits them better than this fraction of the largest. A margin.
_NOISE = 16 * EPSILON


class SampledSeries(NamedTuple):
    """Step j adds `coefficient[j]` times its term, and multiplies v by gamma (M - node) / (M + shift).

    The term is v for an infinite shift, and (M + shift)^-1 v otherwise. `error` is by step and case: the
    largest remainder on the samples before each step, with a last row for the whole series. So it is what an
    error in v at that step is multiplied by.
    """

    node: Array
    shift: Array
    gamma: Array
    coefficient: Array
    error: Array

    @classmethod
    def of(cls, steps: list[tuple[float, float, float]], coefficients: list[Array], error: Array) -> Self:
        """From each step's node, shift and gamma, and its coefficients."""
        node, shift, gamma = np.ascontiguousarray(np.reshape(steps, (-1, 3)).T)
        return cls(node, shift, gamma, np.reshape(coefficients, (-1, error.shape[1])), error)

    def remainder(self, family: Family, points: Array) -> Array:
        """By case: the largest error at other points, over the factor by which v's modes there have grown."""
        remainder = family(points)
        for node, shift, gamma, coefficient in zip(*self[:4], strict=True):
            term = _term(points, shift)
            remainder = (remainder - coefficient[:, None] * term) / (gamma * (points - node) * term)
        return abs(remainder).max(axis=1)


def on_interval(
    family: Family, low: float, high: float, shifts: Array, tolerance: Array, most_steps: int
) -> SampledSeries:
    """Interpolates where the nodal function is largest, as at Leja points, with the nearest of the shifts.

    A step whose node and shift are equal magnifies no mode, and damps those near them most. With the one
    shift infinity, the series is a polynomial.
    """
    points = _samples(low, high)
    error = family(points)
    tolerance = np.maximum(tolerance, _NOISE * abs(error).max(axis=1))
    nodal = np.ones(len(points))
    steps: list[tuple[float, float, float]] = []
    coefficients = []
    errors = [abs(error).max(axis=1)]
    while len(steps) < most_steps and (errors[-1] > tolerance).any():
        place = abs(nodal).argmax()
        node = points[place]
        shift = shifts[0] if len(shifts) == 1 else shifts[abs(np.log(shifts / node)).argmin()]
        term = nodal * _term(points, shift)
        coefficients.append(error[:, place] / term[place])
        error = error - coefficients[-1][:, None] * term
        errors.append(abs(error).max(axis=1))
        nodal = term * (points - node)
        gamma = 1 / abs(nodal).max()
        nodal *= gamma
        steps.append((node, shift, gamma))
    return SampledSeries.of(steps, coefficients, np.array(errors))


def degree_on_interval(family: Family, high: float, tolerance: Array) -> float:
    """How many steps a polynomial on [0, high] takes, by f's Chebyshev coefficients. Infinite if too many."""
    angles = np.linspace(0, 2 * math.pi, 2 * SAMPLES, endpoint=False)
    values = family(high * np.sin(angles / 2) ** 2)
    coefficients = abs(np.fft.rfft(values)) / SAMPLES
    noise = _NOISE * abs(values).max(axis=1)
    if (tolerance < noise).any():
        return math.inf
    tails = _tails(np.where(coefficients > noise[:, None], coefficients, 0))
    degree = np.count_nonzero((tails > tolerance).any(axis=1))
    return float(degree) if degree <= MOST_STEPS else math.inf


def on_disc(family: Family, radius: float, tolerance: Array) -> SampledSeries | None:
    """Taylor's series in I - M / radius, from the values on the rim of Gershgorin's disc. None if too long.

    That matrix has the norm 1, so the sum of the coefficients that are left out bounds the error. If f is
    not analytic in the disc, they do not decay.
    """
    rim = np.exp(2j * math.pi * np.arange(SAMPLES) / SAMPLES)
    try:
        # At 0, f need not be defined for a complex number.
        values = np.column_stack([family.at_zero(), family(radius * (1 - rim[1:]))])
    except FracpipeError:  # It may overflow far from the real axis, where the graph has no eigenvalue.
        return None
    coefficients = np.fft.fft(values) / SAMPLES
    tails = _tails(abs(coefficients))
    count = np.count_nonzero((tails > tolerance).any(axis=1))
    if count > SAMPLES // 2:
        return None
    node = np.full(count, radius)
    coefficient = np.ascontiguousarray(coefficients.real.T[:count])
    return SampledSeries(node, np.full(count, math.inf), -1 / node, coefficient, tails[: count + 1])


def _samples(low: float, high: float) -> Array:
    """Chebyshev's points, on which a polynomial can hide least, and points that are even in log x."""
    chebyshev = low + (high - low) * np.sin(np.linspace(0, math.pi / 2, SAMPLES)) ** 2
    bottom = low or high * 10.0**-_DECADES_ABOVE_ZERO
    count = math.ceil(_SAMPLES_PER_DECADE * math.log10(high / bottom))
    return np.append(chebyshev, np.geomspace(bottom, high, count))


def _term(points: Array, shift: float) -> Array | float:
    return 1.0 if shift == math.inf else 1 / (points + shift)


def _tails(sizes: Array) -> Array:
    """By term and case: the sum from that term on."""
    return sizes[:, ::-1].cumsum(axis=1)[:, ::-1].T
