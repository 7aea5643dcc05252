"""How many steps the methods that are not sure should take. A forecast only orders the attempts."""

import math
from typing import NamedTuple

import numpy as np

from fracpipe.families.family import Family, FractionalFamily
from fracpipe.linalg.arrays import Array
from fracpipe.series.leja import STEPS_AT_ONCE
from fracpipe.series.region import Region

# The paper's (4.3) has the rate exp(-pi^2 / log(4 b / a)) for the interval [a, b], and each end is widened
# by a factor 2 here, since both are guesses.
_WIDENING = 16
# `python -m benchmarks.prices` prints how the steps that were taken compare with these forecasts.
_LEAST_RATIONAL_STEPS = 4
_NEAR_ONE, _SLOWDOWN_NEAR_ONE = 0.8, 1.5  # For a larger alpha the contour runs close by the spectrum.
# By whether the spectrum is real. The first is a hopeful guess, since a short turn shows the true rate.
_SLOWDOWN_OF_A_POLYNOMIAL = {True: 1.25, False: 5}
_BOUND_OVER_ERROR = 10
_DISTANCES_TRIED = 20


class RationalSteps(NamedTuple):
    """With the `bits` and the `span` of a `Forecast`."""

    steps: float
    bits: float
    span: float


def rational_steps(family: Family, tolerance: Array, region: Region) -> RationalSteps:
    """With the best poles and numerator. The first solve needs all the result's bits, and the last none."""
    low, gain, slowdown = region.low, np.ones(1), 1.0
    if isinstance(family, FractionalFamily):
        low, gain = max(low, family.flat_below(tolerance**0.5)), family.gain()
        slowdown = _SLOWDOWN_NEAR_ONE if family.alpha.max() > _NEAR_ONE else 1
    span, digits = (
        math.log(_WIDENING * max(region.high / low, 1)),
        math.log(2 + float((gain / tolerance).max())),
    )
    steps = _LEAST_RATIONAL_STEPS + slowdown * span * digits / math.pi**2
    return RationalSteps(steps, digits / math.log(2) / 2, span)


def polynomial_steps(family: FractionalFamily, tolerance: Array, region: Region) -> float:
    """Either the gap above 0 is resolved, or the jumps' tail is light and the time short.

    Chebyshev interpolation on [0, b] gains a factor e in sqrt(b / r) / 2 steps on a singularity at -r.
    """
    r = region.low * (region.high / region.low) ** np.linspace(0, 1, _DISTANCES_TRIED)
    digits, per_digit = (
        np.log(2 + _BOUND_OVER_ERROR * family.gain() / tolerance),
        np.sqrt(region.high / r) / 2,
    )
    tail = _BOUND_OVER_ERROR * family.change(r) * (np.sin(np.pi * (1 - family.alpha)) / tolerance)[:, None]
    in_time = np.sqrt(family.rate ** (1 / family.alpha) * region.high * digits) * family.monotone
    steps = np.fmin(digits * per_digit[0], np.fmax((np.log1p(tail) * per_digit).max(axis=1), in_time))
    return _SLOWDOWN_OF_A_POLYNOMIAL[region.real] * (STEPS_AT_ONCE + float(steps.max()))
