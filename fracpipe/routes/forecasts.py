"""How many steps a rational and a polynomial method should take, from the guessed ends of the spectrum.

A forecast only decides which route is tried first. No bound rests on it. `python -m benchmarks.costs` prints
how the steps that were taken compare with these forecasts, and is the source of the factors below.
"""

import math
from typing import NamedTuple

import numpy as np

from fracpipe.families.family import Family, FractionalFamily
from fracpipe.linalg.arrays import Array
from fracpipe.series.leja import STEPS_AT_ONCE
from fracpipe.series.region import Region

# The paper's (4.3) has the rate exp(-pi^2 / log(4 b / a)) for the interval [a, b]. Both ends are guesses
# here, so each is moved out by a factor 2, which makes 16 of that 4.
_WIDENING = 16
_LEAST_RATIONAL_STEPS = 4
# Above this alpha the contour of the bound runs close by the spectrum, and takes half as many steps again.
_ALPHA_NEAR_ONE = 0.8
_SLOWDOWN_NEAR_ONE = 1.5
# A polynomial's steps over those of Chebyshev's rate. The factor for a real spectrum is a hopeful one, since
# a short first turn shows the true rate.
_SLOWDOWN_IF_REAL = 1.25
_SLOWDOWN_IF_COMPLEX = 5
# A run ends when its bound meets the tolerance, and the bound is about this many times the true error.
_BOUND_OVER_ERROR = 10
# The points between the ends of the spectrum at which `polynomial_steps` looks at the cut of f.
_POINTS_ON_THE_CUT = 20


class RationalSteps(NamedTuple):
    """The number of steps, with the `bits` and the `pole_range` of a `Forecast`."""

    steps: float
    bits: float
    pole_range: float


def rational_steps(family: Family, tolerance: Array, region: Region) -> RationalSteps:
    """The steps of a rational Krylov method with the best poles, by the paper's (4.3)."""
    low = region.low
    gain = np.ones(1)
    slowdown = 1.0
    if isinstance(family, FractionalFamily):
        # Modes on which f has hardly left f(0) need no poles of their own.
        low = max(low, family.flat_below(tolerance**0.5))
        gain = family.gain()
        if family.alpha.max() > _ALPHA_NEAR_ONE:
            slowdown = _SLOWDOWN_NEAR_ONE
    pole_range = math.log(_WIDENING * max(region.high / low, 1))
    log_reduction = math.log(2 + float((gain / tolerance).max()))
    steps = _LEAST_RATIONAL_STEPS + slowdown * pole_range * log_reduction / math.pi**2
    # The first solve needs all bits of the result and the last needs none, so on average they need half.
    bits = log_reduction / math.log(2) / 2
    return RationalSteps(steps, bits, pole_range)


def polynomial_steps(family: FractionalFamily, tolerance: Array, region: Region) -> float:
    """The steps of a polynomial series, for the case that needs the most.

    Chebyshev interpolation on [0, b] gains a factor e in sqrt(b / r) / 2 steps on a singularity at -r.
    The series has two ways to converge, and takes the quicker. It can resolve the gap between 0 and lambda_2.
    Or, if the time is short and long jumps are rare, it can approximate f on all of [0, b].
    """
    r = region.low * (region.high / region.low) ** np.linspace(0, 1, _POINTS_ON_THE_CUT)
    steps_per_e = np.sqrt(region.high / r) / 2
    log_reduction = np.log(2 + _BOUND_OVER_ERROR * family.gain() / tolerance)
    with_gap = log_reduction * steps_per_e[0]

    # Without the gap, each point -r of the cut is a singularity as strong as the jump of f there.
    jump_factor = np.sin(np.pi * (1 - family.alpha)) / tolerance
    jumps = _BOUND_OVER_ERROR * family.change(r) * jump_factor[:, None]
    for_the_cut = (np.log1p(jumps) * steps_per_e).max(axis=1)
    # Even exp(-t x), which has no cut, takes about sqrt(t b log(1 / tolerance)) steps.
    time = family.rate ** (1 / family.alpha)
    for_the_time = np.sqrt(time * region.high * log_reduction) * family.monotone
    without_gap = np.fmax(for_the_cut, for_the_time)

    steps = float(np.fmin(with_gap, without_gap).max())
    slowdown = _SLOWDOWN_IF_REAL if region.real else _SLOWDOWN_IF_COMPLEX
    return slowdown * (STEPS_AT_ONCE + steps)
