"""A rational series for a function that is known by its values, on a directed graph.

The spectrum is complex there, and real samples say too little of it. So f is sampled on the rim of a disc
that holds the spectrum, and the steps are Blaschke factors: each has the modulus 1 on that rim, and less
inside. docs/methods/series.md explains the estimate.
"""

import math

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.families.family import Family
from fracpipe.linalg.arrays import Array
from fracpipe.series.sampled import SAMPLES, SampledSeries

# The disc is this many times as wide as Gershgorin's, so that the steps also damp modes on that one's rim.
_WIDENING = 2
# The norm of a function of M is taken as this many times its largest modulus on the rim. That is a margin,
# which tests/routes/test_sampled.py checks on one-way rings and paths, where the norm is largest.
_NORM_OVER_MODULUS = 8
# Towards both ends of the rim the points thin out doubly exponentially, down to exp(-exp(3.7)) = 3e-18.
_TAIL = 3.7
# The poles are chosen, and the series is checked, on so many real points in each decade.
_POINTS_PER_DECADE = 20


def on_rim(
    family: Family, radius: float, low: float, shifts: Array, tolerance: Array, most_steps: int
) -> SampledSeries | None:
    """The steps for modes down to `low`, for as long as the samples give their coefficients to the tolerance.

    The series' `error` is by step and case, for a v of norm 1 at that step. None if f is not analytic.
    """
    radius *= _WIDENING
    rim, weights = _upper_rim(radius, low)
    real = np.geomspace(low, radius, math.ceil(_POINTS_PER_DECADE * math.log10(radius / low)) + 1)
    try:
        remainder = family(rim)
    except FracpipeError:  # It may overflow far from the real axis, where the graph has no eigenvalue.
        return None
    misfit = family(real)
    nodal = np.ones(len(real))
    steps: list[tuple[float, float, float]] = []
    coefficients = []
    moduli = [abs(remainder).max(axis=1)]
    while len(steps) < most_steps:
        shift = shifts[abs(np.log(shifts / real[abs(nodal).argmax()])).argmin()]
        # The node is the pole's mirror image in the rim.
        gamma = 1 + shift / radius
        node = shift / gamma
        # Cauchy's formula gives the remainder at the node. Its even and its odd points show its error.
        kernel = weights / (rim - node)
        even, odd = ((remainder[:, half::2] @ kernel[half::2]).imag for half in (0, 1))
        if (abs(even - odd) > tolerance).any():
            break
        coefficient = ((even + odd) * (node + shift))[:, None]
        remainder = (remainder * (rim + shift) - coefficient) / (gamma * (rim - node))
        misfit = misfit - coefficient * nodal / (real + shift)
        nodal *= gamma * (real - node) / (real + shift)
        steps.append((node, shift, gamma))
        coefficients.append(coefficient[:, 0])
        moduli.append(abs(remainder).max(axis=1))
    # An analytic remainder is nowhere larger than on the rim. Only then does Cauchy's formula hold.
    if not (abs(misfit) <= np.outer(moduli[-1], abs(nodal)) + tolerance[:, None]).all():
        return None
    return SampledSeries.of(steps, coefficients, _NORM_OVER_MODULUS * np.array(moduli))


def _upper_rim(radius: float, low: float) -> tuple[Array, Array]:
    """The trapezoid rule on the upper half of the rim, whose points are even in log x from `low` upwards.

    Cauchy's integral of g over the whole rim is the imaginary part of the sum of g times the weights.
    """
    bottom = math.log(low / (2 * radius))
    u, step = np.linspace(bottom - _TAIL, _TAIL, SAMPLES, retstep=True)
    down = np.exp(bottom - u)
    up = np.exp(u)
    # A Moebius map takes the imaginary axis to the rim.
    imaginary = 1j * np.exp(u + up - down)
    points = 2 * radius * imaginary / (1 + imaginary)
    return points, points / (1 + imaginary) * (1 + up + down) * (-step / math.pi)
